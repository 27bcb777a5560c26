//! The checked `[mesh]` of a case.

use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;

use super::resolve_mesh::product;
use super::{Axis, Formula};
use crate::expression::{Expression, Program};
use crate::import::TerrainFile;
use crate::import::gmsh::GmshFile;
use crate::mesh::Bounds;

#[derive(Clone, Debug, Serialize)]
pub struct MeshSettings {
    #[serde(flatten)]
    pub shape: Shape,
    /// Along each axis of a box; or along a panel's edge, and in the vertical; or in all.
    pub elements: Vec<usize>,
    /// 0 for finite volumes.
    pub order: usize,
    /// Maps the heights of the element edges.
    pub stretch: Option<Formula>,
    /// The height of the ground above the bottom of the mesh, m.
    pub terrain: Option<Formula>,
    #[serde(flatten)]
    pub terrain_file: Option<Arc<TerrainFile>>,
}

impl MeshSettings {
    pub fn dimension(&self) -> usize {
        match &self.shape {
            Shape::Box(shape) => shape.lower.len(),
            Shape::Sphere { .. } => 3,
            Shape::Gmsh(shape) => shape.contents.dimension,
        }
    }

    pub fn is_sphere(&self) -> bool {
        matches!(self.shape, Shape::Sphere { .. })
    }

    /// Whether every element is a box along the axes.
    pub fn is_upright(&self) -> bool {
        matches!(&self.shape, Shape::Box(BoxShape { warp: None, .. })) && !self.has_terrain()
    }

    pub fn has_terrain(&self) -> bool {
        self.terrain.is_some() || self.terrain_file.is_some()
    }

    /// The key that gives the terrain, for messages.
    pub fn terrain_key(&self) -> &'static str {
        if self.terrain_file.is_some() { "mesh.terrain_file" } else { "mesh.terrain" }
    }

    /// Whether the elements stand in columns on a ground.
    pub fn has_columns(&self) -> bool {
        match &self.shape {
            Shape::Box(shape) => !shape.periodic.contains(&Axis::Z),
            Shape::Sphere { .. } => true,
            Shape::Gmsh(_) => false,
        }
    }

    /// In floating point, which cannot overflow.
    pub fn node_count(&self) -> f64 {
        let copies = if self.is_sphere() { 6.0 * self.elements[0] as f64 } else { 1.0 };
        let per_element = ((self.order + 1) as f64).powi(self.dimension() as i32);
        copies * product(&self.elements) * per_element
    }

    /// The heights of the bottom and the lid before any terrain or warp, m.
    pub fn heights(&self) -> [f64; 2] {
        match &self.shape {
            Shape::Box(BoxShape { lower, upper, .. }) => [lower, upper].map(|z| z[z.len() - 1]),
            Shape::Sphere { top, .. } => [0.0, *top],
            Shape::Gmsh(shape) => [shape.bounds.lower[2], shape.bounds.upper[2]],
        }
    }

    /// The number of elements in the vertical; 1 in a mesh without levels.
    pub fn levels(&self) -> usize {
        if matches!(self.shape, Shape::Gmsh(_)) {
            1
        } else {
            self.elements[self.elements.len() - 1]
        }
    }
}

#[derive(Clone, Debug, Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Shape {
    Box(BoxShape),
    Sphere {
        /// A copy of [`super::Constants::planet_radius`].
        #[serde(skip)]
        radius: f64,
        top: f64,
    },
    Gmsh(GmshShape),
}

#[derive(Clone, Debug, Serialize)]
pub struct GmshShape {
    pub file: PathBuf,
    /// The names of boundaries, in pairs. They add to the file's own periodic sides.
    pub periodic: Vec<String>,
    /// If given, every other outer face must be in one of these boundaries.
    pub walls: Option<Vec<String>>,
    #[serde(skip)]
    pub contents: Arc<GmshFile>,
    #[serde(skip)]
    pub bounds: Bounds,
}

/// `lower`, `upper` and `warp` have one item for each of [`Axis::spanning`].
#[derive(Clone, Debug, Serialize)]
pub struct BoxShape {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub periodic: Vec<Axis>,
    pub warp: Option<Warp>,
}

/// A map of the node positions.
#[derive(Clone, Debug, Serialize)]
#[serde(transparent)]
pub struct Warp {
    pub expressions: Vec<Expression>,
    #[serde(skip)]
    pub program: Program,
}
