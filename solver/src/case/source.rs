//! Finds the text of a case: built in, or in a file of any common encoding.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::CaseError;
use crate::import::text::decode;
use crate::spelling::closest;

const MAX_FILE_BYTES: usize = 1 << 20;

/// A case file embedded in the program.
#[derive(Debug)]
pub struct BuiltIn {
    pub name: &'static str,
    pub text: &'static str,
}

macro_rules! built_in {
    ($($name:literal),*) => {
        &[$(BuiltIn { name: $name, text: include_str!(concat!("../../cases/", $name, ".toml")) }),*]
    };
}

impl BuiltIn {
    pub const ALL: &[Self] = built_in![
        "vortex",
        "rising-bubble",
        "colliding-bubbles",
        "density-current",
        "gravity-wave",
        "mountain",
        "schaer-mountain",
        "mountain-3d",
        "lee-waves",
        "rising-bubble-3d",
        "acoustic-wave",
        "rest",
        "baroclinic-wave",
        "held-suarez",
        "convective-boundary-layer"
    ];

    pub fn find(name: &str) -> Result<&'static Self, CaseError> {
        let found = Self::ALL.iter().find(|case| case.name.eq_ignore_ascii_case(name));
        found.ok_or_else(|| CaseError::NotBuiltIn {
            name: name.to_owned(),
            suggestion: Self::closest_name(name),
        })
    }

    /// The comment on the file's first line.
    pub fn description(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches(['#', ' '])
    }

    fn closest_name(name: &str) -> Option<&'static str> {
        closest(name.trim_end_matches(".toml"), Self::ALL.iter().map(|case| case.name))
    }
}

pub struct Source {
    /// The built-in name, or the file's name without its extension.
    pub name: String,
    /// What messages call the file.
    pub label: String,
    /// What paths in the text are relative to.
    pub directory: PathBuf,
    pub text: String,
}

impl From<&BuiltIn> for Source {
    fn from(case: &BuiltIn) -> Self {
        Self {
            name: case.name.to_owned(),
            label: format!("{} (built in)", case.name),
            directory: PathBuf::new(),
            text: case.text.to_owned(),
        }
    }
}

impl Source {
    /// A file wins over a built-in case of the same name. A directory does not, because results
    /// are often kept in one named after their case.
    pub fn find(name_or_path: &str) -> Result<Self, CaseError> {
        let path = Path::new(name_or_path);
        let absent = matches!(path.try_exists(), Ok(false));
        match BuiltIn::find(name_or_path) {
            Ok(case) if !path.is_file() => Ok(case.into()),
            _ if absent => Err(CaseError::NotFound {
                name: name_or_path.to_owned(),
                suggestion: BuiltIn::closest_name(name_or_path),
            }),
            _ => Self::read(path),
        }
    }

    fn read(path: &Path) -> Result<Self, CaseError> {
        let label = path.display().to_string();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
            .map_err(|cause| CaseError::Unreadable { path: label.clone(), cause })?;
        if bytes.len() > MAX_FILE_BYTES {
            return Err(CaseError::TooLarge { path: label, limit: MAX_FILE_BYTES });
        }
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let directory = path.parent().map(Path::to_owned).unwrap_or_default();
        Ok(Self { name, label, directory, text: decode(&bytes) })
    }
}
