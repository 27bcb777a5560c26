//! Estimates the work and the memory accesses of a block.

use super::vector_count;
use foehn_kernel_dsl::ir::{self, Inner, Kernel, MemoryId, Statement};

/// A guess, for loops whose length is known only at launch.
const UNKNOWN_TRIPS: u64 = 16;

/// A statement, roughly how often a block runs it, and the vector operations of each run.
pub(super) struct Step<'a> {
    pub statement: &'a Statement,
    pub runs: u64,
    pub cost: u64,
}

/// The steps of `statements`, which run `runs` times. A branch that ends its list is mostly a range
/// guard, and counts as taken. Any other is mostly a rare case, and counts as one step. So does a loop
/// of unknown length, at the cost of `guess` trips.
pub(super) fn steps<'a>(
    kernel: &Kernel,
    statements: &'a [Statement],
    runs: u64,
    width: u64,
    guess: u64,
) -> Vec<Step<'a>> {
    let mut all = Vec::new();
    for (position, statement) in statements.iter().enumerate() {
        let inside =
            |body, times: u64| steps(kernel, body, runs.saturating_mul(times), width, guess);
        match statement {
            Statement::If(_, then, otherwise) if position + 1 == statements.len() => {
                all.extend(inside(if then.len() >= otherwise.len() { then } else { otherwise }, 1));
            }
            Statement::Loop(each) => {
                let known = known_trips(kernel, each);
                let parts =
                    [&each.head, &each.body].map(|part| inside(part, known.unwrap_or(guess)));
                match known {
                    Some(_) => all.extend(parts.into_iter().flatten()),
                    None => {
                        let cost = work(&parts[0]).saturating_add(work(&parts[1])) / runs.max(1);
                        all.push(Step { statement, runs, cost });
                    }
                }
            }
            Statement::Inner(inner) => all.extend(inside(&inner.body, vectors(inner, width))),
            _ => all.push(Step { statement, runs, cost: 1 }),
        }
    }
    all
}

pub(super) fn work(steps: &[Step<'_>]) -> u64 {
    steps.iter().map(|step| step.runs.saturating_mul(step.cost)).fold(0, u64::saturating_add)
}

/// Roughly the vector operations that `statements` execute.
pub(super) fn cost(kernel: &Kernel, statements: &[Statement], width: u64) -> u64 {
    work(&steps(kernel, statements, 1, width, UNKNOWN_TRIPS))
}

/// The most vectors of `memory` that `statements` are likely to read and write.
pub(super) fn accesses(
    kernel: &Kernel,
    statements: &[Statement],
    memory: MemoryId,
    width: u64,
) -> u64 {
    let within = |body: &[Statement]| accesses(kernel, body, memory, width);
    let of = |statement: &Statement| match statement {
        Statement::If(_, then, otherwise) => within(then).max(within(otherwise)),
        Statement::Loop(each) => within(&each.head)
            .saturating_add(within(&each.body))
            .saturating_mul(known_trips(kernel, each).unwrap_or(UNKNOWN_TRIPS)),
        Statement::Inner(inner) => within(&inner.body).saturating_mul(vectors(inner, width)),
        _ => u64::from(kernel.access(statement).is_some_and(|access| access.0 == memory)),
    };
    statements.iter().map(of).fold(0, u64::saturating_add)
}

fn known_trips(kernel: &Kernel, each: &ir::Loop) -> Option<u64> {
    Some(kernel.constant(each.trips?)?.bits().max(1))
}

fn vectors(inner: &Inner, width: u64) -> u64 {
    vector_count(inner.indices.iter().map(|index| index.1), width)
}
