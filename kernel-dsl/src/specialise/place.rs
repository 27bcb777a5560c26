//! Places: what can be borrowed, read later, or assigned to.

use super::Specialiser;
use super::value::{Reference, Step, Value, View};
use crate::check::{Target, Ty};
use crate::diagnostic::{Result, Span};
use crate::ir::{self, Address};
use crate::scalar::BinaryOp;
use crate::syntax::tree::{Expr, ExprKind, Limits, TypeKind};
use std::rc::Rc;

#[derive(Clone)]
pub(super) enum Place {
    Variable(Reference),
    /// The address stands for the view's offset, which is only computed if the view is kept.
    Memory(View, Address),
    /// One that cannot be changed.
    Value(Value),
}

impl<'a> Specialiser<'a> {
    /// What a reference, a view or a borrowed small array points at.
    pub(super) fn target(&mut self, value: Value) -> Place {
        match value {
            Value::Reference(reference) => Place::Variable(Rc::unwrap_or_clone(reference)),
            Value::Memory(view) => {
                let address = self.builder.address(view.offset);
                Place::Memory(Rc::unwrap_or_clone(view), address)
            }
            value => Place::Value(value),
        }
    }

    pub(super) fn refer_to(&mut self, place: Place) -> Value {
        match place {
            Place::Variable(reference) => Value::Reference(Rc::new(reference)),
            Place::Memory(view, address) => {
                Value::Memory(Rc::new(View { offset: self.builder.sum(&address), ..view }))
            }
            Place::Value(value) => value,
        }
    }

    /// The value that `pointer` points at.
    pub(super) fn follow(&mut self, span: Span, pointer: Value) -> Result<Value> {
        let place = self.target(pointer);
        self.fetch(span, &place)
    }

    pub(super) fn borrow(&mut self, mutable: bool, operand: &'a Expr) -> Result<Value> {
        match self.ty(operand) {
            Ty::Memory(_) => self.eval_reference(operand),
            _ if mutable => self.place(operand).map(|place| self.refer_to(place)),
            _ => self.eval(operand),
        }
    }

    /// What is indexed: the target of memory, or a small array itself.
    pub(super) fn indexed(&mut self, base: &'a Expr) -> Result<Place> {
        match self.ty(base) {
            Ty::Memory(_) => self.eval_reference(base).map(|value| self.target(value)),
            _ => self.place(base),
        }
    }

    pub(super) fn place(&mut self, expr: &'a Expr) -> Result<Place> {
        match &expr.kind {
            _ if matches!(self.ty(expr), Ty::Mutable(_)) => {
                self.eval_reference(expr).map(|value| self.target(value))
            }
            ExprKind::Local(slot) => {
                Ok(Place::Variable(Reference { slot: *slot, path: Vec::new() }))
            }
            ExprKind::Deref(pointer) => self.indexed(pointer),
            ExprKind::Member(base, name) => {
                let whole = self.place(base)?;
                self.project(expr.span, whole, Step::Member(self.member_position(base, name)))
            }
            ExprKind::Index(base, index) => {
                let (array, indices) = (self.indexed(base)?, self.index(index)?.scalars());
                self.at_indices(expr.span, array, &indices)
            }
            ExprKind::Slice(base, limits) => {
                self.indexed(base).and_then(|array| self.slice(expr.span, array, limits))
            }
            _ => self.eval(expr).map(Place::Value),
        }
    }

    pub(super) fn at_indices(
        &mut self,
        span: Span,
        array: Place,
        indices: &[ir::Value],
    ) -> Result<Place> {
        indices
            .iter()
            .try_fold(array, |array, &index| self.project(span, array, Step::Index(index, span)))
    }

    fn project(&mut self, span: Span, whole: Place, step: Step) -> Result<Place> {
        match whole {
            Place::Variable(mut reference) => {
                reference.path.push(step);
                Ok(Place::Variable(reference))
            }
            Place::Memory(view, address) => self.narrow(span, view, address, &step),
            Place::Value(value) => {
                self.part_of(self.name_of(None), value, &[step]).map(Place::Value)
            }
        }
    }

    /// A value with the shape of what `reference` points at. Nothing is loaded.
    pub(super) fn shape_at(&self, reference: &Reference) -> Value {
        let whole = match &self.frame.slots[reference.slot] {
            Value::PerItem(variable) => variable.0.clone(),
            value => value.clone(),
        };
        let step = |whole: Value, step: &Step| match (&whole, step) {
            (Value::List(parts), Step::Member(position)) => parts[*position].clone(),
            (Value::List(parts), Step::Range(range)) => Value::list(parts[range.clone()].to_vec()),
            (Value::List(parts), Step::Index(..)) => {
                parts.first().cloned().unwrap_or(Value::Absent)
            }
            _ => Value::Absent,
        };
        reference.path.iter().fold(whole, step)
    }

    /// The number of valid indices.
    pub(super) fn length_of(&mut self, array: &Place) -> ir::Value {
        let small = match array {
            Place::Memory(view, _) if !view.extents.is_empty() => {
                return self.length(&view.extents[0]);
            }
            Place::Memory(view, _) => view.element.blank.clone(),
            Place::Variable(reference) => self.shape_at(reference),
            Place::Value(value) => value.clone(),
        };
        self.builder.constant(if let Value::List(parts) = small { parts.len() } else { 0 })
    }

    fn slice(&mut self, span: Span, array: Place, limits: &'a Limits) -> Result<Place> {
        let (zero, length) = (self.builder.constant(0u64), self.length_of(&array));
        let start = limits.start.as_ref().map_or(Ok(zero), |start| self.scalar(start))?;
        let end = self.end_of(limits)?.unwrap_or(length);
        if let Place::Memory(view, address) = array {
            let (view, address) = self.spread(view, address);
            return self.sub_slice(span, view, address, [start, end]);
        }
        match [start, end, length]
            .map(|limit| self.builder.kernel.constant(limit).map(|it| it.bits() as usize))
        {
            [Some(start), Some(end), Some(length)] if start <= end && end <= length => {
                self.project(span, array, Step::Range(start..end))
            }
            [Some(start), Some(end), Some(length)] => Err(self.error(
                span,
                format!("the range {start}..{end} is not within a length of {length}"),
            )),
            _ => Err(self
                .error(span, "a sub-slice of a small array needs constant limits")
                .help("keep it in `private(n)` memory")),
        }
    }

    /// The first index beyond `limits`.
    pub(super) fn end_of(&mut self, limits: &'a Limits) -> Result<Option<ir::Value>> {
        let Some(end) = &limits.end else { return Ok(None) };
        let end = self.scalar(end)?;
        if !limits.inclusive {
            return Ok(Some(end));
        }
        // The greatest index must not wrap round to an empty range.
        let (one, most) = (self.builder.constant(1u64), self.builder.constant(u64::MAX - 1));
        let last = self.builder.binary(BinaryOp::Min, end, most);
        Ok(Some(self.builder.binary(BinaryOp::Add, last, one)))
    }

    pub(super) fn read_slot(&mut self, span: Span, slot: usize) -> Result<Value> {
        match self.frame.slots[slot].clone() {
            Value::Absent if self.frame.item.definition.constants().any(|local| local == slot) => {
                Err(self
                    .error(
                        span,
                        format!("the value of `{}` cannot be inferred", self.name_of(Some(slot))),
                    )
                    .help("give the generic arguments in the call"))
            }
            Value::Absent => Err(self.error(span, "the variable that this refers to has ended")),
            Value::PerItem(variable) => self.load_per_item(span, &variable),
            value => Ok(value),
        }
    }

    pub(super) fn fetch(&mut self, span: Span, place: &Place) -> Result<Value> {
        match place {
            Place::Variable(Reference { slot, path }) => {
                let whole = self.read_slot(span, *slot)?;
                self.part_of(self.name_of(Some(*slot)), whole, path)
            }
            Place::Memory(view, address) => self.load(span, view, address),
            Place::Value(value) => Ok(value.clone()),
        }
    }

    pub(super) fn put(&mut self, span: Span, place: &Place, value: &Value) -> Result<()> {
        match place {
            Place::Variable(Reference { slot, path }) => {
                let old = self.read_slot(span, *slot)?;
                let new = self.update((self.name_of(Some(*slot)), span), &old, path, value)?;
                self.name_values(value, *slot);
                match self.frame.slots[*slot].clone() {
                    Value::PerItem(variable) => self.store_per_item(&variable.1, Some(&old), &new),
                    _ => self.frame.slots[*slot] = new,
                }
                Ok(())
            }
            Place::Memory(view, address) => self.store(span, view, address, value),
            Place::Value(_) => Err(self
                .error(span, "this is a copy, which cannot be changed")
                .help("borrow a variable with `&mut`")),
        }
    }

    pub(super) fn swap(&mut self, span: Span, places: &[Place; 2]) -> Result<Value> {
        let (first, second) = (self.fetch(span, &places[0])?, self.fetch(span, &places[1])?);
        self.put(span, &places[0], &second)?;
        self.put(span, &places[1], &first).map(|()| Value::unit())
    }

    /// As in Rust, the value is evaluated before the place.
    pub(super) fn assign(
        &mut self,
        expr: &'a Expr,
        op: Option<BinaryOp>,
        place: &'a Expr,
        value: &'a Expr,
    ) -> Result<()> {
        let (span, value) = (expr.span, self.eval(value)?);
        let Some(op) = op else { return self.distribute(place, &value) };
        let (ty, at, place) = (self.type_of(place), place.span, self.place(place)?);
        let new = match self.frame.item.checked.targets.get(&expr.id) {
            Some(Target::Member(callee)) => {
                let changes = callee
                    .definition
                    .parameters
                    .first()
                    .is_some_and(|it| matches!(it.ty.kind, TypeKind::Mutable(_)));
                let old =
                    if changes { self.refer_to(place.clone()) } else { self.fetch(at, &place)? };
                let result =
                    self.inline(span, callee, self.instance(expr), Vec::new(), &[old, value])?;
                if callee.name().ends_with("_assign") {
                    return Ok(());
                }
                result
            }
            _ => {
                let old = self.fetch(at, &place)?.scalar();
                Value::Scalar(self.binary(span, (op, ty), old, value.scalar())?)
            }
        };
        self.put(at, &place, &new)
    }

    /// Assigns to one place, or to each of a tuple, array or struct of them.
    fn distribute(&mut self, places: &'a Expr, value: &Value) -> Result<()> {
        match &places.kind {
            ExprKind::Discard => Ok(()),
            ExprKind::Tuple(all) | ExprKind::Array(all) => {
                self.expect_length(places.span, all.len() as u64, value.parts().len() as u64)?;
                all.iter()
                    .zip(value.parts())
                    .try_for_each(|(place, part)| self.distribute(place, part))
            }
            ExprKind::Construct(named, _) => {
                named.fields.iter().try_for_each(|(name, _, place)| {
                    self.distribute(
                        place,
                        &value.parts()[self.field_position(&named.ty, None, name)],
                    )
                })
            }
            _ => self.place(places).and_then(|place| self.put(places.span, &place, value)),
        }
    }
}
