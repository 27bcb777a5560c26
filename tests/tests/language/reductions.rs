//! Atomic operations, and reductions over a block and over a buffer.

use crate::{assert_error, cpu_flavours, devices_that_allow_nan};
use fastrand::Rng;
use foehn_backends::{Device, Result, device, kernel};
use foehn_tests::devices;

const BLOCKS: usize = 40;
const ITEMS: usize = 37;

/// Row 0 of `out` is updated directly, and row 1 by way of shared memory.
#[device]
fn tally<T: Number>(block: usize, x: &[i32; 37], out: &mut [[T; 3]; 2]) {
    let mut own = shared(3);
    for k in inner(3) {
        own[k] = 50 as T;
    }
    for item in inner(37) {
        let value = (x[item] + block as i32) as T;
        out.atomic_add([0, 0], value);
        out[0].atomic_min(1, value);
        out[0].atomic_max(2, value);
        own.atomic_add(0, value);
        own.atomic_min(1, value);
        own.atomic_max(2, value);
    }
    for _ in inner(1) {
        out[1].atomic_add(0, own[0] - 50 as T);
        out[1].atomic_min(1, own[1]);
        out[1].atomic_max(2, own[2]);
    }
}

#[kernel]
fn tallies<A: Number, B: Number, C: Number>(
    x: &[i32; 37],
    a: &mut [[A; 3]; 2],
    b: &mut [[B; 3]; 2],
    c: &mut [[C; 3]; 2],
    next: &mut [u32; 1],
    tickets: &mut [[u32; 37]],
) {
    for block in outer(tickets.len()) {
        tally(block, x, a);
        tally(block, x, b);
        tally(block, x, c);
        for item in inner(37) {
            tickets[block][item] = next.atomic_add(0, 1);
        }
    }
}

#[test]
fn atomics_work_on_every_type_in_buffers_and_shared_memory() -> Result<()> {
    // Small whole numbers, whose sum is exact in any order. The negative ones tell signs apart.
    let x: Vec<i32> = (0..ITEMS as i32).map(|i| i * 17 % 37 * 3 - 20).collect();
    let all = || (0..BLOCKS as i32).flat_map(|block| x.iter().map(move |x| x + block));
    macro_rules! run {
        ($device:ident, $($out:ident $ty:ty),+) => {
            $(let mut $out = $device.upload(&[0, 50, 50].map(|x| x as $ty).repeat(2))?;)+
            let (mut next, mut tickets) = ($device.zeros(1)?, $device.unwritten(BLOCKS * ITEMS)?);
            let kernel = $device.compile(&tallies::<$($ty),+>::with())?;
            kernel.launch(&$device.upload(&x)?, $(&mut $out),+, &mut next, &mut tickets)?;
            $(let extreme = |pick| all().map(|x| x as $ty).reduce(pick).unwrap();
            let picks: [fn($ty, $ty) -> $ty; 2] = [<$ty>::min, <$ty>::max];
            let expected = [all().sum::<i32>() as $ty, extreme(picks[0]), extreme(picks[1])];
            assert_eq!($out.to_vec()?, expected.repeat(2), "{:?}, {}", $device, stringify!($ty));)+
            let mut tickets = tickets.to_vec()?;
            tickets.sort_unstable();
            assert!(tickets.into_iter().eq(0..(BLOCKS * ITEMS) as u32), "a ticket was given twice");
        };
    }
    for device in devices() {
        run!(device, a i32, b u32, c f32);
        run!(device, a i64, b u64, c f64);
    }
    Ok(())
}

#[kernel]
fn summarise<const N: usize>(x: &[[f32; N]], out: &mut [[f32; 4]]) {
    for block in outer(x.len()) {
        let mut squares = shared(N);
        for i in inner(N) {
            squares[i] = x[block][i] * x[block][i];
        }
        out[block][0] = squares.block_sum();
        out[block][1] = x[block].block_sum();
        out[block][2] = x[block].block_min();
        out[block][3] = x[block].block_max();
    }
}

/// The order that the reference promises: the upper half is folded onto the lower.
fn by_halves(values: &[f32], combine: fn(f32, f32) -> f32) -> f32 {
    if let [only] = values {
        return *only;
    }
    let (lower, upper) = values.split_at(values.len().div_ceil(2));
    let pair = |(i, &a): (usize, &f32)| upper.get(i).map_or(a, |&b| combine(a, b));
    by_halves(&lower.iter().enumerate().map(pair).collect::<Vec<_>>(), combine)
}

/// Of mixed sizes, so that the order of a sum shows.
fn random_values(count: usize) -> Vec<f32> {
    let mut rng = Rng::with_seed(3);
    (0..count).map(|_| (rng.f32() - 0.5) * 2f32.powi(rng.i32(0..12))).collect()
}

#[test]
fn block_reductions_fold_by_halves() -> Result<()> {
    for n in [1, 301] {
        let x = random_values(3 * n);
        let summary = |row: &[f32]| {
            let (squares, add): (Vec<f32>, _) = (row.iter().map(|x| x * x).collect(), |a, b| a + b);
            [
                by_halves(&squares, add),
                by_halves(row, add),
                by_halves(row, f32::min),
                by_halves(row, f32::max),
            ]
        };
        for device in devices() {
            let (kernel, mut out) = (device.compile(&summarise::with(n))?, device.unwritten(12)?);
            kernel.launch(&device.upload(&x)?, &mut out)?;
            assert_eq!(
                out.to_vec()?,
                x.chunks(n).flat_map(summary).collect::<Vec<_>>(),
                "{device:?}"
            );
        }
    }
    Ok(())
}

#[test]
fn sums_of_buffers_have_the_same_bits_everywhere() -> Result<()> {
    let x = random_values(40_001);
    let run = |device: &Device| {
        let (buffer, shifted) = (device.upload(&x[1..])?, device.upload(&x[..40_000])?);
        Ok([device.sum(&buffer)?, device.dot(&buffer, &shifted)?])
    };
    let expected: [f32; 2] = run(&Device::open("check")?)?;
    let terms = [x[1..].to_vec(), x.windows(2).map(|pair| pair[0] * pair[1]).collect()];
    for (found, terms) in expected.into_iter().zip(terms) {
        let (exact, size) = terms
            .iter()
            .fold((0.0, 0.0), |(sum, size), &term| (sum + f64::from(term), size + term.abs()));
        // Roundings are at most half an epsilon of the sum of sizes each, and mostly cancel.
        assert!((f64::from(found) - exact).abs() < f64::from(f32::EPSILON * size));
    }
    for device in cpu_flavours().into_iter().chain(crate::compiling_devices()) {
        assert_eq!(run(&device)?, expected, "{device:?}");
    }
    Ok(())
}

#[test]
fn extremes_pass_over_nans_and_empty_buffers_give_the_neutral_value() -> Result<()> {
    let mut x = vec![f64::NAN; 17_000];
    (x[3], x[16_999]) = (2.0, -1.0);
    for device in devices_that_allow_nan() {
        assert_eq!(device.min(&device.upload(&x)?)?, -1.0);
        assert_eq!(device.min(&device.zeros::<f64>(0)?)?, f64::INFINITY);
        assert_eq!(device.max(&device.upload(&[-9i32, -4, -6])?)?, -4);
        assert_eq!(device.max(&device.zeros::<i32>(0)?)?, i32::MIN);
        assert_error(device.dot(&device.zeros::<f32>(2)?, &device.zeros(3)?), &["are 2 and 3"]);
    }
    Ok(())
}
