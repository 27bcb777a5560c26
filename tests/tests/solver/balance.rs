//! What is in balance stays so, and what acts between two steps acts once.

use super::*;

fn change(run: &Outcome, field: &str) -> f64 {
    let last = run.last(field);
    largest_difference(&run.variable(field)[..last.len()], &last)
}

#[test]
fn a_fixed_filter_leaves_a_balanced_column_alone() {
    for space in [DG, CG] {
        let run = stored("filter-column").set(space).succeed();
        // The air is up to 40 K from the reference state, and 60 hPa.
        for (field, limit) in
            [("theta_perturbation", 0.01), ("pressure_perturbation", 0.1), ("w", 1e-4)]
        {
            assert!(change(&run, field) < limit, "{space:?}, {field}: {}", change(&run, field));
        }
    }
}

/// The wind has only the highest mode, and does not advect itself.
#[test]
fn a_fixed_filter_has_its_rate_with_every_kind_of_integrator() {
    let mode = ["define.s=2*mod(z,1000)/1000-1", "initial.u=(35*s^4-30*s^2+3)/8"];
    for integrator in ["time.integrator=ark2", "time.integrator=bdf2"] {
        // Without gravity, the density is the same at every node.
        let run = stored("filter-strength")
            .set(&mode)
            .set(&[integrator, "constants.gravity=0"])
            .succeed();
        let left = largest(run.last("u"));
        assert!((left / (-1f64).exp() - 1.0).abs() < 1e-6, "{integrator}: {left}");
    }
}

#[test]
fn the_ground_gives_its_heat_once_under_bdf2() {
    let run = Foehn::simulate("convective-boundary-layer", "cpu")
        .set(&["time.integrator=bdf2", "time.end=3600"])
        .succeed();
    let gained = heat_gain(&run, |z| 300.0 * (0.0099026_f64.powi(2) * z / 9.80616).exp());
    let watts = 1004.5 * gained / 4e5 / 3600.0;
    assert!((watts - 116.67).abs() < 1e-3, "{watts} W/m²");
}

#[test]
fn a_geostrophic_wind_holds_and_a_departure_from_it_circles() {
    let held = stored("geostrophic").set(&["forcing.geostrophic=true"]).succeed();
    assert!(!held.stderr.contains("warning"), "{}", held.stderr);
    for field in ["u", "v", "w", "theta_perturbation"] {
        assert!(change(&held, field) < 1e-10, "{field}");
    }
    let run = stored("geostrophic").set(&[r#"forcing.geostrophic=["6", "0"]"#]).succeed();
    let (sine, cosine) = (1e-4_f64 * 14_400.0).sin_cos();
    assert!(rms_error(&run, "u", |_| 6.0 + 4.0 * cosine) < 1e-4);
    assert!(rms_error(&run, "v", |_| -4.0 * sine) < 1e-4);
    refused(square(&["forcing.geostrophic=true"]), 2, &["constants.rotation_rate"]);
    refused(stored("geostrophic").set(&["forcing.geostrophic=10"]), 2, &["list of two"]);
}

#[test]
fn viscosity_can_spare_the_wind_of_a_sounding() {
    let sheared = [
        r#"reference.sounding="1000 300 0\n0 300 0 5 0\n700 302 0 15 0\n2000 306 0 16 0""#,
        "initial.theta_perturbation=0",
        "mesh.elements=2,4",
        "method.viscosity=200",
    ];
    let worn = stored("sharp-layer").set(&sheared).succeed();
    assert!(change(&worn, "u") > 1.0 && worn.stderr.contains("method.spare_initial_wind"));
    let kept =
        stored("sharp-layer").set(&sheared).set(&["method.spare_initial_wind=true"]).succeed();
    assert!(change(&kept, "u") < 1e-10 && !kept.stderr.contains("warning"), "{}", kept.stderr);
}

#[test]
fn iterating_in_columns_over_terrain_keeps_air_at_rest() {
    let solver = ["implicit.direction=vertical", "implicit.form=standard", "implicit.solver=gmres"];
    let run = Foehn::simulate("rest", "cpu")
        .set(&[CG[0], "time.integrator=ark2", "time.end=300"])
        .set(&solver)
        .succeed();
    assert!(largest(run.last("w")) < 2e-4);
}

#[test]
fn a_thermal_stops_under_an_inversion_that_lies_between_two_nodes() {
    let run = stored("inversion").set(&["time.end=600"]).succeed();
    let ([z, weights], [rho, u, w]) = (
        ["z", "weight"].map(|name| run.variable(name)),
        ["rho", "u", "w"].map(|name| run.last(name)),
    );
    let energy_above = |height: f64| -> f64 {
        let above = (0..z.len()).filter(|&i| z[i] > height);
        above.map(|i| weights[i] * rho[i] * (u[i] * u[i] + w[i] * w[i])).sum()
    };
    assert!(energy_above(1100.0) < 0.01 * energy_above(-1.0));
    assert!(
        run.stderr
            .contains("warning: the mesh is coarse for the sounding's layer from 810 to 860 m")
    );
}

#[test]
fn the_first_line_of_a_sounding_is_the_ground_and_not_the_air() {
    let run = stored("warm-skin").succeed();
    assert!((largest(run.last("w")) - 0.0017).abs() < 1e-4);
    assert!((run.variable("rho")[0] * 287.0 * 298.001 / 1e5 - 1.0).abs() < 1e-5);
}
