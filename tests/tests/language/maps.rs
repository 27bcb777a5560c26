//! Plain maps: outer loops with no inner loop.

use crate::assert_error;
use foehn_backends::{Device, Result, Target, kernel};
use foehn_tests::devices;
use std::num::NonZeroU32;

#[kernel]
fn count(first: usize, end: usize, visits: &mut [u32]) {
    for i in outer(first..end) {
        if i % 7 == 3 {
            continue;
        }
        visits[i] += 1 + i as u32;
    }
}

#[test]
fn a_map_visits_each_index_once_at_any_block_size() -> Result<()> {
    for device in devices() {
        for variant in [count::with(), count::with().block_size(NonZeroU32::new(37).unwrap())] {
            let kernel = device.compile(&variant)?;
            for (first, end) in [(0, 0), (9, 2), (0, 1), (0, 256), (5, 262), (255, 1000)] {
                let mut visits = device.zeros(1000)?;
                kernel.launch(first, end, &mut visits)?;
                let visit =
                    |i| if (first..end).contains(&i) && i % 7 != 3 { 1 + i as u32 } else { 0 };
                assert_eq!(
                    visits.to_vec()?,
                    (0..1000).map(visit).collect::<Vec<_>>(),
                    "{device:?}"
                );
            }
            let mut short = device.zeros(300)?;
            let launched = kernel.launch(0, 301, &mut short).and_then(|()| device.synchronize());
            assert_error(launched, &["index 300", "`visits`"]);
        }
    }
    Ok(())
}

#[kernel]
fn differences(shape: [usize; 3], u: &[i32], out: &mut [i32]) {
    let [nz, ny, nx] = shape;
    let (u, out) = (u.reshape([nz, ny, nx]), out.reshape([nz, ny, nx]));
    for (z, y, x) in outer([0..nz, 1..ny, 1..nx - 1]) {
        out[z][y][x] += u[[z, y, x + 1]] - 2 * u[z][y - 1][x - 1];
    }
}

#[test]
fn a_map_in_three_dimensions_covers_its_ranges() -> Result<()> {
    for device in devices() {
        let kernel = device.compile(&differences::with())?;
        for [nz, ny, nx] in [[1, 2, 3], [3, 11, 70], [2, 40, 5], [2, 2, 300], [3, 1, 9]] {
            let u: Vec<i32> = (0..nz * ny * nx).map(|i| (i * i % 101) as i32).collect();
            let is_inside =
                |i: usize| (1..nx - 1).contains(&(i % nx)) && (1..ny).contains(&(i / nx % ny));
            let expected = |i| if is_inside(i) { u[i + 1] - 2 * u[i - nx - 1] } else { 0 };
            let mut out = device.zeros(u.len())?;
            kernel.launch([nz, ny, nx], &device.upload(&u)?, &mut out)?;
            assert_eq!(out.to_vec()?, (0..u.len()).map(expected).collect::<Vec<_>>(), "{device:?}");
        }
        let (u, mut out) = (device.zeros(25)?, device.zeros(24)?);
        let launched = kernel.launch([2, 3, 4], &u, &mut out).and_then(|()| device.synchronize());
        assert_error(launched, &["`u`", "25"]);
    }
    Ok(())
}

#[kernel]
fn axpy(a: f32, x: &[f32], y: &mut [f32]) {
    for i in outer(y.len()) {
        y[i] += a * x[i];
    }
}

#[test]
fn a_map_fills_blocks_and_lanes() -> Result<()> {
    assert!(axpy::with().emit(Target::Cuda)?.contains("__launch_bounds__(256"));
    assert!(axpy::with().emit(Target::OpenCl)?.contains("reqd_work_group_size(256"));
    let device = Device::open("cpu")?;
    let (kernel, x, mut y) =
        (device.compile(&axpy::with())?, device.zeros(4096)?, device.zeros(4096)?);
    let profile = device.profile(1, || kernel.launch(2.0, &x, &mut y))?;
    let cost = profile.kernels().next().unwrap();
    assert_eq!((cost.flops, cost.bytes, cost.coalescing), (2.0 * 4096.0, 12.0 * 4096.0, 1.0));
    Ok(())
}

#[kernel]
fn shift(y: &mut [u32]) {
    for i in outer(1..y.len()) {
        y[i] = y[i - 1];
    }
}

#[test]
fn the_checking_device_finds_a_race_in_a_map() -> Result<()> {
    let device = Device::open("check")?;
    assert_error(
        device.compile(&shift::with())?.launch(&mut device.zeros(4)?),
        &["a race", "`y[1]`"],
    );
    Ok(())
}
