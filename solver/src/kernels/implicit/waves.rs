//! Sound and gravity waves about the reference state, at one point.
//!
//! Both equation sets take one form in the wave variables: a pressure p, a buoyancy χ, and the
//! prognostic vector **V**. With **k** up, Π the wall projection and the coefficients of [`Medium`],
//!
//! ```text
//! p_t = −η (∇·V + β k·V)        χ_t = −β k·V        V_t = −Π [κ (∇p + μ p k) − g χ k]
//! ```
//!
//! In 2NC, ∇·V stands for ∇·V + V·∇ρ̄/ρ̄. `count` is always the number of components of **V**.

use crate::kernels::physics::Background;
use crate::kernels::scheme::{DENSITY, MOMENTUM, Scheme, THETA, dot_of};
use foehn_backends::device;

/// P'/ρ̄ in 2C, and P' in 2NC.
#[device]
pub const PRESSURE: usize = 0;
/// ρ̄θ'/θ̄ in 2C, and θ'/θ̄ in 2NC.
#[device]
pub const BUOYANCY: usize = 1;

#[device]
pub struct Medium<T: Real> {
    /// κ, η and μ.
    pub mobility: T,
    pub stiffness: T,
    pub decay: T,
    /// 1/η.
    pub compliance: T,
    pub beta: T,
    pub gravity: T,
    pub sound_squared: T,
}

#[device]
pub fn medium_of<T: Real>(s: Scheme, background: Background<T>) -> Medium<T> {
    let Background { density, specific_pressure, beta, gravity, .. } = background;
    let sound_squared = s.gamma as T * specific_pressure;
    let both = 1.0 / (density * sound_squared);
    let (volume, slowness) = (both * sound_squared, both * density);
    let (mobility, stiffness, compliance, decay) = if s.conservative {
        (density, sound_squared * volume, density * slowness, -beta)
    } else {
        (volume, sound_squared * density, both, gravity * slowness)
    };
    Medium { mobility, stiffness, decay, compliance, beta, gravity, sound_squared }
}

#[device]
pub fn vector_of<T: Real>(values: [T; 5]) -> [T; 3] {
    [values[MOMENTUM], values[MOMENTUM + 1], values[MOMENTUM + 2]]
}

#[device]
pub fn to_waves<T: Real>(s: Scheme, q: [T; 5], background: Background<T>) -> [T; 5] {
    let (mut waves, medium) = (q, medium_of(s, background));
    let heat = q[THETA] * background.theta.recip();
    if s.conservative {
        waves[PRESSURE] = medium.stiffness * heat;
        waves[BUOYANCY] = heat - q[DENSITY];
    } else {
        waves[PRESSURE] = medium.sound_squared * background.density.mul_add(heat, q[DENSITY]);
        waves[BUOYANCY] = heat;
    }
    waves
}

#[device]
pub fn from_waves<T: Real>(s: Scheme, waves: [T; 5], background: Background<T>) -> [T; 5] {
    let (mut q, compression) = (waves, medium_of(s, background).compliance * waves[PRESSURE]);
    if s.conservative {
        q[DENSITY] = compression - waves[BUOYANCY];
        q[THETA] = background.theta * compression;
    } else {
        q[DENSITY] = background.density * (compression - waves[BUOYANCY]);
        q[THETA] = background.theta * waves[BUOYANCY];
    }
    q
}

/// Minus the rates that the derivatives of p and of `metric`·**V** along one direction give.
#[device]
pub fn transport<T: Real>(
    count: usize,
    medium: Medium<T>,
    metric: [T; 3],
    pressure_slope: T,
    flow_slope: T,
) -> [T; 5] {
    let mut terms = [medium.stiffness * flow_slope, 0.0, 0.0, 0.0, 0.0];
    for i in 0..count {
        terms[MOMENTUM + i] = medium.mobility * pressure_slope * metric[i];
    }
    terms
}

/// The rates that need no derivative.
#[device]
pub fn local_rates<T: Real>(count: usize, medium: Medium<T>, up: [T; 3], waves: [T; 5]) -> [T; 5] {
    let cooling = medium.beta * dot_of(count, up, vector_of(waves));
    let lift = medium.gravity * waves[BUOYANCY] - medium.mobility * medium.decay * waves[PRESSURE];
    [-medium.stiffness * cooling, -cooling, lift * up[0], lift * up[1], lift * up[2]]
}

/// What lies beyond a wall whose normal is along `metric`.
#[device]
pub fn mirrored<T: Real>(count: usize, metric: [T; 3], mut waves: [T; 5]) -> [T; 5] {
    let reflected = 2.0 * dot_of(count, metric, vector_of(waves)) / dot_of(count, metric, metric);
    for i in 0..count {
        waves[MOMENTUM + i] -= reflected * metric[i];
    }
    waves
}

/// The weight of the jump in the Rusanov flux through `metric`.
#[device]
pub fn jump_weight<T: Real>(count: usize, medium: Medium<T>, metric: [T; 3]) -> T {
    0.5 * (medium.sound_squared * dot_of(count, metric, metric)).sqrt()
}

/// The Schur form's **V** before Π and [`settled`], given the right-hand side `source`, and p.
#[device]
pub fn driven<T: Real>(
    count: usize,
    medium: Medium<T>,
    lambda: T,
    up: [T; 3],
    source: [T; 5],
    pressure: T,
    gradient: [T; 3],
) -> [T; 3] {
    let (mut vector, push) = (vector_of(source), lambda * medium.mobility);
    let lift = lambda * medium.gravity * source[BUOYANCY] - push * medium.decay * pressure;
    for i in 0..count {
        vector[i] = lift.mul_add(up[i], vector[i]) - push * gradient[i];
    }
    vector
}

/// Adds the buoyancy that `vector` itself causes within the stage. It and `up` are projected.
#[device]
pub fn settled<T: Real>(
    count: usize,
    medium: Medium<T>,
    lambda: T,
    up: [T; 3],
    mut vector: [T; 3],
) -> [T; 3] {
    let spring = lambda * lambda * medium.gravity * medium.beta;
    let recoil = spring / (1.0 + spring * dot_of(count, up, up)) * dot_of(count, up, vector);
    for i in 0..count {
        vector[i] -= recoil * up[i];
    }
    vector
}

/// x − e in the Schur form, once p and **V** are known.
#[device]
pub fn schur_correction<T: Real>(
    count: usize,
    medium: Medium<T>,
    lambda: T,
    up: [T; 3],
    source: [T; 5],
    pressure: T,
    vector: [T; 3],
) -> [T; 5] {
    let mut correction = [0.0; 5];
    correction[PRESSURE] = pressure - source[PRESSURE];
    correction[BUOYANCY] = -lambda * medium.beta * dot_of(count, up, vector);
    for i in 0..count {
        correction[MOMENTUM + i] = vector[i] - source[MOMENTUM + i];
    }
    correction
}

/// The weights of an inner product in which the Schur operator is symmetric, and sound is skew.
#[device]
pub fn energy_weights<T: Real>(medium: Medium<T>) -> [T; 5] {
    let inertia = medium.mobility.recip();
    [medium.compliance, medium.sound_squared * inertia, inertia, inertia, inertia]
}
