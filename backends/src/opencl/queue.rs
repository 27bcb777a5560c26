//! Streams and events.

use super::memory::object;
use super::{Connection, Memory, Program};
use crate::codegen::c_family::{self, Dialect};
use crate::device::lock;
use crate::driver::{Handle, Launch, Marker, Queue, Region, own, own_marker};
use crate::error::{Error, Result};
use crate::foreign::RawStream;
use opencl3::command_queue::{CL_QUEUE_PROFILING_ENABLE, CommandQueue};
use opencl3::event::Event;
use opencl3::memory::{Buffer, ClMem};
use opencl3::types::CL_NON_BLOCKING;
use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::Arc;
use std::time::Duration;

pub(super) struct ClQueue {
    queue: CommandQueue,
    connection: Arc<Connection>,
}

impl ClQueue {
    pub fn new(connection: &Arc<Connection>) -> Result<ClQueue> {
        let queue = CommandQueue::create_default(&connection.context, CL_QUEUE_PROFILING_ENABLE);
        let queue = connection.blame("creating a stream", queue)?;
        Ok(ClQueue { queue, connection: Arc::clone(connection) })
    }
}

impl Queue for ClQueue {
    unsafe fn upload(&self, to: Region<'_>, from: *const u8) -> Result<()> {
        // SAFETY: the caller keeps the host range valid until the copy is done.
        let queued = unsafe {
            self.queue.enqueue_write_buffer(
                &mut lock(own::<Memory>(to.memory)),
                CL_NON_BLOCKING,
                to.offset,
                std::slice::from_raw_parts(from, to.bytes),
                &[],
            )
        };
        self.connection.blame("copying to the device", queued).map(drop)
    }

    unsafe fn download(&self, from: Region<'_>, to: *mut u8) -> Result<()> {
        // SAFETY: the caller keeps the host range valid until the copy is done.
        let queued = unsafe {
            self.queue.enqueue_read_buffer(
                &lock(own::<Memory>(from.memory)),
                CL_NON_BLOCKING,
                from.offset,
                std::slice::from_raw_parts_mut(to, from.bytes),
                &[],
            )
        };
        self.connection.blame("copying from the device", queued).map(drop)
    }

    fn copy(&self, from: Region<'_>, to: Region<'_>) -> Result<()> {
        // Not through its lock, which may be the destination's too.
        let source = ManuallyDrop::new(Buffer::<u8>::new(object(from)));
        // SAFETY: the regions are live, of one size, and do not overlap.
        let queued = unsafe {
            self.queue.enqueue_copy_buffer(
                &source,
                &mut lock(own::<Memory>(to.memory)),
                from.offset,
                to.offset,
                to.bytes,
                &[],
            )
        };
        self.connection.blame("copying on the device", queued).map(drop)
    }

    unsafe fn launch(&self, program: &Handle, launch: &Launch<'_>) -> Result<()> {
        let program: &Program = own(program);
        let kernel = lock(&program.kernel);
        let report = lock(&self.connection.report).get().expose_provenance() as u64;
        let words = c_family::argument_words(
            &program.ir,
            Dialect::OpenCl,
            launch,
            |region| object(region).expose_provenance() as u64,
            report,
            program.id,
        );
        let (local, global) = (program.block_size, program.block_size * launch.blocks as usize);
        // SAFETY: the words follow the generated parameter list, and the caller has checked them.
        // OpenCL keeps a buffer alive for as long as queued work uses it.
        let queued = unsafe {
            (0..)
                .zip(words)
                .try_for_each(|(position, word)| match word {
                    c_family::Word::Narrow(bits) => kernel.set_arg(position, &bits),
                    c_family::Word::Wide(bits) => kernel.set_arg(position, &bits),
                })
                .and_then(|()| {
                    self.queue.enqueue_nd_range_kernel(
                        kernel.get(),
                        1,
                        ptr::null(),
                        &global,
                        &local,
                        &[],
                    )
                })
        };
        queued.map(drop).map_err(|error| {
            Error::driver(
                &self.connection.info.name,
                format!("launching `{}`", program.ir.name),
                error,
            )
        })
    }

    fn record(&self) -> Result<Box<dyn Marker>> {
        // SAFETY: the wait list is empty. The flush lets other queues wait for the marker.
        let event = unsafe { self.queue.enqueue_marker_with_wait_list(&[]) }
            .and_then(|event| self.queue.flush().map(|()| event));
        Ok(Box::new(ClMarker {
            event: self.connection.blame("recording an event", event)?,
            connection: Arc::clone(&self.connection),
        }))
    }

    fn wait_for(&self, marker: &dyn Marker) -> Result<()> {
        // SAFETY: the event is alive and of this context.
        let queued = unsafe {
            self.queue.enqueue_barrier_with_wait_list(&[own_marker::<ClMarker>(marker).event.get()])
        };
        self.connection.blame("waiting for an event", queued).map(drop)
    }

    fn synchronize(&self) -> Result<()> {
        self.connection.blame("the queued work", self.queue.finish())
    }

    fn raw(&self) -> RawStream {
        RawStream::OpenCl { queue: self.queue.get(), context: self.connection.context.get() }
    }
}

impl Drop for ClQueue {
    /// A driver that is still at work when the process ends may crash it.
    fn drop(&mut self) {
        self.queue.finish().ok();
    }
}

struct ClMarker {
    event: Event,
    connection: Arc<Connection>,
}

impl Marker for ClMarker {
    fn wait(&self) -> Result<()> {
        self.connection.blame("the queued work", self.event.wait())
    }

    fn since(&self, earlier: &dyn Marker) -> Result<Duration> {
        let time = |marker: &ClMarker| {
            self.connection.blame("timing an event", marker.event.profiling_command_end())
        };
        Ok(Duration::from_nanos(time(self)?.saturating_sub(time(own_marker(earlier))?)))
    }
}
