//! The terms without derivatives: gravity, stratification, rotation, sponge and forcing.

use super::physics::{Air, air_at, total_pressure};
use super::scheme::{At, DENSITY, MOMENTUM, Scheme, THETA, components, dot, inverse_jacobian};
use super::update::Stage;
use foehn_backends::{device, kernel};

/// The unit vector up.
#[device]
pub fn up<T: Real>(s: Scheme, site: &Field<T>, at: At) -> [T; 3] {
    if s.radial {
        return components::<T, 3>(site, at, s.site.up, 3);
    }
    let mut axis = [0.0; 3];
    axis[s.dimension - 1] = 1.0;
    axis
}

/// East and north on the sphere. At a pole they are those of longitude 0.
#[device]
fn east_and_north<T: Real>(up: [T; 3]) -> ([T; 3], [T; 3]) {
    let cos_latitude = (up[0] * up[0] + up[1] * up[1]).sqrt();
    let (cos, sin) = if cos_latitude > 1e-12 {
        (up[0] / cos_latitude, up[1] / cos_latitude)
    } else {
        (1.0, 0.0)
    };
    ([-sin, cos, 0.0], [-up[2] * cos, -up[2] * sin, cos_latitude])
}

/// A vector as users see it: x, y, z in a box, and east, north, up on the sphere.
#[device]
pub fn to_local<T: Real>(s: Scheme, up: [T; 3], vector: [T; 3]) -> [T; 3] {
    if s.radial {
        let (east, north) = east_and_north(up);
        [dot(s, east, vector), dot(s, north, vector), dot(s, up, vector)]
    } else if s.dimension == 2 {
        [vector[0], 0.0, vector[1]]
    } else {
        vector
    }
}

/// The inverse of [`to_local`].
#[device]
pub fn from_local<T: Real>(s: Scheme, up: [T; 3], local: [T; 3]) -> [T; 3] {
    let mut vector = if s.dimension == 2 { [local[0], local[2], 0.0] } else { local };
    if s.radial {
        let (east, north) = east_and_north(up);
        for i in 0..3 {
            vector[i] = dot(s, [east[i], north[i], up[i]], local);
        }
    }
    vector
}

/// What a case's kernel file replaces: the acceleration in m/s², and the heating dθ/dt in K/s.
/// The parameters' names are an interface; see `docs/cases.md`.
#[device]
fn forcing<T: Real>(
    position: [T; 3],
    time: T,
    density: T,
    wind: [T; 3],
    theta: T,
    pressure: T,
    theta_perturbation: T,
    pressure_perturbation: T,
    surface_pressure: T,
) -> ([T; 3], T) {
    ([0.0; 3], 0.0)
}

/// The rate of change of the state, given J times the divergence.
#[device]
pub fn tendency<T: Real>(
    s: Scheme,
    stage: Stage<T>,
    air: Air<T>,
    sums: [T; 5],
    site: &Field<T>,
    at: At,
) -> [T; 5] {
    let (mut rate, scale) = ([0.0; 5], -inverse_jacobian(s, site, at));
    for v in 0..s.variables {
        rate[v] = scale * sums[v];
    }
    let (background, up) = (air.background, up(s, site, at));
    let mut upward_force = -background.gravity * air.q[DENSITY];
    if !s.conservative {
        upward_force *= air.derived.inverse_density;
    } else if s.split {
        let decay =
            background.beta + background.gravity / (s.gamma as T * background.specific_pressure);
        upward_force += decay * air.pressure_perturbation;
    }
    if s.split || !s.conservative {
        let rising =
            if s.radial { dot(s, air.momentum, up) } else { air.momentum[s.dimension - 1] };
        rate[THETA] -= background.theta * background.beta * rising;
    }
    for i in (if s.radial { 0 } else { s.dimension - 1 })..s.dimension {
        rate[MOMENTUM + i] += upward_force * up[i];
    }
    if s.rotating {
        let mut turned = [air.momentum[0], air.momentum[1]];
        for i in 0..if s.geostrophic { 2 } else { 0 } {
            let carrier = if s.conservative { air.density } else { 1.0 };
            turned[i] -= carrier * site[[at.element, s.site.geostrophic_wind + i, at.node]];
        }
        rate[MOMENTUM] += stage.coriolis * turned[1];
        rate[MOMENTUM + 1] -= stage.coriolis * turned[0];
    }
    if s.sponge {
        let sponge = components::<T, 4>(site, at, s.site.sponge, 1 + s.dimension);
        // A sponge cannot take away more than everything in one step.
        let strength = sponge[0].min(1.0 / stage.dt);
        for v in (if s.sponge_scalars { DENSITY } else { MOMENTUM })..s.variables {
            rate[v] -= strength * (air.q[v] - if v >= MOMENTUM { sponge[v - 1] } else { 0.0 });
        }
    }
    if s.forced {
        let (acceleration, heating) = forcing(
            components::<T, 3>(site, at, s.site.position, 3),
            stage.time,
            air.density,
            to_local(s, up, air.velocity),
            background.theta + air.theta_perturbation,
            total_pressure(air),
            air.theta_perturbation,
            air.pressure_perturbation,
            if s.grounded { site[[at.element, s.site.surface_pressure, at.node]] } else { 0.0 },
        );
        let (mass, acceleration) =
            (if s.conservative { air.density } else { 1.0 }, from_local(s, up, acceleration));
        rate[THETA] += mass * heating;
        for i in 0..s.dimension {
            rate[MOMENTUM + i] += mass * acceleration[i];
        }
    }
    rate
}

/// Gives every node the pressure at the ground below it. A column's blocks are consecutive.
#[kernel]
pub fn surface_pressure<T: Real, const S: Scheme>(
    levels: usize,
    state: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &mut Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        let ground = (block - block % levels).min(block);
        for (line, lane) in inner([S.plane, S.lanes]) {
            let below = At { element: ground * S.lanes + lane, node: line };
            let pressure = total_pressure(air_at(S, state, site, below));
            for slice in 0..S.size {
                site[[block * S.lanes + lane, S.site.surface_pressure, slice * S.plane + line]] =
                    pressure;
            }
        }
    }
}
