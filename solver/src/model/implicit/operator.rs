//! A stage's linear system on the device, as the iterative solvers see it.

use super::ImplicitPlan;
use super::krylov::System;
use super::plan::Compiled;
use super::totals::Totals;
use crate::case::ImplicitForm;
use crate::error::Result;
use crate::kernels::implicit::vectors;
use crate::kernels::scheme::Scheme;
use crate::model::fields::{Fields, Inputs};
use crate::model::kernel_set::planned;
use crate::model::transfer::fill_slots;
use foehn_backends::{Device, Field, Real};

/// What applying the operator needs.
pub struct Workspace<T: Real> {
    pub device: Device,
    /// Of the element in each slot, in the whole mesh.
    numbers: Vec<u32>,
    pub kernels: Compiled<T>,
    combine: vectors::combine<T>,
    /// e, in wave variables.
    pub source: Field<T>,
    /// The Schur form's vector before and, in CG, after assembly.
    pub force: Field<T>,
    pub velocity: Field<T>,
    pub rows: Field<T>,
    pub totals: Totals<T>,
    /// Vectors that are not in use.
    pub spare: Vec<Field<T>>,
    pub continuous: bool,
}

impl<T: Real> Workspace<T> {
    pub fn new(
        inputs: &Inputs<'_>,
        s: &Scheme,
        plan: &ImplicitPlan<T>,
        combine: vectors::combine<T>,
    ) -> Result<Self> {
        let device = inputs.device;
        let schur = plan.settings.form == ImplicitForm::Schur;
        let field = |needed, components| inputs.field_with_ghosts(needed, s, components, s.nodes);
        let part = &inputs.mesh.part;
        let number = |slot| part.number(inputs.placement.element_at(slot)) as u32;
        Ok(Workspace {
            device: device.clone(),
            numbers: (0..inputs.placement.slots_with_ghosts()).map(number).collect(),
            kernels: plan.kernels.compile(device)?,
            combine,
            source: field(true, s.variables)?,
            force: field(schur, s.dimension)?,
            velocity: field(schur && s.continuous, s.dimension)?,
            rows: field(true, if schur { 1 } else { s.variables })?,
            totals: Totals::new(inputs, s)?,
            spare: Vec::new(),
            continuous: s.continuous,
        })
    }
}

pub struct Operator<'a, T: Real> {
    pub work: &'a mut Workspace<T>,
    pub fields: &'a mut Fields<T>,
    pub lambda: T,
    pub applications: u64,
}

impl<T: Real> Operator<'_, T> {
    pub fn is_schur(&self) -> bool {
        self.work.kernels.wave_rows.is_none()
    }

    pub fn evaluate(&mut self, x: &mut Field<T>, has_source: bool) -> Result<()> {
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
                &mut w.totals.buffer,
            )
        })?)
    }

    /// Takes the flow through walls out of `x`. No residual shows that flow, so the rounding error
    /// in it would grow without bound as one guess is extrapolated from another.
    pub fn close_walls(&mut self, x: &mut Field<T>) -> Result<()> {
        if self.work.continuous && !self.is_schur() {
            self.collect([0.0, 1.0, 0.0], None, x)?;
        }
        Ok(())
    }

    /// The stage's right-hand side less the operator times `x`. Gives its norm.
    pub fn residual_of(&mut self, x: &mut Field<T>, residual: &mut Field<T>) -> Result<f64> {
        self.evaluate(x, true)?;
        self.collect([-1.0, 0.0, 0.0], None, residual)?;
        if self.is_schur() {
            return Ok(self.total()?.sqrt());
        }
        let (one, w) = (T::from_f64(1.0), &self.work);
        w.combine.launch(one, w.source.as_buffer(), one, residual.as_buffer_mut())?;
        Ok(self.dot(residual, residual)?.sqrt())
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
                &mut w.totals.buffer,
            )
        })?)
    }

    fn total(&mut self) -> Result<f64> {
        self.work.totals.sum()
    }

    fn dot(&mut self, x: &Field<T>, y: &Field<T>) -> Result<f64> {
        let (w, f) = (&mut *self.work, &mut *self.fields);
        planned(&w.kernels.inner_product).launch(
            x,
            y,
            &f.site,
            &f.node_weights,
            &mut w.totals.buffer,
        )?;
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
