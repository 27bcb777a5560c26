//! What can go wrong between a kernel's source and its results.

use std::path::PathBuf;

/// The result of a device operation.
pub type Result<T> = std::result::Result<T, Error>;

/// A failure, with a message that is complete without further context.
#[derive(thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the messages show what each field is")]
pub enum Error {
    /// A mistake in a kernel's source, or in the constants chosen for it.
    #[error("{message}")]
    Source { message: String },
    /// A device name or environment variable that cannot be understood.
    #[error("{setting}: {problem}")]
    Setting { setting: String, problem: String },
    /// The device is absent, or lacks its driver or compiler.
    #[error("the device `{device}` is not available: {reason}")]
    Unavailable { device: String, reason: String },
    /// The device is too small for a kernel, or lacks a feature.
    #[error("`{kernel}` needs {need}, but {device} has {limit}")]
    Limit { kernel: String, device: String, need: String, limit: String },
    /// The target's compiler refused generated code.
    #[error("{compiler} could not compile `{kernel}`; the generated source is {}\n{log}", source_path.display())]
    Compile { kernel: String, compiler: String, source_path: PathBuf, log: String },
    /// An argument that does not fit the kernel, buffer or device.
    #[error("{operation}: {problem}")]
    Argument { operation: String, problem: String },
    /// A running kernel indexed out of range or divided by zero, or the checking device objected.
    /// What the kernel was writing is then unspecified.
    #[error("in `{kernel}`: {problem}\n{place}")]
    Fault { kernel: String, problem: String, place: String },
    /// The kernel cache cannot be used.
    #[error("cannot use the kernel cache at {}: {problem}; set FOEHN_CACHE_DIR to a private, writable folder", path.display())]
    Cache { path: PathBuf, problem: String },
    /// A stored tuning result cannot be read, written or used.
    #[error("cannot use the tuning result {}: {problem}; tune again, or delete it", path.display())]
    Tuning { path: PathBuf, problem: String },
    /// The driver or the operating system refused.
    #[error("{operation} failed on {device}: {problem}")]
    Driver { device: String, operation: String, problem: String },
}

/// `main` and `unwrap` print this form, and the messages span several lines.
impl std::fmt::Debug for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}

impl Error {
    pub(crate) fn source(diagnostic: &foehn_kernel_dsl::Diagnostic) -> Error {
        Error::Source { message: diagnostic.to_string() }
    }

    pub(crate) fn argument(operation: impl Into<String>, problem: impl Into<String>) -> Error {
        Error::Argument { operation: operation.into(), problem: problem.into() }
    }

    pub(crate) fn driver(
        device: &str,
        operation: impl Into<String>,
        problem: impl ToString,
    ) -> Error {
        Error::Driver {
            device: device.to_owned(),
            operation: operation.into(),
            problem: problem.to_string(),
        }
    }

    pub(crate) fn unavailable(device: &str, reason: impl Into<String>) -> Error {
        Error::Unavailable { device: device.to_owned(), reason: reason.into() }
    }
}
