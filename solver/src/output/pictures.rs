//! The series of pictures of a run: which surface they show, at what size and under what names.

use std::io;

use super::chart::Chart;
use super::colours::ColourScale;
use super::figure::{Figure, Ruler, encode_png, short_number};
use super::record::Record;
use super::sampler::{Grid, Levels, Sampler};
use super::times::output_times;
use crate::case::{Axis, BoxShape, Case, Choice, Field, Shape};
use crate::mesh::{Bounds, Mesh};
use crate::reference::Reference;

const MIN_DIGITS: usize = 4;
/// s.
const DAY: f64 = 86_400.0;

/// Draws the middle x-z slice, or a map.
pub struct Pictures {
    pub fields: Vec<Field>,
    /// The reference pressure at each pixel of a map of the surface pressure, in Pa.
    ground_pressure: Vec<f32>,
    subtitle: String,
    on_sphere: bool,
    is_root: bool,
    axes: [Ruler; 2],
    raster: Raster,
    sampler: Sampler,
    /// The pixels on the contours of the terrain.
    outline: Vec<usize>,
    /// The length of the record numbers, which is fixed so that names sort in time.
    digits: usize,
}

impl Pictures {
    /// One series for the surface pressure, and one for the other fields, if the case has them.
    pub fn all(case: &Case, mesh: &Mesh) -> Vec<Self> {
        let (at_ground, others): (Vec<_>, _) =
            case.output.fields.iter().partition(|&&field| field == Field::SurfacePressure);
        let wanted = [at_ground, others].into_iter().filter(|fields| !fields.is_empty());
        wanted.map(|fields| Self::new(case, mesh, fields)).collect()
    }

    fn new(case: &Case, mesh: &Mesh, fields: Vec<Field>) -> Self {
        let at_ground = fields == [Field::SurfacePressure];
        let map_height = case.output.map_height.filter(|_| !at_ground);
        let bounds = mesh.bounds();
        let extent = bounds.extent();
        let is_map = mesh.is_sphere() || map_height.is_some() || at_ground;
        let upward = if is_map { Axis::Y } else { Axis::Z };
        let (width, height) = raster_size(extent[0] / extent[upward as usize]);
        // Where pixels cannot share a search with those above them, search for fewer.
        let may_tilt =
            matches!(case.mesh.shape, Shape::Box(BoxShape { warp: Some(_), .. }) | Shape::Gmsh(_));
        let is_tilted = may_tilt
            && mesh
                .part
                .ranks
                .any(!mesh.part.owned().all(|element| Chart::new(mesh, element).is_upright(mesh)));
        let coarsening = match (is_tilted, is_map) {
            (true, _) => mesh.dimension + 1,
            (false, true) => 3,
            (false, false) => 1,
        };
        let raster = Raster { width, height, samples: [width, height].map(|n| n / coarsening) };

        let centres = |axis: usize, count: usize| -> Vec<f64> {
            let spacing = extent[axis] / count as f64;
            (0..count).map(|i| bounds.lower[axis] + (i as f64 + 0.5) * spacing).collect()
        };
        let (x, upwards) =
            (centres(0, raster.samples[0]), centres(upward as usize, raster.samples[1]));
        let (y, z, mut place) = match map_height {
            Some(z) => {
                (upwards, Levels::Heights(vec![z]), format!(", at z = {} m", short_number(z)))
            }
            None if is_map => (upwards, Levels::Ground, ", at the ground".to_owned()),
            None => {
                let y = centres(1, 1);
                let place = (mesh.dimension == 3)
                    .then(|| format!(", slice at y = {} m", short_number(y[0])));
                (y, Levels::Heights(upwards), place.unwrap_or_default())
            }
        };
        let grid = Grid { x, y, z };

        let mut outline = Vec::new();
        if is_map && case.mesh.has_terrain() {
            let positions = (0..mesh.element_count()).flat_map(|element| mesh.positions(element));
            let heights: Vec<_> = positions.map(|&position| mesh.height(position)).collect();
            let ground = Sampler::new(mesh, Grid { z: Levels::Ground, ..grid.clone() });
            if let Some((interval, pixels)) = contours(&raster.fill(ground.sample(&heights)), width)
            {
                place += &format!("; terrain contours {} m apart", short_number(interval));
                outline = pixels;
            }
        }
        let last_record = output_times(case.time.start, case.time.end, case.output.every).len() - 1;
        let (sampler, mut ground_pressure) = (Sampler::new(mesh, grid), Vec::new());
        if at_ground {
            let (reference, elements) = (Reference::of(case), 0..mesh.element_count());
            let positions = elements.flat_map(|element| mesh.positions(element));
            let pressures = positions.map(|&position| reference.at(mesh.height(position)).pressure);
            ground_pressure = raster.fill(sampler.sample(&pressures.collect::<Vec<_>>()));
        }
        Self {
            fields,
            ground_pressure,
            subtitle: format!("{}{place}", case.name),
            is_root: mesh.part.ranks.is_root(),
            on_sphere: mesh.is_sphere(),
            axes: rulers(mesh, &bounds, upward),
            raster,
            sampler,
            outline,
            digits: last_record.to_string().len().max(MIN_DIGITS),
        }
    }

    pub fn file_name(&self, field: Field, record: usize) -> String {
        format!("{}-{record:0digits$}.png", field.name(), digits = self.digits)
    }

    /// The contents of a PNG file, on the root. Collective.
    pub fn draw(&self, field: Field, record: &Record) -> io::Result<Vec<u8>> {
        let samples = record.sample(field, &self.sampler);
        if !self.is_root {
            return Ok(Vec::new());
        }
        let mut values = self.raster.fill(samples);
        for (value, reference) in values.iter_mut().zip(&self.ground_pressure) {
            *value = (*value + reference) / 100.0;
        }
        let description = field.description(self.on_sphere);
        let figure = Figure {
            title: &title(description.long_name, record.time),
            subtitle: &self.subtitle,
            axes: &self.axes,
            values: &values,
            outline: &self.outline,
            width: self.raster.width,
            scale: ColourScale::for_field(field, &values),
            units: description.printed_units,
        };
        encode_png(std::iter::once(figure.to_image()), 1)
    }
}

pub fn title(quantity: &str, time: f64) -> String {
    let (initial, rest) = quantity.split_at(1);
    let time = match time / DAY {
        days if days >= 2.0 && (4.0 * days).fract() == 0.0 => format!("{days} days"),
        _ => format!("{} s", short_number(time)),
    };
    format!("{}{rest} at t = {time}", initial.to_uppercase())
}

fn rulers(mesh: &Mesh, bounds: &Bounds, upward: Axis) -> [Ruler; 2] {
    if mesh.is_sphere() {
        return [Ruler::longitude(-180.0..180.0), Ruler::latitude(-90.0..90.0)];
    }
    let range = |axis: Axis| bounds.lower[axis as usize]..bounds.upper[axis as usize];
    [Axis::X, upward].map(|axis| Ruler::length(axis.name(), range(axis), &range(Axis::X)))
}

/// Pixels, and the cells of a lattice at whose centres a field is sampled.
pub struct Raster {
    pub width: usize,
    pub height: usize,
    pub samples: [usize; 2],
}

impl Raster {
    /// Interpolates bilinearly, or takes the nearest sample beside a missing one.
    pub fn fill(&self, samples: Vec<f32>) -> Vec<f32> {
        if self.samples == [self.width, self.height] {
            return samples;
        }
        let places = |pixels: usize, samples: usize| -> Vec<(usize, f32)> {
            let place = |pixel: usize| {
                let at = (pixel as f32 + 0.5) * samples as f32 / pixels as f32 - 0.5;
                let index = (at as usize).min(samples - 2);
                (index, (at - index as f32).clamp(0.0, 1.0))
            };
            (0..pixels).map(place).collect()
        };
        let blend = |a: f32, b: f32, fraction: f32| match a + fraction * (b - a) {
            value if !value.is_nan() => value,
            _ if fraction < 0.5 => a,
            _ => b,
        };
        let columns = places(self.width, self.samples[0]);
        let widen = |row: &[f32]| -> Vec<f32> {
            columns.iter().map(|&(i, fraction)| blend(row[i], row[i + 1], fraction)).collect()
        };
        let rows: Vec<_> = samples.chunks_exact(self.samples[0]).map(widen).collect();
        let mut pixels = Vec::with_capacity(self.width * self.height);
        for (j, fraction) in places(self.height, self.samples[1]) {
            pixels.extend(rows[j].iter().zip(&rows[j + 1]).map(|(&a, &b)| blend(a, b, fraction)));
        }
        pixels
    }
}

/// A round interval that gives a few contours of `heights`, and the pixels on them; `None` if the
/// ground is flat. Contours lie at odd multiples of half the interval, clear of a plain at zero.
fn contours(heights: &[f32], width: usize) -> Option<(f64, Vec<usize>)> {
    let extreme = |pick: fn(f32, f32) -> f32| heights.iter().copied().fold(f32::NAN, pick);
    let (lowest, highest) = (extreme(f32::min), extreme(f32::max));
    let relief = Some(highest - lowest).filter(|&relief| relief > 1e-5 * highest.abs().max(1.0))?;
    let least = f64::from(relief) / 6.0;
    let power = 10_f64.powf(least.log10().floor());
    let interval = [1.0, 2.0, 5.0, 10.0].map(|n| n * power).into_iter().find(|&n| n >= least)?;
    let bands: Vec<_> = heights.iter().map(|height| (height / interval as f32).round()).collect();
    let differs = |a: usize, b: usize| (bands[a] - bands[b]).abs() > 0.0;
    let on_contour = |&i: &usize| (i % width > 0 && differs(i, i - 1)) || differs(i, i - width);
    Some((interval, (width..heights.len()).filter(on_contour).collect()))
}

/// The record of a name that [`Pictures::file_name`] could have given.
pub fn record_of(name: &str) -> Option<usize> {
    let (field, number) = name.strip_suffix(".png")?.split_once('-')?;
    let is_ours = Field::ALL.iter().any(|known| known.name() == field)
        && number.len() >= MIN_DIGITS
        && number.bytes().all(|byte| byte.is_ascii_digit());
    number.parse().ok().filter(|_| is_ours)
}

/// Width and height in pixels. Shapes are true unless that would make the picture a sliver.
pub fn raster_size(aspect: f64) -> (usize, usize) {
    const SIDE_OF_A_SQUARE: f64 = 540.0;
    let stretch = aspect.clamp(0.4, 4.0).sqrt();
    ((SIDE_OF_A_SQUARE * stretch) as usize, (SIDE_OF_A_SQUARE / stretch) as usize)
}
