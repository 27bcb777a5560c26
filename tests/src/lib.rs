//! Cross-crate tests and benchmarks of foehn.
