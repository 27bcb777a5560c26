//! Other people's judgement of our GPU code: NVIDIA's compiler, AMD's, and the Oclgrind simulator.
//! Each `find` gives `None` after a notice if the tool is missing.

use crate::cuda::{self, Environment, Release};
use crate::skip;
use libloading::Library;
use std::ffi::{CString, c_char, c_int, c_void};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::ptr;

/// The source in an emitted file, and the options that its heading gives after `label`.
fn read_emitted(file: &Path, label: &str) -> (String, Vec<String>) {
    let source = fs::read_to_string(file).expect("the emitted file is readable");
    let line = source.lines().find_map(|line| line.split_once(label));
    let options = line.expect("the file lists its options").1.split_whitespace();
    let options = options.map(str::to_owned).collect();
    (source, options)
}

fn runs(program: &str) -> Result<(), String> {
    let ran = Command::new(program).arg("--version").output();
    ran.map(drop).map_err(|error| format!("{program} cannot be run: {error}"))
}

/// What NVRTC made of a file.
pub struct Compiled {
    /// Tells the registers and the spills.
    pub log: String,
    /// The optimised code, before registers are allotted.
    pub ptx: String,
}

/// The real NVRTC 12.
pub struct Nvrtc(&'static Library);

impl Nvrtc {
    /// Volta, Ampere and Hopper.
    pub const ARCHITECTURES: [&str; 3] = ["sm_70", "sm_80", "sm_90"];

    /// The one that `tests/run` installs.
    pub fn find() -> Option<Nvrtc> {
        let path = Release::Twelve.library().map_err(|reason| skip("NVRTC", &reason)).ok()?;
        // The stand-in's wrapper has the same name, and must be open first to be found by it.
        cuda::prepare().ok();
        // SAFETY: the library is NVIDIA's.
        let library = unsafe { Library::new(path) }.expect("NVRTC loads");
        Some(Nvrtc(Box::leak(Box::new(library))))
    }

    /// Compiles an emitted `.cu` file to machine code, or gives the log.
    pub fn compile(&self, file: &Path, architecture: &str) -> Result<Compiled, String> {
        type Program = *mut c_void;
        type Text = *const c_char;
        type Create = unsafe extern "C" fn(
            *mut Program,
            Text,
            Text,
            c_int,
            *const Text,
            *const Text,
        ) -> c_int;
        type Compile = unsafe extern "C" fn(Program, c_int, *const Text) -> c_int;
        type Get<T> = unsafe extern "C" fn(Program, *mut T) -> c_int;
        type Destroy = unsafe extern "C" fn(*mut Program) -> c_int;

        let (source, mut options) = read_emitted(file, "NVRTC options:");
        options.push(format!("--gpu-architecture={architecture}"));
        options.extend(["--ptxas-options=-v", "--no-cache"].map(str::to_owned));
        let c_string = |text: String| CString::new(text).expect("the text has no zero");
        let (source, name) = (c_string(source), c_string(file.display().to_string()));
        let options: Vec<CString> = options.into_iter().map(c_string).collect();
        let options: Vec<Text> = options.iter().map(|option| option.as_ptr()).collect();
        let (mut program, none) = (ptr::null_mut(), ptr::null());
        // SAFETY: the types are those of `nvrtc.h`, and each text has the size that NVRTC gave.
        let compiled = (|| unsafe {
            let create = self.0.get::<Create>("nvrtcCreateProgram")?;
            assert_eq!(create(&mut program, source.as_ptr(), name.as_ptr(), 0, none, none), 0);
            let compile = self.0.get::<Compile>("nvrtcCompileProgram")?;
            let status = compile(program, options.len() as c_int, options.as_ptr());
            let text = |getter: &str| {
                let mut len = 0;
                self.0.get::<Get<usize>>(&format!("{getter}Size"))?(program, &mut len);
                let mut bytes = vec![0; len + 1];
                self.0.get::<Get<u8>>(getter)?(program, bytes.as_mut_ptr());
                Ok(String::from_utf8_lossy(&bytes).trim_end_matches('\0').to_owned())
            };
            let (log, ptx) = (text("nvrtcGetProgramLog")?, text("nvrtcGetPTX")?);
            self.0.get::<Destroy>("nvrtcDestroyProgram")?(&mut program);
            Ok::<_, libloading::Error>(if status == 0 {
                Ok(Compiled { log, ptx })
            } else {
                Err(log)
            })
        })();
        compiled.expect("NVRTC has its functions")
    }
}

/// clang with AMD's device libraries.
pub struct AmdClang {
    device_libraries: PathBuf,
}

impl AmdClang {
    /// Debian's `clang-15`, `lld-15` and `rocm-device-libs`.
    pub fn find() -> Option<AmdClang> {
        let folder = format!("/usr/lib/{}-linux-gnu/amdgcn/bitcode", std::env::consts::ARCH);
        let found = runs("clang-15")
            .and(runs("ld.lld-15"))
            .and_then(|()| fs::canonicalize(&folder).map_err(|error| format!("{folder}: {error}")));
        let device_libraries = found.map_err(|reason| skip("clang for AMD GPUs", &reason)).ok()?;
        Some(AmdClang { device_libraries })
    }

    /// Compiles and links an emitted `.cl` file for gfx90a, or gives the log.
    pub fn compile(&self, file: &Path) -> Result<(), String> {
        let folder = tempfile::tempdir().expect("a temporary folder can be made");
        let output = Command::new("clang-15")
            .args(["-x", "cl", "-target", "amdgcn-amd-amdhsa", "-mcpu=gfx90a", "-O3"])
            .args(read_emitted(file, "Build options:").1)
            .arg(format!("--rocm-device-lib-path={}", self.device_libraries.display()))
            .arg(file)
            .arg("-o")
            .arg(folder.path().join("kernel.hsaco"))
            .output()
            .expect("clang runs");
        match output.status.success() {
            true => Ok(()),
            false => Err(String::from_utf8_lossy(&output.stderr).into_owned()),
        }
    }
}

/// A simulated OpenCL device that looks for races, bad accesses and misuse of the API.
pub struct Oclgrind;

impl Oclgrind {
    const RUNTIME: &str = "/usr/lib/oclgrind/liboclgrind-rt.so";

    /// Debian's `oclgrind`.
    pub fn find() -> Option<Oclgrind> {
        let found = Path::new(Self::RUNTIME).exists();
        if !found {
            skip("Oclgrind", &format!("{} is missing", Self::RUNTIME));
        }
        found.then_some(Oclgrind)
    }

    /// Passes `run` the variables that make Oclgrind a process's only OpenCL device, limited like
    /// an AMD GPU to 256 work-items and 64 KiB. Gives what Oclgrind found as the error.
    ///
    /// `run` returns all that the process printed, which must include the device's description. The
    /// process must open the device only once, because each opening starts the log afresh.
    pub fn watch(&self, run: impl FnOnce(Environment) -> String) -> Result<(), String> {
        let folder = tempfile::tempdir().expect("a temporary folder can be made");
        let log = folder.path().join("log");
        let settings = [
            // The `oclgrind` command preloads the runtime, which a library opened by name bypasses.
            ("OPENCL_DYLIB_PATH", Self::RUNTIME),
            // The optimiser brings in LLVM intrinsics that the simulator lacks.
            ("OCLGRIND_BUILD_OPTIONS", "-cl-opt-disable"),
            ("OCLGRIND_DATA_RACES", "1"),
            ("OCLGRIND_UNIFORM_WRITES", "1"),
            ("OCLGRIND_CHECK_API", "1"),
            ("OCLGRIND_MAX_WGSIZE", "256"),
            ("OCLGRIND_LOCAL_MEM_SIZE", "65536"),
            ("OCLGRIND_MAX_ERRORS", "5"),
        ];
        let mut environment: Environment =
            settings.map(|(name, value)| (name, value.into())).into();
        environment.push(("OCLGRIND_LOG", log.clone().into()));
        let printed = run(environment);
        assert!(printed.contains("Oclgrind Simulator"), "the device was not Oclgrind:\n{printed}");
        assert!(!printed.contains("OpenCL runtime error"), "{printed}");
        let findings = fs::read_to_string(log).expect("Oclgrind made its log");
        if findings.is_empty() { Ok(()) } else { Err(findings) }
    }
}
