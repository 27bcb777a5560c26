//! The hydrostatic atmosphere at rest from which the solver's variables depart.

mod layers;

pub use layers::{column_spans, unresolved_layer};

use crate::case::{Case, Constants, Profile};
use crate::import::Sounding;
use crate::mesh::{Mesh, dot};

#[derive(Clone, Debug)]
pub struct Reference {
    constants: Constants,
    profile: Profile,
    /// At each level of a sounding.
    exners: Vec<f64>,
    has_columns: bool,
}

/// The reference state at one height.
#[derive(Clone, Copy, Debug)]
pub struct ReferenceValues {
    /// kg/m³.
    pub density: f64,
    /// Potential temperature, K.
    pub theta: f64,
    /// Pa.
    pub pressure: f64,
    /// (dθ/dz) / θ, in 1/m.
    pub beta: f64,
    /// m/s².
    pub gravity: f64,
}

/// Why a reference state does not suit a mesh.
#[derive(Debug, thiserror::Error)]
pub enum ReferenceError {
    #[error(
        "the mesh reaches z = {lid} m, but the reference atmosphere ends at {top:.1} m, where its \
         pressure falls to zero; lower the lid or change [reference]"
    )]
    LidTooHigh { lid: f64, top: f64 },
    #[error(
        "the reference atmosphere is beyond the range of floating point at z = {height} m; check \
         [reference], [constants] and the height of the mesh"
    )]
    OutOfRange { height: f64 },
    #[error(
        "with gravity, periodic sides must be level, but `mesh.warp` puts them {0} m apart in z"
    )]
    UnevenPeriodicSides(f64),
    #[error(
        "{label}: the sounding runs from z = 0 to {top} m, but the mesh from {ground} to {lid} m"
    )]
    BeyondSounding { label: String, top: f64, ground: f64, lid: f64 },
}

impl Reference {
    /// For a case whose mesh has been through [`Self::new`].
    pub fn of(case: &Case) -> Self {
        let mut constants = case.constants;
        constants.inverse_square_gravity &= case.mesh.is_sphere();
        let mut reference = Self {
            constants,
            profile: case.reference.clone(),
            exners: Vec::new(),
            has_columns: case.mesh.has_columns(),
        };
        if let Profile::Sounding(sounding) = &case.reference {
            let ratio = sounding.surface_pressure / constants.reference_pressure;
            reference.exners.push(ratio.powf(1.0 - 1.0 / constants.gamma));
            for (layer, above) in sounding.levels[1..].iter().enumerate() {
                reference.exners.push(reference.in_layer(sounding, layer, above.height).1);
            }
        }
        reference
    }

    /// θ, the Exner pressure and β at `z`, with θ linear in a layer. The integral is exact.
    fn in_layer(&self, sounding: &Sounding, layer: usize, z: f64) -> (f64, f64, f64) {
        let (below, above) = (sounding.levels[layer], sounding.levels[layer + 1]);
        let (slope, rise) =
            ((above.theta - below.theta) / (above.height - below.height), z - below.height);
        let (theta, warming) = (below.theta + slope * rise, slope * rise / below.theta);
        let integral =
            rise / below.theta * if warming == 0.0 { 1.0 } else { warming.ln_1p() / warming };
        (
            theta,
            self.exners[layer] - self.constants.gravity / self.constants.heat_capacity() * integral,
            slope / theta,
        )
    }

    /// u and v, which only a sounding has.
    pub fn wind_at(profile: &Profile, z: f64) -> [f64; 2] {
        if let Profile::Sounding(sounding) = profile { sounding.wind_at(z) } else { [0.0; 2] }
    }

    /// Checks that the case's atmosphere exists, and is continuous, all over `mesh`.
    pub fn new(case: &Case, mesh: &Mesh) -> Result<Self, ReferenceError> {
        let reference = Self::of(case);
        let bounds = mesh.bounds();
        let (ground, lid) = (bounds.lower[2], bounds.upper[2]);
        if let Profile::Sounding(sounding) = &case.reference {
            let top = sounding.levels[sounding.levels.len() - 1].height;
            if ground < -1e-6 || lid > top + 1e-6 {
                return Err(ReferenceError::BeyondSounding {
                    label: sounding.source.label().display().to_string(),
                    top,
                    ground,
                    lid,
                });
            }
        }
        if let Some(top) = reference.top().filter(|&top| lid >= top) {
            return Err(ReferenceError::LidTooHigh { lid, top });
        }
        // Each quantity is monotonic in height, or nearly so.
        for height in [ground, lid] {
            let ReferenceValues { density, theta, pressure, .. } = reference.at(height);
            if ![density, theta, pressure].iter().all(|&value| (value as f32).is_normal()) {
                return Err(ReferenceError::OutOfRange { height });
            }
        }
        let is_tilted =
            |period: &&[f64; 3]| period[2].abs() > 1e-9 * dot(**period, **period).sqrt();
        match mesh.periods.iter().find(is_tilted) {
            Some(period) if case.constants.gravity > 0.0 => {
                Err(ReferenceError::UnevenPeriodicSides(period[2].abs()))
            }
            _ => Ok(reference),
        }
    }

    /// The state at height `z`, in m.
    pub fn at(&self, z: f64) -> ReferenceValues {
        let Constants { gas_constant, reference_pressure, gravity, .. } = self.constants;
        let heat_capacity = self.constants.heat_capacity();
        // The profiles are those of constant gravity, in the geopotential height.
        let radius = self.constants.planet_radius;
        let nearness =
            if self.constants.inverse_square_gravity { radius / (radius + z) } else { 1.0 };
        let (z, fading) = (z * nearness, nearness * nearness);
        let lapse_rate = gravity / heat_capacity;
        let (theta, exner, beta) = match self.profile {
            Profile::Neutral { theta } => (theta, 1.0 - lapse_rate * z / theta, 0.0),
            Profile::Stratified { theta, buoyancy_frequency } => {
                let beta = buoyancy_frequency.powi(2) / gravity;
                let exner = 1.0 + lapse_rate / (theta * beta) * (-beta * z).exp_m1();
                (theta * (beta * z).exp(), exner, beta)
            }
            Profile::Isothermal { temperature } => {
                let beta = lapse_rate / temperature;
                let exner = (-beta * z).exp();
                (temperature / exner, exner, beta)
            }
            Profile::Sounding(ref sounding) => {
                // β jumps at a level. There it is the mean, whichever side rounding puts a node on.
                let [below, above] = [z - 1e-6, z + 1e-6]
                    .map(|near| self.in_layer(sounding, sounding.layer_of(near), z));
                (above.0, above.1, (below.2 + above.2) / 2.0)
            }
        };
        let pressure = reference_pressure * exner.powf(heat_capacity / gas_constant);
        let density = pressure / (gas_constant * theta * exner);
        ReferenceValues { density, theta, pressure, beta: fading * beta, gravity: fading * gravity }
    }

    /// The height at which the pressure reaches zero, if it does.
    fn top(&self) -> Option<f64> {
        let gravity = self.constants.gravity;
        let neutral_top = |theta: f64| self.constants.heat_capacity() * theta / gravity;
        let top = match self.profile {
            Profile::Neutral { theta } => neutral_top(theta),
            Profile::Stratified { theta, buoyancy_frequency } => {
                let beta = buoyancy_frequency.powi(2) / gravity;
                -(-beta * neutral_top(theta)).ln_1p() / beta
            }
            Profile::Isothermal { .. } | Profile::Sounding(_) => return None,
        };
        let radius = self.constants.planet_radius;
        let top = if self.constants.inverse_square_gravity {
            top / (1.0 - top / radius).max(0.0)
        } else {
            top
        };
        top.is_finite().then_some(top)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reference(overrides: &[&str]) -> Result<Reference, ReferenceError> {
        let case = Case::for_test(overrides);
        Reference::new(&case, &Mesh::new(&case.mesh).unwrap())
    }

    #[test]
    fn every_profile_is_hydrostatic_and_obeys_the_gas_law() {
        for kind in ["neutral", "stratified", "isothermal"] {
            let reference = reference(&[&format!("reference.kind={kind}")]).unwrap();
            assert_eq!((reference.at(0.0).pressure, reference.at(0.0).theta), (1e5, 300.0));
            for z in [-300.0, 2000.0, 15_000.0] {
                // Differences over 1 m are accurate to about (1 m / scale height)².
                let [below, here, above] = [z - 0.5, z, z + 0.5].map(|z| reference.at(z));
                let weight = here.density * 9.80616;
                assert!(((below.pressure - above.pressure) / weight - 1.0).abs() < 1e-8);
                assert!(((above.theta - below.theta) / here.theta - here.beta).abs() < 1e-13);
                let pressure = 1e5 * (287.0 * here.density * here.theta / 1e5).powf(1.4);
                assert!((pressure / here.pressure - 1.0).abs() < 1e-13);
            }
        }
    }

    #[test]
    fn gravity_that_falls_with_the_radius_keeps_the_balance() {
        for kind in ["reference.kind=stratified", "reference.kind=isothermal"] {
            let small =
                [kind, "constants.planet_radius=1e4", "constants.inverse_square_gravity=true"];
            let reference = Reference::of(&Case::for_sphere_test(&small));
            let [below, here, above] = [-0.5, 0.0, 0.5].map(|dz| reference.at(1e4 + dz));
            assert_eq!(here.gravity, 9.80616 / 4.0);
            assert!(
                ((below.pressure - above.pressure) / here.density / here.gravity - 1.0).abs()
                    < 1e-8
            );
            assert!(((above.theta - below.theta) / here.theta - here.beta).abs() < 1e-13);
        }
    }

    #[test]
    fn without_gravity_the_atmosphere_is_uniform() {
        for kind in ["reference.kind=neutral", "reference.kind=isothermal"] {
            let reference = reference(&[kind, "constants.gravity=0", "mesh.upper=[1, 1e9]"]);
            let values = reference.unwrap().at(1e9);
            assert_eq!((values.pressure, values.theta, values.beta), (1e5, 300.0, 0.0));
        }
    }

    #[test]
    fn unsuitable_meshes_are_refused() {
        let message = |overrides| reference(overrides).unwrap_err().to_string();
        assert!(message(&["mesh.upper=[1, 31000]"]).contains("ends at 30730.7 m"));
        assert!(message(&["mesh.warp=x, 31000 * z"]).contains("ends at 30730.7 m"));
        assert!(reference(&["reference.kind=stratified", "mesh.upper=[1, 36800]"]).is_ok());
        assert!(
            message(&["reference.kind=stratified", "mesh.upper=[1, 36900]"]).contains("ends at")
        );
        assert!(message(&["reference.kind=isothermal", "mesh.upper=[1, 1e9]"]).contains("range"));
        let shell = |top| {
            let case = Case::for_sphere_test(&[top]);
            Reference::new(&case, &Mesh::new(&case.mesh).unwrap())
        };
        assert!(shell("mesh.top=30700").is_ok());
        assert!(shell("mesh.top=31000").unwrap_err().to_string().contains("reaches z = 31000 m"));
        assert!(message(&["mesh.periodic=x", "mesh.warp=x, z + x"]).contains("level"));
    }
}
