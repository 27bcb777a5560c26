//! Running the `foehn` command as a user does, and reading what it wrote.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;
use tempfile::TempDir;

/// Shared memory and loopback only, and any number of ranks on any number of cores.
pub const MPIRUN_OPTIONS: &str = "--allow-run-as-root --oversubscribe --mca pml ob1 \
    --mca btl self,vader --mca oob_tcp_if_include lo";

/// The `foehn` command. Tests are built into `deps`, beside the package's binaries.
pub fn binary() -> PathBuf {
    std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("foehn-under-test")
}

/// One invocation, in a temporary working folder of its own.
pub struct Foehn {
    command: Command,
    folder: TempDir,
}

impl Foehn {
    /// `foehn` with the words of `arguments`.
    pub fn new(arguments: &str) -> Foehn {
        let (mut command, folder) = (Command::new(binary()), tempfile::tempdir().unwrap());
        command.args(arguments.split_whitespace()).current_dir(folder.path());
        Foehn { command, folder }
    }

    /// `foehn run` of `case` on `device`, writing only `nodes.nc` and the summary into `out`.
    pub fn simulate(case: &str, device: &str) -> Foehn {
        Foehn::new("run --out out --device")
            .arg(device)
            .arg(case)
            .set(&["output.formats=[\"nodes\"]"])
    }

    /// Adds one argument, spaces and all.
    pub fn arg(mut self, argument: impl AsRef<OsStr>) -> Foehn {
        self.command.arg(argument);
        self
    }

    /// Adds a `--set` for each override.
    pub fn set(self, overrides: &[&str]) -> Foehn {
        overrides.iter().fold(self, |foehn, pair| foehn.arg("--set").arg(pair))
    }

    /// Sets an environment variable.
    pub fn env(mut self, name: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> Foehn {
        self.command.env(name, value);
        self
    }

    /// Makes standard input a pipe that holds `contents`, which must fit its buffer.
    pub fn piped(mut self, contents: &str) -> Foehn {
        let (reader, mut writer) = std::io::pipe().unwrap();
        std::io::Write::write_all(&mut writer, contents.as_bytes()).unwrap();
        self.command.stdin(reader);
        self
    }

    /// Puts a file in the working folder.
    pub fn file(self, name: &str, contents: impl AsRef<[u8]>) -> Foehn {
        let path = self.folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, contents).unwrap();
        self
    }

    /// Runs to the end. Whatever the status, the command must not have panicked.
    pub fn run(mut self) -> Outcome {
        let output = self.command.output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        assert!(!stderr.contains("panicked"), "{:?}\n{stderr}", self.command);
        let status = output
            .status
            .code()
            .unwrap_or_else(|| panic!("{:?}: {}\n{stderr}", self.command, output.status));
        Outcome { status, stdout, stderr, folder: self.folder }
    }

    /// Runs to the end, which must be a success.
    #[track_caller]
    pub fn succeed(self) -> Outcome {
        let (command, outcome) = (format!("{:?}", self.command), self.run());
        assert_eq!(outcome.status, 0, "{command}\n{}{}", outcome.stdout, outcome.stderr);
        outcome
    }

    /// Runs to the end, which must be `status` and one message that has all of `words`.
    #[track_caller]
    pub fn fail(self, status: i32, words: &[&str]) -> Outcome {
        let outcome = self.run();
        let stderr = &outcome.stderr;
        assert_eq!(
            (outcome.status, stderr.matches("error:").count()),
            (status, 1),
            "{words:?}\n{stderr}"
        );
        assert!(words.iter().all(|word| stderr.contains(word)), "expected {words:?} in:\n{stderr}");
        outcome
    }
}

/// A finished invocation. Its folder lasts as long as this does.
pub struct Outcome {
    /// The exit status.
    pub status: i32,
    /// Standard output.
    pub stdout: String,
    /// Standard error.
    pub stderr: String,
    folder: TempDir,
}

impl Outcome {
    /// A path within the working folder.
    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(relative)
    }

    /// `out/summary.json`.
    pub fn summary(&self) -> serde_json::Value {
        serde_json::from_slice(&std::fs::read(self.path("out/summary.json")).unwrap()).unwrap()
    }

    /// A whole variable of `out/nodes.nc`, through a reader that is not ours.
    pub fn variable(&self, name: &str) -> Vec<f64> {
        let mut reader = netcdf3::FileReader::open(self.path("out/nodes.nc")).unwrap();
        reader.read_var_f64(name).unwrap()
    }

    /// A field of `out/nodes.nc` at its last time.
    pub fn last(&self, name: &str) -> Vec<f64> {
        let (all, records) = (self.variable(name), self.variable("time").len());
        all[all.len() / records * (records - 1)..].to_vec()
    }

    /// The bits of every field at the last time.
    pub fn last_bits(&self) -> Vec<u64> {
        FIELDS.iter().flat_map(|name| self.last(name)).map(f64::to_bits).collect()
    }
}

/// The fields of `nodes.nc`.
pub const FIELDS: [&str; 6] = ["rho", "u", "v", "w", "theta_perturbation", "pressure_perturbation"];
