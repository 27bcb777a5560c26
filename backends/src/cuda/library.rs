//! Loading the driver library, and the meaning of its status codes.
//!
//! cudarc panics at the first use of a library or symbol that is missing, so [`start`] looks for
//! them all beforehand. No other call into the driver may precede it.

use crate::device::lock;
use cudarc::driver::sys;
use libloading::Library;
use std::ffi::{CStr, c_char, c_void};
use std::fmt;
use std::sync::Mutex;

/// Every function of the driver that this back end calls. All are in both CUDA 12 and 13.
const SYMBOLS: &[&str] = &[
    "cuInit",
    "cuDriverGetVersion",
    "cuGetErrorString",
    "cuDeviceGetCount",
    "cuDeviceGet",
    "cuDeviceGetAttribute",
    "cuDeviceGetName",
    "cuDeviceTotalMem_v2",
    "cuDevicePrimaryCtxRetain",
    "cuDevicePrimaryCtxRelease_v2",
    "cuCtxPushCurrent_v2",
    "cuCtxPopCurrent_v2",
    "cuCtxSynchronize",
    "cuMemAlloc_v2",
    "cuMemFree_v2",
    "cuMemHostAlloc",
    "cuMemFreeHost",
    "cuMemsetD8Async",
    "cuMemcpyHtoDAsync_v2",
    "cuMemcpyDtoHAsync_v2",
    "cuMemcpyDtoDAsync_v2",
    "cuStreamCreate",
    "cuStreamDestroy_v2",
    "cuStreamSynchronize",
    "cuStreamWaitEvent",
    "cuEventCreate",
    "cuEventDestroy_v2",
    "cuEventRecord",
    "cuEventSynchronize",
    "cuEventElapsedTime",
    "cuModuleLoadData",
    "cuModuleUnload",
    "cuModuleGetFunction",
    "cuFuncGetAttribute",
    "cuFuncSetAttribute",
    "cuLaunchKernel",
];

const USUAL_NAMES: &str = if cfg!(windows) { "nvcuda.dll" } else { "libcuda.so, libcuda.so.1" };

/// A release of CUDA, or a compute capability.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Version {
    pub major: i32,
    pub minor: i32,
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.major, self.minor)
    }
}

/// Loads and initialises the driver, and gives the newest CUDA that it supports.
pub(super) fn start() -> Result<Version, String> {
    static STARTED: Mutex<Option<Version>> = Mutex::new(None);
    let mut started = lock(&STARTED);
    if let Some(version) = *started {
        return Ok(version);
    }
    load()?;
    let mut number = 0;
    // SAFETY: `load` has found both functions, and the pointer is to a local.
    unsafe { check(sys::cuInit(0)).and_then(|()| check(sys::cuDriverGetVersion(&mut number))) }
        .map_err(|status| format!("the NVIDIA driver did not start: {status}"))?;
    let version = Version { major: number / 1000, minor: number % 1000 / 10 };
    if version.major < 12 {
        return Err(format!("the NVIDIA driver is for CUDA {version}; update it to 12.0 or later"));
    }
    Ok(*started.insert(version))
}

fn load() -> Result<(), String> {
    // cudarc takes no path. It asks the loader by name, which prefers a library that is open.
    let named = std::env::var_os("FOEHN_CUDA_DRIVER").filter(|path| !path.is_empty());
    let shown = named.as_ref().map_or("the CUDA driver library".to_owned(), |path| {
        format!("{} (FOEHN_CUDA_DRIVER)", path.display())
    });
    // SAFETY: the user vouches for the library that they name.
    let named = named.map(|path| unsafe { Library::new(path) }).transpose();
    let named = named.map_err(|error| format!("{shown} cannot be loaded: {}", cause(&error)))?;
    if let Some(library) = &named {
        require_symbols(library, &shown)?;
    }
    // SAFETY: the libraries of these names are NVIDIA's, and `culib` finds what the probe found.
    let found = unsafe { sys::is_culib_present().then(|| sys::culib()) };
    match (found, named) {
        (None, None) => Err(format!(
            "{shown} ({USUAL_NAMES}) was not found; install NVIDIA's driver, or set FOEHN_CUDA_DRIVER to its library"
        )),
        (Some(found), None) => require_symbols(found, &shown),
        (Some(found), Some(named)) if address(found, "cuInit") == address(&named, "cuInit") => {
            Ok(())
        }
        (_, Some(_)) => Err(format!(
            "{shown} is not the library that the loader gives for {USUAL_NAMES}; put its folder first on the library path"
        )),
    }
}

fn address(library: &Library, symbol: &str) -> Option<*const c_void> {
    // SAFETY: the address is only compared.
    unsafe { library.get::<*const c_void>(symbol).ok().map(|symbol| *symbol) }
}

fn require_symbols(library: &Library, shown: &str) -> Result<(), String> {
    match SYMBOLS.iter().find(|symbol| address(library, symbol).is_none()) {
        Some(symbol) => {
            Err(format!("{shown} lacks {symbol}; a driver for CUDA 12 or later has it"))
        }
        None => Ok(()),
    }
}

/// The loader's own words, which libloading keeps in the error's source.
pub(super) fn cause(error: &libloading::Error) -> String {
    std::error::Error::source(error).map_or_else(|| error.to_string(), ToString::to_string)
}

/// A code other than success. It is a number because new drivers add codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Status(u32);

pub(super) fn check(result: sys::CUresult) -> Result<(), Status> {
    match result as u32 {
        0 => Ok(()),
        code => Err(Status(code)),
    }
}

impl Status {
    pub const UNSUPPORTED_PTX: Status =
        Status(sys::CUresult::CUDA_ERROR_UNSUPPORTED_PTX_VERSION as u32);

    /// Whether a running kernel caused it: a memory error, a time-out or a hardware exception.
    /// Every later call on the context then gives the same code.
    pub fn is_sticky(self) -> bool {
        matches!(self.0, 214 | 700 | 702 | 710 | 714..=719)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        type Describe = unsafe extern "C" fn(u32, *mut *const c_char) -> u32;
        let mut text = std::ptr::null();
        // SAFETY: a status comes from a loaded driver. This is the function's signature with the
        // code as a number, and it gives a static string or leaves the pointer null.
        let text = unsafe {
            if let Ok(describe) = sys::culib().get::<Describe>("cuGetErrorString") {
                describe(self.0, &mut text);
            }
            if text.is_null() { c"unknown error" } else { CStr::from_ptr(text) }
        };
        write!(f, "{} (CUDA error {})", text.to_string_lossy(), self.0)
    }
}

#[cfg(test)]
mod tests {
    /// One that is not listed would be a panic on a driver that lacks it.
    #[test]
    fn every_function_that_we_call_is_looked_for_first() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/cuda");
        let mut called = std::collections::BTreeSet::new();
        for file in std::fs::read_dir(folder).unwrap() {
            let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
            let words = text.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c));
            let names = words.filter_map(|word| word.strip_prefix("sys::"));
            called.extend(names.filter(|name| name.starts_with("cu")).map(str::to_owned));
        }
        // The first is cudarc's own, and the second is called through its address.
        called.retain(|name| name != "culib");
        called.insert("cuGetErrorString".to_owned());
        assert_eq!(called, super::SYMBOLS.iter().map(|&name| name.to_owned()).collect());
    }
}
