//! The figures of `docs/performance.md`. Run `cargo bench -p foehn-tests [-- WORD]` on an idle
//! machine; a word picks the rows whose names contain it.

mod language;
mod races;
mod turns;

use foehn::boundary_layer::{Column, Ysu};
use foehn_backends::{Device, Math, Real};
use foehn_tests::Foehn;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

/// A figure from whole runs in turn is the median of this many.
const RUNS: usize = 5;

fn main() -> foehn::Result<()> {
    let filter = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    println!("{}", Device::open("cpu")?.info());
    if "language".contains(&filter) {
        language::run()?;
    }
    if "YSU".contains(&filter) {
        boundary_layer::<f32>()?;
        boundary_layer::<f64>()?;
    }
    stages(&filter);
    races::run(&filter);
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

/// Builds the hand-written program for this processor.
fn baseline() -> PathBuf {
    let baseline = Path::new(env!("CARGO_TARGET_TMPDIR")).join("baseline");
    let built = Command::new("rustc")
        .args(
            "--edition 2024 -Copt-level=3 -Ctarget-cpu=native -Ccodegen-units=1 -Cpanic=abort"
                .split(' '),
        )
        .args([concat!(env!("CARGO_MANIFEST_DIR"), "/benches/baseline/main.rs"), "-o"])
        .arg(&baseline)
        .status();
    assert!(built.unwrap().success());
    baseline
}

fn stages(filter: &str) {
    let baseline = std::cell::LazyCell::new(baseline);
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
            let theirs = Command::new(&*baseline)
                .args([order, cells].map(|n| n.to_string()))
                .output()
                .unwrap();
            ours.push(time);
            ratios.push(
                time / String::from_utf8_lossy(&theirs.stdout).trim().parse::<f64>().unwrap(),
            );
        }
        let (time, ratio) = (median(ours), spread(ratios));
        println!(
            "{name:<24} N = {order}, {cells}^3 {time:6.1} ns per node and stage, {ratio} of the baseline"
        );
    }
}

/// Neighbouring columns are in different regimes, so they take different branches.
fn boundary_layer<T: Real>() -> foehn::Result<()> {
    let file: serde_json::Value =
        serde_json::from_str(include_str!("../../data/ysu-columns.json")).unwrap();
    let inputs = file["columns"].as_array().unwrap().iter().cycle().take(433 * 308);
    let columns: Vec<Column> =
        inputs.map(|it| serde_json::from_value(it["input"].clone()).unwrap()).collect();
    let mut scheme = Ysu::<T>::new(&Device::open("cpu:threads=1")?, &columns, Math::Fast)?;
    let time = seconds(2, || scheme.run())?;
    println!("YSU, {:<19} {time:6.3} s on one thread", std::any::type_name::<T>());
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

/// The median of `ratios`, and their range.
fn spread(ratios: Vec<f64>) -> String {
    let [least, most] =
        [f64::min, f64::max].map(|pick| ratios.iter().copied().fold(f64::NAN, pick));
    format!("{:.2} ({least:.2} to {most:.2})", median(ratios))
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
