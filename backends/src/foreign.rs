//! Memory that other code owns, and the handles with which other code can use ours.

use crate::buffer::{Allocation, Buffer, Storage, byte_size};
use crate::device::Device;
use crate::error::{Error, Result};
use crate::number::Number;
use crate::stream::Stream;
use crate::view::{View, ViewMut};
use std::ffi::c_void;
use std::sync::Arc;

pub(crate) const WRAPPING: &str = "wrapping memory";

/// Where an array starts, in the terms of its device's own interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RawMemory {
    /// On `cpu`: the address of the first value.
    Host(*mut c_void),
    /// On `cuda`: the `CUdeviceptr` of the first value.
    Cuda(u64),
    /// On `opencl`.
    OpenCl {
        /// The `cl_mem` of a buffer object.
        memory: *mut c_void,
        /// The bytes in it before the first value.
        offset: usize,
    },
}

/// A [`Stream`] in the terms of its device's own interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RawStream {
    /// On `cpu` and `check`, which finish each operation before it returns.
    Immediate,
    /// On `cuda`.
    Cuda {
        /// The `CUstream`, or `cudaStream_t`. It is not ordered against the default stream.
        stream: *mut c_void,
        /// The device's primary `CUcontext`, which foehn leaves current on no thread.
        context: *mut c_void,
    },
    /// On `opencl`.
    OpenCl {
        /// The `cl_command_queue`, which runs its work in order.
        queue: *mut c_void,
        /// Its `cl_context`.
        context: *mut c_void,
    },
}

impl Device {
    /// Lends `values` to kernels without a copy. Only `cpu` can; other devices give an error.
    pub fn wrap<'a, T: Number>(&self, values: &'a [T]) -> Result<View<'a, T>> {
        let start = RawMemory::Host(values.as_ptr().cast_mut().cast());
        // SAFETY: the view borrows the values and cannot write them, and a device that takes host
        // memory leaves no work queued.
        unsafe { self.wrap_raw(start, values.len()) }.map(View::new)
    }

    /// Like [`Device::wrap`], for writing.
    pub fn wrap_mut<'a, T: Number>(&self, values: &'a mut [T]) -> Result<ViewMut<'a, T>> {
        let start = RawMemory::Host(values.as_mut_ptr().cast());
        // SAFETY: as in `wrap`, and the borrow is exclusive.
        unsafe { self.wrap_raw(start, values.len()) }.map(ViewMut::new)
    }

    /// A buffer of `len` values in memory that foehn does not free. It refuses memory of another
    /// kind than the device's, a null or misaligned start, and a `cl_mem` that is too short or of
    /// another context. If `len` is zero, the buffer does not refer to `memory`.
    ///
    /// # Safety
    /// `memory` must hold `len` initialised values that this device can reach, until the buffer has
    /// been dropped and the work queued on it is done. Nothing else may write the values while
    /// foehn reads them, or use them while foehn writes them or lends them by [`Buffer::on_host`].
    pub unsafe fn wrap_raw<T: Number>(&self, memory: RawMemory, len: usize) -> Result<Buffer<T>> {
        let refuse = |problem: String| Err(Error::argument(WRAPPING, problem));
        let (kind, identity, offset, position) = match memory {
            RawMemory::Host(start) => ("host", start.addr(), 0, start.addr()),
            RawMemory::Cuda(start) => ("CUDA", start as usize, 0, start as usize),
            RawMemory::OpenCl { memory, offset } => ("OpenCL", memory.addr(), offset, offset),
        };
        if identity == 0 {
            return refuse(format!("the {kind} memory is null"));
        }
        if !position.is_multiple_of(align_of::<T>()) {
            let alignment = align_of::<T>();
            return refuse(format!(
                "its start, {position:#x}, is not a multiple of {alignment} bytes"
            ));
        }
        let bytes = byte_size::<T>(len).ok().map(|_| len * size_of::<T>());
        let Some(bytes) = bytes.filter(|&bytes| position.checked_add(bytes).is_some()) else {
            return refuse(format!("{len} values exceed the address space"));
        };
        // SAFETY: the caller vouches for the memory, and the buffer owns the handle.
        let Some(memory) = (unsafe { self.driver().adopt(memory, offset + bytes)? }) else {
            let name = &self.info().name;
            return refuse(format!(
                "`{name}` does not work in {kind} memory; upload a copy instead"
            ));
        };
        if len == 0 {
            // Drivers are promised an address within an allocation.
            return self.zeros(0);
        }
        let allocation =
            Allocation { memory, bytes: offset + bytes, identity, device: self.clone() };
        Ok(Buffer::new(Storage { allocation: Arc::new(allocation), offset, bytes }))
    }
}

impl<T: Number, Tail: ?Sized> Buffer<T, Tail> {
    /// Where the values start, for another library. The checking device gives an error.
    ///
    /// The handle stays foehn's, and is valid as long as the memory. This does not wait for queued
    /// work: synchronise first, or queue the other library's work on [`Stream::as_raw`]. Write
    /// through it only while you could borrow these values mutably.
    pub fn as_raw(&self) -> Result<RawMemory> {
        let device = self.storage.device();
        device.driver().raw_memory(self.storage.region()).ok_or_else(|| {
            let problem = format!("only foehn can reach the memory of `{}`", device.info().name);
            Error::argument("taking a raw handle", problem)
        })
    }
}

impl Stream {
    /// The stream, for another library to queue its work in order with foehn's. The handles stay
    /// foehn's, and are valid as long as this stream.
    pub fn as_raw(&self) -> RawStream {
        self.queue().raw()
    }
}
