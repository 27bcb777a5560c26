//! `validation.md`, which grows by a table with each run.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::{Lock, OutputError, directory};

const FILE_NAME: &str = "validation.md";

pub struct ValidationFile {
    directory: PathBuf,
    previous_results: Option<PathBuf>,
    file: File,
    _lock: Lock,
}

impl ValidationFile {
    /// Creates `directory` if need be, and moves an earlier table in it out of the way.
    pub fn create(directory: &Path, quick: bool) -> Result<Self, OutputError> {
        let lock = Lock::take(directory)?;
        let previous_results = directory::prepare(directory, |name| name == FILE_NAME, &[])?;
        let file = at_path(directory, FILE_NAME, |path| File::create_new(path))?;
        let mut created =
            Self { directory: directory.to_owned(), previous_results, file, _lock: lock };
        let kind = if quick { "Quick validation" } else { "Validation" };
        created.append(&format!("# {kind} of foehn {}\n", env!("CARGO_PKG_VERSION")))?;
        Ok(created)
    }

    /// Where an earlier table was moved, if there was one.
    pub fn previous_results(&self) -> Option<&Path> {
        self.previous_results.as_deref()
    }

    pub fn append(&mut self, section: &str) -> Result<(), OutputError> {
        at_path(&self.directory, FILE_NAME, |_| writeln!(self.file, "{section}"))
    }
}

/// Runs `action` on a file in `directory`, and names that file in any error.
fn at_path<T>(
    directory: &Path,
    name: &str,
    action: impl FnOnce(&Path) -> std::io::Result<T>,
) -> Result<T, OutputError> {
    let path = directory.join(name);
    action(&path).map_err(|cause| OutputError::Write { path, cause })
}
