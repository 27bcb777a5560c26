//! Kernel files, read at run time by the same front end that the macros use.

use crate::diagnostic::{Diagnostic, Result, Source, Span};
use crate::item::Item;
use crate::syntax::{self, Definition};
use proc_macro2::{Delimiter, TokenStream, TokenTree};
use std::sync::Arc;
use syn::spanned::Spanned;

/// The parser recurses on brackets and on chains of operators, so their sum is bounded.
const MAX_NESTING: usize = 2000;
/// The longest chain of items that use one another.
const MAX_CALL_DEPTH: usize = 64;
/// Names are found by linear search.
const MAX_ITEMS: usize = 4096;

/// Parses and checks every item in `text`, and gives them in the file's order.
pub fn read_file(file: &str, text: &str) -> Result<Vec<Arc<Item>>> {
    let source = Arc::new(Source { file: file.to_owned(), first_line: 1, text: text.to_owned() });
    crate::with_deep_stack(|| {
        let definitions = parse_items(text)?;
        let mut linker = Linker {
            names: definitions.iter().map(|definition| definition.name.clone()).collect(),
            items: vec![None; definitions.len()],
            heights: vec![0; definitions.len()],
            waiting: definitions.into_iter().map(Some).collect(),
            source: &source,
        };
        (0..linker.names.len())
            .map(|position| linker.link(position, Span::default(), 0))
            .collect::<Result<_>>()
    })?
    .map_err(|error: Diagnostic| error.within(&source))
}

fn parse_items(text: &str) -> Result<Vec<Definition>> {
    let tokens: TokenStream = text.parse().map_err(|error: proc_macro2::LexError| {
        Diagnostic::new(
            error.span(),
            "this is not Rust: a bracket or quote is unmatched, or a character is stray",
        )
    })?;
    limit_nesting(tokens.clone(), 0)?;
    let mut definitions: Vec<Definition> = Vec::new();
    for item in syn::parse2::<syn::File>(tokens)?.items {
        let attributes = match &item {
            // A file may also be a module of a crate, where it imports the attributes.
            syn::Item::Use(_) => continue,
            syn::Item::Fn(item) => &item.attrs[..],
            syn::Item::Struct(item) => &item.attrs,
            syn::Item::Const(item) => &item.attrs,
            _ => &[],
        };
        let named = |name: &str| {
            attributes
                .iter()
                .find(|a| a.path().segments.last().is_some_and(|last| last.ident == name))
        };
        if let Some(attribute) = named("cfg") {
            return Err(Diagnostic::new(
                attribute.path().span(),
                "`#[cfg]` has no meaning in a kernel file",
            )
            .help("choose between variants with a `const` parameter"));
        }
        let (definition, _) = syntax::parse(&item, named("kernel").is_some())?;
        if definitions.iter().any(|earlier| earlier.name == definition.name) {
            let message = format!("`{}` is defined twice", definition.name);
            return Err(Diagnostic::new(definition.span, message));
        }
        if definitions.len() == MAX_ITEMS {
            let message = format!("a kernel file has at most {MAX_ITEMS} items");
            return Err(Diagnostic::new(definition.span, message));
        }
        definitions.push(definition);
    }
    Ok(definitions)
}

fn limit_nesting(tokens: TokenStream, outside: usize) -> Result<()> {
    let mut depth = outside;
    let mut after_block = false;
    for token in tokens {
        let starts_statement = after_block
            && matches!(&token, TokenTree::Ident(word) if ["else", "as", "in"].iter().all(|infix| word != infix));
        let separates = matches!(&token, TokenTree::Punct(mark) if mark.as_char() == ';');
        after_block = matches!(&token, TokenTree::Group(g) if g.delimiter() == Delimiter::Brace);
        // Lists of numbers are flat, however long.
        let flat = matches!(&token, TokenTree::Literal(_))
            || matches!(&token, TokenTree::Punct(mark) if mark.as_char() == ',');
        depth = if starts_statement || separates { outside } else { depth + usize::from(!flat) };
        if depth > MAX_NESTING {
            let message =
                format!("this statement is nested or chained more than {MAX_NESTING} deep");
            return Err(Diagnostic::new(token.span(), message).help("split it with `let`"));
        }
        if let TokenTree::Group(group) = token {
            limit_nesting(group.stream(), depth + 1)?;
        }
    }
    Ok(())
}

/// Checks each item after those that it uses.
struct Linker<'a> {
    names: Vec<String>,
    /// Emptied when an item's turn begins, so an item in neither list is part of a cycle.
    waiting: Vec<Option<Definition>>,
    items: Vec<Option<Arc<Item>>>,
    /// The longest chain of uses below each item.
    heights: Vec<usize>,
    source: &'a Arc<Source>,
}

fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::new(span, format!("calls are nested more than {MAX_CALL_DEPTH} deep"))
}

impl Linker<'_> {
    fn link(&mut self, position: usize, used_at: Span, depth: usize) -> Result<Arc<Item>> {
        if let Some(item) = &self.items[position] {
            return Ok(Arc::clone(item));
        }
        let definition = self.waiting[position]
            .take()
            .ok_or_else(|| syntax::recursion(&self.names[position], used_at))?;
        if depth > MAX_CALL_DEPTH {
            return Err(too_deep(used_at));
        }
        let mut links = Vec::new();
        for (name, span) in &definition.references {
            let Some(target) = self.names.iter().position(|known| known == name) else {
                return Err(Diagnostic::new(
                    *span,
                    format!("`{name}` is not defined in this file"),
                )
                .help("a kernel file holds every function, struct and constant that it uses")
                .suggest(name, self.names.iter().map(String::as_str)));
            };
            links.push(self.link(target, *span, depth + 1)?);
            // `depth` misses the part of a chain that was linked earlier.
            self.heights[position] = self.heights[position].max(self.heights[target] + 1);
            if self.heights[position] > MAX_CALL_DEPTH {
                return Err(too_deep(*span));
            }
        }
        let item = Arc::new(Item::new(definition, Arc::clone(self.source), links)?);
        self.items[position] = Some(Arc::clone(&item));
        Ok(item)
    }
}
