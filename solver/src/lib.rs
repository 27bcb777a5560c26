//! A non-hydrostatic atmosphere model that runs on CPUs and GPUs.
//!
//! A case file becomes a mesh and an initial state, then kernels specialised for them, then a time
//! loop and its output. The interface is the `foehn` command and its case files.

mod basis;
mod case;
mod cli;
mod configurations;
mod error;
mod expression;
mod initial;
mod kernels;
mod mesh;
mod model;
mod output;
mod reference;
mod run;
mod spelling;
mod tuning;
mod validate;

pub use cli::main;
