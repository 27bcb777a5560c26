//! Runs the built-in cases and compares them with exact solutions and published results.
//!
//! Each case has a suite: the runs that it needs, and their criteria. The quick form of a suite
//! uses order 4, a coarse mesh and often an earlier time. It keeps the references of the full form,
//! and says why wherever it changes a tolerance.

mod acoustic_wave;
mod bubbles;
mod criterion;
mod density_current;
mod global;
mod gravity_wave;
mod linear_waves;
mod mountains;
mod report;
mod rest;
mod session;
mod state;
mod vortex;

pub use report::Report;
pub use session::Session;

use crate::error::Result;

pub struct Suite {
    /// That of the built-in case.
    pub name: &'static str,
    pub run: fn(&mut Session) -> Result<()>,
}

pub const SUITES: &[Suite] = &[
    Suite { name: "vortex", run: vortex::validate },
    Suite { name: "rising-bubble", run: bubbles::rising },
    Suite { name: "colliding-bubbles", run: bubbles::colliding },
    Suite { name: "density-current", run: density_current::validate },
    Suite { name: "gravity-wave", run: gravity_wave::validate },
    Suite { name: "mountain", run: mountains::ridge },
    Suite { name: "schaer-mountain", run: mountains::rippled_ridge },
    Suite { name: "mountain-3d", run: mountains::round_hill },
    Suite { name: "rising-bubble-3d", run: bubbles::rising_3d },
    Suite { name: "acoustic-wave", run: acoustic_wave::validate },
    Suite { name: "rest", run: rest::validate },
    Suite { name: "baroclinic-wave", run: global::baroclinic_wave },
    Suite { name: "held-suarez", run: global::held_suarez },
];
