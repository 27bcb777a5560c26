//! Work-items that cooperate: implied barriers, state that outlives them, and device limits.

use crate::assert_error;
use foehn_backends::{Device, Math, Real, Result, Target, kernel};
use foehn_tests::devices;
use std::num::NonZeroU32;

#[kernel]
fn rotate<const ITEMS: usize, const REVERSED: bool>(steps: u32, y: &mut [u32]) {
    for _ in outer(1) {
        let mut ring = shared(ITEMS);
        for step in 0..steps {
            for item in inner(ITEMS) {
                let i = if REVERSED { ITEMS - 1 - item } else { item };
                ring[i] = y[i] + step;
            }
            for item in inner(ITEMS) {
                y[item] = 3 * ring[(item + 1) % ITEMS];
            }
        }
    }
}

#[test]
fn inner_loops_in_a_serial_loop_see_one_another() -> Result<()> {
    let start: Vec<u32> = (0..70).collect();
    let step = |y: Vec<u32>, step| (0..70).map(|i| 3 * (y[(i + 1) % 70] + step)).collect();
    let expected = (0..5).fold(start.clone(), step);
    for device in devices() {
        for reversed in [false, true] {
            let mut y = device.upload(&start)?;
            device.compile(&rotate::with(70, reversed))?.launch(5, &mut y)?;
            assert_eq!(y.to_vec()?, expected, "{device:?}");
        }
    }
    Ok(())
}

#[test]
fn a_barrier_stands_between_the_loops_and_on_the_back_edge() -> Result<()> {
    for target in [Target::Cuda, Target::OpenCl] {
        let source = rotate::with(70, false).emit(target)?;
        let steps = source.lines().filter_map(|line| match line.trim() {
            "BARRIER;" => Some("barrier"),
            line if line.starts_with("for (u64") => Some("serial"),
            line if line.starts_with("for (u32 turn") => Some("inner"),
            _ => None,
        });
        assert_eq!(steps.collect::<Vec<_>>(), ["serial", "barrier", "inner", "barrier", "inner"]);
    }
    Ok(())
}

/// The work-items diverge after a barrier that only some iterations reach.
#[kernel]
fn sometimes(x: &[u32], y: &mut [[u32; 38]]) {
    for block in outer(y.len()) {
        let mut tile = shared(38);
        for item in inner(38) {
            tile[item] = x[item];
        }
        for round in 0..block + 1 {
            for item in inner(38) {
                y[block][item] += tile[(item + 1) % 38];
            }
            if round == 1 {
                continue;
            }
            for item in inner(38) {
                if x[item + round] % 3 == 1 {
                    tile[(item + 25) % 38] = x[item + block] + 100;
                }
            }
        }
        for item in inner(38) {
            y[block][item] += 1000 * tile[item];
        }
    }
}

#[test]
fn a_branch_of_the_whole_block_may_hold_a_barrier() -> Result<()> {
    let run = |device: &Device| {
        let (x, mut y) = (device.upload(&(0..41).collect::<Vec<_>>())?, device.zeros(3 * 38)?);
        device.compile(&sometimes::with())?.launch(&x, &mut y)?;
        y.to_vec()
    };
    let expected = run(&Device::open("check")?)?;
    for device in crate::compiling_devices() {
        assert_eq!(run(&device)?, expected, "{device:?}");
    }
    Ok(())
}

/// Adds to each value the sum of its block and its own earlier state.
#[kernel]
fn remember<const ITEMS: usize>(y: &mut [u32]) {
    for block in outer(y.len().div_ceil(ITEMS)) {
        let mut scalar = private(1);
        let mut array = private(3);
        let mut sums = shared(ITEMS);
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            sums[item] = 0;
            if i >= y.len() {
                continue;
            }
            scalar[0] = y[i];
            for k in 0..3 {
                array[k] = y[i] << k;
            }
            sums[item] = y[i];
        }
        let mut count = ITEMS;
        while count > 1 {
            let half = count.div_ceil(2);
            for item in inner(ITEMS) {
                if item + half < count {
                    sums[item] += sums[item + half];
                }
            }
            count = half;
        }
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            if i < y.len() {
                y[i] = sums[0] + scalar[0] + array[item % 3];
            }
        }
    }
}

fn assert_remembers(device: &Device, items: usize, len: u32) -> Result<()> {
    let start: Vec<u32> = (1..=len).collect();
    let mut expected = Vec::new();
    for block in start.chunks(items) {
        let sum: u32 = block.iter().sum();
        expected.extend(block.iter().enumerate().map(|(item, y)| sum + y + (y << (item % 3))));
    }
    let mut y = device.upload(&start)?;
    device.compile(&remember::with(items))?.launch(&mut y)?;
    assert_eq!(y.to_vec()?, expected, "{device:?}, {items} work-items, {len} values");
    Ok(())
}

#[test]
fn one_compiled_variant_serves_every_size_with_idle_work_items() -> Result<()> {
    for device in devices() {
        for len in [1024, 1023, 7, 1, 63, 65, 0] {
            assert_remembers(&device, 64, len)?;
        }
    }
    Ok(())
}

#[test]
fn per_item_state_outlives_barriers_in_blocks_of_any_size() -> Result<()> {
    for device in devices() {
        for items in [255, 257, 512, 1000] {
            assert_remembers(&device, items, 1500)?;
        }
    }
    Ok(())
}

#[kernel]
fn solve_columns<T: Real, const LEVELS: usize, const UNROLLED: bool>(d: &mut [[T; 5]; LEVELS]) {
    for _ in outer(1) {
        for column in inner(5) {
            let mut ratio = private(LEVELS);
            ratio[0] = -1.0 / 2.5;
            d[0][column] /= 2.5;
            if UNROLLED {
                #[unroll]
                for k in 1..LEVELS {
                    eliminate(k, column, ratio, d);
                }
                #[unroll]
                for k in (0..LEVELS - 1).rev() {
                    d[k][column] -= ratio[k] * d[k + 1][column];
                }
            } else {
                for k in 1..LEVELS {
                    eliminate(k, column, ratio, d);
                }
                for k in (0..LEVELS - 1).rev() {
                    d[k][column] -= ratio[k] * d[k + 1][column];
                }
            }
        }
    }
}

#[foehn_backends::device]
fn eliminate<T: Real>(k: usize, column: usize, ratio: &mut [T], d: &mut [[T; 5]]) {
    let pivot = 2.5 + ratio[k - 1];
    ratio[k] = -1.0 / pivot;
    d[k][column] = (d[k][column] + d[k - 1][column]) / pivot;
}

#[test]
fn sweeps_up_and_down_a_column_keep_their_order() -> Result<()> {
    let start: Vec<f64> = (0..45).map(|i| f64::from(i).sin()).collect();
    let mut expected = start.clone();
    for column in 0..5 {
        let (mut ratio, at) = (vec![-1.0 / 2.5], |k: usize| 5 * k + column);
        expected[column] /= 2.5;
        for k in 1..9 {
            let pivot = 2.5 + ratio[k - 1];
            ratio.push(-1.0 / pivot);
            expected[at(k)] = (expected[at(k)] + expected[at(k - 1)]) / pivot;
        }
        for k in (0..8).rev() {
            expected[at(k)] -= ratio[k] * expected[at(k + 1)];
        }
    }
    for device in devices() {
        for unrolled in [false, true] {
            let mut d = device.upload(&start)?;
            device.compile(&solve_columns::with(9, unrolled).math(Math::Strict))?.launch(&mut d)?;
            assert_eq!(d.to_vec()?, expected, "{device:?}");
        }
    }
    Ok(())
}

#[kernel]
fn mark<const ITEMS: usize>(rows: usize, columns: usize, y: &mut [u32]) {
    for (row, column) in outer([rows, columns]) {
        let mut tile = shared(ITEMS);
        for item in inner(ITEMS) {
            tile[item] = 1;
            y[item] = tile[item];
        }
        y[row * columns + column] = (10 * row + column) as u32;
    }
}

#[test]
fn empty_extents_do_nothing() -> Result<()> {
    for device in devices() {
        let (mark, mut y) = (device.compile(&mark::with(0))?, device.upload(&[7; 6])?);
        mark.launch(0, 3, &mut y)?;
        mark.launch(2, 0, &mut y)?;
        assert_eq!(y.to_vec()?, [7; 6]);
        mark.launch(2, 3, &mut y)?;
        assert_eq!(y.to_vec()?, [0, 1, 2, 10, 11, 12]);
        let mut empty = device.zeros(0)?;
        let outcome = mark.launch(1, 1, &mut empty).and_then(|()| device.synchronize());
        assert_error(outcome, &["index 0 is out of range for `y`, whose extent is 0"]);
    }
    Ok(())
}

#[kernel]
fn transpose_cube<T: Real, const N: usize>(q: &mut [[[T; N]; N]; N]) {
    for _ in outer(1) {
        let mut cubes = shared([3, N, N, N]);
        for (k, j, i) in inner([N, N, N]) {
            cubes[[2, k, j, i]] = q[[k, j, i]];
        }
        for (k, j, i) in inner([N, N, N]) {
            q[[k, j, i]] = cubes[[2, i, j, k]];
        }
    }
}

fn run_or_refuse_each_degree<T: Real>(device: &Device) -> Result<()> {
    for n in 2..=16 {
        let (variant, bytes) = (transpose_cube::<T>::with(n), 3 * n * n * n * size_of::<T>());
        if bytes > 32768 {
            let need =
                format!("`transpose_cube` needs {} bytes of shared", bytes.next_multiple_of(8));
            assert_error(device.compile(&variant), &[&need, "has 32768"]);
            continue;
        }
        let values: Vec<T> = (0..n * n * n).map(|i| T::from_f64(i as f64)).collect();
        let mut q = device.upload(&values)?;
        device.compile(&variant)?.launch(&mut q)?;
        assert_eq!(q.to_vec()?[n - 1], values[(n - 1) * n * n]);
    }
    Ok(())
}

#[test]
fn a_small_device_runs_each_degree_or_names_the_need_and_the_limit() -> Result<()> {
    let small = Device::open("check:items=256,shared=32768,f64=no")?;
    run_or_refuse_each_degree::<f32>(&small)?;
    run_or_refuse_each_degree::<f64>(&Device::open("check:items=256,shared=32768")?)?;
    let wide = transpose_cube::<f32>::with(8).block_size(NonZeroU32::new(512).unwrap());
    assert_error(small.admits(&wide), &["needs blocks of 512 work-items", "at most 256"]);
    Ok(())
}
