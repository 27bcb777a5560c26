//! What the cross-crate tests share: finding devices and tools, and running the `foehn` command.

mod command;
#[path = "../../solver/src/configurations.rs"]
mod configurations;
pub mod cuda;
pub mod geometry;
pub mod gpu_tools;

pub use command::{FIELDS, Foehn, MPIRUN_OPTIONS, Outcome, binary};
pub use configurations::{CONFIGURATIONS, Configuration};

use foehn_backends::{Device, Error};
use std::collections::BTreeSet;
use std::io::Write;
use std::sync::Mutex;

/// Says once that `what` is not being tested. Under `tests/run`, which installs everything, that is
/// a failure instead.
pub fn skip(what: &str, reason: &str) {
    static ANNOUNCED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    assert!(std::env::var_os("FOEHN_TEST_REQUIRE_ALL").is_none(), "{what} is required: {reason}");
    if ANNOUNCED.lock().is_ok_and(|mut announced| announced.insert(what.to_owned())) {
        // Not `eprintln!`, whose output the test harness hides when the test passes.
        writeln!(std::io::stderr(), "SKIPPED {what}: {reason}").ok();
    }
}

/// The device, or `None` after a notice if this machine lacks it. Without a GPU, `cuda` is the
/// stand-in.
pub fn device(name: &str) -> Option<Device> {
    if name.starts_with("cuda") {
        cuda::prepare().map_err(|reason| skip("the cuda back end", &reason)).ok()?;
    }
    match Device::open(name) {
        Ok(device) => Some(device),
        Err(Error::Unavailable { reason, .. }) if name != "cpu" => {
            skip(&format!("the {name} back end"), &reason);
            None
        }
        Err(error) => panic!("{error}"),
    }
}

/// One device of each back end that this machine has.
pub fn devices() -> Vec<Device> {
    ["check", "cpu", "opencl", "cuda"].into_iter().filter_map(device).collect()
}

/// The manual's Rust code runs as doctests. In these pages, rustdoc also takes an indented block for
/// Rust, so anything else must be fenced with its language.
#[cfg(doctest)]
mod pages {
    #[doc = include_str!("../../README.md")]
    struct Readme;
    #[doc = include_str!("../../docs/boundary-layer.md")]
    struct BoundaryLayer;
    #[doc = include_str!("../../docs/devices.md")]
    struct Devices;
    #[doc = include_str!("../../docs/files.md")]
    struct Files;
    #[doc = include_str!("../../docs/tuning.md")]
    struct Tuning;
    #[doc = include_str!("../../docs/language.md")]
    struct Language;
    #[doc = include_str!("../../docs/tutorial.md")]
    struct Tutorial;
}
