//! The automatic step, and what a run says and leaves when it goes wrong.

use super::*;

fn dt(run: &Outcome) -> f64 {
    run.summary()["dt"].as_f64().unwrap()
}

fn restart(name: &str, from: &Outcome, file: &str) -> Foehn {
    stored(name).arg("--restart").arg(from.path("out").join(file))
}

#[test]
fn the_step_shortens_as_the_wind_rises_and_lengthens_as_it_dies() {
    let method = [CG[0], "time.integrator=ark3"];
    let rising = stored("accelerating").set(&method).succeed();
    assert!(rms_error(&rising, "u", |_| 100.0 * (1.0 - (-10f64).exp())) < 0.01);
    let drag =
        "fn forcing<T: Real>(wind: [T; 3]) -> ([T; 3], T) { ([-wind[0] / 200.0, 0.0, 0.0], 0.0) }";
    let dying = stored("accelerating").set(&method).set(&["initial.u=100", "forcing.file=drag.rs"]);
    let dying = dying.file("drag.rs", drag).succeed();
    assert!(dt(&dying) > 4.0 * dt(&rising), "{} s, {} s", dt(&dying), dt(&rising));
}

/// Heating θ to 2.7 times its value, at a fixed density, doubles the speed of sound.
#[test]
fn an_explicit_step_follows_the_sound_unless_it_is_given() {
    let heated = || {
        let code = "fn forcing<T: Real>() -> ([T; 3], T) { ([0.0; 3], 0.425) }";
        square(&["forcing.file=heat.rs", "initial.u=1e-3*sin(2*pi*x)", "time.end=4"])
            .file("heat.rs", code)
    };
    let (first, run) = (dt(&heated().set(&["time.end=0"]).succeed()), heated().succeed());
    assert!(dt(&run) < 0.55 * first && largest(run.last("u")) < 2e-3);
    let given = heated().set(&["time.dt=0.002"]).succeed();
    assert_eq!((dt(&given), given.summary()["steps"].as_u64()), (0.002, Some(2000)));
}

#[test]
fn a_restart_finds_its_step_afresh() {
    let viscous = ["method.viscosity=5", "time.end=2", "output.checkpoint_every=100"];
    let first = stored("sharp-layer").set(&viscous).succeed();
    let thick = ["method.viscosity=1e5", "time.end=4"];
    let thicker = restart("sharp-layer", &first, "checkpoint").set(&thick).succeed();
    assert!(dt(&thicker) < 0.1 * dt(&first) && largest(thicker.last("theta_perturbation")) < 5.0);
    let crawling = stored("sharp-layer").set(&viscous).set(&["time.dt=0.001"]).succeed();
    let freed = restart("sharp-layer", &crawling, "checkpoint")
        .set(&viscous)
        .set(&["time.end=4"])
        .succeed();
    assert!((dt(&freed) / dt(&first) - 1.0).abs() < 0.01);
}

#[test]
fn hyperviscosity_over_a_narrow_mountain_keeps_the_step() {
    let run = stored("narrow-mountain").succeed();
    assert!(dt(&run) > 345.0, "{} s", dt(&run));
}

#[test]
fn a_blow_up_leaves_a_state_from_which_its_advice_works() {
    let undamped = stored("kh").set(&[CG[0], "method.dissipation=none"]);
    let failed =
        undamped.fail(1, &["blew up", "`--set method.dissipation=auto`", "checkpoint-last-good"]);
    assert_eq!(failed.summary()["status"], "failed");
    let mended =
        restart("kh", &failed, "checkpoint-last-good").set(&[CG[0], "time.end=500"]).succeed();
    let time = mended.variable("time")[0];
    assert!(
        time > 200.0 && failed.variable("time").iter().any(|&record| record >= time),
        "{time} s"
    );
    assert!(largest(mended.last("theta_perturbation")) < 15.0);
}

#[test]
fn doubtful_runs_get_one_warning_on_the_terminal_and_in_the_summary() {
    let centred = ["mesh.elements=1,1", "method.space=dg", "implicit.form=schur", "time.end=0"];
    for (run, words) in [
        (stored("walls"), "blows into the side walls at up to 10.0 m/s"),
        (stored("geostrophic"), "`forcing.geostrophic` = true"),
        (stored("sharp-layer").set(&["method.dissipation=none"]), "left its physical range"),
        (
            Foehn::simulate("acoustic-wave", "cpu").set(&centred).set(&["mesh.order=2"]),
            "centred flux",
        ),
    ] {
        let run = run.succeed();
        let printed: Vec<_> =
            run.stderr.lines().filter_map(|line| line.strip_prefix("warning: ")).collect();
        assert!(printed.len() == 1 && printed[0].contains(words), "{}", run.stderr);
        assert_eq!(run.summary()["warnings"], serde_json::json!(printed));
    }
    let periodic = stored("walls").set(&["mesh.periodic=x", "time.end=100"]).succeed();
    assert_eq!(periodic.summary()["warnings"], serde_json::json!([]));
    assert!(periodic.stderr.contains(" m/s, Courant 0."), "{}", periodic.stderr);
}

#[test]
fn an_interval_that_nearly_divides_the_run_adds_no_record() {
    assert_eq!(stored("thirds").succeed().variable("time").len(), 4);
}
