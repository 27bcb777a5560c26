//! Streams and events.

use super::context::{Context, Owned, Release};
use super::memory::{Memory, address};
use super::program::Program;
use crate::driver::{Handle, Launch, Marker, Queue, Region, own, own_marker};
use crate::error::Result;
use crate::foreign::RawStream;
use cudarc::driver::sys;
use std::sync::Arc;
use std::time::Duration;

pub(super) struct Stream(Owned<sys::CUstream>);

impl Stream {
    /// It is not ordered against the default stream, which other libraries may be using.
    pub fn new(context: &Arc<Context>) -> Result<Stream> {
        let flags = sys::CUstream_flags::CU_STREAM_NON_BLOCKING as u32;
        // SAFETY: the two functions are a pair.
        let stream = unsafe {
            let create = |stream| sys::cuStreamCreate(stream, flags);
            Owned::new(context, create, sys::cuStreamDestroy_v2, Release::AtOnce)
        };
        stream.map(Stream).map_err(|status| context.blame("creating a stream", status))
    }

    pub fn context(&self) -> &Arc<Context> {
        self.0.context()
    }

    /// Zeroes the first `bytes` of `memory`, and waits.
    pub fn clear(&self, memory: &Memory, bytes: usize) -> Result<()> {
        // SAFETY: the handles are live, and the driver checks the range.
        self.context().call("zeroing memory", || unsafe {
            sys::cuMemsetD8Async(memory.address(), 0, bytes, self.0.raw())
        })?;
        self.synchronize()
    }
}

impl Queue for Stream {
    unsafe fn upload(&self, to: Region<'_>, from: *const u8) -> Result<()> {
        // SAFETY: the caller keeps the host range valid until the copy is done.
        self.context().call("copying to the device", || unsafe {
            sys::cuMemcpyHtoDAsync_v2(address(to), from.cast(), to.bytes, self.0.raw())
        })
    }

    unsafe fn download(&self, from: Region<'_>, to: *mut u8) -> Result<()> {
        // SAFETY: the caller keeps the host range valid until the copy is done.
        self.context().call("copying from the device", || unsafe {
            sys::cuMemcpyDtoHAsync_v2(to.cast(), address(from), from.bytes, self.0.raw())
        })
    }

    fn copy(&self, from: Region<'_>, to: Region<'_>) -> Result<()> {
        // SAFETY: the regions are of one size, do not overlap, and are freed only when the device
        // is idle.
        self.context().call("copying on the device", || unsafe {
            sys::cuMemcpyDtoDAsync_v2(address(to), address(from), to.bytes, self.0.raw())
        })
    }

    unsafe fn launch(&self, program: &Handle, launch: &Launch<'_>) -> Result<()> {
        // SAFETY: the caller has checked the arguments, and the stream is live.
        unsafe { own::<Program>(program).launch(self.0.raw(), launch) }
    }

    fn record(&self) -> Result<Box<dyn Marker>> {
        let (context, operation) = (self.context(), "recording an event");
        // SAFETY: the two functions are a pair. No flags means that the event is timed.
        let event = unsafe {
            let create = |event| sys::cuEventCreate(event, 0);
            Owned::new(context, create, sys::cuEventDestroy_v2, Release::AtOnce)
        };
        let event = event.map_err(|status| context.blame(operation, status))?;
        // SAFETY: both handles are live and of this context.
        context.call(operation, || unsafe { sys::cuEventRecord(event.raw(), self.0.raw()) })?;
        Ok(Box::new(Event(event)))
    }

    fn wait_for(&self, marker: &dyn Marker) -> Result<()> {
        // SAFETY: both handles are live.
        self.context().call("waiting for an event", || unsafe {
            sys::cuStreamWaitEvent(self.0.raw(), own_marker::<Event>(marker).0.raw(), 0)
        })
    }

    fn synchronize(&self) -> Result<()> {
        // SAFETY: the stream is live.
        self.context().call("the queued work", || unsafe { sys::cuStreamSynchronize(self.0.raw()) })
    }

    fn raw(&self) -> RawStream {
        RawStream::Cuda { stream: self.0.raw().cast(), context: self.context().raw().cast() }
    }
}

struct Event(Owned<sys::CUevent>);

impl Marker for Event {
    fn wait(&self) -> Result<()> {
        // SAFETY: the event is live.
        self.0
            .context()
            .call("the queued work", || unsafe { sys::cuEventSynchronize(self.0.raw()) })
    }

    fn since(&self, earlier: &dyn Marker) -> Result<Duration> {
        let (start, mut milliseconds) = (own_marker::<Event>(earlier).0.raw(), 0.0);
        // SAFETY: both events are live, and the pointer is to a local.
        self.0.context().call("timing an event", || unsafe {
            sys::cuEventElapsedTime(&mut milliseconds, start, self.0.raw())
        })?;
        // The time is negative if the events came in the other order.
        Ok(Duration::try_from_secs_f64(f64::from(milliseconds) / 1e3).unwrap_or_default())
    }
}
