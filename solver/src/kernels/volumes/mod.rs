//! The finite-volume scheme. `docs/finite-volumes.md` has the mathematics.
//!
//! A state is `[row][variable][column]`, with [`sweep::GHOSTS`] more columns at each side. Its
//! variables are those of the spectral elements in 2-D: ρ', Θ', ρu and ρw.

pub mod cells;
pub mod flux;
pub mod reconstruction;
pub mod sweep;
