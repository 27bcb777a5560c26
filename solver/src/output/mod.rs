//! The files that a run leaves in its output directory.

mod benchmark;
mod chart;
mod colours;
mod datasets;
mod directory;
mod figure;
mod locator;
mod lock;
mod netcdf;
mod pictures;
mod plot;
mod record;
mod root_file;
mod sampler;
mod snapshot;
mod summary;
#[cfg(test)]
mod tests;
mod times;
mod validation;
mod vtk;

use std::io;
use std::path::{Path, PathBuf};

pub use benchmark::{Benchmark, KernelRow};
pub use plot::Plot;
pub use root_file::RootFile;
pub use sampler::{Grid, Levels, Sampler};
pub use snapshot::Snapshot;
pub use summary::{Courant, Seconds, SolverCounts, Status, Summary, Traffic};
pub use times::{is_same_output, output_times};
pub use validation::ValidationFile;

use crate::case::{Case, Format};
use crate::checkpoint;
use crate::mesh::Mesh;
use crate::ranks::Ranks;
use datasets::{GRID_FILE, GridFile, NODES_FILE, NodesFile};
use lock::Lock;
use pictures::Pictures;
use record::{Compass, Record};

/// Why results could not be written.
#[derive(Debug, thiserror::Error)]
pub enum OutputError {
    #[error("cannot use {} as the output directory: {cause}", .path.display())]
    Directory { path: PathBuf, cause: io::Error },
    #[error("another run is writing to {}; wait for it, or choose another folder with --out", .0.display())]
    InUse(PathBuf),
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
            Self::InUse(_) => true,
            Self::Write { cause, .. } => cause.kind() == InvalidInput,
        }
    }
}

/// Writes records in the formats that a case asks for. The files are complete after every record,
/// so there is nothing to close. Every rank has one, and creating and writing are collective.
pub struct Output {
    directory: PathBuf,
    ranks: Ranks,
    previous_results: Option<PathBuf>,
    /// Their times.
    records: Vec<f64>,
    compass: Option<Compass>,
    grid: Option<GridFile>,
    nodes: Option<NodesFile>,
    pictures: Vec<Pictures>,
    writes_vtk: bool,
    /// The root holds it. It is last, so that the files are closed first.
    _lock: Option<Lock>,
}

impl Output {
    /// Creates `directory` if need be, and moves earlier results in it out of the way. A `restart` is
    /// a checkpoint with the times of its run's records; that run's own files are continued instead.
    pub fn create(
        directory: &Path,
        case: &Case,
        mesh: &Mesh,
        restart: Option<(&Path, Vec<f64>)>,
    ) -> crate::error::Result<Self> {
        let (ranks, wanted) = (mesh.part.ranks, |format| case.output.formats.contains(&format));
        let lock = ranks.agree(ranks.is_root().then(|| Lock::take(directory)).transpose())?;
        let (checkpoint, mut records) = restart.unwrap_or((Path::new(""), Vec::new()));
        let real = |path: &Path| path.canonicalize().ok();
        let is_its_folder =
            real(checkpoint).is_some_and(|path| path.parent() == real(directory).as_deref());
        let headers = [
            wanted(Format::Grid).then(|| (GRID_FILE, GridFile::header(case, mesh))),
            wanted(Format::Nodes).then(|| (NODES_FILE, NodesFile::header(case, mesh))),
        ];
        // Records after the checkpoint will be written again, so a copy keeps the present ones.
        let (mut copied, mut continues) = (Vec::new(), is_its_folder && !records.is_empty());
        for (name, header) in headers.iter().flatten().filter(|_| ranks.is_root()) {
            match header.match_file(&directory.join(name), &records) {
                Some((_, has_more)) => copied.extend(has_more.then_some(*name)),
                None => continues = false,
            }
        }
        let is_needed = |name: &str| is_its_folder && checkpoint.ends_with(name);
        if !ranks.any(continues && ranks.is_root()) {
            records.clear();
            copied = [checkpoint::FILE_NAME, checkpoint::LAST_GOOD_FILE_NAME]
                .into_iter()
                .filter(|name| is_needed(name))
                .collect();
        }
        let is_earlier =
            |name: &str| directory::is_result_from(records.len(), name) && !is_needed(name);
        let prepared = ranks.is_root().then(|| directory::prepare(directory, is_earlier, &copied));
        let previous_results = ranks.agree(prepared.transpose())?.flatten();
        let mut output = Self {
            directory: directory.to_owned(),
            ranks,
            previous_results,
            compass: (mesh.is_sphere() && (wanted(Format::Grid) || wanted(Format::Png)))
                .then(|| Compass::new(mesh)),
            grid: wanted(Format::Grid)
                .then(|| GridFile::open(&directory.join(GRID_FILE), case, mesh, &records)),
            nodes: wanted(Format::Nodes)
                .then(|| NodesFile::open(&directory.join(NODES_FILE), case, mesh, &records)),
            pictures: if wanted(Format::Png) { Pictures::all(case, mesh) } else { Vec::new() },
            writes_vtk: wanted(Format::Vtk),
            records,
            _lock: lock,
        };
        ranks.agree(output.writers().try_for_each(netcdf::Writer::flush))?;
        Ok(output)
    }

    fn writers(&mut self) -> impl Iterator<Item = &mut netcdf::Writer> {
        let grid = self.grid.iter_mut().map(|file| &mut file.writer);
        grid.chain(self.nodes.iter_mut().map(|file| &mut file.writer))
    }

    /// Where the results of an earlier run were moved, if there were any.
    pub fn previous_results(&self) -> Option<&Path> {
        self.previous_results.as_deref()
    }

    /// The times of those so far.
    pub fn records(&self) -> &[f64] {
        &self.records
    }

    /// Whether [`Self::write`] does anything; if not, the state need not leave the device.
    pub fn needs_snapshots(&self) -> bool {
        self.grid.is_some() || self.nodes.is_some() || !self.pictures.is_empty() || self.writes_vtk
    }

    /// Adds a record at `time`, in seconds.
    pub fn write(
        &mut self,
        time: f64,
        mesh: &Mesh,
        snapshot: Option<&Snapshot>,
    ) -> crate::error::Result<()> {
        let (number, ranks) = (self.records.len(), self.ranks);
        self.records.push(time);
        let Some(snapshot) = snapshot else { return Ok(()) };
        let record = Record { time, snapshot, compass: self.compass.as_ref() };
        if let Some(grid) = &mut self.grid {
            ranks.agree(grid.write(&record))?;
        }
        if let Some(nodes) = &mut self.nodes {
            ranks.agree(nodes.write(time, mesh, snapshot))?;
        }
        for (pictures, &field) in
            self.pictures.iter().flat_map(|it| it.fields.iter().map(move |field| (it, field)))
        {
            let path = self.directory.join(pictures.file_name(field, number));
            ranks.agree(write_new(&path, ranks, pictures.draw(field, &record)))?;
        }
        if self.writes_vtk {
            let written = vtk::write_record(&self.directory, number, mesh, snapshot);
            ranks.agree(
                written.and_then(|()| vtk::write_collection(&self.directory, mesh, &self.records)),
            )?;
        }
        Ok(())
    }

    /// Waits until the records are on the disk, as a checkpoint that counts them needs.
    pub fn sync(&mut self) -> Result<(), OutputError> {
        self.writers().try_for_each(netcdf::Writer::sync)
    }

    /// Ends the output with `summary.json`.
    pub fn finish(self, summary: &Summary) -> Result<(), OutputError> {
        let text = summary::versioned_json(summary);
        write_new(&self.directory.join(summary::FILE_NAME), self.ranks, Ok(text.into_bytes()))
    }
}

fn write_new(path: &Path, ranks: Ranks, contents: io::Result<Vec<u8>>) -> Result<(), OutputError> {
    let mut file = RootFile::new(path, ranks);
    file.attempt(|writer| io::Write::write_all(writer, &contents?));
    file.finish()
}
