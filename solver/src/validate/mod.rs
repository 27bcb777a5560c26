//! Runs the built-in cases and compares them with exact solutions and published results.
//!
//! Each case has a suite: the runs that it needs, and their criteria. The quick form of a suite
//! uses order 4, a coarse mesh and often an earlier time. It keeps the references of the full form,
//! and says why wherever it changes a tolerance.

mod acoustic_wave;
mod boundary_layer;
mod bubbles;
mod criterion;
mod density_current;
mod global;
mod gravity_wave;
mod lee_waves;
mod linear_waves;
mod mountains;
mod report;
mod rest;
mod session;
mod state;
mod steady;
mod volumes;
mod vortex;

pub use report::Report;
pub use session::Session;

use crate::case::Space::{self, Cg, Dg, Fv};
use crate::error::Result;

pub struct Suite {
    /// That of the built-in case.
    pub name: &'static str,
    /// The discretisations that these criteria are for.
    pub spaces: &'static [Space],
    pub run: fn(&mut Session) -> Result<()>,
}

const fn suite(
    name: &'static str,
    spaces: &'static [Space],
    run: fn(&mut Session) -> Result<()>,
) -> Suite {
    Suite { name, spaces, run }
}

const ELEMENTS: &[Space] = &[Dg, Cg];

pub const SUITES: &[Suite] = &[
    suite("vortex", ELEMENTS, vortex::validate),
    suite("rising-bubble", ELEMENTS, bubbles::rising),
    suite("colliding-bubbles", ELEMENTS, bubbles::colliding),
    suite("density-current", ELEMENTS, density_current::validate),
    suite("gravity-wave", ELEMENTS, gravity_wave::validate),
    suite("mountain", ELEMENTS, mountains::ridge),
    suite("schaer-mountain", ELEMENTS, mountains::rippled_ridge),
    suite("mountain-3d", ELEMENTS, mountains::round_hill),
    suite("lee-waves", ELEMENTS, lee_waves::validate),
    suite("rising-bubble-3d", ELEMENTS, bubbles::rising_3d),
    suite("acoustic-wave", ELEMENTS, acoustic_wave::validate),
    suite("rest", ELEMENTS, rest::validate),
    suite("baroclinic-wave", ELEMENTS, global::baroclinic_wave),
    suite("held-suarez", &[Cg], global::held_suarez),
    suite("convective-boundary-layer", ELEMENTS, boundary_layer::validate),
    suite("gravity-wave", &[Fv], volumes::gravity_wave),
    suite("density-current", &[Fv], volumes::density_current),
];
