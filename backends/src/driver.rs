//! What each back end supplies. The public types check everything, then call through these.

use crate::device::DeviceInfo;
use crate::error::{Error, Result};
use crate::variant::{Settings, Target};
use foehn_kernel_dsl::{Constant, ScalarType, ir};
use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

/// An object that only the driver that made it can look into.
pub(crate) type Handle = dyn Any + Send + Sync;

/// The driver's own type behind `handle`. The callers have checked that the devices match.
pub(crate) fn own<T: 'static>(handle: &Handle) -> &T {
    handle.downcast_ref().expect("a handle goes back only to the driver that made it")
}

pub(crate) trait Driver: Send + Sync {
    fn info(&self) -> &DeviceInfo;

    /// The target whose layout and arithmetic the device uses.
    fn target(&self) -> Target;

    /// Whether fusing `a * b + c` gains speed.
    fn has_fast_fma(&self) -> bool {
        true
    }

    /// The width of the SIMD registers that mesh elements should fill, on a CPU.
    fn vector_bytes(&self) -> Option<usize> {
        None
    }

    /// At least one byte, all zero. `written` tells the checking device whether reading is allowed.
    fn allocate(&self, bytes: usize, written: bool) -> Result<Box<Handle>>;

    /// Zeroed host memory that the device can copy to and from asynchronously.
    fn pin(&self, bytes: usize) -> Result<Box<dyn HostBytes>>;

    /// Where `memory` starts, if it is the host's and every operation on it ends before it returns.
    fn host_address(&self, _memory: &Handle) -> Option<*mut u8> {
        None
    }

    /// The kernel has passed the checks against [`DeviceInfo`]. `id` is never zero.
    fn compile(
        &self,
        kernel: &Arc<ir::Kernel>,
        settings: &Settings,
        id: u32,
    ) -> Result<Box<Handle>>;

    fn queue(&self) -> Result<Box<dyn Queue>>;

    /// Takes the first fault of the launches that have finished. A driver that runs kernels at
    /// once returns its faults from the launch instead.
    fn take_fault(&self) -> Result<Option<Report>> {
        Ok(None)
    }
}

/// An in-order stream of work. Offsets and sizes are in bytes, within range and not zero.
pub(crate) trait Queue: Send + Sync {
    /// # Safety
    /// `from` must stay valid and unchanged until the queue has done the copy.
    unsafe fn upload(
        &self,
        to: &Handle,
        offset: usize,
        from: *const u8,
        bytes: usize,
    ) -> Result<()>;

    /// # Safety
    /// `to` must stay valid and untouched until the queue has done the copy.
    unsafe fn download(
        &self,
        from: &Handle,
        offset: usize,
        to: *mut u8,
        bytes: usize,
    ) -> Result<()>;

    /// The two allocations differ, and the caller has `to` to itself.
    fn copy(&self, from: &Handle, to: &Handle, bytes: usize) -> Result<()>;

    /// # Safety
    /// The arguments must match the program's parameters in kind, type and length, and the caller
    /// must have to itself each allocation that the program writes.
    unsafe fn launch(&self, program: &Handle, launch: &Launch<'_>) -> Result<()>;

    fn record(&self) -> Result<Box<dyn Marker>>;

    /// Makes later work wait for `marker`, without blocking the host.
    fn wait_for(&self, marker: &dyn Marker) -> Result<()>;

    fn synchronize(&self) -> Result<()>;
}

/// A point in a queue.
pub(crate) trait Marker: Any + Send + Sync {
    fn wait(&self) -> Result<()>;

    /// Both markers have been reached. Zero if `earlier` was in fact later.
    fn since(&self, earlier: &dyn Marker) -> Result<Duration>;
}

/// The driver's own type behind `marker`.
pub(crate) fn own_marker<T: 'static>(marker: &dyn Marker) -> &T {
    (marker as &dyn Any).downcast_ref().expect("a marker goes back only to the driver that made it")
}

/// Host memory at a fixed address, aligned for any number.
pub(crate) trait HostBytes: Send + Sync {
    fn start(&self) -> *mut u8;
}

/// The arguments of a launch, with one entry for each of the IR's parameters.
pub(crate) struct Launch<'a> {
    /// At least one, and fewer than [`ir::BLOCK_LIMIT`].
    pub blocks: u64,
    /// A scalar's bits, or an array's [`ir::Op::Length`].
    pub words: &'a [u64],
    pub memories: &'a [Option<&'a Handle>],
}

impl Launch<'_> {
    /// The value of `node` in `block` if it needs no statement to define it, or else zero.
    pub fn ambient(&self, kernel: &ir::Kernel, node: &ir::Node, block: u64) -> Constant {
        let bits = match node.op {
            ir::Op::Constant(constant) => constant.bits(),
            ir::Op::Argument(position) => self.words[position],
            ir::Op::Length(memory) => {
                kernel.position_of(memory).map_or(0, |position| self.words[position])
            }
            ir::Op::Block => block,
            _ => 0,
        };
        Constant::from_bits(node.ty, bits)
    }
}

/// Waits for the bits of `count` values of a buffer from `start` on, which must be within it.
pub(crate) fn read_bits(
    queue: &dyn Queue,
    from: &Handle,
    element: ScalarType,
    start: usize,
    count: usize,
) -> Result<Vec<u64>> {
    let (size, mut bytes) = (element.bytes(), vec![0u8; count * element.bytes()]);
    if count > 0 {
        // SAFETY: `bytes` is left alone until the queue has been synchronised.
        unsafe { queue.download(from, start * size, bytes.as_mut_ptr(), bytes.len())? };
        queue.synchronize()?;
    }
    let bits = |value: &[u8]| match size {
        8 => bytemuck::pod_read_unaligned::<u64>(value),
        _ => bytemuck::pod_read_unaligned::<u32>(value).into(),
    };
    Ok(bytes.chunks_exact(size).map(bits).collect())
}

/// A failed [`ir::Statement::Check`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Report {
    pub kernel_id: u32,
    pub fault: usize,
    pub index: u64,
    pub limit: u64,
}

impl Report {
    /// The size of the record that the GPU templates' `fail` writes, in 32-bit words.
    pub const WORDS: usize = 6;

    pub fn from_words(words: [u32; Self::WORDS]) -> Option<Report> {
        let wide = |low: usize| u64::from(words[low]) | u64::from(words[low + 1]) << 32;
        (words[0] != 0).then(|| Report {
            kernel_id: words[0],
            fault: words[1] as usize,
            index: wide(2),
            limit: wide(4),
        })
    }
}

/// The error for the check numbered `fault`. `who` names the work-item, where that is known.
pub(crate) fn fault_error(
    kernel: &ir::Kernel,
    fault: usize,
    index: u64,
    limit: u64,
    who: &str,
) -> Error {
    let (problem, place) = match kernel.faults.get(fault) {
        Some(ir::Fault { array: Some(array), site }) => (
            format!("index {index} is out of range for `{array}`, whose extent is {limit}"),
            kernel.sites[site.0].excerpt(),
        ),
        Some(ir::Fault { array: None, site }) => (
            "an integer division is by zero, or overflows".to_owned(),
            kernel.sites[site.0].excerpt(),
        ),
        None => ("its fault record was overwritten".to_owned(), String::new()),
    };
    Error::Fault { kernel: kernel.name.clone(), problem: problem + who, place }
}
