//! What the scheme takes and gives for one column, and the assumptions that it makes.

use foehn_backends::Real;
use serde::{Deserialize, Serialize};

/// As in `kernels::ysu::layout`.
pub(super) const LAYER_PARTS: usize = 10;
pub(super) const GROUND_PARTS: usize = 14;
pub(super) const TENDENCY_PARTS: usize = 8;
pub(super) const DIAGNOSTIC_PARTS: usize = 4;
/// Three values for each must fit a work-item's private memory.
const MAX_LAYERS: usize = 5000;

/// One column of air and the fluxes at its base, in SI units. Lists run from the ground up, with one
/// value for each layer, or for each interface, of which there is one more.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Column {
    /// The time between calls.
    pub dt: f64,
    /// Otherwise it is over land.
    pub is_water: bool,
    /// Pa.
    pub surface_pressure: f64,
    /// For momentum.
    pub roughness_length: f64,
    /// u★.
    pub friction_velocity: f64,
    /// W/m², upwards.
    pub sensible_heat_flux: f64,
    /// kg/(m² s), upwards.
    pub moisture_flux: f64,
    /// At the lowest layer, gusts included.
    pub effective_wind_speed: f64,
    /// Between the surface and the lowest layer.
    pub bulk_richardson: f64,
    /// The whole similarity profile ln(z/z₀) − ψ.
    pub profile_integral_momentum: f64,
    /// The same for heat.
    pub profile_integral_heat: f64,
    /// The wind at 10 m.
    pub u_10m: f64,
    /// Its other component.
    pub v_10m: f64,
    /// The wind.
    pub u: Vec<f64>,
    /// Its other component.
    pub v: Vec<f64>,
    /// K.
    pub temperature: Vec<f64>,
    /// The mixing ratio of vapour, kg/kg.
    pub qv: Vec<f64>,
    /// That of cloud water.
    pub qc: Vec<f64>,
    /// That of cloud ice.
    pub qi: Vec<f64>,
    /// Pa.
    pub pressure: Vec<f64>,
    /// The temperature over the potential temperature.
    pub exner: Vec<f64>,
    /// m.
    pub thickness: Vec<f64>,
    /// Pa, at the interfaces.
    pub pressure_interface: Vec<f64>,
}

/// What the scheme finds for one column, in SI units. Apply the rates over `dt`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Tendencies {
    /// Of the boundary layer, above the ground.
    pub pbl_height: f64,
    /// The layer that it ends in, counted from 1.
    pub pbl_index: usize,
    /// w★.
    pub convective_velocity: f64,
    /// The depth scale of the entrainment zone.
    pub entrainment_depth: f64,
    /// For each layer, the rate of change of u.
    pub du_dt: Vec<f64>,
    /// That of v.
    pub dv_dt: Vec<f64>,
    /// That of the potential temperature.
    pub dtheta_dt: Vec<f64>,
    /// That of vapour.
    pub dqv_dt: Vec<f64>,
    /// That of cloud water.
    pub dqc_dt: Vec<f64>,
    /// That of cloud ice.
    pub dqi_dt: Vec<f64>,
    /// For each interface, the diffusivity of heat.
    pub k_heat: Vec<f64>,
    /// That of momentum.
    pub k_momentum: Vec<f64>,
}

#[derive(Debug, thiserror::Error)]
pub enum ColumnError {
    /// `column` is its place in the list, or a name.
    #[error("column {column}: `{field}` {problem}")]
    Invalid { column: String, field: &'static str, problem: String },
    #[error("expected {} columns of {} layers, found {} of {}", expected[0], expected[1], found[0], found[1])]
    Shape { expected: [usize; 2], found: [usize; 2] },
}

impl Column {
    /// `layers` layers without wind or water. Everything else is still to be given.
    pub fn calm_and_dry(layers: usize) -> Column {
        let [u, v, qv, qc, qi] = std::array::from_fn(|_| vec![0.0; layers]);
        Column { u, v, qv, qc, qi, ..Column::default() }
    }

    fn lists(&self) -> [(&'static str, &[f64]); LAYER_PARTS] {
        [
            ("u", &self.u),
            ("v", &self.v),
            ("temperature", &self.temperature),
            ("qv", &self.qv),
            ("qc", &self.qc),
            ("qi", &self.qi),
            ("pressure", &self.pressure),
            ("exner", &self.exner),
            ("thickness", &self.thickness),
            ("pressure_interface", &self.pressure_interface),
        ]
    }

    /// Each with whether it must be positive.
    fn scalars(&self) -> [(&'static str, f64, bool); GROUND_PARTS - 1] {
        [
            ("dt", self.dt, true),
            ("is_water", self.is_water.into(), false),
            ("surface_pressure", self.surface_pressure, true),
            ("roughness_length", self.roughness_length, true),
            ("friction_velocity", self.friction_velocity, true),
            ("sensible_heat_flux", self.sensible_heat_flux, false),
            ("moisture_flux", self.moisture_flux, false),
            ("effective_wind_speed", self.effective_wind_speed, true),
            ("bulk_richardson", self.bulk_richardson, false),
            ("profile_integral_momentum", self.profile_integral_momentum, false),
            ("profile_integral_heat", self.profile_integral_heat, true),
            ("u_10m", self.u_10m, false),
            ("v_10m", self.v_10m, false),
        ]
    }

    /// The interfaces are those at the top of each layer.
    pub(super) fn layer_parts(&self) -> [&[f64]; LAYER_PARTS] {
        self.lists().map(|(_, values)| &values[values.len() - self.u.len()..])
    }

    pub(super) fn ground_parts(&self) -> impl Iterator<Item = f64> {
        self.scalars().into_iter().map(|scalar| scalar.1).chain([self.pressure_interface[0]])
    }

    /// Values are judged as precision `T` holds them. `name` is the column's, for the message.
    pub(crate) fn check<T: Real>(
        &self,
        layers: usize,
        name: impl Fn() -> String,
    ) -> Result<(), ColumnError> {
        let refuse =
            |field, problem: String| Err(ColumnError::Invalid { column: name(), field, problem });
        let fault = |value: f64, must_be_positive: bool| match T::from_f64(value).to_f64() {
            held if !held.is_finite() => Some("finite"),
            held => (must_be_positive && held <= 0.0).then_some("positive"),
        };
        if !(2..=MAX_LAYERS).contains(&layers) {
            return refuse(
                "u",
                format!("has {layers} layers; the scheme needs from 2 to {MAX_LAYERS}"),
            );
        }
        for (field, value, must_be_positive) in self.scalars() {
            if let Some(rule) = fault(value, must_be_positive) {
                return refuse(field, format!("is {value:?}; it must be {rule}"));
            }
        }
        for (field, values) in self.lists() {
            let expected = layers + usize::from(field == "pressure_interface");
            if values.len() != expected {
                return refuse(
                    field,
                    format!("has {} values, and {layers} layers need {expected}", values.len()),
                );
            }
            let must_be_positive =
                ["temperature", "pressure", "exner", "thickness"].contains(&field);
            for (place, &value) in values.iter().enumerate() {
                if let Some(rule) = fault(value, must_be_positive) {
                    return refuse(
                        field,
                        format!("is {value:?} at index {place}; it must be {rule}"),
                    );
                }
                if field.starts_with("pressure")
                    && place > 0
                    && T::from_f64(value).to_f64() >= T::from_f64(values[place - 1]).to_f64()
                {
                    return refuse(
                        field,
                        format!(
                            "must fall with height, but goes from {} to {value} at index {place}",
                            values[place - 1]
                        ),
                    );
                }
            }
        }
        Ok(())
    }
}

/// Gives the number of layers, which is that of the first column.
pub(super) fn check_all<T: Real>(columns: &[Column]) -> Result<usize, ColumnError> {
    let layers = columns.first().map_or(2, |column| column.u.len());
    columns
        .iter()
        .enumerate()
        .try_for_each(|(place, column)| column.check::<T>(layers, || place.to_string()))?;
    Ok(layers)
}

impl Tendencies {
    pub(super) fn from_parts<T: Real>(layers: &[T], scalars: &[T]) -> Tendencies {
        let mut parts = layers
            .chunks(layers.len() / TENDENCY_PARTS)
            .map(|part| part.iter().map(|value| value.to_f64()));
        let [du_dt, dv_dt, dtheta_dt, dqv_dt, dqc_dt, dqi_dt, k_heat, k_momentum] =
            std::array::from_fn(|part| {
                // Nothing diffuses through the ground.
                (part >= 6)
                    .then_some(0.0)
                    .into_iter()
                    .chain(parts.next().into_iter().flatten())
                    .collect()
            });
        let [pbl_height, index, convective_velocity, entrainment_depth] =
            std::array::from_fn(|k| scalars[k].to_f64());
        Tendencies {
            pbl_height,
            pbl_index: index as usize,
            convective_velocity,
            entrainment_depth,
            du_dt,
            dv_dt,
            dtheta_dt,
            dqv_dt,
            dqc_dt,
            dqi_dt,
            k_heat,
            k_momentum,
        }
    }
}
