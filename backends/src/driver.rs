//! What each back end supplies. The public types check everything, then call through these.

use crate::device::DeviceInfo;
use crate::error::{Error, Result};
use crate::foreign::{RawMemory, RawStream};
use crate::variant::{Settings, Target};
use foehn_kernel_dsl::{Constant, ScalarType, ir};
use std::any::Any;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

/// An object that only the driver that made it can look into.
pub(crate) type Handle = dyn Any + Send + Sync;

/// The driver's own type behind `handle`. The callers have checked that the devices match.
pub(crate) fn own<T: 'static>(handle: &Handle) -> &T {
    handle.downcast_ref().expect("a handle goes back only to the driver that made it")
}

/// A run of bytes within one of a driver's allocations.
#[derive(Clone, Copy)]
pub(crate) struct Region<'a> {
    pub memory: &'a Handle,
    pub offset: usize,
    pub bytes: usize,
}

impl<'a> Region<'a> {
    /// The `bytes` from `offset` on, which must be within this region.
    pub fn part(self, offset: usize, bytes: usize) -> Region<'a> {
        Region { memory: self.memory, offset: self.offset + offset, bytes }
    }

    pub fn range(self) -> Range<usize> {
        self.offset..self.offset + self.bytes
    }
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

    /// Where `region` starts, if other code can reach it. Only a driver whose every operation ends
    /// before it returns may give, or adopt, [`RawMemory::Host`].
    fn raw_memory(&self, _region: Region<'_>) -> Option<RawMemory> {
        None
    }

    /// A handle that does not free `memory`, or `None` if that is not of this driver's kind. For an
    /// OpenCL object, `bytes` and the handle's offsets count from its start.
    ///
    /// # Safety
    /// `memory` must be valid for `bytes` until the handle is dropped.
    unsafe fn adopt(&self, _memory: RawMemory, _bytes: usize) -> Result<Option<Box<Handle>>> {
        Ok(None)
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

/// An in-order stream of work. The regions that it copies are not empty.
pub(crate) trait Queue: Send + Sync {
    /// # Safety
    /// `from` must hold the region's bytes, and stay unchanged until the queue has done the copy.
    unsafe fn upload(&self, to: Region<'_>, from: *const u8) -> Result<()>;

    /// # Safety
    /// `to` must have room for the region, and stay untouched until the queue has done the copy.
    unsafe fn download(&self, from: Region<'_>, to: *mut u8) -> Result<()>;

    /// The regions are of one size and do not overlap, though they may be of one allocation. The
    /// caller has `to` to itself.
    fn copy(&self, from: Region<'_>, to: Region<'_>) -> Result<()>;

    /// # Safety
    /// The arguments must match the program's parameters in kind, type and length, and the caller
    /// must have to itself each region that the program writes.
    unsafe fn launch(&self, program: &Handle, launch: &Launch<'_>) -> Result<()>;

    fn record(&self) -> Result<Box<dyn Marker>>;

    /// Makes later work wait for `marker`, without blocking the host.
    fn wait_for(&self, marker: &dyn Marker) -> Result<()>;

    fn synchronize(&self) -> Result<()>;

    fn raw(&self) -> RawStream {
        RawStream::Immediate
    }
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
    pub memories: &'a [Option<Region<'a>>],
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

/// The bits of a value that is stored in these 1, 2, 4 or 8 bytes.
pub(crate) fn load_bits(value: &[u8]) -> u64 {
    match value.len() {
        1 => value[0].into(),
        2 => bytemuck::pod_read_unaligned::<u16>(value).into(),
        4 => bytemuck::pod_read_unaligned::<u32>(value).into(),
        _ => bytemuck::pod_read_unaligned(value),
    }
}

/// The inverse of [`load_bits`].
pub(crate) fn store_bits(value: &mut [u8], bits: u64) {
    match value.len() {
        1 => value[0] = bits as u8,
        2 => value.copy_from_slice(&(bits as u16).to_ne_bytes()),
        4 => value.copy_from_slice(&(bits as u32).to_ne_bytes()),
        _ => value.copy_from_slice(&bits.to_ne_bytes()),
    }
}

/// Waits for the bits of each value in `from`.
pub(crate) fn read_bits(
    queue: &dyn Queue,
    from: Region<'_>,
    element: ScalarType,
) -> Result<Vec<u64>> {
    let mut bytes = vec![0u8; from.bytes];
    if from.bytes > 0 {
        // SAFETY: `bytes` is left alone until the queue has been synchronised.
        unsafe { queue.download(from, bytes.as_mut_ptr())? };
        queue.synchronize()?;
    }
    Ok(bytes.chunks_exact(element.bytes()).map(load_bits).collect())
}

/// A failed [`ir::Statement::Check`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Report {
    pub kernel_id: u32,
    pub fault: usize,
    pub values: [u64; ir::FAULT_VALUES],
}

impl Report {
    /// The size of the record that the GPU templates' `fail` writes, in 32-bit words.
    pub const WORDS: usize = 2 + 2 * ir::FAULT_VALUES;

    pub fn from_words(words: [u32; Self::WORDS]) -> Option<Report> {
        let wide = |low: usize| u64::from(words[low]) | u64::from(words[low + 1]) << 32;
        (words[0] != 0).then(|| Report {
            kernel_id: words[0],
            fault: words[1] as usize,
            values: std::array::from_fn(|position| wide(2 + 2 * position)),
        })
    }
}

/// The error for the check numbered `fault`. `who` names the work-item, where that is known.
pub(crate) fn fault_error(kernel: &ir::Kernel, fault: usize, values: &[u64], who: &str) -> Error {
    let (problem, place) = match kernel.faults.get(fault) {
        Some(ir::Fault { text, site }) => (text.render(values), kernel.sites[site.0].excerpt()),
        None => ("its fault record was overwritten".to_owned(), String::new()),
    };
    Error::Fault { kernel: kernel.name.clone(), problem: problem + who, place }
}

#[cfg(test)]
mod tests {
    use super::{load_bits, store_bits};

    #[test]
    fn values_of_each_width_keep_their_low_bits() {
        for (width, expected) in
            [(1, 0x88), (2, 0x8788), (4, 0x8586_8788), (8, 0x8182_8384_8586_8788)]
        {
            let mut bytes = [0; 9];
            store_bits(&mut bytes[1..=width], 0x8182_8384_8586_8788);
            assert_eq!(load_bits(&bytes[1..=width]), expected);
        }
    }
}
