//! The error of the elementary functions, against arbitrary-precision arithmetic.
//!
//! `FOEHN_TEST_SAMPLES` sets the number of random arguments, and `--nocapture` prints the table.

use astro_float::{BigFloat, Consts, RoundingMode};
use fastrand::Rng;
use foehn_backends::{Device, Math, Real, kernel};
use std::f64::consts::FRAC_PI_2;

/// Each function, with the bound in ulps that the reference publishes.
const FUNCTIONS: [(&str, f64); 9] = [
    ("exp", 1.5),
    ("ln", 1.5),
    ("powf", 1.5),
    ("exp_m1", 2.0),
    ("ln_1p", 1.5),
    ("sin", 1.5),
    ("cos", 1.5),
    ("atan", 2.0),
    ("tanh", 2.5),
];
const PRECISION: usize = 128;
const NEAREST: RoundingMode = RoundingMode::ToEven;

#[kernel]
fn evaluate<T: Real>(x: &[[T; 9]], y: &[[T; 9]], out: &mut [[T; 9]]) {
    for block in outer(out.len().div_ceil(16)) {
        for item in inner(16) {
            let i = block * 16 + item;
            if i < out.len() {
                out[i][0] = x[i][0].exp();
                out[i][1] = x[i][1].ln();
                out[i][2] = x[i][2].powf(y[i][2]);
                out[i][3] = x[i][3].exp_m1();
                out[i][4] = x[i][4].ln_1p();
                out[i][5] = x[i][5].sin();
                out[i][6] = x[i][6].cos();
                out[i][7] = x[i][7].atan();
                out[i][8] = x[i][8].tanh();
            }
        }
    }
}

/// The bits of a float's significand, and the exponents of its least and just beyond its greatest.
struct Format {
    digits: i32,
    least: i32,
    beyond: i32,
}

fn format<T>() -> Format {
    match size_of::<T>() {
        4 => Format { digits: 24, least: -149, beyond: 128 },
        _ => Format { digits: 53, least: -1074, beyond: 1024 },
    }
}

fn special_values<T>() -> Vec<f64> {
    let Format { digits, least, beyond } = format::<T>();
    let power = |exponent: i32| f64::from(exponent).exp2();
    let greatest = power(beyond - 1) * (2.0 - power(1 - digits));
    let mut sizes = vec![0.0, 0.5, 1.0, 2.0, 3.0, f64::INFINITY, f64::NAN, greatest, greatest.ln()];
    sizes.extend([power(least), power(least + digits - 1), power(least).ln(), power(digits) - 1.0]);
    sizes.extend([1.0 - power(-digits), 1.0 + power(1 - digits), power(-digits), FRAC_PI_2]);
    // Of all doubles, this is the closest to a multiple of π/2.
    sizes.push(6381956970095103.0 * power(797));
    sizes.into_iter().flat_map(|size| [size, -size]).collect()
}

fn random_argument<T>(name: &str, rng: &mut Rng) -> (f64, f64) {
    let Format { digits, least, beyond } = format::<T>();
    let (kind, sign, unit) = (rng.u8(..4), if rng.bool() { 1.0 } else { -1.0 }, rng.f64());
    let mut between =
        |low: i32, high: i32| (1.0 + rng.f64()) * f64::from(rng.i32(low..high)).exp2();
    let (any, small, moderate) = (between(least, beyond), between(-digits, 0), between(-4, 3));
    let (turns, reach) = (between(0, 34).floor(), sign * unit * 0.7 * f64::from(-least));
    let x = match (name, kind) {
        ("ln" | "powf", 0) => any,
        ("ln" | "powf", 1) => 1.0 + sign * small,
        ("ln" | "powf", _) => moderate,
        (_, 0) => sign * any,
        ("exp" | "exp_m1", 1) => reach,
        ("sin" | "cos", 1) => (turns + if unit < 0.5 { 0.0 } else { unit }) * FRAC_PI_2,
        ("ln_1p", 1) => small - 1.0,
        _ => sign * moderate,
    };
    // The exponent takes `powf` anywhere from underflow to overflow.
    (x, if kind == 3 { sign * 4.0 * unit } else { reach / x.ln() })
}

/// The host's library: good enough to tell zeros, infinities and NaNs, and for all of `f32`.
fn in_double(name: &str, x: f64, y: f64) -> f64 {
    match name {
        "exp" => x.exp(),
        "ln" => x.ln(),
        "powf" => x.powf(y),
        "exp_m1" => x.exp_m1(),
        "ln_1p" => x.ln_1p(),
        "sin" => x.sin(),
        "cos" => x.cos(),
        "atan" => x.atan(),
        _ => x.tanh(),
    }
}

/// Built from integers, so that nothing rests on how the crate reads subnormal numbers.
fn big(x: f64) -> BigFloat {
    let (field, fraction) = ((x.abs().to_bits() >> 52) as i32, x.to_bits() & ((1 << 52) - 1));
    let mut value = BigFloat::from_u64(fraction | u64::from(field > 0) << 52, PRECISION);
    if x != 0.0 {
        value.set_exponent(value.exponent().unwrap() + field.max(1) - 1075);
    }
    if x < 0.0 { value.neg() } else { value }
}

fn exact(name: &str, x: f64, y: f64, constants: &mut Consts) -> BigFloat {
    // Enough for 1 + x to keep all of a tiny x.
    let (one, wide) = (big(1.0), 2 * PRECISION);
    match name {
        // The next term of each series is far below an ulp.
        "exp_m1" | "ln_1p" | "sin" | "atan" | "tanh" if x.abs() < 1e-30 => big(x),
        "exp" | "cos" if x.abs() < 1e-30 => one,
        "exp_m1" | "tanh" if x.abs() > 100.0 && (x < 0.0 || name == "tanh") => big(x.signum()),
        "exp" => big(x).exp(PRECISION, NEAREST, constants),
        "ln" => big(x).ln(PRECISION, NEAREST, constants),
        "powf" => {
            let logarithm = big(x.abs()).ln(PRECISION, NEAREST, constants);
            let size =
                logarithm.mul(&big(y), PRECISION, NEAREST).exp(PRECISION, NEAREST, constants);
            if x < 0.0 && y % 2.0 != 0.0 { size.neg() } else { size }
        }
        "exp_m1" => big(x).exp(wide, NEAREST, constants).sub(&one, wide, NEAREST),
        "ln_1p" => big(x).add(&one, wide, NEAREST).ln(PRECISION, NEAREST, constants),
        "sin" => big(x).sin(PRECISION, NEAREST, constants),
        "cos" => big(x).cos(PRECISION, NEAREST, constants),
        "atan" => big(x).atan(PRECISION, NEAREST, constants),
        _ => big(x).tanh(PRECISION, NEAREST, constants),
    }
}

/// A result that should be zero, infinite or a NaN must be exactly that.
fn error_in_ulps<T: Real>(name: &str, [x, y, found]: [f64; 3], constants: &mut Consts) -> f64 {
    let (Format { digits, least, .. }, double) = (format::<T>(), in_double(name, x, y));
    let rounded = T::from_f64(double).to_f64();
    if !(rounded.is_finite() && found.is_finite()) || double == 0.0 {
        return if same(found, rounded) { 0.0 } else { f64::INFINITY };
    }
    let ulp = (((double.abs().to_bits() >> 52) as i32) - 1022 - digits).max(least);
    if digits == 24 || !x.is_finite() || (name == "powf" && (!y.is_finite() || x == 0.0)) {
        return (found - double).abs() / f64::from(ulp).exp2();
    }
    let error = big(found).sub(&exact(name, x, y, constants), PRECISION, NEAREST);
    let error = error.div(&big(f64::from(ulp).exp2()), 64, NEAREST).abs();
    error.to_string().parse().unwrap()
}

fn same(a: f64, b: f64) -> bool {
    a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan())
}

fn measure<T: Real>(usual_samples: usize) {
    let samples =
        std::env::var("FOEHN_TEST_SAMPLES").map_or(usual_samples, |text| text.parse().unwrap());
    let (special, mut rng) = (special_values::<T>(), Rng::with_seed(1));
    let mut arguments = Vec::new();
    for (&x, &y) in special.iter().flat_map(|x| special.iter().map(move |y| (x, y))) {
        let first = y.to_bits() == 0;
        arguments
            .extend(FUNCTIONS.map(|(name, _)| (if first || name == "powf" { x } else { 0.0 }, y)));
    }
    for _ in 0..samples {
        arguments.extend(FUNCTIONS.map(|(name, _)| random_argument::<T>(name, &mut rng)));
    }
    let (x, y): (Vec<T>, Vec<T>) =
        arguments.iter().map(|&(x, y)| (T::from_f64(x), T::from_f64(y))).unzip();
    let run = |device: &Device, count: usize| -> Vec<f64> {
        let kernel = device.compile(&evaluate::<T>::with().math(Math::Strict)).unwrap();
        let [x, y] = [&x, &y].map(|values| device.upload(&values[..count]).unwrap());
        let mut out = device.zeros(count).unwrap();
        kernel.launch(&x, &y, &mut out).unwrap();
        out.to_vec().unwrap().into_iter().map(T::to_f64).collect()
    };
    let found = run(&Device::open("cpu").unwrap(), x.len());
    let case = |at: usize| [x[at].to_f64(), y[at].to_f64(), found[at]];
    let (mut constants, mut failures) = (Consts::new().unwrap(), Vec::new());
    for (column, (name, bound)) in FUNCTIONS.into_iter().enumerate() {
        let errors = (column..x.len())
            .step_by(FUNCTIONS.len())
            .map(|at| (error_in_ulps::<T>(name, case(at), &mut constants), at));
        let (worst, at) = errors.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
        let line =
            format!("{} {name}: {worst:.2} ulp at {:?}", std::any::type_name::<T>(), case(at));
        println!("{line}");
        failures.extend((worst > bound || worst.is_nan()).then_some(line));
    }
    assert!(failures.is_empty(), "{failures:#?}");
    // The interpreter would take too long over all the arguments.
    let compared = x.len().min(FUNCTIONS.len() * 4000);
    for device in crate::devices_that_allow_nan() {
        for (at, value) in run(&device, compared).into_iter().enumerate() {
            let name = FUNCTIONS[at % FUNCTIONS.len()].0;
            assert!(same(value, found[at]), "{device:?}: {name} gives {value} for {:?}", case(at));
        }
    }
}

#[test]
fn single_precision_is_within_its_bounds_and_the_same_everywhere() {
    measure::<f32>(300_000);
}

#[test]
fn double_precision_is_within_its_bounds_and_the_same_everywhere() {
    measure::<f64>(3000);
}
