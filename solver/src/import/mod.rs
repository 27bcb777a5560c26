//! Readers of the files that users bring: soundings, terrain and meshes.

mod dataset;
pub mod gmsh;
mod sounding;
mod terrain;
mod terrain_formats;
pub mod text;

pub use dataset::Dataset;
pub use sounding::{Sounding, SoundingSource};
pub use terrain::{TerrainFile, TerrainOptions};

use std::path::{Path, PathBuf};

/// What is wrong with a file, and where.
#[derive(Debug, thiserror::Error)]
#[error("{}{}: {problem}", path.display(), line.map(|line| format!(":{line}")).unwrap_or_default())]
pub struct ImportError {
    path: PathBuf,
    /// Counted from 1.
    line: Option<usize>,
    problem: String,
}

impl ImportError {
    pub fn new(path: &Path, problem: impl ToString) -> Self {
        Self { path: path.to_owned(), line: None, problem: problem.to_string() }
    }

    pub fn at_line(path: &Path, line: usize, problem: impl ToString) -> Self {
        Self { line: Some(line), ..Self::new(path, problem) }
    }
}
