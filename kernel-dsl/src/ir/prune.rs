//! Removes what cannot affect memory or raise a fault.

use super::{Kernel, Op, Space, Statement, Value, walk};

pub(super) fn prune(kernel: &mut Kernel) {
    let mut body = std::mem::take(&mut kernel.body);
    let mut live = Liveness {
        kernel,
        values: vec![false; kernel.nodes.len()],
        variables: vec![false; kernel.variables.len()],
        grew: true,
    };
    // A loop's later statements can make its earlier ones live, so repeat until nothing changes.
    while std::mem::take(&mut live.grew) {
        live.mark(&body);
    }
    live.sweep(&mut body);
    let mut accessed = vec![false; kernel.memories.len()];
    walk(&body, &mut |statement| {
        if let Some((memory, ..)) = kernel.access(statement) {
            accessed[memory.0] = true;
        }
    });
    for (memory, accessed) in kernel.memories.iter_mut().zip(accessed) {
        if !accessed && !matches!(memory.space, Space::Global { .. }) {
            memory.space = Space::Unused;
        }
    }
    kernel.body = body;
}

struct Liveness<'a> {
    kernel: &'a Kernel,
    values: Vec<bool>,
    variables: Vec<bool>,
    grew: bool,
}

impl Liveness<'_> {
    fn keep(&mut self, values: impl IntoIterator<Item = Value>) {
        for value in values {
            self.grew |= !std::mem::replace(&mut self.values[value.0], true);
        }
    }

    /// Marks what the live statements read, and tells whether there are any.
    fn mark(&mut self, statements: &[Statement]) -> bool {
        statements.iter().rev().fold(false, |any, statement| self.mark_one(statement) | any)
    }

    fn mark_one(&mut self, statement: &Statement) -> bool {
        let reads = match statement {
            Statement::Let(value) => {
                let op = &self.kernel.node(*value).op;
                if let (Op::Read(variable), true) = (op, self.values[value.0]) {
                    self.grew |= !std::mem::replace(&mut self.variables[variable.0], true);
                }
                self.is_live(statement).then(|| op.operands())
            }
            Statement::Declare(_, value) | Statement::Assign(_, value) => {
                self.is_live(statement).then(|| vec![*value])
            }
            Statement::Store(..) | Statement::Prefetch(..) | Statement::Check { .. } => {
                Some(statement.operands(self.kernel))
            }
            Statement::If(condition, then, otherwise) => {
                (self.mark(then) | self.mark(otherwise)).then(|| vec![*condition])
            }
            Statement::Loop(each) => (self.mark(&each.body) | self.mark(&each.head))
                .then(|| each.trips.into_iter().chain(each.condition).collect()),
            Statement::Inner(inner) => self.mark(&inner.body).then(Vec::new),
            Statement::Barrier => None,
        };
        reads.map(|reads| self.keep(reads)).is_some()
    }

    /// For a statement that holds others, the answer is right once those have been swept.
    fn is_live(&self, statement: &Statement) -> bool {
        match statement {
            Statement::Let(value) => {
                self.values[value.0] || matches!(self.kernel.node(*value).op, Op::Atomic(..))
            }
            Statement::Declare(variable, _) | Statement::Assign(variable, _) => {
                self.variables[variable.0]
            }
            Statement::If(_, then, otherwise) => !then.is_empty() || !otherwise.is_empty(),
            Statement::Loop(each) => !each.head.is_empty() || !each.body.is_empty(),
            Statement::Inner(inner) => !inner.body.is_empty(),
            Statement::Store(..)
            | Statement::Prefetch(..)
            | Statement::Check { .. }
            | Statement::Barrier => true,
        }
    }

    fn sweep(&self, statements: &mut Vec<Statement>) {
        statements.retain_mut(|statement| {
            match statement {
                Statement::If(_, first, second)
                | Statement::Loop(super::Loop { head: first, body: second, .. }) => {
                    self.sweep(first);
                    self.sweep(second);
                }
                Statement::Inner(inner) => self.sweep(&mut inner.body),
                _ => {}
            }
            self.is_live(statement)
        });
    }
}
