//! The model on a device: its fields, its kernels and its time steps. It names no back end.

mod assembly;
mod boundary_layer;
mod fields;
mod format_1;
mod halo;
mod implicit;
mod kernel_set;
mod launches;
mod memory;
mod placement;
mod plan;
mod stability;
mod stepper;
mod tableau;
#[cfg(test)]
mod tests;
mod transfer;
mod volumes;

use crate::case::{Case, Precision, Space};
use crate::error::Result;
use crate::mesh::Mesh;
use crate::output::{Courant, Snapshot, SolverCounts, Traffic};
use crate::reference::Reference;
use assembly::Assembly;
use foehn_backends::{Device, Kernel, Real, Target, Variant};
pub use format_1::Migration;
pub use implicit::ImplicitError;
pub use memory::refuse_if_too_large;
use plan::Plan;
pub use plan::block_shape;
use std::time::Duration;
use stepper::Stepper;
use volumes::Volumes;

/// A model in either precision, on this rank's part of the mesh. Stepping, surveying, saving and the
/// diagnostics are collective.
pub trait Model {
    /// Queues one step from `time`.
    fn step(&mut self, time: f64, dt: f64) -> Result<()>;

    /// The steps that [`Model::step`] takes at once, in equal parts of its `dt`.
    fn steps_at_once(&self) -> u64 {
        1
    }

    /// How many steps may pass between two calls of [`Model::filter`]; a power of two.
    fn most_steps_per_filter(&self) -> u64 {
        1
    }

    /// Queues the damping that a filter, if there is one, gives in `duration`.
    fn filter(&mut self, _duration: f64) -> Result<()> {
        Ok(())
    }

    /// Copies the state on the device, for [`Model::revert`].
    fn keep(&mut self) -> Result<()>;

    /// Goes back to the state that was last kept, and silences the alarm.
    fn revert(&mut self) -> Result<()>;

    /// Of the right-hand side, so far.
    fn evaluations(&self) -> u64;

    fn diagnostics(&self) -> Result<Diagnostics>;

    /// All that the next steps depend on, beside [`Model::last_step`].
    fn save(&mut self) -> Result<Vec<Array>>;

    /// The length of the last step, if the next one depends on it.
    fn last_step(&self) -> Option<f64> {
        None
    }

    /// Takes back one of the saved arrays, and tells whether it had a place for it.
    fn restore(&mut self, array: &Array, last_step: Option<f64>) -> Result<bool>;

    /// Waits for the device, and tells where this rank's state first became unphysical, if it has.
    fn alarm(&mut self) -> Result<Option<Alarm>>;

    /// Examines the state, which is that of `time`. It may raise the alarm.
    fn survey(&mut self, time: f64) -> Result<Survey>;

    /// The state as of the last survey.
    fn snapshot(&self) -> Result<Snapshot>;

    fn compile_time(&self) -> Duration;

    /// Each with a name of its own.
    fn kernels(&self) -> &[(&'static str, Kernel)];
}

/// `each` values for every element of this rank's part; those of ghosts mean nothing.
#[derive(Clone)]
pub struct Array {
    pub name: String,
    pub each: usize,
    pub values: Vec<f64>,
}

#[derive(Clone, Copy, Default)]
pub struct Diagnostics {
    pub implicit: Option<SolverCounts>,
    pub traffic: Traffic,
    /// The mean over the columns, in m.
    pub boundary_layer_height: Option<f64>,
}

/// The first node to have a non-positive density or pressure, or a value that is not finite.
pub struct Alarm {
    pub time: f64,
    pub element: usize,
    pub node: usize,
}

#[derive(Clone, Copy)]
pub struct Survey {
    /// s.
    pub stable_step: f64,
    /// For a step of one second.
    pub courant_rates: Courant,
    /// The integrals of the reference density and of ρ', kept apart for the sake of precision.
    pub reference_mass: f64,
    pub mass_perturbation: f64,
    pub extremes: Extremes,
}

/// Over the whole mesh.
#[derive(Clone, Copy)]
pub struct Extremes {
    /// The greatest speed, m/s.
    pub wind: f64,
    pub mach: f64,
    /// The least and the greatest, K.
    pub theta: [f64; 2],
}

impl Extremes {
    /// From the greatest squares of the speed and the Mach number, θ and 1/θ.
    fn of_peaks(peaks: &[f64]) -> Extremes {
        Extremes {
            wind: peaks[0].sqrt(),
            mach: peaks[1].sqrt(),
            theta: [peaks[3].recip(), peaks[2]],
        }
    }
}

pub fn new(case: &Case, mesh: &Mesh, device: &Device) -> Result<Box<dyn Model>> {
    Ok(match (case.method.space, case.precision) {
        (Space::Fv, Precision::F64) => Box::new(Volumes::<f64>::new(case, mesh, device)?),
        (Space::Fv, Precision::F32) => Box::new(Volumes::<f32>::new(case, mesh, device)?),
        (_, Precision::F64) => Box::new(Stepper::<f64>::new(case, mesh, device)?),
        (_, Precision::F32) => Box::new(Stepper::<f32>::new(case, mesh, device)?),
    })
}

/// The kernels that `case` would use on a device of `target`, each with a name of its own.
pub fn kernels(case: &Case, mesh: &Mesh, target: Target) -> Result<Vec<(&'static str, Variant)>> {
    fn of<T: Real>(
        case: &Case,
        mesh: &Mesh,
        target: Target,
    ) -> Result<Vec<(&'static str, Variant)>> {
        if case.method.space == Space::Fv {
            return Ok(volumes::plan::<T>(case, target.field_lanes::<T>()).named().collect());
        }
        let assembly = (case.method.space == Space::Cg).then(|| Assembly::new(mesh));
        Ok(Plan::<T>::new(
            case,
            mesh,
            &Reference::new(case, mesh)?,
            assembly.as_ref(),
            target.field_lanes::<T>(),
        )?
        .all())
    }
    match case.precision {
        Precision::F64 => of::<f64>(case, mesh, target),
        Precision::F32 => of::<f32>(case, mesh, target),
    }
}

/// Opens the device `name`, or the best that has the case's precision, for this process of its host.
pub fn open_device(case: &Case, name: &str, process: usize) -> Result<Device> {
    Ok(match case.precision {
        Precision::F64 => Device::open_shared::<f64>(name, process)?,
        Precision::F32 => Device::open_shared::<f32>(name, process)?,
    })
}

/// The elements per block that fill the device's vectors in the case's precision; 1 on a GPU.
pub fn vector_lanes(case: &Case, device: &Device) -> usize {
    match case.precision {
        Precision::F64 => device.field_lanes::<f64>(),
        Precision::F32 => device.field_lanes::<f32>(),
    }
}
