//! The whole scheme for a column. One sweep upwards finds the mixing and eliminates, and one
//! downwards substitutes. The unknowns are the tendencies, which keeps their digits.

use super::diffusivity::{Mixing, mixing_above, mixing_inside};
use super::height::scales_of;
use super::layout::{
    DIAGNOSTIC_PARTS, GRAVITY, GROUND_PARTS, HEAT_CAPACITY, LAYER_PARTS, Layer, ONE_THIRD,
    TENDENCY_PARTS, ground_at, layer_at,
};
use foehn_backends::{device, kernel};

#[device]
fn mixed<T: Real>(layer: Layer<T>) -> [T; 6] {
    [layer.u, layer.v, layer.theta, layer.vapour, layer.cloud, layer.ice]
}

#[kernel]
pub fn ysu<T: Real, const LEVELS: usize, const LANES: usize>(
    count: usize,
    layers: &Field<T, LAYER_PARTS, LEVELS, LANES>,
    ground: &Field<T, GROUND_PARTS, 1, LANES>,
    tendencies: &mut Field<T, TENDENCY_PARTS, LEVELS, LANES>,
    diagnostics: &mut Field<T, DIAGNOSTIC_PARTS, 1, LANES>,
) {
    for block in outer(layers.blocks()) {
        for lane in inner(LANES) {
            let column = block * LANES + lane;
            if column >= count {
                continue;
            }
            let (surface, mut here) = (ground_at(ground, column), layer_at(layers, column, 0));
            let scales = scales_of(LEVELS, layers, column, surface);
            let found = [
                scales.top.height,
                scales.top.layer,
                scales.convection.powf(ONE_THIRD as T),
                scales.entrainment_depth,
            ];
            for k in 0..DIAGNOSTIC_PARTS {
                diagnostics[[column, k, 0]] = found[k];
            }
            // Which of the three matrices each field has.
            let (matrix_of, step, gravity) = ([0, 0, 1, 2, 2, 2], 2.0 * surface.dt, GRAVITY as T);
            let speed = (here.u * here.u + here.v * here.v).sqrt() + 1e-9;
            let drag = gravity
                * scales.density
                * (surface.friction_velocity / surface.wind_speed).powi(2)
                * speed;
            // Through the interface below: g times each upward flux of the present state, and the
            // conductances times the step. The drag acts on the new wind, like a layer at rest.
            let heating = gravity * surface.heat_flux / HEAT_CAPACITY as T;
            let mut inflows = [
                -drag * here.u,
                -drag * here.v,
                heating,
                gravity * surface.moisture_flux,
                0.0,
                0.0,
            ];
            let (mut lower, mut kept_ratios, mut kept_rates) =
                ([step * drag, 0.0, 0.0], [0.0; 3], [0.0; 6]);
            let (mut height, mut bottom_pressure) = (0.0, surface.bottom_pressure);
            let mut ratios = private::<T>([LEVELS, 3]);
            for level in 0..LEVELS {
                let above = layer_at(layers, column, (level + 1).min(LEVELS - 1));
                let (mut outflows, mut upper) = ([0.0; 6], [0.0; 3]);
                let mut mixing = Mixing { diffusivities: [0.0; 3], explicit: [0.0; 4] };
                height += here.thickness;
                if level + 1 < LEVELS {
                    let distance = 0.5 * (here.thickness + above.thickness);
                    if ((level + 1) as T) < scales.top.layer {
                        mixing = mixing_inside(scales, height);
                    } else {
                        mixing = mixing_above(scales, here, above, height, distance);
                    }
                    let (per_distance, own, next) = (distance.recip(), mixed(here), mixed(above));
                    let weight = (here.pressure - above.pressure) * per_distance;
                    for v in 0..6 {
                        let conductance =
                            weight * mixing.diffusivities[matrix_of[v]] * per_distance;
                        upper[matrix_of[v]] = step * conductance;
                        outflows[v] = conductance * (own[v] - next[v]);
                        if v < 4 {
                            outflows[v] += weight * mixing.explicit[v];
                        }
                    }
                }
                let mut reciprocals = [0.0; 3];
                for m in 0..3 {
                    reciprocals[m] = 1.0
                        / (bottom_pressure - here.top_pressure
                            + upper[m]
                            + lower[m] * (1.0 - kept_ratios[m]));
                    kept_ratios[m] = upper[m] * reciprocals[m];
                    ratios[[level, m]] = kept_ratios[m];
                }
                for v in 0..6 {
                    kept_rates[v] = (inflows[v] - outflows[v]
                        + lower[matrix_of[v]] * kept_rates[v])
                        * reciprocals[matrix_of[v]];
                    tendencies[[column, v, level]] = kept_rates[v];
                }
                tendencies[[column, 6, level]] = mixing.diffusivities[1];
                tendencies[[column, 7, level]] = mixing.diffusivities[0];
                inflows = outflows;
                lower = upper;
                bottom_pressure = here.top_pressure;
                here = above;
            }
            for level in (0..LEVELS - 1).rev() {
                for v in 0..6 {
                    kept_rates[v] = ratios[[level, matrix_of[v]]]
                        .mul_add(kept_rates[v], tendencies[[column, v, level]]);
                    tendencies[[column, v, level]] = kept_rates[v];
                }
            }
        }
    }
}
