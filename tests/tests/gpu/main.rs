//! The GPU back ends, tested without a GPU. `docs/devices.md` says how far that goes.

mod discovery;
mod failures;
mod foreign;
mod kernels;
mod limits;
mod operations;
mod process;
mod solver;
mod streams;
