//! The AVX2 and AVX-512 spelling of each vector operation, on operands `a`, `b`, `c`, mask `m`
//! and pointer `p`. Masks are bit sets on both, and AVX2 widens them where it needs a vector.

use crate::cpu::Simd;
use foehn_kernel_dsl::{BinaryOp, Comparison, ScalarType, UnaryOp};

/// The registers that hold one vector.
#[derive(Clone, Copy)]
pub(super) struct Register {
    has_mask_registers: bool,
    ty: ScalarType,
    bits: u64,
    pub parts: u64,
}

impl Register {
    pub fn holding(simd: Simd, ty: ScalarType, lanes: u64) -> Option<Register> {
        let total = lanes * u64::from(ty.bits());
        let bits = total.min(simd.register_bits());
        (simd != Simd::Portable).then_some(Register {
            has_mask_registers: simd == Simd::Avx512,
            ty,
            bits,
            parts: total / bits,
        })
    }

    pub fn lanes(&self) -> u64 {
        self.bits / u64::from(self.ty.bits())
    }

    pub fn name(&self) -> String {
        let letter = match self.ty {
            ScalarType::F32 => "",
            ScalarType::F64 => "d",
            _ => "i",
        };
        format!("__m{}{letter}", self.bits)
    }

    fn prefix(&self) -> String {
        if self.bits == 128 { "_mm".to_owned() } else { format!("_mm{}", self.bits) }
    }

    /// The intrinsic `operation` for this element type.
    fn op(&self, operation: &str) -> String {
        let suffix = match self.ty {
            ScalarType::F32 => "ps".to_owned(),
            ScalarType::F64 => "pd".to_owned(),
            integer => format!("epi{}", integer.bits()),
        };
        format!("{}_{operation}_{suffix}", self.prefix())
    }

    /// The same, where the sign of integers matters.
    fn signed_op(&self, operation: &str) -> String {
        let name = self.op(operation);
        if self.ty.is_signed() { name } else { name.replace("_epi", "_epu") }
    }

    fn bitwise(&self, operation: &str) -> String {
        if self.ty.is_float() {
            self.op(operation)
        } else {
            format!("{}_{operation}_si{}", self.prefix(), self.bits)
        }
    }

    fn as_float(&self) -> Register {
        Register {
            ty: if self.ty.bytes() == 8 { ScalarType::F64 } else { ScalarType::F32 },
            ..*self
        }
    }

    fn as_integer(&self) -> Register {
        Register { ty: self.ty.unsigned(), ..*self }
    }

    pub fn splat(&self, a: &str) -> String {
        let needs_x = self.ty.is_integer() && self.ty.bytes() == 8 && self.bits < 512;
        format!("{}{}({a} as _)", self.op("set1"), if needs_x { "x" } else { "" })
    }

    /// An AVX2 mask, which has lane `l`'s bit of `m` as that lane's sign.
    fn widened(&self, m: &str) -> String {
        let (integers, top) = (self.as_integer(), u64::from(self.ty.bits()) - 1);
        let shifts: Vec<u64> = (0..self.lanes()).map(|lane| top - lane).collect();
        let shifts = format!("cast::<[{}; {}], _>({shifts:?})", integers.ty, self.lanes());
        format!("cast({}({}, {shifts}))", integers.op("sllv"), integers.splat(m))
    }

    fn all_lanes(&self) -> u64 {
        (1 << self.lanes()) - 1
    }

    pub fn unary(&self, op: UnaryOp) -> Option<String> {
        let round = |mode: u8| {
            // Bit 3 suppresses the inexact exception.
            format!(
                "{}::<{}>(a)",
                self.op(if self.bits == 512 { "roundscale" } else { "round" }),
                mode | 8
            )
        };
        Some(match op {
            _ if self.ty.is_integer() => return None,
            UnaryOp::Neg => format!("{}(a, {})", self.op("xor"), self.splat("-0.0")),
            UnaryOp::Abs => format!("{}({}, a)", self.op("andnot"), self.splat("-0.0")),
            UnaryOp::Sqrt => format!("{}(a)", self.op("sqrt")),
            UnaryOp::RoundTiesEven => round(0),
            UnaryOp::Floor => round(1),
            UnaryOp::Ceil => round(2),
            UnaryOp::Trunc => round(3),
            UnaryOp::Not | UnaryOp::CountOnes | UnaryOp::LeadingZeros => return None,
        })
    }

    pub fn binary(&self, op: BinaryOp) -> Option<String> {
        use BinaryOp::*;
        let name = format!("{op:?}").to_lowercase();
        let complete = self.has_mask_registers || self.ty.bytes() == 4;
        let intrinsic = match op {
            Min | Max if self.ty.is_float() => return Some(self.extremum(&name)),
            Add | Sub => self.op(&name),
            Mul | Div if self.ty.is_float() => self.op(&name),
            Mul if complete => self.op("mullo"),
            Mul => return Some(WIDE_PRODUCT_FROM_HALVES.to_owned()),
            And | Or | Xor => self.bitwise(&name),
            Shl => self.op("sllv"),
            Shr if !self.ty.is_signed() => self.op("srlv"),
            Shr if complete => self.op("srav"),
            Min | Max if complete => self.signed_op(&name),
            _ => return None,
        };
        Some(format!("{intrinsic}(a, b)"))
    }

    /// The instruction gives its second operand if either is a NaN, so only a NaN `a` needs care.
    fn extremum(&self, name: &str) -> String {
        if self.has_mask_registers {
            format!(
                "{}(b, {}_mask::<_CMP_ORD_Q>(a, a), b, a)",
                self.op(&format!("mask_{name}")),
                self.op("cmp")
            )
        } else {
            format!(
                "{}({}(b, a), b, {}::<_CMP_UNORD_Q>(a, a))",
                self.op("blendv"),
                self.op(name),
                self.op("cmp")
            )
        }
    }

    pub fn compare(&self, comparison: Comparison) -> String {
        let (predicate, name) = match comparison {
            Comparison::Eq => ("_CMP_EQ_OQ", "cmpeq"),
            Comparison::Ne => ("_CMP_NEQ_UQ", "cmpneq"),
            Comparison::Lt => ("_CMP_LT_OQ", "cmplt"),
            Comparison::Le => ("_CMP_LE_OQ", "cmple"),
        };
        let signs = |vector: String| {
            format!("({}(cast({vector})) as Mask)", self.as_float().op("movemask"))
        };
        match (self.has_mask_registers, self.ty.is_float()) {
            (true, true) => format!("{}_mask::<{predicate}>(a, b) as Mask", self.op("cmp")),
            (true, false) => format!("{}_mask(a, b) as Mask", self.signed_op(name)),
            (false, true) => signs(format!("{}::<{predicate}>(a, b)", self.op("cmp"))),
            // AVX2 has only `==` and signed `>`. Flipping the top bit orders unsigned numbers.
            (false, false) => {
                let top = if self.ty.is_signed() { 0 } else { 1u64 << (self.ty.bits() - 1) };
                let [a, b] = ["a", "b"].map(|x| {
                    format!("{}({x}, {})", self.bitwise("xor"), self.splat(&format!("{top}u64")))
                });
                let (test, inverted) = match comparison {
                    Comparison::Eq | Comparison::Ne => {
                        (format!("{}(a, b)", self.op("cmpeq")), comparison == Comparison::Ne)
                    }
                    Comparison::Lt => (format!("{}({b}, {a})", self.op("cmpgt")), false),
                    Comparison::Le => (format!("{}({a}, {b})", self.op("cmpgt")), true),
                };
                format!("{} ^ {}", signs(test), if inverted { self.all_lanes() } else { 0 })
            }
        }
    }

    pub fn select(&self) -> String {
        if self.has_mask_registers {
            format!("{}(m as _, b, a)", self.op("mask_blend"))
        } else {
            format!(
                "cast({}(cast(b), cast(a), {}))",
                self.as_float().op("blendv"),
                self.widened("m")
            )
        }
    }

    pub fn mul_add(&self) -> String {
        format!("{}(a, b, c)", self.op("fmadd"))
    }

    pub fn masked_load(&self) -> String {
        if self.has_mask_registers {
            format!("{}(m as _, p.cast())", self.op("maskz_loadu"))
        } else {
            format!("{}(p.cast(), {})", self.op("maskload"), self.widened("m"))
        }
    }

    /// AVX2's masked store is microcoded on AMD processors, so a full mask avoids it.
    pub fn masked_store(&self) -> String {
        if self.has_mask_registers {
            return format!("{}(p.cast(), m as _, a)", self.op("mask_storeu"));
        }
        let masked = format!("{}(p.cast(), {}, a)", self.op("maskstore"), self.widened("m"));
        format!(
            "if m == {} {{ (p as *mut {}).write_unaligned(a) }} else {{ {masked} }}",
            self.all_lanes(),
            self.name()
        )
    }

    /// For an aligned `p`, where a vector is one register.
    pub fn streaming_store(&self) -> Option<String> {
        (self.parts == 1).then(|| format!("{}(p.cast(), a)", self.bitwise("stream")))
    }

    /// Gathers a whole vector of `ty`, for the register of the `u64` indices `i`.
    pub fn gather(&self, ty: ScalarType) -> String {
        let result = Register { ty, bits: self.lanes() * u64::from(ty.bits()), ..*self }.as_float();
        let intrinsic = format!(
            "{}::<{}>",
            Register { bits: self.bits, ..result }.op("mask_i64gather"),
            ty.bytes()
        );
        let part = |part: u64| {
            let (zero, m) = (result.splat("0.0"), format!("(m >> {})", part * self.lanes()));
            match self.has_mask_registers {
                true => format!("{intrinsic}({zero}, {m} as _, i[{part}], p.cast())"),
                false => {
                    format!("{intrinsic}({zero}, p.cast(), i[{part}], {})", result.widened(&m))
                }
            }
        };
        let parts: Vec<String> = (0..self.parts).map(part).collect();
        format!("let i: [{}; {}] = cast(i); cast([{}])", self.name(), self.parts, parts.join(", "))
    }
}

/// AVX2 multiplies only the lower halves of 64-bit lanes.
const WIDE_PRODUCT_FROM_HALVES: &str = "_mm256_add_epi64(_mm256_mul_epu32(a, b), _mm256_slli_epi64::<32>(_mm256_add_epi64(\
    _mm256_mul_epu32(_mm256_srli_epi64::<32>(a), b), _mm256_mul_epu32(a, _mm256_srli_epi64::<32>(b)))))";
