//! Finds the reference coordinates of a point in an element, by inverting the element's map.

use crate::mesh::{Bounds, Mesh, add_scaled, cross, difference, dot};

/// How far beyond ±1 rounding may put a point that lies on a face.
const FACE_TOLERANCE: f64 = 1e-7;
/// After a Newton step this short, the error is below that of single precision.
const CONVERGED_STEP: f64 = 1e-4;
const MAX_NEWTON_STEPS: usize = 16;
/// The [`Locator::bending`] beyond which the linear estimate may lead Newton's method astray.
const STRONG_BENDING: f64 = 0.2;

pub struct Locator<'a> {
    mesh: &'a Mesh,
    positions: &'a [[f64; 3]],
    /// The position and the inverse Jacobian matrix at the centre: a linear estimate of the map.
    centre: [f64; 3],
    inverse: [[f64; 3]; 3],
    /// The largest error of that estimate at the nodes, in reference coordinates.
    bending: f64,
}

impl<'a> Locator<'a> {
    pub fn new(mesh: &'a Mesh, element: usize) -> Self {
        let positions = mesh.positions(element);
        let mut locator =
            Self { mesh, positions, centre: [0.0; 3], inverse: [[0.0; 3]; 3], bending: 0.0 };
        let (centre, tangents) = locator.map([0.0; 3]);
        (locator.centre, locator.inverse) = (centre, locator.invert(tangents));
        for (node, &position) in positions.iter().enumerate() {
            let error = difference(locator.estimate(position), locator.node_coordinates(node));
            locator.bending = locator.bending.max(largest_magnitude(error));
        }
        locator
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

    /// The reference coordinates of `point`, if it lies in the element or on its faces.
    pub fn locate(&self, point: [f64; 3]) -> Option<[f64; 3]> {
        let estimate = self.estimate(point);
        // The factor allows for a larger error between the nodes than at them.
        if largest_magnitude(estimate) > 1.0 + FACE_TOLERANCE + 2.0 * self.bending {
            return None;
        }
        if self.bending < FACE_TOLERANCE {
            return Some(estimate);
        }
        let found = self.newton(point, clamp(estimate));
        if found.is_none() && self.bending > STRONG_BENDING {
            return self.newton(point, self.node_coordinates(self.nearest_node(point)));
        }
        found
    }

    /// Iterates stay within the element, where its map is known to be invertible.
    fn newton(&self, point: [f64; 3], mut guess: [f64; 3]) -> Option<[f64; 3]> {
        for _ in 0..MAX_NEWTON_STEPS {
            let (position, tangents) = self.map(guess);
            let excess = difference(position, point);
            let next = difference(guess, self.invert(tangents).map(|row| dot(row, excess)));
            if !next.iter().all(|coordinate| coordinate.is_finite()) {
                return None;
            }
            let clamped = clamp(next);
            if largest_magnitude(difference(clamped, guess)) < CONVERGED_STEP {
                return (largest_magnitude(next) <= 1.0 + FACE_TOLERANCE).then_some(clamped);
            }
            guess = clamped;
        }
        None
    }

    /// The position at reference coordinates `at`, and its derivative along each direction.
    fn map(&self, at: [f64; 3]) -> ([f64; 3], [[f64; 3]; 3]) {
        let basis = &self.mesh.basis;
        let size = basis.size();
        let mut values = at.map(|coordinate| basis.interpolation_weights(coordinate));
        let slopes = values.each_ref().map(|values| basis.slope_weights(values));
        if self.mesh.dimension == 2 {
            values[2][0] = 1.0;
        }
        let (mut position, mut tangents) = ([0.0; 3], [[0.0; 3]; 3]);
        for (k, plane) in self.positions.chunks_exact(size * size).enumerate() {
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
        (position, tangents)
    }

    /// The rows of the inverse of the matrix whose columns are `tangents`. In 2-D the third
    /// tangent is taken along y, which leaves the third reference coordinate at 0.
    fn invert(&self, [a, b, c]: [[f64; 3]; 3]) -> [[f64; 3]; 3] {
        let c = if self.mesh.dimension == 2 { [0.0, 1.0, 0.0] } else { c };
        let scale = dot(a, cross(b, c)).recip();
        [cross(b, c), cross(c, a), cross(a, b)].map(|row| row.map(|entry| entry * scale))
    }

    fn estimate(&self, point: [f64; 3]) -> [f64; 3] {
        let offset = difference(point, self.centre);
        self.inverse.map(|row| dot(row, offset))
    }

    fn node_coordinates(&self, node: usize) -> [f64; 3] {
        let mut coordinates = self.mesh.node_indices(node).map(|i| self.mesh.basis.nodes[i]);
        coordinates[self.mesh.dimension..].fill(0.0);
        coordinates
    }

    fn nearest_node(&self, point: [f64; 3]) -> usize {
        let offsets = self.positions.iter().map(|&position| difference(position, point));
        let distances = offsets.map(|offset| dot(offset, offset)).enumerate();
        distances.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(node, _)| node)
    }
}

fn clamp(coordinates: [f64; 3]) -> [f64; 3] {
    coordinates.map(|coordinate| coordinate.clamp(-1.0, 1.0))
}

fn largest_magnitude([a, b, c]: [f64; 3]) -> f64 {
    a.abs().max(b.abs()).max(c.abs())
}
