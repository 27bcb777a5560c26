//! The type of each kind of expression.

use super::pattern::Origin;
use super::ty::{Class, Ty};
use super::{Checker, consequence};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::scalar::{BinaryOp, Comparison, ScalarType};
use crate::syntax::tree::{Expr, ExprKind, Kind, Text, Type};

/// Each `let b = (a, a);` doubles a type, so a few lines could otherwise exhaust the memory.
const MAX_TYPE_PARTS: usize = 256;

impl<'a> Checker<'a> {
    /// The type of `expr`, or of its target if it is a `&mut`.
    pub(super) fn expr(&mut self, expr: &'a Expr) -> Result<Ty> {
        let Ty::Mutable(target) = self.reference(expr)? else {
            return Ok(self.inference.shallow(&self.out.types[expr.id]));
        };
        self.out.fetches[expr.id] = true;
        Ok(self.inference.shallow(&target))
    }

    /// The type of `expr` itself.
    pub(super) fn reference(&mut self, expr: &'a Expr) -> Result<Ty> {
        let ty =
            self.infer(expr).or_else(|error| self.mistakes.note(error).map(|()| Ty::Mistake))?;
        if !self.inference.fits(&ty, &mut { MAX_TYPE_PARTS }) {
            let message = format!("the type of this has more than {MAX_TYPE_PARTS} parts");
            return Err(Diagnostic::new(expr.span, message)
                .help("use arrays in place of tuples")
                .limit());
        }
        self.out.types[expr.id] = ty.clone();
        self.expressions.push(expr);
        Ok(self.inference.shallow(&ty))
    }

    /// In Rust a reference would go into the value around it; here that would be a copy.
    pub(super) fn keep_apart(&mut self, expr: &Expr) -> Result<()> {
        if !matches!(self.inference.shallow(&self.out.types[expr.id]), Ty::Mutable(_)) {
            return Ok(());
        }
        self.mistakes.note(
            Diagnostic::new(
                expr.span,
                "a `&mut` to a value can only be passed to a function or bound by `let`",
            )
            .help("write `*` before it for a copy of its target"),
        )
    }

    /// An expression whose value becomes part of another.
    pub(super) fn part(&mut self, expr: &'a Expr) -> Result<Ty> {
        let ty = self.expr(expr)?;
        self.keep_apart(expr).map(|()| ty)
    }

    fn infer(&mut self, expr: &'a Expr) -> Result<Ty> {
        let span = expr.span;
        match &expr.kind {
            ExprKind::Mistake => Err(consequence()),
            ExprKind::Discard => Err(Diagnostic::new(span, "`_` can only be assigned to")),
            ExprKind::Bool(_) => Ok(Ty::BOOL),
            ExprKind::Integer(_, suffix) => self.literal(suffix, Class::Integer),
            ExprKind::Float(_, _, suffix) => self.literal(suffix, Class::Float),
            ExprKind::Local(local) => {
                self.reads.push(*local);
                self.locals[*local].ty.clone().ok_or_else(consequence)
            }
            ExprKind::Negate(operand) | ExprKind::Not(operand) => {
                let (ty, negates) = (self.expr(operand)?, matches!(expr.kind, ExprKind::Negate(_)));
                match ty {
                    Ty::Named(..) => {
                        self.operator(expr, if negates { "neg" } else { "not" }, &[(operand, &ty)])
                    }
                    _ if negates => self.require(span, &ty, Class::Number, "-").map(|()| ty),
                    _ => self.bool_or(span, &ty, Class::Integer, "!").map(|()| ty),
                }
            }
            ExprKind::Binary(op, left, right) => {
                let ty = self.expr(left)?;
                self.binary(expr, *op, left, &ty, right)
            }
            ExprKind::Compare { comparison, left, right, .. } => {
                self.compare(expr, *comparison, left, right)
            }
            ExprKind::Logic(_, left, right) => {
                self.expect(left, &Ty::BOOL)?;
                self.expect(right, &Ty::BOOL)?;
                Ok(Ty::BOOL)
            }
            ExprKind::Cast(operand, target) => self.cast(span, operand, target),
            ExprKind::Borrow { mutable, operand } => self.borrow(span, *mutable, operand),
            ExprKind::Deref(operand) => match self.expr(operand)? {
                Ty::Memory(memory) => Ok(memory.as_array()),
                ty => Ok(ty),
            },
            ExprKind::Tuple(parts) => {
                Ok(Ty::Tuple(parts.iter().map(|part| self.part(part)).collect::<Result<_>>()?))
            }
            ExprKind::Array(elements) => {
                let element_ty = self.inference.fresh(Class::Any);
                for element in elements {
                    let ty = self.element(element)?;
                    self.coerce(element, &ty, &element_ty)?;
                }
                Ok(Ty::Array(Box::new(element_ty), Some(elements.len())))
            }
            ExprKind::Repeat(element, length) => {
                let ty = self.element(element)?;
                self.constant(length, &Ty::Usize)?;
                Ok(Ty::Array(Box::new(ty), length.literal_length()))
            }
            ExprKind::Construct(named, base) => self.construct(expr, named, base.as_deref()),
            ExprKind::Member(base, name) => {
                let ty = self.expr(base)?;
                self.field(span, &ty, None, name)
            }
            ExprKind::Index(base, index) => {
                let ty = self.expr(base)?;
                self.index(span, &ty, index)
            }
            ExprKind::Slice(base, limits) => self.slice(span, base, limits),
            ExprKind::Call(reference, generics, arguments) => {
                self.call(expr, *reference, generics, arguments)
            }
            ExprKind::Constant(reference) => self.constant_item(*reference),
            ExprKind::Method(invocation) => self.method(expr, invocation),
            ExprKind::Associated(owner, invocation) => self.associated(expr, owner, invocation),
            ExprKind::AssociatedConstant(owner, name) => {
                self.associated_constant(expr, owner, name)
            }
            ExprKind::Allocate(storage, element, extents) => {
                self.allocate(span, *storage, element, extents)
            }
            ExprKind::Assign(op, place, value) => self.assign(expr, *op, place, value),
            ExprKind::Swap(first, second) => {
                let (a, b) = (self.single_place(span, first)?, self.single_place(span, second)?);
                self.unify(second.span, &b, &a).map(|()| Ty::UNIT)
            }
            ExprKind::Block(block) => self.block(block),
            ExprKind::If(condition, then, otherwise) => {
                self.branch(condition, then, otherwise.as_deref())
            }
            ExprKind::Is(value, pattern) => {
                let ty = self.matched(value, &[pattern])?;
                self.test(pattern, &ty, Origin::default()).map(|()| Ty::BOOL)
            }
            ExprKind::Match(value, arms) => self.choice(span, value, arms),
            ExprKind::Loop(whole) => self.repeat(expr, whole),
            ExprKind::Break | ExprKind::Continue => Ok(self.inference.fresh(Class::Any)),
            ExprKind::Return(value) => self.exit_with(span, value.as_deref()),
            ExprKind::Print(text) => self.text(text).map(|()| Ty::UNIT),
            ExprKind::Assert { holds, text, .. } => {
                self.text(text)?;
                match holds {
                    Some(holds) => self.expect(holds, &Ty::BOOL).map(|()| Ty::UNIT),
                    None => Ok(self.inference.fresh(Class::Any)),
                }
            }
        }
    }

    /// An element of a small array. As in Rust, a row that is not borrowed is copied.
    fn element(&mut self, expr: &'a Expr) -> Result<Ty> {
        let ty = self.part(expr)?;
        if matches!(expr.kind, ExprKind::Index(..)) { self.copied(expr, &ty) } else { Ok(ty) }
    }

    fn text(&mut self, text: &'a Text) -> Result<()> {
        text.arguments.iter().try_for_each(|argument| self.expr(argument).map(drop))
    }

    fn literal(&mut self, suffix: &'a Type, class: Class) -> Result<Ty> {
        let (ty, wanted) = (self.written(suffix)?, self.inference.fresh(class));
        self.unify(suffix.span, &wanted, &ty)?;
        Ok(ty)
    }

    fn bool_or(&mut self, span: Span, ty: &Ty, class: Class, user: &str) -> Result<()> {
        match self.inference.shallow(ty) {
            Ty::Scalar(ScalarType::Bool) => Ok(()),
            _ => self.require(span, ty, class, user),
        }
    }

    /// Also for the assigning forms.
    pub(super) fn binary(
        &mut self,
        expr: &'a Expr,
        op: BinaryOp,
        left: &'a Expr,
        left_ty: &Ty,
        right: &'a Expr,
    ) -> Result<Ty> {
        let (span, right_ty) = (expr.span, self.expr(right)?);
        match (self.inference.shallow(left_ty), &right_ty) {
            (Ty::Mistake, _) | (_, Ty::Mistake) => return Err(consequence()),
            (Ty::Named(..), _) | (_, Ty::Named(..)) => {
                let prefix = if matches!(op, BinaryOp::And | BinaryOp::Or | BinaryOp::Xor) {
                    "bit"
                } else {
                    ""
                };
                let name = format!("{prefix}{op:?}").to_lowercase();
                return self.operator(expr, &name, &[(left, left_ty), (right, &right_ty)]);
            }
            _ => {}
        }
        match op {
            BinaryOp::Shl | BinaryOp::Shr => {
                self.require(span, left_ty, Class::Integer, op.symbol())?;
                self.require(right.span, &right_ty, Class::Integer, op.symbol())?;
                return Ok(left_ty.clone());
            }
            BinaryOp::And | BinaryOp::Or | BinaryOp::Xor => {
                self.bool_or(span, left_ty, Class::Integer, op.symbol())?
            }
            _ => self.require(span, left_ty, Class::Number, op.symbol())?,
        }
        self.same_operands((left, left_ty), (right, &right_ty)).map(|()| left_ty.clone())
    }

    /// An integer literal is blamed on whichever side it stands.
    fn same_operands(&mut self, left: (&Expr, &Ty), right: (&Expr, &Ty)) -> Result<()> {
        match self.float_spelling(left.0, right.1) {
            Some(_) => self.coerce(left.0, left.1, right.1),
            None => self.coerce(right.0, right.1, left.1),
        }
    }

    fn compare(
        &mut self,
        expr: &'a Expr,
        comparison: Comparison,
        left: &'a Expr,
        right: &'a Expr,
    ) -> Result<Ty> {
        let (left_ty, right_ty) = (self.element(left)?, self.element(right)?);
        if matches!(comparison, Comparison::Lt | Comparison::Le) {
            self.bool_or(expr.span, &left_ty, Class::Number, comparison.symbol())?;
        } else if let Some(result) =
            self.overloaded(expr, "eq", &[(left, &left_ty), (right, &right_ty)])?
        {
            return self.unify(expr.span, &result, &Ty::BOOL).map(|()| Ty::BOOL);
        }
        self.same_operands((left, &left_ty), (right, &right_ty))?;
        self.comparable(expr.span, &left_ty).map(|()| Ty::BOOL)
    }

    pub(super) fn comparable(&self, span: Span, ty: &Ty) -> Result<()> {
        if self.inference.holds_memory(ty) {
            return Err(
                Diagnostic::new(span, "memory cannot be compared").help("compare its elements")
            );
        }
        Ok(())
    }

    fn cast(&mut self, span: Span, operand: &'a Expr, target: &'a Type) -> Result<Ty> {
        let (from, to) = (self.expr(operand)?, self.written(target)?);
        self.require(target.span, &to, Class::Number, "as")?;
        let (what, help) = match &from {
            Ty::Mistake => return Ok(to),
            Ty::Scalar(ScalarType::Bool) => ("a `bool`", "write `if flag { 1.0 } else { 0.0 }`"),
            Ty::Named(item, _)
                if item.kind() == Kind::Enum && item.definition.parameters.is_empty() =>
            {
                ("an enum", "use `match`")
            }
            _ => {
                self.require(span, &from, Class::Number, "as")?;
                // As in Rust, a bare literal takes the target's type if it can.
                if matches!(operand.kind, ExprKind::Integer(..) | ExprKind::Float(..)) {
                    self.inference.unify(&from, &to);
                }
                return Ok(to);
            }
        };
        if self.inference.class(&to) != Class::Integer {
            return Err(
                Diagnostic::new(span, format!("{what} converts only to an integer")).help(help)
            );
        }
        Ok(to)
    }
}
