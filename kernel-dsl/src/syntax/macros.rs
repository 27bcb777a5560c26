//! `println!`, `assert!` and their relatives.

use super::tree::{Block, Expr, ExprKind, Local, Pattern, Statement, Text, TextPiece};
use super::{Parser, inferred, name_of, path_name, path_span, simple_name, unsupported};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::format::Style;
use crate::scalar::Comparison;
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;

impl Parser<'_> {
    pub(super) fn macro_call(&mut self, call: &syn::Macro) -> Result<Expr> {
        let (path, span) = (path_name(&call.path), path_span(&call.path));
        let name = ["std::", "core::"].iter().find_map(|it| path.strip_prefix(it)).unwrap_or(&path);
        let (name, is_debug) = match name.strip_prefix("debug_") {
            Some(rest) if rest.starts_with("assert") => (rest, true),
            _ => (name, false),
        };
        let list = || -> Result<Vec<syn::Expr>> {
            let list = call.parse_body_with(Punctuated::<_, syn::Token![,]>::parse_terminated)?;
            Ok(list.into_iter().collect())
        };
        let too_few = || Diagnostic::new(span, format!("`{name}!` needs more arguments"));
        let kind = match name {
            "matches" => return self.matches(span, call),
            "print" | "println" => {
                let mut text = self.text(&list()?)?;
                text.pieces.extend((name == "println").then(|| TextPiece::Words("\n".to_owned())));
                ExprKind::Print(text)
            }
            "panic" | "unreachable" | "todo" | "unimplemented" => {
                let lead = if name == "panic" { "panicked" } else { &format!("reached `{name}!`") };
                ExprKind::Assert { holds: None, text: self.led_text(lead, &list()?)?, is_debug }
            }
            "assert" => {
                let list = list()?;
                let (holds, rest) = list.split_first().ok_or_else(too_few)?;
                let holds = Some(Box::new(self.operand(holds)?));
                ExprKind::Assert {
                    holds,
                    text: self.led_text("an assertion failed", rest)?,
                    is_debug,
                }
            }
            "assert_eq" | "assert_ne" => {
                let list = list()?;
                let (sides, rest) = list.split_first_chunk().ok_or_else(too_few)?;
                let comparison = if name == "assert_eq" { Comparison::Eq } else { Comparison::Ne };
                self.assert_compared(span, comparison, sides, rest, is_debug)?
            }
            _ => {
                return Err(unsupported(&call.path, "this macro").help(
                    "there are `println!`, `print!`, `assert!` with its relatives, `panic!`, `unreachable!` and `matches!`",
                ));
            }
        };
        Ok(self.node(span, kind))
    }

    fn matches(&mut self, span: Span, call: &syn::Macro) -> Result<Expr> {
        let (value, pattern, guard) =
            call.parse_body_with(|input: syn::parse::ParseStream<'_>| {
                let (value, _): (syn::Expr, syn::Token![,]) = (input.parse()?, input.parse()?);
                let pattern = syn::Pat::parse_multi_with_leading_vert(input)?;
                let guard = input.parse::<Option<syn::Token![if]>>()?;
                let guard = guard.map(|_| input.parse::<syn::Expr>()).transpose()?;
                input.parse::<Option<syn::Token![,]>>()?;
                Ok((value, pattern, guard))
            })?;
        let visible = self.visible.len();
        let mut test = self.is(span, &value, &pattern)?;
        if let Some(guard) = guard {
            let kind = ExprKind::Logic(true, Box::new(test), Box::new(self.operand(&guard)?));
            test = self.node(span, kind);
        }
        self.visible.truncate(visible);
        Ok(test)
    }

    /// Each side is evaluated once, and shown if the assertion fails.
    fn assert_compared(
        &mut self,
        span: Span,
        comparison: Comparison,
        sides: &[syn::Expr; 2],
        rest: &[syn::Expr],
        is_debug: bool,
    ) -> Result<ExprKind> {
        let (first, mut statements) = (self.locals.len(), Vec::new());
        let mut locals = Vec::new();
        for (name, side) in ["left", "right"].into_iter().zip(sides) {
            let (value, local) = (self.operand(side)?, self.locals.len());
            self.locals.push(Local {
                name: name.to_owned(),
                span,
                mutable: false,
                is_per_item: false,
                is_used: true,
            });
            locals.push((name, local, value.span));
            statements.push(Statement::Let(Pattern::Bind(local), inferred(span), value));
        }
        let lead = format!("the assertion `left {} right` failed", comparison.symbol());
        let mut text = self.led_text(&lead, rest)?;
        for &(name, local, at) in &locals {
            text.pieces.push(TextPiece::Words(format!("\n{name:>6}: ")));
            text.pieces.push(TextPiece::Argument(text.arguments.len(), Style::debug()));
            text.arguments.push(self.node(at, ExprKind::Local(local)));
        }
        let [left, right] =
            [0, 1].map(|side| Box::new(self.node(locals[side].2, ExprKind::Local(locals[side].1))));
        let holds = self.node(span, ExprKind::Compare { comparison, swapped: false, left, right });
        let assertion =
            self.node(span, ExprKind::Assert { holds: Some(Box::new(holds)), text, is_debug });
        let locals = first..self.locals.len();
        Ok(ExprKind::Block(Block { statements, tail: Some(Box::new(assertion)), locals }))
    }

    fn led_text(&mut self, lead: &str, list: &[syn::Expr]) -> Result<Text> {
        let mut text = self.text(list)?;
        let colon = if list.is_empty() { "" } else { ": " };
        text.pieces.insert(0, TextPiece::Words(format!("{lead}{colon}")));
        Ok(text)
    }

    /// A format string and its arguments.
    fn text(&mut self, list: &[syn::Expr]) -> Result<Text> {
        let Some((format, given)) = list.split_first() else { return Ok(Text::default()) };
        let syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(format), .. }) = format else {
            return Err(Diagnostic::new(format.span(), "expected a format string")
                .help("write `\"{}\"` before the value"));
        };
        let refuse = |problem: String| Diagnostic::new(format.span(), problem);
        let (mut text, mut names) = (Text::default(), Vec::new());
        for argument in given {
            let (name, value) = match argument {
                syn::Expr::Assign(syn::ExprAssign { left, right, .. }) => match &**left {
                    syn::Expr::Path(name) => (simple_name(&name.path), &**right),
                    _ => (None, argument),
                },
                _ => (None, argument),
            };
            names.push(name);
            text.arguments.push(self.operand(value)?);
        }
        let (string, mut next, mut used) = (format.value(), 0, vec![false; given.len()]);
        for part in split(&string)
            .ok_or_else(|| refuse("a brace is unmatched; `{{` prints one".to_owned()))?
        {
            let inside = match part {
                Ok(words) => {
                    text.pieces.push(TextPiece::Words(words.to_owned()));
                    continue;
                }
                Err(inside) => inside,
            };
            let (which, style) = inside.split_once(':').unwrap_or((inside, ""));
            let unknown = || refuse(format!("`{{{inside}}}` cannot be used in kernel code"));
            let style = Style::parse(style).ok_or_else(unknown)?;
            next += usize::from(which.is_empty());
            let numbered = if which.is_empty() { Some(next - 1) } else { which.parse().ok() };
            let position =
                match numbered.or(names.iter().position(|it| it.as_deref() == Some(which))) {
                    Some(position) => {
                        let missing = || refuse(format!("there is no argument for `{{{inside}}}`"));
                        *used.get_mut(position).ok_or_else(missing)? = true;
                        position
                    }
                    None => {
                        let parser = <syn::Ident as syn::ext::IdentExt>::parse_any;
                        let mut ident =
                            syn::parse::Parser::parse_str(parser, which).map_err(|_| unknown())?;
                        if name_of(&ident) != which {
                            return Err(unknown());
                        }
                        ident.set_span(format.span());
                        text.arguments.push(self.path(&ident.into())?);
                        text.arguments.len() - 1
                    }
                };
            text.pieces.push(TextPiece::Argument(position, style));
        }
        match used.iter().position(|used| !used) {
            Some(unused) => {
                Err(Diagnostic::new(given[unused].span(), "the format has no place for this"))
            }
            None => Ok(text),
        }
    }
}

/// The words of a format string as `Ok`, and what stands between braces as `Err`.
fn split(mut rest: &str) -> Option<Vec<std::result::Result<&str, &str>>> {
    let mut parts = Vec::new();
    while let Some(at) = rest.find(['{', '}']) {
        let (brace, after) = rest[at..].split_at(1);
        if after.starts_with(brace) {
            parts.push(Ok(&rest[..=at]));
            rest = &after[1..];
        } else {
            let (inside, beyond) = after.split_once('}').filter(|_| brace == "{")?;
            parts.extend([Ok(&rest[..at]), Err(inside)]);
            rest = beyond;
        }
    }
    parts.push(Ok(rest));
    Some(parts)
}
