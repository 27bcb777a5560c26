//! Counts a launch's operations and traffic by executing the IR of a few of its blocks, on pages
//! that are copied from the device as they are needed. Nothing on the device changes.

use crate::driver::{Launch, Queue};
use crate::error::Result;
use foehn_kernel_dsl::ir::{Address, Atomic, Kernel, MemoryId, Op, Space, Statement, Value};
use foehn_kernel_dsl::{Constant, UnaryOp};
use std::collections::{BTreeMap, HashMap};

const SAMPLED_BLOCKS: u64 = 3;
/// In values.
const PAGE: u64 = 1024;
/// Work-items that make one request, and the bytes that memory delivers at the least.
const WARP: u64 = 32;
const SECTOR: u64 = 32;

#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub flops: f64,
    pub bytes: f64,
    /// The bytes that a GPU's requests would use, and those that they would fetch.
    pub used: f64,
    pub fetched: f64,
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Counts) {
        self.flops += other.flops;
        self.bytes += other.bytes;
        self.used += other.used;
        self.fetched += other.fetched;
    }
}

/// A value in memory, and what the block has done to it.
#[derive(Clone, Copy, Default)]
struct Cell {
    bits: u64,
    is_fetched: bool,
    is_written: bool,
}

/// Why a block stopped early.
enum Stop {
    /// The launch itself will report it.
    Fault,
    Device(crate::Error),
}

struct Executor<'a> {
    kernel: &'a Kernel,
    launch: &'a Launch<'a>,
    queue: &'a dyn Queue,
    values: Vec<Constant>,
    variables: Vec<Constant>,
    pages: Vec<BTreeMap<u64, Vec<Cell>>>,
    item: Option<u64>,
    /// The positions that the warp asks for, by the access and how often its work-item has made it.
    requests: HashMap<(MemoryId, *const Address, u32), Vec<u64>>,
    repeats: HashMap<*const Address, u32>,
    counts: Counts,
}

pub(super) fn count(kernel: &Kernel, launch: &Launch<'_>, queue: &dyn Queue) -> Result<Counts> {
    let emulated = kernel.has(|it| kernel.shuffle(it).is_some()).then(|| kernel.without_shuffles());
    let kernel = emulated.as_ref().unwrap_or(kernel);
    let samples = SAMPLED_BLOCKS.min(launch.blocks);
    let (mut total, mut touched) = (Counts::default(), vec![[0.0; 2]; kernel.memories.len()]);
    for sample in 0..samples {
        // Off the middles of the parts, which in a regular mesh would all be alike.
        let block = (7 * sample + 2 + sample % 3) * launch.blocks / (7 * samples);
        let mut executor = Executor::new(kernel, launch, queue, block);
        if let Err(Stop::Device(error)) = executor.run(&kernel.body) {
            return Err(error);
        }
        total += executor.counts;
        for (sums, pages) in touched.iter_mut().zip(&executor.pages) {
            for cell in pages.values().flatten() {
                sums[0] += f64::from(cell.is_fetched);
                sums[1] += f64::from(cell.is_written);
            }
        }
    }
    let scale = launch.blocks as f64 / samples as f64;
    // What blocks read of one another's parts is already counted with those parts.
    let traffic = touched.iter().enumerate().map(|(id, sums)| {
        let length = length_of(kernel, launch, MemoryId(id)).unwrap_or(0) as f64;
        let values: f64 = sums.iter().map(|sum| (scale * sum).min(length)).sum();
        values * kernel.memories[id].element.bytes() as f64
    });
    Ok(Counts { flops: scale * total.flops, bytes: traffic.sum(), ..total })
}

/// The number of values in a buffer or field.
fn length_of(kernel: &Kernel, launch: &Launch<'_>, memory: MemoryId) -> Option<u64> {
    let Space::Global { shape, .. } = kernel.memory(memory).space else { return None };
    Some(launch.words[kernel.position_of(memory)?] * shape.stride())
}

impl<'a> Executor<'a> {
    fn new(kernel: &'a Kernel, launch: &'a Launch<'a>, queue: &'a dyn Queue, block: u64) -> Self {
        Executor {
            kernel,
            launch,
            queue,
            values: kernel.nodes.iter().map(|node| launch.ambient(kernel, node, block)).collect(),
            variables: vec![false.into(); kernel.variables.len()],
            pages: vec![BTreeMap::new(); kernel.memories.len()],
            item: None,
            requests: HashMap::new(),
            repeats: HashMap::new(),
            counts: Counts::default(),
        }
    }

    fn is_true(&self, value: Value) -> bool {
        self.values[value.0].bits() != 0
    }

    fn run(&mut self, statements: &'a [Statement]) -> std::result::Result<(), Stop> {
        for statement in statements {
            match statement {
                Statement::Let(value) => self.values[value.0] = self.evaluate(*value)?,
                Statement::Declare(variable, value) | Statement::Assign(variable, value) => {
                    self.variables[variable.0] = self.values[value.0];
                }
                Statement::Store(memory, address, value, _) => {
                    let bits = self.values[value.0].bits();
                    let cell = self.cell(*memory, address)?;
                    (cell.bits, cell.is_written) = (bits, true);
                }
                Statement::Check { holds, .. } if !self.is_true(*holds) => return Err(Stop::Fault),
                Statement::Check { .. } | Statement::Prefetch(..) | Statement::Barrier => {}
                Statement::If(condition, then, otherwise) => {
                    self.run(if self.is_true(*condition) { then } else { otherwise })?;
                }
                Statement::Loop(each) => {
                    for trip in 0..each.trips.map_or(u64::MAX, |trips| self.values[trips.0].bits())
                    {
                        self.values[each.counter.0] = trip.into();
                        self.run(&each.head)?;
                        if each.condition.is_some_and(|condition| !self.is_true(condition)) {
                            break;
                        }
                        self.run(&each.body)?;
                    }
                }
                Statement::Inner(inner) => {
                    for item in 0..inner.items() {
                        let mut rest = item;
                        for &(index, extent) in inner.indices.iter().rev() {
                            (self.values[index.0], rest) = ((rest % extent).into(), rest / extent);
                        }
                        self.item = Some(item);
                        self.repeats.clear();
                        self.run(&inner.body)?;
                        if (item + 1) % WARP == 0 || item + 1 == inner.items() {
                            self.end_warp();
                        }
                    }
                    self.item = None;
                }
            }
        }
        Ok(())
    }

    fn evaluate(&mut self, value: Value) -> std::result::Result<Constant, Stop> {
        let node = self.kernel.node(value);
        self.counts.flops += match node.op {
            _ if !node.ty.is_float() => 0.0,
            Op::MulAdd(..) => 2.0,
            Op::Binary(..) | Op::Unary(UnaryOp::Sqrt, _) | Op::Native(..) | Op::Atomic(..) => 1.0,
            _ => 0.0,
        };
        Ok(match &node.op {
            Op::Read(variable) => self.variables[variable.0],
            Op::Load(memory, address) | Op::Atomic(_, memory, address, _) => {
                let operand = match node.op {
                    Op::Atomic(op, _, _, operand) => Some((op, self.values[operand.0])),
                    _ => None,
                };
                let expected = match node.op {
                    Op::Atomic(Atomic::CompareSwap(expected), ..) => self.values[expected.0],
                    _ => false.into(),
                };
                let cell = self.cell(*memory, address)?;
                cell.is_fetched |= !cell.is_written;
                let old = Constant::from_bits(node.ty, cell.bits);
                if let Some(new) = operand.map(|(op, operand)| op.apply(old, operand, |_| expected))
                {
                    (cell.bits, cell.is_written) = (new.bits(), true);
                }
                old
            }
            Op::Native(function, operands) => {
                let [x, y] = [0, operands.len() - 1].map(|i| self.values[operands[i].0].as_float());
                let result = foehn_kernel_dsl::approximate(function, x, y).unwrap_or(f64::NAN);
                Constant::from(result).cast(node.ty)
            }
            _ => {
                let operands = &mut |operand: Value| Some(self.values[operand.0]);
                self.kernel.compute(value, operands).ok_or(Stop::Fault)?
            }
        })
    }

    fn cell(
        &mut self,
        memory: MemoryId,
        address: &Address,
    ) -> std::result::Result<&mut Cell, Stop> {
        let mut position = address.terms.iter().fold(address.offset, |sum, &(value, by)| {
            sum.wrapping_add(self.values[value.0].bits().wrapping_mul(by))
        });
        let (kernel, length) = (self.kernel, length_of(self.kernel, self.launch, memory));
        if let Space::Private { length, items: Some(_) } = kernel.memory(memory).space {
            position += self.item.unwrap_or(0) * length;
        }
        if length.is_some_and(|length| position >= length) {
            return Err(Stop::Fault);
        }
        if length.is_some() && self.item.is_some() {
            let repeat = self.repeats.entry(address).and_modify(|count| *count += 1).or_default();
            self.requests.entry((memory, address, *repeat)).or_default().push(position);
        }
        let start = position / PAGE * PAGE;
        if !self.pages[memory.0].contains_key(&start) {
            let page = match length {
                Some(length) => self.download(memory, start, PAGE.min(length - start)),
                None => {
                    let table = if let Space::Constant(table) = &kernel.memory(memory).space {
                        &table[..]
                    } else {
                        &[]
                    };
                    let bits = |at: u64| table.get(at as usize).map_or(0, |value| value.bits());
                    Ok((0..PAGE)
                        .map(|at| Cell { bits: bits(start + at), ..Cell::default() })
                        .collect())
                }
            };
            self.pages[memory.0].insert(start, page.map_err(Stop::Device)?);
        }
        Ok(&mut self.pages[memory.0].entry(start).or_default()[(position - start) as usize])
    }

    fn download(&self, memory: MemoryId, start: u64, count: u64) -> Result<Vec<Cell>> {
        let (element, position) =
            (self.kernel.memory(memory).element, self.kernel.position_of(memory));
        let region = position.and_then(|position| self.launch.memories[position]);
        let region = region.expect("a launch has a region for each buffer");
        let page = region.part(start as usize * element.bytes(), count as usize * element.bytes());
        let all = crate::driver::read_bits(self.queue, page, element)?;
        Ok(all.into_iter().map(|bits| Cell { bits, ..Cell::default() }).collect())
    }

    fn end_warp(&mut self) {
        for ((memory, ..), mut positions) in self.requests.drain() {
            let bytes = self.kernel.memory(memory).element.bytes() as u64;
            positions.sort_unstable();
            positions.dedup();
            // One value for the whole warp is a broadcast, and costs no more than it must.
            if positions.len() > 1 {
                self.counts.used += (positions.len() as u64 * bytes) as f64;
                positions.dedup_by_key(|position| *position * bytes / SECTOR);
                self.counts.fetched += (positions.len() as u64 * SECTOR) as f64;
            }
        }
    }
}
