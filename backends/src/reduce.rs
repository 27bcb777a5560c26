//! Reductions of whole buffers. The order of operations depends only on the length, so a result
//! has the same bits on every device and at any thread count.

use crate::buffer::Slice;
use crate::device::Device;
use crate::error::{Error, Result};
use crate::number::Number;
use crate::variant::Math;
use crate::{device, kernel};
use foehn_kernel_dsl::{Constant, ScalarType};

/// Each block folds this many rows of this many values. Changing either changes results.
const ROWS: usize = 64;
const ITEMS: usize = 256;

#[derive(Clone, Copy, PartialEq)]
enum Fold {
    Sum,
    Dot,
    Min,
    Max,
}

#[device]
fn combine<T: Number>(smallest: bool, largest: bool, a: T, b: T) -> T {
    if smallest {
        a.min(b)
    } else if largest {
        a.max(b)
    } else {
        a + b
    }
}

#[kernel]
fn fold<
    T: Number,
    const PRODUCTS: bool,
    const MIN: bool,
    const MAX: bool,
    const NEUTRAL: T,
    const ROWS: usize,
    const ITEMS: usize,
>(
    x: &[T],
    y: &[T],
    partial: &mut [T],
) {
    for block in outer(partial.len()) {
        #[private]
        let mut own = NEUTRAL;
        for row in 0..ROWS {
            for item in inner(ITEMS) {
                let i = (block * ROWS + row) * ITEMS + item;
                if i < x.len() {
                    own = combine(MIN, MAX, own, if PRODUCTS { x[i] * y[i] } else { x[i] });
                }
            }
        }
        partial[block] = if MIN {
            own.block_min()
        } else if MAX {
            own.block_max()
        } else {
            own.block_sum()
        };
    }
}

impl Device {
    /// The sum of the values. Like the other reductions, it runs on the device's own stream and
    /// waits for the result. Integers wrap.
    pub fn sum<T: Number>(&self, values: &Slice<T>) -> Result<T> {
        self.fold(Fold::Sum, values, values)
    }

    /// The sum of the products of two buffers of the same length.
    pub fn dot<T: Number>(&self, x: &Slice<T>, y: &Slice<T>) -> Result<T> {
        if x.len() != y.len() {
            return Err(Error::argument(
                "a dot product",
                format!("the lengths are {} and {}", x.len(), y.len()),
            ));
        }
        self.fold(Fold::Dot, x, y)
    }

    /// The least value that is not a NaN. If there is none: infinity, or the greatest integer.
    pub fn min<T: Number>(&self, values: &Slice<T>) -> Result<T> {
        self.fold(Fold::Min, values, values)
    }

    /// The greatest value that is not a NaN. If there is none: minus infinity, or the least integer.
    pub fn max<T: Number>(&self, values: &Slice<T>) -> Result<T> {
        self.fold(Fold::Max, values, values)
    }

    fn fold<T: Number>(&self, kind: Fold, x: &Slice<T>, y: &Slice<T>) -> Result<T> {
        let variant = fold::<T>::with(
            kind == Fold::Dot,
            kind == Fold::Min,
            kind == Fold::Max,
            neutral(kind),
            ROWS,
            ITEMS,
        );
        let mut partial = self.unwritten(x.len().div_ceil(ROWS * ITEMS).max(1))?;
        self.compile(&variant.math(Math::Strict))?.launch(x, y, &mut partial)?;
        match partial.len() {
            1 => Ok(partial.to_vec()?[0]),
            _ => self.fold(if kind == Fold::Dot { Fold::Sum } else { kind }, &partial, &partial),
        }
    }
}

fn neutral<T: Number>(kind: Fold) -> T {
    let wide = match kind {
        Fold::Sum | Fold::Dot => 0.0,
        Fold::Min => f64::INFINITY,
        Fold::Max => f64::NEG_INFINITY,
    };
    let bits = Constant::from(wide).cast(T::TYPE).bits();
    match T::TYPE.unsigned() {
        ScalarType::U64 => bytemuck::cast(bits),
        _ => bytemuck::cast(bits as u32),
    }
}
