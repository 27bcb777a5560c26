//! Finds how each value differs between the lanes of a vector of work-items.

use foehn_kernel_dsl::ir::{self, Kernel, Op, Space, Statement, Value, Variable};
use foehn_kernel_dsl::{BinaryOp, ScalarType};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lanes {
    /// The same in every lane: held as a scalar.
    Uniform,
    /// A `u64` that grows by this much from lane to lane: held as lane 0's value.
    Linear(u64),
    /// Held as a vector.
    Varying,
}

impl Lanes {
    fn stride(self) -> Option<u64> {
        match self {
            Lanes::Uniform => Some(0),
            Lanes::Linear(stride) => Some(stride),
            Lanes::Varying => None,
        }
    }
}

pub(super) struct Analysis {
    values: Vec<Lanes>,
    varying: Vec<bool>,
    /// The number of varying branches and loops around each variable's declaration.
    declared_at: Vec<usize>,
    changed: bool,
}

impl Analysis {
    pub fn of(kernel: &Kernel) -> Analysis {
        let variables = kernel.variables.len();
        let mut analysis = Analysis {
            values: vec![Lanes::Uniform; kernel.nodes.len()],
            varying: vec![false; variables],
            declared_at: vec![0; variables],
            changed: true,
        };
        // Variables start uniform and only ever turn varying, so this settles.
        while std::mem::take(&mut analysis.changed) {
            analysis.visit(kernel, &kernel.body, 0);
        }
        analysis
    }

    pub fn lanes(&self, value: Value) -> Lanes {
        self.values[value.0]
    }

    pub fn is_varying(&self, variable: Variable) -> bool {
        self.varying[variable.0]
    }

    /// Whether lanes may leave the loop at different times.
    pub fn diverges(&self, each: &ir::Loop) -> bool {
        each.trips
            .into_iter()
            .chain(each.condition)
            .any(|value| self.lanes(value) != Lanes::Uniform)
    }

    fn visit(&mut self, kernel: &Kernel, statements: &[Statement], depth: usize) {
        for statement in statements {
            match statement {
                Statement::Let(value) => {
                    let lanes = self.classify(kernel, *value);
                    self.changed |= std::mem::replace(&mut self.values[value.0], lanes) != lanes;
                }
                Statement::Declare(variable, value) | Statement::Assign(variable, value) => {
                    if matches!(statement, Statement::Declare(..)) {
                        self.declared_at[variable.0] = depth;
                    }
                    if self.lanes(*value) != Lanes::Uniform || depth > self.declared_at[variable.0]
                    {
                        self.changed |= !std::mem::replace(&mut self.varying[variable.0], true);
                    }
                }
                Statement::If(condition, then, otherwise) => {
                    let depth = depth + usize::from(self.lanes(*condition) != Lanes::Uniform);
                    self.visit(kernel, then, depth);
                    self.visit(kernel, otherwise, depth);
                }
                Statement::Loop(each) => {
                    let depth = depth + usize::from(self.diverges(each));
                    self.visit(kernel, &each.head, depth);
                    self.visit(kernel, &each.body, depth);
                }
                Statement::Inner(inner) => {
                    if let Some((lane, _)) = inner.indices.last() {
                        self.values[lane.0] = Lanes::Linear(1);
                    }
                    self.visit(kernel, &inner.body, depth);
                }
                Statement::Store(..)
                | Statement::Prefetch(..)
                | Statement::Check { .. }
                | Statement::Barrier => {}
            }
        }
    }

    fn classify(&self, kernel: &Kernel, value: Value) -> Lanes {
        let node = kernel.node(value);
        let stride = |operand: Value| self.lanes(operand).stride();
        let linear = match node.op {
            Op::Read(variable) if self.is_varying(variable) => None,
            Op::Atomic(..) => None,
            Op::Load(memory, _) if matches!(kernel.memory(memory).space, Space::Private { .. }) => {
                None
            }
            _ if node.op.operands().into_iter().all(|operand| stride(operand) == Some(0)) => {
                Some(0)
            }
            _ if node.ty != ScalarType::U64 => None,
            Op::Binary(BinaryOp::Add, a, b) => {
                stride(a).zip(stride(b)).map(|(a, b)| a.wrapping_add(b))
            }
            Op::Binary(BinaryOp::Sub, a, b) => {
                stride(a).zip(stride(b)).map(|(a, b)| a.wrapping_sub(b))
            }
            Op::Binary(BinaryOp::Mul, a, b) => {
                stride(a).zip(kernel.constant(b)).map(|(a, b)| a.wrapping_mul(b.bits()))
            }
            _ => None,
        };
        match linear {
            Some(0) => Lanes::Uniform,
            Some(stride) => Lanes::Linear(stride),
            None => Lanes::Varying,
        }
    }
}
