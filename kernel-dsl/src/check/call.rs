//! Uses of other items: calls, constants, struct literals, fields and the members of `impl` blocks.

use super::signature::substitute;
use super::ty::{Inference, Ty};
use super::{Candidate, Checker, Level, Target, consequence};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::item::Item;
use crate::syntax::tree::{
    Argument, Expr, ExprKind, Fields, GenericKind, Kind, LocalId, Type, TypeKind,
};
use std::sync::Arc;

/// An operand whose type is known already.
pub(super) type Operand<'a, 't> = (&'a Expr, &'t Ty);

impl<'a> Checker<'a> {
    pub(super) fn call(
        &mut self,
        call: &'a Expr,
        reference: usize,
        generics: &'a [Argument],
        arguments: &'a [Expr],
    ) -> Result<Ty> {
        match self.link(reference, &[Kind::Function]) {
            Ok(item) => self.invoke(call, item, None, generics, &[], arguments),
            Err(error) => self.abandon(arguments, error),
        }
    }

    /// The arguments of a faulty call may have mistakes of their own.
    pub(super) fn abandon<R>(&mut self, arguments: &'a [Expr], error: Diagnostic) -> Result<R> {
        arguments.iter().try_for_each(|argument| self.reference(argument).map(drop))?;
        Err(error)
    }

    /// Calls `item` with the `known` operands and then the `others`. `owner` is the type that has it.
    pub(super) fn invoke(
        &mut self,
        call: &'a Expr,
        item: &Item,
        owner: Option<&Ty>,
        generics: &'a [Argument],
        known: &[Operand<'a, '_>],
        others: &'a [Expr],
    ) -> Result<Ty> {
        let (callee, name, span) = (&item.definition, item.name(), call.span);
        if known.len() + others.len() != callee.parameters.len() {
            let names: Vec<&str> = item.parameters().skip(known.len()).collect();
            let error =
                Diagnostic::new(span, wrong_argument_count(name, names.len(), others.len()));
            return self
                .abandon(others, error.help(format!("call it as `{name}({})`", names.join(", "))));
        }
        let instance = self.instantiate(item, generics, span)?;
        let first_own = callee.owner.as_ref().map_or(0, |owner| owner.generics);
        if let Some((block, owner)) = callee.owner.as_ref().zip(owner) {
            self.unify(span, owner, &substitute(&block.ty, &item.links, &instance))?;
        }
        for (position, generic) in callee.generics[first_own..].iter().enumerate() {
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
        let mut types =
            callee.parameters.iter().map(|it| substitute(&it.ty, &item.links, &instance));
        for (&(operand, ty), wanted) in known.iter().zip(&mut types) {
            match wanted {
                Ty::Mutable(target) => {
                    self.unify(span, ty, &target).and_then(|()| self.writable(span, operand))?
                }
                wanted => self.coerce(operand, ty, &wanted)?,
            }
        }
        for (argument, wanted) in others.iter().zip(types) {
            self.expect(argument, &wanted)?;
        }
        self.inherit(span, item)?;
        let result = substitute(&callee.result, &item.links, &instance);
        self.out.instances[call.id] = instance;
        Ok(result)
    }

    /// What the callee does, the caller does.
    fn inherit(&mut self, span: Span, callee: &Item) -> Result<()> {
        if let Some(what) = callee.checked.needs_block {
            self.at_block_level(span, what).map_err(|mut error| {
                let place = if self.level == Level::Item {
                    "inside an inner loop"
                } else {
                    "before the outer loop"
                };
                error.message =
                    format!("`{}` contains {what}, so it cannot be called {place}", callee.name());
                error
            })?;
        }
        self.out.uses_subgroup |= callee.checked.uses_subgroup;
        self.out.has_loops |= callee.checked.has_loops;
        if callee.checked.writes_memory { self.note_write(span) } else { Ok(()) }
    }

    /// The member `name` of the type `owner`. Of several, the one whose parameters fit `operands`.
    pub(super) fn member(
        &mut self,
        call: &Expr,
        owner: &Ty,
        name: &str,
        operands: &[Operand<'a, '_>],
    ) -> Result<Option<Arc<Item>>> {
        let mut found = self.members.named(name)?;
        if found.iter().any(|candidate| candidate.definition.kind == Kind::Broken) {
            return Err(consequence());
        }
        let is_operator = !matches!(
            call.kind,
            ExprKind::Method(_) | ExprKind::Associated(..) | ExprKind::AssociatedConstant(..)
        );
        found.retain(|it| {
            it.definition.owner.as_ref().is_some_and(|block| block.is_trait || !is_operator)
        });
        found.retain(|it| self.inference.would(|inference| fits(inference, it, owner, &[])));
        if found.len() > 1 || is_operator {
            found.retain(|it| {
                self.inference.would(|inference| fits(inference, it, owner, operands))
            });
        }
        match &found[..] {
            [] => Ok(None),
            [only] => {
                let item = self.members.item(only.entry, call.span)?;
                if item.kind() == Kind::Broken {
                    return Err(consequence());
                }
                self.out.targets.insert(call.id, Target::Member(Arc::clone(&item)));
                Ok(Some(item))
            }
            _ => {
                Err(Diagnostic::new(call.span, format!("more than one `{name}` fits these types"))
                    .help("give the operands definite types, as in `2.0f32`"))
            }
        }
    }

    /// The result of the operator's method `name`, if the operands' types have one.
    pub(super) fn overloaded(
        &mut self,
        expr: &'a Expr,
        name: &str,
        operands: &[Operand<'a, '_>],
    ) -> Result<Option<Ty>> {
        if !operands
            .iter()
            .any(|operand| matches!(self.inference.shallow(operand.1), Ty::Named(..)))
        {
            return Ok(None);
        }
        let Some(item) = self.member(expr, operands[0].1, name, operands)? else { return Ok(None) };
        self.invoke(expr, &item, Some(operands[0].1), &[], operands, &[]).map(Some)
    }

    /// `a += b` without an `AddAssign` is `a = a + b`.
    pub(super) fn operator(
        &mut self,
        expr: &'a Expr,
        name: &str,
        operands: &[Operand<'a, '_>],
    ) -> Result<Ty> {
        if matches!(expr.kind, ExprKind::Assign(..))
            && self.overloaded(expr, &format!("{name}_assign"), operands)?.is_some()
        {
            return Ok(operands[0].1.clone());
        }
        self.overloaded(expr, name, operands)?.ok_or_else(|| {
            let types: Vec<_> =
                operands.iter().map(|operand| self.inference.describe(operand.1)).collect();
            Diagnostic::new(expr.span, format!("there is no `{name}` for {}", types.join(" and ")))
                .help("implement the operator's trait from `std::ops`, beside the type")
        })
    }

    pub(super) fn constant_item(&mut self, reference: usize) -> Result<Ty> {
        let item = self.link(reference, &[Kind::Constant])?;
        Ok(substitute(&item.definition.result, &item.links, &[]))
    }

    /// The type of the struct, or of the enum if there is a `variant`.
    pub(super) fn constructed(&mut self, written: &'a Type, variant: Option<usize>) -> Result<Ty> {
        let ty = self.written(written)?;
        let problem = match (&ty, variant) {
            (Ty::Mistake, _) => return Err(consequence()),
            (Ty::Named(item, _), None) if item.kind() == Kind::Struct => return Ok(ty),
            (Ty::Named(item, _), Some(at)) if at < item.definition.variants.len() => return Ok(ty),
            (_, None) => "is not a struct",
            (_, Some(_)) => "has no variants",
        };
        Err(Diagnostic::new(written.span, format!("{} {problem}", self.inference.describe(&ty))))
    }

    pub(super) fn construct(
        &mut self,
        expr: &Expr,
        named: &'a Fields<Expr>,
        base: Option<&'a Expr>,
    ) -> Result<Ty> {
        let ty = self.constructed(&named.ty, named.variant)?;
        for (name, at, value) in &named.fields {
            let field = self.field(*at, &ty, named.variant, name)?;
            self.expect(value, &field)?;
            self.keep_apart(value)?;
        }
        if let Some(base) = base {
            if named.variant.is_some() {
                return Err(Diagnostic::new(base.span, "a variant must list every field"));
            }
            self.expect(base, &ty)?;
        }
        let Ty::Named(item, instance) = &ty else { return Ok(ty) };
        for (_, declared) in item.definition.fields(named.variant) {
            let problem =
                match named.fields.iter().filter(|(name, ..)| *name == declared.name).count() {
                    0 if base.is_none() => "is missing",
                    0 | 1 => continue,
                    _ => "is given twice",
                };
            return Err(Diagnostic::new(
                expr.span,
                format!("the field `{}` {problem}", declared.name),
            ));
        }
        self.out.instances[expr.id].clone_from(instance);
        Ok(ty)
    }

    pub(super) fn field(
        &mut self,
        span: Span,
        base: &Ty,
        variant: Option<usize>,
        name: &str,
    ) -> Result<Ty> {
        let missing = Diagnostic::new(
            span,
            format!("{} has no field `{name}`", self.inference.describe(base)),
        );
        match base {
            Ty::Mistake => Err(consequence()),
            Ty::Tuple(parts) => {
                name.parse().ok().and_then(|at: usize| parts.get(at).cloned()).ok_or(missing)
            }
            Ty::Named(item, _) if item.kind() == Kind::Enum && variant.is_none() => {
                Err(missing.help("take a variant's fields with `match` or `if let`"))
            }
            Ty::Named(item, instance) => match item.definition.field(variant, name) {
                Some((_, field)) => Ok(substitute(&field.ty, &item.links, instance)),
                None => Err(missing
                    .suggest(name, item.definition.fields(variant).map(|it| it.1.name.as_str()))),
            },
            _ => Err(missing),
        }
    }
}

fn fits(
    inference: &mut Inference<'_>,
    candidate: &Candidate,
    owner: &Ty,
    operands: &[Operand<'_, '_>],
) -> bool {
    let Candidate { definition, links, .. } = candidate;
    let instance = inference.fresh_instance(&definition.generics);
    let mut accepts = |written: &Type, ty: &Ty| match substitute(written, links, &instance) {
        Ty::Mutable(target) => inference.unify(&target, ty),
        wanted => inference.unify(&wanted, ty),
    };
    definition.owner.as_ref().is_some_and(|block| accepts(&block.ty, owner))
        && definition
            .parameters
            .iter()
            .zip(operands)
            .all(|(parameter, operand)| accepts(&parameter.ty, operand.1))
}

pub(super) fn wrong_argument_count(name: &str, wanted: usize, found: usize) -> String {
    format!("`{name}` takes {wanted} argument{}, found {found}", if wanted == 1 { "" } else { "s" })
}

/// Whether an argument of type `ty` shows the value of the constant `local`.
fn reveals(ty: &Type, local: LocalId) -> bool {
    let is_it = |expr: &Expr| matches!(expr.kind, ExprKind::Local(other) if other == local);
    match &ty.kind {
        TypeKind::Mistake => true,
        TypeKind::Tuple(parts) => parts.iter().any(|part| reveals(part, local)),
        TypeKind::Array(element, length) => is_it(length) || reveals(element, local),
        TypeKind::Mutable(target) => reveals(target, local),
        TypeKind::Named(named) => named
            .arguments
            .iter()
            .any(|argument| matches!(argument, Argument::Constant(value) if is_it(value))),
        TypeKind::Slice { extents, .. } => extents.iter().flatten().any(is_it),
        TypeKind::Field { shape, .. } => shape.iter().any(is_it),
        _ => false,
    }
}
