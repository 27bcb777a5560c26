//! What each kind of expression evaluates to.

use super::value::Value;
use super::{Exit, Specialiser};
use crate::check::{Target, Ty};
use crate::diagnostic::{Result, Span};
use crate::scalar::{Comparison, UnaryOp};
use crate::syntax::Kind;
use crate::syntax::tree::{Expr, ExprKind, Fields, TypeKind};

impl<'a> Specialiser<'a> {
    /// The value that the expression's user wants.
    pub(super) fn eval(&mut self, expr: &'a Expr) -> Result<Value> {
        let value = self.eval_reference(expr)?;
        match self.frame.item.checked.fetches[expr.id] {
            true => self.follow(expr.span, value),
            false => Ok(value),
        }
    }

    /// The expression's own value, which may be a reference or a view.
    pub(super) fn eval_reference(&mut self, expr: &'a Expr) -> Result<Value> {
        self.depth += 1;
        let value = self.spend(expr.span, 1).and_then(|()| self.eval_kind(expr));
        self.depth -= 1;
        value
    }

    /// Parts are shared, so an aggregate can be far larger than the work of making it.
    fn aggregate(&mut self, span: Span, parts: Vec<Value>) -> Result<Value> {
        for part in &parts {
            self.spend(span, part.size())?;
        }
        Ok(Value::list(parts))
    }

    /// The index of an access. A list for memory must be as long as the checker took it to be.
    pub(super) fn index(&mut self, index: &'a Expr) -> Result<Value> {
        let value = self.eval(index)?;
        if let Ty::Array(_, Some(length)) = *self.ty(index) {
            self.expect_length(index.span, length as u64, value.parts().len() as u64)?;
        }
        Ok(value)
    }

    fn eval_kind(&mut self, expr: &'a Expr) -> Result<Value> {
        let span = expr.span;
        match (self.frame.item.checked.targets.get(&expr.id), &expr.kind) {
            (None, _) | (_, ExprKind::Assign(..)) => {}
            (Some(Target::Builtin(builtin, owner)), _) => {
                return self.builtin(expr, builtin, owner);
            }
            (Some(Target::Member(callee)), _) => return self.overloaded(expr, callee),
        }
        match &expr.kind {
            ExprKind::Local(local) => self.read_slot(span, *local),
            ExprKind::Logic(is_and, left, right) => {
                let left = self.scalar(left)?;
                let decided = Value::Scalar(self.builder.constant(!is_and));
                if *is_and {
                    self.branch(span, left, |this| this.eval(right), |_| Ok(decided))
                } else {
                    self.branch(span, left, |_| Ok(decided), |this| this.eval(right))
                }
            }
            ExprKind::Borrow { mutable, operand } => self.borrow(*mutable, operand),
            ExprKind::Deref(operand) => {
                self.eval(operand).and_then(|value| self.follow(span, value))
            }
            ExprKind::Tuple(parts) | ExprKind::Array(parts) => {
                let parts = parts.iter().map(|part| self.eval(part)).collect::<Result<_>>()?;
                self.aggregate(span, parts)
            }
            ExprKind::Repeat(element, length) => {
                let (element, length) = (self.eval(element)?, self.array_length(length)?);
                self.aggregate(span, vec![element; length])
            }
            ExprKind::Construct(named, base) => self.construct(expr, named, base.as_deref()),
            ExprKind::Member(base, name) => {
                Ok(self.eval(base)?.parts()[self.member_position(base, name)].clone())
            }
            ExprKind::Index(base, _) if !matches!(self.ty(base), Ty::Memory(_)) => {
                self.element_of_array(expr)
            }
            ExprKind::Index(base, _) | ExprKind::Slice(base, _) => {
                let place = self.place(expr)?;
                match (self.ty(base), self.ty(expr)) {
                    (Ty::Memory(_), Ty::Memory(_)) => Ok(self.refer_to(place)),
                    _ => self.fetch(span, &place),
                }
            }
            ExprKind::Call(reference, generics, arguments) => {
                self.call(expr, *reference, generics, arguments)
            }
            ExprKind::Constant(reference) => {
                self.constant_item(span, &self.frame.item.links[*reference])
            }
            ExprKind::Allocate(storage, element, extents) => {
                self.allocate(expr, *storage, element, extents)
            }
            ExprKind::Assign(op, place, value) => {
                self.assign(expr, *op, place, value).map(|()| Value::unit())
            }
            ExprKind::Swap(first, second) => {
                let places = [self.place(first)?, self.place(second)?];
                self.swap(span, &places)
            }
            ExprKind::Block(block) => self.block(span, block),
            ExprKind::If(condition, then, otherwise) => {
                let condition = self.scalar(condition)?;
                let otherwise = |this: &mut Self| {
                    otherwise.as_ref().map_or(Ok(Value::unit()), |expr| this.eval(expr))
                };
                self.branch(span, condition, |this| this.eval(then), otherwise)
            }
            ExprKind::Is(value, pattern) => {
                self.eval(value).and_then(|value| self.test(pattern, &value)).map(Value::Scalar)
            }
            ExprKind::Match(value, arms) => {
                self.eval(value).and_then(|value| self.choose(span, &value, arms))
            }
            ExprKind::Loop(whole) => self.repeat(expr, whole),
            ExprKind::Continue => Ok(self.exit(Exit::Skipping)),
            ExprKind::Break => Ok(self.exit(Exit::Broken)),
            ExprKind::Return(value) => {
                let value = value.as_ref().map_or(Ok(Value::unit()), |value| self.eval(value))?;
                self.conform(span, &value, &self.frame.item.definition.result)?;
                let slot = self.frame.result_slot();
                self.frame.slots[slot] = value;
                Ok(self.exit(Exit::Returned))
            }
            ExprKind::Print(text) => self.print(span, text).map(|()| Value::unit()),
            ExprKind::Assert { is_debug: true, .. } if !self.options.bounds_checks => {
                Ok(Value::unit())
            }
            ExprKind::Assert { holds, text, .. } => self.assert(span, holds.as_deref(), text),
            _ => self.arithmetic(expr).map(Value::Scalar),
        }
    }

    /// A method, an associated item or an operator of the author's.
    fn overloaded(&mut self, expr: &'a Expr, callee: &'a crate::Item) -> Result<Value> {
        let unnamed = (None, &[][..]);
        match &expr.kind {
            ExprKind::Method(call) => {
                self.call_member(expr, callee, (None, &call.generics), &call.operands)
            }
            ExprKind::Associated(owner, call) => {
                self.call_member(expr, callee, (Some(owner), &call.generics), &call.operands)
            }
            ExprKind::AssociatedConstant(..) if callee.definition.generics.is_empty() => {
                self.constant_item(expr.span, callee)
            }
            ExprKind::AssociatedConstant(owner, _) => {
                self.call_member(expr, callee, (Some(owner), &[]), [])
            }
            ExprKind::Negate(operand) | ExprKind::Not(operand) => {
                self.call_member(expr, callee, unnamed, [&**operand])
            }
            ExprKind::Binary(_, left, right) | ExprKind::Compare { left, right, .. } => {
                let result = self.call_member(expr, callee, unnamed, [&**left, right])?;
                Ok(match expr.kind {
                    ExprKind::Compare { comparison: Comparison::Ne, .. } => {
                        Value::Scalar(self.builder.unary(UnaryOp::Not, result.scalar()))
                    }
                    _ => result,
                })
            }
            other => unreachable!("{other:?} calls nothing"),
        }
    }

    fn exit(&mut self, flag: Exit) -> Value {
        self.set_flag(Exit::Skipping, true);
        self.set_flag(flag, true);
        Value::Absent
    }

    fn construct(
        &mut self,
        expr: &'a Expr,
        named: &'a Fields<Expr>,
        base: Option<&'a Expr>,
    ) -> Result<Value> {
        let TypeKind::Named(written) = &named.ty.kind else {
            unreachable!("only a named type is constructed")
        };
        let item = &self.frame.item.links[written.reference];
        let (definition, is_enum) = (&item.definition, item.kind() == Kind::Enum);
        let mut parts = vec![Value::Absent; definition.parameters.len() + usize::from(is_enum)];
        for (name, _, value) in &named.fields {
            parts[definition.field(named.variant, name).map_or(0, |field| field.0)] =
                self.eval(value)?;
        }
        if let Some(base) = base {
            let base = self.eval(base)?;
            let missing =
                parts.iter_mut().zip(base.parts()).filter(|pair| *pair.0 == Value::Absent);
            missing.for_each(|(part, given)| *part = given.clone());
        }
        if is_enum || definition.constants().next().is_some() {
            let (mut frame, source) = (self.named_frame(written, true)?, &self.frame.item.source);
            frame.types = self.instance(expr);
            let completed =
                self.in_frame(frame, |this| this.complete(expr.span, named.variant, &mut parts));
            completed.map_err(|error| error.moved(expr.span, source))?;
        }
        self.aggregate(expr.span, parts)
    }

    /// In the frame of a struct or enum: adds its constants, its variant, and the other variants' zeros.
    fn complete(
        &mut self,
        span: Span,
        variant: Option<usize>,
        parts: &mut Vec<Value>,
    ) -> Result<()> {
        let definition = &self.frame.item.definition;
        for (position, field) in definition.fields(variant) {
            self.infer(span, &parts[position], &field.ty)?;
        }
        if let Some(variant) = variant {
            parts[0] = Value::Scalar(self.builder.constant(variant as u32));
            for (position, field) in definition.fields(None) {
                match &parts[position] {
                    Value::Absent => parts[position] = self.zero(&field.ty)?,
                    given => self.conform(span, given, &field.ty)?,
                }
            }
        }
        parts.extend(self.own_constants());
        Ok(())
    }

    pub(super) fn member_position(&self, base: &Expr, name: &str) -> usize {
        let ty = self.ty(base);
        match if let Ty::Mutable(target) = ty { target } else { ty } {
            Ty::Named(item, _) => item.definition.field(None, name).map_or(0, |field| field.0),
            _ => name.parse().unwrap_or_default(),
        }
    }
}
