//! Everything that can end a command, and whose fault it is.

use crate::case::CaseError;
use crate::initial::InitialError;
use crate::mesh::{Location, MeshError};
use crate::model::ImplicitError;
use crate::output::OutputError;
use crate::reference::ReferenceError;
use std::path::PathBuf;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Case(#[from] CaseError),
    #[error(transparent)]
    Mesh(#[from] MeshError),
    #[error(transparent)]
    Reference(#[from] ReferenceError),
    #[error(transparent)]
    Initial(#[from] InitialError),
    #[error(transparent)]
    Output(#[from] OutputError),
    #[error(transparent)]
    Device(#[from] foehn_backends::Error),
    #[error(transparent)]
    Implicit(#[from] ImplicitError),
    #[error("the run blew up at t = {} s, at {at} (element {element}): the density or pressure is no longer positive and finite; {advice}", *time as f32)]
    BlowUp { time: f64, at: Location, element: usize, advice: String },
    #[error("the initial state cannot be represented in this precision, at {0}")]
    InitialState(Location),
    #[error(
        "the stable step is {step:.3e} s, which would take {steps:.1e} steps; coarsen the mesh, or lower the viscosity or `time.end`"
    )]
    TooManySteps { step: f64, steps: f64 },
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: std::io::Error },
    /// Options that are each well formed, but do not go together.
    #[error("{0}")]
    Usage(String),
    #[error("{failed} of {total} checks failed")]
    ChecksFailed { failed: usize, total: usize },
}

impl Error {
    /// Whether the user's input is at fault (exit status 2), and not the system or the run (1).
    pub fn is_bad_input(&self) -> bool {
        use foehn_backends::Error as Device;
        match self {
            Self::Case(error) => error.is_bad_input(),
            Self::Mesh(error) => error.is_bad_input(),
            Self::Reference(error) => error.is_bad_input(),
            Self::Initial(error) => error.is_bad_input(),
            Self::Output(error) => error.is_bad_input(),
            Self::Device(error) => matches!(
                error,
                Device::Source { .. } | Device::Setting { .. } | Device::Limit { .. }
            ),
            Self::InitialState(_) | Self::TooManySteps { .. } | Self::Usage(_) => true,
            Self::BlowUp { .. }
            | Self::Implicit(_)
            | Self::Write { .. }
            | Self::ChecksFailed { .. } => false,
        }
    }
}
