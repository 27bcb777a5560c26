//! Compiled kernels on disk, shared safely between processes.
//!
//! An entry is one file: the binary, then a checksum of key and binary. It appears by a rename, so
//! it is whole or absent, and a damaged one is rebuilt. A lock only saves duplicate work: nothing
//! depends on it. We run what we find here, so the folder must be the user's alone.

use crate::error::{Error, Result};
use sha2::{Digest, Sha256};
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

const DEFAULT_LIMIT_MB: u64 = 512;
const CHECKSUM_BYTES: usize = 32;
/// After this long, the process that holds the lock is taken to be stopped.
const LOCK_PATIENCE: Duration = Duration::from_secs(20);
/// A build folder this old was left by a killed process.
const ABANDONED_AFTER: Duration = Duration::from_secs(6 * 3600);

pub(crate) struct Cache {
    folder: PathBuf,
    limit_bytes: u64,
}

/// A verified entry.
pub(crate) struct Entry {
    /// A dynamic loader ignores the checksum at the end of this file.
    pub path: PathBuf,
    pub binary: Vec<u8>,
}

impl Cache {
    /// The cache in `FOEHN_CACHE_DIR`, or else in the user's cache folder.
    pub fn open() -> Result<Cache> {
        let root = root()?;
        let limit_mb = match std::env::var("FOEHN_CACHE_LIMIT_MB") {
            Err(_) => DEFAULT_LIMIT_MB,
            Ok(text) => text.trim().parse().map_err(|_| Error::Setting {
                setting: "FOEHN_CACHE_LIMIT_MB".to_owned(),
                problem: format!("expected a whole number, found `{text}`"),
            })?,
        };
        Cache::at(&root, limit_mb.saturating_mul(1 << 20))
    }

    fn at(root: &Path, limit_bytes: u64) -> Result<Cache> {
        Ok(Cache { folder: folder_in(root, "kernels")?, limit_bytes })
    }

    /// Passes `load` the entry for `inputs`, which must name all that affects the binary. If there
    /// is none, `build` makes it, with an empty folder to work in.
    pub fn fetch<T>(
        &self,
        inputs: &[&str],
        build: impl FnOnce(&Path) -> Result<Vec<u8>>,
        load: impl Fn(&Entry) -> Result<T>,
    ) -> Result<T> {
        let key = key_of(inputs);
        // An entry that was evicted just now, or that this machine cannot load, counts as absent.
        let existing = || self.verified(&key).and_then(|entry| load(&entry).ok());
        if let Some(loaded) = existing() {
            return Ok(loaded);
        }
        let io = |error: io::Error| failure(&self.folder, &error);
        let lock_path = self.folder.join(format!("{key}.lock"));
        let _lock = lock(&lock_path).map_err(io)?;
        let result = existing().map_or_else(
            || {
                let work = tempfile::Builder::new()
                    .prefix("build-")
                    .tempdir_in(&self.folder)
                    .map_err(io)?;
                let binary = build(work.path())?;
                // Loaded from the build folder, where no other process can evict it meanwhile.
                let entry = Entry { path: work.path().join(&key), binary };
                fs::write(
                    &entry.path,
                    [&entry.binary[..], &checksum(&key, &entry.binary)].concat(),
                )
                .map_err(io)?;
                let loaded = load(&entry)?;
                fs::rename(&entry.path, self.entry_path(&key)).map_err(io)?;
                self.trim();
                Ok(loaded)
            },
            Ok,
        );
        fs::remove_file(lock_path).ok();
        result
    }

    /// The error for source that `compiler` refused. Keeps the source, for a bug report.
    pub fn compile_error(
        &self,
        kernel: &str,
        compiler: &str,
        source: &str,
        extension: &str,
        log: &str,
    ) -> Error {
        let source_path =
            self.folder.join(format!("failed-{}.{extension}", &key_of(&[source])[..16]));
        let saved = fs::write(&source_path, source)
            .map_or_else(|error| format!("\n(it could not be saved: {error})"), |()| String::new());
        Error::Compile {
            kernel: kernel.to_owned(),
            compiler: compiler.to_owned(),
            source_path,
            log: log.trim_end().to_owned() + &saved,
        }
    }

    pub fn io_error(&self, error: &io::Error) -> Error {
        failure(&self.folder, error)
    }

    fn entry_path(&self, key: &str) -> PathBuf {
        self.folder.join(format!("{key}.bin"))
    }

    fn verified(&self, key: &str) -> Option<Entry> {
        let path = self.entry_path(key);
        let mut binary = fs::read(&path).ok()?;
        let stored = binary.split_off(binary.len().checked_sub(CHECKSUM_BYTES)?);
        // Eviction goes by this time. In a read-only cache it stays as it is.
        File::open(&path).and_then(|file| file.set_modified(SystemTime::now())).ok();
        (stored == checksum(key, &binary)).then_some(Entry { path, binary })
    }

    /// Removes the least recently used files beyond the limit. Another process may be doing the
    /// same, so a file that cannot be examined or removed is no error.
    fn trim(&self) {
        let mut files = Vec::new();
        for found in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let (Ok(metadata), name) = (found.metadata(), found.file_name()) else { continue };
            let (name, age) = (
                name.to_string_lossy(),
                metadata.modified().ok().and_then(|time| time.elapsed().ok()).unwrap_or_default(),
            );
            if name.ends_with(".bin") || name.starts_with("failed-") {
                files.push((age, metadata.len(), found.path()));
            } else if age > ABANDONED_AFTER && name.starts_with("build-") {
                fs::remove_dir_all(found.path()).ok();
            } else if age > ABANDONED_AFTER && name.ends_with(".lock") {
                fs::remove_file(found.path()).ok();
            }
        }
        files.sort();
        let mut total = 0;
        for (_, bytes, path) in files {
            total += bytes;
            if total > self.limit_bytes {
                fs::remove_file(path).ok();
            }
        }
    }
}

fn root() -> Result<PathBuf> {
    let chosen =
        std::env::var_os("FOEHN_CACHE_DIR").filter(|path| !path.is_empty()).map(PathBuf::from);
    let root = chosen.or_else(|| Some(dirs::cache_dir()?.join("foehn")));
    root.ok_or_else(|| failure(Path::new("~"), &"there is no home folder"))
}

fn folder_in(root: &Path, name: &str) -> Result<PathBuf> {
    let folder = root.join(name);
    private_folder(&folder).map_err(|error| failure(&folder, &error))
}

/// A private folder beside that of the kernels.
pub(crate) fn folder(name: &str) -> Result<PathBuf> {
    folder_in(&root()?, name)
}

fn failure(path: &Path, problem: &dyn std::fmt::Display) -> Error {
    Error::Cache { path: path.to_owned(), problem: problem.to_string() }
}

pub(crate) fn key_of(inputs: &[&str]) -> String {
    let mut hasher = Sha256::new();
    for input in inputs {
        hasher.update((input.len() as u64).to_le_bytes());
        hasher.update(input);
    }
    format!("{:x}", hasher.finalize())
}

fn checksum(key: &str, binary: &[u8]) -> [u8; CHECKSUM_BYTES] {
    Sha256::new().chain_update(key).chain_update(binary).finalize().into()
}

/// The operating system releases the lock when its holder ends, however that happens.
fn lock(path: &Path) -> io::Result<File> {
    let (file, start) = (File::options().create(true).append(true).open(path)?, Instant::now());
    while matches!(file.try_lock(), Err(TryLockError::WouldBlock))
        && start.elapsed() < LOCK_PATIENCE
    {
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(file)
}

/// Creates the folder if need be, and gives its real path.
#[cfg(unix)]
fn private_folder(folder: &Path) -> io::Result<PathBuf> {
    use std::os::unix::fs::{DirBuilderExt, MetadataExt};
    const STICKY: u32 = 0o1000;
    fs::DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let folder = folder.canonicalize()?;
    let metadata = fs::metadata(&folder)?;
    if metadata.uid() != rustix::process::geteuid().as_raw() {
        return Err(io::Error::other("it belongs to another user"));
    }
    if metadata.mode() & 0o022 != 0 {
        return Err(io::Error::other("other users can write to it"));
    }
    let parent_mode =
        folder.parent().map_or(Ok(0), |parent| fs::metadata(parent).map(|parent| parent.mode()))?;
    if parent_mode & 0o002 != 0 && parent_mode & STICKY == 0 {
        return Err(io::Error::other(
            "any user can replace it, since its parent is writable by all",
        ));
    }
    Ok(folder)
}

#[cfg(not(unix))]
fn private_folder(folder: &Path) -> io::Result<PathBuf> {
    fs::create_dir_all(folder)?;
    std::path::absolute(folder)
}
