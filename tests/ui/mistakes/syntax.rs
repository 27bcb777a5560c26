use foehn_backends::device;

#[device]
fn with_match(n: u32) -> f32 {
    match n {
        0 => 1.0,
        2.. => 2.0,
    }
}

#[device]
fn with_closure(x: f32) -> f32 {
    let twice = |x| x + x;
    twice(x)
}

#[device]
fn with_macro(x: f32) {
    let all = vec![x];
}

#[device]
fn with_iterator(x: &[f32]) {
    for value in x.iter() {}
}

#[device]
fn with_bytes(x: &[i128]) {}

#[device]
fn with_unknown_method(x: f32) -> f32 {
    x.gamma()
}

#[device]
fn with_c_name(x: f32) -> f32 {
    sqrtf(x)
}

#[device]
fn with_recursion(n: u32) -> u32 {
    if n == 0 { 1 } else { n * with_recursion(n - 1) }
}

#[device]
fn with_barrier() {
    __syncthreads();
}

#[device]
fn with_two_mistakes(x: f32) -> f32 {
    let half: u32 = 0.5;
    2 * x
}

#[device]
struct Metres(f32);

#[device]
impl Metres {}

fn main() {}
