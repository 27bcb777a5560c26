//! Write a kernel once in Rust syntax and run it on CPUs and GPUs.
