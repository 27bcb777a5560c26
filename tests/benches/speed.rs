//! The figures of `docs/performance.md`. Run `cargo bench -p foehn-tests [-- WORD]` on an idle
//! machine; a word picks the rows whose names contain it.

use foehn_backends::{Device, kernel};
use foehn_tests::Foehn;
use std::time::Instant;

/// Each figure is the median of this many runs.
const RUNS: usize = 5;

fn main() -> foehn_backends::Result<()> {
    let filter = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    println!("{}", Device::open("cpu")?.info());
    if "language".contains(&filter) {
        language()?;
    }
    let rows: [(&str, &[&str]); 9] = [
        ("DG, N = 4, 24^3", &[]),
        ("CG, N = 4, 24^3", &["method.space=cg"]),
        ("DG, f32", &["precision=f32"]),
        ("CG, f32", &["method.space=cg", "precision=f32"]),
        ("DG, strict", &["math=strict"]),
        ("DG, viscous", &["method.viscosity=0.001"]),
        ("CG, viscous", &["method.space=cg", "method.viscosity=0.001"]),
        ("DG, N = 3, 32^3", &["mesh.order=3", "mesh.elements=[32,32,32]"]),
        ("DG, N = 7, 16^3", &["mesh.order=7", "mesh.elements=[16,16,16]"]),
    ];
    let rows: Vec<_> = rows.into_iter().filter(|row| row.0.contains(&filter)).collect();
    // The rows take turns, so that a slow spell of the machine affects them all alike.
    let mut times = vec![Vec::new(); rows.len()];
    for _ in 0..RUNS {
        for ((_, overrides), times) in rows.iter().zip(&mut times) {
            let run = Foehn::new("run case.toml --device cpu --out out")
                .file("case.toml", include_str!("curved-box.toml"));
            times.push(
                run.set(overrides).succeed().summary()["ns_per_node_stage"]
                    .as_f64()
                    .unwrap_or(f64::NAN),
            );
        }
    }
    for ((name, _), times) in rows.iter().zip(times) {
        println!("{name:<24} {:6.1} ns per node and stage", median(times));
    }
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
fn seconds(
    calls: u32,
    mut call: impl FnMut() -> foehn_backends::Result<()>,
) -> foehn_backends::Result<f64> {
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
