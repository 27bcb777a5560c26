//! Serial loops, unrolled or not.

use super::value::Value;
use super::{Exit, Specialiser};
use crate::diagnostic::{Result, Span};
use crate::ir::{self, Statement, Variable};
use crate::scalar::{BinaryOp, Comparison, ScalarType, UnaryOp};
use crate::syntax::tree::{Direction, Expr, Header, Loop, Pattern, Steps, Unroll};

/// A loop whose index picks from a small array is unrolled unasked up to this many iterations.
const AUTOMATIC_UNROLL_LIMIT: u64 = 64;

/// Iteration `k` of a range has the value `first ± k × step`.
struct Progression {
    first: ir::Value,
    step: ir::Value,
    op: BinaryOp,
    trips: ir::Value,
    range: (i128, i128),
}

impl<'a> Specialiser<'a> {
    pub(super) fn repeat(&mut self, expr: &Expr, whole: &'a Loop) -> Result<Value> {
        let (span, shuffles) =
            (expr.span, self.frame.item.checked.subgroup_loops.contains(&expr.id));
        let unrolls = whole.unroll == Unroll::Fully || shuffles || self.constants.is_apart;
        match &whole.header {
            Header::Outer(ranges) => self.outer(span, whole, ranges)?,
            Header::Inner(ranges) => self.inner(span, whole, ranges)?,
            Header::Range(steps) => self.over_range(span, whole, steps, unrolls)?,
            Header::While(condition) if unrolls => {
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

    pub(super) fn iteration(&mut self, whole: &'a Loop, indices: &[ir::Value]) -> Result<()> {
        let value = match indices {
            [single] => Value::Scalar(*single),
            _ => Value::list(indices.iter().copied().map(Value::Scalar).collect()),
        };
        self.clear_flags();
        self.bind(&whole.pattern, &value)?;
        self.eval(&whole.body)?;
        self.frame.slots[whole.locals.clone()].fill(Value::Absent);
        self.set_flag(Exit::Skipping, false);
        Ok(())
    }

    fn over_range(
        &mut self,
        span: Span,
        whole: &'a Loop,
        steps: &'a Steps,
        unrolls: bool,
    ) -> Result<()> {
        let (progression, checked) = (self.progression(steps)?, &self.frame.item.checked);
        let picks_from_array = matches!(whole.pattern, Pattern::Bind(local)
            if checked.indexes_array[local] || (self.frame.borrows_array && checked.indexes_memory[local]));
        let factor = if let Unroll::By(factor) = whole.unroll { factor.into() } else { 1 };
        let trips = match self.builder.kernel.constant(progression.trips).map(|trips| trips.bits())
        {
            Some(trips) if unrolls || trips <= factor => trips,
            Some(trips) if picks_from_array && trips <= AUTOMATIC_UNROLL_LIMIT => trips,
            None if whole.unroll == Unroll::Fully => return Err(self.cannot_unroll(span, whole)),
            // A body that needs its index as a constant can only be unrolled fully.
            Some(trips) if whole.unroll != Unroll::No => {
                match self.attempt(|this| this.rolled(span, whole, Some(&progression), None)) {
                    true => return Ok(()),
                    false => trips,
                }
            }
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
                None => return Err(self.cannot_unroll(span, whole)),
            }
            if let Some(condition) = condition {
                let goes_on = self.scalar(condition)?;
                if !self.builder.known(goes_on).ok_or_else(|| self.cannot_unroll(span, whole))? {
                    return Ok(());
                }
            }
            self.iteration(whole, &[])?;
        }
    }

    /// Whether `work` succeeds. If not, nothing that it built takes effect.
    fn attempt(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> bool {
        let (slots, guards, depth, in_items) =
            (self.frame.slots.clone(), self.guards, self.builder.depth(), self.items.is_some());
        if work(self).is_ok() {
            return true;
        }
        while self.builder.depth() > depth {
            self.builder.close();
        }
        (self.frame.slots, self.guards, self.items) =
            (slots, guards, self.items.take().filter(|_| in_items));
        false
    }

    fn cannot_unroll(&self, span: Span, whole: &Loop) -> crate::Diagnostic {
        if whole.unroll != Unroll::Fully {
            return self
                .error(span, "this loop holds a sub-group operation, so its length must be a constant")
                .help("put the loop around the inner loop, and keep its values in `#[private]` variables");
        }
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
        self.branch(
            span,
            stopped,
            |_| Ok(Value::unit()),
            |this| this.iteration(whole, indices).map(|()| Value::unit()),
        )?;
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
        let further = self.binary(span, (Div, ScalarType::U64), distance, step)?;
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

    /// Emits a real loop. What it changes lives in variables meanwhile.
    ///
    /// The text shows most of that. Views, and whatever changes through a reference, show only once the
    /// body has been built, and it is then built again.
    fn rolled(
        &mut self,
        span: Span,
        whole: &'a Loop,
        progression: Option<&Progression>,
        condition: Option<&'a Expr>,
    ) -> Result<()> {
        let mut known = whole.carried.clone();
        known.retain(|&slot| !self.frame.slots[slot].points());
        known.extend(whole.breaks.then(|| self.frame.flag_slot(Exit::Broken)));
        if whole.returns {
            let result = self.frame.result_slot();
            self.frame.slots[result] = self.zero(&self.frame.item.definition.result)?;
            known.extend([self.frame.flag_slot(Exit::Returned), result]);
        }
        let (before, changing) = (self.frame.slots.clone(), self.changing);
        let mut shapes = before.clone();
        known.into_iter().for_each(|slot| shapes[slot] = before[slot].map(&mut |_| changing));
        loop {
            self.spend(span, before.len())?;
            let mut carried = Carried::new(self, &before, &shapes);
            let built = self.loop_body(span, whole, (progression, condition), &mut carried)?;
            if carried.found == shapes {
                self.builder.push(Statement::Loop(built));
                self.frame.slots = before;
                carried.load(self);
                return Ok(());
            }
            (shapes, self.frame.slots) = (carried.found, before.clone());
        }
    }

    fn loop_body(
        &mut self,
        span: Span,
        whole: &'a Loop,
        (progression, condition): (Option<&Progression>, Option<&'a Expr>),
        carried: &mut Carried,
    ) -> Result<ir::Loop> {
        let most_trips =
            progression.map_or(u64::MAX.into(), |steps| self.builder.range(steps.trips).1);
        let counter = self.builder.index(most_trips);
        self.builder.open();
        self.guards += 1;
        carried.load(self);
        let (stopped, no) = (self.stopped(), self.builder.constant(false));
        let goes_on = match condition {
            None => self.builder.unary(UnaryOp::Not, stopped),
            Some(condition) => self
                .survive(|this| {
                    this.branch(
                        span,
                        stopped,
                        |_| Ok(Value::Scalar(no)),
                        |this| this.eval(condition),
                    )
                })?
                .map_or(no, |value| value.scalar()),
        };
        carried.store(self, span)?;
        let head = self.builder.split();
        let condition = (goes_on != self.builder.constant(true)).then_some(goes_on);
        self.builder.assume(goes_on, true);
        let index = progression.map(|steps| {
            let index = self.nth(steps, counter);
            // Only a value that depends on the counter is confined to this loop.
            if index >= counter && !self.builder.kernel.node(index).op.is_ambient() {
                self.builder.assume_range(index, steps.range);
            }
            index
        });
        if goes_on != no {
            self.survive(|this| this.iteration(whole, index.as_slice()))?;
            carried.store(self, span)?;
        }
        self.guards -= 1;
        let (trips, body) = (progression.map(|steps| steps.trips), self.builder.close());
        let unroll = if let Unroll::By(factor) = whole.unroll { factor } else { 1 };
        Ok(ir::Loop { counter, trips, unroll, head, condition, body })
    }
}

/// What a loop changes.
struct Carried {
    slots: Vec<CarriedSlot>,
    /// Every slot, with [`Specialiser::changing`] for each scalar that has been seen to change.
    found: Vec<Value>,
}

struct CarriedSlot {
    slot: usize,
    shape: Value,
    /// For each scalar that changes, its variable and the value that this is known to hold.
    variables: Vec<Option<(Variable, ir::Value)>>,
}

impl Carried {
    fn new(specialiser: &mut Specialiser<'_>, before: &[Value], shapes: &[Value]) -> Carried {
        let mut slots = Vec::new();
        for (slot, (first, shape)) in
            before.iter().zip(shapes).enumerate().filter(|(_, pair)| pair.0 != pair.1)
        {
            let declare = |(first, now)| {
                (now == specialiser.changing).then(|| (specialiser.builder.declare(first), first))
            };
            let variables = first.scalars().into_iter().zip(shape.scalars()).map(declare).collect();
            slots.push(CarriedSlot { slot, shape: shape.clone(), variables });
        }
        Carried { slots, found: shapes.to_vec() }
    }

    fn load(&mut self, specialiser: &mut Specialiser<'_>) {
        for CarriedSlot { slot, shape, variables } in &mut self.slots {
            let mut variables = variables.iter_mut();
            let value = shape.map(&mut |fixed| match variables.next() {
                Some(Some((variable, held))) => {
                    *held = specialiser.builder.read(*variable);
                    *held
                }
                _ => fixed,
            });
            specialiser.name_values(&value, *slot);
            specialiser.frame.slots[*slot] = value;
        }
    }

    fn store(&mut self, specialiser: &mut Specialiser<'_>, span: Span) -> Result<()> {
        for (slot, found) in
            self.found.iter_mut().enumerate().filter(|pair| *pair.1 != Value::Absent)
        {
            let now = specialiser.frame.slots[slot].clone();
            *found = specialiser.merge(span, found, &now, &mut |this, _, _| this.changing)?;
        }
        for CarriedSlot { slot, variables, .. } in &mut self.slots {
            for (entry, now) in variables.iter_mut().zip(specialiser.frame.slots[*slot].scalars()) {
                if let Some((variable, held)) = entry
                    && std::mem::replace(held, now) != now
                {
                    specialiser.builder.push(Statement::Assign(*variable, now));
                }
            }
        }
        Ok(())
    }
}
