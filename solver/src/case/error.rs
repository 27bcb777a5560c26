//! What can be wrong with a case.

use std::{fmt, io};

use crate::expression::ExpressionError;
use crate::spelling::did_you_mean;

/// Where a value came from.
#[derive(Clone, Debug)]
pub enum Origin {
    /// A line of a case file, counted from 1.
    Line(String, usize),
    /// A case file as a whole, for a key that it leaves out.
    File(String),
    /// The argument of a `--set`.
    Override(String),
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Line(file, line) => write!(f, "{file}:{line}"),
            Self::File(file) => write!(f, "{file}"),
            Self::Override(argument) => write!(f, "--set {argument}"),
        }
    }
}

/// Why a case could not be loaded.
#[derive(Debug, thiserror::Error)]
pub enum CaseError {
    #[error(
        "`{name}` is neither a case file nor a built-in case (`foehn cases` lists those){}",
        did_you_mean(*.suggestion)
    )]
    NotFound { name: String, suggestion: Option<&'static str> },
    #[error(
        "there is no built-in case `{name}` (`foehn cases` lists them){}",
        did_you_mean(*.suggestion)
    )]
    NotBuiltIn { name: String, suggestion: Option<&'static str> },
    #[error("cannot read {path}: {cause}")]
    Unreadable { path: String, cause: io::Error },
    #[error("{path} is larger than {limit} bytes, the limit for a case file")]
    TooLarge { path: String, limit: usize },
    #[error("{origin}: invalid TOML: {message}")]
    Syntax { origin: Origin, message: String },
    #[error("--set {0}: expected KEY=VALUE, such as time.end=300")]
    MalformedOverride(String),
    #[error("{origin}: unknown section `[{name}]`{hint}")]
    UnknownSection { origin: Origin, name: String, hint: String },
    #[error("{origin}: unknown key `{key}`{hint}")]
    UnknownKey { origin: Origin, key: String, hint: String },
    #[error(transparent)]
    Import(#[from] crate::import::ImportError),
    /// `rule` continues a sentence that starts with the key.
    #[error("{origin}: `{key}` {rule}")]
    Invalid { origin: Origin, key: String, rule: String },
    #[error("{origin}: {error}")]
    Expression { origin: Origin, error: Box<ExpressionError> },
}

impl CaseError {
    /// Whether the user's input is at fault (exit status 2) rather than the system (1).
    pub fn is_bad_input(&self) -> bool {
        use io::ErrorKind::{IsADirectory, NotFound, PermissionDenied};
        match self {
            Self::Unreadable { cause, .. } => {
                matches!(cause.kind(), IsADirectory | NotFound | PermissionDenied)
            }
            _ => true,
        }
    }
}
