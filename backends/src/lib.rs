//! Write a kernel once in Rust syntax, and run it on CPUs and GPUs.
//!
//! A [`kernel`] is checked when your crate is built. At run time it is specialised for the
//! constants that you choose, and compiled for a [`Device`]: to SIMD Rust, OpenCL or CUDA.
//!
//! ```
//! use foehn_backends::{Device, kernel};
//!
//! #[kernel]
//! fn axpy<T: Real, const ITEMS: usize>(a: T, x: &[T], y: &mut [T]) {
//!     for block in outer(y.len().div_ceil(ITEMS)) {
//!         for item in inner(ITEMS) {
//!             let i = block * ITEMS + item;
//!             if i < y.len() {
//!                 y[i] += a * x[i];
//!             }
//!         }
//!     }
//! }
//!
//! # fn main() -> foehn_backends::Result<()> {
//! let device = Device::open("auto")?;
//! let axpy = device.compile(&axpy::<f32>::with(256))?;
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
mod error;
mod field;
mod host_memory;
mod kernel_file;
mod launch;
mod number;
mod opencl;
mod profile;
mod reduce;
mod resources;
mod stream;
mod tune;
mod variant;

pub use buffer::Buffer;
pub use device::{Device, DeviceInfo, DeviceKind};
pub use discovery::Survey;
pub use error::{Error, Result};
pub use field::{Field, FieldShape};
pub use foehn_kernel_macros::{device, kernel};
pub use kernel_file::KernelFile;
pub use launch::{Argument, Kernel};
pub use number::{Number, Real, Scalar};
pub use profile::{KernelCost, Profile, Roofline};
pub use resources::Resources;
pub use stream::{Event, Pinned, Stream, Transfer};
pub use tune::{Answer, Choice, Trial, Tuned, Tuner, Verdict};
pub use variant::{Generic, Math, Target, Variant};

/// What the macros' output refers to. Not part of the interface.
#[doc(hidden)]
pub mod __private {
    pub use crate::launch::{ByValue, generic};
    pub use crate::variant::Embedded;
    pub use foehn_kernel_macros::link;

    #[diagnostic::on_unimplemented(
        message = "this kernel code uses a name that is not marked `#[device]`",
        label = "uses the name that rustc reports as a missing macro",
        note = "put `#[device]` on that function, struct or constant, and import it as usual",
        note = "device functions cannot call one another in a cycle"
    )]
    pub trait Linked {}

    pub const fn linked<T: Linked>() {}
}
