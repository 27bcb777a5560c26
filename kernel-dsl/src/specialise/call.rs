//! Inlining of device functions, constants and the library.

use super::value::Value;
use super::{Exit, Frame, Specialiser};
use crate::diagnostic::{Result, Source, Span};
use crate::item::Item;
use crate::library;
use crate::scalar::ScalarType;
use crate::syntax::tree::{
    Argument, Expr, ExprKind, Generic, GenericKind, Parameter, Type, TypeKind,
};
use std::sync::Arc;

impl<'a> Specialiser<'a> {
    /// The type for each generic parameter of what `call` calls.
    pub(super) fn instance(&self, call: &Expr) -> Vec<ScalarType> {
        self.frame.item.checked.instances[call.id].iter().map(|ty| self.scalar_type(ty)).collect()
    }

    /// The value of each generic argument that is a constant.
    pub(super) fn generic_values(&mut self, generics: &'a [Argument]) -> Result<Vec<Value>> {
        let value = |argument: &'a Argument| match argument {
            Argument::Constant(expr) => self.eval(expr),
            _ => Ok(Value::Absent),
        };
        generics.iter().map(value).collect()
    }

    fn arguments(
        &mut self,
        callee: &Item,
        operands: impl IntoIterator<Item = &'a Expr>,
    ) -> Result<Vec<Value>> {
        let argument = |(operand, parameter): (&'a Expr, &Parameter)| match parameter.ty.kind {
            TypeKind::Mutable(_) => self.place(operand).map(|place| self.refer_to(place)),
            _ => self.eval(operand),
        };
        operands.into_iter().zip(&callee.definition.parameters).map(argument).collect()
    }

    /// Calls a member of an `impl` block. `owner` is the type as the call spells it, if it does.
    pub(super) fn call_member(
        &mut self,
        call: &'a Expr,
        callee: &'a Item,
        (owner, generics): (Option<&'a Type>, &'a [Argument]),
        operands: impl IntoIterator<Item = &'a Expr>,
    ) -> Result<Value> {
        let definition = &callee.definition;
        let mut constants =
            vec![Value::Absent; definition.owner.as_ref().map_or(0, |block| block.generics)];
        if let (Some(TypeKind::Named(given)), Some(TypeKind::Named(declared))) =
            (owner.map(|ty| &ty.kind), definition.owner.as_ref().map(|block| &block.ty.kind))
        {
            for (value, declared) in
                self.generic_values(&given.arguments)?.into_iter().zip(&declared.arguments)
            {
                let Argument::Constant(Expr { kind: ExprKind::Local(local), .. }) = declared else {
                    continue;
                };
                let is_it = |generic: &Generic| matches!(generic.kind, GenericKind::Constant(it, _) if it == *local);
                if let Some(constant) =
                    definition.generics.iter().position(is_it).and_then(|at| constants.get_mut(at))
                {
                    *constant = value;
                }
            }
        }
        constants.extend(self.generic_values(generics)?);
        let arguments = self.arguments(callee, operands)?;
        self.inline(call.span, callee, self.instance(call), constants, &arguments)
    }

    pub(super) fn call(
        &mut self,
        call: &'a Expr,
        reference: usize,
        generics: &'a [Argument],
        arguments: &'a [Expr],
    ) -> Result<Value> {
        let (callee, types) = (&self.frame.item.links[reference], self.instance(call));
        let (constants, arguments) =
            (self.generic_values(generics)?, self.arguments(callee, arguments)?);
        let replaced = self.replacements.iter().find(|pair| std::ptr::eq(pair.0, &**callee));
        let Some(&(_, replacement)) = replaced else {
            return self.inline(call.span, callee, types, constants, &arguments);
        };
        let offered = || callee.definition.parameters.iter().zip(&arguments);
        let by_name = |wanted: &Parameter| match offered()
            .find(|(parameter, _)| parameter.name == wanted.name)
        {
            Some((_, argument)) => Ok(argument.clone()),
            None => Err(self.error(
                call.span,
                format!("the replacement for this function needs `{}`", wanted.name),
            )),
        };
        let taken =
            replacement.definition.parameters.iter().map(by_name).collect::<Result<Vec<_>>>()?;
        self.inline(call.span, replacement, types, constants, &taken)
    }

    /// Calls a library function whose only generic parameter, if any, is the type `ty`. Its
    /// arithmetic is exactly as written, whatever the mode.
    pub(super) fn call_library(
        &mut self,
        span: Span,
        name: &str,
        ty: ScalarType,
        arguments: &[Value],
    ) -> Result<Value> {
        self.locate(span);
        let outside =
            (std::mem::replace(&mut self.in_library, true), std::mem::take(&mut self.builder.fuse));
        let result =
            self.inline(span, library::function(name, ty), vec![ty], Vec::new(), arguments);
        (self.in_library, self.builder.fuse) = outside;
        result
    }

    /// `constants` has an entry for each generic parameter, or none; the absent are inferred.
    pub(super) fn inline(
        &mut self,
        span: Span,
        item: &'a Item,
        types: Vec<ScalarType>,
        constants: Vec<Value>,
        arguments: &[Value],
    ) -> Result<Value> {
        let definition = &item.definition;
        let mut frame = self.new_frame(item, types);
        for (generic, constant) in definition.generics.iter().zip(constants) {
            if let GenericKind::Constant(local, _) = generic.kind {
                frame.slots[local] = constant;
            }
        }
        let caller = &self.frame.item.source;
        // The callee works on copies of the slots that it is lent, which go back when it returns.
        let (first_lent, mut lent) = (frame.slots.len(), Vec::new());
        let lend = |value: &Value, lent: &mut Vec<usize>| {
            value.relocate(&mut |slot| {
                first_lent
                    + lent.iter().position(|&known| known == slot).unwrap_or_else(|| {
                        lent.push(slot);
                        lent.len() - 1
                    })
            })
        };
        let arguments: Vec<Value> =
            arguments.iter().map(|argument| lend(argument, &mut lent)).collect();
        while let Some(&slot) = lent.get(frame.slots.len() - first_lent) {
            frame.slots.push(lend(&self.frame.slots[slot], &mut lent));
        }
        let (result, mut returned) = self.in_frame(frame, |this| -> Result<_> {
            let result = this.run(span, &arguments, caller)?;
            Ok((result, this.frame.slots.split_off(first_lent)))
        })?;
        returned.push(result);
        let mut escapes = false;
        let mut take_back = |slot: usize| {
            escapes |= slot < first_lent;
            slot.checked_sub(first_lent).map_or(0, |at| lent[at])
        };
        let mut returned: Vec<Value> =
            returned.iter().map(|value| value.relocate(&mut take_back)).collect();
        if escapes {
            return Err(self.error(
                span,
                format!("`{}` gives out a reference to a variable of its own", item.name()),
            ));
        }
        let result = returned.pop().unwrap_or(Value::Absent);
        lent.into_iter().zip(returned).for_each(|(slot, value)| self.frame.slots[slot] = value);
        Ok(result)
    }

    /// Runs the function of the current frame, which `caller` calls at `span`.
    fn run(&mut self, span: Span, arguments: &[Value], caller: &Arc<Source>) -> Result<Value> {
        let item = self.frame.item;
        let definition = &item.definition;
        let pairs = || definition.parameters.iter().zip(arguments);
        for check in [Self::infer, Self::conform] {
            for (parameter, argument) in pairs() {
                check(self, span, argument, &parameter.ty).map_err(|mut error| {
                    error.message =
                        format!("{}, for `{}` of `{}`", error.message, parameter.name, item.name());
                    error.moved(span, caller)
                })?;
            }
        }
        for (parameter, argument) in pairs() {
            self.bind(&parameter.pattern, argument)?;
        }
        let Some(body) = &definition.body else { return Ok(Value::unit()) };
        let last = self.eval(body)?;
        self.conform(definition.result.span, &last, &definition.result)?;
        let returned = self.frame.slots[self.frame.result_slot()].clone();
        self.select(body.span, self.flag(Exit::Returned), &returned, &last)
    }

    pub(super) fn in_frame<R>(&mut self, frame: Frame<'a>, work: impl FnOnce(&mut Self) -> R) -> R {
        let caller = std::mem::replace(&mut self.frame, frame);
        let result = work(self);
        self.frame = caller;
        result
    }
}
