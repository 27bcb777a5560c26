//! The values that buffers hold and launches take, and their bytes on a device.

use crate::driver::{load_bits, store_bits};
use crate::number::sealed::Sealed;
use foehn_kernel_dsl::{Constant, Layout, Record, ScalarType};
use std::borrow::Cow;

/// What a [`Buffer`](crate::Buffer) can hold: a number, `u8`, `u16`, [`f16`](crate::f16), a `bool`,
/// or a `#[device]` struct or enum. On the device a struct is laid out as in C, whatever its layout
/// on the host. Only the macros implement this trait.
pub trait Element: Sized {
    /// Its type, if it is a scalar.
    #[doc(hidden)]
    const __SCALAR: Option<ScalarType> = None;

    #[doc(hidden)]
    fn __layout() -> Layout;

    /// Gives each scalar in turn, as a register holds it.
    #[doc(hidden)]
    fn __write(&self, sink: &mut dyn FnMut(Constant));

    #[doc(hidden)]
    fn __read(bits: &mut Bits<'_>) -> Self;

    /// The values' own bytes, if a device holds them just so.
    #[doc(hidden)]
    fn __bytes(_values: &[Self]) -> Option<&[u8]> {
        None
    }

    #[doc(hidden)]
    fn __bytes_mut(_values: &mut [Self]) -> Option<&mut [u8]> {
        None
    }
}

/// The bits of the scalars that are still to be read.
pub struct Bits<'a>(pub &'a [u64]);

impl Bits<'_> {
    /// The next scalar, or zero after the last.
    pub const fn take<T: Sealed + Copy>(&mut self) -> T {
        let mut bits = 0;
        if let [first, rest @ ..] = self.0 {
            (bits, self.0) = (*first, rest);
        }
        // SAFETY: each source has the size of `T`, which is a number for which any bits will do, or
        // a `bool`.
        unsafe {
            match (T::TYPE, size_of::<T>()) {
                (ScalarType::Bool, _) => std::mem::transmute_copy(&(bits != 0)),
                (_, 1) => std::mem::transmute_copy(&(bits as u8)),
                (_, 2) => std::mem::transmute_copy(&(bits as u16)),
                (_, 4) => std::mem::transmute_copy(&(bits as u32)),
                _ => std::mem::transmute_copy(&bits),
            }
        }
    }
}

/// Carries a device constant to the host.
pub trait Known {
    /// Its type.
    type Type;
    /// Its value.
    const VALUE: Self::Type;
}

/// Stands for a field of a variant that an enum is not.
pub fn write_zeros<T: Element>(sink: &mut dyn FnMut(Constant)) {
    record::<T>().scalars.iter().for_each(|scalar| sink(Constant::from_bits(scalar.0.held(), 0)));
}

pub(crate) fn record<T: Element>() -> Record {
    T::__layout().record()
}

/// The bytes of one value on a device. An empty struct takes one, so that they can be counted.
pub(crate) fn size<T: Element>() -> usize {
    T::__SCALAR.map_or_else(|| record::<T>().bytes.max(1) as usize, ScalarType::bytes)
}

/// The bytes of `values` on a device.
pub(crate) fn pack<T: Element>(values: &[T]) -> Cow<'_, [u8]> {
    if let Some(bytes) = T::__bytes(values) {
        return bytes.into();
    }
    let (scalars, mut bytes) = (record::<T>().scalars, vec![0; values.len() * size::<T>()]);
    for (value, bytes) in values.iter().zip(bytes.chunks_exact_mut(size::<T>())) {
        let mut places = scalars.iter();
        value.__write(&mut |scalar| {
            if let Some(&(ty, offset)) = places.next() {
                store_bits(&mut bytes[offset as usize..][..ty.bytes()], scalar.bits());
            }
        });
    }
    bytes.into()
}

pub(crate) fn unpack<T: Element>(bytes: &[u8]) -> impl Iterator<Item = T> {
    let (scalars, mut bits) = (record::<T>().scalars, Vec::new());
    bytes.chunks_exact(size::<T>()).map(move |bytes| {
        bits.clear();
        bits.extend(
            scalars.iter().map(|&(ty, offset)| load_bits(&bytes[offset as usize..][..ty.bytes()])),
        );
        T::__read(&mut Bits(&bits))
    })
}

macro_rules! scalars {
    (numbers $($rust:ty),+) => { scalars!($($rust: cast_slice cast_slice_mut),+); };
    ($($rust:ty $(: $cast:ident $cast_mut:ident)?),+) => {$(
        impl Element for $rust {
            const __SCALAR: Option<ScalarType> = Some(Self::TYPE);

            fn __layout() -> Layout {
                Layout::Scalar(Self::TYPE)
            }

            fn __write(&self, sink: &mut dyn FnMut(Constant)) {
                sink(self.constant());
            }

            fn __read(bits: &mut Bits<'_>) -> Self {
                bits.take()
            }
            $(
            fn __bytes(values: &[Self]) -> Option<&[u8]> {
                Some(bytemuck::$cast(values))
            }

            fn __bytes_mut(values: &mut [Self]) -> Option<&mut [u8]> {
                Some(bytemuck::$cast_mut(values))
            }
            )?
        }
    )+};
}

scalars!(bool);
scalars!(numbers u8, u16, half::f16, i32, u32, i64, u64, isize, usize, f32, f64);

impl<T: Element, const N: usize> Element for [T; N] {
    fn __layout() -> Layout {
        Layout::List(vec![T::__layout(); N])
    }

    fn __write(&self, sink: &mut dyn FnMut(Constant)) {
        self.iter().for_each(|element| element.__write(sink));
    }

    fn __read(bits: &mut Bits<'_>) -> Self {
        std::array::from_fn(|_| T::__read(bits))
    }
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        #[allow(non_snake_case)]
        impl<$first: Element, $($rest: Element),*> Element for ($first, $($rest),*) {
            fn __layout() -> Layout {
                Layout::List(vec![$first::__layout(), $($rest::__layout()),*])
            }

            fn __write(&self, sink: &mut dyn FnMut(Constant)) {
                let ($first, $($rest),*) = self;
                $first.__write(sink);
                $($rest.__write(sink);)*
            }

            fn __read(bits: &mut Bits<'_>) -> Self {
                ($first::__read(bits), $($rest::__read(bits)),*)
            }
        }
        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L);
