//! Copies between a field and the messages that carry its nodes to other ranks.
//!
//! `places` lists an element, a node and a row of the message for each, in the order of the field's
//! memory. A message is `[row][component]`, whatever the device.

use foehn_backends::{device, kernel};

#[device]
const ITEMS: usize = 128;

#[device]
fn place(entry: &[u32]) -> (usize, usize, usize) {
    (entry[0] as usize, entry[1] as usize, entry[2] as usize)
}

#[kernel]
pub fn pack<T: Real, const COMPONENTS: usize, const NODES: usize, const LANES: usize>(
    places: &[[u32; 3]],
    field: &Field<T, COMPONENTS, NODES, LANES>,
    message: &mut [[T; COMPONENTS]],
) {
    for block in outer(places.len().div_ceil(ITEMS)) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < places.len() {
                let (element, node, row) = place(places[i]);
                for k in 0..COMPONENTS {
                    message[row][k] = field[[element, k, node]];
                }
            }
        }
    }
}

#[kernel]
pub fn unpack<T: Real, const COMPONENTS: usize, const NODES: usize, const LANES: usize>(
    places: &[[u32; 3]],
    message: &[[T; COMPONENTS]],
    field: &mut Field<T, COMPONENTS, NODES, LANES>,
) {
    for block in outer(places.len().div_ceil(ITEMS)) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < places.len() {
                let (element, node, row) = place(places[i]);
                for k in 0..COMPONENTS {
                    field[[element, k, node]] = message[row][k];
                }
            }
        }
    }
}
