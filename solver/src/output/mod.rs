//! The files that a run leaves in its output directory.

mod benchmark;
mod chart;
mod colours;
mod datasets;
mod directory;
mod figure;
mod locator;
mod netcdf;
mod pictures;
mod record;
mod sampler;
mod snapshot;
mod summary;
#[cfg(test)]
mod tests;
mod times;
mod validation;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub use benchmark::{Benchmark, KernelRow};
pub use sampler::{Grid, Levels, Sampler};
pub use snapshot::Snapshot;
pub use summary::{Courant, Seconds, SolverCounts, Status, Summary};
pub use times::output_times;
pub use validation::ValidationFile;

use crate::case::{Case, Format};
use crate::mesh::Mesh;
use datasets::{GRID_FILE, GridFile, NODES_FILE, NodesFile};
use pictures::Pictures;
use record::{Compass, Record};

/// Why results could not be written.
#[derive(Debug, thiserror::Error)]
pub enum OutputError {
    #[error("cannot use {} as the output directory: {cause}", .path.display())]
    Directory { path: PathBuf, cause: io::Error },
    #[error("cannot write {}: {cause}", .path.display())]
    Write { path: PathBuf, cause: io::Error },
}

impl OutputError {
    /// Whether the user's input is at fault (exit status 2) rather than the system (1).
    pub fn is_bad_input(&self) -> bool {
        use io::ErrorKind::{InvalidFilename, InvalidInput, NotADirectory, NotFound};
        match self {
            Self::Directory { cause, .. } => {
                matches!(cause.kind(), InvalidFilename | InvalidInput | NotADirectory | NotFound)
            }
            Self::Write { cause, .. } => cause.kind() == InvalidInput,
        }
    }
}

/// Writes records in the formats that a case asks for. The files are complete after every record,
/// so there is nothing to close.
pub struct Output {
    directory: PathBuf,
    previous_results: Option<PathBuf>,
    node_count: usize,
    records: usize,
    compass: Option<Compass>,
    grid: Option<GridFile>,
    nodes: Option<NodesFile>,
    pictures: Vec<Pictures>,
}

impl Output {
    /// Creates `directory` if need be, and moves earlier results in it out of the way.
    pub fn create(directory: &Path, case: &Case, mesh: &Mesh) -> Result<Self, OutputError> {
        let previous_results = directory::prepare(directory, directory::is_result_of_a_run)?;
        let wanted = |format| case.output.formats.contains(&format);
        let grid = wanted(Format::Grid)
            .then(|| at_path(directory, GRID_FILE, |path| GridFile::create(path, case, mesh)));
        let nodes = wanted(Format::Nodes)
            .then(|| at_path(directory, NODES_FILE, |path| NodesFile::create(path, case, mesh)));
        Ok(Self {
            directory: directory.to_owned(),
            previous_results,
            node_count: mesh.node_count(),
            records: 0,
            compass: (mesh.is_sphere() && (wanted(Format::Grid) || wanted(Format::Png)))
                .then(|| Compass::new(mesh)),
            grid: grid.transpose()?,
            nodes: nodes.transpose()?,
            pictures: if wanted(Format::Png) { Pictures::all(case, mesh) } else { Vec::new() },
        })
    }

    /// Where the results of an earlier run were moved, if there were any.
    pub fn previous_results(&self) -> Option<&Path> {
        self.previous_results.as_deref()
    }

    /// Whether [`Self::write`] does anything; if not, the state need not leave the device.
    pub fn needs_snapshots(&self) -> bool {
        self.grid.is_some() || self.nodes.is_some() || !self.pictures.is_empty()
    }

    /// Adds a record at `time`, in seconds.
    ///
    /// # Panics
    /// If `snapshot` does not fit the mesh.
    pub fn write(&mut self, time: f64, snapshot: &Snapshot) -> Result<(), OutputError> {
        assert!(snapshot.fits(self.node_count), "the snapshot is of another mesh");
        let record = Record { time, snapshot, compass: self.compass.as_ref() };
        if let Some(grid) = &mut self.grid {
            at_path(&self.directory, GRID_FILE, |_| grid.write(&record))?;
        }
        if let Some(nodes) = &mut self.nodes {
            at_path(&self.directory, NODES_FILE, |_| nodes.write(time, snapshot))?;
        }
        for pictures in &self.pictures {
            for &field in &pictures.fields {
                at_path(&self.directory, &pictures.file_name(field, self.records), |path| {
                    write_new(path, &pictures.draw(field, &record)?)
                })?;
            }
        }
        self.records += 1;
        Ok(())
    }

    /// Ends the output with `summary.json`.
    pub fn finish(self, summary: &Summary) -> Result<(), OutputError> {
        at_path(&self.directory, summary::FILE_NAME, |path| {
            write_new(path, summary::versioned_json(summary).as_bytes())
        })
    }
}

/// Runs `action` on a file in `directory`, and names that file in any error.
fn at_path<T>(
    directory: &Path,
    name: &str,
    action: impl FnOnce(&Path) -> io::Result<T>,
) -> Result<T, OutputError> {
    let path = directory.join(name);
    action(&path).map_err(|cause| OutputError::Write { path, cause })
}

/// Fails rather than overwrite a file, such as one from a run sharing the directory.
fn write_new(path: &Path, contents: &[u8]) -> io::Result<()> {
    File::create_new(path)?.write_all(contents)
}
