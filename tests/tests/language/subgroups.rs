//! Sub-group operations and scans, against plain loops on the host.

use crate::assert_error;
use foehn_backends::{Math, Result, Target, kernel};
use foehn_tests::devices;

const RESULTS: usize = 11;

#[kernel]
fn exchanges<const ROWS: usize, const SIZE: usize>(
    x: &[[[i64; SIZE]; ROWS]],
    distance: usize,
    out: &mut [[[[i64; 11]; SIZE]; ROWS]],
) {
    for block in outer(x.len()) {
        for (row, lane) in inner([ROWS, SIZE]) {
            let own = x[block][row][lane];
            let (pair, is_odd) = ((own, lane as u32).subgroup_shuffle(own as usize), own % 2 == 1);
            out[block][row][lane] = [
                pair.0 + pair.1 as i64,
                own.subgroup_shuffle_xor(5),
                own.subgroup_shuffle_up(distance),
                own.subgroup_shuffle_down(distance),
                own.subgroup_sum(),
                own.subgroup_min(),
                (own as f32).subgroup_max() as i64,
                own.subgroup_scan(),
                own.subgroup_exclusive_scan(),
                is_odd.subgroup_ballot() as i64,
                (own > 90).subgroup_any() as i64 + 2 * (own > 9).subgroup_all() as i64,
            ];
        }
    }
}

fn expected(group: &[i64], lane: usize, distance: usize) -> [i64; RESULTS] {
    let (own, source) = (group[lane], group[lane] as usize % group.len());
    let from = |lane: usize| group.get(lane).copied().unwrap_or(own);
    [
        group[source] + source as i64,
        from(lane ^ 5),
        from(lane.wrapping_sub(distance)),
        from(lane + distance),
        group.iter().sum(),
        *group.iter().min().unwrap(),
        *group.iter().max().unwrap(),
        group[..=lane].iter().sum(),
        group[..lane].iter().sum(),
        group.iter().enumerate().map(|(lane, x)| (x % 2) << lane).fold(0, |all, bit| all | bit),
        i64::from(group.iter().any(|&x| x > 90)) + 2 * i64::from(group.iter().all(|&x| x > 9)),
    ]
}

fn check_exchanges(shapes: &[(usize, usize)]) -> Result<()> {
    let mut rng = fastrand::Rng::with_seed(1);
    for device in devices() {
        for &(rows, size) in shapes {
            let kernel = device.compile(&exchanges::with(rows, size))?;
            let x: Vec<i64> = (0..2 * rows * size).map(|_| rng.i64(0..100)).collect();
            for distance in [0, 3, 70] {
                let mut out = device.unwritten(x.len() * RESULTS)?;
                kernel.launch(&device.upload(&x)?, distance, &mut out)?;
                let all = x.chunks(size).flat_map(|group| {
                    (0..size).flat_map(move |lane| expected(group, lane, distance))
                });
                assert_eq!(out.to_vec()?, all.collect::<Vec<_>>(), "{device:?}, {rows} of {size}");
            }
        }
    }
    Ok(())
}

#[test]
fn sub_groups_mean_the_same_on_every_device() -> Result<()> {
    check_exchanges(&[(5, 8), (2, 7)])
}

#[test]
#[ignore = "the full matrix"]
fn sub_groups_of_every_sort_of_size_mean_the_same() -> Result<()> {
    check_exchanges(&[(1, 1), (3, 2), (3, 32), (11, 32), (1, 33), (2, 64), (37, 4)])
}

#[kernel]
fn gather_sums(x: &[f32], at: &[[u32; 32]], sums: &mut [[f32; 2]]) {
    for row in outer(at.len()) {
        let mut copy = shared(32);
        for lane in inner(32) {
            copy[lane] = x[at[row][lane] as usize];
            let sum = copy[lane].subgroup_sum();
            if lane == 17 {
                sums[row][0] = sum;
            }
        }
        sums[row][1] = copy.block_sum();
    }
}

#[test]
fn float_sums_have_one_order_and_a_fault_strands_no_lane() -> Result<()> {
    let x: Vec<f32> =
        (0..32).map(|i| 1.7f32.powi(i * 7 % 32) * [1.0, -1.0][i as usize % 2]).collect();
    let mut folded = x.clone();
    for half in [16, 8, 4, 2, 1] {
        folded = (0..half).map(|i| folded[i] + folded[i + half]).collect();
    }
    for device in devices() {
        let kernel = device.compile(&gather_sums::with().math(Math::Strict))?;
        let run = |first: u32| {
            let (at, mut sums) = ((first..first + 32).collect::<Vec<_>>(), device.unwritten(2)?);
            kernel.launch(&device.upload(&x)?, &device.upload(&at)?, &mut sums)?;
            sums.to_vec()
        };
        assert_error(run(1), &["index 32", "`x`"]);
        assert_eq!(run(0)?, [folded[0]; 2], "{device:?}");
    }
    let code = gather_sums::with().emit(Target::Cuda)?;
    assert!(code.contains("__shfl_sync") && code.matches("__syncthreads").count() <= 3, "{code}");
    Ok(())
}

#[kernel]
fn scans<const N: usize>(rows: &mut [[[u32; N]; 2]], totals: &mut [[u32; 3]]) {
    for row in outer(rows.len()) {
        let mut tile = shared([2, N]);
        for (j, i) in inner([2, N]) {
            tile[j][i] = rows[row][j][i];
        }
        totals[row] = [tile.block_max(), tile[0].block_scan(), tile[1].block_exclusive_scan()];
        for (j, i) in inner([2, N]) {
            rows[row][j][i] = tile[j][i];
        }
    }
}

fn running(values: &[u32]) -> Vec<u32> {
    let step = |sum: &mut u32, &x: &u32| {
        *sum = sum.wrapping_add(x);
        Some(*sum)
    };
    std::iter::once(0).chain(values.iter().scan(0, step)).collect()
}

#[test]
fn blocks_scan_and_reduce_arrays_of_any_shape() -> Result<()> {
    const N: usize = 75;
    let x: Vec<u32> = (0..2 * N as u32).map(|i| i * i % 89 + i).collect();
    let (first, second) = (running(&x[..N]), running(&x[N..]));
    for device in devices() {
        let (mut rows, mut totals) = (device.upload(&x)?, device.unwritten(3)?);
        device.compile(&scans::with(N))?.launch(&mut rows, &mut totals)?;
        assert_eq!(rows.to_vec()?, [&first[1..], &second[..N]].concat(), "{device:?}");
        assert_eq!(totals.to_vec()?, [*x.iter().max().unwrap(), first[N], second[N]]);
    }
    Ok(())
}

#[test]
fn whole_buffers_are_scanned() -> Result<()> {
    for device in devices() {
        for length in [0, 1, 4096, 8200] {
            let x: Vec<u32> = (0..length as u32).map(|i| i.wrapping_mul(2_654_435_761)).collect();
            let (values, mut sums) = (device.upload(&x)?, device.unwritten(length)?);
            device.scan(&values, &mut sums)?;
            assert_eq!(sums.to_vec()?, running(&x)[1..], "{device:?}");
            device.exclusive_scan(&values, &mut sums)?;
            assert_eq!(sums.to_vec()?, running(&x)[..length], "{device:?}");
        }
        assert_error(device.scan(&device.zeros::<u32>(2)?, &mut device.zeros(3)?), &["2 and 3"]);
    }
    Ok(())
}
