//! The implicit half of an IMEX step, which solves (I − λL) x = e for the linear waves L.
//!
//! [`columns`] does a whole stage in one pass when L is vertical and the solver direct. Otherwise
//! [`stages`] sets up e, and an iterative solver calls [`operators`] and [`vectors`], or on
//! upright elements those of [`upright`].

pub mod banded;
pub mod column_operator;
pub mod columns;
pub mod operators;
pub mod stages;
pub mod upright;
pub mod vectors;
pub mod waves;
