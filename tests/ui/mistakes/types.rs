use foehn_backends::kernel;

mod physics {
    #[foehn_backends::device]
    pub fn pressure(density: f64, temperature: f64) -> f64 {
        287.0 * density * temperature
    }
}

#[kernel]
fn mixed_precision(x: &[f32], y: &mut [f64]) {
    for i in outer(y.len()) {
        y[i] = x[i];
    }
}

#[kernel]
fn integer_for_a_float<T: Real>(y: &mut [T]) {
    for i in outer(y.len()) {
        y[i] *= 2;
    }
}

#[kernel]
fn narrow_index(at: &[u32], y: &mut [f32]) {
    for i in outer(at.len()) {
        y[at[i]] = 1.0;
    }
}

#[kernel]
fn wrong_type_for_another_module(x: &[f32], y: &mut [f64]) {
    for i in outer(y.len()) {
        y[i] = physics::pressure(x[i], 300.0);
    }
}

#[kernel]
fn missing_argument(y: &mut [f64]) {
    for i in outer(y.len()) {
        y[i] = physics::pressure(1.2);
    }
}

#[kernel]
fn read_only(y: &[f32]) {
    for i in outer(y.len()) {
        y[i] = 0.0;
    }
}

#[kernel]
fn misspelt(values: &mut [f32]) {
    for i in outer(values.len()) {
        values[i] = valeus[i].sqrt();
    }
}

#[kernel]
fn number_as_condition(flags: &[u32], y: &mut [f32]) {
    for i in outer(y.len()) {
        if flags[i] {
            y[i] = 0.0;
        }
    }
}

#[foehn_backends::device]
fn stray_semicolon(x: f32) -> f32 {
    x * x;
}

fn main() {}
