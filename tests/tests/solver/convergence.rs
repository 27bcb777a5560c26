//! Exact solutions: orders of accuracy, periodic sides, uniform flow and conservation.

use super::*;
use std::f64::consts::TAU;

/// Warm and cold stripes at constant pressure, which a uniform wind carries along unchanged.
const STRIPES: &[&str] =
    &["initial.theta_perturbation=0.1*sin(2*pi*(x + z))", "initial.u=1", "initial.w=0.5"];

#[test]
fn errors_fall_at_the_design_order_in_space() {
    for method in [DG, CG, CG_2NC] {
        let [coarse, fine] = ["mesh.elements=[16,16]", "mesh.elements=[32,32]"].map(|mesh| {
            let run = square(STRIPES)
                .set(method)
                .set(&[mesh, WARP, "time.end=0.5", "time.dt=0.0005"])
                .succeed();
            assert!(mass_change(&run).abs() < 1e-14, "{method:?}: {}", mass_change(&run));
            rms_error(&run, "theta_perturbation", |[x, _, z]| 0.1 * (TAU * (x + z - 0.75)).sin())
        });
        // Upwinding gives DG order N + 1, and N + 1/2 is proven. CG has no such gain over N.
        let (order, least) = ((coarse / fine).log2(), if method == DG { 4.5 } else { 3.9 });
        assert!(
            order > least && fine < 1e-6,
            "{method:?}: errors {coarse:e} and {fine:e}, order {order}"
        );
    }
}

#[test]
fn errors_fall_at_the_design_order_in_time() {
    for method in [DG, CG] {
        for (integrator, design) in [("time.integrator=lserk", 4.0), ("time.integrator=rk35", 3.0)]
        {
            let [coarse, middle, fine] =
                ["time.dt=0.004", "time.dt=0.002", "time.dt=0.001"].map(|dt| {
                    let pulse = "initial.pressure_perturbation=0.1*sin(2*pi*x)*cos(2*pi*z)";
                    square(STRIPES)
                        .set(method)
                        .set(&[pulse, integrator, dt, "time.end=0.1"])
                        .succeed()
                        .last("u")
                });
            let order =
                (largest_difference(&coarse, &middle) / largest_difference(&middle, &fine)).log2();
            assert!((order - design).abs() < 0.2, "{method:?}, {integrator}: order {order}");
        }
    }
}

/// The stripes repeat in every element, so the box's width can make no difference: each element must
/// match one of a box four elements wide. That the stripes move as they should is shown above.
#[test]
fn stripes_go_round_boxes_one_two_and_three_elements_wide() {
    for method in [DG, CG] {
        for [a, b, c] in [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]] {
            let run = |width: usize| {
                let overrides = [
                    format!("mesh.elements=[{width},{width},{width}]"),
                    format!("mesh.upper=[{width},{width},{width}]"),
                    format!(
                        "initial.theta_perturbation=0.01*({a}*sin(2*pi*x) + {b}*sin(2*pi*y) + {c}*sin(2*pi*z))"
                    ),
                    format!("initial.u={a}"),
                    format!("initial.v={b}"),
                    format!("initial.w={c}"),
                ];
                square(CUBE)
                    .set(method)
                    .set(&overrides.each_ref().map(String::as_str))
                    .set(&["time.dt=0.02", "time.end=3.25"])
                    .succeed()
            };
            let wide = run(4);
            let (first, last) =
                (wide.variable("theta_perturbation"), wide.last("theta_perturbation"));
            assert!(
                largest_difference(&first[..125], &last[..125]) > 0.005,
                "the stripes stood still"
            );
            for width in 1..=3 {
                for element in run(width).last("theta_perturbation").chunks(125) {
                    let difference = largest_difference(element, &last[..125]);
                    assert!(
                        difference < 1e-12,
                        "{method:?}, width {width}, wind {a} {b} {c}: {difference:e}"
                    );
                }
            }
        }
    }
}

#[test]
fn uniform_flow_stays_uniform_on_a_mesh_warped_in_all_directions() {
    let warp = r#"mesh.warp=["x + 0.04*sin(2*pi*y)*cos(2*pi*z)*sin(2*pi*x)", "y + 0.05*sin(2*pi*(z + x))", "z + 0.03*cos(2*pi*x)*sin(2*pi*(y + z))"]"#;
    let flow = [
        "initial.u=0.3",
        "initial.v=-0.2",
        "initial.w=0.4",
        "initial.theta_perturbation=0.2",
        "initial.pressure_perturbation=0.3",
    ];
    for method in [DG, CG] {
        for viscosity in ["method.viscosity=0", "method.viscosity=0.001"] {
            let run = square(CUBE)
                .set(method)
                .set(&flow)
                .set(&[warp, viscosity, "mesh.elements=[3,3,3]", "time.end=0.2"])
                .succeed();
            for (field, value) in [
                ("u", 0.3),
                ("v", -0.2),
                ("w", 0.4),
                ("theta_perturbation", 0.2),
                ("pressure_perturbation", 0.3),
            ] {
                let drift = largest(run.last(field).into_iter().map(|found| found - value));
                assert!(drift < 1e-12, "{method:?}, {viscosity}: {field} drifts by {drift:e}");
            }
        }
    }
}

#[test]
fn curved_walls_let_no_mass_through() {
    let walls = ["mesh.periodic=[]", r#"mesh.warp=["x + 0.1*sin(3*z)", "z + 0.1*cos(4*x)"]"#];
    for method in [DG, CG, CG_2NC] {
        let run = square(walls.as_slice())
            .set(method)
            .set(&["initial.u=0.1*sin(pi*x)", "initial.w=0.05", "time.end=2"])
            .succeed();
        assert!(largest(run.last("pressure_perturbation")) > 1e-3, "the flow must meet the walls");
        assert!(mass_change(&run).abs() < 1e-14, "{method:?}: {:e}", mass_change(&run));
        assert!(run.summary()["mass_change"].as_f64().unwrap().abs() < 1e-14);
    }
}

/// In f32, 1e7 + 0.1 is 1e7.
#[test]
fn the_clock_is_exact_in_single_precision() {
    let run = Foehn::simulate("rising-bubble", "cpu")
        .set(&[
            "precision=f32",
            "mesh.order=4",
            "mesh.elements=[2,2]",
            "time.dt=0.1",
            "output.every=10",
        ])
        .set(&["time.start=1e7", "time.end=10000030"])
        .succeed();
    assert_eq!(run.summary()["steps"], 300);
    assert_eq!(run.variable("time"), [1e7, 1e7 + 10.0, 1e7 + 20.0, 1e7 + 30.0]);
}

/// The air differs from the reference state, so its balance holds only to truncation error.
#[test]
fn spurious_wind_over_steep_terrain_falls_with_the_order() {
    for method in [DG, CG] {
        let [low, high] = ["mesh.order=2", "mesh.order=4"].map(|order| {
            largest(
                Foehn::simulate("rest", "cpu")
                    .set(method)
                    .set(&[order, "time.end=600"])
                    .succeed()
                    .last("w"),
            )
        });
        assert!(high > 0.0 && high < 0.1 * low, "{method:?}: {low:e} and {high:e} m/s");
    }
}
