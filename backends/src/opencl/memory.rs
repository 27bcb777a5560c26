//! Device buffers, pinned host memory, and the record of a kernel's fault.

use super::Connection;
use crate::device::lock;
use crate::driver::{HostBytes, Region, Report, own};
use crate::error::Error;
use crate::foreign::WRAPPING;
use opencl3::command_queue::CommandQueue;
use opencl3::context::Context;
use opencl3::error_codes::ClError;
use opencl3::memory::{
    Buffer, CL_MAP_READ, CL_MAP_WRITE, CL_MEM_ALLOC_HOST_PTR, CL_MEM_READ_WRITE, ClMem,
    retain_mem_object,
};
use opencl3::types::{CL_BLOCKING, cl_mem};
use std::ptr;
use std::sync::{Arc, Mutex};

/// opencl3 wants a `&mut` to queue a write, though the handle does not change.
pub(super) type Memory = Mutex<Buffer<u8>>;

pub(super) fn zeroed(
    context: &Context,
    queue: &CommandQueue,
    bytes: usize,
    flags: u64,
) -> Result<Memory, ClError> {
    // The fill writes whole words.
    let bytes = bytes.next_multiple_of(4);
    // SAFETY: no host pointer is given, and the fill covers exactly the new buffer.
    unsafe {
        let mut buffer =
            Buffer::create(context, CL_MEM_READ_WRITE | flags, bytes, ptr::null_mut())?;
        queue.enqueue_fill_buffer(&mut buffer, &[0; 4], 0, bytes, &[])?.wait()?;
        Ok(Mutex::new(buffer))
    }
}

/// The object that `region` is a part of.
pub(super) fn object(region: Region<'_>) -> cl_mem {
    lock(own::<Memory>(region.memory)).get()
}

/// A share in the user's `object`, if that is of our context and holds `bytes`.
///
/// # Safety
/// `object` must be a live buffer object.
pub(super) unsafe fn retained(
    connection: &Connection,
    object: cl_mem,
    bytes: usize,
) -> Result<Memory, Error> {
    // SAFETY: the object is live, and dropping the buffer gives the share back.
    let retained = unsafe { retain_mem_object(object) }.map_err(ClError);
    connection.blame(WRAPPING, retained)?;
    let buffer = Buffer::new(object);
    if connection.blame(WRAPPING, buffer.context())? != connection.context.get() {
        return Err(Error::argument(WRAPPING, "the `cl_mem` belongs to another context"));
    }
    match connection.blame(WRAPPING, buffer.size())? {
        size if size < bytes => Err(Error::argument(
            WRAPPING,
            format!("the values end at byte {bytes}, but the `cl_mem` has {size}"),
        )),
        _ => Ok(Mutex::new(buffer)),
    }
}

/// Reads the record of a fault, and clears it.
pub(super) fn take_report(connection: &Connection) -> Result<Option<Report>, ClError> {
    let (service, mut report) = (&connection.service, lock(&connection.report));
    let mut words = [0u32; Report::WORDS];
    let bytes = bytemuck::cast_slice_mut(&mut words);
    // SAFETY: the copy blocks, and covers exactly the report.
    unsafe { service.enqueue_read_buffer(&report, CL_BLOCKING, 0, bytes, &[])? };
    let (fault, blank) = (Report::from_words(words), [0; 4 * Report::WORDS]);
    if fault.is_some() {
        // SAFETY: as above.
        unsafe { service.enqueue_write_buffer(&mut report, CL_BLOCKING, 0, &blank, &[])? };
    }
    Ok(fault)
}

/// Pinned memory: a buffer that stays mapped.
pub(super) struct Mapped {
    memory: Memory,
    address: usize,
    connection: Arc<Connection>,
}

impl Mapped {
    pub fn zeroed(connection: &Arc<Connection>, bytes: usize) -> Result<Mapped, ClError> {
        let Connection { context, service, .. } = &**connection;
        let memory = zeroed(context, service, bytes, CL_MEM_ALLOC_HOST_PTR)?;
        let (mut start, access) = (ptr::null_mut(), CL_MAP_READ | CL_MAP_WRITE);
        // SAFETY: the range is the whole buffer, which no kernel ever sees.
        unsafe {
            service.enqueue_map_buffer(
                &lock(&memory),
                CL_BLOCKING,
                access,
                0,
                bytes,
                &mut start,
                &[],
            )?
        };
        Ok(Mapped {
            memory,
            address: start.expose_provenance(),
            connection: Arc::clone(connection),
        })
    }
}

impl HostBytes for Mapped {
    fn start(&self) -> *mut u8 {
        ptr::with_exposed_provenance_mut(self.address)
    }
}

impl Drop for Mapped {
    fn drop(&mut self) {
        // SAFETY: this is the pointer that mapping gave, and its users are gone.
        let unmapped = unsafe {
            self.connection.service.enqueue_unmap_mem_object(
                lock(&self.memory).get(),
                self.start().cast(),
                &[],
            )
        };
        unmapped.and_then(|event| event.wait()).ok();
    }
}
