//! Outer loops, plain maps and inner loops.

use super::value::Value;
use super::{Processor, Specialiser};
use crate::diagnostic::{Result, Span};
use crate::ir::{self, Op, Space, Statement};
use crate::scalar::{BinaryOp, Comparison, ScalarType};
use crate::syntax::tree::{Limits, Loop};

const MAX_ITEMS: u64 = 1 << 20;
/// The host evaluates the outer extents at every launch.
const MAX_OUTER_OPERATIONS: usize = 1000;
/// The iterations in a block of a map. On a CPU a body with loops gets fewer, so that a short map
/// still keeps every thread busy; that many fill the widest vector.
const MAP_ITEMS: u64 = 256;
const VECTOR_ITEMS: u64 = 16;

/// The inner loop that is being built.
pub(super) struct Items {
    pub extents: Vec<u64>,
    pub indices: Vec<ir::Value>,
    /// The builder's depth directly in its body.
    pub depth: usize,
    pub is_map: bool,
}

/// One extent of the outer loop.
#[derive(Clone, Copy)]
struct Axis {
    start: ir::Value,
    end: ir::Value,
    count: ir::Value,
}

impl<'a> Specialiser<'a> {
    fn axis(&mut self, limits: &'a Limits) -> Result<Axis> {
        let zero = self.builder.constant(0u64);
        let start = limits.start.as_ref().map_or(Ok(zero), |start| self.scalar(start))?;
        let end = self.end_of(limits)?.unwrap_or(zero);
        let reach =
            if start == zero { end } else { self.builder.binary(BinaryOp::Max, start, end) };
        Ok(Axis { start, end, count: self.builder.binary(BinaryOp::Sub, reach, start) })
    }

    pub(super) fn outer(
        &mut self,
        span: Span,
        whole: &'a Loop,
        ranges: &'a [Limits],
    ) -> Result<()> {
        let mut axes = Vec::new();
        for limits in ranges {
            let axis = self.axis(limits)?;
            if !self.host_can_compute(axis.count) {
                return Err(self
                    .error(limits.end.as_ref().map_or(span, |end| end.span), "the host cannot compute this number of blocks")
                    .help("use only arithmetic on scalar arguments, constants, `len()` and `blocks()`"));
            }
            axes.push(axis);
        }
        self.locate(span);
        self.builder.kernel.outer = axes.iter().map(|axis| axis.count).collect();
        let (block, checked) =
            (self.builder.pure(ScalarType::U64, Op::Block), &self.frame.item.checked);
        if !checked.is_map {
            let positions = self.positions(block, ScalarType::U64);
            return self.at_positions(whole, &axes, &positions);
        }
        let width = match (self.options.processor, self.options.block_size) {
            (Processor::Interpreter, _) => 1,
            (_, Some(size)) => size.min(MAX_ITEMS),
            (Processor::Vectors, None) if checked.has_loops => VECTOR_ITEMS,
            (_, None) => MAP_ITEMS,
        };
        match self.options.processor {
            Processor::Vectors if axes.len() > 1 => self.map_by_rows(span, whole, &axes, width),
            _ => self.flat_map(span, whole, &axes, width),
        }
    }

    /// The position along each of the kernel's outer extents, from a `number` that fits `ty`.
    fn positions(&mut self, number: ir::Value, ty: ScalarType) -> Vec<ir::Value> {
        let (builder, mut positions) = (&mut self.builder, Vec::new());
        let mut rest = builder.cast(number, ty);
        // No extent is zero in a launch that has a block.
        for count in builder.kernel.outer.clone().into_iter().skip(1).rev() {
            let (count, one) = (builder.cast(count, ty), builder.number(ty, 1));
            let count = builder.binary(BinaryOp::Max, count, one);
            positions.push(builder.binary(BinaryOp::Rem, rest, count));
            rest = builder.binary(BinaryOp::Div, rest, count);
        }
        positions
            .into_iter()
            .chain([rest])
            .rev()
            .map(|position| builder.cast(position, ScalarType::U64))
            .collect()
    }

    fn at_positions(
        &mut self,
        whole: &'a Loop,
        axes: &[Axis],
        positions: &[ir::Value],
    ) -> Result<()> {
        let index = |(axis, &position): (&Axis, _)| {
            self.builder.binary(BinaryOp::Add, axis.start, position)
        };
        let indices: Vec<_> = axes.iter().zip(positions).map(index).collect();
        self.iteration(whole, &indices)
    }

    /// `block × width + item`.
    fn numbered(&mut self, block: ir::Value, width: u64, item: ir::Value) -> ir::Value {
        let width = self.builder.constant(width);
        let first = self.builder.binary(BinaryOp::Mul, block, width);
        self.builder.binary(BinaryOp::Add, first, item)
    }

    /// Runs a map's iteration if its position along the axis `guarded` is in range.
    fn map_iteration(
        &mut self,
        span: Span,
        whole: &'a Loop,
        axes: &[Axis],
        positions: &[ir::Value],
        guarded: usize,
    ) -> Result<()> {
        let (axis, position) = (axes[guarded], positions[guarded]);
        // Comparing the index itself lets the bounds check of `x[i]` go, unless it could wrap round.
        let inside = match self.builder.range(axis.start).1 + self.builder.range(position).1
            <= u64::MAX.into()
        {
            true => {
                let index = self.builder.binary(BinaryOp::Add, axis.start, position);
                self.builder.compare(Comparison::Lt, index, axis.end)
            }
            false => self.builder.compare(Comparison::Lt, position, axis.count),
        };
        self.items.iter_mut().for_each(|items| items.is_map = true);
        let (guards, before) = (self.guards, self.frame.slots.clone());
        let run = |this: &mut Self| {
            // What is wrong for every iteration is a mistake, as in any other outer loop.
            let own = std::mem::replace(&mut this.guards, guards);
            let outcome = this.at_positions(whole, axes, positions);
            this.guards = own;
            outcome.and_then(|()| this.refuse_changes(span, &before)).map(|()| Value::unit())
        };
        self.branch(span, inside, run, |_| Ok(Value::unit())).map(drop)
    }

    /// Numbers all the iterations in a row, which fills a GPU's blocks whatever the extents are.
    fn flat_map(&mut self, span: Span, whole: &'a Loop, axes: &[Axis], width: u64) -> Result<()> {
        let block = self.builder.pure(ScalarType::U64, Op::Block);
        self.builder.kernel.iterations_per_block = Some(width);
        self.work_items(vec![width], |this, item| {
            let number = this.numbered(block, width, item[0]);
            let positions = this.positions(number, ScalarType::U64);
            this.map_iteration(span, whole, axes, &positions, 0)
        })
    }

    /// A block takes a piece of one row, so that a CPU's lanes differ only in the last index.
    fn map_by_rows(
        &mut self,
        span: Span,
        whole: &'a Loop,
        axes: &[Axis],
        width: u64,
    ) -> Result<()> {
        let (last, lanes, builder) = (axes.len() - 1, width.min(VECTOR_ITEMS), &mut self.builder);
        let width = width.next_multiple_of(lanes);
        let pieces_of = |builder: &mut ir::builder::Builder, count, size: u64| {
            // A count that is too large to round up has too many blocks anyway.
            let (most, spare, size) = (
                builder.constant(u64::MAX - size),
                builder.constant(size - 1),
                builder.constant(size),
            );
            let count = builder.binary(BinaryOp::Min, count, most);
            let padded = builder.binary(BinaryOp::Add, count, spare);
            builder.binary(BinaryOp::Div, padded, size)
        };
        builder.kernel.outer[last] = pieces_of(builder, axes[last].count, width);
        let block = builder.pure(ScalarType::U64, Op::Block);
        let (mut positions, zero) =
            (self.positions(block, ScalarType::U32), self.builder.constant(0u64));
        let (first, builder) = (self.numbered(positions[last], width, zero), &mut self.builder);
        let (left, all) =
            (builder.binary(BinaryOp::Sub, axes[last].count, first), builder.constant(width));
        let own = builder.binary(BinaryOp::Min, left, all);
        let (trips, counter) =
            (pieces_of(builder, own, lanes), builder.index((width / lanes).into()));
        self.builder.open();
        self.work_items(vec![lanes], |this, item| {
            let within = this.numbered(counter, lanes, item[0]);
            positions[last] = this.builder.binary(BinaryOp::Add, first, within);
            this.map_iteration(span, whole, axes, &positions, last)
        })?;
        let (head, body) = (Vec::new(), self.builder.close());
        self.builder.push(Statement::Loop(ir::Loop {
            counter,
            trips: Some(trips),
            unroll: 1,
            head,
            condition: None,
            body,
        }));
        Ok(())
    }

    fn host_can_compute(&self, count: ir::Value) -> bool {
        let mut pending = vec![count];
        for _ in 0..MAX_OUTER_OPERATIONS {
            let Some(value) = pending.pop() else { return true };
            match &self.builder.kernel.node(value).op {
                Op::Load(..) | Op::Read(_) | Op::Atomic(..) | Op::Native(..) => return false,
                op => pending.extend(op.operands()),
            }
        }
        false
    }

    pub(super) fn inner(
        &mut self,
        span: Span,
        whole: &'a Loop,
        ranges: &'a [Limits],
    ) -> Result<()> {
        let (mut axes, mut extents, mut items) = (Vec::new(), Vec::new(), 1u64);
        for limits in ranges {
            let (axis, at) = (self.axis(limits)?, limits.end.as_ref().map_or(span, |end| end.span));
            let extent = self.known_constant(at, axis.count)?.bits();
            items = items.saturating_mul(extent.max(1));
            if items > MAX_ITEMS {
                return Err(self.error(
                    at,
                    format!("an extent of {extent} gives more than {MAX_ITEMS} work-items"),
                ));
            }
            axes.push(axis);
            extents.push(extent);
        }
        if extents.contains(&0) {
            return Ok(());
        }
        let before = self.frame.slots.clone();
        self.work_items(extents, |this, positions| this.at_positions(whole, &axes, positions))?;
        self.refuse_changes(span, &before)
    }

    /// The checker cannot see that some memory is a borrowed small array.
    fn refuse_changes(&self, span: Span, before: &[Value]) -> Result<()> {
        match before.iter().zip(&self.frame.slots).position(|(old, new)| old != new && *old != Value::Absent) {
            None => Ok(()),
            Some(_) => Err(self
                .error(span, "this parallel loop changes a small array from outside it, which its iterations would race for")
                .help("keep the array in `shared(n)` or `private(n)` memory")),
        }
    }

    /// Emits an inner loop around what `body` builds.
    pub(super) fn work_items(
        &mut self,
        extents: Vec<u64>,
        body: impl FnOnce(&mut Self, &[ir::Value]) -> Result<()>,
    ) -> Result<()> {
        let indices: Vec<_> =
            extents.iter().map(|&extent| (self.builder.index(extent.into()), extent)).collect();
        let (zero, first_memory) =
            (self.builder.constant(0u64), self.builder.kernel.memories.len());
        let values: Vec<_> =
            indices.iter().map(|&(index, extent)| if extent == 1 { zero } else { index }).collect();
        self.builder.open();
        self.items = Some(Items {
            extents: extents.clone(),
            indices: values.clone(),
            depth: self.builder.depth(),
            is_map: false,
        });
        self.survive(|this| body(this, &values))?;
        self.items = None;
        let body = self.builder.close();
        // Other work-items may run at a shuffle, so none can then share its arrays with the next.
        if body.iter().any(|statement| self.builder.kernel.shuffle(statement).is_some()) {
            for memory in &mut self.builder.kernel.memories[first_memory..] {
                if let Space::Private { items, .. } = &mut memory.space {
                    *items = Some(extents.clone());
                }
            }
        }
        self.builder.push(Statement::Inner(ir::Inner { indices, body }));
        self.log.end_loop(&mut self.builder);
        Ok(())
    }
}
