//! The built-in methods, as their table describes them.

use super::Specialiser;
use super::place::Place;
use super::value::Value;
use crate::builtin::{Access, Body, Builtin, Operand};
use crate::check::Ty;
use crate::diagnostic::{Result, Span};
use crate::ir::{self, Atomic, Op};
use crate::scalar::{BinaryOp, Comparison, ScalarType, UnaryOp};
use crate::syntax::tree::{Expr, ExprKind};

impl<'a> Specialiser<'a> {
    pub(super) fn builtin(
        &mut self,
        call: &'a Expr,
        builtin: &Builtin,
        owner: &Ty,
    ) -> Result<Value> {
        let (ExprKind::Method(invocation) | ExprKind::Associated(_, invocation)) = &call.kind
        else {
            unreachable!("only a call has a built-in")
        };
        let (span, ty, operands) = (call.span, self.scalar_type(owner), &invocation.operands);
        if let Body::Memory(access) = builtin.body {
            return self.memory_method(span, (builtin.name, access), ty, operands);
        }
        let values: Vec<Value> =
            operands.iter().map(|operand| self.eval(operand)).collect::<Result<_>>()?;
        self.locate(span);
        let scalar = |position: usize| values[position].scalar();
        let is_constant =
            |this: &Self, value: &Value| this.builder.kernel.constant(value.scalar()).is_some();
        let result = match builtin.body {
            Body::Identity => return Ok(values[0].clone()),
            Body::Subgroup => return self.subgroup(span, builtin.name, &values),
            Body::Exchange => self.builder.effect(ty, Op::Shuffle(scalar(0), scalar(1))),
            Body::Unary(op) => self.builder.unary(op, scalar(0)),
            Body::Binary(op) => self.binary(span, (op, ty), scalar(0), scalar(1))?,
            Body::MulAdd => self.builder.mul_add(scalar(0), scalar(1), scalar(2)),
            Body::Bitcast => self.builder.bitcast(scalar(0), ty.unsigned()),
            Body::FromBits => self.builder.bitcast(scalar(0), ty),
            Body::Power if is_constant(self, &values[1]) => self.power(scalar(0), scalar(1)),
            Body::Native(function, _)
                if self.options.native_functions
                    && !values.iter().all(|it| is_constant(self, it)) =>
            {
                self.builder
                    .pure(ty, Op::Native(function, values.iter().map(Value::scalar).collect()))
            }
            _ => match self.call_library(span, builtin.name, ty, &values)? {
                Value::Scalar(result) => result,
                several => return Ok(several),
            },
        };
        // The operations and the library give counts and distances in the receiver's type.
        Ok(Value::Scalar(match builtin.result {
            Operand::U32 => self.builder.cast(result, ScalarType::U32),
            Operand::Bits => self.builder.cast(result, ty.unsigned()),
            _ => result,
        }))
    }

    fn memory_method(
        &mut self,
        span: Span,
        (name, access): (&str, Access),
        ty: ScalarType,
        operands: &'a [Expr],
    ) -> Result<Value> {
        if access == Access::Reduce && !matches!(self.ty(&operands[0]), Ty::Memory(_)) {
            return self.reduce_per_item(span, name, ty, &operands[0]);
        }
        let array = self.indexed(&operands[0])?;
        let values: Vec<Value> =
            operands[1..].iter().map(|operand| self.index(operand)).collect::<Result<_>>()?;
        let indices = values.first().map(Value::scalars).unwrap_or_default();
        self.locate(span);
        let (op, operand) = match (access, &array) {
            (Access::Len, _) => return Ok(Value::Scalar(self.length_of(&array))),
            (Access::IsEmpty, _) => {
                let (length, zero) = (self.length_of(&array), self.builder.constant(0u64));
                return Ok(Value::Scalar(self.builder.compare(Comparison::Eq, length, zero)));
            }
            (Access::Prefetch, _) => {
                return self.prefetch(span, array, &indices).map(|()| Value::unit());
            }
            (Access::Swap, _) => {
                let places = [
                    self.at_indices(span, array.clone(), &indices)?,
                    self.at_indices(span, array, &values[1].scalars())?,
                ];
                return self.swap(span, &places);
            }
            (_, Place::Variable(_) | Place::Value(_)) => {
                return Err(self.error(
                    span,
                    format!("`{name}` needs device memory, but this is a small array"),
                ));
            }
            (Access::Blocks, Place::Memory(view, _)) => {
                return Ok(Value::Scalar(view.extents[0].count));
            }
            (Access::Reshape | Access::Reduce | Access::Scan, Place::Memory(view, address)) => {
                let (view, address) = self.spread(view.clone(), address.clone());
                if access != Access::Reshape {
                    return self.block_method(span, (name, access), ty, view, address);
                }
                let view = self.reshape(span, view, &indices)?;
                return Ok(self.refer_to(Place::Memory(view, address)));
            }
            (Access::Combine(BinaryOp::Sub), _) => (
                Atomic::Combine(BinaryOp::Add),
                self.builder.unary(UnaryOp::Neg, values[1].scalar()),
            ),
            (Access::Combine(op), _) => (Atomic::Combine(op), values[1].scalar()),
            (Access::Replace, _) => (Atomic::Swap, values[1].scalar()),
            (Access::CompareSwap, _) => {
                (Atomic::CompareSwap(values[1].scalar()), values[2].scalar())
            }
            // Putting zero in the place of zero changes nothing.
            (Access::Load, _) => {
                let zero = self.builder.number(ty, 0);
                (Atomic::CompareSwap(zero), zero)
            }
        };
        let element = self.at_indices(span, array, &indices)?;
        self.atomic(span, op, &element, operand)
    }

    /// By repeated squaring, lowest bit first.
    fn power(&mut self, base: ir::Value, exponent: ir::Value) -> ir::Value {
        let builder = &mut self.builder;
        let (one, exponent) = (builder.number(builder.ty(base), 1), builder.range(exponent).0);
        let (mut result, mut square, mut bits) = (one, base, exponent.unsigned_abs());
        while bits > 0 {
            if bits & 1 == 1 {
                result = builder.binary(BinaryOp::Mul, result, square);
            }
            square = builder.binary(BinaryOp::Mul, square, square);
            bits >>= 1;
        }
        if exponent < 0 { builder.binary(BinaryOp::Div, one, result) } else { result }
    }
}
