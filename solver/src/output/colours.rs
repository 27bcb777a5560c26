//! Maps the values of a field to colours.

use crate::case::Field;

pub type Colour = [u8; 3];

const DIVERGING: &[Colour] = &[
    [16, 44, 104],
    [52, 116, 184],
    [152, 196, 226],
    [250, 250, 250],
    [246, 176, 132],
    [208, 72, 54],
    [108, 8, 32],
];
const SEQUENTIAL: &[Colour] =
    &[[36, 18, 84], [44, 92, 148], [40, 156, 140], [140, 206, 92], [252, 240, 150]];
const MISSING: Colour = [150, 150, 150];

/// Covers the finite values of a field. `lower` is always below `upper`.
#[derive(Clone, Copy)]
pub struct ColourScale {
    pub lower: f64,
    pub upper: f64,
    stops: &'static [Colour],
}

impl ColourScale {
    pub fn for_field(field: Field, values: &[f32]) -> Self {
        match field {
            Field::Rho | Field::SurfacePressure => Self::sequential(values),
            _ => Self::diverging(values),
        }
    }

    /// Blue through white to red, with white at zero.
    pub fn diverging(values: &[f32]) -> Self {
        let (least, greatest) = range(values);
        let largest = greatest.max(-least);
        let upper = if largest > 0.0 { largest } else { 1.0 };
        Self { lower: -upper, upper, stops: DIVERGING }
    }

    /// Dark to light, for a field that is far from zero.
    pub fn sequential(values: &[f32]) -> Self {
        let (least, greatest) = range(values);
        let middle = (least + greatest) / 2.0;
        // A narrower range would show the rounding of single precision.
        let reach = (greatest - middle).max(1e-4 * middle.abs());
        let reach = if reach > 0.0 { reach } else { 1.0 };
        Self { lower: middle - reach, upper: middle + reach, stops: SEQUENTIAL }
    }

    pub fn colour(&self, value: f64) -> Colour {
        if !value.is_finite() {
            return MISSING;
        }
        let last = self.stops.len() - 1;
        let place = (value - self.lower) / (self.upper - self.lower) * last as f64;
        let index = (place as usize).min(last - 1);
        let (from, to, fraction) = (self.stops[index], self.stops[index + 1], place - index as f64);
        std::array::from_fn(|channel| {
            let (from, to) = (f64::from(from[channel]), f64::from(to[channel]));
            (from + fraction * (to - from) + 0.5) as u8
        })
    }
}

/// The least and greatest finite values, or zeros if there are none.
fn range(values: &[f32]) -> (f64, f64) {
    let finite = || values.iter().copied().filter(|value| value.is_finite());
    let extreme = |pick: fn(f32, f32) -> f32| f64::from(finite().reduce(pick).unwrap_or(0.0));
    (extreme(f32::min), extreme(f32::max))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zero_is_white_however_lopsided_the_field() {
        for values in [[-1.0, 8.0], [0.0, 0.0], [f32::NAN, -1e-40], [f32::INFINITY, 3.0]] {
            assert_eq!(ColourScale::diverging(&values).colour(0.0), [250; 3]);
        }
        let scale = ColourScale::diverging(&[-1.0, 8.0]);
        assert_eq!([-8.0, 8.0].map(|value| scale.colour(value)), [DIVERGING[0], DIVERGING[6]]);
    }
}
