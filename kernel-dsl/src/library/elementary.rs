// Elementary functions: an exact argument reduction, then a Taylor polynomial long enough that
// truncation is a small part of an ulp. Coefficients fold to constants at specialisation.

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
fn clamp<T: Real>(x: T, least: T, greatest: T) -> T {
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

/// (k, p) with e^(x + low) = 2^k (1 + p).
fn exp_parts<T: Real>(x: T, low: T) -> (T, T) {
    let k = (x * 1.4426950408889634).round_ties_even();
    let (ln_2_high, ln_2_low) = ln_2::<T>();
    let (r_high, r_low) = (k.mul_add(-ln_2_high, x), k.mul_add(-ln_2_low, low));
    let r = r_high + r_low;
    (k, r_high + (r * r).mul_add(factorial_series(r, 2, 1, terms::<T>(12, 7)), r_low))
}

fn exp_of_sum<T: Real>(x: T, low: T) -> T {
    let (k, p) = exp_parts(clamp(x, pick(-746.0, -105.0), pick(710.0, 89.0)), low);
    // Two factors, so that each is normal when the result overflows or is subnormal.
    let half = (k * 0.5).floor();
    (1.0 + p) * two_to(half) * two_to(k - half)
}

fn exp<T: Real>(x: T) -> T {
    exp_of_sum(x, 0.0)
}

fn exp_m1<T: Real>(x: T) -> T {
    let (k, p) = exp_parts(clamp(x, -40.0, pick(710.0, 89.0)), 0.0);
    let half = two_to(k - 1.0);
    let unreduced = if x == 0.0 { x } else { p };
    if k == 0.0 { unreduced } else { 2.0 * half.mul_add(p, half - 0.5) }
}

/// ln x + correction. With f = m − 1 and s = f/(2 + f), ln m = 2 atanh s = f − s (f − 2s²/3 − …).
fn corrected_ln<T: Real>(x: T, correction: T) -> T {
    let (m, e) = split(x);
    let f = m - 1.0;
    let s = f / (2.0 + f);
    let z = s * s;
    let tail = (-2.0 * z).mul_add(odd_series(z, 3, terms::<T>(10, 4)), f);
    let (ln_2_high, ln_2_low) = ln_2::<T>();
    let ordinary = e.mul_add(ln_2_high, f + s.mul_add(-tail, e.mul_add(ln_2_low, correction)));
    let edge = if x == 0.0 { T::NEG_INFINITY } else if x < 0.0 { T::NAN } else { x };
    if x > 0.0 && x < T::INFINITY { ordinary } else { edge }
}

fn ln<T: Real>(x: T) -> T {
    corrected_ln(x, 0.0)
}

fn ln_1p<T: Real>(x: T) -> T {
    let sum = 1.0 + x;
    let lost = if x < 1.0 { x - (sum - 1.0) } else { 1.0 - (sum - x) };
    let result = corrected_ln(sum, lost / sum);
    if sum == 1.0 { x } else { result }
}

/// a + b and its rounding error, for |a| ≥ |b| or a = 0.
fn ordered_sum<T: Real>(a: T, b: T) -> (T, T) {
    let sum = a + b;
    (sum, b - (sum - a))
}

/// a b and its rounding error.
fn exact_product<T: Real>(a: T, b: T) -> (T, T) {
    let product = a * b;
    (product, a.mul_add(b, -product))
}

/// ln x as a sum of two numbers, with about 11 extra bits: `powf` multiplies its error by up to 745.
fn extended_ln<T: Real>(x: T) -> (T, T) {
    let (m, e) = split(x);
    let f = m - 1.0;
    let (denominator, denominator_low) = ordered_sum(2.0, f);
    let s = f / denominator;
    let s_low = s.mul_add(-denominator_low, s.mul_add(-denominator, f)) / denominator;
    let (z, z_low) = exact_product(s, s);
    let (cube, cube_low) = exact_product(z, s);
    let (two_thirds, two_thirds_low) = (2.0 / 3.0, pick::<T>(3.700743415417188e-17, -1.9868215e-8));
    let (cubic, cubic_low) = exact_product(cube, two_thirds);
    let cubic_low = cube.mul_add(two_thirds_low, z_low.mul_add(s, cube_low).mul_add(two_thirds, cubic_low));
    let tail = (2.0 * z * cube).mul_add(odd_series(z, 5, terms::<T>(11, 5)), cubic_low);
    let (ln_2_high, ln_2_low) = ln_2::<T>();
    let (whole, whole_low) = exact_product(e, ln_2_high);
    let (partial, first_error) = ordered_sum(whole, 2.0 * s);
    let (high, second_error) = ordered_sum(partial, cubic);
    let small = e.mul_add(ln_2_low, whole_low) + (first_error + second_error);
    ordered_sum(high, (2.0 * s_low).mul_add(z.mul_add(z, z) + 1.0, small) + tail)
}

fn powf<T: Real>(x: T, y: T) -> T {
    let size = x.abs();
    let (high, low) = extended_ln(size);
    let edge = if size == 0.0 { T::NEG_INFINITY } else { size };
    let high = if size > 0.0 && size < T::INFINITY { high } else { edge };
    let (product, product_low) = exact_product(y, high);
    let low = if product.abs() < 1000.0 { y.mul_add(low, product_low) } else { 0.0 };
    let magnitude = if size == 1.0 && y == y { 1.0 } else { exp_of_sum(product, low) };
    let whole = y.trunc() == y;
    let odd = whole && (0.5 * y).trunc() != 0.5 * y;
    let signed = if odd { copysign(magnitude, x) } else { magnitude };
    let defined = if x < 0.0 && size < T::INFINITY && !whole { T::NAN } else { signed };
    if y == 0.0 || x == 1.0 { 1.0 } else { defined }
}

fn tanh<T: Real>(x: T) -> T {
    let grown = exp_m1(clamp(2.0 * x.abs(), 0.0, 60.0));
    copysign(grown / (grown + 2.0), x)
}

/// The upper 64 bits of a b.
fn high_product(a: u64, b: u64) -> u64 {
    let (a_low, a_high, b_low, b_high) = (a & 0xffffffff, a >> 32, b & 0xffffffff, b >> 32);
    let first = a_high * b_low + (a_low * b_low >> 32);
    let second = a_low * b_high + (first & 0xffffffff);
    a_high * b_high + (first >> 32) + (second >> 32)
}

/// 64 bits of 2/π from bit `position` on. Bit 128 has the weight ½.
fn two_over_pi(position: u64) -> u64 {
    let words: [u64; 21] = [
        0, 0, 0xa2f9836e4e441529, 0xfc2757d1f534ddc0, 0xdb6295993c439041, 0xfe5163abdebbc561,
        0xb7246e3a424dd2e0, 0x06492eea09d1921c, 0xfe1deb1cb129a73e, 0xe88235f52ebb4484,
        0xe99c7026b45f7e41, 0x3991d639835339f4, 0x9c845f8bbdf9283b, 0x1ff897ffde05980f,
        0xef2f118b5a0a6d1f, 0x6d367ecf27cb09b7, 0x4f463f669e5fea2d, 0x7527bac7ebe5f17b,
        0x3d0739f78a5292ea, 0x6bfb5fb11f8d5d08, 0x56033046fc7b6bab,
    ];
    let (word, shift) = ((position as usize / 64).min(19), position % 64);
    words[word] << shift | words[word + 1] >> 1 >> (63 - shift)
}

/// `quadrant_and_angle` for a large x > 0, by Payne and Hanek's method: with x = m 2^e, only the
/// bits of 2/π from the weight 2^(1−e) down affect x 2/π modulo 4.
fn reduce_large<T: Real>(x: T) -> (T, T, T) {
    let (m, position) = if T::MANTISSA_DIGITS == 53 {
        let bits = (x as f64).to_bits();
        (bits & ((1 << 52) - 1) | 1 << 52, (bits >> 52) - 1075 + 126)
    } else {
        let bits = (x as f32).to_bits() as u64;
        (bits & ((1 << 23) - 1) | 1 << 23, (bits >> 23) - 150 + 126)
    };
    let middle_word = two_over_pi(position + 64);
    let carried = high_product(m, two_over_pi(position + 128));
    let middle = m * middle_word + carried;
    let top = m * two_over_pi(position) + high_product(m, middle_word) + (middle < carried) as u64;
    // The two leading bits count quadrants. Round to the nearest, and take the fraction's size.
    let beyond_half = top >> 61 & 1;
    let flip = 0 - beyond_half;
    let (first, second) = ((top << 2 | middle >> 62) ^ flip, (middle << 2) ^ flip);
    let (mut high, mut low, mut weight): (T, T, T) = (0.0, 0.0, 1.0);
    #[unroll]
    for piece in 0..8 {
        let digits = (if piece < 4 { first } else { second }) >> (48 - 16 * (piece % 4)) & 0xffff;
        weight /= 65536.0;
        let (sum, error) = ordered_sum(high, digits as i32 as T * weight);
        high = sum;
        low += error;
    }
    let (leading, trailing, _) = half_pi::<T>();
    let (angle, angle_low) = exact_product(high, leading);
    let angle_low = high.mul_add(trailing, low.mul_add(leading, angle_low));
    let sign = if beyond_half == 1 { -1.0 } else { 1.0 };
    (((top >> 62) + beyond_half) as i32 as T, sign * angle, sign * angle_low)
}

/// (k, r, r_low) with x = k π/2 + r + r_low modulo 2π and |r| about π/4 at most, for x ≥ 0.
fn quadrant_and_angle<T: Real>(x: T) -> (T, T, T) {
    if x > pick(1e9, 1e4) && x < T::INFINITY {
        return reduce_large(x);
    }
    let k = (x * 0.6366197723675814).round_ties_even();
    let (first, second, third) = half_pi::<T>();
    let exact = k.mul_add(-first, x);
    let (small, small_low) = exact_product(k, -second);
    let r = exact + small;
    let taken = r - exact;
    (k, r, k.mul_add(-third, (exact - (r - taken)) + (small - taken) + small_low))
}

/// sin(x + shift π/2), for x ≥ 0.
fn shifted_sine<T: Real>(x: T, shift: T) -> T {
    let (k, r, r_low) = quadrant_and_angle(x);
    let z = -(r * r);
    let sine = r + (r * z).mul_add(factorial_series(z, 3, 2, terms::<T>(8, 4)), r_low);
    let cosine = 1.0 + z.mul_add(factorial_series(z, 2, 2, terms::<T>(9, 5)), -(r * r_low));
    let quadrant = (k + shift) - 4.0 * ((k + shift) * 0.25).floor();
    let value = if quadrant == 1.0 || quadrant == 3.0 { cosine } else { sine };
    if quadrant >= 2.0 { -value } else { value }
}

fn sin<T: Real>(x: T) -> T {
    shifted_sine(x.abs(), 0.0) * copysign(1.0, x)
}

fn cos<T: Real>(x: T) -> T {
    shifted_sine(x.abs(), 1.0)
}

/// atan x = turns π/2 + atan t, with |t| ≤ ½.
fn atan<T: Real>(x: T) -> T {
    let size = x.abs();
    let (turns, above, below) = if size > 2.0 {
        (1.0, -1.0, size)
    } else if size > 0.5 {
        (0.5, size - 1.0, size + 1.0)
    } else {
        (0.0, size, 1.0)
    };
    let t = above / below;
    let z = -(t * t);
    let (leading, trailing, _) = half_pi::<T>();
    let small = t + (t * z).mul_add(odd_series(z, 3, terms::<T>(25, 11)), turns * trailing);
    copysign(turns.mul_add(leading, small), x)
}

