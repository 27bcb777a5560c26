//! Executes the IR, and judges every access.

use super::Bytes;
use super::shadow::{Access, Actor, History, Kind};
use crate::driver::{Launch, fault_error, load_bits, store_bits};
use crate::error::{Error, Result};
use foehn_kernel_dsl::ir::{
    self, Address, Inner, Kernel, MemoryId, Op, Shape, Site, Space, Statement, Value,
};
use foehn_kernel_dsl::{BinaryOp, Constant, FieldLayout, ScalarType};
use std::ops::Range;

/// A value, and for a NaN or its bits the place where it arose. A NaN that is never stored is harmless, as in
/// the untaken arm of an `if` that the specialiser made into a select.
#[derive(Clone, Copy)]
struct Datum {
    value: Constant,
    nan_from: Option<Site>,
}

impl Datum {
    /// Blames `site` for a NaN that has no origin yet.
    fn or_from(self, site: Site) -> Datum {
        Datum { nan_from: self.nan_from.or(self.value.is_nan().then_some(site)), ..self }
    }
}

struct Array {
    bytes: Bytes,
    /// Empty for memory that cannot be raced for.
    history: Vec<History>,
    /// The origin of each NaN held in shared or per-item memory.
    nan_from: std::collections::HashMap<usize, Site>,
}

struct Interpreter<'a> {
    kernel: &'a Kernel,
    allows_nan: bool,
    values: Vec<Datum>,
    variables: Vec<Datum>,
    arrays: Vec<Array>,
    actor: Actor,
    /// The inner loops met so far, to name work-items by their indices.
    inner_loops: Vec<&'a Inner>,
}

pub(super) fn run(kernel: &Kernel, launch: &Launch<'_>, allows_nan: bool) -> Result<()> {
    let argument =
        |id: usize| kernel.position_of(MemoryId(id)).and_then(|position| launch.memories[position]);
    let mut arrays = Vec::new();
    for (id, memory) in kernel.memories.iter().enumerate() {
        // Copied, since one buffer may be several read-only arguments.
        let mut bytes = argument(id).map(Bytes::copy_of).unwrap_or_default();
        if let Space::Constant(table) = &memory.space {
            bytes = Bytes::new(table.len() * memory.element.bytes(), true)?;
            let places = bytes.values.chunks_exact_mut(memory.element.bytes());
            places.zip(table).for_each(|(place, value)| store_bits(place, value.bits()));
        }
        let is_written = matches!(memory.space, Space::Global { mutable: true, .. });
        let watched = if is_written { bytes.values.len() / memory.element.bytes() } else { 0 };
        let history = vec![History::default(); watched];
        arrays.push(Array { bytes, history, nan_from: Default::default() });
    }
    let initial = |node: &ir::Node| {
        let value = launch.ambient(kernel, node, 0);
        // One constant serves every line that names it, so its origin is wherever it is used.
        let is_argument = matches!(node.op, Op::Argument(_));
        Datum { value, nan_from: (is_argument && value.is_nan()).then_some(node.site) }
    };
    let mut interpreter = Interpreter {
        kernel,
        allows_nan,
        values: kernel.nodes.iter().map(initial).collect(),
        variables: vec![Datum { value: false.into(), nan_from: None }; kernel.variables.len()],
        arrays,
        actor: Actor::default(),
        inner_loops: Vec::new(),
    };
    let outcome = (0..launch.blocks).try_for_each(|block| interpreter.block(block));
    for (id, array) in interpreter.arrays.into_iter().enumerate() {
        if let (Some(region), false) = (argument(id), array.history.is_empty()) {
            array.bytes.copy_to(region);
        }
    }
    outcome
}

impl<'a> Interpreter<'a> {
    fn block(&mut self, block: u64) -> Result<()> {
        self.actor = Actor { block: block as u32, epoch: 0, item: None };
        if let Some(position) = self.kernel.nodes.iter().position(|node| node.op == Op::Block) {
            self.set_index(Value(position), block);
        }
        for (memory, array) in self.kernel.memories.iter().zip(&mut self.arrays) {
            let (length, is_shared): (u64, _) = match &memory.space {
                Space::Shared(extents) => (extents.iter().product(), true),
                Space::Private { length, items } => {
                    (length * items.iter().flatten().product::<u64>(), false)
                }
                Space::Global { .. } | Space::Constant(_) | Space::Unused => continue,
            };
            array.bytes = Bytes::new(length as usize * memory.element.bytes(), false)?;
            array.history = vec![History::default(); if is_shared { length as usize } else { 0 }];
        }
        self.statements(&self.kernel.body)
    }

    fn set_index(&mut self, index: Value, to: u64) {
        self.values[index.0].value = to.into();
    }

    fn bits(&self, value: Value) -> u64 {
        self.values[value.0].value.bits()
    }

    fn statements(&mut self, statements: &'a [Statement]) -> Result<()> {
        for statement in statements {
            match statement {
                Statement::Let(value) => self.values[value.0] = self.evaluate(*value)?,
                Statement::Declare(variable, value) | Statement::Assign(variable, value) => {
                    self.variables[variable.0] = self.values[value.0];
                }
                Statement::Store(memory, address, value, site) => {
                    let position = self.access(Kind::Write, *memory, address, *site)?;
                    self.put(*memory, position, self.values[value.0], *site)?;
                }
                Statement::Check { holds, fault, values } if self.bits(*holds) == 0 => {
                    let who = format!(", in {}", self.name_actor(self.actor));
                    let values: Vec<_> = values.iter().map(|&value| self.bits(value)).collect();
                    return Err(fault_error(self.kernel, *fault, &values, &who));
                }
                Statement::Check { .. } | Statement::Prefetch(..) => {}
                Statement::If(condition, then, otherwise) => {
                    self.statements(if self.bits(*condition) != 0 { then } else { otherwise })?;
                }
                Statement::Loop(each) => self.serial(each)?,
                Statement::Inner(inner) => self.inner(inner)?,
                Statement::Barrier => self.actor.epoch += 1,
            }
        }
        Ok(())
    }

    fn serial(&mut self, each: &'a ir::Loop) -> Result<()> {
        for trip in 0..each.trips.map_or(u64::MAX, |trips| self.bits(trips)) {
            self.set_index(each.counter, trip);
            self.statements(&each.head)?;
            if each.condition.is_some_and(|condition| self.bits(condition) == 0) {
                break;
            }
            self.statements(&each.body)?;
        }
        Ok(())
    }

    fn inner(&mut self, inner: &'a Inner) -> Result<()> {
        let number =
            self.inner_loops.iter().position(|known| std::ptr::eq(*known, inner)).unwrap_or_else(
                || {
                    self.inner_loops.push(inner);
                    self.inner_loops.len() - 1
                },
            );
        let extents: Vec<u64> = inner.indices.iter().map(|index| index.1).collect();
        // Every work-item runs up to a shuffle before any passes it, and keeps its values meanwhile.
        let (kernel, size) = (self.kernel, extents[extents.len() - 1]);
        let mut kept: Vec<Vec<(Value, Datum)>> = Vec::new();
        for part in inner.body.split_inclusive(|statement| kernel.shuffle(statement).is_some()) {
            let shuffle = part.last().and_then(|last| kernel.shuffle(last));
            let (part, mut offers) =
                (&part[..part.len() - usize::from(shuffle.is_some())], Vec::new());
            for item in 0..inner.items() {
                self.start_item(inner, &extents, (number as u32, item as u32));
                for &(value, datum) in kept.get(item as usize).into_iter().flatten() {
                    self.values[value.0] = datum;
                }
                self.statements(part)?;
                if let Some([_, offered, source]) = shuffle {
                    kept.resize(inner.items() as usize, Vec::new());
                    let defined = part.iter().filter_map(|it| {
                        if let Statement::Let(value) = it { Some(*value) } else { None }
                    });
                    kept[item as usize].extend(defined.map(|value| (value, self.values[value.0])));
                    offers.push((self.values[offered.0], self.bits(source)));
                }
            }
            for (item, (kept, &(_, source))) in (0..).zip(kept.iter_mut().zip(&offers)) {
                let from = item / size * size + source % size;
                kept.extend(shuffle.map(|[value, ..]| (value, offers[from as usize].0)));
            }
        }
        self.actor.item = None;
        Ok(())
    }

    fn start_item(&mut self, inner: &Inner, extents: &[u64], item: (u32, u32)) {
        self.actor.item = Some(item);
        for (&(index, _), position) in inner.indices.iter().zip(unflatten(item.1.into(), extents)) {
            self.set_index(index, position);
        }
        for (memory, array) in self.kernel.memories.iter().zip(&mut self.arrays) {
            if matches!(memory.space, Space::Private { items: None, .. }) {
                array.bytes.written.fill(false);
            }
        }
    }

    fn evaluate(&mut self, value: Value) -> Result<Datum> {
        let node = self.kernel.node(value);
        match &node.op {
            Op::Read(variable) => Ok(self.variables[variable.0].or_from(node.site)),
            Op::Load(memory, address) => {
                let position = self.access(Kind::Read, *memory, address, node.site)?;
                Ok(self.get(*memory, position, node.site))
            }
            Op::Atomic(op, memory, address, operand) => {
                let position = self.access(Kind::Atomic, *memory, address, node.site)?;
                let (old, operand) =
                    (self.get(*memory, position, node.site), self.values[operand.0]);
                let new =
                    op.apply(old.value, operand.value, |expected| self.values[expected.0].value);
                let nan_from =
                    new.is_nan().then(|| operand.nan_from.or(old.nan_from).unwrap_or(node.site));
                self.put(*memory, position, Datum { value: new, nan_from }, node.site)?;
                Ok(old)
            }
            _ => {
                let mut inherited = None;
                let result = self.kernel.compute(value, &mut |operand| {
                    inherited = inherited.or(self.values[operand.0].nan_from);
                    Some(self.values[operand.0].value)
                });
                // A division that could fail has been checked, so this default is never used.
                let value = result.unwrap_or(Constant::from_bits(node.ty, 0));
                // `copysign` and its like take a NaN apart and put it together again.
                let keeps_bits = matches!(
                    node.op,
                    Op::Bitcast(_) | Op::Binary(BinaryOp::And | BinaryOp::Or | BinaryOp::Xor, ..)
                ) || matches!(node.op, Op::Cast(from) if self.kernel.node(from).ty.is_integer());
                let keeps_bits = keeps_bits && node.ty.is_integer();
                let nan_from = inherited.filter(|_| value.is_nan() || keeps_bits);
                Ok(Datum { value, nan_from }.or_from(node.site))
            }
        }
    }

    /// Gives the element's position, unless the access is a race or reads what was never written.
    fn access(
        &mut self,
        kind: Kind,
        memory: MemoryId,
        address: &Address,
        site: Site,
    ) -> Result<usize> {
        let sum = address.terms.iter().fold(address.offset, |sum, &(value, by)| {
            sum.wrapping_add(self.bits(value).wrapping_mul(by))
        });
        let declared = self.kernel.memory(memory);
        let position = match (&declared.space, self.actor.item) {
            (Space::Private { length, items: Some(_) }, Some((_, item))) => {
                sum + u64::from(item) * length
            }
            _ => sum,
        } as usize;
        let (access, array) =
            (Access { kind, actor: self.actor, site }, &mut self.arrays[memory.0]);
        let is_written = array.bytes.written[span(declared.element, position)].iter().all(|&is| is);
        let rival = array.history.get_mut(position).and_then(|history| history.record(access));
        if rival.is_none() && (is_written || kind == Kind::Write) {
            return Ok(position);
        }
        let this = format!(
            "{} {} `{}`",
            self.name_actor(self.actor),
            kind.verb(),
            self.name_element(memory, sum)
        );
        Err(match rival {
            Some(rival) => {
                let order = if rival.actor.block == self.actor.block {
                    "in the same inner loop"
                } else {
                    "in the same launch"
                };
                self.fault(
                    format!(
                        "a race: {this}, and {} {} it {order}",
                        self.name_actor(rival.actor),
                        rival.kind.verb()
                    ),
                    &[site, rival.site],
                )
            }
            None => self.fault(format!("{this}, which nothing has written"), &[site]),
        })
    }

    fn get(&self, memory: MemoryId, position: usize, site: Site) -> Datum {
        let (ty, array) = (self.kernel.memory(memory).element, &self.arrays[memory.0]);
        let value = Constant::from_bits(ty, load_bits(&array.bytes.values[span(ty, position)]));
        Datum {
            value: Constant::from_bits(ty.held(), value.bits()),
            nan_from: value
                .is_nan()
                .then(|| array.nan_from.get(&position).copied().unwrap_or(site)),
        }
    }

    fn put(&mut self, memory: MemoryId, position: usize, datum: Datum, site: Site) -> Result<()> {
        let declared = self.kernel.memory(memory);
        let scalar = declared.record.scalar_at(position as u64 * declared.element.bytes() as u64);
        let bits = if scalar.bytes() == declared.element.bytes() { datum.value.bits() } else { 0 };
        // A float that takes several words has its NaN's bits taken apart, and the low word keeps the origin.
        if Constant::from_bits(scalar, bits).is_nan()
            || (scalar.is_float() && datum.nan_from.is_some())
        {
            let origin = datum.nan_from.unwrap_or(site);
            if matches!(declared.space, Space::Global { .. }) && !self.allows_nan {
                let (who, element) =
                    (self.name_actor(self.actor), self.name_element(memory, position as u64));
                let problem = format!(
                    "{who} stores a NaN in `{element}`; it arose or came in at the first place below"
                );
                return Err(self.fault(problem, &[origin, site]));
            }
            self.arrays[memory.0].nan_from.insert(position, origin);
        }
        let (bytes, span) = (&mut self.arrays[memory.0].bytes, span(declared.element, position));
        store_bits(&mut bytes.values[span.clone()], datum.value.bits());
        bytes.written[span].fill(true);
        Ok(())
    }

    fn fault(&self, problem: String, sites: &[Site]) -> Error {
        let mut places: Vec<String> =
            sites.iter().map(|site| self.kernel.sites[site.0].excerpt()).collect();
        places.dedup();
        Error::Fault { kernel: self.kernel.name.clone(), problem, place: places.join("\n") }
    }

    fn name_actor(&self, actor: Actor) -> String {
        let Some((number, item)) = actor.item else { return format!("block {}", actor.block) };
        let extents: Vec<u64> =
            self.inner_loops[number as usize].indices.iter().map(|index| index.1).collect();
        let indices = list(&unflatten(item.into(), &extents));
        format!(
            "work-item {} of block {}",
            if extents.len() == 1 { indices } else { format!("({indices})") },
            actor.block
        )
    }

    /// The element as the author would index it.
    fn name_element(&self, memory: MemoryId, position: u64) -> String {
        let memory = self.kernel.memory(memory);
        let words = memory.record.words().max(1);
        let position = position / words;
        let indices = match &memory.space {
            Space::Shared(extents) => {
                unflatten(position, &extents[..extents.len() - usize::from(words > 1)])
            }
            Space::Global { shape: Shape::Rows { length, .. }, .. } if *length > words => {
                vec![position / (length / words), position % (length / words)]
            }
            Space::Global { shape: shape @ Shape::Field { components, nodes, lanes }, .. } => {
                let (component_stride, node_stride) =
                    FieldLayout::NodeMajor.strides(*components, *nodes, *lanes);
                let element = position / shape.stride() * lanes + position % lanes;
                vec![
                    element,
                    position / component_stride % components,
                    position / node_stride % nodes,
                ]
            }
            _ => vec![position],
        };
        if indices.len() == 1 {
            format!("{}[{position}]", memory.name)
        } else {
            format!("{}[[{}]]", memory.name, list(&indices))
        }
    }
}

/// The bytes of the value at `position`.
fn span(element: ScalarType, position: usize) -> Range<usize> {
    position * element.bytes()..(position + 1) * element.bytes()
}

/// Row-major indices.
fn unflatten(mut position: u64, extents: &[u64]) -> Vec<u64> {
    let mut indices = vec![0; extents.len()];
    for (index, extent) in indices.iter_mut().zip(extents).rev() {
        (*index, position) = (position % extent, position / extent);
    }
    indices
}

fn list(indices: &[u64]) -> String {
    indices.iter().map(u64::to_string).collect::<Vec<_>>().join(", ")
}
