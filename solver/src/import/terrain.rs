//! The height of the ground from a table on a rectilinear grid, interpolated bilinearly.

use super::terrain_formats::{self, Table};
use super::{Dataset, ImportError, text};
use serde::Serialize;
use std::path::{Path, PathBuf};

const MAX_TEXT_BYTES: u64 = 1 << 30;
/// A node this share of a cell beyond the last point is there by rounding.
const OVERHANG: f64 = 1e-3;

#[derive(Clone, Debug, Default, Serialize)]
pub struct TerrainOptions {
    /// In a NetCDF file.
    pub terrain_variable: Option<String>,
    /// The height to take where the file has none, m.
    pub terrain_fill: Option<f64>,
}

#[derive(Debug, Serialize)]
pub struct TerrainFile {
    terrain_file: PathBuf,
    #[serde(flatten)]
    options: TerrainOptions,
    /// Its coordinates rise. On the sphere they are degrees, and a whole circle is closed.
    #[serde(skip)]
    table: Table,
    #[serde(skip)]
    on_sphere: bool,
}

impl TerrainFile {
    /// `dimension` is that of the mesh: a slice needs a profile, with one y.
    pub fn read(
        path: &Path,
        options: TerrainOptions,
        dimension: usize,
        on_sphere: bool,
    ) -> Result<Self, ImportError> {
        let variable = options.terrain_variable.as_deref();
        let table = if Dataset::is_netcdf(path) {
            terrain_formats::netcdf(path, variable, on_sphere)?
        } else {
            let bytes = text::read_bytes(path, MAX_TEXT_BYTES)?;
            if variable.is_some() {
                let problem = "`mesh.terrain_variable` is for NetCDF, and this is text";
                return Err(ImportError::new(path, problem));
            }
            terrain_formats::text(path, &bytes)?
        };
        Self::from_table(path, table, options, dimension, on_sphere)
    }

    fn from_table(
        path: &Path,
        table: Table,
        options: TerrainOptions,
        dimension: usize,
        on_sphere: bool,
    ) -> Result<Self, ImportError> {
        let mut table = table.rising().map_err(|problem| ImportError::new(path, problem))?;
        let [x, y] = &table.axes;
        let problem = match (dimension, y.len()) {
            _ if x.len() < 2 => Some("it needs at least two points along x"),
            (2, 2..) => Some(
                "it is a map, but a 2-D mesh needs a profile: one row, or columns of x and height",
            ),
            (3, 1) => Some(
                "it is a profile, but a 3-D mesh needs a map: columns of x, y and height, or a grid",
            ),
            _ if on_sphere
                && (y[0] < -90.001
                    || y[y.len() - 1] > 90.001
                    || x[x.len() - 1] - x[0] > 360.001) =>
            {
                Some(
                    "on the sphere its coordinates must be degrees of longitude and then of latitude",
                )
            }
            _ => None,
        };
        if let Some(problem) = problem {
            return Err(ImportError::new(path, problem));
        }
        let gap = x[0] + 360.0 - x[x.len() - 1];
        if on_sphere && gap > 0.0 && gap < 1.5 * (x[1] - x[0]) {
            table.heights = table
                .heights
                .chunks(x.len())
                .flat_map(|row| row.iter().chain(&row[..1]))
                .copied()
                .collect();
            table.axes[0].push(table.axes[0][0] + 360.0);
        }
        Ok(Self { terrain_file: path.to_owned(), options, table, on_sphere })
    }

    /// `coordinates` start with x and y, or with longitude and latitude in radians.
    pub fn height_at(&self, coordinates: [f64; 3]) -> Result<f64, ImportError> {
        let (Table { axes, heights, margin }, [mut x, mut y, _]) = (&self.table, coordinates);
        if self.on_sphere {
            // All longitudes meet at a pole, so one must stand for them.
            let lon = if y.cos() < 1e-9 { 0.0 } else { x.to_degrees() };
            let west = axes[0][0] - 1e-9;
            (x, y) = (west + (lon - west).rem_euclid(360.0), y.to_degrees());
        }
        let place = |axis: usize, at: f64| {
            let line = &axes[axis];
            if line.len() == 1 {
                return Some((0, 0.0));
            }
            let index = line.partition_point(|&point| point <= at).clamp(1, line.len() - 1) - 1;
            let fraction = (at - line[index]) / (line[index + 1] - line[index]);
            // A global grid's last rows are often half a cell short of the poles.
            let reach = OVERHANG + if self.on_sphere && axis == 1 { 0.5 } else { *margin };
            (-reach..=1.0 + reach).contains(&fraction).then_some((index, fraction.clamp(0.0, 1.0)))
        };
        // A profile has no y to speak of.
        let for_each_axis = |words: &dyn Fn(usize) -> String, between: &str| {
            Vec::from_iter((0..axes[1].len().min(2)).map(words)).join(between)
        };
        let fill = |what: String| {
            let problem = format!(
                "{what} the mesh's node at {}; set `mesh.terrain_fill` to the height to take there",
                for_each_axis(&|axis| ([x, y][axis] as f32).to_string(), ", ")
            );
            self.options.terrain_fill.ok_or_else(|| ImportError::new(&self.terrain_file, problem))
        };
        let (Some((i, across)), Some((j, up))) = (place(0, x), place(1, y)) else {
            let span =
                |axis: usize| format!("{} to {}", axes[axis][0], axes[axis][axes[axis].len() - 1]);
            return fill(format!("it covers {}, which leaves out", for_each_axis(&span, " by ")));
        };
        let mut sum = 0.0;
        for (di, dj) in [(0, 0), (1, 0), (0, 1), (1, 1)] {
            let weight = [1.0 - across, across][di] * [1.0 - up, up][dj];
            if weight > 1e-9 {
                let height = heights[(j + dj) * axes[0].len() + i + di];
                sum += weight
                    * if height.is_nan() {
                        fill("a value is missing beside".to_owned())?
                    } else {
                        height
                    };
            }
        }
        Ok(sum)
    }
}
