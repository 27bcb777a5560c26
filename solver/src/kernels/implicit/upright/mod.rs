//! An iteration of conjugate gradients on the Schur form in two passes, for upright elements.
//!
//! There the operator of [`operators`](super::operators) is a sum of one term for each direction,
//! which couples a line of nodes only to the two that continue it. Lines pass values through their
//! end nodes, in a field with one component for each direction; its other nodes are never touched.
//!
//! The iteration finds only a correction, so it is in f32 whatever the run's precision.

use super::vectors::sum_lines;
use super::waves::{medium_of, settled};
use crate::kernels::faces::{FacePoint, LINK_PARTS, across, next_sweep, outward, own_node};
use crate::kernels::physics::{background, is_stratified};
use crate::kernels::scheme::{
    At, Scheme, Span, apply_row, differentiate, inverse_jacobian, lift, node_on, share,
};
use foehn_backends::{device, kernel};

/// The components of the `table`, which has a node for each height in an element. With ∂ along a
/// reference coordinate, the flow is ∂p along the ground, and `RISE` ∂p + `SINK` p upwards.
#[device]
const RISE: usize = 0;
#[device]
const SINK: usize = 1;
/// A row is p, plus `LOCAL` times the upward flow, plus `GAIN + axis` times ∂ of each flow.
#[device]
const LOCAL: usize = 2;
/// That of a node in the inner product, over its quadrature weight.
#[device]
const WEIGHT: usize = 3;
#[device]
const GAIN: usize = 4;
#[device]
pub const TABLE_PARTS: usize = GAIN + 3;

#[kernel]
pub fn tabulate<T: Real, const S: Scheme, const DERIVATIVE: [[T; S.size]; S.size]>(
    lambda: T,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    sizes: &Field<f32, 3, { 2 * S.dimension }, { S.lanes }>,
    table: &mut Field<f32, TABLE_PARTS, { S.size }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        for lane in inner(S.lanes) {
            let (element, mut densities) = (block * S.lanes + lane, [0.0; S.size]);
            for m in 0..S.size {
                densities[m] = background(S, site, At { element, node: m * S.plane }).density;
            }
            let (slopes, vertical) = (differentiate(S, DERIVATIVE, densities), S.dimension - 1);
            for m in 0..S.size {
                let at = At { element, node: m * S.plane };
                let (medium, per_volume) =
                    (medium_of(S, background(S, site, at)), inverse_jacobian(S, site, at));
                let (push, stiffness) = (-lambda * medium.mobility, lambda * medium.stiffness);
                for axis in 0..vertical {
                    let scale = sizes[[element, 2, 2 * axis]] as T;
                    table[[element, GAIN + axis, m]] = (stiffness * push * scale * scale) as f32;
                }
                let scale = sizes[[element, 2, 2 * vertical]] as T;
                let rise = settled(1, medium, lambda, [1.0, 0.0, 0.0], [push, 0.0, 0.0])[0];
                let thinning = if S.conservative { 0.0 } else { scale * slopes[m] / densities[m] };
                table[[element, GAIN + vertical, m]] = (stiffness * scale) as f32;
                table[[element, RISE, m]] = (rise * scale) as f32;
                table[[element, SINK, m]] = (rise * medium.decay) as f32;
                table[[element, LOCAL, m]] = (stiffness * (medium.beta + thinning)) as f32;
                table[[element, WEIGHT, m]] = (medium.compliance / per_volume) as f32;
            }
        }
    }
}

/// Whether `SINK` and `LOCAL` can be other than zero.
#[device]
fn has_local_terms(s: Scheme) -> bool {
    is_stratified(s) || !s.conservative
}

/// What lies beyond one face of an element.
#[device]
struct Beyond {
    is_wall: bool,
    /// At a wall, the element itself.
    element: usize,
    /// The element's length across the face, over the neighbour's.
    ratio: f32,
    /// The neighbour's part in the mass of a node that CG shares with it.
    share: f32,
}

/// `sizes` has the ratio and the share of each face, and the slope of the reference coordinate across it
/// in 1/m. Unlike the metric terms, that has the same bits in elements that lie side by side.
#[device]
fn beyond(links: &Field<i32>, sizes: &Field<f32>, element: usize, face: usize) -> Beyond {
    let link = links[[element, 0, face]];
    Beyond {
        is_wall: link < 0,
        element: if link < 0 { element } else { link as usize },
        ratio: sizes[[element, 0, face]],
        share: sizes[[element, 1, face]],
    }
}

/// Asks for what lies across both faces in `ends`. Another core may have written it, and a CPU would
/// wait for each line in turn. A block's middle lane is the least likely to be at a wall.
#[device]
fn prefetch_ends(
    s: Scheme,
    links: &Field<i32>,
    ends: &Field<f32>,
    element: usize,
    direction: usize,
    line: usize,
) {
    let middle = element / s.lanes * s.lanes + s.lanes / 2;
    #[unroll]
    for side in 0..2 {
        let other = links[[middle, 0, 2 * direction + side]].max(0) as usize;
        ends.prefetch([other, direction, across(s, FacePoint { element, direction, side, line })]);
    }
}

/// The number of the height of a line's node `m`.
#[device]
fn height(s: Scheme, direction: usize, m: usize, line: usize) -> usize {
    if direction == s.dimension - 1 { m } else { line / s.rows }
}

/// How far to go, in the form of Chronopoulos and Gear (1989).
#[device]
#[derive(Clone, Copy)]
pub struct Descent {
    /// Then nothing moves, and the solution, the direction and its image are cleared.
    pub is_first: bool,
    pub length: f32,
    pub turn: f32,
}

/// With `rows` and `row_ends` from [`line_rows`]: `direction = residual + turn direction`, and its
/// `image` under the operator alike; a step of `length` along it; then the new residual's derivative
/// at the `ends` of lines, and in `totals` its square.
#[kernel]
pub fn line_descent<const S: Scheme, const DERIVATIVE: [[f32; S.size]; S.size]>(
    span: Span,
    descent: Descent,
    row_ends: &Field<f32, { S.dimension }, { S.nodes }, { S.lanes }>,
    table: &Field<f32, TABLE_PARTS, { S.size }, { S.lanes }>,
    sizes: &Field<f32, 3, { 2 * S.dimension }, { S.lanes }>,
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
                #[unroll]
                for side in 0..2 {
                    let other = beyond(links, sizes, element, 2 * axis + side);
                    for line in (worker..S.plane).step_by(S.workers) {
                        let point = FacePoint { element, direction: axis, side, line };
                        let node = own_node(S, point).node;
                        let (own, theirs) = (
                            row_ends[[element, axis, node]],
                            row_ends[[other.element, axis, across(S, point)]],
                        );
                        rows[[element, 0, node]] += if other.is_wall { own } else { own + theirs };
                    }
                }
            }
        }
        let mut squares = shared([S.plane, S.lanes]);
        #[unroll]
        for axis in 0..S.dimension {
            for (line, lane) in inner([S.plane, S.lanes]) {
                let (element, mut values, mut square) =
                    (block * S.lanes + lane, [0.0; S.size], 0.0);
                for m in 0..S.size {
                    values[m] = residual[[element, 0, node_on(S, axis, m, line)]];
                }
                if S.continuous {
                    let ahead = (block + 1).min(links.blocks() - 1) * S.lanes + lane;
                    prefetch_ends(S, links, row_ends, ahead, axis, line);
                }
                if axis == 0 && descent.is_first {
                    for node in line * S.size..(line + 1) * S.size {
                        direction[[element, 0, node]] = 0.0;
                        image[[element, 0, node]] = 0.0;
                        solution[[element, 0, node]] = 0.0;
                    }
                } else if axis == 0 {
                    for m in 0..S.size {
                        let at = [element, 0, node_on(S, 0, m, line)];
                        let towards = descent.turn.mul_add(direction[at], values[m]);
                        let pull = descent.turn.mul_add(image[at], rows[at]);
                        values[m] -= descent.length * pull;
                        solution[at] += descent.length * towards;
                        residual[at] = values[m];
                        direction[at] = towards;
                        image[at] = pull;
                        square += node_weights[at[2]] * values[m] * values[m];
                    }
                }
                if axis == 0 {
                    squares[[line, lane]] = square * table[[element, WEIGHT, line / S.rows]];
                }
                if axis >= S.implicit_from {
                    for side in 0..2 {
                        let m = side * (S.size - 1);
                        ends[[element, axis, node_on(S, axis, m, line)]] =
                            apply_row(DERIVATIVE[m], values);
                    }
                }
            }
        }
        sum_lines(S, block, squares, totals);
    }
}

/// The flow along `axis` at the height `k`, given p and its `slope`.
#[device]
fn flow(s: Scheme, table: &[[f32]], axis: usize, k: usize, p: f32, slope: f32) -> f32 {
    if axis < s.dimension - 1 {
        slope
    } else if has_local_terms(s) {
        table[[SINK, k]].mul_add(p, table[[RISE, k]] * slope)
    } else {
        table[[RISE, k]] * slope
    }
}

/// The operator on `pressure`, given its derivative at the `ends` of lines, and in `totals` the inner
/// product of the two. In CG the terms at a line's ends go to `row_ends` instead, as shares, for
/// [`line_descent`] to add. A node's copies then have the same bits, which they need: the iteration
/// would magnify a difference by the square of the condition number.
#[kernel]
pub fn line_rows<const S: Scheme, const DERIVATIVE: [[f32; S.size]; S.size]>(
    span: Span,
    pressure: &Field<f32, 1, { S.nodes }, { S.lanes }>,
    ends: &Field<f32, { S.dimension }, { S.nodes }, { S.lanes }>,
    table: &Field<f32, TABLE_PARTS, { S.size }, { S.lanes }>,
    sizes: &Field<f32, 3, { 2 * S.dimension }, { S.lanes }>,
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
                let (element, is_last) = (block * S.lanes + lane, axis == S.dimension - 1);
                let others = [
                    beyond(links, sizes, element, 2 * axis),
                    beyond(links, sizes, element, 2 * axis + 1),
                ];
                let own = table[element];
                for line in (worker..S.plane).step_by(S.workers) {
                    let (ahead, next_axis) = next_sweep(S, links, block, lane, axis);
                    prefetch_ends(S, links, ends, ahead, next_axis, line);
                    let mut values = [0.0; S.size];
                    for m in 0..S.size {
                        values[m] = pressure[[element, 0, node_on(S, axis, m, line)]];
                    }
                    let (slopes, mut flows) = (differentiate(S, DERIVATIVE, values), [0.0; S.size]);
                    for m in 0..S.size {
                        let k = height(S, axis, m, line);
                        flows[m] = flow(S, own, axis, k, values[m], slopes[m]);
                    }
                    let mut jumps = [0.0; 2];
                    for side in 0..2 {
                        let (m, other) = (side * (S.size - 1), others[side]);
                        let node = across(S, FacePoint { element, direction: axis, side, line });
                        let (k, theirs) =
                            (height(S, axis, m, line), ends[[other.element, axis, node]]);
                        if S.continuous {
                            let mean = other.share * other.ratio * (slopes[m] + theirs);
                            let common = flow(S, own, axis, k, values[m], mean);
                            flows[m] = if other.is_wall { 0.0 } else { common };
                        } else {
                            // The centred flux, of p and then of V.
                            let (weight, p) = (
                                0.5 * lift::<f32>(S) * outward::<f32>(side),
                                pressure[[other.element, 0, node]],
                            );
                            let jump = if other.is_wall { 0.0 } else { weight * (p - values[m]) };
                            flows[m] = flow(S, own, axis, k, values[m], slopes[m] + jump);
                            let next = flow(S, own, axis, k, p, other.ratio * (theirs + jump));
                            jumps[side] =
                                weight * (if other.is_wall { -flows[m] } else { next } - flows[m]);
                        }
                    }
                    let (mut changes, mut product) = (differentiate(S, DERIVATIVE, flows), 0.0);
                    if !S.continuous {
                        changes[0] += jumps[0];
                        changes[S.size - 1] += jumps[1];
                    }
                    for m in 0..S.size {
                        let (node, k) = (node_on(S, axis, m, line), height(S, axis, m, line));
                        let mut term = own[[GAIN + axis, k]] * changes[m];
                        if is_last && has_local_terms(S) {
                            term = own[[LOCAL, k]].mul_add(flows[m], term);
                        }
                        let mut row = if axis == S.implicit_from {
                            values[m]
                        } else {
                            rows[[element, 0, node]]
                        };
                        let weighted = node_weights[node] * own[[WEIGHT, k]] * values[m];
                        if S.continuous && (m == 0 || m == S.size - 1) {
                            row_ends[[element, axis, node]] = (1.0 - others[m.min(1)].share) * term;
                            product += weighted * term;
                        } else {
                            row += term;
                        }
                        rows[[element, 0, node]] = row;
                        if is_last {
                            product += weighted * row;
                        }
                    }
                    products[[line, lane]] = product
                        + if axis == S.implicit_from { 0.0 } else { products[[line, lane]] };
                }
            }
        }
        sum_lines(S, block, products, totals);
    }
}

/// `narrow = factor × wide`.
#[kernel]
pub fn narrow<T: Real, const S: Scheme>(
    factor: T,
    wide: &Field<T, 1, { S.nodes }, { S.lanes }>,
    narrow: &mut Field<f32, 1, { S.nodes }, { S.lanes }>,
) {
    for block in outer(wide.blocks()) {
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = [block * S.lanes + lane, 0, node];
            narrow[at] = (factor * wide[at]) as f32;
        }
    }
}

/// The `shares` of `factor × narrow`, to be assembled.
#[kernel]
pub fn widen<T: Real, const S: Scheme>(
    factor: T,
    narrow: &Field<f32, 1, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    shares: &mut Field<T, 1, { S.nodes }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            shares[[at.element, 0, node]] =
                factor * share(S, site, at) * narrow[[at.element, 0, node]] as T;
        }
    }
}
