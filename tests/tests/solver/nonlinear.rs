//! Flows that break down into scales that no mesh resolves, written with no dissipation named.

use super::*;

/// Without dissipation, each blows up in CG before the time given here.
const BREAKING: [(&str, &str, f64); 4] = [
    ("kh", "lserk", 500.0),
    ("durran", "lserk", 3000.0),
    ("les", "lserk", 600.0),
    ("planet", "ark2", 259_200.0),
];
const OTHERS: [&str; 5] = ["lock-exchange", "plume", "cliff", "taylor-green", "jet-on-mountains"];

fn range(values: Vec<f64>) -> [f64; 2] {
    [f64::min, f64::max].map(|pick| values.iter().copied().fold(f64::NAN, pick))
}

/// It must finish, without a warning that it has left its physical range.
#[track_caller]
fn finishes(name: &str, overrides: &[&str]) -> Outcome {
    let run = stored(name).set(overrides).succeed();
    assert!(!run.stderr.contains("warning"), "{name}, {overrides:?}: {}", run.stderr);
    run
}

#[test]
fn flows_that_break_go_on() {
    for (name, integrator, end) in BREAKING {
        finishes(
            name,
            &[CG[0], &format!("time.integrator={integrator}"), &format!("time.end={end}")],
        );
    }
}

#[test]
fn a_sharp_layer_overturns_within_its_range() {
    for space in [DG, CG] {
        let [explicit, _] = ["time.integrator=lserk", "time.integrator=ark2"].map(|integrator| {
            let run = finishes("sharp-layer", &[space[0], integrator]);
            assert!(largest(run.last("w")) > 3.0 && mass_change(&run).abs() < 1e-13);
            run
        });
        // It starts between -5 and 0 K, and the filter is not monotone: allow half the jump.
        let [least, greatest] = range(explicit.last("theta_perturbation"));
        assert!(least > -7.5 && greatest < 2.5, "{space:?}: {least} to {greatest} K");
    }
}

#[test]
fn a_front_in_a_smooth_wind_stays_within_its_range() {
    let [least, greatest] = range(finishes("lock-exchange", &[]).last("theta_perturbation"));
    // It starts between -8 and 0 K.
    assert!(least > -12.0 && greatest < 4.0, "{least} to {greatest} K");
}

#[test]
#[ignore = "takes half an hour"]
fn every_case_finishes_with_every_method() {
    for name in BREAKING.map(|case| case.0).into_iter().chain(["sharp-layer"]) {
        for space in [DG, CG] {
            for integrator in ["time.integrator=lserk", "time.integrator=ark2"] {
                finishes(name, &[space[0], integrator]);
            }
        }
    }
}

#[test]
#[ignore = "takes ten minutes"]
fn other_cases_finish_at_several_orders() {
    for (order, space, integrator) in
        [(2, DG, "lserk"), (3, CG, "lserk"), (4, CG, "ark2"), (5, DG, "ark2"), (7, CG, "lserk")]
    {
        let method = [format!("mesh.order={order}"), format!("time.integrator={integrator}")];
        // A known limit, which `docs/validation.md` names.
        for name in OTHERS.into_iter().filter(|&name| (name, order) != ("jet-on-mountains", 7)) {
            // The coarsest of them overshoot, and say so.
            stored(name).set(space).set(&[&method[0], &method[1]]).succeed();
        }
    }
}
