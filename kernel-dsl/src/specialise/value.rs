//! What an expression evaluates to during specialisation.

use crate::diagnostic::Span;
use crate::ir::{self, MemoryId};
use crate::layout::Layout;
use std::rc::Rc;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value {
    /// No value: the variable is unset, or control has left.
    Absent,
    Scalar(ir::Value),
    /// A tuple, a small array, or a struct's fields in declared order. An enum has the number of its
    /// variant, then the fields of all its variants, which are zero in the others.
    List(Rc<[Value]>),
    /// The `const` parameters of a struct or enum, as its last part. Any may be absent.
    Constants(Rc<[Value]>),
    Memory(Rc<View>),
    Reference(Rc<Reference>),
    /// What the slot of a `#[private]` variable holds: its shape, and an array for each scalar.
    PerItem(Rc<(Value, Vec<MemoryId>)>),
}

/// An array in memory, less the extents that have been indexed. Without any, it is one element.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct View {
    /// The arrays that it may lie in, sorted, and the number of the one that it does.
    pub memories: Vec<MemoryId>,
    pub which: ir::Value,
    /// In the array's words, like the strides.
    pub offset: ir::Value,
    pub extents: Vec<Extent>,
    pub element: Rc<Element>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Extent {
    /// The number of steps of `stride`.
    pub count: ir::Value,
    pub stride: ir::Value,
    /// Consecutive indices that sit side by side within one step: a field's elements per block.
    pub lanes: u64,
}

#[derive(Debug, PartialEq)]
pub(super) struct Element {
    pub layout: Layout,
    /// A value of its type.
    pub blank: Value,
}

/// A part of what a slot of the current frame holds.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Reference {
    pub slot: usize,
    pub path: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Step {
    Member(usize),
    Index(ir::Value, Span),
    Range(std::ops::Range<usize>),
}

impl View {
    /// Its run-time numbers, in the order of [`View::map`].
    pub fn scalars(&self) -> impl Iterator<Item = ir::Value> {
        let extents = self.extents.iter().flat_map(|extent| [extent.count, extent.stride]);
        [self.which, self.offset].into_iter().chain(extents)
    }

    pub fn map(&self, replace: &mut dyn FnMut(ir::Value) -> ir::Value) -> View {
        let (which, offset) = (replace(self.which), replace(self.offset));
        let extent =
            |it: &Extent| Extent { count: replace(it.count), stride: replace(it.stride), ..*it };
        View { which, offset, extents: self.extents.iter().map(extent).collect(), ..self.clone() }
    }
}

impl Value {
    pub fn unit() -> Value {
        Value::list(Vec::new())
    }

    pub fn list(parts: Vec<Value>) -> Value {
        Value::List(parts.into())
    }

    /// The type checker has made sure of the kind, here and in the accessor that follows.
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

    /// The same shape with each scalar replaced, in order, also those of views and references.
    pub fn map(&self, replace: &mut dyn FnMut(ir::Value) -> ir::Value) -> Value {
        match self {
            Value::Scalar(scalar) => Value::Scalar(replace(*scalar)),
            Value::List(parts) => Value::List(parts.iter().map(|part| part.map(replace)).collect()),
            Value::Memory(view) => Value::Memory(Rc::new(view.map(replace))),
            Value::Reference(reference) => {
                let step = |step: &Step| match *step {
                    Step::Index(index, span) => Step::Index(replace(index), span),
                    _ => step.clone(),
                };
                Value::Reference(Rc::new(Reference {
                    path: reference.path.iter().map(step).collect(),
                    ..**reference
                }))
            }
            Value::Absent | Value::Constants(_) | Value::PerItem(_) => self.clone(),
        }
    }

    /// The same with each reference led to another slot.
    pub fn relocate(&self, slot: &mut dyn FnMut(usize) -> usize) -> Value {
        match self {
            Value::List(parts) if self.points() => {
                Value::List(parts.iter().map(|part| part.relocate(slot)).collect())
            }
            Value::Reference(old) => Value::Reference(Rc::new(Reference {
                slot: slot(old.slot),
                path: old.path.clone(),
            })),
            _ => self.clone(),
        }
    }

    /// Whether it is or holds a view or a reference.
    pub fn points(&self) -> bool {
        match self {
            Value::List(parts) => parts.iter().any(Value::points),
            Value::Memory(_) | Value::Reference(_) => true,
            _ => false,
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

    /// The same shape with these scalars.
    pub fn with_scalars(&self, scalars: impl IntoIterator<Item = ir::Value>) -> Value {
        let mut scalars = scalars.into_iter();
        self.map(&mut |old| scalars.next().unwrap_or(old))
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
