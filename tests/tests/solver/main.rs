//! The `foehn` command, run as a user runs it.
