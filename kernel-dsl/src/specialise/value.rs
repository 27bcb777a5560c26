//! What an expression evaluates to during specialisation.

use crate::ir::{self, Address, MemoryId};
use std::rc::Rc;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value {
    /// No value: the variable is unset, or control has left.
    Absent,
    Scalar(ir::Value),
    /// A tuple, a small array, or a struct's fields in declared order.
    List(Rc<[Value]>),
    Memory(Rc<View>),
}

/// An array in memory, less the extents that have been indexed.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct View {
    pub memory: MemoryId,
    pub address: Address,
    pub extents: Vec<Extent>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Extent {
    /// The number of steps of `stride`.
    pub count: ir::Value,
    pub stride: u64,
    /// Consecutive indices that sit side by side within one step: a field's elements per block.
    pub lanes: u64,
}

impl Value {
    pub fn unit() -> Value {
        Value::list(Vec::new())
    }

    pub fn list(parts: Vec<Value>) -> Value {
        Value::List(parts.into())
    }

    /// The type checker has made sure of the kind, here and in the two accessors that follow.
    pub fn scalar(&self) -> ir::Value {
        match self {
            Value::Scalar(scalar) => *scalar,
            other => unreachable!("checked code gave {other:?} for a scalar"),
        }
    }

    pub fn parts(&self) -> &[Value] {
        match self {
            Value::List(parts) => parts,
            other => unreachable!("checked code gave {other:?} for an aggregate"),
        }
    }

    pub fn view(&self) -> &View {
        match self {
            Value::Memory(view) => view,
            other => unreachable!("checked code gave {other:?} for memory"),
        }
    }

    /// The same shape with each scalar replaced, in order.
    pub fn map(&self, replace: &mut impl FnMut(ir::Value) -> ir::Value) -> Value {
        match self {
            Value::Scalar(scalar) => Value::Scalar(replace(*scalar)),
            Value::List(parts) => Value::List(parts.iter().map(|part| part.map(replace)).collect()),
            Value::Absent | Value::Memory(_) => self.clone(),
        }
    }

    /// The number of scalars and lists.
    pub fn size(&self) -> usize {
        match self {
            Value::List(parts) => 1 + parts.iter().map(Value::size).sum::<usize>(),
            _ => 1,
        }
    }

    pub fn scalars(&self) -> Vec<ir::Value> {
        let mut all = Vec::new();
        self.map(&mut |scalar| {
            all.push(scalar);
            scalar
        });
        all
    }

    /// The first pair of array lengths that differ between the two values.
    pub fn length_mismatch(&self, other: &Value) -> Option<(usize, usize)> {
        match (self, other) {
            (Value::List(a), Value::List(b)) if a.len() != b.len() => Some((a.len(), b.len())),
            (Value::List(a), Value::List(b)) => {
                a.iter().zip(b.iter()).find_map(|(a, b)| a.length_mismatch(b))
            }
            _ => None,
        }
    }
}
