// The circular functions and their inverses.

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
    let (r, r_low) = exact_sum(exact, small);
    (k, r, k.mul_add(-third, r_low + small_low))
}

/// sin(r + r_low) − r and cos(r + r_low) − 1, for |r| about π/4 at most.
fn circular_tails<T: Real>(r: T, r_low: T) -> (T, T) {
    let z = -(r * r);
    let sine = (r * z).mul_add(factorial_series(z, 3, 2, terms::<T>(8, 4)), r_low);
    (sine, z.mul_add(factorial_series(z, 2, 2, terms::<T>(9, 5)), -(r * r_low)))
}

/// sin(r + k π/2) for a whole k, given sin r and cos r.
fn turned_sine<T: Real>(k: T, sine: T, cosine: T) -> T {
    let quadrant = k - 4.0 * (k * 0.25).floor();
    let value = if quadrant == 1.0 || quadrant == 3.0 { cosine } else { sine };
    if quadrant >= 2.0 { -value } else { value }
}

fn sin_cos<T: Real>(x: T) -> (T, T) {
    let (k, r, r_low) = quadrant_and_angle(x.abs());
    let (sine_tail, cosine_tail) = circular_tails(r, r_low);
    let (sine, cosine) = (r + sine_tail, 1.0 + cosine_tail);
    (turned_sine(k, sine, cosine) * copysign(1.0, x), turned_sine(k + 1.0, sine, cosine))
}

fn sin<T: Real>(x: T) -> T {
    sin_cos(x).0
}

fn cos<T: Real>(x: T) -> T {
    sin_cos(x).1
}

fn tan<T: Real>(x: T) -> T {
    let (k, r, r_low) = quadrant_and_angle(x.abs());
    let (sine_tail, cosine_tail) = circular_tails(r, r_low);
    let (sine, cosine) = (ordered_sum(r, sine_tail), ordered_sum(1.0, cosine_tail));
    let odd = (0.5 * k).floor() != 0.5 * k;
    let (above, below) = if odd { (cosine, sine) } else { (sine, cosine) };
    let (high, low) = extended_quotient(above, below);
    (if odd { -(high + low) } else { high + low }) * copysign(1.0, x)
}

/// (turns, t) with atan(rise/run) = turns π/2 + atan t and |t| ≤ ½, for rise, run ≥ 0.
fn reduce_slope<T: Real>(rise: T, run: T) -> (T, T) {
    let (turns, above, below) = if rise > 2.0 * run {
        (1.0, -run, rise)
    } else if 2.0 * rise > run {
        (0.5, rise - run, rise + run)
    } else {
        (0.0, rise, run)
    };
    (turns, above / below)
}

/// turns π/2 + atan t, for |t| ≤ ½.
fn turned_atan<T: Real>(turns: T, t: T) -> T {
    let z = -(t * t);
    let (leading, trailing, _) = half_pi::<T>();
    let small = t + (t * z).mul_add(odd_series(z, 3, terms::<T>(25, 11)), turns * trailing);
    turns.mul_add(leading, small)
}

fn atan<T: Real>(x: T) -> T {
    let (turns, t) = reduce_slope(x.abs(), 1.0);
    copysign(turned_atan(turns, t), x)
}

fn atan2<T: Real>(y: T, x: T) -> T {
    let (rise, run) = (y.abs(), x.abs());
    // Two zeros lie on the x axis, and two infinities on a diagonal. Halving keeps a sum finite.
    let (rise, run) = if rise == 0.0 && run == 0.0 {
        (0.0, 1.0)
    } else if rise == run {
        (1.0, 1.0)
    } else if rise > 1.0 {
        (0.5 * rise, 0.5 * run)
    } else {
        (rise, run)
    };
    let (turns, t) = reduce_slope(rise, run);
    let (turns, t) = if is_sign_negative(x) { (2.0 - turns, -t) } else { (turns, t) };
    copysign(turned_atan(turns, t), y)
}

/// (s, asin s − s), where s is x up to ½, and beyond that √((1 − x)/2), so that acos x = 2 asin s.
fn reduced_asin<T: Real>(x: T) -> (T, T) {
    let z = if x > 0.5 { x.mul_add(-0.5, 0.5) } else { x * x };
    let s = if x > 0.5 { z.sqrt() } else { x };
    // (asin s − s)/s³, for z = s² in [0, ¼].
    let series = if T::MANTISSA_DIGITS == 53 {
        polynomial(z, [
            0.16666666666666669, 0.07499999999998433, 0.04464285714635543, 0.030381944138531247,
            0.02237217294214989, 0.017352392720869973, 0.013971212973552933, 0.011479177415184906,
            0.01032281435018578, 0.005457506718640358, 0.01740087944269402, -0.014851887071247204,
            0.028757851367421566,
        ])
    } else {
        polynomial(z, [
            0.16666666, 0.07500094, 0.044599403, 0.031100662, 0.017149238, 0.033690847,
        ])
    };
    (s, s * z * series)
}

/// turns π/2 + factor (s + tail).
fn turned_asin<T: Real>(turns: T, factor: T, s: T, tail: T) -> T {
    let (leading, trailing, _) = half_pi::<T>();
    let (high, low) = ordered_sum(turns * leading, factor * s);
    high + factor.mul_add(tail, turns.mul_add(trailing, low))
}

fn asin<T: Real>(x: T) -> T {
    let (s, tail) = reduced_asin(x.abs());
    copysign(if x.abs() > 0.5 { turned_asin(1.0, -2.0, s, tail) } else { s + tail }, x)
}

fn acos<T: Real>(x: T) -> T {
    let (s, tail) = reduced_asin(x.abs());
    let sign = copysign(1.0, x);
    let (turns, factor) = if x.abs() > 0.5 { (1.0 - sign, 2.0 * sign) } else { (1.0, -sign) };
    turned_asin(turns, factor, s, tail)
}
