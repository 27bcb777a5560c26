//! Sizes at both ends: nothing at all, and more than a GPU has.

use crate::kernels::{axpy, reverse};
use crate::process::{on_stand_in, refused};
use foehn_backends::{Device, Error, Real, Result, Target, kernel};
use foehn_tests::cuda::Release;
use foehn_tests::{device, devices};
use std::num::NonZeroU32;

fn count(value: u32) -> NonZeroU32 {
    NonZeroU32::new(value).unwrap()
}

#[test]
fn empty_sizes_do_nothing() -> Result<()> {
    for device in devices() {
        let (x, mut y, stream) = (device.zeros(0)?, device.zeros(0)?, device.new_stream()?);
        device.compile(&axpy::with(64))?.launch(1.0, &x, &mut y)?;
        stream.copy(&x, &mut y)?;
        let host = stream.upload(device.pinned(0)?, &mut y, 0)?.wait()?;
        assert!(stream.download(&y, 0, host)?.wait()?.is_empty() && y.to_vec()?.is_empty());
    }
    Ok(())
}

#[kernel]
fn mark<const ITEMS: usize>(y: &mut [u32]) {
    for _ in outer(1) {
        for item in inner(ITEMS) {
            y[item] = 1;
        }
    }
}

#[test]
fn an_inner_extent_of_zero_never_reaches_a_compiler() {
    for device in devices() {
        let mut y = device.zeros(1).unwrap();
        match device.compile(&mark::with(0)) {
            Ok(kernel) => kernel.launch(&mut y).unwrap(),
            Err(error) => assert!(matches!(error, Error::Source { .. }), "{error}"),
        }
        assert_eq!(y.to_vec().unwrap(), [0], "{device:?}");
    }
}

/// Reverses two runs of `n` values.
fn reverse_runs<T: Real>(device: &Device, n: usize) -> Result<()> {
    let mut expected: Vec<T> = (0..2 * n).map(|i| T::from_f64(i as f64)).collect();
    let mut values = device.upload(&expected)?;
    device.compile(&reverse::with(n))?.launch(&mut values)?;
    expected.chunks_mut(n).for_each(<[T]>::reverse);
    assert!(values.to_vec()? == expected, "{n} values on {device:?}");
    Ok(())
}

#[test]
fn every_degree_runs_on_a_small_device_or_is_refused_with_need_and_limit() {
    let small = device("check:items=256,shared=32768").unwrap();
    for degree in 1..=15usize {
        let values = 5 * (degree + 1).pow(3);
        let both =
            [(4, reverse_runs::<f32>(&small, values)), (8, reverse_runs::<f64>(&small, values))];
        for (bytes, result) in both {
            match bytes * values {
                ..=32768 => result.unwrap(),
                need => {
                    let need = format!("needs {} bytes", need.next_multiple_of(8));
                    refused(result, &["`reverse`", &need, "has 32768"]);
                }
            }
        }
    }
}

#[test]
fn loops_wider_than_a_block_take_turns_and_oversized_blocks_are_refused() -> Result<()> {
    for device in ["opencl", "cuda"].into_iter().filter_map(device) {
        let limit = device.info().max_block_size.unwrap();
        reverse_runs::<f32>(&device, limit as usize + 1)?;
        let oversized = axpy::with(64).block_size(count(limit as u32 + 1));
        let (need, limit) = (format!("blocks of {}", limit + 1), format!("at most {limit}"));
        refused(device.compile(&oversized), &["`axpy`", &need, &limit]);
    }
    Ok(())
}

#[test]
fn cuda_grants_shared_memory_up_to_the_limit_of_the_device() -> Result<()> {
    let Some(device) = device("cuda") else { return Ok(()) };
    let limit = device.info().max_shared_bytes.unwrap() as usize;
    assert!(foehn_tests::cuda::has_gpu() || limit > 48 << 10);
    for bytes in [48 << 10, limit.min((48 << 10) + 8), limit] {
        reverse_runs::<f64>(&device, bytes / 8)?;
    }
    let (need, has) = (format!("needs {} bytes", limit + 8), format!("has {limit}"));
    refused(reverse_runs::<f64>(&device, limit / 8 + 1), &["`reverse`", &need, &has]);
    Ok(())
}

/// Keeps 48 values of `f64` alive, which takes about a hundred registers.
#[kernel]
fn hungry(rounds: usize, values: &mut [[f64; 48]]) {
    for _ in outer(1) {
        for item in inner(1024) {
            let mut own = [0.0; 48];
            #[unroll]
            for k in 0..48 {
                own[k] = values[item][k];
            }
            for _ in 0..rounds {
                #[unroll]
                for k in 0..48 {
                    own[k] += own[(k + 1) % 48];
                }
            }
            #[unroll]
            for k in 0..48 {
                values[item][k] = own[k];
            }
        }
    }
}

#[test]
fn a_register_cap_decides_whether_a_block_fits() {
    let run = |device: &Device, variant| -> Result<()> {
        let mut values = device.upload(&vec![1.0; 1024 * 48])?;
        device.compile::<hungry>(&variant)?.launch(1, &mut values)?;
        assert_eq!(values.to_vec()?[1023 * 48..][45..], [2.0, 2.0, 3.0]);
        Ok(())
    };
    on_stand_in(Release::Twelve, &[], || {
        let (device, wide) =
            (Device::open("cuda").unwrap(), hungry::with().block_size(count(1024)));
        let need = "`hungry` needs blocks of 1024 work-items with";
        let error = refused(
            run(&device, wide.clone().max_registers(count(200))),
            &[need, "registers for only"],
        );
        assert!(matches!(error, Error::Limit { .. }));
        run(&device, wide.clone().max_registers(count(64))).unwrap();
        assert!(wide.emit(Target::Cuda).unwrap().contains("__launch_bounds__(1024)"));
        run(&device, wide).unwrap();
    });
}
