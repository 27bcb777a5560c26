//! An implicit stage by iteration: its right-hand side, first guess, solver and correction.

use super::krylov::{self, Goal, System};
use super::operator::{Operator, Workspace};
use super::polynomial::{Polynomial, Symmetry};
use super::upright::Upright;
use super::{ImplicitError, ImplicitPlan, Stages, Task};
use crate::case::{Implicit, ImplicitForm, Solver};
use crate::error::Result;
use crate::kernels::implicit::vectors;
use crate::kernels::scheme::Scheme;
use crate::model::fields::{Fields, Inputs};
use crate::model::kernel_set::planned;
use crate::output::SolverCounts;
use foehn_backends::{Field, Real};
use std::collections::{BTreeMap, VecDeque};

/// The weights that extrapolate one, two or three earlier solutions. More would magnify their errors.
const EXTRAPOLATION: [[f64; 3]; 3] = [[1.0, 0.0, 0.0], [2.0, -1.0, 0.0], [3.0, -3.0, 1.0]];
/// Once a round in f32 leaves more of the residual than this, the run's own precision takes over.
const LEAST_GAIN: f64 = 0.1;

pub struct Iterative<T: Real> {
    settings: Implicit,
    symmetry: Symmetry,
    work: Workspace<T>,
    upright: Option<Upright>,
    /// With the λ that it is for.
    preconditioner: Option<(f64, Polynomial)>,
    /// For each stage, its solutions in the latest steps, the newest first; and the step's length.
    earlier: BTreeMap<usize, VecDeque<Field<T>>>,
    earlier_dt: f64,
}

impl<T: Real> Iterative<T> {
    pub fn new(
        inputs: &Inputs<'_>,
        s: &Scheme,
        plan: &ImplicitPlan<T>,
        combine: vectors::combine<T>,
    ) -> Result<Self> {
        let (settings, work) = (plan.settings, Workspace::new(inputs, s, plan, combine)?);
        let schur = settings.form == ImplicitForm::Schur;
        let symmetry = match (schur, s.continuous || s.centred) {
            (true, _) => Symmetry::Symmetric,
            (false, true) => Symmetry::Skew,
            (false, false) => Symmetry::None,
        };
        Ok(Iterative {
            settings,
            symmetry,
            upright: work
                .kernels
                .line_rows
                .as_ref()
                .map(|_| Upright::new(inputs, s, plan.line_inverse.clone()))
                .transpose()?,
            work,
            preconditioner: None,
            earlier: BTreeMap::new(),
            earlier_dt: 0.0,
        })
    }

    /// Each earlier solution with its stage, the newest first.
    pub fn solutions(&self) -> impl Iterator<Item = (usize, &Field<T>)> {
        self.earlier.iter().flat_map(|(&row, all)| all.iter().map(move |solution| (row, solution)))
    }

    /// Makes room for a solution of steps of `dt`, older than those that the stage has.
    pub fn older_solution(&mut self, row: usize, dt: f64) -> Result<Option<&mut Field<T>>> {
        let all = self.earlier.entry(row).or_default();
        self.earlier_dt = dt;
        if all.len() >= EXTRAPOLATION.len() {
            return Ok(None);
        }
        all.push_back(self.work.device.field(self.work.rows.shape())?);
        Ok(all.back_mut())
    }

    pub(super) fn solve(
        &mut self,
        f: &mut Fields<T>,
        stages: &mut Stages<T>,
        task: Task,
        counts: &mut SolverCounts,
    ) -> Result<()> {
        let w = &mut self.work;
        f.halo.overlap_if(w.continuous, &mut f.change, |span, change| {
            planned(&w.kernels.prepare).launch(
                span,
                task.combination,
                &stages.weights,
                change,
                &f.site,
                &f.starts,
                &f.copies,
                &f.walls,
                &f.projectors,
                &mut f.state,
                &mut stages.newest,
                &mut stages.history,
                &mut w.source,
            )
        })?;
        let Implicit { solver, tolerance, preconditioner_degree: degree, .. } = self.settings;
        if std::mem::replace(&mut self.earlier_dt, task.dt) != task.dt {
            self.work.spare.extend(std::mem::take(&mut self.earlier).into_values().flatten());
        }
        let earlier = self.earlier.entry(task.combination.first_row).or_default();
        let lambda = T::from_f64(task.lambda);
        let mut system = Operator { work: &mut self.work, fields: f, lambda, applications: 0 };
        let preconditioner = match &self.preconditioner {
            Some((known, polynomial)) if *known == task.lambda => polynomial,
            _ if degree == 0 && solver != Solver::Richardson => &Polynomial::identity(),
            _ => {
                let polynomial = Polynomial::fitted_to(&mut system, self.symmetry, degree)?
                    .ok_or(ImplicitError::NoSpectrum { dt: task.dt })?;
                counts.rebuilds += 1;
                &self.preconditioner.insert((task.lambda, polynomial)).1
            }
        };
        let (mut x, mut residual) = (system.vector()?, system.vector()?);
        let (mut norm, whole) =
            first_guess(&mut system, self.upright.as_mut(), earlier, &mut x, &mut residual)?;
        let (mut goal, mut iterations_in_f32) = (Goal::new(&self.settings, whole), 0);
        if let Some(upright) = &mut self.upright {
            let (mut rounds, mut norm_before) = (Goal::new(&self.settings, whole), f64::INFINITY);
            while !rounds.starts_at(norm) && norm < LEAST_GAIN * norm_before {
                upright.improve(&mut system, &mut rounds, (&residual, norm), &mut x)?;
                (norm_before, norm) = (norm, system.residual_of(&mut x, &mut residual)?);
            }
            iterations_in_f32 = rounds.outcome.iterations;
        }
        // Whether the residual, and the velocity that comes with it, are still those of x.
        let is_evaluated = goal.starts_at(norm);
        if !is_evaluated {
            let (settings, r) = (&self.settings, &mut residual);
            krylov::solve(&mut system, settings, preconditioner, &mut goal, r, &mut x)?;
        }
        let (iterations, left) =
            (iterations_in_f32 + goal.outcome.iterations, goal.outcome.residual);
        counts.add(iterations as u64);
        if left.is_nan() || left > tolerance {
            return Err(ImplicitError::NotConverged {
                solver,
                iterations,
                residual: left,
                tolerance,
            }
            .into());
        }
        // In the Schur form this also finds the velocity. Only the last stages use the residual.
        let is_last = task.combination.is_last && !self.settings.final_solve;
        if !is_evaluated && (task.conserving || (system.is_schur() && is_last)) {
            system.residual_of(&mut x, &mut residual)?;
        } else if !is_evaluated && system.is_schur() {
            system.evaluate(&mut x, true)?;
        }
        // With its residual added, x obeys the continuity equation to rounding.
        if task.conserving {
            system.combine(1.0, &x, 1.0, &mut residual)?;
        }
        counts.operator_applications += system.applications;
        let w = &mut self.work;
        let velocity = if w.continuous { &w.velocity } else { &w.force };
        let correct = planned(&w.kernels.correct);
        let solution = if task.conserving { &residual } else { &x };
        correct.launch(
            lambda,
            is_last,
            solution,
            &residual,
            velocity,
            &w.source,
            &f.site,
            &mut stages.newest,
            &mut f.state,
        )?;
        earlier.push_front(x);
        w.spare.extend(earlier.drain(earlier.len().min(EXTRAPOLATION.len())..).chain([residual]));
        Ok(())
    }

    /// `waves` − λL `waves`, for the tests to hold against the explicit kernels.
    #[cfg(test)]
    pub fn applied(
        &mut self,
        fields: &mut Fields<T>,
        lambda: f64,
        waves: &mut Field<T>,
    ) -> Field<T> {
        let lambda = T::from_f64(lambda);
        let mut system = Operator { work: &mut self.work, fields, lambda, applications: 0 };
        let mut result = system.vector().unwrap();
        system
            .apply(waves)
            .and_then(|()| system.collect([1.0, 0.0, 0.0], None, &mut result))
            .unwrap();
        result
    }
}

/// Sets `x` and its `residual`. Gives the norm of that, and the norm of the right-hand side.
fn first_guess<T: Real>(
    system: &mut Operator<'_, T>,
    upright: Option<&mut Upright>,
    earlier: &VecDeque<Field<T>>,
    x: &mut Field<T>,
    residual: &mut Field<T>,
) -> Result<(f64, f64)> {
    let extrapolate = |system: &mut Operator<'_, T>, x: &mut Field<T>, residual: &mut Field<T>| {
        let oldest = earlier.len() - 1;
        let [a, b, c] = [0, 1, 2].map(|age| earlier[oldest.min(age)].as_buffer());
        let weights = EXTRAPOLATION[oldest].map(T::from_f64);
        planned(&system.work.kernels.extrapolate).launch(weights, a, b, c, x.as_buffer_mut())?;
        system.close_walls(x)?;
        system.residual_of(x, residual)
    };
    if let Some(upright) = upright.filter(|_| !earlier.is_empty()) {
        let norm = extrapolate(system, x, residual)?;
        if let Some(whole) = upright.norm_of_right_side(system, x, (residual, norm))? {
            return Ok((norm, whole));
        }
    }
    system.scale(0.0, x)?;
    let whole = system.residual_of(x, residual)?;
    if earlier.is_empty() || whole == 0.0 {
        return Ok((whole, whole));
    }
    Ok((extrapolate(system, x, residual)?, whole))
}
