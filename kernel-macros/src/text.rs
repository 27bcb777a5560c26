//! Between the compiler's tokens and source text with the same line and column numbers.

use foehn_kernel_dsl::{Diagnostic, Item, Source};
use proc_macro2::{Delimiter, LineColumn, Spacing, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};

/// The item as the front end wants it. It refuses `#[cfg]` on the members of an enum or `impl` itself.
pub fn without_attributes(item: &syn::Item) -> syn::Item {
    let only_cfg =
        |attributes: &mut Vec<syn::Attribute>| attributes.retain(|it| it.path().is_ident("cfg"));
    let mut bare = item.clone();
    match &mut bare {
        syn::Item::Fn(item) => item.attrs.clear(),
        syn::Item::Const(item) => item.attrs.clear(),
        syn::Item::Type(item) => item.attrs.clear(),
        syn::Item::Struct(item) => {
            item.attrs.clear();
            item.fields.iter_mut().for_each(|field| field.attrs.clear());
        }
        syn::Item::Enum(item) => {
            item.attrs.clear();
            for variant in &mut item.variants {
                only_cfg(&mut variant.attrs);
                variant.fields.iter_mut().for_each(|field| field.attrs.clear());
            }
        }
        syn::Item::Impl(block) => {
            block.attrs.clear();
            for member in &mut block.items {
                match member {
                    syn::ImplItem::Fn(function) => only_cfg(&mut function.attrs),
                    syn::ImplItem::Const(constant) => only_cfg(&mut constant.attrs),
                    _ => {}
                }
            }
        }
        _ => {}
    }
    bare
}

/// Lays the tokens out where their author wrote them, so that run-time errors can quote the line.
pub fn source_of(tokens: &TokenStream) -> Source {
    let first =
        tokens.clone().into_iter().next().map_or_else(Span::call_site, |token| token.span());
    let first_line = first.start().line.max(1);
    let mut page = Page {
        text: String::new(),
        at: LineColumn { line: first_line, column: 0 },
        previous_end: None,
        joined: false,
    };
    page.tokens(tokens.clone());
    Source { file: first.file(), first_line, text: page.text }
}

struct Page {
    text: String,
    at: LineColumn,
    previous_end: Option<LineColumn>,
    /// The last token is the first part of an operator such as `+=`.
    joined: bool,
}

impl Page {
    fn tokens(&mut self, tokens: TokenStream) {
        for token in tokens {
            let TokenTree::Group(group) = &token else {
                self.put(&token.to_string(), token.span().start(), token.span().end());
                self.joined =
                    matches!(&token, TokenTree::Punct(mark) if mark.spacing() == Spacing::Joint);
                continue;
            };
            let (open, close) = match group.delimiter() {
                Delimiter::Brace => ("{", "}"),
                Delimiter::Bracket => ("[", "]"),
                // A `macro_rules!` fragment binds as if it were in parentheses.
                Delimiter::None if !needs_parentheses(&group.stream()) => ("", ""),
                Delimiter::Parenthesis | Delimiter::None => ("(", ")"),
            };
            // syn keeps only the span of the whole group.
            let (start, end) = (group.span().start(), group.span().end());
            self.put(open, start, LineColumn { column: start.column + open.len(), ..start });
            self.tokens(group.stream());
            self.put(
                close,
                LineColumn { column: end.column.saturating_sub(close.len()), ..end },
                end,
            );
        }
    }

    fn put(&mut self, token: &str, start: LineColumn, end: LineColumn) {
        if !std::mem::take(&mut self.joined) {
            if start.line > self.at.line {
                self.text.push_str(&"\n".repeat(start.line - self.at.line));
                self.at = LineColumn { line: start.line, column: 0 };
            }
            // Tokens from another macro may be out of order, and must still stay apart.
            // So must those from rust-analyzer, which may give all of them one empty span.
            let touches = self.at.column == 0 || (self.previous_end == Some(start) && start != end);
            let gap = start.column.saturating_sub(self.at.column).max(usize::from(!touches));
            self.text.push_str(&" ".repeat(gap));
            self.at.column += gap;
        }
        self.text.push_str(token);
        self.at.column += token.chars().count();
        self.previous_end = Some(end);
    }
}

fn needs_parentheses(fragment: &TokenStream) -> bool {
    matches!(
        syn::parse2(fragment.clone()),
        Ok(syn::Expr::Binary(_)
            | syn::Expr::Unary(_)
            | syn::Expr::Cast(_)
            | syn::Expr::If(_)
            | syn::Expr::Range(_))
    )
}

/// The mistake as a compiler error at the author's own token.
pub fn error_at(tokens: &TokenStream, mistake: &Diagnostic) -> syn::Error {
    let span = span_of(tokens, mistake);
    match &mistake.help {
        Some(help) => syn::Error::new(span, format!("{}\nhelp: {help}", mistake.message)),
        None => syn::Error::new(span, &mistake.message),
    }
}

fn span_of(tokens: &TokenStream, mistake: &Diagnostic) -> Span {
    let wanted = LineColumn { line: mistake.span.line, column: mistake.span.column };
    find(tokens.clone(), wanted).unwrap_or_else(Span::call_site)
}

/// A macro cannot warn, so this is code at the author's tokens that makes rustc do it.
pub fn warnings(item: &syn::Item, checked: &Item) -> TokenStream {
    let provoke = |warning: Diagnostic| {
        let (span, note) = (span_of(&item.to_token_stream(), &warning), &warning.message);
        match note.strip_prefix("unused variable: `").and_then(|rest| rest.strip_suffix('`')) {
            Some(name) => {
                let name = proc_macro2::Ident::new_raw(name, span);
                quote!({ let #name = 0; })
            }
            None => {
                let used = quote_spanned!(span=> HINT);
                quote!({ #[deprecated(note = #note)] const HINT: u8 = 0; let _ = #used; })
            }
        }
    };
    let provoked: Vec<_> = checked.warnings().map(provoke).collect();
    let attributes = match item {
        syn::Item::Fn(item) => &item.attrs[..],
        syn::Item::Impl(item) => &item.attrs,
        _ => &[],
    };
    let allowed = attributes.iter().filter(|attribute| attribute.path().is_ident("allow"));
    match provoked.is_empty() {
        true => TokenStream::new(),
        false => {
            quote!(#(#allowed)* #[allow(dead_code, non_snake_case)] const _: () = { fn warnings() { #(#provoked)* } };)
        }
    }
}

fn find(tokens: TokenStream, wanted: LineColumn) -> Option<Span> {
    tokens.into_iter().find_map(|token| match &token {
        TokenTree::Group(group) if group.span().start() != wanted => find(group.stream(), wanted),
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => Some(group.span_open()),
        _ => Some(token.span()).filter(|span| span.start() == wanted),
    })
}
