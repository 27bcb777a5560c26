//! What the host needs to know of the state: the stable step, the extremes, the mass, and the output fields.

use super::diffusion::level_product;
use super::physics::{Air, air_at, sound_speed_squared};
use super::scheme::{At, DENSITY, Scheme, dot, inverse_jacobian, metric};
use super::sources::{to_local, up};
use super::update::watch;
use foehn_backends::{device, kernel};

/// One over the stable step is the sum of these times, in turn: the rates at which sound and wind
/// cross node spacings, Σ 1/Δ² with the cross terms of a skewed mesh, and that sum squared.
#[device]
#[derive(Clone, Copy)]
pub struct StepLimits<T: Real> {
    /// For the directions in which sound is explicit, and for the others.
    pub waves: T,
    pub wind: T,
    /// A Mach number that is added to the wind there, since it may freshen.
    pub gusts: T,
    pub viscosity: T,
    pub hyperviscosity: T,
}

/// One over the stable step, then the Courant numbers per second: acoustic in the horizontal and
/// in the vertical, and advective. Then the squares of the speed and the Mach number, θ and 1/θ.
#[device]
const PEAKS: usize = 8;

/// `gaps` has the reference distance from each node of a line to the nearest other.
#[device]
fn peaks_at<T: Real>(
    s: Scheme,
    limits: StepLimits<T>,
    gaps: &[T],
    air: Air<T>,
    site: &Field<T>,
    at: At,
) -> [T; PEAKS] {
    let (mut waves, mut gradients, mut rates) = (0.0, [[0.0; 3]; 3], [0.0; PEAKS]);
    for direction in 0..s.dimension {
        let gap = gaps[at.node / s.size.pow(direction as u32) % s.size];
        let mut gradient = metric(s, site, at, direction);
        for i in 0..s.dimension {
            gradient[i] *= inverse_jacobian(s, site, at) / gap;
        }
        let sound = (sound_speed_squared(s, air) * dot(s, gradient, gradient)).sqrt();
        let wind = dot(s, air.velocity, gradient).abs();
        let acoustic = 1 + (direction + 1) / s.dimension;
        rates[acoustic] = (wind + sound).max(rates[acoustic]);
        rates[3] = wind.max(rates[3]);
        let rate = if direction < s.implicit_from {
            limits.waves * (wind + sound)
        } else {
            limits.wind * (wind + limits.gusts * sound)
        };
        waves += if s.continuous { rate * rate } else { rate };
        gradients[direction] = gradient;
    }
    let (mut curvature, mut hyper_curvature) = (0.0, 0.0);
    for i in 0..s.dimension {
        for j in 0..s.dimension {
            let product = dot(s, gradients[i], gradients[j]);
            curvature += product.abs();
            // Hyperviscosity follows the levels on the sphere.
            hyper_curvature +=
                (if s.radial { level_product(s, gradients, i, j) } else { product }).abs();
        }
    }
    let waves = if s.continuous { waves.sqrt() } else { waves };
    rates[0] =
        waves + limits.viscosity * curvature + limits.hyperviscosity * hyper_curvature.powi(2);
    let (speed_squared, theta) =
        (dot(s, air.velocity, air.velocity), air.background.theta + air.theta_perturbation);
    rates[4] = speed_squared;
    rates[5] = speed_squared / sound_speed_squared(s, air);
    rates[6] = theta;
    rates[7] = theta.recip();
    rates
}

/// For each element, the greatest of each of the `PEAKS`, and the integral of ρ'.
#[kernel]
pub fn survey<T: Real, const S: Scheme>(
    limits: StepLimits<T>,
    stage_number: u32,
    gaps: &[T; S.size],
    node_weights: &[T; S.nodes],
    state: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    totals: &mut Field<T, { PEAKS + 1 }, 1, { S.lanes }>,
    alarm: &mut [u32; 2],
) {
    for block in outer(site.blocks()) {
        let mut columns = shared([PEAKS + 1, S.plane, S.lanes]);
        for (place, lane) in inner([S.plane, S.lanes]) {
            let (mut fastest, mut mass) = ([0.0; PEAKS], 0.0);
            for slice in 0..S.size {
                let at = At { element: block * S.lanes + lane, node: slice * S.plane + place };
                let air = air_at(S, state, site, at);
                watch(S, air, at, stage_number, alarm);
                let rates = peaks_at(S, limits, gaps, air, site, at);
                for k in 0..PEAKS {
                    fastest[k] = rates[k].max(fastest[k]);
                }
                mass += air.q[DENSITY] * node_weights[at.node] / inverse_jacobian(S, site, at);
            }
            for k in 0..PEAKS {
                columns[[k, place, lane]] = fastest[k];
            }
            columns[[PEAKS, place, lane]] = mass;
        }
        for (k, lane) in inner([PEAKS + 1, S.lanes]) {
            let mut total = 0.0;
            for place in 0..S.plane {
                let value = columns[[k, place, lane]];
                total = if k < PEAKS { value.max(total) } else { total + value };
            }
            totals[[block * S.lanes + lane, k, 0]] = total;
        }
    }
}

/// ρ, u, v, w, θ' and P'.
#[kernel]
pub fn primitives<T: Real, const S: Scheme>(
    state: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    fields: &mut Field<T, 6, { S.nodes }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            let air = air_at(S, state, site, at);
            let [u, v, w] = to_local(S, up(S, site, at), air.velocity);
            let values = [air.density, u, v, w, air.theta_perturbation, air.pressure_perturbation];
            for k in 0..6 {
                fields[[at.element, k, node]] = values[k];
            }
        }
    }
}
