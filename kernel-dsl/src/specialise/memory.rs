//! Views of memory, and the loads, stores and atomic operations through them.

use super::place::Place;
use super::value::{Element, Extent, Step, Value, View};
use super::{MAX_ARRAY_LENGTH, Processor, Specialiser};
use crate::diagnostic::{Result, Span};
use crate::format::Format;
use crate::ir::{self, Address, Atomic, Memory, MemoryId, Op, Space, Statement};
use crate::layout::Layout;
use crate::scalar::{BinaryOp, Comparison, ScalarType, UnaryOp};
use std::rc::Rc;

fn shifted(address: &Address, words: u64) -> Address {
    Address { offset: address.offset.wrapping_add(words), ..address.clone() }
}

impl<'a> Specialiser<'a> {
    fn first(&self, view: &View) -> &Memory {
        self.builder.kernel.memory(view.memories[0])
    }

    /// The size of one of the view's elements, in words.
    fn words(&self, view: &View) -> u64 {
        view.element.layout.offsets().1 / self.first(view).element.bytes() as u64
    }

    /// Makes the elements of an array within an element into an extent.
    pub(super) fn spread(&mut self, mut view: View, address: Address) -> (View, Address) {
        if let (true, Layout::List(parts)) = (view.extents.is_empty(), &view.element.layout) {
            let count = self.builder.constant(parts.len());
            if let Some(first) = parts.first() {
                view.element = Rc::new(Element {
                    layout: first.clone(),
                    blank: view.element.blank.parts()[0].clone(),
                });
            }
            view.extents =
                vec![Extent { count, stride: self.builder.constant(self.words(&view)), lanes: 1 }];
        }
        (view, address)
    }

    fn advance(&mut self, address: Address, steps: ir::Value, stride: ir::Value) -> Address {
        match self.builder.kernel.constant(stride) {
            Some(stride) => address.plus(&self.builder.address(steps), stride.bits()),
            None => {
                let distance = self.builder.binary(BinaryOp::Mul, steps, stride);
                address.plus(&self.builder.address(distance), 1)
            }
        }
    }

    /// Applies an index to the leading extent, or picks a field of an element.
    pub(super) fn narrow(
        &mut self,
        span: Span,
        view: View,
        address: Address,
        step: &Step,
    ) -> Result<Place> {
        self.locate(span);
        let (mut view, address, index) = match (step, &view.element.layout) {
            (Step::Member(position), Layout::List(parts)) => {
                let words = view.element.layout.offsets().0[*position]
                    / self.first(&view).element.bytes() as u64;
                let element = Element {
                    layout: parts[*position].clone(),
                    blank: view.element.blank.parts()[*position].clone(),
                };
                return Ok(Place::Memory(
                    View { element: Rc::new(element), ..view },
                    shifted(&address, words),
                ));
            }
            (Step::Index(index, _), _) => {
                let (view, address) = self.spread(view, address);
                (view, address, *index)
            }
            _ => unreachable!("checked code takes {step:?} of a number"),
        };
        let (extent, name) = (view.extents.remove(0), self.first(&view).name.clone());
        let lanes = self.builder.constant(extent.lanes);
        let (step, lane) = (
            self.builder.binary(BinaryOp::Div, index, lanes),
            self.builder.binary(BinaryOp::Rem, index, lanes),
        );
        let address =
            self.advance(address, step, extent.stride).plus(&self.builder.address(lane), 1);
        let (inside, limit) =
            (self.builder.compare(Comparison::Lt, step, extent.count), self.length(&extent));
        self.check_index(span, inside, &name, index, limit)?;
        Ok(Place::Memory(view, address))
    }

    pub(super) fn sub_slice(
        &mut self,
        span: Span,
        mut view: View,
        address: Address,
        [start, end]: [ir::Value; 2],
    ) -> Result<Place> {
        self.locate(span);
        let (extent, name) = (view.extents[0], self.first(&view).name.clone());
        if extent.lanes != 1 {
            return Err(self.error(span, "a field has no sub-slices"));
        }
        let (ordered, inside) = (
            self.builder.compare(Comparison::Le, start, end),
            self.builder.compare(Comparison::Le, end, extent.count),
        );
        let holds = self.builder.binary(BinaryOp::And, ordered, inside);
        let text = ["the range ", "..", &format!(" is not within `{name}`, whose extent is "), ""];
        self.check_bounds(span, holds, &[start, end, extent.count], || Format::around(&text))?;
        // `i..i + 4` has a constant length.
        let difference = self.builder.address(end).plus(&self.builder.address(start), u64::MAX);
        view.extents[0].count = match difference.terms[..] {
            [] => self.builder.constant(difference.offset),
            _ => self.builder.binary(BinaryOp::Sub, end, start),
        };
        Ok(Place::Memory(view, self.advance(address, start, extent.stride)))
    }

    /// The same elements with one extent.
    pub(super) fn flatten(&mut self, span: Span, mut view: View) -> Result<View> {
        let (mut count, stride) =
            (self.builder.constant(1u64), view.extents[view.extents.len() - 1].stride);
        let mut reach = stride;
        for extent in view.extents.iter().rev() {
            if extent.stride != reach || extent.lanes != 1 {
                return Err(
                    self.error(span, "the rows of this memory are not known to be adjacent")
                );
            }
            reach = self.builder.binary(BinaryOp::Mul, reach, extent.count);
            count = self.builder.binary(BinaryOp::Mul, count, extent.count);
        }
        view.extents = vec![Extent { count, stride, lanes: 1 }];
        Ok(view)
    }

    pub(super) fn reshape(&mut self, span: Span, view: View, counts: &[ir::Value]) -> Result<View> {
        self.locate(span);
        let mut view = self.flatten(span, view)?;
        let (Extent { count: length, mut stride, .. }, builder) =
            (view.extents.remove(0), &mut self.builder);
        let (mut product, mut holds, bits) =
            (builder.constant(1u64), builder.constant(true), builder.constant(63u64));
        for &count in counts.iter().rev() {
            view.extents.insert(0, Extent { count, stride, lanes: 1 });
            // A product that wrapped round could match the length.
            let room = [product, count].map(|factor| builder.unary(UnaryOp::LeadingZeros, factor));
            let room = builder.binary(BinaryOp::Add, room[0], room[1]);
            let fits = builder.compare(Comparison::Lt, bits, room);
            holds = builder.binary(BinaryOp::And, holds, fits);
            (product, stride) = (
                builder.binary(BinaryOp::Mul, product, count),
                builder.binary(BinaryOp::Mul, stride, count),
            );
        }
        let matches = builder.compare(Comparison::Eq, product, length);
        let holds = builder.binary(BinaryOp::And, holds, matches);
        let shown = &counts[..counts.len().min(ir::FAULT_VALUES - 1)];
        let last = format!("] does not match `{}`, whose length is ", self.first(&view).name);
        let text = [&["the shape ["], &vec![", "; shown.len() - 1][..], &[&last, ""]].concat();
        self.check_bounds(span, holds, &[shown, &[length]].concat(), || Format::around(&text))?;
        Ok(view)
    }

    /// The number of valid indices.
    pub(super) fn length(&mut self, extent: &Extent) -> ir::Value {
        let lanes = self.builder.constant(extent.lanes);
        self.builder.binary(BinaryOp::Mul, extent.count, lanes)
    }

    pub(super) fn check_index(
        &mut self,
        span: Span,
        inside: ir::Value,
        name: &str,
        index: ir::Value,
        limit: ir::Value,
    ) -> Result<()> {
        let text = || {
            Format::around(&[
                "index ",
                &format!(" is out of range for `{name}`, whose extent is "),
                "",
            ])
        };
        self.check_bounds(span, inside, &[index, limit], text)
    }

    /// A check that always fails on constants, in code that always runs, is a mistake.
    fn check_bounds(
        &mut self,
        span: Span,
        holds: ir::Value,
        values: &[ir::Value],
        text: impl FnOnce() -> Format,
    ) -> Result<()> {
        let kernel = &self.builder.kernel;
        if self.guards == 0
            && kernel.constant(holds) == Some(false.into())
            && let Some(bits) = values
                .iter()
                .map(|&value| Some(kernel.constant(value)?.bits()))
                .collect::<Option<Vec<_>>>()
        {
            return Err(self.error(span, text().render(&bits)));
        }
        if self.options.bounds_checks {
            self.builder.check(holds, values, text);
        }
        Ok(())
    }

    /// Does `access` on the array that the view lies in, which may be known only at launch.
    fn in_memory(
        &mut self,
        span: Span,
        (memories, which): (&[MemoryId], ir::Value),
        access: &dyn Fn(&mut Self, MemoryId) -> Value,
    ) -> Result<Value> {
        let here = |this: &mut Self| {
            this.prepare_access(span, memories[0]).map(|()| access(this, memories[0]))
        };
        if memories.len() == 1 {
            return here(self);
        }
        let first = self.builder.constant(memories[0].0);
        let is_first = self.builder.compare(Comparison::Eq, which, first);
        self.branch(span, is_first, here, |this| {
            this.in_memory(span, (&memories[1..], which), access)
        })
    }

    /// The view of each index of the leading extent, whose number must be a constant.
    fn rows_of(
        &mut self,
        span: Span,
        view: &View,
        address: &Address,
    ) -> Result<(View, Vec<Address>)> {
        let (mut row, length) = (view.clone(), self.length(&view.extents[0]));
        let (extent, count) =
            (row.extents.remove(0), self.builder.kernel.constant(length).map(|it| it.bits()));
        let Some(count @ ..=MAX_ARRAY_LENGTH) = count else {
            return Err(self
                .error(span, format!("memory is copied whole only if its length is a constant up to {MAX_ARRAY_LENGTH}"))
                .help("copy it element by element in a loop"));
        };
        self.spend(span, count as usize)?;
        let start = |position: u64| {
            let position = self.builder.constant(position);
            self.advance(address.clone(), position, extent.stride)
        };
        Ok((row, (0..count).map(start).collect()))
    }

    /// One element, or all those of the view as a small array.
    pub(super) fn load(&mut self, span: Span, view: &View, address: &Address) -> Result<Value> {
        if !view.extents.is_empty() {
            let (row, starts) = self.rows_of(span, view, address)?;
            return starts
                .iter()
                .map(|start| self.load(span, &row, start))
                .collect::<Result<_>>()
                .map(Value::list);
        }
        let scalars = view.element.layout.record().scalars;
        self.spend(span, scalars.len())?;
        self.in_memory(span, (&view.memories, view.which), &|this, memory| {
            view.element.blank.with_scalars(
                scalars.iter().map(|&scalar| this.load_scalar(memory, address, scalar)),
            )
        })
    }

    /// A scalar that is wider than the memory's words is put together from them, low word first.
    fn load_scalar(
        &mut self,
        memory: MemoryId,
        address: &Address,
        (ty, offset): (ScalarType, u64),
    ) -> ir::Value {
        let (word, builder) = (self.builder.kernel.memory(memory).element, &mut self.builder);
        let (start, unsigned) = (offset / word.bytes() as u64, ty.unsigned().held());
        if ty == word {
            return builder.load(memory, shifted(address, start));
        }
        let mut bits = builder.number(unsigned, 0);
        for position in 0..(ty.bytes() / word.bytes()) as u32 {
            let loaded = builder.load(memory, shifted(address, start + u64::from(position)));
            let (wide, shift) = (
                builder.cast(loaded, unsigned),
                builder.number(unsigned, (position * word.bits()) as i32),
            );
            let placed = builder.binary(BinaryOp::Shl, wide, shift);
            bits = builder.binary(BinaryOp::Or, bits, placed);
        }
        match ty {
            ScalarType::Bool => self.is_set(bits),
            _ if ty.is_float() => builder.bitcast(bits, ty),
            _ => builder.cast(bits, ty.held()),
        }
    }

    /// Outside an inner loop, one work-item stores for the block.
    pub(super) fn store(
        &mut self,
        span: Span,
        view: &View,
        address: &Address,
        value: &Value,
    ) -> Result<()> {
        if self.items.is_none() {
            view.memories.iter().try_for_each(|&memory| self.prepare_access(span, memory))?;
            return self.work_items(vec![1], |this, _| this.store(span, view, address, value));
        }
        if !view.extents.is_empty() {
            let (row, starts) = self.rows_of(span, view, address)?;
            self.expect_length(span, starts.len() as u64, value.parts().len() as u64)?;
            return starts
                .iter()
                .zip(value.parts())
                .try_for_each(|(start, part)| self.store(span, &row, start, part));
        }
        self.same_shape(span, &view.element.blank, value)?;
        let scalars = view.element.layout.record().scalars;
        self.spend(span, scalars.len())?;
        let all = |this: &mut Self, memory| {
            scalars
                .iter()
                .zip(value.scalars())
                .for_each(|(&scalar, value)| this.store_scalar(memory, address, scalar, value));
            Value::unit()
        };
        self.in_memory(span, (&view.memories, view.which), &all).map(drop)
    }

    pub(super) fn store_scalar(
        &mut self,
        memory: MemoryId,
        address: &Address,
        (ty, offset): (ScalarType, u64),
        value: ir::Value,
    ) {
        let word = self.builder.kernel.memory(memory).element;
        let bits = if ty == word { value } else { self.bits_of(value) };
        for position in 0..(ty.bytes() / word.bytes()) as u32 {
            let builder = &mut self.builder;
            let shift = builder.number(builder.ty(bits), (position * word.bits()) as i32);
            let part =
                if position == 0 { bits } else { builder.binary(BinaryOp::Shr, bits, shift) };
            let mut part = builder.cast(part, word.held());
            if ty != word {
                part = self.wrapped(part, word);
            }
            let at = shifted(address, offset / word.bytes() as u64 + u64::from(position));
            self.builder.push(Statement::Store(memory, at, part, self.builder.site));
        }
    }

    /// The bits of a value, as the unsigned integer of its register's size.
    pub(super) fn bits_of(&mut self, value: ir::Value) -> ir::Value {
        match self.builder.ty(value) {
            ty if ty.is_float() => self.builder.bitcast(value, ty.unsigned()),
            ty => self.builder.cast(value, ty.unsigned().held()),
        }
    }

    /// A hint reads nothing, so its index need not be in range.
    pub(super) fn prefetch(
        &mut self,
        span: Span,
        array: Place,
        indices: &[ir::Value],
    ) -> Result<()> {
        if let Place::Memory(view, _) = &array
            && let [memory] = view.memories[..]
            && self.options.processor == Processor::Vectors
            && matches!(self.first(view).space, Space::Global { .. })
        {
            let checks = std::mem::take(&mut self.options.bounds_checks);
            let part = self.at_indices(span, array, indices);
            self.options.bounds_checks = checks;
            if let Place::Memory(_, address) = part? {
                self.builder.push(Statement::Prefetch(memory, address));
            }
        }
        Ok(())
    }

    pub(super) fn atomic(
        &mut self,
        span: Span,
        op: Atomic,
        element: &Place,
        value: ir::Value,
    ) -> Result<Value> {
        let (ty, kernel) = (self.builder.ty(value), &self.builder.kernel);
        let is_fit = |memory: &MemoryId| {
            let memory = kernel.memory(*memory);
            memory.element == ty && !matches!(memory.space, Space::Private { .. })
        };
        match element {
            Place::Memory(view, address) if self.items.is_some() && view.memories.iter().all(is_fit) => {
                let update = |this: &mut Self, memory| Value::Scalar(this.builder.effect(ty, Op::Atomic(op, memory, address.clone(), value)));
                self.in_memory(span, (&view.memories, view.which), &update)
            }
            _ => Err(self.error(span, "an atomic operation needs an inner loop, and a buffer or shared array of one number type")),
        }
    }

    /// A per-item array is tied to the work-items of the loops that use it.
    pub(super) fn prepare_access(&mut self, span: Span, memory: MemoryId) -> Result<()> {
        self.locate(span);
        let Memory { name, space: Space::Private { items: Some(owners), .. }, .. } =
            &mut self.builder.kernel.memories[memory.0]
        else {
            return Ok(());
        };
        let (problem, help) = match self.items.as_ref().map(|items| &items.extents) {
            Some(items) if owners.is_empty() || owners == items => {
                owners.clone_from(items);
                return Ok(());
            }
            Some(items) => (
                format!(
                    "`{name}` belongs to work-items {owners:?}, but this inner loop has {items:?}"
                ),
                "give the loops the same extents, or use `shared`",
            ),
            None => {
                (format!("`{name}` has one copy for each work-item"), "use it inside an inner loop")
            }
        };
        Err(self.error(span, problem).help(help))
    }
}
