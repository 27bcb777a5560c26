//! What to try after a blow-up.

use crate::case::{Case, Dissipation, Flux, Method, Space};
use crate::clock::three_digits;
use crate::mesh::Mesh;
use std::f64::consts::FRAC_PI_2;

/// A viscosity of this speed, in m/s, times the node spacing gives a wind of 20 m/s a grid Reynolds
/// number of 10. A hyperviscosity of the next times its cube is usual in global models.
const VISCOUS_SPEED: f64 = 2.0;
const HYPERVISCOUS_SPEED: f64 = 0.3;

pub struct Advice {
    method: Method,
    is_sphere: bool,
    is_centred: bool,
    /// The mean between nodes: along the ground on the sphere, and upwards in a box. m.
    spacing: f64,
}

impl Advice {
    pub fn new(case: &Case, mesh: &Mesh) -> Advice {
        let (settings, order) = (&case.mesh, case.mesh.order.max(1));
        let per_side = (mesh.part.whole_element_count() as f64).powf(1.0 / mesh.dimension as f64);
        let spacing = match (mesh.is_sphere(), settings.has_columns()) {
            (true, _) => FRAC_PI_2 * case.constants.planet_radius / settings.elements[0] as f64,
            (false, true) => mesh.bounds().extent()[2] / settings.levels() as f64,
            (false, false) => mesh.bounds().extent()[2] / per_side,
        };
        Advice {
            method: case.method,
            is_centred: case.implicit.is_some_and(|it| it.flux == Some(Flux::Centred)),
            is_sphere: mesh.is_sphere(),
            spacing: spacing / order as f64,
        }
    }

    /// If the case gave the step `dt`, `stable` has the stable steps at the start and of late.
    pub fn after_blow_up(&self, dt: f64, stable: Option<[f64; 2]>) -> String {
        let mut stable = stable.into_iter().flatten().map(three_digits);
        if let Some(stable) = stable.find(|&stable| dt > stable) {
            return format!(
                "`time.dt` = {dt} s is above the stable step of {stable} s, so lower it or leave it out"
            );
        }
        if self.method.dissipation == Dissipation::None && self.method.space != Space::Fv {
            return "the flow may be under-resolved: try `--set method.dissipation=auto`"
                .to_owned();
        }
        if self.is_centred {
            return "the centred flux leaves the jumps between elements undamped: try `--set \
                    implicit.form=standard --set implicit.flux=rusanov`"
                .to_owned();
        }
        let (key, present, usual) = match self.is_sphere {
            true => (
                "hyperviscosity",
                self.method.hyperviscosity,
                HYPERVISCOUS_SPEED * self.spacing.powi(3),
            ),
            false => ("viscosity", self.method.viscosity, VISCOUS_SPEED * self.spacing),
        };
        let filter =
            if self.method.space == Space::Fv { "" } else { " --set method.dissipation=auto" };
        format!(
            "the flow may be under-resolved: try `--set method.{key}={:.0e}{filter}`, or a shorter step \
             such as `--set time.dt={}`",
            usual.max(4.0 * present),
            three_digits(dt / 2.0)
        )
    }
}
