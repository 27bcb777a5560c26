//! Literals, operators and conversions, with Rust's meaning.

use super::Specialiser;
use super::value::Value;
use crate::builtin::constants;
use crate::check::Ty;
use crate::diagnostic::{Result, Span};
use crate::format::Format;
use crate::ir;
use crate::scalar::{BinaryOp, Comparison, Constant, ScalarType, UnaryOp};
use crate::syntax::tree::{Expr, ExprKind};

impl<'a> Specialiser<'a> {
    pub(super) fn arithmetic(&mut self, expr: &'a Expr) -> Result<ir::Value> {
        let (ty, span) = (self.type_of(expr), expr.span);
        Ok(match &expr.kind {
            ExprKind::Negate(operand) | ExprKind::Not(operand) => {
                let op =
                    if matches!(expr.kind, ExprKind::Not(_)) { UnaryOp::Not } else { UnaryOp::Neg };
                let operand = self.scalar(operand)?;
                self.locate(span);
                let result = self.builder.unary(op, operand);
                self.wrapped(result, ty)
            }
            ExprKind::Binary(op, left, right) => {
                let (left, right) = (self.scalar(left)?, self.scalar(right)?);
                self.binary(span, (*op, ty), left, right)?
            }
            ExprKind::Compare { comparison, swapped, left, right } => {
                let (left, right) = (self.eval(left)?, self.eval(right)?);
                self.locate(span);
                match (left, right) {
                    (Value::Scalar(a), Value::Scalar(b)) if *swapped => {
                        self.builder.compare(*comparison, b, a)
                    }
                    (Value::Scalar(a), Value::Scalar(b)) => self.builder.compare(*comparison, a, b),
                    (left, right) if *comparison == Comparison::Eq => {
                        self.equal(span, &left, &right)?
                    }
                    (left, right) => self
                        .equal(span, &left, &right)
                        .map(|same| self.builder.unary(UnaryOp::Not, same))?,
                }
            }
            ExprKind::Cast(operand, _) => {
                let (value, from) = (self.eval(operand)?, self.ty(operand));
                self.locate(span);
                match if let Ty::Mutable(target) = from { target } else { from } {
                    Ty::Named(item, _) => {
                        let numbers =
                            item.definition.variants.iter().map(|variant| variant.discriminant);
                        self.discriminant(value.parts()[0].scalar(), numbers.collect(), ty)
                    }
                    from => self.cast(span, value.scalar(), self.scalar_type(from), ty)?,
                }
            }
            ExprKind::Bool(truth) => self.builder.constant(*truth),
            ExprKind::Integer(number, _) => {
                self.builder.constant(Constant::integer(ty.held(), *number))
            }
            ExprKind::Float(single, ..) if ty == ScalarType::F32 => self.builder.constant(*single),
            ExprKind::Float(_, double, _) => {
                let double = self.builder.constant(*double);
                self.cast(span, double, ScalarType::F64, ty)?
            }
            ExprKind::AssociatedConstant(owner, name) => {
                match constants::of_type(self.written_scalar(owner), name) {
                    Some(constant) => self.builder.constant(constant),
                    None => {
                        return Err(self.error(span, format!("this type has no constant `{name}`")));
                    }
                }
            }
            other => unreachable!("`eval` handles {other:?}"),
        })
    }

    /// Part by part, as `#[derive(PartialEq)]` compares.
    pub(super) fn equal(&mut self, span: Span, a: &Value, b: &Value) -> Result<ir::Value> {
        self.same_shape(span, a, b)?;
        let mut all = self.builder.constant(true);
        for (a, b) in a.scalars().into_iter().zip(b.scalars()) {
            let same = self.builder.compare(Comparison::Eq, a, b);
            all = self.builder.binary(BinaryOp::And, all, same);
        }
        Ok(all)
    }

    fn discriminant(
        &mut self,
        variant: ir::Value,
        numbers: Vec<i128>,
        ty: ScalarType,
    ) -> ir::Value {
        let mut number = self.builder.cast(variant, ty.held());
        for (position, own) in
            (0u32..).zip(numbers).filter(|&(position, own)| own != position.into())
        {
            let (position, own) = (
                self.builder.constant(position),
                self.builder.constant(Constant::integer(ty.held(), own)),
            );
            let is_it = self.builder.compare(Comparison::Eq, variant, position);
            number = self.builder.select(is_it, own, number);
        }
        self.wrapped(number, ty)
    }

    /// Clears the bits of a register that a narrow type lacks.
    pub(super) fn wrapped(&mut self, value: ir::Value, ty: ScalarType) -> ir::Value {
        if !ty.is_narrow() {
            return value;
        }
        let mask = self.builder.constant((1u32 << ty.bits()) - 1);
        self.builder.binary(BinaryOp::And, value, mask)
    }

    fn cast(
        &mut self,
        span: Span,
        value: ir::Value,
        from: ScalarType,
        to: ScalarType,
    ) -> Result<ir::Value> {
        use ScalarType::{F16, F32, U32};
        Ok(match (from, to) {
            _ if from == to => value,
            (F16, _) => {
                let single =
                    self.call_library(span, "half_to_single", F32, &[Value::Scalar(value)])?;
                self.cast(span, single.scalar(), F32, to)?
            }
            // An integer that `f32` would round is beyond the range of `f16` anyway.
            (_, F16) => {
                let wide = if from.is_float() { from } else { F32 };
                let value = self.builder.cast(value, wide);
                self.call_library(span, "to_half", wide, &[Value::Scalar(value)])?.scalar()
            }
            _ if from.is_float() && to.is_narrow() => {
                let (wide, greatest) =
                    (self.builder.cast(value, U32), self.builder.constant(to.limits().1 as u32));
                self.builder.binary(BinaryOp::Min, wide, greatest)
            }
            _ => {
                let held = self.builder.cast(value, to.held());
                self.wrapped(held, to)
            }
        })
    }

    /// An operator on the type `own`, with Rust's rules for shift counts and integer division.
    pub(super) fn binary(
        &mut self,
        span: Span,
        (op, own): (BinaryOp, ScalarType),
        a: ir::Value,
        mut b: ir::Value,
    ) -> Result<ir::Value> {
        self.locate(span);
        let (ty, builder) = (own.held(), &mut self.builder);
        match op {
            BinaryOp::Shl | BinaryOp::Shr => {
                let (count, mask) =
                    (builder.cast(b, ty), builder.number(ty, own.bits() as i32 - 1));
                b = builder.binary(BinaryOp::And, count, mask);
            }
            BinaryOp::Div | BinaryOp::Rem if ty.is_integer() => {
                let zero = builder.number(ty, 0);
                let mut defined = builder.compare(Comparison::Ne, b, zero);
                if ty.is_signed() {
                    let least = builder.constant(Constant::integer(ty, ty.limits().0));
                    let minus_one = builder.number(ty, -1);
                    let (x, y) = (
                        builder.compare(Comparison::Ne, a, least),
                        builder.compare(Comparison::Ne, b, minus_one),
                    );
                    let fits = builder.binary(BinaryOp::Or, x, y);
                    defined = builder.binary(BinaryOp::And, defined, fits);
                }
                builder.check(defined, &[], || {
                    Format::around(&["an integer division is by zero, or overflows"])
                });
                if builder.known(defined) == Some(false) {
                    return match self.guards {
                        0 => {
                            Err(self.error(span, "this integer division is by zero, or overflows"))
                        }
                        _ => Ok(zero),
                    };
                }
            }
            _ => {}
        }
        let result = builder.binary(op, a, b);
        Ok(self.wrapped(result, own))
    }
}
