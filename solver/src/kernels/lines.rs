//! A whole stage in one pass over memory. Each work-item takes one line of nodes at a time, and
//! keeps its fluxes in registers.

use super::assembly::assembled;
use super::faces::{FacePoint, LINK_PARTS, add_face, own_node, prefetch_neighbours};
use super::physics::{
    Air, Derived, MOST_TRANSPORTED, add_divergence, air_from, background, derived, diffusion_at,
    transported,
};
use super::scheme::{
    At, Line, Scheme, Span, defers_update, differentiate, metric, node_of, store_variables,
    variables,
};
use super::update::{Stage, advanced, stage_change};
use foehn_backends::{device, kernel};

/// The block's scratch is `[node][component][lane]`: the sums, then these two.
#[device]
fn kept_air<T: Real>(
    s: Scheme,
    state: &Field<T>,
    site: &Field<T>,
    scratch: &[[[T]]],
    at: At,
) -> Air<T> {
    let kept = scratch[at.node];
    let lane = at.element % s.lanes;
    let derived = Derived {
        inverse_density: kept[[s.variables, lane]],
        scaled_pressure: kept[[s.variables + 1, lane]],
    };
    air_from(s, variables(s, state, at), background(s, site, at), derived)
}

#[device]
fn kept_sums<T: Real>(s: Scheme, scratch: &[[[T]]], at: At) -> [T; 5] {
    let mut sums = [0.0; 5];
    for v in 0..s.variables {
        sums[v] = scratch[[at.node, v, at.element % s.lanes]];
    }
    sums
}

#[device]
fn keep_sums<T: Real>(s: Scheme, scratch: &mut [[[T]]], at: At, sums: [T; 5]) {
    for v in 0..s.variables {
        scratch[[at.node, v, at.element % s.lanes]] = sums[v];
    }
}

#[device]
fn add_volume_terms<T: Real, const SIZE: usize>(
    s: Scheme,
    derivative: [[T; SIZE]; SIZE],
    line: Line,
    state: &Field<T>,
    site: &Field<T>,
    diffusion: &Field<T>,
    scratch: &mut [[[T]]],
) {
    let mut values = [[0.0; SIZE]; MOST_TRANSPORTED];
    for m in 0..SIZE {
        let at = node_of(s, line, m);
        let air = kept_air(s, state, site, scratch, at);
        let here = transported(
            s,
            air,
            line.direction,
            metric(s, site, at, line.direction),
            diffusion_at(s, diffusion, at, line.direction),
        );
        for k in 0..s.transported {
            values[k][m] = here[k];
        }
    }
    for k in 0..s.transported {
        values[k] = differentiate(s, derivative, values[k]);
    }
    for m in 0..SIZE {
        let (at, mut slopes) = (node_of(s, line, m), [0.0; MOST_TRANSPORTED]);
        for k in 0..s.transported {
            slopes[k] = values[k][m];
        }
        let earlier = if line.direction == 0 { [0.0; 5] } else { kept_sums(s, scratch, at) };
        let air = kept_air(s, state, site, scratch, at);
        keep_sums(
            s,
            scratch,
            at,
            add_divergence(
                s,
                earlier,
                air,
                line.direction,
                metric(s, site, at, line.direction),
                slopes,
            ),
        );
    }
}

#[device]
fn add_face_terms<T: Real>(
    s: Scheme,
    line: Line,
    state: &Field<T>,
    site: &Field<T>,
    diffusion: &Field<T>,
    links: &Field<i32>,
    scratch: &mut [[[T]]],
) {
    if s.continuous && !s.diffusive {
        return;
    }
    #[unroll]
    for side in 0..2 {
        let point =
            FacePoint { element: line.element, direction: line.direction, side, line: line.number };
        let at = own_node(s, point);
        let air = kept_air(s, state, site, scratch, at);
        keep_sums(
            s,
            scratch,
            at,
            add_face(s, kept_sums(s, scratch, at), air, state, site, diffusion, links, point),
        );
    }
}

#[device]
fn prefetch_beyond<T: Real>(
    s: Scheme,
    line: Line,
    state: &Field<T>,
    diffusion: &Field<T>,
    links: &Field<i32>,
) {
    if !s.continuous {
        prefetch_neighbours(s, state, false, links, line.element, line.direction, line.number);
        if s.diffusive {
            prefetch_neighbours(
                s,
                diffusion,
                true,
                links,
                line.element,
                line.direction,
                line.number,
            );
        }
    }
}

/// A worker first does all that lies within its horizontal slices, while each is in the first-level
/// cache, and then finishes vertical lines. Strict arithmetic puts the faces off until all the volume
/// terms are in, as the other schedules must.
///
/// Neighbours read `input`, so its successor goes to `output`; `own` is changed in place.
///
/// | | `input` | `own` | `output` |
/// |---|---|---|---|
/// | DG | the state | the change | the next state |
/// | CG, IMEX | the state | the change, for [`update`](super::update::update) to add | |
/// | lagged CG | the change of `pending`, added first | the state | the new change |
#[kernel]
pub fn lines<T: Real, const S: Scheme, const DERIVATIVE: [[T; S.size]; S.size]>(
    span: Span,
    stage: Stage<T>,
    pending: (bool, Stage<T>),
    input: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    diffusion: &Field<T, { S.variables - 1 }, { S.dimension * S.nodes }, { S.lanes }>,
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    starts: &[u32; S.nodes + 1],
    copies: &Field<u32, 1, { S.copy_slots }, { S.lanes }>,
    walls: &Field<u32, 1, { S.nodes }, { S.lanes }>,
    projectors: &[[[T; S.dimension]; S.dimension]],
    own: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    output: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    saved: &mut Field<T, { S.variables }, { 2 * S.nodes }, { S.lanes }>,
    alarm: &mut [u32; 2],
) {
    let state = if S.lagged { &own } else { input };
    let earlier = if S.lagged { input } else { &own };
    let change = if S.lagged { output } else { own };
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        let mut scratch = shared([S.nodes, S.variables + 2, S.lanes]);
        let vertical = S.dimension - 1;
        for (worker, lane) in inner([S.workers, S.lanes]) {
            let element = block * S.lanes + lane;
            for slice in (worker..S.size).step_by(S.workers) {
                for place in 0..S.plane {
                    let at = At { element, node: slice * S.plane + place };
                    let mut q = variables(S, state, at);
                    if S.lagged {
                        // Outside the branch, so that a CPU's prefetches are spread over it too.
                        let total = assembled(S, input, starts, copies, walls, projectors, at);
                        if pending.0 {
                            q = advanced(S, pending.1, q, total, saved, at);
                            store_variables(S, own, at, q);
                        }
                    }
                    let derived = derived(S, q, background(S, site, at));
                    scratch[[at.node, S.variables, lane]] = derived.inverse_density;
                    scratch[[at.node, S.variables + 1, lane]] = derived.scaled_pressure;
                }
                #[unroll]
                for direction in 0..vertical {
                    for row in 0..S.rows {
                        let line = Line { element, direction, number: slice * S.rows + row };
                        if direction == 0 {
                            prefetch_beyond(
                                S,
                                Line { element, direction: vertical, number: line.number },
                                state,
                                diffusion,
                                links,
                            );
                        }
                        add_volume_terms(S, DERIVATIVE, line, state, site, diffusion, scratch);
                        if !S.ordered {
                            add_face_terms(S, line, state, site, diffusion, links, scratch);
                        }
                    }
                }
            }
        }
        #[unroll]
        for pass in 0..if S.ordered { S.dimension + 1 } else { 1 } {
            for (worker, row, lane) in inner([S.workers, S.rows, S.lanes]) {
                for slice in (worker..S.size).step_by(S.workers) {
                    let (element, number) = (block * S.lanes + lane, slice * S.rows + row);
                    let ahead = (block + 1).min(links.blocks().max(1) - 1) * S.lanes + lane;
                    let line = Line {
                        element,
                        direction: if pass == 0 { vertical } else { pass - 1 },
                        number,
                    };
                    if pass == 0 {
                        prefetch_beyond(
                            S,
                            Line { element: ahead, direction: 0, number },
                            state,
                            diffusion,
                            links,
                        );
                        add_volume_terms(S, DERIVATIVE, line, state, site, diffusion, scratch);
                        if vertical == 2 {
                            prefetch_beyond(
                                S,
                                Line { element: ahead, direction: 1, number },
                                state,
                                diffusion,
                                links,
                            );
                        }
                    }
                    if pass > 0 || !S.ordered {
                        add_face_terms(S, line, state, site, diffusion, links, scratch);
                    }
                    if pass == S.dimension || !S.ordered {
                        for m in 0..S.size {
                            let at = node_of(S, line, m);
                            let air = kept_air(S, state, site, scratch, at);
                            let sums = kept_sums(S, scratch, at);
                            let new =
                                stage_change(S, stage, air, sums, site, at, earlier, change, alarm);
                            if !defers_update(S) {
                                let q = advanced(S, stage, air.q, new, saved, at);
                                store_variables(S, output, at, q);
                            }
                        }
                    }
                }
            }
        }
    }
}
