//! Blocks, branches, loops and exits.

use super::tree::{
    Block, Direction, Expr, ExprKind, Header, LocalId, Loop, Pattern, Statement, Steps,
};
use super::{Parser, inferred, name_of, simple_name, unsupported};
use crate::diagnostic::{Diagnostic, Result, Span};
use syn::spanned::Spanned;

/// Names are found by linear search, and every branch copies all the variables.
const MAX_LOCALS: usize = 4096;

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

impl Parser {
    pub(super) fn control(&mut self, expr: &syn::Expr) -> Result<Expr> {
        use syn::Expr as E;
        match expr {
            E::Block(block) if block.label.is_none() => self.block(&block.block),
            E::If(branch) => self.branch(branch),
            E::ForLoop(each) if each.label.is_none() => {
                let header = self.header(&each.expr)?;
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
                    let pattern = Pattern::Bind(self.declare(&item.ident, false));
                    statements.push(Statement::Let(pattern, ty, value));
                }
                syn::Stmt::Item(item) => {
                    return Err(
                        unsupported(item, "a nested item").help("move it out of the function")
                    );
                }
                syn::Stmt::Macro(call) => return Err(macro_refusal(&call.mac)),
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
        only_harmless(&local.attrs)?;
        if self.locals.len() >= MAX_LOCALS {
            let message = format!("a function has at most {MAX_LOCALS} variables");
            return Err(Diagnostic::new(local.let_token.span, message).help("split it"));
        }
        let Some(syn::LocalInit { expr, diverge: None, .. }) = &local.init else {
            return Err(Diagnostic::new(
                local.let_token.span,
                "`let` needs a value, and takes no `else`",
            )
            .help("write `let x = if c { a } else { b };`, or start from a value with `let mut`"));
        };
        let value = self.expr(expr)?;
        let (pattern, ty) = match &local.pat {
            syn::Pat::Type(typed) => (&*typed.pat, self.ty(&typed.ty)?),
            pattern => (pattern, inferred(value.span)),
        };
        Ok(Statement::Let(self.pattern(pattern)?, ty, value))
    }

    fn branch(&mut self, branch: &syn::ExprIf) -> Result<Expr> {
        only_harmless(&branch.attrs)?;
        let condition = Box::new(self.operand(&branch.cond)?);
        let then = Box::new(self.block(&branch.then_branch)?);
        let otherwise = branch.else_branch.as_ref().map(|(_, expr)| self.expr(expr)).transpose()?;
        Ok(self.node(branch.if_token.span, ExprKind::If(condition, then, otherwise.map(Box::new))))
    }

    fn header(&mut self, iterator: &syn::Expr) -> Result<Header> {
        if let syn::Expr::Call(call) = iterator
            && let syn::Expr::Path(function) = &*call.func
        {
            match simple_name(&function.path).as_deref() {
                Some("outer") => return Ok(Header::Outer(self.extents(call)?)),
                Some("inner") => return Ok(Header::Inner(self.extents(call)?)),
                _ => {}
            }
        }
        Ok(Header::Range(Box::new(self.steps(iterator)?)))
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
        let unroll = attributes.iter().any(|attribute| is_unroll(&attribute));
        let (visible, first_local) = (self.visible.len(), self.locals.len());
        let depth = self.loops.len();
        self.loops.push(OpenLoop { first_local, ..OpenLoop::default() });
        let header = header(self)?;
        let parallel = matches!(header, Header::Outer(_) | Header::Inner(_));
        if parallel && unroll {
            return Err(Diagnostic::new(span, "only a serial loop can be unrolled")
                .help("remove `#[unroll]`"));
        }
        self.loops[depth].parallel = parallel;
        let pattern = pattern.map_or(Ok(Pattern::Ignore), |pattern| self.pattern(pattern))?;
        let body = self.block(body)?;
        self.visible.truncate(visible);
        let OpenLoop { carried, breaks, returns, .. } = self.loops.pop().unwrap_or_default();
        let locals = first_local..self.locals.len();
        let whole = Loop { header, pattern, body, unroll, locals, carried, breaks, returns };
        Ok(self.node(span, ExprKind::Loop(Box::new(whole))))
    }

    pub(super) fn note_assignment(&mut self, local: LocalId) {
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
fn only_harmless<'a>(attributes: impl IntoIterator<Item = &'a syn::Attribute>) -> Result<()> {
    let harmless = |attribute: &&syn::Attribute| {
        attribute.path().segments.first().is_some_and(|first| {
            ["doc", "allow", "expect", "rustfmt"].iter().any(|name| first.ident == name)
        })
    };
    match attributes.into_iter().find(|attribute| !harmless(attribute)) {
        Some(attribute) => Err(unsupported(attribute.path(), "this attribute")
            .help("loops take `#[unroll]`; choose between variants with a `const` parameter")),
        None => Ok(()),
    }
}

fn macro_refusal(call: &syn::Macro) -> Diagnostic {
    unsupported(&call.path, "a macro").help("write the code out, or call a `#[device]` function")
}

fn refusal(expr: &syn::Expr) -> Diagnostic {
    use syn::Expr as E;
    match expr {
        E::Macro(call) => macro_refusal(&call.mac),
        E::Match(node) => unsupported(&node.match_token, "`match`").help("use `if` and `else`"),
        E::Let(node) => unsupported(&node.let_token, "`if let`").help("compare with `==`"),
        E::Closure(_) => unsupported(expr, "a closure").help("write a `#[device]` function"),
        E::Unsafe(node) => unsupported(&node.unsafe_token, "`unsafe`").help(
            "index as usual; the caller can switch bounds checks off with `Variant::unchecked`",
        ),
        E::Range(_) => {
            unsupported(expr, "a range outside a `for` header").help("index one element at a time")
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
