//! Curved quadrilaterals or hexahedra, and how their faces meet.
//!
//! With Q nodes along each reference direction, node (i, j, k) of an element has the number
//! `i + Q * (j + Q * k)`. Face `2 * direction + side` lies at -1 (side 0) or +1 (side 1) along
//! `direction`. Only positions and links are stored; metric terms are computed on demand.

mod box_builder;
mod coordinates;
mod faces;
mod metrics;
#[cfg(test)]
mod rotation;
#[cfg(test)]
mod tests;

pub use coordinates::Location;
pub use faces::{Link, Orientation};

use crate::basis::Basis;
use crate::case::{MeshKind, MeshSettings};

#[derive(Clone, Debug)]
pub struct Mesh {
    /// 2 for an x-z slice, or 3.
    pub dimension: usize,
    pub basis: Basis,
    /// For each periodic pair of sides, the translation from one to the other.
    pub periods: Vec<[f64; 3]>,
    /// That of z = 0, if the mesh is a spherical shell about the origin.
    radius: Option<f64>,
    /// Element-major.
    positions: Vec<[f64; 3]>,
    /// Element-major, one for each face.
    links: Vec<Link>,
}

/// Why a mesh could not be built.
#[derive(Debug, thiserror::Error)]
pub enum MeshError {
    #[error("`mesh.warp` is not finite at {0}")]
    WarpNotFinite(Location),
    #[error(
        "`mesh.warp` inverts or flattens element {element}, at the node that it moves to {at}; \
         use a gentler warp"
    )]
    Inverted { element: usize, at: Location },
    #[error(
        "`mesh.warp` must keep the periodic sides in {axis} a translation apart, but they differ \
         from that by {mismatch:.2e} m at {at}"
    )]
    PeriodicMismatch { axis: &'static str, mismatch: f64, at: Location },
    #[error("not enough memory for a mesh of {nodes} nodes")]
    OutOfMemory { nodes: usize },
}

impl MeshError {
    /// Whether the user's input is at fault (exit status 2) rather than the system (1).
    pub fn is_bad_input(&self) -> bool {
        !matches!(self, Self::OutOfMemory { .. })
    }
}

/// The least and greatest x, y and z of some points.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub lower: [f64; 3],
    pub upper: [f64; 3],
}

impl Bounds {
    pub fn of(points: &[[f64; 3]]) -> Self {
        let (mut lower, mut upper) = ([f64::INFINITY; 3], [f64::NEG_INFINITY; 3]);
        for point in points {
            for (axis, &coordinate) in point.iter().enumerate() {
                lower[axis] = lower[axis].min(coordinate);
                upper[axis] = upper[axis].max(coordinate);
            }
        }
        Self { lower, upper }
    }

    pub fn extent(&self) -> [f64; 3] {
        difference(self.upper, self.lower)
    }
}

impl Mesh {
    pub fn new(settings: &MeshSettings) -> Result<Self, MeshError> {
        match settings.kind {
            MeshKind::Box => box_builder::build(settings),
        }
    }

    pub fn element_count(&self) -> usize {
        self.links.len() / self.faces_per_element()
    }

    pub fn faces_per_element(&self) -> usize {
        2 * self.dimension
    }

    pub fn nodes_per_element(&self) -> usize {
        self.stride(self.dimension)
    }

    pub fn node_count(&self) -> usize {
        self.positions.len()
    }

    /// The x, y and z of each node of `element`, in m; y is 0 in 2-D.
    pub fn positions(&self, element: usize) -> &[[f64; 3]] {
        let count = self.nodes_per_element();
        &self.positions[element * count..][..count]
    }

    pub fn link(&self, element: usize, face: usize) -> Link {
        self.links[element * self.faces_per_element() + face]
    }

    /// Visits every node.
    pub fn bounds(&self) -> Bounds {
        Bounds::of(&self.positions)
    }

    pub fn location(&self, element: usize, node: usize) -> Location {
        self.location_of(self.positions(element)[node])
    }

    /// The step in node number for one step along a reference direction.
    pub fn stride(&self, direction: usize) -> usize {
        self.basis.size().pow(direction as u32)
    }

    /// The (i, j, k) of `node`; k is 0 in 2-D.
    pub fn node_indices(&self, node: usize) -> [usize; 3] {
        let size = self.basis.size();
        [node % size, node / size % size, node / (size * size)]
    }
}

pub fn difference(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

pub fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub fn cross(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

/// `sum += factor * vector`.
pub fn add_scaled(sum: &mut [f64; 3], factor: f64, vector: [f64; 3]) {
    for (sum, component) in sum.iter_mut().zip(vector) {
        *sum += factor * component;
    }
}
