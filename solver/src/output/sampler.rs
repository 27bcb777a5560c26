//! Evaluates the element polynomials on a rectilinear grid, in single precision.

use rayon::prelude::*;

use super::locator::Locator;
use crate::basis::Basis;
use crate::mesh::Mesh;

/// Knows which elements hold each grid point. A point on a face gets the mean of the elements
/// that meet there, so a symmetric solution gives a symmetric grid.
pub struct Sampler {
    basis: Basis,
    dimension: usize,
    /// The grid points in each element.
    samples: Vec<Vec<Sample>>,
    /// For each grid point, the number of elements that hold it.
    holders: Vec<u8>,
}

struct Sample {
    point: u32,
    /// Reference coordinates.
    at: [f32; 3],
}

impl Sampler {
    /// `lines` holds the rising x, y and z of the grid, whose points are numbered x fastest.
    pub fn new(mesh: &Mesh, lines: &[Vec<f64>; 3]) -> Self {
        let samples: Vec<_> = (0..mesh.element_count())
            .into_par_iter()
            .map(|element| samples_in(&Locator::new(mesh, element), lines))
            .collect();
        let mut holders = vec![0_u8; lines.iter().map(Vec::len).product()];
        for sample in samples.iter().flatten() {
            let count = &mut holders[sample.point as usize];
            *count = count.saturating_add(1);
        }
        Self { basis: mesh.basis.clone(), dimension: mesh.dimension, samples, holders }
    }

    /// The values at the grid points of a field given at the nodes; NaN outside the mesh.
    pub fn sample(&self, field: &[f64]) -> Vec<f32> {
        let nodes_per_element = self.basis.size().pow(self.dimension as u32);
        let by_element: Vec<Vec<f32>> = (self.samples.par_iter())
            .zip(field.par_chunks_exact(nodes_per_element))
            .map(|(samples, nodal)| samples.iter().map(|s| self.evaluate(nodal, s.at)).collect())
            .collect();
        let mut grid: Vec<_> =
            self.holders.iter().map(|&count| if count == 0 { f32::NAN } else { 0.0 }).collect();
        for (sample, value) in self.samples.iter().flatten().zip(by_element.iter().flatten()) {
            let point = sample.point as usize;
            grid[point] += value / f32::from(self.holders[point]);
        }
        grid
    }

    fn evaluate(&self, nodal: &[f64], at: [f32; 3]) -> f32 {
        let size = self.basis.size();
        let weights = |direction: usize| self.basis.interpolation_weights(at[direction].into());
        let (along_i, along_j) = (weights(0), weights(1));
        let in_line = |line: &[f64]| weighted_sum(line.iter().copied(), &along_i);
        let in_plane =
            |plane: &[f64]| weighted_sum(plane.chunks_exact(size).map(in_line), &along_j);
        if self.dimension == 2 {
            in_plane(nodal) as f32
        } else {
            weighted_sum(nodal.chunks_exact(size * size).map(in_plane), &weights(2)) as f32
        }
    }
}

fn weighted_sum(values: impl Iterator<Item = f64>, weights: &[f64]) -> f64 {
    values.zip(weights).map(|(value, weight)| value * weight).sum()
}

fn samples_in(locator: &Locator, lines: &[Vec<f64>; 3]) -> Vec<Sample> {
    let bounds = locator.bounds();
    let candidates = |axis: usize| {
        let first = lines[axis].partition_point(|&x| x < bounds.lower[axis]);
        first..lines[axis].partition_point(|&x| x <= bounds.upper[axis])
    };
    let [x, y, z] = lines;
    let mut samples = Vec::new();
    for k in candidates(2) {
        for j in candidates(1) {
            for i in candidates(0) {
                if let Some(at) = locator.locate([x[i], y[j], z[k]]) {
                    let point = (i + x.len() * (j + y.len() * k)) as u32;
                    samples.push(Sample { point, at: at.map(|coordinate| coordinate as f32) });
                }
            }
        }
    }
    samples.shrink_to_fit();
    samples
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Case;

    fn line(points: usize) -> Vec<f64> {
        (0..points).map(|i| i as f64 / (points - 1) as f64).collect()
    }

    /// Samples a linear function, which elements of any shape hold exactly.
    fn check_linear(overrides: &[&str], lines: [Vec<f64>; 3], inside: impl Fn([f64; 3]) -> bool) {
        let mut mesh = Mesh::new(&Case::for_test(overrides).mesh).unwrap();
        mesh.rotate_elements(|element| 5 * element);
        let function = |&[x, y, z]: &[f64; 3]| x + 2.0 * y - 3.0 * z;
        let positions = (0..mesh.element_count()).flat_map(|element| mesh.positions(element));
        let grid = Sampler::new(&mesh, &lines).sample(&positions.map(function).collect::<Vec<_>>());
        let [x, y, z] = &lines;
        for (n, value) in grid.into_iter().enumerate() {
            let point = [x[n % x.len()], y[n / x.len() % y.len()], z[n / (x.len() * y.len())]];
            assert_eq!(!value.is_nan(), inside(point), "{point:?}");
            assert!(value.is_nan() || (f64::from(value) - function(&point)).abs() < 1e-6);
        }
    }

    #[test]
    fn straight_and_curved_meshes_are_sampled_exactly_and_only_inside() {
        let slice = || [line(101), vec![0.0], line(101)];
        check_linear(&[], slice(), |_| true);
        check_linear(&["mesh.warp=x + z / 2, z"], slice(), |[x, _, z]| x >= z / 2.0 - 1e-12);
        let hill = "mesh.warp=x, z + (1 - z) * 2 * x * (1 - x)";
        check_linear(&[hill], slice(), |[x, _, z]| z >= 2.0 * x * (1.0 - x) - 1e-12);
        let swirl = [
            "define.s=0.12 * sin(2 * pi * x) * sin(2 * pi * z)",
            "mesh.warp=x + s, z + s",
            "mesh.order=9",
        ];
        check_linear(&swirl, slice(), |_| true);
        let cube = [
            "mesh.lower=0,0,0",
            "mesh.upper=1,1,1",
            "mesh.elements=2,3,2",
            "define.s=0.15 * sin(pi * x) * sin(pi * y) * sin(pi * z)",
            "mesh.warp=x + s, y - s, z + s",
        ];
        check_linear(&cube, [line(21), line(13), line(17)], |_| true);
    }

    #[test]
    fn a_point_on_a_face_gets_the_mean_of_its_elements() {
        let mesh = Mesh::new(&Case::for_test(&["mesh.order=1"]).mesh).unwrap();
        let field: Vec<_> = (0..16).map(|node| f64::from(node / 4)).collect();
        let grid = Sampler::new(&mesh, &[line(3), vec![0.0], line(3)]).sample(&field);
        assert_eq!(grid, [0.0, 0.5, 1.0, 1.0, 1.5, 2.0, 2.0, 2.5, 3.0]);
    }
}
