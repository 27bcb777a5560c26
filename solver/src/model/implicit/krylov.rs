//! The iterative solvers of H x = b. They touch vectors only through a
//! [`System`], which keeps them on the device.

use super::polynomial::Polynomial;
use crate::case::{Implicit, Solver};
use crate::error::Result;

/// A linear operator H, with an inner product.
pub trait System {
    type Vector;

    /// A vector with any finite contents.
    fn vector(&mut self) -> Result<Self::Vector>;

    /// Keeps a vector for [`System::vector`] to give out again.
    fn recycle(&mut self, vector: Self::Vector);

    /// Fills `y` with every mode of the system, the same way each time.
    fn noise(&mut self, y: &mut Self::Vector) -> Result<()>;

    /// Computes H `x` for [`System::collect`]. If H is symmetric, the total is then (x, H x).
    fn apply(&mut self, x: &mut Self::Vector) -> Result<()>;

    /// `y = factors · (the last product with H, y, x)`. The total is then (y, y).
    fn collect(
        &mut self,
        factors: [f64; 3],
        x: Option<&Self::Vector>,
        y: &mut Self::Vector,
    ) -> Result<()>;

    /// Waits for the inner product that the last operation found on its way.
    fn total(&mut self) -> Result<f64>;

    fn dot(&mut self, x: &Self::Vector, y: &Self::Vector) -> Result<f64>;

    /// `y = a x + b y`.
    fn combine(&mut self, a: f64, x: &Self::Vector, b: f64, y: &mut Self::Vector) -> Result<()>;

    fn scale(&mut self, factor: f64, y: &mut Self::Vector) -> Result<()>;

    /// `x += factors[0] p`, then `p = z + factors[1] p`.
    fn descend(
        &mut self,
        factors: [f64; 2],
        z: &Self::Vector,
        p: &mut Self::Vector,
        x: &mut Self::Vector,
    ) -> Result<()>;
}

pub struct Outcome {
    pub iterations: usize,
    /// |b − H x| / |b|.
    pub residual: f64,
}

/// When to stop.
pub struct Goal {
    /// Of b.
    norm: f64,
    tolerance: f64,
    most: usize,
    pub outcome: Outcome,
}

impl Goal {
    pub fn new(settings: &Implicit, norm: f64) -> Goal {
        let outcome = Outcome { iterations: 0, residual: 1.0 };
        Goal { norm, tolerance: settings.tolerance, most: settings.max_iterations, outcome }
    }

    /// Notes the norm of the first guess's residual, and tells whether that ends the solve.
    pub fn starts_at(&mut self, norm: f64) -> bool {
        self.outcome.residual =
            if norm == 0.0 || self.norm == 0.0 { 0.0 } else { norm / self.norm };
        self.is_over()
    }

    /// Notes an iteration, and tells whether it is the last.
    pub fn is_reached(&mut self, norm: f64) -> bool {
        self.outcome =
            Outcome { iterations: self.outcome.iterations + 1, residual: norm / self.norm };
        self.is_over()
    }

    fn is_over(&self) -> bool {
        /// Beyond this the iteration is diverging, and would soon overflow.
        const HOPELESS: f64 = 1e15;
        let Outcome { iterations, residual } = self.outcome;
        iterations >= self.most || !(residual > self.tolerance && residual < HOPELESS)
    }
}

/// Improves the guess `x`, whose residual is `r`, with the preconditioner `k`.
pub fn solve<S: System>(
    system: &mut S,
    settings: &Implicit,
    k: &Polynomial,
    goal: &mut Goal,
    r: &mut S::Vector,
    x: &mut S::Vector,
) -> Result<()> {
    match settings.solver {
        Solver::Cg => conjugate_gradients(system, k, goal, r, x),
        Solver::Bicgstab => bicgstab(system, k, goal, r, x),
        Solver::Richardson => richardson(system, k, goal, r, x),
        Solver::Gmres | Solver::Lu => gmres(system, k, goal, settings.restart, r, x),
    }
}

/// Lends `work` some vectors with any finite contents.
fn with_vectors<S: System, const COUNT: usize>(
    system: &mut S,
    work: impl FnOnce(&mut S, &mut [S::Vector; COUNT]) -> Result<()>,
) -> Result<()> {
    let mut made = (0..COUNT).map(|_| system.vector()).collect::<Result<Vec<_>>>()?.into_iter();
    let mut vectors = std::array::from_fn(|_| made.next().expect("COUNT vectors were made"));
    let outcome = work(system, &mut vectors);
    vectors.into_iter().for_each(|vector| system.recycle(vector));
    outcome
}

fn conjugate_gradients<S: System>(
    system: &mut S,
    k: &Polynomial,
    goal: &mut Goal,
    r: &mut S::Vector,
    x: &mut S::Vector,
) -> Result<()> {
    with_vectors(system, |system, [p, z]| {
        k.apply(system, r, p)?;
        let mut alignment = system.dot(r, p)?;
        loop {
            system.apply(p)?;
            let length = alignment / system.total()?;
            system.collect([-length, 1.0, 0.0], None, r)?;
            let square = system.total()?;
            if goal.is_reached(square.sqrt()) {
                return system.combine(length, p, 1.0, x);
            }
            let (z, next) = if k.is_identity() {
                (&*r, square)
            } else {
                k.apply(system, r, z)?;
                (&*z, system.dot(r, z)?)
            };
            system.descend([length, next / alignment], z, p, x)?;
            alignment = next;
        }
    })
}

fn richardson<S: System>(
    system: &mut S,
    k: &Polynomial,
    goal: &mut Goal,
    r: &mut S::Vector,
    x: &mut S::Vector,
) -> Result<()> {
    with_vectors(system, |system, [z]| {
        loop {
            k.apply(system, r, z)?;
            system.combine(1.0, z, 1.0, x)?;
            system.apply(z)?;
            system.collect([-1.0, 1.0, 0.0], None, r)?;
            if goal.is_reached(system.total()?.sqrt()) {
                return Ok(());
            }
        }
    })
}

fn bicgstab<S: System>(
    system: &mut S,
    k: &Polynomial,
    goal: &mut Goal,
    r: &mut S::Vector,
    x: &mut S::Vector,
) -> Result<()> {
    /// The method starts afresh when the cosine between r and its shadow falls below this.
    const BREAKDOWN: f64 = 1e-12;
    with_vectors(system, |system, [shadow, p, z, v, t]| {
        let (mut alignment, mut shadow_norm, mut norm) =
            (0.0_f64, 0.0, goal.outcome.residual * goal.norm);
        loop {
            if alignment.abs() <= BREAKDOWN * shadow_norm * norm {
                system.combine(1.0, r, 0.0, shadow)?;
                system.combine(1.0, r, 0.0, p)?;
                (alignment, shadow_norm) = (norm * norm, norm);
            }
            k.apply(system, p, z)?;
            system.apply(z)?;
            system.collect([1.0, 0.0, 0.0], None, v)?;
            let length = alignment / system.dot(shadow, v)?;
            system.combine(length, z, 1.0, x)?;
            system.collect([-length, 1.0, 0.0], None, r)?;
            norm = system.total()?.sqrt();
            if norm <= goal.tolerance * goal.norm {
                goal.is_reached(norm);
                return Ok(());
            }
            k.apply(system, r, z)?;
            system.apply(z)?;
            system.collect([1.0, 0.0, 0.0], None, t)?;
            let square = system.total()?;
            let smoothing = system.dot(t, r)? / square;
            system.combine(smoothing, z, 1.0, x)?;
            system.collect([-smoothing, 1.0, 0.0], None, r)?;
            norm = system.total()?.sqrt();
            if goal.is_reached(norm) {
                return Ok(());
            }
            let next = if smoothing == 0.0 { 0.0 } else { system.dot(shadow, r)? };
            system.combine(-smoothing, v, 1.0, p)?;
            system.combine(1.0, r, length / smoothing * (next / alignment), p)?;
            alignment = next;
        }
    })
}

/// Makes `new` a unit vector orthogonal to `basis` by modified Gram-Schmidt. Gives its parts along
/// the basis, and then the length of the rest.
pub fn orthonormalise<S: System>(
    system: &mut S,
    basis: &[S::Vector],
    new: &mut S::Vector,
) -> Result<Vec<f64>> {
    let mut parts = Vec::with_capacity(basis.len() + 1);
    for known in basis {
        let part = system.dot(known, new)?;
        system.combine(-part, known, 1.0, new)?;
        parts.push(part);
    }
    let length = system.dot(new, new)?.sqrt();
    system.scale(if length > 0.0 { length.recip() } else { 0.0 }, new)?;
    parts.push(length);
    Ok(parts)
}

/// Restarted, and preconditioned on the right.
fn gmres<S: System>(
    system: &mut S,
    k: &Polynomial,
    goal: &mut Goal,
    restart: usize,
    r: &mut S::Vector,
    x: &mut S::Vector,
) -> Result<()> {
    with_vectors(system, |system, [z]| {
        while !goal.is_over() {
            let (norm, mut first) = (goal.outcome.residual * goal.norm, system.vector()?);
            system.combine(norm.recip(), r, 0.0, &mut first)?;
            let (mut basis, mut triangle) = (vec![first], Vec::<Vec<f64>>::new());
            let (mut rotations, mut right_side) = (Vec::<(f64, f64)>::new(), vec![norm]);
            for j in 0..restart {
                let mut new = system.vector()?;
                k.apply(system, &basis[j], z)?;
                system.apply(z)?;
                system.collect([1.0, 0.0, 0.0], None, &mut new)?;
                let mut column = orthonormalise(system, &basis, &mut new)?;
                basis.push(new);
                for (i, (cos, sin)) in rotations.iter().enumerate() {
                    let (a, b) = (column[i], column[i + 1]);
                    (column[i], column[i + 1]) = (cos * a + sin * b, cos * b - sin * a);
                }
                let diagonal = (column[j].powi(2) + column[j + 1].powi(2)).sqrt();
                let (cos, sin) = (column[j] / diagonal, column[j + 1] / diagonal);
                column[j] = diagonal;
                triangle.push(column);
                rotations.push((cos, sin));
                right_side.push(-sin * right_side[j]);
                right_side[j] *= cos;
                if goal.is_reached(right_side[j + 1].abs()) {
                    break;
                }
            }
            let mut sum = basis.pop().expect("the basis has one vector more than its products");
            for (j, column) in triangle.iter().enumerate().rev() {
                let weight = right_side[j] / column[j];
                right_side
                    .iter_mut()
                    .zip(&column[..j])
                    .for_each(|(rest, entry)| *rest -= weight * entry);
                system.combine(weight, &basis[j], f64::from(j + 1 < triangle.len()), &mut sum)?;
            }
            k.apply(system, &sum, z)?;
            system.combine(1.0, z, 1.0, x)?;
            system.apply(z)?;
            system.collect([-1.0, 1.0, 0.0], None, r)?;
            goal.outcome.residual = system.total()?.sqrt() / goal.norm;
            basis.into_iter().chain([sum]).for_each(|vector| system.recycle(vector));
        }
        Ok(())
    })
}
