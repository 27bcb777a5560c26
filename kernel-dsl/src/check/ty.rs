//! Types and their inference by unification.

use crate::item::Item;
use crate::scalar::ScalarType;
use crate::syntax::tree::{Bound, Generic, GenericKind};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) enum Ty {
    Scalar(ScalarType),
    Usize,
    /// The enclosing item's generic parameter at this position.
    Generic(usize),
    /// Not inferred yet.
    Unknown(usize),
    Tuple(Vec<Ty>),
    /// A length other than a literal is compared at specialisation.
    Array(Box<Ty>, Option<usize>),
    /// One entry per generic parameter; constants have the unit type.
    Struct(Arc<Item>, Vec<Ty>),
    Memory(Box<Memory>),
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
        }
    }
}

enum Slot {
    Open(Class),
    Solved(Ty),
}

pub(super) struct Inference<'a> {
    generics: &'a [Generic],
    slots: Vec<Slot>,
}

impl<'a> Inference<'a> {
    pub fn new(generics: &'a [Generic]) -> Self {
        Inference { generics, slots: Vec::new() }
    }

    pub fn fresh(&mut self, class: Class) -> Ty {
        self.slots.push(Slot::Open(class));
        Ty::Unknown(self.slots.len() - 1)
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
            Ty::Scalar(scalar) if scalar.is_float() => Class::Float,
            Ty::Scalar(scalar) if scalar.is_integer() => Class::Integer,
            Ty::Usize => Class::Integer,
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
            (Ty::Unknown(slot), other) | (other, Ty::Unknown(slot)) => self.solve(slot, other),
            (Ty::Scalar(a), Ty::Scalar(b)) => a == b,
            (Ty::Usize, Ty::Usize) => true,
            (Ty::Generic(a), Ty::Generic(b)) => a == b,
            (Ty::Tuple(a), Ty::Tuple(b)) => self.unify_all(&a, &b),
            (Ty::Array(a, n), Ty::Array(b, m)) => {
                n.zip(m).is_none_or(|(n, m)| n == m) && self.unify(&a, &b)
            }
            (Ty::Struct(a, x), Ty::Struct(b, y)) => Arc::ptr_eq(&a, &b) && self.unify_all(&x, &y),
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
            (Ty::Unknown(other), Some(both)) => self.slots[*other] = Slot::Open(both),
            (_, Some(both)) if both == offered && !self.mentions(&ty, slot) => {}
            _ => return false,
        }
        self.slots[slot] = Slot::Solved(ty);
        true
    }

    fn mentions(&self, ty: &Ty, slot: usize) -> bool {
        match self.shallow(ty) {
            Ty::Unknown(other) => other == slot,
            Ty::Tuple(parts) => parts.iter().any(|part| self.mentions(part, slot)),
            Ty::Array(element, _) => self.mentions(&element, slot),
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
            Ty::Array(element, _) => self.fits(element, budget),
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
            Ty::Struct(item, arguments) => Ty::Struct(item, all(&arguments)?),
            Ty::Memory(memory) => {
                Ty::Memory(Box::new(Memory { element: self.resolve(&memory.element)?, ..*memory }))
            }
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
            Ty::Struct(item, arguments) if arguments.is_empty() => item.name().to_owned(),
            Ty::Struct(item, arguments) => {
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
