//! Uses of other items: calls, constants, struct literals and members.

use super::signature::substitute;
use super::ty::Ty;
use super::{Checker, Level};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::syntax::tree::{Argument, Expr, ExprKind, GenericKind, Kind, LocalId, Type, TypeKind};
use std::sync::Arc;

impl<'a> Checker<'a> {
    pub(super) fn call(
        &mut self,
        call: &'a Expr,
        reference: usize,
        generics: &'a [Argument],
        arguments: &'a [Expr],
    ) -> Result<Ty> {
        let item = self.link(reference, Kind::Function)?;
        let (callee, name, span) = (&item.definition, item.name(), call.span);
        if arguments.len() != callee.parameters.len() {
            let names: Vec<&str> = callee.parameters.iter().map(|p| p.name.as_str()).collect();
            let message = wrong_argument_count(name, names.len(), arguments.len());
            return Err(Diagnostic::new(span, message)
                .help(format!("call it as `{name}({})`", names.join(", "))));
        }
        let instance = self.instantiate(item, generics, span)?;
        for (position, generic) in callee.generics.iter().enumerate() {
            if let GenericKind::Constant(local, _) = generic.kind
                && matches!(generics.get(position), None | Some(Argument::Infer))
                && !callee.parameters.iter().any(|parameter| reveals(&parameter.ty, local))
            {
                let message =
                    format!("`{}` cannot be inferred from the arguments of `{name}`", generic.name);
                return Err(
                    Diagnostic::new(span, message).help(format!("give it: `{name}::<..>(..)`"))
                );
            }
        }
        for (argument, parameter) in arguments.iter().zip(&callee.parameters) {
            self.expect(argument, &substitute(&parameter.ty, &item.links, &instance))?;
        }
        if let Some(what) = item.checked.needs_block {
            self.at_block_level(span, what).map_err(|mut error| {
                let place = if self.level == Level::Item {
                    "inside an inner loop"
                } else {
                    "before the outer loop"
                };
                error.message = format!("`{name}` contains {what}, so it cannot be called {place}");
                error
            })?;
        }
        if item.checked.writes_memory {
            self.note_write(span)?;
        }
        let result = substitute(&callee.result, &item.links, &instance);
        self.instances[call.id] = instance;
        Ok(result)
    }

    pub(super) fn constant_item(&mut self, reference: usize) -> Result<Ty> {
        let item = self.link(reference, Kind::Constant)?;
        Ok(substitute(&item.definition.result, &item.links, &[]))
    }

    pub(super) fn struct_literal(
        &mut self,
        span: Span,
        reference: usize,
        arguments: &'a [Argument],
        fields: &'a [(String, Span, Expr)],
    ) -> Result<Ty> {
        let item = self.link(reference, Kind::Struct)?;
        let ty = Ty::Struct(Arc::clone(item), self.instantiate(item, arguments, span)?);
        for (name, at, value) in fields {
            let field = self.member(*at, &ty, name)?;
            self.expect(value, &field)?;
        }
        for declared in &item.definition.parameters {
            let problem = match fields.iter().filter(|(name, ..)| *name == declared.name).count() {
                1 => continue,
                0 => "is missing",
                _ => "is given twice",
            };
            return Err(Diagnostic::new(span, format!("the field `{}` {problem}", declared.name)));
        }
        Ok(ty)
    }

    pub(super) fn member(&mut self, span: Span, base: &Ty, name: &str) -> Result<Ty> {
        let missing = Diagnostic::new(
            span,
            format!("{} has no field `{name}`", self.inference.describe(base)),
        );
        match base {
            Ty::Tuple(parts) => {
                name.parse().ok().and_then(|at: usize| parts.get(at).cloned()).ok_or(missing)
            }
            Ty::Struct(item, instance) => {
                let fields = &item.definition.parameters;
                match fields.iter().find(|field| field.name == name) {
                    Some(field) => Ok(substitute(&field.ty, &item.links, instance)),
                    None => {
                        Err(missing.suggest(name, fields.iter().map(|field| field.name.as_str())))
                    }
                }
            }
            _ => Err(missing),
        }
    }
}

pub(super) fn wrong_argument_count(name: &str, wanted: usize, found: usize) -> String {
    format!("`{name}` takes {wanted} argument{}, found {found}", if wanted == 1 { "" } else { "s" })
}

/// Whether an argument of type `ty` shows the value of the constant `local`.
fn reveals(ty: &Type, local: LocalId) -> bool {
    let is_it = |expr: &Expr| matches!(expr.kind, ExprKind::Local(other) if other == local);
    match &ty.kind {
        TypeKind::Tuple(parts) => parts.iter().any(|part| reveals(part, local)),
        TypeKind::Array(element, length) => is_it(length) || reveals(element, local),
        TypeKind::Struct(_, arguments) => arguments
            .iter()
            .any(|argument| matches!(argument, Argument::Constant(value) if is_it(value))),
        TypeKind::Slice { extents, .. } => extents.iter().flatten().any(is_it),
        TypeKind::Field { shape, .. } => shape.iter().any(is_it),
        _ => false,
    }
}
