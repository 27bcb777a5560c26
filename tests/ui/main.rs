//! Mistakes in kernels are build errors at the author's own line.

/// After changing a message, run with `TRYBUILD=overwrite` and read the difference.
#[test]
fn mistakes_are_build_errors() {
    trybuild::TestCases::new().compile_fail("mistakes/*.rs");
}
