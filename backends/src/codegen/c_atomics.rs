//! The functions that do a kernel's atomic operations in CUDA and OpenCL.

use super::c_family::Dialect;
use super::c_statements::Writer;
use crate::variant::Math;
use foehn_kernel_dsl::ir::{Atomic, MemoryId, Space};
use foehn_kernel_dsl::{BinaryOp, ScalarType};
use serde::Serialize;

/// Its parameters are the element's address `p`, the operand `b` and perhaps `expected`.
#[derive(Serialize)]
pub(super) struct AtomicFunction {
    name: String,
    ty: &'static str,
    bits: &'static str,
    shared: bool,
    compares: bool,
    /// The call that gives the old value at once. Without one, a loop compares and swaps.
    direct: Option<String>,
    decode: String,
    encode: String,
    /// The new value, from `a` and `b`.
    combined: String,
}

impl Writer<'_> {
    /// The name of the function that does `op` atomically on `memory`.
    pub(super) fn atomic(&mut self, op: Atomic, memory: MemoryId) -> String {
        let memory = self.kernel.memory(memory);
        let (ty, shared) = (memory.element, matches!(memory.space, Space::Shared(_)));
        let (verb, combined) = match op {
            Atomic::Combine(op) => (format!("{op:?}"), self.binary(op, ty, "a", "b")),
            Atomic::Swap => ("Exch".to_owned(), String::new()),
            Atomic::CompareSwap(_) => ("CAS".to_owned(), String::new()),
        };
        let name = format!("{}_{verb}_{ty}", if shared { "shared" } else { "buffer" });
        if self.atomics.iter().any(|known| known.name == name) {
            return name;
        }
        let bits = ty.unsigned().name();
        let (decode, encode) = match ty.is_float() {
            true => (format!("{ty}_from_bits"), format!("{ty}_to_bits")),
            false => (format!("({ty})"), format!("({bits})")),
        };
        let compares = matches!(op, Atomic::CompareSwap(_));
        let on_bits = |function: String| {
            let expected = if compares { format!("{encode}(expected), ") } else { String::new() };
            Some(format!("{decode}({function}(word, {expected}{encode}(b)))"))
        };
        let prefix = if ty.bytes() == 8 { "atom" } else { "atomic" };
        let direct = match (self.dialect, op) {
            // The hardware's addition of `f32` flushes subnormal numbers to zero.
            (Dialect::Cuda, Atomic::Combine(BinaryOp::Add)) if ty.is_float() => {
                (self.math == Math::Fast || ty == ScalarType::F64)
                    .then(|| "atomicAdd(p, b)".to_owned())
            }
            (_, Atomic::Combine(_)) if ty.is_float() => None,
            (Dialect::Cuda, Atomic::Combine(BinaryOp::Min | BinaryOp::Max)) => {
                Some(format!("atomic{verb}(p, b)"))
            }
            (Dialect::Cuda, _) => on_bits(format!("atomic{verb}")),
            (Dialect::OpenCl, Atomic::Swap) => on_bits(format!("{prefix}_xchg")),
            (Dialect::OpenCl, Atomic::CompareSwap(_)) => on_bits(format!("{prefix}_cmpxchg")),
            // On 64 bits the others need a further extension.
            (Dialect::OpenCl, Atomic::Combine(op))
                if op == BinaryOp::Add || (ty.bytes() == 4 && !ty.is_signed()) =>
            {
                on_bits(format!("{prefix}_{}", verb.to_lowercase()))
            }
            (Dialect::OpenCl, Atomic::Combine(_)) => None,
        };
        let function = AtomicFunction {
            name: name.clone(),
            ty: ty.name(),
            bits,
            shared,
            compares,
            direct,
            decode,
            encode,
            combined,
        };
        self.atomics.push(function);
        name
    }
}
