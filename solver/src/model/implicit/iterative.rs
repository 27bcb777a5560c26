//! A stage's linear system on the device, as the iterative solvers see it.

use super::krylov::{self, Outcome, System};
use super::plan::Compiled;
use super::polynomial::{Polynomial, Symmetry};
use super::{ImplicitError, ImplicitPlan, Stages, Task};
use crate::case::{Implicit, ImplicitForm, Solver};
use crate::error::Result;
use crate::kernels::implicit::vectors;
use crate::kernels::scheme::Scheme;
use crate::model::fields::{Fields, Inputs};
use crate::model::kernel_set::planned;
use crate::model::placement::Placement;
use crate::model::transfer::fill_slots;
use crate::output::SolverCounts;
use crate::ranks::Ranks;
use foehn_backends::{Buffer, Device, Field, Real};
use std::collections::{BTreeMap, VecDeque};

/// The weights that extrapolate one, two or three earlier solutions. More would magnify their errors.
const EXTRAPOLATION: [&[f64]; 4] = [&[], &[1.0], &[2.0, -1.0], &[3.0, -3.0, 1.0]];

/// What applying the operator needs.
struct Workspace<T: Real> {
    device: Device,
    ranks: Ranks,
    placement: Placement,
    /// Of the element in each slot, in the whole mesh.
    numbers: Vec<u32>,
    kernels: Compiled<T>,
    combine: vectors::combine<T>,
    /// e, in wave variables.
    source: Field<T>,
    /// The Schur form's vector before and, in CG, after assembly.
    force: Field<T>,
    velocity: Field<T>,
    rows: Field<T>,
    totals: Buffer<T>,
    host_totals: Vec<T>,
    /// Vectors that are not in use.
    spare: Vec<Field<T>>,
    continuous: bool,
}

pub struct Iterative<T: Real> {
    settings: Implicit,
    symmetry: Symmetry,
    work: Workspace<T>,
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
        let (device, slots, settings) = (inputs.device, inputs.placement.slots(), plan.settings);
        let schur = settings.form == ImplicitForm::Schur;
        let field = |needed, components| inputs.field_with_ghosts(needed, s, components, s.nodes);
        let part = &inputs.mesh.part;
        let number = |slot| part.number(inputs.placement.element_at(slot)) as u32;
        let work = Workspace {
            device: device.clone(),
            ranks: part.ranks,
            numbers: (0..inputs.placement.slots_with_ghosts()).map(number).collect(),
            placement: inputs.placement.clone(),
            kernels: plan.kernels.compile(device)?,
            combine,
            source: field(true, s.variables)?,
            force: field(schur, s.dimension)?,
            velocity: field(schur && s.continuous, s.dimension)?,
            rows: field(true, if schur { 1 } else { s.variables })?,
            totals: device.zeros(slots)?,
            host_totals: vec![T::default(); slots],
            spare: Vec::new(),
            continuous: s.continuous,
        };
        let symmetry = match (schur, s.continuous || s.centred) {
            (true, _) => Symmetry::Symmetric,
            (false, true) => Symmetry::Skew,
            (false, false) => Symmetry::None,
        };
        Ok(Iterative {
            settings,
            symmetry,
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
        if all.len() + 1 >= EXTRAPOLATION.len() {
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
        let (mut x, mut right_side) = (system.vector()?, system.vector()?);
        system.scale(0.0, &mut x)?;
        system.residual_of(&mut x, &mut right_side)?;
        let norm = system.dot(&right_side, &right_side)?.sqrt();
        let mut left = norm;
        if !earlier.is_empty() && norm > 0.0 {
            for (solution, &weight) in earlier.iter().zip(EXTRAPOLATION[earlier.len()]) {
                system.combine(weight, solution, 1.0, &mut x)?;
            }
            system.residual_of(&mut x, &mut right_side)?;
            left = system.dot(&right_side, &right_side)?.sqrt();
        }
        let Outcome { iterations, residual } = krylov::solve(
            &mut system,
            &self.settings,
            preconditioner,
            [norm, left],
            &mut right_side,
            &mut x,
        )?;
        counts.add(iterations as u64);
        if residual.is_nan() || residual > tolerance {
            return Err(
                ImplicitError::NotConverged { solver, iterations, residual, tolerance }.into()
            );
        }
        // In the Schur form this also finds the velocity.
        if system.is_schur() || task.conserving {
            system.residual_of(&mut x, &mut right_side)?;
        }
        // With its residual added, x obeys the continuity equation to rounding.
        if task.conserving {
            system.combine(1.0, &x, 1.0, &mut right_side)?;
        }
        counts.operator_applications += system.applications;
        let w = &mut self.work;
        let velocity = if w.continuous { &w.velocity } else { &w.force };
        let correct = planned(&w.kernels.correct);
        let solution = if task.conserving { &right_side } else { &x };
        let is_last = task.combination.is_last && !self.settings.final_solve;
        correct.launch(
            lambda,
            is_last,
            solution,
            &right_side,
            velocity,
            &w.source,
            &f.site,
            &mut stages.newest,
            &mut f.state,
        )?;
        earlier.push_front(x);
        w.spare.extend(
            earlier.drain(earlier.len().min(EXTRAPOLATION.len() - 1)..).chain([right_side]),
        );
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

struct Operator<'a, T: Real> {
    work: &'a mut Workspace<T>,
    fields: &'a mut Fields<T>,
    lambda: T,
    applications: u64,
}

impl<T: Real> Operator<'_, T> {
    fn is_schur(&self) -> bool {
        self.work.kernels.wave_rows.is_none()
    }

    fn evaluate(&mut self, x: &mut Field<T>, has_source: bool) -> Result<()> {
        let (w, f, lambda) = (&mut *self.work, &mut *self.fields, self.lambda);
        self.applications += 1;
        f.halo.overlap_if(!w.continuous, x, |span, x| match &w.kernels.wave_rows {
            Some(wave_rows) => wave_rows.launch(span, lambda, x, &f.site, &f.links, &mut w.rows),
            None => planned(&w.kernels.pressure_force).launch(
                span,
                lambda,
                has_source,
                x,
                &w.source,
                &f.site,
                &f.links,
                &mut w.force,
            ),
        })?;
        let Some(pressure_rows) = &w.kernels.pressure_rows else { return Ok(()) };
        Ok(f.halo.overlap(&mut w.force, |span, force| {
            pressure_rows.launch(
                span,
                lambda,
                has_source,
                x,
                force,
                &w.source,
                &f.site,
                &f.node_weights,
                &f.links,
                &f.starts,
                &f.copies,
                &f.walls,
                &f.projectors,
                &mut w.velocity,
                &mut w.rows,
                &mut w.totals,
            )
        })?)
    }

    /// The stage's right-hand side less the operator times `x`.
    fn residual_of(&mut self, x: &mut Field<T>, residual: &mut Field<T>) -> Result<()> {
        self.evaluate(x, true)?;
        self.collect([-1.0, 0.0, 0.0], None, residual)?;
        if !self.is_schur() {
            let (one, w) = (T::from_f64(1.0), &self.work);
            w.combine.launch(one, w.source.as_buffer(), one, residual.as_buffer_mut())?;
        }
        Ok(())
    }
}

impl<T: Real> System for Operator<'_, T> {
    type Vector = Field<T>;

    fn vector(&mut self) -> Result<Field<T>> {
        let w = &mut *self.work;
        w.spare.pop().map_or_else(|| Ok(w.device.field(w.rows.shape())?), Ok)
    }

    fn recycle(&mut self, vector: Field<T>) {
        self.work.spare.push(vector);
    }

    fn noise(&mut self, y: &mut Field<T>) -> Result<()> {
        let w = &mut *self.work;
        let (numbers, each) = (&w.numbers, w.rows.shape().components * w.rows.shape().nodes);
        fill_slots(&mut w.rows, |slot| {
            let mut random = fastrand::Rng::with_seed(numbers[slot].into());
            (0..each).map(|_| T::from_f64(random.f64() - 0.5)).collect()
        })?;
        self.collect([1.0, 0.0, 0.0], None, y)
    }

    fn apply(&mut self, x: &mut Field<T>) -> Result<()> {
        self.evaluate(x, false)
    }

    fn collect(&mut self, factors: [f64; 3], x: Option<&Field<T>>, y: &mut Field<T>) -> Result<()> {
        let (w, f) = (&mut *self.work, &mut *self.fields);
        Ok(f.halo.overlap_if(w.continuous, &mut w.rows, |span, rows| {
            planned(&w.kernels.collect).launch(
                span,
                factors.map(T::from_f64),
                rows,
                x.unwrap_or(rows),
                &f.site,
                &f.node_weights,
                &f.starts,
                &f.copies,
                &f.walls,
                &f.projectors,
                y,
                &mut w.totals,
            )
        })?)
    }

    fn total(&mut self) -> Result<f64> {
        let w = &mut *self.work;
        w.totals.read(0, &mut w.host_totals)?;
        Ok(w.ranks.sum(w.placement.owned_slots().map(|slot| w.host_totals[slot].to_f64())))
    }

    fn dot(&mut self, x: &Field<T>, y: &Field<T>) -> Result<f64> {
        let (w, f) = (&mut *self.work, &mut *self.fields);
        planned(&w.kernels.inner_product).launch(x, y, &f.site, &f.node_weights, &mut w.totals)?;
        self.total()
    }

    fn combine(&mut self, a: f64, x: &Field<T>, b: f64, y: &mut Field<T>) -> Result<()> {
        let (a, b) = (T::from_f64(a), T::from_f64(b));
        Ok(self.work.combine.launch(a, x.as_buffer(), b, y.as_buffer_mut())?)
    }

    fn scale(&mut self, factor: f64, y: &mut Field<T>) -> Result<()> {
        let (w, factor) = (&self.work, T::from_f64(factor));
        Ok(w.combine.launch(T::default(), w.rows.as_buffer(), factor, y.as_buffer_mut())?)
    }

    fn descend(
        &mut self,
        [length, turn]: [f64; 2],
        z: &Field<T>,
        p: &mut Field<T>,
        x: &mut Field<T>,
    ) -> Result<()> {
        Ok(planned(&self.work.kernels.descend).launch(
            T::from_f64(length),
            T::from_f64(turn),
            z.as_buffer(),
            p.as_buffer_mut(),
            x.as_buffer_mut(),
        )?)
    }
}
