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

fn main() {}
