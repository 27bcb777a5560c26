//! A non-hydrostatic atmosphere model that runs on CPUs and GPUs.

mod basis;
mod case;
mod expression;
mod initial;
mod mesh;
mod output;
mod reference;
mod spelling;
