//! I − λL on a whole mesh, with the derivatives, faces and walls of the explicit kernels, in the
//! directions from `Scheme::implicit_from` on. In CG the `rows` are still to be assembled.
//!
//! Partial results stay in the output fields, so any order fits a GPU's shared memory.

use super::vectors::{node_mass, sum_lines};
use super::waves::{
    PRESSURE, driven, jump_weight, local_rates, medium_of, mirrored, settled, transport, vector_of,
};
use crate::kernels::assembly::{summed, tangent};
use crate::kernels::faces::{FacePoint, LINK_PARTS, is_wall, opposite};
use crate::kernels::physics::{background, is_stratified};
use crate::kernels::scheme::{
    At, Scheme, Span, along, components, differentiate, dot, inverse_jacobian, lift, metric,
    node_on, share, spans, store_variables, variables,
};
use crate::kernels::sources::up;
use foehn_backends::{device, kernel};

/// The derivative along a line; in DG with the centred flux, given the values `beyond` its ends.
#[device]
fn slopes_with_faces<T: Real, const SIZE: usize>(
    s: Scheme,
    derivative: [[T; SIZE]; SIZE],
    values: [T; SIZE],
    beyond: [T; 2],
) -> [T; SIZE] {
    let mut slopes = differentiate(s, derivative, values);
    if !s.continuous {
        let weight = 0.5 * lift::<T>(s);
        slopes[0] = weight.mul_add(values[0] - beyond[0], slopes[0]);
        slopes[SIZE - 1] = weight.mul_add(beyond[1] - values[SIZE - 1], slopes[SIZE - 1]);
    }
    slopes
}

/// J times one direction's part of the divergence, given `flows`, the vector along its metric.
#[device]
fn flow_slopes<T: Real, const SIZE: usize>(
    s: Scheme,
    derivative: [[T; SIZE]; SIZE],
    flows: [T; SIZE],
    beyond: [T; 2],
    densities: [T; SIZE],
) -> [T; SIZE] {
    let mut slopes = slopes_with_faces(s, derivative, flows, beyond);
    if !s.conservative {
        let thinning = differentiate(s, derivative, densities);
        for m in 0..SIZE {
            slopes[m] += flows[m] * thinning[m] / densities[m];
        }
    }
    slopes
}

/// The first half of the Schur operator: **V** for a given p, or in CG its shares before Π and
/// [`settled`]. Without `has_source`, e is taken to be zero.
#[kernel]
pub fn pressure_force<T: Real, const S: Scheme, const DERIVATIVE: [[T; S.size]; S.size]>(
    span: Span,
    lambda: T,
    has_source: bool,
    pressure: &Field<T, 1, { S.nodes }, { S.lanes }>,
    source: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    force: &mut Field<T, { S.dimension }, { S.nodes }, { S.lanes }>,
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        #[unroll]
        for direction in S.implicit_from..S.dimension {
            for (line, lane) in inner([S.plane, S.lanes]) {
                let (element, mut values) = (block * S.lanes + lane, [0.0; S.size]);
                for m in 0..S.size {
                    values[m] = pressure[[element, 0, node_on(S, direction, m, line)]];
                }
                let mut beyond = [values[0], values[S.size - 1]];
                for side in 0..2 {
                    let point = FacePoint { element, direction, side, line };
                    if !S.continuous && !is_wall(links, point) {
                        let other = opposite(S, links, point).0;
                        beyond[side] = pressure[[other.element, 0, other.node]];
                    }
                }
                let slopes = slopes_with_faces(S, DERIVATIVE, values, beyond);
                for m in 0..S.size {
                    let at = At { element, node: node_on(S, direction, m, line) };
                    if direction < S.dimension - 1 {
                        force[[element, direction, at.node]] = slopes[m];
                    } else {
                        let mut gradient = [0.0; 3];
                        for j in S.implicit_from..S.dimension {
                            let slope = if j == direction {
                                slopes[m]
                            } else {
                                force[[element, j, at.node]]
                            };
                            let (metric, scale) =
                                (metric(S, site, at, j), slope * inverse_jacobian(S, site, at));
                            for i in 0..S.dimension {
                                if spans(S, j, i) {
                                    gradient[i] += scale * metric[i];
                                }
                            }
                        }
                        let e = if has_source { variables(S, source, at) } else { [0.0; 5] };
                        let (medium, up) = (medium_of(S, background(S, site, at)), up(S, site, at));
                        let mut vector =
                            driven(S.dimension, medium, lambda, up, e, values[m], gradient);
                        if !S.continuous && is_stratified(S) {
                            vector = settled(S.dimension, medium, lambda, up, vector);
                        }
                        for i in 0..S.dimension {
                            force[[element, i, at.node]] = share(S, site, at) * vector[i];
                        }
                    }
                }
            }
        }
    }
}

/// The second half: the pressure equation's left side, less its right if `has_source`. In CG it
/// first leaves **V** in `velocity`. `totals` gets each element's inner product of p and the rows.
#[kernel]
pub fn pressure_rows<T: Real, const S: Scheme, const DERIVATIVE: [[T; S.size]; S.size]>(
    span: Span,
    lambda: T,
    has_source: bool,
    pressure: &Field<T, 1, { S.nodes }, { S.lanes }>,
    force: &Field<T, { S.dimension }, { S.nodes }, { S.lanes }>,
    source: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    node_weights: &[T; S.nodes],
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    starts: &[u32; S.nodes + 1],
    copies: &Field<u32, 1, { S.copy_slots }, { S.lanes }>,
    walls: &Field<u32, 1, { S.nodes }, { S.lanes }>,
    projectors: &[[[T; S.dimension]; S.dimension]],
    velocity: &mut Field<T, { S.dimension }, { S.nodes }, { S.lanes }>,
    rows: &mut Field<T, 1, { S.nodes }, { S.lanes }>,
    totals: &mut [T],
) {
    let vectors = if S.continuous { &velocity } else { force };
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        if S.continuous {
            for (node, lane) in inner([S.nodes, S.lanes]) {
                let at = At { element: block * S.lanes + lane, node };
                let sum = summed(S, force, S.dimension, starts, copies, at);
                let mut vector = tangent(S, walls, projectors, at, [sum[0], sum[1], sum[2]]);
                if is_stratified(S) {
                    let medium = medium_of(S, background(S, site, at));
                    let up = tangent(S, walls, projectors, at, up(S, site, at));
                    vector = settled(S.dimension, medium, lambda, up, vector);
                }
                for i in 0..S.dimension {
                    velocity[[at.element, i, node]] = vector[i];
                }
            }
        }
        let mut products = shared([S.plane, S.lanes]);
        #[unroll]
        for direction in S.implicit_from..S.dimension {
            for (line, lane) in inner([S.plane, S.lanes]) {
                let element = block * S.lanes + lane;
                let (mut flows, mut densities) = ([0.0; S.size], [0.0; S.size]);
                for m in 0..S.size {
                    let at = At { element, node: node_on(S, direction, m, line) };
                    let vector = components::<T, 3>(vectors, at, 0, S.dimension);
                    flows[m] = along(S, direction, metric(S, site, at, direction), vector);
                    densities[m] = background(S, site, at).density;
                }
                let mut beyond = [-flows[0], -flows[S.size - 1]];
                for side in 0..2 {
                    let point = FacePoint { element, direction, side, line };
                    if !S.continuous && !is_wall(links, point) {
                        let at =
                            At { element, node: node_on(S, direction, side * (S.size - 1), line) };
                        let other = components::<T, 3>(
                            vectors,
                            opposite(S, links, point).0,
                            0,
                            S.dimension,
                        );
                        beyond[side] = along(S, direction, metric(S, site, at, direction), other);
                    }
                }
                let (slopes, mut product) =
                    (flow_slopes(S, DERIVATIVE, flows, beyond, densities), 0.0);
                for m in 0..S.size {
                    let (at, mut sum) =
                        (At { element, node: node_on(S, direction, m, line) }, slopes[m]);
                    if direction > S.implicit_from {
                        sum += rows[[element, 0, at.node]];
                    }
                    if direction == S.dimension - 1 {
                        let medium = medium_of(S, background(S, site, at));
                        let mut divergence = inverse_jacobian(S, site, at) * sum;
                        if is_stratified(S) {
                            let vector = components::<T, 3>(vectors, at, 0, S.dimension);
                            divergence += medium.beta * dot(S, up(S, site, at), vector);
                        }
                        let own = pressure[[element, 0, at.node]];
                        let mut row = (lambda * medium.stiffness).mul_add(divergence, own);
                        if has_source {
                            row -= source[[element, PRESSURE, at.node]];
                        }
                        product +=
                            node_mass(S, site, node_weights, at) * medium.compliance * own * row;
                        sum = share(S, site, at) * row;
                    }
                    rows[[element, 0, at.node]] = sum;
                }
                if direction == S.dimension - 1 {
                    products[[line, lane]] = product;
                }
            }
        }
        sum_lines(S, block, products, totals);
    }
}

/// The standard form, on all the wave variables.
#[kernel]
pub fn wave_rows<T: Real, const S: Scheme, const DERIVATIVE: [[T; S.size]; S.size]>(
    span: Span,
    lambda: T,
    waves: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    rows: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        #[unroll]
        for direction in S.implicit_from..S.dimension {
            for (line, lane) in inner([S.plane, S.lanes]) {
                let element = block * S.lanes + lane;
                let [mut pressures, mut flows, mut densities] = [[0.0; S.size]; 3];
                for m in 0..S.size {
                    let at = At { element, node: node_on(S, direction, m, line) };
                    let here = variables(S, waves, at);
                    pressures[m] = here[PRESSURE];
                    flows[m] = along(S, direction, metric(S, site, at, direction), vector_of(here));
                    densities[m] = background(S, site, at).density;
                }
                let (mut others, mut flows_beyond) = ([[0.0; 5]; 2], [0.0; 2]);
                for side in 0..if S.continuous { 0 } else { 2 } {
                    let point = FacePoint { element, direction, side, line };
                    let at = At { element, node: node_on(S, direction, side * (S.size - 1), line) };
                    let metric = metric(S, site, at, direction);
                    others[side] = if is_wall(links, point) {
                        mirrored(S.dimension, metric, variables(S, waves, at))
                    } else {
                        variables(S, waves, opposite(S, links, point).0)
                    };
                    flows_beyond[side] = dot(S, metric, vector_of(others[side]));
                }
                let beyond = [others[0][PRESSURE], others[1][PRESSURE]];
                let gradients = slopes_with_faces(S, DERIVATIVE, pressures, beyond);
                let divergences = flow_slopes(S, DERIVATIVE, flows, flows_beyond, densities);
                for m in 0..S.size {
                    let at = At { element, node: node_on(S, direction, m, line) };
                    let (here, metric) = (variables(S, waves, at), metric(S, site, at, direction));
                    let medium = medium_of(S, background(S, site, at));
                    let mut sums =
                        transport(S.dimension, medium, metric, gradients[m], divergences[m]);
                    if !S.continuous && !S.centred && (m == 0 || m == S.size - 1) {
                        let weight = lift::<T>(S) * jump_weight(S.dimension, medium, metric);
                        for v in 0..S.variables {
                            sums[v] += weight * (here[v] - others[m.min(1)][v]);
                        }
                    }
                    let rates = local_rates(S.dimension, medium, up(S, site, at), here);
                    for v in 0..S.variables {
                        if direction > S.implicit_from {
                            sums[v] += rows[[element, v, at.node]];
                        }
                        if direction == S.dimension - 1 {
                            let rate = rates[v] - inverse_jacobian(S, site, at) * sums[v];
                            sums[v] = share(S, site, at) * (here[v] - lambda * rate);
                        }
                    }
                    store_variables(S, rows, at, sums);
                }
            }
        }
    }
}
