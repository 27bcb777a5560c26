//! Launches that write to copies of their buffers, so that the caller's stay as they are.

use super::Answer;
use crate::buffer::Storage;
use crate::device::Device;
use crate::driver::{Handle, Region, read_bits};
use crate::error::Result;
use crate::field::FieldShape;
use foehn_kernel_dsl::{Constant, ScalarType};
use std::ops::Range;

/// Stands in for a whole allocation, so that views of it that overlap still do.
struct Understudy {
    /// The identity and size of the caller's allocation.
    original: (usize, usize),
    copy: Box<Handle>,
    /// The bytes that have been copied, in order and disjoint. The others may be another thread's.
    filled: Vec<Range<usize>>,
    element: ScalarType,
    field: Option<FieldShape>,
    /// Outlives the copy.
    device: Device,
}

impl Understudy {
    fn is_for(&self, storage: &Storage, element: ScalarType) -> bool {
        (self.original, self.element) == (original(storage), element)
            && self.device.is(storage.device())
    }

    fn overlaps(&self, bytes: &Range<usize>) -> bool {
        self.filled.iter().any(|known| known.start < bytes.end && bytes.start < known.end)
    }

    fn region(&self, bytes: &Range<usize>) -> Region<'_> {
        Region { memory: &*self.copy, offset: bytes.start, bytes: bytes.len() }
    }

    /// Copies the parts of `from` that it lacks.
    fn fill(&mut self, from: Region<'_>) -> Result<()> {
        let (Range { start: mut next, end }, mut gaps) = (from.range(), Vec::new());
        for known in self.filled.iter().chain([&(end..end)]) {
            gaps.extend(Some(next..known.start.min(end)).filter(|gap| !gap.is_empty()));
            next = next.max(known.end);
        }
        for gap in gaps {
            let part = from.part(gap.start - from.offset, gap.len());
            self.device.synchronize()?;
            self.device.queue().copy(part, self.region(&gap))?;
            self.device.synchronize()?;
            self.filled.insert(self.filled.partition_point(|known| known.start < gap.start), gap);
        }
        Ok(())
    }
}

/// Each value is copied at the first launch that may write it, and later launches go on with the copy.
#[derive(Default)]
pub(crate) struct Rehearsal {
    understudies: Vec<Understudy>,
    /// The number of binary digits in each length and integer of the first launch.
    pub(super) sizes: Vec<u32>,
}

impl Rehearsal {
    pub fn note_sizes(&mut self, sizes: impl Iterator<Item = u64>) {
        if self.sizes.is_empty() {
            self.sizes.extend(sizes.map(|size| u64::BITS - size.leading_zeros()));
        }
    }

    /// Copies an argument that is to be written, or that overlaps one that was.
    pub fn protect(
        &mut self,
        storage: &Storage,
        element: ScalarType,
        is_written: bool,
        field: Option<FieldShape>,
    ) -> Result<()> {
        let region = storage.region();
        match self.understudies.iter_mut().find(|known| known.is_for(storage, element)) {
            Some(known) if is_written || known.overlaps(&region.range()) => known.fill(region),
            None if is_written => {
                let (original, device) = (original(storage), storage.device().clone());
                let copy = device.driver().allocate(storage.allocation.bytes.max(1), true)?;
                let mut new =
                    Understudy { original, copy, filled: Vec::new(), element, field, device };
                new.fill(region)?;
                self.understudies.push(new);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// What to launch with in place of an argument that has been through [`Rehearsal::protect`].
    pub fn stand_in(&self, storage: &Storage, element: ScalarType) -> Option<Region<'_>> {
        let bytes = storage.region().range();
        let found = self.understudies.iter().find(|known| known.is_for(storage, element));
        found.filter(|known| known.overlaps(&bytes)).map(|known| known.region(&bytes))
    }

    /// The contents of the copies, in an order that does not depend on a field's lanes.
    pub(super) fn answers(&self, device: &Device) -> Result<Vec<Answer>> {
        device.synchronize()?;
        let answer = |understudy: &Understudy| {
            let (Understudy { filled, element, field, .. }, mut bits) = (understudy, Vec::new());
            for bytes in filled {
                bits.extend(read_bits(&**device.queue(), understudy.region(bytes), *element)?);
            }
            if let Some(shape) = field {
                let stored = std::mem::take(&mut bits);
                shape.for_each_position(device, 0..shape.elements, |position| {
                    bits.push(stored[position])
                });
            }
            // Floats may lose half their digits to another order of summation.
            let float = |&bits: &u64| Constant::from_bits(*element, bits).as_float();
            let halves = |&bits: &u64| [f64::from(bits as u32), f64::from((bits >> 32) as u32)];
            Ok(match element {
                ScalarType::F64 => {
                    Answer::new(bits.iter().map(float).collect(), f64::EPSILON.sqrt())
                }
                ScalarType::F32 => {
                    Answer::new(bits.iter().map(float).collect(), f32::EPSILON.sqrt().into())
                }
                _ => Answer::new(bits.iter().flat_map(halves).collect(), 0.0),
            })
        };
        self.understudies.iter().map(answer).collect()
    }
}

fn original(storage: &Storage) -> (usize, usize) {
    (storage.allocation.identity, storage.allocation.bytes)
}
