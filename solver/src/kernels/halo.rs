//! Copies between a field and the messages that carry its nodes to other ranks.
//!
//! `places` lists the elements, then the nodes, then the rows of the message, in the order of the field's
//! memory. A message is `[row][component]`, whatever the device.

use foehn_backends::{device, kernel};

#[device]
const ITEMS: usize = 128;

#[device]
fn place(places: &[u32], i: usize) -> (usize, usize, usize) {
    let count = places.len() / 3;
    (places[i] as usize, places[count + i] as usize, places[2 * count + i] as usize)
}

/// A face's nodes are too far apart for a CPU to foresee.
#[device]
fn prefetch_ahead<T: Real>(places: &[u32], field: &Field<T>, components: usize, i: usize) {
    const LEAD: usize = 96;
    if i + LEAD < places.len() / 3 {
        let (element, node, _) = place(places, i + LEAD);
        #[unroll]
        for k in 0..components {
            field.prefetch([element, k, node]);
        }
    }
}

#[kernel]
pub fn pack<T: Real, const COMPONENTS: usize, const NODES: usize, const LANES: usize>(
    places: &[u32],
    field: &Field<T, COMPONENTS, NODES, LANES>,
    message: &mut [[T; COMPONENTS]],
) {
    for block in outer(places.len().div_ceil(3 * ITEMS)) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < places.len() / 3 {
                prefetch_ahead(places, field, COMPONENTS, i);
                let (element, node, row) = place(places, i);
                for k in 0..COMPONENTS {
                    message[row][k] = field[[element, k, node]];
                }
            }
        }
    }
}

#[kernel]
pub fn unpack<T: Real, const COMPONENTS: usize, const NODES: usize, const LANES: usize>(
    places: &[u32],
    message: &[[T; COMPONENTS]],
    field: &mut Field<T, COMPONENTS, NODES, LANES>,
) {
    for block in outer(places.len().div_ceil(3 * ITEMS)) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < places.len() / 3 {
                prefetch_ahead(places, field, COMPONENTS, i);
                let (element, node, row) = place(places, i);
                for k in 0..COMPONENTS {
                    field[[element, k, node]] = message[row][k];
                }
            }
        }
    }
}
