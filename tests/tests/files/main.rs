//! The files that users bring, and the tools with which they open the results.

mod manual;
mod meshes;
mod saved;
mod soundings;
mod terrain;
mod tools;

use foehn_tests::{FIELDS, Foehn, Outcome, skip};
use std::path::Path;
use std::process::Command;

/// Two steps of a smooth flow. The warp moves nothing, but makes the box use the kernels that
/// terrain and Gmsh meshes do, so that few are compiled.
const CASE: &str = r#"[mesh]
lower = [0, 0]
upper = [1000, 1000]
elements = [3, 2]
order = 3
warp = ["x", "z"]
[method]
space = "dg"
[initial]
theta_perturbation = "sin(2*pi*x/1000 + 1) * z/1000"
[time]
end = 0.02
dt = 0.01
"#;

/// Overrides that make [`CASE`] a cube.
const CUBE: &[&str] = &[
    "mesh.lower=[0,0,0]",
    "mesh.upper=[1000,1000,1000]",
    "mesh.elements=[3,2,2]",
    "mesh.warp=x,y,z",
];

/// Overrides that make [`CASE`] a shell at rest, and take no step.
const SPHERE: &[&str] = &[
    "mesh.kind=sphere",
    "mesh.top=9000",
    "mesh.elements=[1,1]",
    "initial.theta_perturbation=0",
    "time.end=0",
];

fn case(overrides: &[&str]) -> Foehn {
    Foehn::simulate("case.toml", "cpu").file("case.toml", CASE).set(overrides)
}

/// The command must refuse its input, with one message that has all of `words`.
#[track_caller]
fn refused(foehn: Foehn, words: &[&str]) {
    foehn.fail(2, words);
}

fn positions(run: &Outcome) -> Vec<[f64; 3]> {
    let [x, y, z] = ["x", "y", "z"].map(|name| run.variable(name));
    (0..x.len()).map(|i| [x[i], y[i], z[i]]).collect()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected} ± {tolerance:e}");
}

/// Runs a script of this folder in `folder`. False, after a notice, without the Python packages.
#[track_caller]
fn python(script: &str, arguments: &[&str], folder: &Path) -> bool {
    // `tests/run` installs them there.
    let packages = dirs::cache_dir().unwrap_or_default().join("foehn-tests/python");
    if !packages.exists() {
        let reason = format!("{} is missing; tests/run installs it", packages.display());
        skip("Gmsh, VTK and xarray", &reason);
        return false;
    }
    let output = Command::new("python3")
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files").join(script))
        .args(arguments)
        .env("PYTHONPATH", packages)
        // They come uncompiled, and would otherwise be compiled for each script.
        .env_remove("PYTHONDONTWRITEBYTECODE")
        .current_dir(folder)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    true
}

/// Copies of a file with a random fault each must run, or be refused by name. [`Foehn::run`] rules
/// out a panic.
fn survives_damage(name: &str, clean: &[u8], command: impl Fn() -> Foehn) {
    const WORDS: [&str; 10] =
        ["-1", "0", " ", "\n", ",", "nan", "1e308", "99999999999", "é", "\x7f\x7f\x7f\x7f"];
    let mut refusals = 0;
    for seed in 0..40 {
        let (mut random, mut bytes) = (fastrand::Rng::with_seed(seed), clean.to_vec());
        let start = random.usize(..bytes.len());
        let span = start..bytes.len().min(start + random.usize(1..8));
        match seed % 5 {
            0 => bytes.truncate(start),
            1 => bytes[start] = random.u8(..),
            2 => drop(bytes.drain(span)),
            _ => drop(bytes.splice(span, random.choice(WORDS).unwrap().bytes())),
        }
        // No steps, since a valid file may well describe an unstable run.
        let run = command().set(&["time.end=0"]).file(name, bytes).run();
        // A height that is read rightly may still reach the lid.
        let is_explained =
            run.stderr.contains(name) || run.stderr.contains("`mesh.terrain_file` is");
        let is_refused = run.status == 2 && is_explained;
        assert!(run.status == 0 || is_refused, "{name}, seed {seed}: {}", run.stderr);
        refusals += usize::from(is_refused);
    }
    assert!(refusals > 0, "{name}");
}
