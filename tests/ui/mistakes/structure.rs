use foehn_backends::{device, kernel};

#[kernel]
fn shared_in_inner_loop(y: &mut [f32]) {
    for block in outer(1) {
        for item in inner(64) {
            let mut tile = shared::<f32>(64);
        }
    }
}

#[kernel]
fn shared_before_outer_loop(y: &mut [f32]) {
    let mut tile = shared::<f32>(64);
    for block in outer(1) {}
}

#[kernel]
fn shared_sized_at_launch(n: usize) {
    for block in outer(1) {
        let mut tile = shared::<f32>(n);
    }
}

#[kernel]
fn nested_inner_loops(y: &mut [[f32; 8]]) {
    for block in outer(1) {
        for row in inner(8) {
            for column in inner(8) {}
        }
    }
}

#[device]
fn total(values: &[f32]) -> f32 {
    values.block_sum()
}

#[kernel]
fn barrier_for_some_items(y: &mut [f32; 64]) {
    for block in outer(1) {
        for item in inner(64) {
            if item < 32 {
                y[item] = total(y);
            }
        }
    }
}

#[kernel]
fn divergent_return(y: &mut [f32]) {
    for block in outer(1) {
        for item in inner(64) {
            if item >= y.len() {
                return;
            }
        }
    }
}

#[kernel]
fn divergent_break(y: &mut [f32]) {
    for block in outer(1) {
        for item in inner(64) {
            if item >= y.len() {
                break;
            }
        }
    }
}

#[kernel]
fn racing_sum(x: &[f32], y: &mut [f32]) {
    for block in outer(1) {
        let mut sum = 0.0;
        for item in inner(64) {
            sum += x[item];
        }
        y[block] = sum;
    }
}

#[kernel]
fn no_outer_loop(y: &mut [f32]) {
    y[0] = 1.0;
}

fn main() {}
