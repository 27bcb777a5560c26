//! The type of each kind of expression.

use super::ty::{Class, Memory, Ty};
use super::{Checker, Level, value_span};
use crate::diagnostic::{Diagnostic, Result, Span};
use crate::scalar::{BinaryOp, Constant, ScalarType};
use crate::syntax::tree::{Expr, ExprKind, Storage, Type};

/// Each `let b = (a, a);` doubles a type, so a few lines could otherwise exhaust the memory.
const MAX_TYPE_PARTS: usize = 256;

impl<'a> Checker<'a> {
    pub(super) fn expr(&mut self, expr: &'a Expr) -> Result<Ty> {
        let ty = self.infer(expr)?;
        if !self.inference.fits(&ty, &mut { MAX_TYPE_PARTS }) {
            let message = format!("the type of this has more than {MAX_TYPE_PARTS} parts");
            return Err(Diagnostic::new(expr.span, message).help("use arrays in place of tuples"));
        }
        self.expressions.push((expr, ty.clone()));
        Ok(self.inference.shallow(&ty))
    }

    fn infer(&mut self, expr: &'a Expr) -> Result<Ty> {
        let span = expr.span;
        match &expr.kind {
            ExprKind::Bool(_) => Ok(Ty::BOOL),
            ExprKind::Integer(_, suffix) => self.literal(suffix, Class::Integer),
            ExprKind::Float(_, _, suffix) => self.literal(suffix, Class::Float),
            ExprKind::TypeConstant(owner, name) => self.type_constant(owner, name),
            ExprKind::Local(local) => {
                self.reads.push(*local);
                Ok(self.locals[*local].ty.clone())
            }
            ExprKind::Negate(operand) => {
                let ty = self.expr(operand)?;
                self.require(span, &ty, Class::Number, "-")?;
                Ok(ty)
            }
            ExprKind::Not(operand) => {
                let ty = self.expr(operand)?;
                self.bool_or(span, &ty, Class::Integer, "!")?;
                Ok(ty)
            }
            ExprKind::Binary(op, left, right) => {
                let ty = self.expr(left)?;
                self.binary(*op, span, &ty, right)?;
                Ok(ty)
            }
            ExprKind::Compare { comparison, left, right, .. } => {
                let ty = self.expr(left)?;
                self.bool_or(span, &ty, Class::Number, comparison.symbol())?;
                self.expect(right, &ty)?;
                Ok(Ty::BOOL)
            }
            ExprKind::Logic(_, left, right) => {
                self.expect(left, &Ty::BOOL)?;
                self.expect(right, &Ty::BOOL)?;
                Ok(Ty::BOOL)
            }
            ExprKind::Cast(operand, target) => self.cast(span, operand, target),
            ExprKind::FromBits(ty, bits) => {
                self.expect(bits, &Ty::Scalar(ty.unsigned()))?;
                Ok(Ty::Scalar(*ty))
            }
            ExprKind::Borrow { mutable, operand } => self.borrow(span, *mutable, operand),
            ExprKind::Tuple(parts) => {
                Ok(Ty::Tuple(parts.iter().map(|part| self.value(part)).collect::<Result<_>>()?))
            }
            ExprKind::Array(elements) => {
                let element_ty = self.inference.fresh(Class::Any);
                for element in elements {
                    let ty = self.value(element)?;
                    self.unify(value_span(element), &ty, &element_ty)?;
                }
                Ok(Ty::Array(Box::new(element_ty), Some(elements.len())))
            }
            ExprKind::Repeat(element, length) => {
                let ty = self.value(element)?;
                self.constant(length, &Ty::Usize)?;
                Ok(Ty::Array(Box::new(ty), length.literal_length()))
            }
            ExprKind::Struct(reference, arguments, fields) => {
                self.struct_literal(span, *reference, arguments, fields)
            }
            ExprKind::Member(base, name) => {
                let ty = self.expr(base)?;
                self.member(span, &ty, name)
            }
            ExprKind::Index(base, index) => {
                let ty = self.expr(base)?;
                self.index(span, &ty, index)
            }
            ExprKind::Call(reference, generics, arguments) => {
                self.call(expr, *reference, generics, arguments)
            }
            ExprKind::Constant(reference) => self.constant_item(*reference),
            ExprKind::Method(method, operands) => self.method(span, *method, operands),
            ExprKind::Allocate(storage, element, extents) => {
                self.allocate(span, *storage, element, extents)
            }
            ExprKind::Assign(op, place, value) => self.assign(span, *op, place, value),
            ExprKind::Block(block) => self.block(block),
            ExprKind::If(condition, then, otherwise) => {
                self.branch(condition, then, otherwise.as_deref())
            }
            ExprKind::Loop(whole) => self.repeat(expr, whole),
            ExprKind::Break | ExprKind::Continue => Ok(self.inference.fresh(Class::Any)),
            ExprKind::Return(value) => self.exit_with(span, value.as_deref()),
        }
    }

    /// An expression that must be an ordinary value, not memory.
    fn value(&mut self, expr: &'a Expr) -> Result<Ty> {
        match self.expr(expr)? {
            Ty::Memory(_) => {
                Err(Diagnostic::new(expr.span, "device memory cannot be put inside another value")
                    .help("keep it in a variable of its own"))
            }
            ty => Ok(ty),
        }
    }

    fn literal(&mut self, suffix: &'a Type, class: Class) -> Result<Ty> {
        let (ty, wanted) = (self.written(suffix)?, self.inference.fresh(class));
        self.unify(suffix.span, &wanted, &ty)?;
        Ok(ty)
    }

    fn type_constant(&mut self, owner: &'a Type, name: &str) -> Result<Ty> {
        let ty = self.written(owner)?;
        // A type parameter has the constants that all its possible types have.
        let samples = match self.inference.class(&ty) {
            Class::Float => &[ScalarType::F64][..],
            Class::Integer => &[ScalarType::I32],
            Class::Number => &[ScalarType::F64, ScalarType::I32],
            Class::Any => &[ScalarType::Bool],
        };
        if samples.iter().any(|&sample| type_constant(sample, name).is_none()) {
            let message = format!("{} has no constant `{name}`", self.inference.describe(&ty));
            return Err(Diagnostic::new(owner.span, message).help(
                "floats have MIN, MAX, MIN_POSITIVE, EPSILON, INFINITY, NEG_INFINITY, NAN and PI",
            ));
        }
        Ok(if matches!(name, "BITS" | "MANTISSA_DIGITS") {
            Ty::Scalar(ScalarType::U32)
        } else {
            ty
        })
    }

    fn bool_or(&mut self, span: Span, ty: &Ty, class: Class, user: &str) -> Result<()> {
        match ty {
            Ty::Scalar(ScalarType::Bool) => Ok(()),
            _ => self.require(span, ty, class, user),
        }
    }

    fn binary(&mut self, op: BinaryOp, span: Span, left: &Ty, right: &'a Expr) -> Result<()> {
        match op {
            BinaryOp::Shl | BinaryOp::Shr => {
                self.require(span, left, Class::Integer, op.symbol())?;
                let count = self.expr(right)?;
                return self.require(right.span, &count, Class::Integer, op.symbol());
            }
            BinaryOp::And | BinaryOp::Or | BinaryOp::Xor => {
                self.bool_or(span, left, Class::Integer, op.symbol())?
            }
            _ => self.require(span, left, Class::Number, op.symbol())?,
        }
        self.expect(right, left)
    }

    fn cast(&mut self, span: Span, operand: &'a Expr, target: &'a Type) -> Result<Ty> {
        let (from, to) = (self.expr(operand)?, self.written(target)?);
        self.require(target.span, &to, Class::Number, "as")?;
        if matches!(from, Ty::Scalar(ScalarType::Bool)) {
            if self.inference.class(&to) != Class::Integer {
                return Err(Diagnostic::new(span, "a `bool` converts only to an integer")
                    .help("write `if flag { 1.0 } else { 0.0 }`"));
            }
            return Ok(to);
        }
        self.require(span, &from, Class::Number, "as")?;
        // As in Rust, a bare literal takes the target's type if it can.
        if matches!(operand.kind, ExprKind::Integer(..) | ExprKind::Float(..)) {
            self.inference.unify(&from, &to);
        }
        Ok(to)
    }

    fn borrow(&mut self, span: Span, mutable: bool, operand: &'a Expr) -> Result<Ty> {
        let Ty::Memory(memory) = self.expr(operand)? else {
            return Err(Diagnostic::new(span, "only device memory can be borrowed")
                .help("pass numbers, small arrays and structs by value, and return what changes"));
        };
        if mutable && !memory.mutable {
            return Err(read_only(span));
        }
        Ok(Ty::Memory(Box::new(Memory { mutable, ..*memory })))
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
                let (count, ty) = match self.expr(index)? {
                    Ty::Array(element, Some(count)) => (count, *element),
                    Ty::Array(_, None) => {
                        return Err(Diagnostic::new(
                            index.span,
                            "the number of indices must be a literal",
                        )
                        .help("list them, as in `a[[i, j]]`"));
                    }
                    single => (1, single),
                };
                self.unify(index.span, &ty, &Ty::Usize)?;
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
            other => Err(Diagnostic::new(
                span,
                format!("{} cannot be indexed", self.inference.describe(other)),
            )),
        }
    }

    fn allocate(
        &mut self,
        span: Span,
        storage: Storage,
        element: &'a Type,
        extents: &'a [Expr],
    ) -> Result<Ty> {
        match storage {
            Storage::Shared => self.at_block_level(span, "shared memory")?,
            Storage::Private if self.level == Level::Launch => {
                self.at_block_level(span, "a per-item array")?
            }
            Storage::Private => {}
        }
        for extent in extents {
            self.constant(extent, &Ty::Usize)?;
        }
        let element = self.written(element)?;
        self.require(span, &element, Class::Number, "device memory")?;
        Ok(Ty::Memory(Box::new(Memory {
            element,
            rank: extents.len(),
            mutable: true,
            is_field: false,
        })))
    }

    fn assign(
        &mut self,
        span: Span,
        op: Option<BinaryOp>,
        place: &'a Expr,
        value: &'a Expr,
    ) -> Result<Ty> {
        let ty = self.expr(place)?;
        if matches!(ty, Ty::Memory(_)) {
            return Err(Diagnostic::new(place.span, "memory is assigned one element at a time")
                .help("give an index for every extent"));
        }
        match op {
            Some(op) => self.binary(op, span, &ty, value)?,
            None => self.expect(value, &ty)?,
        }
        let Some(root) = place.root() else { return Ok(Ty::UNIT) };
        let (local, at) = (&self.definition.locals[root], value_span(place));
        match self.inference.shallow(&self.locals[root].ty) {
            Ty::Memory(memory) if memory.mutable => self.note_write(span)?,
            Ty::Memory(_) => return Err(read_only(at)),
            _ if !local.mutable => {
                return Err(Diagnostic::new(at, format!("`{}` is not mutable", local.name))
                    .help(format!("declare it as `mut {}`", local.name)));
            }
            _ if root < self.first_own_local => {
                let message = format!(
                    "`{}` is declared outside this parallel loop, whose iterations would race to change it",
                    local.name
                );
                return Err(Diagnostic::new(at, message).help(
                    "declare it inside the loop; `private(n)` keeps values between inner loops, and `shared(n)` with `block_sum()` combines them",
                ));
            }
            _ => {}
        }
        Ok(Ty::UNIT)
    }
}

pub(super) fn read_only(span: Span) -> Diagnostic {
    Diagnostic::new(span, "this memory is read-only").help("declare the parameter as `&mut`")
}

/// The value of `ty::name`.
pub(crate) fn type_constant(ty: ScalarType, name: &str) -> Option<Constant> {
    macro_rules! of_float {
        ($float:ident) => {
            match name {
                "MIN" => $float::MIN.into(),
                "MAX" => $float::MAX.into(),
                "MIN_POSITIVE" => $float::MIN_POSITIVE.into(),
                "EPSILON" => $float::EPSILON.into(),
                "INFINITY" => $float::INFINITY.into(),
                "NEG_INFINITY" => $float::NEG_INFINITY.into(),
                "NAN" => $float::NAN.into(),
                "MANTISSA_DIGITS" => $float::MANTISSA_DIGITS.into(),
                "PI" => std::$float::consts::PI.into(),
                _ => return None,
            }
        };
    }
    Some(match (ty, name) {
        (ScalarType::Bool, _) => return None,
        (ScalarType::F32, _) => of_float!(f32),
        (ScalarType::F64, _) => of_float!(f64),
        (_, "MIN") => Constant::integer(ty, ty.limits().0),
        (_, "MAX") => Constant::integer(ty, ty.limits().1),
        (_, "BITS") => ty.bits().into(),
        _ => return None,
    })
}
