//! The series of pictures of a run: which slice they show, at what size and under what names.

use std::io;

use super::colours::ColourScale;
use super::figure::{Figure, short_number};
use super::sampler::Sampler;
use super::snapshot::Snapshot;
use super::times::output_times;
use crate::case::{Case, Choice, Field};
use crate::mesh::{Bounds, Mesh};

const MIN_DIGITS: usize = 4;

/// Draws the middle x-z slice, with a sample of the element polynomials in every pixel.
pub struct Pictures {
    case_name: String,
    /// The y of the slice, in 3-D.
    slice: Option<f64>,
    bounds: Bounds,
    width: usize,
    sampler: Sampler,
    /// The length of the record numbers, which is fixed so that names sort in time.
    digits: usize,
}

impl Pictures {
    pub fn new(case: &Case, mesh: &Mesh) -> Self {
        let bounds = mesh.bounds();
        let extent = bounds.extent();
        let (width, height) = raster_size(extent[0] / extent[2]);
        let centres = |axis: usize, count: usize| -> Vec<f64> {
            let spacing = extent[axis] / count as f64;
            (0..count).map(|i| bounds.lower[axis] + (i as f64 + 0.5) * spacing).collect()
        };
        let lines = [centres(0, width), centres(1, 1), centres(2, height)];
        let last_record = output_times(case.time.start, case.time.end, case.output.every).len() - 1;
        Self {
            case_name: case.name.clone(),
            slice: (mesh.dimension == 3).then_some(lines[1][0]),
            bounds,
            width,
            sampler: Sampler::new(mesh, &lines),
            digits: last_record.to_string().len().max(MIN_DIGITS),
        }
    }

    pub fn file_name(&self, field: Field, record: usize) -> String {
        format!("{}-{record:0digits$}.png", field.name(), digits = self.digits)
    }

    /// The contents of a PNG file.
    pub fn draw(&self, field: Field, time: f64, snapshot: &Snapshot) -> io::Result<Vec<u8>> {
        let values = self.sampler.sample(snapshot.field(field));
        let description = field.description();
        let (initial, rest) = description.long_name.split_at(1);
        let place = self.slice.map(|y| format!(", slice at y = {} m", short_number(y)));
        let Bounds { lower, upper } = self.bounds;
        let figure = Figure {
            title: &format!("{}{rest} at t = {} s", initial.to_uppercase(), short_number(time)),
            subtitle: &format!("{}{}", self.case_name, place.unwrap_or_default()),
            x: lower[0]..upper[0],
            z: lower[2]..upper[2],
            values: &values,
            width: self.width,
            scale: match field {
                Field::Rho => ColourScale::sequential(&values),
                _ => ColourScale::diverging(&values),
            },
            units: description.printed_units,
        };
        figure.to_png()
    }
}

/// Whether [`Pictures::file_name`] could have given `name`.
pub fn is_picture_name(name: &str) -> bool {
    let parts = name.strip_suffix(".png").and_then(|stem| stem.split_once('-'));
    parts.is_some_and(|(field, number)| {
        Field::ALL.iter().any(|known| known.name() == field)
            && number.len() >= MIN_DIGITS
            && number.bytes().all(|byte| byte.is_ascii_digit())
    })
}

/// Width and height in pixels. Shapes are true unless that would make the picture a sliver.
fn raster_size(aspect: f64) -> (usize, usize) {
    const SIDE_OF_A_SQUARE: f64 = 540.0;
    let stretch = aspect.clamp(0.4, 4.0).sqrt();
    ((SIDE_OF_A_SQUARE * stretch) as usize, (SIDE_OF_A_SQUARE / stretch) as usize)
}
