//! Scalar types and the meaning of each operation on them.
//!
//! The constant folder and the checking device both evaluate through this file, so it is the
//! definition that the code generators must match.

use std::fmt;

/// The types that a device computes with or stores. The language's `usize` is `U64`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[expect(missing_docs, reason = "each is the Rust type of the same name")]
pub enum ScalarType {
    Bool,
    I32,
    U32,
    I64,
    U64,
    F32,
    F64,
    U8,
    U16,
    F16,
}

impl ScalarType {
    /// The types that exist only in memory.
    pub const NARROW: [ScalarType; 3] = [Self::U8, Self::U16, Self::F16];

    /// Every type that a value of the IR can have.
    pub const ALL: [ScalarType; 7] =
        [Self::Bool, Self::I32, Self::U32, Self::I64, Self::U64, Self::F32, Self::F64];

    /// The type's name in Rust.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bool => "bool",
            Self::I32 => "i32",
            Self::U32 => "u32",
            Self::I64 => "i64",
            Self::U64 => "u64",
            Self::F32 => "f32",
            Self::F64 => "f64",
            Self::U8 => "u8",
            Self::U16 => "u16",
            Self::F16 => "f16",
        }
    }

    /// The size in bytes.
    pub fn bytes(self) -> usize {
        match self {
            Self::Bool | Self::U8 => 1,
            Self::U16 | Self::F16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 => 8,
        }
    }

    /// The size in bits.
    pub fn bits(self) -> u32 {
        8 * self.bytes() as u32
    }

    /// Whether this is `f32` or `f64`.
    pub fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }

    /// Whether this is an integer type.
    pub fn is_integer(self) -> bool {
        !self.is_float() && !matches!(self, Self::Bool | Self::F16)
    }

    /// Whether this is one of [`ScalarType::NARROW`].
    pub fn is_narrow(self) -> bool {
        Self::NARROW.contains(&self)
    }

    /// The type of the register that holds it. That of a narrow type holds its bits, zero-extended.
    pub fn held(self) -> ScalarType {
        if self.is_narrow() { Self::U32 } else { self }
    }

    /// Whether this is `i32` or `i64`.
    pub fn is_signed(self) -> bool {
        matches!(self, Self::I32 | Self::I64)
    }

    /// The unsigned integer of the same size.
    pub fn unsigned(self) -> ScalarType {
        match self.bytes() {
            1 => Self::U8,
            2 => Self::U16,
            4 => Self::U32,
            _ => Self::U64,
        }
    }

    /// The least and greatest value of an integer type or `bool`.
    pub fn limits(self) -> (i128, i128) {
        match self {
            Self::Bool => (0, 1),
            Self::I32 | Self::I64 => (-(1 << (self.bits() - 1)), (1 << (self.bits() - 1)) - 1),
            _ => (0, (1 << self.bits()) - 1),
        }
    }
}

impl fmt::Display for ScalarType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Operations on one value, named after Rust's operators and methods. Integers wrap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "each is the Rust operation of the same name")]
pub enum UnaryOp {
    Neg,
    Not,
    Abs,
    Sqrt,
    Floor,
    Ceil,
    Trunc,
    RoundTiesEven,
    CountOnes,
    LeadingZeros,
}

/// Operations on two values of one type. Integers wrap, and shift counts are already in range.
///
/// `Min` is `if b < a || a.is_nan() { b } else { a }` and `Max` its mirror image, which also
/// settles the sign of zero that Rust leaves open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "each is the Rust operation of the same name")]
pub enum BinaryOp {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    And,
    Or,
    Xor,
    Shl,
    Shr,
    Min,
    Max,
}

impl BinaryOp {
    /// The operator in Rust and C, or the method's name for `Min` and `Max`.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Sub => "-",
            Self::Mul => "*",
            Self::Div => "/",
            Self::Rem => "%",
            Self::And => "&",
            Self::Or => "|",
            Self::Xor => "^",
            Self::Shl => "<<",
            Self::Shr => ">>",
            Self::Min => "min",
            Self::Max => "max",
        }
    }
}

/// Comparisons. `>` and `>=` are these with the operands swapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "each is the Rust operation of the same name")]
pub enum Comparison {
    Eq,
    Ne,
    Lt,
    Le,
}

impl Comparison {
    /// The operator in Rust and C.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Eq => "==",
            Self::Ne => "!=",
            Self::Lt => "<",
            Self::Le => "<=",
        }
    }
}

/// A value of a scalar type. Equality compares bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Constant {
    ty: ScalarType,
    bits: u64,
}

/// Evaluates a float expression in the operands' own precision.
macro_rules! in_own_precision {
    ($ty:expr, |$($name:ident),+| $body:expr) => {
        if $ty == ScalarType::F32 {
            $(let $name = f32::from_bits($name.bits as u32);)+
            Constant::from($body)
        } else {
            $(let $name = f64::from_bits($name.bits);)+
            Constant::from($body)
        }
    };
}

impl Constant {
    /// The value of type `ty` with the low bits of `bits`.
    pub fn from_bits(ty: ScalarType, bits: u64) -> Self {
        let width = if ty == ScalarType::Bool { 1 } else { ty.bits() };
        Constant { ty, bits: bits & (u64::MAX >> (64 - width)) }
    }

    /// `value` wrapped into an integer type.
    pub fn integer(ty: ScalarType, value: i128) -> Self {
        Self::from_bits(ty, value as u64)
    }

    /// The type.
    pub fn ty(self) -> ScalarType {
        self.ty
    }

    /// The bit pattern, zero-extended.
    pub fn bits(self) -> u64 {
        self.bits
    }

    /// The value of an integer or `bool`.
    pub fn as_integer(self) -> i128 {
        match self.ty {
            ScalarType::I32 => i128::from(self.bits as i32),
            ScalarType::I64 => i128::from(self.bits as i64),
            _ => i128::from(self.bits),
        }
    }

    /// The value of a float.
    pub fn as_float(self) -> f64 {
        match self.ty {
            ScalarType::F32 => f64::from(f32::from_bits(self.bits as u32)),
            ScalarType::F16 => {
                let fraction = (self.bits & 0x3ff) as f64;
                let size = match self.bits >> 10 & 0x1f {
                    0 => fraction * 2f64.powi(-24),
                    31 if fraction == 0.0 => f64::INFINITY,
                    31 => f64::NAN,
                    exponent => (1024.0 + fraction) * 2f64.powi(exponent as i32 - 25),
                };
                if self.bits >> 15 == 1 { -size } else { size }
            }
            _ => f64::from_bits(self.bits),
        }
    }

    /// Whether this is a float and not a number.
    pub fn is_nan(self) -> bool {
        (self.ty.is_float() || self.ty == ScalarType::F16) && self.as_float().is_nan()
    }

    /// Applies `op`.
    pub fn unary(self, op: UnaryOp) -> Self {
        let a = self;
        if a.ty.is_float() {
            return in_own_precision!(a.ty, |a| match op {
                UnaryOp::Neg => -a,
                UnaryOp::Abs => a.abs(),
                UnaryOp::Sqrt => a.sqrt(),
                UnaryOp::Floor => a.floor(),
                UnaryOp::Ceil => a.ceil(),
                UnaryOp::Trunc => a.trunc(),
                UnaryOp::RoundTiesEven => a.round_ties_even(),
                UnaryOp::Not | UnaryOp::CountOnes | UnaryOp::LeadingZeros => a,
            });
        }
        let value = a.as_integer();
        Self::integer(
            a.ty,
            match op {
                UnaryOp::Neg => -value,
                UnaryOp::Not => !value,
                UnaryOp::Abs => value.abs(),
                UnaryOp::CountOnes => a.bits.count_ones().into(),
                UnaryOp::LeadingZeros => (a.bits.leading_zeros() + a.ty.bits() - 64).into(),
                _ => value,
            },
        )
    }

    /// Applies `op`. Gives `None` for the integer divisions at which Rust panics.
    pub fn binary(self, op: BinaryOp, b: Self) -> Option<Self> {
        let (a, ty) = (self, self.ty);
        if ty.is_float() {
            return Some(in_own_precision!(ty, |a, b| match op {
                BinaryOp::Add => a + b,
                BinaryOp::Sub => a - b,
                BinaryOp::Mul => a * b,
                BinaryOp::Div => a / b,
                BinaryOp::Rem => a % b,
                BinaryOp::Min if b < a || a.is_nan() => b,
                BinaryOp::Max if b > a || a.is_nan() => b,
                _ => a,
            }));
        }
        let (a, b) = (a.as_integer(), b.as_integer());
        Some(Self::integer(
            ty,
            match op {
                BinaryOp::Div | BinaryOp::Rem if b == 0 || a / b > ty.limits().1 => return None,
                BinaryOp::Add => a + b,
                BinaryOp::Sub => a - b,
                BinaryOp::Mul => a.wrapping_mul(b),
                BinaryOp::Div => a / b,
                BinaryOp::Rem => a % b,
                BinaryOp::And => a & b,
                BinaryOp::Or => a | b,
                BinaryOp::Xor => a ^ b,
                BinaryOp::Shl => a << (b & 63),
                BinaryOp::Shr => a >> (b & 63),
                BinaryOp::Min => a.min(b),
                BinaryOp::Max => a.max(b),
            },
        ))
    }

    /// Compares with `other`. Only `Ne` holds for a NaN.
    pub fn compare(self, comparison: Comparison, other: Self) -> Self {
        let order = if self.ty.is_float() {
            self.as_float().partial_cmp(&other.as_float())
        } else {
            Some(self.as_integer().cmp(&other.as_integer()))
        };
        Constant::from(match comparison {
            Comparison::Eq => order.is_some_and(|o| o.is_eq()),
            Comparison::Ne => order.is_none_or(|o| o.is_ne()),
            Comparison::Lt => order.is_some_and(|o| o.is_lt()),
            Comparison::Le => order.is_some_and(|o| o.is_le()),
        })
    }

    /// `self * b + c`, rounded once.
    pub fn mul_add(self, b: Self, c: Self) -> Self {
        let a = self;
        in_own_precision!(a.ty, |a, b, c| a.mul_add(b, c))
    }

    /// Rust's `as`: floats saturate into integers, and integers wrap.
    pub fn cast(self, to: ScalarType) -> Self {
        match (self.ty.is_float(), to) {
            (true, ScalarType::F32) => Constant::from(self.as_float() as f32),
            (true, ScalarType::F64) => Constant::from(self.as_float()),
            (true, _) => {
                let (least, greatest) = to.limits();
                Self::integer(to, (self.as_float() as i128).clamp(least, greatest))
            }
            (false, ScalarType::F32) => Constant::from(self.as_integer() as f32),
            (false, ScalarType::F64) => Constant::from(self.as_integer() as f64),
            (false, _) => Self::integer(to, self.as_integer()),
        }
    }
}

macro_rules! constant_from {
    ($($rust:ty => $ty:ident, |$value:ident| $bits:expr;)+) => {$(
        impl From<$rust> for Constant {
            #[inline]
            fn from($value: $rust) -> Self {
                Constant { ty: ScalarType::$ty, bits: $bits }
            }
        }
    )+};
}

constant_from! {
    bool => Bool, |value| u64::from(value);
    i32 => I32, |value| u64::from(value as u32);
    u32 => U32, |value| u64::from(value);
    i64 => I64, |value| value as u64;
    u64 => U64, |value| value;
    usize => U64, |value| value as u64;
    isize => I64, |value| value as u64;
    f32 => F32, |value| u64::from(value.to_bits());
    f64 => F64, |value| value.to_bits();
}

impl fmt::Display for Constant {
    /// Floats print with the fewest digits that read back exactly, and always look like floats.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.ty {
            ScalarType::Bool => write!(f, "{}", self.bits != 0),
            ScalarType::F32 => write!(f, "{:?}", f32::from_bits(self.bits as u32)),
            ScalarType::F64 | ScalarType::F16 => write!(f, "{:?}", self.as_float()),
            _ => write!(f, "{}", self.as_integer()),
        }
    }
}
