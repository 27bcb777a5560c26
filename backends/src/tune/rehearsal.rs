//! Launches that write to copies of their buffers, so that the caller's stay as they are.

use super::Answer;
use crate::buffer::Storage;
use crate::device::Device;
use crate::driver::read_bits;
use crate::error::Result;
use crate::field::FieldShape;
use foehn_kernel_dsl::{Constant, ScalarType};

struct Understudy {
    /// The address of the caller's storage.
    original: usize,
    copy: Storage,
    element: ScalarType,
    field: Option<FieldShape>,
}

/// Each buffer is copied at its first launch, and later launches go on with the copy.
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

    /// Makes a copy of a buffer that is to be written, unless there is one.
    pub fn protect(
        &mut self,
        storage: &Storage,
        element: ScalarType,
        field: Option<FieldShape>,
    ) -> Result<()> {
        if self.stand_in(storage).is_none() {
            let (device, bytes) = (&storage.device, storage.len.max(1) * element.bytes());
            let memory = device.driver().allocate(bytes, true)?;
            device.synchronize()?;
            device.queue().copy(&*storage.memory, &*memory, bytes)?;
            device.synchronize()?;
            let copy = Storage { memory, len: storage.len, device: device.clone() };
            self.understudies.push(Understudy { original: address(storage), copy, element, field });
        }
        Ok(())
    }

    pub fn stand_in(&self, storage: &Storage) -> Option<&Storage> {
        let found = self.understudies.iter().find(|known| known.original == address(storage));
        found.map(|understudy| &understudy.copy)
    }

    /// The contents of the copies, in an order that does not depend on a field's lanes.
    pub(super) fn answers(&self, device: &Device) -> Result<Vec<Answer>> {
        device.synchronize()?;
        let answer = |Understudy { copy, element, field, .. }: &Understudy| {
            let mut bits = read_bits(&**device.queue(), &*copy.memory, *element, 0, copy.len)?;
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

fn address(storage: &Storage) -> usize {
    std::ptr::from_ref(&*storage.memory).addr()
}
