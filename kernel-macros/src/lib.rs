//! The attribute macros of the foehn kernel language.
