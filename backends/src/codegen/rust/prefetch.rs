//! Keeps memory busy while a block computes.
//!
//! A kernel with several inner loops reads each field in a burst, then computes with the memory
//! idle. So the cache lines of the fields that it will need next are requested a few at a time,
//! evenly over all of its loops.

use super::vector_count;
use crate::codegen::memory_name;
use foehn_kernel_dsl::ir::{self, Inner, Kernel, MemoryId, Op, Shape, Space, Statement};
use std::collections::HashMap;

const LINE_BYTES: u64 = 64;
/// A guess, for loops whose length is known only at launch.
const UNKNOWN_TRIPS: u64 = 64;

/// Lines of code to put before certain statements, which are known by their addresses.
#[derive(Default)]
pub(super) struct Plan(HashMap<*const Statement, Vec<String>>);

/// A field of which each block uses its own part.
struct Stream {
    memory: MemoryId,
    block_bytes: u64,
    /// The position of the first inner loop that does.
    first_use: usize,
}

impl Plan {
    pub fn new(kernel: &Kernel, width: u64) -> Plan {
        let loops: Vec<(&Statement, &Inner)> = kernel
            .body
            .iter()
            .filter_map(|statement| match statement {
                Statement::Inner(inner) => Some((statement, inner)),
                _ => None,
            })
            .collect();
        let mut plan = Plan::default();
        // With one loop the accesses are already even, and the hardware follows them.
        if loops.len() < 2 {
            return plan;
        }
        let mut streams = streams(kernel, &loops);
        // In order of need: this block's later fields, then what the next block starts with.
        streams.sort_by_key(|stream| (stream.first_use == 0, stream.first_use));
        let costs: Vec<u64> =
            loops.iter().map(|each| cost(kernel, std::slice::from_ref(each.0), width)).collect();
        let total_lines: u64 =
            streams.iter().map(|stream| stream.block_bytes.div_ceil(LINE_BYTES)).sum();
        let total_cost = costs.iter().map(|&cost| u128::from(cost)).sum::<u128>().max(1);
        let lines_before = |position: usize| {
            let cost: u128 = costs[..position].iter().map(|&cost| u128::from(cost)).sum();
            (cost * u128::from(total_lines) / total_cost) as u64
        };
        for (position, &(statement, inner)) in loops.iter().enumerate() {
            let (body, iterations) = hot_body(kernel, inner, width);
            let (mut requests, mut stream_start) = (Vec::new(), 0);
            for stream in &streams {
                let stream_end = stream_start + stream.block_bytes.div_ceil(LINE_BYTES);
                let (from, to) = (
                    lines_before(position).max(stream_start),
                    lines_before(position + 1).min(stream_end),
                );
                if from < to {
                    let (cursor, ahead) = (
                        format!("ahead{}", stream.memory.0),
                        u64::from(stream.first_use <= position),
                    );
                    let start = format!(
                        "(block + {ahead}) * {} + {}",
                        stream.block_bytes,
                        (from - stream_start) * LINE_BYTES
                    );
                    plan.add(
                        statement,
                        format!(
                            "let mut {cursor} = at({}.cast::<u8>(), {start});",
                            memory_name(kernel, stream.memory)
                        ),
                    );
                    requests.extend(stream_requests(&cursor, (to - from) * LINE_BYTES, iterations));
                }
                stream_start = stream_end;
            }
            let count = requests.len();
            for (number, request) in requests.into_iter().enumerate() {
                plan.add(&body[number * body.len() / count], request);
            }
        }
        plan
    }

    fn add(&mut self, statement: &Statement, line: String) {
        self.0.entry(statement).or_default().push(line);
    }

    pub fn before(&mut self, statement: &Statement) -> Vec<String> {
        self.0.remove(&std::ptr::from_ref(statement)).unwrap_or_default()
    }
}

/// What one of `iterations` does to cover `bytes` from `cursor` on.
fn stream_requests(cursor: &str, bytes: u64, iterations: u64) -> Vec<String> {
    /// More than this would be a burst again, and would bloat the code.
    const MOST_LINES: u64 = 96;
    let step = bytes.div_ceil(iterations);
    let lines = step.div_ceil(LINE_BYTES).min(MOST_LINES);
    let mut requests: Vec<String> =
        (0..lines).map(|line| format!("prefetch(at({cursor}, {}));", line * LINE_BYTES)).collect();
    if let Some(last) = requests.last_mut() {
        *last += &format!(" {cursor} = at({cursor}, {step});");
    }
    requests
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
                streams.push(Stream { memory, block_bytes, first_use: position });
            }
        });
    }
    streams
}

/// The innermost statement list that does most of the loop's work, and how often it runs.
fn hot_body<'a>(kernel: &Kernel, inner: &'a Inner, width: u64) -> (&'a [Statement], u64) {
    let (mut body, mut iterations) =
        (&inner.body[..], vector_count(inner.indices.iter().map(|index| index.1), width));
    loop {
        let whole = cost(kernel, body, width);
        let dominant = body.iter().find_map(|statement| match statement {
            Statement::Loop(each)
                if !each.body.is_empty()
                    && cost(kernel, std::slice::from_ref(statement), width) > whole / 2 =>
            {
                Some((&each.body[..], kernel.constant(each.trips?)?.bits()))
            }
            _ => None,
        });
        match dominant {
            Some((inside, trips)) => {
                (body, iterations) = (inside, iterations.saturating_mul(trips.max(1)))
            }
            None => return (body, iterations),
        }
    }
}

/// Roughly the vector operations that `statements` execute.
pub(super) fn cost(kernel: &Kernel, statements: &[Statement], width: u64) -> u64 {
    let of = |statements: &[Statement]| cost(kernel, statements, width);
    let one = |statement: &Statement| match statement {
        // A lone branch is mostly a range guard, and one of two is mostly a rare slow path.
        Statement::If(_, then, otherwise) if then.is_empty() || otherwise.is_empty() => {
            of(then).max(of(otherwise))
        }
        Statement::If(_, then, otherwise) => of(then).min(of(otherwise)),
        Statement::Loop(each) => {
            let trips = each
                .trips
                .and_then(|trips| kernel.constant(trips))
                .map_or(UNKNOWN_TRIPS, |trips| trips.bits());
            of(&each.head).saturating_add(of(&each.body)).saturating_mul(trips)
        }
        Statement::Inner(inner) => of(&inner.body)
            .saturating_mul(vector_count(inner.indices.iter().map(|index| index.1), width)),
        _ => 1,
    };
    statements.iter().map(one).fold(0, u64::saturating_add)
}
