//! `summary.json`: what was run, how it ended and what it cost.

use serde::{Deserialize, Serialize};

use crate::case::Case;
use crate::ranks::Ranks;

pub const FILE_NAME: &str = "summary.json";

/// Rises when the meaning of a field changes.
const FORMAT_VERSION: u32 = 1;

/// Numbers that are not finite are written as `null`.
#[derive(Clone, Debug, Serialize)]
pub struct Summary<'a> {
    pub status: Status,
    pub warnings: Vec<String>,
    /// The simulated time reached, s.
    pub time: f64,
    /// That of the first rank.
    pub device: String,
    pub ranks: usize,
    pub nodes: usize,
    pub steps: u64,
    /// s.
    pub dt: f64,
    /// Relative to the initial mass.
    pub mass_change: f64,
    /// The greatest that were seen.
    pub courant: Courant,
    /// For an IMEX run.
    pub implicit: Option<SolverCounts>,
    /// The mean over the columns at the end, in m.
    pub boundary_layer_height: Option<f64>,
    /// With several ranks.
    pub traffic: Option<Traffic>,
    pub ns_per_node_stage: f64,
    pub seconds: Seconds,
    pub case: &'a Case,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Finished,
    Interrupted,
    Failed,
}

/// Node spacings crossed in one step: by sound and wind together, and by the wind alone.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Courant {
    pub horizontal: f64,
    pub vertical: f64,
    pub advective: f64,
}

/// The work of the implicit solver.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct SolverCounts {
    pub solves: u64,
    pub iterations: u64,
    /// In one solve.
    pub most_iterations: u64,
    pub operator_applications: u64,
    /// Of the factors or the preconditioner.
    pub rebuilds: u64,
}

impl SolverCounts {
    pub fn add(&mut self, iterations: u64) {
        self.iterations += iterations;
        self.most_iterations = self.most_iterations.max(iterations);
    }
}

/// What one rank has sent to its neighbours.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Traffic {
    pub exchanges: u64,
    pub messages: u64,
    pub bytes: u64,
}

impl Traffic {
    pub fn add(&mut self, messages: usize, bytes: usize) {
        self.exchanges += 1;
        self.messages += messages as u64;
        self.bytes += bytes as u64;
    }

    /// Moves the counts of `other` here.
    pub fn take_from(&mut self, other: &mut Traffic) {
        let Traffic { exchanges, messages, bytes } = std::mem::take(other);
        self.exchanges += exchanges;
        self.messages += messages;
        self.bytes += bytes;
    }

    /// The most of each that any rank has. Collective.
    pub fn greatest(self, ranks: Ranks) -> Traffic {
        let [exchanges, messages, bytes] =
            [self.exchanges, self.messages, self.bytes].map(|count| ranks.max(count as f64) as u64);
        Traffic { exchanges, messages, bytes }
    }
}

/// The wall-clock time of each phase of a run.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Seconds {
    pub setup: f64,
    pub compile: f64,
    pub stepping: f64,
    pub output: f64,
}

/// The fields of `contents`, after the versions of the format and of the program.
pub(super) fn versioned_json(contents: &impl Serialize) -> String {
    #[derive(Serialize)]
    struct Versioned<'a, T> {
        format_version: u32,
        version: &'a str,
        #[serde(flatten)]
        contents: &'a T,
    }
    let versioned =
        Versioned { format_version: FORMAT_VERSION, version: env!("CARGO_PKG_VERSION"), contents };
    // Only a path that is not Unicode can fail, and the command line and TOML allow none.
    serde_json::to_string_pretty(&versioned).expect("every key and path is text") + "\n"
}
