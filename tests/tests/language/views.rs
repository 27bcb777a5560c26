//! Parts of buffers, and the host's own slices, as the arguments of launches and copies.

use crate::{assert_error, cpu_flavours};
use foehn_backends::{Buffer, Device, Error, Result, Tuner, Verdict, kernel};
use foehn_tests::devices;
use std::time::Duration;

/// With a `STEP` above one it skips values.
#[kernel]
fn add<const STEP: usize>(x: &[f32], y: &mut [f32]) {
    for block in outer(y.len().div_ceil(32 * STEP)) {
        for item in inner(32) {
            let i = (block * 32 + item) * STEP;
            if i < y.len() {
                y[i] += x[i];
            }
        }
    }
}

#[kernel]
fn exchange(a: &mut [u64], b: &mut [u64]) {
    for i in outer(a.len()) {
        let old = a[i];
        a[i] = b[i];
        b[i] = old;
    }
}

/// Stores only where `x` is positive.
#[kernel]
fn copy_positive(x: &[f32], y: &mut [f32]) {
    for i in outer(y.len()) {
        if x[i] > 0.0 {
            y[i] = x[i].sqrt();
        }
    }
}

fn ramp(len: usize) -> Vec<f32> {
    (0..len).map(|i| i as f32).collect()
}

#[test]
fn a_kernel_sees_only_its_views() -> Result<()> {
    for device in devices() {
        let add = device.compile(&add::with(1))?;
        let (x, mut y) = (device.upload(&ramp(100))?, device.upload(&[0.5; 100])?);
        add.launch(&x.view(1..)?.view(2..=42)?, &mut y.view_mut(7..48)?)?;
        add.launch(&x.view(100..)?, &mut y.view_mut(100..)?)?;
        let expected = (0..100).map(|i| if (7..48).contains(&i) { i as f32 - 3.5 } else { 0.5 });
        assert_eq!(y.to_vec()?, expected.collect::<Vec<_>>(), "{device:?}");
        for len in [0, 5] {
            let launched = add.launch(&x.view(100 - len..)?, &mut y.view_mut(..len + 1)?);
            let extent = format!("whose extent is {len}");
            assert_error(launched.and_then(|()| device.synchronize()), &["`x`", &extent]);
        }
    }
    Ok(())
}

#[test]
fn one_launch_writes_two_parts_of_a_buffer() -> Result<()> {
    for device in devices() {
        let mut values = device.upload(&[0u64, 1, 2, 3, 4, 5, 6])?;
        let mut rest = values.view_mut(1..)?;
        let (mut a, mut b) = rest.split_at_mut(3)?;
        device.compile(&exchange::with())?.launch(&mut a, &mut b)?;
        assert_eq!(values.to_vec()?, [0, 4, 5, 6, 1, 2, 3], "{device:?}");
    }
    Ok(())
}

#[test]
fn copies_take_views() -> Result<()> {
    for device in devices() {
        let (stream, mut values) = (device.stream(), device.upload(&ramp(8))?);
        let (low, mut high) = values.split_at_mut(3)?;
        stream.copy(&low.view(1..)?, &mut high.view_mut(1..3)?)?;
        assert_error(stream.copy(&low, &mut high), &["the lengths are 3 and 5"]);
        let pair = stream.download(&high, 2, device.pinned(2)?)?.wait()?;
        assert_eq!(*pair, [2.0, 6.0], "{device:?}");
        stream.upload(pair, &mut high, 3)?.wait()?;
        high.write(0, &[9.0])?;
        assert_error(low.read(2, &mut [0.0; 2]), &["do not fit its length of 3"]);
        assert_eq!(values.to_vec()?, [0.0, 1.0, 2.0, 9.0, 1.0, 2.0, 2.0, 6.0], "{device:?}");
    }
    Ok(())
}

#[test]
#[expect(clippy::reversed_empty_ranges, reason = "it is to be refused")]
fn ranges_outside_a_buffer_are_refused() -> Result<()> {
    let mut values = Device::open("check")?.zeros::<f32>(4)?;
    assert_error(values.view(2..5), &["viewing a buffer: the positions 2..5 are not among its 4"]);
    assert_error(values.view(3..2), &["3..2"]);
    assert_error(values.view_mut(..=usize::MAX), &["not among its 4"]);
    assert_error(values.split_at_mut(5), &["not among its 4"]);
    assert_error(values.view(1..3)?.view(..3), &["not among its 2"]);
    Ok(())
}

#[test]
fn buffers_and_views_coerce_to_arguments() -> Result<()> {
    let device = Device::open("check")?;
    let (typed, untyped) =
        (device.compile(&add::with(1))?, device.compile(&add::with(1).untyped())?);
    let (x, mut y) = (Box::new(device.upload(&[1.0f32])?), Box::new(device.zeros::<f32>(1)?));
    typed.launch(&x, &mut y)?;
    untyped.launch(&[(&*x).into(), (&mut *y).into()])?;
    untyped.launch(&[(&x.view(..)?).into(), (&mut y.view_mut(..)?).into()])?;
    let shared = untyped.launch(&[(&*x).into(), (&y.view_mut(..)?).into()]);
    assert_error(shared, &["must be passed as `&mut`"]);
    assert_eq!([&*x, &*y].map(Buffer::to_vec).map(Result::unwrap), [[1.0], [3.0]]);
    assert_eq!(Buffer::<f32>::len(&y), 1);
    Ok(())
}

#[test]
fn the_checking_device_knows_which_parts_are_written() -> Result<()> {
    let device = Device::open("check")?;
    let add = device.compile(&add::with(1))?;
    let (mut x, mut y) = (device.unwritten::<f32>(6)?, device.zeros(2)?);
    device
        .compile(&copy_positive::with())?
        .launch(&device.upload(&[1.0])?, &mut x.view_mut(1..2)?)?;
    let (low, mut high) = x.split_at_mut(3)?;
    device.stream().copy(&low, &mut high)?;
    high.write(0, &[1.0])?;
    add.launch(&x.view(3..5)?, &mut y)?;
    assert_error(add.launch(&x.view(4..)?, &mut y), &["`x[1]`, which nothing has written"]);
    assert_error(add.launch(&x.view(..2)?, &mut y), &["`x[0]`, which nothing has written"]);
    Ok(())
}

#[test]
fn the_tuner_rehearses_on_copies_of_views() -> Result<()> {
    for device in devices() {
        let (mut values, mut verdicts) = (device.upload(&ramp(12))?, Vec::new());
        let (_, choice) = Tuner::new(&device, &format!("views {:?}", std::time::SystemTime::now()))
            .budget(Duration::from_secs(600))
            .parameter("step", 1, [2])
            .on_progress(|choice, verdict| verdicts.push((choice["step"], verdict.clone())))
            .kernel(
                |choice| add::with(choice["step"]),
                |_, kernel| {
                    let (mut low, mut high) = values.split_at_mut(6)?;
                    kernel.launch(&low, &mut high.view_mut(2..4)?)?;
                    kernel.launch(&high, &mut low.view_mut(1..)?)
                },
            )?;
        let is_judged =
            |(step, verdict): &(usize, _)| (*step == 2) == matches!(verdict, Verdict::Wrong);
        assert!(choice["step"] == 1 && verdicts.iter().all(is_judged), "{device:?}: {verdicts:?}");
        assert_eq!(values.to_vec()?, ramp(12), "{device:?}");
    }
    Ok(())
}

#[test]
fn the_profiler_reads_a_view_from_its_start() -> Result<()> {
    for device in devices() {
        let (x, mut y) = (device.upload(&[0.0, 0.0, 0.0, 4.0, 4.0, 4.0])?, device.zeros(3)?);
        let kernel = device.compile(&copy_positive::with())?;
        for (start, flops) in [(0, 0.0), (3, 3.0)] {
            let profile =
                device.profile::<Error>(1, || kernel.launch(&x.view(start..)?, &mut y))?;
            assert_eq!(profile.kernels().map(|cost| cost.flops).sum::<f64>(), flops, "{device:?}");
        }
    }
    Ok(())
}

/// The arrays start or end at a page that cannot be touched, and have every length up to two vectors.
#[cfg(target_os = "linux")]
#[test]
fn kernels_touch_nothing_beyond_a_wrapped_slice() -> Result<()> {
    /// A multiple of the page size, in values.
    const PAGE: usize = 1 << 14;
    #[repr(align(65536))]
    struct Pages([f32; 3 * PAGE]);
    unsafe extern "C" {
        fn mprotect(start: *mut f32, bytes: usize, access: i32) -> i32;
    }
    // Leaked, since the allocator would touch the fences.
    let (before, rest) = Box::leak(Box::new(Pages([1.0; 3 * PAGE]))).0.split_at_mut(PAGE);
    let (open, after) = rest.split_at_mut(PAGE);
    for fence in [before, after] {
        // SAFETY: these are whole pages of our own, which are not used again.
        assert_eq!(unsafe { mprotect(fence.as_mut_ptr(), size_of_val(fence), 0) }, 0);
    }
    for device in cpu_flavours() {
        let add = device.compile(&add::with(1))?;
        for len in 0..=33 {
            open.fill(1.0);
            let (first, rest) = open.split_at_mut(len);
            let (middle, last) = rest.split_at_mut(PAGE - 2 * len);
            add.launch(&device.wrap(first)?, &mut device.wrap_mut(last)?)?;
            add.launch(&device.wrap(last)?, &mut device.wrap_mut(first)?)?;
            for (values, expected) in [(first, 3.0), (middle, 1.0), (last, 2.0)] {
                assert!(values.iter().all(|&value| value == expected), "{device:?}, {len}");
            }
        }
    }
    Ok(())
}
