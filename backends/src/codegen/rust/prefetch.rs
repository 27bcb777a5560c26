//! Keeps memory busy while a block computes.
//!
//! A kernel with several inner loops reads each field in a burst, then computes with the memory
//! idle. So the cache lines of the large fields that it will need next are requested a few at a time,
//! evenly over all of its loops. In a field that is small or partly used, each access asks for the same
//! place in the next block. Any other kernel asks for what lies a little ahead of each access that
//! walks through memory, as the processor by itself keeps too few lines in flight.

use super::estimate::{Step, accesses, steps, work};
use crate::codegen::{argument_name, memory_name};
use foehn_kernel_dsl::ir::{self, Address, Inner, Kernel, MemoryId, Op, Shape, Space, Statement};
use std::collections::HashMap;
use std::ops::Range;

const LINE_BYTES: u64 = 64;
/// How far ahead a walk is requested: about what arrives in one latency of memory.
const WALK_LEAD_BYTES: u64 = 1536;
/// A walk's longest step.
const WALK_STEP_BYTES: u64 = 512;
/// Up to this much of a field in each block, its requests are too few to be a burst.
const SMALL_BLOCK_BYTES: u64 = 16 << 10;
/// More would be a burst again, and the processor drops what it has no room for.
const MOST_REQUESTS_PER_STEP: f64 = 0.5;
/// The guess by which requests are spread. Too few before a loop do less harm than a burst.
const FEW_TRIPS: u64 = 2;

/// Lines of code to put before certain statements, which are known by their addresses.
#[derive(Default)]
pub(super) struct Plan {
    lines: HashMap<*const Statement, Vec<String>>,
    /// The accesses are already even, so each [`walks`] only needs to run ahead of itself.
    follows_walks: bool,
    /// The fields whose accesses each ask for the same place in the next block. Repeated accesses
    /// ask again: requests in the first loop alone gain nothing.
    echoed: Vec<MemoryId>,
}

/// A field of which each block uses its own part.
struct Stream {
    memory: MemoryId,
    block_bytes: u64,
    /// What a launch adds to the number of the block, as code.
    shift: String,
    /// The position of the first inner loop that does.
    first_use: usize,
}

/// The cache lines of a stream's block that are requested together.
struct Piece<'a> {
    stream: &'a Stream,
    lines: Range<u64>,
    /// From the inner loop at this position on, it is too late for this block, and the next one's
    /// are requested.
    due: usize,
}

impl Piece<'_> {
    fn length(&self) -> u64 {
        self.lines.end - self.lines.start
    }
}

/// In order of need: what this block uses later, then what the next block starts with.
///
/// If two blocks exceed `cache_bytes`, only the first half of one is requested early, and the rest
/// while its first loop works on that half.
fn pieces(streams: &[Stream], cache_bytes: u64) -> Vec<Piece<'_>> {
    let is_crowded = streams.iter().map(|stream| stream.block_bytes).sum::<u64>() > cache_bytes / 2;
    let mut pieces = Vec::new();
    for stream in streams {
        let all = stream.block_bytes.div_ceil(LINE_BYTES);
        let early = if is_crowded && stream.first_use == 0 { all / 2 } else { all };
        pieces.push(Piece { stream, lines: 0..early, due: stream.first_use });
        pieces.push(Piece { stream, lines: early..all, due: 1 });
    }
    pieces.sort_by_key(|piece| (piece.due == 0, piece.due, piece.lines.start == 0));
    pieces
}

impl Plan {
    pub fn new(kernel: &Kernel, width: u64, cache_bytes: u64, streamed: &[MemoryId]) -> Plan {
        let loops: Vec<(&Statement, &Inner)> = kernel
            .body
            .iter()
            .filter_map(|statement| match statement {
                Statement::Inner(inner) => Some((statement, inner)),
                _ => None,
            })
            .collect();
        let mut plan = Plan::default();
        let mut streams = if loops.len() < 2 { Vec::new() } else { streams(kernel, &loops) };
        streams.retain(|stream| !streamed.contains(&stream.memory));
        // Fetching all of a field would only fill the cache if the block uses little of it.
        let is_mostly_used = |stream: &Stream| {
            let vector_bytes = width * kernel.memory(stream.memory).element.bytes() as u64;
            let used = accesses(kernel, &kernel.body, stream.memory, width);
            used.saturating_mul(vector_bytes) >= stream.block_bytes / 4 * 3
        };
        plan.follows_walks = !streams.iter().any(is_mostly_used);
        // Tables of indices stay in the plan, since hints read them ahead of their block.
        let is_echoed = |stream: &mut Stream| {
            let is_real = kernel.memory(stream.memory).element.is_float();
            !is_mostly_used(stream) || is_real && stream.block_bytes <= SMALL_BLOCK_BYTES
        };
        plan.echoed = streams.extract_if(.., is_echoed).map(|stream| stream.memory).collect();
        let pieces = pieces(&streams, cache_bytes);
        let steps: Vec<Vec<Step<'_>>> = loops
            .iter()
            .map(|each| steps(kernel, std::slice::from_ref(each.0), 1, width, FEW_TRIPS))
            .collect();
        let costs: Vec<u64> = steps.iter().map(|steps| work(steps)).collect();
        let total_lines: u64 = pieces.iter().map(Piece::length).sum();
        let total_cost = costs.iter().map(|&cost| u128::from(cost)).sum::<u128>().max(1);
        let lines_before = |position: usize| {
            let cost: u128 = costs[..position].iter().map(|&cost| u128::from(cost)).sum();
            (cost * u128::from(total_lines) / total_cost) as u64
        };
        for (position, &(statement, _)) in loops.iter().enumerate() {
            let (mut quotas, mut piece_start) = (Vec::new(), 0);
            for (number, piece) in pieces.iter().enumerate() {
                let (stream, piece_end) = (piece.stream, piece_start + piece.length());
                let (from, to) = (
                    lines_before(position).max(piece_start),
                    lines_before(position + 1).min(piece_end),
                );
                if from < to {
                    // Fetching another thread's lines would make it take them back to write them.
                    let wanted = if piece.due <= position {
                        "(block + 1).min(horizon - 1)"
                    } else {
                        "block"
                    };
                    let start = format!(
                        "({wanted}{}) * {} + {}",
                        stream.shift,
                        stream.block_bytes,
                        (piece.lines.start + from - piece_start) * LINE_BYTES
                    );
                    let (cursor, field) =
                        (format!("ahead{number}"), memory_name(kernel, stream.memory));
                    plan.add(
                        statement,
                        format!("let mut {cursor} = at({field}.cast::<u8>(), {start});"),
                    );
                    quotas.push((cursor, to - from));
                }
                piece_start = piece_end;
            }
            plan.spread(&steps[position], quotas);
        }
        plan
    }

    /// Places requests for each cursor's quota of lines among `steps`, in proportion to their work.
    fn spread(&mut self, steps: &[Step<'_>], mut quotas: Vec<(String, u64)>) {
        let most_runs = steps.iter().map(|step| step.runs).max().unwrap_or(0);
        // A request fetches one line at each run of its step, so each quota may be overshot.
        let lines = quotas.iter().map(|quota| quota.1 as f64 + 0.5 * most_runs as f64).sum::<f64>();
        let (rate, mut credit) = ((lines / work(steps) as f64).min(MOST_REQUESTS_PER_STEP), 0.0);
        for step in steps {
            credit += rate * step.runs as f64 * step.cost as f64;
            while credit > 0.0 {
                let Some((cursor, left)) = quotas.iter_mut().find(|quota| quota.1 > 0) else {
                    return;
                };
                self.add(
                    step.statement,
                    format!("prefetch({cursor}); {cursor} = at({cursor}, {LINE_BYTES} * prefetching as u64);"),
                );
                *left = left.saturating_sub(step.runs);
                credit -= step.runs as f64;
            }
        }
    }

    fn add(&mut self, statement: &Statement, line: String) {
        self.lines.entry(statement).or_default().push(line);
    }

    /// As code, the address to request along with a contiguous access at `pointer`. `fastest` is the
    /// inner index that moves from one vector to the next.
    pub fn along_with(
        &self,
        kernel: &Kernel,
        memory: MemoryId,
        address: &Address,
        fastest: ir::Value,
        pointer: &str,
    ) -> Option<String> {
        if self.follows_walks {
            return walks(kernel, memory, address, fastest)
                .then(|| format!("at({pointer}.cast::<u8>(), {WALK_LEAD_BYTES})"));
        }
        let step = block_step(kernel, address).filter(|_| self.echoed.contains(&memory))?;
        Some(format!("at({pointer}, {step} * echoes).cast()"))
    }

    pub fn before(&mut self, statement: &Statement) -> Vec<String> {
        self.lines.remove(&std::ptr::from_ref(statement)).unwrap_or_default()
    }
}

/// The elements by which `address` moves from one block to the next.
pub(super) fn block_step(kernel: &Kernel, address: &Address) -> Option<u64> {
    address.terms.iter().find(|term| kernel.node(term.0).op == Op::Block).map(|term| term.1)
}

/// Whether `address` moves on with the block, and in short steps with the inner index `fastest`.
fn walks(kernel: &Kernel, memory: MemoryId, address: &Address, fastest: ir::Value) -> bool {
    let (array, terms) = (kernel.memory(memory), &address.terms);
    let longest = WALK_STEP_BYTES / array.element.bytes() as u64;
    matches!(array.space, Space::Global { .. })
        && block_step(kernel, address).is_some()
        && terms.iter().any(|&(value, step)| value == fastest && step <= longest)
}

/// The buffers that the kernel writes but never reads, so that their old contents need no fetching.
pub(super) fn only_written(kernel: &Kernel) -> Vec<MemoryId> {
    let is_global = |id: &MemoryId| matches!(kernel.memory(*id).space, Space::Global { .. });
    let mut unread: Vec<MemoryId> =
        (0..kernel.memories.len()).map(MemoryId).filter(is_global).collect();
    ir::walk(&kernel.body, &mut |statement| {
        let read = match statement {
            Statement::Store(..) => None,
            Statement::Prefetch(memory, _) => Some(*memory),
            _ => kernel.access(statement).map(|access| access.0),
        };
        unread.retain(|&memory| Some(memory) != read);
    });
    unread
}

fn streams(kernel: &Kernel, loops: &[(&Statement, &Inner)]) -> Vec<Stream> {
    let mut streams: Vec<Stream> = Vec::new();
    for (position, (_, inner)) in loops.iter().enumerate() {
        ir::walk(&inner.body, &mut |statement| {
            if let Some((memory, address, _)) = kernel.access(statement)
                && let Space::Global { shape: shape @ Shape::Field { .. }, .. } =
                    kernel.memory(memory).space
                && address.terms.iter().any(|&(value, stride)| {
                    kernel.node(value).op == Op::Block && stride == shape.stride()
                })
                && streams.iter().all(|known| known.memory != memory)
            {
                let block_bytes = shape.stride() * kernel.memory(memory).element.bytes() as u64;
                let shifts = address.terms.iter().filter(|term| term.1 == shape.stride());
                let shift = shifts.filter_map(|term| argument_in(kernel, term.0));
                let shift = shift
                    .map(|position| format!(" + {} as u64", argument_name(kernel, position)))
                    .collect();
                streams.push(Stream { memory, block_bytes, shift, first_use: position });
            }
        });
    }
    streams
}

/// The position of the argument that `value` is, or is a cast of.
fn argument_in(kernel: &Kernel, value: ir::Value) -> Option<usize> {
    match kernel.node(value).op {
        Op::Argument(position) => Some(position),
        Op::Cast(inner) => argument_in(kernel, inner),
        _ => None,
    }
}
