//! Every per-node computation of the model, in the kernel language. `docs/methods.md` has the
//! mathematics.
//!
//! A stage finds `sums`, the divergence of the fluxes times the Jacobian, turns it into a tendency,
//! and updates the state. [`lines`] does all that in one pass, which suits a CPU. The [`tiles`]
//! kernels, then [`faces::surface`], then [`update::finish`] do it in three, which suits a GPU. All
//! of them take their physics from [`physics`] and add in the same order, so in strict arithmetic
//! they give the same bits.

pub mod assembly;
pub mod diagnostics;
pub mod diffusion;
pub mod faces;
pub mod filter;
pub mod halo;
pub mod implicit;
pub mod lines;
pub mod physics;
pub mod scheme;
pub mod sources;
pub mod tiles;
pub mod update;
pub mod volumes;
pub mod ysu;
