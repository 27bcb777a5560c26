//! High-order cells for ParaView: one `.vtu` file for each record, and a `.pvd` that lists them.

use std::path::Path;

use super::{OutputError, RootFile, Snapshot};
use crate::basis::Basis;
use crate::case::{Choice, Field};
use crate::mesh::Mesh;

pub const COLLECTION_FILE: &str = "solution.pvd";

/// VTK's numbers for a quadrilateral, and for Lagrange quadrilaterals and hexahedra.
const CELL_TYPES: [u8; 3] = [9, 70, 72];

pub fn file_name(record: usize) -> String {
    format!("solution-{record:04}.vtu")
}

pub fn record_of(name: &str) -> Option<usize> {
    name.strip_prefix("solution-")?.strip_suffix(".vtu")?.parse().ok()
}

/// The lattice indices of a Lagrange cell's points in VTK's order: corners, edges, faces, interior.
fn point_order(dimension: usize, n: usize) -> Vec<[usize; 3]> {
    let (ring, inner) = ([[0, 0], [n, 0], [n, n], [0, n]], || 1..n);
    let ends = &[0, n][..dimension - 1];
    let sheet = || inner().flat_map(move |b| inner().map(move |a| [a, b]));
    let mut points: Vec<_> = ends.iter().flat_map(|&k| ring.map(|[i, j]| [i, j, k])).collect();
    for &k in ends {
        for (along_first, fixed) in [(true, 0), (false, n), (true, n), (false, 0)] {
            points.extend(inner().map(|m| if along_first { [m, fixed, k] } else { [fixed, m, k] }));
        }
    }
    if dimension == 2 {
        points.extend(sheet().map(|[i, j]| [i, j, 0]));
        return points;
    }
    points.extend(ring.iter().flat_map(|&[i, j]| inner().map(move |k| [i, j, k])));
    points.extend(ends.iter().flat_map(|&i| sheet().map(move |[j, k]| [i, j, k])));
    points.extend(ends.iter().flat_map(|&j| sheet().map(move |[i, k]| [i, j, k])));
    points.extend(ends.iter().flat_map(|&k| sheet().map(move |[i, j]| [i, j, k])));
    points.extend(inner().flat_map(|k| sheet().map(move |[i, j]| [i, j, k])));
    points
}

/// VTK takes a cell's points to be evenly spaced, so the polynomials are evaluated at such points.
struct Resampler<'a> {
    mesh: &'a Mesh,
    weights: Vec<Vec<f64>>,
    /// Each point's number in the lattice.
    order: Vec<usize>,
}

impl<'a> Resampler<'a> {
    fn new(mesh: &'a Mesh) -> Self {
        let n = mesh.basis.order().max(1);
        let order = point_order(mesh.dimension, n)
            .into_iter()
            .map(|[i, j, k]| i + (n + 1) * (j + (n + 1) * k));
        Self { mesh, weights: mesh.basis.even_weights(n), order: order.collect() }
    }

    fn points(&self, nodal: Vec<f64>) -> Vec<f64> {
        let lattice = Basis::resampled(nodal, self.mesh.dimension, &self.weights);
        self.order.iter().map(|&point| lattice[point]).collect()
    }

    fn coordinates(&self, element: usize, axis: usize) -> Vec<f64> {
        let mut values =
            self.points(self.mesh.positions(element).iter().map(|at| at[axis]).collect());
        if let (Some(sides), 0 | 2) = (self.mesh.cell, axis) {
            for (value, corner) in values.iter_mut().zip(&self.order) {
                *value += sides[axis / 2] * ((corner >> (axis / 2) & 1) as f64 - 0.5);
            }
        }
        values
    }
}

/// Collective.
pub fn write_record(
    directory: &Path,
    record: usize,
    mesh: &Mesh,
    snapshot: &Snapshot,
) -> Result<(), OutputError> {
    let (part, resampler, nodes) = (&mesh.part, Resampler::new(mesh), mesh.nodes_per_element());
    let (cells, each) = (part.whole_element_count(), resampler.order.len());
    let points = cells * each;
    let mut offset = 0;
    let mut array = |kind: &str, name: &str, components: usize, bytes: usize| {
        let tag = format!(
            "<DataArray type=\"{kind}\" Name=\"{name}\" NumberOfComponents=\"{components}\" format=\"appended\" offset=\"{offset}\"/>\n"
        );
        offset += 8 + bytes;
        tag
    };
    let positions = array("Float64", "position", 3, 24 * points);
    let fields: String =
        Field::NODAL.iter().map(|field| array("Float32", field.name(), 1, 4 * points)).collect();
    let topology = array("Int64", "connectivity", 1, 8 * points)
        + &array("Int64", "offsets", 1, 8 * cells)
        + &array("UInt8", "types", 1, cells);
    // Before version 2.2, readers take the edges of a hexahedron in another order.
    let head = format!(
        "<?xml version=\"1.0\"?>\n<VTKFile type=\"UnstructuredGrid\" version=\"2.2\" byte_order=\"LittleEndian\" header_type=\"UInt64\">\n\
         <UnstructuredGrid>\n<Piece NumberOfPoints=\"{points}\" NumberOfCells=\"{cells}\">\n<Points>\n{positions}</Points>\n\
         <PointData>\n{fields}</PointData>\n<Cells>\n{topology}</Cells>\n</Piece>\n</UnstructuredGrid>\n<AppendedData encoding=\"raw\">\n_"
    );
    let mut file = RootFile::new(&directory.join(file_name(record)), part.ranks);
    file.put(head.as_bytes());
    let count = |file: &mut RootFile, value: usize| file.put(&(value as u64).to_le_bytes());
    count(&mut file, 24 * points);
    part.stream_to_root(
        3 * each,
        |element, batch| {
            let axes = [0, 1, 2].map(|axis| resampler.coordinates(element, axis));
            batch.extend((0..3 * each).map(|i| axes[i % 3][i / 3]));
        },
        |batch| batch.iter().for_each(|value| file.put(&value.to_le_bytes())),
    );
    for values in Field::NODAL.iter().map(|&field| snapshot.field(field)) {
        count(&mut file, 4 * points);
        part.stream_to_root(
            each,
            |element, batch| {
                batch.extend(resampler.points(values[element * nodes..][..nodes].to_vec()))
            },
            |batch| batch.iter().for_each(|&value| file.put(&(value as f32).to_le_bytes())),
        );
    }
    if part.ranks.is_root() {
        count(&mut file, 8 * points);
        (0..points).for_each(|point| count(&mut file, point));
        count(&mut file, 8 * cells);
        (1..=cells).for_each(|cell| count(&mut file, cell * each));
        count(&mut file, cells);
        let kind = CELL_TYPES[if mesh.cell.is_some() { 0 } else { mesh.dimension - 1 }];
        (0..cells).for_each(|_| file.put(&[kind]));
    }
    file.put(b"\n</AppendedData>\n</VTKFile>\n");
    file.finish()
}

/// Lists the files of the records at `times` that are there.
pub fn write_collection(directory: &Path, mesh: &Mesh, times: &[f64]) -> Result<(), OutputError> {
    let mut file = RootFile::replacing(&directory.join(COLLECTION_FILE), mesh.part.ranks);
    file.put(
        b"<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"1.0\">\n<Collection>\n",
    );
    for (time, name) in times.iter().zip((0..).map(file_name)).filter(|_| mesh.part.ranks.is_root())
    {
        if directory.join(&name).exists() {
            file.put(format!("<DataSet timestep=\"{time}\" file=\"{name}\"/>\n").as_bytes());
        }
    }
    file.put(b"</Collection>\n</VTKFile>\n");
    file.finish()
}
