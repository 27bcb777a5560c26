//! Appends to the IR, reusing values that are already computed and conditions already known.

use super::{
    Address, Fault, Kernel, MemoryId, Node, Op, Shape, Site, Space, Statement, Value, Variable,
};
use crate::format::Format;
use crate::scalar::{BinaryOp, Constant, ScalarType, UnaryOp};
use std::collections::HashMap;

/// The least and greatest value that an integer can take.
pub(crate) type Interval = (i128, i128);

/// A statement list under construction, and what to forget when it ends.
#[derive(Default)]
struct Scope {
    statements: Vec<Statement>,
    computed: Vec<(ScalarType, Op)>,
    facts: Vec<Value>,
}

#[derive(Default)]
pub(crate) struct Builder {
    pub kernel: Kernel,
    /// The source of whatever is built next.
    pub site: Site,
    /// Whether `a * b + c` may round once, and `x + 0.0` may be `x`.
    pub fuse: bool,
    pub(super) ranges: Vec<Interval>,
    pub(super) addresses: HashMap<Value, Address>,
    current: Scope,
    enclosing: Vec<Scope>,
    computed: HashMap<(ScalarType, Op), Value>,
    facts: HashMap<Value, bool>,
}

impl Builder {
    pub fn ty(&self, value: Value) -> ScalarType {
        self.kernel.node(value).ty
    }

    pub fn range(&self, value: Value) -> Interval {
        self.ranges[value.0]
    }

    /// Narrows the range of a value, which must hold wherever the value is in scope.
    pub fn assume_range(&mut self, value: Value, (least, greatest): Interval) {
        let known = &mut self.ranges[value.0];
        if least.max(known.0) <= greatest.min(known.1) {
            *known = (least.max(known.0), greatest.min(known.1));
        }
    }

    pub fn push(&mut self, statement: Statement) {
        self.current.statements.push(statement);
    }

    /// Starts a nested statement list.
    pub fn open(&mut self) {
        self.enclosing.push(std::mem::take(&mut self.current));
    }

    /// How many lists are open around the current one.
    pub fn depth(&self) -> usize {
        self.enclosing.len()
    }

    /// Takes the statements so far, and keeps their values in scope.
    pub fn split(&mut self) -> Vec<Statement> {
        std::mem::take(&mut self.current.statements)
    }

    /// Ends the innermost list.
    pub fn close(&mut self) -> Vec<Statement> {
        let scope = std::mem::replace(&mut self.current, self.enclosing.pop().unwrap_or_default());
        for key in &scope.computed {
            self.computed.remove(key);
        }
        for condition in &scope.facts {
            self.facts.remove(condition);
        }
        scope.statements
    }

    fn node(&mut self, ty: ScalarType, op: Op) -> Value {
        self.ranges.push(self.range_of(ty, &op));
        self.kernel.nodes.push(Node { ty, op, site: self.site });
        Value(self.kernel.nodes.len() - 1)
    }

    /// A value that depends only on its operands, so that one copy serves the whole scope.
    pub fn pure(&mut self, ty: ScalarType, op: Op) -> Value {
        let key = (ty, op);
        if let Some(&known) = self.computed.get(&key) {
            return known;
        }
        let value = self.node(ty, key.1.clone());
        if !key.1.is_ambient() {
            self.current.computed.push(key.clone());
            self.push(Statement::Let(value));
        }
        self.computed.insert(key, value);
        value
    }

    /// A value that must be computed here and now.
    pub fn effect(&mut self, ty: ScalarType, op: Op) -> Value {
        let value = self.node(ty, op);
        self.push(Statement::Let(value));
        value
    }

    pub fn constant(&mut self, constant: impl Into<Constant>) -> Value {
        let constant = constant.into();
        self.pure(constant.ty(), Op::Constant(constant))
    }

    /// A small whole number as a constant of type `ty`.
    pub fn number(&mut self, ty: ScalarType, number: i32) -> Value {
        self.constant(Constant::from(number).cast(ty))
    }

    /// The index of a loop with at most `extent` iterations.
    pub fn index(&mut self, extent: i128) -> Value {
        let index = self.node(ScalarType::U64, Op::Index);
        self.assume_range(index, (0, extent - 1));
        index
    }

    pub fn declare(&mut self, initial: Value) -> Variable {
        let variable = Variable(self.kernel.variables.len());
        self.kernel.variables.push(self.ty(initial));
        self.push(Statement::Declare(variable, initial));
        variable
    }

    pub fn read(&mut self, variable: Variable) -> Value {
        self.effect(self.kernel.variables[variable.0], Op::Read(variable))
    }

    pub fn load(&mut self, memory: MemoryId, address: Address) -> Value {
        let array = self.kernel.memory(memory);
        let (ty, op) = (array.element.held(), Op::Load(memory, address));
        // Nothing can change a read-only buffer during a launch, since arguments never alias. A
        // field's floats are read again all the same: that is cheaper than spilling a register.
        match array.space {
            Space::Global { shape: Shape::Field { .. }, .. } if ty.is_float() => {
                self.effect(ty, op)
            }
            Space::Global { mutable: false, .. } | Space::Constant(_) => self.pure(ty, op),
            _ => self.effect(ty, op),
        }
    }

    /// The condition's value, if it is constant or was tested on the way here.
    pub fn known(&self, condition: Value) -> Option<bool> {
        let constant = self.kernel.constant(condition).map(|constant| constant.bits() != 0);
        constant.or_else(|| self.facts.get(&condition).copied())
    }

    /// Records that `condition` is `truth` for the rest of the scope.
    pub fn assume(&mut self, condition: Value, truth: bool) {
        if self.known(condition).is_some() {
            return;
        }
        self.facts.insert(condition, truth);
        self.current.facts.push(condition);
        match (self.kernel.node(condition).op.clone(), truth) {
            (Op::Unary(UnaryOp::Not, operand), _) => self.assume(operand, !truth),
            (Op::Binary(BinaryOp::And, a, b), true) | (Op::Binary(BinaryOp::Or, a, b), false) => {
                self.assume(a, truth);
                self.assume(b, truth);
            }
            _ => {}
        }
    }

    /// Faults unless `holds`. `text` has a place for each of the `u64` `values`.
    pub fn check(&mut self, holds: Value, values: &[Value], text: impl FnOnce() -> Format) {
        if self.known(holds) == Some(true) {
            return;
        }
        let fault = self.kernel.faults.len();
        self.kernel.faults.push(Fault { text: text(), site: self.site });
        self.push(Statement::Check { holds, fault, values: values.to_vec() });
        self.assume(holds, true);
    }

    /// The cost of running `statements` whether or not they are wanted, if that is harmless.
    pub fn speculation_cost(&self, statements: &[Statement]) -> Option<usize> {
        let cost = |statement: &Statement| {
            let Statement::Let(value) = statement else { return None };
            let node = self.kernel.node(*value);
            match node.op {
                Op::Load(..) | Op::Atomic(..) | Op::Native(..) | Op::Read(_) | Op::Shuffle(..) => {
                    None
                }
                Op::Binary(BinaryOp::Div | BinaryOp::Rem, _, divisor) if node.ty.is_integer() => {
                    (self.range(divisor).0 > 0).then_some(4)
                }
                Op::Binary(BinaryOp::Rem, ..) => None,
                Op::Binary(BinaryOp::Div, ..) | Op::Unary(UnaryOp::Sqrt, _) => Some(8),
                _ => Some(1),
            }
        };
        statements.iter().map(cost).sum()
    }
}
