//! The `foehn` command, run as a user runs it.

mod agreement;
mod balance;
mod boundary_layer;
mod boundary_layer_limits;
mod combinations;
mod convergence;
mod implicit;
mod interface;
mod nonlinear;
mod steps;
mod terms;
mod tuning;
mod validation;
mod volumes;

use foehn_tests::{Foehn, Outcome};

/// Unit gas without gravity in a doubly periodic unit square, where exact solutions are easy. The
/// tests keep to order 4, so that they share compiled kernels.
const SQUARE: &str = r#"
[constants]
gas_constant = 1
reference_pressure = 1
gravity = 0
[mesh]
lower = [0, 0]
upper = [1, 1]
elements = [4, 4]
order = 4
periodic = ["x", "z"]
[method]
dissipation = "none"
[reference]
theta = 1
[time]
end = 1
"#;

/// Overrides that make [`SQUARE`] a triply periodic cube.
const CUBE: &[&str] = &[
    "mesh.lower=[0,0,0]",
    "mesh.upper=[1,1,1]",
    "mesh.elements=[2,2,2]",
    r#"mesh.periodic=["x","y","z"]"#,
];

const WARP: &str = r#"mesh.warp=["x + 0.04*sin(2*pi*x)*sin(2*pi*z)", "z + 0.03*sin(2*pi*x)"]"#;

const DG: &[&str] = &["method.space=dg"];
const CG: &[&str] = &["method.space=cg"];
const CG_2NC: &[&str] = &["method.space=cg", "method.equations=2nc"];

fn square(overrides: &[&str]) -> Foehn {
    Foehn::simulate("square.toml", "cpu").file("square.toml", SQUARE).set(overrides)
}

/// A run of one of the files in `cases`.
fn stored(name: &str) -> Foehn {
    Foehn::simulate(
        &format!("{}/tests/solver/cases/{name}.toml", env!("CARGO_MANIFEST_DIR")),
        "cpu",
    )
}

/// The change of the integral of ρθ, given the reference θ as a function of z.
fn heat_gain(run: &Outcome, reference: impl Fn(f64) -> f64) -> f64 {
    let [z, weights, rho, theta] =
        ["z", "weight", "rho", "theta_perturbation"].map(|name| run.variable(name));
    let heat = |i: usize, record: usize| rho[record + i] * (reference(z[i]) + theta[record + i]);
    (0..z.len()).map(|i| weights[i] * (heat(i, rho.len() - z.len()) - heat(i, 0))).sum()
}

/// The root mean square of the field's difference from `exact`, a function of x, y and z.
fn rms_error(run: &Outcome, field: &str, exact: impl Fn([f64; 3]) -> f64) -> f64 {
    let ([x, y, z, weights], values) =
        (["x", "y", "z", "weight"].map(|name| run.variable(name)), run.last(field));
    let squares =
        (0..values.len()).map(|i| weights[i] * (values[i] - exact([x[i], y[i], z[i]])).powi(2));
    (squares.sum::<f64>() / weights.iter().sum::<f64>()).sqrt()
}

/// The largest size, or NaN if there is one.
fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(f64::abs).max_by(f64::total_cmp).unwrap()
}

fn largest_difference(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    largest(a.iter().zip(b).map(|(a, b)| a - b))
}

/// The relative change of mass, from the output itself and not from the model's own account.
fn mass_change(run: &Outcome) -> f64 {
    let (weights, density) = (run.variable("weight"), run.variable("rho"));
    let changes = weights
        .iter()
        .zip(&density)
        .zip(run.last("rho"))
        .map(|((weight, first), last)| weight * (last - first));
    changes.sum::<f64>()
        / weights.iter().zip(&density).map(|(weight, first)| weight * first).sum::<f64>()
}

/// The command must stop with `status` and one message that has all of `words`.
#[track_caller]
fn refused(foehn: Foehn, status: i32, words: &[&str]) -> Outcome {
    foehn.fail(status, words)
}
