//! Runs that share a working folder, that may have several ranks, and that a test can signal.

use foehn_tests::{FIELDS, MPIRUN_OPTIONS, skip};
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};
use tempfile::TempDir;

/// Only a run that hangs takes this long.
const PATIENCE: Duration = Duration::from_secs(300);

/// There are mostly more ranks than cores, and a container may forbid copies between processes.
const ANYWHERE: &str =
    "--bind-to none --mca mpi_yield_when_idle 1 --mca btl_vader_single_copy_mechanism none";

/// Whether several ranks can run here; if not, there has been a notice.
pub fn has_mpi() -> bool {
    static OBSTACLE: OnceLock<Option<&str>> = OnceLock::new();
    let obstacle = OBSTACLE.get_or_init(|| {
        let version = Command::new("mpirun").arg("--version").output();
        if !version.is_ok_and(|it| String::from_utf8_lossy(&it.stdout).contains("Open MPI")) {
            return Some("Open MPI's mpirun is not installed");
        }
        let messages = Folder::new("", "").job("out").ranks(2).run().messages;
        messages.contains("built without MPI").then_some("the feature `foehn/mpi` is off")
    });
    obstacle.inspect(|reason| skip("several ranks", reason)).is_none()
}

/// A temporary working folder with a case in it.
pub struct Folder {
    folder: TempDir,
    overrides: String,
}

impl Folder {
    /// Every job gets the `overrides`, which spaces separate.
    pub fn new(case: &str, overrides: &str) -> Folder {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("case.toml"), case).unwrap();
        Folder { folder, overrides: overrides.to_owned() }
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(relative)
    }

    /// A run of the case on the cpu, with its results in `out`.
    pub fn job(&self, out: &str) -> Job<'_> {
        let arguments = ["run", "case.toml", "--out", out].map(String::from).to_vec();
        Job { folder: self, arguments, devices: vec!["cpu"], prelude: String::new() }
            .set(&self.overrides)
    }

    /// The files in `out` by name, without the summary, which has timings.
    pub fn results(&self, out: &str) -> BTreeMap<String, Vec<u8>> {
        let paths = fs::read_dir(self.path(out)).unwrap().map(|entry| entry.unwrap().path());
        let named = |path: PathBuf| {
            (path.file_name().unwrap().to_string_lossy().into_owned(), fs::read(&path).unwrap())
        };
        paths.filter(|path| path.is_file() && !path.ends_with("summary.json")).map(named).collect()
    }

    #[track_caller]
    pub fn assert_same_results(&self, expected: &str, found: &str) {
        let (ours, theirs) = (self.results(expected), self.results(found));
        assert!(ours.contains_key("checkpoint") && ours.contains_key("nodes.nc"));
        assert_eq!(ours.keys().collect::<Vec<_>>(), theirs.keys().collect::<Vec<_>>());
        let differing: Vec<_> = ours.keys().filter(|&name| ours[name] != theirs[name]).collect();
        assert!(differing.is_empty(), "{found} differs in {differing:?} with {}", self.overrides);
    }

    pub fn summary(&self, out: &str) -> serde_json::Value {
        serde_json::from_slice(&fs::read(self.path(out).join("summary.json")).unwrap()).unwrap()
    }

    /// A whole variable of `nodes.nc`, through a reader that is not ours.
    pub fn variable(&self, out: &str, name: &str) -> Vec<f64> {
        let mut reader = netcdf3::FileReader::open(self.path(out).join("nodes.nc")).unwrap();
        reader.read_var_f64(name).unwrap()
    }

    /// Every record that `out` has must be that of a run that nothing disturbed.
    #[track_caller]
    pub fn assert_records_are_right(&self, out: &str) {
        let times = self.variable(out, "time");
        assert!(times.len() > 1, "{times:?}");
        self.job("undisturbed").set(&format!("time.end={}", times[times.len() - 1])).succeed();
        for name in FIELDS.into_iter().chain(["time"]) {
            assert!(self.variable(out, name) == self.variable("undisturbed", name), "{name}");
        }
    }

    /// Going on from the checkpoint in `out` to a little after its records must give the files of an
    /// unbroken run.
    #[track_caller]
    pub fn assert_goes_on(&self, out: &str) {
        let end = format!("time.end={}", self.variable(out, "time").last().unwrap() + 16.0);
        self.job(out).restart(&format!("{out}/checkpoint")).set(&end).succeed();
        self.job("unbroken").set(&end).succeed();
        self.assert_same_results("unbroken", out);
    }
}

pub struct Job<'a> {
    folder: &'a Folder,
    arguments: Vec<String>,
    /// One for each rank.
    devices: Vec<&'static str>,
    prelude: String,
}

impl Job<'_> {
    /// Adds a `--set` for each word.
    pub fn set(mut self, overrides: &str) -> Self {
        let words = overrides.split_whitespace().flat_map(|pair| ["--set", pair]);
        self.arguments.extend(words.map(String::from));
        self
    }

    pub fn restart(mut self, checkpoint: &str) -> Self {
        self.arguments.extend(["--restart", checkpoint].map(String::from));
        self
    }

    pub fn ranks(self, count: usize) -> Self {
        self.devices(&vec!["cpu"; count])
    }

    pub fn devices(self, devices: &[&'static str]) -> Self {
        Job { devices: devices.to_vec(), ..self }
    }

    /// In blocks of 512 bytes.
    pub fn file_size_limit(self, blocks: usize) -> Self {
        Job { prelude: format!("ulimit -f {blocks};"), ..self }
    }

    pub fn start(self) -> Running {
        let notes = tempfile::tempdir().unwrap();
        // Each rank leaves its process id, so that a test signals none but its own.
        let script = format!("{} echo $$ > \"$0\"; exec \"$@\"", self.prelude);
        let (mut command, is_alone) = match self.devices.len() {
            1 => (Command::new("sh"), true),
            _ => (Command::new("mpirun"), false),
        };
        if !is_alone {
            // Launchers that start together race to create a session folder that they share.
            command.env("TMPDIR", notes.path()).args(MPIRUN_OPTIONS.split_whitespace());
            command.args(ANYWHERE.split(' '));
        }
        for (rank, device) in self.devices.iter().enumerate() {
            if !is_alone {
                command.args((rank > 0).then_some(":")).args(["-n", "1", "sh"]);
            }
            command.args(["-c", &script]).arg(notes.path().join(rank.to_string()));
            command.arg(env!("CARGO_BIN_EXE_foehn-under-test")).args(&self.arguments);
            command.args(["--device", device]);
        }
        let log = File::create(notes.path().join("log")).unwrap();
        command.current_dir(self.folder.path("")).stdin(Stdio::null()).stderr(log);
        let description = format!("{} on {:?}", self.arguments.join(" "), self.devices);
        Running { child: command.spawn().unwrap(), notes, description, start: Instant::now() }
    }

    pub fn run(self) -> Ended {
        self.start().wait()
    }

    #[track_caller]
    pub fn succeed(self) -> Ended {
        let ended = self.run();
        assert_eq!(ended.status, Some(0), "{}", ended.messages);
        ended
    }
}

pub struct Running {
    child: Child,
    notes: TempDir,
    description: String,
    start: Instant,
}

impl Running {
    fn messages(&self) -> String {
        let log = fs::read(self.notes.path().join("log")).unwrap();
        format!("{}\n{}", self.description, String::from_utf8_lossy(&log))
    }

    fn pause(&self) {
        assert!(self.start.elapsed() < PATIENCE, "hung: {}", self.messages());
        std::thread::sleep(Duration::from_millis(5));
    }

    /// The job must not end first.
    pub fn wait_until(&mut self, mut holds: impl FnMut() -> bool) {
        while !holds() {
            assert!(self.child.try_wait().unwrap().is_none(), "ended: {}", self.messages());
            self.pause();
        }
    }

    pub fn signal(&self, rank: usize, name: &str) {
        let process = fs::read_to_string(self.notes.path().join(rank.to_string())).unwrap();
        assert!(send(name, process.trim()));
    }

    /// Whatever the status, no rank may have panicked.
    pub fn wait(mut self) -> Ended {
        while self.child.try_wait().unwrap().is_none() {
            self.pause();
        }
        let messages = self.messages();
        assert!(!messages.contains("panicked"), "{messages}");
        Ended { status: self.child.wait().unwrap().code(), messages }
    }
}

/// A failed test leaves nothing running. SIGTERM lets mpirun take its ranks with it.
impl Drop for Running {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            send("TERM", &self.child.id().to_string());
            std::thread::sleep(Duration::from_secs(3));
            self.child.kill().ok();
            self.child.wait().ok();
        }
    }
}

fn send(signal: &str, process: &str) -> bool {
    let sent = Command::new("sh").args(["-c", "kill -s $0 $1", signal, process]).status();
    sent.is_ok_and(|status| status.success())
}

pub struct Ended {
    /// `None` after a fatal signal.
    pub status: Option<i32>,
    /// The arguments, then standard error.
    pub messages: String,
}

impl Ended {
    /// The job must have stopped with `status` and one message that has `words`.
    #[track_caller]
    pub fn assert_failed(&self, status: i32, words: &str) {
        let errors: Vec<_> = self.messages.lines().filter(|line| line.contains("error:")).collect();
        assert_eq!((self.status, errors.len()), (Some(status), 1), "{}", self.messages);
        assert!(errors[0].contains(words), "expected {words:?} in {}", self.messages);
    }
}
