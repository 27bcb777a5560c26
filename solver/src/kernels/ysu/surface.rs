//! A Monin-Obukhov surface layer, with the functions of Paulson (1970) for unstable air and of Cheng
//! and Brutsaert (2005) for stable air.

use super::layout::{GRAVITY, clamped};
use foehn_backends::device;

/// ψ for momentum or for heat, at z/L = `x`.
#[device]
fn correction<T: Real>(for_heat: bool, x: T) -> T {
    if x >= 0.0 {
        let (factor, power): (T, T) = if for_heat { (5.3, 1.1) } else { (6.1, 2.5) };
        return -factor * (x + (1.0 + x.powf(power)).powf(power.recip())).ln();
    }
    let square = (1.0 - 16.0 * x).sqrt();
    if for_heat {
        return 2.0 * (0.5 * (1.0 + square)).ln();
    }
    let y = square.sqrt();
    (0.125 * (1.0 + y) * (1.0 + y) * (1.0 + square)).ln() - 2.0 * y.atan() + 0.5 * T::PI
}

/// The whole similarity profile from the `roughness` up to `height`, for 1/L = `per_length`.
#[device]
pub fn profile<T: Real>(for_heat: bool, per_length: T, height: T, roughness: T) -> T {
    let mut sum = ((height + roughness) / roughness).ln();
    // A loop, so that the elementary functions are compiled once.
    for end in 0..2 {
        let psi = correction(
            for_heat,
            per_length * if end == 0 { roughness } else { height + roughness },
        );
        sum += if end == 0 { psi } else { -psi };
    }
    sum
}

/// z/L at `height`, and the profiles for momentum and heat. `target` is the bulk Richardson number,
/// ζ F_h/F_m², or with `is_of_flux` it is ζ/F_m³. Every column takes the same bisections.
#[device]
pub fn similarity<T: Real>(is_of_flux: bool, target: T, height: T, roughness: [T; 2]) -> [T; 3] {
    let (mut lower, mut upper): (T, T) = if target <= 0.0 { (-100.0, 0.0) } else { (0.0, 100.0) };
    let mut found = [0.0; 3];
    for _ in 0..if T::MANTISSA_DIGITS > 24 { 50 } else { 30 } {
        let middle = 0.5 * (lower + upper);
        let momentum = profile(false, middle / height, height, roughness[0]);
        let heat = profile(true, middle / height, height, roughness[1]);
        if middle * if is_of_flux { momentum.recip() } else { heat } < target * momentum * momentum
        {
            lower = middle;
        } else {
            upper = middle;
        }
        found = [middle, momentum, heat];
    }
    found
}

/// For momentum and heat, in m: Charnock's with a viscous term, and one that falls with its Reynolds
/// number.
#[device]
pub fn roughness_of_water<T: Real>(friction_velocity: T) -> [T; 2] {
    let (star, viscosity) = (friction_velocity, 1.5e-5);
    let momentum = (0.0185 * star * star / GRAVITY as T + 0.11 * viscosity / star).min(0.00285);
    [momentum, clamped(5.5e-5 * (star * momentum / viscosity).powf(-0.6), 2e-9, 1e-4)]
}
