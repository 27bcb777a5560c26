//! The operators and functions of the expression language.
//!
//! Truth is 1 and falsehood 0. NaN passes through comparisons, `min` and `max`, so that a mistake
//! such as `sqrt(-1)` is reported instead of quietly choosing a branch.

use std::f64::consts::PI;

pub type Unary = fn(f64) -> f64;
pub type Binary = fn(f64, f64) -> f64;

#[derive(Clone, Copy)]
pub enum Function {
    Unary(Unary),
    Binary(Binary),
    If,
}

impl Function {
    pub fn argument_count(self) -> usize {
        match self {
            Self::Unary(_) => 1,
            Self::Binary(_) => 2,
            Self::If => 3,
        }
    }
}

pub const CONSTANTS: &[(&str, f64)] = &[("pi", PI)];

pub const FUNCTIONS: &[(&str, Function)] = &[
    ("if", Function::If),
    ("sin", Function::Unary(f64::sin)),
    ("cos", Function::Unary(f64::cos)),
    ("tan", Function::Unary(f64::tan)),
    ("asin", Function::Unary(f64::asin)),
    ("acos", Function::Unary(f64::acos)),
    ("atan", Function::Unary(f64::atan)),
    ("sinh", Function::Unary(f64::sinh)),
    ("cosh", Function::Unary(f64::cosh)),
    ("tanh", Function::Unary(f64::tanh)),
    ("exp", Function::Unary(f64::exp)),
    ("expm1", Function::Unary(f64::exp_m1)),
    ("log", Function::Unary(f64::ln)),
    ("ln", Function::Unary(f64::ln)),
    ("log1p", Function::Unary(f64::ln_1p)),
    ("log10", Function::Unary(f64::log10)),
    ("sqrt", Function::Unary(f64::sqrt)),
    ("cbrt", Function::Unary(f64::cbrt)),
    ("abs", Function::Unary(f64::abs)),
    ("floor", Function::Unary(f64::floor)),
    ("ceil", Function::Unary(f64::ceil)),
    ("round", Function::Unary(f64::round)),
    ("sign", Function::Unary(|a| if a == 0.0 { 0.0 } else { a.signum() })),
    ("atan2", Function::Binary(f64::atan2)),
    ("hypot", Function::Binary(f64::hypot)),
    ("mod", Function::Binary(f64::rem_euclid)),
    ("pow", Function::Binary(power)),
    ("min", Function::Binary(|a, b| unless_nan(a, b, a.min(b)))),
    ("max", Function::Binary(|a, b| unless_nan(a, b, a.max(b)))),
];

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Precedence {
    Lowest,
    Or,
    And,
    Comparison,
    Sum,
    Product,
    Power,
}

/// Infix operators. A symbol comes before any other that it starts with.
pub const OPERATORS: &[(&str, Precedence, Binary)] = &[
    ("||", Precedence::Or, |a, b| select(a, 1.0, select(b, 1.0, 0.0))),
    ("&&", Precedence::And, |a, b| select(a, select(b, 1.0, 0.0), 0.0)),
    ("<=", Precedence::Comparison, |a, b| truth(a, b, a <= b)),
    (">=", Precedence::Comparison, |a, b| truth(a, b, a >= b)),
    ("==", Precedence::Comparison, |a, b| truth(a, b, a == b)),
    ("!=", Precedence::Comparison, |a, b| truth(a, b, a != b)),
    ("<", Precedence::Comparison, |a, b| truth(a, b, a < b)),
    (">", Precedence::Comparison, |a, b| truth(a, b, a > b)),
    ("+", Precedence::Sum, |a, b| a + b),
    ("-", Precedence::Sum, |a, b| a - b),
    ("*", Precedence::Product, |a, b| a * b),
    ("/", Precedence::Product, |a, b| a / b),
    ("^", Precedence::Power, power),
];

pub fn select(condition: f64, if_true: f64, if_false: f64) -> f64 {
    if condition.is_nan() {
        f64::NAN
    } else if condition != 0.0 {
        if_true
    } else {
        if_false
    }
}

/// Squares are the common case, and far cheaper than `powf`.
fn power(base: f64, exponent: f64) -> f64 {
    if exponent == 2.0 { base * base } else { base.powf(exponent) }
}

fn truth(a: f64, b: f64, holds: bool) -> f64 {
    unless_nan(a, b, f64::from(holds))
}

fn unless_nan(a: f64, b: f64, result: f64) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { result }
}
