// What the elementary functions share. Each does an exact argument reduction, then a polynomial
// long enough that truncation is a small part of an ulp. Coefficients fold to constants at
// specialisation. Those that are not Taylor's come from interpolation at the Chebyshev nodes of the
// stated interval, in 60 digits (mpmath's `chebyfit`).

/// Picks a value by precision. The other is never computed with.
fn pick<T: Real>(double: f64, single: f32) -> T {
    if T::MANTISSA_DIGITS == 53 { double as T } else { single as T }
}

fn terms<T: Real>(double: usize, single: usize) -> usize {
    if T::MANTISSA_DIGITS == 53 { double } else { single }
}

/// ln 2 as a leading part and a remainder.
fn ln_2<T: Real>() -> (T, T) {
    (0.6931471805599453, pick(2.3190468138462996e-17, -1.9046542121259336e-9))
}

/// π/2 in three parts.
fn half_pi<T: Real>() -> (T, T, T) {
    let second = pick(6.123233995736766e-17, -4.371138828673793e-8);
    (1.5707963267948966, second, pick(-1.4973849048591698e-33, -1.7151245100058819e-15))
}

fn copysign<T: Real>(x: T, sign: T) -> T {
    if T::MANTISSA_DIGITS == 53 {
        f64::from_bits((x as f64).abs().to_bits() | ((sign as f64).to_bits() & (1 << 63))) as T
    } else {
        f32::from_bits((x as f32).abs().to_bits() | ((sign as f32).to_bits() & (1 << 31))) as T
    }
}

/// Unlike `min` and `max`, this lets a NaN through.
fn bounded<T: Real>(x: T, least: T, greatest: T) -> T {
    let x = if x < least { least } else { x };
    if x > greatest { greatest } else { x }
}

/// 2^k for a whole k in the normal range. Adding 2^52 (or 2^23) leaves k in the low bits.
fn two_to<T: Real>(k: T) -> T {
    if T::MANTISSA_DIGITS == 53 {
        f64::from_bits((k as f64 + (4503599627370496.0 + 1023.0)).to_bits() << 52) as T
    } else {
        f32::from_bits((k as f32 + (8388608.0 + 127.0)).to_bits() << 23) as T
    }
}

/// x 2^k, by two factors, so that each is normal when the result overflows or is subnormal.
fn scaled<T: Real>(x: T, k: T) -> T {
    let half = (k * 0.5).floor();
    x * two_to(half) * two_to(k - half)
}

/// (m, e) with x = m 2^e and m in [√½, √2), for a finite x > 0.
fn split<T: Real>(x: T) -> (T, T) {
    let tiny = x < T::MIN_POSITIVE;
    let normal = if tiny { x * 18014398509481984.0 } else { x };
    let (m, e) = if T::MANTISSA_DIGITS == 53 {
        let root_half = 0.7071067811865476f64.to_bits();
        let bits = (normal as f64).to_bits() + (1.0f64.to_bits() - root_half);
        let e = f64::from_bits(bits >> 52 | 4503599627370496.0f64.to_bits());
        (f64::from_bits((bits & ((1 << 52) - 1)) + root_half) as T, (e - 4503599627371519.0) as T)
    } else {
        let root_half = 0.70710677f32.to_bits();
        let bits = (normal as f32).to_bits() + (1.0f32.to_bits() - root_half);
        let e = f32::from_bits(bits >> 23 | 8388608.0f32.to_bits());
        (f32::from_bits((bits & ((1 << 23) - 1)) + root_half) as T, (e - 8388735.0) as T)
    };
    (m, if tiny { e - 54.0 } else { e })
}

fn inverse_factorial<T: Real>(n: usize) -> T {
    let mut product = 1.0f64;
    #[unroll]
    for k in 2..=n {
        product *= k as f64;
    }
    (1.0 / product) as T
}

/// Σ z^k / (first + step k)! over k < count.
fn factorial_series<T: Real>(z: T, first: usize, step: usize, count: usize) -> T {
    let mut sum = inverse_factorial::<T>(first + step * (count - 1));
    #[unroll]
    for k in (0..count - 1).rev() {
        sum = sum.mul_add(z, inverse_factorial(first + step * k));
    }
    sum
}

/// Σ z^k / (first + 2k) over k < count.
fn odd_series<T: Real>(z: T, first: usize, count: usize) -> T {
    let mut sum = 1.0 / (first + 2 * (count - 1)) as T;
    #[unroll]
    for k in (0..count - 1).rev() {
        sum = sum.mul_add(z, 1.0 / (first + 2 * k) as T);
    }
    sum
}

/// Σ coefficients[k] z^k.
fn polynomial<T: Real, const N: usize>(z: T, coefficients: [T; N]) -> T {
    let mut sum = coefficients[N - 1];
    #[unroll]
    for k in (0..N - 1).rev() {
        sum = sum.mul_add(z, coefficients[k]);
    }
    sum
}

/// a + b and its rounding error, for |a| ≥ |b| or a = 0.
fn ordered_sum<T: Real>(a: T, b: T) -> (T, T) {
    let sum = a + b;
    (sum, b - (sum - a))
}

/// a + b and its rounding error.
fn exact_sum<T: Real>(a: T, b: T) -> (T, T) {
    let sum = a + b;
    let taken = sum - a;
    (sum, (a - (sum - taken)) + (b - taken))
}

/// a b and its rounding error.
fn exact_product<T: Real>(a: T, b: T) -> (T, T) {
    let product = a * b;
    (product, a.mul_add(b, -product))
}

/// The quotient of two numbers, each given as a leading part and a remainder, in the same form.
fn extended_quotient<T: Real>(above: (T, T), below: (T, T)) -> (T, T) {
    let quotient = above.0 / below.0;
    let remainder = quotient.mul_add(-below.0, above.0) + quotient.mul_add(-below.1, above.1);
    (quotient, remainder / below.0)
}
