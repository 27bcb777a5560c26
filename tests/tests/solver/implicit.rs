//! IMEX stepping: orders, the agreement of forms and solvers, mass, and failures.

use super::*;

/// A warm, fast blob over a steep hill in a stratified slice. Sound crosses the thinnest spacing in
/// a quarter of a second. All runs of it share their kernels, whatever the integrator.
const HILL: &str = r#"
[mesh]
lower = [-6000, 0]
upper = [6000, 3000]
elements = [5, 4]
order = 4
periodic = ["x"]
terrain = "400 * cos(pi * x / 12000)^4"
[method]
dissipation = "none"
[reference]
kind = "stratified"
[initial]
u = 10
theta_perturbation = "2 * exp(-(x / 2000)^2 - ((z - 1500) / 600)^2)"
[time]
end = 10
integrator = "ark2"
"#;

const FLAT: &str = "mesh.terrain=0";
const VERTICAL: &str = "implicit.direction=vertical";
const ALL: &str = "implicit.direction=all";
const STANDARD: &str = "implicit.form=standard";
const TIGHT: &str = "implicit.tolerance=1e-12";
const CENTRED_DG: &[&str] = &["method.space=dg", "implicit.flux=centred"];

fn hill(overrides: &[&str]) -> Foehn {
    Foehn::simulate("hill.toml", "cpu").file("hill.toml", HILL).set(overrides)
}

/// The same without the hill, so that its elements are upright, and with uneven levels.
fn stretched(overrides: &[&str]) -> Foehn {
    let slice = HILL.replace(
        "terrain = \"400 * cos(pi * x / 12000)^4\"",
        "stretch = \"z * (1 + z / 3000) / 2\"",
    );
    Foehn::simulate("box.toml", "cpu").file("box.toml", slice).set(overrides)
}

/// The largest difference in any field, relative to that field's range.
fn disagreement(a: &Outcome, b: &Outcome) -> f64 {
    largest(["u", "w", "theta_perturbation", "pressure_perturbation"].map(|field| {
        let (a, b) = (a.last(field), b.last(field));
        largest_difference(&a, &b) / largest(a.iter().map(|value| value - a[0]))
    }))
}

#[track_caller]
fn assert_keeps_mass(run: &Outcome) {
    assert!(mass_change(run).abs() < 1e-14, "{:e} in {}", mass_change(run), run.summary());
}

/// Against an explicit run with a far shorter step. The end is no multiple of the step, so the
/// factors must follow the last, shorter one.
#[test]
fn every_scheme_reaches_its_design_order() {
    let exact =
        hill(CG).set(&["time.integrator=lserk", "time.dt=2e-4", "time.end=1.003"]).succeed();
    for (name, design) in
        [("ark2", 2.0), ("ark3", 3.0), ("ark4", 4.0), ("ark5", 5.0), ("bdf2", 2.0)]
    {
        for implicit in [&[VERTICAL][..], &[ALL, "implicit.tolerance=1e-14"]] {
            let [coarse, fine] = ["time.dt=0.02", "time.dt=0.01"].map(|dt| {
                let integrator = format!("time.integrator={name}");
                let run =
                    hill(CG).set(implicit).set(&[&integrator, dt, "time.end=1.003"]).succeed();
                assert_keeps_mass(&run);
                disagreement(&exact, &run)
            });
            let order = (coarse / fine).log2();
            assert!(
                (order - design).abs() < 0.25,
                "{name}, {implicit:?}: {coarse:e}, order {order}"
            );
        }
    }
}

/// At a vertical Courant number of 4, and with a shorter last step.
#[test]
fn forms_and_solvers_agree_in_columns() {
    for method in [CG, CG_2NC, CENTRED_DG] {
        let run = |more: &[&str]| hill(method).set(&[VERTICAL, "time.dt=0.9"]).set(more).succeed();
        let direct = run(&[]);
        assert_eq!(direct.summary()["implicit"]["rebuilds"], 2);
        for other in [&[STANDARD][..], &["implicit.solver=gmres", TIGHT]] {
            let difference = disagreement(&direct, &run(other));
            assert!(difference < 1e-9, "{method:?}, {other:?}: {difference:e}");
        }
    }
}

/// Over flat ground the columns share one matrix. The iterative solver knows nothing of that.
#[test]
fn shared_matrices_agree_with_iteration() {
    let rusanov = ["method.space=dg", STANDARD];
    for method in [CG, &rusanov] {
        let run =
            |more: &[&str]| hill(method).set(&[FLAT, VERTICAL, "time.dt=0.4"]).set(more).succeed();
        let difference = disagreement(&run(&[]), &run(&["implicit.solver=gmres", TIGHT]));
        assert!(difference < 1e-9, "{method:?}: {difference:e}");
    }
}

/// Columns point every way here, and over the mountain each has its own matrix.
#[test]
fn direct_and_iterative_solves_agree_on_the_sphere() {
    let mountain = "mesh.terrain=2000*cos(lat)^2*cos(lon)^2";
    let wind = ["initial.u=20*cos(lat)", "initial.pressure_perturbation=100*sin(lat)*cos(z/3000)"];
    // A shared matrix leaves the mesh's truncation error, of up to 1e-4, to the explicit part.
    for (method, bound) in [(&["method.space=cg", mountain][..], 1e-9), (&[DG[0], STANDARD], 1e-4)]
    {
        let run = |more: &[&str]| {
            Foehn::simulate("acoustic-wave", "cpu")
                .set(&["mesh.elements=3,2", "mesh.order=4", "time.dt=10", "time.end=30"])
                .set(&[&wind[..], method, more].concat())
                .succeed()
        };
        let direct = run(&[]);
        assert_keeps_mass(&direct);
        let difference = disagreement(&direct, &run(&["implicit.solver=gmres", TIGHT]));
        assert!(difference < bound, "{method:?}: {difference:e}");
    }
}

/// At an acoustic Courant number of 8.
#[test]
fn forms_and_solvers_agree_in_all_directions() {
    for method in [CG, CG_2NC, CENTRED_DG] {
        let run =
            |more: &[&str]| hill(method).set(&[ALL, TIGHT, "time.dt=2.5"]).set(more).succeed();
        let expected = run(&[]);
        assert_keeps_mass(&expected);
        for other in [
            &["implicit.preconditioner_degree=2"][..],
            &["implicit.solver=gmres"],
            &["implicit.solver=bicgstab"],
            &["implicit.solver=richardson"],
            &[STANDARD],
            &[STANDARD, "implicit.solver=bicgstab"],
            &[STANDARD, "implicit.solver=richardson"],
        ] {
            let difference = disagreement(&expected, &run(other));
            assert!(difference < 1e-9, "{method:?}, {other:?}: {difference:e}");
        }
    }
}

/// Upright elements have kernels of their own for conjugate gradients, which GMRES does not use.
#[test]
fn conjugate_gradients_by_lines_agree_with_the_general_operator() {
    let walled_box = [
        "mesh.lower=-6000,0,0",
        "mesh.upper=6000,4000,3000",
        "mesh.elements=3,2,2",
        "mesh.order=2",
        "initial.v=sin(y / 1273)",
    ];
    for (method, shape) in [(CG_2NC, &[][..]), (CENTRED_DG, &[]), (CG, &walled_box)] {
        let run = |solver| {
            stretched(method).set(shape).set(&[ALL, TIGHT, "time.dt=2.5", solver]).succeed()
        };
        let difference = disagreement(&run("implicit.solver=gmres"), &run("implicit.solver=cg"));
        assert!(difference < 1e-9, "{method:?}: {difference:e}");
    }
}

/// On elements about as wide as high, those kernels have a preconditioner. No method without one needs
/// fewer iterations than GMRES that never restarts.
#[test]
fn sweeps_along_lines_save_iterations_and_keep_the_answer() {
    let deep = [
        "mesh.upper=6000,12000",
        "mesh.elements=5,5",
        "mesh.stretch=z * (0.9 + z / 120000)",
        "implicit.tolerance=1e-10",
        "time.dt=8",
        "time.end=16",
    ];
    let gmres =
        ["implicit.solver=gmres", "implicit.preconditioner_degree=0", "implicit.restart=200"];
    for method in [&[CG[0], "mesh.order=5"], CENTRED_DG] {
        let [plain, swept] =
            [&gmres[..], &[]].map(|solver| stretched(method).set(&deep).set(solver).succeed());
        let difference = disagreement(&plain, &swept);
        assert!(difference < 1e-8, "{method:?}: {difference:e}");
        let [plain, swept] =
            [plain, swept].map(|run| run.summary()["implicit"]["iterations"].as_f64().unwrap());
        assert!(swept < 0.7 * plain, "{method:?}: {swept} iterations against {plain}");
    }
}

/// Those kernels iterate in f32. At this Courant number they would stall, and use up their 2000
/// iterations, if the copies of a node differed in their last bits.
#[test]
fn conjugate_gradients_by_lines_converge_on_a_stiff_system() {
    let run = stretched(CG_2NC).set(&[ALL, "initial.u=0", "time.dt=40", "time.end=40"]).succeed();
    let summary = run.summary();
    assert!(summary["courant"]["vertical"].as_f64().unwrap() > 150.0, "{summary}");
    assert!(summary["implicit"]["most_iterations"].as_u64().unwrap() < 1000, "{summary}");
}

#[test]
fn the_preconditioner_saves_iterations_on_every_kind_of_spectrum() {
    for method in [CG, &[CG[0], STANDARD], &[DG[0], STANDARD]] {
        let [plain, helped] = [0, 3].map(|degree| {
            let degree = format!("implicit.preconditioner_degree={degree}");
            let run = hill(method).set(&[ALL, "implicit.solver=gmres", "time.dt=2.5", &degree]);
            run.succeed().summary()["implicit"]["iterations"].as_f64().unwrap()
        });
        assert!(helped < 0.5 * plain, "{method:?}: {helped} iterations against {plain}");
    }
}

/// BDF2 takes the solver's result as the state, so its error must not reach the density.
#[test]
fn mass_is_kept_at_a_loose_tolerance() {
    for method in [CG, CG_2NC, DG, &[DG[0], STANDARD]] {
        for (integrator, direction) in [("ark2", ALL), ("bdf2", ALL), ("bdf2", VERTICAL)] {
            let integrator = format!("time.integrator={integrator}");
            let loose = ["implicit.solver=gmres", "implicit.tolerance=1e-2", "time.dt=0.25"];
            assert_keeps_mass(&hill(method).set(&loose).set(&[&integrator, direction]).succeed());
        }
    }
}

/// The blob starts a wind far stronger than the first step allows for.
#[test]
fn the_automatic_step_is_long_and_follows_the_wind() {
    let violent =
        ["initial.u=0", "initial.theta_perturbation=-30*exp(-(x/1500)^2 - ((z - 2000)/600)^2)"];
    let summary = |end| hill(CG).set(&violent).set(&[ALL, end]).succeed().summary();
    let (first, later) = (summary("time.end=1"), summary("time.end=110"));
    assert!(first["courant"]["vertical"].as_f64().unwrap() > 10.0, "{first}");
    assert!(later["dt"].as_f64().unwrap() < 0.7 * first["dt"].as_f64().unwrap(), "{later}");
    assert!(later["implicit"]["most_iterations"].as_u64().unwrap() > 5, "{later}");
}

#[test]
fn air_at_rest_needs_no_iteration_and_stays_at_rest() {
    let run = hill(CG).set(&[ALL, "initial.u=0", "initial.theta_perturbation=0"]).succeed();
    assert_eq!(run.summary()["implicit"]["iterations"], 0);
    assert_eq!(largest(run.last("w")), 0.0);
}

#[test]
fn a_failed_solve_says_what_to_change() {
    let stubborn = hill(CG).set(&[ALL, "time.dt=2.5", "implicit.max_iterations=3"]);
    let run = refused(stubborn, 1, &["did not converge", "after 3 iterations", "`time.dt`"]);
    assert_eq!(run.summary()["status"], "failed");
    let singular = [FLAT, VERTICAL, "reference.kind=neutral", "constants.gravity=0"];
    let endless = hill(CG).set(&singular).set(&["time.dt=1e9", "time.end=1e9"]);
    refused(endless, 1, &["tiny pivot", "lower `time.dt`"]);
}

/// Each column's heating is proportional to its own ground pressure, and tiny, so that nothing moves.
#[test]
fn a_forcing_can_read_the_surface_pressure() {
    let forcing = "forcing.code='fn forcing<T: Real>(surface_pressure: T) -> ([T; 3], T) { \
                   ([0.0; 3], surface_pressure) }'";
    let calm =
        ["initial.u=0", "initial.theta_perturbation=0", "time.integrator=lserk", "time.end=1e-9"];
    let run = hill(&calm).set(&[forcing]).succeed();
    for (x, heat) in run.variable("x").into_iter().zip(run.last("theta_perturbation")) {
        let (ground, beta) =
            (400.0 * (std::f64::consts::PI * x / 12e3).cos().powi(4), 1e-4 / 9.80616);
        let exner = 1.0 + 9.80616 / (1004.5 * 300.0 * beta) * (-beta * ground).exp_m1();
        assert!((heat / (1e-4 * exner.powf(3.5)) - 1.0).abs() < 1e-6, "{heat:e} K at x = {x}");
    }
}
