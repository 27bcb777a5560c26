//! Arithmetic, aggregates and assignment.

use super::value::Value;
use super::{Exit, Specialiser};
use crate::check::{Ty, type_constant};
use crate::diagnostic::{Result, Span};
use crate::ir;
use crate::item::Item;
use crate::scalar::{BinaryOp, Comparison, Constant, ScalarType, UnaryOp};
use crate::syntax::tree::{Expr, ExprKind, Pattern};

/// One step from a variable to the part of it that is assigned.
enum Step {
    Member(usize),
    Index(ir::Value, Span),
}

impl<'a> Specialiser<'a> {
    pub(super) fn eval(&mut self, expr: &'a Expr) -> Result<Value> {
        self.depth += 1;
        let value = self.spend(expr.span, 1).and_then(|()| self.eval_kind(expr));
        self.depth -= 1;
        value
    }

    /// Parts are shared, so an aggregate can be far larger than the work of making it.
    fn aggregate(&mut self, span: Span, parts: Vec<Value>) -> Result<Value> {
        for part in &parts {
            self.spend(span, part.size())?;
        }
        Ok(Value::list(parts))
    }

    /// The index of an access. A list for memory must be as long as the checker took it to be.
    pub(super) fn index(&mut self, index: &'a Expr) -> Result<Value> {
        let value = self.eval(index)?;
        if let Ty::Array(_, Some(length)) = self.frame.item.checked.types[index.id] {
            self.expect_length(index.span, length as u64, value.parts().len() as u64)?;
        }
        Ok(value)
    }

    fn eval_kind(&mut self, expr: &'a Expr) -> Result<Value> {
        let span = expr.span;
        match &expr.kind {
            ExprKind::Local(local) => match &self.frame.slots[*local] {
                Value::Absent => {
                    let name = &self.frame.item.definition.locals[*local].name;
                    Err(self
                        .error(span, format!("the value of `{name}` cannot be inferred"))
                        .help("give the generic arguments in the call"))
                }
                value => Ok(value.clone()),
            },
            ExprKind::Logic(is_and, left, right) => {
                let left = self.scalar(left)?;
                let decided = Value::Scalar(self.builder.constant(!is_and));
                if *is_and {
                    self.branch(span, left, |this| this.eval(right), |_| Ok(decided))
                } else {
                    self.branch(span, left, |_| Ok(decided), |this| this.eval(right))
                }
            }
            ExprKind::Borrow { operand, .. } => self.eval(operand),
            ExprKind::Tuple(parts) | ExprKind::Array(parts) => {
                let parts = self.eval_all(parts)?;
                self.aggregate(span, parts)
            }
            ExprKind::Repeat(element, length) => {
                let (element, length) = (self.eval(element)?, self.array_length(length)?);
                self.aggregate(span, vec![element; length])
            }
            ExprKind::Struct(reference, _, fields) => {
                let mut parts = vec![Value::Absent; fields.len()];
                for (name, _, value) in fields {
                    parts[field_position(&self.frame.item.links[*reference], name)] =
                        self.eval(value)?;
                }
                self.aggregate(span, parts)
            }
            ExprKind::Member(base, name) => {
                Ok(self.eval(base)?.parts()[self.member_position(base, name)].clone())
            }
            ExprKind::Index(base, index) => {
                let (array, index) = (self.eval(base)?, self.index(index)?);
                match &array {
                    Value::Memory(view) => self.index_memory(span, view, &index),
                    _ => self.element(span, &self.name_of(base), array.parts(), index.scalar()),
                }
            }
            ExprKind::Call(reference, generics, arguments) => {
                self.call(expr, *reference, generics, arguments)
            }
            ExprKind::Constant(reference) => {
                self.inline(span, &self.frame.item.links[*reference], Vec::new(), Vec::new(), &[])
            }
            ExprKind::Method(method, operands) => self.method(span, *method, operands),
            ExprKind::Allocate(storage, _, extents) => {
                self.allocate(*storage, self.type_of(expr), extents)
            }
            ExprKind::Assign(op, place, value) => self.assign(span, *op, place, value),
            ExprKind::Block(block) => self.block(span, block),
            ExprKind::If(condition, then, otherwise) => {
                let condition = self.scalar(condition)?;
                let otherwise = |this: &mut Self| {
                    otherwise.as_ref().map_or(Ok(Value::unit()), |expr| this.eval(expr))
                };
                self.branch(span, condition, |this| this.eval(then), otherwise)
            }
            ExprKind::Loop(whole) => self.repeat(span, whole),
            ExprKind::Continue => Ok(self.exit(Exit::Skipping)),
            ExprKind::Break => Ok(self.exit(Exit::Broken)),
            ExprKind::Return(value) => {
                let value = value.as_ref().map_or(Ok(Value::unit()), |value| self.eval(value))?;
                self.conform(span, &value, &self.frame.item.definition.result)?;
                let slot = self.frame.result_slot();
                self.frame.slots[slot] = value;
                Ok(self.exit(Exit::Returned))
            }
            _ => self.arithmetic(expr).map(Value::Scalar),
        }
    }

    pub(super) fn eval_all(&mut self, all: &'a [Expr]) -> Result<Vec<Value>> {
        all.iter().map(|expr| self.eval(expr)).collect()
    }

    fn exit(&mut self, flag: Exit) -> Value {
        self.set_flag(Exit::Skipping, true);
        self.set_flag(flag, true);
        Value::Absent
    }

    fn arithmetic(&mut self, expr: &'a Expr) -> Result<ir::Value> {
        let (ty, span) = (self.type_of(expr), expr.span);
        let mut operands = |exprs: &[&'a Expr]| -> Result<Vec<ir::Value>> {
            let values = exprs.iter().map(|operand| self.scalar(operand)).collect();
            self.locate(span);
            values
        };
        Ok(match &expr.kind {
            ExprKind::Negate(operand) | ExprKind::Not(operand) => {
                let op =
                    if matches!(expr.kind, ExprKind::Not(_)) { UnaryOp::Not } else { UnaryOp::Neg };
                let operand = operands(&[operand])?[0];
                self.builder.unary(op, operand)
            }
            ExprKind::Binary(op, left, right) => {
                let values = operands(&[left, right])?;
                self.binary(span, *op, values[0], values[1])?
            }
            ExprKind::Compare { comparison, swapped, left, right } => {
                let values = operands(&[left, right])?;
                self.builder.compare(
                    *comparison,
                    values[usize::from(*swapped)],
                    values[usize::from(!swapped)],
                )
            }
            ExprKind::Cast(operand, _) => {
                let operand = operands(&[operand])?[0];
                self.builder.cast(operand, ty)
            }
            ExprKind::FromBits(_, operand) => {
                let operand = operands(&[operand])?[0];
                self.builder.bitcast(operand, ty)
            }
            ExprKind::Bool(truth) => self.builder.constant(*truth),
            ExprKind::Integer(number, _) => self.builder.constant(Constant::integer(ty, *number)),
            ExprKind::Float(single, ..) if ty == ScalarType::F32 => self.builder.constant(*single),
            ExprKind::Float(_, double, _) => self.builder.constant(*double),
            ExprKind::TypeConstant(owner, name) => {
                match type_constant(self.written_scalar(owner), name) {
                    Some(constant) => self.builder.constant(constant),
                    None => {
                        return Err(self.error(span, format!("this type has no constant `{name}`")));
                    }
                }
            }
            other => unreachable!("`eval` handles {other:?}"),
        })
    }

    /// An operator with Rust's rules for shift counts and integer division.
    pub(super) fn binary(
        &mut self,
        span: Span,
        op: BinaryOp,
        a: ir::Value,
        mut b: ir::Value,
    ) -> Result<ir::Value> {
        let ty = self.builder.ty(a);
        let builder = &mut self.builder;
        match op {
            BinaryOp::Shl | BinaryOp::Shr => {
                let (count, mask) = (builder.cast(b, ty), builder.number(ty, ty.bits() as i32 - 1));
                b = builder.binary(BinaryOp::And, count, mask);
            }
            BinaryOp::Div | BinaryOp::Rem if ty.is_integer() => {
                let zero = builder.number(ty, 0);
                let mut defined = builder.compare(Comparison::Ne, b, zero);
                if ty.is_signed() {
                    let (least, minus_one) = (
                        builder.constant(Constant::integer(ty, ty.limits().0)),
                        builder.number(ty, -1),
                    );
                    let (x, y) = (
                        builder.compare(Comparison::Ne, a, least),
                        builder.compare(Comparison::Ne, b, minus_one),
                    );
                    let fits = builder.binary(BinaryOp::Or, x, y);
                    defined = builder.binary(BinaryOp::And, defined, fits);
                }
                let unused = builder.constant(0u64);
                builder.check(defined, None, unused, unused);
                if builder.known(defined) == Some(false) {
                    return match self.guards {
                        0 => {
                            Err(self.error(span, "this integer division is by zero, or overflows"))
                        }
                        _ => Ok(zero),
                    };
                }
            }
            _ => {}
        }
        Ok(builder.binary(op, a, b))
    }

    fn member_position(&self, base: &Expr, name: &str) -> usize {
        match &self.frame.item.checked.types[base.id] {
            Ty::Struct(item, _) => field_position(item, name),
            _ => name.parse().unwrap_or_default(),
        }
    }

    fn name_of(&self, array: &Expr) -> String {
        let locals = &self.frame.item.definition.locals;
        array.root().map_or("an array".to_owned(), |local| locals[local].name.clone())
    }

    /// For each position of a small array, whether `index` is that position.
    fn matches(
        &mut self,
        span: Span,
        name: &str,
        length: usize,
        index: ir::Value,
    ) -> Result<Vec<ir::Value>> {
        self.locate(span);
        self.spend(span, length)?;
        let limit = self.builder.constant(length);
        let inside = self.builder.compare(Comparison::Lt, index, limit);
        self.check_index(span, inside, name, index, limit)?;
        let matches = |position: usize| {
            let position = self.builder.constant(position);
            self.builder.compare(Comparison::Eq, index, position)
        };
        Ok((0..length).map(matches).collect())
    }

    /// An index that is not constant selects among all the elements.
    fn element(
        &mut self,
        span: Span,
        name: &str,
        elements: &[Value],
        index: ir::Value,
    ) -> Result<Value> {
        if let Some(element) =
            self.builder.kernel.constant(index).and_then(|at| elements.get(at.bits() as usize))
        {
            return Ok(element.clone());
        }
        let Some(first) = elements.first() else {
            return Err(self.error(span, format!("`{name}` is empty")));
        };
        let mut chosen = first.clone();
        for (element, is_it) in
            elements.iter().zip(self.matches(span, name, elements.len(), index)?).skip(1)
        {
            self.spend(span, element.size())?;
            chosen = self.select(span, is_it, element, &chosen)?;
        }
        Ok(chosen)
    }

    /// As in Rust, the value is evaluated before the place.
    fn assign(
        &mut self,
        span: Span,
        op: Option<BinaryOp>,
        place: &'a Expr,
        value: &'a Expr,
    ) -> Result<Value> {
        let value = self.eval(value)?;
        let combine = |this: &mut Self, old: ir::Value| {
            this.locate(span);
            op.map(|op| this.binary(span, op, old, value.scalar())).transpose()
        };
        if let ExprKind::Index(base, index) = &place.kind
            && matches!(self.frame.item.checked.types[base.id], Ty::Memory(_))
        {
            let (base, index) = (self.eval(base)?, self.index(index)?);
            let element = self.narrow(place.span, base.view(), &index)?;
            let combined = match op {
                Some(_) => self.load(place.span, &element).and_then(|old| combine(self, old))?,
                None => None,
            };
            self.store(place.span, &element, combined.unwrap_or(value.scalar()))?;
            return Ok(Value::unit());
        }
        let Some(root) = place.root() else { return Ok(Value::unit()) };
        let (path, name) = (self.path(place)?, self.name_of(place));
        let whole = self.frame.slots[root].clone();
        self.frame.slots[root] = self.update(&name, &whole, &path, &mut |this, old| match old {
            Value::Scalar(old) => Ok(combine(this, *old)?.map_or(value.clone(), Value::Scalar)),
            _ => this.same_shape(span, old, &value).map(|()| value.clone()),
        })?;
        Ok(Value::unit())
    }

    fn path(&mut self, place: &'a Expr) -> Result<Vec<Step>> {
        let (ExprKind::Member(base, _) | ExprKind::Index(base, _)) = &place.kind else {
            return Ok(Vec::new());
        };
        let mut path = self.path(base)?;
        match &place.kind {
            ExprKind::Member(_, name) => path.push(Step::Member(self.member_position(base, name))),
            ExprKind::Index(_, index) => path.push(Step::Index(self.scalar(index)?, place.span)),
            _ => {}
        }
        Ok(path)
    }

    /// `whole`, with the part at the end of `path` changed.
    fn update(
        &mut self,
        name: &str,
        whole: &Value,
        path: &[Step],
        change: &mut dyn FnMut(&mut Self, &Value) -> Result<Value>,
    ) -> Result<Value> {
        let Some((step, rest)) = path.split_first() else { return change(self, whole) };
        let mut parts = whole.parts().to_vec();
        let (index, span) = match *step {
            Step::Member(position) => (self.builder.constant(position), Span::default()),
            Step::Index(index, span) => (index, span),
        };
        if let Some(part) =
            self.builder.kernel.constant(index).and_then(|at| parts.get_mut(at.bits() as usize))
        {
            *part = self.update(name, part, rest, change)?;
        } else {
            let old = self.element(span, name, &parts, index)?;
            let new = self.update(name, &old, rest, change)?;
            let matches = self.matches(span, name, parts.len(), index)?;
            for (part, is_it) in parts.iter_mut().zip(matches) {
                *part = self.select(span, is_it, &new, part)?;
            }
        }
        Ok(Value::list(parts))
    }

    pub(super) fn bind(&mut self, pattern: &'a Pattern, value: &Value) -> Result<()> {
        match pattern {
            Pattern::Ignore => {}
            Pattern::Bind(local) => {
                if let Value::Memory(view) = value {
                    self.name_memory(view.memory, *local);
                }
                self.frame.slots[*local] = value.clone();
            }
            Pattern::Tuple(patterns, span) | Pattern::Array(patterns, span) => {
                self.expect_length(*span, patterns.len() as u64, value.parts().len() as u64)?;
                for (pattern, part) in patterns.iter().zip(value.parts()) {
                    self.bind(pattern, part)?;
                }
            }
            Pattern::Struct(reference, fields) => {
                for (name, _, pattern) in fields {
                    let position = field_position(&self.frame.item.links[*reference], name);
                    self.bind(pattern, &value.parts()[position])?;
                }
            }
        }
        Ok(())
    }
}

fn field_position(item: &Item, name: &str) -> usize {
    item.definition.parameters.iter().position(|field| field.name == name).unwrap_or_default()
}
