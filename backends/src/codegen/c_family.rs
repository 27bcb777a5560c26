//! Statements and kernel layout for CUDA and OpenCL, which differ only in their templates.
//!
//! A block is a work-group of fixed size. An inner loop with more work-items than that runs in
//! several rounds, so a kernel's extents never have to fit the device.

use super::{Code, entry_name, memory_name};
use crate::driver::{Handle, Launch};
use crate::variant::{Math, Settings};
use foehn_kernel_dsl::ir::{self, Inner, Kernel, MemoryId, Op, Parameter, Space, Statement};
use foehn_kernel_dsl::{BinaryOp, ScalarType};
use foehn_templates::Template;
use serde::Serialize;

/// Work-items in a block unless the variant asks otherwise. Every GPU that we know of runs this
/// many with all their registers.
pub(crate) const DEFAULT_BLOCK_SIZE: u64 = 256;
/// CUDA grants more shared memory than this only as one dynamic array.
const STATIC_SHARED_BYTES: u64 = 48 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    Cuda,
    OpenCl,
}

/// A kernel's text, and how to build and launch it. Its parameters are the IR's, each buffer
/// followed by its length as a `u64`, then the fault report's address and the kernel's `u32` id.
pub(crate) struct Generated {
    pub source: String,
    pub flags: Vec<String>,
    pub block_size: u64,
    pub dynamic_shared_bytes: u64,
}

#[derive(Serialize)]
struct Values {
    entry: String,
    flags: String,
    block_size: u64,
    max_registers: u32,
    dynamic_shared_bytes: u64,
    strict: bool,
    uses_f64: bool,
    wide_atomics: bool,
    atomics: Vec<Atomic>,
    parameters: Vec<Declaration>,
    shared: Vec<SharedArray>,
    body: String,
}

#[derive(Serialize)]
struct Declaration {
    name: String,
    ty: String,
    is_memory: bool,
    /// Not for a buffer that is written in a kernel with barriers. Told that only this work-item's
    /// pointer reaches the memory, NVRTC drops stores and reuses loads across a barrier.
    is_restrict: bool,
}

#[derive(Serialize)]
struct SharedArray {
    name: String,
    ty: &'static str,
    length: u64,
    /// Where it starts in dynamic shared memory, in 8-byte words.
    word: u64,
}

#[derive(Serialize)]
struct Atomic {
    name: String,
    ty: &'static str,
    bits: &'static str,
    shared: bool,
    is_add: bool,
    is_float: bool,
    decode: String,
    encode: String,
    /// The new value, from `a` and `b`.
    combined: String,
}

/// The bytes of shared memory that a block needs, with each array on an 8-byte boundary.
pub(crate) fn shared_bytes(kernel: &Kernel) -> u64 {
    shared_arrays(kernel).1
}

fn shared_arrays(kernel: &Kernel) -> (Vec<SharedArray>, u64) {
    let (mut arrays, mut word) = (Vec::new(), 0);
    for (id, memory) in kernel.memories.iter().enumerate() {
        if let Space::Shared(extents) = &memory.space {
            let length = extents.iter().product::<u64>().max(1);
            arrays.push(SharedArray {
                name: memory_name(kernel, MemoryId(id)),
                ty: memory.element.name(),
                length,
                word,
            });
            word += (length * memory.element.bytes() as u64).div_ceil(8);
        }
    }
    (arrays, 8 * word)
}

/// Whether the kernel has an atomic operation on 64 bits, which OpenCL makes optional.
pub(crate) fn has_wide_atomics(kernel: &Kernel) -> bool {
    kernel.nodes.iter().any(|node| matches!(node.op, Op::Atomic(..)) && node.ty.bytes() == 8)
}

/// `max_block_size` is the device's limit.
pub(crate) fn generate(
    kernel: &Kernel,
    settings: &Settings,
    dialect: Dialect,
    max_block_size: u64,
) -> Generated {
    let widest = kernel.widest_inner();
    let block_size = settings.block_size.unwrap_or_else(|| {
        widest.div_ceil(widest.div_ceil(DEFAULT_BLOCK_SIZE.min(max_block_size)))
    });
    let mut writer = Writer {
        kernel,
        dialect,
        math: settings.math,
        block_size,
        code: Code::new(1),
        inner_loops: 0,
        in_inner: false,
        atomics: Vec::new(),
    };
    writer.private_arrays();
    writer.statements(&kernel.body);
    let (shared, bytes) = shared_arrays(kernel);
    let dynamic_shared_bytes =
        if dialect == Dialect::Cuda && bytes > STATIC_SHARED_BYTES { bytes } else { 0 };
    let flags = flags(kernel, settings, dialect);
    let values = Values {
        entry: entry_name(kernel),
        flags: flags.join(" "),
        block_size,
        max_registers: settings.max_registers.unwrap_or(0),
        dynamic_shared_bytes,
        strict: settings.math == Math::Strict,
        uses_f64: kernel.uses(ScalarType::F64),
        wide_atomics: has_wide_atomics(kernel),
        atomics: writer.atomics,
        parameters: parameters(kernel),
        shared,
        body: writer.code.text,
    };
    let template = if dialect == Dialect::Cuda { Template::Cuda } else { Template::OpenCl };
    Generated {
        source: foehn_templates::render(template, &values),
        flags,
        block_size,
        dynamic_shared_bytes,
    }
}

fn flags(kernel: &Kernel, settings: &Settings, dialect: Dialect) -> Vec<String> {
    let strict = settings.math == Math::Strict;
    let flags = match dialect {
        Dialect::Cuda => [
            Some(format!("--fmad={}", !strict)),
            settings.max_registers.map(|cap| format!("--maxrregcount={cap}")),
        ],
        Dialect::OpenCl => [
            Some("-cl-std=CL1.2 -w".to_owned()),
            (strict && kernel.uses(ScalarType::F32))
                .then(|| "-cl-fp32-correctly-rounded-divide-sqrt".to_owned()),
        ],
    };
    flags.into_iter().flatten().collect()
}

fn parameters(kernel: &Kernel) -> Vec<Declaration> {
    let scalar = |name: String, ty: ScalarType| Declaration {
        name,
        ty: ty.name().to_owned(),
        is_memory: false,
        is_restrict: false,
    };
    let mut has_barriers = false;
    ir::walk(&kernel.body, &mut |statement| {
        has_barriers |= matches!(statement, Statement::Barrier)
    });
    let mut all = Vec::new();
    for (position, parameter) in kernel.parameters.iter().enumerate() {
        match *parameter {
            // OpenCL forbids `bool` parameters.
            Parameter::Scalar(_, ScalarType::Bool) => {
                all.push(scalar(format!("a{position}"), ScalarType::U32))
            }
            Parameter::Scalar(_, ty) => all.push(scalar(format!("a{position}"), ty)),
            Parameter::Memory(id) => {
                let memory = kernel.memory(id);
                let is_written = matches!(memory.space, Space::Global { mutable: true, .. });
                let constness = if is_written { "" } else { "const " };
                all.push(Declaration {
                    name: memory_name(kernel, id),
                    ty: format!("{constness}{}", memory.element),
                    is_memory: true,
                    is_restrict: !(is_written && has_barriers),
                });
                all.push(scalar(format!("n{}", id.0), ScalarType::U64));
            }
        }
    }
    all
}

/// The bits of one generated parameter.
#[derive(Clone, Copy)]
pub(crate) enum Word {
    Narrow(u32),
    Wide(u64),
}

/// The arguments for [`parameters`]. `address` gives the driver's word for an allocation.
pub(crate) fn argument_words(
    kernel: &Kernel,
    launch: &Launch<'_>,
    address: impl Fn(&Handle) -> u64,
    report: u64,
    id: u32,
) -> Vec<Word> {
    let mut words = Vec::new();
    for ((parameter, &word), memory) in
        kernel.parameters.iter().zip(launch.words).zip(launch.memories)
    {
        words.extend(memory.map(|memory| Word::Wide(address(memory))));
        words.push(match parameter {
            Parameter::Scalar(_, ty) if ty.bytes() < 8 => Word::Narrow(word as u32),
            _ => Word::Wide(word),
        });
    }
    words.extend([Word::Wide(report), Word::Narrow(id)]);
    words
}

fn has_barrier(statements: &[Statement]) -> bool {
    let mut found = false;
    ir::walk(statements, &mut |statement| found |= matches!(statement, Statement::Barrier));
    found
}

pub(super) struct Writer<'a> {
    pub kernel: &'a Kernel,
    pub dialect: Dialect,
    pub math: Math,
    block_size: u64,
    code: Code,
    inner_loops: usize,
    in_inner: bool,
    atomics: Vec<Atomic>,
}

impl Writer<'_> {
    fn private_arrays(&mut self) {
        for (id, memory) in self.kernel.memories.iter().enumerate() {
            if let Space::Private { length, items } = &memory.space {
                let rounds = items.iter().flatten().product::<u64>().div_ceil(self.block_size);
                let name = memory_name(self.kernel, MemoryId(id));
                self.code.line(format_args!(
                    "{} {name}[{}];",
                    memory.element,
                    (rounds * length).max(1)
                ));
            }
        }
    }

    fn statements(&mut self, statements: &[Statement]) {
        statements.iter().for_each(|statement| self.statement(statement));
    }

    fn statement(&mut self, statement: &Statement) {
        let line = match statement {
            Statement::Let(value) => format!(
                "const {} v{} = {};",
                self.kernel.node(*value).ty,
                value.0,
                self.definition(*value)
            ),
            Statement::Declare(variable, value) => {
                format!(
                    "{} x{} = {};",
                    self.kernel.variables[variable.0],
                    variable.0,
                    self.value(*value)
                )
            }
            Statement::Assign(variable, value) => {
                format!("x{} = {};", variable.0, self.value(*value))
            }
            Statement::Store(memory, address, value, _) => {
                format!("{} = {};", self.element(*memory, address), self.value(*value))
            }
            // A faulting work-item skips the rest of its inner loop, but still meets every barrier.
            Statement::Check { holds, fault, index, limit } => {
                let leave = if self.in_inner {
                    format!("goto done{}", self.inner_loops)
                } else {
                    "return".to_owned()
                };
                let [holds, index, limit] = [holds, index, limit].map(|value| self.value(*value));
                format!(
                    "if (!{holds}) {{ fail(report, id, {fault}u, {index}, {limit}); {leave}; }}"
                )
            }
            Statement::Prefetch(..) => return,
            Statement::Barrier => "BARRIER;".to_owned(),
            Statement::If(condition, then, otherwise) => {
                self.code.open(format_args!("if ({})", self.value(*condition)));
                self.arm(then);
                if !otherwise.is_empty() {
                    self.code.otherwise();
                    self.arm(otherwise);
                }
                return self.code.close();
            }
            Statement::Loop(each) => return self.serial(each),
            Statement::Inner(inner) => return self.inner(inner),
        };
        self.code.line(line);
    }

    /// PoCL 3.1 gives wrong results when work-items diverge between a conditional barrier and the
    /// end of its branch, unless another barrier closes the branch.
    fn arm(&mut self, statements: &[Statement]) {
        self.statements(statements);
        if self.dialect == Dialect::OpenCl && !self.in_inner && has_barrier(statements) {
            self.statement(&Statement::Barrier);
        }
    }

    fn serial(&mut self, each: &ir::Loop) {
        let counter = self.value(each.counter);
        let bound =
            each.trips.map_or(String::new(), |trips| format!("{counter} < {}", self.value(trips)));
        self.code.open(format_args!("for (u64 {counter} = 0; {bound}; ++{counter})"));
        self.statements(&each.head);
        if let Some(condition) = each.condition {
            self.code.line(format_args!("if (!{}) break;", self.value(condition)));
        }
        self.statements(&each.body);
        self.code.close();
    }

    fn inner(&mut self, inner: &Inner) {
        let (items, size) = (inner.items(), self.block_size);
        self.inner_loops += 1;
        self.code
            .open(format_args!("for (u32 turn = 0; turn < {}u; ++turn)", items.div_ceil(size)));
        self.code.line(format_args!("const u32 item = thread + turn * {size}u;"));
        self.code.open(format_args!("if (item < {items}u)"));
        let mut stride = items;
        for &(index, extent) in &inner.indices {
            stride /= extent;
            self.code.line(format_args!("const u64 v{} = item / {stride}u % {extent}u;", index.0));
        }
        self.in_inner = true;
        self.statements(&inner.body);
        self.in_inner = false;
        self.code.close();
        self.code.line(format_args!("done{}:;", self.inner_loops));
        self.code.close();
    }

    /// The name of the function that does `op` atomically on `memory`.
    pub fn atomic(&mut self, op: BinaryOp, memory: MemoryId) -> String {
        let memory = self.kernel.memory(memory);
        let (ty, shared) = (memory.element, matches!(memory.space, Space::Shared(_)));
        let name = format!("{}_{op:?}_{ty}", if shared { "shared" } else { "buffer" });
        if self.atomics.iter().all(|known| known.name != name) {
            let bits = ty.unsigned().name();
            let (decode, encode) = match ty.is_float() {
                true => (format!("{ty}_from_bits"), format!("{ty}_to_bits")),
                false => (format!("({ty})"), format!("({bits})")),
            };
            let (is_add, is_float, combined) =
                (op == BinaryOp::Add, ty.is_float(), self.binary(op, ty, "a", "b"));
            self.atomics.push(Atomic {
                name: name.clone(),
                ty: ty.name(),
                bits,
                shared,
                is_add,
                is_float,
                decode,
                encode,
                combined,
            });
        }
        name
    }
}
