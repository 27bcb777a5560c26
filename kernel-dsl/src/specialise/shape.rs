//! Compares values with their written types, now that every length is a number.

use super::value::Value;
use super::{Frame, Specialiser};
use crate::diagnostic::{Result, Span};
use crate::ir;
use crate::scalar::ScalarType;
use crate::syntax::tree::{Argument, Expr, ExprKind, GenericKind, Type, TypeKind};

/// What to do on meeting a written length.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    /// If it is a lone constant without a value, give it this one.
    Infer,
    Verify,
}

impl<'a> Specialiser<'a> {
    pub(super) fn written_scalar(&self, ty: &Type) -> ScalarType {
        match ty.kind {
            TypeKind::Scalar(scalar) => scalar,
            TypeKind::Generic(position) => self.frame.types[position],
            _ => ScalarType::U64,
        }
    }

    /// The value of type `ty` whose scalars are all zero.
    pub(super) fn zero(&mut self, ty: &'a Type) -> Result<Value> {
        self.spend(ty.span, 1)?;
        let parts: Result<Vec<Value>> = match &ty.kind {
            TypeKind::Tuple(parts) => parts.iter().map(|part| self.zero(part)).collect(),
            TypeKind::Array(element, length) => {
                (0..self.array_length(length)?).map(|_| self.zero(element)).collect()
            }
            TypeKind::Struct(reference, arguments) => {
                let frame = self.struct_frame(*reference, arguments, Pass::Verify)?;
                let fields = &frame.item.definition.parameters;
                self.in_frame(frame, |this| {
                    fields.iter().map(|field| this.zero(&field.ty)).collect()
                })
            }
            _ => return Ok(Value::Scalar(self.builder.number(self.written_scalar(ty), 0))),
        };
        parts.map(Value::list)
    }

    /// Gives values to the constants that `ty` names as lengths.
    pub(super) fn infer(&mut self, span: Span, value: &Value, ty: &'a Type) -> Result<()> {
        self.compare_shape(span, value, ty, Pass::Infer)
    }

    /// Checks the lengths in `value` against `ty`.
    pub(super) fn conform(&mut self, span: Span, value: &Value, ty: &'a Type) -> Result<()> {
        self.compare_shape(span, value, ty, Pass::Verify)
    }

    fn compare_shape(&mut self, span: Span, value: &Value, ty: &'a Type, pass: Pass) -> Result<()> {
        self.spend(span, 1)?;
        match (&ty.kind, value) {
            (TypeKind::Tuple(types), Value::List(parts)) => types
                .iter()
                .zip(parts.iter())
                .try_for_each(|(ty, part)| self.compare_shape(span, part, ty, pass)),
            (TypeKind::Array(element, length), Value::List(parts)) => {
                let found = self.builder.constant(parts.len());
                self.compare_length(span, found, length, pass)?;
                parts.iter().try_for_each(|part| self.compare_shape(span, part, element, pass))
            }
            (TypeKind::Struct(reference, arguments), Value::List(parts)) => {
                self.compare_struct(span, parts, *reference, arguments, pass)
            }
            (TypeKind::Slice { extents, .. }, Value::Memory(view)) => {
                for (written, extent) in extents.iter().zip(&view.extents) {
                    if let Some(written) = written {
                        let found = self.length(extent);
                        self.compare_length(span, found, written, pass)?;
                    }
                }
                Ok(())
            }
            (TypeKind::Field { shape, .. }, Value::Memory(view)) => {
                let found = [
                    view.extents[1].count,
                    view.extents[2].count,
                    self.builder.constant(view.extents[0].lanes),
                ];
                shape.iter().zip(found).try_for_each(|(written, found)| {
                    self.compare_length(span, found, written, pass)
                })
            }
            _ => Ok(()),
        }
    }

    fn compare_length(
        &mut self,
        span: Span,
        found: ir::Value,
        written: &'a Expr,
        pass: Pass,
    ) -> Result<()> {
        let Some(length) = self.builder.kernel.constant(found) else {
            return Err(self
                .error(span, "expected a constant length, but this one is known only at launch")
                .help("declare the parameter as `&[T]`"));
        };
        if pass == Pass::Verify {
            let wanted = self.constant(written)?;
            return self.expect_length(span, wanted.bits(), length.bits());
        }
        if let ExprKind::Local(local) = written.kind
            && self.frame.slots[local] == Value::Absent
        {
            self.frame.slots[local] = Value::Scalar(found);
        }
        Ok(())
    }

    /// Infers the struct's own constants from its fields, then matches them with the arguments.
    fn compare_struct(
        &mut self,
        span: Span,
        parts: &[Value],
        reference: usize,
        arguments: &'a [Argument],
        pass: Pass,
    ) -> Result<()> {
        let frame = self.struct_frame(reference, arguments, pass)?;
        let (definition, source) = (&frame.item.definition, &self.frame.item.source);
        let slots = self
            .in_frame(frame, |this| -> Result<Vec<Value>> {
                for pass in [Pass::Infer, pass] {
                    for (field, part) in definition.parameters.iter().zip(parts) {
                        this.compare_shape(span, part, &field.ty, pass)?;
                    }
                }
                Ok(this.frame.slots.clone())
            })
            .map_err(|error| error.moved(span, source))?;
        for (generic, argument) in definition.generics.iter().zip(arguments) {
            if let (GenericKind::Constant(local, _), Argument::Constant(written)) =
                (&generic.kind, argument)
                && let Value::Scalar(found) = slots[*local]
            {
                self.compare_length(span, found, written, Pass::Infer)?;
            }
        }
        Ok(())
    }

    fn struct_frame(
        &mut self,
        reference: usize,
        arguments: &'a [Argument],
        pass: Pass,
    ) -> Result<Frame<'a>> {
        let item = &self.frame.item.links[reference];
        let mut frame = self.new_frame(item, vec![ScalarType::U64; item.definition.generics.len()]);
        for (position, (generic, argument)) in
            item.definition.generics.iter().zip(arguments).enumerate()
        {
            match (&generic.kind, argument) {
                (_, Argument::Type(ty)) => frame.types[position] = self.written_scalar(ty),
                (GenericKind::Constant(local, _), Argument::Constant(value))
                    if pass == Pass::Verify =>
                {
                    frame.slots[*local] = self.eval(value)?;
                }
                _ => {}
            }
        }
        Ok(frame)
    }

    pub(super) fn same_shape(&self, span: Span, wanted: &Value, found: &Value) -> Result<()> {
        let (wanted, found) = wanted.length_mismatch(found).unwrap_or_default();
        self.expect_length(span, wanted as u64, found as u64)
    }

    pub(super) fn expect_length(&self, span: Span, wanted: u64, found: u64) -> Result<()> {
        if wanted == found {
            return Ok(());
        }
        Err(self.error(span, format!("expected a length of {wanted}, found {found}")))
    }
}
