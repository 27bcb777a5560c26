//! The library's public types. They wrap the inner ones, which are free to change.

use crate::case;
use crate::run;
use foehn_backends::Device;
use std::fmt;

/// The result of anything in this library.
pub type Result<T> = std::result::Result<T, Error>;

/// A failure, with a message that is complete without further context.
pub struct Error(crate::error::Error);

impl Error {
    pub(crate) fn new(cause: impl Into<crate::error::Error>) -> Error {
        Error(cause.into())
    }

    pub(crate) fn into_inner(self) -> crate::error::Error {
        self.0
    }

    /// Whether the input is at fault, and not the system or the run.
    pub fn is_bad_input(&self) -> bool {
        self.0.exit_status() == 2
    }
}

impl From<foehn_backends::Error> for Error {
    fn from(cause: foehn_backends::Error) -> Error {
        Error::new(cause)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// `main` and `unwrap` print this form.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

/// What to simulate: a checked case file.
#[derive(Clone, Debug)]
pub struct Case(case::Case);

impl Case {
    /// Loads a case file or a built-in case, then applies each `KEY=VALUE`, as `--set` does.
    pub fn load(name_or_path: &str, overrides: &[&str]) -> Result<Case> {
        let overrides: Vec<_> = overrides.iter().map(|&text| text.to_owned()).collect();
        case::Case::load(name_or_path, &overrides).map(Case).map_err(Error::new)
    }

    /// Reads the text of a case file. Its paths are relative to the working directory.
    pub fn parse(text: &str) -> Result<Case> {
        case::Case::parse(text).map(Case).map_err(Error::new)
    }

    /// `time.end`, in s.
    pub fn end(&self) -> f64 {
        self.0.time.end
    }
}

/// A case in progress on one device. It writes no files.
pub struct Simulation(run::Simulation);

impl Simulation {
    /// Builds the mesh and the initial state, and compiles the kernels.
    pub fn new(case: &Case, device: &Device) -> Result<Simulation> {
        run::Simulation::new(&case.0, device).map(Simulation).map_err(Error::new)
    }

    /// Steps to exactly `time`, in s, which must not be in the past. It may be after the case's end.
    pub fn advance_to(&mut self, time: f64) -> Result<()> {
        if !(self.time()..f64::INFINITY).contains(&time) {
            let problem = format!("cannot advance from t = {} s to t = {time} s", self.time());
            return Err(Error::new(crate::error::Error::Usage(problem)));
        }
        self.0.advance_to(time, &mut |_| {}).map_err(Error::new)
    }

    /// What is doubtful in the set-up, and in the solution so far. The command prints these.
    pub fn warnings(&self) -> &[String] {
        self.0.warnings()
    }

    /// The time reached, in s.
    pub fn time(&self) -> f64 {
        self.0.time()
    }

    /// The x, y and z of every node, in m, in the order of `nodes.nc`.
    pub fn positions(&self) -> Vec<[f64; 3]> {
        let mesh = self.0.mesh();
        (0..mesh.element_count()).flat_map(|element| mesh.positions(element)).copied().collect()
    }

    /// Every node's share of the volume, with which a sum over the nodes is an integral.
    pub fn weights(&self) -> Vec<f64> {
        let mesh = self.0.mesh();
        (0..mesh.element_count())
            .flat_map(|element| mesh.metrics(element))
            .map(|node| node.mass)
            .collect()
    }

    /// Copies the solution from the device.
    pub fn fields(&self) -> Result<crate::Snapshot> {
        self.0.snapshot().map_err(Error::new)
    }
}
