//! The model's columns of nodes as the scheme's columns of layers, and back.
//!
//! A layer is a distinct height of nodes, except that the two lowest heights make one layer: the node
//! on the ground alone is so thin a layer that the scheme's thermals start too warm and overshoot. A
//! layer's mass is that of the quadrature, and the pressures at its interfaces are summed from those
//! masses, so the scheme's budgets are the model's.

use super::layout::{
    DIAGNOSTIC_PARTS, DRY_GAS, GRAVITY, GROUND_PARTS, HEAT_CAPACITY, KARMAN, LAYER_PARTS,
    TENDENCY_PARTS,
};
use super::surface::{profile, roughness_of_water, similarity};
use crate::kernels::physics::{air_at, total_pressure};
use crate::kernels::scheme::{At, Scheme, dot, inverse_jacobian, metric, share, store_variables};
use crate::kernels::sources::{from_local, to_local, up};
use foehn_backends::{device, kernel};

#[device]
#[derive(Clone, Copy)]
pub struct Stack {
    /// The elements and the layers of a column, and the columns in a block of the scheme's fields.
    pub levels: usize,
    pub layers: usize,
    pub lanes: usize,
    /// The surface has a given heat flux, and not a temperature.
    pub has_flux: bool,
    pub is_water: bool,
    /// Pa; the one that potential temperature refers to.
    pub reference_pressure: f64,
}

#[device]
fn layer_of(s: Scheme, level: usize, slice: usize) -> usize {
    (level * (s.size - 1) + slice).max(1) - 1
}

/// `given` has each column's heat flux or temperature, and its roughness. At a column's lowest element
/// `memory` has the last call's h, buoyancy flux and friction velocity.
#[kernel]
pub fn gather_columns<T: Real, const S: Scheme, const C: Stack>(
    dt: T,
    weights: &[T; S.size],
    state: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    given: &Field<T, 2, { S.plane }, { S.lanes }>,
    memory: &mut Field<T, 3, { S.plane }, { S.lanes }>,
    layers: &mut Field<T, LAYER_PARTS, { C.layers }, { C.lanes }>,
    ground: &mut Field<T, GROUND_PARTS, 1, { C.lanes }>,
) {
    for stack in outer(given.blocks()) {
        for (line, lane) in inner([S.plane, S.lanes]) {
            let (column, lowest) =
                ((stack * S.plane + line) * S.lanes + lane, stack * C.levels * S.lanes + lane);
            let (gravity, kappa) = (GRAVITY as T, (1.0 - 1.0 / S.gamma) as T);
            let surface_pressure =
                total_pressure(air_at(S, state, site, At { element: lowest, node: line }));
            // The thickness, the mass, and the mass times each of u, v, θ and the pressure.
            let (mut sums, mut first, mut below) = ([0.0; 6], [0.0; 6], surface_pressure);
            for level in 0..C.levels {
                for slice in 0..S.size {
                    let at = At { element: lowest + level * S.lanes, node: slice * S.plane + line };
                    let (air, up) = (air_at(S, state, site, at), up(S, site, at));
                    let area = dot(S, metric(S, site, at, S.dimension - 1), up);
                    let thickness = weights[slice] / (inverse_jacobian(S, site, at) * area);
                    let ([u, v, _], mass) =
                        (to_local(S, up, air.velocity), air.density * thickness);
                    let values = [
                        1.0,
                        u,
                        v,
                        air.background.theta + air.theta_perturbation,
                        total_pressure(air),
                    ];
                    sums[0] += thickness;
                    for k in 0..5 {
                        sums[1 + k] += mass * values[k];
                    }
                    if level + slice > 0 && (slice + 1 < S.size || level + 1 == C.levels) {
                        let (layer, volume, top) =
                            (layer_of(S, level, slice), sums[1].recip(), below - gravity * sums[1]);
                        let (u, v, theta) = (sums[2] * volume, sums[3] * volume, sums[4] * volume);
                        let exner = (sums[5] * volume / C.reference_pressure as T).powf(kappa);
                        let parts = [
                            u,
                            v,
                            theta * exner,
                            0.0,
                            0.0,
                            0.0,
                            0.5 * (below + top),
                            exner,
                            sums[0],
                            top,
                        ];
                        for k in 0..LAYER_PARTS {
                            layers[[column, k, layer]] = parts[k];
                        }
                        if layer == 0 {
                            first = [0.5 * sums[0], u, v, theta, exner, 0.0];
                        }
                        sums = [0.0; 6];
                        below = top;
                    }
                }
            }

            let ([height, u, v, theta, exner, _], own) = (first, stack * S.lanes + lane);
            let last = memory[lowest];
            let forcing = given[[own, 0, line]];
            let roughness = if C.is_water {
                roughness_of_water(last[[2, line]])
            } else {
                [given[[own, 1, line]]; 2]
            };
            let gusts =
                (gravity / theta * last[[1, line]].max(0.0) * last[[0, line]]).powf(2.0 / 3.0);
            let (speed, karman) = ((u * u + v * v + gusts).sqrt().max(0.1), KARMAN as T);
            // W/m² for each K m/s, with the density as the scheme finds it.
            let capacity = HEAT_CAPACITY as T * surface_pressure / (DRY_GAS as T * theta * exner);
            let excess =
                forcing * (C.reference_pressure as T / surface_pressure).powf(kappa) - theta;
            let drive =
                if C.has_flux { forcing / (capacity * karman * karman * speed) } else { excess };
            let target = -gravity * height * drive / (theta * speed * speed);
            let [stability, momentum, heat] = similarity(C.has_flux, target, height, roughness);
            let star = (karman * speed / momentum).max(0.001);
            let flux = if C.has_flux { forcing } else { capacity * karman * star * excess / heat };
            let richardson =
                if C.has_flux { stability * heat / (momentum * momentum) } else { target };
            let low = if C.is_water {
                profile(false, stability / height, 10.0, roughness[0]) / momentum
            } else {
                1.0
            };
            let parts = [
                dt,
                C.is_water as u32 as T,
                surface_pressure,
                roughness[0],
                star,
                flux,
                0.0,
                speed,
                richardson,
                momentum,
                heat,
                low * u,
                low * v,
                surface_pressure,
            ];
            for k in 0..GROUND_PARTS {
                ground[[column, k, 0]] = parts[k];
            }
            memory[[lowest, 1, line]] = flux / capacity;
            memory[[lowest, 2, line]] = star;
        }
    }
}

/// The `change` that the tendencies make in `dt`. In CG it is still to be assembled.
#[kernel]
pub fn spread_tendencies<T: Real, const S: Scheme, const C: Stack>(
    dt: T,
    state: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    layers: &Field<T, LAYER_PARTS, { C.layers }, { C.lanes }>,
    tendencies: &Field<T, TENDENCY_PARTS, { C.layers }, { C.lanes }>,
    diagnostics: &Field<T, DIAGNOSTIC_PARTS, 1, { C.lanes }>,
    memory: &mut Field<T, 3, { S.plane }, { S.lanes }>,
    change: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        let (stack, level) = (block / C.levels, block % C.levels);
        for (slice, line, lane) in inner([S.size, S.plane, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node: slice * S.plane + line };
            let (column, layer) =
                ((stack * S.plane + line) * S.lanes + lane, layer_of(S, level, slice));
            let (air, up) = (air_at(S, state, site, at), up(S, site, at));
            let mut rates = [0.0; 3];
            for k in 0..3 {
                rates[k] = tendencies[[column, k, layer]];
            }
            if layer == 0 {
                // The nodes of this layer mix with each other, at the rate of its eddies.
                let lowest = stack * C.levels * S.lanes + lane;
                let eddies = 2.0 * KARMAN as T * memory[[lowest, 2, line]] / layers[[column, 8, 0]];
                let [u, v, _] = to_local(S, up, air.velocity);
                let own = [u, v, air.background.theta + air.theta_perturbation];
                let theta = layers[[column, 2, 0]] / layers[[column, 7, 0]];
                let mean = [layers[[column, 0, 0]], layers[[column, 1, 0]], theta];
                for k in 0..3 {
                    rates[k] += eddies.min(dt.recip()) * (mean[k] - own[k]);
                }
            }
            let weight = dt * share(S, site, at) * if S.conservative { air.density } else { 1.0 };
            let [u, v, w] = from_local(S, up, [weight * rates[0], weight * rates[1], 0.0]);
            store_variables(S, change, at, [0.0, weight * rates[2], u, v, w]);
            if level + slice == 0 {
                memory[[at.element, 0, line]] = diagnostics[[column, 0, 0]];
            }
        }
    }
}
