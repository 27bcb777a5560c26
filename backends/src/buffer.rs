//! Arrays of numbers in a device's memory.

use crate::device::Device;
use crate::driver::Handle;
use crate::error::{Error, Result};
use crate::number::Number;
use std::marker::PhantomData;

/// An array on a device: a kernel's `&[T]`, `&mut [T]` or `&[[T; N]]`.
pub struct Buffer<T> {
    pub(crate) storage: Storage,
    element: PhantomData<T>,
}

/// A buffer without its type. The memory is dropped before the device.
pub(crate) struct Storage {
    pub memory: Box<Handle>,
    pub len: usize,
    pub device: Device,
}

impl Device {
    /// A buffer that holds a copy of `values`.
    pub fn upload<T: Number>(&self, values: &[T]) -> Result<Buffer<T>> {
        let mut buffer = self.zeros(values.len())?;
        buffer.write(0, values)?;
        Ok(buffer)
    }

    /// A buffer of `len` zeros.
    pub fn zeros<T: Number>(&self, len: usize) -> Result<Buffer<T>> {
        self.allocate(len, true)
    }

    /// A buffer whose elements are to be written before they are read. The checking device holds
    /// kernels to that; on the others it is the same as [`Device::zeros`].
    pub fn unwritten<T: Number>(&self, len: usize) -> Result<Buffer<T>> {
        self.allocate(len, false)
    }

    fn allocate<T: Number>(&self, len: usize, written: bool) -> Result<Buffer<T>> {
        let memory = self.driver().allocate(byte_size::<T>(len)?, written)?;
        Ok(Buffer { storage: Storage { memory, len, device: self.clone() }, element: PhantomData })
    }
}

/// The bytes to allocate for `len` values. No driver accepts zero.
pub(crate) fn byte_size<T>(len: usize) -> Result<usize> {
    /// Index arithmetic in kernels relies on this.
    const LIMIT: usize = 1 << 48;
    let bytes = len.max(1).checked_mul(size_of::<T>()).filter(|&bytes| bytes <= LIMIT);
    bytes.ok_or_else(|| {
        Error::argument("allocating", format!("{len} values exceed the address space"))
    })
}

impl<T: Number> Buffer<T> {
    /// The number of values.
    pub fn len(&self) -> usize {
        self.storage.len
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The values themselves, without a copy, if the device works in the host's memory.
    pub fn on_host(&mut self) -> Option<&mut [T]> {
        let start = self.storage.device.driver().host_address(&*self.storage.memory)?;
        // SAFETY: the memory is aligned and initialised, such a device has no work queued, and the
        // borrow keeps any more from starting.
        Some(unsafe { std::slice::from_raw_parts_mut(start.cast(), self.len()) })
    }

    /// Waits for the device, and copies all the values to the host.
    pub fn to_vec(&self) -> Result<Vec<T>> {
        let mut values = vec![T::default(); self.len()];
        self.read(0, &mut values)?;
        Ok(values)
    }

    /// Waits for the device, and fills `values` from position `start` on.
    pub fn read(&self, start: usize, values: &mut [T]) -> Result<()> {
        let (device, offset) =
            (&self.storage.device, self.offset_of("reading a buffer", start, values.len())?);
        device.synchronize()?;
        if values.is_empty() {
            return Ok(());
        }
        // SAFETY: `values` stays borrowed until the queue has been synchronised.
        unsafe {
            device.queue().download(
                &*self.storage.memory,
                offset,
                values.as_mut_ptr().cast(),
                size_of_val(values),
            )?
        };
        device.queue().synchronize()
    }

    /// Waits for the device, and overwrites the values from position `start` on.
    pub fn write(&mut self, start: usize, values: &[T]) -> Result<()> {
        let (device, offset) =
            (&self.storage.device, self.offset_of("writing a buffer", start, values.len())?);
        device.synchronize()?;
        if values.is_empty() {
            return Ok(());
        }
        // SAFETY: `values` stays borrowed until the queue has been synchronised.
        unsafe {
            device.queue().upload(
                &*self.storage.memory,
                offset,
                values.as_ptr().cast(),
                size_of_val(values),
            )?
        };
        device.queue().synchronize()
    }

    /// The byte offset of position `start`, if `count` values from there are within the buffer.
    pub(crate) fn offset_of(&self, operation: &str, start: usize, count: usize) -> Result<usize> {
        if start.checked_add(count).is_none_or(|end| end > self.len()) {
            let problem = format!(
                "{count} values from position {start} do not fit its length of {}",
                self.len()
            );
            return Err(Error::argument(operation, problem));
        }
        Ok(start * size_of::<T>())
    }
}

impl<T: Number> std::fmt::Debug for Buffer<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Buffer<{}>({} on {})", T::TYPE, self.len(), self.storage.device.info().name)
    }
}
