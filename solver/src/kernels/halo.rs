//! Copies between a field and the messages that carry its nodes to other ranks.
//!
//! `places` lists elements and nodes. A message is `[place][component]`, whatever the device.

use foehn_backends::{device, kernel};

#[device]
const ITEMS: usize = 128;

#[kernel]
pub fn pack<T: Real, const COMPONENTS: usize, const NODES: usize, const LANES: usize>(
    places: &[[u32; 2]],
    field: &Field<T, COMPONENTS, NODES, LANES>,
    message: &mut [[T; COMPONENTS]],
) {
    for block in outer(places.len().div_ceil(ITEMS)) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < places.len() {
                for k in 0..COMPONENTS {
                    message[i][k] = field[[places[i][0] as usize, k, places[i][1] as usize]];
                }
            }
        }
    }
}

#[kernel]
pub fn unpack<T: Real, const COMPONENTS: usize, const NODES: usize, const LANES: usize>(
    places: &[[u32; 2]],
    message: &[[T; COMPONENTS]],
    field: &mut Field<T, COMPONENTS, NODES, LANES>,
) {
    for block in outer(places.len().div_ceil(ITEMS)) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < places.len() {
                for k in 0..COMPONENTS {
                    field[[places[i][0] as usize, k, places[i][1] as usize]] = message[i][k];
                }
            }
        }
    }
}
