//! What a path stands for in an expression: a variable, a constant, a call or a new value.

use super::tree::{Argument, Expr, ExprKind, Fields, Invocation, Storage, Type, TypeKind};
use super::{
    Parser, inferred, member_name, name_of, path_name, path_span, simple_name, types, unsupported,
};
use crate::builtin::hints;
use crate::diagnostic::{Diagnostic, Result, Span};
use syn::spanned::Spanned;

pub(super) const BUILT_IN_FUNCTIONS: &[&str] = &["outer", "inner", "shared", "private"];

/// What a path names, if it starts with or is a type.
pub(super) enum TypePath {
    /// A struct, or a variant of an enum.
    Constructor(Type, Option<usize>),
    Associated(Type, String),
}

impl<'u> Parser<'u> {
    pub(super) fn path(&mut self, path: &syn::Path) -> Result<Expr> {
        let span = path_span(path);
        if let Some(name) = simple_name(path) {
            if let Some(local) = self.find_local(&name) {
                self.locals[local].is_used = true;
                return Ok(self.node(span, ExprKind::Local(local)));
            }
            if let Some(bound) = self.bound_argument(&name) {
                return match bound.map(|it| self.outside(|this| this.generic_argument(&it))) {
                    Some(Ok(Argument::Constant(value))) => Ok(value),
                    Some(Err(error)) => Err(error),
                    _ => {
                        Err(Diagnostic::new(span, format!("this alias needs a value for `{name}`")))
                    }
                };
            }
            // Constants are capitalised by convention; this keeps a typo from being sought elsewhere.
            if !name.starts_with(char::is_uppercase) {
                return Err(self.no_variable(span, &name));
            }
        }
        let kind = match self.type_path(path)? {
            Some(TypePath::Associated(ty, name)) => ExprKind::AssociatedConstant(ty, name),
            Some(TypePath::Constructor(ty, variant)) => {
                ExprKind::Construct(Box::new(Fields { ty, variant, fields: Vec::new() }), None)
            }
            None => ExprKind::Constant(self.reference(path)),
        };
        Ok(self.node(span, kind))
    }

    fn no_variable(&self, span: Span, name: &str) -> Diagnostic {
        if self.arguments.iter().any(|argument| argument == name) {
            let message =
                format!("a length in a type must be a constant, but `{name}` is an argument");
            return Diagnostic::new(span, message).help(format!(
                "take a flat `x: &[T]`, and give it its shape in the body with `x.reshape([rows, {name}])`; or make the length a `const` parameter"
            ));
        }
        let error = Diagnostic::new(span, format!("there is no variable `{name}` here"));
        if let Some(hint) = hints::for_name(name) {
            return error.help(hint);
        }
        if self.locals.iter().any(|local| local.name == name) {
            return error.help("it ended with its block; one that is marked `#[private]` lasts from one inner loop to the next");
        }
        let known = self.visible.iter().map(|&local| self.locals[local].name.as_str());
        error.help("declare it with `let`").suggest(name, known)
    }

    /// A segment that starts with a capital letter is taken for a type, not a module.
    pub(super) fn type_path(&mut self, path: &syn::Path) -> Result<Option<TypePath>> {
        let names: Vec<String> = path.segments.iter().map(|it| name_of(&it.ident)).collect();
        let span = path_span(path);
        match names.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            [ty, name] | ["std" | "core", ty, "consts", name]
                if self.bound_argument(ty).is_none() && self.scalar_type(ty).is_some() =>
            {
                let kind = self.scalar_type(ty).unwrap_or_default();
                Ok(Some(TypePath::Associated(Type { kind, span }, name.to_owned())))
            }
            [.., ty, name] if ty.starts_with(char::is_uppercase) => {
                let segments = path.segments.iter().take(names.len() - 1).cloned().collect();
                let ty = self.named_type(&syn::Path { segments, ..path.clone() })?;
                let variant = self.enum_of(&ty).and_then(|item| {
                    item.variants.iter().position(|variant| name_of(&variant.ident) == name)
                });
                Ok(Some(match variant {
                    Some(_) => TypePath::Constructor(Type { span, ..ty }, variant),
                    None => TypePath::Associated(ty, name.to_owned()),
                }))
            }
            ["Self"] => Ok(Some(TypePath::Constructor(self.named_type(path)?, None))),
            _ => match self.item_at(path) {
                Some(syn::Item::Struct(_) | syn::Item::Type(_)) => {
                    Ok(Some(TypePath::Constructor(self.named_type(path)?, None)))
                }
                _ => Ok(None),
            },
        }
    }

    fn enum_of(&self, ty: &Type) -> Option<&'u syn::ItemEnum> {
        let TypeKind::Named(named) = &ty.kind else { return None };
        let (reference, units) = (&self.references[named.reference], self.units);
        match &units[*units[reference.scope].names.get(&reference.name)?].item {
            syn::Item::Enum(item) => Some(item),
            _ => None,
        }
    }

    /// The struct or variant before braces or in a pattern.
    pub(super) fn constructor(&mut self, path: &syn::Path) -> Result<(Type, Option<usize>)> {
        match self.type_path(path)? {
            Some(TypePath::Constructor(ty, variant)) => Ok((ty, variant)),
            Some(TypePath::Associated(ty, name)) => match self.enum_of(&ty) {
                Some(item) => {
                    let known: Vec<_> = item.variants.iter().map(|it| name_of(&it.ident)).collect();
                    let message = format!("`{}` has no variant `{name}`", item.ident);
                    Err(Diagnostic::new(path_span(path), message)
                        .suggest(&name, known.iter().map(String::as_str)))
                }
                // The checker says what is wrong with the type.
                None => Ok((ty, Some(usize::MAX))),
            },
            None => Ok((self.named_type(path)?, None)),
        }
    }

    pub(super) fn call(&mut self, call: &syn::ExprCall) -> Result<Expr> {
        let syn::Expr::Path(syn::ExprPath { qself: None, path, .. }) = &*call.func else {
            return Err(unsupported(&call.func, "a call of a computed function")
                .help("call a `#[device]` function by name"));
        };
        let span = path_span(path);
        let kind = match path_name(path).as_str() {
            "shared" => self.allocation(Storage::Shared, path, call)?,
            "private" => self.allocation(Storage::Private, path, call)?,
            "std::mem::swap" | "core::mem::swap" => self.swap(call)?,
            name @ ("outer" | "inner") => {
                return Err(Diagnostic::new(span, format!("`{name}` only heads a loop"))
                    .help(format!("write `for i in {name}(n) {{ .. }}`")));
            }
            name if self.find_local(name).is_some() && self.mistakes.any() => {
                return Err(Diagnostic::new(
                    span,
                    format!("`{name}` is a variable, not a function"),
                ));
            }
            _ => match self.type_path(path)? {
                Some(TypePath::Associated(ty, name)) => {
                    let (generics, operands) =
                        (self.generic_arguments(path)?, self.operands(&call.args)?);
                    ExprKind::Associated(ty, Box::new(Invocation { name, generics, operands }))
                }
                Some(TypePath::Constructor(ty, variant)) => {
                    let values = self.operands(&call.args)?.into_iter().enumerate();
                    let fields =
                        values.map(|(at, value)| (at.to_string(), value.span, value)).collect();
                    ExprKind::Construct(Box::new(Fields { ty, variant, fields }), None)
                }
                None => ExprKind::Call(
                    self.reference(path),
                    self.generic_arguments(path)?,
                    self.operands(&call.args)?,
                ),
            },
        };
        Ok(self.node(span, kind))
    }

    fn swap(&mut self, call: &syn::ExprCall) -> Result<ExprKind> {
        let mut places = Vec::new();
        for argument in &call.args {
            let place = match argument {
                syn::Expr::Reference(borrow) if borrow.mutability.is_some() => {
                    self.operand(&borrow.expr)?
                }
                reference => {
                    let reference = self.operand(reference)?;
                    self.node(reference.span, ExprKind::Deref(Box::new(reference)))
                }
            };
            self.note_assignment(&place);
            places.push(Box::new(place));
        }
        match <[_; 2]>::try_from(places) {
            Ok([first, second]) => Ok(ExprKind::Swap(first, second)),
            Err(_) => Err(Diagnostic::new(call.func.span(), "`swap` takes 2 arguments")),
        }
    }

    fn allocation(
        &mut self,
        storage: Storage,
        path: &syn::Path,
        call: &syn::ExprCall,
    ) -> Result<ExprKind> {
        let (span, mut arguments) = (path_span(path), types::written(path));
        let element = match (arguments.next(), arguments.next()) {
            (None, _) => inferred(span),
            (Some(syn::GenericArgument::Type(ty)), None) => self.ty(ty)?,
            _ => {
                return Err(Diagnostic::new(span, "the only generic argument is the element type"));
            }
        };
        Ok(ExprKind::Allocate(storage, element, self.operands(extents(call)?)?))
    }

    pub(super) fn method(&mut self, call: &syn::ExprMethodCall) -> Result<Expr> {
        let written = call.turbofish.iter().flat_map(|list| &list.args);
        let generics =
            written.map(|argument| self.generic_argument(argument)).collect::<Result<_>>()?;
        let operands = self.operands([&*call.receiver].into_iter().chain(&call.args))?;
        let invocation = Invocation { name: name_of(&call.method), generics, operands };
        Ok(self.node(call.method.span(), ExprKind::Method(Box::new(invocation))))
    }

    pub(super) fn struct_literal(&mut self, literal: &syn::ExprStruct) -> Result<Expr> {
        let (ty, variant) = self.constructor(&literal.path)?;
        let mut fields = Vec::new();
        for field in &literal.fields {
            let (name, span) = member_name(&field.member);
            fields.push((name, span, self.operand(&field.expr)?));
        }
        let base = literal.rest.as_deref().map(|base| self.operand(base)).transpose()?;
        let kind =
            ExprKind::Construct(Box::new(Fields { ty, variant, fields }), base.map(Box::new));
        Ok(self.node(path_span(&literal.path), kind))
    }
}

/// The argument of `shared`, `private`, `inner` or `outer`: `n` or `[a, b, c]`.
pub(super) fn extents(call: &syn::ExprCall) -> Result<Vec<&syn::Expr>> {
    match (call.args.first(), call.args.len()) {
        (Some(syn::Expr::Array(list)), 1) if !list.elems.is_empty() => {
            Ok(list.elems.iter().collect())
        }
        (Some(syn::Expr::Array(_)), _) | (None, _) | (_, 2..) => Err(Diagnostic::new(
            call.paren_token.span.join(),
            "expected one extent or a list of them",
        )
        .help("write `(n)` or `([a, b, c])`")),
        (Some(single), _) => Ok(vec![single]),
    }
}
