//! Steps the heat equation on a periodic square: `cargo run --example 04_stencil -- opencl`.

use foehn_backends::{Device, Result, kernel};
use std::f64::consts::TAU;

/// One explicit step with the five-point Laplacian. A block does a row.
#[kernel]
fn diffuse<const N: usize>(rate: f64, old: &[[f64; N]; N], new: &mut [[f64; N]; N]) {
    for j in outer(N) {
        let south = old[(j + N - 1) % N];
        let north = old[(j + 1) % N];
        // The row with a copy of the far end at each side, so that neighbours are adjacent.
        let mut row = shared(N + 2);
        for i in inner(N + 2) {
            row[i] = old[j][(i + N - 1) % N];
        }
        for i in inner(N) {
            let around = row[i] + row[i + 2] + south[i] + north[i];
            new[j][i] = row[i + 1] + rate * (around - 4.0 * row[i + 1]);
        }
    }
}

fn main() -> Result<()> {
    let device = Device::open_for::<f64>(&std::env::args().nth(1).unwrap_or("auto".into()))?;
    let (n, rate, steps) = (48, 0.2, 20);
    let angle = TAU / n as f64;
    let wave = |i: usize| (angle * (i % n) as f64).sin() * (angle * (i / n) as f64).cos();
    let start: Vec<f64> = (0..n * n).map(wave).collect();
    let (mut old, mut new) = (device.upload(&start)?, device.unwritten(n * n)?);
    let diffuse = device.compile(&diffuse::with(n))?;
    for _ in 0..steps {
        diffuse.launch(rate, &old, &mut new)?;
        std::mem::swap(&mut old, &mut new);
    }

    // The wave is an eigenvector of the stencil, so only rounding separates it from this decay.
    let decay = (1.0 - 4.0 * rate * (1.0 - angle.cos())).powi(steps);
    for (found, start) in old.to_vec()?.into_iter().zip(start) {
        assert!((found - decay * start).abs() < 1e-13);
    }
    println!("the wave decayed to {decay:.4} on {}", device.info());
    Ok(())
}
