//! Between the compiler's tokens and source text with the same line and column numbers.

use foehn_kernel_dsl::{Diagnostic, Source};
use proc_macro2::{Delimiter, LineColumn, Spacing, Span, TokenStream, TokenTree};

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
            let touches = self.at.column == 0 || self.previous_end == Some(start);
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
    let wanted = LineColumn { line: mistake.span.line, column: mistake.span.column };
    let span = find(tokens.clone(), wanted).unwrap_or_else(Span::call_site);
    match &mistake.help {
        Some(help) => syn::Error::new(span, format!("{}\nhelp: {help}", mistake.message)),
        None => syn::Error::new(span, &mistake.message),
    }
}

fn find(tokens: TokenStream, wanted: LineColumn) -> Option<Span> {
    tokens.into_iter().find_map(|token| match &token {
        TokenTree::Group(group) if group.span().start() != wanted => find(group.stream(), wanted),
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => Some(group.span_open()),
        _ => Some(token.span()).filter(|span| span.start() == wanted),
    })
}
