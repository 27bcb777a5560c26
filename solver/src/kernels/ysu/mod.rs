//! The Yonsei University boundary-layer scheme, as WRF runs it; see `docs/boundary-layer.md`.
//!
//! [`column`] is the scheme itself, one column to a work-item. Its branches depend on the column, but
//! every loop runs over all the levels, so a CPU's lanes stay together. [`coupling`] feeds it from
//! the model, with the [`surface`] layer.

pub mod column;
pub mod coupling;
pub mod diffusivity;
pub mod height;
pub mod layout;
pub mod surface;
