//! The numbered examples, built as a newcomer would: in a new crate with one dependency.

use crate::succeed;
use std::fs;
use std::path::Path;
use std::process::Command;

#[test]
fn a_new_crate_runs_every_example_on_every_back_end() {
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let manifest = format!(
        "[package]\nname = 'newcomer'\nedition = '2024'\n[dependencies]\nfoehn-backends.path = '{}'
        [profile.dev]\ndebug = false\n[workspace]",
        workspace.join("backends").display()
    );
    fs::write(folder.path().join("Cargo.toml"), manifest).unwrap();
    // With the workspace's versions, all that is needed has been downloaded.
    fs::copy(workspace.join("Cargo.lock"), folder.path().join("Cargo.lock")).unwrap();
    fs::create_dir_all(folder.path().join("src/bin")).unwrap();
    let names = [
        "01_vector_add",
        "02_reduction",
        "03_matrix_product",
        "04_stencil",
        "05_tridiagonal",
        "06_fft",
        "07_softmax",
        "08_monte_carlo",
        "09_laplacian",
    ];
    for name in names {
        let example = workspace.join(format!("backends/examples/{name}.rs"));
        fs::copy(example, folder.path().join(format!("src/bin/{name}.rs"))).unwrap();
    }
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("newcomer");
    let mut cargo = Command::new(env!("CARGO"));
    succeed(cargo.args(["build", "--offline", "--target-dir"]).arg(&target).current_dir(&folder));
    for name in names {
        for device in foehn_tests::devices() {
            let mut example = Command::new(target.join("debug").join(name));
            if device.info().name.starts_with("cuda") {
                example.envs(foehn_tests::cuda::environment().into_iter().flatten());
            }
            let printed = succeed(example.arg(&device.info().name));
            assert!(printed.contains(&device.info().name), "{name} printed {printed}");
        }
    }
}
