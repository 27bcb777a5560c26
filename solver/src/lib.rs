//! A non-hydrostatic atmosphere model that runs on CPUs and GPUs.
//!
//! The `foehn` command runs case files and writes their output. This library sets up and steps the
//! same cases from Rust, and offers the [`boundary_layer`] scheme to other models.
//!
//! ```
#![doc = include_str!("../examples/warm_bubble.rs")]
//! ```

mod api;
mod basis;
pub mod boundary_layer;
mod case;
mod checkpoint;
mod cli;
mod clock;
mod configurations;
mod error;
mod expression;
mod import;
mod initial;
mod kernels;
mod mesh;
mod model;
mod output;
mod ranks;
mod reference;
mod run;
mod spelling;
mod tuning;
mod validate;

pub use api::{Case, Error, Result, Simulation};
pub use cli::main;
pub use foehn_backends::{Device, Math};
pub use output::Snapshot;
