//! Streams, events and asynchronous copies, alike on every device. The CPU and the checking device
//! finish each operation before it returns, which is one of the orders that streams allow.

use crate::buffer::{Slice, byte_size};
use crate::device::Device;
use crate::driver::{HostBytes, Marker, Queue, Region};
use crate::element::Element;
use crate::error::{Error, Result};
use crate::number::Number;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

/// Work that a device does in order. Work on different streams may overlap, so order any that
/// shares a buffer with [`Stream::record`] and [`Stream::wait_for`].
pub struct Stream {
    queue: Arc<dyn Queue>,
    device: Device,
}

impl Device {
    /// The stream that `launch` uses.
    pub fn stream(&self) -> Stream {
        Stream { queue: Arc::clone(self.queue()), device: self.clone() }
    }

    /// A further stream. Dropping it waits for its work.
    pub fn new_stream(&self) -> Result<Stream> {
        Ok(Stream { queue: self.new_queue()?, device: self.clone() })
    }

    /// `len` zeros in host memory that the device can copy asynchronously.
    pub fn pinned<T: Number>(&self, len: usize) -> Result<Pinned<T>> {
        Ok(Pinned {
            memory: self.driver().pin(byte_size::<T>(len)?)?,
            len,
            device: self.clone(),
            element: PhantomData,
        })
    }
}

impl Stream {
    /// Marks the end of the work queued so far.
    pub fn record(&self) -> Result<Event> {
        Ok(Event { marker: self.queue.record()?, device: self.device.clone() })
    }

    /// Holds back this stream's later work until `event`, without blocking the host.
    pub fn wait_for(&self, event: &Event) -> Result<()> {
        self.device.owns(&event.device, "waiting", "the event")?;
        self.queue.wait_for(&*event.marker)
    }

    /// Waits for the work queued so far, and reports the device's first fault.
    pub fn synchronize(&self) -> Result<()> {
        self.queue.synchronize()?;
        self.device.report_fault()
    }

    /// Queues a copy between two buffers or views of the same length.
    pub fn copy<T: Element>(&self, from: &Slice<T>, to: &mut Slice<T>) -> Result<()> {
        self.device.owns(from.storage.device(), "copying", "the source")?;
        self.device.owns(to.storage.device(), "copying", "the destination")?;
        match from.len() {
            len if len != to.len() => {
                Err(Error::argument("copying", format!("the lengths are {len} and {}", to.len())))
            }
            0 => Ok(()),
            _ => self.queue.copy(from.storage.region(), to.storage.region()),
        }
    }

    /// Queues a copy of `from` into `to`, from position `start` on.
    pub fn upload<T: Number>(
        &self,
        from: Pinned<T>,
        to: &mut Slice<T>,
        start: usize,
    ) -> Result<Transfer<T>> {
        // SAFETY: the transfer owns the pinned memory until the copy is done.
        self.transfer("uploading", from, to, start, |part, host| unsafe {
            self.queue.upload(part, host)
        })
    }

    /// Queues a copy that fills `to` with the values of `from` from position `start` on.
    pub fn download<T: Number>(
        &self,
        from: &Slice<T>,
        start: usize,
        to: Pinned<T>,
    ) -> Result<Transfer<T>> {
        // SAFETY: the transfer owns the pinned memory until the copy is done.
        self.transfer("downloading", to, from, start, |part, host| unsafe {
            self.queue.download(part, host)
        })
    }

    fn transfer<T: Number>(
        &self,
        operation: &str,
        host: Pinned<T>,
        buffer: &Slice<T>,
        start: usize,
        copy: impl FnOnce(Region<'_>, *mut u8) -> Result<()>,
    ) -> Result<Transfer<T>> {
        self.device.owns(buffer.storage.device(), operation, "the buffer")?;
        self.device.owns(&host.device, operation, "the pinned memory")?;
        let part = buffer.part(operation, start, host.len)?;
        if host.len > 0 {
            copy(part, host.memory.start())?;
        }
        match self.record() {
            Ok(done) => Ok(Transfer { done, host: Some(host) }),
            Err(error) => {
                // Nothing will say when the copy ends, so the memory can never be freed.
                std::mem::forget(host);
                Err(error)
            }
        }
    }

    pub(crate) fn queue(&self) -> &dyn Queue {
        &*self.queue
    }

    pub(crate) fn device(&self) -> &Device {
        &self.device
    }
}

impl Drop for Stream {
    /// [`Device::synchronize`] cannot wait for a stream that is gone.
    fn drop(&mut self) {
        if !Arc::ptr_eq(&self.queue, self.device.queue()) {
            self.queue.synchronize().ok();
        }
    }
}

/// A point in a stream.
pub struct Event {
    marker: Box<dyn Marker>,
    device: Device,
}

impl Event {
    /// Blocks the host until the stream has reached the event, and reports the device's first fault.
    pub fn wait(&self) -> Result<()> {
        self.marker.wait()?;
        self.device.report_fault()
    }

    /// Waits for both events, and gives the time on the device from `earlier` to this one.
    pub fn since(&self, earlier: &Event) -> Result<Duration> {
        self.device.owns(&earlier.device, "timing", "the earlier event")?;
        earlier.wait()?;
        self.wait()?;
        self.marker.since(&*earlier.marker)
    }
}

/// Host memory that a device can copy asynchronously. It is a slice of `T`.
pub struct Pinned<T> {
    memory: Box<dyn HostBytes>,
    len: usize,
    device: Device,
    element: PhantomData<T>,
}

impl<T: Number> Deref for Pinned<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: the memory is aligned and initialised, and no copy runs while it can be reached.
        unsafe { std::slice::from_raw_parts(self.memory.start().cast(), self.len) }
    }
}

impl<T: Number> DerefMut for Pinned<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.memory.start().cast(), self.len) }
    }
}

/// A copy in progress, which holds the pinned memory meanwhile. Dropping it waits.
#[must_use = "dropping a transfer waits for it"]
pub struct Transfer<T> {
    done: Event,
    host: Option<Pinned<T>>,
}

impl<T> Transfer<T> {
    /// The end of the copy, for another stream to wait for.
    pub fn event(&self) -> &Event {
        &self.done
    }

    /// Waits for the copy, and gives the pinned memory back.
    pub fn wait(mut self) -> Result<Pinned<T>> {
        self.done.wait()?;
        Ok(self.host.take().expect("only this method and `drop` take the memory"))
    }
}

impl<T> Drop for Transfer<T> {
    fn drop(&mut self) {
        if self.host.is_some() && self.done.marker.wait().is_err() {
            // The device may still be copying.
            std::mem::forget(self.host.take());
        }
    }
}
