//! The finite-volume scheme. Its accuracy is the business of `foehn validate`.

use crate::{mass_change, refused};
use foehn_tests::Foehn;

fn volumes(case: &str) -> Foehn {
    Foehn::simulate(case, "cpu").set(&["method.space=fv"])
}

#[test]
fn mass_is_kept_and_the_mirror_image_too() {
    let run = volumes("rising-bubble").set(&["mesh.elements=20,20", "time.end=50"]).succeed();
    assert!(mass_change(&run).abs() < 1e-14);
    let w = run.last("w");
    assert!(crate::largest(w.iter().copied()) > 0.1);
    let mirrored: Vec<_> = w.chunks(20).flat_map(|row| row.iter().rev().copied()).collect();
    assert!(crate::largest_difference(&w, &mirrored) < 1e-9);
}

#[test]
fn terrain_and_three_dimensions_are_refused() {
    refused(volumes("schaer-mountain"), 2, &["terrain"]);
    refused(volumes("rising-bubble-3d"), 2, &["2-D"]);
}
