//! An iteration of conjugate gradients on the Schur form in two passes, for upright elements.
//!
//! There the operator of [`operators`](super::operators) is a sum of one term for each direction,
//! which couples a line of nodes only to the two that continue it. Lines pass values through their
//! end nodes, in a field with one component for each direction; its other nodes are never touched.

use super::vectors::sum_lines;
use super::waves::{medium_of, settled};
use crate::kernels::faces::{FacePoint, LINK_PARTS, across, outward, own_node};
use crate::kernels::physics::background;
use crate::kernels::scheme::{
    At, Scheme, Span, apply_row, differentiate, inverse_jacobian, lift, metric, node_on, share,
};
use foehn_backends::{device, kernel};

/// The components of the `table`, which has a node for each height in an element. **V** is
/// `PUSH` ∂p along the ground, and `RISE` (∂p + `DECAY` p) upwards.
#[device]
const PUSH: usize = 0;
#[device]
const RISE: usize = 1;
#[device]
const DECAY: usize = 2;
/// A row is p + `STIFFNESS` (∇·**V** + `LOCAL` k·**V**).
#[device]
const STIFFNESS: usize = 3;
#[device]
const LOCAL: usize = 4;
/// That of a node in the inner product, over its quadrature weight.
#[device]
const WEIGHT: usize = 5;
#[device]
pub const TABLE_PARTS: usize = 6;

#[kernel]
pub fn tabulate<T: Real, const S: Scheme, const DERIVATIVE: [[T; S.size]; S.size]>(
    lambda: T,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    table: &mut Field<T, TABLE_PARTS, { S.size }, { S.lanes }>,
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
                let (medium, scale) =
                    (medium_of(S, background(S, site, at)), inverse_jacobian(S, site, at));
                let push = -lambda * medium.mobility;
                let thinning = metric(S, site, at, vertical)[vertical] * scale * slopes[m];
                table[[element, PUSH, m]] = push;
                table[[element, RISE, m]] =
                    settled(1, medium, lambda, [1.0, 0.0, 0.0], [push, 0.0, 0.0])[0];
                table[[element, DECAY, m]] = medium.decay;
                table[[element, STIFFNESS, m]] = lambda * medium.stiffness;
                table[[element, LOCAL, m]] =
                    medium.beta + if S.conservative { 0.0 } else { thinning / densities[m] };
                table[[element, WEIGHT, m]] = medium.compliance / scale;
            }
        }
    }
}

/// What lies beyond one face of an element.
#[device]
struct Beyond<T: Real> {
    is_wall: bool,
    /// At a wall, the element itself.
    element: usize,
    /// The slope of the reference coordinate, there and here, in 1/m.
    scale: T,
    own_scale: T,
}

/// `scales` has the slope of each reference coordinate below, above and within an element.
#[device]
fn beyond<T: Real>(
    links: &Field<i32>,
    scales: &Field<T>,
    element: usize,
    direction: usize,
    side: usize,
) -> Beyond<T> {
    let link = links[[element, 0, 2 * direction + side]];
    Beyond {
        is_wall: link < 0,
        element: if link < 0 { element } else { link as usize },
        scale: scales[[element, direction, side]],
        own_scale: scales[[element, direction, 2]],
    }
}

/// The neighbour's part in the mass of a node that CG shares with it.
#[device]
fn their_share<T: Real>(other: Beyond<T>) -> T {
    if other.is_wall { 0.0 } else { other.own_scale / (other.own_scale + other.scale) }
}

/// The number of the height of a line's node `m`.
#[device]
fn height(s: Scheme, direction: usize, m: usize, line: usize) -> usize {
    if direction == s.dimension - 1 { m } else { line / s.rows }
}

/// How far to go, in the form of Chronopoulos and Gear (1989).
#[device]
#[derive(Clone, Copy)]
pub struct Descent<T: Real> {
    /// Then nothing moves, and the direction and its image are cleared.
    pub is_first: bool,
    pub length: T,
    pub turn: T,
}

/// With `rows` and `row_ends` from [`line_rows`]: `direction = residual + turn direction`, and its
/// `image` under the operator alike; a step of `length` along it; then the new residual's derivative
/// at the `ends` of lines, and in `totals` its square.
#[kernel]
pub fn line_descent<T: Real, const S: Scheme, const DERIVATIVE: [[T; S.size]; S.size]>(
    span: Span,
    descent: Descent<T>,
    row_ends: &Field<T, { S.dimension }, { S.nodes }, { S.lanes }>,
    table: &Field<T, TABLE_PARTS, { S.size }, { S.lanes }>,
    scales: &Field<T, { S.dimension }, 3, { S.lanes }>,
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    node_weights: &[T; S.nodes],
    rows: &mut Field<T, 1, { S.nodes }, { S.lanes }>,
    direction: &mut Field<T, 1, { S.nodes }, { S.lanes }>,
    image: &mut Field<T, 1, { S.nodes }, { S.lanes }>,
    solution: &mut Field<T, 1, { S.nodes }, { S.lanes }>,
    residual: &mut Field<T, 1, { S.nodes }, { S.lanes }>,
    ends: &mut Field<T, { S.dimension }, { S.nodes }, { S.lanes }>,
    totals: &mut [T],
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        #[unroll]
        for axis in S.implicit_from..if S.continuous { S.dimension } else { 0 } {
            for (worker, lane) in inner([S.workers, S.lanes]) {
                let element = block * S.lanes + lane;
                #[unroll]
                for side in 0..2 {
                    let other = beyond(links, scales, element, axis, side);
                    let part = their_share(other);
                    for line in (worker..S.plane).step_by(S.workers) {
                        let point = FacePoint { element, direction: axis, side, line };
                        let node = own_node(S, point).node;
                        let theirs = row_ends[[other.element, axis, across(S, point)]];
                        rows[[element, 0, node]] +=
                            part * (theirs - row_ends[[element, axis, node]]);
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
                if axis == 0 && descent.is_first {
                    for node in line * S.size..(line + 1) * S.size {
                        direction[[element, 0, node]] = 0.0;
                        image[[element, 0, node]] = 0.0;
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

/// The component of **V** along `axis` at the height `k`, given p and its `slope`.
#[device]
fn velocity<T: Real>(s: Scheme, table: &[[T]], axis: usize, k: usize, p: T, slope: T) -> T {
    if axis == s.dimension - 1 {
        table[[RISE, k]] * table[[DECAY, k]].mul_add(p, slope)
    } else {
        table[[PUSH, k]] * slope
    }
}

/// The operator on `pressure`, given its derivative at the `ends` of lines, and in `totals` the inner
/// product of the two. In CG each line's own term at its ends is also left in `row_ends`, for
/// [`line_descent`] to average with the neighbour's.
#[kernel]
pub fn line_rows<T: Real, const S: Scheme, const DERIVATIVE: [[T; S.size]; S.size]>(
    span: Span,
    pressure: &Field<T, 1, { S.nodes }, { S.lanes }>,
    ends: &Field<T, { S.dimension }, { S.nodes }, { S.lanes }>,
    table: &Field<T, TABLE_PARTS, { S.size }, { S.lanes }>,
    scales: &Field<T, { S.dimension }, 3, { S.lanes }>,
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    node_weights: &[T; S.nodes],
    rows: &mut Field<T, 1, { S.nodes }, { S.lanes }>,
    row_ends: &mut Field<T, { S.dimension }, { S.nodes }, { S.lanes }>,
    totals: &mut [T],
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        let mut products = shared([S.plane, S.lanes]);
        #[unroll]
        for axis in S.implicit_from..S.dimension {
            for (worker, lane) in inner([S.workers, S.lanes]) {
                let (element, is_last) = (block * S.lanes + lane, axis == S.dimension - 1);
                let others = [
                    beyond(links, scales, element, axis, 0),
                    beyond(links, scales, element, axis, 1),
                ];
                let own = table[element];
                let scale = others[0].own_scale;
                let parts = [their_share(others[0]), their_share(others[1])];
                for line in (worker..S.plane).step_by(S.workers) {
                    let mut values = [0.0; S.size];
                    for m in 0..S.size {
                        values[m] = pressure[[element, 0, node_on(S, axis, m, line)]];
                    }
                    let (slopes, mut flows) = (differentiate(S, DERIVATIVE, values), [0.0; S.size]);
                    for m in 0..S.size {
                        let k = height(S, axis, m, line);
                        flows[m] = velocity(S, own, axis, k, values[m], scale * slopes[m]);
                    }
                    let mut jumps = [0.0; 2];
                    for side in 0..2 {
                        let (m, other) = (side * (S.size - 1), others[side]);
                        let node = across(S, FacePoint { element, direction: axis, side, line });
                        let (k, theirs) =
                            (height(S, axis, m, line), ends[[other.element, axis, node]]);
                        if S.continuous {
                            let mean = parts[side] * other.scale * (slopes[m] + theirs);
                            let flow = velocity(S, own, axis, k, values[m], mean);
                            flows[m] = if other.is_wall { 0.0 } else { flow };
                        } else {
                            // The centred flux, of p and then of V.
                            let (weight, p) = (
                                0.5 * lift::<T>(S) * outward::<T>(side),
                                pressure[[other.element, 0, node]],
                            );
                            let jump = if other.is_wall { 0.0 } else { weight * (p - values[m]) };
                            flows[m] =
                                velocity(S, own, axis, k, values[m], scale * (slopes[m] + jump));
                            let flow = velocity(S, own, axis, k, p, other.scale * (theirs + jump));
                            jumps[side] =
                                weight * (if other.is_wall { -flows[m] } else { flow } - flows[m]);
                        }
                    }
                    let (mut changes, mut product) = (differentiate(S, DERIVATIVE, flows), 0.0);
                    changes[0] += jumps[0];
                    changes[S.size - 1] += jumps[1];
                    for m in 0..S.size {
                        let (node, k) = (node_on(S, axis, m, line), height(S, axis, m, line));
                        let term = if is_last {
                            own[[STIFFNESS, k]]
                                * own[[LOCAL, k]].mul_add(flows[m], scale * changes[m])
                        } else {
                            own[[STIFFNESS, k]] * scale * changes[m]
                        };
                        if S.continuous && (m == 0 || m == S.size - 1) {
                            row_ends[[element, axis, node]] = term;
                        }
                        let row = term
                            + if axis == S.implicit_from {
                                values[m]
                            } else {
                                rows[[element, 0, node]]
                            };
                        rows[[element, 0, node]] = row;
                        if is_last {
                            product += node_weights[node] * own[[WEIGHT, k]] * values[m] * row;
                        }
                    }
                    if is_last {
                        products[[line, lane]] = product;
                    }
                }
            }
        }
        sum_lines(S, block, products, totals);
    }
}

/// The copies of a node round differently above, and what they differ by would grow from guess to
/// guess. So a solution is made continuous again by assembling these.
#[kernel]
pub fn shares_of<T: Real, const S: Scheme>(
    solution: &Field<T, 1, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    shares: &mut Field<T, 1, { S.nodes }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            shares[[at.element, 0, node]] = share(S, site, at) * solution[[at.element, 0, node]];
        }
    }
}
