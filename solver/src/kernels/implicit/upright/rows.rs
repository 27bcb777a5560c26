//! The operator.

use super::lines::{Beyond, both_beyond, flanks, line_of, mirrored_product, prefetch_ends};
use super::table::{GAIN, LOCAL, RISE, SINK, SIZE_PARTS, TABLE_PARTS, WEIGHT, by_height};
use crate::kernels::faces::{FacePoint, LINK_PARTS, across, next_sweep, outward, own_node};
use crate::kernels::implicit::vectors::sum_lines;
use crate::kernels::physics::is_stratified;
use crate::kernels::scheme::{Scheme, Span, differentiate, lift, node_on};
use foehn_backends::{device, kernel};

/// Whether `SINK` and `LOCAL` can be other than zero.
#[device]
fn has_local_terms(s: Scheme) -> bool {
    is_stratified(s) || !s.conservative
}

/// The flow at the end of a line, and in DG what the centred flux adds to ∂ of the flow there.
#[device]
struct Joint {
    flow: f32,
    jump: f32,
}

/// The flow for p and its slope, given the factors `[SINK, RISE]` if it is `upwards`.
#[device]
fn flow(s: Scheme, upwards: bool, factors: [f32; 2], p: f32, slope: f32) -> f32 {
    if !upwards {
        slope
    } else if has_local_terms(s) {
        factors[0].mul_add(p, factors[1] * slope)
    } else {
        factors[1] * slope
    }
}

/// Where a line meets the `other` element, given its own `p` there and the `factors` of [`flow`].
#[device]
fn joint(
    s: Scheme,
    pressure: &Field<f32>,
    ends: &Field<f32>,
    point: FacePoint,
    other: Beyond,
    factors: [f32; 2],
    p: f32,
) -> Joint {
    let (axis, node) = (point.direction, across(s, point));
    let (slope, theirs) =
        (ends[[point.element, axis, own_node(s, point).node]], ends[[other.element, axis, node]]);
    let upwards = axis == s.dimension - 1;
    if s.continuous {
        let common = flow(s, upwards, factors, p, other.share * other.ratio * (slope + theirs));
        return Joint { flow: if other.is_wall { 0.0 } else { common }, jump: 0.0 };
    }
    // The centred flux, of p and then of V.
    let (weight, their_p) =
        (0.5 * lift::<f32>(s) * outward::<f32>(point.side), pressure[[other.element, 0, node]]);
    let jump = if other.is_wall { 0.0 } else { weight * (their_p - p) };
    let own = flow(s, upwards, factors, p, slope + jump);
    let next = flow(s, upwards, factors, their_p, other.ratio * (theirs + jump));
    Joint { flow: own, jump: weight * (if other.is_wall { -own } else { next } - own) }
}

/// The derivative of the slopes of `values`, with `ends` in place of the first and the last. It takes
/// only one product with a constant matrix.
#[device]
fn differentiate_twice<const SIZE: usize>(
    derivative: [[f32; SIZE]; SIZE],
    values: [f32; SIZE],
    ends: [f32; 2],
) -> [f32; SIZE] {
    let (mut matrix, mut response) = ([[0.0; SIZE]; SIZE], [0.0; SIZE]);
    for i in 0..SIZE {
        response[i] = derivative[i][0];
        for k in 1..SIZE - 1 {
            for j in 0..SIZE {
                matrix[i][j] += derivative[i][k] * derivative[k][j];
            }
        }
    }
    mirrored_product(matrix, values, [response], [[ends[0], -ends[1]]])
}

/// The operator on `pressure`, given its derivative at the `ends` of lines, and in `totals` the inner
/// product of the two. In CG the terms at a line's ends go to `row_ends` instead, as shares, for
/// [`line_descent`](super::descent::line_descent) to add. A node's copies then have the same bits,
/// which they need: the iteration would magnify a difference by the square of the condition number.
#[kernel]
pub fn line_rows<const S: Scheme, const DERIVATIVE: [[f32; S.size]; S.size]>(
    span: Span,
    pressure: &Field<f32, 1, { S.nodes }, { S.lanes }>,
    ends: &Field<f32, { S.dimension }, { S.nodes }, { S.lanes }>,
    table: &Field<f32, TABLE_PARTS, { S.size }, { S.lanes }>,
    sizes: &Field<f32, SIZE_PARTS, { 2 * S.dimension }, { S.lanes }>,
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    node_weights: &[f32; S.nodes],
    rows: &mut Field<f32, 1, { S.nodes }, { S.lanes }>,
    row_ends: &mut Field<f32, { S.dimension }, { S.nodes }, { S.lanes }>,
    totals: &mut [f32],
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        let mut products = shared([S.plane, S.lanes]);
        #[unroll]
        for axis in S.implicit_from..S.dimension {
            for (worker, lane) in inner([S.workers, S.lanes]) {
                let (element, upwards) = (block * S.lanes + lane, axis == S.dimension - 1);
                let others = both_beyond(links, sizes, element, axis);
                let (ahead, next_axis) = next_sweep(S, links, block, lane, axis);
                let ahead = flanks(S, links, ahead, next_axis);
                let entries = by_height::<{ S.size }>(table, element);
                for line in (worker..S.plane).step_by(S.workers) {
                    prefetch_ends(S, ends, ahead, next_axis, next_axis, line);
                    let values = line_of::<{ S.size }>(S, pressure, element, axis, line);
                    let (mut flows, mut jumps) = (differentiate(S, DERIVATIVE, values), [0.0; 2]);
                    for m in 0..S.size {
                        let factors = [entries[m][SINK], entries[m][RISE]];
                        flows[m] = flow(S, upwards, factors, values[m], flows[m]);
                        if m == 0 || m == S.size - 1 {
                            let side = m.min(1);
                            let point = FacePoint { element, direction: axis, side, line };
                            let met =
                                joint(S, pressure, ends, point, others[side], factors, values[m]);
                            flows[m] = met.flow;
                            jumps[side] = met.jump;
                        }
                    }
                    let mut changes = if upwards {
                        differentiate(S, DERIVATIVE, flows)
                    } else {
                        differentiate_twice(DERIVATIVE, values, [flows[0], flows[S.size - 1]])
                    };
                    if !S.continuous {
                        changes[0] += jumps[0];
                        changes[S.size - 1] += jumps[1];
                    }
                    let (height, mut product) = (line / S.rows, 0.0);
                    let gain = if upwards { 0.0 } else { table[[element, GAIN + axis, height]] };
                    for m in 0..S.size {
                        let (node, here) = (node_on(S, axis, m, line), entries[m]);
                        let mut term = if upwards { here[GAIN + axis] } else { gain } * changes[m];
                        if upwards && has_local_terms(S) {
                            term = here[LOCAL].mul_add(flows[m], term);
                        }
                        let mut row = if axis == S.implicit_from {
                            values[m]
                        } else {
                            rows[[element, 0, node]]
                        };
                        let weighted = if upwards { here[WEIGHT] * values[m] } else { values[m] };
                        if S.continuous && (m == 0 || m == S.size - 1) {
                            row_ends[[element, axis, node]] = (1.0 - others[m.min(1)].share) * term;
                            product += weighted * if upwards { term + row } else { term };
                        } else {
                            row += term;
                            if upwards {
                                product += weighted * row;
                            }
                        }
                        rows[[element, 0, node]] = row;
                    }
                    // Both ends of a line along the ground have the same weight.
                    product *= node_weights
                        [if upwards { line } else { node_on(S, axis, 0, line % S.rows) }];
                    if !upwards {
                        product *= table[[element, WEIGHT, height]];
                    }
                    products[[line, lane]] = product
                        + if axis == S.implicit_from { 0.0 } else { products[[line, lane]] };
                }
            }
        }
        sum_lines(S, block, products, totals);
    }
}
