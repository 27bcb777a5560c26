use foehn_backends::device;

#[device]
fn with_match(n: u32) -> f32 {
    match n {
        0 => 1.0,
        _ => 2.0,
    }
}

#[device]
fn with_closure(x: f32) -> f32 {
    let twice = |x| x + x;
    twice(x)
}

#[device]
fn with_macro(x: f32) {
    println!("{x}");
}

#[device]
fn with_iterator(x: &[f32]) {
    for value in x.iter() {}
}

#[device]
fn with_bytes(x: &[u8]) {}

#[device]
fn with_unknown_method(x: f32) -> f32 {
    x.tan()
}

#[device]
fn with_c_name(x: f32) -> f32 {
    x.log()
}

#[device]
fn with_recursion(n: u32) -> u32 {
    if n == 0 { 1 } else { n * with_recursion(n - 1) }
}

fn main() {}
