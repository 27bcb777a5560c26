//! Blocks, branches, loops and exits.

use super::paths::extents;
use super::tree::{
    Arm, Block, Direction, Expr, ExprKind, Header, Limits, LocalId, Loop, Pattern, Statement,
    Steps, Unroll,
};
use super::{Parser, inferred, name_of, simple_name, unsupported};
use crate::diagnostic::{Diagnostic, Result, Span};
use syn::spanned::Spanned;

/// Names are found by linear search, and every branch copies all the variables.
const MAX_LOCALS: usize = 4096;
const MAX_UNROLL_FACTOR: u32 = 64;

/// What has been seen so far inside a loop.
#[derive(Default)]
pub(super) struct OpenLoop {
    first_local: LocalId,
    /// `outer` or `inner`: the iterations run side by side, so none can end the others.
    parallel: bool,
    carried: Vec<LocalId>,
    breaks: bool,
    returns: bool,
}

impl Parser<'_> {
    pub(super) fn control(&mut self, expr: &syn::Expr) -> Result<Expr> {
        use syn::Expr as E;
        match expr {
            E::Block(block) if block.label.is_none() => self.block(&block.block),
            E::If(branch) => self.branch(branch),
            E::Let(test) => self.is(test.let_token.span.into(), &test.expr, &test.pat),
            E::Match(choice) => self.choice(choice),
            E::ForLoop(each) if each.label.is_none() => {
                let header = self.header(&each.expr).or_else(|error| self.faulty_header(error))?;
                let span = each.for_token.span.into();
                self.repeat(span, &each.attrs, Some(&each.pat), &each.body, |_| Ok(header))
            }
            E::While(each) if each.label.is_none() => {
                self.repeat(each.while_token.span.into(), &each.attrs, None, &each.body, |parser| {
                    Ok(Header::While(Some(parser.operand(&each.cond)?)))
                })
            }
            E::Loop(each) if each.label.is_none() => {
                let span = each.loop_token.span.into();
                self.repeat(span, &each.attrs, None, &each.body, |_| Ok(Header::While(None)))
            }
            E::Break(exit) if exit.label.is_none() && exit.expr.is_none() => {
                self.exit(exit.break_token.span.into(), ExprKind::Break)
            }
            E::Continue(exit) if exit.label.is_none() => {
                self.exit(exit.continue_token.span.into(), ExprKind::Continue)
            }
            E::Return(exit) => {
                let value = exit.expr.as_deref().map(|value| self.operand(value)).transpose()?;
                self.exit(exit.return_token.span.into(), ExprKind::Return(value.map(Box::new)))
            }
            _ => Err(refusal(expr)),
        }
    }

    pub(super) fn block(&mut self, block: &syn::Block) -> Result<Expr> {
        let (visible, first_local) = (self.visible.len(), self.locals.len());
        let (mut statements, mut tail) = (Vec::new(), None);
        for (position, statement) in block.stmts.iter().enumerate() {
            match statement {
                syn::Stmt::Local(local) => statements.push(self.declaration(local)?),
                syn::Stmt::Item(syn::Item::Const(item)) => {
                    let (ty, value) = (self.ty(&item.ty)?, self.operand(&item.expr)?);
                    let local = self.declare(&item.ident, false);
                    statements.push(Statement::Let(Pattern::Bind(local), ty, value));
                }
                syn::Stmt::Item(item) => {
                    self.note(
                        unsupported(item, "a nested item").help("move it out of the function"),
                    )?;
                }
                syn::Stmt::Macro(call) => {
                    let expr = only_harmless(&call.attrs).and_then(|()| self.macro_call(&call.mac));
                    let expr = expr.or_else(|error| self.mistake(error))?;
                    match call.semi_token {
                        None if position + 1 == block.stmts.len() => tail = Some(Box::new(expr)),
                        _ => statements.push(Statement::Expr(expr)),
                    }
                }
                syn::Stmt::Expr(expr, None) if position + 1 == block.stmts.len() => {
                    tail = Some(Box::new(self.expr(expr)?));
                }
                syn::Stmt::Expr(expr, _) => statements.push(Statement::Expr(self.expr(expr)?)),
            }
        }
        self.visible.truncate(visible);
        let locals = first_local..self.locals.len();
        Ok(self.node(
            block.brace_token.span.open(),
            ExprKind::Block(Block { statements, tail, locals }),
        ))
    }

    fn declaration(&mut self, local: &syn::Local) -> Result<Statement> {
        let span = Span::from(local.let_token.span);
        let is_private = |attribute: &&syn::Attribute| attribute.path().is_ident("private");
        if let Err(error) = only_harmless(local.attrs.iter().filter(|it| !is_private(it))) {
            self.note(error)?;
        }
        if self.locals.len() >= MAX_LOCALS {
            let message = format!("a function has at most {MAX_LOCALS} variables");
            return Err(Diagnostic::new(span, message).help("split it").limit());
        }
        let (pattern, ty) = match &local.pat {
            syn::Pat::Type(typed) => (&*typed.pat, Some(&typed.ty)),
            pattern => (pattern, None),
        };
        let value = match &local.init {
            Some(syn::LocalInit { expr, diverge: Some((_, otherwise)), .. }) => {
                let (value, otherwise) = (Box::new(self.operand(expr)?), self.expr(otherwise)?);
                let test = ExprKind::Is(value, self.test(&local.pat)?);
                return Ok(Statement::LetElse(self.node(span, test), otherwise));
            }
            Some(init) => self.expr(&init.expr)?,
            None => self.mistake(Diagnostic::new(span, "`let` needs a value").help(
                "write `let x = if c { a } else { b };`, or start from a value with `let mut`",
            ))?,
        };
        let ty = ty.map_or(Ok(inferred(value.span)), |ty| self.ty(ty))?;
        let pattern = self.binding(pattern)?;
        if local.attrs.iter().any(|it| it.path().is_ident("allow") || it.path().is_ident("expect"))
        {
            pattern.locals().into_iter().for_each(|local| self.locals[local].is_used = true);
        }
        if local.attrs.iter().any(|it| is_private(&it)) {
            pattern.locals().into_iter().for_each(|local| self.locals[local].is_per_item = true);
        }
        Ok(Statement::Let(pattern, ty, value))
    }

    fn branch(&mut self, branch: &syn::ExprIf) -> Result<Expr> {
        only_harmless(&branch.attrs)?;
        let visible = self.visible.len();
        let condition = Box::new(self.operand(&branch.cond)?);
        let then = Box::new(self.block(&branch.then_branch)?);
        self.visible.truncate(visible);
        let otherwise = branch.else_branch.as_ref().map(|(_, expr)| self.expr(expr)).transpose()?;
        Ok(self.node(branch.if_token.span, ExprKind::If(condition, then, otherwise.map(Box::new))))
    }

    fn choice(&mut self, choice: &syn::ExprMatch) -> Result<Expr> {
        only_harmless(choice.attrs.iter().chain(choice.arms.iter().flat_map(|arm| &arm.attrs)))?;
        let (value, mut arms) = (Box::new(self.operand(&choice.expr)?), Vec::new());
        for arm in &choice.arms {
            let (visible, first_local) = (self.visible.len(), self.locals.len());
            let (pattern, guard) = match &arm.pat {
                syn::Pat::Guard(guarded) => {
                    (self.test(&guarded.pat)?, Some(self.operand(&guarded.guard)?))
                }
                plain => (self.test(plain)?, None),
            };
            let body = self.expr(&arm.body)?;
            self.visible.truncate(visible);
            arms.push(Arm { pattern, guard, body, locals: first_local..self.locals.len() });
        }
        Ok(self.node(choice.match_token.span, ExprKind::Match(value, arms)))
    }

    fn header(&mut self, iterator: &syn::Expr) -> Result<Header> {
        if let syn::Expr::Call(call) = iterator
            && let syn::Expr::Path(function) = &*call.func
        {
            match simple_name(&function.path).as_deref() {
                Some("outer") => return Ok(Header::Outer(self.parallel_limits(call)?)),
                Some("inner") => return Ok(Header::Inner(self.parallel_limits(call)?)),
                _ => {}
            }
        }
        Ok(Header::Range(Box::new(self.steps(iterator)?)))
    }

    /// Stands for a header with a mistake, so that the body is read all the same.
    fn faulty_header(&mut self, error: Diagnostic) -> Result<Header> {
        let start = self.mistake(error)?;
        let end = self.node(start.span, ExprKind::Mistake);
        let direction = Direction::Forward;
        Ok(Header::Range(Box::new(Steps { start, end, inclusive: false, step: None, direction })))
    }

    fn parallel_limits(&mut self, call: &syn::ExprCall) -> Result<Vec<Limits>> {
        let limits = |extent: &syn::Expr| match extent {
            syn::Expr::Range(range) if range.end.is_some() => self.limits(range),
            _ => Ok(Limits { start: None, end: Some(self.operand(extent)?), inclusive: false }),
        };
        extents(call)?.into_iter().map(limits).collect()
    }

    fn steps(&mut self, iterator: &syn::Expr) -> Result<Steps> {
        match iterator {
            syn::Expr::Paren(inner) => return self.steps(&inner.expr),
            syn::Expr::Range(syn::ExprRange {
                start: Some(start), end: Some(end), limits, ..
            }) => {
                return Ok(Steps {
                    start: self.operand(start)?,
                    end: self.operand(end)?,
                    inclusive: matches!(limits, syn::RangeLimits::Closed(_)),
                    step: None,
                    direction: Direction::Forward,
                });
            }
            syn::Expr::MethodCall(call) => {
                let mut steps = self.steps(&call.receiver)?;
                match (name_of(&call.method).as_str(), call.args.len()) {
                    ("step_by", 1) if steps.step.is_none() => {
                        steps.step = Some(self.operand(&call.args[0])?);
                        return Ok(steps);
                    }
                    ("rev", 0) if steps.direction == Direction::Forward => {
                        steps.direction = if steps.step.is_some() {
                            Direction::Reversed
                        } else {
                            Direction::FromEnd
                        };
                        return Ok(steps);
                    }
                    _ => {}
                }
            }
            _ => {}
        }
        Err(unsupported(iterator, "this iterator").help(
            "loop over `outer(..)`, `inner(..)` or `a..b`, which may have `.step_by(s)` and `.rev()`",
        ))
    }

    /// `header` runs inside the loop, as a `while` condition does.
    fn repeat(
        &mut self,
        span: Span,
        attributes: &[syn::Attribute],
        pattern: Option<&syn::Pat>,
        body: &syn::Block,
        header: impl FnOnce(&mut Self) -> Result<Header>,
    ) -> Result<Expr> {
        let is_unroll = |attribute: &&syn::Attribute| attribute.path().is_ident("unroll");
        only_harmless(attributes.iter().filter(|attribute| !is_unroll(attribute)))?;
        let unroll = attributes.iter().find(is_unroll).map_or(Unroll::No, |it| self.unroll(it));
        let (visible, first_local) = (self.visible.len(), self.locals.len());
        let depth = self.loops.len();
        self.loops.push(OpenLoop { first_local, ..OpenLoop::default() });
        let header = header(self)?;
        let parallel = matches!(header, Header::Outer(_) | Header::Inner(_));
        if parallel && unroll != Unroll::No {
            self.note(
                Diagnostic::new(span, "only a serial loop can be unrolled")
                    .help("remove `#[unroll]`"),
            )?;
        }
        self.loops[depth].parallel = parallel;
        let pattern = pattern.map_or(Ok(Pattern::Ignore), |pattern| self.binding(pattern))?;
        let body = self.block(body)?;
        self.visible.truncate(visible);
        let OpenLoop { carried, breaks, returns, .. } = self.loops.pop().unwrap_or_default();
        let locals = first_local..self.locals.len();
        let whole = Loop { header, pattern, body, unroll, locals, carried, breaks, returns };
        Ok(self.node(span, ExprKind::Loop(Box::new(whole))))
    }

    fn unroll(&mut self, attribute: &syn::Attribute) -> Unroll {
        if matches!(attribute.meta, syn::Meta::Path(_)) {
            return Unroll::Fully;
        }
        match attribute.parse_args::<syn::LitInt>().and_then(|factor| factor.base10_parse()) {
            Ok(factor @ 1..=MAX_UNROLL_FACTOR) => Unroll::By(factor),
            _ => {
                let message = format!(
                    "this is not a literal from 1 to {MAX_UNROLL_FACTOR}, so the loop is unrolled fully"
                );
                self.warnings.push(Diagnostic::new(attribute.path().span(), message));
                Unroll::Fully
            }
        }
    }

    pub(super) fn note_assignment(&mut self, place: &Expr) {
        if let ExprKind::Tuple(places) | ExprKind::Array(places) = &place.kind {
            return places.iter().for_each(|place| self.note_assignment(place));
        }
        let Some(local) = place.root() else { return };
        for open in &mut self.loops {
            if local < open.first_local && !open.carried.contains(&local) {
                open.carried.push(local);
            }
        }
    }

    fn exit(&mut self, span: Span, kind: ExprKind) -> Result<Expr> {
        if !self.exits_allowed {
            return Err(Diagnostic::new(
                span,
                "an exit cannot stand in the middle of an expression",
            )
            .help("give the `if` or loop a statement of its own, or a `let`"));
        }
        let left = match kind {
            ExprKind::Return(_) => &mut self.loops[..],
            _ => match self.loops.last_mut() {
                Some(innermost) => std::slice::from_mut(innermost),
                None => return Err(Diagnostic::new(span, "there is no loop here to leave")),
            },
        };
        if !matches!(kind, ExprKind::Continue) {
            if left.iter().any(|open| open.parallel) {
                return Err(Diagnostic::new(
                    span,
                    "one block or work-item cannot end a parallel loop",
                )
                .help("`continue` skips the rest of the loop for this one"));
            }
            for open in left {
                open.breaks |= matches!(kind, ExprKind::Break);
                open.returns |= matches!(kind, ExprKind::Return(_));
            }
        }
        Ok(self.node(span, kind))
    }
}

/// Ignoring `#[cfg]` and the like would change what the code means.
pub(super) fn only_harmless<'a>(
    attributes: impl IntoIterator<Item = &'a syn::Attribute>,
) -> Result<()> {
    let harmless = |attribute: &&syn::Attribute| {
        attribute.path().segments.first().is_some_and(|first| {
            ["doc", "allow", "expect", "rustfmt"].iter().any(|name| first.ident == name)
        })
    };
    match attributes.into_iter().find(|attribute| !harmless(attribute)) {
        Some(attribute) => Err(unsupported(attribute.path(), "this attribute")
            .help("loops take `#[unroll]`, and `let` takes `#[private]`; choose between variants with a `const` parameter")),
        None => Ok(()),
    }
}

fn refusal(expr: &syn::Expr) -> Diagnostic {
    use syn::Expr as E;
    match expr {
        E::Closure(_) => unsupported(expr, "a closure").help("write a `#[device]` function"),
        E::Unsafe(node) => unsupported(&node.unsafe_token, "`unsafe`").help(
            "index as usual; the caller can switch bounds checks off with `Variant::unchecked`",
        ),
        E::Range(_) => {
            unsupported(expr, "this range").help(
                "a range heads a loop, as in `outer(1..n)`, takes a sub-slice, as in `&x[a..b]`, or is a pattern",
            )
        }
        E::Block(_) | E::ForLoop(_) | E::While(_) | E::Loop(_) | E::Break(_) | E::Continue(_) => {
            Diagnostic::new(
                expr.span(),
                "labels and `break` with a value cannot be used in kernel code",
            )
            .help("move the loops into a `#[device]` function and `return` from it")
        }
        _ => unsupported(expr, "this expression").help("see the language reference for what can"),
    }
}
