//! The defaults and rules of `[output]`.

use super::document::Document;
use super::resolve::{IN_A_SLICE, interval};
use super::resolve_mesh::product;
use super::value::Entry;
use super::{
    Axis, CaseError, Choice, Field, Format, MeshSettings, OutputSettings, Shape, TimeSettings,
};

const MAX_GRID_POINTS: usize = 1 << 26;
const MAX_RECORDS: f64 = 1e6;

pub fn output(
    document: &Document,
    mesh: &MeshSettings,
    time: &TimeSettings,
) -> Result<OutputSettings, CaseError> {
    let every = document.optional("output.every", |entry| {
        interval(entry, time.start..time.end, MAX_RECORDS, "records")
    })?;
    let checkpoint_every = document.optional("output.checkpoint_every", |entry| {
        interval(entry, time.start..time.end, MAX_RECORDS, "checkpoints")
    })?;
    let formats = document
        .optional("output.formats", Entry::choices)?
        .unwrap_or_else(|| vec![Format::Grid, Format::Png]);
    for (key, format) in [
        ("output.fields", Format::Png),
        ("output.map_height", Format::Png),
        ("output.grid_points", Format::Grid),
    ] {
        if !formats.contains(&format) {
            let reason = format!("unless `output.formats` includes {:?}", format.name());
            document.refuse_unused(key, "output.formats", &reason)?;
        }
    }

    let fields = document
        .optional("output.fields", Entry::choices)?
        .unwrap_or_else(|| vec![Field::ThetaPerturbation]);
    if fields.is_empty() {
        let rule = "is empty; to draw nothing, leave \"png\" out of `output.formats`";
        return Err(document.invalid("output.fields", rule));
    }
    if mesh.dimension() == 2 && fields.contains(&Field::V) {
        let rule = format!("cannot include \"v\": {IN_A_SLICE}");
        return Err(document.invalid("output.fields", rule));
    }

    if (mesh.dimension() == 2 || !mesh.has_columns()) && fields.contains(&Field::SurfacePressure) {
        let rule =
            "cannot include \"surface_pressure\": it is a map, so it needs a 3-D box or a sphere";
        return Err(document.invalid("output.fields", rule));
    }

    let map_height = document.optional("output.map_height", |entry| {
        if mesh.dimension() == 2 {
            return Err(entry.invalid("has no effect: a 2-D box is drawn whole"));
        }
        let [bottom, lid] = mesh.heights();
        entry.number_that(&format!("from {bottom} to {lid}"), |z| (bottom..=lid).contains(&z))
    })?;

    let grid_points = document.optional("output.grid_points", |entry| {
        let points = entry.per_axis(mesh.dimension(), |item| item.count(2..=MAX_GRID_POINTS))?;
        if product(&points) > MAX_GRID_POINTS as f64 {
            return Err(entry.invalid(format!("gives more than {MAX_GRID_POINTS} points")));
        }
        Ok(points)
    })?;
    let grid_points = grid_points.unwrap_or_else(|| default_grid_points(mesh));
    Ok(OutputSettings { every, checkpoint_every, formats, fields, map_height, grid_points })
}

/// The mean node spacing: halved on small meshes, for smooth plots, and widened on large ones.
fn default_grid_points(mesh: &MeshSettings) -> Vec<usize> {
    const SMALL: f64 = (1 << 17) as f64;
    const LARGEST: f64 = (1 << 20) as f64;
    let points_at = |refinement: f64| -> Vec<usize> {
        let intervals = |count: usize| ((count * mesh.order) as f64 * refinement).ceil() as usize;
        if let Shape::Gmsh(shape) = &mesh.shape {
            let extents: Vec<_> = Axis::spanning(mesh.dimension())
                .iter()
                .map(|&axis| shape.bounds.extent()[axis as usize])
                .collect();
            let side = (extents.iter().product::<f64>() / mesh.elements[0] as f64)
                .powf(1.0 / extents.len() as f64);
            return extents
                .iter()
                .map(|extent| intervals((extent / side).round().clamp(2.0, 1e4) as usize) + 1)
                .collect();
        }
        if mesh.order == 0 {
            return mesh
                .elements
                .iter()
                .map(|&count| ((count as f64 * refinement.min(1.0)) as usize).max(2))
                .collect();
        }
        if mesh.is_sphere() {
            // Four panels go round the equator, and longitudes do not repeat their first.
            let across = intervals(mesh.elements[0]);
            return vec![4 * across, 2 * across + 1, intervals(mesh.levels()) + 1];
        }
        mesh.elements.iter().map(|&count| intervals(count) + 1).collect()
    };
    let mut refinement = if product(&points_at(2.0)) <= SMALL { 2.0 } else { 1.0 };
    while product(&points_at(refinement)) > LARGEST {
        refinement *= 0.95;
    }
    points_at(refinement)
}
