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

/// The cells on the two sides of a face, as `[row, column]` in a tile's `profiles`, which holds their
/// polynomials as `[row][variable][term][column]`.
#[device]
pub struct Sides {
    pub lower: [usize; 2],
    pub upper: [usize; 2],
    pub terms: usize,
}

/// The air at a face, which sets the waves.
#[device]
pub struct FaceState<T: Real> {
    /// ρ', in kg/m³.
    pub excess: T,
    /// The wind across the face and along it, and the speed of sound, in m/s.
    pub u: T,
    pub v: T,
    pub sound: T,
    pub theta: T,
    pub per_theta: T,
}

/// The lower and the upper cell's coefficient.
#[device]
fn coefficients<T: Real>(profiles: &[[[[T]]]], sides: Sides, v: usize, term: usize) -> [T; 2] {
    let Sides { lower, upper, .. } = sides;
    [profiles[[lower[0], v, term, lower[1]]], profiles[[upper[0], v, term, upper[1]]]]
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
    reference: FaceReference<T>,
    profiles: &[[[[T]]]],
    sides: Sides,
    is_lower: bool,
    reach: T,
) -> [T; 4] {
    let edge: T = if is_lower { 0.5 } else { -0.5 };
    let (powers, mut q, mut values) = (mean_powers(edge, edge - reach), [0.0; 4], reference.values);
    for v in 0..4 {
        let mut polynomial = [0.0; 5];
        for k in 0..sides.terms {
            let [lower, upper] = coefficients(profiles, sides, v, k);
            polynomial[k] = if is_lower { lower } else { upper };
        }
        q[v] = mean_of(sides.terms, polynomial, powers);
    }
    for k in 0..3 {
        values[k] -= 0.5 * reach * reference.steps[k];
    }
    plain_flux(gamma, values, q)
}

/// From the mean of the two sides' values at the face.
#[device]
pub fn face_state<T: Real>(
    gamma: f64,
    reference: FaceReference<T>,
    profiles: &[[[[T]]]],
    sides: Sides,
) -> FaceState<T> {
    let mut q = [0.0; 4];
    for v in 0..4 {
        let mut both = [0.0; 5];
        for k in 0..sides.terms {
            let [lower, upper] = coefficients(profiles, sides, v, k);
            both[k] = if k % 2 == 0 { lower + upper } else { lower - upper };
        }
        q[v] = 0.5 * mean_of(sides.terms, both, [0.5, 0.25, 0.125, 0.0625]);
    }
    let (density, heat) = (reference.values[0] + q[0], reference.values[1] + q[1]);
    let all = 1.0 / (density * heat * reference.values[1]);
    let (volume, per_heat) =
        (all * heat * reference.values[1], all * density * reference.values[1]);
    let pressure =
        reference.values[2] * (1.0 + relative_pressure(gamma, q[1] * all * density * heat));
    FaceState {
        excess: q[0],
        u: q[2] * volume,
        v: q[3] * volume,
        sound: (gamma as T * pressure * volume).sqrt(),
        theta: heat * volume,
        per_theta: density * per_heat,
    }
}

/// `pace` is Δt over the size of a cell, and `fall` is Δt times the gravity across the face. Sound
/// comes from both sides, unless the wind is `supersonic`.
#[device]
pub fn characteristic_flux<T: Real>(
    gamma: f64,
    reference: FaceReference<T>,
    profiles: &[[[[T]]]],
    sides: Sides,
    state: FaceState<T>,
    supersonic: bool,
    pace: T,
    fall: T,
) -> [T; 4] {
    let FaceState { excess, u, v, sound, theta, per_theta } = state;
    let (from_below, reaches) = (u > 0.0, [(u - sound) * pace, (u + sound) * pace]);
    let backward =
        upwind_flux(gamma, reference, profiles, sides, supersonic && from_below, reaches[0]);
    let forward =
        upwind_flux(gamma, reference, profiles, sides, !supersonic || from_below, reaches[1]);
    let carried = upwind_flux(gamma, reference, profiles, sides, from_below, u * pace);
    let slowness = sound.recip();
    let minus = 0.5 * (backward[1] * per_theta - (backward[2] - u * backward[0]) * slowness);
    let plus = 0.5 * (forward[1] * per_theta + (forward[2] - u * forward[0]) * slowness);
    // Still air has no upwind side, and carries nothing.
    let (entropy, shear) = if u == 0.0 {
        (0.0, 0.0)
    } else {
        (carried[0] - carried[1] * per_theta, carried[3] - v * carried[1] * per_theta)
    };
    // This cancels the mass flux that the pressure of air in balance would otherwise drive.
    let weight = 0.5 * fall * excess;
    let acoustic = minus + plus - weight;
    [
        acoustic + entropy,
        theta * acoustic,
        u * (acoustic + entropy - weight) + sound * (plus - minus),
        v.mul_add(acoustic, shear),
    ]
}
