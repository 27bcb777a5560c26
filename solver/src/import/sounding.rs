//! The `input_sounding` format of WRF, CM1 and ERF.

use super::ImportError;
use super::text::{Row, decode, read_bytes, table};
use serde::Serialize;
use std::path::{Path, PathBuf};

const MAX_FILE_BYTES: u64 = 16 << 20;
const LAYOUT: &str = "a sounding starts with the surface pressure (hPa), potential temperature (K) and \
                      mixing ratio (g/kg), and then has rows of height (m), potential temperature, \
                      mixing ratio, u and v (m/s)";

/// SI units. The levels rise, and the first is at z = 0.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Sounding {
    #[serde(flatten)]
    pub source: SoundingSource,
    #[serde(skip)]
    pub surface_pressure: f64,
    #[serde(skip)]
    pub levels: Vec<Level>,
    #[serde(skip)]
    pub is_moist: bool,
    /// The first line's θ, if no row is at z = 0. It is the ground's, and need not be the air's.
    #[serde(skip)]
    pub ground_theta: Option<f64>,
}

/// Each has the name of its key in `[reference]`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum SoundingSource {
    File(PathBuf),
    /// The text itself.
    Sounding(String),
}

impl SoundingSource {
    /// For messages.
    pub fn label(&self) -> &Path {
        match self {
            Self::File(path) => path,
            Self::Sounding(_) => Path::new("reference.sounding"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Level {
    pub height: f64,
    pub theta: f64,
    pub wind: [f64; 2],
}

impl Sounding {
    pub fn read(source: &SoundingSource) -> Result<Sounding, ImportError> {
        let text = match source {
            SoundingSource::File(path) => decode(&read_bytes(path, MAX_FILE_BYTES)?),
            SoundingSource::Sounding(text) => decode(text.as_bytes()),
        };
        let path = source.label();
        let rows = table(path, &text)?.1;
        let refuse =
            |row: &Row, problem: String| Err(ImportError::at_line(path, row.line, problem));
        for (row, count) in rows.iter().zip([3].into_iter().chain(std::iter::repeat(5))) {
            if row.values.len() != count {
                return refuse(
                    row,
                    format!("expected {count} numbers, found {}; {LAYOUT}", row.values.len()),
                );
            }
            if row.values.iter().any(|value| value.is_nan() || (count == 5 && value.abs() > 1e6)) {
                return refuse(row, "a value is missing or absurd".to_owned());
            }
            if !(150.0..=20_000.0).contains(&row.values[1]) {
                return refuse(
                    row,
                    format!(
                        "the potential temperature is {}, which cannot be in K; {LAYOUT}",
                        row.values[1]
                    ),
                );
            }
            if let Some(speed) = row.values[3..].iter().find(|speed| speed.abs() > 300.0) {
                return refuse(
                    row,
                    format!("the wind is {speed}, which cannot be in m/s; is it a missing value?"),
                );
            }
        }
        let (surface, aloft) = (&rows[0], &rows[1..]);
        if !(100.0..=2000.0).contains(&surface.values[0]) {
            return refuse(
                surface,
                format!("the surface pressure is {}, which cannot be in hPa", surface.values[0]),
            );
        }
        let Some(lowest) = aloft.first() else {
            return refuse(surface, format!("no levels follow; {LAYOUT}"));
        };
        // The surface line has no wind, so that of the lowest level holds down to the ground.
        let mut levels = vec![Level {
            height: 0.0,
            theta: surface.values[1],
            wind: [lowest.values[3], lowest.values[4]],
        }];
        for row in aloft {
            let (level, below) = (
                Level {
                    height: row.values[0],
                    theta: row.values[1],
                    wind: [row.values[3], row.values[4]],
                },
                levels[levels.len() - 1],
            );
            if level.height == 0.0 && row.line == lowest.line {
                levels.clear();
            } else if level.height <= below.height {
                return refuse(
                    row,
                    format!(
                        "heights must rise from 0, but {} m follows {} m",
                        level.height, below.height
                    ),
                );
            }
            levels.push(level);
        }
        if levels.len() < 2 {
            return refuse(lowest, "there is no level above the ground".to_owned());
        }
        let is_moist = rows.iter().any(|row| row.values[2] != 0.0);
        let ground_theta = (lowest.values[0] > 0.0).then_some(surface.values[1]);
        if let (Some(ground), &[_, first, second, ..]) = (ground_theta, &levels[..]) {
            levels[0].theta = air_at_the_ground(ground, first, second);
        }
        Ok(Sounding {
            source: source.clone(),
            ground_theta,
            surface_pressure: 100.0 * surface.values[0],
            levels,
            is_moist,
        })
    }

    /// The sounding of checkpoints of format 1, whose air had the ground's θ, if that is another.
    pub fn as_in_format_1(&self) -> Option<Sounding> {
        let theta = self.ground_theta.filter(|&theta| theta != self.levels[0].theta)?;
        let mut sounding = self.clone();
        sounding.levels[0].theta = theta;
        Some(sounding)
    }

    /// K. Beyond the levels, the nearest layer goes on.
    pub fn theta_at(&self, height: f64) -> f64 {
        self.interpolated(height, |level| level.theta)
    }

    /// The number of the level at the bottom of the layer that holds `height`, or of the nearest one.
    pub fn layer_of(&self, height: f64) -> usize {
        self.levels.partition_point(|level| level.height <= height).clamp(1, self.levels.len() - 1)
            - 1
    }

    /// u and v.
    pub fn wind_at(&self, height: f64) -> [f64; 2] {
        [0, 1].map(|i| self.interpolated(height, |level| level.wind[i]))
    }

    fn interpolated(&self, height: f64, value: impl Fn(Level) -> f64) -> f64 {
        let layer = self.layer_of(height);
        let (below, above) = (self.levels[layer], self.levels[layer + 1]);
        let fraction = (height - below.height) / (above.height - below.height);
        value(below) + fraction * (value(above) - value(below))
    }
}

/// As in WRF, the lowest layer of the rows goes on down to z = 0. A layer that is thinner than the
/// gap below it, such as an inversion, cannot be trusted so far; it then only bounds the `ground`'s θ.
fn air_at_the_ground(ground: f64, first: Level, second: Level) -> f64 {
    let depth = second.height - first.height;
    let extended = first.theta - (second.theta - first.theta) * first.height / depth;
    if first.height <= depth {
        return extended;
    }
    ground.clamp(extended.min(first.theta), extended.max(first.theta))
}
