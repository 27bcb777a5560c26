//! The language's built-in names as ordinary Rust, for rust-analyzer to find. Nothing calls them.

#![allow(
    missing_docs,
    unused_variables,
    non_camel_case_types,
    clippy::empty_loop,
    clippy::wrong_self_convention
)]

use crate::Slice;
use std::ops::{Index, IndexMut, Range, RangeInclusive};

pub use crate::f16;

/// What a body sees. It hides the author's own items, so it has only the language's names.
pub mod prelude {
    pub use super::{__Operand, __extent, Field, Number, Real, f16, inner, outer, private, shared};
    pub use super::{AnyOperand as _, Integer as _, Lanes as _, Memory as _, PerItem as _};
}

foehn_kernel_macros::built_in_methods!();

macro_rules! implement {
    ($name:ident for $($ty:ty)+) => { $(impl $name for $ty {})+ };
}

implement!(Number for i32 u32 i64 u64 isize usize f32 f64);
implement!(Real for f32 f64);
implement!(Integer for i32 u32 i64 u64 isize usize);
implement!(Extent for usize Range<usize> RangeInclusive<usize>);

impl<T> Lanes for T {}

impl<T> Memory for [T] {
    type Element = T;
}

impl<T> Memory for Slice<T> {
    type Element = T;
}

impl<T: crate::Number> Memory for crate::Field<T> {
    type Element = T;
}

/// Reductions of a `#[private]` variable over the work-items that have it.
pub trait PerItem: Number {
    fn block_sum(self) -> Self {
        loop {}
    }
    fn block_min(self) -> Self {
        loop {}
    }
    fn block_max(self) -> Self {
        loop {}
    }
}

impl<T: Number> PerItem for T {}

/// Wraps a value where kernels convert more freely than Rust does. Memory has methods of its own,
/// which take precedence over those of [`AnyOperand`].
pub struct __Operand<'a, T: ?Sized>(pub &'a T);

pub trait AnyOperand<T>: Sized {
    /// As an argument, or the value of a field or a variable.
    fn __pass(self) -> T {
        loop {}
    }
    /// As what is indexed.
    fn __place(self) -> &'static mut T {
        loop {}
    }
    /// As the left side of `as`.
    fn __cast<U>(self) -> U {
        loop {}
    }
}

impl<T> AnyOperand<T> for __Operand<'_, T> {}

/// A reference to memory. All that this does is to tell the type of the elements.
pub trait Holds<T> {}

macro_rules! memories {
    (@operand [$($generics:tt)+] $operand:ty => $place:ty) => {
        impl<$($generics)+> __Operand<'_, $operand> {
            pub fn __pass<U: Holds<T>>(self) -> U { loop {} }
            pub fn __place(self) -> &'static mut $place { loop {} }
        }
    };
    ($([$($generics:tt)+] $memory:ty => $place:ty;)+) => {$(
        impl<$($generics)+> Holds<T> for &$memory {}
        impl<$($generics)+> Holds<T> for &mut $memory {}
        memories!(@operand [$($generics)+] $memory => $place);
        memories!(@operand [$($generics)+] &$memory => $place);
        memories!(@operand [$($generics)+] &mut $memory => $place);
    )+};
}

// A struct that holds memory has the host's types in its fields.
memories! {
    [T] [T] => [T];
    [T, const RANK: usize] Rows<T, RANK> => Rows<T, RANK>;
    [T] Slice<T> => [T];
    [T: crate::Number] crate::Field<T> => Field<T>;
}

impl<T, const N: usize> Holds<T> for &[T; N] {}
impl<T, const N: usize> Holds<T> for &mut [T; N] {}

pub trait Extent {}

pub fn __extent(extent: impl Extent) -> usize {
    loop {}
}

/// One extent, or a list of them.
pub trait Shape<T> {
    type Indices;
    type View: ?Sized + 'static;
}

/// Memory with `RANK` extents. The macros turn a list of indices into one index after another.
pub struct Rows<T, const RANK: usize>([T]);

/// Values at the nodes of mesh elements, indexed as `[[element, component, node]]`.
pub type Field<T, const COMPONENTS: usize = 0, const NODES: usize = 0, const NK: usize = 0> =
    Rows<T, 3>;

impl<T, const RANK: usize> Memory for Rows<T, RANK> {
    type Element = T;
}

macro_rules! shapes {
    ($($extent:ty => $indices:ty, $view:ty;)+) => {$(
        impl<T: 'static> Shape<T> for $extent {
            type Indices = $indices;
            type View = $view;
        }
    )+};
}

shapes! {
    usize => usize, [T];
    Range<usize> => usize, [T];
    RangeInclusive<usize> => usize, [T];
}

macro_rules! lists {
    ($($rank:literal => $indices:ty, $row:ty;)+) => {$(
        impl<T: 'static, E: Extent> Shape<T> for [E; $rank] {
            type Indices = $indices;
            type View = Rows<T, $rank>;
        }
        impl<T> Index<usize> for Rows<T, $rank> {
            type Output = $row;
            fn index(&self, _: usize) -> &$row { loop {} }
        }
        impl<T> IndexMut<usize> for Rows<T, $rank> {
            fn index_mut(&mut self, _: usize) -> &mut $row { loop {} }
        }
    )+};
}

lists! {
    2 => (usize, usize), [T];
    3 => (usize, usize, usize), Rows<T, 2>;
    4 => (usize, usize, usize, usize), Rows<T, 3>;
    5 => (usize, usize, usize, usize, usize), Rows<T, 4>;
}

/// The blocks of a launch, in any order or at once. Without an inner loop it is a plain map, whose
/// iterations fill the device by themselves. Takes `n`, `a..b` or a list of those.
pub fn outer<S: Shape<()>>(extents: S) -> std::iter::Empty<S::Indices> {
    loop {}
}

/// The work-items of a block, in any order or at once. Each inner loop sees all that the earlier ones
/// wrote. Takes a constant `n`, `a..b` or a list of those.
pub fn inner<S: Shape<()>>(extents: S) -> std::iter::Empty<S::Indices> {
    loop {}
}

/// An unwritten array for each block. Takes a constant `n` or a list of them.
pub fn shared<T, S: Shape<T>>(extents: S) -> &'static mut S::View {
    loop {}
}

/// An unwritten array for each work-item. Takes a constant `n` or a list of them.
pub fn private<T, S: Shape<T>>(extents: S) -> &'static mut S::View {
    loop {}
}
