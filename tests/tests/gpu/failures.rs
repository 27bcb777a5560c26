//! What is reported when something goes wrong, and which operation is blamed.

use crate::kernels::{assert_works, axpy, reverse};
use crate::process::{on_stand_in, refused};
use foehn_backends::{Device, Error, Math, Result};
use foehn_tests::cuda::Release::{Thirteen, Twelve};
use foehn_tests::devices;
use std::any::Any;

const FAIL: &str = "FOEHN_STAND_IN_FAIL";
const BROKEN_SOURCE: (&str, &str) = ("FOEHN_STAND_IN_PRELUDE", "no_such_type planted;\n");

fn cuda() -> Device {
    Device::open("cuda").unwrap()
}

#[test]
fn an_index_out_of_range_is_reported_once_with_its_line() -> Result<()> {
    for device in devices() {
        let (x, mut y) = (device.zeros(99)?, device.zeros(100)?);
        let ran = device.compile(&axpy::with(64))?.launch(1.0, &x, &mut y);
        let parts = ["`axpy`", "index 99", "`x`", "extent is 99", "y[i] += a * x[i]"];
        refused(ran.and_then(|()| device.synchronize()), &parts);
        assert_works(&device);
    }
    Ok(())
}

/// Queues work, then drops what it uses in every order. The result must still arrive.
fn drop_in_every_order(name: &str) -> Result<()> {
    for code in 0..24 {
        let device = Device::open(name)?;
        let (stream, kernel) = (device.new_stream()?, device.compile(&axpy::with(64))?);
        let (x, mut y, host) =
            (device.upload(&[1.0; 500])?, device.zeros(500)?, device.pinned(500)?);
        kernel.launch_on(&stream, 3.0, &x, &mut y)?;
        let transfer = stream.download(&y, 0, host)?;
        let mut parts: Vec<Box<dyn Any>> =
            vec![Box::new((x, y)), Box::new(kernel), Box::new(stream), Box::new(device)];
        for position in [code / 6, code / 2 % 3, code % 2, 0] {
            parts.remove(position);
        }
        assert_eq!(*transfer.wait()?, [3.0; 500], "{name}");
    }
    // With nothing left to wait for the work, the device itself goes while it is queued.
    let device = Device::open(name)?;
    device.compile(&reverse::<u32>::with(3))?.launch(&mut device.zeros(3)?)
}

#[test]
fn queued_work_survives_any_order_of_drops() {
    on_stand_in(Twelve, &[], || drop_in_every_order("cuda").unwrap());
    for device in devices() {
        drop_in_every_order(&device.info().name).unwrap();
    }
}

#[test]
fn a_failure_to_free_is_not_blamed_on_a_later_call() {
    on_stand_in(Twelve, &[(FAIL, "cuMemFree_v2:999")], || {
        let device = cuda();
        drop(device.zeros::<f32>(10).unwrap());
        assert_works(&device);
    });
}

#[test]
fn running_out_of_memory_names_the_size_and_leaves_the_device_usable() {
    on_stand_in(Twelve, &[], || {
        let device = cuda();
        refused(
            device.zeros::<f64>(1 << 30),
            &["allocating 8589934592 bytes", "cuda:0", "out of memory"],
        );
        refused(device.pinned::<f64>(1 << 30), &["pinning 8589934592 bytes", "out of memory"]);
        assert_works(&device);
    });
    on_stand_in(Twelve, &[(FAIL, "cuDevicePrimaryCtxRetain:2")], || {
        refused(Device::open("cuda"), &["opening the device", "out of memory"]);
    });
}

#[test]
fn a_refused_launch_names_the_kernel_even_with_an_unknown_code() {
    on_stand_in(Twelve, &[(FAIL, "cuLaunchKernel:998")], || {
        let device = cuda();
        let kernel = device.compile(&reverse::<u32>::with(3)).unwrap();
        refused(
            kernel.launch(&mut device.zeros(3).unwrap()),
            &["launching `reverse`", "error 998"],
        );
        device.synchronize().unwrap();
    });
}

#[test]
fn a_crash_is_blamed_on_the_queued_work_whichever_call_meets_it() {
    on_stand_in(Twelve, &[(FAIL, "kernel:700")], || {
        let device = cuda();
        let mut values = device.zeros::<u32>(3).unwrap();
        device.compile(&reverse::with(3)).unwrap().launch(&mut values).unwrap();
        drop(values);
        let parts = ["the queued work failed", "illegal memory access"];
        refused(device.zeros::<u32>(3), &parts);
        refused(device.synchronize(), &parts);
    });
}

#[test]
fn a_compile_error_has_the_kernel_the_log_and_the_source() {
    let cache = tempfile::tempdir().unwrap();
    on_stand_in(
        Twelve,
        &[("FOEHN_CACHE_DIR", cache.path().to_str().unwrap()), BROKEN_SOURCE],
        || {
            let parts = ["NVRTC 12.", "`axpy`", "\"no_such_type\" is undefined"];
            let error = refused(cuda().compile(&axpy::with(64)), &parts);
            let Error::Compile { source_path, .. } = error else { panic!("{error}") };
            assert!(std::fs::read_to_string(source_path).unwrap().contains("foehn_axpy("));
        },
    );
}

/// With the compiler broken, a hit succeeds and a miss fails.
#[test]
fn the_cache_is_keyed_on_source_options_architecture_and_compiler() {
    let folder = tempfile::tempdir().unwrap();
    let cache = ("FOEHN_CACHE_DIR", folder.path().to_str().unwrap());
    let misses =
        |variant| drop(refused(cuda().compile::<reverse<u32>>(&variant), &["no_such_type"]));
    on_stand_in(Twelve, &[cache], || assert_works(&cuda()));
    on_stand_in(Twelve, &[cache, BROKEN_SOURCE], || {
        assert_works(&cuda());
        misses(reverse::with(4));
        misses(reverse::with(3).math(Math::Strict));
    });
    // This device could load the cubin for 8.0, so only the key can cause the miss.
    let (newer_device, newer_driver) =
        (("FOEHN_STAND_IN_DEVICES", "86:1:0"), ("FOEHN_STAND_IN_VERSION", "13000"));
    on_stand_in(Twelve, &[cache, BROKEN_SOURCE, newer_device], || misses(reverse::with(3)));
    on_stand_in(Thirteen, &[cache, BROKEN_SOURCE, newer_driver], || misses(reverse::with(3)));
}
