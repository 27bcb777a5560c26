//! Sums squares in two stages, with shared memory: `cargo run --example 02_reduction -- opencl`.

use foehn_backends::{Device, Result, kernel};

/// Each block sums `ITEMS` squares. `T` and `ITEMS` are chosen at run time, and are constants in
/// the generated code.
#[kernel]
fn sum_squares<T: Real, const ITEMS: usize>(x: &[T], partial: &mut [T]) {
    for block in outer(partial.len()) {
        let mut squares = shared(ITEMS);
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            squares[item] = if i < x.len() { x[i] * x[i] } else { 0.0 };
        }
        partial[block] = squares.block_sum();
    }
}

fn main() -> Result<()> {
    let device = Device::open_for::<f64>(&std::env::args().nth(1).unwrap_or("auto".into()))?;
    let (n, items) = (10_000, 128);
    let x = device.upload(&(1..=n).map(|i| i as f64).collect::<Vec<_>>())?;
    let mut partial = device.unwritten(x.len().div_ceil(items))?;
    device.compile(&sum_squares::<f64>::with(items))?.launch(&x, &mut partial)?;

    // Blocks cannot wait for one another, so their results are combined by a second kernel.
    let total = device.sum(&partial)?;
    assert_eq!(total, (n * (n + 1) * (2 * n + 1) / 6_u64) as f64);
    assert_eq!(total, device.dot(&x, &x)?);
    println!("the sum is {total} on {}", device.info());
    Ok(())
}
