//! Outer, inner and serial loops.

use super::value::Value;
use super::{Exit, Specialiser};
use crate::diagnostic::{Result, Span};
use crate::ir::{self, Op, Statement, Variable};
use crate::scalar::{BinaryOp, Comparison, ScalarType, UnaryOp};
use crate::syntax::tree::{Direction, Expr, Header, Loop, Pattern, Steps};

/// A loop whose index picks from a small array is unrolled unasked up to this many iterations.
const AUTOMATIC_UNROLL_LIMIT: u64 = 64;
const MAX_ITEMS: u64 = 1 << 20;
/// The host evaluates the outer extents at every launch.
const MAX_OUTER_OPERATIONS: usize = 1000;

/// Iteration `k` of a range has the value `first ± k × step`.
struct Progression {
    first: ir::Value,
    step: ir::Value,
    op: BinaryOp,
    trips: ir::Value,
    range: (i128, i128),
}

impl<'a> Specialiser<'a> {
    pub(super) fn repeat(&mut self, span: Span, whole: &'a Loop) -> Result<Value> {
        match &whole.header {
            Header::Outer(extents) => self.outer(whole, extents)?,
            Header::Inner(extents) => self.inner(whole, extents)?,
            Header::Range(steps) => self.over_range(span, whole, steps)?,
            Header::While(condition) if whole.unroll => {
                self.unrolled_while(span, whole, condition.as_ref())?
            }
            Header::While(condition) => self.rolled(span, whole, None, condition.as_ref())?,
        }
        self.frame.slots[whole.locals.clone()].fill(Value::Absent);
        self.set_flag(Exit::Broken, false);
        if matches!(whole.header, Header::While(None)) && !whole.breaks {
            self.set_flag(Exit::Returned, true);
            self.set_flag(Exit::Skipping, true);
            return Ok(Value::Absent);
        }
        let skipping = self.frame.flag_slot(Exit::Skipping);
        self.frame.slots[skipping] = Value::Scalar(self.flag(Exit::Returned));
        Ok(Value::unit())
    }

    fn iteration(&mut self, whole: &'a Loop, indices: &[ir::Value]) -> Result<Value> {
        let value = match indices {
            [single] => Value::Scalar(*single),
            _ => Value::list(indices.iter().copied().map(Value::Scalar).collect()),
        };
        self.clear_flags();
        self.bind(&whole.pattern, &value)?;
        self.eval(&whole.body)?;
        self.frame.slots[whole.locals.clone()].fill(Value::Absent);
        self.set_flag(Exit::Skipping, false);
        Ok(Value::unit())
    }

    fn outer(&mut self, whole: &'a Loop, extents: &'a [Expr]) -> Result<()> {
        for extent in extents {
            let count = self.scalar(extent)?;
            if !self.host_can_compute(count) {
                return Err(self
                    .error(extent.span, "the host cannot compute this number of blocks")
                    .help("use only arithmetic on scalar arguments, constants, `len()` and `blocks()`"));
            }
            self.builder.kernel.outer.push(count);
        }
        let mut rest = self.builder.pure(ScalarType::U64, Op::Block);
        let mut indices = Vec::new();
        // No extent is zero in a launch that has a block.
        for count in self.builder.kernel.outer.clone().into_iter().skip(1).rev() {
            let one = self.builder.constant(1u64);
            let count = self.builder.binary(BinaryOp::Max, count, one);
            indices.push(self.builder.binary(BinaryOp::Rem, rest, count));
            rest = self.builder.binary(BinaryOp::Div, rest, count);
        }
        indices.push(rest);
        indices.reverse();
        self.iteration(whole, &indices).map(drop)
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

    fn inner(&mut self, whole: &'a Loop, extents: &'a [Expr]) -> Result<()> {
        let extents = self.extents(extents, MAX_ITEMS, "work-items")?;
        if extents.contains(&0) {
            return Ok(());
        }
        self.work_items(extents, |this, indices| this.iteration(whole, indices).map(drop))
    }

    /// Emits an inner loop around what `body` builds.
    pub(super) fn work_items(
        &mut self,
        extents: Vec<u64>,
        body: impl FnOnce(&mut Self, &[ir::Value]) -> Result<()>,
    ) -> Result<()> {
        let indices: Vec<_> =
            extents.iter().map(|&extent| (self.builder.index(extent.into()), extent)).collect();
        let zero = self.builder.constant(0u64);
        let values: Vec<_> =
            indices.iter().map(|&(index, extent)| if extent == 1 { zero } else { index }).collect();
        self.builder.open();
        self.items = Some(extents);
        body(self, &values)?;
        self.items = None;
        let body = self.builder.close();
        self.builder.push(Statement::Inner(ir::Inner { indices, body }));
        Ok(())
    }

    fn over_range(&mut self, span: Span, whole: &'a Loop, steps: &'a Steps) -> Result<()> {
        let progression = self.progression(steps)?;
        let picks_from_array = matches!(whole.pattern, Pattern::Bind(local) if self.frame.item.checked.indexes_array[local]);
        let trips = match self.builder.kernel.constant(progression.trips).map(|trips| trips.bits())
        {
            Some(trips) if whole.unroll || trips <= 1 => trips,
            Some(trips) if picks_from_array && trips <= AUTOMATIC_UNROLL_LIMIT => trips,
            None if whole.unroll => return Err(self.cannot_unroll(span)),
            _ => return self.rolled(span, whole, Some(&progression), None),
        };
        for trip in 0..trips {
            let trip = self.builder.constant(trip);
            let index = self.nth(&progression, trip);
            if !self.unless_stopped(span, whole, &[index])? {
                break;
            }
        }
        Ok(())
    }

    fn unrolled_while(
        &mut self,
        span: Span,
        whole: &'a Loop,
        condition: Option<&'a Expr>,
    ) -> Result<()> {
        loop {
            let stopped = self.stopped();
            match self.builder.known(stopped) {
                Some(true) => return Ok(()),
                Some(false) => {}
                None => return Err(self.cannot_unroll(span)),
            }
            if let Some(condition) = condition {
                let goes_on = self.scalar(condition)?;
                if !self.builder.known(goes_on).ok_or_else(|| self.cannot_unroll(span))? {
                    return Ok(());
                }
            }
            self.iteration(whole, &[])?;
        }
    }

    fn cannot_unroll(&self, span: Span) -> crate::Diagnostic {
        self.error(span, "this loop cannot be unrolled: its length is known only at launch")
            .help("remove `#[unroll]`, or compute the bounds from `const` parameters")
    }

    fn stopped(&mut self) -> ir::Value {
        let (broken, returned) = (self.flag(Exit::Broken), self.flag(Exit::Returned));
        self.builder.binary(BinaryOp::Or, broken, returned)
    }

    /// Runs one unrolled iteration, and tells whether another may follow.
    fn unless_stopped(
        &mut self,
        span: Span,
        whole: &'a Loop,
        indices: &[ir::Value],
    ) -> Result<bool> {
        let stopped = self.stopped();
        self.branch(span, stopped, |_| Ok(Value::unit()), |this| this.iteration(whole, indices))?;
        Ok(self.builder.known(stopped) != Some(true))
    }

    fn progression(&mut self, steps: &'a Steps) -> Result<Progression> {
        use BinaryOp::{Add, Div, Max, Mul, Sub};
        let (start, end) = (self.scalar(&steps.start)?, self.scalar(&steps.end)?);
        let one = self.builder.constant(1u64);
        let (step, span) = match &steps.step {
            Some(step) => (self.scalar(step)?, step.span),
            None => (one, steps.end.span),
        };
        self.locate(span);
        let (ty, builder) = (self.builder.ty(start), &mut self.builder);
        let (gap, zero) = (builder.number(ty, i32::from(!steps.inclusive)), builder.constant(0u64));
        let range = (builder.range(start).0, builder.range(end).1 - i128::from(!steps.inclusive));
        let last = builder.binary(Sub, end, gap);
        let (from, to) =
            (builder.cast(start, ScalarType::U64), builder.cast(last, ScalarType::U64));
        let distance = builder.binary(Sub, to, from);
        let further = self.binary(span, Div, distance, step)?;
        let builder = &mut self.builder;
        let trips = if step == one && !steps.inclusive {
            let end = builder.binary(Max, start, end);
            let end = builder.cast(end, ScalarType::U64);
            builder.binary(Sub, end, from)
        } else {
            let any = builder.compare(
                if steps.inclusive { Comparison::Le } else { Comparison::Lt },
                start,
                end,
            );
            let count = builder.binary(Add, further, one);
            builder.select(any, count, zero)
        };
        let (first, op) = match steps.direction {
            Direction::Forward => (start, Add),
            Direction::FromEnd => (last, Sub),
            Direction::Reversed => {
                let reach = builder.binary(Mul, further, step);
                let reach = builder.cast(reach, ty);
                (builder.binary(Add, start, reach), Sub)
            }
        };
        Ok(Progression { first, step, op, trips, range })
    }

    fn nth(&mut self, progression: &Progression, trip: ir::Value) -> ir::Value {
        let offset = self.builder.binary(BinaryOp::Mul, trip, progression.step);
        let offset = self.builder.cast(offset, self.builder.ty(progression.first));
        self.builder.binary(progression.op, progression.first, offset)
    }

    /// Emits a real loop. What it assigns lives in variables meanwhile.
    fn rolled(
        &mut self,
        span: Span,
        whole: &'a Loop,
        progression: Option<&Progression>,
        condition: Option<&'a Expr>,
    ) -> Result<()> {
        let mut carried = self.carry(whole)?;
        let most_trips =
            progression.map_or(u64::MAX.into(), |steps| self.builder.range(steps.trips).1);
        let counter = self.builder.index(most_trips);
        self.builder.open();
        self.guards += 1;
        self.load_carried(&mut carried);
        let stopped = self.stopped();
        let (no, yes) = (
            Value::Scalar(self.builder.constant(false)),
            Value::Scalar(self.builder.constant(true)),
        );
        let goes_on = match condition {
            None => self.builder.unary(UnaryOp::Not, stopped),
            Some(condition) => {
                self.branch(span, stopped, |_| Ok(no), |this| this.eval(condition))?.scalar()
            }
        };
        self.store_carried(&mut carried);
        let head = self.builder.split();
        let condition = (Value::Scalar(goes_on) != yes).then_some(goes_on);
        self.builder.assume(goes_on, true);
        let index = progression.map(|steps| {
            let index = self.nth(steps, counter);
            // Only a value that depends on the counter is confined to this loop.
            if index >= counter && !self.builder.kernel.node(index).op.is_ambient() {
                self.builder.assume_range(index, steps.range);
            }
            index
        });
        self.iteration(whole, index.as_slice())?;
        self.store_carried(&mut carried);
        self.guards -= 1;
        let body = self.builder.close();
        let trips = progression.map(|steps| steps.trips);
        self.builder.push(Statement::Loop(ir::Loop { counter, trips, head, condition, body }));
        self.load_carried(&mut carried);
        Ok(())
    }

    fn carry(&mut self, whole: &'a Loop) -> Result<Vec<Carried>> {
        let mut slots = whole.carried.clone();
        if whole.breaks {
            slots.push(self.frame.flag_slot(Exit::Broken));
        }
        if whole.returns {
            let result = self.frame.result_slot();
            self.frame.slots[result] = self.zero(&self.frame.item.definition.result)?;
            slots.extend([self.frame.flag_slot(Exit::Returned), result]);
        }
        let declare = |slot: usize| {
            let held = self.frame.slots[slot].scalars();
            Carried {
                slot,
                variables: held.iter().map(|&scalar| self.builder.declare(scalar)).collect(),
                held,
            }
        };
        Ok(slots.into_iter().map(declare).collect())
    }

    fn load_carried(&mut self, carried: &mut [Carried]) {
        for Carried { slot, variables, held } in carried {
            *held = variables.iter().map(|&variable| self.builder.read(variable)).collect();
            let mut reads = held.iter();
            self.frame.slots[*slot] =
                self.frame.slots[*slot].map(&mut |old| reads.next().copied().unwrap_or(old));
        }
    }

    fn store_carried(&mut self, carried: &mut [Carried]) {
        for Carried { slot, variables, held } in carried {
            for ((&variable, held), now) in
                variables.iter().zip(held).zip(self.frame.slots[*slot].scalars())
            {
                if std::mem::replace(held, now) != now {
                    self.builder.push(Statement::Assign(variable, now));
                }
            }
        }
    }
}

/// A slot that a loop assigns to, with a variable for each of its scalars.
struct Carried {
    slot: usize,
    variables: Vec<Variable>,
    /// The value that each variable is known to hold.
    held: Vec<ir::Value>,
}
