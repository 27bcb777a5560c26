use foehn_backends::{Buffer, kernel};

#[kernel]
fn scale(a: f32, x: &[f32], y: &mut [f32]) {
    for i in outer(y.len()) {
        y[i] = a * x[i];
    }
}

fn wrong_element(scale: scale, x: Buffer<f64>, mut y: Buffer<f32>) {
    scale.launch(2.0, &x, &mut y).unwrap();
}

fn not_mutable(scale: scale, x: Buffer<f32>, y: Buffer<f32>) {
    scale.launch(2.0, &x, &y).unwrap();
}

fn aliased(scale: scale, mut y: Buffer<f32>) {
    scale.launch(2.0, &y, &mut y).unwrap();
}

fn main() {}
