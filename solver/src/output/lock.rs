//! Keeps two runs from writing to one folder.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use super::OutputError;

const FILE_NAME: &str = ".lock";

/// The system lets go of it however the process ends, so a file that is left behind blocks nothing.
pub struct Lock {
    path: PathBuf,
    _file: File,
}

impl Lock {
    /// Creates `directory` if need be.
    pub fn take(directory: &Path) -> Result<Lock, OutputError> {
        let failed = |cause| OutputError::Directory { path: directory.to_owned(), cause };
        if directory.exists() && !directory.is_dir() {
            return Err(failed(io::ErrorKind::NotADirectory.into()));
        }
        fs::create_dir_all(directory).map_err(failed)?;
        let path = directory.join(FILE_NAME);
        loop {
            let file = File::options().append(true).create(true).open(&path).map_err(failed)?;
            match file.try_lock() {
                Err(TryLockError::WouldBlock) => {
                    return Err(OutputError::InUse(directory.to_owned()));
                }
                // Its holder has removed it meanwhile, so another run could lock a new one.
                Ok(()) if is_removed(&file) => {}
                // Some cluster file systems have no locks, which is no reason not to run on them.
                Ok(()) | Err(TryLockError::Error(_)) => return Ok(Lock { path, _file: file }),
            }
        }
    }
}

#[cfg(unix)]
fn is_removed(file: &File) -> bool {
    file.metadata().is_ok_and(|metadata| std::os::unix::fs::MetadataExt::nlink(&metadata) == 0)
}

#[cfg(not(unix))]
fn is_removed(_: &File) -> bool {
    false
}

impl Drop for Lock {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
    }
}
