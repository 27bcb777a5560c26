//! Types, aliases and generic arguments.

use super::tree::{Argument, Expr, GenericKind, LocalId, Named, Type, TypeKind};
use super::{Parser, inferred, name_of, path_name, path_span, simple_name, unsupported};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::scalar::ScalarType;
use syn::spanned::Spanned;

const OTHER_RUST_TYPES: &[&str] = &[
    "u128", "i8", "i16", "i128", "f128", "char", "str", "String", "Vec", "Box", "Option", "Result",
];

const TYPES_HELP: &str = "the types are bool, u8, u16, i32, u32, i64, u64, isize, usize, f16, f32, f64, and arrays, tuples, structs and enums of them";

/// Aliases that each name the next one twice would otherwise exhaust the memory.
const MAX_TYPES: usize = 100_000;
const MAX_ALIAS_DEPTH: usize = 32;

/// An alias whose text is being read in place of its name.
pub(super) struct Expansion {
    pub unit: usize,
    pub span: Span,
    /// Each of its generic parameters, with the argument if one was written.
    bindings: Vec<(String, Option<syn::GenericArgument>)>,
    /// The locals around its name, which its own text cannot see.
    hidden: Vec<LocalId>,
}

impl Parser<'_> {
    pub(super) fn ty(&mut self, ty: &syn::Type) -> Result<Type> {
        let ty = self.maybe_unsized(ty)?;
        self.sized(ty)
    }

    fn sized(&mut self, ty: Type) -> Result<Type> {
        let (what, help) = match ty.innermost().kind {
            TypeKind::Unsized(_) => ("a slice", "write `&[T]` or `&mut [T]`"),
            TypeKind::BareField(..) => ("a field", "write `&Field<..>` or `&mut Field<..>`"),
            _ => return Ok(ty),
        };
        let error = Diagnostic::new(ty.span, format!("{what} is passed by reference")).help(help);
        Ok(Type { kind: TypeKind::Mistake, span: self.note(error)? })
    }

    pub(super) fn maybe_unsized(&mut self, ty: &syn::Type) -> Result<Type> {
        self.types_read += 1;
        if self.types_read > MAX_TYPES {
            let message = format!("with its aliases, this item has more than {MAX_TYPES} types");
            return Err(Diagnostic::new(self.own_span(ty.span().into()), message).limit());
        }
        match self.any_type(ty) {
            Ok(ty) => Ok(Type { span: self.own_span(ty.span), ..ty }),
            Err(error) => Ok(Type { kind: TypeKind::Mistake, span: self.note(error)? }),
        }
    }

    fn any_type(&mut self, ty: &syn::Type) -> Result<Type> {
        let (kind, span) = match ty {
            syn::Type::Paren(inner) => return self.maybe_unsized(&inner.elem),
            syn::Type::Group(inner) => return self.maybe_unsized(&inner.elem),
            syn::Type::Infer(infer) => (TypeKind::Infer, infer.underscore_token.span),
            syn::Type::Tuple(tuple) => {
                let parts = tuple.elems.iter().map(|part| self.ty(part)).collect::<Result<_>>()?;
                (TypeKind::Tuple(parts), tuple.paren_token.span.join())
            }
            syn::Type::Array(array) => {
                let (element, length) =
                    (self.maybe_unsized(&array.elem)?, self.operand(&array.len)?);
                (
                    TypeKind::Array(Box::new(element), Box::new(length)),
                    array.bracket_token.span.join(),
                )
            }
            syn::Type::Slice(slice) => {
                let element = Box::new(self.maybe_unsized(&slice.elem)?);
                (TypeKind::Unsized(element), slice.bracket_token.span.join())
            }
            syn::Type::Reference(reference) => {
                let target = self.maybe_unsized(&reference.elem)?;
                (
                    self.behind_reference(target, reference.mutability.is_some())?,
                    reference.and_token.span,
                )
            }
            syn::Type::Path(path) if path.qself.is_none() => return self.named_type(&path.path),
            _ => return Err(unsupported(ty, "this type").help(TYPES_HELP)),
        };
        Ok(Type { kind, span: span.into() })
    }

    /// A reference to an array is memory. So is one to a slice or a field.
    fn behind_reference(&mut self, mut target: Type, mutable: bool) -> Result<TypeKind> {
        let mut extents = Vec::new();
        loop {
            target = match target.kind {
                TypeKind::BareField(element, shape) if extents.is_empty() => {
                    return Ok(TypeKind::Field { element, shape, mutable });
                }
                TypeKind::Unsized(element) => {
                    extents.push(None);
                    *element
                }
                TypeKind::Array(element, length) => {
                    extents.push(Some(*length));
                    *element
                }
                _ => break,
            };
        }
        let element = Box::new(self.sized(target)?);
        Ok(match (extents.is_empty(), mutable) {
            (false, _) => TypeKind::Slice { element, extents, mutable },
            (true, true) => TypeKind::Mutable(element),
            (true, false) => element.kind,
        })
    }

    /// The scalar type or type parameter called `name`.
    pub(super) fn scalar_type(&self, name: &str) -> Option<TypeKind> {
        let generic = self.generics.iter().position(|generic| {
            generic.name == name && matches!(generic.kind, GenericKind::Type(_))
        });
        let mut scalars = ScalarType::ALL.into_iter().chain(ScalarType::NARROW);
        generic
            .filter(|_| self.expansions.is_empty())
            .map(TypeKind::Generic)
            .or(scalars.find(|ty| ty.name() == name).map(TypeKind::Scalar))
            .or((name == "usize").then_some(TypeKind::Usize))
            .or((name == "isize").then_some(TypeKind::Isize))
    }

    pub(super) fn named_type(&mut self, path: &syn::Path) -> Result<Type> {
        let span = path_span(path);
        if let Some(name) = simple_name(path) {
            if let Some(argument) = self.bound_argument(&name) {
                return match argument {
                    Some(syn::GenericArgument::Type(ty)) => {
                        self.outside(|this| this.maybe_unsized(&ty))
                    }
                    Some(other) => Err(Diagnostic::new(other.span(), "expected a type")),
                    None => Ok(inferred(span)),
                };
            }
            if let Some(kind) = self.scalar_type(&name) {
                return Ok(Type { kind, span });
            }
            let is_defined = self.units[self.scope()].names.contains_key(&name);
            if OTHER_RUST_TYPES.contains(&name.as_str()) && !is_defined {
                let ident = &path.segments[0].ident;
                return Err(unsupported(ident, &format!("`{name}`")).help(TYPES_HELP));
            }
        }
        if path.segments[0].ident == "Self" {
            return self.own_type(path);
        }
        if path.segments.last().is_some_and(|last| last.ident == "Field") {
            return self.field_type(path);
        }
        if let Some(position) = self.resolve(path)
            && let syn::Item::Type(alias) = &self.units[position].item
        {
            return self.expand(position, alias, path);
        }
        let (reference, arguments) = (self.reference(path), self.generic_arguments(path)?);
        Ok(Type { kind: TypeKind::Named(Named { reference, arguments, alias: None }), span })
    }

    /// `Self`, or a type of the `impl` block such as `Self::Output`.
    fn own_type(&mut self, path: &syn::Path) -> Result<Type> {
        let span = path_span(path);
        let unknown =
            || Diagnostic::new(span, format!("there is no type `{}` here", path_name(path)));
        let block = self.owner.filter(|_| self.expansions.is_empty()).ok_or_else(unknown)?;
        let ty = match path.segments.get(1) {
            None => &*block.self_ty,
            Some(segment) => (block.items.iter())
                .find_map(|member| match member {
                    syn::ImplItem::Type(known) if known.ident == segment.ident => Some(&known.ty),
                    _ => None,
                })
                .ok_or_else(unknown)?,
        };
        // Such a type may name itself.
        if self.own_types_open > MAX_ALIAS_DEPTH {
            return Err(Diagnostic::new(span, "this type refers to itself").limit());
        }
        self.own_types_open += 1;
        let found = self.maybe_unsized(ty);
        self.own_types_open -= 1;
        Ok(Type { span, ..found? })
    }

    fn expand(&mut self, unit: usize, alias: &syn::ItemType, path: &syn::Path) -> Result<Type> {
        let (span, name) = (self.own_span(path_span(path)), path_name(path));
        if self.expansions.len() == MAX_ALIAS_DEPTH {
            let message = format!(
                "`{name}` refers to itself, or to more than {MAX_ALIAS_DEPTH} aliases in a row"
            );
            return Err(Diagnostic::new(span, message).limit());
        }
        let parameters = alias.generics.params.iter().filter_map(|parameter| match parameter {
            syn::GenericParam::Type(parameter) => Some((&parameter.ident, true)),
            syn::GenericParam::Const(parameter) => Some((&parameter.ident, false)),
            syn::GenericParam::Lifetime(_) => None,
        });
        let (parameters, given): (Vec<_>, Vec<_>) = (parameters.collect(), written(path).collect());
        if !given.is_empty() && given.len() != parameters.len() {
            let (wanted, found) = (parameters.len(), given.len());
            let message = format!("`{name}` takes {wanted} generic arguments, found {found}");
            return Err(Diagnostic::new(span, message));
        }
        let bind = |(position, parameter): (usize, &(&syn::Ident, bool))| {
            (name_of(parameter.0), given.get(position).copied().cloned())
        };
        let bindings = parameters.iter().enumerate().map(bind).collect();
        let hidden = std::mem::take(&mut self.visible);
        self.expansions.push(Expansion { unit, span, bindings, hidden });
        let ty = self.maybe_unsized(&alias.ty);
        self.visible = self.expansions.pop().map(|expansion| expansion.hidden).unwrap_or_default();
        let mut ty = ty?;
        if let (TypeKind::Named(named), true) = (&mut ty.kind, self.expansions.is_empty()) {
            let mut types = Vec::new();
            for (argument, _) in given.iter().zip(&parameters).filter(|pair| pair.1.1) {
                if let syn::GenericArgument::Type(argument) = argument {
                    types.push(self.maybe_unsized(argument)?);
                }
            }
            named.alias = Some((name, types));
        }
        Ok(Type { span, ..ty })
    }

    /// What was written for the generic parameter `name` of the alias that is being read.
    pub(super) fn bound_argument(&self, name: &str) -> Option<Option<syn::GenericArgument>> {
        let bindings = &self.expansions.last()?.bindings;
        bindings.iter().find(|binding| binding.0 == name).map(|binding| binding.1.clone())
    }

    /// Reads an alias's argument where it was written.
    pub(super) fn outside<R>(&mut self, read: impl FnOnce(&mut Self) -> R) -> R {
        let Some(mut expansion) = self.expansions.pop() else { return read(self) };
        std::mem::swap(&mut self.visible, &mut expansion.hidden);
        let found = read(self);
        std::mem::swap(&mut self.visible, &mut expansion.hidden);
        self.expansions.push(expansion);
        found
    }

    fn field_type(&mut self, path: &syn::Path) -> Result<Type> {
        let span = path_span(path);
        let malformed = || {
            Diagnostic::new(span, "`Field` takes a type, then its shape").help(
                "write `Field<T, COMPONENTS, NODES, NK>`; a device function may write `Field<T>`",
            )
        };
        let mut arguments = written(path);
        let Some(syn::GenericArgument::Type(element)) = arguments.next() else {
            return Err(malformed());
        };
        let element = Box::new(self.ty(element)?);
        let extent = |argument| match self.generic_argument(argument)? {
            Argument::Constant(extent) => Ok(extent),
            _ => Err(malformed()),
        };
        let shape = arguments.map(extent).collect::<Result<Vec<Expr>>>()?;
        if !matches!(shape.len(), 0 | 3) {
            return Err(malformed());
        }
        Ok(Type { kind: TypeKind::BareField(element, shape), span })
    }

    pub(super) fn generic_arguments(&mut self, path: &syn::Path) -> Result<Vec<Argument>> {
        written(path).map(|argument| self.generic_argument(argument)).collect()
    }

    /// Rust's grammar reads a lone name as a type. Here it is a constant unless it names one.
    pub(super) fn generic_argument(&mut self, argument: &syn::GenericArgument) -> Result<Argument> {
        match argument {
            syn::GenericArgument::Const(value) => Ok(Argument::Constant(self.operand(value)?)),
            syn::GenericArgument::Type(syn::Type::Infer(_)) => Ok(Argument::Infer),
            syn::GenericArgument::Type(ty @ syn::Type::Path(syn::TypePath { path, .. })) => {
                let name = simple_name(path).unwrap_or_default();
                if let Some(bound) = self.bound_argument(&name) {
                    let Some(bound) = bound else { return Ok(Argument::Infer) };
                    return self.outside(|this| this.generic_argument(&bound));
                }
                if self.scalar_type(&name).is_some() || OTHER_RUST_TYPES.contains(&name.as_str()) {
                    return Ok(Argument::Type(self.ty(ty)?));
                }
                let units = self.units;
                let known = units[self.scope()].names.get(&path_name(path));
                match known.map(|&position| &units[position].item) {
                    Some(syn::Item::Type(_)) if self.find_local(&name).is_none() => {
                        Ok(Argument::Type(self.ty(ty)?))
                    }
                    _ => Ok(Argument::Constant(self.path(path)?)),
                }
            }
            syn::GenericArgument::Type(syn::Type::Group(group)) => {
                self.generic_argument(&syn::GenericArgument::Type((*group.elem).clone()))
            }
            _ => Err(Diagnostic::new(
                Span::from(argument.span()),
                "a generic argument must be a scalar type or a constant",
            )),
        }
    }
}

/// The generic arguments of the last segment, less the lifetimes.
pub(super) fn written(path: &syn::Path) -> impl Iterator<Item = &syn::GenericArgument> {
    let list = path.segments.last().and_then(|last| match &last.arguments {
        syn::PathArguments::AngleBracketed(list) => Some(&list.args),
        _ => None,
    });
    list.into_iter().flatten().filter(|it| !matches!(it, syn::GenericArgument::Lifetime(_)))
}
