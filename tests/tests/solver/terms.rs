//! Each optional term against an exact solution.

use super::*;
use std::f64::consts::TAU;

/// A shear wave is an exact solution that decays at the rate νk² + ν₄k⁴.
#[test]
fn viscosity_and_hyperviscosity_damp_a_shear_wave_at_the_exact_rate() {
    let shear = ["initial.u=0.1*sin(2*pi*z)", "mesh.elements=[6,6]", WARP];
    for method in [DG, CG, CG_2NC] {
        for (nu, hyper) in [(0.01, 0.0), (0.005, 2e-5)] {
            let rate: f64 = nu * TAU.powi(2) + hyper * TAU.powi(4);
            let coefficients = [
                &*format!("method.viscosity={nu}"),
                &format!("method.hyperviscosity={hyper}"),
                "time.end=0.5",
            ];
            let run = square(&shear).set(method).set(&coefficients).succeed();
            let error =
                rms_error(&run, "u", |[_, _, z]| 0.1 * (-0.5 * rate).exp() * (TAU * z).sin());
            // Leaving out the hyperviscosity would give 1e-3.
            assert!(error < 1e-5, "{method:?}, {coefficients:?}: {error:e}");
        }
    }
}

#[test]
fn rotation_turns_the_wind_clockwise_at_twice_its_rate() {
    let run = square(CUBE)
        .set(&["constants.rotation_rate=0.5", "initial.u=0.1", "initial.w=0.05", "time.dt=0.002"])
        .succeed();
    for (field, exact) in [("u", 0.1 * 1f64.cos()), ("v", -0.1 * 1f64.sin()), ("w", 0.05)] {
        assert!(rms_error(&run, field, |_| exact) < 1e-10, "{field}");
    }
}

#[test]
fn a_sponge_relaxes_towards_the_initial_wind_and_the_reference_state() {
    let start = ["sponge.rate=2", "initial.u=0.1", "initial.theta_perturbation=0.25"];
    let run = square(&start).succeed();
    // The density starts at 1/1.25. The momentum relaxes with it, so the wind does not change.
    let density = 1.0 - 0.2 * (-2f64).exp();
    assert!(rms_error(&run, "rho", |_| density) < 1e-9);
    assert!(rms_error(&run, "u", |_| 0.1) < 1e-9);
    let run = square(&start).set(&["sponge.velocity_only=true"]).succeed();
    assert!(rms_error(&run, "rho", |_| 0.8) < 1e-13);
}

/// The stages' times matter to the first component, and the wind that they see to the second.
#[test]
fn a_kernel_file_forces_the_model() {
    let forcing = "
        fn forcing<T: Real>(wind: [T; 3], time: T, theta: T) -> ([T; 3], T) {
            ([(3.0 * time).cos(), 0.0, -wind[2]], 0.1 * theta)
        }";
    for (method, integrator) in [(DG, "time.integrator=lserk"), (CG_2NC, "time.integrator=rk35")] {
        let run = square(method)
            .file("push.rs", forcing)
            .set(&["forcing.file=push.rs", "initial.w=0.2", "time.dt=0.002", integrator])
            .succeed();
        for (field, exact) in [
            ("u", 3f64.sin() / 3.0),
            ("w", 0.2 * (-1f64).exp()),
            ("theta_perturbation", 0.1f64.exp_m1()),
        ] {
            let error = rms_error(&run, field, |_| exact);
            assert!(error < 1e-8, "{method:?}: {field} is off by {error:e}");
        }
    }
}

#[test]
fn the_worked_example_raises_a_plume() {
    let case = concat!(env!("CARGO_MANIFEST_DIR"), "/../solver/examples/forcing/heat-island.toml");
    let run = Foehn::simulate(case, "cpu").set(&["mesh.elements=[10,4]", "time.end=200"]).succeed();
    let (x, w) = (run.variable("x"), run.last("w"));
    let strongest = (0..w.len()).max_by(|&a, &b| w[a].total_cmp(&w[b])).unwrap();
    assert!(
        w[strongest] > 0.02 && x[strongest].abs() < 500.0,
        "{} m/s at x = {}",
        w[strongest],
        x[strongest]
    );
}

/// A thousand steps too short for the flow to move, each with the whole filter. The filter would
/// spare a `rough` initial state, so that comes from a checkpoint.
fn filtered(case: &str, overrides: &[&str], rough: &str, method: &[&str]) -> Outcome {
    let steps = [
        "method.filter_rate=1e12",
        "time.dt=1e-9",
        "time.end=1e-6",
        "mesh.order=4",
        "time.integrator=lserk",
    ];
    let start = || Foehn::simulate(case, "cpu").set(overrides).set(method).set(&steps);
    let first = start().set(&[rough, "time.end=0", "output.checkpoint_every=1"]).succeed();
    start().arg("--restart").arg(first.path("out/checkpoint")).succeed()
}

#[test]
fn the_filter_keeps_mass_over_terrain_and_on_the_sphere() {
    let noise = |seed| format!("initial.theta_perturbation=sin(12345.678*sin({seed}))");
    let [on_hill, on_sphere] = ["x + 0.37*z", "7*lon + 3*lat + z"].map(noise);
    let hill =
        ["mesh.elements=[6,4]", "mesh.terrain=300*exp(-((x - 500)/200)^2)", "method.viscosity=0"];
    let sphere = ["mesh.elements=[2,1]", "mesh.terrain=2000*cos(lat)^2*cos(lon)^2"];
    for (case, overrides, rough) in
        [("rising-bubble", &hill[..], &on_hill), ("acoustic-wave", &sphere, &on_sphere)]
    {
        for method in [DG, CG] {
            let run = filtered(case, overrides, rough, method);
            let (all, last) = (run.variable("theta_perturbation"), run.last("theta_perturbation"));
            assert!(
                largest_difference(&all[..last.len()], &last) > 0.3,
                "{case}, {method:?}: nothing was filtered"
            );
            assert!(mass_change(&run).abs() < 1e-13, "{case}, {method:?}: {:e}", mass_change(&run));
        }
    }
}

#[test]
fn the_filter_leaves_uniform_potential_temperature_uniform() {
    let rough = "initial.pressure_perturbation=100*sin(12345.678*sin(x + 0.37*z))";
    let hill = [
        "mesh.elements=[6,4]",
        "mesh.terrain=300*exp(-((x - 500)/200)^2)",
        "method.viscosity=0",
        "initial.theta_perturbation=0",
    ];
    for method in [DG, CG] {
        let run = filtered("rising-bubble", &hill, rough, method);
        let (all, last) =
            (run.variable("pressure_perturbation"), run.last("pressure_perturbation"));
        assert!(largest_difference(&all[..last.len()], &last) > 30.0, "nothing was filtered");
        let pattern = largest(run.last("theta_perturbation"));
        assert!(pattern < 1e-12, "{method:?}: {pattern:e} K");
    }
}
