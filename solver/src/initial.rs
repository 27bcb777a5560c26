//! The initial state, from the expressions of a case.

use crate::case::{Case, Choice, Field, Geostrophic, InitialSettings};
use crate::mesh::{Location, Mesh, add_scaled, dot};
use crate::reference::{Reference, ReferenceValues};

/// The prognostic variables at one point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct InitialValues {
    /// ρ', kg/m³.
    pub density_perturbation: f64,
    /// Cartesian, also on the sphere; kg/(m² s). The middle component is 0 in 2-D.
    pub momentum: [f64; 3],
    /// Θ' = (ρθ)', K kg/m³.
    pub rho_theta_perturbation: f64,
    /// Cartesian, m/s.
    pub velocity: [f64; 3],
    /// θ', K.
    pub theta_perturbation: f64,
}

/// Why a case's initial state is not physical.
#[derive(Debug, thiserror::Error)]
pub enum InitialError {
    #[error("`initial.{key}` is {value:?} at {at}; it must be finite and within ±3e38")]
    NotFinite { key: &'static str, value: f64, at: Location },
    #[error(
        "`initial.{}` is {value:?} at {at}, where the reference value is {reference:?}; their sum \
         must be positive",
        .field.name()
    )]
    NotPositive { field: Field, value: f64, reference: f64, at: Location },
    #[error("`initial.{key}` is {value:?} at {at}; it must be positive")]
    TotalNotPositive { key: &'static str, value: f64, at: Location },
    #[error("`boundary_layer.{key}` is {value:?} at {at}; it must be from {} to {}", range.start(), range.end())]
    BadSurface { key: &'static str, value: f64, range: std::ops::RangeInclusive<f64>, at: Location },
    #[error(
        "the boundary layer needs upright columns of nodes, but `mesh.warp` tilts the one at {0}"
    )]
    TiltedColumn(Location),
    #[error("`sponge.rate` is {value:?} at {at}; it must be finite, and zero or positive")]
    BadSpongeRate { value: f64, at: Location },
    #[error("`forcing.geostrophic` is {value:?} at {at}; it must be finite")]
    BadGeostrophicWind { value: f64, at: Location },
}

impl InitialValues {
    /// Evaluates `case` at `position`, where the reference state is `reference`. No totals are
    /// subtracted, so small perturbations keep their precision and zero stays zero.
    pub fn at(
        case: &Case,
        mesh: &Mesh,
        position: [f64; 3],
        reference: &ReferenceValues,
    ) -> Result<Self, InitialError> {
        let at = || mesh.location_of(position);
        let mut values = [0.0; InitialSettings::FIELDS.len()];
        case.initial.program.evaluate(mesh.coordinates(position), &mut values);
        let are_totals = case.initial.are_totals;
        for (i, (key, value)) in
            InitialSettings::names(are_totals).into_iter().zip(values).enumerate()
        {
            // The device may hold the state in single precision.
            if !(value as f32).is_finite() {
                return Err(InitialError::NotFinite { key, value, at: at() });
            }
            if are_totals.get(i) == Some(&true) && value <= 0.0 {
                return Err(InitialError::TotalNotPositive { key, value, at: at() });
            }
        }
        let [mut theta_perturbation, mut pressure_perturbation, u, v, w] = values;
        let (mut wind, of_sounding) =
            ([u, v, w], Reference::wind_at(&case.reference, mesh.height(position)));
        for i in (0..mesh.dimension - 1).filter(|&i| case.initial.default_winds[i]) {
            wind[i] = of_sounding[i];
        }
        if are_totals[1] {
            pressure_perturbation -= reference.pressure;
        }
        if are_totals[0] {
            let (constants, pressure) =
                (&case.constants, reference.pressure + pressure_perturbation);
            let exner = (pressure / constants.reference_pressure).powf(1.0 - 1.0 / constants.gamma);
            theta_perturbation = theta_perturbation / exner - reference.theta;
        }
        for (field, value, reference) in [
            (Field::ThetaPerturbation, theta_perturbation, reference.theta),
            (Field::PressurePerturbation, pressure_perturbation, reference.pressure),
        ] {
            if reference + value <= 0.0 {
                return Err(InitialError::NotPositive { field, value, reference, at: at() });
            }
        }

        let log_pressure_ratio = (pressure_perturbation / reference.pressure).ln_1p();
        let rho_theta_perturbation = reference.density
            * reference.theta
            * (log_pressure_ratio / case.constants.gamma).exp_m1();
        let density_perturbation = (rho_theta_perturbation
            - reference.density * theta_perturbation)
            / (reference.theta + theta_perturbation);
        let density = reference.density + density_perturbation;
        let mut velocity = [0.0; 3];
        for (component, axis) in wind.into_iter().zip(mesh.local_axes(position)) {
            add_scaled(&mut velocity, component, axis);
        }
        let momentum = velocity.map(|component| density * component);
        Ok(Self {
            density_perturbation,
            momentum,
            rho_theta_perturbation,
            velocity,
            theta_perturbation,
        })
    }
}

/// The rate of relaxation at `position`, in 1/s; zero if the case has no sponge.
pub fn sponge_rate(case: &Case, mesh: &Mesh, position: [f64; 3]) -> Result<f64, InitialError> {
    let rate = case.sponge.as_ref().map(|sponge| sponge.rate.at(mesh.coordinates(position)));
    match rate.unwrap_or(0.0) {
        value if value >= 0.0 && (value as f32).is_finite() => Ok(value),
        value => Err(InitialError::BadSpongeRate { value, at: mesh.location_of(position) }),
    }
}

/// The Cartesian geostrophic wind at `position`, where the initial wind is `initial`. It is level.
pub fn geostrophic_wind(
    case: &Case,
    mesh: &Mesh,
    position: [f64; 3],
    initial: [f64; 3],
) -> Result<[f64; 3], InitialError> {
    let mut wind = [0.0; 3];
    for (i, &axis) in mesh.local_axes(position)[..2].iter().enumerate() {
        let value = match case.geostrophic() {
            Some(Geostrophic::Given(given)) => given[i].at(mesh.coordinates(position)),
            _ => dot(initial, axis),
        };
        if !(value as f32).is_finite() {
            return Err(InitialError::BadGeostrophicWind { value, at: mesh.location_of(position) });
        }
        add_scaled(&mut wind, value, axis);
    }
    Ok(wind)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn evaluate(case: &Case) -> (Result<InitialValues, InitialError>, ReferenceValues) {
        let mesh = Mesh::new(&case.mesh).unwrap();
        let reference = Reference::new(case, &mesh).unwrap().at(0.5);
        (InitialValues::at(case, &mesh, [0.25, 0.0, 0.5], &reference), reference)
    }

    #[test]
    fn zero_stays_zero_and_tiny_perturbations_keep_their_digits() {
        let rest = evaluate(&Case::for_test(&[])).0.unwrap();
        assert_eq!((rest.density_perturbation, rest.rho_theta_perturbation), (0.0, 0.0));
        assert_eq!(rest.momentum, [0.0; 3]);

        let (sound, reference) =
            evaluate(&Case::for_test(&["initial.pressure_perturbation=1e-12"]));
        let speed_squared = 1.4 * reference.pressure / reference.density;
        assert!((sound.unwrap().density_perturbation * speed_squared / 1e-12 - 1.0).abs() < 1e-14);
    }

    #[test]
    fn a_warm_parcel_at_unchanged_pressure_is_light() {
        let (warm, reference) = evaluate(&Case::for_test(&["initial.theta_perturbation=100"]));
        let warm = warm.unwrap();
        assert_eq!(warm.rho_theta_perturbation, 0.0);
        assert!((warm.density_perturbation / reference.density + 0.25).abs() < 1e-15);
    }

    #[test]
    fn a_temperature_and_a_pressure_give_the_density_of_the_gas_law() {
        let (state, reference) =
            evaluate(&Case::for_test(&["initial.temperature=250", "initial.pressure=7e4"]));
        let density = reference.density + state.unwrap().density_perturbation;
        assert!((density * 287.0 * 250.0 / 7e4 - 1.0).abs() < 1e-14);
    }

    #[test]
    fn the_vortex_case_is_the_exact_solution() {
        use std::f64::consts::PI;
        let state = evaluate(&Case::load("vortex", &[]).unwrap()).0.unwrap();
        let decay = (1.0_f64 - 0.25 * 0.25 - 0.5 * 0.5).exp();
        let density = (1.0 - 0.4 * 25.0 / (8.0 * 1.4 * PI * PI) * decay).powf(2.5);
        let swirl = 5.0 / (2.0 * PI) * decay.sqrt();
        for (found, expected) in [
            (state.density_perturbation, density - 1.0),
            (state.rho_theta_perturbation, density - 1.0),
            (state.momentum[0], density * (1.0 - 0.5 * swirl)),
            (state.momentum[2], density * (1.0 + 0.25 * swirl)),
        ] {
            assert!((found - expected).abs() < 1e-14, "{found} is not {expected}");
        }
    }

    #[test]
    fn an_eastward_wind_of_cos_lat_turns_rigidly_about_the_axis() {
        let case = Case::for_sphere_test(&["initial.u=cos(lat)", "initial.v=2 * cos(lat)"]);
        let mesh = Mesh::new(&case.mesh).unwrap();
        let reference = Reference::new(&case, &mesh).unwrap().at(0.0);
        for &position in (0..mesh.element_count()).flat_map(|element| mesh.positions(element)) {
            let [x, y, z] = mesh.up(position);
            // The northward part is twice the axis's projection onto the ground.
            let expected = [-y - 2.0 * z * x, x - 2.0 * z * y, 2.0 - 2.0 * z * z];
            let found = InitialValues::at(&case, &mesh, position, &reference).unwrap().velocity;
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-14), "{found:?}");
        }
    }

    #[test]
    fn a_negative_or_undefined_sponge_rate_is_refused_with_its_place() {
        let case = Case::for_test(&["sponge.rate=log(z)"]);
        let mesh = Mesh::new(&case.mesh).unwrap();
        let rate = |z| sponge_rate(&case, &mesh, [0.0, 0.0, z]).map_err(|error| error.to_string());
        assert_eq!(rate(1.0), Ok(0.0));
        assert!(rate(0.5).unwrap_err().contains("at x = 0, z = 0.5"));
        assert!(rate(-1.0).unwrap_err().contains("is NaN"));
    }

    #[test]
    fn unphysical_states_name_the_key_and_the_place() {
        for (key, text) in
            [("w", "sqrt(-x)"), ("theta_perturbation", "-300"), ("pressure_perturbation", "-2e5")]
        {
            let case = Case::for_test(&[&format!("initial.{key}={text}")]);
            let message = evaluate(&case).0.unwrap_err().to_string();
            assert!(message.starts_with(&format!("`initial.{key}`")), "{message}");
            assert!(message.contains("at x = 0.25, z = 0.5"), "{message}");
        }
    }
}
