//! Expressions other than blocks and loops.

use super::tree::{Expr, ExprKind, Type, TypeKind};
use super::{Parser, inferred, member_name, unsupported};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::scalar::{BinaryOp, Comparison, ScalarType};
use syn::spanned::Spanned;

impl Parser<'_> {
    /// An expression whose value another expression uses.
    pub(super) fn operand(&mut self, expr: &syn::Expr) -> Result<Expr> {
        let allowed = std::mem::replace(&mut self.exits_allowed, false);
        let operand = self.expr(expr);
        self.exits_allowed = allowed;
        operand
    }

    fn boxed(&mut self, expr: &syn::Expr) -> Result<Box<Expr>> {
        self.operand(expr).map(Box::new)
    }

    pub(super) fn operands<'a>(
        &mut self,
        all: impl IntoIterator<Item = &'a syn::Expr>,
    ) -> Result<Vec<Expr>> {
        all.into_iter().map(|expr| self.operand(expr)).collect()
    }

    pub(super) fn expr(&mut self, expr: &syn::Expr) -> Result<Expr> {
        let loops = self.loops.len();
        self.any_expr(expr).or_else(|error| {
            self.loops.truncate(loops);
            self.mistake(error)
        })
    }

    /// Notes `error`, and gives what stands for the faulty expression.
    pub(super) fn mistake(&mut self, error: Diagnostic) -> Result<Expr> {
        let span = self.note(error)?;
        Ok(self.node(span, ExprKind::Mistake))
    }

    fn any_expr(&mut self, expr: &syn::Expr) -> Result<Expr> {
        use syn::Expr as E;
        let (span, kind) = match expr {
            E::Paren(inner) => return self.expr(&inner.expr),
            E::Group(inner) => return self.expr(&inner.expr),
            E::Lit(literal) => return self.literal(&literal.lit, false),
            E::Path(path) if path.qself.is_none() => return self.path(&path.path),
            E::Unary(unary) => return self.unary(unary),
            E::Binary(binary) => return self.binary(binary),
            E::Call(call) => return self.call(call),
            E::MethodCall(call) => return self.method(call),
            E::Struct(literal) => return self.struct_literal(literal),
            E::Macro(call) => return self.macro_call(&call.mac),
            E::Infer(blank) => (blank.underscore_token.span, ExprKind::Discard),
            E::Assign(assign) => {
                return self.assignment(
                    None,
                    assign.eq_token.span.into(),
                    &assign.left,
                    &assign.right,
                );
            }
            E::Cast(cast) => {
                (cast.as_token.span, ExprKind::Cast(self.boxed(&cast.expr)?, self.ty(&cast.ty)?))
            }
            E::Reference(borrow) => {
                let (mutable, operand) = (borrow.mutability.is_some(), self.boxed(&borrow.expr)?);
                if mutable {
                    self.note_assignment(&operand);
                }
                (borrow.and_token.span, ExprKind::Borrow { mutable, operand })
            }
            E::Tuple(tuple) => {
                (tuple.paren_token.span.join(), ExprKind::Tuple(self.operands(&tuple.elems)?))
            }
            E::Array(array) => {
                (array.bracket_token.span.join(), ExprKind::Array(self.operands(&array.elems)?))
            }
            E::Repeat(repeat) => {
                let kind = ExprKind::Repeat(self.boxed(&repeat.expr)?, self.boxed(&repeat.len)?);
                (repeat.bracket_token.span.join(), kind)
            }
            E::Index(index) => {
                let base = self.boxed(&index.expr)?;
                let kind = match &*index.index {
                    E::Range(range) => ExprKind::Slice(base, Box::new(self.limits(range)?)),
                    other => ExprKind::Index(base, self.boxed(other)?),
                };
                (index.bracket_token.span.join(), kind)
            }
            E::Field(field) => {
                let (name, span) = member_name(&field.member);
                let base = self.boxed(&field.base)?;
                return Ok(self.node(span, ExprKind::Member(base, name)));
            }
            _ => return self.control(expr),
        };
        Ok(self.node(span, kind))
    }

    pub(super) fn literal(&mut self, literal: &syn::Lit, negative: bool) -> Result<Expr> {
        let span = Span::from(literal.span());
        let ty = match literal.suffix() {
            "" => inferred(span),
            suffix => match self.scalar_type(suffix) {
                Some(kind @ (TypeKind::Scalar(_) | TypeKind::Usize | TypeKind::Isize)) => {
                    Type { kind, span }
                }
                _ => return Err(unsupported(literal, &format!("the type `{suffix}`"))),
            },
        };
        let float = |digits: &str, ty: Type| {
            let signed = format!("{}{digits}", if negative { "-" } else { "" });
            match (signed.parse(), signed.parse()) {
                (Ok(single), Ok(double)) => Ok(ExprKind::Float(single, double, ty)),
                _ => Err(Diagnostic::new(span, "this is not a number")),
            }
        };
        let kind = match literal {
            syn::Lit::Bool(value) => ExprKind::Bool(value.value),
            syn::Lit::Float(value) => float(value.base10_digits(), ty)?,
            syn::Lit::Int(value) if value.suffix().starts_with('f') => {
                float(value.base10_digits(), ty)?
            }
            syn::Lit::Int(value) => {
                let magnitude: i128 = value.base10_parse()?;
                ExprKind::Integer(if negative { -magnitude } else { magnitude }, ty)
            }
            syn::Lit::Byte(byte) => {
                let ty = Type { kind: TypeKind::Scalar(ScalarType::U8), span };
                ExprKind::Integer(byte.value().into(), ty)
            }
            _ => return Err(unsupported(literal, "text").help("kernels compute with numbers only")),
        };
        Ok(self.node(span, kind))
    }

    fn unary(&mut self, unary: &syn::ExprUnary) -> Result<Expr> {
        let kind = match (&unary.op, &*unary.expr) {
            // Folded here so that `-2147483648` is in range.
            (syn::UnOp::Neg(_), syn::Expr::Lit(number))
                if matches!(number.lit, syn::Lit::Int(_) | syn::Lit::Float(_)) =>
            {
                return self.literal(&number.lit, true);
            }
            (syn::UnOp::Neg(_), operand) => ExprKind::Negate(self.boxed(operand)?),
            (syn::UnOp::Not(_), operand) => ExprKind::Not(self.boxed(operand)?),
            (syn::UnOp::Deref(_), operand) => ExprKind::Deref(self.boxed(operand)?),
            (op, _) => return Err(unsupported(op, "this operator")),
        };
        Ok(self.node(unary.op.span(), kind))
    }

    fn binary(&mut self, binary: &syn::ExprBinary) -> Result<Expr> {
        use syn::BinOp as B;
        let span = Span::from(binary.op.span());
        if let Some((op, assigns)) = arithmetic(&binary.op) {
            if assigns {
                return self.assignment(Some(op), span, &binary.left, &binary.right);
            }
            let kind = ExprKind::Binary(op, self.boxed(&binary.left)?, self.boxed(&binary.right)?);
            return Ok(self.node(span, kind));
        }
        let (left, right) = (self.boxed(&binary.left)?, self.boxed(&binary.right)?);
        let (comparison, swapped) = match binary.op {
            B::And(_) => return Ok(self.node(span, ExprKind::Logic(true, left, right))),
            B::Or(_) => return Ok(self.node(span, ExprKind::Logic(false, left, right))),
            B::Eq(_) => (Comparison::Eq, false),
            B::Ne(_) => (Comparison::Ne, false),
            B::Lt(_) => (Comparison::Lt, false),
            B::Le(_) => (Comparison::Le, false),
            B::Gt(_) => (Comparison::Lt, true),
            B::Ge(_) => (Comparison::Le, true),
            _ => return Err(unsupported(&binary.op, "this operator")),
        };
        Ok(self.node(span, ExprKind::Compare { comparison, swapped, left, right }))
    }

    fn assignment(
        &mut self,
        op: Option<BinaryOp>,
        span: Span,
        place: &syn::Expr,
        value: &syn::Expr,
    ) -> Result<Expr> {
        let (place, value) = (self.boxed(place)?, self.boxed(value)?);
        self.note_assignment(&place);
        Ok(self.node(span, ExprKind::Assign(op, place, value)))
    }
}

/// The operation, and whether it is the assigning form.
fn arithmetic(op: &syn::BinOp) -> Option<(BinaryOp, bool)> {
    use syn::BinOp as B;
    macro_rules! table {
        ($($plain:ident $assigning:ident $op:ident,)+) => {
            match op {
                $(B::$plain(_) => Some((BinaryOp::$op, false)),
                B::$assigning(_) => Some((BinaryOp::$op, true)),)+
                _ => None,
            }
        };
    }
    table! {
        Add AddAssign Add, Sub SubAssign Sub, Mul MulAssign Mul, Div DivAssign Div,
        Rem RemAssign Rem, BitAnd BitAndAssign And, BitOr BitOrAssign Or, BitXor BitXorAssign Xor,
        Shl ShlAssign Shl, Shr ShrAssign Shr,
    }
}
