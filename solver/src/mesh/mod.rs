//! Curved quadrilaterals or hexahedra, and how their faces meet.
//!
//! With Q nodes along each reference direction, node (i, j, k) of an element has the number
//! `i + Q * (j + Q * k)`. Face `2 * direction + side` lies at -1 (side 0) or +1 (side 1) along
//! `direction`. Only positions and links are stored; metric terms are computed on demand.

mod box_builder;
mod coordinates;
mod curve;
mod error;
mod faces;
mod gmsh_builder;
mod metrics;
mod part;
#[cfg(test)]
mod rotation;
mod sphere_builder;
#[cfg(test)]
mod tests;
mod vector;
mod vertical;

use std::f64::consts::{FRAC_PI_2, PI};

use rayon::prelude::*;

pub use coordinates::Location;
pub use error::MeshError;
pub use faces::{Link, Orientation};
pub use part::Part;
pub use vector::{Bounds, add_scaled, cross, difference, dot};
pub use vertical::flat_heights;

use crate::basis::Basis;
use crate::case::{MeshSettings, Shape};
use crate::ranks::Ranks;
use box_builder::Relief;

/// An element is flat where J is below this share of its largest J.
const FLATNESS_TOLERANCE: f64 = 1e-10;

#[derive(Clone, Debug)]
pub struct Mesh {
    /// 2 for an x-z slice, or 3.
    pub dimension: usize,
    pub basis: Basis,
    /// For each periodic pair of sides, the translation from one to the other.
    pub periods: Vec<[f64; 3]>,
    /// The elements that this rank has. All element numbers here count within it.
    pub part: Part,
    /// The width and height of every element, if they are finite volumes with one node each.
    pub cell: Option<[f64; 2]>,
    /// Of the whole mesh.
    bounds: Bounds,
    /// That of z = 0, if the mesh is a spherical shell about the origin.
    radius: Option<f64>,
    /// Element-major.
    positions: Vec<[f64; 3]>,
    /// Element-major, one for each face.
    links: Vec<Link>,
}

impl Mesh {
    /// The whole mesh.
    pub fn new(settings: &MeshSettings) -> crate::error::Result<Self> {
        Self::part_of(settings, Ranks::ALONE)
    }

    /// This rank's part. Collective.
    pub fn part_of(settings: &MeshSettings, ranks: Ranks) -> crate::error::Result<Self> {
        let (mut mesh, mut relief) = ranks.agree(match &settings.shape {
            Shape::Box(shape) => box_builder::build(settings, shape, ranks),
            &Shape::Sphere { radius, .. } => {
                sphere_builder::build(settings, radius, ranks).map(|mesh| (mesh, Relief::NONE))
            }
            Shape::Gmsh(shape) => {
                gmsh_builder::build(settings, shape, ranks).map(|mesh| (mesh, Relief::NONE))
            }
        })?;
        ranks.max_each(&mut relief.extremes);
        ranks.agree(relief.refuse_a_large_step(settings.terrain_key()))?;
        let Bounds { lower, mut upper } = mesh.own_bounds(settings);
        let mut negated = lower.map(|coordinate| -coordinate);
        ranks.max_each(&mut negated);
        ranks.max_each(&mut upper);
        mesh.bounds = Bounds { lower: negated.map(|coordinate| 0.0 - coordinate), upper };
        Ok(mesh)
    }

    /// A mesh whose nodes are still to be placed. `link` is in the numbers of the whole mesh.
    fn with_links(
        settings: &MeshSettings,
        part: Part,
        link: impl Fn(usize, usize) -> Link,
    ) -> Result<Self, MeshError> {
        let mut mesh = Self {
            dimension: settings.dimension(),
            basis: Basis::new(settings.order),
            periods: Vec::new(),
            part,
            cell: None,
            bounds: Bounds::of(&[]),
            radius: None,
            positions: Vec::new(),
            links: Vec::new(),
        };
        let elements = mesh.part.element_count();
        let (nodes, faces) = (elements * mesh.nodes_per_element(), mesh.faces_per_element());
        mesh.positions
            .try_reserve_exact(nodes)
            .and_then(|()| mesh.links.try_reserve_exact(elements * faces))
            .map_err(|_| MeshError::OutOfMemory { nodes })?;
        mesh.positions.resize(nodes, [0.0; 3]);
        for number in (0..elements).map(|element| mesh.part.number(element)) {
            mesh.links.extend((0..faces).map(|face| mesh.part.localised(link(number, face))));
        }
        Ok(mesh)
    }

    /// `cause` is the key that last moved the nodes.
    fn refuse_inverted_elements(&self, cause: &str) -> Result<(), MeshError> {
        let failure = (0..self.element_count()).into_par_iter().find_map_first(|element| {
            let jacobians = self.jacobians(element);
            let least = FLATNESS_TOLERANCE * jacobians.iter().copied().fold(0.0, f64::max);
            let node = jacobians.iter().position(|&j| !j.is_finite() || j <= least)?;
            Some(MeshError::Inverted {
                cause: cause.to_owned(),
                element: self.part.number(element),
                at: self.location(element, node),
            })
        });
        failure.map_or(Ok(()), Err)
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

    pub fn whole_node_count(&self) -> usize {
        self.part.whole_element_count() * self.nodes_per_element()
    }

    /// The range of [`Self::coordinates`] in the whole mesh.
    pub fn bounds(&self) -> Bounds {
        self.bounds
    }

    fn own_bounds(&self, settings: &MeshSettings) -> Bounds {
        if let (Some(_), Shape::Box(shape)) = (self.cell, &settings.shape) {
            let [lower, upper] =
                [&shape.lower, &shape.upper].map(|corner| [corner[0], 0.0, corner[1]]);
            return Bounds { lower, upper };
        }
        if !self.is_sphere() {
            return Bounds::of(&self.positions);
        }
        let heights = self.positions.iter().map(|&position| self.height(position));
        let (ground, lid) =
            heights.fold((f64::INFINITY, 0.0_f64), |(a, b), z| (a.min(z), b.max(z)));
        // Subtracting the radius leaves noise of a nanometre.
        let [ground, lid] = [ground, lid].map(|z| (z * 1e7).round() / 1e7 + 0.0);
        Bounds { lower: [-PI, -FRAC_PI_2, ground], upper: [PI, FRAC_PI_2, lid] }
    }

    pub fn location(&self, element: usize, node: usize) -> Location {
        self.location_of(self.positions(element)[node])
    }

    /// The step in node number for one step along a reference direction.
    pub fn stride(&self, direction: usize) -> usize {
        self.basis.size().pow(direction as u32)
    }

    /// The (i, j, k) of `node`; k is 0 in 2-D.
    #[cfg(test)]
    pub fn node_indices(&self, node: usize) -> [usize; 3] {
        let size = self.basis.size();
        [node % size, node / size % size, node / (size * size)]
    }
}

/// Exact at both ends, so that neighbours get the same bits.
fn blend(from: f64, to: f64, fraction: f64) -> f64 {
    (1.0 - fraction) * from + fraction * to
}

/// The edges of `count` equal elements.
fn even_edges(from: f64, to: f64, count: usize) -> Vec<f64> {
    (0..=count).map(|index| blend(from, to, index as f64 / count as f64)).collect()
}

/// The coordinates of the nodes of element `index` in a row with these `edges`.
pub(crate) fn nodes_between(edges: &[f64], index: usize, basis: &Basis) -> Vec<f64> {
    basis
        .nodes
        .iter()
        .map(|node| blend(edges[index], edges[index + 1], (node + 1.0) / 2.0))
        .collect()
}
