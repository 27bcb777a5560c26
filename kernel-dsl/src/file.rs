//! Kernel files, read at run time by the same front end that the macros use.

use crate::diagnostic::{Diagnostic, Mistakes, Result, Source};
use crate::item::Item;
use crate::linker;
use crate::syntax::{self, Role, Unit};
use proc_macro2::{Delimiter, TokenStream, TokenTree};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use syn::spanned::Spanned;

/// The parser recurses on brackets and on chains of operators, so their sum is bounded.
const MAX_NESTING: usize = 2000;
/// The longest chain of items that use one another.
const MAX_CALL_DEPTH: usize = 64;
const MAX_ITEMS: usize = 4096;

/// Parses and checks every item in `text`, and gives them in the file's order. An error holds all
/// of the file's mistakes.
pub fn read_file(file: &str, text: &str) -> Result<Vec<Arc<Item>>> {
    read(file, text, Role::Device)
}

pub(crate) fn read(file: &str, text: &str, role: Role) -> Result<Vec<Arc<Item>>> {
    let source = Arc::new(Source { file: file.to_owned(), first_line: 1, text: text.to_owned() });
    crate::with_deep_stack(|| {
        let mut mistakes = Mistakes::default();
        let linked = units(&source, role, &mut mistakes)
            .and_then(|units| linker::link(&units, MAX_CALL_DEPTH));
        let mut last = None;
        for error in linked.as_ref().err().into_iter().flat_map(Diagnostic::each) {
            last = last.or(mistakes.note(error.within(&source)).err());
        }
        mistakes.into_error(last).map_or_else(|| Ok(linked?.concat()), Err)
    })?
}

fn units(source: &Arc<Source>, role: Role, mistakes: &mut Mistakes) -> Result<Vec<Unit>> {
    let tokens: TokenStream = source.text.parse().map_err(|error: proc_macro2::LexError| {
        Diagnostic::new(
            error.span(),
            "this is not Rust: a bracket or quote is unmatched, or a character is stray",
        )
    })?;
    limit_nesting(tokens.clone(), 0)?;
    let mut items = syn::parse2::<syn::File>(tokens)?.items;
    // A file may also be a module of a crate, where it imports the attributes.
    items.retain(|item| !matches!(item, syn::Item::Use(_)));
    let (mut names, mut count) = (HashMap::new(), 0);
    for (position, item) in items.iter().enumerate() {
        let span = syntax::ident_of(item).map_or_else(|| item.span(), syn::Ident::span);
        count += if let syn::Item::Impl(block) = item { block.items.len().max(1) } else { 1 };
        if count > MAX_ITEMS {
            let message = format!("a kernel file has at most {MAX_ITEMS} items");
            return Err(Diagnostic::new(span, message).limit());
        }
        if let Some(attribute) = syntax::attribute(item, "cfg") {
            let error = Diagnostic::new(
                attribute.path().span(),
                "`#[cfg]` has no meaning in a kernel file",
            );
            mistakes.note(
                error.help("choose between variants with a `const` parameter").within(source),
            )?;
        }
        if let Some(name) = syntax::ident_of(item).map(syntax::name_of)
            && *names.entry(name.clone()).or_insert(position) != position
        {
            mistakes
                .note(Diagnostic::new(span, format!("`{name}` is defined twice")).within(source))?;
        }
    }
    let names = Rc::new(names);
    let unit = |item: syn::Item| Unit {
        role: if syntax::attribute(&item, "kernel").is_some() { Role::Kernel } else { role },
        item,
        source: Arc::clone(source),
        names: Rc::clone(&names),
    };
    Ok(items.into_iter().map(unit).collect())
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
