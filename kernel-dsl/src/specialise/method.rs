//! The built-in methods.

use super::Specialiser;
use super::value::Value;
use crate::diagnostic::{Result, Span};
use crate::ir::{self, Function, Op};
use crate::scalar::{BinaryOp, Comparison, Constant, UnaryOp};
use crate::syntax::tree::{Expr, Method};

impl<'a> Specialiser<'a> {
    pub(super) fn method(
        &mut self,
        span: Span,
        method: Method,
        operands: &'a [Expr],
    ) -> Result<Value> {
        use Method::*;
        if matches!(method, Powi | Pow) {
            let (base, exponent) = (self.scalar(&operands[0])?, self.constant(&operands[1])?);
            self.locate(span);
            return Ok(Value::Scalar(self.power(base, exponent.as_integer())));
        }
        let is_atomic = matches!(method, AtomicAdd | AtomicMin | AtomicMax);
        let (ty, mut values) = (self.type_of(&operands[0]), Vec::new());
        for (position, operand) in operands.iter().enumerate() {
            let is_index = is_atomic && position == 1;
            values.push(if is_index { self.index(operand)? } else { self.eval(operand)? });
        }
        self.locate(span);
        let scalar = match (method, &values[0]) {
            (Len, Value::List(parts)) => self.builder.constant(parts.len()),
            (Len, array) => self.length(&array.view().extents[0]),
            (Blocks, field) => field.view().extents[0].count,
            (Prefetch, array) => {
                return self.prefetch(span, array.view(), &values[1]).map(|()| Value::unit());
            }
            (AtomicAdd | AtomicMin | AtomicMax, array) => {
                let op = match method {
                    AtomicAdd => BinaryOp::Add,
                    AtomicMin => BinaryOp::Min,
                    _ => BinaryOp::Max,
                };
                let element = self.narrow(span, array.view(), &values[1])?;
                self.atomic(span, op, &element, values[2].scalar())?
            }
            (BlockSum | BlockMin | BlockMax, array) => {
                let count = self.builder.kernel.constant(array.view().extents[0].count);
                if count.is_none_or(|count| count.bits() == 0) {
                    return Err(self
                        .error(span, format!("`{}` needs a constant length above 0", method.name()))
                        .help("copy the block's values into `shared(N)`; `Device::sum` and its like reduce a whole buffer"));
                }
                return self.call_library(span, method.name(), ty, &values);
            }
            _ => {
                let scalars: Vec<ir::Value> = values.iter().map(Value::scalar).collect();
                match self.numeric_method(span, method, &scalars)? {
                    Some(result) => result,
                    None => return self.call_library(span, method.name(), ty, &values),
                }
            }
        };
        Ok(Value::Scalar(scalar))
    }

    /// Gives `None` for the methods that the library defines.
    fn numeric_method(
        &mut self,
        span: Span,
        method: Method,
        operands: &[ir::Value],
    ) -> Result<Option<ir::Value>> {
        use Method::*;
        let (a, b, builder) = (operands[0], operands[operands.len().min(2) - 1], &mut self.builder);
        let ty = builder.ty(a);
        Ok(Some(match method {
            Abs => builder.unary(UnaryOp::Abs, a),
            Sqrt => builder.unary(UnaryOp::Sqrt, a),
            Floor => builder.unary(UnaryOp::Floor, a),
            Ceil => builder.unary(UnaryOp::Ceil, a),
            Trunc => builder.unary(UnaryOp::Trunc, a),
            RoundTiesEven => builder.unary(UnaryOp::RoundTiesEven, a),
            Min => builder.binary(BinaryOp::Min, a, b),
            Max => builder.binary(BinaryOp::Max, a, b),
            WrappingAdd => builder.binary(BinaryOp::Add, a, b),
            WrappingSub => builder.binary(BinaryOp::Sub, a, b),
            WrappingMul => builder.binary(BinaryOp::Mul, a, b),
            MulAdd => builder.mul_add(a, b, operands[2]),
            Recip => self.power(a, -1),
            ToBits => builder.bitcast(a, ty.unsigned()),
            IsNan => builder.compare(Comparison::Ne, a, a),
            IsFinite => {
                let (size, infinity) = (
                    builder.unary(UnaryOp::Abs, a),
                    builder.constant(Constant::from(f64::INFINITY).cast(ty)),
                );
                builder.compare(Comparison::Lt, size, infinity)
            }
            DivCeil => {
                let (quotient, remainder) = (
                    self.binary(span, BinaryOp::Div, a, b)?,
                    self.binary(span, BinaryOp::Rem, a, b)?,
                );
                let zero = self.builder.number(ty, 0);
                let inexact = self.builder.compare(Comparison::Ne, remainder, zero);
                let extra = self.builder.cast(inexact, ty);
                self.builder.binary(BinaryOp::Add, quotient, extra)
            }
            _ => {
                let is_constant =
                    operands.iter().all(|&operand| builder.kernel.constant(operand).is_some());
                let native = native_function(method)
                    .filter(|_| self.options.native_functions && !is_constant);
                return Ok(native
                    .map(|function| builder.pure(ty, Op::Native(function, operands.to_vec()))));
            }
        }))
    }

    /// By repeated squaring, lowest bit first.
    fn power(&mut self, base: ir::Value, exponent: i128) -> ir::Value {
        let builder = &mut self.builder;
        let one = builder.number(builder.ty(base), 1);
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

fn native_function(method: Method) -> Option<Function> {
    Some(match method {
        Method::Exp => Function::Exp,
        Method::ExpM1 => Function::Expm1,
        Method::Ln => Function::Log,
        Method::Ln1p => Function::Log1p,
        Method::Powf => Function::Pow,
        Method::Sin => Function::Sin,
        Method::Cos => Function::Cos,
        Method::Atan => Function::Atan,
        Method::Tanh => Function::Tanh,
        _ => return None,
    })
}
