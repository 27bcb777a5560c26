//! Infers the types of one item, and checks that its parallel structure is sound.
//!
//! All that does not depend on the constants is checked here, once, while the item is generic. An
//! expression with a mistake gets a type that fits any other, and the search for more goes on.

mod call;
mod control;
mod coverage;
mod expression;
mod method;
mod pattern;
mod place;
mod resolved;
mod signature;
mod ty;

use crate::builtin::Builtin;
use crate::diagnostic::{Diagnostic, Mistakes, Nature, Result, Span};
use crate::item::Item;
use crate::scalar::ScalarType;
use crate::syntax::tree::{
    Block, Definition, Expr, ExprKind, Generic, GenericKind, Kind, LocalId, Pattern, Statement,
};
pub(crate) use signature::{signature_text, substitute};
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
pub(crate) use ty::Ty;
use ty::{Class, Inference};

/// What the specialiser and the item's users need to know. Expressions are known by their ids.
#[derive(Debug, Default)]
pub(crate) struct Checked {
    /// The type of each expression.
    pub types: Vec<Ty>,
    /// Whether each expression is a reference or a row of memory, of which the value is wanted.
    pub fetches: Vec<bool>,
    /// For each call, the type given to each of the callee's generic parameters.
    pub instances: Vec<Vec<Ty>>,
    /// What each method call and overloaded operator calls.
    pub targets: BTreeMap<usize, Target>,
    /// Whether each local decides an index into a small array, which makes its loop worth unrolling.
    pub indexes_array: Vec<bool>,
    /// The same for an index into memory, which may turn out to be a borrowed small array.
    pub indexes_memory: Vec<bool>,
    /// The serial loops that hold a sub-group operation, and so must be unrolled.
    pub subgroup_loops: HashSet<usize>,
    /// What the function contains that the whole block must execute together.
    pub needs_block: Option<&'static str>,
    pub is_map: bool,
    /// Whether it, or anything that it calls, has a serial loop.
    pub has_loops: bool,
    pub contents: signature::Contents,
    uses_subgroup: bool,
    writes_memory: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Target {
    Member(Arc<Item>),
    /// With the type that has it.
    Builtin(&'static Builtin, Ty),
}

impl Checked {
    pub fn methods(&self) -> impl Iterator<Item = &Arc<Item>> {
        self.targets.values().filter_map(|target| match target {
            Target::Member(item) => Some(item),
            Target::Builtin(..) => None,
        })
    }
}

/// A member of an `impl` block, with the items that its signature names.
pub(crate) struct Candidate {
    pub entry: usize,
    pub definition: Arc<Definition>,
    pub links: Vec<Arc<Item>>,
}

/// Which member a call means is known only from its types, so the checker links those itself.
pub(crate) trait Members {
    fn named(&mut self, name: &str) -> Result<Vec<Candidate>>;
    fn item(&mut self, entry: usize, used_at: Span) -> Result<Arc<Item>>;
}

/// Who executes the code that is being checked.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Level {
    /// A kernel, before its outer loop.
    Launch,
    /// A whole block, or one iteration of a map.
    Block,
    /// One work-item.
    Item,
    /// A device function: whoever calls it.
    Caller,
}

struct Checker<'a> {
    definition: &'a Definition,
    links: &'a [Arc<Item>],
    members: &'a mut dyn Members,
    is_library: bool,
    inference: Inference<'a>,
    out: Checked,
    mistakes: Mistakes,
    expressions: Vec<&'a Expr>,
    /// Patterns that together must cover a type, and whether they are the arms of a `match`.
    coverings: Vec<(Span, Ty, Vec<&'a Pattern>, bool)>,
    locals: Vec<LocalFacts>,
    /// The locals read so far, in order; a suffix is what one expression reads.
    reads: Vec<LocalId>,
    /// The locals that indices into memory read.
    memory_indices: Vec<LocalId>,
    result: Ty,
    level: Level,
    /// Locals below this one were declared outside the current inner or outer loop.
    first_own_local: LocalId,
    /// An atomic operation directly in the outer loop, which only a map may have.
    outer_atomic: Option<Span>,
}

#[derive(Clone)]
struct LocalFacts {
    /// `None` until its pattern is checked.
    ty: Option<Ty>,
    /// The locals that its first value was computed from.
    depends_on: Vec<LocalId>,
    /// Certainly not a constant: a launch argument, a parallel index, or computed from one.
    run_time: bool,
    indexes_array: bool,
}

/// The result is an error only at a limit, and means little if there are mistakes.
pub(crate) fn check<'a>(
    definition: &'a Definition,
    links: &'a [Arc<Item>],
    is_library: bool,
    members: &'a mut dyn Members,
) -> (Result<Checked>, Mistakes) {
    let blank =
        LocalFacts { ty: None, depends_on: Vec::new(), run_time: false, indexes_array: false };
    let count = definition.expression_count;
    let mut checker = Checker {
        definition,
        links,
        members,
        is_library,
        inference: Inference::new(&definition.generics),
        out: Checked {
            types: vec![Ty::UNIT; count],
            fetches: vec![false; count],
            instances: vec![Vec::new(); count],
            ..Checked::default()
        },
        mistakes: Mistakes::default(),
        expressions: Vec::new(),
        coverings: Vec::new(),
        locals: vec![blank; definition.locals.len()],
        reads: Vec::new(),
        memory_indices: Vec::new(),
        result: Ty::UNIT,
        level: if definition.kind == Kind::Kernel { Level::Launch } else { Level::Caller },
        first_own_local: 0,
        outer_atomic: None,
    };
    let outcome = checker.item();
    (outcome.map(|()| checker.out), checker.mistakes)
}

impl<'a> Checker<'a> {
    fn item(&mut self) -> Result<()> {
        if self.definition.kind == Kind::Broken {
            return Ok(());
        }
        self.signature()?;
        if let Some(body) = &self.definition.body {
            let result = self.result.clone();
            self.expect(body, &result)?;
        }
        self.finish()
    }

    /// Goes on after a mistake.
    fn tolerate(&mut self, outcome: Result<()>) -> Result<()> {
        outcome.or_else(|error| self.mistakes.note(error))
    }

    /// Checks `expr`, whose type must be `expected`.
    fn expect(&mut self, expr: &'a Expr, expected: &Ty) -> Result<()> {
        // The parts are coerced one by one.
        let parts: Vec<(&Expr, Ty)> = match (&expr.kind, self.inference.shallow(expected)) {
            (ExprKind::Tuple(parts), Ty::Tuple(types)) if parts.len() == types.len() => {
                parts.iter().zip(types).collect()
            }
            _ => {
                let found = match self.inference.shallow(expected) {
                    Ty::Mutable(_) => self.reference(expr)?,
                    _ => self.expr(expr)?,
                };
                let outcome = self.coerce(expr, &found, expected);
                return self.tolerate(outcome);
            }
        };
        for (part, ty) in parts {
            self.expect(part, &ty)?;
            self.keep_apart(part)?;
        }
        self.out.types[expr.id] = expected.clone();
        self.expressions.push(expr);
        Ok(())
    }

    /// Like `unify`, but writable memory may stand for read-only, a field for a plain array, and a
    /// row for a copy of it.
    fn coerce(&mut self, expr: &Expr, found: &Ty, expected: &Ty) -> Result<()> {
        match (self.inference.shallow(found), self.inference.shallow(expected)) {
            (Ty::Memory(found), Ty::Memory(wanted))
                if found.rank == wanted.rank
                    && found.mutable >= wanted.mutable
                    && found.is_field >= wanted.is_field
                    && self.inference.unify(&found.element, &wanted.element) =>
            {
                Ok(())
            }
            (Ty::Memory(_), Ty::Array(..)) => {
                let row = self.copied(expr, found)?;
                self.unify(value_span(expr), &row, expected)
            }
            _ => self.unify(value_span(expr), found, expected).map_err(|error| {
                match (unused_value(expr), self.float_spelling(expr, expected)) {
                    (Some(last), _) => Diagnostic::new(last.span, error.message)
                        .help("to make this the block's value, remove the `;` after it"),
                    (_, Some(help)) => error.help(help),
                    _ => error,
                }
            }),
        }
    }

    /// Advice for an integer literal that stands where a float is `wanted`.
    fn float_spelling(&self, expr: &Expr, wanted: &Ty) -> Option<String> {
        let ExprKind::Integer(value, _) = expr.kind else { return None };
        match (self.inference.class(wanted), self.inference.shallow(wanted)) {
            (Class::Float, _) => Some(format!("write `{value}.0`")),
            (Class::Number, ty @ Ty::Generic(_)) => {
                Some(format!("write `{value} as {}`", self.inference.spell(&ty)))
            }
            _ => None,
        }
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
                error.help("write each float literal with a point, as in `2.0`")
            }
            (Class::Integer, _) if matches!(expected, Ty::Scalar(ScalarType::Bool)) => {
                error.help("compare it, as in `n != 0`")
            }
            (Class::Any, _) | (_, Class::Any) => error,
            (Class::Float, Class::Integer) => error
                .help("make both floats, or convert this one with `as`, which drops its fraction"),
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
        let Some(&local) =
            self.reads[first_read..].iter().find(|&&local| self.locals[local].run_time)
        else {
            return Ok(());
        };
        let name = &self.definition.locals[local].name;
        self.mistakes.note(
            Diagnostic::new(
                expr.span,
                format!("this must be a constant, but `{name}` is known only at launch"),
            )
            .help(
                "make it a parameter such as `const N: usize`, whose value is chosen at run time",
            ),
        )
    }

    /// Notes something that the work-items of a block do together.
    fn at_block_level(&mut self, span: Span, what: &'static str) -> Result<()> {
        let place = match self.level {
            Level::Caller if self.definition.kind != Kind::Function => "in a constant",
            Level::Block | Level::Caller => {
                self.out.needs_block.get_or_insert(what);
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
        self.out.writes_memory = true;
        if self.level == Level::Launch {
            return Err(Diagnostic::new(span, "memory cannot be written before the outer loop")
                .help("move this into the outer loop"));
        }
        Ok(())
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

/// For what follows from a mistake that has been reported.
fn consequence() -> Diagnostic {
    Diagnostic::of_nature(Nature::Consequence, Span::default())
}

/// The last statement of a block that has no value, if that statement could have given one.
fn unused_value(expr: &Expr) -> Option<&Expr> {
    match &expr.kind {
        ExprKind::Block(Block { statements, tail: None, .. }) => match statements.last()? {
            Statement::Expr(Expr { kind: ExprKind::Assign(..) | ExprKind::Loop(_), .. }) => None,
            Statement::Expr(last) => Some(last),
            Statement::Let(..) | Statement::LetElse(..) => None,
        },
        _ => None,
    }
}

/// Where to point when the value of `expr` is at fault: past braces, at the last expression.
fn value_span(expr: &Expr) -> Span {
    match &expr.kind {
        ExprKind::Block(block) => block.tail.as_deref().map_or(expr.span, value_span),
        ExprKind::Index(base, _) | ExprKind::Slice(base, _) => value_span(base),
        _ => expr.span,
    }
}
