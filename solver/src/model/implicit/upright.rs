//! Conjugate gradients for upright elements, with the two fused kernels of an iteration.

use super::krylov::{Goal, System, with_vectors};
use super::operator::Operator;
use crate::error::Result;
use crate::kernels::implicit::upright::Descent;
use crate::kernels::scheme::Scheme;
use crate::mesh::{Link, difference};
use crate::model::fields::{Inputs, in_kernel_order};
use crate::model::kernel_set::planned;
use crate::model::transfer::fill_slots;
use foehn_backends::{Field, FieldShape, Real};

/// As in the kernels.
const TABLE_PARTS: usize = 6;

pub struct Upright<T: Real> {
    table: Field<T>,
    scales: Field<T>,
}

/// The vectors of one solve.
struct Vectors<'a, T: Real> {
    direction: &'a mut Field<T>,
    image: &'a mut Field<T>,
    solution: &'a mut Field<T>,
    residual: &'a mut Field<T>,
}

impl<T: Real> Upright<T> {
    pub fn new(inputs: &Inputs<'_>, s: &Scheme) -> Result<Self> {
        let (mesh, elements, lanes) = (inputs.mesh, inputs.placement.slots(), s.lanes);
        let field = |components, nodes| {
            inputs.device.field(FieldShape { elements, components, nodes, lanes })
        };
        let scale = |element: usize, axis: usize| {
            let corners = mesh.positions(element);
            let sides = difference(corners[s.nodes - 1], corners[0]);
            T::from_f64(2.0 / in_kernel_order(s.dimension, sides)[axis])
        };
        let mut scales = field(s.dimension, 3)?;
        fill_slots(&mut scales, |slot| {
            let own = inputs.placement.element_at(slot);
            let beyond = |face| match mesh.link(own, face) {
                Link::Neighbour { element, .. } => element,
                Link::Wall => own,
            };
            let along =
                |axis| [beyond(2 * axis), beyond(2 * axis + 1), own].map(|it| scale(it, axis));
            (0..s.dimension).flat_map(along).collect()
        })?;
        Ok(Upright { table: field(TABLE_PARTS, s.size)?, scales })
    }

    /// Improves the guess `x`, given the right-hand side, which becomes the residual.
    pub fn solve(
        &mut self,
        system: &mut Operator<'_, T>,
        goal: &mut Goal,
        right_side: &mut Field<T>,
        x: &mut Field<T>,
    ) -> Result<()> {
        let tabulate = planned(&system.work.kernels.tabulate);
        tabulate.launch(system.lambda, &system.fields.site, &mut self.table)?;
        with_vectors(system, |system, [direction, image, unused]| {
            // The guess is multiplied in the residual's place, and a whole step subtracts the product.
            let mut v = Vectors { direction, image, solution: unused, residual: x };
            self.descend(system, None, &mut v)?;
            self.apply(system, v.residual)?;
            let x = std::mem::replace(&mut v.residual, right_side);
            self.descend(system, Some([1.0, 0.0]), &mut v)?;
            v.solution = x;
            let (mut square, mut turn, mut length) = (system.total()?, 0.0, 1.0);
            let mut is_over = goal.starts_at(square.sqrt());
            while !is_over {
                self.apply(system, v.residual)?;
                length = square / (system.total()? - turn * square / length);
                self.descend(system, Some([length, turn]), &mut v)?;
                let next = system.total()?;
                (turn, square) = (next / square, next);
                is_over = goal.is_reached(square.sqrt());
            }
            if let Some(shares_of) = &system.work.kernels.shares_of {
                shares_of.launch(v.solution, &system.fields.site, &mut system.work.rows)?;
                system.collect([1.0, 0.0, 0.0], None, v.solution)?;
            }
            Ok(())
        })
    }

    /// `step` is the length and the turn.
    fn descend(
        &self,
        system: &mut Operator<'_, T>,
        step: Option<[f64; 2]>,
        v: &mut Vectors<'_, T>,
    ) -> Result<()> {
        let (w, f) = (&mut *system.work, &mut *system.fields);
        let [length, turn] = step.unwrap_or_default().map(T::from_f64);
        let descent = Descent { is_first: step.is_none(), length, turn };
        Ok(f.halo.overlap_if(
            w.continuous && step.is_some(),
            &mut w.velocity,
            |span, row_ends| {
                planned(&w.kernels.line_descent).launch(
                    span,
                    descent,
                    row_ends,
                    &self.table,
                    &self.scales,
                    &f.links,
                    &f.node_weights,
                    &mut w.rows,
                    v.direction,
                    v.image,
                    v.solution,
                    v.residual,
                    &mut w.force,
                    &mut w.totals,
                )
            },
        )?)
    }

    fn apply(&self, system: &mut Operator<'_, T>, pressure: &mut Field<T>) -> Result<()> {
        let (w, f) = (&mut *system.work, &mut *system.fields);
        system.applications += 1;
        f.halo.overlap_if(!w.continuous, pressure, |_, _| Ok(()))?;
        Ok(f.halo.overlap(&mut w.force, |span, ends| {
            planned(&w.kernels.line_rows).launch(
                span,
                pressure,
                ends,
                &self.table,
                &self.scales,
                &f.links,
                &f.node_weights,
                &mut w.rows,
                &mut w.velocity,
                &mut w.totals,
            )
        })?)
    }
}
