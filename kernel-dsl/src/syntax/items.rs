//! Functions, structs, enums, aliases, constants and `impl` blocks.

use super::control::only_harmless;
use super::paths::BUILT_IN_FUNCTIONS;
use super::tree::{
    Bound, Definition, Generic, GenericKind, Kind, Owner, Parameter, Pattern, Type, TypeKind,
    Variant,
};
use super::{Parser, Role, Unit, ident_of, name_of, path_span, unit, unsupported};
use crate::diagnostic::{Diagnostic, Result, Span};
use syn::spanned::Spanned;

/// Each also has an assigning form.
const BINARY_TRAITS: &[&str] =
    &["Add", "Sub", "Mul", "Div", "Rem", "BitAnd", "BitOr", "BitXor", "Shl", "Shr"];
const OTHER_TRAITS: &[&str] = &["Neg", "Not", "PartialEq", "Default", "From"];

/// The definitions in the unit at `position`, and the paths by which its text names other units.
/// Fails only at a limit: a definition holds its own mistakes.
pub(crate) fn parse(units: &[Unit], position: usize) -> Result<(Vec<Definition>, Vec<syn::Path>)> {
    let (mut definitions, mut paths) = (Vec::new(), Vec::new());
    let mut define =
        |ident: Option<&syn::Ident>,
         owner,
         read: &dyn Fn(&mut Parser<'_>, &mut Definition) -> Result<()>| {
            let mut parser = Parser { owner, ..Parser::new(units, position) };
            let span = ident.map_or(Span::default(), |ident| ident.span().into());
            let name = ident.map(name_of).unwrap_or_default();
            let mut definition =
                Definition { name, span, result: unit(span), ..Definition::default() };
            if let Err(error) = read(&mut parser, &mut definition) {
                parser.note(error)?;
                definition.kind = Kind::Broken;
            }
            paths.append(&mut parser.paths);
            definitions.push(parser.finish(definition));
            Ok::<(), Diagnostic>(())
        };
    let Unit { item, role, .. } = &units[position];
    match item {
        syn::Item::Impl(block) if *role != Role::Kernel => {
            define(None, None, &|_, _| known_trait(block))?;
            for member in &block.items {
                let ident = match member {
                    syn::ImplItem::Fn(function) => Some(&function.sig.ident),
                    syn::ImplItem::Const(constant) => Some(&constant.ident),
                    syn::ImplItem::Type(_) => continue,
                    _ => None,
                };
                define(ident, Some(block), &|parser, into| parser.member(block, member, into))?;
            }
        }
        _ => define(ident_of(item), None, &|parser, into| parser.item(item, *role, into))?,
    }
    Ok((definitions, paths))
}

/// Any other trait would be accepted and then never called, as `Drop` or `Index`.
fn known_trait(block: &syn::ItemImpl) -> Result<()> {
    let Some((path, _)) = &block.trait_ else { return Ok(()) };
    let name = path.segments.last().map(|last| name_of(&last.ident)).unwrap_or_default();
    if BINARY_TRAITS.contains(&name.strip_suffix("Assign").unwrap_or(&name))
        || OTHER_TRAITS.contains(&name.as_str())
    {
        return Ok(());
    }
    Err(Diagnostic::new(path_span(path), format!("the trait `{name}` cannot be used in kernel code"))
        .help("the traits are the arithmetic operators, `PartialEq`, `Default` and `From`; write other methods in a plain `impl`"))
}

impl Parser<'_> {
    fn finish(mut self, definition: Definition) -> Definition {
        if !self.mistakes.any() {
            let unused = self.locals.iter().filter(|local| !local.is_used);
            self.warnings.extend(unused.map(|local| {
                Diagnostic::new(local.span, format!("unused variable: `{}`", local.name))
                    .help(format!("if that is intended, call it `_{}`", local.name))
            }));
        }
        let signature_references = match definition.body {
            Some(_) => definition.signature_references,
            None => self.references.len(),
        };
        Definition {
            generics: self.generics,
            locals: self.locals,
            references: self.references,
            signature_references,
            expression_count: self.expression_count,
            mistakes: self.mistakes,
            warnings: self.warnings,
            ..definition
        }
    }

    fn item(&mut self, item: &syn::Item, role: Role, into: &mut Definition) -> Result<()> {
        if role != Role::Kernel && BUILT_IN_FUNCTIONS.contains(&into.name.as_str()) {
            let message = format!("`{}` is built into the kernel language", into.name);
            return Err(Diagnostic::new(into.span, message).help("choose another name"));
        }
        match item {
            syn::Item::Fn(function) => {
                into.kind = if role == Role::Kernel { Kind::Kernel } else { Kind::Function };
                self.function(&function.sig, &function.block, into)
            }
            _ if role == Role::Kernel => {
                Err(Diagnostic::new(item.span(), "only a function can be a kernel")
                    .help("mark other items with `#[device]`"))
            }
            syn::Item::Struct(item) => {
                into.kind = Kind::Struct;
                self.generics(&item.generics)?;
                self.fields(&item.fields, into)
            }
            syn::Item::Enum(item) => self.variants(item, into),
            syn::Item::Type(item) => {
                into.kind = Kind::Alias;
                self.generics(&item.generics)?;
                into.result = self.maybe_unsized(&item.ty)?;
                Ok(())
            }
            syn::Item::Const(item) => self.constant(&item.ty, &item.expr, into),
            _ => Err(unsupported(item, "this kind of item").help(
                "kernel code consists of functions, structs, enums, `impl` blocks, aliases and constants",
            )),
        }
    }

    fn member(
        &mut self,
        block: &syn::ItemImpl,
        member: &syn::ImplItem,
        into: &mut Definition,
    ) -> Result<()> {
        // Set first, so that the users of a broken method add no errors.
        let owner = |ty: Type, generics, takes_self| {
            Some(Owner { ty, generics, is_trait: block.trait_.is_some(), takes_self })
        };
        into.owner = owner(Type::default(), 0, false);
        self.generics(&block.generics)?;
        let (ty, generics) = (self.ty(&block.self_ty)?, self.generics.len());
        if block.trait_.is_none() && !matches!(ty.kind, TypeKind::Named(_) | TypeKind::Mistake) {
            return Err(Diagnostic::new(ty.span, "only a struct or an enum can have methods"));
        }
        match member {
            syn::ImplItem::Fn(function) => {
                only_harmless(function.attrs.iter().filter(|it| it.path().is_ident("cfg")))?;
                into.owner = owner(ty, generics, function.sig.receiver().is_some());
                into.kind = Kind::Function;
                self.function(&function.sig, &function.block, into)
            }
            syn::ImplItem::Const(constant) => {
                into.owner = owner(ty, generics, false);
                self.constant(&constant.ty, &constant.expr, into)
            }
            _ => Err(unsupported(member, "this kind of item")),
        }
    }

    fn constant(&mut self, ty: &syn::Type, value: &syn::Expr, into: &mut Definition) -> Result<()> {
        (into.kind, into.result) = (Kind::Constant, self.ty(ty)?);
        into.signature_references = self.references.len();
        into.body = Some(self.operand(value)?);
        Ok(())
    }

    fn function(
        &mut self,
        signature: &syn::Signature,
        body: &syn::Block,
        into: &mut Definition,
    ) -> Result<()> {
        let plain = signature.asyncness.is_none()
            && signature.abi.is_none()
            && signature.variadic.is_none()
            && matches!(signature.safety, syn::Safety::Default);
        if !plain {
            return Err(unsupported(&signature.ident, "an `async`, `unsafe` or `extern` function")
                .help("write a plain `fn`"));
        }
        self.generics(&signature.generics)?;
        into.parameters = self.parameters(signature)?;
        if into.kind != Kind::Kernel {
            // A function that is meant to be replaced offers more than it uses.
            self.locals.iter_mut().for_each(|local| local.is_used = true);
        }
        if let syn::ReturnType::Type(_, ty) = &signature.output {
            into.result = self.ty(ty)?;
        }
        into.signature_references = self.references.len();
        into.body = Some(self.block(body)?);
        Ok(())
    }

    fn generics(&mut self, generics: &syn::Generics) -> Result<()> {
        if let Some(clause) = &generics.where_clause {
            return Err(unsupported(&clause.where_token, "a `where` clause")
                .help("write the bound on the parameter: `T: Real`"));
        }
        for parameter in &generics.params {
            let (ident, kind) = match parameter {
                syn::GenericParam::Type(parameter) => {
                    (&parameter.ident, GenericKind::Type(self.bound_of(parameter)?))
                }
                syn::GenericParam::Const(parameter) => {
                    let ty = self.ty(&parameter.ty)?;
                    let local = self.declare(&parameter.ident, false);
                    self.locals[local].is_used = true;
                    (&parameter.ident, GenericKind::Constant(local, ty))
                }
                // All memory outlives the launch.
                syn::GenericParam::Lifetime(_) => continue,
            };
            self.generics.push(Generic { name: name_of(ident), kind });
        }
        Ok(())
    }

    fn bound_of(&self, parameter: &syn::TypeParam) -> Result<Bound> {
        let (mut bounds, unit) = (parameter.bounds.iter(), &self.units[self.own]);
        match (bounds.next(), bounds.next()) {
            (Some(syn::TypeParamBound::Trait(only)), None) => {
                match only.path.segments.last().map(|last| name_of(&last.ident)).as_deref() {
                    Some("Real") => return Ok(Bound::Real),
                    Some("Number") => return Ok(Bound::Number),
                    Some("Integer") if unit.role == Role::Library => return Ok(Bound::Integer),
                    _ => {}
                }
            }
            (None, _) if matches!(unit.item, syn::Item::Type(_)) => return Ok(Bound::Number),
            _ => {}
        }
        let name = &parameter.ident;
        Err(Diagnostic::new(
            name.span(),
            format!("the type parameter `{name}` needs exactly one bound"),
        )
        .help(format!("write `{name}: Real` for floats, or `{name}: Number` for integers too")))
    }

    /// All types are parsed before any name is bound, so that a length cannot name a parameter.
    fn parameters(&mut self, signature: &syn::Signature) -> Result<Vec<Parameter>> {
        let name = |(position, input): (usize, &syn::FnArg)| match input {
            syn::FnArg::Receiver(_) => "self".to_owned(),
            syn::FnArg::Typed(typed) => match &*typed.pat {
                syn::Pat::Ident(binding) => name_of(&binding.ident),
                _ => format!("#{}", position + 1),
            },
        };
        self.arguments = signature.inputs.iter().enumerate().map(name).collect();
        let mut types = Vec::new();
        for input in &signature.inputs {
            types.push(match input {
                syn::FnArg::Typed(typed) => self.ty(&typed.ty)?,
                syn::FnArg::Receiver(receiver) => self.receiver_type(receiver)?,
            });
        }
        let mut parameters: Vec<Parameter> = Vec::new();
        let names = std::mem::take(&mut self.arguments);
        for ((input, name), ty) in signature.inputs.iter().zip(names).zip(types) {
            if parameters.iter().any(|earlier| earlier.name == name) {
                let message = format!("two parameters are called `{name}`");
                return Err(Diagnostic::new(input.span(), message));
            }
            let pattern = match input {
                syn::FnArg::Typed(typed) => self.binding(&typed.pat)?,
                syn::FnArg::Receiver(receiver) => {
                    let ident = syn::Ident::new("self", receiver.self_token.span);
                    Pattern::Bind(self.declare(&ident, receiver.mutability.is_some()))
                }
            };
            parameters.push(Parameter { name, pattern, ty });
        }
        Ok(parameters)
    }

    fn receiver_type(&mut self, receiver: &syn::Receiver) -> Result<Type> {
        let Some(block) = self.owner else {
            return Err(Diagnostic::new(receiver.self_token.span, "only a method takes `self`")
                .help("put the function in an `impl` block"));
        };
        let span = receiver.self_token.span.into();
        Ok(match &receiver.kind {
            syn::ReceiverKind::Typed(_, ty) => self.ty(ty)?,
            syn::ReceiverKind::Reference(_, _, Some(_)) => {
                Type { kind: TypeKind::Mutable(Box::new(self.ty(&block.self_ty)?)), span }
            }
            _ => Type { span, ..self.ty(&block.self_ty)? },
        })
    }

    /// Appends to the definition's parameters.
    fn fields(&mut self, fields: &syn::Fields, into: &mut Definition) -> Result<()> {
        let mut names = std::collections::HashSet::new();
        for (position, field) in fields.iter().enumerate() {
            let name = field.ident.as_ref().map_or(position.to_string(), name_of);
            if !names.insert(name.clone()) {
                let message = format!("two fields are called `{name}`");
                return Err(Diagnostic::new(field.ident.span(), message));
            }
            into.parameters.push(Parameter {
                name,
                pattern: Pattern::Ignore,
                ty: self.ty(&field.ty)?,
            });
        }
        Ok(())
    }

    fn variants(&mut self, item: &syn::ItemEnum, into: &mut Definition) -> Result<()> {
        into.kind = Kind::Enum;
        self.generics(&item.generics)?;
        if item.variants.is_empty() {
            return Err(Diagnostic::new(into.span, "an enum needs a variant"));
        }
        let (mut names, mut numbers) =
            (std::collections::HashSet::new(), std::collections::HashSet::new());
        for variant in &item.variants {
            only_harmless(variant.attrs.iter().filter(|it| it.path().is_ident("cfg")))?;
            let (name, first) = (name_of(&variant.ident), into.parameters.len());
            let discriminant = match &variant.discriminant {
                Some((_, written)) => match self.operand(written)?.kind {
                    super::tree::ExprKind::Integer(value, _) if value.abs() <= 1 << 64 => value,
                    _ => {
                        return Err(Diagnostic::new(written.span(), "expected an integer literal"));
                    }
                },
                None => into.variants.last().map_or(0, |last| last.discriminant + 1),
            };
            if !names.insert(name.clone()) || !numbers.insert(discriminant) {
                let message = format!("`{name}` repeats the name or the number of another variant");
                return Err(Diagnostic::new(variant.ident.span(), message));
            }
            self.fields(&variant.fields, into)?;
            into.variants.push(Variant {
                name,
                fields: first..into.parameters.len(),
                discriminant,
            });
        }
        Ok(())
    }
}
