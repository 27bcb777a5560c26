//! Terrain as NetCDF, as an ESRI ASCII grid, or as columns of text.

use super::text::{content_lines, decode, number, numbers, table};
use super::{Dataset, ImportError};
use std::path::Path;

/// Heights that text files use for "none". No ground is so low.
const MISSING_MARKERS: [f64; 4] = [-9999.0, -32767.0, -32768.0, -99999.0];
/// Nor is any so far from sea level. Such markers are near the largest f32, rounded in many ways.
const ABSURD_HEIGHT: f64 = 1e30;
/// The most points that columns of text may imply, over the number that they have.
const MOST_SPARSE: usize = 10;

#[derive(Debug, PartialEq)]
pub(super) struct Table {
    /// x and y.
    pub axes: [Vec<f64>; 2],
    /// Row by row, with x fastest; NaN where missing. In m.
    pub heights: Vec<f64>,
    /// The share of a cell by which the data reach beyond the outer points.
    pub margin: f64,
}

impl Table {
    /// With both axes rising.
    pub fn rising(mut self) -> Result<Table, &'static str> {
        let width = self.axes[0].len();
        if width == 0 || self.heights.len() != width * self.axes[1].len() || self.heights.is_empty()
        {
            return Err("its heights do not fill its grid");
        }
        for axis in 0..2 {
            if self.axes[axis].first() > self.axes[axis].last() {
                self.axes[axis].reverse();
                if axis == 1 {
                    self.heights.reverse();
                }
                self.heights.chunks_mut(width).for_each(<[f64]>::reverse);
            }
            if !self.axes[axis].is_sorted_by(|a, b| a < b)
                || !self.axes[axis].iter().all(|at| at.is_finite())
            {
                return Err("its coordinates must rise or fall throughout");
            }
        }
        Ok(self)
    }
}

pub(super) fn text(path: &Path, bytes: &[u8]) -> Result<Table, ImportError> {
    let text = decode(bytes);
    let is_esri = content_lines(&text)
        .take(8)
        .any(|line| line.1.trim().to_ascii_lowercase().starts_with("ncols"));
    if is_esri { esri(path, &text) } else { columns(path, &text) }
}

fn esri(path: &Path, text: &str) -> Result<Table, ImportError> {
    const KEYS: [&str; 10] = [
        "ncols",
        "nrows",
        "xllcorner",
        "yllcorner",
        "xllcenter",
        "yllcenter",
        "cellsize",
        "dx",
        "dy",
        "nodata_value",
    ];
    let (mut header, mut heights) = ([None; KEYS.len()], Vec::new());
    for (line, text) in content_lines(text) {
        let refuse = |problem: String| ImportError::at_line(path, line, problem);
        let (word, rest) =
            text.trim().split_once([' ', '\t', ',', ';']).unwrap_or((text.trim(), ""));
        match KEYS.iter().position(|key| key.eq_ignore_ascii_case(word)) {
            Some(key) if header[key].is_some() || !heights.is_empty() => {
                return Err(refuse(format!("`{word}` comes twice, or after the heights")));
            }
            Some(key) => {
                header[key] = Some(
                    number(rest.trim_matches([' ', '\t', ',', ';']))
                        .ok_or_else(|| refuse(format!("`{word}` needs one number")))?,
                )
            }
            None if header.iter().all(Option::is_none) && number(word).is_none() => {}
            None => heights.extend(numbers(text).map_err(refuse)?),
        }
    }
    let mut axes: [Vec<f64>; 2] = Default::default();
    let count = |axis: usize| header[axis].filter(|count| count.fract() == 0.0 && *count >= 1.0);
    let counts = count(0)
        .zip(count(1))
        .ok_or_else(|| ImportError::new(path, "`ncols` and `nrows` must be whole numbers"))?;
    if counts.0 * counts.1 != heights.len() as f64 {
        return Err(ImportError::new(
            path,
            format!(
                "{} by {} heights are announced, but it has {}",
                counts.0,
                counts.1,
                heights.len()
            ),
        ));
    }
    for (axis, count) in [counts.0, counts.1].into_iter().enumerate() {
        let spacing = header[7 + axis].or(header[6]).filter(|&spacing| spacing > 0.0);
        let spacing =
            spacing.ok_or_else(|| ImportError::new(path, "it needs a positive `cellsize`"))?;
        let first = match (header[2 + axis], header[4 + axis]) {
            (Some(corner), None) => corner + spacing / 2.0,
            (None, Some(centre)) => centre,
            _ => {
                return Err(ImportError::new(
                    path,
                    format!("it needs one of `{}` and `{}`", KEYS[2 + axis], KEYS[4 + axis]),
                ));
            }
        };
        axes[axis] = (0..count as usize).map(|i| first + i as f64 * spacing).collect();
    }
    // The first row is the northernmost.
    axes[1].reverse();
    let missing = header[9].unwrap_or(MISSING_MARKERS[0]);
    for height in &mut heights {
        if *height == missing || height.abs() >= ABSURD_HEIGHT {
            *height = f64::NAN;
        }
    }
    Ok(Table { axes, heights, margin: 0.5 })
}

/// x, y and height in any order of rows, or x and height. A point that is left out is missing.
fn columns(path: &Path, text: &str) -> Result<Table, ImportError> {
    let (title, mut rows) = table(path, text)?;
    let width = rows.iter().find(|row| !row.is_open_ended).map(|row| row.values.len());
    let width = width.or(rows.iter().map(|row| row.values.len()).max()).unwrap_or(0);
    for row in rows.iter_mut().filter(|row| row.is_open_ended && row.values.len() + 1 == width) {
        row.values.push(f64::NAN);
    }
    let refuse = |line, problem: String| Err(ImportError::at_line(path, line, problem));
    if let Some(row) =
        rows.iter().find(|row| row.values.len() != width || !(2..=3).contains(&width))
    {
        let problem = format!(
            "found {} numbers; every row must have x, y and height, or else x and height",
            row.values.len()
        );
        return refuse(row.line, problem);
    }
    if let Some(row) = rows.iter().find(|row| row.values[..width - 1].iter().any(|at| at.is_nan()))
    {
        return refuse(row.line, "a coordinate is missing".to_owned());
    }
    if let Some((line, title)) = title {
        let names: Vec<_> =
            title.split(|c: char| !c.is_alphabetic()).filter(|name| !name.is_empty()).collect();
        let first = names.first().map(|name| name.to_lowercase()).unwrap_or_default();
        if names.len() > 1
            && ["y", "lat", "latitude", "northing", "z", "height", "elevation"]
                .contains(&first.as_str())
            && names.len() <= 2 * width
        {
            return refuse(
                line,
                format!("the first column is called `{first}`, but it must be x or the longitude"),
            );
        }
    }
    let coordinate =
        |values: &[f64], axis: usize| if axis + 1 < width { values[axis] + 0.0 } else { 0.0 };
    let axes = [0, 1].map(|axis| {
        let mut line: Vec<f64> = rows.iter().map(|row| coordinate(&row.values, axis)).collect();
        line.sort_by(f64::total_cmp);
        line.dedup();
        line
    });
    let [across, up] = axes.each_ref().map(Vec::len);
    if across * up > MOST_SPARSE * rows.len() {
        return Err(ImportError::new(
            path,
            format!(
                "its {} points have {across} values of x and {up} of y, so they are not on a grid",
                rows.len()
            ),
        ));
    }
    let (mut heights, mut lines) = (vec![f64::NAN; across * up], vec![0; across * up]);
    for row in &rows {
        let [i, j] =
            [0, 1].map(|axis| axes[axis].partition_point(|&at| at < coordinate(&row.values, axis)));
        let height = Some(row.values[width - 1])
            .filter(|height| !MISSING_MARKERS.contains(height) && height.abs() < ABSURD_HEIGHT);
        let (height, earlier) =
            (height.unwrap_or(f64::NAN), std::mem::replace(&mut lines[j * across + i], row.line));
        if std::mem::replace(&mut heights[j * across + i], height).to_bits() != height.to_bits()
            && earlier != 0
        {
            return refuse(row.line, format!("line {earlier} gives this point another height"));
        }
    }
    Ok(Table { axes, heights, margin: 0.0 })
}

pub(super) fn netcdf(
    path: &Path,
    name: Option<&str>,
    on_sphere: bool,
) -> Result<Table, ImportError> {
    let mut data = Dataset::open(path)?;
    let refuse = |problem: String| ImportError::new(path, problem);
    // A single time or level does not count.
    let axes_of = |data: &Dataset, name: &str| {
        let mut dimensions = data.dimensions_of(name).unwrap_or_default();
        dimensions.retain(|dimension| data.length_of(dimension) != 1);
        dimensions
    };
    let mut candidates = data.variables();
    candidates.retain(|name| {
        let axes = axes_of(&data, name);
        (1..=2).contains(&axes.len())
            && !axes.contains(name)
            && axes.iter().all(|axis| data.dimensions_of(axis).is_some())
    });
    let name = match (name, &candidates[..]) {
        (Some(name), _) if candidates.iter().any(|known| known == name) => name,
        (None, [only]) => only,
        (_, []) => {
            return Err(refuse(
                "it has no variable on one or two dimensions that have coordinate variables"
                    .to_owned(),
            ));
        }
        _ => {
            return Err(refuse(format!(
                "set `mesh.terrain_variable` to one of {}",
                candidates.join(", ")
            )));
        }
    };
    let metres_per_unit = |data: &Dataset, name: &str| match data.text(name, "units").as_deref() {
        None | Some("" | "m" | "meter" | "meters" | "metre" | "metres") => Ok(1.0),
        Some("km" | "kilometers" | "kilometres") => Ok(1e3),
        Some(other) => Err(refuse(format!("`{name}` is in {other}, and must be in m or km"))),
    };
    let (dimensions, mut axes) = (axes_of(&data, name), [Vec::new(), vec![0.0]]);
    let is_northward = |dimension: &String| {
        let lower = dimension.to_ascii_lowercase();
        ["y", "lat", "south_north", "north"].iter().any(|start| lower.starts_with(start))
            || data.text(dimension, "axis").as_deref() == Some("y")
            || data.text(dimension, "units").is_some_and(|units| units.contains("north"))
    };
    let is_transposed = dimensions.len() == 2 && is_northward(&dimensions[1]);
    for (position, dimension) in dimensions.iter().rev().enumerate() {
        let in_degrees = data.text(dimension, "units").map(|units| units.starts_with("degree"));
        if on_sphere && in_degrees == Some(false) {
            return Err(refuse(format!("`{dimension}` must be in degrees for a sphere")));
        }
        let scale = if on_sphere { 1.0 } else { metres_per_unit(&data, dimension)? };
        axes[position ^ usize::from(is_transposed)] =
            data.values(dimension)?.into_iter().map(|at| scale * at).collect();
    }
    let (scale, stored, [across, up]) =
        (metres_per_unit(&data, name)?, data.values(name)?, axes.each_ref().map(Vec::len));
    if stored.len() != across * up {
        return Err(refuse(format!(
            "the coordinates of `{name}` do not have the lengths of its dimensions"
        )));
    }
    let heights = (0..stored.len())
        .map(|i| scale * stored[if is_transposed { i % across * up + i / across } else { i }]);
    Ok(Table { heights: heights.collect(), axes, margin: 0.0 })
}
