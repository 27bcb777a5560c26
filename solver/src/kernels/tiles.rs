//! Volume kernels for GPUs, after Abdi, Wilcox, Warburton and Giraldo (2017). A work-item has one
//! node of a slice, and reads its neighbours' fluxes from a tile in shared memory. Worker w of the
//! Ns has the slices w, w + Ns, and so on; its n-th is its turn n.

use super::physics::{MOST_TRANSPORTED, add_divergence, air_at, diffusion_at, transported};
use super::scheme::{At, Scheme, apply_row, metric, node_on, store_variables, variables};
use foehn_backends::{device, kernel};

#[device]
fn transported_at<T: Real>(
    s: Scheme,
    state: &Field<T>,
    site: &Field<T>,
    diffusion: &Field<T>,
    at: At,
    direction: usize,
) -> [T; MOST_TRANSPORTED] {
    transported(
        s,
        air_at(s, state, site, at),
        direction,
        metric(s, site, at, direction),
        diffusion_at(s, diffusion, at, direction),
    )
}

/// The derivatives at `place` of a `[quantity][place][lane]` tile, along the line of this `stride`.
#[device]
fn slopes_in<T: Real>(
    s: Scheme,
    derivative: &[[T]],
    tile: &[[[T]]],
    place: usize,
    stride: usize,
    lane: usize,
) -> [T; MOST_TRANSPORTED] {
    let position = place / stride % s.size;
    let start = place / (stride * s.size) * (stride * s.size) + place % stride;
    let mut slopes = [0.0; MOST_TRANSPORTED];
    for k in 0..s.transported {
        let (mut row, mut values) = ([0.0; s.size], [0.0; s.size]);
        for m in 0..s.size {
            row[m] = derivative[position][m];
            values[m] = tile[[k, start + m * stride, lane]];
        }
        slopes[k] = apply_row(row, values);
    }
    slopes
}

#[device]
fn held<T: Real>(s: Scheme, own: &[T]) -> [T; 5] {
    let mut sums = [0.0; 5];
    for v in 0..s.variables {
        sums[v] = own[v];
    }
    sums
}

#[device]
fn hold<T: Real>(s: Scheme, own: &mut [T], sums: [T; 5]) {
    for v in 0..s.variables {
        own[v] = sums[v];
    }
}

/// The whole element is in the tile, so each value is read from memory once.
#[kernel]
pub fn cube<T: Real, const S: Scheme>(
    derivative: &[[T; S.size]; S.size],
    state: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    diffusion: &Field<T, { S.variables - 1 }, { S.dimension * S.nodes }, { S.lanes }>,
    sums: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        let turns = S.size.div_ceil(S.workers);
        let mut tile = shared([S.transported, S.nodes, S.lanes]);
        let mut own = private([turns, S.variables]);
        #[unroll]
        for direction in 0..S.dimension {
            for (worker, place, lane) in inner([S.workers, S.plane, S.lanes]) {
                for slice in (worker..S.size).step_by(S.workers) {
                    let at = At { element: block * S.lanes + lane, node: slice * S.plane + place };
                    let values = transported_at(S, state, site, diffusion, at, direction);
                    for k in 0..S.transported {
                        tile[[k, at.node, lane]] = values[k];
                    }
                }
            }
            for (worker, place, lane) in inner([S.workers, S.plane, S.lanes]) {
                for turn in 0..turns {
                    let slice = turn * S.workers + worker;
                    if slice >= S.size {
                        continue;
                    }
                    let at = At { element: block * S.lanes + lane, node: slice * S.plane + place };
                    let slopes =
                        slopes_in(S, derivative, tile, at.node, S.size.pow(direction as u32), lane);
                    let earlier = if direction == 0 { [0.0; 5] } else { held(S, own[turn]) };
                    let total = add_divergence(
                        S,
                        earlier,
                        air_at(S, state, site, at),
                        direction,
                        metric(S, site, at, direction),
                        slopes,
                    );
                    if direction == S.dimension - 1 {
                        store_variables(S, sums, at, total);
                    } else {
                        hold(S, own[turn], total);
                    }
                }
            }
        }
    }
}

/// One turn of a block: its slices, and the direction that they are normal to.
#[device]
struct Turn {
    block: usize,
    number: usize,
    normal: usize,
}

/// A work-item's node in `turn`, and whether there is one: Ns need not divide N + 1.
#[device]
fn node_in(s: Scheme, turn: Turn, worker: usize, place: usize, lane: usize) -> (At, bool) {
    let slice = turn.number * s.workers + worker;
    (
        At { element: turn.block * s.lanes + lane, node: node_on(s, turn.normal, slice, place) },
        slice < s.size,
    )
}

/// Adds to each work-item's `own` sums the terms of a `direction` that lies within the slices.
#[device]
fn add_within_slices<T: Real>(
    s: Scheme,
    turn: Turn,
    direction: usize,
    derivative: &[[T]],
    state: &Field<T>,
    site: &Field<T>,
    diffusion: &Field<T>,
    tile: &mut [[[T]]],
    own: &mut [T],
) {
    for (worker, place, lane) in inner([s.workers, s.plane, s.lanes]) {
        let (at, exists) = node_in(s, turn, worker, place, lane);
        if exists {
            let values = transported_at(s, state, site, diffusion, at, direction);
            for k in 0..s.transported {
                tile[[k, worker * s.plane + place, lane]] = values[k];
            }
        }
    }
    for (worker, place, lane) in inner([s.workers, s.plane, s.lanes]) {
        let (at, exists) = node_in(s, turn, worker, place, lane);
        if exists {
            let axis = if direction > turn.normal { direction - 1 } else { direction };
            let slopes = slopes_in(
                s,
                derivative,
                tile,
                worker * s.plane + place,
                s.size.pow(axis as u32),
                lane,
            );
            let earlier = if direction == 0 { [0.0; 5] } else { held(s, own) };
            hold(
                s,
                own,
                add_divergence(
                    s,
                    earlier,
                    air_at(s, state, site, at),
                    direction,
                    metric(s, site, at, direction),
                    slopes,
                ),
            );
        }
    }
}

/// Only the current horizontal slices are in the tile. The vertical derivatives are in registers.
#[kernel]
pub fn sliced<T: Real, const S: Scheme>(
    derivative: &[[T; S.size]; S.size],
    state: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    diffusion: &Field<T, { S.variables - 1 }, { S.dimension * S.nodes }, { S.lanes }>,
    sums: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        let (turns, vertical) = (S.size.div_ceil(S.workers), S.dimension - 1);
        let mut tile = shared([S.transported, S.workers * S.plane, S.lanes]);
        let mut own = private(S.variables);
        let mut upward = private([turns, S.transported]);
        for (worker, place, lane) in inner([S.workers, S.plane, S.lanes]) {
            for m in 0..S.size {
                let at = At { element: block * S.lanes + lane, node: m * S.plane + place };
                let values = transported_at(S, state, site, diffusion, at, vertical);
                for turn in 0..turns {
                    let weight = derivative[(turn * S.workers + worker).min(S.size - 1)][m];
                    for k in 0..S.transported {
                        upward[[turn, k]] = if m == 0 {
                            weight * values[k]
                        } else {
                            weight.mul_add(values[k], upward[[turn, k]])
                        };
                    }
                }
            }
        }
        for number in 0..turns {
            let turn = Turn { block, number, normal: vertical };
            #[unroll]
            for direction in 0..vertical {
                add_within_slices(
                    S, turn, direction, derivative, state, site, diffusion, tile, own,
                );
            }
            for (worker, place, lane) in inner([S.workers, S.plane, S.lanes]) {
                let (at, exists) = node_in(S, turn, worker, place, lane);
                if exists {
                    let mut slopes = [0.0; MOST_TRANSPORTED];
                    for k in 0..S.transported {
                        slopes[k] = upward[[number, k]];
                    }
                    let (air, metric) = (air_at(S, state, site, at), metric(S, site, at, vertical));
                    store_variables(
                        S,
                        sums,
                        at,
                        add_divergence(S, held(S, own), air, vertical, metric, slopes),
                    );
                }
            }
        }
    }
}

/// Launched twice: on horizontal slices, then on `VERTICAL` ones, adding to the first's `sums`. It
/// needs few registers and little shared memory at any order.
#[kernel]
pub fn two_pass<T: Real, const S: Scheme, const VERTICAL: bool>(
    derivative: &[[T; S.size]; S.size],
    state: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    diffusion: &Field<T, { S.variables - 1 }, { S.dimension * S.nodes }, { S.lanes }>,
    sums: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        let last = S.dimension - 1;
        let (normal, first, end) =
            if VERTICAL { (last - 1, last, last + 1) } else { (last, 0, last) };
        let mut tile = shared([S.transported, S.workers * S.plane, S.lanes]);
        let mut own = private(S.variables);
        for number in 0..S.size.div_ceil(S.workers) {
            let turn = Turn { block, number, normal };
            for (worker, place, lane) in inner([S.workers, S.plane, S.lanes]) {
                let (at, exists) = node_in(S, turn, worker, place, lane);
                if VERTICAL && exists {
                    hold(S, own, variables(S, sums, at));
                }
            }
            #[unroll]
            for direction in first..end {
                add_within_slices(
                    S, turn, direction, derivative, state, site, diffusion, tile, own,
                );
            }
            for (worker, place, lane) in inner([S.workers, S.plane, S.lanes]) {
                let (at, exists) = node_in(S, turn, worker, place, lane);
                if exists {
                    store_variables(S, sums, at, held(S, own));
                }
            }
        }
    }
}
