//! Where memory comes from: launch parameters, shared arrays, and per-item arrays and variables.

use super::Specialiser;
use super::value::{Element, Extent, Value, View};
use crate::check::Ty;
use crate::diagnostic::{Result, Span};
use crate::ir::{self, Address, Memory, MemoryId, Op, Shape, Space, Statement};
use crate::layout::Layout;
use crate::scalar::ScalarType;
use crate::syntax::tree::{Expr, Storage, Type, TypeKind};
use std::rc::Rc;

const MAX_SHARED_LENGTH: u64 = 1 << 24;
const MAX_PRIVATE_LENGTH: u64 = 1 << 14;
/// Values in one row of a buffer or one block of a field.
const MAX_STRIDE: u64 = 1 << 32;

impl<'a> Specialiser<'a> {
    /// One scalar, buffer or field of a kernel's parameters.
    pub(super) fn launch_parameter(&mut self, ty: &'a Type, name: &str) -> Result<Value> {
        let id = MemoryId(self.builder.kernel.memories.len());
        let (TypeKind::Slice { element, mutable, .. } | TypeKind::Field { element, mutable, .. }) =
            &ty.kind
        else {
            let (own, parameters) = (self.written_scalar(ty), &mut self.builder.kernel.parameters);
            parameters.push(ir::Parameter::Scalar(name.to_owned(), own.held()));
            let argument = Op::Argument(parameters.len() - 1);
            let argument = self.builder.pure(own.held(), argument);
            return Ok(Value::Scalar(self.wrapped(argument, own)));
        };
        let element = self.element(element)?;
        let (words, length) =
            (element.layout.record().words(), self.builder.pure(ScalarType::U64, Op::Length(id)));
        let (shape, extents) = match &ty.kind {
            TypeKind::Field { shape, .. } => self.field_shape(ty.span, shape, length)?,
            TypeKind::Slice { extents, .. } => self.rows(ty.span, extents, words, length)?,
            _ => unreachable!("the type was matched above"),
        };
        self.builder.kernel.parameters.push(ir::Parameter::Memory(id));
        let memory =
            self.new_memory(name, &element.layout, Space::Global { mutable: *mutable, shape });
        Ok(self.whole(memory, extents, element))
    }

    fn rows(
        &mut self,
        span: Span,
        written: &'a [Option<Expr>],
        words: u64,
        open: ir::Value,
    ) -> Result<(Shape, Vec<Extent>)> {
        let mut fixed = Vec::new();
        for extent in written.iter().flatten() {
            fixed.extend(self.extents(std::slice::from_ref(extent), MAX_STRIDE, "values")?);
        }
        let count = written[0].is_some().then(|| fixed.remove(0));
        let length = fixed.iter().fold(words, |length: u64, &extent| length.saturating_mul(extent));
        if length == 0 || length > MAX_STRIDE {
            return Err(
                self.error(span, format!("a row must have 1 to {MAX_STRIDE} values, not {length}"))
            );
        }
        let rows = count.map_or(open, |count| self.builder.constant(count));
        let first = Extent { count: rows, stride: self.builder.constant(length), lanes: 1 };
        Ok((Shape::Rows { count, length }, [vec![first], self.dense(&fixed, words)].concat()))
    }

    fn field_shape(
        &mut self,
        span: Span,
        written: &'a [Expr],
        blocks: ir::Value,
    ) -> Result<(Shape, Vec<Extent>)> {
        let [components @ (1..), nodes @ (1..), lanes @ (1..)] =
            self.extents(written, MAX_STRIDE, "values in a block")?[..]
        else {
            return Err(self.error(span, "no extent of a field can be zero"));
        };
        let (component_stride, node_stride) = self.options.layout.strides(components, nodes, lanes);
        let shape = Shape::Field { components, nodes, lanes };
        let mut extents =
            vec![Extent { count: blocks, stride: self.builder.constant(shape.stride()), lanes }];
        for (count, stride) in [(components, component_stride), (nodes, node_stride)] {
            extents.push(Extent {
                count: self.builder.constant(count),
                stride: self.builder.constant(stride),
                lanes: 1,
            });
        }
        Ok((shape, extents))
    }

    pub(super) fn allocate(
        &mut self,
        expr: &Expr,
        storage: Storage,
        written: &'a Type,
        extents: &'a [Expr],
    ) -> Result<Value> {
        let Ty::Memory(memory) = self.ty(expr) else { unreachable!("an allocation gives memory") };
        let element = self.inferred_element(expr.span, &memory.element, written)?;
        let words = element.layout.record().words();
        let (space, extents) = match storage {
            Storage::Shared => {
                let extents = self.extents(
                    extents,
                    MAX_SHARED_LENGTH / words.max(1),
                    "values in a shared array",
                )?;
                (
                    Space::Shared(
                        extents.iter().copied().chain((words != 1).then_some(words)).collect(),
                    ),
                    extents,
                )
            }
            Storage::Private => {
                let extents = self.extents(
                    extents,
                    MAX_PRIVATE_LENGTH / words.max(1),
                    "values in a per-item array",
                )?;
                // The first inner loop to use an array from outside it fills in the extents.
                let items = self.items.is_none().then(Vec::new);
                (Space::Private { length: words * extents.iter().product::<u64>(), items }, extents)
            }
        };
        let (extents, memory) =
            (self.dense(&extents, words), self.new_memory("", &element.layout, space));
        Ok(self.whole(memory, extents, element))
    }

    /// A shared array of numbers, for the compiler's own use.
    pub(super) fn scratch(&mut self, name: &str, ty: ScalarType, extents: &[u64]) -> Value {
        let element = Element {
            layout: Layout::Scalar(ty),
            blank: Value::Scalar(self.builder.number(ty, 0)),
        };
        let memory = self.new_memory(name, &element.layout, Space::Shared(extents.to_vec()));
        let extents = self.dense(extents, 1);
        self.whole(memory, extents, element)
    }

    /// Row-major extents, for elements of so many words.
    fn dense(&mut self, extents: &[u64], words: u64) -> Vec<Extent> {
        let extent = |position: usize| Extent {
            count: self.builder.constant(extents[position]),
            stride: self.builder.constant(words * extents[position + 1..].iter().product::<u64>()),
            lanes: 1,
        };
        (0..extents.len()).map(extent).collect()
    }

    pub(super) fn new_memory(&mut self, name: &str, layout: &Layout, space: Space) -> MemoryId {
        let (memories, record) = (&mut self.builder.kernel.memories, layout.record());
        memories.push(Memory { name: name.to_owned(), element: record.word(), record, space });
        MemoryId(memories.len() - 1)
    }

    fn whole(&mut self, memory: MemoryId, extents: Vec<Extent>, element: Element) -> Value {
        let (which, offset) = (self.builder.constant(memory.0), self.builder.constant(0u64));
        Value::Memory(Rc::new(View {
            memories: vec![memory],
            which,
            offset,
            extents,
            element: Rc::new(element),
        }))
    }

    /// Moves a variable into per-item memory. Which work-items will have it is not known yet, so the
    /// inner loop that gives it its first value has no indices until the end.
    pub(super) fn make_per_item(&mut self, slot: usize) {
        let (first, name) = (self.frame.slots[slot].clone(), self.name_of(Some(slot)));
        let memory = |scalar| {
            let ty = Some(self.builder.ty(scalar))
                .filter(|&ty| ty != ScalarType::Bool)
                .unwrap_or(ScalarType::U32);
            self.new_memory(
                name,
                &Layout::Scalar(ty),
                Space::Private { length: 1, items: Some(Vec::new()) },
            )
        };
        let memories: Vec<_> = first.scalars().into_iter().map(memory).collect();
        self.builder.open();
        self.store_per_item(&memories, None, &first);
        let body = self.builder.close();
        self.builder.push(Statement::Inner(ir::Inner { indices: Vec::new(), body }));
        self.frame.slots[slot] = Value::PerItem(Rc::new((first, memories)));
    }

    pub(super) fn start_per_item_variables(&mut self, statements: &mut Vec<Statement>) {
        statements.retain_mut(|statement| match statement {
            Statement::If(_, first, second)
            | Statement::Loop(ir::Loop { head: first, body: second, .. }) => {
                self.start_per_item_variables(first);
                self.start_per_item_variables(second);
                true
            }
            Statement::Inner(inner) if inner.indices.is_empty() => {
                let owners = inner
                    .body
                    .iter()
                    .find_map(|it| self.builder.kernel.access(it))
                    .map(|it| self.owners(it.0));
                inner.indices = owners
                    .into_iter()
                    .flatten()
                    .map(|extent| (self.builder.index(extent.into()), extent))
                    .collect();
                !inner.indices.is_empty()
            }
            _ => true,
        });
    }

    /// The extents of the inner loops that have used a per-item array.
    pub(super) fn owners(&self, memory: MemoryId) -> Vec<u64> {
        match &self.builder.kernel.memory(memory).space {
            Space::Private { items: Some(extents), .. } => extents.clone(),
            _ => Vec::new(),
        }
    }

    pub(super) fn load_per_item(
        &mut self,
        span: Span,
        (shape, memories): &(Value, Vec<MemoryId>),
    ) -> Result<Value> {
        let mut loaded = Vec::new();
        for (like, &memory) in shape.scalars().into_iter().zip(memories) {
            self.prepare_access(span, memory)?;
            let word = self.builder.load(memory, Address::default());
            loaded.push(if self.builder.ty(like) == ScalarType::Bool {
                self.is_set(word)
            } else {
                word
            });
        }
        Ok(shape.with_scalars(loaded))
    }

    /// Stores the scalars that differ from those in `old`.
    pub(super) fn store_per_item(
        &mut self,
        memories: &[MemoryId],
        old: Option<&Value>,
        new: &Value,
    ) {
        let old = old.map(Value::scalars).unwrap_or_default();
        for (position, (scalar, &memory)) in new.scalars().into_iter().zip(memories).enumerate() {
            if old.get(position) != Some(&scalar) {
                let word = self.builder.cast(scalar, self.builder.kernel.memory(memory).element);
                self.builder.push(Statement::Store(
                    memory,
                    Address::default(),
                    word,
                    self.builder.site,
                ));
            }
        }
    }
}
