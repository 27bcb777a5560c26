//! The random numbers that kernels draw.
//!
//! Seeds are fixed, so nothing here is flaky. Each statistic may stray five standard deviations.

use foehn_backends::{Device, Generic, KernelFile, Math, Number, Real};
use std::f64::consts::SQRT_2;

const KERNELS: &str = "
    #[kernel]
    fn blocks(inputs: &[[u32; 6]], out: &mut [[u32; 4]]) {
        for i in outer(out.len()) {
            let counter = [inputs[i][2], inputs[i][3], inputs[i][4], inputs[i][5]];
            let words = u32::philox([inputs[i][0], inputs[i][1]], counter);
            for k in 0..4 {
                out[i][k] = words[k];
            }
        }
    }

    #[kernel]
    fn reals<T: Real>(seed: u64, first: u64, out: &mut [[T; 2]]) {
        for block in outer(out.len() / 16) {
            for item in inner(16) {
                let i = block * 16 + item;
                out[i][0] = T::random(seed, first + i as u64);
                out[i][1] = T::random_normal(seed, first + i as u64);
            }
        }
    }

    #[kernel]
    fn integers(seed: u64, first: u64, out: &mut [[u64; 2]]) {
        for block in outer(out.len() / 16) {
            for item in inner(16) {
                let i = block * 16 + item;
                out[i][0] = u64::random(seed, first + i as u64);
                out[i][1] = i32::random(seed, first + i as u64) as u64;
            }
        }
    }";
const SAMPLES: usize = 1 << 19;

fn file() -> KernelFile {
    KernelFile::parse("chance.rs", KERNELS).unwrap()
}

/// The two columns that a kernel draws from the counter `first` on. Every device must agree.
fn draw<T: Number + PartialEq>(
    name: &str,
    types: &[Generic],
    seed: u64,
    first: u64,
) -> [Vec<T>; 2] {
    let variant = file().variant(name, types).unwrap().math(Math::Strict);
    let run = |device: &Device, count: usize| {
        let (kernel, mut out) =
            (device.compile(&variant).unwrap(), device.zeros(2 * count).unwrap());
        kernel.launch(&[seed.into(), first.into(), (&mut out).into()]).unwrap();
        out.to_vec().unwrap()
    };
    let found: Vec<T> = run(&Device::open("cpu").unwrap(), SAMPLES);
    for device in foehn_tests::devices() {
        assert!(run(&device, 2048) == found[..4096], "{device:?} draws other numbers");
    }
    [0, 1].map(|column| found.iter().copied().skip(column).step_by(2).collect())
}

fn reals<T: Real + PartialEq>(seed: u64, first: u64) -> [Vec<f64>; 2] {
    let columns = draw::<T>("reals", &[Generic::of_type::<T>()], seed, first);
    columns.map(|column| column.into_iter().map(T::to_f64).collect())
}

#[track_caller]
fn assert_mean(what: &str, values: impl Iterator<Item = f64>, mean: f64, variance: f64) {
    let deviations =
        values.map(|value| value - mean).sum::<f64>() / (variance * SAMPLES as f64).sqrt();
    assert!(deviations.abs() < 5.0, "{what} is off by {deviations} standard deviations");
}

/// A chi-square test that pairs fill the unit square evenly: each is uniform, and they are unrelated.
#[track_caller]
fn assert_even(what: &str, a: &[f64], b: &[f64]) {
    let mut counts = [0.0; 32 * 32];
    for (a, b) in a.iter().zip(b) {
        counts[(32.0 * a) as usize * 32 + (32.0 * b) as usize] += 1.0;
    }
    let expected = counts.iter().sum::<f64>() / 1024.0;
    let chi_square: f64 = counts.iter().map(|count| (count - expected).powi(2) / expected).sum();
    assert!((chi_square - 1023.0).abs() < 5.0 * 2046f64.sqrt(), "{what}: χ² is {chi_square}");
}

/// The vectors that Philox's authors publish with Random123.
#[test]
fn philox_gives_the_known_answers() {
    let digits_of_pi = [0xa4093822, 0x299f31d0, 0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344];
    let expected = [
        [0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8],
        [0x408f276d, 0x41c83b0e, 0xa20bc7c6, 0x6d5451fd],
        [0xd16cfe09, 0x94fdcceb, 0x5001e420, 0x24126ea1],
    ];
    for device in foehn_tests::devices() {
        let inputs = device.upload([[0; 6], [u32::MAX; 6], digits_of_pi].as_flattened()).unwrap();
        let mut out = device.zeros::<u32>(12).unwrap();
        let kernel = device.compile(&file().variant("blocks", &[]).unwrap()).unwrap();
        kernel.launch(&[(&inputs).into(), (&mut out).into()]).unwrap();
        assert_eq!(out.to_vec().unwrap(), expected.as_flattened(), "{device:?}");
    }
}

fn check_reals<T: Real + PartialEq>(digits: i32, first_draw: u64) {
    let ([uniform, normal], scale) = (reals::<T>(0, 0), 2f64.powi(digits));
    assert_eq!(uniform[0] * scale, first_draw as f64);
    assert!(uniform.iter().all(|u| (0.0..1.0).contains(u) && (u * scale).fract() == 0.0));
    assert_mean("the last digit", uniform.iter().map(|u| u * scale % 2.0), 0.5, 0.25);
    assert_mean("the uniform mean", uniform.iter().copied(), 0.5, 1.0 / 12.0);
    assert_mean("the uniform square", uniform.iter().map(|u| u * u), 1.0 / 3.0, 4.0 / 45.0);
    for (power, mean, variance) in [(1, 0.0, 1.0), (2, 1.0, 2.0), (3, 0.0, 15.0), (4, 3.0, 96.0)] {
        let values = normal.iter().map(|z| z.powi(power));
        assert_mean(&format!("normal moment {power}"), values, mean, variance);
    }
    let tail = libm::erfc(3.5 / SQRT_2);
    assert_mean("the tails", normal.iter().map(|z| (z.abs() > 3.5).into()), tail, tail);
    let ranks: Vec<f64> = normal.iter().map(|z| 0.5 * libm::erfc(z / SQRT_2)).collect();
    assert_even("uniform and normal", &uniform, &ranks);
    assert_even("successive uniforms", &uniform, &uniform[1..]);
    assert_even("successive normals", &ranks, &ranks[1..]);
    for (seed, first) in [(1, 0), (1 << 32, 0), (0, 1 << 32)] {
        let what = format!("seed {seed} from {first}");
        assert_even(&what, &uniform, &reals::<T>(seed, first)[0]);
    }
}

#[test]
fn reals_have_their_distributions_and_are_the_same_everywhere() {
    check_reals::<f32>(24, 0x6627e8);
    check_reals::<f64>(53, 0x6627e8 << 29 | 0xe169c58d >> 3);
}

#[test]
fn every_bit_of_an_integer_is_fair() {
    let [long, short] = draw::<u64>("integers", &[], 0, 0);
    assert_eq!(long[0], 0x9b00dbd8_bc57ac4c);
    assert!(long.iter().zip(&short).all(|(&long, &short)| long as i32 as u64 == short));
    for bit in 0..64 {
        assert_mean(&format!("bit {bit}"), long.iter().map(|n| (n >> bit & 1) as f64), 0.5, 0.25);
    }
}
