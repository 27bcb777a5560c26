//! Steady linear waves over a symmetric ridge, as Fourier integrals.

use std::f64::consts::{PI, TAU};

/// The midpoint rule is then good to 1e-4, limited by the square root where waves stop rising.
const MODES: usize = 4000;

pub struct LinearWaves {
    /// m/s.
    wind: f64,
    /// The step in wavenumber, 1/m.
    step: f64,
    modes: Vec<Mode>,
}

struct Mode {
    /// Horizontal, 1/m.
    wavenumber: f64,
    /// m², in 1/m². A mode rises if this is positive, and otherwise decays with height.
    vertical_squared: f64,
    /// The transform of the terrain, ∫ h exp(-ikx) dx, in m².
    terrain: f64,
}

impl LinearWaves {
    fn new(wind: f64, largest_wavenumber: f64, mode: impl Fn(f64) -> (f64, f64)) -> Self {
        let step = largest_wavenumber / MODES as f64;
        let modes = (0..MODES).map(|i| {
            let wavenumber = (i as f64 + 0.5) * step;
            let (vertical_squared, terrain) = mode(wavenumber);
            Mode { wavenumber, vertical_squared, terrain }
        });
        Self { wind, step, modes: modes.collect() }
    }

    /// The compressible solution for 20 m/s at 250 K over h = 1 m / (1 + (x / 10 km)²).
    pub fn agnesi() -> Self {
        let (wind, half_width, gravity, temperature) = (20.0_f64, 1e4, 9.80616_f64, 250.0);
        let scorer_squared = gravity.powi(2) / (1004.5 * temperature) / wind.powi(2);
        let scale_height = 287.0 * temperature / gravity;
        let mach_squared = wind.powi(2) / (1.4 * 287.0 * temperature);
        Self::new(wind, 20.0 / half_width, |k| {
            let vertical =
                scorer_squared - 0.25 / scale_height.powi(2) - (1.0 - mach_squared) * k * k;
            (vertical, PI * half_width * (-k * half_width).exp())
        })
    }

    /// The Boussinesq solution for 10 m/s and N = 0.01/s over the ridge of Schär et al. (2002).
    pub fn schaer(height: f64) -> Self {
        let (wind, buoyancy_frequency, half_width, ripple) = (10.0, 0.01_f64, 5e3, TAU / 4e3);
        let bell = |k: f64| (-(k * half_width / 2.0).powi(2)).exp();
        Self::new(wind, ripple + 10.0 / half_width, |k| {
            let shape = 2.0 * bell(k) + bell(k - ripple) + bell(k + ripple);
            (
                (buoyancy_frequency / wind).powi(2) - k * k,
                PI.sqrt() * height * half_width / 4.0 * shape,
            )
        })
    }

    /// The vertical wind in m/s, before it is scaled by √(ρ(0) / ρ(z)).
    pub fn w(&self, x: f64, z: f64) -> f64 {
        let terms = self.modes.iter().map(|mode| {
            let (along, up) = (mode.wavenumber * x, mode.vertical_squared.abs().sqrt() * z);
            let wave = if mode.vertical_squared > 0.0 {
                (along + up).sin()
            } else {
                along.sin() * (-up).exp()
            };
            -mode.wavenumber * mode.terrain * wave
        });
        self.wind * self.step / PI * terms.sum::<f64>()
    }

    /// The force on the ridge in N/m, for air of this density at the ground.
    pub fn drag(&self, density: f64) -> f64 {
        let terms = (self.modes.iter()).map(|mode| {
            mode.wavenumber * mode.vertical_squared.max(0.0).sqrt() * mode.terrain.powi(2)
        });
        density * self.wind.powi(2) * self.step / PI * terms.sum::<f64>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wind_follows_the_ground() {
        let agnesi = |x: f64| 1.0 / (1.0 + (x / 1e4).powi(2));
        let schaer = |x: f64| (-(x / 5e3).powi(2)).exp() * (PI * x / 4e3).cos().powi(2);
        for x in [-7e3, 500.0, 3e3, 2e4] {
            let slope = |terrain: &dyn Fn(f64) -> f64| terrain(x + 0.5) - terrain(x - 0.5);
            assert!((LinearWaves::agnesi().w(x, 0.0) - 20.0 * slope(&agnesi)).abs() < 1e-8);
            assert!((LinearWaves::schaer(1.0).w(x, 0.0) - 10.0 * slope(&schaer)).abs() < 1e-8);
        }
    }

    #[test]
    fn the_drags_are_those_of_an_independent_calculation() {
        let ratio = LinearWaves::agnesi().drag(1.39373) / 0.4284;
        assert!((ratio - 0.990).abs() < 5e-4, "{ratio}");
        let drag = LinearWaves::schaer(1.0).drag(1e5 / (287.0 * 280.0));
        assert!((drag - 0.02993).abs() < 1e-5, "{drag}");
    }

    #[test]
    fn the_hydrostatic_closed_form_is_a_fifth_away() {
        let (waves, scale_height) = (LinearWaves::agnesi(), 7316.8_f64);
        let vertical = ((0.0195683_f64 / 20.0).powi(2) - 0.25 / scale_height.powi(2)).sqrt();
        let (mut error, mut norm) = (0.0, 0.0);
        for (i, k) in (0..40).flat_map(|i| (0..24).map(move |k| (f64::from(i), f64::from(k)))) {
            let (x, z) = (2e3 * (i - 19.5), 500.0 * (k + 0.5));
            let (sine, cosine) = (vertical * z).sin_cos();
            let displacement = |x: f64| 1e4 * (1e4 * cosine - x * sine) / (1e8 + x * x);
            let closed = 20.0 * (displacement(x + 0.5) - displacement(x - 0.5));
            let (w, weight) = (waves.w(x, z), (z / scale_height).exp());
            error += weight * (closed - w).powi(2);
            norm += weight * w * w;
        }
        let difference: f64 = (error / norm).sqrt();
        assert!((difference - 0.20).abs() < 0.015, "{difference}");
    }
}
