//! The vector operations of the iterative solvers, on fields of one wave variable or of all.
//!
//! An inner product is left as one total for each element, which the host adds in f64 and in an
//! order of its own. In strict arithmetic it therefore does not depend on the device or on Nk.

use super::waves::{energy_weights, medium_of, vector_of};
use crate::kernels::assembly::{summed, tangent};
use crate::kernels::physics::background;
use crate::kernels::scheme::{At, MOMENTUM, Scheme, Span, components, inverse_jacobian};
use foehn_backends::{device, kernel};

#[device]
const ITEMS: usize = 256;

#[device]
pub fn node_mass<T: Real>(s: Scheme, site: &Field<T>, node_weights: &[T], at: At) -> T {
    node_weights[at.node] * inverse_jacobian(s, site, at).recip()
}

/// Adds up `[line][lane]` for each element of `block`.
#[device]
pub fn sum_lines<T: Real>(s: Scheme, block: usize, lines: &[[T]], totals: &mut [T]) {
    for lane in inner(s.lanes) {
        let mut total = 0.0;
        for line in 0..s.plane {
            total += lines[[line, lane]];
        }
        totals[block * s.lanes + lane] = total;
    }
}

#[device]
fn product_at<T: Real>(
    s: Scheme,
    count: usize,
    site: &Field<T>,
    node_weights: &[T],
    at: At,
    a: [T; 5],
    b: [T; 5],
) -> T {
    let (weights, mut sum) = (energy_weights(medium_of(s, background(s, site, at))), 0.0);
    for v in 0..count {
        sum += weights[v] * a[v] * b[v];
    }
    node_mass(s, site, node_weights, at) * sum
}

/// `y = factors · (summed rows, y, x)` without any flow through walls, and the square of its norm.
#[kernel]
pub fn collect<T: Real, const S: Scheme, const UNKNOWNS: usize>(
    span: Span,
    factors: [T; 3],
    rows: &Field<T, UNKNOWNS, { S.nodes }, { S.lanes }>,
    x: &Field<T, UNKNOWNS, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    node_weights: &[T; S.nodes],
    starts: &[u32; S.nodes + 1],
    copies: &Field<u32, 1, { S.copy_slots }, { S.lanes }>,
    walls: &Field<u32, 1, { S.nodes }, { S.lanes }>,
    projectors: &[[[T; S.dimension]; S.dimension]],
    y: &mut Field<T, UNKNOWNS, { S.nodes }, { S.lanes }>,
    totals: &mut [T],
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        let mut squares = shared([S.plane, S.lanes]);
        for (line, lane) in inner([S.plane, S.lanes]) {
            let mut square = 0.0;
            for slice in 0..S.size {
                let at = At { element: block * S.lanes + lane, node: slice * S.plane + line };
                let mut new = summed(S, rows, UNKNOWNS, starts, copies, at);
                for v in 0..UNKNOWNS {
                    new[v] *= factors[0];
                    if factors[1] != 0.0 {
                        new[v] = factors[1].mul_add(y[[at.element, v, at.node]], new[v]);
                    }
                    if factors[2] != 0.0 {
                        new[v] = factors[2].mul_add(x[[at.element, v, at.node]], new[v]);
                    }
                }
                if UNKNOWNS > 1 {
                    let along = tangent(S, walls, projectors, at, vector_of(new));
                    for i in 0..S.dimension {
                        new[MOMENTUM + i] = along[i];
                    }
                }
                for v in 0..UNKNOWNS {
                    y[[at.element, v, at.node]] = new[v];
                }
                square += product_at(S, UNKNOWNS, site, node_weights, at, new, new);
            }
            squares[[line, lane]] = square;
        }
        sum_lines(S, block, squares, totals);
    }
}

#[kernel]
pub fn inner_product<T: Real, const S: Scheme, const UNKNOWNS: usize>(
    x: &Field<T, UNKNOWNS, { S.nodes }, { S.lanes }>,
    y: &Field<T, UNKNOWNS, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    node_weights: &[T; S.nodes],
    totals: &mut [T],
) {
    for block in outer(site.blocks()) {
        let mut products = shared([S.plane, S.lanes]);
        for (line, lane) in inner([S.plane, S.lanes]) {
            let mut product = 0.0;
            for slice in 0..S.size {
                let at = At { element: block * S.lanes + lane, node: slice * S.plane + line };
                let (a, b) = (
                    components::<T, 5>(x, at, 0, UNKNOWNS),
                    components::<T, 5>(y, at, 0, UNKNOWNS),
                );
                product += product_at(S, UNKNOWNS, site, node_weights, at, a, b);
            }
            products[[line, lane]] = product;
        }
        sum_lines(S, block, products, totals);
    }
}

/// `y = a x + b y`. A term whose factor is zero is not read.
#[kernel]
pub fn combine<T: Real>(a: T, x: &[T], b: T, y: &mut [T]) {
    for block in outer(y.len().div_ceil(ITEMS)) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < y.len() {
                let old = if b == 0.0 { 0.0 } else { b * y[i] };
                y[i] = if a == 0.0 { old } else { a.mul_add(x[i], old) };
            }
        }
    }
}

/// The sum of three vectors with `weights`.
#[kernel]
pub fn extrapolate<T: Real>(weights: [T; 3], a: &[T], b: &[T], c: &[T], sum: &mut [T]) {
    for block in outer(sum.len().div_ceil(ITEMS)) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < sum.len() {
                sum[i] = weights[2].mul_add(c[i], weights[1].mul_add(b[i], weights[0] * a[i]));
            }
        }
    }
}

/// The end of a step of conjugate gradients: `x += length p`, then `p = z + turn p`.
#[kernel]
pub fn descend<T: Real>(length: T, turn: T, z: &[T], p: &mut [T], x: &mut [T]) {
    for block in outer(x.len().div_ceil(ITEMS)) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < x.len() {
                x[i] = length.mul_add(p[i], x[i]);
                p[i] = turn.mul_add(p[i], z[i]);
            }
        }
    }
}
