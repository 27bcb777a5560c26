//! Pictures and animations of any field and slice, from the `grid.nc` of a finished run.

use std::io;
use std::path::{Path, PathBuf};

use super::colours::ColourScale;
use super::datasets::{FILL_VALUE, GRID_FILE};
use super::figure::{Figure, Ruler, short_number};
use super::pictures::{Raster, raster_size, title};
use crate::case::{Choice, Field};
use crate::import::{Dataset, ImportError};

pub struct Plot {
    path: PathBuf,
    data: Dataset,
    field: Field,
    subtitle: String,
    on_sphere: bool,
    rulers: [Ruler; 2],
    raster: Raster,
    /// The slice's first value within a record, and its strides across and up.
    start: usize,
    strides: [usize; 2],
    pub times: Vec<f64>,
}

impl Plot {
    /// `cut` is an axis and a place along it. Without one, a box is cut at its middle y, and a sphere
    /// at its lowest level.
    pub fn open(
        directory: &Path,
        field: Field,
        cut: Option<(&str, f64)>,
    ) -> Result<Plot, ImportError> {
        let path = directory.join(GRID_FILE);
        let refuse = |problem: String| ImportError::new(&path, problem);
        let mut data = Dataset::open(&path)?;
        let Some(dimensions) = data.dimensions_of(field.name()) else {
            let known: Vec<_> = Field::NODAL
                .iter()
                .map(|field| field.name())
                .filter(|name| data.dimensions_of(name).is_some())
                .collect();
            return Err(refuse(format!(
                "it has no field `{}`; it has {}",
                field.name(),
                known.join(", ")
            )));
        };
        let (mut axes, mut stride) = (Vec::new(), 1);
        for name in dimensions.iter().skip(1).rev() {
            let line = data.values(name)?;
            axes.push((name.as_str(), stride, line));
            stride *= axes[axes.len() - 1].2.len();
        }
        if !(2..=3).contains(&axes.len()) || axes.iter().any(|axis| axis.2.len() < 2) {
            return Err(refuse(
                "its grid is too small to draw, or is not one of foehn's".to_owned(),
            ));
        }
        let (on_sphere, mut start) = (axes[0].0 == "lon", 0);
        let mut subtitle = data.title();
        if axes.len() == 3 {
            let usual =
                if on_sphere { ("z", axes[2].2[0]) } else { ("y", axes[1].2[axes[1].2.len() / 2]) };
            let (name, place) = cut.unwrap_or(usual);
            let names = axes.iter().map(|axis| axis.0).collect::<Vec<_>>().join(", ");
            let position = axes.iter().position(|axis| axis.0.eq_ignore_ascii_case(name));
            let (name, stride, line) = axes.remove(
                position
                    .ok_or_else(|| refuse(format!("it has no axis `{name}`; it has {names}")))?,
            );
            let (first, last, spacing) = (line[0], line[line.len() - 1], line[1] - line[0]);
            if !(first - spacing..=last + spacing).contains(&place) {
                return Err(refuse(format!(
                    "{name} runs from {first} to {last}, so there is no slice at {place}"
                )));
            }
            let nearest = (((place - first) / spacing).round() as usize).min(line.len() - 1);
            start = nearest * stride;
            subtitle += &format!(", at {name} = {}", line[nearest] as f32);
        } else if cut.is_some() {
            return Err(refuse("it is a 2-D slice already; leave out --at".to_owned()));
        }
        let rulers = [0, 1].map(|i| {
            let (name, _, line) = &axes[i];
            let half = (line[1] - line[0]) / 2.0;
            let range = line[0] - half..line[line.len() - 1] + half;
            match *name {
                "lon" => Ruler::longitude(range),
                "lat" => Ruler::latitude(range),
                _ => Ruler::length(name, range.clone(), &range),
            }
        });
        let extent = |i: usize| axes[i].2[axes[i].2.len() - 1] - axes[i].2[0];
        let (width, height) = raster_size(if on_sphere { 2.0 } else { extent(0) / extent(1) });
        Ok(Plot {
            times: data.values("time")?,
            raster: Raster { width, height, samples: [0, 1].map(|i| axes[i].2.len()) },
            strides: [axes[0].1, axes[1].1],
            path,
            data,
            field,
            subtitle,
            on_sphere,
            rulers,
            start,
        })
    }

    fn slice(&mut self, record: usize) -> Result<Vec<f32>, ImportError> {
        let (all, [across, up]) =
            (self.data.record(self.field.name(), record)?, self.raster.samples);
        let places = (0..across * up)
            .map(|i| self.start + i % across * self.strides[0] + i / across * self.strides[1]);
        let values = places.map(|place| {
            all.get(place).map(|&value| if value == FILL_VALUE { f32::NAN } else { value })
        });
        values
            .collect::<Option<_>>()
            .ok_or_else(|| ImportError::new(&self.path, "a record is too short"))
    }

    /// A PNG file of the `records`, with one colour scale; it is animated if there are several.
    pub fn draw(
        &mut self,
        records: &[usize],
        frames_per_second: u16,
    ) -> Result<Vec<u8>, ImportError> {
        let slices =
            records.iter().map(|&record| self.slice(record)).collect::<Result<Vec<_>, _>>()?;
        let (scale, description) = (
            ColourScale::for_field(self.field, &slices.concat()),
            self.field.description(self.on_sphere),
        );
        let frames = records.iter().zip(slices).map(|(&record, slice)| {
            let figure = Figure {
                title: &title(description.long_name, self.times[record]),
                subtitle: &self.subtitle,
                axes: &self.rulers,
                values: &self.raster.fill(slice),
                outline: &[],
                width: self.raster.width,
                scale,
                units: description.printed_units,
            };
            figure.to_image()
        });
        let encoded: io::Result<_> = super::figure::encode_png(frames, frames_per_second);
        encoded.map_err(|cause| ImportError::new(&self.path, cause))
    }

    /// The record at `time`, to the rounding of single precision, in which messages give times.
    pub fn record_at(&self, time: f64) -> Result<usize, ImportError> {
        let distance = |record: &usize| (self.times[*record] - time).abs();
        let nearest = (0..self.times.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let is_close = |record: &usize| distance(record) <= 1e-6 * self.times[*record].abs();
        nearest.filter(is_close).ok_or_else(|| {
            let hint = nearest.map_or(String::new(), |record| {
                format!("; the nearest is at {}", short_number(self.times[record]))
            });
            ImportError::new(&self.path, format!("it has no record at t = {time}{hint}"))
        })
    }
}
