//! Types and generic arguments.

use super::tree::{Argument, Expr, GenericKind, Type, TypeKind};
use super::{Parser, path_span, simple_name, unsupported};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::scalar::ScalarType;
use syn::spanned::Spanned;

const OTHER_RUST_TYPES: &[&str] = &[
    "u8", "u16", "u128", "i8", "i16", "i128", "isize", "f16", "f128", "char", "str", "String",
    "Vec", "Box", "Option", "Result",
];

const TYPES_HELP: &str = "the types are bool, i32, u32, i64, u64, usize, f32, f64, and arrays, tuples and structs of them";

impl Parser {
    pub(super) fn ty(&mut self, ty: &syn::Type) -> Result<Type> {
        let (kind, span) = match ty {
            syn::Type::Paren(inner) => return self.ty(&inner.elem),
            syn::Type::Group(inner) => return self.ty(&inner.elem),
            syn::Type::Infer(infer) => (TypeKind::Infer, infer.underscore_token.span.into()),
            syn::Type::Tuple(tuple) => {
                let parts = tuple.elems.iter().map(|part| self.ty(part)).collect::<Result<_>>()?;
                (TypeKind::Tuple(parts), tuple.paren_token.span.join().into())
            }
            syn::Type::Array(array) => {
                let (element, length) = (self.ty(&array.elem)?, self.operand(&array.len)?);
                let span = array.bracket_token.span.join().into();
                (TypeKind::Array(Box::new(element), Box::new(length)), span)
            }
            syn::Type::Reference(reference) => {
                (self.memory_type(reference)?, reference.and_token.span.into())
            }
            syn::Type::Path(path) if path.qself.is_none() => {
                (self.named_type(&path.path)?, path_span(&path.path))
            }
            _ => return Err(unsupported(ty, "this type").help(TYPES_HELP)),
        };
        Ok(Type { kind, span })
    }

    /// The scalar type or type parameter called `name`.
    pub(super) fn scalar_type(&self, name: &str) -> Option<TypeKind> {
        let generic = self.generics.iter().position(|generic| {
            generic.name == name && matches!(generic.kind, GenericKind::Type(_))
        });
        let scalar = ScalarType::ALL.into_iter().find(|ty| ty.name() == name);
        generic
            .map(TypeKind::Generic)
            .or(scalar.map(TypeKind::Scalar))
            .or((name == "usize").then_some(TypeKind::Usize))
    }

    fn named_type(&mut self, path: &syn::Path) -> Result<TypeKind> {
        if let Some(name) = simple_name(path) {
            if let Some(kind) = self.scalar_type(&name) {
                return Ok(kind);
            }
            if OTHER_RUST_TYPES.contains(&name.as_str()) {
                return Err(
                    unsupported(&path.segments[0].ident, &format!("`{name}`")).help(TYPES_HELP)
                );
            }
        }
        if is_field(path) {
            return Err(Diagnostic::new(path_span(path), "a field is passed by reference")
                .help("write `&Field<..>` or `&mut Field<..>`"));
        }
        Ok(TypeKind::Struct(self.reference(path), self.generic_arguments(path)?))
    }

    fn memory_type(&mut self, reference: &syn::TypeReference) -> Result<TypeKind> {
        let mutable = reference.mutability.is_some();
        let mut extents = Vec::new();
        let mut element = &*reference.elem;
        loop {
            element = match element {
                syn::Type::Path(path) if extents.is_empty() && is_field(&path.path) => {
                    return self.field_type(&path.path, mutable);
                }
                syn::Type::Slice(slice) => {
                    extents.push(None);
                    &slice.elem
                }
                syn::Type::Array(array) => {
                    extents.push(Some(self.operand(&array.len)?));
                    &array.elem
                }
                _ => break,
            };
        }
        if extents.is_empty() {
            return Err(unsupported(&reference.and_token, "a reference to a single value").help(
                "pass it by value and return what changes; device memory is `&[T]` or `&Field<T>`",
            ));
        }
        Ok(TypeKind::Slice { element: Box::new(self.ty(element)?), extents, mutable })
    }

    fn field_type(&mut self, path: &syn::Path, mutable: bool) -> Result<TypeKind> {
        let malformed = || {
            Diagnostic::new(path_span(path), "`Field` takes a type, then its shape").help(
                "write `Field<T, COMPONENTS, NODES, NK>`; a device function may write `Field<T>`",
            )
        };
        let mut arguments = self.generic_arguments(path)?.into_iter();
        let Some(Argument::Type(element)) = arguments.next() else { return Err(malformed()) };
        let shape = arguments
            .map(|argument| match argument {
                Argument::Constant(extent) => Ok(extent),
                _ => Err(malformed()),
            })
            .collect::<Result<Vec<Expr>>>()?;
        if !matches!(shape.len(), 0 | 3) {
            return Err(malformed());
        }
        Ok(TypeKind::Field { element: Box::new(element), shape, mutable })
    }

    pub(super) fn generic_arguments(&mut self, path: &syn::Path) -> Result<Vec<Argument>> {
        match path.segments.last().map(|last| &last.arguments) {
            Some(syn::PathArguments::AngleBracketed(list)) => {
                list.args.iter().map(|argument| self.generic_argument(argument)).collect()
            }
            _ => Ok(Vec::new()),
        }
    }

    /// Rust's grammar reads a lone name as a type. Only scalars can be type arguments here, so any
    /// other name is a constant.
    fn generic_argument(&mut self, argument: &syn::GenericArgument) -> Result<Argument> {
        match argument {
            syn::GenericArgument::Const(value) => Ok(Argument::Constant(self.operand(value)?)),
            syn::GenericArgument::Type(syn::Type::Infer(_)) => Ok(Argument::Infer),
            syn::GenericArgument::Type(ty @ syn::Type::Path(path)) => {
                let name = simple_name(&path.path).unwrap_or_default();
                if self.scalar_type(&name).is_some() || OTHER_RUST_TYPES.contains(&name.as_str()) {
                    Ok(Argument::Type(self.ty(ty)?))
                } else {
                    Ok(Argument::Constant(self.path(&path.path)?))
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

fn is_field(path: &syn::Path) -> bool {
    path.segments.last().is_some_and(|last| last.ident == "Field")
}
