//! How the host sees a kernel's types, for the macros that give it Rust types of its own.

use crate::item::Item;
use crate::scalar::ScalarType;
use crate::syntax::Kind;
use crate::syntax::tree::{Argument, GenericKind, Type, TypeKind};

/// A type of the host.
#[derive(Clone, Debug)]
pub enum HostType<'i> {
    /// With its name, which may be `usize` or `isize`.
    Scalar(&'static str, ScalarType),
    /// A type parameter, with its name and its position among the generic parameters.
    Generic(&'i str, usize),
    /// A tuple.
    Tuple(Vec<HostType<'i>>),
    /// An array.
    Array(Box<HostType<'i>>, usize),
    /// A struct or enum. It has no `const` parameters, and a lifetime if it holds memory.
    Named {
        /// As the text names it.
        path: &'i str,
        /// The type arguments that go with `path`.
        arguments: Vec<HostType<'i>>,
        /// The definition.
        item: &'i Item,
    },
    /// A reference to a buffer or, if `is_field`, to a field.
    #[expect(missing_docs, reason = "the variant says what they are")]
    Memory { element: Box<HostType<'i>>, mutable: bool, is_field: bool },
    /// `&mut` to a value.
    Mutable(Box<HostType<'i>>),
}

impl HostType<'_> {
    /// Whether it is or holds a buffer or a field.
    pub fn holds_memory(&self) -> bool {
        match self {
            HostType::Scalar(..) | HostType::Generic(..) => false,
            HostType::Tuple(parts) => parts.iter().any(HostType::holds_memory),
            HostType::Array(inner, _) | HostType::Mutable(inner) => inner.holds_memory(),
            HostType::Named { item, .. } => item.holds_memory(),
            HostType::Memory { .. } => true,
        }
    }
}

impl Item {
    /// Whether this is a struct that holds a buffer or a field.
    pub fn holds_memory(&self) -> bool {
        self.checked.contents.memory
    }

    /// Whether this is a struct or enum that also exists as an ordinary Rust type.
    pub fn has_host_type(&self) -> bool {
        self.checked.contents.has_host_type
    }

    /// The names and types of a kernel's parameters, or of all the fields of a struct or enum.
    /// A type is `None` if the host has none like it, or this item's text no name for it.
    pub fn host_parameters(&self) -> impl Iterator<Item = (&str, Option<HostType<'_>>)> {
        self.definition.parameters.iter().map(|it| (it.name.as_str(), self.host_type(&it.ty)))
    }

    /// The types of the `const` parameters. An array is given as the type of its elements, and `true`.
    pub fn host_constants(&self) -> impl Iterator<Item = (Option<HostType<'_>>, bool)> {
        self.definition.generics.iter().filter_map(|generic| match &generic.kind {
            GenericKind::Constant(_, ty) => {
                Some((self.host_type(ty.innermost()), matches!(ty.kind, TypeKind::Array(..))))
            }
            GenericKind::Type(_) => None,
        })
    }

    /// The type that an alias names.
    pub fn host_target(&self) -> Option<HostType<'_>> {
        self.host_type(&self.definition.result)
    }

    /// The type of a constant, and the bits of its scalars in order.
    pub fn host_value(&self) -> Option<(HostType<'_>, Vec<u64>)> {
        let (lengths, scalars) = crate::specialise::evaluate(self)?;
        let ty = self.host_type_with(&self.definition.result, &mut lengths.into_iter())?;
        Some((ty, scalars))
    }

    /// The names of an enum's variants, each with the number of its fields.
    pub fn variants(&self) -> impl Iterator<Item = (&str, usize)> {
        self.definition.variants.iter().map(|variant| (variant.name.as_str(), variant.fields.len()))
    }

    pub(crate) fn host_type<'i>(&'i self, ty: &'i Type) -> Option<HostType<'i>> {
        self.host_type_with(ty, &mut std::iter::empty())
    }

    /// `lengths` has that of each array in turn, where they are known.
    fn host_type_with<'i>(
        &'i self,
        ty: &'i Type,
        lengths: &mut dyn Iterator<Item = usize>,
    ) -> Option<HostType<'i>> {
        let memory = |element, mutable, is_field| {
            Some(HostType::Memory {
                element: Box::new(self.host_type(element)?),
                mutable,
                is_field,
            })
        };
        Some(match &ty.kind {
            TypeKind::Scalar(scalar) => HostType::Scalar(scalar.name(), *scalar),
            TypeKind::Usize => HostType::Scalar("usize", ScalarType::U64),
            TypeKind::Isize => HostType::Scalar("isize", ScalarType::I64),
            TypeKind::Generic(at) => HostType::Generic(&self.definition.generics[*at].name, *at),
            TypeKind::Tuple(parts) => HostType::Tuple(
                parts
                    .iter()
                    .map(|part| self.host_type_with(part, lengths))
                    .collect::<Option<_>>()?,
            ),
            TypeKind::Array(element, length) => {
                let length = lengths.next().or(length.literal_length())?;
                HostType::Array(Box::new(self.host_type_with(element, lengths)?), length)
            }
            TypeKind::Named(named) => {
                let (reference, item) =
                    (&self.definition.references[named.reference], &self.links[named.reference]);
                let written = named.arguments.iter().filter_map(|argument| match argument {
                    Argument::Type(ty) => Some(ty),
                    _ => None,
                });
                let (path, types): (_, Vec<_>) = match &named.alias {
                    _ if !item.has_host_type()
                        || !matches!(item.kind(), Kind::Struct | Kind::Enum) =>
                    {
                        return None;
                    }
                    Some((path, types)) => (path, types.iter().collect()),
                    None if reference.is_own => (&reference.name, written.collect()),
                    None => return None,
                };
                let arguments =
                    types.into_iter().map(|ty| self.host_type(ty)).collect::<Option<_>>()?;
                HostType::Named { path, arguments, item }
            }
            TypeKind::Mutable(inner) => HostType::Mutable(Box::new(self.host_type(inner)?)),
            TypeKind::Slice { element, mutable, .. } => memory(element, *mutable, false)?,
            TypeKind::Field { element, mutable, .. } => memory(element, *mutable, true)?,
            TypeKind::Infer
            | TypeKind::Unsized(_)
            | TypeKind::BareField(..)
            | TypeKind::Mistake => return None,
        })
    }
}
