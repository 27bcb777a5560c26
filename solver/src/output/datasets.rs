//! The contents of `grid.nc` and `nodes.nc`.

use std::io;
use std::path::Path;

use super::netcdf::{Attribute, Header, Type, UNLIMITED, Variable, Writer};
use super::sampler::Sampler;
use super::snapshot::Snapshot;
use crate::case::{Axis, Case, Choice, Field};
use crate::mesh::Mesh;

pub const GRID_FILE: &str = "grid.nc";
pub const NODES_FILE: &str = "nodes.nc";

/// NetCDF's default for missing floats.
const FILL_VALUE: f32 = 9.96921e36;

/// The fields on a regular grid, in single precision.
pub struct GridFile {
    writer: Writer,
    sampler: Sampler,
    fields: Vec<Field>,
}

impl GridFile {
    pub fn create(path: &Path, case: &Case, mesh: &Mesh) -> io::Result<Self> {
        let axes = Axis::spanning(mesh.dimension);
        let bounds = mesh.bounds();
        let mut lines = [vec![0.0], vec![0.0], vec![0.0]];
        for (&axis, &count) in axes.iter().zip(&case.output.grid_points) {
            let (lower, upper) = (bounds.lower[axis as usize], bounds.upper[axis as usize]);
            let point = |i: usize| lower + (upper - lower) * i as f64 / (count - 1) as f64;
            lines[axis as usize] = (0..count).map(point).collect();
        }
        let mut fields = Field::ALL.to_vec();
        fields.retain(|&field| field != Field::V || mesh.dimension == 3);

        let mut header = header(case);
        for &axis in axes.iter().rev() {
            let mut variable = coordinate(axis, vec![header.dimensions.len()]);
            variable.attributes.push(("axis", Attribute::Text(["X", "Y", "Z"][axis as usize])));
            header.variables.push(variable);
            header.dimensions.push((axis.name(), lines[axis as usize].len()));
        }
        let fill = || ("_FillValue", Attribute::Float(FILL_VALUE));
        add_record_variables(&mut header, &fields, Type::Float, fill);

        let mut writer = Writer::create(path, &header)?;
        for &axis in axes.iter().rev() {
            writer.doubles(lines[axis as usize].iter().copied())?;
        }
        writer.end_fixed_variables()?;
        Ok(Self { writer, sampler: Sampler::new(mesh, &lines), fields })
    }

    pub fn write(&mut self, time: f64, snapshot: &Snapshot) -> io::Result<()> {
        self.writer.doubles([time])?;
        for &field in &self.fields {
            let values = self.sampler.sample(snapshot.field(field)).into_iter();
            self.writer
                .floats(values.map(|value| if value.is_nan() { FILL_VALUE } else { value }))?;
        }
        self.writer.end_record()
    }
}

/// The solution itself, node by node.
pub struct NodesFile {
    writer: Writer,
}

impl NodesFile {
    pub fn create(path: &Path, case: &Case, mesh: &Mesh) -> io::Result<Self> {
        let mut header = header(case);
        header.dimensions.push(("element", mesh.element_count()));
        header.dimensions.push(("node", mesh.nodes_per_element()));
        header.variables.extend(Axis::ALL.iter().map(|&axis| coordinate(axis, vec![1, 2])));
        let volume_units = if mesh.dimension == 2 { "m2" } else { "m3" };
        header.variables.push(Variable {
            name: "weight",
            data_type: Type::Double,
            dimensions: vec![1, 2],
            attributes: described("share of the volume of the element", volume_units),
        });
        let located = || ("coordinates", Attribute::Text("x y z"));
        add_record_variables(&mut header, Field::ALL, Type::Double, located);

        let mut writer = Writer::create(path, &header)?;
        let elements = || 0..mesh.element_count();
        for &axis in Axis::ALL {
            let positions = elements().flat_map(|element| mesh.positions(element));
            writer.doubles(positions.map(|position| position[axis as usize]))?;
        }
        writer.doubles(elements().flat_map(|element| mesh.metrics(element)).map(|m| m.mass))?;
        writer.end_fixed_variables()?;
        Ok(Self { writer })
    }

    pub fn write(&mut self, time: f64, snapshot: &Snapshot) -> io::Result<()> {
        self.writer.doubles([time])?;
        for &field in Field::ALL {
            self.writer.doubles(snapshot.field(field).iter().copied())?;
        }
        self.writer.end_record()
    }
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

fn coordinate(axis: Axis, dimensions: Vec<usize>) -> Variable<'static> {
    let mut attributes = described(["x", "y", "height"][axis as usize], "m");
    if axis == Axis::Z {
        attributes.push(("positive", Attribute::Text("up")));
    }
    Variable { name: axis.name(), data_type: Type::Double, dimensions, attributes }
}

/// Adds the time, then `fields` over all the dimensions.
fn add_record_variables<'a>(
    header: &mut Header<'a>,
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
        let description = field.description();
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
