//! Small kernels that several of the tests use.

use foehn_backends::{Device, kernel};

#[kernel]
pub fn axpy<const ITEMS: usize>(a: f32, x: &[f32], y: &mut [f32]) {
    for block in outer(y.len().div_ceil(ITEMS)) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < y.len() {
                y[i] += a * x[i];
            }
        }
    }
}

/// Reverses each run of `N` values, through shared memory.
#[kernel]
pub fn reverse<T: Number, const N: usize>(values: &mut [T]) {
    for block in outer(values.len() / N) {
        let mut tile = shared(N);
        for i in inner(N) {
            tile[i] = values[block * N + i];
        }
        for i in inner(N) {
            values[block * N + i] = tile[N - 1 - i];
        }
    }
}

/// Shows that the device compiles and runs a kernel.
pub fn assert_works(device: &Device) {
    let mut values = device.upload(&[1u32, 2, 3, 4, 5, 6]).unwrap();
    device.compile(&reverse::with(3)).unwrap().launch(&mut values).unwrap();
    assert_eq!(values.to_vec().unwrap(), [3, 2, 1, 6, 5, 4], "{device:?}");
}
