//! Method calls and associated items: an author's own, or else built in.

use super::call::wrong_argument_count;
use super::place::read_only;
use super::ty::{Class, Memory, Ty};
use super::{Checker, Level, Target, consequence};
use crate::builtin::{self, Access, Body, Builtin, Operand, Receiver, constants, hints};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::scalar::{BinaryOp, ScalarType};
use crate::syntax::tree::{Expr, Invocation, Kind, Type};

impl<'a> Checker<'a> {
    pub(super) fn method(&mut self, call: &'a Expr, invocation: &'a Invocation) -> Result<Ty> {
        let (Invocation { name, operands, .. }, first_read) = (invocation, self.reads.len());
        let (receiver, arguments) = (self.expr(&operands[0])?, &operands[1..]);
        match receiver {
            Ty::Mistake => return self.abandon(arguments, consequence()),
            Ty::Named(..) => {
                if let Some(result) = self.own_member(call, &receiver, invocation, true)? {
                    return Ok(result);
                }
            }
            // A small array's length is a constant, whatever the array holds.
            _ if name == "len" => self.reads.truncate(first_read),
            _ => {}
        }
        let builtin = self.builtin(call, &receiver, invocation, arguments)?;
        match builtin.body {
            Body::Associated | Body::FromBits => {
                Err(Diagnostic::new(call.span, format!("`{name}` is not a method"))
                    .help(hints::for_method(name)))
            }
            Body::Memory(access) => {
                self.memory_method(call, (builtin, access), &receiver, operands)
            }
            _ => self.value_method(call, builtin, &receiver, arguments),
        }
    }

    /// Calls the member of a struct or enum, if it has one of that name.
    fn own_member(
        &mut self,
        call: &'a Expr,
        owner: &Ty,
        invocation: &'a Invocation,
        has_receiver: bool,
    ) -> Result<Option<Ty>> {
        let Invocation { name, generics, operands } = invocation;
        let mut types = vec![owner.clone(); usize::from(has_receiver)];
        // The arguments tell the methods of several traits apart, as those of `Mul<T>` and `Mul`.
        if self
            .members
            .named(name)?
            .iter()
            .any(|it| it.definition.owner.as_ref().is_some_and(|block| block.is_trait))
        {
            for operand in &operands[types.len()..] {
                types.push(self.expr(operand)?);
            }
        }
        let known: Vec<_> = operands.iter().zip(&types).collect();
        let Some(item) = self.member(call, owner, name, &known)? else { return Ok(None) };
        let takes_self = item.definition.owner.as_ref().is_some_and(|block| block.takes_self);
        if item.kind() != Kind::Function || (has_receiver && !takes_self) {
            let path = format!(
                "{}::{name}",
                self.inference.spell(owner).split('<').next().unwrap_or_default()
            );
            let form = if item.kind() == Kind::Function { "(..)" } else { "" };
            return Err(Diagnostic::new(call.span, format!("`{name}` is not a method"))
                .help(format!("write `{path}{form}`")));
        }
        self.invoke(call, &item, Some(owner), generics, &known, &operands[known.len()..]).map(Some)
    }

    pub(super) fn associated(
        &mut self,
        call: &'a Expr,
        owner: &'a Type,
        invocation: &'a Invocation,
    ) -> Result<Ty> {
        let (owner, Invocation { name, operands, .. }) = (self.written(owner)?, invocation);
        match (&owner, builtin::find(name, false).map(|builtin| builtin.body)) {
            (Ty::Mistake, _) => self.abandon(operands, consequence()),
            (Ty::Named(..), _) => self
                .own_member(call, &owner, invocation, false)?
                .ok_or_else(|| self.lacks(call.span, &owner, "function", name)),
            (_, None | Some(Body::Memory(_))) => {
                let error =
                    Diagnostic::new(call.span, format!("the function `{name}` is not built in"));
                let help = if name.contains("from") {
                    "convert with `x as T`".to_owned()
                } else {
                    hints::for_method(name)
                };
                self.abandon(operands, error.help(help))
            }
            (_, Some(body)) => {
                let receivers = usize::from(!matches!(body, Body::Associated | Body::FromBits));
                let Some((receiver, arguments)) = operands.split_at_checked(receivers) else {
                    return Err(Diagnostic::new(call.span, format!("`{name}` needs an argument")));
                };
                receiver.iter().try_for_each(|receiver| self.expect(receiver, &owner))?;
                let builtin = self.builtin(call, &owner, invocation, arguments)?;
                self.value_method(call, builtin, &owner, arguments)
            }
        }
    }

    fn lacks(&self, span: Span, owner: &Ty, what: &str, name: &str) -> Diagnostic {
        let error = Diagnostic::new(
            span,
            format!("{} has no {what} `{name}`", self.inference.describe(owner)),
        );
        let Ty::Named(item, _) = owner else { return error };
        error
            .help("an `impl` block stands beside its type: in the same `#[device] mod`, or the same kernel file")
            .suggest(name, item.variants().map(|variant| variant.0))
    }

    pub(super) fn associated_constant(
        &mut self,
        expr: &'a Expr,
        owner: &'a Type,
        name: &str,
    ) -> Result<Ty> {
        let ty = self.written(owner)?;
        if let Ty::Named(..) = ty {
            let item =
                self.member(expr, &ty, name, &[])?.filter(|item| item.kind() == Kind::Constant);
            let item =
                item.ok_or_else(|| self.lacks(expr.span, &ty, "variant or constant", name))?;
            return self.invoke(expr, &item, Some(&ty), &[], &[], &[]);
        }
        // A type parameter has the constants that all its possible types have.
        let samples = match (self.inference.class(&ty), ty.scalar()) {
            _ if matches!(ty, Ty::Mistake) => return Err(consequence()),
            (_, Some(scalar)) => &[scalar][..],
            (Class::Float, _) => &[ScalarType::F64],
            (Class::Integer, _) => &[ScalarType::I32],
            (Class::Number, _) => &[ScalarType::F64, ScalarType::I32],
            (Class::Any, _) => &[ScalarType::Bool],
        };
        if samples.iter().any(|&sample| constants::of_type(sample, name).is_none()) {
            return Err(self.lacks(expr.span, &ty, "constant", name).help(
                "integers have MIN, MAX and BITS; floats have MIN, MAX, MIN_POSITIVE, EPSILON, INFINITY, NEG_INFINITY, NAN, and those of `std::f64::consts`",
            ));
        }
        Ok(if matches!(name, "BITS" | "MANTISSA_DIGITS") { Ty::U32 } else { ty })
    }

    fn builtin(
        &mut self,
        call: &Expr,
        owner: &Ty,
        invocation: &Invocation,
        arguments: &'a [Expr],
    ) -> Result<&'static Builtin> {
        let (name, span) = (&invocation.name, call.span);
        let error = match builtin::find(name, self.is_library) {
            found
                if matches!(owner, Ty::Named(..))
                    && found.is_none_or(|it| !matches!(it.receiver, Receiver::Value)) =>
            {
                self.lacks(span, owner, "method", name)
            }
            None => Diagnostic::new(span, format!("the method `{name}` is not built in"))
                .help(hints::for_method(name)),
            Some(_) if !invocation.generics.is_empty() => {
                Diagnostic::new(span, format!("`{name}` takes no generic arguments"))
            }
            Some(builtin) if builtin.arguments.len() != arguments.len() => Diagnostic::new(
                span,
                wrong_argument_count(name, builtin.arguments.len(), arguments.len()),
            )
            .help(hints::for_method(name)),
            Some(builtin) => return Ok(builtin),
        };
        self.abandon(arguments, error)
    }

    fn operand_type(
        &self,
        span: Span,
        builtin: &Builtin,
        operand: Operand,
        same: &Ty,
    ) -> Result<Ty> {
        Ok(match (operand, self.inference.shallow(same)) {
            (Operand::Same, same) => same,
            (Operand::Pair, same) => Ty::Tuple(vec![same; 2]),
            (Operand::Bits, Ty::Scalar(scalar)) => Ty::Scalar(scalar.unsigned()),
            (Operand::Bits, Ty::Usize | Ty::Isize) | (Operand::Usize | Operand::Index, _) => {
                Ty::Usize
            }
            (Operand::Bits, _) => {
                return Err(Diagnostic::new(
                    span,
                    format!("`{}` needs a definite type, such as `f32` or `i32`", builtin.name),
                )
                .help("the type of its bits depends on it"));
            }
            (Operand::Bool, _) => Ty::BOOL,
            (Operand::I32, _) => Ty::Scalar(ScalarType::I32),
            (Operand::U32, _) => Ty::U32,
            (Operand::U64, _) => Ty::Scalar(ScalarType::U64),
            (Operand::Words(count), _) => Ty::Array(Box::new(Ty::U32), Some(count)),
            (Operand::Nothing, _) => Ty::UNIT,
        })
    }

    fn value_method(
        &mut self,
        call: &Expr,
        builtin: &'static Builtin,
        owner: &Ty,
        arguments: &'a [Expr],
    ) -> Result<Ty> {
        let (span, name) = (call.span, builtin.name);
        match builtin.receiver {
            Receiver::Number | Receiver::Signed => {
                self.require(span, owner, Class::Number, name)?
            }
            Receiver::Float => self.require(span, owner, Class::Float, name)?,
            Receiver::Integer | Receiver::SignedInteger | Receiver::UnsignedInteger => {
                self.require(span, owner, Class::Integer, name)?;
            }
            Receiver::Boolean => self.unify(span, owner, &Ty::BOOL)?,
            Receiver::Value | Receiver::Memory if self.inference.holds_memory(owner) => {
                return Err(Diagnostic::new(span, format!("`{name}` needs a value, not memory")));
            }
            Receiver::Value | Receiver::Memory => {}
        }
        if matches!(builtin.body, Body::Subgroup | Body::Exchange) {
            if matches!(self.level, Level::Launch | Level::Block) {
                return Err(Diagnostic::new(span, format!("`{name}` must stand in an inner loop"))
                    .help("a sub-group is the work-items that differ only in the last index of `inner([rows, lanes])`"));
            }
            self.out.uses_subgroup = true;
        }
        for (argument, &operand) in arguments.iter().zip(builtin.arguments) {
            let wanted = self.operand_type(span, builtin, operand, owner)?;
            self.expect(argument, &wanted)?;
        }
        self.out.targets.insert(call.id, Target::Builtin(builtin, owner.clone()));
        self.operand_type(span, builtin, builtin.result, owner)
    }

    fn memory_method(
        &mut self,
        call: &Expr,
        (builtin, access): (&'static Builtin, Access),
        receiver: &Ty,
        operands: &'a [Expr],
    ) -> Result<Ty> {
        let (span, name, arguments) = (call.span, builtin.name, &operands[1..]);
        let is_per_item =
            operands[0].root().is_some_and(|root| self.definition.locals[root].is_per_item);
        let memory = match (access, receiver) {
            (Access::Blocks, Ty::Memory(memory)) if memory.is_field => Some((**memory).clone()),
            (Access::Blocks, _) => None,
            (_, Ty::Memory(memory)) => Some((**memory).clone()),
            (Access::Len | Access::IsEmpty, Ty::Array(..)) => Some(self.as_memory(receiver, false)),
            (Access::Swap, Ty::Array(..)) => {
                Some(self.writable(span, &operands[0]).map(|()| self.as_memory(receiver, true))?)
            }
            (Access::Reduce, _) if is_per_item => {
                Some(Memory { element: receiver.clone(), rank: 0, mutable: false, is_field: false })
            }
            _ => None,
        };
        let Some(memory) = memory else {
            let wanted = match access {
                Access::Len | Access::IsEmpty | Access::Swap => "an array",
                Access::Blocks => "a field",
                Access::Reduce => "a shared array or a `#[private]` variable",
                _ => "device memory",
            };
            let message =
                format!("`{name}` needs {wanted}, found {}", self.inference.describe(receiver));
            return self.abandon(arguments, Diagnostic::new(span, message));
        };
        self.out.targets.insert(call.id, Target::Builtin(builtin, memory.element.clone()));
        let writes = !matches!(
            access,
            Access::Len
                | Access::IsEmpty
                | Access::Blocks
                | Access::Prefetch
                | Access::Reshape
                | Access::Reduce
        );
        if writes && !memory.mutable {
            return Err(read_only(span));
        }
        if writes && matches!(receiver, Ty::Memory(_)) {
            self.note_write(span)?;
        }
        match access {
            Access::Len | Access::IsEmpty | Access::Blocks => {}
            Access::Prefetch => drop(self.index(span, receiver, &arguments[0])?),
            Access::Swap => {
                arguments.iter().try_for_each(|index| self.expect(index, &Ty::Usize))?
            }
            Access::Reshape if memory.is_field => {
                return Err(Diagnostic::new(span, "a field cannot be reshaped"));
            }
            Access::Reshape => {
                let rank = self.indices(&arguments[0])?;
                return Ok(Ty::Memory(Box::new(Memory { rank, ..memory })));
            }
            Access::Reduce | Access::Scan => {
                self.require(span, &memory.element, Class::Number, name)?;
                self.at_block_level(
                    span,
                    if access == Access::Scan { "a block scan" } else { "a block reduction" },
                )?;
            }
            Access::Combine(_) | Access::Replace | Access::CompareSwap | Access::Load => {
                let is_bitwise =
                    matches!(access, Access::Combine(BinaryOp::And | BinaryOp::Or | BinaryOp::Xor));
                self.require(
                    span,
                    &memory.element,
                    if is_bitwise { Class::Integer } else { Class::Number },
                    name,
                )?;
                if self.level == Level::Block {
                    self.outer_atomic.get_or_insert(span);
                }
                if matches!(self.index(span, receiver, &arguments[0])?, Ty::Memory(_)) {
                    return Err(Diagnostic::new(
                        arguments[0].span,
                        "give an index for every extent",
                    ));
                }
                arguments[1..].iter().try_for_each(|value| self.expect(value, &memory.element))?;
            }
        }
        self.operand_type(span, builtin, builtin.result, &memory.element)
    }
}

pub(super) fn misplaced_atomic(span: Span) -> Diagnostic {
    Diagnostic::new(span, "an atomic operation belongs to one work-item")
        .help("put it in an inner loop, such as `for _ in inner(1) { .. }`")
}
