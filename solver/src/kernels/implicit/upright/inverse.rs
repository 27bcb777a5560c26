//! The preconditioner: in each direction in turn, nearly the inverse of I + τK, where K is that
//! direction's part of the operator on equal elements.
//!
//! An element takes from a neighbour only through two sums along each of its lines, the moments.
//! `INVERSE` has the element's own matrix, then the weights of the moments for its lower end, then its
//! responses to the moments that it is given there.

use super::lines::{
    both_beyond, end_node, even_and_odd, flanks, line_of, mirrored_product, pass_slopes,
    prefetch_ends,
};
use super::table::{AFTER, BEFORE, SIZE_PARTS, TABLE_PARTS, WEIGHT, by_height};
use crate::kernels::faces::LINK_PARTS;
use crate::kernels::implicit::vectors::sum_lines;
use crate::kernels::scheme::{Scheme, Span, node_on};
use foehn_backends::{device, kernel};

/// Leaves a line's moments in the first two components of `ends`.
#[device]
pub fn pass_moments<const SIZE: usize>(
    s: Scheme,
    weights: [[f32; SIZE]; 2],
    values: [f32; SIZE],
    ends: &mut Field<f32>,
    element: usize,
    axis: usize,
    line: usize,
) {
    for k in 0..2 {
        let [even, odd] = even_and_odd(weights[k], values);
        ends[[element, k, end_node(s, axis, 0, line)]] = even + odd;
        ends[[element, k, end_node(s, axis, 1, line)]] = even - odd;
    }
}

/// The sweep along `AXIS`, from `residual` if it is the first, and else in place. It leaves in `ends`
/// what the next sweep needs. The last leaves the slopes there, and in `totals` the inner product of
/// `residual` and `guide`.
#[kernel]
pub fn line_inverse<
    const S: Scheme,
    const DERIVATIVE: [[f32; S.size]; S.size],
    const INVERSE: [[f32; S.size]; S.size + 4],
    const AXIS: usize,
>(
    span: Span,
    residual: &Field<f32, 1, { S.nodes }, { S.lanes }>,
    moments: &Field<f32, { S.dimension }, { S.nodes }, { S.lanes }>,
    table: &Field<f32, TABLE_PARTS, { S.size }, { S.lanes }>,
    sizes: &Field<f32, SIZE_PARTS, { 2 * S.dimension }, { S.lanes }>,
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    node_weights: &[f32; S.nodes],
    guide: &mut Field<f32, 1, { S.nodes }, { S.lanes }>,
    ends: &mut Field<f32, { S.dimension }, { S.nodes }, { S.lanes }>,
    totals: &mut [f32],
) {
    for nth in outer(span.count) {
        let (block, upwards) = (span.first as usize + nth, AXIS == S.dimension - 1);
        let mut products = shared([S.plane, S.lanes]);
        for (worker, lane) in inner([S.workers, S.lanes]) {
            let element = block * S.lanes + lane;
            let others = both_beyond(links, sizes, element, AXIS);
            let ahead = flanks(S, links, (block + 1).min(links.blocks() - 1) * S.lanes, AXIS);
            let entries = by_height::<{ S.size }>(table, element);
            let mut matrix = [[0.0; S.size]; S.size];
            for i in 0..S.size {
                matrix[i] = INVERSE[i];
            }
            let responses = [INVERSE[S.size + 2], INVERSE[S.size + 3]];
            for line in (worker..S.plane).step_by(S.workers) {
                prefetch_ends(S, moments, ahead, 0, AXIS, line);
                let (mut own, mut given) = ([[0.0; 2]; 2], [[0.0; 2]; 2]);
                for side in 0..2 {
                    let other = others[side];
                    for k in 0..2 {
                        given[k][side] =
                            moments[[other.element, k, end_node(S, AXIS, 1 - side, line)]];
                    }
                    for k in 0..2 {
                        own[k][side] = moments[[element, k, end_node(S, AXIS, side, line)]];
                        // A wall is a mirror.
                        given[k][side] = if other.is_wall { own[k][side] } else { given[k][side] };
                    }
                }
                let source = if AXIS == 0 { residual } else { &guide };
                let values = line_of::<{ S.size }>(S, source, element, AXIS, line);
                let mut result = mirrored_product(matrix, values, responses, given);
                if S.continuous {
                    // So that both copies of a node have the same bits.
                    result[0] = responses[0][0] * (own[0][0] + given[0][0]);
                    result[S.size - 1] = responses[0][0] * (own[0][1] + given[0][1]);
                }
                let (before, mut product) = (table[[element, BEFORE, line / S.rows]], 0.0);
                for m in 0..S.size {
                    let node = node_on(S, AXIS, m, line);
                    if upwards {
                        result[m] *= entries[m][AFTER];
                        product += entries[m][WEIGHT] * residual[[element, 0, node]] * result[m];
                    } else if AXIS == S.dimension - 2 {
                        result[m] *= before;
                    }
                    guide[[element, 0, node]] = result[m];
                }
                if upwards {
                    products[[line, lane]] = product * node_weights[line];
                    pass_slopes(S, DERIVATIVE, result, ends, element, AXIS, line);
                }
            }
        }
        for (line, lane) in inner([S.plane, S.lanes]) {
            let element = block * S.lanes + lane;
            #[unroll]
            for axis in if upwards { 0 } else { AXIS + 1 }..if upwards { AXIS } else { AXIS + 2 } {
                let values = line_of::<{ S.size }>(S, guide, element, axis, line);
                if upwards {
                    pass_slopes(S, DERIVATIVE, values, ends, element, axis, line);
                } else {
                    let weights = [INVERSE[S.size], INVERSE[S.size + 1]];
                    pass_moments(S, weights, values, ends, element, axis, line);
                }
            }
        }
        if upwards {
            sum_lines(S, block, products, totals);
        }
    }
}
