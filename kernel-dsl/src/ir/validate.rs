//! The rules of the IR, which every pass must keep. Debug builds check them after each.

use super::{
    Address, Atomic, FAULT_VALUES, Kernel, MemoryId, Op, Space, Statement, Value, Variable,
};
use crate::scalar::{BinaryOp, ScalarType, UnaryOp};

/// A broken rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invalid {
    /// It is used where it is not in scope.
    Undefined(Value),
    /// It is defined where it is in scope already.
    Redefined(Value),
    /// It is used where it is not in scope.
    Undeclared(Variable),
    /// It, or an operand of it, has the wrong type.
    Mistyped(Value),
    /// It is unused or read-only, or belongs to other work-items.
    Inaccessible(MemoryId),
    /// This kind of statement cannot stand at this level.
    Misplaced(&'static str),
}

type Result = std::result::Result<(), Invalid>;

fn require(holds: bool, otherwise: Invalid) -> Result {
    if holds { Ok(()) } else { Err(otherwise) }
}

struct Validator<'k> {
    kernel: &'k Kernel,
    values: Vec<bool>,
    variables: Vec<bool>,
    /// The extents of the inner loop around the statements.
    items: Option<Vec<u64>>,
}

impl Kernel {
    /// The first rule that the kernel breaks.
    pub fn validate(&self) -> Result {
        let values = self.nodes.iter().map(|node| node.op.is_ambient()).collect();
        let mut validator = Validator {
            kernel: self,
            values,
            variables: vec![false; self.variables.len()],
            items: None,
        };
        self.outer.iter().try_for_each(|&extent| validator.typed(extent, ScalarType::U64))?;
        validator.scope(&[], &self.body, false)
    }
}

impl Validator<'_> {
    fn ty(&self, value: Value) -> ScalarType {
        self.kernel.node(value).ty
    }

    fn typed(&self, value: Value, ty: ScalarType) -> Result {
        require(self.ty(value) == ty, Invalid::Mistyped(value))
    }

    fn in_scope(&self, value: Value) -> Result {
        require(self.values.get(value.0) == Some(&true), Invalid::Undefined(value))
    }

    fn define(&mut self, value: Value) -> Result {
        require(!std::mem::replace(&mut self.values[value.0], true), Invalid::Redefined(value))
    }

    fn scope(&mut self, indices: &[Value], statements: &[Statement], may_shuffle: bool) -> Result {
        indices.iter().try_for_each(|&index| self.define(index))?;
        statements.iter().try_for_each(|statement| self.statement(statement, may_shuffle))?;
        self.forget(indices, statements);
        Ok(())
    }

    fn forget(&mut self, indices: &[Value], statements: &[Statement]) {
        indices.iter().for_each(|index| self.values[index.0] = false);
        for statement in statements {
            match statement {
                Statement::Let(value) => self.values[value.0] = false,
                Statement::Declare(variable, _) => self.variables[variable.0] = false,
                _ => {}
            }
        }
    }

    fn statement(&mut self, statement: &Statement, may_shuffle: bool) -> Result {
        if !matches!(statement, Statement::Loop(_)) {
            statement
                .operands(self.kernel)
                .into_iter()
                .try_for_each(|value| self.in_scope(value))?;
        }
        if let Some((memory, address, writes)) = self.kernel.access(statement) {
            self.access(memory, address, writes)?;
        }
        match statement {
            Statement::Let(value) => {
                require(
                    may_shuffle || self.kernel.shuffle(statement).is_none(),
                    Invalid::Misplaced("shuffle"),
                )?;
                self.definition(*value).and_then(|()| self.define(*value))
            }
            Statement::Declare(variable, value) | Statement::Assign(variable, value) => {
                self.variables[variable.0] |= matches!(statement, Statement::Declare(..));
                require(self.variables[variable.0], Invalid::Undeclared(*variable))?;
                self.typed(*value, self.kernel.variables[variable.0])
            }
            Statement::Store(memory, _, value, _) => {
                self.typed(*value, self.kernel.memory(*memory).element.held())
            }
            Statement::Prefetch(..) => Ok(()),
            Statement::Check { holds, fault, values } => {
                require(
                    *fault < self.kernel.faults.len() && values.len() <= FAULT_VALUES,
                    Invalid::Misplaced("check"),
                )?;
                values.iter().try_for_each(|&value| self.typed(value, ScalarType::U64))?;
                self.typed(*holds, ScalarType::Bool)
            }
            Statement::If(condition, then, otherwise) => {
                self.typed(*condition, ScalarType::Bool)?;
                self.scope(&[], then, false).and_then(|()| self.scope(&[], otherwise, false))
            }
            Statement::Loop(each) => {
                each.trips
                    .iter()
                    .try_for_each(|&it| self.in_scope(it).and(self.typed(it, ScalarType::U64)))?;
                self.define(each.counter)?;
                each.head.iter().try_for_each(|statement| self.statement(statement, false))?;
                each.condition
                    .iter()
                    .try_for_each(|&it| self.in_scope(it).and(self.typed(it, ScalarType::Bool)))?;
                self.scope(&[], &each.body, false)?;
                self.forget(&[each.counter], &each.head);
                Ok(())
            }
            Statement::Inner(inner) => {
                require(
                    self.items.is_none() && inner.items() > 0 && !inner.indices.is_empty(),
                    Invalid::Misplaced("inner loop"),
                )?;
                let (indices, extents): (Vec<_>, _) = inner.indices.iter().copied().unzip();
                self.items = Some(extents);
                self.scope(&indices, &inner.body, true)?;
                self.items = None;
                Ok(())
            }
            Statement::Barrier => require(self.items.is_none(), Invalid::Misplaced("barrier")),
        }
    }

    fn access(&self, memory: MemoryId, address: &Address, writes: bool) -> Result {
        require(!writes || self.items.is_some(), Invalid::Misplaced("write"))?;
        address.terms.iter().try_for_each(|term| self.typed(term.0, ScalarType::U64))?;
        let is_allowed = match &self.kernel.memory(memory).space {
            Space::Global { mutable, .. } => *mutable || !writes,
            Space::Shared(_) => true,
            Space::Private { items, .. } => {
                self.items.is_some() && (items.is_none() || *items == self.items)
            }
            Space::Constant(_) => !writes,
            Space::Unused => false,
        };
        require(is_allowed, Invalid::Inaccessible(memory))
    }

    fn definition(&self, value: Value) -> Result {
        use BinaryOp::{And, Or, Shl, Shr, Xor};
        let (ty, op) = (self.ty(value), &self.kernel.node(value).op);
        let all_alike = || op.operands().into_iter().all(|operand| self.ty(operand) == ty);
        let is_sound = match *op {
            Op::Constant(_) | Op::Argument(_) | Op::Length(_) | Op::Block | Op::Index => false,
            Op::Unary(UnaryOp::Not, _) | Op::Binary(And | Or | Xor, ..) => {
                all_alike() && !ty.is_float()
            }
            Op::Unary(UnaryOp::CountOnes | UnaryOp::LeadingZeros, _)
            | Op::Binary(Shl | Shr, ..) => all_alike() && ty.is_integer(),
            Op::Unary(UnaryOp::Neg | UnaryOp::Abs, _) | Op::Binary(..) => {
                all_alike() && ty != ScalarType::Bool
            }
            Op::Unary(..) | Op::MulAdd(..) | Op::Native(..) => all_alike() && ty.is_float(),
            Op::Compare(_, a, b) => {
                ty == ScalarType::Bool && self.ty(a) == self.ty(b) && self.ty(a) != ty
            }
            Op::Select(condition, a, b) => {
                self.ty(condition) == ScalarType::Bool && [self.ty(a), self.ty(b)] == [ty; 2]
            }
            Op::Cast(a) => ![ty, self.ty(a)].contains(&ScalarType::Bool),
            Op::Bitcast(a) => {
                self.ty(a).bytes() == ty.bytes() && self.ty(a).is_float() != ty.is_float()
            }
            Op::Read(variable) => {
                require(self.variables[variable.0], Invalid::Undeclared(variable))?;
                self.kernel.variables[variable.0] == ty
            }
            Op::Load(memory, _) => self.kernel.memory(memory).element.held() == ty,
            Op::Atomic(kind, memory, _, operand) => {
                let expected =
                    if let Atomic::CompareSwap(expected) = kind { expected } else { operand };
                [self.kernel.memory(memory).element, self.ty(operand), self.ty(expected)] == [ty; 3]
            }
            Op::Shuffle(offered, source) => {
                self.ty(offered) == ty
                    && ty != ScalarType::Bool
                    && self.ty(source) == ScalarType::U64
            }
        };
        require(is_sound && !ty.is_narrow(), Invalid::Mistyped(value))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{FieldLayout, Options, Processor};

    /// Breaks the one inner loop of a sound kernel, whose last two statements are a shuffle and a store.
    fn broken(damage: impl FnOnce(&mut Kernel, &mut Vec<Statement>)) -> Result {
        let text = "#[kernel] fn k(x: &[f32; 4], y: &mut [f32; 4]) {
            for _ in outer(1) { for i in inner(4) { y[i] = x[i].subgroup_shuffle(0); } } }";
        let options = Options {
            fuse: false,
            native_functions: false,
            bounds_checks: true,
            processor: Processor::Interpreter,
            block_size: None,
            layout: FieldLayout::NodeMajor,
        };
        let mut kernel =
            crate::specialise(&crate::read_file("k", text).unwrap()[0], &[], &[], options).unwrap();
        let Some(Statement::Inner(mut inner)) = kernel.body.pop() else { panic!("{kernel:?}") };
        damage(&mut kernel, &mut inner.body);
        kernel.body.push(Statement::Inner(inner));
        kernel.validate()
    }

    #[test]
    fn each_kind_of_damage_is_found() {
        assert_eq!(broken(|_, _| ()), Ok(()));
        assert!(matches!(broken(|_, body| drop(body.remove(0))), Err(Invalid::Undefined(_))));
        assert!(matches!(broken(|_, body| body.push(body[0].clone())), Err(Invalid::Redefined(_))));
        assert_eq!(
            broken(|_, body| body.push(Statement::Barrier)),
            Err(Invalid::Misplaced("barrier"))
        );
        let retyped = broken(|kernel, _| kernel.memories[0].element = ScalarType::F64);
        assert!(matches!(retyped, Err(Invalid::Mistyped(_))));
        let read_only =
            broken(|kernel, _| kernel.memories[1].space = kernel.memories[0].space.clone());
        assert_eq!(read_only, Err(Invalid::Inaccessible(MemoryId(1))));
        let divergent = broken(|kernel, body| {
            let truth = kernel.nodes.iter().position(|node| node.op == Op::Constant(false.into()));
            *body = vec![Statement::If(Value(truth.unwrap()), std::mem::take(body), Vec::new())];
        });
        assert_eq!(divergent, Err(Invalid::Misplaced("shuffle")));
    }
}
