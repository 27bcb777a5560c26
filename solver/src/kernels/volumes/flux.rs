//! The flux through a face over a whole step, from its characteristics. Here a state is ρ', Θ', and
//! the momentum across the face and along it.

use super::reconstruction::{mean_of, mean_powers};
use crate::kernels::physics::relative_pressure;
use foehn_backends::device;

/// The reference density, ρθ and pressure at a face, and how each changes across it.
#[device]
pub struct FaceReference<T: Real> {
    pub values: [T; 3],
    pub steps: [T; 3],
}

/// The polynomial of each variable in a cell.
#[device]
pub struct Profiles<T: Real> {
    pub of: [[T; 5]; 4],
}

/// The flux of ρ, Θ and the two momenta in air that is `q` away from `reference`.
#[device]
fn plain_flux<T: Real>(gamma: f64, reference: [T; 3], q: [T; 4]) -> [T; 4] {
    let density = reference[0] + q[0];
    let both = 1.0 / (density * reference[1]);
    let wind = q[2] * both * reference[1];
    let pressure = reference[2] * relative_pressure(gamma, q[1] * both * density);
    [q[2], (reference[1] + q[1]) * wind, q[2].mul_add(wind, pressure), q[3] * wind]
}

/// The flux of the mean state over the `reach` of a wave, in cells and with its sign, upwind.
#[device]
fn upwind_flux<T: Real>(
    gamma: f64,
    terms: usize,
    reference: FaceReference<T>,
    is_lower: bool,
    sides: [Profiles<T>; 2],
    reach: T,
) -> [T; 4] {
    let edge: T = if is_lower { 0.5 } else { -0.5 };
    let (powers, mut q, mut values) = (mean_powers(edge, edge - reach), [0.0; 4], reference.values);
    for v in 0..4 {
        q[v] = mean_of(terms, if is_lower { sides[0].of[v] } else { sides[1].of[v] }, powers);
    }
    for k in 0..3 {
        values[k] -= 0.5 * reach * reference.steps[k];
    }
    plain_flux(gamma, values, q)
}

/// `pace` is Δt over the size of a cell, and `fall` is Δt times the gravity across the face.
#[device]
pub fn characteristic_flux<T: Real>(
    gamma: f64,
    terms: usize,
    reference: FaceReference<T>,
    sides: [Profiles<T>; 2],
    pace: T,
    fall: T,
) -> [T; 4] {
    let mut q = [0.0; 4];
    for v in 0..4 {
        let lower = mean_of(terms, sides[0].of[v], [0.5, 0.25, 0.125, 0.0625]);
        q[v] = 0.5 * (lower + mean_of(terms, sides[1].of[v], [-0.5, 0.25, -0.125, 0.0625]));
    }
    let (density, heat) = (reference.values[0] + q[0], reference.values[1] + q[1]);
    let all = 1.0 / (density * heat * reference.values[1]);
    let (volume, per_heat) =
        (all * heat * reference.values[1], all * density * reference.values[1]);
    let pressure =
        reference.values[2] * (1.0 + relative_pressure(gamma, q[1] * all * density * heat));
    let (u, v, theta, per_theta) =
        (q[2] * volume, q[3] * volume, heat * volume, density * per_heat);
    let sound = (gamma as T * pressure * volume).sqrt();

    // Sound comes from both sides unless the wind outruns it.
    let mut backward = upwind_flux(gamma, terms, reference, false, sides, (u - sound) * pace);
    let mut forward = upwind_flux(gamma, terms, reference, true, sides, (u + sound) * pace);
    let mut carried = upwind_flux(gamma, terms, reference, u > 0.0, sides, u * pace);
    if u.abs() > sound || u == 0.0 {
        backward = upwind_flux(gamma, terms, reference, u > sound, sides, (u - sound) * pace);
        forward = upwind_flux(gamma, terms, reference, u > -sound, sides, (u + sound) * pace);
        if u == 0.0 {
            carried = plain_flux(gamma, reference.values, q);
        }
    }
    let slowness = sound.recip();
    let minus = 0.5 * (backward[1] * per_theta - (backward[2] - u * backward[0]) * slowness);
    let plus = 0.5 * (forward[1] * per_theta + (forward[2] - u * forward[0]) * slowness);
    let (entropy, shear) =
        (carried[0] - carried[1] * per_theta, carried[3] - v * carried[1] * per_theta);
    // This cancels the mass flux that the pressure of air in balance would otherwise drive.
    let weight = 0.5 * fall * q[0];
    let acoustic = minus + plus - weight;
    [
        acoustic + entropy,
        theta * acoustic,
        u * (acoustic + entropy - weight) + sound * (plus - minus),
        v.mul_add(acoustic, shear),
    ]
}
