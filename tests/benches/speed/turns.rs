//! Two runs that take turns many times a second, each stopped while the other works.
//!
//! A shared machine's speed changes within seconds, so whole runs in turn differ by half. This way
//! both meet the same changes.

use foehn_tests::{MPIRUN_OPTIONS, binary};
use rustix::process::{Pid, Signal, kill_process};
use std::io::{BufRead, BufReader};
use std::process::{Child, ChildStderr, Command, Stdio};
use std::time::{Duration, Instant};
use tempfile::TempDir;

/// Long beside the refilling of the caches.
const TURN: Duration = Duration::from_millis(100);

/// From the end of the set-up to the summary, without the pauses.
pub struct Timing {
    pub ns_per_node_stage: f64,
    /// For each simulated second.
    pub seconds_per_second: f64,
}

struct Run {
    child: Child,
    /// The few lines that are still to come fit the pipe.
    messages: BufReader<ChildStderr>,
    ranks: Vec<Pid>,
    folder: TempDir,
    /// The time that it has been let work.
    worked: Duration,
}

/// A side is a case and its overrides, then perhaps `@device` and `*ranks`. An error is what a side
/// said instead of starting.
pub fn in_turns([first, second]: [String; 2]) -> Result<[Timing; 2], String> {
    let mut runs = [Run::set_up(&first)?, Run::set_up(&second)?];
    while runs.iter_mut().map(Run::take_turn).filter(|&goes_on| goes_on).count() > 0 {}
    Ok(runs.map(Run::timing))
}

impl Run {
    /// Leaves it stopped, just before its first step.
    fn set_up(side: &str) -> Result<Run, String> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("box.toml"), crate::BOX).unwrap();
        let marked = |mark| side.split(' ').find_map(|word: &str| word.strip_prefix(mark));
        let mut command = Command::new(if marked('*').is_some() { "mpirun" } else { "sh" });
        if let Some(ranks) = marked('*') {
            command.args(MPIRUN_OPTIONS.split_whitespace()).args([
                "--bind-to",
                "core",
                "-n",
                ranks,
                "sh",
            ]);
        }
        // Each rank leaves its process id.
        command.args(["-c", "echo $$ >> ranks; exec \"$0\" \"$@\""]).arg(binary());
        command.args(["run", "--out", "out", "--device", marked('@').unwrap_or("cpu")]);
        command.args(side.split(' ').next()).args(["--set", "output.formats=[]"]);
        command.args(
            side.split(' ')
                .filter(|word| word.contains('=') && !word.starts_with('@'))
                .flat_map(|pair| ["--set", pair]),
        );
        command.current_dir(&folder).stdin(Stdio::null()).stderr(Stdio::piped());
        let mut child = command.spawn().map_err(|error| error.to_string())?;
        let (mut messages, mut said) =
            (BufReader::new(child.stderr.take().unwrap()), String::new());
        while !said.contains(" nodes, dt = ") {
            if messages.read_line(&mut said).unwrap() == 0 {
                child.wait().unwrap();
                return Err(said.lines().next().unwrap_or_default().to_owned());
            }
        }
        let ranks = std::fs::read_to_string(folder.path().join("ranks")).unwrap();
        let ranks = ranks.lines().filter_map(|id| Pid::from_raw(id.parse().ok()?)).collect();
        let run = Run { child, messages, ranks, folder, worked: Duration::ZERO };
        run.signal(Signal::STOP);
        Ok(run)
    }

    fn signal(&self, signal: Signal) {
        // One that has just ended needs none.
        for &rank in &self.ranks {
            kill_process(rank, signal).ok();
        }
    }

    /// Tells whether it has more to do.
    fn take_turn(&mut self) -> bool {
        if self.child.try_wait().unwrap().is_some() {
            return false;
        }
        let start = Instant::now();
        self.signal(Signal::CONT);
        while start.elapsed() < TURN && !self.summary().exists() {
            std::thread::sleep(TURN / 10);
        }
        self.worked += start.elapsed();
        if self.summary().exists() {
            self.child.wait().unwrap();
        } else {
            self.signal(Signal::STOP);
        }
        true
    }

    fn summary(&self) -> std::path::PathBuf {
        self.folder.path().join("out/summary.json")
    }

    fn timing(mut self) -> Timing {
        let said = std::io::read_to_string(&mut self.messages).unwrap();
        let status = self.child.wait().unwrap();
        assert!(status.success(), "{status}\n{said}");
        let summary: serde_json::Value =
            serde_json::from_slice(&std::fs::read(self.summary()).unwrap()).unwrap();
        let number = |pointer| summary.pointer(pointer).unwrap().as_f64().unwrap();
        let worked = self.worked.as_secs_f64();
        Timing {
            // The run's own clock went on during its pauses.
            ns_per_node_stage: number("/ns_per_node_stage") * worked / number("/seconds/stepping"),
            seconds_per_second: worked / number("/case/time/end"),
        }
    }
}

impl Drop for Run {
    /// A stopped run would otherwise stay for ever.
    fn drop(&mut self) {
        if self.child.try_wait().is_ok_and(|status| status.is_none()) {
            self.signal(Signal::KILL);
            self.child.wait().ok();
        }
    }
}
