//! Finds routes once, before a loop, if their lanes stay the same in all its turns.
//!
//! A route has branches, which keep LLVM from moving it. Only its uniform offset changes in a loop
//! over, say, the nodes of a neighbour's face.

use super::Writer;
use super::lanes::Lanes;
use foehn_kernel_dsl::ir::{self, Op, Statement, Value};
use std::collections::HashSet;

impl Writer<'_> {
    /// For a loop that all its lanes leave together.
    pub(super) fn hoist_routes(&mut self, each: &ir::Loop) {
        let (kernel, mut inside) = (self.kernel, HashSet::from([each.counter]));
        for statement in each.head.iter().chain(&each.body) {
            if let Statement::Let(value) = statement {
                inside.insert(*value);
            }
        }
        for (memory, address, _) in each.body.iter().filter_map(|it| kernel.access(it)) {
            let terms = address.terms.iter().map(|term| term.0);
            let varying: Vec<Value> =
                terms.filter(|&value| self.analysis.lanes(value) == Lanes::Varying).collect();
            if !varying.is_empty() && varying.iter().all(|&it| self.is_invariant(it, &inside, 0)) {
                varying.into_iter().for_each(|value| self.hoist(value, &mut inside));
                self.prepare_route(memory, address);
            }
        }
    }

    fn is_invariant(&self, value: Value, inside: &HashSet<Value>, depth: usize) -> bool {
        /// Bounds the search, as values that share operands are visited again.
        const DEEPEST: usize = 6;
        let op = &self.kernel.node(value).op;
        let is_arithmetic = matches!(op, Op::Binary(..) | Op::Cast(_));
        let are_invariant =
            || op.operands().into_iter().all(|it| self.is_invariant(it, inside, depth + 1));
        !inside.contains(&value) || (is_arithmetic && depth < DEEPEST && are_invariant())
    }

    /// The loop then defines the value again, which LLVM removes.
    fn hoist(&mut self, value: Value, inside: &mut HashSet<Value>) {
        if inside.remove(&value) {
            self.kernel.node(value).op.operands().into_iter().for_each(|it| self.hoist(it, inside));
            self.define(value, &[]);
        }
    }
}
