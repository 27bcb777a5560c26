//! The float methods: the approximate ones against arbitrary-precision arithmetic, and the exact
//! ones against Rust's.
//!
//! `FOEHN_TEST_SAMPLES` sets the number of random arguments, and `--nocapture` prints the table.

use astro_float::{BigFloat, Consts, RoundingMode};
use fastrand::Rng;
use foehn_backends::{Device, Generic, KernelFile, Math, Real};
use std::any::type_name;
use std::cell::RefCell;
use std::f64::consts::FRAC_PI_2;
use std::ops::{Add, Div, Mul, Sub};

struct Function {
    /// Kernel code in `x` and `y`.
    call: &'static str,
    /// In ulps, as the reference publishes it.
    bound: f64,
    domain: Domain,
    /// Good enough to tell zeros, infinities and NaNs, and for all of `f32`.
    host: fn(f64, f64) -> f64,
    exact: fn(f64, f64) -> Big,
}

/// Where a function is hard, and so where its random arguments lie.
#[derive(Clone, Copy)]
enum Domain {
    Line,
    /// Out to this many times the binary exponent of the least float.
    Growth(f64),
    Turns,
    Positive,
    AboveMinusOne,
    AboveOne,
    Unit,
    Bell,
    Power,
    Plane,
    TwoPositive,
}

#[rustfmt::skip]
const FUNCTIONS: &[Function] = {
    use Domain::*;
    macro_rules! table {
        ($($call:literal, $bound:literal, $domain:expr, |$x:ident, $y:pat_param| $host:expr, $exact:expr;)+) => {
            &[$(Function {
                call: $call, bound: $bound, domain: $domain, host: |$x, $y| $host, exact: |$x, $y| $exact,
            }),+]
        };
    }
    table! {
        "x.exp()",    1.5, Growth(0.7),   |x, _| x.exp(),        big(x).exp();
        "x.exp2()",   1.5, Growth(1.01),  |x, _| x.exp2(),       (big(x) * big(2.0).ln()).exp();
        "x.exp_m1()", 2.0, Growth(0.7),   |x, _| x.exp_m1(),     big(x).exp() - big(1.0);
        "x.ln()",     1.5, Positive,      |x, _| x.ln(),         big(x).ln();
        "x.ln_1p()",  1.5, AboveMinusOne, |x, _| x.ln_1p(),      (big(x) + big(1.0)).ln();
        "x.log2()",   1.0, Positive,      |x, _| x.log2(),       big(x).ln() / big(2.0).ln();
        "x.log10()",  1.0, Positive,      |x, _| x.log10(),      big(x).ln() / big(10.0).ln();
        "x.log(y)",   3.0, TwoPositive,   |x, y| x.log(y),       big(x).ln() / big(y).ln();
        "x.powf(y)",  1.5, Power,         |x, y| x.powf(y),      power(x, y);
        "x.rsqrt()",  1.5, Positive,      |x, _| 1.0 / x.sqrt(), big(1.0) / big(x).sqrt();
        "x.cbrt()",   1.0, Line,          |x, _| x.cbrt(),       odd(x, |x| (x.ln() / big(3.0)).exp());
        "x.hypot(y)", 1.5, Plane,         |x, y| x.hypot(y),     (square(x) + square(y)).sqrt();
        "x.sin()",    1.5, Turns,         |x, _| x.sin(),        big(x).sin();
        "x.cos()",    1.5, Turns,         |x, _| x.cos(),        big(x).cos();
        "x.tan()",    2.0, Turns,         |x, _| x.tan(),        big(x).sin() / big(x).cos();
        "x.asin()",   1.5, Unit,          |x, _| x.asin(),       odd(x, |s| angle(s, root(1.0, -1.0, x)));
        "x.acos()",   1.5, Unit,          |x, _| x.acos(),       angle(root(1.0, -1.0, x), big(x));
        "x.atan()",   2.0, Line,          |x, _| x.atan(),       big(x).atan();
        "x.atan2(y)", 2.0, Plane,         |x, y| x.atan2(y),     odd(x, |x| angle(x, big(y)));
        "x.sinh()",   1.5, Growth(0.7),   |x, _| x.sinh(),       (big(x).exp() - big(-x).exp()) / big(2.0);
        "x.cosh()",   1.5, Growth(0.7),   |x, _| x.cosh(),       (big(x).exp() + big(-x).exp()) / big(2.0);
        "x.tanh()",   2.5, Line,          |x, _| x.tanh(),       big(1.0) - big(2.0) / (big(2.0 * x).exp() + big(1.0));
        "x.asinh()",  1.5, Line,          |x, _| libm::asinh(x), odd(x, |s| (s + root(1.0, 1.0, x)).ln());
        "x.acosh()",  1.5, AboveOne,      |x, _| host_acosh(x),  (big(x) + root(-1.0, 1.0, x)).ln();
        "x.atanh()",  1.5, Unit,          |x, _| libm::atanh(x), ((big(1.0) + big(x)) / (big(1.0) - big(x))).sqrt().ln();
        "x.erf()",    1.5, Bell,          |x, _| libm::erf(x),   odd(x, |_| error_functions(x.abs()).0);
        "x.erfc()",   3.0, Bell,          |x, _| libm::erfc(x),  erfc(x);
    }
};

/// Enough to leave 120 bits after the worst cancellation in the table.
const PRECISION: usize = 192;
const NEAREST: RoundingMode = RoundingMode::ToEven;

thread_local!(static CONSTANTS: RefCell<Consts> = RefCell::new(Consts::new().unwrap()));

#[derive(Clone)]
struct Big(BigFloat);

macro_rules! operations {
    ($($operator:ident $method:ident),+; $($function:ident),+) => {
        $(impl $operator for Big {
            type Output = Big;
            fn $method(self, other: Big) -> Big {
                Big(self.0.$method(&other.0, PRECISION, NEAREST))
            }
        })+
        impl Big {
            $(fn $function(&self) -> Big {
                Big(CONSTANTS.with_borrow_mut(|known| self.0.$function(PRECISION, NEAREST, known)))
            })+
            fn sqrt(&self) -> Big {
                Big(self.0.sqrt(PRECISION, NEAREST))
            }
        }
    };
}
operations!(Add add, Sub sub, Mul mul, Div div; exp, ln, sin, cos, atan);

/// Built from integers, so that nothing rests on how the crate reads subnormal numbers.
fn big(x: f64) -> Big {
    let (field, fraction) = ((x.abs().to_bits() >> 52) as i32, x.to_bits() & ((1 << 52) - 1));
    let mut value = BigFloat::from_u64(fraction | u64::from(field > 0) << 52, PRECISION);
    if x != 0.0 {
        value.set_exponent(value.exponent().unwrap() + field.max(1) - 1075);
    }
    Big(if x < 0.0 { value.neg() } else { value })
}

fn pi() -> Big {
    Big(CONSTANTS.with_borrow_mut(|known| known.pi(PRECISION, NEAREST)))
}

fn square(x: f64) -> Big {
    big(x) * big(x)
}

/// √(a + b x²).
fn root(a: f64, b: f64, x: f64) -> Big {
    (big(a) + big(b) * square(x)).sqrt()
}

fn odd(x: f64, of_size: impl Fn(Big) -> Big) -> Big {
    of_size(big(x.abs())) * big(x.signum())
}

fn power(x: f64, y: f64) -> Big {
    (big(x.abs()).ln() * big(y)).exp() * big(if x < 0.0 && y % 2.0 != 0.0 { -1.0 } else { 1.0 })
}

/// The angle of a point in the upper half plane.
fn angle(rise: Big, run: Big) -> Big {
    if run.0.is_zero() {
        return pi() / big(2.0);
    }
    let half_turns = big(run.0.is_negative().into());
    (rise / run).atan() + pi() * half_turns
}

/// (erf x, erfc x) for x ≥ 0: by a series of positive terms, or by Laplace's continued fraction.
fn error_functions(x: f64) -> (Big, Big) {
    let weight = (big(0.0) - square(x)).exp() / pi().sqrt();
    if x > 5.0 {
        let fraction =
            (1..60).rev().fold(big(x), |rest, n| big(x) + big(f64::from(n) / 2.0) / rest);
        let erfc = weight / fraction;
        return (big(1.0) - erfc.clone(), erfc);
    }
    let (mut term, mut sum, ratio) = (big(x), big(x), big(2.0) * square(x));
    for n in 1..20 + (25.0 * x) as i32 {
        term = term * ratio.clone() / big(f64::from(2 * n + 1));
        sum = sum + term.clone();
    }
    let erf = big(2.0) * weight * sum;
    (erf.clone(), big(1.0) - erf)
}

fn erfc(x: f64) -> Big {
    let (erf, erfc) = error_functions(x.abs());
    if x < 0.0 { big(1.0) + erf } else { erfc }
}

/// `libm` gives a number for some negative arguments.
fn host_acosh(x: f64) -> f64 {
    if x < 1.0 { f64::NAN } else { libm::acosh(x) }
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

fn two_to(exponent: i32) -> f64 {
    libm::ldexp(1.0, exponent)
}

/// Each special value, with each other if `call` has two arguments.
fn special_arguments<T>(call: &str) -> Vec<[f64; 2]> {
    let Format { digits, least, beyond } = format::<T>();
    let (tiny, greatest) = (two_to(least), two_to(beyond - 1) * (2.0 - two_to(1 - digits)));
    let mut sizes = vec![0.0, 0.5, 1.0, 2.0, 3.0, f64::INFINITY, f64::NAN, greatest, greatest.ln()];
    sizes.extend([tiny, two_to(least + digits - 1), tiny.ln(), two_to(digits) - 1.0]);
    sizes.extend([1.0 - two_to(-digits), 1.0 + two_to(1 - digits), two_to(-digits), FRAC_PI_2]);
    // Of all doubles, this is the closest to a multiple of π/2.
    sizes.push(6381956970095103.0 * two_to(797));
    let binary = call.contains("(y)");
    if !binary {
        sizes.extend([2.5, 0.5 - two_to(-digits - 1), two_to(digits - 1) - 0.5]);
        sizes.extend([greatest.ln() + 0.69, greatest.ln() + 0.7, greatest.sqrt(), beyond.into()]);
    }
    let values: Vec<f64> = sizes.into_iter().flat_map(|size| [size, -size]).collect();
    let seconds = if binary { &values[..] } else { &[0.0] };
    values.iter().flat_map(|&x| seconds.iter().map(move |&y| [x, y])).collect()
}

fn random_arguments<T>(domain: Domain, rng: &mut Rng) -> [f64; 2] {
    use Domain::*;
    let Format { digits, least, beyond } = format::<T>();
    let (kind, unit) = (rng.u8(..4), rng.f64());
    let [sign, other_sign] = [rng.bool(), rng.bool()].map(|plus| if plus { 1.0 } else { -1.0 });
    let mut between = |low: i32, high: i32| (1.0 + rng.f64()) * two_to(rng.i32(low..high));
    let (any, small, moderate) = (between(least, beyond), between(-digits, 0), between(-4, 3));
    let (turns, reach) = (between(0, 34).floor(), sign * unit * f64::from(-least));
    let x = match (domain, kind) {
        (Positive | TwoPositive | Power, 0) => any,
        (Positive | TwoPositive | Power, 1) => 1.0 + sign * small,
        (Positive | TwoPositive | Power, _) => moderate,
        (AboveOne, _) => 1.0 + [any, small, moderate, turns][usize::from(kind)],
        (Unit, _) => sign * [any.min(1.0 / any), small, 1.0 - small, unit][usize::from(kind)],
        (_, 0) | (Plane, 1) => sign * any,
        (Growth(rate), 1) => rate * reach,
        (Turns, 1) => (turns + if unit < 0.5 { 0.0 } else { unit }) * FRAC_PI_2,
        (AboveMinusOne, 1) => small - 1.0,
        (Bell, 1) => unit * (-0.7 * f64::from(least)).sqrt(),
        (Line, 1) => sign * between(-digits, digits),
        _ => sign * moderate,
    };
    let y = match (domain, kind) {
        (Power, 3) => sign * 4.0 * unit,
        // Anywhere from underflow to overflow.
        (Power, _) => 0.7 * reach / x.ln(),
        (Plane, 0) => other_sign * between(least, beyond),
        (Plane, _) => other_sign * x * between(-3, 3),
        _ => between(-8, 8),
    };
    [x, y]
}

/// A result that should be zero, infinite or a NaN must be exactly that.
fn error_in_ulps<T: Real>(function: &Function, [x, y, found]: [f64; 3]) -> f64 {
    let (Format { digits, least, .. }, host) = (format::<T>(), (function.host)(x, y));
    let rounded = T::from_f64(host).to_f64();
    if !(rounded.is_finite() && found.is_finite()) || host == 0.0 {
        return if same(found, rounded) { 0.0 } else { f64::INFINITY };
    }
    let ulp = two_to((((host.abs().to_bits() >> 52) as i32) - 1022 - digits).max(least));
    // The function is at a limit, or so near one that the next term is far below an ulp.
    let limit = (x.abs() < 1e-20 && (host == x || host == 1.0))
        || (x.abs() > 100.0 && (host.abs() == 1.0 || host == 2.0));
    if digits == 24 || limit || x == 0.0 || !x.is_finite() || !y.is_finite() {
        return (found - host).abs() / ulp;
    }
    let error = (big(found) - (function.exact)(x, y)) / big(ulp);
    error.0.abs().to_string().parse().unwrap()
}

fn same(a: f64, b: f64) -> bool {
    a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan())
}

const LANES: usize = 16;

/// One kernel for all the calls, since compiling is much of the cost.
fn kernel_for(calls: &[&str]) -> KernelFile {
    let statement = |(column, call)| {
        format!(
            "let (x, y) = (xs[row][{column}][i], ys[row][{column}][i]);
            out[row][{column}][i] = {call};"
        )
    };
    let body: String = calls.iter().enumerate().map(statement).collect();
    let rows = format!("[[[T; {LANES}]; {}]]", calls.len());
    let text = format!(
        "#[kernel]
        fn evaluate<T: Real>(xs: &{rows}, ys: &{rows}, out: &mut {rows}) {{
            for row in outer(out.len()) {{ for i in inner({LANES}) {{ {body} }} }}
        }}"
    );
    KernelFile::parse("accuracy.rs", &text).unwrap()
}

/// For each call, its arguments rounded to `T` and its result. Every device must give those bits.
fn evaluate<T: Real>(calls: &[&str], arguments: &[Vec<[f64; 2]>]) -> Vec<Vec<[f64; 3]>> {
    let row = calls.len() * LANES;
    let place = |column: usize, i: usize| i / LANES * row + column * LANES + i % LANES;
    let length = arguments.iter().map(Vec::len).max().unwrap().div_ceil(LANES) * row;
    let (mut x, mut y) = (vec![T::from_f64(0.0); length], vec![T::from_f64(0.0); length]);
    for (column, pairs) in arguments.iter().enumerate() {
        for (i, pair) in pairs.iter().enumerate() {
            [x[place(column, i)], y[place(column, i)]] = pair.map(T::from_f64);
        }
    }
    let variant = kernel_for(calls).variant("evaluate", &[Generic::of_type::<T>()]).unwrap();
    let variant = variant.math(Math::Strict);
    let run = |device: &Device, count: usize| -> Vec<T> {
        let [x, y] = [&x, &y].map(|values| device.upload(&values[..count]).unwrap());
        let (kernel, mut out) = (device.compile(&variant).unwrap(), device.zeros(count).unwrap());
        kernel.launch(&[(&x).into(), (&y).into(), (&mut out).into()]).unwrap();
        out.to_vec().unwrap()
    };
    let found = run(&Device::open("cpu").unwrap(), length);
    let case = |at: usize| [x[at], y[at], found[at]].map(T::to_f64);
    for device in crate::devices_that_allow_nan() {
        // The interpreter would take too long over all the arguments.
        for (at, value) in run(&device, length.min(160 * row)).into_iter().enumerate() {
            let (call, value, case) = (calls[at % row / LANES], value.to_f64(), case(at));
            assert!(same(value, case[2]), "{device:?}: {call} gives {value} for {case:?}");
        }
    }
    let cases =
        |column: usize| (0..arguments[column].len()).map(|i| case(place(column, i))).collect();
    (0..calls.len()).map(cases).collect()
}

/// Arguments whose results must be exact, with those results.
fn exact_cases<T>(call: &str) -> Vec<(f64, f64)> {
    let Format { digits, least, beyond } = format::<T>();
    match call {
        "x.exp2()" => (least..beyond).map(|k| (k.into(), two_to(k))).collect(),
        "x.log2()" => (least..beyond).map(|k| (two_to(k), k.into())).collect(),
        "x.log10()" => {
            let exponents = (0..23).filter(|&k| 5u64.pow(k) < 1 << digits);
            exponents.map(|k| (10u128.pow(k) as f64, k.into())).collect()
        }
        "x.cbrt()" => {
            let whole = (-255..256).map(f64::from);
            let roots = whole.chain((least / 3..beyond / 3).map(two_to));
            roots.map(|root| (root * root * root, root)).collect()
        }
        _ => Vec::new(),
    }
}

type Exact<T> = (&'static str, fn(T, T) -> T);

/// Each expression as kernel code and as Rust.
macro_rules! exact_methods {
    ($float:ty) => {
        exact_methods!($float, x, y:
            x.round(), x.signum(), x.fract(), x.rem_euclid(y), x.div_euclid(y), x.to_radians(),
            x.to_degrees(), x.midpoint(y),
            if x.is_infinite() { 1.0 } else { 0.0 },
            if x.is_normal() { 1.0 } else { 0.0 },
            if x.is_sign_negative() { 1.0 } else { 0.0 },
            if x.is_sign_positive() { 1.0 } else { 0.0 }
        )
    };
    ($float:ty, $x:ident, $y:ident: $($call:expr),+) => {
        [$((stringify!($call), (|$x, $y| { let _ = $y; $call }) as fn($float, $float) -> $float)),+]
    };
}

fn approximate_arguments<T>(function: &Function, samples: usize) -> Vec<[f64; 2]> {
    let (mut pairs, mut rng) = (special_arguments::<T>(function.call), Rng::with_seed(1));
    pairs.extend((0..samples).map(|_| random_arguments::<T>(function.domain, &mut rng)));
    pairs.extend(exact_cases::<T>(function.call).into_iter().map(|(x, _)| [x, 0.0]));
    pairs
}

fn exact_arguments<T>(call: &str) -> Vec<[f64; 2]> {
    let (mut pairs, mut rng) = (special_arguments::<T>(call), Rng::with_seed(2));
    for quarters in -2500..2500 {
        pairs.push(random_arguments::<T>(Domain::Plane, &mut rng));
        pairs.push([f64::from(quarters) / 4.0, f64::from(rng.i32(-9..9)) / 2.0]);
    }
    // The sign of a NaN is unspecified.
    pairs.retain(|[x, _]| !(x.is_nan() && call.contains("is_sign")));
    pairs
}

fn assert_within_bounds<T: Real>(found: &[Vec<[f64; 3]>]) {
    let mut failures = Vec::new();
    for (function, cases) in FUNCTIONS.iter().zip(found) {
        let name = format!("{} {}", type_name::<T>(), function.call);
        let exact = exact_cases::<T>(function.call);
        let (cases, last) = cases.split_at(cases.len() - exact.len());
        for ((x, expected), case) in exact.into_iter().zip(last) {
            assert_eq!(case[2], expected, "{name} at {x}");
        }
        let errors = cases.iter().map(|&case| (error_in_ulps::<T>(function, case), case));
        let (worst, case) = errors.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
        let line = format!("{name}: {worst:.2} ulp at {case:?}");
        println!("{line}");
        failures.extend((worst > function.bound || worst.is_nan()).then_some(line));
    }
    assert!(failures.is_empty(), "{failures:#?}");
}

fn check<T: Real>(usual_samples: usize, exact_methods: &[Exact<T>]) {
    let samples =
        std::env::var("FOEHN_TEST_SAMPLES").map_or(usual_samples, |text| text.parse().unwrap());
    let approximate = FUNCTIONS.iter().map(|f| (f.call, approximate_arguments::<T>(f, samples)));
    let exact = exact_methods.iter().map(|&(call, _)| (call, exact_arguments::<T>(call)));
    let (mut calls, mut arguments): (Vec<_>, Vec<_>) = approximate.chain(exact).unzip();
    let twins = [("x.sin_cos().0", "x.sin()"), ("x.sin_cos().1", "x.cos()")].map(|(call, twin)| {
        let column = calls.iter().position(|&call| call == twin).unwrap();
        calls.push(call);
        arguments.push(arguments[column].clone());
        (calls.len() - 1, column)
    });
    let found = evaluate::<T>(&calls, &arguments);
    assert_within_bounds::<T>(&found);
    for ((call, in_rust), cases) in exact_methods.iter().zip(&found[FUNCTIONS.len()..]) {
        for &[x, y, value] in cases {
            let expected = in_rust(T::from_f64(x), T::from_f64(y)).to_f64();
            assert!(same(value, expected), "{call} at {x:?}, {y:?}: {value:?}, not {expected:?}");
        }
    }
    for (a, b) in twins.into_iter().flat_map(|(a, b)| found[a].iter().zip(&found[b])) {
        assert!(same(a[2], b[2]), "sin_cos gives {a:?}, not {b:?}");
    }
}

#[test]
fn single_precision_is_within_its_bounds_and_the_same_everywhere() {
    check::<f32>(100_000, &exact_methods!(f32));
}

#[test]
fn double_precision_is_within_its_bounds_and_the_same_everywhere() {
    check::<f64>(500, &exact_methods!(f64));
}

/// The value of a binary16 number without its sign, but with 2^16 in place of infinity.
fn half_size(bits: u32) -> f64 {
    let (exponent, fraction) = ((bits >> 10 & 31) as i32, f64::from(bits & 1023));
    if exponent == 0 { fraction * two_to(-24) } else { (1024.0 + fraction) * two_to(exponent - 25) }
}

/// Every binary16 number, every tie and both its neighbours, with the bits that each rounds to.
fn half_roundings<T: Real>() -> (Vec<T>, Vec<u32>) {
    let Format { digits, least, beyond } = format::<T>();
    let mut cases = vec![(two_to(least), 0), (65536.0, 0x7c00), (1e5, 0x7c00)];
    cases.extend([(two_to(beyond - 1), 0x7c00), (f64::INFINITY, 0x7c00)]);
    for bits in 0..0x7c00 {
        let tie = half_size(bits).midpoint(half_size(bits + 1));
        let step = two_to(libm::ilogb(tie) + 1 - digits);
        cases.extend([(half_size(bits), bits), (tie, bits + bits % 2)]);
        cases.extend([(tie - step, bits), (tie + step, bits + 1)]);
    }
    let signed = cases.into_iter().flat_map(|(x, bits)| [(x, bits), (-x, bits | 0x8000)]);
    signed.chain([(f64::NAN, 0x7e00)]).map(|(x, bits)| (T::from_f64(x), bits)).unzip()
}

#[test]
fn half_precision_converts_exactly_and_rounds_once() {
    let text = concat!(
        include_str!("../../../kernel-dsl/src/library/elementary.rs"),
        include_str!("../../../kernel-dsl/src/library/rounding.rs"),
        include_str!("../../../kernel-dsl/src/library/half.rs"),
        "#[kernel]
        fn convert(singles: &[f32], doubles: &[f64], narrow: &mut [[u32; 2]], wide: &mut [f32]) {
            for block in outer(narrow.len().div_ceil(64)) {
                for item in inner(64) {
                    let i = block * 64 + item;
                    if i < narrow.len() {
                        narrow[i][0] = to_half(singles[i]);
                        narrow[i][1] = to_half(doubles[i]);
                    }
                    if i < wide.len() {
                        wide[i] = half_to_single(i as u32);
                    }
                }
            }
        }"
    );
    let variant = KernelFile::parse("half.rs", text).unwrap().variant("convert", &[]).unwrap();
    let variant = variant.math(Math::Strict);
    let ((singles, expected), (doubles, _)) = (half_roundings::<f32>(), half_roundings::<f64>());
    for device in crate::devices_that_allow_nan() {
        let (x, y) = (device.upload(&singles).unwrap(), device.upload(&doubles).unwrap());
        let mut narrow = device.zeros::<u32>(2 * expected.len()).unwrap();
        let mut wide = device.zeros::<f32>(1 << 16).unwrap();
        let arguments = [(&x).into(), (&y).into(), (&mut narrow).into(), (&mut wide).into()];
        device.compile(&variant).unwrap().launch(&arguments).unwrap();
        for (i, found) in narrow.to_vec().unwrap().chunks(2).enumerate() {
            assert_eq!(found, [expected[i]; 2], "{device:?}: {:?}", doubles[i]);
        }
        for (bits, found) in (0..).zip(wide.to_vec().unwrap()) {
            let size = match bits & 0x7fff {
                ..0x7c00 => half_size(bits),
                0x7c00 => f64::INFINITY,
                _ => f64::NAN,
            };
            let expected = if bits < 0x8000 { size } else { -size };
            assert!(same(found.into(), expected), "{device:?}: {bits:#x} gives {found:?}");
        }
    }
}
