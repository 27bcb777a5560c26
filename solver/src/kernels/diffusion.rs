//! Viscosity and hyperviscosity: BR1 in DG, and the weak Laplacian in CG.
//!
//! These kernels keep their partial results in their output field, so they need no shared memory.

use super::faces::{
    FacePoint, LINK_PARTS, diffusive_face_term, is_wall, next_sweep, opposite, outward,
    prefetch_neighbours,
};
use super::physics::{air_of, background, diffusion_at};
use super::scheme::{
    At, DENSITY, Scheme, Span, THETA, along, components, differentiate, dot, inverse_jacobian,
    lift, metric, node_on, share, variables,
};
use foehn_backends::{device, kernel};

/// What [`diffusive_flux`] computes.
#[device]
#[derive(Clone, Copy)]
pub struct FluxKind {
    /// The source is a state, whose θ' and **u** diffuse. Otherwise it holds their Laplacians.
    pub of_state: bool,
    /// The coefficient is multiplied by the density.
    pub weighted: bool,
    /// Only the gradient along the mesh's levels counts.
    pub along_levels: bool,
}

/// `velocity` less the initial wind, if that is spared.
#[device]
pub fn unspared<T: Real>(s: Scheme, site: &Field<T>, at: At, mut velocity: [T; 3]) -> [T; 3] {
    for i in 0..if s.spares_wind { s.dimension } else { 0 } {
        velocity[i] -= site[[at.element, s.site.initial_wind + i, at.node]];
    }
    velocity
}

/// The scalar product of the parts of `vectors[i]` and `vectors[j]` that lie in the level whose
/// normal is the last of the three. Over terrain that is not the horizontal, where thin layers
/// would limit the step.
#[device]
pub fn level_product<T: Real>(s: Scheme, vectors: [[T; 3]; 3], i: usize, j: usize) -> T {
    let (a, b, normal) = (vectors[i.min(j)], vectors[i.max(j)], vectors[2]);
    if i == 2 || j == 2 {
        return 0.0;
    }
    dot(s, a, b) - dot(s, a, normal) * (dot(s, b, normal) / dot(s, normal, normal))
}

/// What diffuses at the node `at`, which is `own` or its neighbour across a face.
#[device]
fn diffused<T: Real>(
    s: Scheme,
    kind: FluxKind,
    source: &Field<T>,
    at: At,
    site: &Field<T>,
    own: At,
) -> [T; 4] {
    if !kind.of_state {
        return components::<T, 4>(source, at, THETA, s.variables - 1);
    }
    let air = air_of(s, variables(s, source, at), background(s, site, own));
    let [u, v, w] = unspared(s, site, own, air.velocity);
    [air.theta_perturbation, u, v, w]
}

/// For each direction, μ **a**·∇ of the diffused quantities, where **a** is its contravariant
/// vector. A neighbour then needs only the direction of the shared face.
#[kernel]
pub fn diffusive_flux<
    T: Real,
    const S: Scheme,
    const DERIVATIVE: [[T; S.size]; S.size],
    const KIND: FluxKind,
>(
    span: Span,
    coefficient: T,
    source: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    state: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    flux: &mut Field<T, { S.variables - 1 }, { S.dimension * S.nodes }, { S.lanes }>,
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        let count = S.variables - 1;
        #[unroll]
        for direction in 0..S.dimension {
            for (line, lane) in inner([S.plane, S.lanes]) {
                let element = block * S.lanes + lane;
                if !S.continuous {
                    let (ahead, next) = next_sweep(S, links, block, lane, direction);
                    prefetch_neighbours(S, source, false, links, ahead, next, line);
                }
                let mut values = [[0.0; S.size]; 4];
                for m in 0..S.size {
                    let at = At { element, node: node_on(S, direction, m, line) };
                    let here = diffused(S, KIND, source, at, site, at);
                    for v in 0..count {
                        values[v][m] = here[v];
                    }
                }
                let mut all_slopes = values;
                for v in 0..count {
                    all_slopes[v] = differentiate(S, DERIVATIVE, values[v]);
                }
                for m in 0..S.size {
                    let at = At { element, node: node_on(S, direction, m, line) };
                    let mut slopes = [0.0; 4];
                    for v in 0..count {
                        slopes[v] = all_slopes[v][m];
                    }
                    let point = FacePoint { element, direction, side: m.min(1), line };
                    if !S.continuous && (m == 0 || m == S.size - 1) && !is_wall(links, point) {
                        let other =
                            diffused(S, KIND, source, opposite(S, links, point).0, site, at);
                        for v in 0..count {
                            slopes[v] = (0.5 * lift::<T>(S) * outward::<T>(point.side))
                                .mul_add(other[v] - values[v][m], slopes[v]);
                        }
                    }
                    for v in 0..count {
                        flux[[element, v, direction * S.nodes + at.node]] = slopes[v];
                    }
                }
            }
        }
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            let mut scale = coefficient * inverse_jacobian(S, site, at);
            if KIND.weighted {
                scale *= background(S, site, at).density + state[[at.element, DENSITY, node]];
            }
            let (mut metrics, mut slopes) = ([[0.0; 3]; 3], [[0.0; 4]; 3]);
            for i in 0..S.dimension {
                metrics[i] = metric(S, site, at, i);
                slopes[i] = diffusion_at(S, flux, at, i);
            }
            for i in 0..S.dimension {
                let mut couplings = [0.0; 3];
                for j in 0..S.dimension {
                    couplings[j] = scale
                        * if KIND.along_levels {
                            level_product(S, metrics, i, j)
                        } else {
                            along(S, i, metrics[i.min(j)], metrics[i.max(j)])
                        };
                }
                for v in 0..count {
                    flux[[at.element, v, i * S.nodes + node]] =
                        along(S, i, couplings, [slopes[0][v], slopes[1][v], slopes[2][v]]);
                }
            }
        }
    }
}

/// The divergence of a diffusive flux, in the places of θ' and **u**. In CG it is still to be
/// assembled.
#[kernel]
pub fn laplacian<T: Real, const S: Scheme, const DERIVATIVE: [[T; S.size]; S.size]>(
    span: Span,
    flux: &Field<T, { S.variables - 1 }, { S.dimension * S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    result: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        #[unroll]
        for direction in 0..S.dimension {
            for (line, lane) in inner([S.plane, S.lanes]) {
                let element = block * S.lanes + lane;
                let mut ends = [[0.0; 4]; 2];
                for side in 0..2 {
                    ends[side] = diffusive_face_term(
                        S,
                        flux,
                        links,
                        FacePoint { element, direction, side, line },
                    );
                }
                for v in 0..S.variables - 1 {
                    let mut values = [0.0; S.size];
                    for m in 0..S.size {
                        values[m] = flux
                            [[element, v, direction * S.nodes + node_on(S, direction, m, line)]];
                    }
                    let slopes = differentiate(S, DERIVATIVE, values);
                    for m in 0..S.size {
                        let at = At { element, node: node_on(S, direction, m, line) };
                        let mut sum = slopes[m];
                        if m == 0 || m == S.size - 1 {
                            sum -= ends[m.min(1)][v];
                        }
                        if direction > 0 {
                            sum += result[[element, THETA + v, at.node]];
                        }
                        if direction == S.dimension - 1 {
                            sum *= inverse_jacobian(S, site, at) * share(S, site, at);
                        }
                        result[[element, THETA + v, at.node]] = sum;
                    }
                }
            }
        }
    }
}
