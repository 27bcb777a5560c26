//! The tree of one item, with every local name resolved.

use crate::diagnostic::{Diagnostic, Mistakes, Span};
use crate::format::Style;
use crate::scalar::{BinaryOp, Comparison, ScalarType};
use std::ops::Range;

/// Index into [`Definition::locals`].
pub(crate) type LocalId = usize;
/// Index into [`Definition::references`].
pub(crate) type ReferenceId = usize;

/// What an item is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    /// A `#[kernel]` function.
    Kernel,
    /// A `#[device]` function or a method.
    Function,
    /// A struct, whose fields are held as parameters.
    Struct,
    /// An enum. The fields of all its variants are held as parameters.
    Enum,
    /// A `type` alias. Its users read its text, so they never link to it.
    Alias,
    /// A constant: a function without parameters.
    Constant,
    /// An item whose mistakes leave it unusable, or a name that has none.
    #[default]
    Broken,
}

/// One parsed item, or one member of an `impl` block.
#[derive(Debug, Default)]
pub(crate) struct Definition {
    pub kind: Kind,
    pub name: String,
    pub span: Span,
    pub generics: Vec<Generic>,
    pub parameters: Vec<Parameter>,
    pub variants: Vec<Variant>,
    pub owner: Option<Owner>,
    pub result: Type,
    pub body: Option<Expr>,
    pub locals: Vec<Local>,
    /// The other items that this one names, in order of first use.
    pub references: Vec<Reference>,
    /// How many of them stand before the body.
    pub signature_references: usize,
    pub expression_count: usize,
    pub mistakes: Mistakes,
    pub warnings: Vec<Diagnostic>,
}

#[derive(Debug)]
pub(crate) struct Reference {
    pub name: String,
    pub span: Span,
    /// The unit whose text has the name: the item's own, or that of an alias which it uses.
    pub scope: usize,
    pub is_own: bool,
}

#[derive(Debug)]
pub(crate) struct Variant {
    pub name: String,
    /// Its part of [`Definition::parameters`].
    pub fields: Range<usize>,
    /// What `as` gives.
    pub discriminant: i128,
}

/// The `impl` block around a function or constant.
#[derive(Debug)]
pub(crate) struct Owner {
    pub ty: Type,
    /// The block's generic parameters, which come before the function's own.
    pub generics: usize,
    pub is_trait: bool,
    pub takes_self: bool,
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
    /// Only in the library.
    Integer,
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
    pub span: Span,
    pub mutable: bool,
    /// Marked `#[private]`: each work-item has its own.
    pub is_per_item: bool,
    pub is_used: bool,
}

/// A type as written, with its aliases expanded. A shared reference to a value is that value.
#[derive(Debug, Default)]
pub(crate) struct Type {
    pub kind: TypeKind,
    pub span: Span,
}

#[derive(Debug, Default)]
pub(crate) enum TypeKind {
    #[default]
    Infer,
    Scalar(ScalarType),
    Usize,
    Isize,
    /// Index into [`Definition::generics`].
    Generic(usize),
    Tuple(Vec<Type>),
    Array(Box<Type>, Box<Expr>),
    /// A struct or an enum.
    Named(Named),
    /// `&mut` to a value.
    Mutable(Box<Type>),
    /// `[T]`, which the parser lets out only behind `&` or in an alias.
    Unsized(Box<Type>),
    /// `Field<..>` likewise.
    BareField(Box<Type>, Vec<Expr>),
    Mistake,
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

#[derive(Debug)]
pub(crate) struct Named {
    pub reference: ReferenceId,
    pub arguments: Vec<Argument>,
    /// The alias by which the item's own text names it, with that alias's type arguments.
    pub alias: Option<(String, Vec<Type>)>,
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
    /// `name @ pattern`.
    At(LocalId, Box<Pattern>),
    Tuple(Sequence),
    Array(Sequence),
    Fields(Box<Fields<Pattern>>),
    /// A literal or a constant.
    Value(Box<Expr>),
    Range(Box<Limits>),
    /// The alternatives bind the same locals.
    Either(Vec<Pattern>),
    /// With the locals that it would have bound.
    Mistake(Range<LocalId>),
}

#[derive(Debug)]
pub(crate) struct Sequence {
    pub parts: Vec<Pattern>,
    /// How many parts stand before a `..`.
    pub rest: Option<usize>,
    pub span: Span,
}

impl Sequence {
    /// Each part with its position among `length` values.
    pub fn positions(&self, length: usize) -> impl Iterator<Item = (usize, &Pattern)> {
        let skipped = length.saturating_sub(self.parts.len());
        let shift =
            move |at: usize| if self.rest.is_some_and(|rest| at >= rest) { skipped } else { 0 };
        self.parts.iter().enumerate().map(move |(at, part)| (at + shift(at), part))
    }
}

/// A struct or a variant, with a pattern or a value for some fields. A tuple's are named by number.
#[derive(Debug)]
pub(crate) struct Fields<T> {
    pub ty: Type,
    pub variant: Option<usize>,
    pub fields: Vec<(String, Span, T)>,
}

/// `start..end` or `start..=end`.
#[derive(Debug)]
pub(crate) struct Limits {
    pub start: Option<Expr>,
    pub end: Option<Expr>,
    pub inclusive: bool,
}

impl Limits {
    pub fn ends(&self) -> impl Iterator<Item = &Expr> {
        self.start.iter().chain(&self.end)
    }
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
    Borrow {
        mutable: bool,
        operand: Box<Expr>,
    },
    Deref(Box<Expr>),
    Tuple(Vec<Expr>),
    Array(Vec<Expr>),
    Repeat(Box<Expr>, Box<Expr>),
    /// With the value after `..`.
    Construct(Box<Fields<Expr>>, Option<Box<Expr>>),
    Member(Box<Expr>, String),
    Index(Box<Expr>, Box<Expr>),
    Slice(Box<Expr>, Box<Limits>),
    Call(ReferenceId, Vec<Argument>, Vec<Expr>),
    Constant(ReferenceId),
    /// `x.name(..)`, whose receiver is the first operand.
    Method(Box<Invocation>),
    /// `Type::name(..)`.
    Associated(Type, Box<Invocation>),
    /// `Type::NAME`.
    AssociatedConstant(Type, String),
    Allocate(Storage, Type, Vec<Expr>),
    /// The place may be a tuple, array or struct of places.
    Assign(Option<BinaryOp>, Box<Expr>, Box<Expr>),
    /// `_` among the places of an assignment.
    Discard,
    Swap(Box<Expr>, Box<Expr>),
    Block(Block),
    If(Box<Expr>, Box<Expr>, Option<Box<Expr>>),
    /// Whether the value matches the pattern, whose locals it binds: `if let` and `matches!`.
    Is(Box<Expr>, Pattern),
    Match(Box<Expr>, Vec<Arm>),
    Loop(Box<Loop>),
    Break,
    Continue,
    Return(Option<Box<Expr>>),
    Print(Text),
    /// `assert!`, or `panic!` without the condition.
    Assert {
        holds: Option<Box<Expr>>,
        text: Text,
        is_debug: bool,
    },
    Mistake,
}

#[derive(Debug)]
pub(crate) struct Invocation {
    pub name: String,
    pub generics: Vec<Argument>,
    pub operands: Vec<Expr>,
}

#[derive(Debug)]
pub(crate) struct Arm {
    pub pattern: Pattern,
    pub guard: Option<Expr>,
    pub body: Expr,
    pub locals: Range<LocalId>,
}

/// A format string with its arguments.
#[derive(Debug, Default)]
pub(crate) struct Text {
    pub pieces: Vec<TextPiece>,
    pub arguments: Vec<Expr>,
}

#[derive(Debug)]
pub(crate) enum TextPiece {
    Words(String),
    Argument(usize, Style),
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
    /// `let .. else`: an [`ExprKind::Is`], and the block that runs if it fails.
    LetElse(Expr, Expr),
    Expr(Expr),
}

#[derive(Debug)]
pub(crate) struct Loop {
    pub header: Header,
    pub pattern: Pattern,
    pub body: Expr,
    pub unroll: Unroll,
    /// The locals of the pattern and the body.
    pub locals: Range<LocalId>,
    /// Locals from outside that the loop visibly assigns to.
    pub carried: Vec<LocalId>,
    pub breaks: bool,
    pub returns: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unroll {
    No,
    Fully,
    By(u32),
}

/// The limits of a parallel loop always have an end.
#[derive(Debug)]
pub(crate) enum Header {
    Outer(Vec<Limits>),
    Inner(Vec<Limits>),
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

impl Definition {
    /// The fields of a struct, or of one variant of an enum, each with its position in a value.
    /// An enum's value starts with the number of its variant.
    pub fn fields(&self, variant: Option<usize>) -> impl Iterator<Item = (usize, &Parameter)> {
        let range = variant.map_or(0..self.parameters.len(), |at| self.variants[at].fields.clone());
        range.map(|at| (at + usize::from(self.kind == Kind::Enum), &self.parameters[at]))
    }

    pub fn field(&self, variant: Option<usize>, name: &str) -> Option<(usize, &Parameter)> {
        self.fields(variant).find(|field| field.1.name == name)
    }

    /// The locals that hold its `const` parameters.
    pub fn constants(&self) -> impl Iterator<Item = LocalId> {
        self.generics.iter().filter_map(|generic| match generic.kind {
            GenericKind::Constant(local, _) => Some(local),
            GenericKind::Type(_) => None,
        })
    }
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
            ExprKind::Member(base, _)
            | ExprKind::Index(base, _)
            | ExprKind::Slice(base, _)
            | ExprKind::Deref(base) => base.root(),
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
