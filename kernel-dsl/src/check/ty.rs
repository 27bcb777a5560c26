//! Types and their inference by unification.

use crate::item::Item;
use crate::scalar::ScalarType;
use crate::syntax::tree::{Bound, Generic, GenericKind};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) enum Ty {
    Scalar(ScalarType),
    Usize,
    Isize,
    /// The enclosing item's generic parameter at this position.
    Generic(usize),
    /// Not inferred yet.
    Unknown(usize),
    Tuple(Vec<Ty>),
    /// A length other than a literal is compared at specialisation.
    Array(Box<Ty>, Option<usize>),
    /// A struct or enum, with one entry per generic parameter; constants have the unit type.
    Named(Arc<Item>, Vec<Ty>),
    /// Device memory, or a borrowed small array.
    Memory(Box<Memory>),
    /// `&mut` to any other value.
    Mutable(Box<Ty>),
    /// Of something whose mistake has been reported. It fits every other type.
    Mistake,
}

#[derive(Clone, Debug)]
pub(crate) struct Memory {
    pub element: Ty,
    pub rank: usize,
    pub mutable: bool,
    pub is_field: bool,
}

impl Ty {
    pub const UNIT: Ty = Ty::Tuple(Vec::new());
    pub const BOOL: Ty = Ty::Scalar(ScalarType::Bool);
    pub const U32: Ty = Ty::Scalar(ScalarType::U32);

    /// The scalar type, if it is a definite one.
    pub fn scalar(&self) -> Option<ScalarType> {
        match self {
            Ty::Scalar(scalar) => Some(*scalar),
            Ty::Usize => Some(ScalarType::U64),
            Ty::Isize => Some(ScalarType::I64),
            Ty::Mutable(target) => target.scalar(),
            _ => None,
        }
    }
}

/// What is known of a type before it is inferred.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Any,
    Number,
    Integer,
    Float,
}

impl Class {
    fn meet(self, other: Class) -> Option<Class> {
        match (self, other) {
            (Class::Any, narrower) | (narrower, Class::Any) => Some(narrower),
            (Class::Number, narrower) | (narrower, Class::Number) => Some(narrower),
            _ => (self == other).then_some(self),
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Class::Any => "_",
            Class::Number => "a number",
            Class::Integer => "an integer",
            Class::Float => "a float",
        }
    }
}

impl From<Bound> for Class {
    fn from(bound: Bound) -> Class {
        match bound {
            Bound::Real => Class::Float,
            Bound::Number => Class::Number,
            Bound::Integer => Class::Integer,
        }
    }
}

impl Memory {
    /// The small array that has all of its values.
    pub fn as_array(&self) -> Ty {
        (0..self.rank).fold(self.element.clone(), |element, _| Ty::Array(Box::new(element), None))
    }
}

#[derive(Clone)]
enum Slot {
    Open(Class),
    Solved(Ty),
}

pub(super) struct Inference<'a> {
    generics: &'a [Generic],
    slots: Vec<Slot>,
    /// What each change to a slot replaced, for undoing it.
    trail: Vec<(usize, Slot)>,
}

impl<'a> Inference<'a> {
    pub fn new(generics: &'a [Generic]) -> Self {
        Inference { generics, slots: Vec::new(), trail: Vec::new() }
    }

    /// The answer of `test`, none of whose unifications is kept.
    pub fn would(&mut self, test: impl FnOnce(&mut Self) -> bool) -> bool {
        let (changes, slots) = (self.trail.len(), self.slots.len());
        let answer = test(self);
        for (slot, old) in self.trail.drain(changes..).rev() {
            self.slots[slot] = old;
        }
        self.slots.truncate(slots);
        answer
    }

    fn set(&mut self, slot: usize, to: Slot) {
        self.trail.push((slot, std::mem::replace(&mut self.slots[slot], to)));
    }

    pub fn fresh(&mut self, class: Class) -> Ty {
        self.slots.push(Slot::Open(class));
        Ty::Unknown(self.slots.len() - 1)
    }

    /// An unknown for each type parameter.
    pub fn fresh_instance(&mut self, generics: &[Generic]) -> Vec<Ty> {
        let fresh = |generic: &Generic| match generic.kind {
            GenericKind::Type(bound) => self.fresh(bound.into()),
            GenericKind::Constant(..) => Ty::UNIT,
        };
        generics.iter().map(fresh).collect()
    }

    /// Follows solved unknowns at the top of `ty`.
    pub fn shallow(&self, ty: &Ty) -> Ty {
        let mut ty = ty;
        while let Ty::Unknown(slot) = ty
            && let Slot::Solved(solution) = &self.slots[*slot]
        {
            ty = solution;
        }
        ty.clone()
    }

    pub fn class(&self, ty: &Ty) -> Class {
        match self.shallow(ty) {
            Ty::Scalar(scalar) if scalar.is_float() || scalar == ScalarType::F16 => Class::Float,
            Ty::Scalar(scalar) if scalar.is_integer() => Class::Integer,
            Ty::Usize | Ty::Isize => Class::Integer,
            Ty::Generic(position) => match self.generics[position].kind {
                GenericKind::Type(bound) => bound.into(),
                GenericKind::Constant(..) => Class::Any,
            },
            Ty::Unknown(slot) => match self.slots[slot] {
                Slot::Open(class) => class,
                Slot::Solved(_) => Class::Any,
            },
            _ => Class::Any,
        }
    }

    /// Makes the two types equal, if they can be.
    pub fn unify(&mut self, a: &Ty, b: &Ty) -> bool {
        match (self.shallow(a), self.shallow(b)) {
            (Ty::Unknown(a), Ty::Unknown(b)) if a == b => true,
            (Ty::Unknown(slot), Ty::Mistake) | (Ty::Mistake, Ty::Unknown(slot)) => {
                self.set(slot, Slot::Solved(Ty::Mistake));
                true
            }
            (Ty::Mistake, _) | (_, Ty::Mistake) => true,
            (Ty::Unknown(slot), other) | (other, Ty::Unknown(slot)) => self.solve(slot, other),
            (Ty::Scalar(a), Ty::Scalar(b)) => a == b,
            (Ty::Usize, Ty::Usize) | (Ty::Isize, Ty::Isize) => true,
            (Ty::Mutable(a), Ty::Mutable(b)) => self.unify(&a, &b),
            (Ty::Generic(a), Ty::Generic(b)) => a == b,
            (Ty::Tuple(a), Ty::Tuple(b)) => self.unify_all(&a, &b),
            (Ty::Array(a, n), Ty::Array(b, m)) => {
                n.zip(m).is_none_or(|(n, m)| n == m) && self.unify(&a, &b)
            }
            (Ty::Named(a, x), Ty::Named(b, y)) => Arc::ptr_eq(&a, &b) && self.unify_all(&x, &y),
            (Ty::Memory(a), Ty::Memory(b)) => {
                (a.rank, a.mutable, a.is_field) == (b.rank, b.mutable, b.is_field)
                    && self.unify(&a.element, &b.element)
            }
            _ => false,
        }
    }

    fn unify_all(&mut self, a: &[Ty], b: &[Ty]) -> bool {
        a.len() == b.len() && a.iter().zip(b).all(|(a, b)| self.unify(a, b))
    }

    fn solve(&mut self, slot: usize, ty: Ty) -> bool {
        let (wanted, offered) = (self.class(&Ty::Unknown(slot)), self.class(&ty));
        match (&ty, wanted.meet(offered)) {
            (Ty::Unknown(other), Some(both)) => self.set(*other, Slot::Open(both)),
            (_, Some(both)) if both == offered && !self.mentions(&ty, slot) => {}
            _ => return false,
        }
        self.set(slot, Slot::Solved(ty));
        true
    }

    fn mentions(&self, ty: &Ty, slot: usize) -> bool {
        match self.shallow(ty) {
            Ty::Unknown(other) => other == slot,
            Ty::Tuple(parts) => parts.iter().any(|part| self.mentions(part, slot)),
            Ty::Array(inner, _) | Ty::Mutable(inner) => self.mentions(&inner, slot),
            Ty::Memory(memory) => self.mentions(&memory.element, slot),
            _ => false,
        }
    }

    pub fn holds_memory(&self, ty: &Ty) -> bool {
        match self.shallow(ty) {
            Ty::Memory(_) | Ty::Mutable(_) => true,
            Ty::Tuple(parts) => parts.iter().any(|part| self.holds_memory(part)),
            Ty::Array(element, _) => self.holds_memory(&element),
            Ty::Named(item, _) => item.holds_memory(),
            _ => false,
        }
    }

    /// Whether `ty` has at most `budget` parts, which are taken from it.
    pub fn fits(&self, ty: &Ty, budget: &mut usize) -> bool {
        let Some(rest) = budget.checked_sub(1) else { return false };
        *budget = rest;
        match ty {
            Ty::Unknown(slot) => match &self.slots[*slot] {
                Slot::Solved(solution) => self.fits(solution, budget),
                Slot::Open(_) => true,
            },
            Ty::Tuple(parts) => parts.iter().all(|part| self.fits(part, budget)),
            Ty::Array(inner, _) | Ty::Mutable(inner) => self.fits(inner, budget),
            Ty::Memory(memory) => self.fits(&memory.element, budget),
            _ => true,
        }
    }

    /// The final type. Literals that nothing constrains are `i32` and `f64`, as in Rust; `None`
    /// means that a number's type is anyone's guess.
    pub fn resolve(&self, ty: &Ty) -> Option<Ty> {
        let all =
            |parts: &[Ty]| parts.iter().map(|part| self.resolve(part)).collect::<Option<Vec<_>>>();
        Some(match self.shallow(ty) {
            unknown @ Ty::Unknown(_) => match self.class(&unknown) {
                Class::Integer => Ty::Scalar(ScalarType::I32),
                Class::Float => Ty::Scalar(ScalarType::F64),
                Class::Any => Ty::UNIT,
                Class::Number => return None,
            },
            Ty::Tuple(parts) => Ty::Tuple(all(&parts)?),
            Ty::Array(element, length) => Ty::Array(Box::new(self.resolve(&element)?), length),
            Ty::Named(item, arguments) => Ty::Named(item, all(&arguments)?),
            Ty::Memory(memory) => {
                Ty::Memory(Box::new(Memory { element: self.resolve(&memory.element)?, ..*memory }))
            }
            Ty::Mutable(target) => Ty::Mutable(Box::new(self.resolve(&target)?)),
            plain => plain,
        })
    }

    /// The type for a message: in backquotes, or in words if it is only a class.
    pub fn describe(&self, ty: &Ty) -> String {
        match self.shallow(ty) {
            Ty::Unknown(_) if self.class(ty) != Class::Any => {
                self.class(ty).description().to_owned()
            }
            _ => format!("`{}`", self.spell(ty)),
        }
    }

    pub fn spell(&self, ty: &Ty) -> String {
        match self.shallow(ty) {
            Ty::Scalar(scalar) => scalar.name().to_owned(),
            Ty::Usize => "usize".to_owned(),
            Ty::Isize => "isize".to_owned(),
            Ty::Mistake => "_".to_owned(),
            Ty::Mutable(target) => format!("&mut {}", self.spell(&target)),
            Ty::Generic(position) => self.generics[position].name.clone(),
            Ty::Unknown(_) => match self.class(ty) {
                Class::Integer => "{integer}",
                Class::Float => "{float}",
                Class::Any | Class::Number => "_",
            }
            .to_owned(),
            Ty::Tuple(parts) => {
                format!(
                    "({})",
                    parts.iter().map(|part| self.spell(part)).collect::<Vec<_>>().join(", ")
                )
            }
            Ty::Array(element, length) => {
                format!(
                    "[{}; {}]",
                    self.spell(&element),
                    length.map_or("_".to_owned(), |n| n.to_string())
                )
            }
            Ty::Named(item, arguments) if arguments.is_empty() => item.name().to_owned(),
            Ty::Named(item, arguments) => {
                let spell = |ty: &Ty| self.spell(ty).replace("()", "_");
                format!(
                    "{}<{}>",
                    item.name(),
                    arguments.iter().map(spell).collect::<Vec<_>>().join(", ")
                )
            }
            Ty::Memory(memory) => {
                let (borrow, element) =
                    (if memory.mutable { "&mut " } else { "&" }, self.spell(&memory.element));
                if memory.is_field {
                    format!("{borrow}Field<{element}>")
                } else {
                    format!(
                        "{borrow}{}{element}{}",
                        "[".repeat(memory.rank),
                        "]".repeat(memory.rank)
                    )
                }
            }
        }
    }
}
