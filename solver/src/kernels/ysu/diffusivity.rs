//! The mixing at one interface between two layers.

use super::height::Scales;
use super::layout::{
    DRY_GAS, GRAVITY, HEAT_CAPACITY, KARMAN, LATENT_HEAT, Layer, ONE_THIRD, VAPOUR_GAS, clamped,
};
use foehn_backends::device;

#[device]
pub struct Mixing<T: Real> {
    /// For momentum, heat and water, m²/s.
    pub diffusivities: [T; 3],
    /// The upward fluxes of u, v, θ and vapour that do not follow their gradients.
    pub explicit: [T; 4],
}

#[device]
fn finished<T: Real>(momentum: T, heat: T, water: T) -> [T; 3] {
    [(momentum + 0.1).min(1000.0), (heat + 0.01).min(1000.0), (water + 0.01).min(1000.0)]
}

/// A prescribed profile, at the interface's `height` inside the boundary layer.
#[device]
pub fn mixing_inside<T: Real>(scales: Scales<T>, height: T) -> Mixing<T> {
    let (top, star) = (scales.top.height, scales.friction_velocity);
    let left = clamped(1.0 - (height - scales.lowest) / (top - scales.lowest), 1e-8, 1.0);
    let risen = 1.0 - left;
    let (velocity, fading) = if scales.is_unstable {
        let cube = star * star * star + 8.0 * KARMAN as T * scales.convection * risen;
        (cube.powf(ONE_THIRD as T), (-3.0 * ((height - 0.1 * top).max(0.0) / top).powi(2)).exp())
    } else {
        ((star / (1.0 + 5.0 * scales.stability * height / scales.lowest)).max(0.001), 1.0)
    };
    let profile = KARMAN as T * velocity * height * left * left;
    let [heat, water] = scales.prandtl;
    let diffusivities = finished(
        profile,
        profile / (1.0 + (heat - 1.0) * fading),
        profile / (1.0 + (water - 1.0) * fading),
    );
    let mut explicit = [0.0; 4];
    for v in 0..4 {
        explicit[v] = scales.entrained[v] * risen.powi(3);
        if v < 3 {
            explicit[v] += diffusivities[v / 2] * scales.counter_gradients[v];
        }
    }
    Mixing { diffusivities, explicit }
}

/// From the local shear and stability, across the `distance` between two layers' centres.
#[device]
pub fn mixing_above<T: Real>(
    scales: Scales<T>,
    below: Layer<T>,
    above: Layer<T>,
    height: T,
    distance: T,
) -> Mixing<T> {
    let shear =
        ((above.u - below.u).powi(2) + (above.v - below.v).powi(2)) / (distance * distance) + 1e-9;
    let mut richardson = GRAVITY as T * (above.virtual_theta - below.virtual_theta)
        / (0.5 * (above.virtual_theta + below.virtual_theta) * shear * distance);
    // In cloud, latent heating weakens the stratification.
    if below.cloud + below.ice > 1e-5 && above.cloud + above.ice > 1e-5 {
        let (vapour, temperature) =
            (0.5 * (below.vapour + above.vapour), 0.5 * (below.temperature + above.temperature));
        let alpha = (LATENT_HEAT / DRY_GAS) as T * vapour / temperature;
        let chi = (LATENT_HEAT * LATENT_HEAT / (HEAT_CAPACITY * VAPOUR_GAS)) as T * vapour
            / (temperature * temperature);
        let moist = (GRAVITY * GRAVITY / HEAT_CAPACITY) as T * (chi - alpha)
            / (shear * temperature * (1.0 + chi));
        richardson = (1.0 + alpha) * (richardson - moist);
    }
    let (asymptote, wall) =
        (distance.min(clamped(0.1 * distance, 30.0, 300.0)), KARMAN as T * height);
    let neutral = (wall * asymptote / (wall + asymptote)).powi(2) * shear.sqrt();
    let (momentum, heat) = if richardson < 0.0 {
        let overturning = (-richardson).min(100.0);
        let root = overturning.sqrt();
        (
            neutral * (1.0 + 8.0 * overturning / (1.0 + 1.746 * root)),
            neutral * (1.0 + 8.0 * overturning / (1.0 + 1.286 * root)),
        )
    } else {
        let damped = neutral / (1.0 + 5.0 * richardson).powi(2);
        (damped * (1.0 + 2.1 * richardson).min(4.0), damped)
    };
    let mut diffusivities = finished(momentum, heat, heat);
    // The cheap test spares most levels the division.
    if scales.is_convective && (height - scales.top.height).abs() < 2.2 * scales.entrainment_depth {
        let remoteness = ((height - scales.top.height) / scales.entrainment_depth).powi(2);
        if remoteness < 4.6 {
            let entraining =
                -scales.entrainment_velocity * scales.top.distance * (-remoteness).exp();
            let scalars = clamped((entraining * diffusivities[1]).sqrt(), 0.01, 1000.0);
            diffusivities =
                [clamped((scalars * diffusivities[0]).sqrt(), 0.1, 1000.0), scalars, scalars];
        }
    }
    Mixing { diffusivities, explicit: [0.0; 4] }
}
