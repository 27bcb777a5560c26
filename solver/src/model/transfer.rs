//! Moves fields between host and device, a few blocks at a time.

use super::placement::Placement;
use crate::error::Result;
use foehn_backends::{Field, FieldShape, Number, Real};
use rayon::prelude::*;
use std::ops::Range;

/// About how many values cross at a time.
const VALUES_PER_TRANSFER: usize = 1 << 17;

/// Ranges of whole blocks that together cover a field.
pub fn transfers(shape: FieldShape) -> impl Iterator<Item = Range<usize>> {
    let FieldShape { elements, components, nodes, lanes } = shape;
    let step = (VALUES_PER_TRANSFER / (components * nodes)).max(1).next_multiple_of(lanes);
    (0..elements).step_by(step).map(move |first| first..elements.min(first + step))
}

/// `values_of` gives a slot's values as `[component][node]`.
pub fn fill_slots<V: Number>(
    field: &mut Field<V>,
    values_of: impl Fn(usize) -> Vec<V> + Sync,
) -> Result<()> {
    for slots in transfers(field.shape()) {
        let values: Vec<V> = slots.clone().into_par_iter().flat_map_iter(&values_of).collect();
        field.write(slots.start, &values)?;
    }
    Ok(())
}

/// Passes `take` each element that kernels work on, with its values; some come twice.
pub fn read_elements<T: Real>(
    field: &Field<T>,
    placement: &Placement,
    mut take: impl FnMut(usize, &[T]),
) -> Result<()> {
    let shape = FieldShape { elements: placement.slots(), ..field.shape() };
    for range in transfers(shape) {
        let values = field.read(range.clone())?;
        for (slot, values) in range.zip(values.chunks(shape.components * shape.nodes)) {
            take(placement.element_at(slot), values);
        }
    }
    Ok(())
}
