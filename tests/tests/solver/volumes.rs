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

/// Without gravity a warm patch only drifts, here twice round the box. Sound that came from the wrong
/// side would blow up.
#[test]
fn supersonic_wind_carries_heat_unchanged() {
    let drift = ["constants.gravity=0", "mesh.periodic=x", "mesh.elements=40,4", "time.end=4"];
    let wave = "initial.theta_perturbation=sin(2 * pi * x / 1000)";
    for wind in ["initial.u=500", "initial.u=-500"] {
        let run = volumes("rising-bubble").set(&drift).set(&[wave, wind]).succeed();
        let exact: Vec<_> =
            run.variable("x").iter().map(|x| (std::f64::consts::TAU * x / 1000.0).sin()).collect();
        // The mean over a cell is 1e-3 less than the value at its centre.
        let error = crate::largest_difference(&run.last("theta_perturbation"), &exact);
        assert!(error < 2e-3, "{wind}: {error:e}");
    }
}

#[test]
fn terrain_and_three_dimensions_are_refused() {
    refused(volumes("schaer-mountain"), 2, &["terrain"]);
    refused(volumes("rising-bubble-3d"), 2, &["2-D"]);
}
