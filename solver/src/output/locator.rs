//! Finds the reference coordinates of a point in an element, by inverting the element's map.

use crate::basis::{Basis, NodeValues};
use crate::mesh::{Bounds, add_scaled, cross, difference, dot};

/// How far beyond ±1 rounding may put a point that lies on a face.
pub const FACE_TOLERANCE: f64 = 1e-7;
/// After a Newton step this short, the error is below that of single precision.
const CONVERGED_STEP: f64 = 1e-4;
const MAX_NEWTON_STEPS: usize = 16;
/// The [`Locator::bending`] beyond which the linear estimate may lead Newton's method astray.
const STRONG_BENDING: f64 = 0.2;
/// How far, in reference coordinates, one search is a better start for the next than the centre.
const NEARBY: f64 = 0.6;

/// Works in 1, 2 or 3 dimensions. Components beyond those are zero, in points and in results.
pub struct Locator<'a> {
    basis: &'a Basis,
    dimension: usize,
    positions: &'a [[f64; 3]],
    centre: Linearisation,
    /// From the latest search. Neighbouring points then take one or two Newton steps.
    latest: Linearisation,
    /// The largest error of `centre` at the nodes, in reference coordinates.
    bending: f64,
}

/// The inverse of the map, to first order about the reference coordinates `at`.
#[derive(Clone, Copy, Default)]
struct Linearisation {
    at: [f64; 3],
    position: [f64; 3],
    inverse: [[f64; 3]; 3],
}

impl Linearisation {
    fn estimate(&self, point: [f64; 3]) -> [f64; 3] {
        let (offset, [a, b, c]) = (difference(point, self.position), self.inverse);
        [self.at[0] + dot(a, offset), self.at[1] + dot(b, offset), self.at[2] + dot(c, offset)]
    }
}

impl<'a> Locator<'a> {
    pub fn new(basis: &'a Basis, dimension: usize, positions: &'a [[f64; 3]]) -> Self {
        let centre = Linearisation::default();
        let mut locator =
            Self { basis, dimension, positions, centre, latest: centre, bending: 0.0 };
        let centre = locator.linearise([0.0; 3]);
        (locator.centre, locator.latest) = (centre, centre);
        for (node, &position) in positions.iter().enumerate() {
            let error = difference(centre.estimate(position), locator.node_coordinates(node));
            locator.bending = locator.bending.max(largest_magnitude(error));
        }
        locator
    }

    /// The reference coordinates of `point`, if it lies in the element or on its faces.
    pub fn locate(&mut self, point: [f64; 3]) -> Option<[f64; 3]> {
        let estimate = self.centre.estimate(point);
        // The factor allows for a larger error between the nodes than at them.
        if largest_magnitude(estimate) > 1.0 + FACE_TOLERANCE + 2.0 * self.bending {
            return None;
        }
        if self.bending < FACE_TOLERANCE {
            return Some(estimate);
        }
        let onward = clamp(self.latest.estimate(point));
        let is_nearby = largest_magnitude(difference(onward, self.latest.at)) < NEARBY;
        let found = self.newton(point, if is_nearby { onward } else { clamp(estimate) });
        if found.is_none() && self.bending > STRONG_BENDING {
            return self.newton(point, self.node_coordinates(self.nearest_node(point)));
        }
        found
    }

    /// Iterates stay within the element, where its map is known to be invertible.
    fn newton(&mut self, point: [f64; 3], mut guess: [f64; 3]) -> Option<[f64; 3]> {
        for _ in 0..MAX_NEWTON_STEPS {
            self.latest = self.linearise(guess);
            let next = self.latest.estimate(point);
            if !(next[0] + next[1] + next[2]).is_finite() {
                self.latest = self.centre;
                return None;
            }
            let clamped = clamp(next);
            let step = largest_magnitude(difference(clamped, guess));
            let overshoot = largest_magnitude(next) - 1.0;
            // An iterate that pushes against a face much harder than it slides will stay outside.
            if step < CONVERGED_STEP || overshoot > 8.0 * step {
                return (overshoot <= FACE_TOLERANCE).then_some(clamped);
            }
            guess = clamped;
        }
        None
    }

    fn linearise(&self, at: [f64; 3]) -> Linearisation {
        let size = self.basis.size();
        let mut values = [NodeValues::default(); 3];
        let mut slopes = values;
        (values[1][0], values[2][0]) = (1.0, 1.0);
        for direction in 0..self.dimension {
            values[direction] = self.basis.interpolation_weights(at[direction]);
            slopes[direction] = self.basis.slope_weights(&values[direction]);
        }
        let (mut position, mut tangents) = ([0.0; 3], [[0.0; 3]; 3]);
        for (k, plane) in self.positions.chunks(size * size).enumerate() {
            for (j, line) in plane.chunks_exact(size).enumerate() {
                let (mut value, mut slope) = ([0.0; 3], [0.0; 3]);
                for (i, &node) in line.iter().enumerate() {
                    add_scaled(&mut value, values[0][i], node);
                    add_scaled(&mut slope, slopes[0][i], node);
                }
                add_scaled(&mut position, values[1][j] * values[2][k], value);
                add_scaled(&mut tangents[0], values[1][j] * values[2][k], slope);
                add_scaled(&mut tangents[1], slopes[1][j] * values[2][k], value);
                add_scaled(&mut tangents[2], values[1][j] * slopes[2][k], value);
            }
        }
        for (unused, tangent) in tangents.iter_mut().enumerate().skip(self.dimension) {
            tangent[unused] = 1.0;
        }
        let [a, b, c] = tangents;
        let scale = dot(a, cross(b, c)).recip();
        let scaled = |[x, y, z]: [f64; 3]| [scale * x, scale * y, scale * z];
        let inverse = [scaled(cross(b, c)), scaled(cross(c, a)), scaled(cross(a, b))];
        Linearisation { at, position, inverse }
    }

    /// A box that holds the whole element, which may bulge between its nodes.
    pub fn bounds(&self) -> Bounds {
        let margin = FACE_TOLERANCE + self.bending.min(0.25);
        let mut bounds = Bounds::of(self.positions);
        let extent = bounds.extent();
        add_scaled(&mut bounds.lower, -margin, extent);
        add_scaled(&mut bounds.upper, margin, extent);
        bounds
    }

    fn node_coordinates(&self, node: usize) -> [f64; 3] {
        let (size, nodes) = (self.basis.size(), &self.basis.nodes);
        let mut coordinates =
            [nodes[node % size], nodes[node / size % size], nodes[node / size / size]];
        coordinates[self.dimension..].fill(0.0);
        coordinates
    }

    fn nearest_node(&self, point: [f64; 3]) -> usize {
        let offsets = self.positions.iter().map(|&position| difference(position, point));
        let distances = offsets.map(|offset| dot(offset, offset)).enumerate();
        distances.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(node, _)| node)
    }
}

fn clamp([a, b, c]: [f64; 3]) -> [f64; 3] {
    [a.clamp(-1.0, 1.0), b.clamp(-1.0, 1.0), c.clamp(-1.0, 1.0)]
}

fn largest_magnitude([a, b, c]: [f64; 3]) -> f64 {
    a.abs().max(b.abs()).max(c.abs())
}
