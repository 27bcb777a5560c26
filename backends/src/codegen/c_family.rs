//! The layout of a kernel for CUDA and OpenCL, which differ only in their templates.
//!
//! A block is a work-group of fixed size. An inner loop with more work-items than that runs in
//! several rounds, so a kernel's extents never have to fit the device.

use super::c_atomics::AtomicFunction;
use super::c_statements::Writer;
use super::c_tables::Table;
use super::{argument_name, entry_name, length_name, memory_name};
use crate::driver::{Launch, Region};
use crate::variant::{Math, Settings};
use foehn_kernel_dsl::ScalarType;
use foehn_kernel_dsl::ir::{Kernel, MemoryId, Op, Parameter, Space, Statement};
use foehn_templates::Template;
use serde::Serialize;

/// Work-items in a block unless the variant asks otherwise. Every GPU that we know of runs this
/// many with all their registers.
pub(crate) const DEFAULT_BLOCK_SIZE: u64 = 256;
/// The threads of an NVIDIA GPU that can shuffle among themselves.
pub(crate) const WARP: u64 = 32;
/// CUDA grants more shared memory than this only as one dynamic array.
const STATIC_SHARED_BYTES: u64 = 48 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    Cuda,
    OpenCl,
}

/// A kernel's text, and how to build and launch it. Its parameters are the IR's, each buffer
/// followed by its length as a `u64`, then the fault report's address and the kernel's `u32` id.
/// A `cl_mem` cannot be offset freely, so in OpenCL a `u64` count of values to skip follows each length.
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
    uses_f64: bool,
    wide_atomics: bool,
    atomics: Vec<AtomicFunction>,
    tables: Vec<Table>,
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
    /// The parameter that says how many values to skip.
    offset: Option<String>,
}

#[derive(Serialize)]
struct SharedArray {
    name: String,
    ty: &'static str,
    length: u64,
    /// Where it starts in dynamic shared memory, in 8-byte words.
    word: u64,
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
        let even = widest.div_ceil(widest.div_ceil(DEFAULT_BLOCK_SIZE.min(max_block_size)));
        // No sub-group may be split between two turns.
        let shuffles = kernel.has(|statement| kernel.shuffle(statement).is_some());
        if shuffles { even.next_multiple_of(WARP) } else { even }
    });
    let mut writer = Writer::new(kernel, dialect, settings.math, block_size);
    writer.body();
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
        uses_f64: kernel.uses(ScalarType::F64),
        wide_atomics: has_wide_atomics(kernel),
        tables: writer.tables(),
        atomics: writer.atomics,
        parameters: parameters(kernel, dialect),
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
        Dialect::Cuda => vec![
            Some(format!("--fmad={}", !strict)),
            // A profiler then shows the author's own lines.
            Some("--generate-line-info".to_owned()),
            settings.max_registers.map(|cap| format!("--maxrregcount={cap}")),
        ],
        Dialect::OpenCl => vec![
            Some("-cl-std=CL1.2 -w".to_owned()),
            (strict && kernel.uses(ScalarType::F32))
                .then(|| "-cl-fp32-correctly-rounded-divide-sqrt".to_owned()),
        ],
    };
    flags.into_iter().flatten().collect()
}

fn parameters(kernel: &Kernel, dialect: Dialect) -> Vec<Declaration> {
    let scalar = |name: String, ty: ScalarType| Declaration {
        name,
        ty: ty.name().to_owned(),
        is_memory: false,
        is_restrict: false,
        offset: None,
    };
    let has_barriers = kernel.has(|statement| matches!(statement, Statement::Barrier));
    let mut all = Vec::new();
    for (position, parameter) in kernel.parameters.iter().enumerate() {
        match *parameter {
            // OpenCL forbids `bool` parameters.
            Parameter::Scalar(_, ScalarType::Bool) => {
                all.push(scalar(argument_name(kernel, position), ScalarType::U32))
            }
            Parameter::Scalar(_, ty) => all.push(scalar(argument_name(kernel, position), ty)),
            Parameter::Memory(id) => {
                let memory = kernel.memory(id);
                let is_written = matches!(memory.space, Space::Global { mutable: true, .. });
                let constness = if is_written { "" } else { "const " };
                let offset = (dialect == Dialect::OpenCl).then(|| format!("skip{}", id.0));
                all.push(Declaration {
                    name: memory_name(kernel, id),
                    ty: format!("{constness}{}", memory.element),
                    is_memory: true,
                    is_restrict: !(is_written && has_barriers),
                    offset: offset.clone(),
                });
                all.push(scalar(length_name(kernel, id), ScalarType::U64));
                all.extend(offset.map(|name| scalar(name, ScalarType::U64)));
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

/// The arguments for [`parameters`]. `address` gives the driver's word for a buffer.
pub(crate) fn argument_words(
    kernel: &Kernel,
    dialect: Dialect,
    launch: &Launch<'_>,
    address: impl Fn(Region<'_>) -> u64,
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
        if let (Dialect::OpenCl, Parameter::Memory(id), Some(region)) = (dialect, parameter, memory)
        {
            words.push(Word::Wide((region.offset / kernel.memory(*id).element.bytes()) as u64));
        }
    }
    words.extend([Word::Wide(report), Word::Narrow(id)]);
    words
}
