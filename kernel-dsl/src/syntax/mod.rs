//! From syn's tree to ours: refuses what the language lacks, and resolves local names and aliases.
//!
//! A mistake leaves a node that says so, and parsing goes on to find the next.

mod control;
mod expression;
mod items;
mod macros;
mod paths;
mod patterns;
pub(crate) mod tree;
mod types;

use crate::diagnostic::{Diagnostic, Mistakes, Result, Source, Span};
pub(crate) use items::parse;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use syn::ext::IdentExt;
use syn::spanned::Spanned;
pub use tree::Kind;
use tree::{Expr, ExprKind, Generic, Local, LocalId, Reference, ReferenceId, Type, TypeKind};

/// One item of Rust's syntax, among the others that it may name.
pub(crate) struct Unit {
    pub item: syn::Item,
    pub role: Role,
    pub source: Arc<Source>,
    /// The position of the unit behind each path that its text may use.
    pub names: Rc<HashMap<String, usize>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Kernel,
    Device,
    /// It may use the primitives that the built-in methods are made of.
    Library,
}

/// The name that an item defines. An `impl` block has none.
pub fn ident_of(item: &syn::Item) -> Option<&syn::Ident> {
    match item {
        syn::Item::Fn(item) => Some(&item.sig.ident),
        syn::Item::Struct(item) => Some(&item.ident),
        syn::Item::Enum(item) => Some(&item.ident),
        syn::Item::Type(item) => Some(&item.ident),
        syn::Item::Const(item) => Some(&item.ident),
        _ => None,
    }
}

/// The attribute of `item` whose path ends in `name`.
pub fn attribute<'i>(item: &'i syn::Item, name: &str) -> Option<&'i syn::Attribute> {
    let attributes = match item {
        syn::Item::Fn(item) => &item.attrs[..],
        syn::Item::Struct(item) => &item.attrs,
        syn::Item::Enum(item) => &item.attrs,
        syn::Item::Type(item) => &item.attrs,
        syn::Item::Const(item) => &item.attrs,
        syn::Item::Impl(item) => &item.attrs,
        _ => &[],
    };
    attributes.iter().find(|it| it.path().segments.last().is_some_and(|last| last.ident == name))
}

/// A path as the key of [`Unit::names`].
pub fn path_name(path: &syn::Path) -> String {
    path.segments.iter().map(|segment| name_of(&segment.ident)).collect::<Vec<_>>().join("::")
}

fn unsupported(node: &impl Spanned, what: &str) -> Diagnostic {
    Diagnostic::new(node.span(), format!("{what} cannot be used in kernel code"))
}

pub(crate) fn name_of(ident: &syn::Ident) -> String {
    ident.unraw().to_string()
}

fn unit(span: Span) -> Type {
    Type { kind: TypeKind::Tuple(Vec::new()), span }
}

fn inferred(span: Span) -> Type {
    Type { kind: TypeKind::Infer, span }
}

struct Parser<'u> {
    units: &'u [Unit],
    own: usize,
    /// The `impl` block around the item.
    owner: Option<&'u syn::ItemImpl>,
    /// The aliases whose text is being read, innermost last.
    expansions: Vec<types::Expansion>,
    types_read: usize,
    /// How deep `Self` is being read within itself.
    own_types_open: usize,
    generics: Vec<Generic>,
    /// The names of the parameters, while their types are read.
    arguments: Vec<String>,
    locals: Vec<Local>,
    /// The locals in scope, innermost last.
    visible: Vec<LocalId>,
    references: Vec<Reference>,
    /// Each path in the item's own text that names another.
    paths: Vec<syn::Path>,
    expression_count: usize,
    /// The enclosing loops, innermost last.
    loops: Vec<control::OpenLoop>,
    /// Whether `break`, `continue` and `return` may stand here: not in the middle of an expression.
    exits_allowed: bool,
    mistakes: Mistakes,
    warnings: Vec<Diagnostic>,
}

impl<'u> Parser<'u> {
    fn new(units: &'u [Unit], own: usize) -> Self {
        Parser {
            units,
            own,
            owner: None,
            expansions: Vec::new(),
            types_read: 0,
            own_types_open: 0,
            generics: Vec::new(),
            arguments: Vec::new(),
            locals: Vec::new(),
            visible: Vec::new(),
            references: Vec::new(),
            paths: Vec::new(),
            expression_count: 0,
            loops: Vec::new(),
            exits_allowed: true,
            mistakes: Mistakes::default(),
            warnings: Vec::new(),
        }
    }

    fn declare(&mut self, ident: &syn::Ident, mutable: bool) -> LocalId {
        let (name, span) = (name_of(ident), ident.span().into());
        let is_used = name.starts_with('_');
        self.locals.push(Local { name, span, mutable, is_per_item: false, is_used });
        self.visible.push(self.locals.len() - 1);
        self.locals.len() - 1
    }

    fn find_local(&self, name: &str) -> Option<LocalId> {
        self.visible.iter().rev().copied().find(|&local| self.locals[local].name == name)
    }

    /// The unit whose text is being read.
    fn scope(&self) -> usize {
        self.expansions.last().map_or(self.own, |expansion| expansion.unit)
    }

    /// The unit that `path` names, if that is known.
    fn resolve(&mut self, path: &syn::Path) -> Option<usize> {
        let name = path_name(path);
        if self.expansions.is_empty() && self.paths.iter().all(|known| path_name(known) != name) {
            let mut bare = path.clone();
            for segment in &mut bare.segments {
                segment.arguments = syn::PathArguments::None;
            }
            self.paths.push(bare);
        }
        self.units[self.scope()].names.get(&name).copied()
    }

    fn item_at(&mut self, path: &syn::Path) -> Option<&'u syn::Item> {
        self.resolve(path).map(|position| &self.units[position].item)
    }

    fn reference(&mut self, path: &syn::Path) -> ReferenceId {
        let (name, scope) = (path_name(path), self.scope());
        let is_it = |known: &Reference| known.name == name && known.scope == scope;
        self.references.iter().position(is_it).unwrap_or_else(|| {
            self.resolve(path);
            let (span, is_own) = (self.own_span(path_span(path)), self.expansions.is_empty());
            self.references.push(Reference { name, span, scope, is_own });
            self.references.len() - 1
        })
    }

    /// All that an alias holds is blamed on its name in the item's own text.
    fn own_span(&self, span: Span) -> Span {
        self.expansions.first().map_or(span, |expansion| expansion.span)
    }

    fn node(&mut self, span: impl Into<Span>, kind: ExprKind) -> Expr {
        self.expression_count += 1;
        Expr { id: self.expression_count - 1, span: self.own_span(span.into()), kind }
    }

    /// Keeps `error` and gives its place, unless parsing cannot go on.
    fn note(&mut self, mut error: Diagnostic) -> Result<Span> {
        error.span = self.own_span(error.span);
        let span = error.span;
        self.mistakes.note(error).map(|()| span)
    }
}

fn member_name(member: &syn::Member) -> (String, Span) {
    match member {
        syn::Member::Named(ident) => (name_of(ident), ident.span().into()),
        syn::Member::Unnamed(index) => (index.index.to_string(), index.span.into()),
    }
}

/// The last segment's name.
fn path_span(path: &syn::Path) -> Span {
    path.segments.last().map(|last| last.ident.span().into()).unwrap_or_default()
}

/// The name of a one-segment path.
fn simple_name(path: &syn::Path) -> Option<String> {
    (path.segments.len() == 1 && path.leading_colon.is_none())
        .then(|| name_of(&path.segments[0].ident))
}
