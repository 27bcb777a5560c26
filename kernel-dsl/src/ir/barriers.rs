//! Puts a barrier wherever one step of a block may see another's accesses.

use super::{Kernel, MemoryId, Space, Statement, walk};
use std::collections::BTreeSet;

/// The arrays accessed since the last barrier.
#[derive(Clone, Default, PartialEq)]
struct Accesses {
    read: BTreeSet<MemoryId>,
    written: BTreeSet<MemoryId>,
}

impl Accesses {
    fn of(kernel: &Kernel, statement: &Statement) -> Accesses {
        let mut accesses = Accesses::default();
        walk(std::slice::from_ref(statement), &mut |inner| {
            if let Some((memory, _, writes)) = kernel.access(inner)
                && !matches!(kernel.memory(memory).space, Space::Private { .. })
            {
                if writes { &mut accesses.written } else { &mut accesses.read }.insert(memory);
            }
        });
        accesses
    }

    fn conflicts_with(&self, later: &Accesses) -> bool {
        !(self.written.is_disjoint(&later.read)
            && self.written.is_disjoint(&later.written)
            && self.read.is_disjoint(&later.written))
    }

    fn extend(&mut self, other: Accesses) {
        self.read.extend(other.read);
        self.written.extend(other.written);
    }
}

pub(super) fn place(kernel: &mut Kernel) {
    let mut body = std::mem::take(&mut kernel.body);
    place_in(kernel, &mut body, &mut Accesses::default());
    kernel.body = body;
}

fn place_in(kernel: &Kernel, statements: &mut Vec<Statement>, pending: &mut Accesses) {
    for mut statement in std::mem::take(statements) {
        match &mut statement {
            Statement::Barrier => *pending = Accesses::default(),
            Statement::If(_, then, otherwise) => {
                let mut other = pending.clone();
                place_in(kernel, then, pending);
                place_in(kernel, otherwise, &mut other);
                pending.extend(other);
            }
            // An iteration follows either the code before the loop or another iteration.
            Statement::Loop(each) => loop {
                let (before, mut after) = (pending.clone(), pending.clone());
                place_in(kernel, &mut each.head, &mut after);
                pending.extend(after.clone());
                place_in(kernel, &mut each.body, &mut after);
                pending.extend(after);
                if *pending == before {
                    break;
                }
            },
            step => {
                let accesses = Accesses::of(kernel, step);
                if pending.conflicts_with(&accesses) {
                    statements.push(Statement::Barrier);
                    *pending = Accesses::default();
                }
                pending.extend(accesses);
            }
        }
        statements.push(statement);
    }
}
