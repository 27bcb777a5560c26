//! Case files: what to simulate, validated and with every default filled in. Units are SI.
//!
//! Loading goes from `source` (text) through `document` (known keys with their origins) to
//! `resolve` and its companions (checked values).

mod document;
mod error;
mod keys;
mod resolve;
mod resolve_boundary_layer;
mod resolve_implicit;
mod resolve_mesh;
mod resolve_method;
mod resolve_output;
mod source;
#[cfg(test)]
mod tests;
mod value;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;

pub use error::CaseError;
pub use source::BuiltIn;
pub use value::Choice;

use crate::expression::{Expression, Program};
use crate::import::gmsh::GmshFile;
use crate::import::{Sounding, TerrainFile};
use crate::mesh::Bounds;
use value::choice;

/// A complete description of a run. Serialises with the keys of a case file, plus `name`.
#[derive(Clone, Debug, Serialize)]
pub struct Case {
    /// The built-in name, or the file's name without its extension.
    pub name: String,
    pub precision: Precision,
    pub math: Math,
    pub constants: Constants,
    pub mesh: MeshSettings,
    pub method: Method,
    pub reference: Profile,
    pub define: BTreeMap<String, Expression>,
    pub initial: InitialSettings,
    pub sponge: Option<Sponge>,
    pub forcing: Option<Forcing>,
    pub boundary_layer: Option<BoundaryLayer>,
    pub time: TimeSettings,
    /// For the IMEX integrators.
    pub implicit: Option<Implicit>,
    pub output: OutputSettings,
    pub tuning: Tuning,
}

impl Case {
    /// Loads a case file or a built-in case, then applies each `KEY=VALUE` of `overrides`.
    pub fn load(name_or_path: &str, overrides: &[String]) -> Result<Self, CaseError> {
        Self::from_source(source::Source::find(name_or_path)?, overrides)
    }

    /// The text of a case file, whose paths are relative to the working directory.
    pub fn parse(text: &str) -> Result<Self, CaseError> {
        let (name, text) = ("case".to_owned(), crate::import::text::decode(text.as_bytes()));
        Self::from_source(
            source::Source { label: name.clone(), name, directory: PathBuf::new(), text },
            &[],
        )
    }

    fn from_source(source: source::Source, overrides: &[String]) -> Result<Self, CaseError> {
        let mut document = document::Document::parse(&source)?;
        for argument in overrides {
            document.set(argument)?;
        }
        resolve::case(source.name, &document)
    }

    /// Loads a built-in case, whatever files the working directory holds.
    pub fn built_in(name: &str, overrides: &[String]) -> Result<Self, CaseError> {
        Self::from_source(BuiltIn::find(name)?.into(), overrides)
    }

    /// A one-second run in the 2-D unit box of 2 x 2 elements, changed by `overrides`.
    #[cfg(test)]
    pub fn for_test(overrides: &[&str]) -> Self {
        tests::load(tests::MINIMAL, overrides).unwrap_or_else(|error| panic!("{error}"))
    }

    /// A one-second run in a 10 km shell of 6 x 3 x 3 x 2 elements, changed by `overrides`.
    #[cfg(test)]
    pub fn for_sphere_test(overrides: &[&str]) -> Self {
        tests::load(tests::SPHERE, overrides).unwrap_or_else(|error| panic!("{error}"))
    }
}

choice! {
    /// The floating-point type of the state on the device.
    Precision { F64 = "f64", F32 = "f32" }
}
choice! {
    /// Whether kernels favour speed or the same bits on every device.
    Math { Fast = "fast", Strict = "strict" }
}
choice! {
    /// A Cartesian axis. Its discriminant is its index in a position.
    Axis { X = "x", Y = "y", Z = "z" }
}
choice! {
    /// The spatial discretisation.
    Space { Dg = "dg", Cg = "cg", Fv = "fv" }
}
choice! {
    /// How finite volumes rebuild a profile from the means of their cells.
    Reconstruction { Weno5 = "weno5", Minmod = "minmod" }
}
choice! {
    /// What lies under a boundary layer.
    Surface { Land = "land", Water = "water" }
}
choice! {
    /// The equation set.
    Equations { Conservative = "2c", NonConservative = "2nc" }
}
choice! {
    /// The form of the volume terms.
    Form { Split = "split", Plain = "plain" }
}
choice! {
    /// The time integrator.
    Integrator {
        Lserk = "lserk",
        Rk35 = "rk35",
        Ark2 = "ark2",
        Ark3 = "ark3",
        Ark4 = "ark4",
        Ark5 = "ark5",
        Bdf2 = "bdf2",
    }
}
choice! {
    /// Where sound and gravity waves are implicit.
    Direction { Vertical = "vertical", All = "all" }
}
choice! {
    /// Whether the implicit system is for the pressure alone, or for every variable.
    ImplicitForm { Schur = "schur", Standard = "standard" }
}
choice! {
    /// What solves the implicit system.
    Solver { Lu = "lu", Cg = "cg", Gmres = "gmres", Bicgstab = "bicgstab", Richardson = "richardson" }
}
choice! {
    /// How DG treats sound at the faces of the implicit directions.
    Flux { Centred = "centred", Rusanov = "rusanov" }
}
choice! {
    /// How the volume kernel walks an element.
    Schedule { Lines = "lines", Cube = "cube", Sliced = "sliced", TwoPass = "two-pass" }
}
choice! {
    /// A kind of output file.
    Format { Grid = "grid", Png = "png", Nodes = "nodes", Vtk = "vtk" }
}
choice! {
    /// A quantity that is written out.
    Field {
        Rho = "rho",
        U = "u",
        V = "v",
        W = "w",
        ThetaPerturbation = "theta_perturbation",
        PressurePerturbation = "pressure_perturbation",
        SurfacePressure = "surface_pressure",
    }
}

impl Field {
    /// Those that have a value at every node. The others are only drawn.
    pub const NODAL: &[Self] = Self::ALL.split_at(6).0;
}

impl Axis {
    /// The axes of a space of 2 or 3 dimensions. The vertical is last.
    pub fn spanning(dimension: usize) -> &'static [Self] {
        if dimension == 2 { &[Self::X, Self::Z] } else { Self::ALL }
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Constants {
    /// J/(kg K).
    pub gas_constant: f64,
    /// The ratio of the heat capacities, above 1.
    pub gamma: f64,
    /// Pa; the pressure at z = 0, and the one that potential temperature refers to.
    pub reference_pressure: f64,
    /// m/s², not negative.
    pub gravity: f64,
    /// On the sphere, gravity has that value at z = 0 and falls with the square of the radius.
    pub inverse_square_gravity: bool,
    /// m; the radius of a spherical mesh at z = 0.
    pub planet_radius: f64,
    /// Ω, 1/s, about the z axis: the sphere's own, or the vertical of an f-plane with f = 2Ω.
    pub rotation_rate: f64,
}

impl Constants {
    /// The heat capacity at constant pressure, J/(kg K).
    pub fn heat_capacity(&self) -> f64 {
        self.gas_constant * self.gamma / (self.gamma - 1.0)
    }
}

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
        copies * resolve_mesh::product(&self.elements) * per_element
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
        /// A copy of [`Constants::planet_radius`].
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

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Method {
    pub space: Space,
    pub equations: Equations,
    /// Applies to the conservative equations only.
    pub form: Form,
    /// For finite volumes.
    pub reconstruction: Option<Reconstruction>,
    /// Kinematic, m²/s.
    pub viscosity: f64,
    /// Kinematic, m⁴/s.
    pub hyperviscosity: f64,
    /// The rate at which the modal filter damps the highest mode, 1/s.
    pub filter_rate: f64,
}

impl Method {
    pub fn is_diffusive(&self) -> bool {
        self.viscosity > 0.0 || self.hyperviscosity > 0.0
    }
}

/// The kind of reference atmosphere. Temperatures are in K; `theta` is the value at z = 0.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Profile {
    Neutral { theta: f64 },
    Stratified { theta: f64, buoyancy_frequency: f64 },
    Isothermal { temperature: f64 },
    Sounding(Arc<Sounding>),
}

#[derive(Clone, Debug, Serialize)]
pub struct InitialSettings {
    /// By their keys within `[initial]`.
    #[serde(flatten)]
    pub expressions: BTreeMap<&'static str, Expression>,
    /// Gives the values of [`Self::FIELDS`].
    #[serde(skip)]
    pub program: Program,
    /// The first two of those are the temperature, and the pressure, and not perturbations.
    #[serde(skip)]
    pub are_totals: [bool; 2],
    /// Which of u and v the case leaves to a sounding.
    #[serde(skip)]
    pub default_winds: [bool; 2],
}

impl InitialSettings {
    pub const FIELDS: [Field; 5] =
        [Field::ThetaPerturbation, Field::PressurePerturbation, Field::U, Field::V, Field::W];
    /// The keys that may stand for the first two.
    pub const TOTALS: [&str; 2] = ["temperature", "pressure"];

    /// The name within `[initial]` of the key that gives each of [`Self::FIELDS`].
    pub fn names(are_totals: [bool; 2]) -> [&'static str; 5] {
        std::array::from_fn(|i| match are_totals.get(i) {
            Some(true) => Self::TOTALS[i],
            _ => Self::FIELDS[i].name(),
        })
    }
}

/// A relaxation towards the initial wind and the reference state.
#[derive(Clone, Debug, Serialize)]
pub struct Sponge {
    /// 1/s.
    pub rate: Formula,
    /// Leaves density and potential temperature alone, and so keeps the mass.
    pub velocity_only: bool,
}

/// The YSU scheme, over a dry surface that is given one of `heat_flux` and `surface_temperature`.
#[derive(Clone, Debug, Serialize)]
pub struct BoundaryLayer {
    pub scheme: &'static str,
    /// W/m², upwards.
    pub heat_flux: Option<Formula>,
    /// K.
    pub surface_temperature: Option<Formula>,
    pub surface: Surface,
    /// m. Over water it follows from the wind.
    pub roughness_length: Option<Formula>,
}

/// The user's own physics.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Forcing {
    /// A kernel file; absolute, or relative to the working directory.
    File(PathBuf),
    /// The text of one.
    Code(String),
}

/// One expression, compiled.
#[derive(Clone, Debug, Serialize)]
#[serde(transparent)]
pub struct Formula {
    expression: Expression,
    #[serde(skip)]
    program: Program,
}

impl Formula {
    pub fn at(&self, coordinates: [f64; 3]) -> f64 {
        let mut value = [0.0];
        self.program.evaluate(coordinates, &mut value);
        value[0]
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct TimeSettings {
    pub start: f64,
    /// Not before the start.
    pub end: f64,
    /// Without one, the solver chooses a stable step.
    pub dt: Option<f64>,
    pub integrator: Integrator,
}

impl TimeSettings {
    /// Beyond this a run would take years, and a step would be lost in the rounding of the clock.
    pub const MAX_STEPS: f64 = 1e12;
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Implicit {
    pub direction: Direction,
    pub form: ImplicitForm,
    pub solver: Solver,
    /// In DG.
    pub flux: Option<Flux>,
    /// ARK2 also passes the correction that ends its step through the solver.
    pub final_solve: bool,
    /// The rest is for the iterative solvers. This one bounds the relative residual.
    pub tolerance: f64,
    pub max_iterations: usize,
    pub preconditioner_degree: usize,
    /// The iterations after which GMRES starts afresh.
    pub restart: usize,
}

#[derive(Clone, Debug, Serialize)]
pub struct OutputSettings {
    /// Without an interval, only the start and the end are written.
    pub every: Option<f64>,
    /// With one, there is also a checkpoint at the end.
    pub checkpoint_every: Option<f64>,
    pub formats: Vec<Format>,
    /// The fields to draw.
    pub fields: Vec<Field>,
    /// Pictures are maps at this height, m. Without one they show the middle x-z slice of a box,
    /// or the ground of a sphere.
    pub map_height: Option<f64>,
    /// The size of `grid.nc` along each axis of the mesh.
    pub grid_points: Vec<usize>,
}

/// Choices that change the speed of a run but not its result. `None` leaves one to the solver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Tuning {
    pub schedule: Option<Schedule>,
    /// Nk.
    pub elements_per_block: Option<usize>,
    /// Ns.
    pub slice_workers: Option<usize>,
    /// The work-items that a GPU runs at once for each block.
    pub block_size: Option<usize>,
    /// For each work-item, where the device has such a limit.
    pub max_registers: Option<usize>,
}
