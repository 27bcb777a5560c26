//! Features drawn at random, together, against the plain explicit run of the same problem.
//!
//! `FOEHN_TEST_DRAWS` is the number of draws, or a range of their seeds such as `40..60`.

use super::*;
use fastrand::Rng;

/// A warm patch drifts through air that is 3 K colder than the reference state, and in balance.
const CASE: &str = r#"
[mesh]
lower = [0, 0]
upper = [24_000, 4000]
elements = [6, 4]
periodic = ["x"]
[define]
growth = "exp(0.01^2 * z / 9.80616)"
fall = "9.80616^2 / (1004.5 * 0.01^2) * (1 - 1 / growth)"
[initial]
u = "10 + z / 1000"
theta_perturbation = "sin(pi * x / 24000)^6 * sin(pi * z / 4000)^2 - 3 * growth"
pressure_perturbation = "1e5 * ((1 - fall / 297)^3.5 - (1 - fall / 300)^3.5)"
[time]
end = 400
"#;
/// m, s and W/m².
const WIDTH: f64 = 24_000.0;
const DURATION: f64 = 400.0;
const HEAT_FLUX: f64 = 200.0;

/// K, in the stratified reference, or in a sounding with two layers that is close to it.
fn reference_theta(is_sounding: bool, z: f64) -> f64 {
    match is_sounding {
        true => 300.0 + 0.0028 * z + 0.0005 * (z - 2000.0).max(0.0),
        false => 300.0 * (1e-4 * z / 9.80616).exp(),
    }
}

fn pick(random: &mut Rng, choices: &[&'static [&'static str]]) -> &'static [&'static str] {
    choices[random.usize(..choices.len())]
}

/// What both runs share.
fn problem(random: &mut Rng) -> Vec<&'static str> {
    let sounding =
        r#"reference.sounding="1000 300 0\n0 300 0 0 0\n2000 305.6 0 0 0\n4000 312.2 0 0 0""#;
    let mut overrides = vec![if random.bool() { sounding } else { "reference.kind=stratified" }];
    let choices: [&[&[&str]]; 4] = [
        &[DG, CG],
        &[&[], &["mesh.terrain=100 * sin(pi * x / 24000)^4"]],
        &[
            &[],
            &["method.dissipation=none"],
            &["method.filter_rate=0.02"],
            &["method.viscosity=100", "method.dissipation=auto", "method.spare_initial_wind=true"],
            &["method.hyperviscosity=1e5"],
        ],
        &[&[], &["boundary_layer.scheme=ysu", "boundary_layer.heat_flux=200"]],
    ];
    overrides.extend(choices.iter().flat_map(|choices| pick(random, choices)));
    overrides
}

/// A valid way to solve it.
fn method(random: &mut Rng, is_cg: bool) -> Vec<String> {
    let mut overrides = Vec::new();
    let mut draw = |key: &str, words: &[&'static str]| {
        let word = words[random.usize(..words.len())];
        overrides.push(format!("{key}={word}"));
        word
    };
    draw("precision", &["f64", "f64", "f32"]);
    draw("method.equations", if is_cg { &["2c", "2nc"] } else { &["2c"] });
    let integrator =
        draw("time.integrator", &["lserk", "rk35", "ark2", "ark3", "ark4", "ark5", "bdf2"]);
    if !["lserk", "rk35"].contains(&integrator) {
        let is_vertical = draw("implicit.direction", &["vertical", "all"]) == "vertical";
        let is_schur = draw("implicit.form", &["schur", "standard"]) == "schur";
        let solvers = ["lu", "gmres", "bicgstab", "cg"];
        draw("implicit.solver", &solvers[usize::from(!is_vertical)..3 + usize::from(is_schur)]);
        if !is_cg && !is_schur {
            draw("implicit.flux", &["rusanov", "centred"]);
        }
        if ["ark2", "bdf2"].contains(&integrator) {
            draw("implicit.final_solve", &["true", "false"]);
        }
    }
    overrides
}

fn rms(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(|value| value * value).sum::<f64>() / count).sqrt()
}

/// What is wrong with the draw of this seed.
fn faults(seed: u64) -> Vec<String> {
    let mut random = Rng::with_seed(seed);
    let problem = problem(&mut random);
    let method = method(&mut random, problem.contains(&CG[0]));
    let (has, mut faults) = (|word: &str| problem.iter().any(|it| it.contains(word)), Vec::new());
    let start = || Foehn::simulate("case.toml", "cpu").file("case.toml", CASE).set(&problem);
    let plain = start().succeed();
    let run = method.iter().fold(start(), |run, setting| run.set(&[setting])).run();
    let mut check = |name: &str, found: f64, limit: f64| {
        if found.is_nan() || found.abs() > limit {
            faults.push(format!("draw {seed}: {name} is {found:.2e}, with {problem:?} {method:?}"));
        }
    };
    // Some draws choose a flux that is rightly doubted.
    if run.status != 0 || run.stderr.replace("warning: DG's centred flux", "").contains("warning") {
        check(&run.stderr, f64::NAN, 0.0);
        return faults;
    }
    // Long implicit steps lose the sound that the patch sets off, which is a few per cent of the wind.
    for (field, limit) in [("theta_perturbation", 0.05), ("u", 0.1)] {
        let (first, expected, found) = (plain.variable(field), plain.last(field), run.last(field));
        let error = rms(found.iter().zip(&expected).map(|(a, b)| a - b));
        let signal = rms(expected.iter().zip(&first).map(|(a, b)| a - b));
        check(&format!("the error of {field} over its change"), error / signal, limit);
    }
    let is_single = method.contains(&"precision=f32".to_owned());
    check("the change of mass", mass_change(&run), if is_single { 1e-7 } else { 1e-12 });
    let given = HEAT_FLUX / 1004.5 * WIDTH * DURATION;
    let gained = heat_gain(&run, |z| reference_theta(has("sounding"), z)) / given;
    check("the error of the heat budget", gained - f64::from(has("ysu")), 0.02);
    faults
}

#[test]
fn any_valid_combination_agrees_with_the_plain_run_and_keeps_its_budgets() {
    let draws = std::env::var("FOEHN_TEST_DRAWS").unwrap_or("4".to_owned());
    let (first, end) = draws.split_once("..").unwrap_or(("0", &draws));
    let found = (first.parse().unwrap()..end.parse().unwrap()).flat_map(faults);
    assert_eq!(found.inspect(|fault| eprintln!("{fault}")).count(), 0);
}

/// This draw needs a polynomial of degree 7 on a long, thin spectrum, which is hard to fit.
#[test]
fn the_standard_form_is_solved_at_a_high_courant_number() {
    assert_eq!(faults(191), [""; 0]);
}
