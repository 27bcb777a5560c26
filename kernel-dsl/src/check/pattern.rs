//! Patterns, and the locals that they bind.

use super::Checker;
use super::ty::{Class, Ty};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::syntax::tree::{Expr, LocalId, Pattern};

/// Where a matched value came from.
#[derive(Clone, Copy, Default)]
pub(super) struct Origin<'o> {
    pub sources: &'o [LocalId],
    pub run_time: bool,
}

impl<'a> Checker<'a> {
    /// The type of a value that `patterns` take apart. An array pattern takes a copy of a row.
    pub(super) fn matched(&mut self, value: &'a Expr, patterns: &[&Pattern]) -> Result<Ty> {
        let ty = self.expr(value)?;
        if matches!(ty, Ty::Memory(_)) && patterns.iter().any(|it| matches!(it, Pattern::Array(_)))
        {
            return self
                .copied(value, &ty)
                .or_else(|error| self.mistakes.note(error).map(|()| Ty::Mistake));
        }
        Ok(ty)
    }

    /// For a pattern that must match.
    pub(super) fn bind(
        &mut self,
        span: Span,
        pattern: &'a Pattern,
        ty: &Ty,
        origin: Origin<'_>,
    ) -> Result<()> {
        if !matches!(pattern, Pattern::Bind(_) | Pattern::Ignore) {
            self.coverings.push((span, ty.clone(), vec![pattern], false));
        }
        self.test(pattern, ty, origin)
    }

    pub(super) fn test(&mut self, pattern: &'a Pattern, ty: &Ty, origin: Origin<'_>) -> Result<()> {
        let outcome = self.fit(pattern, ty, origin);
        self.tolerate(outcome)
    }

    fn bind_local(&mut self, local: LocalId, ty: &Ty, origin: Origin<'_>) -> Result<()> {
        let declared = &self.definition.locals[local];
        if let Some(earlier) = self.locals[local].ty.clone() {
            return self.unify(declared.span, ty, &earlier);
        }
        let facts = &mut self.locals[local];
        facts.ty = Some(ty.clone());
        facts.depends_on = origin.sources.to_vec();
        facts.run_time = origin.run_time && !declared.mutable;
        if declared.is_per_item && self.level == super::Level::Launch {
            self.at_block_level(declared.span, "a per-item variable")?;
        }
        if declared.is_per_item && self.inference.holds_memory(ty) {
            return Err(Diagnostic::new(declared.span, "a per-item variable cannot hold memory"));
        }
        Ok(())
    }

    fn fit(&mut self, pattern: &'a Pattern, ty: &Ty, origin: Origin<'_>) -> Result<()> {
        match pattern {
            Pattern::Ignore | Pattern::Mistake(_) => {}
            Pattern::Bind(local) => self.bind_local(*local, ty, origin)?,
            Pattern::At(local, inner) => {
                self.bind_local(*local, ty, origin)?;
                self.test(inner, ty, origin)?;
            }
            _ if matches!(self.inference.shallow(ty), Ty::Mistake) => {}
            Pattern::Tuple(all) => {
                let count = match (all.rest, self.inference.shallow(ty)) {
                    (Some(_), Ty::Tuple(parts)) => parts.len().max(all.parts.len()),
                    _ => all.parts.len(),
                };
                let types: Vec<Ty> = (0..count).map(|_| self.inference.fresh(Class::Any)).collect();
                self.unify(all.span, &Ty::Tuple(types.clone()), ty)?;
                for (at, part) in all.positions(count) {
                    self.test(part, &types[at], origin)?;
                }
            }
            Pattern::Array(all) => {
                let (element, length) = (
                    self.inference.fresh(Class::Any),
                    all.rest.is_none().then_some(all.parts.len()),
                );
                self.unify(all.span, &Ty::Array(Box::new(element.clone()), length), ty)?;
                for part in &all.parts {
                    self.test(part, &element, origin)?;
                }
            }
            Pattern::Fields(named) => {
                let whole = self.constructed(&named.ty, named.variant)?;
                self.unify(named.ty.span, &whole, ty)?;
                for (name, at, part) in &named.fields {
                    let field = self.field(*at, &whole, named.variant, name)?;
                    self.test(part, &field, origin)?;
                }
            }
            Pattern::Value(value) => {
                self.constant(value, ty)?;
                self.comparable(value.span, ty)?;
            }
            Pattern::Range(limits) => {
                for end in limits.ends() {
                    self.constant(end, ty)?;
                    self.require(end.span, ty, Class::Number, "..")?;
                    self.comparable(end.span, ty)?;
                }
            }
            Pattern::Either(all) => all.iter().try_for_each(|it| self.test(it, ty, origin))?,
        }
        Ok(())
    }
}
