//! The one table of built-in methods and functions. To add one, give it a line here and, unless it
//! is an operation of the IR, a body of the same name in `library`.

pub(crate) mod constants;
pub(crate) mod hints;

use crate::scalar::{BinaryOp, UnaryOp};
use Operand::*;

#[derive(Debug)]
pub(crate) struct Builtin {
    pub name: &'static str,
    pub receiver: Receiver,
    /// After the receiver.
    pub arguments: &'static [Operand],
    pub result: Operand,
    pub body: Body,
}

/// The types that have a method.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Receiver {
    Number,
    Signed,
    Float,
    Integer,
    SignedInteger,
    UnsignedInteger,
    Boolean,
    /// Any value that holds no memory.
    Value,
    Memory,
}

/// The type of an argument or a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operand {
    /// The receiver's, or that of the elements of memory.
    Same,
    Pair,
    /// The unsigned integer of the receiver's size.
    Bits,
    Bool,
    I32,
    U32,
    U64,
    Usize,
    Words(usize),
    /// One index, or a list of them.
    Index,
    Nothing,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Body {
    Unary(UnaryOp),
    Binary(BinaryOp),
    MulAdd,
    Bitcast,
    Identity,
    /// Multiplied out if the exponent is a constant, else from the library.
    Power,
    /// The library's function of this name. An integer prefers one that starts with `integer_`.
    Library,
    /// Likewise, but in fast arithmetic a GPU calls the C function of this name. The profiler
    /// follows such a kernel's branches with the host's function.
    Native(&'static str, fn(f64, f64) -> f64),
    /// From the library, and called as `T::name(..)` without a receiver.
    Associated,
    FromBits,
    /// From the library, which is also given the lane and the size of the sub-group.
    Subgroup,
    /// What sub-group operations are made of; see `ir::Op::Shuffle`. Only the library has it.
    Exchange,
    Memory(Access),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Len,
    IsEmpty,
    Blocks,
    Prefetch,
    Reshape,
    Swap,
    Combine(BinaryOp),
    Replace,
    CompareSwap,
    Load,
    Reduce,
    Scan,
}

macro_rules! table {
    ($($receiver:ident . $name:ident ($($argument:expr),*) -> $result:expr => $body:expr;)+) => {
        &[$(Builtin {
            name: stringify!($name),
            receiver: Receiver::$receiver,
            arguments: &[$($argument),*],
            result: $result,
            body: { use Body::*; $body },
        }),+]
    };
}

static ALL: &[Builtin] = table! {
    Value.clone() -> Same => Identity;
    Number.min(Same) -> Same => Binary(BinaryOp::Min);
    Number.max(Same) -> Same => Binary(BinaryOp::Max);
    Number.clamp(Same, Same) -> Same => Library;
    Number.rem_euclid(Same) -> Same => Library;
    Number.div_euclid(Same) -> Same => Library;
    Number.random(U64, U64) -> Same => Associated;
    Signed.abs() -> Same => Unary(UnaryOp::Abs);
    Signed.signum() -> Same => Library;

    Float.sqrt() -> Same => Unary(UnaryOp::Sqrt);
    Float.floor() -> Same => Unary(UnaryOp::Floor);
    Float.ceil() -> Same => Unary(UnaryOp::Ceil);
    Float.trunc() -> Same => Unary(UnaryOp::Trunc);
    Float.round_ties_even() -> Same => Unary(UnaryOp::RoundTiesEven);
    Float.mul_add(Same, Same) -> Same => MulAdd;
    Float.to_bits() -> Bits => Bitcast;
    Float.from_bits(Bits) -> Same => FromBits;
    Float.powi(I32) -> Same => Power;
    Float.recip() -> Same => Library;
    Float.round() -> Same => Library;
    Float.fract() -> Same => Library;
    Float.copysign(Same) -> Same => Library;
    Float.midpoint(Same) -> Same => Library;
    Float.to_radians() -> Same => Library;
    Float.to_degrees() -> Same => Library;
    Float.is_nan() -> Bool => Library;
    Float.is_finite() -> Bool => Library;
    Float.is_infinite() -> Bool => Library;
    Float.is_normal() -> Bool => Library;
    Float.is_sign_negative() -> Bool => Library;
    Float.is_sign_positive() -> Bool => Library;
    Float.log(Same) -> Same => Library;
    Float.sin_cos() -> Pair => Library;
    Float.random_normal(U64, U64) -> Same => Associated;
    Float.rsqrt() -> Same => Native("rsqrt", |x, _| x.sqrt().recip());
    Float.cbrt() -> Same => Native("cbrt", |x, _| x.cbrt());
    Float.hypot(Same) -> Same => Native("hypot", f64::hypot);
    Float.powf(Same) -> Same => Native("pow", f64::powf);
    Float.exp() -> Same => Native("exp", |x, _| x.exp());
    Float.exp2() -> Same => Native("exp2", |x, _| x.exp2());
    Float.exp_m1() -> Same => Native("expm1", |x, _| x.exp_m1());
    Float.ln() -> Same => Native("log", |x, _| x.ln());
    Float.ln_1p() -> Same => Native("log1p", |x, _| x.ln_1p());
    Float.log2() -> Same => Native("log2", |x, _| x.log2());
    Float.log10() -> Same => Native("log10", |x, _| x.log10());
    Float.sin() -> Same => Native("sin", |x, _| x.sin());
    Float.cos() -> Same => Native("cos", |x, _| x.cos());
    Float.tan() -> Same => Native("tan", |x, _| x.tan());
    Float.asin() -> Same => Native("asin", |x, _| x.asin());
    Float.acos() -> Same => Native("acos", |x, _| x.acos());
    Float.atan() -> Same => Native("atan", |x, _| x.atan());
    Float.atan2(Same) -> Same => Native("atan2", f64::atan2);
    Float.sinh() -> Same => Native("sinh", |x, _| x.sinh());
    Float.cosh() -> Same => Native("cosh", |x, _| x.cosh());
    Float.tanh() -> Same => Native("tanh", |x, _| x.tanh());
    Float.asinh() -> Same => Native("asinh", |x, _| x.asinh());
    Float.acosh() -> Same => Native("acosh", |x, _| x.acosh());
    Float.atanh() -> Same => Native("atanh", |x, _| x.atanh());
    Float.erf() -> Same => Native("erf", |x, _| libm::erf(x));
    Float.erfc() -> Same => Native("erfc", |x, _| libm::erfc(x));

    Integer.wrapping_add(Same) -> Same => Binary(BinaryOp::Add);
    Integer.wrapping_sub(Same) -> Same => Binary(BinaryOp::Sub);
    Integer.wrapping_mul(Same) -> Same => Binary(BinaryOp::Mul);
    Integer.wrapping_shl(U32) -> Same => Binary(BinaryOp::Shl);
    Integer.wrapping_shr(U32) -> Same => Binary(BinaryOp::Shr);
    Integer.wrapping_neg() -> Same => Unary(UnaryOp::Neg);
    Integer.pow(U32) -> Same => Power;
    Integer.count_ones() -> U32 => Unary(UnaryOp::CountOnes);
    Integer.leading_zeros() -> U32 => Unary(UnaryOp::LeadingZeros);
    Integer.count_zeros() -> U32 => Library;
    Integer.leading_ones() -> U32 => Library;
    Integer.trailing_zeros() -> U32 => Library;
    Integer.trailing_ones() -> U32 => Library;
    Integer.rotate_left(U32) -> Same => Library;
    Integer.rotate_right(U32) -> Same => Library;
    Integer.reverse_bits() -> Same => Library;
    Integer.swap_bytes() -> Same => Library;
    Integer.saturating_add(Same) -> Same => Library;
    Integer.saturating_sub(Same) -> Same => Library;
    Integer.saturating_mul(Same) -> Same => Library;
    Integer.abs_diff(Same) -> Bits => Library;
    Integer.ilog2() -> U32 => Library;
    Integer.isqrt() -> Same => Library;
    SignedInteger.unsigned_abs() -> Bits => Unary(UnaryOp::Abs);
    UnsignedInteger.div_ceil(Same) -> Same => Library;
    UnsignedInteger.is_multiple_of(Same) -> Bool => Library;
    UnsignedInteger.next_multiple_of(Same) -> Same => Library;
    UnsignedInteger.is_power_of_two() -> Bool => Library;
    UnsignedInteger.next_power_of_two() -> Same => Library;
    UnsignedInteger.philox(Words(2), Words(4)) -> Words(4) => Associated;

    Number.exchange(Usize) -> Same => Exchange;
    Value.subgroup_shuffle(Usize) -> Same => Subgroup;
    Value.subgroup_shuffle_xor(Usize) -> Same => Subgroup;
    Value.subgroup_shuffle_up(Usize) -> Same => Subgroup;
    Value.subgroup_shuffle_down(Usize) -> Same => Subgroup;
    Number.subgroup_sum() -> Same => Subgroup;
    Number.subgroup_min() -> Same => Subgroup;
    Number.subgroup_max() -> Same => Subgroup;
    Number.subgroup_scan() -> Same => Subgroup;
    Number.subgroup_exclusive_scan() -> Same => Subgroup;
    Boolean.subgroup_ballot() -> U64 => Subgroup;
    Boolean.subgroup_any() -> Bool => Subgroup;
    Boolean.subgroup_all() -> Bool => Subgroup;

    Memory.len() -> Usize => Memory(Access::Len);
    Memory.is_empty() -> Bool => Memory(Access::IsEmpty);
    Memory.blocks() -> Usize => Memory(Access::Blocks);
    Memory.prefetch(Index) -> Nothing => Memory(Access::Prefetch);
    Memory.reshape(Index) -> Same => Memory(Access::Reshape);
    Memory.swap(Usize, Usize) -> Nothing => Memory(Access::Swap);
    Memory.atomic_add(Index, Same) -> Same => Memory(Access::Combine(BinaryOp::Add));
    Memory.atomic_sub(Index, Same) -> Same => Memory(Access::Combine(BinaryOp::Sub));
    Memory.atomic_min(Index, Same) -> Same => Memory(Access::Combine(BinaryOp::Min));
    Memory.atomic_max(Index, Same) -> Same => Memory(Access::Combine(BinaryOp::Max));
    Memory.atomic_and(Index, Same) -> Same => Memory(Access::Combine(BinaryOp::And));
    Memory.atomic_or(Index, Same) -> Same => Memory(Access::Combine(BinaryOp::Or));
    Memory.atomic_xor(Index, Same) -> Same => Memory(Access::Combine(BinaryOp::Xor));
    Memory.atomic_swap(Index, Same) -> Same => Memory(Access::Replace);
    Memory.atomic_cas(Index, Same, Same) -> Same => Memory(Access::CompareSwap);
    Memory.atomic_load(Index) -> Same => Memory(Access::Load);
    Memory.block_sum() -> Same => Memory(Access::Reduce);
    Memory.block_min() -> Same => Memory(Access::Reduce);
    Memory.block_max() -> Same => Memory(Access::Reduce);
    Memory.block_scan() -> Same => Memory(Access::Scan);
    Memory.block_exclusive_scan() -> Same => Memory(Access::Scan);
};

/// Those that an author can call.
pub(crate) fn public() -> impl Iterator<Item = &'static Builtin> {
    ALL.iter().filter(|builtin| !matches!(builtin.body, Body::Exchange))
}

pub(crate) fn find(name: &str, in_library: bool) -> Option<&'static Builtin> {
    let is_offered = |builtin: &&Builtin| in_library || !matches!(builtin.body, Body::Exchange);
    ALL.iter().find(|builtin| builtin.name == name).filter(is_offered)
}

/// The host's value of the C function that an [`Op::Native`](crate::ir::Op::Native) names.
pub fn approximate(function: &str, x: f64, y: f64) -> Option<f64> {
    ALL.iter().find_map(|builtin| match builtin.body {
        Body::Native(name, host) if name == function => Some(host(x, y)),
        _ => None,
    })
}

/// Rust text that declares every built-in for an editor, as methods of traits.
pub fn declarations() -> String {
    let spell = |operand: &Operand, same: &str| match operand {
        Same => same.to_owned(),
        Pair => format!("({same}, {same})"),
        Words(count) => format!("[u32; {count}]"),
        Index => "impl Sized".to_owned(),
        Nothing => "()".to_owned(),
        Bits => "u64".to_owned(),
        plain => format!("{plain:?}").to_lowercase(),
    };
    let methods = |same: &str, wanted: &[Receiver]| -> String {
        let declare = |builtin: &Builtin| {
            let receiver = match builtin.body {
                Body::Associated | Body::FromBits => "",
                Body::Memory(_) => "&self, ",
                _ => "self, ",
            };
            let arguments: String =
                builtin.arguments.iter().map(|it| format!("_: {}, ", spell(it, same))).collect();
            let (generics, arguments, result) = match builtin.body {
                Body::Memory(Access::Reshape) => (
                    "<S: Shape<Self::Element>>",
                    "_: S".to_owned(),
                    "&'static mut S::View".to_owned(),
                ),
                _ => ("", arguments, spell(&builtin.result, same)),
            };
            format!(
                "fn {}{generics}({receiver}{arguments}) -> {result} {{ loop {{}} }}\n",
                builtin.name
            )
        };
        let is_wanted = |it: &&Builtin| wanted.contains(&it.receiver) && it.name != "clone";
        public().filter(is_wanted).map(declare).collect()
    };
    format!(
        "pub trait Number: Copy {{ {} }} pub trait Real: Number {{ {} {} }} pub trait Integer: Number {{ {} }}
        pub trait Lanes: Sized {{ {} }} pub trait Memory {{ type Element; {} }}",
        methods("Self", &[Receiver::Number, Receiver::Signed]),
        methods("Self", &[Receiver::Float]),
        constants::float_names().map(|name| format!("const {name}: Self = loop {{}};")).collect::<String>(),
        methods("Self", &[Receiver::UnsignedInteger]),
        methods("Self", &[Receiver::Value, Receiver::Boolean]),
        methods("Self::Element", &[Receiver::Memory]),
    )
}
