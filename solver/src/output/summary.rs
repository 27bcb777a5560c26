//! `summary.json`: what was run, how it ended and what it cost.

use serde::Serialize;

use crate::case::Case;

pub const FILE_NAME: &str = "summary.json";

/// Rises when the meaning of a field changes.
const FORMAT_VERSION: u32 = 1;

/// Numbers that are not finite are written as `null`.
#[derive(Clone, Debug, Serialize)]
pub struct Summary<'a> {
    pub status: Status,
    /// The simulated time reached, s.
    pub time: f64,
    pub device: String,
    pub nodes: usize,
    pub steps: u64,
    /// s.
    pub dt: f64,
    /// Relative to the initial mass.
    pub mass_change: f64,
    pub ns_per_node_stage: f64,
    pub seconds: Seconds,
    pub case: &'a Case,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Finished,
    Failed,
}

/// The wall-clock time of each phase of a run.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Seconds {
    pub setup: f64,
    pub compile: f64,
    pub stepping: f64,
    pub output: f64,
}

impl Summary<'_> {
    pub(super) fn to_json(&self) -> serde_json::Result<String> {
        #[derive(Serialize)]
        struct Versioned<'a> {
            format_version: u32,
            version: &'a str,
            #[serde(flatten)]
            summary: &'a Summary<'a>,
        }
        let version = env!("CARGO_PKG_VERSION");
        let versioned = Versioned { format_version: FORMAT_VERSION, version, summary: self };
        Ok(serde_json::to_string_pretty(&versioned)? + "\n")
    }
}
