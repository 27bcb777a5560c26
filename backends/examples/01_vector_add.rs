//! Adds two vectors: `cargo run --example 01_vector_add -- opencl`.

use foehn_backends::{Device, Result, kernel};

#[kernel]
fn add(x: &[f32], y: &[f32], sum: &mut [f32]) {
    for i in outer(sum.len()) {
        sum[i] = x[i] + y[i];
    }
}

fn main() -> Result<()> {
    let device = Device::open(&std::env::args().nth(1).unwrap_or("auto".into()))?;
    let (x, y) = (device.upload(&[1.0, 2.0, 3.0])?, device.upload(&[10.0, 20.0, 30.0])?);
    let mut sum = device.unwritten(3)?;
    device.compile(&add::with())?.launch(&x, &y, &mut sum)?;
    assert_eq!(sum.to_vec()?, [11.0, 22.0, 33.0]);
    println!("added on {}", device.info());
    Ok(())
}
