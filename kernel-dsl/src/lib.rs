//! Front end, type checker and specialiser of the foehn kernel language. Knows no device.
//!
//! This crate is an implementation detail of `foehn-backends`, which pins its exact version;
//! depend on that crate instead. `docs/language.md` defines the language.
//!
//! Text flows one way: [`syntax`] turns syn's tree into ours, [`Item::new`] checks it against the
//! items that it names, and [`specialise()`] inlines it for given constants into the scalar [`ir`].

mod check;
mod diagnostic;
mod file;
pub mod ir;
mod item;
mod library;
mod replacement;
mod scalar;
mod specialise;
pub mod syntax;

pub use diagnostic::{Diagnostic, Location, Source, Span};
pub use file::read_file;
pub use item::{Bundle, GenericRole, Item};
pub use replacement::check_replacement;
pub use scalar::{BinaryOp, Comparison, Constant, ScalarType, UnaryOp};
pub use specialise::{FieldLayout, GenericArgument, Options, specialise};

/// Runs `work` on a stack deep enough for the most deeply nested source that we accept.
fn with_deep_stack<R: Send>(work: impl FnOnce() -> R + Send) -> Result<R, Diagnostic> {
    const STACK_BYTES: usize = 256 << 20;
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new()
            .stack_size(STACK_BYTES)
            .spawn_scoped(scope, work)
            .map_err(|error| {
                Diagnostic::new(Span::default(), format!("cannot start a compiler thread: {error}"))
            })?;
        Ok(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
