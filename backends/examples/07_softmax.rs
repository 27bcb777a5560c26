//! The softmax of each row, by one sub-group: `cargo run --example 07_softmax -- opencl`.

use foehn_backends::{Device, Result, kernel};

#[kernel]
fn softmax<const ROWS: usize, const LANES: usize>(columns: usize, x: &mut [f32]) {
    let x = x.reshape([x.len() / columns, columns]);
    for block in outer(x.len().div_ceil(ROWS)) {
        // The last extent is the sub-group.
        for (r, lane) in inner([ROWS, LANES]) {
            // Every lane must reach the sub-group operations, so a row past the end is empty.
            let row = block * ROWS + r;
            let end = if row < x.len() { columns } else { 0 };
            let (mut largest, mut sum) = (f32::MIN, 0.0);
            for k in (lane..end).step_by(LANES) {
                largest = largest.max(x[row][k]);
            }
            let largest = largest.subgroup_max();
            for k in (lane..end).step_by(LANES) {
                x[row][k] = (x[row][k] - largest).exp();
                sum += x[row][k];
            }
            let scale = sum.subgroup_sum().recip();
            for k in (lane..end).step_by(LANES) {
                x[row][k] *= scale;
            }
        }
    }
}

fn main() -> Result<()> {
    let device = Device::open(&std::env::args().nth(1).unwrap_or("auto".into()))?;
    let (rows, columns) = (6, 100);
    let values: Vec<f32> =
        (0..rows * columns).map(|n| (n * n % 23 + n / columns * 50) as f32).collect();
    let mut x = device.upload(&values)?;
    device.compile(&softmax::with(4, 32))?.launch(columns, &mut x)?;
    for (found, row) in x.to_vec()?.chunks(columns).zip(values.chunks(columns)) {
        let sum: f64 = row.iter().map(|&x| f64::from(x).exp()).sum();
        for (&found, &x) in found.iter().zip(row) {
            assert!((f64::from(found) * sum / f64::from(x).exp() - 1.0).abs() < 1e-5);
        }
    }
    println!("normalised {rows} rows on {}", device.info());
    Ok(())
}
