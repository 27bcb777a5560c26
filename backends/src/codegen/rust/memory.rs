//! Loads and stores: plain where lanes are adjacent, and routed or gathered where they are not.

use super::helpers::Helpers;
use super::lanes::Lanes;
use super::{ALL, Writer, prefetch};
use crate::codegen::memory_name;
use foehn_kernel_dsl::ir::{Address, Atomic, MemoryId, Op, Space, Statement, Value};
use foehn_kernel_dsl::{BinaryOp, ScalarType};

/// Gives the text of a load, from its type, pointer and route.
type RoutedLoad = fn(&mut Helpers, ScalarType, &str, &str) -> String;

/// An address split by how its parts differ between lanes.
struct Place {
    /// Lane 0's element, apart from the varying terms and the constant offset.
    base: String,
    /// The constant offset's multiplier.
    scale: u64,
    /// The step from lane to lane, apart from the varying terms.
    stride: u64,
    varying: Vec<(Value, u64)>,
}

/// A distance as the author would think of it, which may be negative.
fn wrapping(distance: u64) -> String {
    match distance as i64 {
        negative @ ..0 => format!("{negative}i64 as u64"),
        _ => format!("{distance}u64"),
    }
}

impl Place {
    fn pointer(&self, offset: u64) -> String {
        match offset.wrapping_mul(self.scale) {
            0 => self.base.clone(),
            offset => format!("at({}, {})", self.base, wrapping(offset)),
        }
    }
}

impl Writer<'_> {
    fn place(&mut self, memory: MemoryId, address: &Address) -> Place {
        let (mut place, uniform) = self.split(memory, address);
        if !uniform.is_empty() {
            let offset = uniform
                .iter()
                .fold(place.base.clone(), |pointer, term| format!("at({pointer}, {term})"));
            place.base = self.remembered("p", offset);
        }
        place
    }

    /// The place without its uniform terms, and those.
    fn split(&self, memory: MemoryId, address: &Address) -> (Place, Vec<String>) {
        let mut place = Place {
            base: memory_name(self.kernel, memory),
            scale: 1,
            stride: 0,
            varying: Vec::new(),
        };
        let mut uniform = Vec::new();
        // A per-item array holds one vector for each element, so its lanes are always adjacent.
        if let Space::Private { length, items } = &self.kernel.memory(memory).space {
            (place.scale, place.stride) = (self.width, 1);
            uniform.extend(items.as_ref().map(|_| format!("slot * {}", length * self.width)));
        }
        for &(value, coefficient) in &address.terms {
            let coefficient = coefficient.wrapping_mul(place.scale);
            match self.analysis.lanes(value) {
                Lanes::Varying => {
                    place.varying.push((value, coefficient));
                    continue;
                }
                Lanes::Linear(stride) => {
                    place.stride = place.stride.wrapping_add(stride.wrapping_mul(coefficient))
                }
                Lanes::Uniform => {}
            }
            uniform.push(format!("{}.wrapping_mul({})", self.scalar(value), wrapping(coefficient)));
        }
        (place, uniform)
    }

    /// Names `definition`, once in each scope. Sharing keeps the text, and so rustc's work, small.
    fn remembered(&mut self, prefix: &str, definition: String) -> String {
        if let Some(name) = self.in_scope.get(&definition) {
            return name.clone();
        }
        let name = self.fresh(prefix);
        self.code.line(format_args!("let {name} = {definition};"));
        self.in_scope.insert(definition, name.clone());
        name
    }

    /// Each lane's distance from the place's pointer.
    fn indices(&mut self, place: &Place) -> String {
        let mut sum = self.helpers.ramp("0", place.stride);
        for &(value, coefficient) in &place.varying {
            let (value, factor) =
                (self.scalar(value), self.helpers.splat(ScalarType::U64, &wrapping(coefficient)));
            let term = self.helpers.binary(BinaryOp::Mul, ScalarType::U64, &value, &factor);
            sum = self.helpers.binary(BinaryOp::Add, ScalarType::U64, &sum, &term);
        }
        self.remembered("i", sum)
    }

    fn route(&mut self, place: &Place) -> String {
        let indices = self.indices(place);
        let route = self.helpers.route(&indices, &self.mask);
        self.remembered("r", route)
    }

    /// Asks for what a contiguous access will reach soon, once in each scope.
    fn look_ahead(&mut self, memory: MemoryId, address: &Address, pointer: &str) {
        let wanted =
            |index| self.prefetches.along_with(self.kernel, memory, address, index, pointer);
        if let Some(wanted) = self.fastest.and_then(wanted) {
            self.remembered("_", format!("prefetch({wanted})"));
        }
    }

    /// Puts the route of a later access in scope.
    pub(super) fn prepare_route(&mut self, memory: MemoryId, address: &Address) {
        let place = self.split(memory, address).0;
        self.route(&place);
    }

    pub(super) fn load(
        &mut self,
        value: Value,
        memory: MemoryId,
        address: &Address,
        following: &[Statement],
    ) {
        if let Some(position) = self.fetched.iter().position(|&early| early == value) {
            self.fetched.swap_remove(position);
            return;
        }
        let (ty, place) = (self.kernel.node(value).ty, self.place(memory, address));
        let array = self.kernel.memory(memory);
        if array.element.is_narrow() && self.analysis.lanes(value) != Lanes::Uniform {
            let (pointer, indices) = self.narrow_place(memory, address, &place);
            let loaded =
                self.helpers.load_narrow(array.element, &pointer, indices.as_deref(), &self.mask);
            return self.code.line(format_args!("let {} = {loaded};", self.scalar(value)));
        }
        // Lanes seldom look up neighbouring entries of a table.
        let is_table = matches!(array.space, Space::Constant(_));
        if !place.varying.is_empty() && !is_table {
            return self.routed_loads(value, memory, address, &place, following);
        }
        let pointer = place.pointer(address.offset);
        let loaded = match place.stride {
            0 if self.analysis.lanes(value) == Lanes::Uniform => format!("*{pointer} as {ty}"),
            0 if place.varying.is_empty() => self.helpers.splat(ty, &format!("*{pointer}")),
            1 if place.varying.is_empty() => {
                self.look_ahead(memory, address, &pointer);
                // Scratch has margins, and a load without a mask can be an instruction's operand.
                let is_exact = is_table || matches!(array.space, Space::Global { .. });
                let mask = (is_exact && self.mask != ALL).then_some(self.mask.as_str());
                self.helpers.load(ty, &pointer, mask)
            }
            _ => {
                let indices = self.indices(&place);
                self.helpers.gather(ty, &pointer, &indices, &self.mask)
            }
        };
        self.code.line(format_args!("let {} = {loaded};", self.scalar(value)));
    }

    /// The pointer to lanes of a narrow type, and their indices unless they are adjacent.
    fn narrow_place(
        &mut self,
        memory: MemoryId,
        address: &Address,
        place: &Place,
    ) -> (String, Option<String>) {
        let pointer = place.pointer(address.offset);
        if place.stride != 1 || !place.varying.is_empty() {
            return (pointer, Some(self.indices(place)));
        }
        self.look_ahead(memory, address, &pointer);
        (pointer, None)
    }

    /// Also does the next loads that differ only in their offset, so that one branch serves all.
    fn routed_loads(
        &mut self,
        value: Value,
        memory: MemoryId,
        address: &Address,
        place: &Place,
        following: &[Statement],
    ) {
        let (mut names, mut pointers) =
            (vec![self.scalar(value)], vec![place.pointer(address.offset)]);
        for statement in following {
            let Statement::Let(next) = statement else { break };
            match &self.kernel.node(*next).op {
                Op::Atomic(..) => break,
                Op::Load(other, at) if *other == memory && at.terms == address.terms => {
                    self.fetched.push(*next);
                    names.push(self.scalar(*next));
                    pointers.push(place.pointer(at.offset));
                }
                _ => {}
            }
        }
        let (ty, route) = (self.kernel.node(value).ty, self.route(place));
        let each = |helpers: &mut Helpers, load: RoutedLoad| {
            let loads = pointers.iter().map(|pointer| load(helpers, ty, pointer, &route));
            format!("[{}]", loads.collect::<Vec<_>>().join(", "))
        };
        let helpers = &mut self.helpers;
        let in_runs = each(helpers, Helpers::load_by_route);
        let mut loaded = if pointers.len() == 1 {
            let gathered = each(helpers, Helpers::gather_by_route);
            format!("if {route}.scattered {{ {gathered} }} else {{ {in_runs} }}")
        } else {
            // Finding another run once costs less than a gather for each of several loads.
            let rest = helpers.load_other_runs(ty, &format!("[{}]", pointers.join(", ")), &route);
            format!("{{ let mut loaded = {in_runs}; if {route}.scattered {{ {rest} }} loaded }}")
        };
        if helpers.are_masks_slow() {
            let whole = each(helpers, Helpers::load_whole_run);
            loaded =
                format!("if {route}.runs[0] == ALL {{ {whole} }} else {{ seldom(); {loaded} }}");
        }
        self.code.line(format_args!("let [{}] = {loaded};", names.join(", ")));
    }

    pub(super) fn store(&mut self, memory: MemoryId, address: &Address, value: Value) {
        let (ty, place) = (self.kernel.node(value).ty, self.place(memory, address));
        let (pointer, vector) = (place.pointer(address.offset), self.vector(value));
        let element = self.kernel.memory(memory).element;
        let line = match place.stride {
            _ if element.is_narrow() => {
                let (pointer, indices) = self.narrow_place(memory, address, &place);
                self.helpers.store_narrow(
                    element,
                    &pointer,
                    indices.as_deref(),
                    [&vector, &self.mask],
                )
            }
            _ if !place.varying.is_empty() => {
                let route = self.route(&place);
                self.helpers.store_by_route(ty, &pointer, &route, &vector)
            }
            0 => format!("*{pointer} = {}", self.lane(value, &format!("last_on({})", self.mask))),
            1 if self.streamed.contains(&memory) => {
                let step = prefetch::block_step(self.kernel, address).unwrap_or(0);
                let next = format!("if block + 1 < horizon {{ {step} }} else {{ 0 }}");
                let next = self.remembered("s", next);
                self.helpers.stream(ty, [&pointer, &vector, &self.mask, &next])
            }
            1 => {
                self.look_ahead(memory, address, &pointer);
                self.helpers.store(ty, &pointer, &vector, (self.mask != ALL).then_some(&self.mask))
            }
            _ => {
                let indices = self.indices(&place);
                self.helpers.scatter(ty, &pointer, &indices, &vector, &self.mask)
            }
        };
        self.code.line(line + ";");
    }

    /// Fetches the first active lane's element, whose cache line mostly holds the others' too.
    pub(super) fn prefetch(&mut self, memory: MemoryId, address: &Address) {
        let place = self.place(memory, address);
        let indices = self.indices(&place);
        let first =
            self.helpers.extract(ScalarType::U64, &indices, &format!("first_on({})", self.mask));
        let first = self.remembered("f", first);
        self.code
            .line(format_args!("prefetch(at({}, {first}).cast());", place.pointer(address.offset)));
    }

    pub(super) fn atomic(
        &mut self,
        op: Atomic,
        memory: MemoryId,
        address: &Address,
        operand: Value,
    ) -> String {
        let place = self.place(memory, address);
        let (indices, operand) = (self.indices(&place), self.vector(operand));
        let expected =
            if let Atomic::CompareSwap(expected) = op { Some(self.vector(expected)) } else { None };
        let array = self.kernel.memory(memory);
        let contended = matches!(array.space, Space::Global { .. });
        self.helpers.atomic(
            op,
            array.element,
            contended,
            [&place.pointer(address.offset), &indices, &operand, &self.mask],
            expected.as_deref(),
        )
    }
}
