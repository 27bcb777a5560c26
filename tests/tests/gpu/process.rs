//! Running part of a test in a process of its own, since a process loads one driver for good.

use foehn_backends::Error;
use foehn_tests::cuda::{Release, StandIn};
use std::ffi::OsStr;
use std::process::Command;

const PART: &str = "FOEHN_TEST_PART";

/// Repeats the running test in a child, which runs only this `body`, and gives what it printed. In
/// any child the result is `None`. The stand-in must have no complaint.
///
/// The child knows its part by the caller's line, so this cannot be called in a loop.
#[track_caller]
pub fn with_variables(
    variables: &[(&str, impl AsRef<OsStr>)],
    body: impl FnOnce(),
) -> Option<String> {
    let part = std::panic::Location::caller().to_string();
    if let Ok(wanted) = std::env::var(PART) {
        if wanted == part {
            body();
            println!("finished {part}");
        }
        return None;
    }
    let output = Command::new(std::env::current_exe().unwrap())
        .args([std::thread::current().name().unwrap(), "--exact", "--nocapture"])
        .env(PART, &part)
        .envs(variables.iter().map(|(name, value)| (name, value)))
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "at {part}:\n{printed}");
    assert!(printed.contains(&format!("finished {part}")), "nothing ran:\n{printed}");
    assert!(!printed.contains("stand-in:"), "at {part}:\n{printed}");
    Some(printed)
}

/// Whether this process runs one part of a test for another.
pub fn is_child() -> bool {
    std::env::var_os(PART).is_some()
}

/// Runs `body` in a child whose CUDA driver is the stand-in, with these further variables.
#[track_caller]
pub fn on_stand_in(release: Release, variables: &[(&str, &str)], body: impl FnOnce()) {
    let Some(stand_in) = StandIn::new(release) else { return };
    let mut all: Vec<(&str, _)> = stand_in.environment();
    all.extend(variables.iter().map(|&(name, value)| (name, value.into())));
    with_variables(&all, body);
}

/// Asserts that `result` is an error whose message has each of the `parts`.
#[track_caller]
pub fn refused<T>(result: Result<T, Error>, parts: &[&str]) -> Error {
    let Err(error) = result else { panic!("expected an error with {parts:?}") };
    for part in parts {
        assert!(error.to_string().contains(part), "`{part}` is not in: {error}");
    }
    error
}
