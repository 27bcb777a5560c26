//! The polynomial preconditioner K = σ s(σH), after Carr, Borges and Giraldo (2016): s is fitted so
//! that 1 − z s(z) is small all over an estimate of the spectrum of σH.

use super::krylov::{System, orthonormalise};
use crate::error::Result;
use nalgebra::{DMatrix, DVector, Schur};

/// Arnoldi steps. Their estimates lie inside the spectrum, so the region is widened by `MARGIN`.
const STEPS: usize = 30;
const MARGIN: f64 = 1.05;
/// The fit minimises this power of the residual, at this many points, in this many rounds.
const POWER: i32 = 20;
const POINTS: usize = 120;
const ROUNDS: usize = 100;
/// The most times that a round halves its step.
const HALVINGS: i32 = 20;

/// The real and imaginary parts.
type Complex = [f64; 2];

/// What is known of H − I.
#[derive(Clone, Copy, PartialEq)]
pub enum Symmetry {
    /// And positive semi-definite.
    Symmetric,
    Skew,
    None,
}

pub struct Polynomial {
    /// σ.
    scale: f64,
    /// Of s, by rising powers.
    coefficients: Vec<f64>,
}

impl Polynomial {
    pub fn identity() -> Self {
        Polynomial { scale: 1.0, coefficients: vec![1.0] }
    }

    pub fn is_identity(&self) -> bool {
        self.scale == 1.0 && self.coefficients == [1.0]
    }

    /// `z = K r`, by Horner's rule.
    pub fn apply<S: System>(&self, system: &mut S, r: &S::Vector, z: &mut S::Vector) -> Result<()> {
        for (step, coefficient) in self.coefficients.iter().rev().enumerate() {
            if step == 0 {
                system.combine(self.scale * coefficient, r, 0.0, z)?;
            } else {
                system.apply(z)?;
                system.collect([self.scale, 0.0, self.scale * coefficient], Some(r), z)?;
            }
        }
        Ok(())
    }

    /// `None` if the operator is not finite.
    pub fn fitted_to<S: System>(
        system: &mut S,
        symmetry: Symmetry,
        degree: usize,
    ) -> Result<Option<Self>> {
        let Some(spectrum) = spectrum(system, symmetry)? else { return Ok(None) };
        let reach = |part: usize| spectrum.iter().map(|z| z[part].abs()).fold(0.0, f64::max);
        Ok(match symmetry {
            Symmetry::Symmetric => Some(Self::chebyshev(1.0 + reach(0), degree)),
            Symmetry::Skew => Self::on_outline(&[[1.0, 0.0], [1.0, reach(1)]], degree),
            Symmetry::None => {
                let shifted = spectrum.iter().map(|z| [1.0 + z[0].max(0.0), z[1].abs()]);
                let ends = [[1.0, 0.0], [1.0 + reach(0), 0.0]];
                Self::on_outline(&upper_hull(shifted.chain(ends).collect()), degree)
            }
        })
    }

    /// The best polynomial for a spectrum from 1 to `greatest`.
    pub(super) fn chebyshev(greatest: f64, degree: usize) -> Self {
        // δⁿ Tₙ((1 − z)/δ), which stays finite as the interval shrinks to a point.
        let square = ((greatest - 1.0) / (greatest + 1.0)).powi(2);
        let (mut before, mut now) = (vec![1.0], vec![1.0, -1.0]);
        for _ in 0..degree {
            let at = |values: &[f64], i: usize| values.get(i).copied().unwrap_or(0.0);
            let next = (0..=now.len())
                .map(|i| {
                    2.0 * (at(&now, i) - at(&now, i.wrapping_sub(1))) - square * at(&before, i)
                })
                .collect();
            before = std::mem::replace(&mut now, next);
        }
        let coefficients = now[1..].iter().map(|entry| -entry / now[0]).collect();
        Polynomial { scale: 2.0 / (1.0 + greatest), coefficients }
    }

    /// The coefficients are real, so the upper half of the region's outline is enough.
    fn on_outline(corners: &[Complex], degree: usize) -> Option<Self> {
        let scale = corners.iter().map(|[x, y]| (x * x + y * y).sqrt()).fold(0.0, f64::max).recip();
        let each = POINTS.div_ceil(corners.len() - 1).max(2 * degree + 2);
        let mut powers = Vec::new();
        for (side, i) in corners.windows(2).flat_map(|side| (0..=each).map(move |i| (side, i))) {
            // Clustered at the corners, where the residual changes fastest.
            let even = i as f64 / each as f64;
            let along = even * even * (3.0 - 2.0 * even);
            let [x, y] = [0, 1].map(|k| scale * (side[0][k] + along * (side[1][k] - side[0][k])));
            let rising =
                std::iter::successors(Some([x, y]), |[a, b]| Some([a * x - b * y, a * y + b * x]));
            powers.push(rising.take(degree + 1).collect::<Vec<_>>());
        }
        let rows = 2 * powers.len();
        let matrix = DMatrix::from_fn(rows, degree + 1, |row, k| powers[row / 2][k][row % 2]);
        let target = DVector::from_fn(rows, |row, _| f64::from(row % 2 == 0));
        let fit = |weights: &DVector<f64>| {
            let weighted =
                DMatrix::from_fn(rows, degree + 1, |row, k| weights[row] * matrix[(row, k)]);
            weighted
                .try_svd(true, true, f64::EPSILON, 1000)?
                .solve(&target.component_mul(weights), 1e-14)
                .ok()
        };
        let mut coefficients = fit(&DVector::repeat(rows, 1.0))?;
        let sizes_of = |coefficients: &DVector<f64>| {
            let misfit = &matrix * coefficients - &target;
            DVector::from_fn(rows, |row, _| (misfit[row].powi(2) + misfit[row ^ 1].powi(2)).sqrt())
        };
        for _ in 0..ROUNDS {
            let sizes = sizes_of(&coefficients);
            let worst = sizes.max();
            if worst < 1e-10 {
                break;
            }
            let aim = fit(&sizes.map(|size| (size / worst).powi(POWER / 2 - 1)))?;
            // On a long, thin spectrum a whole step overshoots, and the fit would diverge.
            let cost = |sizes: &DVector<f64>| sizes.map(|size| (size / worst).powi(POWER)).sum();
            let step = (aim - &coefficients) / f64::from(POWER - 1);
            let mut trials = (0..HALVINGS).map(|k| &coefficients + &step * 0.5_f64.powi(k));
            match trials.find(|trial| cost(&sizes_of(trial)) < cost(&sizes)) {
                Some(better) => coefficients = better,
                None => break,
            }
        }
        Some(Polynomial { scale, coefficients: coefficients.iter().copied().collect() })
    }

    #[cfg(test)]
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }
}

/// Estimates of the eigenvalues of H − I, widened. With a symmetry, two vectors of the basis do.
fn spectrum<S: System>(system: &mut S, symmetry: Symmetry) -> Result<Option<Vec<Complex>>> {
    let (mut basis, mut new) = (Vec::new(), system.vector()?);
    system.noise(&mut new)?;
    orthonormalise(system, &[], &mut new)?;
    let (mut hessenberg, mut size) = (DMatrix::zeros(STEPS + 1, STEPS), 0);
    while size < STEPS {
        basis.push(std::mem::replace(&mut new, system.vector()?));
        if symmetry != Symmetry::None && basis.len() > 2 {
            system.recycle(basis.remove(0));
        }
        basis.last_mut().into_iter().try_for_each(|newest| system.apply(newest))?;
        system.collect([1.0, 0.0, -1.0], basis.last(), &mut new)?;
        let length = system.total()?.sqrt();
        let parts = orthonormalise(system, &basis, &mut new)?;
        size += 1;
        for (row, &part) in (size - basis.len()..).zip(&parts) {
            hessenberg[(row, size - 1)] = part;
        }
        // The basis spans all that H can reach, and the rest is rounding.
        if parts[basis.len()] <= 1e-4 * length {
            break;
        }
    }
    basis.into_iter().chain([new]).for_each(|vector| system.recycle(vector));
    let square = hessenberg.view((0, 0), (size, size)).into_owned();
    if !square.iter().all(|entry| entry.is_finite()) {
        return Ok(None);
    }
    if symmetry != Symmetry::None || square.amax() == 0.0 {
        // Only the radius is needed, and singular values always converge.
        let radius = MARGIN * square.singular_values().max();
        return Ok(Some(vec![[radius; 2]]));
    }
    let eigenvalues =
        Schur::try_new(square, 1e-10, 100 * STEPS).map(|form| form.complex_eigenvalues());
    Ok(eigenvalues.map(|all| all.iter().map(|z| [MARGIN * z.re, MARGIN * z.im]).collect()))
}

/// The corners of the upper side of the convex hull, from left to right, with its upright ends.
fn upper_hull(mut points: Vec<Complex>) -> Vec<Complex> {
    points.sort_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
    let mut hull: Vec<Complex> = Vec::new();
    for point in points {
        while let [.., a, b] = hull[..]
            && (b[0] - a[0]) * (point[1] - a[1]) >= (b[1] - a[1]) * (point[0] - a[0])
        {
            hull.pop();
        }
        hull.push(point);
    }
    hull.push([hull[hull.len() - 1][0], 0.0]);
    hull
}
