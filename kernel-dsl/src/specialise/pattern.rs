//! Patterns, `match`, and the names that values take from their variables.

use super::Specialiser;
use super::value::Value;
use crate::diagnostic::{Result, Span};
use crate::ir;
use crate::scalar::{BinaryOp, Comparison};
use crate::syntax::tree::{Arm, Pattern, Type, TypeKind};

impl<'a> Specialiser<'a> {
    /// For a pattern that always matches.
    pub(super) fn bind(&mut self, pattern: &'a Pattern, value: &Value) -> Result<()> {
        self.test(pattern, value).map(drop)
    }

    /// For a `let`, whose variables may be per item.
    pub(super) fn declare(&mut self, pattern: &'a Pattern, value: &Value) -> Result<()> {
        self.bind(pattern, value)?;
        if self.items.is_none() {
            let locals = &self.frame.item.definition.locals;
            let per_item = pattern.locals().into_iter().filter(|&local| locals[local].is_per_item);
            per_item.for_each(|local| self.make_per_item(local));
        }
        Ok(())
    }

    /// Memory and values are known by the first variable that holds them.
    pub(super) fn name_values(&mut self, value: &Value, slot: usize) {
        let Some(local) = self.frame.item.definition.locals.get(slot) else { return };
        let kernel = &mut self.builder.kernel;
        match value {
            Value::Memory(view) if kernel.memory(view.memories[0]).name.is_empty() => {
                kernel.memories[view.memories[0].0].name.clone_from(&local.name);
            }
            Value::Scalar(scalar) if !self.in_library && !kernel.node(*scalar).op.is_ambient() => {
                kernel.names.entry(*scalar).or_insert_with(|| local.name.clone());
            }
            Value::List(parts) => parts.iter().for_each(|part| self.name_values(part, slot)),
            _ => {}
        }
    }

    pub(super) fn field_position(&self, ty: &Type, variant: Option<usize>, name: &str) -> usize {
        let TypeKind::Named(named) = &ty.kind else { return 0 };
        self.frame.item.links[named.reference]
            .definition
            .field(variant, name)
            .map_or(0, |field| field.0)
    }

    /// Whether `value` matches. The pattern's locals are bound in any case.
    pub(super) fn test(&mut self, pattern: &'a Pattern, value: &Value) -> Result<ir::Value> {
        let mut tests = Vec::new();
        match pattern {
            Pattern::Ignore | Pattern::Mistake(_) => {}
            Pattern::Bind(local) | Pattern::At(local, _) => {
                self.name_values(value, *local);
                self.frame.slots[*local] = value.clone();
                if let Pattern::At(_, inner) = pattern {
                    tests.push(self.test(inner, value)?);
                }
            }
            Pattern::Tuple(all) | Pattern::Array(all) => {
                let (wanted, length) = (all.parts.len(), value.parts().len());
                self.expect_length(
                    all.span,
                    wanted as u64,
                    all.rest.map_or(length, |_| length.min(wanted)) as u64,
                )?;
                for (position, part) in all.positions(length) {
                    tests.push(self.test(part, &value.parts()[position])?);
                }
            }
            Pattern::Fields(named) => {
                if let Some(variant) = named.variant {
                    let variant = self.builder.constant(variant as u32);
                    tests.push(self.builder.compare(
                        Comparison::Eq,
                        value.parts()[0].scalar(),
                        variant,
                    ));
                }
                for (name, _, part) in &named.fields {
                    tests.push(self.test(
                        part,
                        &value.parts()[self.field_position(&named.ty, named.variant, name)],
                    )?);
                }
            }
            Pattern::Value(wanted) => {
                tests.push(self.eval(wanted).and_then(|it| self.equal(wanted.span, value, &it))?)
            }
            Pattern::Range(limits) => {
                if let Some(start) = &limits.start {
                    tests.push(self.scalar(start).map(|start| {
                        self.builder.compare(Comparison::Le, start, value.scalar())
                    })?);
                }
                if let Some(end) = &limits.end {
                    let below = if limits.inclusive { Comparison::Le } else { Comparison::Lt };
                    tests.push(
                        self.scalar(end)
                            .map(|end| self.builder.compare(below, value.scalar(), end))?,
                    );
                }
            }
            Pattern::Either(all) => return self.any_of(all, &pattern.locals(), value),
        }
        let always = self.builder.constant(true);
        Ok(tests
            .into_iter()
            .fold(always, |all, test| self.builder.binary(BinaryOp::And, all, test)))
    }

    /// The first alternative that matches gives the `locals` their values.
    fn any_of(
        &mut self,
        alternatives: &'a [Pattern],
        locals: &[usize],
        value: &Value,
    ) -> Result<ir::Value> {
        let mut any = self.builder.constant(false);
        for alternative in alternatives {
            let earlier: Vec<_> =
                locals.iter().map(|&local| self.frame.slots[local].clone()).collect();
            let matches = self.test(alternative, value)?;
            for (&local, earlier) in locals.iter().zip(earlier) {
                let (span, own) = (
                    self.frame.item.definition.locals[local].span,
                    self.frame.slots[local].clone(),
                );
                self.frame.slots[local] = self.select(span, any, &earlier, &own)?;
            }
            any = self.builder.binary(BinaryOp::Or, any, matches);
        }
        Ok(any)
    }

    /// The arms cover every value, so the last needs no test.
    pub(super) fn choose(&mut self, span: Span, value: &Value, arms: &'a [Arm]) -> Result<Value> {
        for (position, arm) in arms.iter().enumerate() {
            let mut matches = self.test(&arm.pattern, value)?;
            if let Some(guard) = &arm.guard {
                let no = Value::Scalar(self.builder.constant(false));
                matches =
                    self.branch(guard.span, matches, |this| this.eval(guard), |_| Ok(no))?.scalar();
            }
            let leave = |this: &mut Self| this.frame.slots[arm.locals.clone()].fill(Value::Absent);
            let take = |this: &mut Self| this.eval(&arm.body).inspect(|_| leave(this));
            match (self.builder.known(matches), &arms[position + 1..]) {
                (_, []) => return take(self),
                (Some(false), _) => leave(self),
                (_, rest) => {
                    return self.branch(span, matches, take, |this| {
                        leave(this);
                        this.choose(span, value, rest)
                    });
                }
            }
        }
        Ok(Value::Absent)
    }
}
