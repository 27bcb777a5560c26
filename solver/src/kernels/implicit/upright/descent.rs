//! The step along a search direction.

use super::inverse::pass_moments;
use super::lines::{both_beyond, end_node, flanks, line_of, pass_slopes, prefetch_ends};
use super::table::{SIZE_PARTS, TABLE_PARTS, WEIGHT};
use crate::kernels::faces::LINK_PARTS;
use crate::kernels::implicit::vectors::sum_lines;
use crate::kernels::scheme::{Scheme, Span, node_on};
use foehn_backends::{device, kernel};

/// How far to go, in the form of Chronopoulos and Gear (1989).
#[device]
#[derive(Clone, Copy)]
pub struct Descent {
    /// Then nothing moves, and the solution, the direction and its image are cleared.
    pub is_first: bool,
    /// Otherwise the residual is its own guide.
    pub is_preconditioned: bool,
    pub length: f32,
    pub turn: f32,
}

/// With `rows` and `row_ends` from [`line_rows`](super::rows::line_rows): `direction = guide + turn
/// direction`, and its `image` under the operator alike; a step of `length` along it; then in `totals`
/// the new residual's square, and in `ends` its slopes, or its moments for the first sweep.
#[kernel]
pub fn line_descent<
    const S: Scheme,
    const DERIVATIVE: [[f32; S.size]; S.size],
    const INVERSE: [[f32; S.size]; S.size + 4],
>(
    span: Span,
    descent: Descent,
    guide: &Field<f32, 1, { S.nodes }, { S.lanes }>,
    row_ends: &Field<f32, { S.dimension }, { S.nodes }, { S.lanes }>,
    table: &Field<f32, TABLE_PARTS, { S.size }, { S.lanes }>,
    sizes: &Field<f32, SIZE_PARTS, { 2 * S.dimension }, { S.lanes }>,
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    node_weights: &[f32; S.nodes],
    rows: &mut Field<f32, 1, { S.nodes }, { S.lanes }>,
    direction: &mut Field<f32, 1, { S.nodes }, { S.lanes }>,
    image: &mut Field<f32, 1, { S.nodes }, { S.lanes }>,
    solution: &mut Field<f32, 1, { S.nodes }, { S.lanes }>,
    residual: &mut Field<f32, 1, { S.nodes }, { S.lanes }>,
    ends: &mut Field<f32, { S.dimension }, { S.nodes }, { S.lanes }>,
    totals: &mut [f32],
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        #[unroll]
        for axis in S.implicit_from..if S.continuous { S.dimension } else { 0 } {
            for (worker, lane) in inner([S.workers, S.lanes]) {
                let element = block * S.lanes + lane;
                let others = both_beyond(links, sizes, element, axis);
                let ahead = flanks(S, links, (block + 1).min(links.blocks() - 1) * S.lanes, axis);
                for line in (worker..S.plane).step_by(S.workers) {
                    prefetch_ends(S, row_ends, ahead, axis, axis, line);
                    for side in 0..2 {
                        let (node, other) = (end_node(S, axis, side, line), others[side]);
                        let (own, theirs) = (
                            row_ends[[element, axis, node]],
                            row_ends[[other.element, axis, end_node(S, axis, 1 - side, line)]],
                        );
                        rows[[element, 0, node]] += if other.is_wall { own } else { own + theirs };
                    }
                }
            }
        }
        let mut squares = shared([S.plane, S.lanes]);
        for (line, lane) in inner([S.plane, S.lanes]) {
            let (element, mut square) = (block * S.lanes + lane, 0.0);
            let mut values = line_of::<{ S.size }>(S, residual, element, 0, line);
            if descent.is_first {
                for node in line * S.size..(line + 1) * S.size {
                    direction[[element, 0, node]] = 0.0;
                    image[[element, 0, node]] = 0.0;
                    solution[[element, 0, node]] = 0.0;
                }
            } else {
                for m in 0..S.size {
                    let at = [element, 0, node_on(S, 0, m, line)];
                    let lead = if descent.is_preconditioned { guide[at] } else { values[m] };
                    let towards = descent.turn.mul_add(direction[at], lead);
                    let pull = descent.turn.mul_add(image[at], rows[at]);
                    values[m] -= descent.length * pull;
                    solution[at] += descent.length * towards;
                    residual[at] = values[m];
                    direction[at] = towards;
                    image[at] = pull;
                    square += node_weights[line % S.rows * S.size + m] * values[m] * values[m];
                }
            }
            squares[[line, lane]] = square * table[[element, WEIGHT, line / S.rows]];
            if descent.is_preconditioned {
                pass_moments(
                    S,
                    [INVERSE[S.size], INVERSE[S.size + 1]],
                    values,
                    ends,
                    element,
                    0,
                    line,
                );
            } else if S.implicit_from == 0 {
                pass_slopes(S, DERIVATIVE, values, ends, element, 0, line);
            }
        }
        if !descent.is_preconditioned {
            for (line, lane) in inner([S.plane, S.lanes]) {
                let element = block * S.lanes + lane;
                #[unroll]
                for axis in S.implicit_from.max(1)..S.dimension {
                    let values = line_of::<{ S.size }>(S, residual, element, axis, line);
                    pass_slopes(S, DERIVATIVE, values, ends, element, axis, line);
                }
            }
        }
        sum_lines(S, block, squares, totals);
    }
}
