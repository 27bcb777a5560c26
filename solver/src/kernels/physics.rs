//! The equations at one point. Nothing here knows a schedule or a neighbour.

use super::scheme::{At, DENSITY, MOMENTUM, Scheme, THETA, along, components, spans, variables};
use foehn_backends::device;

/// The hydrostatic reference state at a node.
#[device]
pub struct Background<T: Real> {
    /// kg/m³.
    pub density: T,
    /// K.
    pub theta: T,
    /// Pressure over density, RT, in m²/s².
    pub specific_pressure: T,
    /// The upward gradient of ln θ, in 1/m.
    pub beta: T,
    /// m/s².
    pub gravity: T,
}

/// What takes a division or the equation of state to find, and is worth keeping.
#[device]
pub struct Derived<T: Real> {
    pub inverse_density: T,
    /// P' over the reference density.
    pub scaled_pressure: T,
}

/// The state at a node, in every form that the equations use.
#[device]
pub struct Air<T: Real> {
    /// The prognostic variables.
    pub q: [T; 5],
    pub background: Background<T>,
    pub derived: Derived<T>,
    pub density: T,
    /// The prognostic vector: ρ**u** in 2C, **u** in 2NC.
    pub momentum: [T; 3],
    pub velocity: [T; 3],
    pub theta_perturbation: T,
    pub pressure_perturbation: T,
}

/// The most quantities that are differentiated: 2NC in 3-D with diffusion.
#[device]
pub const MOST_TRANSPORTED: usize = 11;

#[device]
pub fn background<T: Real>(s: Scheme, site: &Field<T>, at: At) -> Background<T> {
    let (mut members, mut next) = ([0.0; 5], s.site.background);
    for member in 0..5 {
        if s.background_varies[member] {
            members[member] = site[[at.element, next, at.node]];
            next += 1;
        } else {
            members[member] = s.uniform_background[member] as T;
        }
    }
    let [density, theta, specific_pressure, beta, gravity] = members;
    Background { density, theta, specific_pressure, beta, gravity }
}

#[device]
pub fn is_stratified(s: Scheme) -> bool {
    s.background_varies[3] || s.uniform_background[3] != 0.0
}

/// Pa.
#[device]
pub fn total_pressure<T: Real>(air: Air<T>) -> T {
    air.background.density.mul_add(air.background.specific_pressure, air.pressure_perturbation)
}

/// (1 + x)^γ − 1, to rounding however small x is. Most air is so near the reference state that one or
/// two parts of the binomial series do, each at a tenth of the cost of the general form.
#[device]
pub fn relative_pressure<T: Real>(gamma: f64, x: T) -> T {
    let mut relative = x * binomial_terms(gamma, 0, x);
    let is_single = T::MANTISSA_DIGITS <= 24;
    if x.abs() > if is_single { 0.125 } else { 1.0 / 64.0 } || gamma > 3.0 {
        if !is_single {
            relative = x.powi(9).mul_add(binomial_terms(gamma, 8, x), relative);
        }
        if x.abs() > 0.125 || gamma > 3.0 {
            relative = (gamma as T * x.ln_1p()).exp_m1();
        }
    }
    relative
}

/// Eight terms of the series, after the `first`, over the power of x that they share.
#[device]
fn binomial_terms<T: Real>(gamma: f64, first: usize, x: T) -> T {
    let mut coefficients = [gamma; 16];
    for k in 1..16 {
        coefficients[k] = coefficients[k - 1] * (gamma - k as f64) / (k + 1) as f64;
    }
    // Two chains halve the latency.
    let square = x * x;
    let (mut even, mut odd) = (coefficients[first + 6] as T, coefficients[first + 7] as T);
    for k in (0..3).rev() {
        even = even.mul_add(square, coefficients[first + 2 * k] as T);
        odd = odd.mul_add(square, coefficients[first + 2 * k + 1] as T);
    }
    odd.mul_add(x, even)
}

#[device]
pub fn derived<T: Real>(s: Scheme, q: [T; 5], background: Background<T>) -> Derived<T> {
    let (density, reference) =
        (background.density + q[DENSITY], background.density * background.theta);
    // One division gives both reciprocals.
    let both = 1.0 / (density * reference);
    let rho_theta_perturbation =
        if s.conservative { q[THETA] } else { density * q[THETA] + background.theta * q[DENSITY] };
    let relative = relative_pressure(s.gamma, rho_theta_perturbation * (both * density));
    Derived {
        inverse_density: both * reference,
        scaled_pressure: background.specific_pressure * relative,
    }
}

#[device]
pub fn air_from<T: Real>(
    s: Scheme,
    q: [T; 5],
    background: Background<T>,
    derived: Derived<T>,
) -> Air<T> {
    let per_mass = if s.conservative { derived.inverse_density } else { 1.0 };
    let momentum = [q[MOMENTUM], q[MOMENTUM + 1], q[MOMENTUM + 2]];
    let heat =
        if s.conservative { background.theta.mul_add(-q[DENSITY], q[THETA]) } else { q[THETA] };
    Air {
        q,
        background,
        derived,
        density: background.density + q[DENSITY],
        momentum,
        velocity: [momentum[0] * per_mass, momentum[1] * per_mass, momentum[2] * per_mass],
        theta_perturbation: heat * per_mass,
        pressure_perturbation: background.density * derived.scaled_pressure,
    }
}

#[device]
pub fn air_of<T: Real>(s: Scheme, q: [T; 5], background: Background<T>) -> Air<T> {
    air_from(s, q, background, derived(s, q, background))
}

#[device]
pub fn air_at<T: Real>(s: Scheme, state: &Field<T>, site: &Field<T>, at: At) -> Air<T> {
    air_of(s, variables(s, state, at), background(s, site, at))
}

#[device]
pub fn sound_speed_squared<T: Real>(s: Scheme, air: Air<T>) -> T {
    s.gamma as T * total_pressure(air) * air.derived.inverse_density
}

/// The flux of 2C through the contravariant vector `metric` of `direction`.
#[device]
pub fn flux<T: Real>(s: Scheme, air: Air<T>, direction: usize, metric: [T; 3]) -> [T; 5] {
    let mass = along(s, direction, metric, air.momentum);
    let mut flux = [mass, (air.background.theta + air.theta_perturbation) * mass, 0.0, 0.0, 0.0];
    for i in 0..s.dimension {
        flux[MOMENTUM + i] = if spans(s, direction, i) {
            air.velocity[i].mul_add(mass, air.pressure_perturbation * metric[i])
        } else {
            air.velocity[i] * mass
        };
    }
    flux
}

/// What is differentiated along `direction`, whose contravariant vector is `metric`. `diffusion`
/// is μ `metric`·∇ of θ' and **u**.
#[device]
pub fn transported<T: Real>(
    s: Scheme,
    air: Air<T>,
    direction: usize,
    metric: [T; 3],
    diffusion: [T; 4],
) -> [T; MOST_TRANSPORTED] {
    let mut values = [0.0; MOST_TRANSPORTED];
    // The flux of mass in 2C, and of volume in 2NC.
    let through = along(s, direction, metric, air.momentum);
    if !s.conservative {
        for v in 0..s.variables {
            values[v] = if v == DENSITY { air.density } else { air.q[v] };
        }
        values[s.variables] = air.pressure_perturbation;
        values[s.variables + 1] = through;
    } else if s.split {
        values[DENSITY] = through;
        values[THETA] = air.theta_perturbation * through;
        for i in 0..s.dimension {
            values[MOMENTUM + i] = air.velocity[i] * through;
        }
        values[s.variables] = air.derived.scaled_pressure;
    } else {
        let plain = flux(s, air, direction, metric);
        for v in 0..s.variables {
            values[v] = plain[v];
        }
    }
    if s.diffusive {
        for v in THETA..s.variables {
            values[if s.conservative { v } else { s.variables + 1 + v }] -= diffusion[v - THETA];
        }
    }
    values
}

/// Adds one direction's part of J times the divergence, given the derivatives of [`transported`].
#[device]
pub fn add_divergence<T: Real>(
    s: Scheme,
    sums: [T; 5],
    air: Air<T>,
    direction: usize,
    metric: [T; 3],
    slopes: [T; MOST_TRANSPORTED],
) -> [T; 5] {
    let mut part = [0.0; 5];
    if s.conservative {
        for v in 0..s.variables {
            part[v] = slopes[v];
        }
        if s.split {
            part[THETA] = air.background.theta.mul_add(slopes[DENSITY], part[THETA]);
        }
    } else {
        let through = along(s, direction, metric, air.velocity);
        for v in 0..s.variables {
            part[v] = through * slopes[v];
            if v == DENSITY {
                part[v] = air.density.mul_add(slopes[s.variables + 1], part[v]);
            } else if s.diffusive {
                part[v] += slopes[s.variables + 1 + v];
            }
        }
    }
    if s.split || !s.conservative {
        let factor =
            if s.conservative { air.background.density } else { air.derived.inverse_density };
        let force = factor * slopes[s.variables];
        for i in 0..s.dimension {
            if spans(s, direction, i) {
                part[MOMENTUM + i] = metric[i].mul_add(force, part[MOMENTUM + i]);
            }
        }
    }
    for v in 0..s.variables {
        part[v] += sums[v];
    }
    part
}

/// The diffusive flux along `direction` that [`diffusive_flux`](super::diffusion::diffusive_flux)
/// stored, or zero if there is no diffusion.
#[device]
pub fn diffusion_at<T: Real>(s: Scheme, diffusion: &Field<T>, at: At, direction: usize) -> [T; 4] {
    let count = if s.diffusive { s.variables - 1 } else { 0 };
    components::<T, 4>(
        diffusion,
        At { element: at.element, node: direction * s.nodes + at.node },
        0,
        count,
    )
}
