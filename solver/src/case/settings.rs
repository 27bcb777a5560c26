//! The checked sections of a case, apart from `[mesh]`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;

use super::Choice;
use super::choices::*;
use crate::expression::{Expression, Program};
use crate::import::Sounding;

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

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Method {
    pub space: Space,
    pub equations: Equations,
    /// Applies to the conservative equations only.
    pub form: Form,
    /// For finite volumes.
    pub reconstruction: Option<Reconstruction>,
    pub dissipation: Dissipation,
    /// Kinematic, m²/s.
    pub viscosity: f64,
    /// Kinematic, m⁴/s.
    pub hyperviscosity: f64,
    /// The rate at which the modal filter damps the highest mode, 1/s.
    pub filter_rate: f64,
    /// Viscosities and filters act on the departure from the initial wind.
    pub spare_initial_wind: bool,
}

impl Method {
    pub fn is_filtered(&self) -> bool {
        self.dissipation == Dissipation::Auto || self.filter_rate > 0.0
    }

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

/// At least one part is present.
#[derive(Clone, Debug, Serialize)]
pub struct Forcing {
    #[serde(flatten)]
    pub physics: Option<Physics>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub geostrophic: Option<Geostrophic>,
}

/// The wind that a large-scale pressure gradient holds in balance with the rotation.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Geostrophic {
    /// Always true, as in a case file.
    InitialWind(bool),
    /// u and v, m/s.
    Given(Vec<Formula>),
}

/// The user's own physics.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Physics {
    /// A kernel file; absolute, or relative to the working directory.
    File(PathBuf),
    /// The text of one.
    Code(String),
}

/// One expression, compiled.
#[derive(Clone, Debug, Serialize)]
#[serde(transparent)]
pub struct Formula {
    pub(super) expression: Expression,
    #[serde(skip)]
    pub(super) program: Program,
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
