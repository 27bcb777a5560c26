//! Values, as scalars and as vectors.

use super::Writer;
use super::lanes::Lanes;
use crate::codegen::value_name;
use foehn_kernel_dsl::ir::{Op, Statement, Value};
use foehn_kernel_dsl::{BinaryOp, Constant, ScalarType, UnaryOp};

impl Writer<'_> {
    /// The value as it is held; see [`Lanes`].
    pub(super) fn scalar(&self, value: Value) -> String {
        match self.kernel.node(value).op {
            Op::Constant(constant) => literal(constant),
            _ => value_name(self.kernel, value),
        }
    }

    pub(super) fn vector(&mut self, value: Value) -> String {
        let name = self.scalar(value);
        match self.analysis.lanes(value) {
            Lanes::Uniform => self.helpers.splat(self.kernel.node(value).ty, &name),
            Lanes::Linear(stride) => self.helpers.ramp(&name, stride),
            Lanes::Varying => name,
        }
    }

    pub(super) fn operand(&mut self, value: Value, as_vector: bool) -> String {
        if as_vector { self.vector(value) } else { self.scalar(value) }
    }

    /// A number's value in one lane.
    pub(super) fn lane(&mut self, value: Value, lane: &str) -> String {
        if self.analysis.lanes(value) == Lanes::Uniform {
            return self.scalar(value);
        }
        let vector = self.vector(value);
        self.helpers.extract(self.kernel.node(value).ty, &vector, lane)
    }

    pub(super) fn define(&mut self, value: Value, following: &[Statement]) {
        let kernel = self.kernel;
        let definition = match &kernel.node(value).op {
            Op::Load(memory, address) => return self.load(value, *memory, address, following),
            Op::Atomic(op, memory, address, operand) => {
                self.atomic(*op, *memory, address, *operand)
            }
            Op::Read(variable) => self.variables[variable.0].clone(),
            _ if self.analysis.lanes(value) == Lanes::Varying => self.vector_definition(value),
            _ => self.scalar_definition(value),
        };
        self.code.line(format_args!("let {} = {definition};", self.scalar(value)));
    }

    fn scalar_definition(&self, value: Value) -> String {
        let node = self.kernel.node(value);
        let name = |operand: Value| self.scalar(operand);
        match node.op {
            Op::Unary(op, a) => scalar_unary(op, node.ty, &name(a)),
            Op::Binary(op, a, b) => scalar_binary(op, node.ty, &name(a), &name(b)),
            Op::Compare(comparison, a, b) => {
                format!("{} {} {}", name(a), comparison.symbol(), name(b))
            }
            Op::Select(condition, a, b) => {
                format!("if {} {{ {} }} else {{ {} }}", name(condition), name(a), name(b))
            }
            Op::MulAdd(a, b, c) => format!("{}.mul_add({}, {})", name(a), name(b), name(c)),
            Op::Cast(a) => format!("{} as {}", name(a), node.ty),
            Op::Bitcast(a) => format!("cast::<_, {}>({})", node.ty, name(a)),
            ref other => unreachable!("the CPU target is never given {other:?}"),
        }
    }

    fn vector_definition(&mut self, value: Value) -> String {
        let kernel = self.kernel;
        let (ty, op) = (kernel.node(value).ty, &kernel.node(value).op);
        let operands: Vec<String> =
            op.operands().into_iter().map(|operand| self.vector(operand)).collect();
        match (op, &operands[..]) {
            (Op::Unary(op, _), [a]) => self.helpers.unary(*op, ty, a),
            (Op::Binary(op, ..), [a, b]) => self.helpers.binary(*op, ty, a, b),
            (Op::Compare(comparison, left, _), [a, b]) => {
                self.helpers.compare(*comparison, kernel.node(*left).ty, a, b)
            }
            (Op::Select(condition, ..), [_, a, b])
                if self.analysis.lanes(*condition) == Lanes::Uniform =>
            {
                format!("if {} {{ {a} }} else {{ {b} }}", self.scalar(*condition))
            }
            (Op::Select(..), [mask, a, b]) => self.helpers.select(ty, mask, a, b),
            (Op::MulAdd(..), [a, b, c]) => self.helpers.mul_add(ty, a, b, c),
            (Op::Cast(from), [a]) => self.helpers.convert(kernel.node(*from).ty, ty, a),
            (Op::Bitcast(_), [a]) => format!("cast::<_, {}>({a})", super::helpers::vector_name(ty)),
            (other, _) => unreachable!("the CPU target is never given {other:?}"),
        }
    }
}

pub(super) fn literal(constant: Constant) -> String {
    let ty = constant.ty();
    match ty {
        ScalarType::Bool => constant.to_string(),
        _ if ty.is_float() && !constant.as_float().is_finite() => {
            format!("{ty}::from_bits({:#x})", constant.bits())
        }
        _ if constant.to_string().starts_with('-') => format!("({constant}{ty})"),
        _ => format!("{constant}{ty}"),
    }
}

pub(super) fn scalar_unary(op: UnaryOp, ty: ScalarType, a: &str) -> String {
    match op {
        UnaryOp::Not => format!("!{a}"),
        UnaryOp::Neg if ty.is_float() => format!("-{a}"),
        UnaryOp::Neg => format!("{a}.wrapping_neg()"),
        UnaryOp::Abs if ty.is_float() => format!("{a}.abs()"),
        UnaryOp::Abs => format!("{a}.wrapping_abs()"),
        UnaryOp::Sqrt => format!("{a}.sqrt()"),
        UnaryOp::Floor => format!("{a}.floor()"),
        UnaryOp::Ceil => format!("{a}.ceil()"),
        UnaryOp::Trunc => format!("{a}.trunc()"),
        UnaryOp::RoundTiesEven => format!("{a}.round_ties_even()"),
        UnaryOp::CountOnes => format!("{a}.count_ones() as {ty}"),
        UnaryOp::LeadingZeros => format!("{a}.leading_zeros() as {ty}"),
    }
}

/// Never panics: a lane that is switched off may hold a zero divisor.
pub(super) fn scalar_binary(op: BinaryOp, ty: ScalarType, a: &str, b: &str) -> String {
    use BinaryOp::*;
    let name = format!("{op:?}").to_lowercase();
    match op {
        Min if ty.is_float() => format!("if {b} < {a} || {a}.is_nan() {{ {b} }} else {{ {a} }}"),
        Max if ty.is_float() => format!("if {b} > {a} || {a}.is_nan() {{ {b} }} else {{ {a} }}"),
        Min | Max => format!("{a}.{name}({b})"),
        Add | Sub | Mul if ty.is_integer() => format!("{a}.wrapping_{name}({b})"),
        Div | Rem if ty.is_integer() => format!("{a}.checked_{name}({b}).unwrap_or(0)"),
        Shl | Shr => format!("{a}.wrapping_{name}({b} as u32)"),
        _ => format!("{a} {} {b}", op.symbol()),
    }
}
