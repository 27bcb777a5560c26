//! Streams, events, pinned memory and threads, on every back end.

use crate::kernels::{axpy, reverse};
use crate::process::{on_stand_in, refused};
use foehn_backends::{Device, Result};
use foehn_tests::cuda::Release;
use foehn_tests::devices;
use std::time::Duration;

#[test]
fn new_memory_is_zero() -> Result<()> {
    for device in devices() {
        drop(device.upload(&[7u64; 1001])?);
        assert_eq!(device.zeros::<u64>(1001)?.to_vec()?, [0; 1001], "{device:?}");
        assert_eq!(*device.pinned::<u64>(1001)?, [0; 1001], "{device:?}");
    }
    Ok(())
}

/// Uploads ones on one stream, doubles them on a second and downloads them on a third.
fn pipeline(device: &Device, waits: bool) -> Result<Vec<f32>> {
    let (up, compute, down) = (device.new_stream()?, device.stream(), device.new_stream()?);
    let kernel = device.compile(&axpy::with(64))?;
    let (mut x, mut y) = (device.zeros(1000)?, device.zeros(1000)?);
    let (mut ones, result) = (device.pinned(1000)?, device.pinned(1000)?);
    ones.fill(1.0);
    let upload = up.upload(ones, &mut x, 0)?;
    if waits {
        compute.wait_for(upload.event())?;
    }
    kernel.launch_on(&compute, 2.0, &x, &mut y)?;
    down.wait_for(&compute.record()?)?;
    Ok(down.download(&y, 0, result)?.wait()?.to_vec())
}

#[test]
fn events_order_work_across_streams() -> Result<()> {
    for device in devices() {
        assert_eq!(pipeline(&device, true)?, [2.0; 1000], "{device:?}");
    }
    Ok(())
}

#[test]
fn the_stand_in_exposes_a_missing_wait() {
    on_stand_in(Release::Twelve, &[], || {
        assert_eq!(pipeline(&Device::open("cuda").unwrap(), false).unwrap(), [0.0; 1000]);
    });
}

#[test]
fn copies_keep_their_offsets_and_order() -> Result<()> {
    for device in devices() {
        let stream = device.new_stream()?;
        let (mut first, mut second) = (device.upload(&[1i64, 2, 3, 4, 5])?, device.zeros(5)?);
        let (mut patch, tail) = (device.pinned(2)?, device.pinned(3)?);
        patch.copy_from_slice(&[20, 30]);
        let upload = stream.upload(patch, &mut first, 1)?;
        stream.copy(&first, &mut second)?;
        assert_eq!(*stream.download(&second, 2, tail)?.wait()?, [30, 4, 5], "{device:?}");
        refused(stream.upload(upload.wait()?, &mut first, 4), &["2 values from position 4"]);
    }
    Ok(())
}

#[test]
fn reading_a_buffer_waits_for_every_stream() -> Result<()> {
    for device in devices() {
        let (stream, mut values) = (device.new_stream()?, device.upload(&[1u32, 2, 3])?);
        device.compile(&reverse::with(3))?.launch_on(&stream, &mut values)?;
        assert_eq!(values.to_vec()?, [3, 2, 1], "{device:?}");
    }
    Ok(())
}

#[test]
fn events_measure_time_forwards_only() -> Result<()> {
    for device in devices() {
        let (stream, kernel) = (device.stream(), device.compile(&axpy::with(64))?);
        let (x, mut y) = (device.zeros(20_000)?, device.zeros(20_000)?);
        let start = stream.record()?;
        kernel.launch(1.0, &x, &mut y)?;
        let end = stream.record()?;
        assert!(end.since(&start)? > Duration::ZERO, "{device:?}");
        assert_eq!(start.since(&end)?, Duration::ZERO, "{device:?}");
    }
    Ok(())
}

#[test]
fn threads_share_a_device_and_compile_side_by_side() -> Result<()> {
    for device in devices() {
        let work = |items: usize| -> Result<()> {
            let (stream, kernel) = (device.new_stream()?, device.compile(&axpy::with(items))?);
            let (x, mut y) = (device.upload(&[1.0; 100])?, device.zeros(100)?);
            (0..20).try_for_each(|_| kernel.launch_on(&stream, items as f32, &x, &mut y))?;
            assert_eq!(y.to_vec()?, [20.0 * items as f32; 100], "{device:?}");
            Ok(())
        };
        std::thread::scope(|scope| {
            let threads = [32, 64, 64, 96].map(|items| scope.spawn(move || work(items)));
            threads.into_iter().try_for_each(|thread| thread.join().unwrap())
        })?;
    }
    Ok(())
}
