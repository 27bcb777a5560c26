//! Front end, type checker and specialiser of the foehn kernel language. Knows no device.
//!
//! This crate is an implementation detail of `foehn-backends`, which pins its exact version;
//! depend on that crate instead. `docs/language.md` defines the language.
//!
//! Text flows one way: [`syntax`] turns syn's tree into ours, the linker checks each [`Item`] against
//! those that it names, and [`specialise()`] inlines it for given constants into the scalar [`ir`].

mod builtin;
mod bundle;
mod check;
mod diagnostic;
mod file;
mod format;
mod host;
pub mod ir;
mod item;
mod layout;
mod library;
mod linker;
mod replacement;
mod scalar;
mod specialise;
pub mod syntax;

pub use builtin::hints::for_name as hint_for_name;
pub use builtin::{approximate, declarations};
pub use bundle::{Bundle, Group, Member};
pub use diagnostic::{Diagnostic, Location, Source, Span};
pub use file::read_file;
pub use format::Format;
pub use host::HostType;
pub use item::{GenericRole, Item};
pub use layout::{Layout, Record};
pub use replacement::check_replacement;
pub use scalar::{BinaryOp, Comparison, Constant, ScalarType, UnaryOp};
pub use specialise::{FieldLayout, GenericArgument, Options, Processor, specialise};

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
