//! A file that only the root rank really writes.
//!
//! The ranks stream to the root together, so it cannot leave in the middle. A failure is therefore
//! kept until it is asked for, and nothing more is written after it.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::OutputError;
use crate::ranks::Ranks;

pub struct RootFile {
    path: PathBuf,
    /// Where the file grows, if it is to appear only when whole.
    draft: Option<PathBuf>,
    /// `None` on the other ranks.
    writer: Option<io::Result<BufWriter<File>>>,
}

impl RootFile {
    /// Grows in place, as `open` leaves it.
    pub fn opened(path: &Path, ranks: Ranks, open: impl FnOnce() -> io::Result<File>) -> Self {
        let writer = ranks.is_root().then(|| Ok(BufWriter::with_capacity(1 << 16, open()?)));
        Self { path: path.to_owned(), draft: None, writer }
    }

    /// Takes the place of any file at `path` when it is finished.
    pub fn replacing(path: &Path, ranks: Ranks) -> Self {
        let draft = path.with_extension("partial");
        Self { draft: Some(draft.clone()), ..Self::opened(path, ranks, || File::create(draft)) }
    }

    /// Appears when it is finished. It fails rather than overwrite a file, such as one from another run.
    pub fn new(path: &Path, ranks: Ranks) -> Self {
        let mut file = Self::replacing(path, ranks);
        file.attempt(
            |_| if path.exists() { Err(io::ErrorKind::AlreadyExists.into()) } else { Ok(()) },
        );
        file
    }

    pub fn attempt(&mut self, action: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) {
        if let Some(Ok(writer)) = &mut self.writer
            && let Err(cause) = action(writer)
        {
            self.writer = Some(Err(cause));
        }
    }

    pub fn put(&mut self, bytes: &[u8]) {
        self.attempt(|writer| writer.write_all(bytes));
    }

    /// Overwrites earlier bytes, after all that has been put has reached the system.
    pub fn patch(&mut self, offset: u64, bytes: &[u8]) {
        self.attempt(|writer| {
            writer.seek(SeekFrom::Start(offset))?;
            writer.write_all(bytes)?;
            writer.seek(SeekFrom::End(0)).map(drop)
        });
    }

    /// Waits for the disk.
    pub fn sync(&mut self) {
        self.attempt(|writer| writer.flush().and_then(|()| writer.get_ref().sync_all()));
    }

    /// Reports the first failure so far.
    pub fn flush(&mut self) -> Result<(), OutputError> {
        self.attempt(Write::flush);
        match &self.writer {
            Some(Err(cause)) => {
                let cause = io::Error::new(cause.kind(), cause.to_string());
                Err(OutputError::Write { path: self.path.clone(), cause })
            }
            _ => Ok(()),
        }
    }

    pub fn finish(mut self) -> Result<(), OutputError> {
        let (Some(draft), path) =
            (self.draft.take().filter(|_| self.writer.is_some()), self.path.clone())
        else {
            return self.flush();
        };
        self.attempt(|writer| writer.flush().and_then(|()| fs::rename(&draft, path)));
        self.flush().inspect_err(|_| drop(fs::remove_file(draft)))
    }
}
