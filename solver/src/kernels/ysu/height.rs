//! The height of the boundary layer, its scales, and the fluxes that large eddies carry.

use super::layout::{
    DRY_GAS, GRAVITY, Ground, HEAT_CAPACITY, KARMAN, Layer, ONE_THIRD, TWO_THIRDS, VIRTUAL,
    clamped, layer_at,
};
use foehn_backends::device;

#[device]
pub struct Top<T: Real> {
    /// m.
    pub height: T,
    /// Counted from 1. Interfaces below this number are inside the boundary layer.
    pub layer: T,
    /// The jumps of u, v, θ, vapour and virtual θ into that layer, and the distance across them.
    pub jumps: [T; 5],
    pub distance: T,
}

/// Where the bulk Richardson number of a parcel of virtual potential temperature `parcel` first
/// exceeds `critical`.
#[device]
fn search<T: Real>(
    levels: usize,
    layers: &Field<T>,
    column: usize,
    at_ground: T,
    parcel: T,
    critical: T,
) -> Top<T> {
    let first = layer_at(layers, column, 0);
    let (mut below, mut base, mut centre, mut number) =
        (first, first.thickness, 0.5 * first.thickness, at_ground);
    let (mut top, mut level, mut is_found) =
        (Top { height: 0.0, layer: 0.0, jumps: [0.0; 5], distance: 0.0 }, 1, false);
    while level < levels && !is_found {
        let here = layer_at(layers, column, level);
        let height = 0.5 * (base + (base + here.thickness));
        let own = (here.virtual_theta - parcel) * (GRAVITY as T * height / first.virtual_theta)
            / (here.u * here.u + here.v * here.v).max(1.0);
        is_found = own > critical || level + 1 == levels;
        if is_found {
            let fraction = if number >= critical {
                0.0
            } else if own <= critical {
                1.0
            } else {
                (critical - number) / (own - number)
            };
            top.height = centre + fraction * (height - centre);
            top.layer = if top.height < first.thickness { 1.0 } else { (level + 1) as T };
            top.distance = height - centre;
            top.jumps = [
                here.u - below.u,
                here.v - below.v,
                here.theta - below.theta,
                here.vapour - below.vapour,
                here.virtual_theta - below.virtual_theta,
            ];
        }
        below = here;
        base += here.thickness;
        centre = height;
        number = own;
        level += 1;
    }
    top
}

/// All that the diffusivities and the explicit fluxes need to know of the whole column.
#[device]
pub struct Scales<T: Real> {
    pub top: Top<T>,
    pub is_unstable: bool,
    pub is_convective: bool,
    /// At the surface, kg/m³.
    pub density: T,
    /// Of the centre of the lowest layer, m.
    pub lowest: T,
    pub friction_velocity: T,
    /// z/L there.
    pub stability: T,
    /// The cube of the convective velocity.
    pub convection: T,
    /// For heat and for water, near the ground.
    pub prandtl: [T; 2],
    /// For u, v and θ.
    pub counter_gradients: [T; 3],
    /// For u, v, θ and vapour, at the top.
    pub entrained: [T; 4],
    pub entrainment_velocity: T,
    pub entrainment_depth: T,
}

#[device]
fn critical_number<T: Real>(ground: Ground<T>) -> T {
    let [u, v] = ground.wind_at_10m;
    let rossby = (u * u + v * v).sqrt() / (1e-4 * ground.roughness);
    if !ground.is_water {
        0.25
    } else if rossby > 0.0 {
        (0.16 * (1e-7 * rossby).powf(-0.18)).min(0.3)
    } else {
        0.3
    }
}

#[device]
pub fn scales_of<T: Real>(
    levels: usize,
    layers: &Field<T>,
    column: usize,
    ground: Ground<T>,
) -> Scales<T> {
    let (first, star, karman) =
        (layer_at(layers, column, 0), ground.friction_velocity, KARMAN as T);
    let (lowest, moist, cube) =
        (0.5 * first.thickness, VIRTUAL as T * first.theta, star * star * star);
    let density =
        ground.pressure / (DRY_GAS as T * first.temperature * (1.0 + VIRTUAL as T * first.vapour));
    let (heat, moisture) =
        (ground.heat_flux / (density * HEAT_CAPACITY as T), ground.moisture_flux / density);
    let (buoyancy, is_unstable) = (heat + moist * moisture, ground.richardson <= 0.0);
    let guess = search(levels, layers, column, ground.richardson, first.virtual_theta, 0.0);

    let unbounded =
        ground.richardson * ground.momentum_profile * ground.momentum_profile / ground.heat_profile;
    let stability =
        if is_unstable { clamped(unbounded, -100.0, -1e-8) } else { unbounded.max(1e-8) };
    let convection = if is_unstable {
        GRAVITY as T / first.theta * buoyancy.max(0.0) * guess.height
    } else {
        0.0
    };
    let velocity =
        clamped((cube + 4.0 * karman * convection).powf(ONE_THIRD as T), star / 5.0, 16.0 * star);
    // φ_h/φ_m at a tenth of the layer.
    let similarity =
        (1.0 - 16.0 * (0.1 * stability.min(0.0) * guess.height / lowest)).sqrt().sqrt().recip();
    let (for_water, ratio) = (clamped(similarity + 0.68 * karman, 0.25, 4.0), convection / cube);
    let for_heat = for_water / (1.0 + 0.1 * karman * 15.9 * ratio / (1.0 + 4.0 * karman * ratio));

    let is_heated = is_unstable && buoyancy > 0.0 && guess.layer > 1.0;
    let (warmth, mut top) = ((6.8 * heat / velocity).min(3.0), guess);
    if is_heated || (!is_unstable && guess.layer == 1.0) {
        let excess = (warmth + moist * (6.8 * moisture / velocity).min(0.002)).max(0.0)
            * (lowest / (0.1 * guess.height)).min(1.0);
        let (parcel, critical) = if is_heated {
            (first.virtual_theta + excess, 0.0)
        } else {
            (first.virtual_theta, critical_number(ground))
        };
        top = search(levels, layers, column, ground.richardson, parcel, critical);
    }
    let mut scales = Scales {
        top,
        is_unstable,
        is_convective: is_heated && top.layer > 1.0,
        density,
        lowest,
        friction_velocity: star,
        stability,
        convection,
        prandtl: if is_unstable { [for_heat, for_water] } else { [1.0, 1.0] },
        counter_gradients: [0.0; 3],
        entrained: [0.0; 4],
        entrainment_velocity: 0.0,
        entrainment_depth: 0.0,
    };
    if scales.is_convective {
        let mixing = -15.9 * (star * star / ground.wind_speed) * (convection / velocity.powi(4))
            / top.height;
        scales.counter_gradients =
            [mixing * first.u, mixing * first.v, warmth.max(0.0) / top.height];
        scales = with_entrainment(scales, first);
    }
    scales
}

#[device]
fn with_entrainment<T: Real>(mut scales: Scales<T>, first: Layer<T>) -> Scales<T> {
    let (top, stress) = (scales.top, scales.friction_velocity * scales.friction_velocity);
    let cube = scales.convection + 5.0 * stress * scales.friction_velocity;
    let (square, flux) = (
        cube.powf(TWO_THIRDS as T),
        -0.15 * (first.virtual_theta / GRAVITY as T) * (cube / top.height),
    );
    let velocity = (flux / top.jumps[4].max(0.01)).max(-square.sqrt());
    for i in 0..2 {
        if top.jumps[i].abs() > 0.01 {
            scales.entrained[i] = clamped(velocity * top.jumps[i], -stress, stress);
        }
    }
    scales.entrained[2] = velocity * top.jumps[2].max(0.01);
    scales.entrained[3] = velocity * top.jumps[3].min(0.0);
    scales.entrainment_velocity = velocity;
    scales.entrainment_depth = (0.02 * top.height
        + 0.05 * square / (GRAVITY as T / first.theta * 0.001 * top.height))
        .min(100.0);
    scales
}
