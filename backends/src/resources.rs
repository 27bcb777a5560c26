//! What a kernel needs of a GPU, according to its vendor's compiler. No GPU is needed to ask.

use crate::codegen::c_family::{self, DEFAULT_BLOCK_SIZE, Dialect, Generated};
use crate::cuda;
use crate::error::{Error, Result};
use crate::variant::{Target, Variant};
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;

const CLANGS: [&str; 8] =
    ["amdclang", "clang-20", "clang-19", "clang-18", "clang-17", "clang-16", "clang-15", "clang"];
const DEVICE_LIBRARIES: [&str; 3] = [
    "/opt/rocm/amdgcn/bitcode",
    "/usr/lib/x86_64-linux-gnu/amdgcn/bitcode",
    "/usr/lib/aarch64-linux-gnu/amdgcn/bitcode",
];

/// The result of [`Variant::resources`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Resources {
    /// The work-items in a block.
    pub block_size: u64,
    /// Of 32 bits, for each work-item. On AMD, the vector and accumulation registers.
    pub registers: u64,
    /// What did not fit those registers and went to memory, for each work-item.
    pub spilled_bytes: u64,
    /// All the slow memory of each work-item: spills, and private arrays with run-time indices.
    pub stack_bytes: u64,
    /// For each block.
    pub shared_bytes: u64,
}

impl Target {
    /// The language for a GPU architecture: NVIDIA's are like `sm_80`, and AMD's like `gfx90a`.
    pub fn of_architecture(architecture: &str) -> Result<Target> {
        let is = |prefix, radix| {
            let rest: Option<&str> = architecture.strip_prefix(prefix);
            rest.is_some_and(|rest| {
                (2..=4).contains(&rest.len()) && rest.chars().all(|c| c.is_digit(radix))
            })
        };
        match (is("sm_", 10), is("gfx", 16)) {
            (true, _) => Ok(Target::Cuda),
            (_, true) => Ok(Target::OpenCl),
            _ => Err(Error::Setting {
                setting: format!("the architecture `{architecture}`"),
                problem: "expected one like sm_80 or gfx90a".to_owned(),
            }),
        }
    }
}

impl<K> Variant<K> {
    /// Compiles for an `architecture` such as `sm_80`, with NVRTC, or `gfx90a`, with clang.
    pub fn resources(&self, architecture: &str) -> Result<Resources> {
        let target = Target::of_architecture(architecture)?;
        let kernel = self.specialise(target, true)?;
        let dialect = if target == Target::Cuda { Dialect::Cuda } else { Dialect::OpenCl };
        let generated = c_family::generate(&kernel, &self.settings, dialect, DEFAULT_BLOCK_SIZE);
        let (compiler, log) = match target {
            Target::Cuda => ("NVRTC", cuda::verbose_log(&generated, architecture)?),
            _ => ("clang", amd_log(&generated, architecture)?),
        };
        let refused = |log: &str| match crate::cache::Cache::open() {
            Ok(cache) => cache.compile_error(
                &kernel.name,
                compiler,
                &generated.source,
                target.extension(),
                log,
            ),
            Err(error) => error,
        };
        let log = log.map_err(|log| refused(&log))?;
        let figures = match target {
            Target::Cuda => {
                [" registers", " bytes spill stores", " bytes stack frame"].map(|label| {
                    let before = log.match_indices(label).map(|(at, _)| &log[..at]);
                    before.filter_map(|text| text.rsplit(' ').next()?.parse::<u64>().ok()).max()
                })
            }
            _ => {
                // Each function has its own figures, and the kernel's include those that it calls.
                let after = |label| {
                    let words = log.split(label).skip(1).map(|rest| rest.split_whitespace().next());
                    words.filter_map(|word| word?.parse::<u64>().ok()).max()
                };
                [
                    after(" VGPRs:").map(|count| count + after(" AGPRs:").unwrap_or(0)),
                    after("VGPRs Spill:").map(|count| 4 * count),
                    after("ScratchSize [bytes/lane]:"),
                ]
            }
        };
        let [Some(registers), Some(spilled_bytes), Some(stack_bytes)] = figures else {
            return Err(refused(&format!("its log lacks the figures:\n{log}")));
        };
        let (block_size, shared_bytes) = (generated.block_size, c_family::shared_bytes(&kernel));
        Ok(Resources { block_size, registers, spilled_bytes, stack_bytes, shared_bytes })
    }
}

/// The compiler's log, as `Ok` if it succeeded.
fn amd_log(
    generated: &Generated,
    architecture: &str,
) -> Result<std::result::Result<String, String>> {
    let chosen = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    let missing = |reason: &str| Error::unavailable(architecture, reason);
    let runs = |program: &OsString| Command::new(program).arg("--version").output().is_ok();
    let candidates =
        chosen("FOEHN_CLANG").map_or(CLANGS.map(OsString::from).into(), |one| vec![one]);
    let clang = candidates.into_iter().find(runs).ok_or_else(|| {
        missing("no clang was found; install clang 15 or later with lld, or set FOEHN_CLANG to it")
    })?;
    let libraries = chosen("FOEHN_ROCM_DEVICE_LIBS").map(PathBuf::from);
    let libraries = libraries
        .or_else(|| DEVICE_LIBRARIES.map(PathBuf::from).into_iter().find(|path| path.is_dir()));
    let mut library_option = OsString::from("--rocm-device-lib-path=");
    library_option.push(libraries.ok_or_else(|| {
        missing("AMD's device libraries were not found; install rocm-device-libs, or set FOEHN_ROCM_DEVICE_LIBS to their folder")
    })?);
    let compile = || {
        let folder = tempfile::tempdir()?;
        let source = folder.path().join("kernel.cl");
        std::fs::write(&source, &generated.source)?;
        Command::new(&clang)
            .args([
                "-x",
                "cl",
                "-target",
                "amdgcn-amd-amdhsa",
                "-O3",
                &format!("-mcpu={architecture}"),
            ])
            .args(["-Rpass-analysis=kernel-resource-usage", "-fno-color-diagnostics"])
            .args(generated.flags.iter().flat_map(|flags| flags.split_whitespace()))
            .arg(&library_option)
            .args([source, "-o".into(), folder.path().join("kernel.hsaco")])
            .output()
    };
    let output = compile().map_err(|error| Error::driver(architecture, "running clang", error))?;
    let log = String::from_utf8_lossy(&output.stderr).into_owned();
    Ok(if output.status.success() { Ok(log) } else { Err(log) })
}
