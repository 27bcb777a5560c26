//! Prepares an output directory without losing what it holds.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use super::{OutputError, datasets, pictures, summary, vtk};
use crate::checkpoint;

/// Creates `directory` if need be. Moves any earlier results into a new `previous-N` inside it,
/// with copies of the files in `copied`, and returns that.
pub fn prepare(
    directory: &Path,
    is_result: impl Fn(&str) -> bool,
    copied: &[&str],
) -> Result<Option<PathBuf>, OutputError> {
    set_aside(directory, is_result, copied)
        .map_err(|cause| OutputError::Directory { path: directory.to_owned(), cause })
}

fn set_aside(
    directory: &Path,
    is_result: impl Fn(&str) -> bool,
    copied: &[&str],
) -> io::Result<Option<PathBuf>> {
    if directory.exists() && !directory.is_dir() {
        return Err(io::ErrorKind::NotADirectory.into());
    }
    fs::create_dir_all(directory)?;
    let mut results = Vec::new();
    let mut last_number = 0;
    for entry in fs::read_dir(directory)? {
        let Ok(name) = entry?.file_name().into_string() else {
            continue;
        };
        if let Some(Ok(number)) = name.strip_prefix("previous-").map(str::parse::<u32>) {
            last_number = last_number.max(u64::from(number));
        } else if is_result(&name) {
            results.push(name);
        }
    }
    if results.is_empty() && copied.is_empty() {
        return Ok(None);
    }
    let previous = directory.join(format!("previous-{}", last_number + 1));
    fs::create_dir(&previous)?;
    for name in results {
        fs::rename(directory.join(&name), previous.join(&name))?;
    }
    for name in copied {
        fs::copy(directory.join(name), previous.join(name))?;
    }
    Ok(Some(previous))
}

/// Whether a run could have written `name`, as that record or a later one if it has a file for each.
pub fn is_result_from(first_record: usize, name: &str) -> bool {
    let growing = [datasets::GRID_FILE, datasets::NODES_FILE, vtk::COLLECTION_FILE];
    [summary::FILE_NAME, checkpoint::FILE_NAME, checkpoint::LAST_GOOD_FILE_NAME].contains(&name)
        || (first_record == 0 && growing.contains(&name))
        || pictures::record_of(name)
            .or(vtk::record_of(name))
            .is_some_and(|record| record >= first_record)
}
