//! A device's context, and the ownership of what is made in it.

use super::library::{Status, check};
use crate::error::{Error, Result};
use cudarc::driver::sys;
use std::fmt::Display;
use std::ptr;
use std::sync::Arc;

/// A share in the device's primary context, the one that other CUDA libraries use too.
pub(super) struct Context {
    raw: sys::CUcontext,
    device: sys::CUdevice,
    name: String,
}

// SAFETY: the driver is thread-safe, and `bound` makes the context current on the calling thread.
unsafe impl Send for Context {}
// SAFETY: as above.
unsafe impl Sync for Context {}

impl Context {
    /// `device` comes from the started driver.
    pub fn retain(device: sys::CUdevice, name: &str) -> Result<Arc<Context>> {
        let mut raw = ptr::null_mut();
        // SAFETY: the pointer is to a local.
        check(unsafe { sys::cuDevicePrimaryCtxRetain(&mut raw, device) })
            .map_err(|status| Error::driver(name, "opening the device", status))?;
        Ok(Arc::new(Context { raw, device, name: name.to_owned() }))
    }

    pub fn raw(&self) -> sys::CUcontext {
        self.raw
    }

    /// Makes one call with the context current, then gives the thread back the context it had.
    pub fn bound(&self, call: impl FnOnce() -> sys::CUresult) -> std::result::Result<(), Status> {
        // SAFETY: the context is retained.
        check(unsafe { sys::cuCtxPushCurrent_v2(self.raw) })?;
        let result = check(call());
        // SAFETY: this undoes the push, and the pointer is to a temporary.
        result.and(check(unsafe { sys::cuCtxPopCurrent_v2(&mut ptr::null_mut()) }))
    }

    /// Like [`Context::bound`], with a failure blamed on `operation`.
    pub fn call(
        &self,
        operation: impl Display,
        call: impl FnOnce() -> sys::CUresult,
    ) -> Result<()> {
        self.bound(call).map_err(|status| self.blame(operation, status))
    }

    /// A kernel's crash comes back from whichever call is next, which is not to blame for it.
    pub fn blame(&self, operation: impl Display, status: Status) -> Error {
        match status.is_sticky() {
            true => Error::driver(&self.name, "the queued work", status),
            false => Error::driver(&self.name, operation.to_string(), status),
        }
    }

    /// Waits for every stream.
    pub fn synchronize(&self) -> Result<()> {
        // SAFETY: the call has no arguments.
        self.call("the queued work", || unsafe { sys::cuCtxSynchronize() })
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // SAFETY: this balances `retain`, and all that was made in the context is gone.
        unsafe { sys::cuDevicePrimaryCtxRelease_v2(self.device) };
    }
}

/// When an object may be destroyed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Release {
    /// The driver keeps a stream or an event for as long as it needs it.
    AtOnce,
    /// It makes no such promise for memory and code that queued work may use.
    WhenIdle,
}

/// An object of the driver, which keeps its context alive.
pub(super) struct Owned<T: Copy> {
    raw: T,
    destroy: unsafe fn(T) -> sys::CUresult,
    release: Release,
    context: Arc<Context>,
}

// SAFETY: `T` is a handle of the driver, which any thread may use.
unsafe impl<T: Copy> Send for Owned<T> {}
// SAFETY: as above.
unsafe impl<T: Copy> Sync for Owned<T> {}

impl<T: Copy + Default> Owned<T> {
    /// # Safety
    /// On success, `create` must have written a new handle for `destroy` to take.
    pub unsafe fn new(
        context: &Arc<Context>,
        create: impl FnOnce(*mut T) -> sys::CUresult,
        destroy: unsafe fn(T) -> sys::CUresult,
        release: Release,
    ) -> std::result::Result<Owned<T>, Status> {
        let mut raw = T::default();
        context.bound(|| create(&mut raw))?;
        Ok(Owned { raw, destroy, release, context: Arc::clone(context) })
    }

    /// An object of the user's, which is not destroyed. Dropping it waits until the user may.
    pub fn borrowed(context: &Arc<Context>, raw: T) -> Owned<T> {
        let destroy = |_| sys::CUresult::CUDA_SUCCESS;
        Owned { raw, destroy, release: Release::WhenIdle, context: Arc::clone(context) }
    }

    pub fn raw(&self) -> T {
        self.raw
    }

    pub fn context(&self) -> &Arc<Context> {
        &self.context
    }
}

impl<T: Copy> Drop for Owned<T> {
    /// A failure leaks the object. It is not kept for a later call, which would take the blame.
    fn drop(&mut self) {
        if self.release == Release::AtOnce || self.context.synchronize().is_ok() {
            // SAFETY: the handle is live, and no work needs it.
            self.context.bound(|| unsafe { (self.destroy)(self.raw) }).ok();
        }
    }
}
