//! The example that hands a device buffer to MPI.

use crate::job::has_mpi;
use foehn_tests::{MPIRUN_OPTIONS, binary, skip};
use std::process::Command;

#[test]
fn mpi_exchanges_views_of_a_device_buffer() {
    if !has_mpi() {
        return;
    }
    let example = binary().with_file_name("examples").join("mpi_halo");
    if !example.exists() {
        return skip("the MPI example", "only a test of the whole workspace builds it");
    }
    let session = tempfile::tempdir().unwrap();
    let output = Command::new("mpirun")
        .env("TMPDIR", session.path())
        .args(MPIRUN_OPTIONS.split_whitespace())
        .args(["--bind-to", "none", "-n", "2"])
        .arg(example)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(printed.contains("rank 0 has the halo [196.0, 197.0, 198.0, 199.0]"), "{printed}");
    assert!(printed.contains("rank 1 has the halo [96.0, 97.0, 98.0, 99.0]"), "{printed}");
}
