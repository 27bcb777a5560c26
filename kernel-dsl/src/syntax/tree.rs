//! The tree of one item, with every local name resolved.

use crate::diagnostic::Span;
use crate::scalar::{BinaryOp, Comparison, ScalarType};
use std::ops::Range;

/// Index into [`Definition::locals`].
pub(crate) type LocalId = usize;
/// Index into [`Definition::references`].
pub(crate) type ReferenceId = usize;

/// What an item is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A `#[kernel]` function.
    Kernel,
    /// A `#[device]` function.
    Function,
    /// A `#[device]` struct, whose fields are held as parameters.
    Struct,
    /// A `#[device]` constant: a function without parameters.
    Constant,
}

/// One parsed item.
#[derive(Debug)]
pub struct Definition {
    pub(crate) kind: Kind,
    pub(crate) name: String,
    pub(crate) span: Span,
    pub(crate) generics: Vec<Generic>,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) result: Type,
    pub(crate) body: Option<Expr>,
    pub(crate) locals: Vec<Local>,
    /// The other items that this one names, in order of first use.
    pub(crate) references: Vec<(String, Span)>,
    pub(crate) expression_count: usize,
}

#[derive(Debug)]
pub(crate) struct Generic {
    pub name: String,
    pub kind: GenericKind,
}

#[derive(Debug)]
pub(crate) enum GenericKind {
    Type(Bound),
    Constant(LocalId, Type),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Bound {
    Real,
    Number,
}

#[derive(Debug)]
pub(crate) struct Parameter {
    pub name: String,
    pub pattern: Pattern,
    pub ty: Type,
}

#[derive(Debug)]
pub(crate) struct Local {
    pub name: String,
    pub mutable: bool,
}

/// A type as written.
#[derive(Debug)]
pub(crate) struct Type {
    pub kind: TypeKind,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) enum TypeKind {
    Infer,
    Scalar(ScalarType),
    Usize,
    /// Index into [`Definition::generics`].
    Generic(usize),
    Tuple(Vec<Type>),
    Array(Box<Type>, Box<Expr>),
    Struct(ReferenceId, Vec<Argument>),
    /// `&[T]`, `&[[T; A]; B]` and the like; an extent is `None` where any length will do.
    Slice {
        element: Box<Type>,
        extents: Vec<Option<Expr>>,
        mutable: bool,
    },
    /// `&Field<T>`, or with the shape: components, nodes and elements per block.
    Field {
        element: Box<Type>,
        shape: Vec<Expr>,
        mutable: bool,
    },
}

/// An argument between angle brackets.
#[derive(Debug)]
pub(crate) enum Argument {
    Infer,
    Type(Type),
    Constant(Expr),
}

#[derive(Debug)]
pub(crate) enum Pattern {
    Ignore,
    Bind(LocalId),
    Tuple(Vec<Pattern>, Span),
    Array(Vec<Pattern>, Span),
    Struct(ReferenceId, Vec<(String, Span, Pattern)>),
}

#[derive(Debug)]
pub(crate) struct Expr {
    /// Index into the item's table of types.
    pub id: usize,
    /// The token that stands for the whole: the operator, the callee, the bracket.
    pub span: Span,
    pub kind: ExprKind,
}

#[derive(Debug)]
pub(crate) enum ExprKind {
    Bool(bool),
    Integer(i128, Type),
    /// Read from the digits in both precisions, since rounding twice can differ.
    Float(f32, f64, Type),
    /// `T::MAX`, `f64::INFINITY`.
    TypeConstant(Type, String),
    Local(LocalId),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary(BinaryOp, Box<Expr>, Box<Expr>),
    Compare {
        comparison: Comparison,
        swapped: bool,
        left: Box<Expr>,
        right: Box<Expr>,
    },
    /// `&&` if the flag is set, else `||`.
    Logic(bool, Box<Expr>, Box<Expr>),
    Cast(Box<Expr>, Type),
    FromBits(ScalarType, Box<Expr>),
    Borrow {
        mutable: bool,
        operand: Box<Expr>,
    },
    Tuple(Vec<Expr>),
    Array(Vec<Expr>),
    Repeat(Box<Expr>, Box<Expr>),
    Struct(ReferenceId, Vec<Argument>, Vec<(String, Span, Expr)>),
    Member(Box<Expr>, String),
    Index(Box<Expr>, Box<Expr>),
    Call(ReferenceId, Vec<Argument>, Vec<Expr>),
    Constant(ReferenceId),
    /// The receiver is the first operand.
    Method(Method, Vec<Expr>),
    Allocate(Storage, Type, Vec<Expr>),
    Assign(Option<BinaryOp>, Box<Expr>, Box<Expr>),
    Block(Block),
    If(Box<Expr>, Box<Expr>, Option<Box<Expr>>),
    Loop(Box<Loop>),
    Break,
    Continue,
    Return(Option<Box<Expr>>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Storage {
    Shared,
    Private,
}

#[derive(Debug)]
pub(crate) struct Block {
    pub statements: Vec<Statement>,
    pub tail: Option<Box<Expr>>,
    /// The locals that die with the block.
    pub locals: Range<LocalId>,
}

#[derive(Debug)]
pub(crate) enum Statement {
    Let(Pattern, Type, Expr),
    Expr(Expr),
}

#[derive(Debug)]
pub(crate) struct Loop {
    pub header: Header,
    pub pattern: Pattern,
    pub body: Expr,
    /// `#[unroll]` was written.
    pub unroll: bool,
    /// The locals of the pattern and the body.
    pub locals: Range<LocalId>,
    /// Locals from outside that the loop assigns to.
    pub carried: Vec<LocalId>,
    pub breaks: bool,
    pub returns: bool,
}

#[derive(Debug)]
pub(crate) enum Header {
    Outer(Vec<Expr>),
    Inner(Vec<Expr>),
    Range(Box<Steps>),
    /// `while`, or `loop` without the condition.
    While(Option<Expr>),
}

/// `(start..end).step_by(step).rev()`, with the adaptors in either order.
#[derive(Debug)]
pub(crate) struct Steps {
    pub start: Expr,
    pub end: Expr,
    pub inclusive: bool,
    pub step: Option<Expr>,
    pub direction: Direction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Forward,
    /// `.step_by(s).rev()`: the forward values, last first.
    Reversed,
    /// `.rev().step_by(s)`: down from the range's last value.
    FromEnd,
}

macro_rules! methods {
    ($($variant:ident $name:literal)+) => {
        /// The built-in methods.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Method { $($variant),+ }

        impl Method {
            pub const ALL: &[Method] = &[$(Method::$variant),+];

            pub fn name(self) -> &'static str {
                match self { $(Method::$variant => $name),+ }
            }
        }
    };
}

methods! {
    Abs "abs" Min "min" Max "max"
    Sqrt "sqrt" Recip "recip" Floor "floor" Ceil "ceil" Trunc "trunc"
    RoundTiesEven "round_ties_even" MulAdd "mul_add" Copysign "copysign"
    IsNan "is_nan" IsFinite "is_finite" ToBits "to_bits" Powi "powi"
    Powf "powf" Exp "exp" ExpM1 "exp_m1" Ln "ln" Ln1p "ln_1p"
    Sin "sin" Cos "cos" Atan "atan" Tanh "tanh"
    Pow "pow" DivCeil "div_ceil"
    WrappingAdd "wrapping_add" WrappingSub "wrapping_sub" WrappingMul "wrapping_mul"
    Len "len" Blocks "blocks" Prefetch "prefetch"
    AtomicAdd "atomic_add" AtomicMin "atomic_min" AtomicMax "atomic_max"
    BlockSum "block_sum" BlockMin "block_min" BlockMax "block_max"
}

impl Type {
    /// The element type of nested arrays, or the type itself.
    pub fn innermost(&self) -> &Type {
        match &self.kind {
            TypeKind::Array(element, _) => element.innermost(),
            _ => self,
        }
    }
}

impl Expr {
    /// The local that an assignment to this place changes.
    pub fn root(&self) -> Option<LocalId> {
        match &self.kind {
            ExprKind::Local(local) => Some(*local),
            ExprKind::Member(base, _) | ExprKind::Index(base, _) => base.root(),
            _ => None,
        }
    }

    /// The value of a plain integer literal.
    pub fn literal_length(&self) -> Option<usize> {
        match self.kind {
            ExprKind::Integer(value, _) => usize::try_from(value).ok(),
            _ => None,
        }
    }
}
