//! The model on a device: its fields, its kernels and its time steps. It names no back end.

mod assembly;
mod fields;
mod implicit;
mod kernel_set;
mod launches;
mod placement;
mod plan;
mod stability;
mod stepper;
mod tableau;
#[cfg(test)]
mod tests;

use crate::case::{Case, Precision, Space};
use crate::error::Result;
use crate::mesh::Mesh;
use crate::output::{Courant, Snapshot, SolverCounts};
use crate::reference::Reference;
use assembly::Assembly;
use foehn_backends::{Device, Kernel, Real, Target, Variant};
pub use implicit::ImplicitError;
use plan::Plan;
pub use plan::block_shape;
use std::time::Duration;
use stepper::Stepper;

/// A model in either precision.
pub trait Model {
    /// Queues one step from `time`.
    fn step(&mut self, time: f64, dt: f64) -> Result<()>;

    /// Drops what only speeds up the next steps, so that a restart from here gives the same bits.
    fn forget(&mut self);

    /// Of the right-hand side, so far.
    fn evaluations(&self) -> u64;

    fn solver_counts(&self) -> Option<SolverCounts>;

    /// Waits for the device, and tells where the state first became unphysical, if it has.
    fn alarm(&mut self) -> Result<Option<Alarm>>;

    /// Examines the state, which is that of `time`. It may raise the alarm.
    fn survey(&mut self, time: f64) -> Result<Survey>;

    /// The state as of the last survey.
    fn snapshot(&self) -> Result<Snapshot>;

    fn compile_time(&self) -> Duration;

    /// Each with a name of its own.
    fn kernels(&self) -> &[(&'static str, Kernel)];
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
}

pub fn new(case: &Case, mesh: &Mesh, device: &Device) -> Result<Box<dyn Model>> {
    Ok(match case.precision {
        Precision::F64 => Box::new(Stepper::<f64>::new(case, mesh, device)?),
        Precision::F32 => Box::new(Stepper::<f32>::new(case, mesh, device)?),
    })
}

/// The kernels that `case` would use on a device of `target`, each with a name of its own.
pub fn kernels(case: &Case, mesh: &Mesh, target: Target) -> Result<Vec<(&'static str, Variant)>> {
    fn of<T: Real>(
        case: &Case,
        mesh: &Mesh,
        target: Target,
    ) -> Result<Vec<(&'static str, Variant)>> {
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

/// Opens the device `name`, or the best that has the case's precision.
pub fn open_device(case: &Case, name: &str) -> Result<Device> {
    Ok(match case.precision {
        Precision::F64 => Device::open_for::<f64>(name)?,
        Precision::F32 => Device::open_for::<f32>(name)?,
    })
}

/// The elements per block that fill the device's vectors in the case's precision; 1 on a GPU.
pub fn vector_lanes(case: &Case, device: &Device) -> usize {
    match case.precision {
        Precision::F64 => device.field_lanes::<f64>(),
        Precision::F32 => device.field_lanes::<f32>(),
    }
}
