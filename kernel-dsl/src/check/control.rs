//! Blocks, branches and loops.

use super::pattern::Origin;
use super::ty::{Class, Ty};
use super::{Checker, Level, value_span};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::syntax::tree::{
    Arm, Block, Expr, ExprKind, Header, Kind, Limits, Loop, Pattern, Statement, Type, TypeKind,
};

impl<'a> Checker<'a> {
    pub(super) fn block(&mut self, block: &'a Block) -> Result<Ty> {
        for statement in &block.statements {
            match statement {
                Statement::Expr(expr) => drop(self.expr(expr)?),
                Statement::Let(pattern, written, value) => {
                    self.declaration(pattern, written, value)?
                }
                Statement::LetElse(test, otherwise) => {
                    self.expr(test)?;
                    self.expr(otherwise)?;
                    if !always_exits(otherwise) {
                        let error = Diagnostic::new(
                            otherwise.span,
                            "the `else` of a `let` must not reach its end",
                        );
                        self.mistakes.note(
                            error.help("end it with `continue`, `break`, `return` or `panic!`"),
                        )?;
                    }
                }
            }
        }
        match &block.tail {
            Some(tail) => self.part(tail),
            None if block_always_exits(block) => Ok(self.inference.fresh(Class::Any)),
            None => Ok(Ty::UNIT),
        }
    }

    fn declaration(
        &mut self,
        pattern: &'a Pattern,
        written: &'a Type,
        value: &'a Expr,
    ) -> Result<()> {
        let first_read = self.reads.len();
        let ty = match (&written.kind, pattern) {
            (TypeKind::Infer, Pattern::Bind(_)) => self.reference(value)?,
            (TypeKind::Infer, _) => self.matched(value, &[pattern])?,
            _ => {
                let ty = self.written(written)?;
                self.expect(value, &ty)?;
                ty
            }
        };
        let sources = self.reads[first_read..].to_vec();
        // Other kinds of value can be constant in part, or by the branch taken.
        let run_time =
            is_arithmetic(value) && sources.iter().any(|&local| self.locals[local].run_time);
        self.bind(value.span, pattern, &ty, Origin { sources: &sources, run_time })
    }

    pub(super) fn choice(&mut self, span: Span, value: &'a Expr, arms: &'a [Arm]) -> Result<Ty> {
        let patterns: Vec<_> = arms.iter().map(|arm| &arm.pattern).collect();
        let (ty, result) = (self.matched(value, &patterns)?, self.inference.fresh(Class::Any));
        for arm in arms {
            self.test(&arm.pattern, &ty, Origin::default())?;
            if let Some(guard) = &arm.guard {
                self.expect(guard, &Ty::BOOL)?;
            }
            self.expect(&arm.body, &result)?;
            self.keep_apart(&arm.body)?;
        }
        let unguarded = arms.iter().filter(|arm| arm.guard.is_none()).map(|arm| &arm.pattern);
        self.coverings.push((span, ty, unguarded.collect(), true));
        Ok(result)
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
        let outside =
            (self.level, self.first_own_local, std::mem::take(&mut self.out.uses_subgroup));
        let header = self.header(expr, whole);
        self.tolerate(header)?;
        self.expect(&whole.body, &Ty::UNIT)?;
        let is_serial = matches!(whole.header, Header::Range(_) | Header::While(_));
        let holds_subgroup = is_serial && self.out.uses_subgroup;
        self.out.subgroup_loops.extend(holds_subgroup.then_some(expr.id));
        self.out.has_loops |= is_serial;
        (self.level, self.first_own_local, self.out.uses_subgroup) =
            (outside.0, outside.1, outside.2 || holds_subgroup);
        Ok(if always_exits(expr) { self.inference.fresh(Class::Any) } else { Ty::UNIT })
    }

    fn header(&mut self, expr: &'a Expr, whole: &'a Loop) -> Result<()> {
        match &whole.header {
            Header::Outer(ranges) => {
                if !self.outer_loop().is_some_and(|last| std::ptr::eq(last, expr)) {
                    self.mistakes.note(Diagnostic::new(expr.span, "the one outer loop must be a kernel's last statement")
                        .help("`outer([rows, columns])` has several indices; work that must wait for all blocks needs a second kernel"))?;
                }
                ranges
                    .iter()
                    .flat_map(Limits::ends)
                    .try_for_each(|end| self.expect(end, &Ty::Usize))?;
                self.enter_parallel(expr.span, whole, ranges.len(), Level::Block)
            }
            Header::Inner(ranges) => {
                let placed = self.at_block_level(expr.span, "an inner loop").map_err(|error| {
                    match self.level {
                        Level::Item => {
                            error.help("`for (j, i) in inner([rows, columns])` has several indices")
                        }
                        _ => error,
                    }
                });
                self.tolerate(placed)?;
                ranges
                    .iter()
                    .flat_map(Limits::ends)
                    .try_for_each(|end| self.constant(end, &Ty::Usize))?;
                self.enter_parallel(expr.span, whole, ranges.len(), Level::Item)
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
                self.bind(
                    expr.span,
                    &whole.pattern,
                    &ty,
                    Origin { sources: &sources, run_time: false },
                )
            }
            Header::While(Some(condition)) => self.expect(condition, &Ty::BOOL),
            Header::While(None)
                if whole.breaks || whole.returns || self.definition.mistakes.any() =>
            {
                Ok(())
            }
            Header::While(None) => {
                Err(Diagnostic::new(expr.span, "this loop never ends").help("add a `break`"))
            }
        }
    }

    fn enter_parallel(
        &mut self,
        span: Span,
        whole: &'a Loop,
        rank: usize,
        level: Level,
    ) -> Result<()> {
        let ty = if rank == 1 { Ty::Usize } else { Ty::Tuple(vec![Ty::Usize; rank]) };
        (self.level, self.first_own_local) = (level, whole.locals.start);
        self.bind(span, &whole.pattern, &ty, Origin { sources: &[], run_time: true })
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
        ExprKind::Assert { holds: None, .. } | ExprKind::Mistake => true,
        ExprKind::Match(_, arms) => arms.iter().all(|arm| always_exits(&arm.body)),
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
