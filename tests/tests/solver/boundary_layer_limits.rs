//! The rules of the YSU scheme that no reference column reaches, on columns small enough to work out.

use foehn_tests::Foehn;
use serde_json::{Value, json};

const GRAVITY: f64 = 9.81;
/// The virtual temperature's coefficient.
const VIRTUAL: f64 = 461.6 / 287.0 - 1.0;
/// θ in K: it falls a little up to 350 m, and an inversion lies between there and 450 m.
const MIXED: [f64; 6] = [300.0, 299.9, 299.8, 299.7, 305.0, 306.0];

/// Calm, dry layers of 100 m over heated land, with `changes`. z/L is twice the Richardson number.
fn column(theta: &[f64], changes: Value) -> Foehn {
    let each = |value: f64| vec![value; theta.len()];
    let pressures = |first: f64, count| Vec::from_iter((0..count).map(|k| first - 1e3 * k as f64));
    let mut input = json!({
        "dt": 30, "is_water": false, "surface_pressure": 1e5, "roughness_length": 0.01,
        "friction_velocity": 0.2, "sensible_heat_flux": 100, "moisture_flux": 0,
        "effective_wind_speed": 2, "bulk_richardson": -1,
        "profile_integral_momentum": 2, "profile_integral_heat": 2, "u_10m": 0, "v_10m": 0,
        "u": each(0.0), "v": each(0.0), "qv": each(0.0), "qc": each(0.0), "qi": each(0.0),
        "temperature": theta, "exner": each(1.0), "thickness": each(100.0),
        "pressure": pressures(99_500.0, theta.len()),
        "pressure_interface": pressures(1e5, theta.len() + 1),
    });
    input.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let file = json!({"columns": [{"input": input}]}).to_string();
    // The interpreter compiles nothing.
    Foehn::new("column c.json --device check:nan=yes --math Strict").file("c.json", file)
}

fn output(theta: &[f64], changes: Value) -> Value {
    let printed: Value = serde_json::from_str(&column(theta, changes).succeed().stdout).unwrap();
    printed["columns"][0]["output"].clone()
}

#[track_caller]
fn assert_top(output: &Value, height: f64, layer: usize) {
    let found = output["pbl_height"].as_f64().unwrap();
    assert!((found - height).abs() < 1e-9 * height, "{found} is not {height}");
    assert_eq!(output["pbl_index"], layer);
}

/// The height in [`MIXED`] at which the Richardson number of a parcel `excess` K warm is zero.
fn top_of_mixed(excess: f64) -> f64 {
    let [below, above] = [(3, 350.0), (4, 450.0)].map(|(k, z)| (MIXED[k] - 300.0 - excess) * z);
    350.0 + 100.0 * below / (below - above)
}

#[test]
fn stability_is_held_at_its_bounds() {
    for (within, bound, beyond) in [(-49.9, -50.0, -500.0), (5.1e-9, 5e-9, 1e-12)] {
        let [within, bound, beyond] = [within, bound, beyond]
            .map(|number| output(&MIXED, json!({"bulk_richardson": number}))["k_heat"].clone());
        assert_eq!(beyond, bound);
        assert_ne!(within, bound);
    }
}

#[test]
fn the_critical_number_over_water_is_capped() {
    // The Richardson number goes from 0.1 at 50 m to 0.35 at 150 m.
    let theta = [300.0, 300.0 + 0.35 * 300.0 / (GRAVITY * 150.0), 310.0];
    // The Rossby number is 1e6 times the wind.
    for (wind, critical) in [(0.0, 0.3), (0.01, 0.3), (1.0, 0.16 * 0.1_f64.powf(-0.18))] {
        let sea = json!({"is_water": true, "bulk_richardson": 0.1, "u_10m": wind});
        assert_top(&output(&theta, sea), 50.0 + 100.0 * (critical - 0.1) / 0.25, 2);
    }
}

#[test]
fn dew_cools_the_thermals_but_not_below_the_lowest_layer() {
    // Kinematic fluxes of θ and of its virtual part, in K m/s. The second pair would give a negative
    // excess, since only the first of them is capped.
    for (heat, moisture) in [(0.02, -0.01), (0.5, -0.3)] {
        let density = 1e5 / (287.0 * 300.0);
        let fluxes = json!({
            "friction_velocity": 0.02,
            "sensible_heat_flux": heat * density * 1004.5,
            "moisture_flux": moisture * density / (VIRTUAL * 300.0),
        });
        // The velocity scale is at its cap of 16 u★.
        let [warmth, dryness] = [heat, moisture].map(|flux: f64| 6.8 * flux / 0.32);
        assert_top(&output(&MIXED, fluxes), top_of_mixed((warmth.min(3.0) + dryness).max(0.0)), 5);
    }
}

#[test]
fn a_search_that_finds_no_top_ends_at_the_last_centre() {
    assert_top(&output(&MIXED[..4], json!({})), 350.0, 4);
}

#[test]
fn diffusivities_above_the_boundary_layer_have_a_ceiling() {
    // Neutral air aloft, where the mixing length and the shear give about 2400 m²/s.
    let jet = json!({"bulk_richardson": 1, "thickness": [3000, 3000, 3000], "u": [0, 0, 100]});
    let output = output(&[300.0, 310.0, 310.0], jet);
    assert_top(&output, 1500.0, 1);
    assert_eq!([&output["k_heat"][2], &output["k_momentum"][2]], [1000.0; 2]);
}

#[test]
fn an_overflow_in_any_tendency_is_refused() {
    column(&MIXED[..2], json!({"qi": [1e308, -1e308]})).fail(2, &["tendencies overflow"]);
}
