//! The contents of `grid.nc` and `nodes.nc`.

use std::path::Path;

use super::OutputError;
use super::netcdf::{Attribute, Header, Type, UNLIMITED, Variable, Writer};
use super::record::Record;
use super::sampler::{Grid, Levels, Sampler};
use super::snapshot::Snapshot;
use crate::case::{Axis, Case, Choice, Field};
use crate::mesh::Mesh;

pub const GRID_FILE: &str = "grid.nc";
pub const NODES_FILE: &str = "nodes.nc";

/// NetCDF's default for missing floats.
pub const FILL_VALUE: f32 = 9.96921e36;

/// The fields on a regular grid, in single precision.
pub struct GridFile {
    pub writer: Writer,
    sampler: Sampler,
    fields: Vec<Field>,
}

impl GridFile {
    /// The grid's coordinates along x, y and z, as the file has them.
    fn lines(case: &Case, mesh: &Mesh) -> [Vec<f64>; 3] {
        let axes = Axis::spanning(mesh.dimension);
        let mut bounds = mesh.bounds();
        if mesh.is_sphere() {
            bounds.lower[..2].copy_from_slice(&[-180.0, -90.0]);
            bounds.upper[..2].copy_from_slice(&[180.0, 90.0]);
        }
        let mut lines = [vec![0.0], vec![0.0], vec![0.0]];
        for (&axis, &count) in axes.iter().zip(&case.output.grid_points) {
            let (lower, upper) = (bounds.lower[axis as usize], bounds.upper[axis as usize]);
            // The last longitude would repeat the first. Finite volumes are sampled at their centres.
            let (intervals, shift) = match axis {
                _ if mesh.cell.is_some() => (count, 0.5),
                Axis::X if mesh.is_sphere() => (count, 0.0),
                _ => (count - 1, 0.0),
            };
            let point = |i: usize| lower + (upper - lower) * (i as f64 + shift) / intervals as f64;
            lines[axis as usize] = (0..count).map(point).collect();
        }
        lines
    }

    fn fields(mesh: &Mesh) -> Vec<Field> {
        Field::NODAL
            .iter()
            .copied()
            .filter(|&field| field != Field::V || mesh.dimension == 3)
            .collect()
    }

    pub fn header<'a>(case: &'a Case, mesh: &Mesh) -> Header<'a> {
        let (axes, lines, fields) =
            (Axis::spanning(mesh.dimension), Self::lines(case, mesh), Self::fields(mesh));
        let mut header = header(case);
        for &axis in axes.iter().rev() {
            let mut variable = coordinate(axis, mesh.is_sphere(), vec![header.dimensions.len()]);
            variable.attributes.push(("axis", Attribute::Text(["X", "Y", "Z"][axis as usize])));
            header.dimensions.push((variable.name, lines[axis as usize].len()));
            header.variables.push(variable);
        }
        let fill = || ("_FillValue", Attribute::Float(FILL_VALUE));
        add_record_variables(&mut header, mesh, &fields, Type::Float, fill);
        header
    }

    /// Goes on after any `records`. Collective.
    pub fn open(path: &Path, case: &Case, mesh: &Mesh, records: &[f64]) -> Self {
        let (lines, fields) = (Self::lines(case, mesh), Self::fields(mesh));
        let writer = open(path, &Self::header(case, mesh), mesh, records, |writer| {
            for &axis in Axis::spanning(mesh.dimension).iter().rev() {
                writer.doubles(lines[axis as usize].iter().copied());
            }
        });
        let [mut x, mut y, z] = lines;
        if mesh.is_sphere() {
            x.iter_mut().chain(&mut y).for_each(|angle| *angle = angle.to_radians());
        }
        Self { writer, sampler: Sampler::new(mesh, Grid { x, y, z: Levels::Heights(z) }), fields }
    }

    pub fn write(&mut self, record: &Record) -> Result<(), OutputError> {
        self.writer.doubles([record.time]);
        for &field in &self.fields {
            let values = record.sample(field, &self.sampler).into_iter();
            self.writer.floats(values.map(|value| if value.is_nan() { FILL_VALUE } else { value }));
        }
        self.writer.end_record()
    }
}

/// The solution itself, node by node.
pub struct NodesFile {
    pub writer: Writer,
}

impl NodesFile {
    pub fn header<'a>(case: &'a Case, mesh: &Mesh) -> Header<'a> {
        let mut header = header(case);
        header.dimensions.push(("element", mesh.part.whole_element_count()));
        header.dimensions.push(("node", mesh.nodes_per_element()));
        let places = Axis::ALL.iter().map(|&axis| coordinate(axis, mesh.is_sphere(), vec![1, 2]));
        header.variables.extend(places);
        if mesh.is_sphere() {
            header.variables[2].name = "height";
            header.variables.extend(Axis::ALL.iter().map(|axis| Variable {
                name: axis.name(),
                data_type: Type::Double,
                dimensions: vec![1, 2],
                attributes: described("Cartesian position from the centre of the planet", "m"),
            }));
        }
        let volume_units = if mesh.dimension == 2 { "m2" } else { "m3" };
        header.variables.push(Variable {
            name: "weight",
            data_type: Type::Double,
            dimensions: vec![1, 2],
            attributes: described("share of the volume of the element", volume_units),
        });
        let located = || {
            (
                "coordinates",
                Attribute::Text(if mesh.is_sphere() { "lon lat height" } else { "x y z" }),
            )
        };
        add_record_variables(&mut header, mesh, Field::NODAL, Type::Double, located);
        header
    }

    /// Goes on after any `records`. Collective.
    pub fn open(path: &Path, case: &Case, mesh: &Mesh, records: &[f64]) -> Self {
        let writer = open(path, &Self::header(case, mesh), mesh, records, |writer| {
            let mut put = |value_at: &dyn Fn([f64; 3]) -> f64| {
                stream(writer, mesh, |element, batch| {
                    batch.extend(mesh.positions(element).iter().map(|&at| value_at(at)))
                });
            };
            let degree = 1_f64.to_degrees();
            for (axis, unit) in
                [degree, degree, 1.0].into_iter().enumerate().filter(|_| mesh.is_sphere())
            {
                put(&|position| unit * mesh.coordinates(position)[axis]);
            }
            (0..3).for_each(|axis| put(&|position| position[axis]));
            stream(writer, mesh, |element, batch| {
                batch.extend(mesh.metrics(element).iter().map(|node| node.mass))
            });
        });
        Self { writer }
    }

    pub fn write(
        &mut self,
        time: f64,
        mesh: &Mesh,
        snapshot: &Snapshot,
    ) -> Result<(), OutputError> {
        self.writer.doubles([time]);
        let nodes = mesh.nodes_per_element();
        for values in Field::NODAL.iter().map(|&field| snapshot.field(field)) {
            stream(&mut self.writer, mesh, |element, batch| {
                batch.extend(&values[element * nodes..][..nodes])
            });
        }
        self.writer.end_record()
    }
}

fn stream(writer: &mut Writer, mesh: &Mesh, append: impl Fn(usize, &mut Vec<f64>)) {
    mesh.part.stream_to_root(mesh.nodes_per_element(), append, |batch| {
        writer.doubles(batch.iter().copied())
    });
}

/// A new file gets its fixed variables from `start`.
fn open(
    path: &Path,
    header: &Header,
    mesh: &Mesh,
    records: &[f64],
    start: impl FnOnce(&mut Writer),
) -> Writer {
    if !records.is_empty() {
        return Writer::resume(path, header, mesh.part.ranks, records);
    }
    let mut writer = Writer::create(path, header, mesh.part.ranks);
    start(&mut writer);
    writer
}

/// What both files share. Time is dimension 0.
fn header(case: &Case) -> Header<'_> {
    Header {
        dimensions: vec![("time", UNLIMITED)],
        attributes: vec![
            ("Conventions", Attribute::Text("CF-1.8")),
            ("title", Attribute::Text(&case.name)),
            ("source", Attribute::Text(concat!("foehn ", env!("CARGO_PKG_VERSION")))),
        ],
        variables: Vec::new(),
    }
}

fn coordinate(axis: Axis, on_sphere: bool, dimensions: Vec<usize>) -> Variable<'static> {
    let (name, long_name, units) = match axis {
        Axis::X if on_sphere => ("lon", "longitude", "degrees_east"),
        Axis::Y if on_sphere => ("lat", "latitude", "degrees_north"),
        Axis::X | Axis::Y => (axis.name(), axis.name(), "m"),
        Axis::Z => ("z", "height", "m"),
    };
    let mut attributes = described(long_name, units);
    if axis == Axis::Z {
        attributes.push(("positive", Attribute::Text("up")));
    } else if on_sphere {
        attributes.push(("standard_name", Attribute::Text(long_name)));
    }
    Variable { name, data_type: Type::Double, dimensions, attributes }
}

/// Adds the time, then `fields` over all the dimensions.
fn add_record_variables<'a>(
    header: &mut Header<'a>,
    mesh: &Mesh,
    fields: &[Field],
    data_type: Type,
    extra_attribute: impl Fn() -> (&'a str, Attribute<'a>),
) {
    // Readers would turn "seconds" or "seconds since ..." into dates or durations.
    let mut attributes = described("time", "s");
    attributes.push(("axis", Attribute::Text("T")));
    let time = Variable { name: "time", data_type: Type::Double, dimensions: vec![0], attributes };
    header.variables.push(time);
    for &field in fields {
        let description = field.description(mesh.is_sphere());
        let mut attributes = described(description.long_name, description.cf_units);
        let standard_name = description.standard_name.map(Attribute::Text);
        attributes.extend(standard_name.map(|name| ("standard_name", name)));
        attributes.push(extra_attribute());
        let dimensions = (0..header.dimensions.len()).collect();
        header.variables.push(Variable { name: field.name(), data_type, dimensions, attributes });
    }
}

fn described<'a>(long_name: &'a str, units: &'a str) -> Vec<(&'a str, Attribute<'a>)> {
    vec![("long_name", Attribute::Text(long_name)), ("units", Attribute::Text(units))]
}
