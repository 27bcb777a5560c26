//! The Rust types that cross between the host and a kernel.

use crate::element::Element;
use foehn_kernel_dsl::{Constant, ScalarType};
use std::fmt::Debug;

pub(crate) mod sealed {
    pub trait Sealed {
        const TYPE: super::ScalarType;
        fn constant(self) -> super::Constant;
    }
}

/// A number or a `bool`: what a kernel takes by value or as a constant.
pub trait Scalar:
    sealed::Sealed + Element + Copy + Debug + Default + PartialOrd + Send + Sync + 'static
{
}

/// What kernels compute with: `i32`, `u32`, `i64`, `u64`, `isize`, `usize`, `f32` or `f64`.
pub trait Number: Scalar + bytemuck::Pod {}

/// `f32` or `f64`.
pub trait Real: Number {
    /// The nearest value of this type.
    fn from_f64(value: f64) -> Self;
    /// The same value, exactly.
    fn to_f64(self) -> f64;
}

macro_rules! scalars {
    ($($rust:ty => $ty:ident $(+ $number:ident)?,)+) => {$(
        impl sealed::Sealed for $rust {
            const TYPE: ScalarType = ScalarType::$ty;
            fn constant(self) -> Constant {
                self.into()
            }
        }
        impl Scalar for $rust {}
        $(impl $number for $rust {})?
    )+};
}

scalars! {
    bool => Bool, i32 => I32 + Number, u32 => U32 + Number, i64 => I64 + Number, u64 => U64 + Number,
    isize => I64 + Number, usize => U64 + Number, f32 => F32 + Number, f64 => F64 + Number,
}

macro_rules! narrow {
    ($($rust:ty => $ty:ident, |$value:ident| $bits:expr;)+) => {$(
        impl sealed::Sealed for $rust {
            const TYPE: ScalarType = ScalarType::$ty;
            fn constant(self) -> Constant {
                let $value = self;
                u32::from($bits).into()
            }
        }
    )+};
}

narrow! {
    u8 => U8, |value| value;
    u16 => U16, |value| value;
    half::f16 => F16, |value| value.to_bits();
}

const _: () = assert!(usize::BITS == 64, "foehn needs a 64-bit host");

impl Real for f32 {
    fn from_f64(value: f64) -> f32 {
        value as f32
    }

    fn to_f64(self) -> f64 {
        self.into()
    }
}

impl Real for f64 {
    fn from_f64(value: f64) -> f64 {
        value
    }

    fn to_f64(self) -> f64 {
        self
    }
}
