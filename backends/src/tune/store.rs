//! The winners on disk: one small JSON file for each device and problem, replaced by a rename.

use super::Choice;
use crate::cache;
use crate::device::Device;
use crate::error::{Error, Result};
use serde::{Deserialize, Serialize};
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

const FORMAT_VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Contents {
    format_version: u32,
    device: String,
    problem: String,
    choice: Choice,
}

pub(super) struct Entry {
    folder: PathBuf,
    path: PathBuf,
    device: String,
    problem: String,
}

impl Entry {
    pub fn new(device: &Device, problem: &str) -> Result<Entry> {
        // Without its number, so that like GPUs share their results.
        let (info, folder) = (device.info(), cache::folder("tuning")?);
        let device =
            format!("{} ({})", info.name.split(':').next().unwrap_or(""), info.description);
        let path = folder.join(cache::key_of(&[&device, problem])).with_extension("json");
        Ok(Entry { folder, path, device, problem: problem.to_owned() })
    }

    pub fn unusable(&self, problem: impl ToString) -> Error {
        Error::Tuning { path: self.path.clone(), problem: problem.to_string() }
    }

    pub fn read(&self) -> Result<Option<Choice>> {
        let bytes = match std::fs::read(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            outcome => outcome.map_err(|error| self.unusable(error))?,
        };
        let contents: Contents =
            serde_json::from_slice(&bytes).map_err(|error| self.unusable(error))?;
        match contents.format_version {
            FORMAT_VERSION => Ok(Some(contents.choice)),
            other => Err(self.unusable(format!("its format is {other}, from a later version"))),
        }
    }

    pub fn write(&self, choice: &Choice) -> Result<()> {
        let contents = Contents {
            format_version: FORMAT_VERSION,
            device: self.device.clone(),
            problem: self.problem.clone(),
            choice: choice.clone(),
        };
        let replace = || -> std::io::Result<()> {
            let mut file = tempfile::NamedTempFile::new_in(&self.folder)?;
            file.write_all((serde_json::to_string_pretty(&contents)? + "\n").as_bytes())?;
            Ok(file.persist(&self.path).map(drop)?)
        };
        replace().map_err(|error| self.unusable(error))
    }
}
