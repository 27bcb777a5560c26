//! The implicit stages of an IMEX step. `docs/imex.md` has the mathematics.

mod column_geometry;
mod direct;
mod iterative;
mod krylov;
mod line_inverse;
mod operator;
mod plan;
mod polynomial;
mod recipe;
#[cfg(test)]
mod tests;
mod totals;
mod upright;

pub use column_geometry::{ColumnGeometry, Ground};
#[cfg(test)]
pub use plan::Planned;
pub use plan::{ImplicitPlan, iterates_by_lines};
pub use recipe::{Recipe, Solve};

use super::fields::{Fields, Inputs};
use super::kernel_set::planned;
use crate::case::{Choice, Solver};
use crate::error::Result;
use crate::kernels::implicit::stages::Combination;
use crate::kernels::implicit::vectors::combine;
use crate::kernels::scheme::Scheme;
use crate::output::SolverCounts;
use direct::Direct;
use foehn_backends::{Buffer, Field, FieldShape, Real};
use iterative::Iterative;

/// Why (I − λL) x = e could not be solved.
#[derive(Debug, thiserror::Error)]
pub enum ImplicitError {
    #[error(
        "the implicit solver \"{}\" did not converge: after {iterations} iterations the relative \
         residual is {residual:.1e}, not {tolerance:.1e}. Lower `time.dt`, or raise \
         `implicit.max_iterations` or `implicit.tolerance`{}",
        .solver.name(),
        match .solver {
            Solver::Richardson | Solver::Bicgstab => {
                "; or raise `implicit.preconditioner_degree`, or choose \"gmres\""
            }
            _ => "",
        }
    )]
    NotConverged { solver: Solver, iterations: usize, residual: f64, tolerance: f64 },
    #[error(
        "a column's matrix has a tiny pivot for a step of {dt} s, so its solution would have no \
         correct digits; lower `time.dt`"
    )]
    TinyPivot { dt: f64 },
    #[error(
        "a column's factors leave a large residual for a step of {dt} s; lower `time.dt`, or set \
         `precision` = \"f64\""
    )]
    InexactFactors { dt: f64 },
    #[error(
        "the spectrum of the implicit operator could not be estimated for a step of {dt} s; lower \
         `time.dt`"
    )]
    NoSpectrum { dt: f64 },
}

/// The states that a step keeps beside its first.
pub struct Stages<T: Real> {
    /// The newest stage. Between steps of BDF2 it is the state before.
    pub newest: Field<T>,
    pub history: Field<T>,
    /// See [`Combination`].
    weights: Buffer<T>,
}

/// One solve, as the kernels need it.
#[derive(Clone, Copy)]
struct Task {
    combination: Combination,
    /// s.
    lambda: f64,
    dt: f64,
    /// The solution becomes the state, so it must keep the mass whatever the solver's error.
    conserving: bool,
}

enum Method<T: Real> {
    Direct(Box<Direct<T>>),
    Iterative(Box<Iterative<T>>),
}

pub struct Imex<T: Real> {
    pub recipe: Recipe,
    pub stages: Stages<T>,
    pub counts: SolverCounts,
    method: Method<T>,
    blocks: u32,
}

impl<T: Real> Imex<T> {
    pub fn new(
        inputs: &Inputs<'_>,
        s: &Scheme,
        plan: &ImplicitPlan<T>,
        combine: Option<&combine<T>>,
    ) -> Result<Self> {
        let (device, slots, recipe) = (
            inputs.device,
            inputs.placement.slots(),
            Recipe::of(inputs.case.time.integrator, plan.settings.final_solve),
        );
        let state = |elements| {
            device.field(FieldShape {
                elements,
                components: s.variables,
                nodes: s.nodes,
                lanes: s.lanes,
            })
        };
        let weights: Vec<T> = recipe.weights.iter().flatten().map(|&w| T::from_f64(w)).collect();
        let stages = Stages {
            newest: state(inputs.placement.slots_with_ghosts())?,
            history: state(slots * recipe.history)?,
            weights: device.upload(&weights)?,
        };
        let method = match &plan.columns {
            Some(columns) => Method::Direct(Box::new(Direct::new(inputs, s, plan, columns)?)),
            None => {
                let combine = (*planned(&combine)).clone();
                Method::Iterative(Box::new(Iterative::new(inputs, s, plan, combine)?))
            }
        };
        let blocks = (slots / s.lanes) as u32;
        Ok(Imex { recipe, stages, counts: SolverCounts::default(), method, blocks })
    }

    /// What the next step needs beside the state, each under a name; see [`Self::restored`].
    pub fn memory(&self) -> Vec<(String, &Field<T>)> {
        let mut fields = Vec::new();
        if self.recipe.multistep.is_some() {
            fields.push(("previous state".to_owned(), &self.stages.newest));
            fields.push(("previous change".to_owned(), &self.stages.history));
        }
        if let Method::Iterative(iterative) = &self.method {
            fields.extend(
                iterative.solutions().map(|(row, field)| (format!("solution {row}"), field)),
            );
        }
        fields
    }

    /// Where the field `name` goes, after a step of `dt`; `None` if this method has no use for it.
    pub fn restored(&mut self, name: &str, dt: f64) -> Result<Option<&mut Field<T>>> {
        let row = name.strip_prefix("solution ").and_then(|row| row.parse().ok());
        Ok(match (name, row, &mut self.method) {
            ("previous state", ..) => Some(&mut self.stages.newest),
            ("previous change", ..) => Some(&mut self.stages.history),
            (_, Some(row), Method::Iterative(iterative)) => iterative.older_solution(row, dt)?,
            _ => None,
        })
    }

    /// Finds the next stage, given the change of the one before in `fields`.
    pub fn solve(&mut self, fields: &mut Fields<T>, solve: &Solve, dt: f64) -> Result<()> {
        let task = Task {
            combination: Combination { blocks: self.blocks, ..solve.combination },
            lambda: solve.gamma * dt,
            dt,
            conserving: solve.becomes_state,
        };
        self.counts.solves += 1;
        match &mut self.method {
            Method::Direct(direct) => {
                direct.solve(fields, &mut self.stages, task, &mut self.counts)
            }
            Method::Iterative(iterative) => {
                iterative.solve(fields, &mut self.stages, task, &mut self.counts)
            }
        }
    }
}
