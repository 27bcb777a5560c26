//! `foehn column`, against the results of NCAR's implementation.

use crate::{largest, largest_difference, refused};
use foehn_tests::{Foehn, cuda};
use serde_json::{Value, json};

const REFERENCE: &str = include_str!("../../data/ysu-columns.json");

fn columns_of(text: &str) -> Vec<Value> {
    serde_json::from_str::<Value>(text).unwrap()["columns"].as_array().unwrap().clone()
}

fn numbers(value: &Value) -> Vec<f64> {
    let all = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    all.iter().map(|number| number.as_f64().unwrap()).collect()
}

fn column(file: &str, options: &str) -> Foehn {
    Foehn::new(&format!("column columns.json {options}")).file("columns.json", file)
}

/// `allowed` gives the error from the column's input, the output's name and its largest size.
fn assert_matches(output: &str, allowed: impl Fn(&Value, &str, f64) -> f64) {
    let (found, expected) = (columns_of(output), columns_of(REFERENCE));
    assert_eq!(found.len(), 48);
    for (found, expected) in found.iter().zip(&expected) {
        assert_eq!(found["output"]["pbl_index"], expected["output"]["pbl_index"]);
        for (name, values) in expected["output"].as_object().unwrap() {
            let error = largest_difference(&numbers(&found["output"][name]), &numbers(values));
            let bound = allowed(&expected["input"], name, largest(numbers(values)));
            assert!(error <= bound, "{} {name}: {error:e} > {bound:e}", expected["id"]);
        }
    }
}

#[test]
fn every_back_end_matches_the_reference_with_the_same_strict_bits() {
    let fast = column(REFERENCE, "--device cpu").succeed().stdout;
    assert_matches(&fast, |_, _, size| 1e-9 * size);
    let strict = |device| column(REFERENCE, &format!("--math strict --device {device}"));
    let on_cpu = strict("cpu").succeed().stdout;
    assert_matches(&on_cpu, |_, _, size| 1e-9 * size);
    for device in ["check", "opencl"].into_iter().filter(|name| foehn_tests::device(name).is_some())
    {
        assert!(strict(device).succeed().stdout == on_cpu, "{device} differs");
    }
    if let Some(environment) = cuda::environment() {
        let run =
            environment.into_iter().fold(strict("cuda"), |run, (name, value)| run.env(name, value));
        assert!(run.succeed().stdout == on_cpu, "cuda differs");
    }
}

#[test]
fn single_precision_matches_to_its_rounding() {
    let output = column(REFERENCE, "--device cpu --precision f32").succeed().stdout;
    assert_matches(&output, |input, name, size| {
        // A tendency is a small difference of two values of the quantity, over twice the step.
        let quantity = match name.strip_prefix('d').and_then(|rest| rest.strip_suffix("_dt")) {
            Some("theta") => 300.0,
            Some(quantity) => largest(numbers(&input[quantity])),
            None => 0.0,
        };
        1e-2 * size + 1e-6 * quantity / (2.0 * input["dt"].as_f64().unwrap())
    });
}

#[test]
fn columns_gain_what_the_ground_gives() {
    for mixed in columns_of(&column(REFERENCE, "--device cpu").succeed().stdout) {
        let (input, interfaces) = (&mixed["input"], numbers(&mixed["input"]["pressure_interface"]));
        let flux = |name: &str| input[name].as_f64().unwrap();
        let heat = flux("sensible_heat_flux") / 1004.5;
        for (rate, given) in
            [("dtheta_dt", heat), ("dqv_dt", flux("moisture_flux")), ("dqc_dt", 0.0)]
        {
            let masses = interfaces.windows(2).map(|pair| (pair[0] - pair[1]) / 9.81);
            let gains: Vec<_> = masses
                .zip(numbers(&mixed["output"][rate]))
                .map(|(mass, rate)| mass * rate)
                .collect();
            let error = (gains.iter().sum::<f64>() - given).abs();
            assert!(error <= 1e-9 * largest(gains), "{} {rate}: {error:e}", mixed["id"]);
        }
    }
}

#[test]
fn columns_that_break_the_assumptions_are_refused() {
    for (field, place, value) in [
        ("friction_velocity", "", json!(0.0)),
        ("pressure", "/3", json!(2e5)),
        ("temperature", "/7", json!("not a number")),
        ("qv", "", json!([0.0, 0.0])),
    ] {
        let mut columns = columns_of(REFERENCE);
        *columns[4].pointer_mut(&format!("/input/{field}{place}")).unwrap() = value;
        let file = json!({ "columns": columns }).to_string().replace("\"not a number\"", "NaN");
        refused(column(&file, "--device cpu"), 2, &["ref-05", &format!("`{field}`")]);
    }
}
