//! Builds a box of equal elements, numbered with x changing fastest and z slowest, and warps it.

use rayon::prelude::*;

use super::{Link, Location, Mesh, MeshError, Orientation, add_scaled, difference, dot};
use crate::basis::Basis;
use crate::case::{Axis, Choice, MeshSettings, Warp};

/// The mismatch of periodic sides, as a share of their distance, that is put down to rounding.
const PERIODIC_TOLERANCE: f64 = 1e-9;
/// An element is flat where J is below this share of its largest J.
const FLATNESS_TOLERANCE: f64 = 1e-10;

pub fn build(settings: &MeshSettings) -> Result<Mesh, MeshError> {
    let mut mesh = Mesh {
        dimension: settings.dimension(),
        basis: Basis::new(settings.order),
        radius: None,
        periods: Vec::new(),
        positions: Vec::new(),
        links: Vec::new(),
    };
    let lattice = Lattice { settings, axes: Axis::spanning(mesh.dimension) };
    let (elements, faces) = (lattice.element_count(), mesh.faces_per_element());
    let nodes = elements * mesh.nodes_per_element();
    mesh.positions
        .try_reserve_exact(nodes)
        .and_then(|()| mesh.links.try_reserve_exact(elements * faces))
        .map_err(|_| MeshError::OutOfMemory { nodes })?;

    let node_indices: Vec<_> =
        (0..mesh.nodes_per_element()).map(|node| mesh.node_indices(node)).collect();
    for element in 0..elements {
        mesh.links.extend((0..faces).map(|face| lattice.link(element, face)));
        let lines: Vec<_> = (0..mesh.dimension)
            .map(|direction| lattice.coordinates(element, direction, &mesh.basis))
            .collect();
        mesh.positions.extend(node_indices.iter().map(|indices| {
            let mut position = [0.0; 3];
            for (direction, &axis) in lattice.axes.iter().enumerate() {
                position[axis as usize] = lines[direction][indices[direction]];
            }
            position
        }));
    }

    if let Some(warp) = &settings.warp {
        apply_warp(&mut mesh, warp)?;
    }
    for direction in (0..mesh.dimension).filter(|&direction| lattice.is_periodic(direction)) {
        let period = align_periodic_sides(&mut mesh, &lattice, direction)?;
        mesh.periods.push(period);
    }
    if settings.warp.is_some() {
        refuse_inverted_elements(&mesh)?;
    }
    Ok(mesh)
}

/// The box before it is warped.
struct Lattice<'a> {
    settings: &'a MeshSettings,
    /// The axis of each reference direction.
    axes: &'static [Axis],
}

impl Lattice<'_> {
    fn element_count(&self) -> usize {
        self.stride(self.axes.len())
    }

    fn stride(&self, direction: usize) -> usize {
        self.settings.elements[..direction].iter().product()
    }

    fn index(&self, element: usize, direction: usize) -> usize {
        element / self.stride(direction) % self.settings.elements[direction]
    }

    fn is_periodic(&self, direction: usize) -> bool {
        self.settings.periodic.contains(&self.axes[direction])
    }

    fn link(&self, element: usize, face: usize) -> Link {
        let (direction, is_upper) = (face / 2, face % 2 == 1);
        let (index, count) = (self.index(element, direction), self.settings.elements[direction]);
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

    /// The coordinates of an element's nodes along one direction. Blending is exact at its ends,
    /// so neighbours get the same bits.
    fn coordinates(&self, element: usize, direction: usize, basis: &Basis) -> Vec<f64> {
        let MeshSettings { lower, upper, elements, .. } = self.settings;
        let edge = |index: usize| {
            blend(lower[direction], upper[direction], index as f64 / elements[direction] as f64)
        };
        let index = self.index(element, direction);
        let (from, to) = (edge(index), edge(index + 1));
        basis.nodes.iter().map(|node| blend(from, to, (node + 1.0) / 2.0)).collect()
    }
}

fn blend(from: f64, to: f64, fraction: f64) -> f64 {
    (1.0 - fraction) * from + fraction * to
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

/// Makes the upper side a translation of the lower one, and returns the translation. Any mismatch
/// that remained would leak mass.
fn align_periodic_sides(
    mesh: &mut Mesh,
    lattice: &Lattice,
    direction: usize,
) -> Result<[f64; 3], MeshError> {
    let count = mesh.nodes_per_element();
    let last_element = (lattice.settings.elements[direction] - 1) * lattice.stride(direction);
    let across = last_element * count + mesh.basis.order() * mesh.stride(direction);
    let period = difference(mesh.positions[across], mesh.positions[0]);
    let length = |vector| dot(vector, vector).sqrt();
    let lower_face = mesh.face_nodes(2 * direction);
    for element in (0..mesh.element_count()).filter(|&e| lattice.index(e, direction) == 0) {
        for node in mesh.walk_face(lower_face) {
            let lower = element * count + node;
            let mut image = mesh.positions[lower];
            add_scaled(&mut image, 1.0, period);
            let mismatch = length(difference(mesh.positions[lower + across], image));
            if mismatch > PERIODIC_TOLERANCE * length(period).max(length(image)) {
                let (axis, at) = (lattice.axes[direction].name(), mesh.location(element, node));
                return Err(MeshError::PeriodicMismatch { axis, mismatch, at });
            }
            mesh.positions[lower + across] = image;
        }
    }
    Ok(period)
}

fn refuse_inverted_elements(mesh: &Mesh) -> Result<(), MeshError> {
    let failure = (0..mesh.element_count()).into_par_iter().find_map_first(|element| {
        let jacobians = mesh.jacobians(element);
        let least = FLATNESS_TOLERANCE * jacobians.iter().copied().fold(0.0, f64::max);
        let node = jacobians.iter().position(|&j| !j.is_finite() || j <= least)?;
        Some(MeshError::Inverted { element, at: mesh.location(element, node) })
    });
    failure.map_or(Ok(()), Err)
}
