//! Finding an NVRTC that suits a device and its driver, and compiling with it.
//!
//! The functions are looked up here, not by cudarc, which binds a process to the first library on
//! a fixed list of names. That one may be too new for the driver, or for one of the GPUs.

use super::library::{Version, cause};
use crate::device::lock;
use cudarc::nvrtc::sys::nvrtcProgram as Program;
use libloading::Library;
use std::ffi::{CStr, CString, c_char, c_int};
use std::path::{Path, PathBuf};
use std::ptr;
use std::sync::Mutex;

/// Newest first.
const NAMES: &[&str] = if cfg!(windows) {
    &["nvrtc64_130_0.dll", "nvrtc64_120_0.dll"]
} else {
    &["libnvrtc.so.13", "libnvrtc.so.12", "libnvrtc.so"]
};
const TOOLKITS: &[&str] = if cfg!(windows) {
    &[]
} else {
    &["/usr/local/cuda", "/usr/local/cuda-13", "/usr/local/cuda-12", "/opt/cuda"]
};
const TOOLKIT_FOLDERS: &[&str] =
    if cfg!(windows) { &["bin/x64", "bin"] } else { &["lib64", "lib"] };
/// NVRTC recurses over long kernels, and the threads of a pool have small stacks.
const STACK_BYTES: usize = 64 << 20;

type Text = *const c_char;
/// The functions that give the size and the bytes of one of a program's results.
type Getter = (
    unsafe extern "C" fn(Program, *mut usize) -> c_int,
    unsafe extern "C" fn(Program, *mut c_char) -> c_int,
);

/// A loaded library. It is never unloaded, since it leaves handlers to run at exit.
struct Nvrtc {
    path: PathBuf,
    version: Version,
    /// Such as 80 for compute capability 8.0.
    architectures: Vec<c_int>,
    create:
        unsafe extern "C" fn(*mut Program, Text, Text, c_int, *const Text, *const Text) -> c_int,
    compile: unsafe extern "C" fn(Program, c_int, *const Text) -> c_int,
    destroy: unsafe extern "C" fn(*mut Program) -> c_int,
    describe: unsafe extern "C" fn(c_int) -> Text,
    log: Getter,
    cubin: Getter,
    ptx: Getter,
}

/// An NVRTC, and what it is to make for one device.
#[derive(Clone, Copy)]
pub(super) struct Compiler {
    nvrtc: &'static Nvrtc,
    architecture: c_int,
    /// For a device that NVRTC does not know, the driver finishes the job.
    makes_ptx: bool,
}

impl Compiler {
    /// The first NVRTC that can compile for this device and driver, or all that was tried.
    pub fn find(capability: Version, driver: Version) -> Result<Compiler, String> {
        let (folders, mut refusals) = (folders(), Vec::new());
        for path in folders.iter().flat_map(|folder| NAMES.iter().map(|name| folder.join(name))) {
            match Nvrtc::shared(&path).and_then(|nvrtc| nvrtc.suit(capability, driver)) {
                Ok(compiler) => return Ok(compiler),
                Err(None) => {}
                Err(Some(refusal)) => refusals.push(format!("{}: {refusal}", path.display())),
            }
        }
        let show = |folder: &PathBuf| match folder.as_os_str().is_empty() {
            true => "the library path".to_owned(),
            false => folder.display().to_string(),
        };
        refusals.push(format!(
            "looked for {} in {}",
            NAMES.join(", "),
            folders.iter().map(show).collect::<Vec<_>>().join(", ")
        ));
        Err(format!(
            "no suitable NVRTC, which compiles the kernels, was found ({}); install the CUDA toolkit or PyPI's nvidia-cuda-nvrtc-cu12, and set FOEHN_NVRTC_DIR to the library's folder",
            refusals.join("; ")
        ))
    }

    pub fn version(&self) -> Version {
        self.nvrtc.version
    }

    /// Such as `NVRTC 12.9`.
    pub fn name(&self) -> String {
        format!("NVRTC {}", self.nvrtc.version)
    }

    /// The option that selects the architecture and the kind of output.
    pub fn target_option(&self) -> String {
        let kind = if self.makes_ptx { "compute" } else { "sm" };
        format!("--gpu-architecture={kind}_{}", self.architecture)
    }

    /// An image for the driver to load, or the compiler's log.
    pub fn build(&self, source: &str, options: &[String]) -> Result<Vec<u8>, String> {
        self.run(source, options, if self.makes_ptx { self.nvrtc.ptx } else { self.nvrtc.cubin })
    }

    /// The log, as `Ok` if the source compiled to machine code.
    pub fn log(&self, source: &str, options: &[String]) -> Result<String, String> {
        if self.makes_ptx {
            return Err(format!("{} does not know this architecture", self.name()));
        }
        let log = self.run(source, options, self.nvrtc.log)?;
        Ok(String::from_utf8_lossy(&log).into_owned())
    }

    fn run(&self, source: &str, options: &[String], output: Getter) -> Result<Vec<u8>, String> {
        std::thread::scope(|scope| {
            std::thread::Builder::new()
                .stack_size(STACK_BYTES)
                .spawn_scoped(scope, || self.nvrtc.build(source, options, output))
                .map_err(|error| format!("cannot start a compiler thread: {error}"))?
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }
}

/// Where to look, in order. An empty path leaves the search to the system's loader.
fn folders() -> Vec<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|path| !path.is_empty()).map(PathBuf::from);
    if let Some(chosen) = variable("FOEHN_NVRTC_DIR") {
        return vec![chosen];
    }
    let named = ["CUDA_HOME", "CUDA_PATH", "CONDA_PREFIX"].into_iter().filter_map(variable);
    let mut folders = vec![PathBuf::new()];
    for toolkit in named.chain(TOOLKITS.iter().map(PathBuf::from)) {
        folders.extend(TOOLKIT_FOLDERS.iter().map(|folder| toolkit.join(folder)));
    }
    folders
}

/// Why a library is of no use, or `None` if there is no such library.
type Refusal = Option<String>;

impl Nvrtc {
    fn shared(path: &Path) -> Result<&'static Nvrtc, Refusal> {
        static LOADED: Mutex<Vec<&'static Nvrtc>> = Mutex::new(Vec::new());
        let mut loaded = lock(&LOADED);
        if let Some(nvrtc) = loaded.iter().find(|nvrtc| nvrtc.path == path) {
            return Ok(nvrtc);
        }
        // SAFETY: a library of this name is NVIDIA's.
        let library = unsafe { Library::new(path) };
        let library = library.map_err(|error| path.exists().then(|| cause(&error)))?;
        let nvrtc = Box::leak(Box::new(Nvrtc::bind(Box::leak(Box::new(library)), path)?));
        loaded.push(nvrtc);
        Ok(nvrtc)
    }

    fn bind(library: &'static Library, path: &Path) -> Result<Nvrtc, String> {
        /// # Safety
        /// `F` must be the function's type.
        unsafe fn get<F: Copy>(library: &'static Library, name: &str) -> Result<F, String> {
            // SAFETY: the caller gives the type, and the library stays loaded.
            unsafe { library.get(name) }.map(|found| *found).map_err(|_| format!("it lacks {name}"))
        }
        type Query = unsafe extern "C" fn(*mut c_int) -> c_int;
        type Release = unsafe extern "C" fn(*mut c_int, *mut c_int) -> c_int;
        let (mut version, mut count) = (Version { major: 0, minor: 0 }, 0);
        // SAFETY: the types are those of `nvrtc.h`, and the list has the length that NVRTC gave.
        let nvrtc = unsafe {
            let mut status =
                get::<Release>(library, "nvrtcVersion")?(&mut version.major, &mut version.minor);
            status |= get::<Query>(library, "nvrtcGetNumSupportedArchs")?(&mut count);
            let mut architectures = vec![0; count.max(0) as usize];
            if status != 0
                || get::<Query>(library, "nvrtcGetSupportedArchs")?(architectures.as_mut_ptr()) != 0
            {
                return Err("it does not tell its version and architectures".to_owned());
            }
            let getter = |name: &str| -> Result<Getter, String> {
                Ok((get(library, &format!("{name}Size"))?, get(library, name)?))
            };
            Nvrtc {
                path: path.to_owned(),
                version,
                architectures,
                create: get(library, "nvrtcCreateProgram")?,
                compile: get(library, "nvrtcCompileProgram")?,
                destroy: get(library, "nvrtcDestroyProgram")?,
                describe: get(library, "nvrtcGetErrorString")?,
                log: getter("nvrtcGetProgramLog")?,
                cubin: getter("nvrtcGetCUBIN")?,
                ptx: getter("nvrtcGetPTX")?,
            }
        };
        // NVRTC opens this companion by name, which may fail outside the library path unless it is
        // open already. If it is missing, the compiler's log will say so.
        let companion = match cfg!(windows) {
            true => format!("nvrtc-builtins64_{}{}.dll", version.major, version.minor),
            false => format!("libnvrtc-builtins.so.{version}"),
        };
        // SAFETY: a library of this name is NVIDIA's.
        std::mem::forget(unsafe { Library::new(path.with_file_name(companion)) }.ok());
        Ok(nvrtc)
    }

    fn suit(&'static self, capability: Version, driver: Version) -> Result<Compiler, Refusal> {
        let (version, wanted) = (self.version, 10 * capability.major + capability.minor);
        let nearest = self.architectures.iter().copied().filter(|&known| known <= wanted).max();
        Err(Some(match nearest {
            _ if version.major < 12 => format!("NVRTC {version} is older than 12.0"),
            // A driver loads the cubins of any release with its own major number or a lower one.
            _ if version.major > driver.major => {
                format!("NVRTC {version} is too new for the driver, which is for CUDA {driver}")
            }
            None => format!("NVRTC {version} is too new for compute capability {capability}"),
            Some(architecture) => {
                return Ok(Compiler {
                    nvrtc: self,
                    architecture,
                    makes_ptx: architecture != wanted,
                });
            }
        }))
    }

    fn build(&self, source: &str, options: &[String], output: Getter) -> Result<Vec<u8>, String> {
        let c_string = |text: &str| CString::new(text).map_err(|error| error.to_string());
        let source = c_string(source)?;
        let options = options.iter().map(|text| c_string(text)).collect::<Result<Vec<_>, _>>()?;
        let options: Vec<Text> = options.iter().map(|option| option.as_ptr()).collect();
        let (mut program, name, none) = (ptr::null_mut(), c"kernel.cu".as_ptr(), ptr::null());
        // SAFETY: the strings outlive the program, which is used only here, and destroyed last.
        unsafe {
            self.check((self.create)(&mut program, source.as_ptr(), name, 0, none, none))?;
            let status = (self.compile)(program, options.len() as c_int, options.as_ptr());
            let image = match self.check(status) {
                Ok(()) => self.read(program, output),
                Err(status) => {
                    let log = self.read(program, self.log).unwrap_or_else(String::into_bytes);
                    Err(format!("{}{status}", String::from_utf8_lossy(&log).trim_end_matches('\0')))
                }
            };
            (self.destroy)(&mut program);
            image
        }
    }

    /// Text keeps its final zero, which the driver needs after PTX.
    ///
    /// # Safety
    /// `program` must be a live program of this library.
    unsafe fn read(&self, program: Program, (size, get): Getter) -> Result<Vec<u8>, String> {
        let mut len = 0;
        // SAFETY: the buffer has the size that NVRTC asked for.
        unsafe {
            self.check(size(program, &mut len))?;
            let mut bytes = vec![0u8; len];
            self.check(get(program, bytes.as_mut_ptr().cast()))?;
            Ok(bytes)
        }
    }

    fn check(&self, status: c_int) -> Result<(), String> {
        if status == 0 {
            return Ok(());
        }
        // SAFETY: NVRTC gives a static string for any code.
        Err(unsafe { CStr::from_ptr((self.describe)(status)) }.to_string_lossy().into_owned())
    }
}
