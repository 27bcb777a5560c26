//! Running sums of whole buffers. The order of operations depends only on the length.

use crate::buffer::Slice;
use crate::device::Device;
use crate::error::{Error, Result};
use crate::number::Number;
use crate::variant::Math;
use crate::{device, kernel};

/// Each block scans this many rows of this many values. Changing either changes results.
#[device]
const ROWS: usize = 16;
#[device]
const ITEMS: usize = 256;

#[kernel]
fn scan_parts<T: Number, const EXCLUSIVE: bool>(x: &[T], sums: &mut [T], totals: &mut [T]) {
    for block in outer(totals.len()) {
        let (mut tile, mut before) = (shared(ITEMS), 0 as T);
        for row in 0..ROWS {
            let start = (block * ROWS + row) * ITEMS;
            for item in inner(ITEMS) {
                tile[item] = if start + item < x.len() { x[start + item] } else { 0 as T };
            }
            let total = if EXCLUSIVE { tile.block_exclusive_scan() } else { tile.block_scan() };
            for item in inner(ITEMS) {
                if start + item < sums.len() {
                    sums[start + item] = before + tile[item];
                }
            }
            before += total;
        }
        totals[block] = before;
    }
}

#[kernel]
fn join_parts<T: Number>(starts: &[T], sums: &mut [T]) {
    for block in outer(1..starts.len()) {
        for (row, item) in inner([ROWS, ITEMS]) {
            let i = (block * ROWS + row) * ITEMS + item;
            if i < sums.len() {
                sums[i] += starts[block];
            }
        }
    }
}

impl Device {
    /// Queues the running sums of `values`: each value together with all before it. Integers wrap.
    pub fn scan<T: Number>(&self, values: &Slice<T>, sums: &mut Slice<T>) -> Result<()> {
        self.running_sums(false, values, sums)
    }

    /// Like [`Device::scan`], but each sum leaves out its own value, so the first is zero.
    pub fn exclusive_scan<T: Number>(&self, values: &Slice<T>, sums: &mut Slice<T>) -> Result<()> {
        self.running_sums(true, values, sums)
    }

    fn running_sums<T: Number>(
        &self,
        exclusive: bool,
        values: &Slice<T>,
        sums: &mut Slice<T>,
    ) -> Result<()> {
        if values.len() != sums.len() {
            let problem = format!("the lengths are {} and {}", values.len(), sums.len());
            return Err(Error::argument("a scan", problem));
        }
        let parts = values.len().div_ceil(ROWS * ITEMS);
        let mut totals = self.unwritten(parts)?;
        self.compile(&scan_parts::<T>::with(exclusive).math(Math::Strict))?.launch(
            values,
            sums,
            &mut totals,
        )?;
        if parts > 1 {
            let mut starts = self.unwritten(parts)?;
            self.exclusive_scan(&totals, &mut starts)?;
            self.compile(&join_parts::<T>::with().math(Math::Strict))?.launch(&starts, sums)?;
        }
        Ok(())
    }
}
