//! Patterns, in `let`, parameters and `match`.

use super::paths::TypePath;
use super::tree::{Expr, ExprKind, Fields, Limits, LocalId, Pattern, Sequence};
use super::{Parser, member_name, name_of, path_span, unsupported};
use crate::diagnostic::{Diagnostic, Result, Span};
use syn::spanned::Spanned;

#[derive(Clone, Copy)]
struct Context<'c> {
    /// A capitalised name is then a constant to compare with.
    may_fail: bool,
    /// Within a later alternative, the locals that the first has bound.
    shared: Option<&'c [LocalId]>,
}

impl Parser<'_> {
    /// A pattern that must always match.
    pub(super) fn binding(&mut self, pattern: &syn::Pat) -> Result<Pattern> {
        self.pattern(pattern, Context { may_fail: false, shared: None })
    }

    pub(super) fn test(&mut self, pattern: &syn::Pat) -> Result<Pattern> {
        self.pattern(pattern, Context { may_fail: true, shared: None })
    }

    fn pattern(&mut self, pattern: &syn::Pat, context: Context<'_>) -> Result<Pattern> {
        let first = self.locals.len();
        self.any_pattern(pattern, context).or_else(|error| {
            self.note(error)?;
            // Its names still exist, so that their uses add no errors.
            let parts = match pattern {
                syn::Pat::TupleStruct(tuple) => tuple.elems.iter().collect(),
                syn::Pat::Struct(named) => named.fields.iter().map(|field| &*field.pat).collect(),
                _ => vec![pattern],
            };
            for part in parts {
                if let syn::Pat::Ident(binding) = part {
                    self.declare(&binding.ident, true);
                }
            }
            Ok(Pattern::Mistake(first..self.locals.len()))
        })
    }

    fn any_pattern(&mut self, pattern: &syn::Pat, context: Context<'_>) -> Result<Pattern> {
        Ok(match pattern {
            syn::Pat::Wild(_) => Pattern::Ignore,
            syn::Pat::Paren(inner) => self.pattern(&inner.pat, context)?,
            syn::Pat::Reference(inner) => self.pattern(&inner.pat, context)?,
            syn::Pat::Ident(binding) if binding.by_ref.is_none() => self.name(binding, context)?,
            syn::Pat::Tuple(tuple) => Pattern::Tuple(self.sequence(
                &tuple.elems,
                tuple.paren_token.span.join().into(),
                context,
            )?),
            syn::Pat::Slice(slice) => Pattern::Array(self.sequence(
                &slice.elems,
                slice.bracket_token.span.join().into(),
                context,
            )?),
            syn::Pat::Struct(named) => {
                let (ty, variant) = self.constructor(&named.path)?;
                let mut fields = Vec::new();
                for field in &named.fields {
                    let (name, span) = member_name(&field.member);
                    fields.push((name, span, self.pattern(&field.pat, context)?));
                }
                Pattern::Fields(Box::new(Fields { ty, variant, fields }))
            }
            syn::Pat::TupleStruct(tuple) => {
                let ((ty, variant), span) =
                    (self.constructor(&tuple.path)?, path_span(&tuple.path));
                let Sequence { parts, rest, .. } = self.sequence(&tuple.elems, span, context)?;
                if rest.is_some_and(|rest| rest < parts.len()) {
                    self.note(
                        Diagnostic::new(span, "`..` must end this pattern")
                            .help("write `_` for each field"),
                    )?;
                }
                let fields =
                    parts.into_iter().enumerate().map(|(at, part)| (at.to_string(), span, part));
                Pattern::Fields(Box::new(Fields { ty, variant, fields: fields.collect() }))
            }
            syn::Pat::Path(path) if path.qself.is_none() => self.constant_pattern(&path.path)?,
            syn::Pat::Lit(literal) => Pattern::Value(Box::new(self.literal(&literal.lit, false)?)),
            syn::Pat::Range(range) => Pattern::Range(Box::new(self.limits(range)?)),
            syn::Pat::Or(either) => self.either(either, context)?,
            _ => {
                return Err(unsupported(pattern, "this pattern").help(
                    "use a name, `_`, a literal, a range, or a tuple, array, struct or variant of them",
                ));
            }
        })
    }

    fn constant_pattern(&mut self, path: &syn::Path) -> Result<Pattern> {
        if path.segments.len() > 1
            && let Some(TypePath::Constructor(ty, variant)) = self.type_path(path)?
        {
            return Ok(Pattern::Fields(Box::new(Fields { ty, variant, fields: Vec::new() })));
        }
        Ok(Pattern::Value(Box::new(self.path(path)?)))
    }

    fn name(&mut self, binding: &syn::PatIdent, context: Context<'_>) -> Result<Pattern> {
        let name = name_of(&binding.ident);
        if context.may_fail && name.starts_with(char::is_uppercase) && binding.subpat.is_none() {
            return self.constant_pattern(&binding.ident.clone().into());
        }
        let local = match context.shared {
            None => self.declare(&binding.ident, binding.mutability.is_some()),
            Some(shared) => (shared.iter().copied())
                .find(|&local| self.locals[local].name == name)
                .ok_or_else(|| unevenly_bound(binding.ident.span().into()))?,
        };
        Ok(match &binding.subpat {
            Some((_, inner)) => Pattern::At(local, Box::new(self.pattern(inner, context)?)),
            None => Pattern::Bind(local),
        })
    }

    fn sequence<'p>(
        &mut self,
        all: impl IntoIterator<Item = &'p syn::Pat>,
        span: Span,
        context: Context<'_>,
    ) -> Result<Sequence> {
        let mut sequence = Sequence { parts: Vec::new(), rest: None, span };
        for part in all {
            match part {
                syn::Pat::Rest(_) if sequence.rest.is_none() => {
                    sequence.rest = Some(sequence.parts.len())
                }
                _ => sequence.parts.push(self.pattern(part, context)?),
            }
        }
        Ok(sequence)
    }

    fn either(&mut self, either: &syn::PatOr, context: Context<'_>) -> Result<Pattern> {
        let (mut alternatives, mut shared) = (Vec::new(), Vec::new());
        for case in &either.cases {
            let is_first = alternatives.is_empty();
            let context =
                if is_first { context } else { Context { shared: Some(&shared), ..context } };
            let alternative = self.pattern(case, context)?;
            let mut bound = alternative.locals();
            bound.sort_unstable();
            if !is_first && bound != shared && !self.mistakes.any() {
                self.note(unevenly_bound(case.span().into()))?;
            }
            if is_first {
                shared = bound;
            }
            alternatives.push(alternative);
        }
        Ok(Pattern::Either(alternatives))
    }

    pub(super) fn limits(&mut self, range: &syn::ExprRange) -> Result<Limits> {
        let mut end =
            |end: &Option<Box<syn::Expr>>| end.as_deref().map(|it| self.operand(it)).transpose();
        let inclusive = matches!(range.limits, syn::RangeLimits::Closed(_));
        Ok(Limits { start: end(&range.start)?, end: end(&range.end)?, inclusive })
    }

    /// Whether `value` matches `pattern`.
    pub(super) fn is(&mut self, span: Span, value: &syn::Expr, pattern: &syn::Pat) -> Result<Expr> {
        let kind = ExprKind::Is(Box::new(self.operand(value)?), self.test(pattern)?);
        Ok(self.node(span, kind))
    }
}

fn unevenly_bound(span: Span) -> Diagnostic {
    Diagnostic::new(span, "every alternative must bind the same variables")
}

impl Pattern {
    /// The locals that it binds.
    pub fn locals(&self) -> Vec<LocalId> {
        match self {
            Pattern::Bind(local) => vec![*local],
            Pattern::At(local, inner) => [vec![*local], inner.locals()].concat(),
            Pattern::Tuple(all) | Pattern::Array(all) => {
                all.parts.iter().flat_map(Pattern::locals).collect()
            }
            Pattern::Fields(named) => {
                named.fields.iter().flat_map(|field| field.2.locals()).collect()
            }
            Pattern::Either(all) => all.first().map(Pattern::locals).unwrap_or_default(),
            Pattern::Mistake(locals) => locals.clone().collect(),
            Pattern::Ignore | Pattern::Value(_) | Pattern::Range(_) => Vec::new(),
        }
    }
}
