//! Conjugate gradients for upright elements, with the two fused kernels of an iteration.
//!
//! They run in f32, on a residual that is found in the run's precision and scaled to a norm of one.

use super::krylov::{Goal, System};
use super::operator::Operator;
use super::totals::Totals;
use crate::error::Result;
use crate::kernels::implicit::upright::Descent;
use crate::kernels::scheme::Scheme;
use crate::mesh::{Link, difference};
use crate::model::fields::{Inputs, in_kernel_order};
use crate::model::halo::Halo;
use crate::model::kernel_set::planned;
use crate::model::transfer::fill_slots;
use foehn_backends::{Buffer, Field, FieldShape, Real};

/// As in the kernels.
const TABLE_PARTS: usize = 7;
/// What rounding in f32 adds to the true residual, over the first, at Courant numbers near 15. Allowing
/// for it mostly saves a second round.
const ROUNDING: f64 = 5e-6;

pub struct Upright {
    table: Field<f32>,
    /// The λ that the table is for.
    tabulated: f64,
    sizes: Field<f32>,
    node_weights: Buffer<f32>,
    residual: Field<f32>,
    solution: Field<f32>,
    direction: Field<f32>,
    image: Field<f32>,
    rows: Field<f32>,
    ends: Field<f32>,
    row_ends: Field<f32>,
    totals: Totals<f32>,
    halo: Halo<f32>,
}

impl Upright {
    pub fn new(inputs: &Inputs<'_>, s: &Scheme) -> Result<Self> {
        let (device, mesh, placement) = (inputs.device, inputs.mesh, inputs.placement);
        let (elements, lanes, faces) = (placement.slots(), s.lanes, 2 * s.dimension);
        let field =
            |components, nodes| device.field(FieldShape { elements, components, nodes, lanes });
        let vector = |needed, components| inputs.field_with_ghosts(needed, s, components, s.nodes);
        let length = |element: usize, face: usize| {
            let corners = mesh.positions(element);
            in_kernel_order(s.dimension, difference(corners[s.nodes - 1], corners[0]))[face / 2]
        };
        let mut sizes = field(3, faces)?;
        fill_slots(&mut sizes, |slot| {
            let own = placement.element_at(slot);
            let ratio = |face| match mesh.link(own, face) {
                Link::Neighbour { element, .. } => length(own, face) / length(element, face),
                Link::Wall => 0.0,
            };
            let share = |ratio: f64| if ratio == 0.0 { 0.0 } else { 1.0 / (1.0 + ratio) };
            let ratios = (0..faces).map(ratio);
            let slopes = (0..faces).map(|face| 2.0 / length(own, face));
            ratios
                .clone()
                .chain(ratios.map(share))
                .chain(slopes)
                .map(|value| value as f32)
                .collect()
        })?;
        Ok(Upright {
            table: field(TABLE_PARTS, s.size)?,
            tabulated: f64::NAN,
            sizes,
            node_weights: inputs.node_weights()?,
            residual: vector(true, 1)?,
            solution: field(1, s.nodes)?,
            direction: field(1, s.nodes)?,
            image: field(1, s.nodes)?,
            rows: field(1, s.nodes)?,
            ends: vector(true, s.dimension)?,
            row_ends: vector(s.continuous, s.dimension)?,
            totals: Totals::new(inputs, s)?,
            halo: Halo::new(device, mesh, inputs.border, placement)?,
        })
    }

    /// |`residual` + H `x`|, the norm of the right-hand side, for a third of the cost of finding that.
    /// `None` if f32 cannot tell it, as the two cancel or differ too much in size.
    pub fn norm_of_right_side<T: Real>(
        &mut self,
        system: &mut Operator<'_, T>,
        x: &Field<T>,
        (residual, norm): (&Field<T>, f64),
    ) -> Result<Option<f64>> {
        if norm == 0.0 {
            return Ok(None);
        }
        self.start_from(system, x, norm)?;
        self.apply(system)?;
        self.load(system, residual, -norm)?;
        self.descend(system, Descent { is_first: false, length: 1.0, turn: 0.0 })?;
        let part = self.totals.sum()?.sqrt();
        Ok((part > 100.0 * ROUNDING && part.is_finite()).then_some(norm * part))
    }

    /// Improves `x`, whose `residual` has that `norm`, until the goal is met or f32 can do no more.
    pub fn improve<T: Real>(
        &mut self,
        system: &mut Operator<'_, T>,
        goal: &mut Goal,
        (residual, norm): (&Field<T>, f64),
        x: &mut Field<T>,
    ) -> Result<()> {
        self.start_from(system, residual, norm)?;
        let (mut square, mut turn, mut length) = (1.0, 0.0, 1.0);
        loop {
            self.apply(system)?;
            length = square / (self.totals.sum()? - turn * square / length);
            let descent = Descent { is_first: false, length: length as f32, turn: turn as f32 };
            self.descend(system, descent)?;
            let next = self.totals.sum()?;
            (turn, square) = (next / square, next);
            if goal.is_reached(norm * (square + ROUNDING * ROUNDING).sqrt())
                || square.sqrt() < ROUNDING
            {
                break;
            }
        }
        // A round that broke down must leave x fit for the run's own precision to go on from.
        if square.is_nan() || square >= 1.0 {
            return Ok(());
        }
        let (w, site) = (&mut *system.work, &system.fields.site);
        planned(&w.kernels.widen).launch(T::from_f64(norm), &self.solution, site, &mut w.rows)?;
        system.collect([1.0, 1.0, 0.0], None, x)
    }

    /// Makes `vector` over `size` the residual.
    fn load<T: Real>(
        &mut self,
        system: &Operator<'_, T>,
        vector: &Field<T>,
        size: f64,
    ) -> Result<()> {
        let narrow = planned(&system.work.kernels.narrow);
        Ok(narrow.launch(T::from_f64(size.recip()), vector, &mut self.residual)?)
    }

    fn start_from<T: Real>(
        &mut self,
        system: &mut Operator<'_, T>,
        vector: &Field<T>,
        size: f64,
    ) -> Result<()> {
        if self.tabulated != system.lambda.to_f64() {
            let tabulate = planned(&system.work.kernels.tabulate);
            tabulate.launch(system.lambda, &system.fields.site, &self.sizes, &mut self.table)?;
            self.tabulated = system.lambda.to_f64();
        }
        self.load(system, vector, size)?;
        self.descend(system, Descent { is_first: true, length: 0.0, turn: 0.0 })
    }

    fn descend<T: Real>(&mut self, system: &mut Operator<'_, T>, descent: Descent) -> Result<()> {
        let (w, f) = (&*system.work, &mut *system.fields);
        let reads_ghosts = w.continuous && !descent.is_first;
        self.halo.overlap_if(reads_ghosts, &mut self.row_ends, |span, row_ends| {
            planned(&w.kernels.line_descent).launch(
                span,
                descent,
                row_ends,
                &self.table,
                &self.sizes,
                &f.links,
                &self.node_weights,
                &mut self.rows,
                &mut self.direction,
                &mut self.image,
                &mut self.solution,
                &mut self.residual,
                &mut self.ends,
                &mut self.totals.buffer,
            )
        })?;
        f.halo.traffic.take_from(&mut self.halo.traffic);
        Ok(())
    }

    fn apply<T: Real>(&mut self, system: &mut Operator<'_, T>) -> Result<()> {
        system.applications += 1;
        let (w, f) = (&*system.work, &*system.fields);
        self.halo.overlap_if(!w.continuous, &mut self.residual, |_, _| Ok(()))?;
        Ok(self.halo.overlap(&mut self.ends, |span, ends| {
            planned(&w.kernels.line_rows).launch(
                span,
                &self.residual,
                ends,
                &self.table,
                &self.sizes,
                &f.links,
                &self.node_weights,
                &mut self.rows,
                &mut self.row_ends,
                &mut self.totals.buffer,
            )
        })?)
    }
}
