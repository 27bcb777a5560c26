//! The one-dimensional Lagrange basis on Legendre-Gauss-Lobatto (LGL) nodes.

use std::f64::consts::PI;

/// The highest polynomial degree.
pub const MAX_ORDER: usize = 15;

/// One value for each node, padded with zeros so that it needs no allocation.
pub type NodeValues = [f64; MAX_ORDER + 1];

#[derive(Clone, Debug)]
pub struct Basis {
    /// Rising from -1 to 1, and exactly symmetric about 0.
    pub nodes: Vec<f64>,
    /// Of the quadrature at the nodes.
    pub weights: Vec<f64>,
    /// Row-major: `derivative[i * size + j]` is the slope at node `i` of polynomial `j`.
    pub derivative: Vec<f64>,
    /// `1 / Π (nodes[j] - nodes[m])` over `m ≠ j`.
    barycentric: Vec<f64>,
}

impl Basis {
    /// Order 0 is the midpoint rule, for finite volumes.
    ///
    /// # Panics
    /// If `order` exceeds [`MAX_ORDER`].
    pub fn new(order: usize) -> Self {
        assert!(order <= MAX_ORDER, "unsupported order {order}");
        if order == 0 {
            return Self {
                nodes: vec![0.0],
                weights: vec![2.0],
                derivative: vec![0.0],
                barycentric: vec![1.0],
            };
        }
        let size = order + 1;
        let nodes: Vec<_> = (0..size)
            .map(|i| (lobatto_node(order, i) - lobatto_node(order, order - i)) / 2.0)
            .collect();
        let values: Vec<_> = nodes.iter().map(|&x| legendre(order, x).0).collect();
        let weights = values.iter().map(|p| 2.0 / ((order * size) as f64 * p * p)).collect();

        let others = |i: usize| (0..size).filter(move |&j| j != i);
        let mut derivative = vec![0.0; size * size];
        for (i, row) in derivative.chunks_mut(size).enumerate() {
            for j in others(i) {
                row[j] = values[i] / (values[j] * (nodes[i] - nodes[j]));
                // Rows that sum to zero give constants the least spurious slope.
                row[i] -= row[j];
            }
        }
        let barycentric = (0..size)
            .map(|i| others(i).map(|j| nodes[i] - nodes[j]).product::<f64>().recip())
            .collect();
        Self { nodes, weights, derivative, barycentric }
    }

    /// The polynomial degree, N.
    pub fn order(&self) -> usize {
        self.size() - 1
    }

    /// The number of nodes, N + 1.
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    /// The value of each Lagrange polynomial at `x`.
    pub fn interpolation_weights(&self, x: f64) -> NodeValues {
        // Products from each end need no division, so `x` may be a node.
        let mut weights = NodeValues::default();
        let (mut below, mut above) = (1.0, 1.0);
        for (j, node) in self.nodes.iter().enumerate() {
            weights[j] = self.barycentric[j] * below;
            below *= x - node;
        }
        for (j, node) in self.nodes.iter().enumerate().rev() {
            weights[j] *= above;
            above *= x - node;
        }
        weights
    }

    /// The values of a lattice, combined along each direction by each row of `weights`.
    pub fn resampled(values: Vec<f64>, dimension: usize, weights: &[Vec<f64>]) -> Vec<f64> {
        // Each pass does the fastest direction, and makes it the slowest.
        (0..dimension).fold(values, |values, _| {
            let mut combined = Vec::new();
            for row in weights {
                let sum = |line: &[f64]| {
                    line.iter().zip(row).map(|(value, weight)| value * weight).sum::<f64>()
                };
                combined.extend(values.chunks_exact(row.len()).map(sum));
            }
            combined
        })
    }

    /// The weights for the ends of `intervals` equal parts of the element.
    pub fn even_weights(&self, intervals: usize) -> Vec<Vec<f64>> {
        let weights = |i| {
            self.interpolation_weights(2.0 * i as f64 / intervals as f64 - 1.0)[..self.size()]
                .to_vec()
        };
        (0..=intervals).map(weights).collect()
    }

    /// The slope of each Lagrange polynomial at the point with these interpolation weights.
    pub fn slope_weights(&self, interpolation_weights: &NodeValues) -> NodeValues {
        let mut slopes = NodeValues::default();
        for (row, weight) in self.derivative.chunks(self.size()).zip(interpolation_weights) {
            for (slope, entry) in slopes.iter_mut().zip(row) {
                *slope += weight * entry;
            }
        }
        slopes
    }

    /// The row-major matrix that scales each Legendre mode by its Boyd-Vandeven factor.
    pub fn filter(&self) -> Vec<f64> {
        let size = self.size();
        let mut matrix = vec![0.0; size * size];
        for degree in 0..size {
            let value = |&x: &f64| if degree == 0 { 1.0 } else { legendre(degree, x).0 };
            let mode: Vec<_> = self.nodes.iter().map(value).collect();
            // The modes are orthogonal under the quadrature, so projecting needs no inverse.
            let norm: f64 = mode.iter().zip(&self.weights).map(|(p, w)| w * p * p).sum();
            let factor = filter_factor(self.order(), degree) / norm;
            for (n, entry) in matrix.iter_mut().enumerate() {
                *entry += factor * mode[n / size] * mode[n % size] * self.weights[n % size];
            }
        }
        matrix
    }
}

/// The Boyd-Vandeven filter of order 12, over the highest third of the modes.
fn filter_factor(order: usize, degree: usize) -> f64 {
    const SHARPNESS: f64 = 12.0;
    let last_kept = 2 * order / 3;
    if degree <= last_kept {
        return 1.0;
    }
    if degree == order {
        return 0.0;
    }
    let offset = (degree - last_kept) as f64 / (order - last_kept) as f64 - 0.5;
    let argument = (-SHARPNESS * (-4.0 * offset * offset).ln_1p()).sqrt().copysign(offset);
    (1.0 - erf(argument)) / 2.0
}

/// By a series whose terms have one sign. It reaches rounding level for |x| < 4.
fn erf(x: f64) -> f64 {
    let terms = (1..100).scan(x, |term, n| {
        *term *= 2.0 * x * x / f64::from(2 * n + 1);
        Some(*term)
    });
    2.0 / PI.sqrt() * (-x * x).exp() * (x + terms.sum::<f64>())
}

/// The Legendre polynomials of degrees `order` and `order - 1` at `x`.
fn legendre(order: usize, x: f64) -> (f64, f64) {
    (1..order).fold((x, 1.0), |(current, previous), degree| {
        let n = degree as f64;
        (((2.0 * n + 1.0) * x * current - n * previous) / (n + 1.0), current)
    })
}

/// Newton's method on `x P_N - P_(N-1)`, a multiple of `(1 - x²) P_N'` with slope `(N + 1) P_N`.
fn lobatto_node(order: usize, index: usize) -> f64 {
    // Convergence is quadratic from the Chebyshev node; five steps reach rounding level.
    (0..8).fold(-(PI * index as f64 / order as f64).cos(), |x, _| {
        let (current, previous) = legendre(order, x);
        x - (x * current - previous) / ((order + 1) as f64 * current)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
        let close = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
        assert!(close, "{found:?} differs from {expected:?}");
    }

    #[test]
    fn order_four_has_the_tabulated_values() {
        let basis = Basis::new(4);
        let inner = (3.0_f64 / 7.0).sqrt();
        assert_close(&basis.nodes, &[-1.0, -inner, 0.0, inner, 1.0], 1e-15);
        assert_close(&basis.weights, &[0.1, 49.0 / 90.0, 32.0 / 45.0, 49.0 / 90.0, 0.1], 1e-15);
        assert_close(&basis.derivative, &[-5.0, 6.75650249, -8.0 / 3.0, 1.41016418, -0.5], 1e-8);
    }

    #[test]
    fn the_filter_scales_each_mode_by_its_tabulated_factor() {
        let seventh = [1.0, 1.0, 1.0, 1.0, 1.0, 0.95364834, 0.04635166, 0.0];
        for factors in [&[1.0, 0.0][..], &[1.0, 1.0, 1.0, 0.5, 0.0], &seventh] {
            let basis = Basis::new(factors.len() - 1);
            for (degree, factor) in factors.iter().enumerate() {
                let mode: Vec<_> = basis.nodes.iter().map(|&x| legendre(degree + 1, x).1).collect();
                let apply = |row: &[f64]| row.iter().zip(&mode).map(|(f, p)| f * p).sum();
                let found: Vec<f64> = basis.filter().chunks(basis.size()).map(apply).collect();
                assert_close(&found, &mode.iter().map(|p| factor * p).collect::<Vec<_>>(), 1e-8);
            }
        }
    }

    #[test]
    fn every_order_sums_by_parts() {
        for order in 1..=MAX_ORDER {
            let Basis { weights, derivative, .. } = Basis::new(order);
            let weighted = |i: usize, j: usize| weights[i] * derivative[i * (order + 1) + j];
            for i in 0..=order {
                for j in 0..=order {
                    let boundary = f64::from(i == j) * (f64::from(i == order) - f64::from(i == 0));
                    assert_close(&[weighted(i, j) + weighted(j, i)], &[boundary], 1e-13);
                }
            }
        }
    }

    #[test]
    fn interpolation_is_exact_for_the_highest_power() {
        for order in 1..=MAX_ORDER {
            let (basis, n) = (Basis::new(order), order as i32);
            let apply = |weights: NodeValues| -> f64 {
                basis.nodes.iter().zip(weights).map(|(x, weight)| weight * x.powi(n)).sum()
            };
            for x in [-1.0, -0.93, 0.0, 0.4, basis.nodes[1]] {
                let weights = basis.interpolation_weights(x);
                let found = [apply(weights), apply(basis.slope_weights(&weights))];
                assert_close(&found, &[x.powi(n), f64::from(n) * x.powi(n - 1)], 1e-12);
            }
        }
    }
}
