//! The attribute macros of the foehn kernel language. Use them through `foehn-backends`.
//!
//! A macro sees only its own item, yet a kernel is checked against the functions that it calls,
//! which may be in other crates. So `#[device]` defines a `macro_rules!` of the item's name that
//! holds its source, and Rust's own name resolution does the linking: an item invokes the macro of
//! each name that it uses, each hands its source on to [`link!`], and the last of them checks it.
//! An `impl` block has no name to be found by, so it travels with the types of its module.

mod editor;
mod host;
mod launcher;
mod linking;
mod manual;
mod text;

use proc_macro::TokenStream;

/// Turns a function into a kernel: a type of the same name whose `with` chooses the constants and
/// whose `launch` takes the function's arguments.
#[proc_macro_attribute]
pub fn kernel(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(linking::start(arguments.into(), item.into(), true))
}

/// Makes a function, struct, enum, alias or constant usable from kernels, in this crate and in
/// others. On a module it does so for every item, and the types there can have `impl` blocks.
#[proc_macro_attribute]
pub fn device(arguments: TokenStream, item: TokenStream) -> TokenStream {
    expand(linking::start(arguments.into(), item.into(), false))
}

/// One step of the linking that the crate's documentation describes.
#[doc(hidden)]
#[proc_macro]
pub fn link(state: TokenStream) -> TokenStream {
    expand(syn::parse(state).and_then(linking::resume))
}

/// Declares the built-in methods for an editor, from their table.
#[doc(hidden)]
#[proc_macro]
pub fn built_in_methods(_: TokenStream) -> TokenStream {
    expand(foehn_kernel_dsl::declarations().parse().map_err(syn::Error::from))
}

fn expand(result: syn::Result<proc_macro2::TokenStream>) -> TokenStream {
    result.unwrap_or_else(syn::Error::into_compile_error).into()
}
