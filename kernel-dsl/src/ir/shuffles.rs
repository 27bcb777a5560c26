//! Emulates shuffles for a target that lacks them, by cutting the inner loop at each one.
//!
//! One part stores the offered value in shared memory, and the next loads its source's. Any other value
//! that crosses a cut is computed again if it is index arithmetic, and else kept in per-item memory.

use super::{
    Address, Inner, Kernel, Memory, MemoryId, Node, Op, Shuffling, Site, Space, Statement, Value,
    walk,
};
use crate::layout::Layout;
use crate::scalar::{Comparison, Constant, ScalarType};
use std::collections::{BTreeMap, BTreeSet};

pub(super) fn emulate(kernel: &mut Kernel, target: Shuffling) {
    let mut body = std::mem::take(&mut kernel.body);
    Cutter { kernel, target, exchanges: BTreeMap::new() }.statements(&mut body);
    kernel.body = body;
}

struct Cutter<'k> {
    kernel: &'k mut Kernel,
    target: Shuffling,
    /// Two arrays for each type take turns, since one part both loads and stores.
    exchanges: BTreeMap<(ScalarType, usize), MemoryId>,
}

/// How a later part gets a value back, after the values that those statements read.
type Recipes = BTreeMap<Value, Vec<Statement>>;

impl Cutter<'_> {
    fn statements(&mut self, statements: &mut Vec<Statement>) {
        for mut statement in std::mem::take(statements) {
            match &mut statement {
                Statement::If(_, first, second)
                | Statement::Loop(super::Loop { head: first, body: second, .. }) => {
                    self.statements(first);
                    self.statements(second);
                }
                Statement::Inner(inner) if self.needs_cuts(inner) => {
                    let parts = self.cut(inner).into_iter();
                    statements.extend(parts.map(|body| {
                        Statement::Inner(Inner { indices: inner.indices.clone(), body })
                    }));
                    continue;
                }
                _ => {}
            }
            statements.push(statement);
        }
    }

    fn needs_cuts(&self, inner: &Inner) -> bool {
        let size = inner.indices.last().map_or(1, |index| index.1);
        let is_native = self.target.any_size
            || (size.is_power_of_two() && (2..=self.target.widest).contains(&size));
        !is_native && inner.body.iter().any(|statement| self.kernel.shuffle(statement).is_some())
    }

    fn node(&mut self, ty: ScalarType, op: Op, site: Site) -> Value {
        self.kernel.nodes.push(Node { ty, op, site });
        Value(self.kernel.nodes.len() - 1)
    }

    fn number(&mut self, number: u32) -> Value {
        self.node(ScalarType::U32, Op::Constant(Constant::from(number)), Site::default())
    }

    fn memory(&mut self, name: &str, element: ScalarType, space: Space) -> MemoryId {
        let record = Layout::Scalar(element).record();
        self.kernel.memories.push(Memory { name: name.to_owned(), element, record, space });
        MemoryId(self.kernel.memories.len() - 1)
    }

    fn per_item(&mut self, name: &str, element: ScalarType, inner: &Inner) -> MemoryId {
        let items = Some(inner.indices.iter().map(|index| index.1).collect());
        self.memory(name, element, Space::Private { length: 1, items })
    }

    fn cut(&mut self, inner: &mut Inner) -> Vec<Vec<Statement>> {
        let mut parts = vec![Vec::new()];
        for statement in std::mem::take(&mut inner.body) {
            let last = parts.len() - 1;
            match self.kernel.shuffle(&statement) {
                Some(shuffle) => {
                    parts[last].push(self.exchange(inner, shuffle, last % 2));
                    parts.push(vec![statement]);
                }
                None => parts[last].push(statement),
            }
        }
        let (mut recipes, mut is_faulting) = (Recipes::new(), false);
        let reads: Vec<_> = parts.iter().map(|part| self.reads(part)).collect();
        for (position, part) in parts.iter_mut().enumerate() {
            let (mut body, mut done) = (Vec::new(), BTreeSet::new());
            reads[position]
                .iter()
                .for_each(|&value| self.restore(value, &recipes, &mut done, &mut body));
            for statement in std::mem::take(part) {
                let is_wanted =
                    |value| reads[position + 1..].iter().any(|later| later.contains(&value));
                match statement {
                    Statement::Let(value) if self.is_repeatable(value, &recipes, inner, &body) => {
                        recipes.insert(value, vec![statement.clone()]);
                        body.push(statement);
                    }
                    Statement::Let(value) if is_wanted(value) => {
                        let recipe = self.keep(value, inner, &mut body);
                        body.extend(recipe.clone());
                        recipes.insert(value, recipe);
                    }
                    _ => body.push(statement),
                }
            }
            walk(&body, &mut |statement| {
                is_faulting |= matches!(statement, Statement::Check { .. })
            });
            *part = body;
        }
        if is_faulting && !self.target.faults_end_the_block {
            self.stop_after_faults(inner, &mut parts);
        }
        parts
    }

    /// Turns the shuffle into a load, and gives the store that it needs.
    fn exchange(
        &mut self,
        inner: &Inner,
        [value, offered, source]: [Value; 3],
        turn: usize,
    ) -> Statement {
        let Node { ty, site, .. } = *self.kernel.node(value);
        let (lane, size) = inner.indices[inner.indices.len() - 1];
        let memory = self.exchanges.get(&(ty, turn)).copied();
        let memory = memory.unwrap_or_else(|| self.memory("exchange", ty, Space::Shared(vec![0])));
        self.exchanges.insert((ty, turn), memory);
        // A source may be out of range by less than a sub-group, hence the margins.
        if let Space::Shared(extents) = &mut self.kernel.memories[memory.0].space {
            extents[0] = extents[0].max(inner.items() + 2 * size);
        }
        let (mut row, mut stride) = (Address { terms: Vec::new(), offset: size }, inner.items());
        let single = |value| Address { terms: vec![(value, 1)], offset: 0 };
        for &(index, extent) in &inner.indices[..inner.indices.len() - 1] {
            stride /= extent;
            row = row.plus(&single(index), stride);
        }
        self.kernel.nodes[value.0].op = Op::Load(memory, row.clone().plus(&single(source), 1));
        Statement::Store(memory, row.plus(&single(lane), 1), offered, site)
    }

    fn reads(&self, statements: &[Statement]) -> BTreeSet<Value> {
        let mut reads = BTreeSet::new();
        walk(statements, &mut |statement| reads.extend(statement.operands(self.kernel)));
        reads
    }

    /// Index arithmetic is cheap, and shows a vector back end how addresses differ between lanes.
    fn is_repeatable(
        &self,
        value: Value,
        recipes: &Recipes,
        inner: &Inner,
        earlier: &[Statement],
    ) -> bool {
        let Node { ty, op, .. } = self.kernel.node(value);
        let is_arithmetic = matches!(
            op,
            Op::Unary(..) | Op::Binary(..) | Op::Compare(..) | Op::Select(..) | Op::Cast(_)
        );
        let is_at_hand = |operand: Value| {
            let is_local = || {
                earlier.iter().any(|it| matches!(it, Statement::Let(known) if *known == operand))
            };
            inner.indices.iter().any(|index| index.0 == operand)
                || recipes.contains_key(&operand)
                || !is_local()
        };
        is_arithmetic && !ty.is_float() && op.operands().into_iter().all(is_at_hand)
    }

    fn restore(
        &self,
        value: Value,
        recipes: &Recipes,
        done: &mut BTreeSet<Value>,
        into: &mut Vec<Statement>,
    ) {
        if let Some(recipe) = recipes.get(&value).filter(|_| done.insert(value)) {
            self.reads(recipe)
                .into_iter()
                .for_each(|operand| self.restore(operand, recipes, done, into));
            into.extend(recipe.iter().cloned());
        }
    }

    /// Computes and stores `value` under another name, and makes it a load from there.
    fn keep(&mut self, value: Value, inner: &Inner, into: &mut Vec<Statement>) -> Vec<Statement> {
        let Node { ty, op, site } = self.kernel.node(value).clone();
        let (name, is_flag) =
            (self.kernel.names.get(&value).cloned().unwrap_or_default(), ty == ScalarType::Bool);
        let memory = self.per_item(&name, if is_flag { ScalarType::U32 } else { ty }, inner);
        let (mut stored, load) = (self.node(ty, op, site), Op::Load(memory, Address::default()));
        into.push(Statement::Let(stored));
        let mut recipe = Vec::new();
        self.kernel.nodes[value.0].op = if is_flag {
            let (one, zero) = (self.number(1), self.number(0));
            stored = self.node(ScalarType::U32, Op::Select(stored, one, zero), site);
            into.push(Statement::Let(stored));
            let loaded = self.node(ScalarType::U32, load, site);
            recipe.push(Statement::Let(loaded));
            Op::Compare(Comparison::Ne, loaded, zero)
        } else {
            load
        };
        into.push(Statement::Store(memory, Address::default(), stored, site));
        recipe.push(Statement::Let(value));
        recipe
    }

    /// A later part relies on the checks of the earlier ones, so a work-item that failed one skips it.
    fn stop_after_faults(&mut self, inner: &Inner, parts: &mut [Vec<Statement>]) {
        let (finished, site) = (self.per_item("finished", ScalarType::U32, inner), Site::default());
        for (position, part) in (0..).zip(parts) {
            let (own, next) = (self.number(position), self.number(position + 1));
            let note = |count| Statement::Store(finished, Address::default(), count, site);
            part.push(note(next));
            if position == 0 {
                part.insert(0, note(own));
                continue;
            }
            let count = self.node(ScalarType::U32, Op::Load(finished, Address::default()), site);
            let goes_on =
                self.node(ScalarType::Bool, Op::Compare(Comparison::Eq, count, own), site);
            let guarded = Statement::If(goes_on, std::mem::take(part), Vec::new());
            *part = vec![Statement::Let(count), Statement::Let(goes_on), guarded];
        }
    }
}
