//! The specialised form of a kernel, which every back end consumes.
//!
//! Calls are inlined, aggregates are split into scalars, and early exits have become conditions,
//! so control flow is only `If`, `Loop` and `Inner`. A [`Value`] is assigned once, by the
//! statement that defines it; a [`Variable`] carries results out of branches and around loops.

mod barriers;
pub(crate) mod builder;
mod prune;
mod shuffles;
mod simplify;
mod validate;

use crate::diagnostic::Location;
use crate::format::Format;
use crate::layout::Record;
use crate::scalar::{BinaryOp, Comparison, Constant, ScalarType, UnaryOp};
use std::collections::HashMap;
pub use validate::Invalid;

/// A launch has fewer blocks than this, which keeps index arithmetic from overflowing.
pub const BLOCK_LIMIT: u64 = 1 << 31;
/// The most values that a fault reports.
pub const FAULT_VALUES: usize = 8;

/// Index into [`Kernel::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(pub usize);

/// Index into [`Kernel::variables`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Variable(pub usize);

/// Index into [`Kernel::memories`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct MemoryId(pub usize);

/// Index into [`Kernel::sites`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Site(pub usize);

/// One kernel, for one choice of constants.
#[derive(Clone, Debug, Default)]
pub struct Kernel {
    /// The name in the source.
    pub name: String,
    /// What a launch passes, with structs, tuples and small arrays flattened.
    pub parameters: Vec<Parameter>,
    /// Buffers, shared arrays and per-item arrays.
    pub memories: Vec<Memory>,
    /// The definition of each value, including some that nothing uses.
    pub nodes: Vec<Node>,
    /// The type of each variable.
    pub variables: Vec<ScalarType>,
    /// Places in the source.
    pub sites: Vec<Location>,
    /// What each [`Statement::Check`] guards against.
    pub faults: Vec<Fault>,
    /// The extents of the outer loop, which the host evaluates with [`Kernel::block_count`].
    pub outer: Vec<Value>,
    /// For a map whose blocks each take several of those iterations, how many.
    pub iterations_per_block: Option<u64>,
    /// The author's name for some of the values.
    pub names: HashMap<Value, String>,
    /// The text of each `println!`. If there is any, the last parameter is the [`log`].
    pub prints: Vec<Format>,
    /// What one block executes.
    pub body: Vec<Statement>,
}

/// The buffer of `u32` in which a kernel records what it prints. The first word counts the words
/// that were asked for, and the records follow as long as they fit.
pub mod log {
    /// A record starts with 1 + its position in `prints`, then its block, the number of inner loops
    /// that the block has printed in, and its work-item. Two words for each value follow.
    pub const HEAD_WORDS: usize = 4;
}

/// One argument of a launch.
#[derive(Clone, Debug)]
pub enum Parameter {
    /// A number or `bool`, with the name of the parameter that it is part of.
    Scalar(String, ScalarType),
    /// A buffer or field.
    Memory(MemoryId),
}

/// An array that a kernel loads from or stores to.
#[derive(Clone, Debug)]
pub struct Memory {
    /// The name in the source.
    pub name: String,
    /// The type of the words that it is read and written in.
    pub element: ScalarType,
    /// What the author's elements consist of, each of one or more words.
    pub record: Record,
    /// Where it lives.
    pub space: Space,
}

/// Where an array lives.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Space {
    /// Passed at launch.
    Global {
        /// Whether the kernel may write it.
        mutable: bool,
        /// What the argument must look like.
        shape: Shape,
    },
    /// One for each block, with these extents.
    Shared(Vec<u64>),
    /// One for each work-item.
    Private {
        /// The number of elements.
        length: u64,
        /// For an array that outlives an inner loop, the extents of the loops that use it.
        items: Option<Vec<u64>>,
    },
    /// A table that is part of the code.
    Constant(Vec<Constant>),
    /// Declared, but never accessed.
    Unused,
}

/// The declared shape of a buffer or field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Rows of equal length. [`Op::Length`] is the number of rows.
    Rows {
        /// The number of rows, if it is fixed.
        count: Option<u64>,
        /// Elements in each row.
        length: u64,
    },
    /// Blocks of `lanes` interleaved mesh elements. [`Op::Length`] is the number of blocks.
    Field {
        /// Values at each node.
        components: u64,
        /// Nodes in each mesh element.
        nodes: u64,
        /// Mesh elements in each block.
        lanes: u64,
    },
}

impl Shape {
    /// The number of values in one row or block.
    pub fn stride(self) -> u64 {
        match self {
            Shape::Rows { length, .. } => length,
            Shape::Field { components, nodes, lanes } => components * nodes * lanes,
        }
    }
}

/// A failure that is detected while a kernel runs.
#[derive(Clone, Debug)]
pub struct Fault {
    /// What went wrong, with places for the values of its [`Statement::Check`].
    pub text: Format,
    /// Where.
    pub site: Site,
}

/// The definition of a value.
#[derive(Clone, Debug)]
pub struct Node {
    /// The value's type.
    pub ty: ScalarType,
    /// How it is computed.
    pub op: Op,
    /// The first expression that asked for it.
    pub site: Site,
}

/// The index `offset + Σ value × coefficient`, in wrapping `u64` arithmetic. Keeping the terms
/// apart lets a vector back end see which part differs between lanes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Address {
    /// Values with their coefficients, sorted.
    pub terms: Vec<(Value, u64)>,
    /// The constant part.
    pub offset: u64,
}

/// What an atomic operation does to an element.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Atomic {
    /// By `Add`, `Min`, `Max`, `And`, `Or` or `Xor`.
    Combine(BinaryOp),
    /// Replaces it.
    Swap,
    /// Replaces it if it has the same bits as this value.
    CompareSwap(Value),
}

impl Atomic {
    /// What the element holds afterwards. `value` gives the value to compare with.
    pub fn apply(
        self,
        old: Constant,
        operand: Constant,
        value: impl Fn(Value) -> Constant,
    ) -> Constant {
        match self {
            Atomic::Combine(op) => old.binary(op, operand).unwrap_or(old),
            Atomic::CompareSwap(expected) if value(expected) != old => old,
            Atomic::Swap | Atomic::CompareSwap(_) => operand,
        }
    }
}

/// How a value is computed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// Needs no defining statement, like the next three.
    Constant(Constant),
    /// The scalar at this position of [`Kernel::parameters`].
    Argument(usize),
    /// The first extent of a buffer or field; see [`Shape`].
    Length(MemoryId),
    /// The number of the running block.
    Block,
    /// An index defined by a [`Statement::Inner`] or a [`Loop`].
    Index,
    /// An operation on one value.
    Unary(UnaryOp, Value),
    /// An operation on two values of the result's type.
    Binary(BinaryOp, Value, Value),
    /// A comparison of two numbers.
    Compare(Comparison, Value, Value),
    /// The second value if the first is true, else the third.
    Select(Value, Value, Value),
    /// `a * b + c`, rounded once.
    MulAdd(Value, Value, Value),
    /// Rust's `as`.
    Cast(Value),
    /// The same bits as another type of the same size.
    Bitcast(Value),
    /// The target's own elementary function, by its name in C.
    Native(&'static str, Vec<Value>),
    /// What a variable holds now.
    Read(Variable),
    /// An element of an array, in the type that [holds](ScalarType::held) it.
    Load(MemoryId, Address),
    /// Changes an element by a value in one step, and gives what it held.
    Atomic(Atomic, MemoryId, Address, Value),
    /// The first value as another work-item has it: the one whose last index is the second value.
    /// That may be less than one extent out of range, and the result is then unspecified. Only
    /// directly in the body of an [`Inner`], so that no work-item can miss it.
    Shuffle(Value, Value),
}

impl Op {
    /// The values that the operation reads.
    pub fn operands(&self) -> Vec<Value> {
        let terms = |address: &Address| address.terms.iter().map(|term| term.0).collect::<Vec<_>>();
        match self {
            Op::Constant(_)
            | Op::Argument(_)
            | Op::Length(_)
            | Op::Block
            | Op::Index
            | Op::Read(_) => Vec::new(),
            Op::Unary(_, a) | Op::Cast(a) | Op::Bitcast(a) => vec![*a],
            Op::Binary(_, a, b) | Op::Compare(_, a, b) | Op::Shuffle(a, b) => vec![*a, *b],
            Op::Select(a, b, c) | Op::MulAdd(a, b, c) => vec![*a, *b, *c],
            Op::Native(_, operands) => operands.clone(),
            Op::Load(_, address) => terms(address),
            Op::Atomic(Atomic::CompareSwap(expected), _, address, value) => {
                [terms(address), vec![*value, *expected]].concat()
            }
            Op::Atomic(_, _, address, value) => [terms(address), vec![*value]].concat(),
        }
    }

    /// Whether the value exists everywhere, without a defining statement.
    pub fn is_ambient(&self) -> bool {
        matches!(self, Op::Constant(_) | Op::Argument(_) | Op::Length(_) | Op::Block)
    }
}

/// One step of a block or of a work-item.
#[derive(Clone, Debug)]
pub enum Statement {
    /// Computes a value.
    Let(Value),
    /// Starts a variable, which lasts to the end of the enclosing list.
    Declare(Variable, Value),
    /// Changes a variable.
    Assign(Variable, Value),
    /// Writes an element. Only inside `Inner`.
    Store(MemoryId, Address, Value, Site),
    /// Asks for an element of a buffer to be brought into the cache. Changes no result.
    Prefetch(MemoryId, Address),
    /// Stops with a fault unless `holds`.
    Check {
        /// The condition.
        holds: Value,
        /// Index into [`Kernel::faults`].
        fault: usize,
        /// The bits of what its message shows, each as a `u64`.
        values: Vec<Value>,
    },
    /// Runs the first list if the value is true, else the second.
    If(Value, Vec<Statement>, Vec<Statement>),
    /// A serial loop.
    Loop(Loop),
    /// Runs the body once for each work-item. Never nested.
    Inner(Inner),
    /// Makes earlier accesses by the block's work-items visible to them all. Never inside `Inner`.
    Barrier,
}

/// Repeats while `counter < trips`, running `head`, leaving unless `condition`, then running `body`.
#[derive(Clone, Debug)]
pub struct Loop {
    /// Counts from 0, the same for all work-items that are still in the loop.
    pub counter: Value,
    /// The most iterations, if that is known at the start.
    pub trips: Option<Value>,
    /// How many copies of the iteration the author asked for, or 1.
    pub unroll: u32,
    /// Computes `condition`. Its values are visible in `body`.
    pub head: Vec<Statement>,
    /// Whether to go on.
    pub condition: Option<Value>,
    /// The iteration.
    pub body: Vec<Statement>,
}

/// The work-items of a block.
#[derive(Clone, Debug)]
pub struct Inner {
    /// Each index with its extent. The last varies fastest.
    pub indices: Vec<(Value, u64)>,
    /// What each work-item executes.
    pub body: Vec<Statement>,
}

impl Inner {
    /// The number of work-items.
    pub fn items(&self) -> u64 {
        self.indices.iter().map(|index| index.1).product()
    }
}

impl Statement {
    /// The values that the statement itself reads.
    pub fn operands(&self, kernel: &Kernel) -> Vec<Value> {
        let terms = |address: &Address| address.terms.iter().map(|term| term.0).collect::<Vec<_>>();
        match self {
            Statement::Let(value) => kernel.node(*value).op.operands(),
            Statement::Declare(_, value)
            | Statement::Assign(_, value)
            | Statement::If(value, ..) => vec![*value],
            Statement::Store(_, address, value, _) => [terms(address), vec![*value]].concat(),
            Statement::Prefetch(_, address) => terms(address),
            Statement::Check { holds, values, .. } => [&[*holds], &values[..]].concat(),
            Statement::Loop(each) => each.trips.into_iter().chain(each.condition).collect(),
            Statement::Inner(_) | Statement::Barrier => Vec::new(),
        }
    }
}

/// Calls `visit` on each statement and, after it, on those inside it.
pub fn walk<'a>(statements: &'a [Statement], visit: &mut impl FnMut(&'a Statement)) {
    for statement in statements {
        visit(statement);
        match statement {
            Statement::If(_, first, second)
            | Statement::Loop(Loop { head: first, body: second, .. }) => {
                walk(first, visit);
                walk(second, visit);
            }
            Statement::Inner(inner) => walk(&inner.body, visit),
            _ => {}
        }
    }
}

impl Kernel {
    /// The definition of `value`.
    pub fn node(&self, value: Value) -> &Node {
        &self.nodes[value.0]
    }

    /// The array `id`.
    pub fn memory(&self, id: MemoryId) -> &Memory {
        &self.memories[id.0]
    }

    /// The value, if it is a constant.
    pub fn constant(&self, value: Value) -> Option<Constant> {
        match self.node(value).op {
            Op::Constant(constant) => Some(constant),
            _ => None,
        }
    }

    /// The array that `statement` itself accesses, its address, and whether it is written.
    pub fn access<'a>(&'a self, statement: &'a Statement) -> Option<(MemoryId, &'a Address, bool)> {
        match statement {
            Statement::Store(memory, address, ..) => Some((*memory, address, true)),
            Statement::Let(value) => match &self.node(*value).op {
                Op::Load(memory, address) => Some((*memory, address, false)),
                Op::Atomic(_, memory, address, _) => Some((*memory, address, true)),
                _ => None,
            },
            _ => None,
        }
    }

    /// The value that `statement` defines, the one that it offers and its source, if it is a shuffle.
    pub fn shuffle(&self, statement: &Statement) -> Option<[Value; 3]> {
        let Statement::Let(value) = *statement else { return None };
        let Op::Shuffle(offered, source) = self.node(value).op else { return None };
        Some([value, offered, source])
    }

    /// Whether any statement passes `test`.
    pub fn has(&self, test: impl Fn(&Statement) -> bool) -> bool {
        let mut found = false;
        walk(&self.body, &mut |statement| found |= test(statement));
        found
    }

    /// Whether the kernel computes with or stores values of type `ty`.
    pub fn uses(&self, ty: ScalarType) -> bool {
        let mut found = self.parameters.iter().any(|parameter| match parameter {
            Parameter::Scalar(_, scalar) => *scalar == ty,
            Parameter::Memory(memory) => self.memory(*memory).element == ty,
        });
        walk(&self.body, &mut |statement| {
            if let Statement::Let(value)
            | Statement::Declare(_, value)
            | Statement::Store(_, _, value, _) = statement
            {
                found |= self.node(*value).ty == ty;
            }
        });
        found
    }

    /// The work-items of the widest inner loop.
    pub fn widest_inner(&self) -> u64 {
        let mut widest = 1;
        walk(&self.body, &mut |statement| {
            if let Statement::Inner(inner) = statement {
                widest = widest.max(inner.items());
            }
        });
        widest
    }

    /// Computes an arithmetic value from its operands. Gives `None` for any other kind of value,
    /// and for an integer division at which Rust would panic.
    pub fn compute(
        &self,
        value: Value,
        operand: &mut impl FnMut(Value) -> Option<Constant>,
    ) -> Option<Constant> {
        let node = self.node(value);
        Some(match node.op {
            Op::Constant(constant) => constant,
            Op::Unary(op, a) => operand(a)?.unary(op),
            Op::Binary(op, a, b) => operand(a)?.binary(op, operand(b)?)?,
            Op::Compare(comparison, a, b) => operand(a)?.compare(comparison, operand(b)?),
            Op::Select(condition, a, b) => {
                let chosen = if operand(condition)?.bits() != 0 { a } else { b };
                operand(chosen)?
            }
            Op::MulAdd(a, b, c) => operand(a)?.mul_add(operand(b)?, operand(c)?),
            Op::Cast(a) => operand(a)?.cast(node.ty),
            Op::Bitcast(a) => Constant::from_bits(node.ty, operand(a)?.bits()),
            _ => return None,
        })
    }

    /// The number of blocks, given each parameter's scalar bits or [`Op::Length`]. Gives `None` if
    /// an extent divides by zero.
    pub fn block_count(&self, arguments: &[u64]) -> Option<u64> {
        fn evaluate(kernel: &Kernel, value: Value, arguments: &[u64]) -> Option<Constant> {
            let node = kernel.node(value);
            let position = match node.op {
                Op::Argument(position) => position,
                Op::Length(memory) => kernel.position_of(memory)?,
                _ => {
                    return kernel
                        .compute(value, &mut |operand| evaluate(kernel, operand, arguments));
                }
            };
            Some(Constant::from_bits(node.ty, arguments[position]))
        }
        let count = self.outer.iter().try_fold(1, |count: u64, &extent| {
            Some(count.saturating_mul(evaluate(self, extent, arguments)?.bits()))
        });
        Some(count?.div_ceil(self.iterations_per_block.unwrap_or(1)))
    }

    /// The position of a buffer or field among the parameters.
    pub fn position_of(&self, memory: MemoryId) -> Option<usize> {
        self.parameters
            .iter()
            .position(|parameter| matches!(parameter, Parameter::Memory(id) if *id == memory))
    }

    /// Removes dead code, emulates the shuffles that `lanes` lacks, and places the barriers.
    pub(crate) fn finish(&mut self, lanes: Shuffling) {
        self.checked("specialisation");
        prune::prune(self);
        self.checked("pruning");
        shuffles::emulate(self, lanes);
        self.checked("emulating shuffles");
        barriers::place(self);
        self.checked("placing barriers");
    }

    /// The kernel with every shuffle going through shared memory, for executing its work-items in turn.
    pub fn without_shuffles(&self) -> Kernel {
        let mut kernel = self.clone();
        kernel.finish(Shuffling { widest: 0, any_size: false, faults_end_the_block: true });
        kernel
    }

    fn checked(&self, pass: &str) {
        debug_assert!(
            self.validate().is_ok(),
            "after {pass}, in `{}`: {:?}",
            self.name,
            self.validate()
        );
    }
}

/// What a target can do by itself.
#[derive(Clone, Copy)]
pub(crate) struct Shuffling {
    /// It shuffles within sub-groups that are a power of two up to this.
    pub widest: u64,
    pub any_size: bool,
    /// Otherwise a work-item that faults goes on with the next inner loop.
    pub faults_end_the_block: bool,
}
