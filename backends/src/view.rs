//! Borrowed parts of buffers.

use crate::buffer::{Buffer, Slice, Storage};
use crate::element::{self, Element};
use crate::error::{Error, Result};
use std::marker::PhantomData;
use std::ops::{Bound, Deref, DerefMut, RangeBounds};
use std::sync::Arc;

/// Values to read, borrowed from a buffer or from the host. Pass `&view` wherever a [`Slice`] is
/// wanted.
pub struct View<'a, T> {
    /// Never lent as a `Buffer`, which could be swapped out of the borrow.
    values: Buffer<T>,
    borrow: PhantomData<&'a [T]>,
}

/// Like a [`View`], with values that can be written. Pass `&mut view`.
pub struct ViewMut<'a, T> {
    /// As in [`View`].
    values: Buffer<T>,
    borrow: PhantomData<&'a mut [T]>,
}

impl<T> View<'_, T> {
    /// The caller ties the lifetime to a borrow of these values.
    pub(crate) fn new(values: Buffer<T>) -> Self {
        View { values, borrow: PhantomData }
    }
}

impl<T> ViewMut<'_, T> {
    /// The caller ties the lifetime to an exclusive borrow of these values.
    pub(crate) fn new(values: Buffer<T>) -> Self {
        ViewMut { values, borrow: PhantomData }
    }
}

impl<T: Element, Tail: ?Sized> Buffer<T, Tail> {
    /// The values at the positions in `range`, without a copy.
    pub fn view(&self, range: impl RangeBounds<usize>) -> Result<View<'_, T>> {
        self.alias(range).map(View::new)
    }

    /// Like [`Buffer::view`], for writing.
    pub fn view_mut(&mut self, range: impl RangeBounds<usize>) -> Result<ViewMut<'_, T>> {
        self.alias(range).map(ViewMut::new)
    }

    /// The values before position `mid` and the rest, which one launch or copy can use together.
    pub fn split_at_mut(&mut self, mid: usize) -> Result<(ViewMut<'_, T>, ViewMut<'_, T>)> {
        Ok((ViewMut::new(self.alias(..mid)?), ViewMut::new(self.alias(mid..)?)))
    }

    fn alias(&self, range: impl RangeBounds<usize>) -> Result<Buffer<T>> {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => self.len(),
        };
        if start > end || end > self.len() {
            let problem = format!("the positions {start}..{end} are not among its {}", self.len());
            return Err(Error::argument("viewing a buffer", problem));
        }
        // An empty view at the very end would give a driver an address outside the allocation.
        let skipped = if start == end { 0 } else { start };
        Ok(Buffer::new(Storage {
            allocation: Arc::clone(&self.storage.allocation),
            offset: self.storage.offset + skipped * element::size::<T>(),
            bytes: (end - start) * element::size::<T>(),
        }))
    }
}

impl<T> Deref for View<'_, T> {
    type Target = Slice<T>;

    fn deref(&self) -> &Slice<T> {
        &self.values
    }
}

impl<T> Deref for ViewMut<'_, T> {
    type Target = Slice<T>;

    fn deref(&self) -> &Slice<T> {
        &self.values
    }
}

impl<T> DerefMut for ViewMut<'_, T> {
    fn deref_mut(&mut self) -> &mut Slice<T> {
        &mut self.values
    }
}

impl<T: Element> std::fmt::Debug for View<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("View").field(&self.values).finish()
    }
}

impl<T: Element> std::fmt::Debug for ViewMut<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("ViewMut").field(&self.values).finish()
    }
}
