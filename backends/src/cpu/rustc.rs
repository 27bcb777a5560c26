//! Finding and running the Rust compiler.

use super::Simd;
use crate::cache::Cache;
use crate::error::Result;
use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::OnceLock;

/// The first Rust 1.x with stable AVX-512 intrinsics.
const OLDEST_MINOR_VERSION: u32 = 89;

pub(super) struct Rustc {
    program: OsString,
    /// The compiler's full version, and the features that it finds in this processor.
    pub identity: String,
}

impl Rustc {
    /// `FOEHN_RUSTC`, or else the `rustc` on the path; or why that cannot be used.
    pub fn find() -> std::result::Result<&'static Rustc, String> {
        static FOUND: OnceLock<std::result::Result<Rustc, String>> = OnceLock::new();
        FOUND.get_or_init(Rustc::probe).as_ref().map_err(String::clone)
    }

    fn probe() -> std::result::Result<Rustc, String> {
        let program = std::env::var_os("FOEHN_RUSTC")
            .filter(|path| !path.is_empty())
            .unwrap_or_else(|| "rustc".into());
        let shown = program.display();
        let cannot_run = |cause: &dyn std::fmt::Display| {
            format!(
                "it compiles kernels with rustc, and `{shown}` cannot be run ({cause}); install Rust and put rustc on the PATH, or set FOEHN_RUSTC to it"
            )
        };
        // Started together, since each takes tens of milliseconds.
        let children = [&["-vV"][..], &["-Ctarget-cpu=native", "--print=cfg"]].map(|arguments| {
            Command::new(&program)
                .args(arguments)
                .stdin(Stdio::null())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
        });
        let mut identity = String::new();
        for output in children.map(|child| child?.wait_with_output()) {
            let output = output.map_err(|error| cannot_run(&error))?;
            if !output.status.success() {
                return Err(cannot_run(&format!(
                    "{}: {}",
                    output.status,
                    String::from_utf8_lossy(&output.stderr).trim()
                )));
            }
            identity += &String::from_utf8_lossy(&output.stdout);
        }
        let minor = identity
            .strip_prefix("rustc 1.")
            .and_then(|rest| rest.split('.').next()?.parse::<u32>().ok());
        if minor.is_none_or(|minor| minor < OLDEST_MINOR_VERSION) {
            let found = identity.lines().next().unwrap_or("nothing");
            return Err(format!(
                "it needs rustc 1.{OLDEST_MINOR_VERSION} or later, and `{shown} -vV` printed {found}"
            ));
        }
        Ok(Rustc { program, identity })
    }

    /// Such as `rustc 1.95.0`.
    pub fn name(&self) -> String {
        self.identity.split_whitespace().take(2).collect::<Vec<_>>().join(" ")
    }

    /// Compiles `source` in `folder`, and gives the dynamic library.
    pub fn build(
        &self,
        cache: &Cache,
        kernel: &str,
        source: &str,
        simd: Simd,
        folder: &Path,
    ) -> Result<Vec<u8>> {
        let (input, output) = (folder.join("kernel.rs"), folder.join("kernel.library"));
        std::fs::write(&input, source).map_err(|error| cache.io_error(&error))?;
        let mut command = Command::new(&self.program);
        command.args(simd.rustc_flags()).arg(&input).arg("-o").arg(&output).stdin(Stdio::null());
        let log = match command.output() {
            Ok(ran) if ran.status.success() => {
                return std::fs::read(&output).map_err(|error| cache.io_error(&error));
            }
            Ok(ran) => format!("{}{}", String::from_utf8_lossy(&ran.stderr), ran.status),
            Err(error) => error.to_string(),
        };
        Err(cache.compile_error(kernel, &self.program.to_string_lossy(), source, "rs", &log))
    }
}
