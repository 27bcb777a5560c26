//! The fields that are written out, and how they are labelled.

use crate::case::Field;

/// The solution at one time. Each field has a value for every node, element by element. On the
/// sphere u, v and w point east, north and up.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Snapshot {
    /// The whole density, kg/m³.
    pub rho: Vec<f64>,
    /// m/s.
    pub u: Vec<f64>,
    /// m/s; zero in 2-D.
    pub v: Vec<f64>,
    /// m/s.
    pub w: Vec<f64>,
    /// K.
    pub theta_perturbation: Vec<f64>,
    /// Pa.
    pub pressure_perturbation: Vec<f64>,
}

impl Snapshot {
    pub(crate) fn zeros(nodes: usize) -> Self {
        let [rho, u, v, w, theta_perturbation, pressure_perturbation] =
            std::array::from_fn(|_| vec![0.0; nodes]);
        Self { rho, u, v, w, theta_perturbation, pressure_perturbation }
    }

    /// The surface pressure is drawn from the perturbation.
    pub(crate) fn field(&self, field: Field) -> &[f64] {
        match field {
            Field::Rho => &self.rho,
            Field::U => &self.u,
            Field::V => &self.v,
            Field::W => &self.w,
            Field::ThetaPerturbation => &self.theta_perturbation,
            Field::PressurePerturbation | Field::SurfacePressure => &self.pressure_perturbation,
        }
    }
}

pub(super) struct Description {
    pub long_name: &'static str,
    /// From the CF table, which has none for perturbations.
    pub standard_name: Option<&'static str>,
    pub cf_units: &'static str,
    pub printed_units: &'static str,
}

impl Field {
    pub(super) fn description(self, on_sphere: bool) -> Description {
        let (long_name, standard_name, cf_units, printed_units) = match self {
            Self::Rho => ("density", Some("air_density"), "kg m-3", "kg/m³"),
            Self::U if on_sphere => ("eastward wind", Some("eastward_wind"), "m s-1", "m/s"),
            Self::V if on_sphere => ("northward wind", Some("northward_wind"), "m s-1", "m/s"),
            Self::U => ("wind along x", Some("x_wind"), "m s-1", "m/s"),
            Self::V => ("wind along y", Some("y_wind"), "m s-1", "m/s"),
            Self::W => ("vertical wind", Some("upward_air_velocity"), "m s-1", "m/s"),
            Self::ThetaPerturbation => ("potential temperature perturbation", None, "K", "K"),
            Self::PressurePerturbation => ("pressure perturbation", None, "Pa", "Pa"),
            Self::SurfacePressure => ("surface pressure", None, "hPa", "hPa"),
        };
        Description { long_name, standard_name, cf_units, printed_units }
    }
}
