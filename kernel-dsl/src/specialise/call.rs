//! Inlining of device functions, constants and the library.

use super::value::Value;
use super::{Exit, Frame, Specialiser};
use crate::diagnostic::{Result, Span};
use crate::item::Item;
use crate::library;
use crate::scalar::ScalarType;
use crate::syntax::tree::{Argument, Expr, GenericKind, Parameter};

impl<'a> Specialiser<'a> {
    pub(super) fn call(
        &mut self,
        call: &'a Expr,
        reference: usize,
        generics: &'a [Argument],
        arguments: &'a [Expr],
    ) -> Result<Value> {
        let item = self.frame.item;
        let types = item.checked.instances[call.id].iter().map(|ty| self.scalar_type(ty)).collect();
        let mut constants = Vec::new();
        for argument in generics {
            constants.push(match argument {
                Argument::Constant(expr) => self.eval(expr)?,
                _ => Value::Absent,
            });
        }
        let (callee, arguments) = (&item.links[reference], self.eval_all(arguments)?);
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

    /// Calls a library function whose only generic parameter is the type `ty`. Its arithmetic is
    /// exactly as written, whatever the mode.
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
        let result = self.inline(span, library::function(name), vec![ty], Vec::new(), arguments);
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
        self.in_frame(frame, |this| {
            let pairs = || definition.parameters.iter().zip(arguments);
            for check in [Self::infer, Self::conform] {
                for (parameter, argument) in pairs() {
                    check(this, span, argument, &parameter.ty).map_err(|mut error| {
                        error.message = format!(
                            "{}, for `{}` of `{}`",
                            error.message,
                            parameter.name,
                            item.name()
                        );
                        error.moved(span, caller)
                    })?;
                }
            }
            for (parameter, argument) in pairs() {
                this.bind(&parameter.pattern, argument)?;
            }
            let Some(body) = &definition.body else { return Ok(Value::unit()) };
            let last = this.eval(body)?;
            this.conform(definition.result.span, &last, &definition.result)?;
            let returned = this.frame.slots[this.frame.result_slot()].clone();
            this.select(body.span, this.flag(Exit::Returned), &returned, &last)
        })
    }

    pub(super) fn in_frame<R>(&mut self, frame: Frame<'a>, work: impl FnOnce(&mut Self) -> R) -> R {
        let caller = std::mem::replace(&mut self.frame, frame);
        let result = work(self);
        self.frame = caller;
        result
    }
}
