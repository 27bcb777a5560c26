//! A whole stage in one pass over memory. Each work-item takes one line of nodes at a time, and
//! keeps its fluxes in registers.

use super::faces::{FacePoint, LINK_PARTS, add_face, own_node};
use super::physics::{
    Air, Derived, MOST_TRANSPORTED, add_divergence, air_from, background, derived, diffusion_at,
    transported,
};
use super::scheme::{At, Scheme, apply_row, metric, node_on, store_variables, variables};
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

/// In DG the new state goes to `next`, since neighbours still read the old. In CG only `change` is
/// written, and [`update`](super::update::update) must follow.
#[kernel]
pub fn lines<T: Real, const S: Scheme, const DERIVATIVE: [[T; S.size]; S.size]>(
    stage: Stage<T>,
    state: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    diffusion: &Field<T, { S.variables - 1 }, { S.dimension * S.nodes }, { S.lanes }>,
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    next: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    change: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    saved: &mut Field<T, { S.variables }, { 2 * S.nodes }, { S.lanes }>,
    alarm: &mut [u32; 2],
) {
    for block in outer(state.blocks()) {
        let mut scratch = shared([S.nodes, S.variables + 2, S.lanes]);
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            let derived = derived(S, variables(S, state, at), background(S, site, at));
            scratch[[node, S.variables, lane]] = derived.inverse_density;
            scratch[[node, S.variables + 1, lane]] = derived.scaled_pressure;
        }
        #[unroll]
        for direction in 0..S.dimension {
            for (worker, row, lane) in inner([S.workers, S.rows, S.lanes]) {
                for slice in (worker..S.size).step_by(S.workers) {
                    let (element, line) = (block * S.lanes + lane, slice * S.rows + row);
                    let mut values = [[0.0; S.size]; MOST_TRANSPORTED];
                    for m in 0..S.size {
                        let at = At { element, node: node_on(S, direction, m, line) };
                        let air = kept_air(S, state, site, scratch, at);
                        let here = transported(
                            S,
                            air,
                            metric(S, site, at, direction),
                            diffusion_at(S, diffusion, at, direction),
                        );
                        for k in 0..S.transported {
                            values[k][m] = here[k];
                        }
                    }
                    for m in 0..S.size {
                        let at = At { element, node: node_on(S, direction, m, line) };
                        let mut slopes = [0.0; MOST_TRANSPORTED];
                        for k in 0..S.transported {
                            slopes[k] = apply_row(DERIVATIVE[m], values[k]);
                        }
                        let air = kept_air(S, state, site, scratch, at);
                        let earlier =
                            if direction == 0 { [0.0; 5] } else { kept_sums(S, scratch, at) };
                        let mut sums =
                            add_divergence(S, earlier, air, metric(S, site, at, direction), slopes);
                        if !S.ordered && (m == 0 || m == S.size - 1) {
                            let point = FacePoint { element, direction, side: m.min(1), line };
                            sums = add_face(S, sums, air, state, site, diffusion, links, point);
                        }
                        keep_sums(S, scratch, at, sums);
                    }
                }
            }
        }
        // The other schedules can add the faces only after all the volume terms.
        #[unroll]
        for direction in
            0..if S.ordered && (S.diffusive || !S.continuous) { S.dimension } else { 0 }
        {
            for (side, line, lane) in inner([2, S.plane, S.lanes]) {
                let point = FacePoint { element: block * S.lanes + lane, direction, side, line };
                let at = own_node(S, point);
                let air = kept_air(S, state, site, scratch, at);
                keep_sums(
                    S,
                    scratch,
                    at,
                    add_face(
                        S,
                        kept_sums(S, scratch, at),
                        air,
                        state,
                        site,
                        diffusion,
                        links,
                        point,
                    ),
                );
            }
        }
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            let air = kept_air(S, state, site, scratch, at);
            let own =
                stage_change(S, stage, air, kept_sums(S, scratch, at), site, at, change, alarm);
            if !S.continuous {
                store_variables(S, next, at, advanced(S, stage, air.q, own, saved, at));
            }
        }
    }
}
