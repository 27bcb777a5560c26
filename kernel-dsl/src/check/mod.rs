//! Infers the types of one item, and checks that its parallel structure is sound.
//!
//! All that does not depend on the constants is checked here, once, while the item is generic.

mod call;
mod control;
mod expression;
mod method;
mod signature;
mod ty;

use crate::diagnostic::{Diagnostic, Result, Span};
use crate::item::Item;
use crate::scalar::ScalarType;
use crate::syntax::tree::{
    Block, Definition, Expr, ExprKind, Generic, GenericKind, Kind, LocalId, Statement,
};
pub(crate) use expression::type_constant;
pub(crate) use signature::signature_text;
use std::sync::Arc;
pub(crate) use ty::Ty;
use ty::{Class, Inference};

/// What the specialiser and the item's users need to know.
#[derive(Debug)]
pub(crate) struct Checked {
    /// The type of each expression.
    pub types: Vec<Ty>,
    /// For each call, the type given to each of the callee's generic parameters.
    pub instances: Vec<Vec<Ty>>,
    /// Whether each local decides an index into a small array, which makes its loop worth unrolling.
    pub indexes_array: Vec<bool>,
    /// What the function contains that the whole block must execute together.
    pub needs_block: Option<&'static str>,
    writes_memory: bool,
    is_plain_struct: bool,
}

/// Who executes the code that is being checked.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Level {
    /// A kernel, before its outer loop.
    Launch,
    /// A whole block.
    Block,
    /// One work-item.
    Item,
    /// A device function: whoever calls it.
    Caller,
}

struct Checker<'a> {
    definition: &'a Definition,
    links: &'a [Arc<Item>],
    inference: Inference<'a>,
    /// Every expression seen, with its type.
    expressions: Vec<(&'a Expr, Ty)>,
    instances: Vec<Vec<Ty>>,
    locals: Vec<LocalFacts>,
    /// The locals read so far, in order; a suffix is what one expression reads.
    reads: Vec<LocalId>,
    result: Ty,
    level: Level,
    /// Locals below this one were declared outside the current inner or outer loop.
    first_own_local: LocalId,
    needs_block: Option<&'static str>,
    writes_memory: bool,
}

#[derive(Clone)]
struct LocalFacts {
    ty: Ty,
    /// The locals that its first value was computed from.
    depends_on: Vec<LocalId>,
    /// Certainly not a constant: a launch argument, a parallel index, or computed from one.
    run_time: bool,
    indexes_array: bool,
}

pub(crate) fn check(definition: &Definition, links: &[Arc<Item>]) -> Result<Checked> {
    let blank =
        LocalFacts { ty: Ty::UNIT, depends_on: Vec::new(), run_time: false, indexes_array: false };
    let mut checker = Checker {
        definition,
        links,
        inference: Inference::new(&definition.generics),
        expressions: Vec::new(),
        instances: vec![Vec::new(); definition.expression_count],
        locals: vec![blank; definition.locals.len()],
        reads: Vec::new(),
        result: Ty::UNIT,
        level: if definition.kind == Kind::Kernel { Level::Launch } else { Level::Caller },
        first_own_local: 0,
        needs_block: None,
        writes_memory: false,
    };
    checker.signature()?;
    if let Some(body) = &definition.body {
        let result = checker.result.clone();
        checker.expect(body, &result)?;
    }
    checker.finish()
}

impl<'a> Checker<'a> {
    /// Checks `expr`, whose type must be `expected`.
    fn expect(&mut self, expr: &'a Expr, expected: &Ty) -> Result<()> {
        let found = self.expr(expr)?;
        self.coerce(value_span(expr), &found, expected).map_err(|error| match unused_value(expr) {
            Some(last) => Diagnostic::new(last.span, error.message)
                .help("to make this the block's value, remove the `;` after it"),
            None => error,
        })
    }

    /// Like `unify`, but writable memory may stand for read-only, and a field for a plain array.
    fn coerce(&mut self, span: Span, found: &Ty, expected: &Ty) -> Result<()> {
        if let (Ty::Memory(found), Ty::Memory(wanted)) =
            (self.inference.shallow(found), self.inference.shallow(expected))
            && found.rank == wanted.rank
            && found.mutable >= wanted.mutable
            && found.is_field >= wanted.is_field
            && self.inference.unify(&found.element, &wanted.element)
        {
            return Ok(());
        }
        self.unify(span, found, expected)
    }

    fn unify(&mut self, span: Span, found: &Ty, expected: &Ty) -> Result<()> {
        if self.inference.unify(found, expected) {
            return Ok(());
        }
        let inference = &self.inference;
        let (wanted, got) = (inference.describe(expected), inference.describe(found));
        let error = Diagnostic::new(span, format!("expected {wanted}, found {got}"));
        let is_open = |ty: &Ty| matches!(inference.shallow(ty), Ty::Unknown(_));
        Err(match (inference.class(found), inference.class(expected)) {
            (Class::Integer, Class::Float) if is_open(found) => {
                error.help("write a float literal with a point, as in `2.0`, or convert with `as`")
            }
            (Class::Integer, _) if matches!(expected, Ty::Scalar(ScalarType::Bool)) => {
                error.help("compare it, as in `n != 0`")
            }
            (Class::Any, _) | (_, Class::Any) => error,
            _ if is_open(expected) => error.help("convert with `as`"),
            _ => error.help(format!("convert with `as {}`", wanted.trim_matches('`'))),
        })
    }

    /// Narrows `ty` to `class`, which `user` needs.
    fn require(&mut self, span: Span, ty: &Ty, class: Class, user: &str) -> Result<()> {
        let wanted = self.inference.fresh(class);
        if self.inference.unify(ty, &wanted) {
            return Ok(());
        }
        let found = self.inference.describe(ty);
        Err(Diagnostic::new(span, format!("`{user}` needs {}, found {found}", class.description())))
    }

    /// Checks an extent or length, which must be known when the kernel is specialised.
    fn constant(&mut self, expr: &'a Expr, ty: &Ty) -> Result<()> {
        let first_read = self.reads.len();
        self.expect(expr, ty)?;
        match self.reads[first_read..].iter().find(|&&local| self.locals[local].run_time) {
            None => Ok(()),
            Some(&local) => {
                let name = &self.definition.locals[local].name;
                Err(Diagnostic::new(expr.span, format!("this must be a constant, but `{name}` is known only at launch"))
                    .help("make it a parameter such as `const N: usize`, whose value is chosen at run time"))
            }
        }
    }

    /// Notes something that the work-items of a block do together.
    fn at_block_level(&mut self, span: Span, what: &'static str) -> Result<()> {
        let place = match self.level {
            Level::Block => return Ok(()),
            Level::Caller if self.definition.kind != Kind::Function => "in a constant",
            Level::Caller => {
                self.needs_block.get_or_insert(what);
                return Ok(());
            }
            Level::Item => "inside an inner loop",
            Level::Launch => "before the outer loop",
        };
        Err(Diagnostic::new(span, format!("{what} cannot stand {place}")).help(
            "it belongs to the whole block: put it in the outer loop, outside any inner loop",
        ))
    }

    fn note_write(&mut self, span: Span) -> Result<()> {
        self.writes_memory = true;
        if self.level == Level::Launch {
            return Err(Diagnostic::new(span, "memory cannot be written before the outer loop")
                .help("move this into the outer loop"));
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Checked> {
        let mut types = vec![Ty::UNIT; self.definition.expression_count];
        for (expr, ty) in &self.expressions {
            let unknown = || {
                Diagnostic::new(expr.span, "the type of this cannot be inferred")
                    .help("name it, as in `shared::<f32>(..)` or `f::<f32>(..)`")
            };
            types[expr.id] = self.inference.resolve(ty).ok_or_else(unknown)?;
            for argument in &mut self.instances[expr.id] {
                *argument = self.inference.resolve(argument).ok_or_else(unknown)?;
            }
        }
        for (expr, _) in &self.expressions {
            self.check_resolved(expr, &types[expr.id])?;
        }
        // A local depends only on earlier ones, so one pass from the end reaches them all.
        for local in (0..self.locals.len()).rev() {
            if self.locals[local].indexes_array {
                for source in self.locals[local].depends_on.clone() {
                    self.locals[source].indexes_array = true;
                }
            }
        }
        Ok(Checked {
            types,
            instances: self.instances,
            indexes_array: self.locals.iter().map(|local| local.indexes_array).collect(),
            needs_block: self.needs_block,
            writes_memory: self.writes_memory,
            is_plain_struct: signature::is_plain_struct(self.definition, self.links),
        })
    }

    /// The rules that depend on exactly which number type was inferred.
    fn check_resolved(&self, expr: &Expr, ty: &Ty) -> Result<()> {
        let scalar = match ty {
            Ty::Scalar(scalar) => Some(*scalar),
            Ty::Usize => Some(ScalarType::U64),
            _ => None,
        };
        let has_sign =
            scalar.is_some_and(ScalarType::is_signed) || self.inference.class(ty) == Class::Float;
        let refuse = |problem: &str| {
            Err(Diagnostic::new(expr.span, format!("{problem} {}", self.inference.describe(ty))))
        };
        match &expr.kind {
            ExprKind::Integer(value, _) => match scalar.map(ScalarType::limits) {
                Some((least, greatest)) if !(least..=greatest).contains(value) => {
                    refuse(&format!("{value} does not fit in"))
                }
                _ => Ok(()),
            },
            ExprKind::Float(single, double, _)
                if double.is_infinite()
                    || (single.is_infinite() && scalar == Some(ScalarType::F32)) =>
            {
                refuse("this number is too large for")
            }
            ExprKind::Negate(_) if !has_sign => refuse("`-` needs a signed type, found"),
            ExprKind::Method(method, _) => match method::needs_sign(*method) {
                Some(true) if !has_sign => {
                    refuse(&format!("`{}` needs a signed type, found", method.name()))
                }
                Some(false) if has_sign => {
                    refuse(&format!("`{}` needs an unsigned type, found", method.name()))
                }
                _ => Ok(()),
            },
            _ => Ok(()),
        }
    }

    /// The type of each of the item's own generic parameters, for reading its signature.
    fn own_instance(&self) -> Vec<Ty> {
        let own = |(position, generic): (usize, &Generic)| match generic.kind {
            GenericKind::Type(_) => Ty::Generic(position),
            GenericKind::Constant(..) => Ty::UNIT,
        };
        self.definition.generics.iter().enumerate().map(own).collect()
    }
}

/// The last statement of a block that has no value, if that statement could have given one.
fn unused_value(expr: &Expr) -> Option<&Expr> {
    match &expr.kind {
        ExprKind::Block(Block { statements, tail: None, .. }) => match statements.last()? {
            Statement::Expr(Expr { kind: ExprKind::Assign(..) | ExprKind::Loop(_), .. }) => None,
            Statement::Expr(last) => Some(last),
            Statement::Let(..) => None,
        },
        _ => None,
    }
}

/// Where to point when the value of `expr` is at fault: past braces, at the last expression.
fn value_span(expr: &Expr) -> Span {
    match &expr.kind {
        ExprKind::Block(block) => block.tail.as_deref().map_or(expr.span, value_span),
        ExprKind::Index(base, _) => value_span(base),
        _ => expr.span,
    }
}
