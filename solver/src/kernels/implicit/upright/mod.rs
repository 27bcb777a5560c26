//! Conjugate gradients on the Schur form, for upright elements.
//!
//! There the operator of [`operators`](super::operators) is a sum of one term for each direction,
//! which couples a line of nodes only to the two that continue it. Lines pass values through their
//! end nodes, in a field with one component for each direction; its other nodes are never touched.
//!
//! An iteration is [`rows`] and [`descent`], after a sweep of [`inverse`] for each direction if it is
//! preconditioned. It finds only a correction, so it is in f32 whatever the run's precision.

pub mod descent;
pub mod inverse;
mod lines;
pub mod precision;
pub mod rows;
pub mod table;
