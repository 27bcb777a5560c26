//! The figures of `docs/performance.md`. Run `cargo bench -p foehn-tests [-- WORD]` on an idle
//! machine; a word picks the rows whose names contain it.

use foehn::boundary_layer::{Column, Ysu};
use foehn_backends::{Device, Math, Real, kernel};
use foehn_tests::Foehn;
use std::process::Command;
use std::time::Instant;

/// Each figure is the median of this many runs.
const RUNS: usize = 5;

fn main() -> foehn::Result<()> {
    let filter = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    println!("{}", Device::open("cpu")?.info());
    if "language".contains(&filter) {
        language()?;
    }
    if "YSU".contains(&filter) {
        boundary_layer::<f32>()?;
        boundary_layer::<f64>()?;
    }
    stages(&filter);
    races(&filter);
    Ok(())
}

/// A name, the order, the elements along each side, and further overrides.
const ROWS: &[(&str, usize, usize, &[&str])] = &[
    ("DG", 4, 24, &[]),
    ("DG", 3, 32, &[]),
    ("DG", 7, 16, &[]),
    ("DG, plain box", 4, 24, &[]),
    ("DG, plain box", 3, 32, &[]),
    ("DG, plain box", 7, 16, &[]),
    ("DG, viscous", 4, 24, &["method.viscosity=0.001"]),
];

const BOX: &str = include_str!("curved-box.toml");

fn stages(filter: &str) {
    let baseline = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("baseline");
    let built = Command::new("rustc")
        .args(
            "--edition 2024 -Copt-level=3 -Ctarget-cpu=native -Ccodegen-units=1 -Cpanic=abort"
                .split(' '),
        )
        .args([concat!(env!("CARGO_MANIFEST_DIR"), "/benches/baseline/main.rs"), "-o"])
        .arg(&baseline)
        .status();
    assert!(built.unwrap().success());
    for &(name, order, cells, overrides) in ROWS.iter().filter(|row| row.0.contains(filter)) {
        let mut case = BOX.to_owned();
        if name.contains("plain") {
            let start = case.find("warp").unwrap();
            case.replace_range(start..=start + case[start..].find(']').unwrap(), "");
        }
        let (mut ours, mut ratios) = (Vec::new(), Vec::new());
        // The two sides take turns, so that a slow spell of the machine affects them alike.
        for _ in 0..RUNS {
            let run = Foehn::new("run case.toml --out out --device cpu").file("case.toml", &case);
            let mesh =
                [format!("mesh.order={order}"), format!("mesh.elements={cells},{cells},{cells}")];
            let summary = run.set(&[&mesh[0], &mesh[1]]).set(overrides).succeed().summary();
            let time = summary["ns_per_node_stage"].as_f64().unwrap();
            let theirs = Command::new(&baseline)
                .args([order, cells].map(|n| n.to_string()))
                .output()
                .unwrap();
            ours.push(time);
            ratios.push(
                time / String::from_utf8_lossy(&theirs.stdout).trim().parse::<f64>().unwrap(),
            );
        }
        let (time, ratio) = (median(ours), median(ratios));
        println!(
            "{name:<24} N = {order}, {cells}^3 {time:6.1} ns per node and stage, {ratio:.2} of the baseline"
        );
    }
}

const COARSE: &str = "box.toml mesh.order=7 mesh.elements=16,16,16";
/// A step of 0.14 s is an acoustic Courant number of 15 on this mesh.
const BUBBLE: &str = "rising-bubble mesh.elements=20,20 mesh.order=7 method.space=cg";

/// A name, what is compared, and the two sides. Each side is a case with its overrides, and after an
/// `@` the device. RK35 has the longest step that is stable, to 5 %.
const RACES: &[(&str, Measure, [&[&str]; 2])] = &[
    ("CG over DG, N = 4", Measure::Stage, [&["box.toml method.space=cg"], &["box.toml"]]),
    ("CG over DG, N = 7", Measure::Stage, [&[COARSE, "method.space=cg"], &[COARSE]]),
    ("f64 over f32", Measure::Stage, [&["box.toml"], &["box.toml precision=f32"]]),
    ("strict over fast", Measure::Stage, [&["box.toml math=strict"], &["box.toml"]]),
    ("AVX2 over AVX-512", Measure::Stage, [&["box.toml @cpu:simd=avx2"], &["box.toml"]]),
    ("one thread over all", Measure::Stage, [&["box.toml @cpu:threads=1"], &["box.toml"]]),
    (
        "ten times the elements",
        Measure::Stage,
        [&["box.toml mesh.elements=52,52,52 time.end=0.016"], &["box.toml"]],
    ),
    (
        "RK35 over Schur",
        Measure::Simulated,
        [&[BUBBLE, "time.dt=0.0136 time.end=35"], &[BUBBLE, "time.integrator=ark2 time.dt=0.14"]],
    ),
    (
        "RK35 over HEVI",
        Measure::Simulated,
        [&["acoustic-wave", "time.integrator=rk35 time.dt=2.2 time.end=440"], &["acoustic-wave"]],
    ),
];

#[derive(Clone, Copy)]
enum Measure {
    /// The time for each node and stage.
    Stage,
    /// The time for each simulated second.
    Simulated,
}

fn races(filter: &str) {
    for &(name, measure, sides) in RACES.iter().filter(|race| race.0.contains(filter)) {
        let turn = |_| cost(measure, &sides[0].join(" ")) / cost(measure, &sides[1].join(" "));
        let ratios: Vec<f64> = (0..RUNS).map(turn).collect();
        println!("{name:<24} {:6.2}, from {ratios:.2?}", median(ratios.clone()));
    }
}

fn cost(measure: Measure, side: &str) -> f64 {
    let (words, device) = side.split_once(" @").unwrap_or((side, "cpu"));
    let words: Vec<&str> = words.split(' ').collect();
    let run = Foehn::simulate(words[0], device).file("box.toml", BOX);
    let summary = run.set(&words[1..]).set(&["output.formats=[]"]).succeed().summary();
    let number = |pointer| summary.pointer(pointer).unwrap().as_f64().unwrap();
    match measure {
        Measure::Stage => number("/ns_per_node_stage"),
        Measure::Simulated => number("/seconds/stepping") / number("/case/time/end"),
    }
}

/// Neighbouring columns are in different regimes, so they take different branches.
fn boundary_layer<T: Real>() -> foehn::Result<()> {
    let file: serde_json::Value =
        serde_json::from_str(include_str!("../data/ysu-columns.json")).unwrap();
    let inputs = file["columns"].as_array().unwrap().iter().cycle().take(433 * 308);
    let columns: Vec<Column> =
        inputs.map(|it| serde_json::from_value(it["input"].clone()).unwrap()).collect();
    let mut scheme = Ysu::<T>::new(&Device::open("cpu:threads=1")?, &columns, Math::Fast)?;
    let time = seconds(2, || scheme.run())?;
    println!("YSU, {:<19} {time:6.3} s on one thread", std::any::type_name::<T>());
    Ok(())
}

#[kernel]
fn axpy(a: f64, x: &[f64], y: &mut [f64]) {
    const ITEMS: usize = 256;
    for block in outer(y.len().div_ceil(ITEMS)) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < y.len() {
                y[i] += a * x[i];
            }
        }
    }
}

fn language() -> foehn_backends::Result<()> {
    /// Far more than any cache holds.
    const LONG: usize = 1 << 25;
    let device = Device::open("cpu")?;
    let axpy = device.compile(&axpy::with())?;
    let (x, mut y) = (device.upload(&[1.0; 100])?, device.zeros(100)?);
    let launch = seconds(100_000, || axpy.launch(0.5, &x, &mut y))?;
    println!("{:<24} {:6.2} microseconds", "launch, 100 values", 1e6 * launch);
    let (x, mut y) = (device.upload(&vec![1.0; LONG])?, device.upload(&vec![2.0; LONG])?);
    let rate = |bytes_each: usize, seconds: f64| (bytes_each * LONG) as f64 / seconds / 1e9;
    println!("{:<24} {:6.1} GB/s", "axpy", rate(24, seconds(10, || axpy.launch(0.5, &x, &mut y))?));
    println!("{:<24} {:6.1} GB/s", "dot", rate(16, seconds(10, || device.dot(&x, &y).map(drop))?));
    Ok(())
}

/// The time of one call, from runs of `calls` after one to warm up.
fn seconds<E>(calls: u32, mut call: impl FnMut() -> Result<(), E>) -> Result<f64, E> {
    call()?;
    let mut times = Vec::new();
    for _ in 0..RUNS {
        let start = Instant::now();
        (0..calls).try_for_each(|_| call())?;
        times.push(start.elapsed().as_secs_f64() / f64::from(calls));
    }
    Ok(median(times))
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
