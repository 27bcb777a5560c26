//! Prepares an output directory without losing what it holds.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use super::{OutputError, datasets, pictures, summary};

/// Creates `directory` if need be. Moves any earlier results into a new `previous-N` inside it,
/// and returns that.
pub fn prepare(
    directory: &Path,
    is_result: fn(&str) -> bool,
) -> Result<Option<PathBuf>, OutputError> {
    set_aside(directory, is_result)
        .map_err(|cause| OutputError::Directory { path: directory.to_owned(), cause })
}

fn set_aside(directory: &Path, is_result: fn(&str) -> bool) -> io::Result<Option<PathBuf>> {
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
    if results.is_empty() {
        return Ok(None);
    }
    let previous = directory.join(format!("previous-{}", last_number + 1));
    fs::create_dir(&previous)?;
    for name in results {
        fs::rename(directory.join(&name), previous.join(&name))?;
    }
    Ok(Some(previous))
}

pub fn is_result_of_a_run(name: &str) -> bool {
    [datasets::GRID_FILE, datasets::NODES_FILE, summary::FILE_NAME].contains(&name)
        || pictures::is_picture_name(name)
}
