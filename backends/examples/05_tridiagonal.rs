//! Solves many tridiagonal systems at once: `cargo run --example 05_tridiagonal -- opencl`.

use foehn_backends::{Device, FieldShape, Result, kernel};

/// The Thomas algorithm, with one system for each work-item. The components of `matrix` are the
/// lower, main and upper diagonals; `x` holds the right-hand sides, and then the solutions.
///
/// A field interleaves `NK` systems in memory, so a CPU solves them in the lanes of one vector.
#[kernel]
fn solve<const N: usize, const NK: usize>(
    count: usize,
    matrix: &Field<f64, 3, N, NK>,
    x: &mut Field<f64, 1, N, NK>,
) {
    for block in outer(x.blocks()) {
        for lane in inner(NK) {
            let system = block * NK + lane;
            if system >= count {
                continue;
            }
            let mut ratios = private(N);
            let (mut ratio, mut value) = (0.0, 0.0);
            for k in 0..N {
                let lower = matrix[[system, 0, k]];
                let pivot = matrix[[system, 1, k]] - lower * ratio;
                ratio = matrix[[system, 2, k]] / pivot;
                value = (x[[system, 0, k]] - lower * value) / pivot;
                ratios[k] = ratio;
                x[[system, 0, k]] = value;
            }
            for k in (0..N - 1).rev() {
                value = x[[system, 0, k]] - ratios[k] * value;
                x[[system, 0, k]] = value;
            }
        }
    }
}

fn main() -> Result<()> {
    let device = Device::open_for::<f64>(&std::env::args().nth(1).unwrap_or("auto".into()))?;
    let (count, n, lanes) = (100, 30, 32);
    let shape = FieldShape { elements: count, components: 1, nodes: n, lanes };
    let mut matrix = device.field(FieldShape { components: 3, ..shape })?;
    let mut x = device.field(shape)?;
    let diagonals = |system: usize| [-1.0, 3.0 + system as f64, -0.5];
    for system in 0..count {
        matrix.write(system, &diagonals(system).map(|entry| vec![entry; n]).concat())?;
    }
    x.write(0, &vec![1.0; count * n])?;
    device.compile(&solve::with(n, lanes))?.launch(count, &matrix, &mut x)?;

    // The diagonal dominates, so the residual is a few roundings.
    for (system, x) in x.read(0..count)?.chunks(n).enumerate() {
        let [lower, main, upper] = diagonals(system);
        for near in [&[0.0], x, &[0.0]].concat().windows(3) {
            assert!((lower * near[0] + main * near[1] + upper * near[2] - 1.0).abs() < 1e-14);
        }
    }
    println!("solved {count} systems of {n} equations on {}", device.info());
    Ok(())
}
