//! Checked items.

use crate::check::Checked;
use crate::diagnostic::{Diagnostic, Source};
use crate::scalar::ScalarType;
use crate::syntax::Kind;
use crate::syntax::tree::{Definition, GenericKind, TypeKind};
use std::sync::Arc;

/// A kernel, function, type or constant that has passed every check that needs no constants.
#[derive(Debug)]
pub struct Item {
    pub(crate) definition: Arc<Definition>,
    pub(crate) source: Arc<Source>,
    /// The item behind each of the definition's references.
    pub(crate) links: Vec<Arc<Item>>,
    pub(crate) checked: Checked,
    /// The longest chain of uses below it.
    pub(crate) height: usize,
}

impl Item {
    /// The name as written, without any `r#`.
    pub fn name(&self) -> &str {
        &self.definition.name
    }

    /// What the item is.
    pub fn kind(&self) -> Kind {
        self.definition.kind
    }

    /// Whether it is a member of an `impl` block.
    pub fn is_member(&self) -> bool {
        self.definition.owner.is_some()
    }

    /// Whether it is a kernel whose outer loop is a plain map, with nothing that needs a block.
    pub fn is_map(&self) -> bool {
        self.checked.is_map
    }

    /// What is legal, but probably not meant.
    pub fn warnings(&self) -> impl Iterator<Item = Diagnostic> {
        self.definition.warnings.iter().map(|warning| warning.clone().within(&self.source))
    }

    /// The names of a function's parameters, in order.
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.definition.parameters.iter().map(|parameter| parameter.name.as_str())
    }

    /// The generic parameters in order.
    pub fn generics(&self) -> impl Iterator<Item = (&str, GenericRole<'_>)> {
        self.definition.generics.iter().map(|generic| {
            let role = match &generic.kind {
                GenericKind::Type(_) => GenericRole::Type,
                GenericKind::Constant(_, ty) => match &ty.innermost().kind {
                    TypeKind::Scalar(ty) => GenericRole::Constant(ty.held()),
                    TypeKind::Isize => GenericRole::Constant(ScalarType::I64),
                    TypeKind::Usize => GenericRole::Constant(ScalarType::U64),
                    TypeKind::Generic(position) => GenericRole::ConstantOf(*position),
                    _ => GenericRole::Compound(self.host_type(ty)),
                },
            };
            (generic.name.as_str(), role)
        })
    }

    /// The items that it names, and the methods that it calls.
    pub(crate) fn uses(&self) -> impl Iterator<Item = &Item> {
        self.links.iter().chain(self.checked.methods()).map(|item| &**item)
    }
}

/// What a generic parameter stands for.
#[derive(Clone, Debug)]
pub enum GenericRole<'i> {
    /// A scalar type.
    Type,
    /// A constant of a fixed type, or an array of them.
    Constant(ScalarType),
    /// A constant whose type is the generic parameter at this position.
    ConstantOf(usize),
    /// A constant tuple, struct or enum.
    Compound(Option<crate::host::HostType<'i>>),
}
