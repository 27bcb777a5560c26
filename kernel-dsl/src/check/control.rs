//! Blocks, patterns, branches and loops.

use super::ty::{Class, Ty};
use super::{Checker, Level, value_span};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::syntax::tree::{Block, Expr, ExprKind, Header, Kind, LocalId, Loop, Pattern, Statement};
use std::sync::Arc;

impl<'a> Checker<'a> {
    pub(super) fn block(&mut self, block: &'a Block) -> Result<Ty> {
        for statement in &block.statements {
            match statement {
                Statement::Expr(expr) => drop(self.expr(expr)?),
                Statement::Let(pattern, written, value) => {
                    let ty = self.written(written)?;
                    let first_read = self.reads.len();
                    self.expect(value, &ty)?;
                    let sources = self.reads[first_read..].to_vec();
                    // Other kinds of value can be constant in part, or by the branch taken.
                    let run_time = is_arithmetic(value)
                        && sources.iter().any(|&local| self.locals[local].run_time);
                    self.bind(pattern, &ty, &sources, run_time)?;
                }
            }
        }
        match &block.tail {
            Some(tail) => self.expr(tail),
            None if block_always_exits(block) => Ok(self.inference.fresh(Class::Any)),
            None => Ok(Ty::UNIT),
        }
    }

    pub(super) fn bind(
        &mut self,
        pattern: &'a Pattern,
        ty: &Ty,
        sources: &[LocalId],
        run_time: bool,
    ) -> Result<()> {
        match pattern {
            Pattern::Ignore => {}
            Pattern::Bind(local) => {
                let facts = &mut self.locals[*local];
                facts.ty = ty.clone();
                facts.depends_on = sources.to_vec();
                facts.run_time = run_time && !self.definition.locals[*local].mutable;
            }
            Pattern::Tuple(parts, span) => {
                let types: Vec<Ty> =
                    parts.iter().map(|_| self.inference.fresh(Class::Any)).collect();
                self.unify(*span, &Ty::Tuple(types.clone()), ty)?;
                for (part, ty) in parts.iter().zip(&types) {
                    self.bind(part, ty, sources, run_time)?;
                }
            }
            Pattern::Array(parts, span) => {
                let element = self.inference.fresh(Class::Any);
                self.unify(*span, &Ty::Array(Box::new(element.clone()), Some(parts.len())), ty)?;
                for part in parts {
                    self.bind(part, &element, sources, run_time)?;
                }
            }
            Pattern::Struct(reference, fields) => {
                let (item, span) = (
                    self.link(*reference, Kind::Struct)?,
                    self.definition.references[*reference].1,
                );
                let whole = Ty::Struct(Arc::clone(item), self.instantiate(item, &[], span)?);
                self.unify(span, &whole, ty)?;
                for (name, at, part) in fields {
                    let field = self.member(*at, &whole, name)?;
                    self.bind(part, &field, sources, run_time)?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn branch(
        &mut self,
        condition: &'a Expr,
        then: &'a Expr,
        otherwise: Option<&'a Expr>,
    ) -> Result<Ty> {
        self.expect(condition, &Ty::BOOL)?;
        let ty = self.expr(then)?;
        match otherwise {
            Some(otherwise) => self.expect(otherwise, &ty)?,
            None => self
                .unify(value_span(then), &ty, &Ty::UNIT)
                .map_err(|error| error.help("an `if` with a value needs an `else`"))?,
        }
        Ok(ty)
    }

    pub(super) fn repeat(&mut self, expr: &'a Expr, whole: &'a Loop) -> Result<Ty> {
        let outside = (self.level, self.first_own_local);
        match &whole.header {
            Header::Outer(extents) => {
                if !self.outer_loop().is_some_and(|last| std::ptr::eq(last, expr)) {
                    return Err(Diagnostic::new(expr.span, "the one outer loop must be a kernel's last statement")
                        .help("`outer([rows, columns])` has several indices; work that must wait for all blocks needs a second kernel"));
                }
                for extent in extents {
                    self.expect(extent, &Ty::Usize)?;
                }
                self.enter_parallel(whole, extents.len(), Level::Block)?;
            }
            Header::Inner(extents) => {
                self.at_block_level(expr.span, "an inner loop").map_err(|error| {
                    match self.level {
                        Level::Item => {
                            error.help("`for (j, i) in inner([rows, columns])` has several indices")
                        }
                        _ => error,
                    }
                })?;
                for extent in extents {
                    self.constant(extent, &Ty::Usize)?;
                }
                self.enter_parallel(whole, extents.len(), Level::Item)?;
            }
            Header::Range(steps) => {
                let first_read = self.reads.len();
                let ty = self.expr(&steps.start)?;
                self.require(steps.start.span, &ty, Class::Integer, "..")?;
                self.expect(&steps.end, &ty)?;
                if let Some(step) = &steps.step {
                    self.expect(step, &Ty::Usize)?;
                }
                let sources = self.reads[first_read..].to_vec();
                self.bind(&whole.pattern, &ty, &sources, false)?;
            }
            Header::While(Some(condition)) => self.expect(condition, &Ty::BOOL)?,
            Header::While(None) if whole.breaks || whole.returns => {}
            Header::While(None) => {
                return Err(
                    Diagnostic::new(expr.span, "this loop never ends").help("add a `break`")
                );
            }
        }
        self.expect(&whole.body, &Ty::UNIT)?;
        (self.level, self.first_own_local) = outside;
        Ok(if always_exits(expr) { self.inference.fresh(Class::Any) } else { Ty::UNIT })
    }

    fn enter_parallel(&mut self, whole: &'a Loop, rank: usize, level: Level) -> Result<()> {
        let ty = if rank == 1 { Ty::Usize } else { Ty::Tuple(vec![Ty::Usize; rank]) };
        (self.level, self.first_own_local) = (level, whole.locals.start);
        self.bind(&whole.pattern, &ty, &[], true)
    }

    pub(super) fn exit_with(&mut self, span: Span, value: Option<&'a Expr>) -> Result<Ty> {
        if self.definition.kind == Kind::Kernel {
            return Err(Diagnostic::new(span, "a kernel cannot `return`")
                .help("`continue` in the outer loop skips a block"));
        }
        let result = self.result.clone();
        match value {
            Some(value) => self.expect(value, &result)?,
            None => self.unify(span, &Ty::UNIT, &result)?,
        }
        Ok(self.inference.fresh(Class::Any))
    }
}

fn is_arithmetic(expr: &Expr) -> bool {
    matches!(expr.kind, ExprKind::Local(_) | ExprKind::Binary(..) | ExprKind::Cast(..))
}

/// Whether control never reaches the end of `expr`, so that it may stand for any type.
fn always_exits(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Break | ExprKind::Continue | ExprKind::Return(_) => true,
        ExprKind::Block(block) => block_always_exits(block),
        ExprKind::If(_, then, Some(otherwise)) => always_exits(then) && always_exits(otherwise),
        ExprKind::Loop(whole) => matches!(whole.header, Header::While(None)) && !whole.breaks,
        _ => false,
    }
}

fn block_always_exits(block: &Block) -> bool {
    block.tail.as_deref().is_some_and(always_exits)
        || block
            .statements
            .iter()
            .any(|statement| matches!(statement, Statement::Expr(expr) if always_exits(expr)))
}
