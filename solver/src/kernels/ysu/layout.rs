//! The scheme's constants, and how its fields hold a column. An element of a field is a column, and
//! its nodes are the layers from the ground up.

use foehn_backends::device;

/// The scheme's own values, whatever the model's are: m/s², J/(kg K) three times, and J/kg.
#[device]
pub const GRAVITY: f64 = 9.81;
#[device]
pub const DRY_GAS: f64 = 287.0;
#[device]
pub const VAPOUR_GAS: f64 = 461.6;
#[device]
pub const HEAT_CAPACITY: f64 = 1004.5;
#[device]
pub const LATENT_HEAT: f64 = 2.5e6;
/// The virtual temperature's coefficient.
#[device]
pub const VIRTUAL: f64 = VAPOUR_GAS / DRY_GAS - 1.0;
#[device]
pub const KARMAN: f64 = 0.4;
/// WRF's exponents. True thirds would differ from its results in the seventh digit.
#[device]
pub const ONE_THIRD: f64 = 0.33333335;
#[device]
pub const TWO_THIRDS: f64 = 0.6666667;

/// The components of the `layers` field, in the order of [`layer_at`].
#[device]
pub const LAYER_PARTS: usize = 10;
/// Those of the `ground` field, in the order of [`ground_at`].
#[device]
pub const GROUND_PARTS: usize = 14;
/// Those of `tendencies`: of u, v, θ and the three waters, then K for heat and for momentum at the top.
#[device]
pub const TENDENCY_PARTS: usize = 8;
/// Those of `diagnostics`: h, its layer counted from 1, w★ and δ.
#[device]
pub const DIAGNOSTIC_PARTS: usize = 4;

#[device]
pub struct Layer<T: Real> {
    pub u: T,
    pub v: T,
    pub temperature: T,
    pub vapour: T,
    pub cloud: T,
    pub ice: T,
    pub pressure: T,
    pub top_pressure: T,
    pub thickness: T,
    pub theta: T,
    pub virtual_theta: T,
}

#[device]
pub fn layer_at<T: Real>(layers: &Field<T>, column: usize, level: usize) -> Layer<T> {
    let own = layers[column];
    let (temperature, vapour) = (own[[2, level]], own[[3, level]]);
    let theta = temperature / own[[7, level]];
    Layer {
        u: own[[0, level]],
        v: own[[1, level]],
        temperature,
        vapour,
        cloud: own[[4, level]],
        ice: own[[5, level]],
        pressure: own[[6, level]],
        thickness: own[[8, level]],
        top_pressure: own[[9, level]],
        theta,
        virtual_theta: theta * (1.0 + VIRTUAL as T * vapour),
    }
}

#[device]
pub struct Ground<T: Real> {
    pub dt: T,
    pub is_water: bool,
    pub pressure: T,
    pub roughness: T,
    pub friction_velocity: T,
    pub heat_flux: T,
    pub moisture_flux: T,
    pub wind_speed: T,
    pub richardson: T,
    pub momentum_profile: T,
    pub heat_profile: T,
    pub wind_at_10m: [T; 2],
    /// The pressure of the lowest interface.
    pub bottom_pressure: T,
}

#[device]
pub fn ground_at<T: Real>(ground: &Field<T>, column: usize) -> Ground<T> {
    let own = ground[column];
    Ground {
        dt: own[[0, 0]],
        is_water: own[[1, 0]] != 0.0,
        pressure: own[[2, 0]],
        roughness: own[[3, 0]],
        friction_velocity: own[[4, 0]],
        heat_flux: own[[5, 0]],
        moisture_flux: own[[6, 0]],
        wind_speed: own[[7, 0]],
        richardson: own[[8, 0]],
        momentum_profile: own[[9, 0]],
        heat_profile: own[[10, 0]],
        wind_at_10m: [own[[11, 0]], own[[12, 0]]],
        bottom_pressure: own[[13, 0]],
    }
}

#[device]
pub fn clamped<T: Real>(value: T, least: T, greatest: T) -> T {
    value.max(least).min(greatest)
}
