//! Builds a box, numbered with x changing fastest and z slowest: stretched, then warped, then
//! lifted onto its terrain.

use rayon::prelude::*;

use super::vertical::{Terrain, level_edges};
use super::{
    Link, Location, Mesh, MeshError, Orientation, add_scaled, difference, dot, even_edges,
    nodes_between,
};
use crate::case::{Axis, BoxShape, Choice, MeshSettings, Warp};

/// The mismatch of periodic sides, as a share of their distance, that is put down to rounding.
const PERIODIC_TOLERANCE: f64 = 1e-9;
/// The step in the terrain between periodic sides, as a share of its relief, that is closed
/// without complaint. The waves that it sheds are weaker than the terrain's own by about as much.
const CLOSABLE_STEP: f64 = 1e-3;
/// The lower limit of any coordinate, m.
const FLOOR: f64 = -1e12;

pub fn build(settings: &MeshSettings, shape: &BoxShape) -> Result<Mesh, MeshError> {
    let lattice = Lattice {
        elements: &settings.elements,
        periodic: &shape.periodic,
        axes: Axis::spanning(settings.dimension()),
    };
    let mut mesh = Mesh::with_capacity(settings, lattice.element_count())?;
    let mut edges: Vec<_> = (0..mesh.dimension - 1)
        .map(|i| even_edges(shape.lower[i], shape.upper[i], settings.elements[i]))
        .collect();
    edges.push(level_edges(settings)?);

    let node_indices: Vec<_> =
        (0..mesh.nodes_per_element()).map(|node| mesh.node_indices(node)).collect();
    for element in 0..lattice.element_count() {
        mesh.links.extend((0..mesh.faces_per_element()).map(|face| lattice.link(element, face)));
        let lines: Vec<_> = (0..mesh.dimension)
            .map(|i| nodes_between(&edges[i], lattice.index(element, i), &mesh.basis))
            .collect();
        mesh.positions.extend(node_indices.iter().map(|indices| {
            let mut position = [0.0; 3];
            for (direction, &axis) in lattice.axes.iter().enumerate() {
                position[axis as usize] = lines[direction][indices[direction]];
            }
            position
        }));
    }

    if let Some(warp) = &shape.warp {
        apply_warp(&mut mesh, warp)?;
    }
    align_periodic_sides(&mut mesh, &lattice)?;
    if shape.warp.is_some() {
        mesh.refuse_inverted_elements("`mesh.warp`")?;
    }
    if let Some(terrain) = Terrain::of(settings, FLOOR) {
        apply_terrain(&mut mesh, &lattice, &terrain)?;
        // Upright columns that end below the lid cannot fold.
        if shape.warp.is_some() {
            align_periodic_sides(&mut mesh, &lattice)?;
            mesh.refuse_inverted_elements("`mesh.terrain`, on top of `mesh.warp`,")?;
        }
    }
    Ok(mesh)
}

/// The box before it is warped.
struct Lattice<'a> {
    elements: &'a [usize],
    periodic: &'a [Axis],
    /// The axis of each reference direction.
    axes: &'static [Axis],
}

impl Lattice<'_> {
    fn element_count(&self) -> usize {
        self.stride(self.axes.len())
    }

    fn stride(&self, direction: usize) -> usize {
        self.elements[..direction].iter().product()
    }

    fn index(&self, element: usize, direction: usize) -> usize {
        element / self.stride(direction) % self.elements[direction]
    }

    fn is_periodic(&self, direction: usize) -> bool {
        self.periodic.contains(&self.axes[direction])
    }

    fn link(&self, element: usize, face: usize) -> Link {
        let (direction, is_upper) = (face / 2, face % 2 == 1);
        let (index, count) = (self.index(element, direction), self.elements[direction]);
        let (last, step) = if is_upper { (count - 1, 1) } else { (0, count - 1) };
        if index == last && !self.is_periodic(direction) {
            return Link::Wall;
        }
        let stride = self.stride(direction);
        Link::Neighbour {
            element: element - index * stride + (index + step) % count * stride,
            face: face ^ 1,
            orientation: Orientation::default(),
        }
    }

    fn periodic_directions(&self) -> impl Iterator<Item = usize> {
        (0..self.axes.len()).filter(|&direction| self.is_periodic(direction))
    }

    /// The number within the whole mesh of each node on the lower side, and of its opposite.
    fn opposite_nodes(&self, mesh: &Mesh, direction: usize) -> Vec<(usize, usize)> {
        let count = mesh.nodes_per_element();
        let last_element = (self.elements[direction] - 1) * self.stride(direction);
        let across = last_element * count + mesh.basis.order() * mesh.stride(direction);
        let face = mesh.face_nodes(2 * direction);
        (0..self.element_count())
            .filter(|&element| self.index(element, direction) == 0)
            .flat_map(|element| mesh.walk_face(face).map(move |node| element * count + node))
            .map(|lower| (lower, lower + across))
            .collect()
    }
}

fn apply_warp(mesh: &mut Mesh, warp: &Warp) -> Result<(), MeshError> {
    let dimension = mesh.dimension;
    let failure = mesh.positions.par_iter_mut().find_map_first(|position| {
        let warped = &mut [0.0; 3][..dimension];
        warp.program.evaluate(*position, warped);
        if !warped.iter().all(|coordinate| coordinate.is_finite()) {
            return Some(Location { coordinates: *position, dimension, on_sphere: false });
        }
        for (&axis, &coordinate) in Axis::spanning(dimension).iter().zip(&*warped) {
            position[axis as usize] = coordinate;
        }
        None
    });
    failure.map_or(Ok(()), |at| Err(MeshError::WarpNotFinite(at)))
}

fn apply_terrain(mesh: &mut Mesh, lattice: &Lattice, terrain: &Terrain) -> Result<(), MeshError> {
    let height = |&position: &[f64; 3]| terrain.height(mesh.location_of(position));
    let mut heights = mesh.positions.iter().map(height).collect::<Result<Vec<_>, _>>()?;
    let extreme = |pick: fn(f64, f64) -> f64| heights.iter().copied().fold(heights[0], pick);
    let limit = CLOSABLE_STEP * (extreme(f64::max) - extreme(f64::min));
    for direction in lattice.periodic_directions() {
        for (lower, upper) in lattice.opposite_nodes(mesh, direction) {
            let mismatch = (heights[upper] - heights[lower]).abs();
            if mismatch > limit {
                let (axis, at) =
                    (lattice.axes[direction].name(), mesh.location_of(mesh.positions[lower]));
                return Err(MeshError::TerrainNotPeriodic { axis, mismatch, limit, at });
            }
            heights[upper] = heights[lower];
        }
    }
    for ([_, _, z], height) in mesh.positions.iter_mut().zip(heights) {
        *z = terrain.lift(*z, height);
    }
    Ok(())
}

/// Makes each upper periodic side a translation of the lower one, and records the translations.
/// Any mismatch that remained would leak mass.
fn align_periodic_sides(mesh: &mut Mesh, lattice: &Lattice) -> Result<(), MeshError> {
    let length = |vector| dot(vector, vector).sqrt();
    mesh.periods.clear();
    for direction in lattice.periodic_directions() {
        let pairs = lattice.opposite_nodes(mesh, direction);
        let period = difference(mesh.positions[pairs[0].1], mesh.positions[pairs[0].0]);
        for (lower, upper) in pairs {
            let mut image = mesh.positions[lower];
            add_scaled(&mut image, 1.0, period);
            let mismatch = length(difference(mesh.positions[upper], image));
            if mismatch > PERIODIC_TOLERANCE * length(period).max(length(image)) {
                let (axis, at) =
                    (lattice.axes[direction].name(), mesh.location_of(mesh.positions[lower]));
                return Err(MeshError::PeriodicMismatch { axis, mismatch, at });
            }
            mesh.positions[upper] = image;
        }
        mesh.periods.push(period);
    }
    Ok(())
}
