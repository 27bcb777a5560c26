//! The signatures of the built-in methods.

use super::call::wrong_argument_count;
use super::expression::read_only;
use super::ty::{Class, Ty};
use super::{Checker, Level};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::scalar::ScalarType;
use crate::syntax::tree::{Expr, Method};

/// Whether the method exists only for types with a sign, or only for those without.
pub(super) fn needs_sign(method: Method) -> Option<bool> {
    match method {
        Method::Abs => Some(true),
        Method::DivCeil => Some(false),
        _ => None,
    }
}

fn argument_count(method: Method) -> usize {
    use Method::*;
    match method {
        MulAdd | AtomicAdd | AtomicMin | AtomicMax => 2,
        Prefetch | Min | Max | Copysign | Powi | Powf | Pow | DivCeil | WrappingAdd
        | WrappingSub | WrappingMul => 1,
        _ => 0,
    }
}

impl<'a> Checker<'a> {
    pub(super) fn method(
        &mut self,
        span: Span,
        method: Method,
        operands: &'a [Expr],
    ) -> Result<Ty> {
        use Method::*;
        let (name, arguments) = (method.name(), &operands[1..]);
        if arguments.len() != argument_count(method) {
            let message = wrong_argument_count(name, argument_count(method), arguments.len());
            return Err(Diagnostic::new(span, message));
        }
        let first_read = self.reads.len();
        let receiver = self.expr(&operands[0])?;
        let class = match method {
            Len | Blocks | Prefetch | AtomicAdd | AtomicMin | AtomicMax | BlockSum | BlockMin
            | BlockMax => {
                if method == Len {
                    // A small array's length is a constant, whatever the array holds.
                    self.reads.truncate(first_read);
                }
                return self.memory_method(span, method, &receiver, arguments);
            }
            Abs | Min | Max => Class::Number,
            Pow | DivCeil | WrappingAdd | WrappingSub | WrappingMul => Class::Integer,
            _ => Class::Float,
        };
        self.require(span, &receiver, class, name)?;
        for argument in arguments {
            match method {
                Powi => self.constant(argument, &Ty::Scalar(ScalarType::I32))?,
                Pow => self.constant(argument, &Ty::Scalar(ScalarType::U32))?,
                _ => self.expect(argument, &receiver)?,
            }
        }
        match (method, self.inference.shallow(&receiver)) {
            (IsNan | IsFinite, _) => Ok(Ty::BOOL),
            (ToBits, Ty::Scalar(float)) => Ok(Ty::Scalar(float.unsigned())),
            (ToBits, _) => Err(Diagnostic::new(span, "`to_bits` needs a definite float type")
                .help("convert first: `(x as f32).to_bits()`")),
            _ => Ok(receiver),
        }
    }

    fn memory_method(
        &mut self,
        span: Span,
        method: Method,
        receiver: &Ty,
        arguments: &'a [Expr],
    ) -> Result<Ty> {
        use Method::*;
        match (method, receiver) {
            (Len, Ty::Memory(_) | Ty::Array(..)) => Ok(Ty::Usize),
            (Blocks, Ty::Memory(memory)) if memory.is_field => Ok(Ty::Usize),
            (BlockSum | BlockMin | BlockMax, Ty::Memory(memory)) if memory.rank == 1 => {
                self.at_block_level(span, "a block reduction")?;
                Ok(memory.element.clone())
            }
            (Prefetch, Ty::Memory(_)) => {
                self.index(span, receiver, &arguments[0]).map(|_| Ty::UNIT)
            }
            (AtomicAdd | AtomicMin | AtomicMax, Ty::Memory(memory)) => {
                if !memory.mutable {
                    return Err(read_only(span));
                }
                if matches!(self.level, Level::Launch | Level::Block) {
                    return Err(Diagnostic::new(
                        span,
                        "an atomic operation belongs to one work-item",
                    )
                    .help("put it in an inner loop, such as `for _ in inner(1) { .. }`"));
                }
                self.note_write(span)?;
                if matches!(self.index(span, receiver, &arguments[0])?, Ty::Memory(_)) {
                    return Err(Diagnostic::new(
                        arguments[0].span,
                        "give an index for every extent",
                    ));
                }
                self.expect(&arguments[1], &memory.element)?;
                Ok(memory.element.clone())
            }
            _ => {
                let wanted = match method {
                    Len => "an array",
                    Blocks => "a field",
                    BlockSum | BlockMin | BlockMax => "a shared array with one extent",
                    _ => "device memory",
                };
                let found = self.inference.describe(receiver);
                Err(Diagnostic::new(
                    span,
                    format!("`{}` needs {wanted}, found {found}", method.name()),
                ))
            }
        }
    }
}
