//! Compares values with their written types, now that every length is a number.

use super::value::{Element, Value};
use super::{Frame, Specialiser};
use crate::check::Ty;
use crate::diagnostic::{Result, Span};
use crate::ir;
use crate::layout::Layout;
use crate::scalar::ScalarType;
use crate::syntax::tree::{Argument, Expr, ExprKind, GenericKind, Kind, Named, Type, TypeKind};

/// What to do on meeting a written length.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    /// If it is a lone constant without a value, give it this one.
    Infer,
    Verify,
}

/// Makes the value of a scalar or of memory, from its type and its name.
type Leaf<'l, 'a> = dyn FnMut(&mut Specialiser<'a>, &'a Type, &str) -> Result<Value> + 'l;

/// The type of the number of an enum's variant.
static VARIANT: Type =
    Type { kind: TypeKind::Scalar(ScalarType::U32), span: Span { line: 0, column: 0, width: 0 } };

impl<'a> Specialiser<'a> {
    pub(super) fn written_scalar(&self, ty: &Type) -> ScalarType {
        match ty.kind {
            TypeKind::Scalar(scalar) => scalar,
            TypeKind::Generic(position) => self.frame.types[position],
            TypeKind::Isize => ScalarType::I64,
            _ => ScalarType::U64,
        }
    }

    /// A value of type `ty`, which is called `name`.
    pub(super) fn assemble(
        &mut self,
        ty: &'a Type,
        name: &str,
        leaf: &mut Leaf<'_, 'a>,
    ) -> Result<Value> {
        self.spend(ty.span, 1)?;
        let parts: Result<Vec<Value>> = match &ty.kind {
            TypeKind::Tuple(parts) => {
                parts.iter().map(|part| self.assemble(part, name, leaf)).collect()
            }
            TypeKind::Array(element, length) => (0..self.array_length(length)?)
                .map(|_| self.assemble(element, name, leaf))
                .collect(),
            TypeKind::Named(named) => {
                let frame = self.named_frame(named, true)?;
                return self.in_frame(frame, |this| this.assemble_fields(name, leaf));
            }
            // The kernel's own copy of a struct that lends it memory.
            TypeKind::Mutable(target) => return self.assemble(target, name, leaf),
            _ => return leaf(self, ty, name),
        };
        parts.map(Value::list)
    }

    /// In the frame of a struct or enum.
    fn assemble_fields(&mut self, name: &str, leaf: &mut Leaf<'_, 'a>) -> Result<Value> {
        let (definition, mut parts) = (&self.frame.item.definition, Vec::new());
        if definition.kind == Kind::Enum {
            parts.push(leaf(self, &VARIANT, name)?);
        }
        for field in &definition.parameters {
            let name =
                if name.is_empty() { String::new() } else { format!("{name}.{}", field.name) };
            parts.push(self.assemble(&field.ty, &name, leaf)?);
        }
        parts.extend(self.own_constants());
        Ok(Value::list(parts))
    }

    /// The last part of a value of the current frame's struct or enum, if it has constants.
    pub(super) fn own_constants(&self) -> Option<Value> {
        let values: Vec<_> = self
            .frame
            .item
            .definition
            .constants()
            .map(|local| self.frame.slots[local].clone())
            .collect();
        (!values.is_empty()).then(|| Value::Constants(values.into()))
    }

    /// The value of type `ty` whose scalars are all zero.
    pub(super) fn zero(&mut self, ty: &'a Type) -> Result<Value> {
        self.assemble(ty, "", &mut |this, ty, _| this.zero_scalar(ty, &mut Vec::new()))
    }

    fn zero_scalar(&mut self, ty: &Type, types: &mut Vec<ScalarType>) -> Result<Value> {
        if matches!(ty.kind, TypeKind::Slice { .. } | TypeKind::Field { .. }) {
            return Err(self
                .error(ty.span, "memory cannot be returned from inside a loop")
                .help("`break`, and return it after the loop"));
        }
        types.push(self.written_scalar(ty));
        Ok(Value::Scalar(self.builder.number(self.written_scalar(ty).held(), 0)))
    }

    /// The elements of memory of the written type.
    pub(super) fn element(&mut self, ty: &'a Type) -> Result<Element> {
        let mut types = Vec::new();
        let blank = self.assemble(ty, "", &mut |this, ty, _| this.zero_scalar(ty, &mut types))?;
        Ok(Element { layout: layout_of(&blank, &mut types.into_iter()), blank })
    }

    /// The same for an inferred type, of which some parts may be `written`.
    pub(super) fn inferred_element(
        &mut self,
        span: Span,
        ty: &'a Ty,
        written: &'a Type,
    ) -> Result<Element> {
        let mut types = Vec::new();
        let blank = self.inferred_zero(span, ty, Some(written), &mut types)?;
        Ok(Element { layout: layout_of(&blank, &mut types.into_iter()), blank })
    }

    fn inferred_zero(
        &mut self,
        span: Span,
        ty: &'a Ty,
        written: Option<&'a Type>,
        types: &mut Vec<ScalarType>,
    ) -> Result<Value> {
        self.spend(span, 1)?;
        let parts: Result<Vec<Value>> = match (ty, written.map(|written| &written.kind)) {
            (Ty::Tuple(parts), written) => {
                let known = |at: usize| {
                    if let Some(TypeKind::Tuple(all)) = written { all.get(at) } else { None }
                };
                parts
                    .iter()
                    .enumerate()
                    .map(|(at, part)| self.inferred_zero(span, part, known(at), types))
                    .collect()
            }
            (Ty::Array(element, _), Some(TypeKind::Array(written, length))) => (0..self
                .array_length(length)?)
                .map(|_| self.inferred_zero(span, element, Some(written), types))
                .collect(),
            (Ty::Array(..), _) => {
                return Err(
                    self.error(span, "name the element type, with the lengths of its arrays")
                );
            }
            (Ty::Named(item, instance), written) => {
                let mut frame = match written {
                    Some(TypeKind::Named(named)) => self.named_frame(named, true)?,
                    _ => self.new_frame(item, Vec::new()),
                };
                frame.types = instance.iter().map(|ty| self.scalar_type(ty)).collect();
                return self.in_frame(frame, |this| {
                    this.assemble_fields("", &mut |this, ty, _| this.zero_scalar(ty, types))
                });
            }
            _ => {
                types.push(self.scalar_type(ty));
                return Ok(Value::Scalar(self.builder.number(self.scalar_type(ty).held(), 0)));
            }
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
            (TypeKind::Named(named), Value::List(parts)) => {
                self.compare_struct(span, parts, named, pass)
            }
            (TypeKind::Mutable(target), Value::Memory(view)) => {
                self.compare_shape(span, &view.element.blank, target, pass)
            }
            (TypeKind::Mutable(target), Value::List(_)) => {
                self.compare_shape(span, value, target, pass)
            }
            (TypeKind::Mutable(_) | TypeKind::Slice { .. }, Value::Reference(reference)) => {
                self.compare_shape(span, &self.shape_at(reference), ty, pass)
            }
            (TypeKind::Slice { .. }, Value::Memory(view)) if view.extents.is_empty() => {
                self.compare_shape(span, &view.element.blank, ty, pass)
            }
            (TypeKind::Slice { extents, .. }, Value::List(_)) => {
                self.frame.borrows_array = true;
                let mut array = value;
                for written in extents {
                    let found = self.builder.constant(array.parts().len());
                    written
                        .iter()
                        .try_for_each(|written| self.compare_length(span, found, written, pass))?;
                    let Some(first) = array.parts().first() else { break };
                    array = first;
                }
                Ok(())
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

    /// Finds the struct's own constants in it or from its fields, then matches them with the arguments.
    fn compare_struct(
        &mut self,
        span: Span,
        parts: &[Value],
        named: &'a Named,
        pass: Pass,
    ) -> Result<()> {
        let mut frame = self.named_frame(named, pass == Pass::Verify)?;
        let (definition, source) = (&frame.item.definition, &self.frame.item.source);
        if let Some(Value::Constants(known)) = parts.last() {
            for (local, known) in definition.constants().zip(known.iter()) {
                if frame.slots[local] == Value::Absent {
                    frame.slots[local] = known.clone();
                }
            }
        }
        let slots = self
            .in_frame(frame, |this| -> Result<Vec<Value>> {
                for pass in [Pass::Infer, pass] {
                    for (position, field) in definition.fields(None) {
                        this.compare_shape(span, &parts[position], &field.ty, pass)?;
                    }
                }
                Ok(this.frame.slots.clone())
            })
            .map_err(|error| error.moved(span, source))?;
        for (generic, argument) in definition.generics.iter().zip(&named.arguments) {
            if let (GenericKind::Constant(own, _), Argument::Constant(written)) =
                (&generic.kind, argument)
                && let ExprKind::Local(local) = written.kind
                && self.frame.slots[local] == Value::Absent
            {
                self.frame.slots[local] = slots[*own].clone();
            }
        }
        Ok(())
    }

    /// The frame of a struct or enum, with its written types and perhaps its written constants.
    pub(super) fn named_frame(
        &mut self,
        named: &'a Named,
        with_constants: bool,
    ) -> Result<Frame<'a>> {
        let item = &self.frame.item.links[named.reference];
        let mut frame = self.new_frame(item, vec![ScalarType::U64; item.definition.generics.len()]);
        for (position, (generic, argument)) in
            item.definition.generics.iter().zip(&named.arguments).enumerate()
        {
            match (&generic.kind, argument) {
                (_, Argument::Type(ty)) => frame.types[position] = self.written_scalar(ty),
                (GenericKind::Constant(local, _), Argument::Constant(value)) if with_constants => {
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

fn layout_of(blank: &Value, types: &mut dyn Iterator<Item = ScalarType>) -> Layout {
    match blank {
        Value::Scalar(_) => Layout::Scalar(types.next().unwrap_or(ScalarType::U32)),
        Value::List(parts) => {
            Layout::List(parts.iter().map(|part| layout_of(part, types)).collect())
        }
        _ => Layout::List(Vec::new()),
    }
}
