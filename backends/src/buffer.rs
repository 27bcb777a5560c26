//! Arrays in a device's memory.

use crate::device::Device;
use crate::driver::{Handle, Region};
use crate::element::{self, Element};
use crate::error::{Error, Result};
use crate::foreign::RawMemory;
use crate::number::Number;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

/// An array on a device: a kernel's `&[T]`, `&mut [T]` or `&[[T; N]]`.
///
/// Leave `Tail` at its default. It is there so that a [`Slice`] has the same methods.
pub struct Buffer<T, Tail: ?Sized = [(); 0]> {
    pub(crate) storage: Storage,
    element: PhantomData<T>,
    _tail: Tail,
}

/// Borrowed values on a device: what a [`Buffer`], a [`View`](crate::View) and a
/// [`ViewMut`](crate::ViewMut) dereference to, as a `Vec<T>` does to `[T]`.
///
/// It is unsized, so that it cannot be moved out of a view and outlive what that borrows:
///
/// ```compile_fail,E0277
/// fn escape(a: &mut foehn_backends::Slice<f32>, b: &mut foehn_backends::Slice<f32>) {
///     std::mem::swap(a, b);
/// }
/// ```
pub type Slice<T> = Buffer<T, [()]>;

/// What a buffer and its views share. The memory is dropped before the device.
pub(crate) struct Allocation {
    pub memory: Box<Handle>,
    /// Up to the end of the whole buffer's values.
    pub bytes: usize,
    /// Tells it from other live memory. It is the same each time that foreign memory is wrapped.
    pub identity: usize,
    pub device: Device,
}

/// A buffer or a part of one, without its type. Both numbers are in bytes.
pub(crate) struct Storage {
    pub allocation: Arc<Allocation>,
    pub offset: usize,
    pub bytes: usize,
}

impl Storage {
    pub fn device(&self) -> &Device {
        &self.allocation.device
    }

    pub fn region(&self) -> Region<'_> {
        Region { memory: &*self.allocation.memory, offset: self.offset, bytes: self.bytes }
    }
}

impl Device {
    /// A buffer that holds a copy of `values`.
    pub fn upload<T: Element>(&self, values: &[T]) -> Result<Buffer<T>> {
        let mut buffer = self.zeros(values.len())?;
        buffer.write(0, values)?;
        Ok(buffer)
    }

    /// A buffer of `len` zeros.
    pub fn zeros<T: Element>(&self, len: usize) -> Result<Buffer<T>> {
        self.allocate(len, true)
    }

    /// A buffer whose elements are to be written before they are read. The checking device holds
    /// kernels to that; on the others it is the same as [`Device::zeros`].
    pub fn unwritten<T: Element>(&self, len: usize) -> Result<Buffer<T>> {
        self.allocate(len, false)
    }

    fn allocate<T: Element>(&self, len: usize, written: bool) -> Result<Buffer<T>> {
        let memory = self.driver().allocate(byte_size::<T>(len)?, written)?;
        let (bytes, identity) = (len * element::size::<T>(), std::ptr::from_ref(&*memory).addr());
        let allocation = Arc::new(Allocation { memory, bytes, identity, device: self.clone() });
        Ok(Buffer::new(Storage { allocation, offset: 0, bytes }))
    }
}

/// The bytes to allocate for `len` values. No driver accepts zero.
pub(crate) fn byte_size<T: Element>(len: usize) -> Result<usize> {
    /// Index arithmetic in kernels relies on this.
    const LIMIT: usize = 1 << 48;
    let bytes = len.max(1).checked_mul(element::size::<T>()).filter(|&bytes| bytes <= LIMIT);
    bytes.ok_or_else(|| {
        Error::argument("allocating", format!("{len} values exceed the address space"))
    })
}

impl<T> Buffer<T> {
    pub(crate) fn new(storage: Storage) -> Buffer<T> {
        Buffer { storage, element: PhantomData, _tail: [] }
    }
}

impl<T> Deref for Buffer<T> {
    type Target = Slice<T>;

    fn deref(&self) -> &Slice<T> {
        self
    }
}

impl<T> DerefMut for Buffer<T> {
    fn deref_mut(&mut self) -> &mut Slice<T> {
        self
    }
}

impl<T: Number, Tail: ?Sized> Buffer<T, Tail> {
    /// The values themselves, without a copy, if the device works in the host's memory.
    pub fn on_host(&mut self) -> Option<&mut [T]> {
        let Ok(RawMemory::Host(start)) = self.as_raw() else { return None };
        // SAFETY: the memory is aligned and initialised, such a device has no work queued, and the
        // borrow keeps any more from starting.
        Some(unsafe { std::slice::from_raw_parts_mut(start.cast(), self.len()) })
    }
}

impl<T: Element, Tail: ?Sized> Buffer<T, Tail> {
    /// The number of values.
    pub fn len(&self) -> usize {
        self.storage.bytes / element::size::<T>()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Waits for the device, and copies all the values to the host.
    pub fn to_vec(&self) -> Result<Vec<T>> {
        let zero = || T::__read(&mut element::Bits(&[]));
        let mut values: Vec<T> = std::iter::repeat_with(zero).take(self.len()).collect();
        self.read(0, &mut values)?;
        Ok(values)
    }

    /// Waits for the device, and fills `values` from position `start` on.
    pub fn read(&self, start: usize, values: &mut [T]) -> Result<()> {
        let (device, part) =
            (self.storage.device(), self.part("reading a buffer", start, values.len())?);
        device.synchronize()?;
        if values.is_empty() {
            return Ok(());
        }
        let download = |bytes: &mut [u8]| {
            assert_eq!(bytes.len(), part.bytes, "an element has the size that its layout gives");
            // SAFETY: the sizes match, and `bytes` stays borrowed until the queue has been synchronised.
            unsafe { device.queue().download(part, bytes.as_mut_ptr())? };
            device.queue().synchronize()
        };
        if let Some(bytes) = T::__bytes_mut(values) {
            return download(bytes);
        }
        let mut bytes = vec![0; part.bytes];
        download(&mut bytes)?;
        values.iter_mut().zip(element::unpack(&bytes)).for_each(|(value, read)| *value = read);
        Ok(())
    }

    /// Waits for the device, and overwrites the values from position `start` on.
    pub fn write(&mut self, start: usize, values: &[T]) -> Result<()> {
        let (device, part) =
            (self.storage.device(), self.part("writing a buffer", start, values.len())?);
        device.synchronize()?;
        if values.is_empty() {
            return Ok(());
        }
        let bytes = element::pack(values);
        assert_eq!(bytes.len(), part.bytes, "an element has the size that its layout gives");
        // SAFETY: the sizes match, and `bytes` lives until the queue has been synchronised.
        unsafe { device.queue().upload(part, bytes.as_ptr())? };
        device.queue().synchronize()
    }

    /// The `count` values from position `start` on, if they are within the buffer.
    pub(crate) fn part(&self, operation: &str, start: usize, count: usize) -> Result<Region<'_>> {
        if start.checked_add(count).is_none_or(|end| end > self.len()) {
            let problem = format!(
                "{count} values from position {start} do not fit its length of {}",
                self.len()
            );
            return Err(Error::argument(operation, problem));
        }
        Ok(self.storage.region().part(start * element::size::<T>(), count * element::size::<T>()))
    }
}

impl<T: Element, Tail: ?Sized> std::fmt::Debug for Buffer<T, Tail> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "Buffer<{}>({} on {})",
            element::record::<T>(),
            self.len(),
            self.storage.device().info().name
        )
    }
}
