//! Arithmetic for the builder: folds constants, and uses integer ranges to drop tests.

use super::builder::{Builder, Interval};
use super::{Address, BLOCK_LIMIT, Op, Value};
use crate::scalar::{BinaryOp, Comparison, Constant, ScalarType, UnaryOp};

/// No buffer has more elements than a 48-bit address space has bytes.
const LENGTH_LIMIT: i128 = 1 << 48;
/// A longer sum stays one opaque term, so that addresses cannot grow without bound.
const MAX_TERMS: usize = 12;

impl Builder {
    pub fn unary(&mut self, op: UnaryOp, a: Value) -> Value {
        match (&self.kernel.node(a).op, op) {
            (Op::Constant(constant), _) => self.constant(constant.unary(op)),
            (Op::Unary(inner, operand), UnaryOp::Neg | UnaryOp::Not) if *inner == op => *operand,
            _ => self.pure(self.ty(a), Op::Unary(op, a)),
        }
    }

    pub fn binary(&mut self, op: BinaryOp, a: Value, b: Value) -> Value {
        let (ty, left, right) = (self.ty(a), self.kernel.constant(a), self.kernel.constant(b));
        if let Some(folded) = left.zip(right).and_then(|(left, right)| left.binary(op, right)) {
            return self.constant(folded);
        }
        let commutes = matches!(
            op,
            BinaryOp::Add | BinaryOp::Mul | BinaryOp::And | BinaryOp::Or | BinaryOp::Xor
        );
        if commutes && right.is_none() && (left.is_some() || a > b) {
            return self.binary(op, b, a);
        }
        let simpler = if ty.is_float() {
            self.float_identity(op, a, b)
        } else {
            self.integer_identity(op, a, b)
        };
        simpler.unwrap_or_else(|| self.pure_or_constant(ty, Op::Binary(op, a, b)))
    }

    fn pure_or_constant(&mut self, ty: ScalarType, op: Op) -> Value {
        match self.range_of(ty, &op) {
            (least, greatest) if least == greatest && ty.is_integer() => {
                self.constant(Constant::integer(ty, least))
            }
            _ => self.pure(ty, op),
        }
    }

    fn float_identity(&mut self, op: BinaryOp, a: Value, b: Value) -> Option<Value> {
        let right = self.kernel.constant(b).map(Constant::as_float);
        let product = |value| match self.kernel.node(value).op {
            Op::Binary(BinaryOp::Mul, x, y) => Some((x, y)),
            _ => None,
        };
        match (op, product(a), product(b)) {
            (BinaryOp::Mul | BinaryOp::Div, ..) if right == Some(1.0) => Some(a),
            (BinaryOp::Mul, ..) if right == Some(-1.0) => Some(self.unary(UnaryOp::Neg, a)),
            _ if !self.fuse => None,
            (BinaryOp::Add | BinaryOp::Sub, ..) if right == Some(0.0) => Some(a),
            (BinaryOp::Add, _, Some((x, y))) => Some(self.mul_add(x, y, a)),
            (BinaryOp::Add, Some((x, y)), _) => Some(self.mul_add(x, y, b)),
            (BinaryOp::Sub, _, Some((x, y))) => {
                let negated = self.unary(UnaryOp::Neg, y);
                Some(self.mul_add(x, negated, a))
            }
            (BinaryOp::Sub, Some((x, y)), _) => {
                let negated = self.unary(UnaryOp::Neg, b);
                Some(self.mul_add(x, y, negated))
            }
            _ => None,
        }
    }

    fn integer_identity(&mut self, op: BinaryOp, a: Value, b: Value) -> Option<Value> {
        use BinaryOp::*;
        let (ty, left, right) = (self.ty(a), self.range(a), self.range(b));
        match op {
            Min if left.1 <= right.0 => return Some(a),
            Min if right.1 <= left.0 => return Some(b),
            Max if left.1 <= right.0 => return Some(b),
            Max if right.1 <= left.0 => return Some(a),
            And | Or if a == b => return Some(a),
            _ => {}
        }
        let constant = self.kernel.constant(b)?.as_integer();
        match (op, constant) {
            (Add | Sub | Or | Xor | Shl | Shr, 0) | (Mul | Div, 1) => Some(a),
            (Mul | And, 0) => Some(b),
            (And, 1) if ty == ScalarType::Bool => Some(a),
            (Or, 1) if ty == ScalarType::Bool => Some(b),
            (Div | Rem, 1..) if left.0 >= 0 => self.divide(op, a, constant as u64),
            _ => None,
        }
    }

    /// `Div` or `Rem` of a non-negative value by a constant. `(block * NK + lane) / NK` becomes
    /// `block`, which is how a field access by element number turns into a plain vector load.
    fn divide(&mut self, op: BinaryOp, dividend: Value, divisor: u64) -> Option<Value> {
        let ty = self.ty(dividend);
        if ty == ScalarType::U64 {
            let address = self.address(dividend);
            let (whole, rest): (Vec<_>, Vec<_>) =
                address.terms.iter().partition(|term| term.1 % divisor == 0);
            let remainder = Address { terms: rest, offset: address.offset % divisor };
            if self.greatest(&address).is_some()
                && self.greatest(&remainder).is_some_and(|most| most < divisor)
            {
                let terms = whole
                    .into_iter()
                    .map(|(value, coefficient)| (value, coefficient / divisor))
                    .collect();
                let quotient = Address { terms, offset: address.offset / divisor };
                return Some(self.sum(if op == BinaryOp::Div { &quotient } else { &remainder }));
            }
        }
        let (op, operand) = match op {
            _ if !divisor.is_power_of_two() => return None,
            BinaryOp::Div => (BinaryOp::Shr, u64::from(divisor.trailing_zeros())),
            _ => (BinaryOp::And, divisor - 1),
        };
        let operand = self.constant(Constant::from_bits(ty, operand));
        Some(self.binary(op, dividend, operand))
    }

    /// The greatest value of `address`, if it cannot wrap.
    fn greatest(&self, address: &Address) -> Option<u64> {
        address.terms.iter().try_fold(address.offset, |sum, &(value, coefficient)| {
            sum.checked_add((self.range(value).1 as u64).checked_mul(coefficient)?)
        })
    }

    /// The value of `address`.
    pub fn sum(&mut self, address: &Address) -> Value {
        let mut sum = self.constant(address.offset);
        for &(value, coefficient) in &address.terms {
            let coefficient = self.constant(coefficient);
            let term = self.binary(BinaryOp::Mul, value, coefficient);
            sum = self.binary(BinaryOp::Add, sum, term);
        }
        sum
    }

    /// A `u64` value as a sum of terms.
    pub fn address(&mut self, value: Value) -> Address {
        if let Some(known) = self.addresses.get(&value) {
            return known.clone();
        }
        let expanded = match self.kernel.node(value).op {
            Op::Constant(constant) => Some(Address { terms: Vec::new(), offset: constant.bits() }),
            Op::Binary(BinaryOp::Add, a, b) => Some(self.address(a).plus(&self.address(b), 1)),
            Op::Binary(BinaryOp::Sub, a, b) => {
                Some(self.address(a).plus(&self.address(b), u64::MAX))
            }
            Op::Binary(BinaryOp::Mul, a, b) => self
                .kernel
                .constant(b)
                .map(|factor| Address::default().plus(&self.address(a), factor.bits())),
            _ => None,
        };
        let address = expanded
            .filter(|address| address.terms.len() <= MAX_TERMS)
            .unwrap_or_else(|| Address { terms: vec![(value, 1)], offset: 0 });
        self.addresses.insert(value, address.clone());
        address
    }

    pub fn compare(&mut self, comparison: Comparison, a: Value, b: Value) -> Value {
        if let (Some(left), Some(right)) = (self.kernel.constant(a), self.kernel.constant(b)) {
            return self.constant(left.compare(comparison, right));
        }
        if self.ty(a) == ScalarType::Bool {
            let (a, b) = (self.cast(a, ScalarType::U32), self.cast(b, ScalarType::U32));
            return self.compare(comparison, a, b);
        }
        let (left, right) = (self.range(a), self.range(b));
        let decided = match comparison {
            _ if self.ty(a).is_float() => None,
            _ if a == b => Some(matches!(comparison, Comparison::Eq | Comparison::Le)),
            Comparison::Lt if left.1 < right.0 => Some(true),
            Comparison::Lt if left.0 >= right.1 => Some(false),
            Comparison::Le if left.1 <= right.0 => Some(true),
            Comparison::Le if left.0 > right.1 => Some(false),
            Comparison::Eq | Comparison::Ne if left.1 < right.0 || left.0 > right.1 => {
                Some(comparison == Comparison::Ne)
            }
            _ => None,
        };
        match decided {
            Some(truth) => self.constant(truth),
            None => self.pure(ScalarType::Bool, Op::Compare(comparison, a, b)),
        }
    }

    pub fn select(&mut self, condition: Value, a: Value, b: Value) -> Value {
        match self.known(condition) {
            Some(false) => b,
            Some(true) => a,
            None if a == b => a,
            None if self.ty(a) == ScalarType::Bool => {
                if self.kernel.constant(a) == Some(true.into()) {
                    return self.binary(BinaryOp::Or, condition, b);
                }
                let opposite = self.unary(UnaryOp::Not, condition);
                let (a, b) = (
                    self.binary(BinaryOp::And, condition, a),
                    self.binary(BinaryOp::And, opposite, b),
                );
                self.binary(BinaryOp::Or, a, b)
            }
            None => self.pure(self.ty(a), Op::Select(condition, a, b)),
        }
    }

    pub fn mul_add(&mut self, a: Value, b: Value, c: Value) -> Value {
        match [a, b, c].map(|value| self.kernel.constant(value)) {
            [Some(a), Some(b), Some(c)] => self.constant(a.mul_add(b, c)),
            _ => self.pure(self.ty(a), Op::MulAdd(a, b, c)),
        }
    }

    pub fn cast(&mut self, a: Value, to: ScalarType) -> Value {
        match self.kernel.constant(a) {
            _ if self.ty(a) == to => a,
            Some(constant) => self.constant(constant.cast(to)),
            None if self.ty(a) == ScalarType::Bool => {
                let (one, zero) = (self.number(to, 1), self.number(to, 0));
                self.select(a, one, zero)
            }
            None => self.pure_or_constant(to, Op::Cast(a)),
        }
    }

    pub fn bitcast(&mut self, a: Value, to: ScalarType) -> Value {
        match self.kernel.constant(a) {
            Some(constant) => self.constant(Constant::from_bits(to, constant.bits())),
            None => self.pure(to, Op::Bitcast(a)),
        }
    }

    pub(super) fn range_of(&self, ty: ScalarType, op: &Op) -> Interval {
        let limits = ty.limits();
        let exact = match *op {
            _ if ty.is_float() => None,
            Op::Constant(constant) => Some((constant.as_integer(), constant.as_integer())),
            Op::Block => Some((0, i128::from(BLOCK_LIMIT) - 1)),
            Op::Length(_) => Some((0, LENGTH_LIMIT)),
            Op::Load(memory, _) => Some(self.kernel.memory(memory).element.limits()),
            Op::Unary(UnaryOp::CountOnes | UnaryOp::LeadingZeros, _) => Some((0, ty.bits().into())),
            Op::Cast(a) if self.ty(a).is_integer() => Some(self.range(a)),
            Op::Select(_, a, b) => {
                Some((self.range(a).0.min(self.range(b).0), self.range(a).1.max(self.range(b).1)))
            }
            Op::Binary(op, a, b) => binary_range(op, self.range(a), self.range(b)),
            _ => None,
        };
        // A result that may wrap can be anything.
        exact
            .filter(|&(least, greatest)| limits.0 <= least && greatest <= limits.1)
            .unwrap_or(limits)
    }
}

fn binary_range(op: BinaryOp, a: Interval, b: Interval) -> Option<Interval> {
    Some(match op {
        BinaryOp::Add => (a.0 + b.0, a.1 + b.1),
        BinaryOp::Sub => (a.0 - b.1, a.1 - b.0),
        BinaryOp::Min => (a.0.min(b.0), a.1.min(b.1)),
        BinaryOp::Max => (a.0.max(b.0), a.1.max(b.1)),
        _ if a.0 < 0 || b.0 < 0 => return None,
        BinaryOp::Mul => (a.0.checked_mul(b.0)?, a.1.checked_mul(b.1)?),
        // A zero divisor has faulted by now.
        BinaryOp::Div if b.1 > 0 => (a.0 / b.1, a.1 / b.0.max(1)),
        BinaryOp::Rem if b.1 > 0 => (0, a.1.min(b.1 - 1)),
        BinaryOp::And => (0, a.1.min(b.1)),
        BinaryOp::Shr if b.1 < 64 => (a.0 >> b.1, a.1 >> b.0),
        _ => return None,
    })
}

impl Address {
    /// `self + other × factor`.
    pub(crate) fn plus(mut self, other: &Address, factor: u64) -> Address {
        self.offset = self.offset.wrapping_add(other.offset.wrapping_mul(factor));
        for &(value, coefficient) in &other.terms {
            let coefficient = coefficient.wrapping_mul(factor);
            match self.terms.binary_search_by_key(&value, |term| term.0) {
                Ok(at) => self.terms[at].1 = self.terms[at].1.wrapping_add(coefficient),
                Err(at) => self.terms.insert(at, (value, coefficient)),
            }
        }
        self.terms.retain(|term| term.1 != 0);
        self
    }
}
