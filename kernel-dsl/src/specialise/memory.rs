//! Buffers, fields, shared arrays and per-item arrays.

use super::Specialiser;
use super::value::{Extent, Value, View};
use crate::diagnostic::{Result, Span};
use crate::ir::{self, Address, Memory, MemoryId, Op, Shape, Space, Statement};
use crate::scalar::{BinaryOp, Comparison, ScalarType};
use crate::syntax::tree::{Expr, LocalId, Parameter, Storage, TypeKind};
use std::rc::Rc;

const MAX_SHARED_LENGTH: u64 = 1 << 24;
const MAX_PRIVATE_LENGTH: u64 = 1 << 14;
/// Values in one row of a buffer or one block of a field.
const MAX_STRIDE: u64 = 1 << 32;

impl<'a> Specialiser<'a> {
    pub(super) fn launch_parameter(&mut self, parameter: &'a Parameter) -> Result<Value> {
        let id = MemoryId(self.builder.kernel.memories.len());
        let (element, mutable, shape, extents) = match &parameter.ty.kind {
            TypeKind::Slice { element, extents, mutable } => {
                let mut fixed = Vec::new();
                for extent in extents.iter().flatten() {
                    fixed.extend(self.extents(
                        std::slice::from_ref(extent),
                        MAX_STRIDE,
                        "values",
                    )?);
                }
                let count = extents[0].is_some().then(|| fixed.remove(0));
                let length =
                    fixed.iter().fold(1, |length: u64, &extent| length.saturating_mul(extent));
                if length == 0 || length > MAX_STRIDE {
                    return Err(self.error(
                        parameter.ty.span,
                        format!("a row must have 1 to {MAX_STRIDE} values, not {length}"),
                    ));
                }
                let rows = match count {
                    Some(count) => self.builder.constant(count),
                    None => self.builder.pure(ScalarType::U64, Op::Length(id)),
                };
                let extents =
                    [vec![Extent { count: rows, stride: length, lanes: 1 }], self.dense(&fixed)]
                        .concat();
                (element, *mutable, Shape::Rows { count, length }, extents)
            }
            TypeKind::Field { element, shape, mutable } => {
                let [components @ (1..), nodes @ (1..), lanes @ (1..)] =
                    self.extents(shape, MAX_STRIDE, "values in a block")?[..]
                else {
                    return Err(self.error(parameter.ty.span, "no extent of a field can be zero"));
                };
                let (component_stride, node_stride) =
                    self.options.layout.strides(components, nodes, lanes);
                let (shape, blocks) = (
                    Shape::Field { components, nodes, lanes },
                    self.builder.pure(ScalarType::U64, Op::Length(id)),
                );
                let extents = vec![
                    Extent { count: blocks, stride: shape.stride(), lanes },
                    Extent {
                        count: self.builder.constant(components),
                        stride: component_stride,
                        lanes: 1,
                    },
                    Extent { count: self.builder.constant(nodes), stride: node_stride, lanes: 1 },
                ];
                (element, *mutable, shape, extents)
            }
            _ => {
                let (blank, builder) = (self.zero(&parameter.ty)?, &mut self.builder);
                return Ok(blank.map(&mut |zero| {
                    let (ty, position) = (builder.ty(zero), builder.kernel.parameters.len());
                    builder
                        .kernel
                        .parameters
                        .push(ir::Parameter::Scalar(parameter.name.clone(), ty));
                    builder.pure(ty, Op::Argument(position))
                }));
            }
        };
        self.builder.kernel.parameters.push(ir::Parameter::Memory(id));
        Ok(self.new_memory(self.written_scalar(element), Space::Global { mutable, shape }, extents))
    }

    pub(super) fn allocate(
        &mut self,
        storage: Storage,
        element: ScalarType,
        extents: &'a [Expr],
    ) -> Result<Value> {
        let (space, extents) = match storage {
            Storage::Shared => {
                let extents =
                    self.extents(extents, MAX_SHARED_LENGTH, "values in a shared array")?;
                (Space::Shared(extents.clone()), extents)
            }
            Storage::Private => {
                let extents =
                    self.extents(extents, MAX_PRIVATE_LENGTH, "values in a per-item array")?;
                // The first inner loop to use an array from outside it fills in the extents.
                let items = self.items.is_none().then(Vec::new);
                (Space::Private { length: extents.iter().product(), items }, extents)
            }
        };
        let extents = self.dense(&extents);
        Ok(self.new_memory(element, space, extents))
    }

    /// Row-major extents.
    fn dense(&mut self, extents: &[u64]) -> Vec<Extent> {
        let extent = |position: usize| Extent {
            count: self.builder.constant(extents[position]),
            stride: extents[position + 1..].iter().product(),
            lanes: 1,
        };
        (0..extents.len()).map(extent).collect()
    }

    fn new_memory(&mut self, element: ScalarType, space: Space, extents: Vec<Extent>) -> Value {
        let memories = &mut self.builder.kernel.memories;
        memories.push(Memory { name: String::new(), element, space });
        Value::Memory(Rc::new(View {
            memory: MemoryId(memories.len() - 1),
            address: Address::default(),
            extents,
        }))
    }

    /// Memory is known by the first variable that holds it.
    pub(super) fn name_memory(&mut self, memory: MemoryId, local: LocalId) {
        let name = &mut self.builder.kernel.memories[memory.0].name;
        if name.is_empty() {
            name.clone_from(&self.frame.item.definition.locals[local].name);
        }
    }

    pub(super) fn index_memory(&mut self, span: Span, view: &View, index: &Value) -> Result<Value> {
        let part = self.narrow(span, view, index)?;
        if part.extents.is_empty() {
            self.load(span, &part).map(Value::Scalar)
        } else {
            Ok(Value::Memory(Rc::new(part)))
        }
    }

    /// Applies one index, or a list of them, to the leading extents.
    pub(super) fn narrow(&mut self, span: Span, view: &View, index: &Value) -> Result<View> {
        self.locate(span);
        let indices = index.scalars();
        let name = self.builder.kernel.memory(view.memory).name.clone();
        let mut address = view.address.clone();
        for (&index, extent) in indices.iter().zip(&view.extents) {
            let builder = &mut self.builder;
            let lanes = builder.constant(extent.lanes);
            let (step, lane) = (
                builder.binary(BinaryOp::Div, index, lanes),
                builder.binary(BinaryOp::Rem, index, lanes),
            );
            address =
                address.plus(&builder.address(step), extent.stride).plus(&builder.address(lane), 1);
            let inside = builder.compare(Comparison::Lt, step, extent.count);
            let limit = self.length(extent);
            self.check_index(span, inside, &name, index, limit)?;
        }
        Ok(View { memory: view.memory, address, extents: view.extents[indices.len()..].to_vec() })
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
        let kernel = &self.builder.kernel;
        if let (0, Some(index), Some(limit)) =
            (self.guards, kernel.constant(index), kernel.constant(limit))
            && index.bits() >= limit.bits()
        {
            return Err(self.error(
                span,
                format!("index {index} is out of range for `{name}`, whose extent is {limit}"),
            ));
        }
        if self.options.bounds_checks {
            self.builder.check(inside, Some(name), index, limit);
        }
        Ok(())
    }

    pub(super) fn load(&mut self, span: Span, element: &View) -> Result<ir::Value> {
        self.prepare_access(span, element)?;
        Ok(self.builder.load(element.memory, element.address.clone()))
    }

    /// Outside an inner loop, one work-item stores for the block.
    pub(super) fn store(&mut self, span: Span, element: &View, value: ir::Value) -> Result<()> {
        self.prepare_access(span, element)?;
        let store =
            Statement::Store(element.memory, element.address.clone(), value, self.builder.site);
        if self.items.is_some() {
            self.builder.push(store);
            return Ok(());
        }
        self.work_items(vec![1], |this, _| {
            this.builder.push(store);
            Ok(())
        })
    }

    /// A hint reads nothing, so its index need not be in range.
    pub(super) fn prefetch(&mut self, span: Span, view: &View, index: &Value) -> Result<()> {
        if self.options.prefetches
            && matches!(self.builder.kernel.memory(view.memory).space, Space::Global { .. })
        {
            let checks = std::mem::take(&mut self.options.bounds_checks);
            let part = self.narrow(span, view, index);
            self.options.bounds_checks = checks;
            self.builder.push(Statement::Prefetch(view.memory, part?.address));
        }
        Ok(())
    }

    pub(super) fn atomic(
        &mut self,
        span: Span,
        op: BinaryOp,
        element: &View,
        value: ir::Value,
    ) -> Result<ir::Value> {
        self.prepare_access(span, element)?;
        let memory = self.builder.kernel.memory(element.memory);
        if self.items.is_none() || matches!(memory.space, Space::Private { .. }) {
            return Err(self.error(
                span,
                "an atomic operation needs an inner loop, and a buffer or shared array",
            ));
        }
        Ok(self
            .builder
            .effect(memory.element, Op::Atomic(op, element.memory, element.address.clone(), value)))
    }

    /// A per-item array is tied to the work-items of the loops that use it.
    fn prepare_access(&mut self, span: Span, element: &View) -> Result<()> {
        self.locate(span);
        let Memory { name, space: Space::Private { items: Some(owners), .. }, .. } =
            &mut self.builder.kernel.memories[element.memory.0]
        else {
            return Ok(());
        };
        let (problem, help) = match &self.items {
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
