//! CUDA without a GPU: the real NVRTC, and the stand-in driver of `tests/stand-in`.

use crate::skip;
use libloading::Library;
use std::ffi::OsString;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

/// Variables for a child process, as [`Command::envs`] takes them.
pub type Environment = Vec<(&'static str, OsString)>;

macro_rules! sources {
    ($($name:literal),+) => { &[$(($name, include_str!(concat!("../stand-in/", $name)))),+] };
}

const SOURCES: &[(&str, &str)] = sources![
    "driver.cpp",
    "execute.cpp",
    "execute.h",
    "image.h",
    "kernel.h",
    "nvrtc.cpp",
    "prelude.h"
];
/// NVRTC opens `libcuda.so.1` itself, and would crash on a stand-in of that name.
const DRIVER: &str = "libcuda.so";

/// A major release of NVRTC.
#[derive(Clone, Copy, Debug)]
pub enum Release {
    /// The one that tests use unless they say otherwise, since it still knows `sm_70`.
    Twelve = 12,
    /// Needs a driver for CUDA 13.
    Thirteen = 13,
}

impl Release {
    fn file_name(self) -> String {
        format!("libnvrtc.so.{}", self as u32)
    }

    /// The library that `tests/run` installs.
    pub(crate) fn library(self) -> Result<PathBuf, String> {
        let package = match self {
            Release::Twelve => "nvrtc-12/nvidia/cuda_nvrtc/lib",
            Release::Thirteen => "nvrtc-13/nvidia/cu13/lib",
        };
        let cache = dirs::cache_dir().ok_or("there is no home folder")?;
        let path = cache.join("foehn-tests").join(package).join(self.file_name());
        match path.exists() {
            true => Ok(path),
            false => Err(format!("{} is missing; tests/run installs it", path.display())),
        }
    }
}

/// The stand-in driver, with its wrapper around one release of NVRTC.
pub struct StandIn {
    /// The driver's library.
    pub driver: PathBuf,
    /// The wrapper's library, which has NVRTC's name.
    pub nvrtc: PathBuf,
}

impl StandIn {
    /// Builds it if need be. Gives `None` after a notice if g++ or that NVRTC is missing.
    pub fn new(release: Release) -> Option<StandIn> {
        let what = format!("the CUDA stand-in with NVRTC {}", release as u32);
        StandIn::build(release).map_err(|reason| skip(&what, &reason)).ok()
    }

    /// What makes a process use it, even on a machine with a GPU. `tests/stand-in/driver.cpp` lists
    /// the further variables that shape the devices and inject failures.
    pub fn environment(&self) -> Environment {
        vec![("FOEHN_CUDA_DRIVER", self.driver.clone().into()), nvrtc_variable(&self.nvrtc)]
    }

    fn build(release: Release) -> Result<StandIn, String> {
        let real = release.library()?;
        let mut hasher = DefaultHasher::new();
        (SOURCES, dirs::cache_dir()).hash(&mut hasher);
        let program = std::env::current_exe().expect("a test knows its own path");
        let profile = program.ancestors().nth(2).expect("a test is in `target/<profile>/deps`");
        let folder = profile.join(format!("cuda-stand-in/{:016x}", hasher.finish()));
        let wrapper = folder.join(format!("nvrtc-{}", release as u32));
        fs::create_dir_all(&wrapper).expect("the target folder is writable");
        let lock = File::create(folder.join("lock")).expect("the target folder is writable");
        lock.lock().expect("the target folder supports locks");

        let built =
            StandIn { driver: folder.join(DRIVER), nvrtc: wrapper.join(release.file_name()) };
        if !built.driver.exists() {
            for (name, text) in SOURCES {
                fs::write(folder.join(name), text).expect("the target folder is writable");
            }
            let define = format!("-DFOLDER={folder:?}");
            compile(&folder, &["driver.cpp", "execute.cpp", &define], &built.driver)?;
        }
        if !built.nvrtc.exists() {
            compile(&folder, &["nvrtc.cpp", &format!("-DREAL_NVRTC={real:?}")], &built.nvrtc)?;
        }
        Ok(built)
    }
}

fn compile(folder: &Path, arguments: &[&str], library: &Path) -> Result<(), String> {
    let (partial, name) = (folder.join("partial"), library.file_name().unwrap_or_default());
    let output = Command::new("g++")
        .current_dir(folder)
        // The fortified `longjmp` refuses to change stacks.
        .args(["-std=c++17", "-O1", "-shared", "-fPIC", "-pthread", "-U_FORTIFY_SOURCE"])
        .args(arguments)
        .args(["-ldl", &format!("-Wl,-soname,{}", name.display()), "-o"])
        .arg(&partial)
        .output()
        .map_err(|error| format!("g++ cannot be run: {error}"))?;
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    fs::rename(partial, library).map_err(|error| error.to_string())
}

fn nvrtc_variable(library: &Path) -> (&'static str, OsString) {
    ("FOEHN_NVRTC_DIR", library.parent().unwrap_or(library).into())
}

/// Whether this machine has an NVIDIA GPU, which tests then use in place of the stand-in.
pub fn has_gpu() -> bool {
    ["/dev/nvidiactl", "/usr/lib/wsl/lib/libcuda.so.1"].iter().any(|path| Path::new(path).exists())
}

/// The variables with which a child process can open `cuda`, or `None` after a notice.
pub fn environment() -> Option<Environment> {
    if !has_gpu() {
        return Some(StandIn::new(Release::Twelve)?.environment());
    }
    crate::device("cuda")?;
    Some(Release::Twelve.library().iter().map(|library| nvrtc_variable(library)).collect())
}

/// Lets this process open `cuda`. Changing the environment would race with other tests, so this
/// opens the libraries instead: the loader then gives them to whoever asks for their names.
pub(crate) fn prepare() -> Result<(), String> {
    static OPEN: OnceLock<Result<Vec<Library>, String>> = OnceLock::new();
    let open = || {
        let paths = if std::env::var_os("FOEHN_CUDA_DRIVER").is_some() {
            Vec::new()
        } else if has_gpu() {
            Release::Twelve.library().into_iter().collect()
        } else {
            let StandIn { driver, nvrtc } = StandIn::build(Release::Twelve)?;
            vec![driver, nvrtc]
        };
        // SAFETY: the libraries are ours and NVIDIA's.
        let open =
            |path: &PathBuf| unsafe { Library::new(path) }.map_err(|error| format!("{error:?}"));
        paths.iter().map(open).collect()
    };
    OPEN.get_or_init(open).as_ref().map(drop).map_err(String::clone)
}
