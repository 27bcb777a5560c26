//! Device memory, pinned host memory, and the record in which kernels report a fault.

use super::context::{Context, Owned, Release};
use super::queue::Stream;
use crate::device::lock;
use crate::driver::{HostBytes, Queue, Region, Report, own};
use crate::error::Result;
use cudarc::driver::sys;
use std::ffi::c_void;
use std::sync::{Arc, Mutex};

pub(super) struct Memory(Owned<sys::CUdeviceptr>);

impl Memory {
    /// The zeros are written on `stream` and waited for, so every stream sees them.
    pub fn zeroed(stream: &Stream, bytes: usize) -> Result<Memory> {
        let context = stream.context();
        // SAFETY: the two functions are a pair.
        let memory = unsafe {
            let create = |address| sys::cuMemAlloc_v2(address, bytes);
            Owned::new(context, create, sys::cuMemFree_v2, Release::WhenIdle)
        };
        let memory =
            memory.map_err(|status| context.blame(format!("allocating {bytes} bytes"), status));
        let memory = Memory(memory?);
        stream.clear(&memory, bytes)?;
        Ok(memory)
    }

    pub fn borrowed(context: &Arc<Context>, address: sys::CUdeviceptr) -> Memory {
        Memory(Owned::borrowed(context, address))
    }

    pub fn address(&self) -> sys::CUdeviceptr {
        self.0.raw()
    }
}

pub(super) fn address(region: Region<'_>) -> sys::CUdeviceptr {
    own::<Memory>(region.memory).address() + region.offset as u64
}

pub(super) struct PinnedMemory(Owned<*mut c_void>);

impl PinnedMemory {
    pub fn zeroed(context: &Arc<Context>, bytes: usize) -> Result<PinnedMemory> {
        // SAFETY: the two functions are a pair.
        let memory = unsafe {
            let create = |start| sys::cuMemHostAlloc(start, bytes, 0);
            Owned::new(context, create, sys::cuMemFreeHost, Release::WhenIdle)
        };
        let memory =
            memory.map_err(|status| context.blame(format!("pinning {bytes} bytes"), status));
        let memory = PinnedMemory(memory?);
        // SAFETY: the allocation has this size, and nothing else knows of it.
        unsafe { memory.start().write_bytes(0, bytes) };
        Ok(memory)
    }
}

impl HostBytes for PinnedMemory {
    fn start(&self) -> *mut u8 {
        self.0.raw().cast()
    }
}

pub(super) struct FaultRecord {
    on_device: Memory,
    /// The lock also keeps two threads from taking the same fault.
    on_host: Mutex<PinnedMemory>,
}

impl FaultRecord {
    const BYTES: usize = size_of::<[u32; Report::WORDS]>();

    pub fn new(stream: &Stream) -> Result<FaultRecord> {
        Ok(FaultRecord {
            on_device: Memory::zeroed(stream, Self::BYTES)?,
            on_host: Mutex::new(PinnedMemory::zeroed(stream.context(), Self::BYTES)?),
        })
    }

    pub fn address(&self) -> sys::CUdeviceptr {
        self.on_device.address()
    }

    /// Reads and clears the record through `stream`, which has no kernels to wait for.
    pub fn take(&self, stream: &Stream) -> Result<Option<Report>> {
        let host = lock(&self.on_host);
        let record = Region { memory: &self.on_device, offset: 0, bytes: Self::BYTES };
        // SAFETY: both sides have this size, and the copy is done before the words are read.
        let read = || unsafe {
            stream.download(record, host.start())?;
            stream.synchronize()?;
            Ok(Report::from_words(host.start().cast::<[u32; Report::WORDS]>().read()))
        };
        if read()?.is_none() {
            return Ok(None);
        }
        // The kernel may be on another stream, and halfway through writing the record.
        stream.context().synchronize()?;
        let report = read();
        stream.clear(&self.on_device, Self::BYTES)?;
        report
    }
}
