//! Conjugate gradients for upright elements, with the fused kernels of `kernels::implicit::upright`.
//!
//! They run in f32, on a residual that is found in the run's precision and scaled to a norm of one.

use super::krylov::{Goal, System};
use super::line_inverse::LineInverse;
use super::operator::Operator;
use super::totals::Totals;
use crate::error::Result;
use crate::kernels::implicit::upright::descent::Descent;
use crate::kernels::implicit::upright::table::{SIZE_PARTS, TABLE_PARTS};
use crate::kernels::scheme::Scheme;
use crate::mesh::Link;
use crate::model::fields::{Inputs, upright_sides};
use crate::model::halo::Halo;
use crate::model::kernel_set::planned;
use crate::model::transfer::fill_slots;
use foehn_backends::{Buffer, Field, FieldShape, Real};

/// What rounding in f32 adds to the true residual, over the first, at Courant numbers near 15. Allowing
/// for it mostly saves a second round.
const ROUNDING: f64 = 5e-6;

pub struct Upright {
    table: Field<f32>,
    /// The λ that the table is for.
    tabulated: f64,
    sizes: Field<f32>,
    node_weights: Buffer<f32>,
    line_inverse: Option<LineInverse>,
    residual: Field<f32>,
    /// The preconditioned residual.
    guide: Field<f32>,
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
    pub fn new(inputs: &Inputs<'_>, s: &Scheme, line_inverse: Option<LineInverse>) -> Result<Self> {
        let (device, mesh, placement) = (inputs.device, inputs.mesh, inputs.placement);
        let (elements, lanes, faces) = (placement.slots(), s.lanes, 2 * s.dimension);
        let field =
            |components, nodes| device.field(FieldShape { elements, components, nodes, lanes });
        let vector = |needed, components| inputs.field_with_ghosts(needed, s, components, s.nodes);
        let length = |element: usize, face: usize| upright_sides(mesh, element)[face / 2];
        let mut sizes = field(SIZE_PARTS, faces)?;
        fill_slots(&mut sizes, |slot| {
            let own = placement.element_at(slot);
            let of_face = |face| {
                let length_here = length(own, face);
                let Link::Neighbour { element, .. } = mesh.link(own, face) else {
                    return [0.0, 0.0, 2.0 / length_here, length_here];
                };
                let length_there = length(element, face);
                let ratio = length_here / length_there;
                let mean =
                    if s.continuous { (length_here + length_there) / 2.0 } else { length_here };
                [ratio, 1.0 / (1.0 + ratio), 2.0 / length_here, mean]
            };
            let all: Vec<[f64; SIZE_PARTS]> = (0..faces).map(of_face).collect();
            (0..SIZE_PARTS).flat_map(|part| all.iter().map(move |it| it[part] as f32)).collect()
        })?;
        let can_sweep = line_inverse.is_some();
        Ok(Upright {
            table: field(TABLE_PARTS, s.size)?,
            tabulated: f64::NAN,
            sizes,
            node_weights: inputs.node_weights()?,
            residual: vector(true, 1)?,
            guide: vector(can_sweep, 1)?,
            line_inverse,
            solution: field(1, s.nodes)?,
            direction: field(1, s.nodes)?,
            image: field(1, s.nodes)?,
            rows: field(1, s.nodes)?,
            ends: vector(true, s.dimension)?,
            row_ends: vector(s.continuous || can_sweep, s.dimension)?,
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
        self.start_from(system, x, norm, false)?;
        self.apply(system, false)?;
        self.load(system, residual, -norm)?;
        let step = Descent { is_first: false, is_preconditioned: false, length: 1.0, turn: 0.0 };
        self.descend(system, step)?;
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
        let lambda = system.lambda.to_f64();
        let is_preconditioned = self.line_inverse.as_ref().is_some_and(|it| it.pays(lambda));
        self.start_from(system, residual, norm, is_preconditioned)?;
        // The inner products of the residual with itself, and in the last iteration with its guide.
        let (mut square, mut product_before, mut length) = (1.0, f64::INFINITY, 1.0);
        loop {
            let product = if is_preconditioned { self.precondition(system)? } else { square };
            self.apply(system, is_preconditioned)?;
            let turn = product / std::mem::replace(&mut product_before, product);
            length = product / (self.totals.sum()? - turn * product / length);
            let step = Descent {
                is_first: false,
                is_preconditioned,
                length: length as f32,
                turn: turn as f32,
            };
            self.descend(system, step)?;
            square = self.totals.sum()?;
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
        is_preconditioned: bool,
    ) -> Result<()> {
        if self.tabulated != system.lambda.to_f64() {
            let tabulate = planned(&system.work.kernels.tabulate);
            let (lambda, site) = (system.lambda, &system.fields.site);
            tabulate.launch(lambda, site, &self.sizes, &self.node_weights, &mut self.table)?;
            self.tabulated = system.lambda.to_f64();
        }
        self.load(system, vector, size)?;
        self.descend(system, Descent { is_first: true, is_preconditioned, length: 0.0, turn: 0.0 })
    }

    fn descend<T: Real>(&mut self, system: &mut Operator<'_, T>, descent: Descent) -> Result<()> {
        let (w, f) = (&*system.work, &mut *system.fields);
        let reads_ghosts = w.continuous && !descent.is_first;
        self.halo.overlap_if(reads_ghosts, &mut self.row_ends, |span, row_ends| {
            planned(&w.kernels.line_descent).launch(
                span,
                descent,
                &self.guide,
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

    /// Finds the guide, and gives its inner product with the residual.
    fn precondition<T: Real>(&mut self, system: &Operator<'_, T>) -> Result<f64> {
        let k = &system.work.kernels;
        for sweep in
            [&k.inverse_along_x, &k.inverse_along_y, &k.inverse_along_z].into_iter().flatten()
        {
            self.halo.overlap(&mut self.ends, |span, moments| {
                sweep.launch(
                    span,
                    &self.residual,
                    moments,
                    &self.table,
                    &self.sizes,
                    &system.fields.links,
                    &self.node_weights,
                    &mut self.guide,
                    &mut self.row_ends,
                    &mut self.totals.buffer,
                )
            })?;
            std::mem::swap(&mut self.ends, &mut self.row_ends);
        }
        self.totals.sum()
    }

    /// The operator, on the guide or else on the residual.
    fn apply<T: Real>(&mut self, system: &mut Operator<'_, T>, to_guide: bool) -> Result<()> {
        system.applications += 1;
        let (w, f) = (&*system.work, &*system.fields);
        let pressure = if to_guide { &mut self.guide } else { &mut self.residual };
        self.halo.overlap_if(!w.continuous, pressure, |_, _| Ok(()))?;
        Ok(self.halo.overlap(&mut self.ends, |span, ends| {
            planned(&w.kernels.line_rows).launch(
                span,
                pressure,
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
