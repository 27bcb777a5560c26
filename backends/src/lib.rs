//! Write a kernel once in Rust syntax, and run it on CPUs and GPUs.
//!
//! A [`kernel`] is checked when your crate is built. At run time it is specialised for the
//! constants that you choose, and compiled for a [`Device`]: to SIMD Rust, OpenCL or CUDA.
//!
//! ```
//! use foehn_backends::{Device, kernel};
//!
//! #[kernel]
//! fn axpy<T: Real>(a: T, x: &[T], y: &mut [T]) {
//!     for i in outer(y.len()) {
//!         y[i] += a * x[i];
//!     }
//! }
//!
//! # fn main() -> foehn_backends::Result<()> {
//! let device = Device::open("auto")?;
//! let axpy = device.compile(&axpy::<f32>::with())?;
//! let x = device.upload(&[1.0, 2.0, 3.0])?;
//! let mut y = device.upload(&[10.0, 20.0, 30.0])?;
//! axpy.launch(2.0, &x, &mut y)?;
//! assert_eq!(y.to_vec()?, [12.0, 24.0, 36.0]);
//! # Ok(()) }
//! ```

// The macros name this crate, and it has kernels of its own.
extern crate self as foehn_backends;

mod buffer;
mod cache;
mod check;
mod codegen;
mod cpu;
mod cuda;
mod device;
mod discovery;
mod driver;
mod editor;
mod element;
mod error;
mod field;
mod foreign;
mod host_memory;
mod kernel_file;
mod launch;
mod log;
mod number;
mod opencl;
mod profile;
mod reduce;
mod resources;
mod samples;
mod scan;
mod stream;
mod tune;
mod variant;
mod view;

pub use buffer::{Buffer, Slice};
pub use device::{Device, DeviceInfo, DeviceKind};
pub use discovery::Survey;
pub use element::Element;
pub use error::{Error, Result};
pub use field::{Field, FieldShape};
pub use foehn_kernel_macros::{device, kernel};
pub use foreign::{RawMemory, RawStream};
pub use half::f16;
pub use kernel_file::KernelFile;
pub use launch::{Argument, Kernel};
pub use number::{Number, Real, Scalar};
pub use profile::{KernelCost, Profile, Roofline};
pub use resources::Resources;
pub use samples::Samples;
pub use stream::{Event, Pinned, Stream, Transfer};
pub use tune::{Answer, Choice, Trial, Tuned, Tuner, Verdict};
pub use variant::{Generic, Math, Target, Variant};
pub use view::{View, ViewMut};

/// What the macros' output refers to. Not part of the interface.
#[doc(hidden)]
pub mod __private {
    pub use crate::element::{Bits, Known, write_zeros};
    pub use crate::launch::{Holder, generic, push_value};
    pub use crate::variant::Embedded;
    pub use foehn_kernel_dsl::{Constant, Layout};
    pub use foehn_kernel_macros::link;

    pub mod editor {
        pub use crate::editor::*;
    }
}
