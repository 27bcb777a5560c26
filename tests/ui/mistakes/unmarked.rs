use foehn_backends::kernel;

fn square(x: f32) -> f32 {
    x * x
}

#[kernel]
fn squares(y: &mut [f32]) {
    for i in outer(y.len()) {
        y[i] = square(y[i]);
    }
}

const TILE: usize = 16;

#[kernel]
fn tiles(y: &mut [f32]) {
    for i in outer(y.len() / TILE) {
        y[i] = 0.0;
    }
}

fn main() {}
