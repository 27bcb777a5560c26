//! Checked items, and the form in which they travel from the macros to the running program.

use crate::check::{self, Checked};
use crate::diagnostic::{Diagnostic, Result, Source, Span};
use crate::scalar::ScalarType;
use crate::syntax::tree::{GenericKind, TypeKind};
use crate::syntax::{self, Definition, Kind};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// A kernel, function, struct or constant that has passed every check that needs no constants.
#[derive(Debug)]
pub struct Item {
    pub(crate) definition: Definition,
    pub(crate) source: Arc<Source>,
    /// The item behind each of the definition's references.
    pub(crate) links: Vec<Arc<Item>>,
    pub(crate) checked: Checked,
}

impl Item {
    /// Checks `definition`, whose references are `links`.
    pub fn new(definition: Definition, source: Arc<Source>, links: Vec<Arc<Item>>) -> Result<Item> {
        let checked = check::check(&definition, &links).map_err(|error| error.within(&source))?;
        Ok(Item { definition, source, links, checked })
    }

    /// The name as written, without any `r#`.
    pub fn name(&self) -> &str {
        &self.definition.name
    }

    /// What the item is.
    pub fn kind(&self) -> Kind {
        self.definition.kind
    }

    /// The names of a function's parameters, in order.
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.definition.parameters.iter().map(|parameter| parameter.name.as_str())
    }

    /// The generic parameters in order.
    pub fn generics(&self) -> impl Iterator<Item = (&str, GenericRole)> {
        self.definition.generics.iter().map(|generic| {
            let role = match &generic.kind {
                GenericKind::Type(_) => GenericRole::Type,
                GenericKind::Constant(_, ty) => match ty.innermost().kind {
                    TypeKind::Scalar(ty) => GenericRole::Constant(ty),
                    TypeKind::Generic(position) => GenericRole::ConstantOf(position),
                    _ => GenericRole::Constant(ScalarType::U64),
                },
            };
            (generic.name.as_str(), role)
        })
    }
}

/// What a generic parameter stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GenericRole {
    /// A scalar type.
    Type,
    /// A constant of a fixed type, or an array of them.
    Constant(ScalarType),
    /// A constant whose type is the generic parameter at this position.
    ConstantOf(usize),
}

/// The source of an item and of all that it uses. Each unit follows those that it links to, and
/// the item itself is last.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Bundle {
    units: Vec<Unit>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Unit {
    source: Source,
    is_kernel: bool,
    /// Positions in the bundle.
    links: Vec<usize>,
}

impl Bundle {
    /// Bundles the item in `source` with the bundles of its references.
    pub fn new(source: Source, is_kernel: bool, references: &[Bundle]) -> Bundle {
        let mut bundle = Bundle::default();
        let links = references.iter().map(|reference| bundle.absorb(reference)).collect();
        bundle.units.push(Unit { source, is_kernel, links });
        bundle
    }

    /// Adds the units that are not here yet, and gives the position of `other`'s own item.
    fn absorb(&mut self, other: &Bundle) -> usize {
        let mut positions: Vec<usize> = Vec::new();
        for unit in &other.units {
            let links = unit.links.iter().map(|&link| positions[link]).collect();
            let unit = Unit { links, ..unit.clone() };
            positions.push(self.units.iter().position(|known| *known == unit).unwrap_or_else(
                || {
                    self.units.push(unit);
                    self.units.len() - 1
                },
            ));
        }
        positions.last().copied().unwrap_or_default()
    }

    /// The bundle as text.
    pub fn encode(&self) -> String {
        serde_json::to_string(self).expect("a bundle holds only strings and numbers")
    }

    /// Reads what [`Bundle::encode`] wrote.
    pub fn decode(text: &str) -> Result<Bundle> {
        serde_json::from_str(text).map_err(|error| damaged(&error))
    }

    /// Checks `definition`, which is this bundle's item parsed from tokens that the caller holds.
    pub fn check(&self, definition: Definition) -> Result<Item> {
        let (own, used) = self.units.split_last().ok_or_else(|| damaged(&"it is empty"))?;
        let mut items = Vec::new();
        for unit in used {
            items.push(Arc::new(unit.check(unit.parse()?, &items)?));
        }
        own.check(definition, &items)
    }

    /// Parses and checks the bundle's item.
    pub fn load(&self) -> Result<Item> {
        crate::with_deep_stack(|| {
            self.check(self.units.last().ok_or_else(|| damaged(&"it is empty"))?.parse()?)
        })?
    }
}

impl Unit {
    fn parse(&self) -> Result<Definition> {
        let padded = "\n".repeat(self.source.first_line.saturating_sub(1)) + &self.source.text;
        Ok(syntax::parse(&syn::parse_str(&padded)?, self.is_kernel)?.0)
    }

    fn check(&self, definition: Definition, items: &[Arc<Item>]) -> Result<Item> {
        let links: Vec<_> =
            self.links.iter().filter_map(|&link| items.get(link).cloned()).collect();
        if links.len() != definition.references.len() {
            return Err(damaged(&"a link is missing"));
        }
        Item::new(definition, Arc::new(self.source.clone()), links)
    }
}

fn damaged(cause: &dyn std::fmt::Display) -> Diagnostic {
    Diagnostic::new(Span::default(), format!("the kernel's embedded source is damaged: {cause}"))
}
