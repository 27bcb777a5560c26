//! Everything that can end a command, and whose fault it is.

use crate::boundary_layer::ColumnError;
use crate::case::CaseError;
use crate::checkpoint::CheckpointError;
use crate::import::ImportError;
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
    #[error(transparent)]
    Import(#[from] ImportError),
    #[error(transparent)]
    Checkpoint(#[from] CheckpointError),
    #[error(transparent)]
    Column(#[from] ColumnError),
    #[error(
        "the case needs at least {:.1} GB for {nodes:.2e} nodes, and {place} has {:.1} GB; coarsen the mesh, \
         set `precision` = \"f32\", or use more ranks", needed / 1e9, available / 1e9
    )]
    TooLarge { nodes: f64, needed: f64, place: &'static str, available: f64 },
    #[error("stopped by a signal at t = {} s; go on with --restart {}", *time as f32, checkpoint.display())]
    Interrupted { time: f64, checkpoint: PathBuf },
    /// A failure that every rank knows of. One has its cause, and the others are silent.
    #[error("{}", cause.as_ref().map(ToString::to_string).unwrap_or_default())]
    Shared { cause: Option<Box<Error>>, status: u8 },
    #[error("the run blew up at t = {} s, at {at} (element {element}): the density or pressure is no longer positive and finite; {advice}", *time as f32)]
    BlowUp { time: f64, at: Location, element: usize, advice: String },
    #[error("the run blew up at t = {} s: the wind has reached {wind:.3e} m/s, and the step has shrunk to {dt:e} s; {advice}", *time as f32)]
    Runaway { time: f64, wind: f64, dt: f64, advice: String },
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
    /// Whether all ranks meet this together, as it follows from what they have in common.
    pub fn reaches_every_rank(&self) -> bool {
        matches!(
            self,
            Self::Shared { .. }
                | Self::Reference(_)
                | Self::Implicit(_)
                | Self::BlowUp { .. }
                | Self::Runaway { .. }
                | Self::InitialState(_)
                | Self::TooManySteps { .. }
                | Self::Interrupted { .. }
        )
    }

    /// Whether the steps themselves have failed, so that the state is of no more use.
    pub fn is_blow_up(&self) -> bool {
        matches!(self, Self::BlowUp { .. } | Self::Runaway { .. } | Self::Implicit(_))
    }

    /// 2 if the user's input is at fault, and 1 if the system or the run is.
    pub fn exit_status(&self) -> u8 {
        1 + u8::from(self.is_bad_input())
    }

    fn is_bad_input(&self) -> bool {
        use foehn_backends::Error as Device;
        match self {
            Self::Case(error) => error.is_bad_input(),
            Self::Mesh(error) => error.is_bad_input(),
            Self::Output(error) => error.is_bad_input(),
            Self::Device(error) => matches!(
                error,
                Device::Source { .. } | Device::Setting { .. } | Device::Limit { .. }
            ),
            Self::Shared { status, .. } => *status == 2,
            Self::Reference(_)
            | Self::Initial(_)
            | Self::Import(_)
            | Self::Checkpoint(_)
            | Self::Column(_)
            | Self::TooLarge { .. }
            | Self::InitialState(_)
            | Self::TooManySteps { .. }
            | Self::Usage(_) => true,
            Self::Interrupted { .. }
            | Self::BlowUp { .. }
            | Self::Runaway { .. }
            | Self::Implicit(_)
            | Self::Write { .. }
            | Self::ChecksFailed { .. } => false,
        }
    }
}
