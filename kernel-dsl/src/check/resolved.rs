//! The rules that depend on exactly which types were inferred.

use super::ty::{Class, Ty};
use super::{Checker, Target};
use crate::builtin::{Access, Body, Builtin, Receiver};
use crate::diagnostic::{Diagnostic, Result};
use crate::scalar::{BinaryOp, ScalarType};
use crate::syntax::tree::{Expr, ExprKind, Kind};

impl Checker<'_> {
    pub(super) fn finish(&mut self) -> Result<()> {
        let expressions = std::mem::take(&mut self.expressions);
        for expr in &expressions {
            let outcome = self.resolve(expr);
            self.tolerate(outcome)?;
        }
        for expr in expressions {
            let outcome = self.check_resolved(expr);
            self.tolerate(outcome)?;
        }
        self.check_coverings()?;
        let direct = (0..self.locals.len()).filter(|&local| self.locals[local].indexes_array);
        self.out.indexes_array = self.with_sources(direct);
        self.out.indexes_memory = self.with_sources(self.memory_indices.iter().copied());
        self.out.is_map = self.definition.kind == Kind::Kernel && self.out.needs_block.is_none();
        match self.outer_atomic.filter(|_| !self.out.is_map) {
            Some(span) => self.mistakes.note(super::method::misplaced_atomic(span)),
            None => Ok(()),
        }
    }

    /// For each local, whether it is among `locals` or one of those is computed from it.
    fn with_sources(&self, locals: impl Iterator<Item = usize>) -> Vec<bool> {
        let mut marked = vec![false; self.locals.len()];
        locals.for_each(|local| marked[local] = true);
        // A local depends only on earlier ones, so one pass from the end reaches them all.
        for (local, facts) in self.locals.iter().enumerate().rev() {
            if marked[local] {
                facts.depends_on.iter().for_each(|&source| marked[source] = true);
            }
        }
        marked
    }

    fn resolve(&mut self, expr: &Expr) -> Result<()> {
        let owner = self.out.targets.get_mut(&expr.id).and_then(|target| match target {
            Target::Builtin(_, owner) => Some(owner),
            Target::Member(_) => None,
        });
        let own = [&mut self.out.types[expr.id]].into_iter().chain(owner);
        for ty in own.chain(&mut self.out.instances[expr.id]) {
            match self.inference.resolve(ty) {
                Some(resolved) => *ty = resolved,
                None if self.mistakes.any() || self.definition.mistakes.any() => *ty = Ty::Mistake,
                None => {
                    return Err(Diagnostic::new(expr.span, "the type of this cannot be inferred")
                        .help("name it, as in `shared::<f32>(..)` or `f::<f32>(..)`"));
                }
            }
        }
        Ok(())
    }

    fn has_sign(&self, ty: &Ty) -> bool {
        ty.scalar().is_some_and(ScalarType::is_signed) || self.inference.class(ty) == Class::Float
    }

    fn check_resolved(&self, expr: &Expr) -> Result<()> {
        let (types, span) = (&self.out.types, expr.span);
        let (ty, scalar) = (&types[expr.id], types[expr.id].scalar());
        let refuse = |problem: &str| {
            Err(Diagnostic::new(span, format!("{problem} {}", self.inference.describe(ty))))
        };
        if let Some(narrow) =
            self.out.instances[expr.id].iter().filter_map(Ty::scalar).find(|it| it.is_narrow())
        {
            return Err(only_stored(expr, narrow));
        }
        match (&expr.kind, self.out.targets.get(&expr.id)) {
            _ if matches!(ty, Ty::Mistake) => Ok(()),
            (_, Some(Target::Builtin(builtin, owner))) => self.check_owner(expr, builtin, owner),
            (_, Some(Target::Member(_))) => Ok(()),
            (ExprKind::Integer(value, _), _) => match scalar.map(ScalarType::limits) {
                Some((least, greatest)) if !(least..=greatest).contains(value) => {
                    refuse(&format!("{value} does not fit in"))
                }
                _ => Ok(()),
            },
            (ExprKind::Float(single, double, _), _)
                if double.is_infinite()
                    || (single.is_infinite() && scalar == Some(ScalarType::F32))
                    || (double.abs() >= 65520.0 && scalar == Some(ScalarType::F16)) =>
            {
                refuse("this number is too large for")
            }
            (
                ExprKind::Negate(operand)
                | ExprKind::Binary(_, operand, _)
                | ExprKind::Compare { left: operand, .. }
                | ExprKind::Assign(Some(_), operand, _),
                _,
            ) if types[operand.id].scalar() == Some(ScalarType::F16) => {
                Err(only_stored(expr, ScalarType::F16))
            }
            (ExprKind::Negate(_), _) if !self.has_sign(ty) => {
                refuse("`-` needs a signed type, found")
            }
            (ExprKind::Allocate(..), _) => match ty {
                Ty::Memory(memory) if matches!(&memory.element, Ty::Tuple(parts) if parts.is_empty()) => {
                    Err(Diagnostic::new(span, "the type of this cannot be inferred")
                        .help("name it, as in `shared::<f32>(..)`"))
                }
                Ty::Memory(memory) => self.check_element(span, &memory.element),
                _ => Ok(()),
            },
            _ => Ok(()),
        }
    }

    fn check_owner(&self, expr: &Expr, builtin: &Builtin, owner: &Ty) -> Result<()> {
        let has_no_arithmetic = builtin.receiver == Receiver::Value
            || matches!(
                builtin.body,
                Body::Memory(
                    Access::Len
                        | Access::IsEmpty
                        | Access::Prefetch
                        | Access::Reshape
                        | Access::Swap
                )
            );
        let is_order = matches!(builtin.body, Body::Binary(BinaryOp::Min | BinaryOp::Max));
        let needed = match (builtin.receiver, owner.scalar()) {
            _ if matches!(owner, Ty::Mistake) || has_no_arithmetic => return Ok(()),
            (_, Some(narrow)) if narrow.is_narrow() && !(is_order && narrow.is_integer()) => {
                return Err(only_stored(expr, narrow));
            }
            (Receiver::Signed | Receiver::SignedInteger, _) if !self.has_sign(owner) => {
                "a signed type"
            }
            (Receiver::UnsignedInteger, _) if self.has_sign(owner) => "an unsigned type",
            _ => return Ok(()),
        };
        let found = self.inference.describe(owner);
        Err(Diagnostic::new(expr.span, format!("`{}` needs {needed}, found {found}", builtin.name)))
    }
}

fn only_stored(expr: &Expr, ty: ScalarType) -> Diagnostic {
    let help = match ty {
        ScalarType::F16 => "compute in `f32`, and convert back with `as f16`",
        _ => {
            "it has `min`, `max` and the operators, which wrap; for more, use a `u32` and allow for its wider range"
        }
    };
    Diagnostic::new(
        expr.span,
        format!("`{ty}` is a type for storage, and cannot be used like this"),
    )
    .help(help)
}
