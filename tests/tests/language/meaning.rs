//! A kernel means what the same Rust means.

use crate::assert_error;
use foehn_backends::{Device, Math, Result, Target, device, kernel};
use foehn_tests::devices;
use foehn_tests::geometry::{self, Point};

#[kernel]
fn guarded(a: &[i32], y: &mut [[i32; 3]]) {
    for _ in outer(1) {
        for i in inner(5) {
            y[i][0] = (i == 0 || a[i - 1] != a[i]) as i32;
            y[i][1] = if i + 1 < a.len() { a[i + 1] } else { a[i - 4] };
            y[i][2] = (a[i] != 0 && -7 / a[i] == -3) as i32 + if a[i] == 0 { 0 } else { -7 % a[i] };
        }
    }
}

#[test]
fn what_a_condition_guards_is_not_evaluated() -> Result<()> {
    for device in devices() {
        let mut y = device.unwritten(15)?;
        device.compile(&guarded::with())?.launch(&device.upload(&[2, 2, 0, -4, 5])?, &mut y)?;
        assert_eq!(y.to_vec()?, [1, 2, 0, 0, 0, 0, 1, -4, 0, 1, 5, -3, 1, 2, -2], "{device:?}");
    }
    Ok(())
}

#[kernel]
fn halvings<const START: u32>(y: &mut [u32; 5]) {
    for _ in outer(1) {
        let mut literal = 128;
        let mut folded = 256 / 2;
        let mut constant = START;
        let (copy, mut count) = (constant, 0);
        while literal > 4 {
            literal /= 2;
            folded /= 2;
            constant /= 2;
            count += 1;
        }
        let results = [literal, folded, constant, copy, count];
        for k in 0..5 {
            y[k] = results[k];
        }
    }
}

#[test]
fn a_variable_that_starts_as_a_constant_can_change() -> Result<()> {
    for device in devices() {
        let mut y = device.unwritten(5)?;
        device.compile(&halvings::with(96))?.launch(&mut y)?;
        assert_eq!(y.to_vec()?, [4, 4, 3, 96, 5], "{device:?}");
    }
    Ok(())
}

#[device]
fn min(int: u32, class: u32) -> u32 {
    int + class
}

#[kernel]
fn double<const A: u32, const a: u32>(
    kernel: u32,
    stream: u32,
    arguments: u32,
    r#type: u32,
    θ: &[u32],
    global: &mut [u32],
) {
    for block in outer(1) {
        let mut local = shared(2);
        for threadIdx in inner(2) {
            let (half, max, v1, x0, turn) = (kernel, stream, arguments, r#type, θ[block]);
            let half = half * 10 + max;
            let (report, id) = (min(half, 100 * v1), 1000 * x0 + 10000 * turn);
            local[threadIdx] = report + id + A * a;
            global[threadIdx] = local[threadIdx];
        }
    }
}

#[test]
fn names_that_targets_reserve_are_ordinary() -> Result<()> {
    for device in devices() {
        let mut y = device.unwritten(2)?;
        device.compile(&double::with(2, 300_000))?.launch(
            2,
            1,
            3,
            4,
            &device.upload(&[5])?,
            &mut y,
        )?;
        assert_eq!(y.to_vec()?, [654_321; 2], "{device:?}");
    }
    Ok(())
}

macro_rules! literals {
    ($($name:ident $table:ident $ty:ident $count:literal [$($value:expr),+];)+) => {
        #[kernel]
        fn literals<$(const $table: [$ty; $count]),+>($($name: &mut [[$ty; $count]; 2]),+) {
            for _ in outer(1) {
                $(let written = [$($value),+];
                for k in 0..$count {
                    $name[0][k] = written[k];
                    $name[1][k] = $table[k];
                })+
            }
        }

        #[test]
        fn literals_and_constants_keep_their_bits() -> Result<()> {
            for device in crate::devices_that_allow_nan() {
                $(let mut $name = device.unwritten::<$ty>(2 * $count)?;)+
                device.compile(&literals::with($(&[$($value),+]),+))?.launch($(&mut $name),+)?;
                // Printing tells every two values apart, except NaNs.
                $(let expected: [$ty; $count] = [$($value),+];
                assert_eq!(format!("{:?}", $name.to_vec()?), format!("{:?}", expected.repeat(2)));)+
            }
            Ok(())
        }
    };
}

literals! {
    singles SINGLES f32 7 [f32::INFINITY, f32::NEG_INFINITY, f32::NAN, -0.0, 1e-45, 3.4028235e38, 0.1];
    doubles DOUBLES f64 7 [f64::INFINITY, f64::NEG_INFINITY, f64::NAN, -0.0, 5e-324, 1e300, 0.1];
    narrow NARROW i32 3 [i32::MIN, -2147483648, i32::MAX];
    signed SIGNED i64 2 [i64::MIN, -1];
    wide WIDE u64 2 [u64::MAX, 0x8000_0000_0000_0001];
}

#[kernel]
fn affine<T: Real>(x: &mut [T; 64]) {
    for _ in outer(1) {
        for i in inner(64) {
            x[i] = x[i] * 0.1 + 1.0 / 3.0;
        }
    }
}

#[test]
fn literals_take_the_precision_of_their_expression() -> Result<()> {
    macro_rules! compare {
        ($device:ident, $ty:ty) => {
            let start: Vec<$ty> = (0..64).map(|i| (i as $ty).sqrt()).collect();
            let mut x = $device.upload(&start)?;
            $device.compile(&affine::<$ty>::with().math(Math::Strict))?.launch(&mut x)?;
            let expected: Vec<$ty> = start.iter().map(|x| x * 0.1 + 1.0 / 3.0).collect();
            assert_eq!(x.to_vec()?, expected, "{:?}", $device);
        };
    }
    for device in devices() {
        compare!(device, f32);
        compare!(device, f64);
    }
    Ok(())
}

#[kernel]
fn powers<T: Real>(x: &mut [T]) {
    for i in outer(x.len()) {
        x[i] = x[i].abs().powf(1.5).min(100.0) + (x[i] * 0.0).sin();
    }
}

#[test]
fn single_precision_needs_no_doubles() -> Result<()> {
    let device = Device::open("check:items=256,shared=32768,f64=no")?;
    assert_error(device.compile(&powers::<f64>::with()), &["`powers` needs f64", "has only f32"]);
    for math in [Math::Fast, Math::Strict] {
        let (variant, mut x) = (powers::<f32>::with().math(math), device.upload(&[-4.0, 64.0])?);
        device.compile(&variant)?.launch(&mut x)?;
        assert_eq!(x.to_vec()?, [8.0, 100.0]);
        assert!(!variant.emit(Target::OpenCl)?.contains("double"));
        for target in [Target::Cuda, Target::OpenCl] {
            let source = variant.emit(target)?;
            let body = source.rsplit_once("foehn_powers(").unwrap().1;
            let words = body.split(|c: char| !c.is_alphanumeric() && !"._-".contains(c));
            let is_double = |word: &&str| word.contains(['.', 'e']) && word.parse::<f64>().is_ok();
            assert!(body.contains("1.5f") && !body.contains("f64"));
            assert_eq!(words.filter(is_double).collect::<Vec<_>>(), [""; 0]);
        }
    }
    Ok(())
}

#[device]
#[derive(Clone, Copy)]
struct Style {
    signed: bool,
    weights: [f64; 2],
}

#[kernel]
fn triangles<const STYLE: Style, const BASE: [[f64; 2]; 2]>(
    apex: Point<f64>,
    shift: (u32, [f64; 2]),
    y: &mut [f64; 2],
) {
    for i in outer(2) {
        let [left, right] = BASE;
        let mut corners = [apex; geometry::CORNERS];
        corners[i] = Point { x: left[0], y: left[1] };
        corners[1 - i] = Point { y: right[1], x: right[0] };
        let (size, anticlockwise) = geometry::area(corners);
        let sign = if STYLE.signed && !anticlockwise { -1.0 } else { 1.0 };
        y[i] = sign * size * STYLE.weights[i] + shift.0 as f64 * shift.1[i];
    }
}

#[test]
fn structs_and_functions_cross_crates_as_constants_and_arguments() -> Result<()> {
    let variant =
        triangles::with(Style { signed: true, weights: [1.0, 10.0] }, &[1.0, 2.0, 5.0, 2.0]);
    for device in devices() {
        let mut y = device.unwritten(2)?;
        device.compile(&variant)?.launch(Point { x: 0.0, y: 5.0 }, (2, [0.25, 0.125]), &mut y)?;
        assert_eq!(y.to_vec()?, [6.5, -59.75], "{device:?}");
    }
    let short = triangles::with(Style { signed: true, weights: [0.0; 2] }, &[1.0]);
    assert_error(short.emit(Target::Rust), &["`BASE` must be 4 constants of type f64"]);
    Ok(())
}
