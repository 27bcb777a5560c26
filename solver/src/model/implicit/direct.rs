//! The direct solver: banded factors for each column, rebuilt whenever λ changes.

use super::column_geometry::{ColumnGeometry, Ground};
use super::{ImplicitError, ImplicitPlan, Stages, Task};
use crate::error::Result;
use crate::kernels::implicit::column_operator::Columns;
use crate::kernels::implicit::{banded, columns};
use crate::kernels::scheme::{Scheme, Span};
use crate::model::fields::{Fields, Inputs};
use crate::model::kernel_set::planned;
use crate::model::transfer::fill_slots;
use crate::output::SolverCounts;
use crate::ranks::Ranks;
use foehn_backends::{Device, Field, FieldShape, Real};

/// About the most that the matrices take while they are factored, in values.
const SCRATCH_VALUES: usize = 1 << 19;

enum Factoring<T: Real> {
    Wide(banded::factor<T, f64>),
    Narrow(banded::factor<T, f32>),
}

pub struct Direct<T: Real> {
    device: Device,
    ranks: Ranks,
    continuous: bool,
    constants: Columns,
    solve: columns::solve_columns<T>,
    factoring: Factoring<T>,
    axes: Field<T>,
    geometry: Field<T>,
    factors: Field<T>,
    /// The λ of `factors`.
    lambda: Option<f64>,
}

impl<T: Real> Direct<T> {
    pub fn new(
        inputs: &Inputs<'_>,
        s: &Scheme,
        plan: &ImplicitPlan<T>,
        columns: &ColumnGeometry,
    ) -> Result<Self> {
        let (device, placement, c) = (inputs.device, inputs.placement, columns.constants);
        let ground =
            Ground { s, mesh: inputs.mesh, reference: inputs.reference, assembly: inputs.assembly };
        let slots = placement.column_slots();
        let shape = |components| FieldShape {
            elements: if c.alike { 1 } else { slots },
            components,
            nodes: c.lines,
            lanes: c.lanes,
        };
        let by_component = |lines: Vec<Vec<f64>>| -> Vec<T> {
            let components = 0..lines[0].len();
            components.flat_map(|k| lines.iter().map(move |line| T::from_f64(line[k]))).collect()
        };
        let mut geometry = device.field(shape(c.points * c.parts))?;
        fill_slots(&mut geometry, |slot| {
            let column = if c.alike { 0 } else { placement.column_at(slot) };
            by_component((0..c.lines).map(|line| columns.values(ground, (column, line))).collect())
        })?;
        let mut axes = device.field(FieldShape {
            elements: slots,
            components: 3,
            nodes: s.plane,
            lanes: s.lanes,
        })?;
        fill_slots(&mut axes, |slot| {
            let axis = |line| columns.axis(ground, (placement.column_at(slot), line)).to_vec();
            by_component((0..s.plane).map(axis).collect())
        })?;
        let kernels = plan.kernels.compile(device)?;
        let factoring = match kernels.factor {
            Some(wide) => Factoring::Wide(wide),
            None => Factoring::Narrow(device.compile(planned(&plan.narrow_factor))?),
        };
        Ok(Direct {
            device: device.clone(),
            ranks: inputs.mesh.part.ranks,
            continuous: s.continuous,
            constants: c,
            solve: planned(&kernels.solve_columns).clone(),
            factoring,
            axes,
            geometry,
            factors: device.field(shape(c.rows * (2 * c.band + 1)))?,
            lambda: None,
        })
    }

    pub(super) fn solve(
        &mut self,
        f: &mut Fields<T>,
        stages: &mut Stages<T>,
        task: Task,
        counts: &mut SolverCounts,
    ) -> Result<()> {
        if self.lambda != Some(task.lambda) {
            self.lambda = None;
            let trouble = match &self.factoring {
                Factoring::Wide(kernel) => self.factor(kernel.clone(), task.lambda)?,
                Factoring::Narrow(kernel) => self.factor(kernel.clone(), task.lambda)?,
            };
            match [0, 1].map(|kind| self.ranks.any(trouble[kind] != 0)) {
                [false, false] => self.lambda = Some(task.lambda),
                [false, true] => return Err(ImplicitError::InexactFactors { dt: task.dt }.into()),
                _ => return Err(ImplicitError::TinyPivot { dt: task.dt }.into()),
            }
            counts.rebuilds += 1;
        }
        let levels = self.constants.levels;
        Ok(f.halo.overlap_if(self.continuous, &mut f.change, |span, change| {
            self.solve.launch(
                Span { first: span.first / levels as u32, count: span.count / levels },
                T::from_f64(task.lambda),
                task.conserving,
                task.combination,
                &stages.weights,
                change,
                &self.axes,
                &self.geometry,
                &self.factors,
                &f.starts,
                &f.copies,
                &f.walls,
                &f.projectors,
                &mut f.state,
                &mut stages.newest,
                &mut stages.history,
            )
        })?)
    }

    fn factor<W: Real>(&mut self, kernel: banded::factor<T, W>, lambda: f64) -> Result<Vec<u32>> {
        let (shape, lanes) = (self.factors.shape(), self.constants.lanes);
        let blocks = shape.elements.div_ceil(lanes);
        let batch = (SCRATCH_VALUES / (shape.components * shape.nodes * lanes)).max(2).min(blocks);
        let mut matrix = self.device.field(FieldShape { elements: batch * lanes, ..shape })?;
        let mut trouble = self.device.zeros(2)?;
        for first in (0..blocks).step_by(batch.max(1)) {
            kernel.launch(
                W::from_f64(lambda),
                first as u32,
                batch.min(blocks - first),
                &self.geometry,
                &mut matrix,
                &mut self.factors,
                &mut trouble,
            )?;
        }
        Ok(trouble.to_vec()?)
    }
}
