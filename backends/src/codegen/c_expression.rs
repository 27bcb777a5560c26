//! Rust's meaning of each operation, spelled in C.

use super::c_family::Dialect;
use super::c_statements::Writer;
use super::{memory_name, value_name};
use crate::variant::Math;
use foehn_kernel_dsl::ir::{Address, Atomic, MemoryId, Op, Space, Value};
use foehn_kernel_dsl::{BinaryOp, Constant, ScalarType, UnaryOp};

impl Writer<'_> {
    pub(super) fn value(&self, value: Value) -> String {
        let node = self.kernel.node(value);
        match node.op {
            Op::Constant(constant) => self.literal(constant),
            Op::Argument(_) if node.ty == ScalarType::Bool => {
                format!("({} != 0u)", value_name(self.kernel, value))
            }
            _ => value_name(self.kernel, value),
        }
    }

    pub(super) fn literal(&self, constant: Constant) -> String {
        let (ty, long) = (constant.ty(), if self.dialect == Dialect::Cuda { "ll" } else { "l" });
        let bits = || self.literal(Constant::from_bits(ty.unsigned(), constant.bits()));
        match ty {
            ScalarType::Bool => constant.to_string(),
            ScalarType::U32 | ScalarType::U16 | ScalarType::U8 => format!("{constant}u"),
            ScalarType::U64 => format!("{constant}u{long}"),
            // C has no literal for the least integer.
            ScalarType::I32 | ScalarType::I64 => format!("(({ty}){})", bits()),
            _ if !constant.as_float().is_finite() => format!("{ty}_from_bits({})", bits()),
            ScalarType::F32 => format!("({constant}f)"),
            ScalarType::F64 | ScalarType::F16 => format!("({constant})"),
        }
    }

    /// Shared and per-item arrays are small, so their indices take cheaper 32-bit arithmetic.
    pub(super) fn element(&self, memory: MemoryId, address: &Address) -> String {
        let space = &self.kernel.memory(memory).space;
        let (ty, narrow) = match space {
            Space::Global { .. } => (ScalarType::U64, ""),
            _ => (ScalarType::U32, "(u32)"),
        };
        let number = |bits: u64| self.literal(Constant::from_bits(ty, bits));
        // A coefficient that has wrapped round is written as the negative number that it stands for.
        let signed =
            |bits: u64| if (bits as i64) < 0 { ('-', bits.wrapping_neg()) } else { ('+', bits) };
        let term = |&(value, coefficient): &(Value, u64)| match signed(coefficient) {
            (sign, 1) => (sign, format!("{narrow}{}", self.value(value))),
            (sign, size) => (sign, format!("{narrow}{} * {}", self.value(value), number(size))),
        };
        let mut terms: Vec<(char, String)> = address.terms.iter().map(term).collect();
        if let Space::Private { length, items: Some(_) } = space {
            terms.push(('+', format!("turn * {}", number(*length))));
        }
        if address.offset != 0 || terms.is_empty() {
            let (sign, size) = signed(address.offset);
            terms.push((sign, number(size)));
        }
        let sum: String = terms.iter().map(|(sign, term)| format!(" {sign} {term}")).collect();
        format!(
            "{}[{}]",
            memory_name(self.kernel, memory),
            sum.strip_prefix(" + ").unwrap_or(&format!("0{sum}"))
        )
    }

    pub(super) fn definition(&mut self, value: Value) -> String {
        let kernel = self.kernel;
        let (ty, op) = (kernel.node(value).ty, &kernel.node(value).op);
        let operands: Vec<String> =
            op.operands().into_iter().map(|operand| self.value(operand)).collect();
        match op {
            Op::Unary(op, _) => self.unary(*op, ty, &operands[0]),
            Op::Binary(op, ..) => self.binary(*op, ty, &operands[0], &operands[1]),
            Op::Compare(comparison, ..) => {
                format!("{} {} {}", operands[0], comparison.symbol(), operands[1])
            }
            Op::Select(..) => format!("{} ? {} : {}", operands[0], operands[1], operands[2]),
            Op::MulAdd(..) => self.call("fma", ty, &operands.join(", ")),
            Op::Cast(a) => self.cast(kernel.node(*a).ty, ty, &operands[0]),
            Op::Bitcast(_) if ty.is_float() => format!("{ty}_from_bits({})", operands[0]),
            Op::Bitcast(a) => format!("{}_to_bits({})", kernel.node(*a).ty, operands[0]),
            Op::Native(function, _) => self.call(function, ty, &operands.join(", ")),
            Op::Read(variable) => self.variables[variable.0].clone(),
            Op::Shuffle(..) => {
                let size = self.subgroup;
                let lanes = format!(
                    "{:#x}u << (thread & {}u)",
                    (1u64 << size) - 1,
                    super::c_family::WARP - size
                );
                format!(
                    "__shfl_sync({lanes}, {}, (int){} & {}, {size})",
                    operands[0],
                    operands[1],
                    size - 1
                )
            }
            Op::Load(memory, address) => self.element(*memory, address),
            Op::Atomic(op, memory, address, operand) => {
                let expected = if let Atomic::CompareSwap(it) = op {
                    format!(", {}", self.value(*it))
                } else {
                    String::new()
                };
                format!(
                    "{}(&{}, {}{expected})",
                    self.atomic(*op, *memory),
                    self.element(*memory, address),
                    self.value(*operand)
                )
            }
            Op::Constant(_) | Op::Argument(_) | Op::Length(_) | Op::Block | Op::Index => {
                self.value(value)
            }
        }
    }

    /// OpenCL overloads its functions; CUDA's single-precision ones end in `f`.
    fn call(&self, function: &str, ty: ScalarType, arguments: &str) -> String {
        let suffix = if self.dialect == Dialect::Cuda && ty == ScalarType::F32 { "f" } else { "" };
        format!("{function}{suffix}({arguments})")
    }

    fn unary(&self, op: UnaryOp, ty: ScalarType, a: &str) -> String {
        let negated = || format!("({ty})(0u - ({}){a})", ty.unsigned());
        match op {
            UnaryOp::Not if ty == ScalarType::Bool => format!("!{a}"),
            UnaryOp::Not => format!("~{a}"),
            UnaryOp::Neg if ty.is_float() => format!("-{a}"),
            UnaryOp::Neg => negated(),
            UnaryOp::Abs if ty.is_float() => self.call("fabs", ty, a),
            UnaryOp::Abs => format!("{a} < 0 ? {} : {a}", negated()),
            UnaryOp::Sqrt => self.call("sqrt", ty, a),
            UnaryOp::Floor => self.call("floor", ty, a),
            UnaryOp::Ceil => self.call("ceil", ty, a),
            UnaryOp::Trunc => self.call("trunc", ty, a),
            UnaryOp::RoundTiesEven => self.call("rint", ty, a),
            UnaryOp::CountOnes | UnaryOp::LeadingZeros => {
                let name = match (self.dialect, op == UnaryOp::CountOnes) {
                    (Dialect::Cuda, true) => "__popc",
                    (Dialect::Cuda, false) => "__clz",
                    (Dialect::OpenCl, true) => "popcount",
                    (Dialect::OpenCl, false) => "clz",
                };
                let long = if self.dialect == Dialect::Cuda && ty.bytes() == 8 { "ll" } else { "" };
                format!("({ty}){name}{long}({a})")
            }
        }
    }

    pub(super) fn binary(&self, op: BinaryOp, ty: ScalarType, a: &str, b: &str) -> String {
        use BinaryOp::*;
        let symbol = op.symbol();
        match op {
            Min | Max if ty.is_float() && self.math == Math::Fast => {
                self.call(&format!("f{symbol}"), ty, &format!("{a}, {b}"))
            }
            Min | Max => {
                let is_nan = if ty.is_float() { format!(" || {a} != {a}") } else { String::new() };
                format!("({b} {} {a}{is_nan}) ? {b} : {a}", if op == Min { '<' } else { '>' })
            }
            Rem if ty.is_float() => self.call("fmod", ty, &format!("{a}, {b}")),
            // Signed overflow is undefined in C, and wraps in a kernel.
            Add | Sub | Mul | Shl if ty.is_signed() => {
                format!("({ty})(({0}){a} {symbol} ({0}){b})", ty.unsigned())
            }
            _ => format!("{a} {symbol} {b}"),
        }
    }

    fn cast(&self, from: ScalarType, to: ScalarType, a: &str) -> String {
        if !from.is_float() || to.is_float() {
            return format!("({to}){a}");
        }
        let [least, greatest] =
            <[i128; 2]>::from(to.limits()).map(|limit| Constant::integer(to, limit));
        let [low, high] = [least, greatest].map(|limit| self.literal(limit.cast(from)));
        let [least, greatest] = [least, greatest].map(|limit| self.literal(limit));
        format!(
            "{a} != {a} ? ({to})0 : {a} <= {low} ? {least} : {a} >= {high} ? {greatest} : ({to}){a}"
        )
    }
}
