//! Blocks and branches: runs both sides of a condition and merges what they leave.

use super::value::{Value, View};
use super::{Exit, Specialiser};
use crate::diagnostic::{Diagnostic, Nature, Result, Span};
use crate::ir::{self, Statement, Variable};
use crate::syntax::tree::{self, Block};
use std::collections::HashMap;
use std::rc::Rc;

/// Branches that cost no more than this many simple operations become selects.
const SPECULATION_LIMIT: usize = 12;

/// What one side of a branch did.
struct Side {
    statements: Vec<Statement>,
    /// The frame's slots, then the side's own value.
    slots: Vec<Value>,
    panics: bool,
}

/// Gives the value after a branch, from the values that each side has for it.
pub(super) type Join<'j, S> =
    dyn FnMut(&mut S, Option<ir::Value>, Option<ir::Value>) -> ir::Value + 'j;

impl<'a> Specialiser<'a> {
    pub(super) fn block(&mut self, span: Span, block: &'a Block) -> Result<Value> {
        self.block_from(span, block, 0)
    }

    fn block_from(&mut self, span: Span, block: &'a Block, first: usize) -> Result<Value> {
        let value = self.rest_of_block(span, block, first)?;
        self.frame.slots[block.locals.clone()].fill(Value::Absent);
        Ok(value)
    }

    fn rest_of_block(&mut self, span: Span, block: &'a Block, first: usize) -> Result<Value> {
        for (position, statement) in block.statements.iter().enumerate().skip(first) {
            match statement {
                tree::Statement::Expr(expr) => drop(self.eval(expr)?),
                tree::Statement::Let(pattern, written, expr) => {
                    let value = self.eval(expr)?;
                    if value == Value::Absent {
                        self.set_flag(Exit::Skipping, true);
                        return Ok(value);
                    }
                    self.conform(expr.span, &value, written)?;
                    self.declare(pattern, &value)?;
                }
                tree::Statement::LetElse(test, otherwise) => {
                    let matches = self.scalar(test)?;
                    self.branch(
                        test.span,
                        matches,
                        |_| Ok(Value::Absent),
                        |this| this.eval(otherwise),
                    )?;
                }
            }
            let skipping = self.flag(Exit::Skipping);
            if self.builder.kernel.constant(skipping) != Some(false.into()) {
                // The block's locals end with either side, so they are not merged. Memory cannot be.
                let skip = |this: &mut Self| {
                    this.frame.slots[block.locals.clone()].fill(Value::Absent);
                    this.set_flag(Exit::Skipping, true);
                    Ok(Value::Absent)
                };
                return self.branch(span, skipping, skip, |this| {
                    this.clear_flags();
                    this.block_from(span, block, position + 1)
                });
            }
        }
        block.tail.as_ref().map_or(Ok(Value::unit()), |tail| self.eval(tail))
    }

    pub(super) fn clear_flags(&mut self) {
        for flag in [Exit::Skipping, Exit::Broken, Exit::Returned] {
            self.set_flag(flag, false);
        }
    }

    pub(super) fn branch(
        &mut self,
        span: Span,
        condition: ir::Value,
        then: impl FnOnce(&mut Self) -> Result<Value>,
        otherwise: impl FnOnce(&mut Self) -> Result<Value>,
    ) -> Result<Value> {
        match self.builder.known(condition) {
            Some(true) => return then(self),
            Some(false) => return otherwise(self),
            None => {}
        }
        self.spend(span, self.frame.slots.len())?;
        let first_inside = ir::Value(self.builder.kernel.nodes.len());
        let mut sides =
            [self.side(condition, true, then)?, self.side(condition, false, otherwise)?];
        self.locate(span);
        if sides.iter().all(|side| side.panics) {
            let [then, otherwise] = sides.map(|side| side.statements);
            self.builder.push(Statement::If(condition, then, otherwise));
            return Err(Diagnostic::of_nature(Nature::Panic, span));
        }
        let cost: Option<usize> =
            sides.iter().map(|side| self.builder.speculation_cost(&side.statements)).sum();
        self.frame.slots = if cost.is_some_and(|cost| cost <= SPECULATION_LIMIT) {
            for statement in sides.iter_mut().flat_map(|side| side.statements.drain(..)) {
                self.builder.push(statement);
            }
            let [then, otherwise] = sides.map(|side| Value::list(side.slots));
            self.select(span, condition, &then, &otherwise)?.parts().to_vec()
        } else {
            self.real_branch(span, condition, sides, first_inside)?
        };
        Ok(self.frame.slots.pop().unwrap_or(Value::Absent))
    }

    fn side(
        &mut self,
        condition: ir::Value,
        truth: bool,
        run: impl FnOnce(&mut Self) -> Result<Value>,
    ) -> Result<Side> {
        let before = self.frame.slots.clone();
        self.builder.open();
        self.builder.assume(condition, truth);
        self.guards += 1;
        let value = run(self);
        self.guards -= 1;
        let mut slots = std::mem::replace(&mut self.frame.slots, before);
        let panics = value.as_ref().is_err_and(|error| error.nature == Nature::Panic);
        match panics {
            true => slots = vec![Value::Absent; slots.len() + 1],
            false => slots.push(value?),
        }
        Ok(Side { statements: self.builder.close(), slots, panics })
    }

    /// Emits an `If`, with a variable for each value that depends on the side taken.
    fn real_branch(
        &mut self,
        span: Span,
        condition: ir::Value,
        sides: [Side; 2],
        first_inside: ir::Value,
    ) -> Result<Vec<Value>> {
        let [
            Side { statements: mut then, slots: a, .. },
            Side { statements: mut otherwise, slots: b, .. },
        ] = sides;
        let (a, b) = (Value::list(a), Value::list(b));
        let is_outside = |this: &Self, value: ir::Value| {
            value < first_inside || this.builder.kernel.node(value).op.is_ambient()
        };
        let mut variables: HashMap<[Option<ir::Value>; 2], Variable> = HashMap::new();
        self.merge(span, &a, &b, &mut |this, a, b| {
            let given: Vec<ir::Value> = b.into_iter().chain(a).collect();
            let outside = given.iter().copied().find(|&value| is_outside(this, value));
            if (given.len() == 2 || outside.is_none()) && !variables.contains_key(&[a, b]) {
                let initial =
                    outside.unwrap_or_else(|| this.builder.number(this.builder.ty(given[0]), 0));
                let variable = this.builder.declare(initial);
                for (value, side) in [(a, &mut then), (b, &mut otherwise)] {
                    side.extend(
                        value
                            .filter(|&value| value != initial)
                            .map(|value| Statement::Assign(variable, value)),
                    );
                }
                variables.insert([a, b], variable);
            }
            given[0]
        })?;
        self.builder.push(Statement::If(condition, then, otherwise));
        let merged = self.merge(span, &a, &b, &mut |this, a, b| match variables.get(&[a, b]) {
            Some(&variable) => this.builder.read(variable),
            None => a.or(b).unwrap_or(condition),
        })?;
        Ok(merged.parts().to_vec())
    }

    pub(super) fn select(
        &mut self,
        span: Span,
        condition: ir::Value,
        a: &Value,
        b: &Value,
    ) -> Result<Value> {
        self.merge(span, a, b, &mut |this, a, b| match (a, b) {
            (Some(a), Some(b)) => this.builder.select(condition, a, b),
            _ => a.or(b).unwrap_or(condition),
        })
    }

    /// Joins the scalars in which `a` and `b` differ. At least one of each pair is present.
    pub(super) fn merge(
        &mut self,
        span: Span,
        a: &Value,
        b: &Value,
        join: &mut Join<'_, Self>,
    ) -> Result<Value> {
        match (a, b) {
            _ if a == b => Ok(a.clone()),
            (Value::Scalar(a), Value::Scalar(b)) => {
                Ok(Value::Scalar(join(self, Some(*a), Some(*b))))
            }
            (Value::List(a), Value::List(b)) => {
                self.expect_length(span, a.len() as u64, b.len() as u64)?;
                let parts = a.iter().zip(b.iter()).map(|(a, b)| self.merge(span, a, b, join));
                Ok(Value::list(parts.collect::<Result<_>>()?))
            }
            (Value::Absent, only) => Ok(only.map(&mut |scalar| join(self, None, Some(scalar)))),
            (only, Value::Absent) => Ok(only.map(&mut |scalar| join(self, Some(scalar), None))),
            (Value::Constants(a), Value::Constants(b)) => {
                let known = |(a, b): (&Value, &Value)| {
                    if *a == Value::Absent { b.clone() } else { a.clone() }
                };
                Ok(Value::Constants(a.iter().zip(b.iter()).map(known).collect()))
            }
            (Value::Memory(a), Value::Memory(b)) if are_alike(a, b) => {
                let mut others = b.scalars();
                let mut view = a.map(&mut |a| match others.next() {
                    Some(b) if a != b => join(self, Some(a), Some(b)),
                    _ => a,
                });
                view.memories.extend(&b.memories);
                view.memories.sort_unstable();
                view.memories.dedup();
                let words = |memory: &ir::MemoryId| self.builder.kernel.memory(*memory).element;
                if view.memories.iter().any(|memory| words(memory) != words(&view.memories[0])) {
                    return Err(self.unknown_target(span));
                }
                Ok(Value::Memory(Rc::new(view)))
            }
            _ => Err(self.unknown_target(span)),
        }
    }

    fn unknown_target(&self, span: Span) -> Diagnostic {
        self.error(span, "what this refers to is known only at launch").help(
            "only views of like memory can be chosen then; put the access itself in each branch",
        )
    }
}

fn are_alike(a: &View, b: &View) -> bool {
    let lanes = |view: &View| view.extents.iter().map(|extent| extent.lanes).collect::<Vec<_>>();
    a.element.layout == b.element.layout && lanes(a) == lanes(b)
}
