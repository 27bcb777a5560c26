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
    // A downward flux can have three roots, of which the least continues the neutral state. It lies
    // below the first peak of ζ/F_m³, which is close to this, so the first cut is made there.
    let peak = if is_of_flux { 0.1 * (1.0 + height / roughness[0]).ln() } else { 0.0 };
    for cut in 0..if T::MANTISSA_DIGITS > 24 { 50 } else { 30 } {
        let middle =
            if is_of_flux && cut == 0 && target > 0.0 { peak } else { 0.5 * (lower + upper) };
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

#[cfg(test)]
mod tests {
    use super::*;
    use foehn_backends::{Device, kernel};

    #[kernel]
    fn surface(is_of_flux: bool, input: f64, results: &mut [f64; 5]) {
        for _ in outer(1) {
            let [stability, momentum, heat] = similarity(is_of_flux, input, 25.0, [0.1; 2]);
            let [for_momentum, for_heat] = roughness_of_water(input.abs().max(0.001));
            let all = [stability, momentum, heat, for_momentum, for_heat];
            for k in 0..5 {
                results[k] = all[k];
            }
        }
    }

    /// z/L and the two profiles at 25 m over a roughness of 0.1 m, then the roughnesses of water.
    fn evaluate(is_of_flux: bool, input: f64) -> Vec<f64> {
        let device = Device::open("check").unwrap();
        let mut results = device.unwritten(5).unwrap();
        device.compile(&surface::with()).unwrap().launch(is_of_flux, input, &mut results).unwrap();
        results.to_vec().unwrap()
    }

    #[track_caller]
    fn assert_near(found: Vec<f64>, expected: [f64; 3], tolerance: f64) {
        assert!((0..3).all(|k| (found[k] - expected[k]).abs() < tolerance), "{found:?}");
    }

    #[test]
    fn a_downward_flux_gets_the_least_stable_of_its_roots() {
        // The peak of ζ/F_m³ is 8.9e-4, at ζ = 0.57, and the trough after it 6.7e-4.
        for (target, range) in [(7e-4, 0.0..0.57), (8.8e-4, 0.0..0.57), (9.2e-4, 10.0..100.0)] {
            let found = evaluate(true, target);
            assert!(range.contains(&found[0]), "{target}: {found:?}");
            assert!((found[0] / found[1].powi(3) / target - 1.0).abs() < 1e-10);
        }
    }

    #[test]
    fn similarity_matches_independent_values() {
        for (richardson, expected) in [
            (-1.0, [-5.08312129, 3.51753337, 2.43414239_f64]),
            (-0.1, [-0.53992728, 4.70606536, 4.10185818]),
            (0.0, [0.0, 5.52545294, 5.52545294]),
            (0.05, [0.34303017, 7.44493237, 8.07902963]),
            (0.5, [14.36058841, 25.69039275, 22.97943026]),
        ] {
            // The values have eight decimals.
            assert_near(evaluate(false, richardson), expected, 1e-8);
            // Their rounding changes this target by up to 2e-8 of itself, and z/L by several times that.
            let of_flux = expected[0] / expected[1].powi(3);
            // The flux of the most stable row has a lesser root too.
            if richardson < 0.5 {
                assert_near(evaluate(true, of_flux), expected, 1e-6);
            }
        }
    }

    #[test]
    fn stability_without_a_root_ends_at_its_bound() {
        for sign in [-1.0, 1.0] {
            assert!((evaluate(false, sign * 1e3)[0] - sign * 100.0).abs() < 1e-12);
        }
    }

    #[test]
    fn the_roughness_of_water_follows_the_wind_up_to_its_caps() {
        let moderate = evaluate(false, 0.3);
        assert!((moderate[3] - 1.752248e-4).abs() < 1e-10, "{moderate:?}");
        assert!((moderate[4] - 2.5917e-5).abs() < 1e-9, "{moderate:?}");
        assert_eq!((evaluate(false, 2.0)[3], evaluate(false, 0.01)[4]), (0.00285, 1e-4));
    }
}
