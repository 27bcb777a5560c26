//! Indexing, borrowing and assignment.

use super::ty::{Class, Memory, Ty};
use super::{Checker, Level, consequence, value_span};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::scalar::BinaryOp;
use crate::syntax::tree::{Expr, ExprKind, Limits, Storage, Type};

impl<'a> Checker<'a> {
    /// The type of an expression that has been checked, before any reference is followed.
    fn seen(&self, expr: &Expr) -> Ty {
        self.inference.shallow(&self.out.types[expr.id])
    }

    /// The type of a copy of the row `expr`. A variable that holds a row is a view, where Rust would
    /// have made the copy earlier, so the author must say that now is the time.
    pub(super) fn copied(&mut self, expr: &Expr, ty: &Ty) -> Result<Ty> {
        let Ty::Memory(memory) = self.inference.shallow(ty) else { return Ok(ty.clone()) };
        let mut last = expr;
        while let ExprKind::Block(block) = &last.kind
            && let Some(tail) = &block.tail
        {
            last = tail;
        }
        if memory.mutable
            && !matches!(last.kind, ExprKind::Index(..) | ExprKind::Slice(..) | ExprKind::Deref(_))
        {
            return Err(Diagnostic::new(value_span(expr), "this is a view of memory that can change, not a copy of it")
                .help("copy a row where you read it, with `let row: [T; N] = x[i]`; or write `*` here for what it holds now"));
        }
        self.out.fetches[expr.id] = true;
        Ok(memory.as_array())
    }

    /// The memory type that a borrow of the small array `ty` has.
    pub(super) fn as_memory(&self, ty: &Ty, mutable: bool) -> Memory {
        let (mut element, mut rank) = (self.inference.shallow(ty), 0);
        while let Ty::Array(inner, _) = element {
            (element, rank) = (self.inference.shallow(&inner), rank + 1);
        }
        Memory { element, rank, mutable, is_field: false }
    }

    pub(super) fn borrow(&mut self, span: Span, mutable: bool, operand: &'a Expr) -> Result<Ty> {
        match self.expr(operand)? {
            Ty::Memory(memory) if mutable && !memory.mutable => Err(read_only(span)),
            Ty::Memory(memory) => Ok(Ty::Memory(Box::new(Memory { mutable, ..*memory }))),
            ty => {
                if mutable {
                    self.writable(span, operand)?;
                }
                Ok(match ty {
                    Ty::Array(..) => Ty::Memory(Box::new(self.as_memory(&ty, mutable))),
                    _ if mutable => Ty::Mutable(Box::new(ty)),
                    _ => ty,
                })
            }
        }
    }

    /// The type of `base[index]`. Memory takes one index or a list, and loses that many extents.
    pub(super) fn index(&mut self, span: Span, base: &Ty, index: &'a Expr) -> Result<Ty> {
        match base {
            Ty::Array(element, length) => {
                let first_read = self.reads.len();
                self.expect(index, &Ty::Usize)?;
                for &local in &self.reads[first_read..] {
                    self.locals[local].indexes_array = true;
                }
                match (index.literal_length(), length) {
                    (Some(at), Some(length)) if at >= *length => Err(Diagnostic::new(
                        span,
                        format!("index {at} is out of range for a length of {length}"),
                    )),
                    _ => Ok((**element).clone()),
                }
            }
            Ty::Memory(memory) => {
                let first_read = self.reads.len();
                let count = self.indices(index)?;
                self.memory_indices.extend(&self.reads[first_read..]);
                match memory.rank.checked_sub(count) {
                    None => Err(Diagnostic::new(
                        span,
                        format!("{count} indices are too many for {} extents", memory.rank),
                    )),
                    Some(0) => Ok(memory.element.clone()),
                    Some(rank) => Ok(Ty::Memory(Box::new(Memory {
                        rank,
                        is_field: false,
                        ..(**memory).clone()
                    }))),
                }
            }
            Ty::Mistake => self.expr(index).map(|_| Ty::Mistake),
            other => Err(Diagnostic::new(
                span,
                format!("{} cannot be indexed", self.inference.describe(other)),
            )),
        }
    }

    /// Checks one index or a list of them, and gives their number.
    pub(super) fn indices(&mut self, index: &'a Expr) -> Result<usize> {
        let (count, ty) = match self.expr(index)? {
            Ty::Mistake => return Err(consequence()),
            Ty::Array(element, Some(count @ 1..)) => (count, *element),
            Ty::Array(..) => {
                return Err(Diagnostic::new(index.span, "the number of indices must be a literal")
                    .help("list them, as in `a[[i, j]]`"));
            }
            single => (1, single),
        };
        self.unify(index.span, &ty, &Ty::Usize).map(|()| count)
    }

    pub(super) fn slice(&mut self, span: Span, base: &'a Expr, limits: &'a Limits) -> Result<Ty> {
        let ty = self.expr(base)?;
        limits.ends().try_for_each(|end| self.expect(end, &Ty::Usize))?;
        match ty {
            Ty::Array(element, _) => Ok(Ty::Array(element, None)),
            Ty::Memory(memory) if memory.is_field => {
                Err(Diagnostic::new(span, "a field has no sub-slices")
                    .help("add an offset to the element's index"))
            }
            Ty::Memory(_) | Ty::Mistake => Ok(ty),
            other => Err(Diagnostic::new(
                span,
                format!("{} cannot be sliced", self.inference.describe(&other)),
            )),
        }
    }

    pub(super) fn allocate(
        &mut self,
        span: Span,
        storage: Storage,
        element: &'a Type,
        extents: &'a [Expr],
    ) -> Result<Ty> {
        let placed = match storage {
            Storage::Shared => self.at_block_level(span, "shared memory"),
            Storage::Private if self.level == Level::Launch => {
                self.at_block_level(span, "a per-item array")
            }
            Storage::Private => Ok(()),
        };
        self.tolerate(placed)?;
        for extent in extents {
            self.constant(extent, &Ty::Usize)?;
        }
        let element = self.written(element)?;
        Ok(Ty::Memory(Box::new(Memory {
            element,
            rank: extents.len(),
            mutable: true,
            is_field: false,
        })))
    }

    pub(super) fn check_element(&self, span: Span, element: &Ty) -> Result<()> {
        if self.inference.holds_memory(element) {
            return Err(Diagnostic::new(span, "device memory cannot hold references to memory"));
        }
        if matches!(self.inference.shallow(element), Ty::Array(..)) {
            return Err(Diagnostic::new(span, "an array is no element of memory")
                .help("give the memory another extent, as in `shared([n, 4])`"));
        }
        Ok(())
    }

    pub(super) fn assign(
        &mut self,
        expr: &'a Expr,
        op: Option<BinaryOp>,
        place: &'a Expr,
        value: &'a Expr,
    ) -> Result<Ty> {
        let ty = match op {
            Some(_) => self.single_place(expr.span, place),
            None => self.assignee(expr.span, place),
        };
        let ty = ty.or_else(|error| self.mistakes.note(error).map(|()| Ty::Mistake))?;
        match op {
            Some(op) => {
                let result = self.binary(expr, op, place, &ty, value)?;
                self.unify(expr.span, &result, &ty)?;
            }
            None => self.expect(value, &ty)?,
        }
        Ok(Ty::UNIT)
    }

    /// The type that the left side of `=` takes.
    fn assignee(&mut self, span: Span, place: &'a Expr) -> Result<Ty> {
        Ok(match &place.kind {
            ExprKind::Discard => self.inference.fresh(Class::Any),
            ExprKind::Tuple(parts) => Ty::Tuple(
                parts.iter().map(|part| self.assignee(span, part)).collect::<Result<_>>()?,
            ),
            ExprKind::Array(parts) => {
                let element = self.inference.fresh(Class::Any);
                for part in parts {
                    let ty = self.assignee(span, part)?;
                    self.unify(part.span, &ty, &element)?;
                }
                Ty::Array(Box::new(element), Some(parts.len()))
            }
            ExprKind::Construct(named, None) if named.variant.is_none() => {
                let whole = self.constructed(&named.ty, None)?;
                for (name, at, part) in &named.fields {
                    let (field, ty) =
                        (self.field(*at, &whole, None, name)?, self.assignee(span, part)?);
                    self.unify(*at, &field, &ty)?;
                }
                whole
            }
            _ => self.single_place(span, place)?,
        })
    }

    /// A row of memory takes an array. A variable that holds memory takes another view.
    pub(super) fn single_place(&mut self, span: Span, place: &'a Expr) -> Result<Ty> {
        let ty = self.reference(place)?;
        if matches!(ty, Ty::Mutable(_)) {
            return Err(Diagnostic::new(place.span, "a reference cannot be changed")
                .help("write `*` before it to change its target"));
        }
        self.writable(span, place)?;
        Ok(match (&place.kind, ty) {
            (ExprKind::Index(base, _) | ExprKind::Slice(base, _), Ty::Memory(memory))
                if matches!(self.seen(base), Ty::Memory(_)) =>
            {
                memory.as_array()
            }
            (_, ty) => ty,
        })
    }

    /// Checks that `place`, whose type has been checked, may be changed here.
    pub(super) fn writable(&mut self, span: Span, place: &Expr) -> Result<()> {
        let at = value_span(place);
        let base = match &place.kind {
            _ if matches!(self.seen(place), Ty::Mistake) => return Err(consequence()),
            ExprKind::Local(local) => {
                return self.writable_local(at, *local, matches!(self.seen(place), Ty::Mutable(_)));
            }
            ExprKind::Borrow { mutable: true, .. } => return Ok(()),
            ExprKind::Member(base, _)
            | ExprKind::Index(base, _)
            | ExprKind::Slice(base, _)
            | ExprKind::Deref(base) => base,
            _ => {
                return Err(Diagnostic::new(at, "this cannot be changed")
                    .help("assign to a variable, or to an element or field of one"));
            }
        };
        match self.seen(base) {
            Ty::Memory(memory) if memory.mutable => self.note_write(span),
            Ty::Memory(_) => Err(read_only(at)),
            Ty::Mutable(_) | Ty::Mistake => self.writable(span, base),
            _ if matches!(place.kind, ExprKind::Deref(_)) => {
                Err(Diagnostic::new(at, "this is not a `&mut` reference")
                    .help("a pattern and a `&` both give copies"))
            }
            _ => self.writable(span, base),
        }
    }

    fn writable_local(&self, at: Span, root: usize, is_reference: bool) -> Result<()> {
        let local = &self.definition.locals[root];
        if !local.mutable && !is_reference {
            return Err(Diagnostic::new(at, format!("`{}` is not mutable", local.name)).help(
                format!(
                    "declare it as `mut {}`; a function changes its caller's value through `&mut`",
                    local.name
                ),
            ));
        }
        if root < self.first_own_local && !local.is_per_item {
            let message = format!(
                "`{}` is declared outside this parallel loop, whose iterations would race to change it",
                local.name
            );
            return Err(Diagnostic::new(at, message).help(
                "declare it inside the loop; `#[private] let` gives each work-item its own, and `block_sum()` combines those",
            ));
        }
        Ok(())
    }
}

pub(super) fn read_only(span: Span) -> Diagnostic {
    Diagnostic::new(span, "this memory is read-only").help("declare the parameter as `&mut`")
}
