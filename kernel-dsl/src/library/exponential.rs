// Exponentials, logarithms and powers.

/// (k, p) with e^(x + low) = 2^k (1 + p).
fn exp_parts<T: Real>(x: T, low: T) -> (T, T) {
    let k = (x * 1.4426950408889634).round_ties_even();
    let (ln_2_high, ln_2_low) = ln_2::<T>();
    let (r_high, r_low) = (k.mul_add(-ln_2_high, x), k.mul_add(-ln_2_low, low));
    let r = r_high + r_low;
    (k, r_high + (r * r).mul_add(factorial_series(r, 2, 1, terms::<T>(12, 7)), r_low))
}

fn exp_of_sum<T: Real>(x: T, low: T) -> T {
    let (k, p) = exp_parts(bounded(x, pick(-746.0, -105.0), pick(710.0, 89.0)), low);
    scaled(1.0 + p, k)
}

fn exp<T: Real>(x: T) -> T {
    exp_of_sum(x, 0.0)
}

fn exp_m1<T: Real>(x: T) -> T {
    let (k, p) = exp_parts(bounded(x, -40.0, pick(710.0, 89.0)), 0.0);
    let half = two_to(k - 1.0);
    let unreduced = if x == 0.0 { x } else { p };
    if k == 0.0 { unreduced } else { 2.0 * half.mul_add(p, half - 0.5) }
}

fn exp2<T: Real>(x: T) -> T {
    let x = bounded(x, pick(-1076.0, -151.0), pick(1025.0, 129.0));
    let whole = x.round_ties_even();
    let (ln_2_high, ln_2_low) = ln_2::<T>();
    let (r, r_low) = exact_product(x - whole, ln_2_high);
    let (k, p) = exp_parts(r, (x - whole).mul_add(ln_2_low, r_low));
    scaled(1.0 + p, whole + k)
}

/// `ordinary` for a finite x > 0, and otherwise what any logarithm of x is.
fn ln_or_edge<T: Real>(x: T, ordinary: T) -> T {
    let edge = if x == 0.0 { T::NEG_INFINITY } else if x < 0.0 { T::NAN } else { x };
    if x > 0.0 && x < T::INFINITY { ordinary } else { edge }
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
    ln_or_edge(x, ordinary)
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

/// (factor + factor_low) ln x. The extra bits make it exact wherever the result is a whole number.
fn multiple_of_ln<T: Real>(x: T, factor: T, factor_low: T) -> T {
    let (high, low) = extended_ln(x);
    ln_or_edge(x, high.mul_add(factor, high.mul_add(factor_low, low * factor)))
}

fn log2<T: Real>(x: T) -> T {
    multiple_of_ln(x, 1.4426950408889634, pick(2.0355273740931033e-17, 1.925963e-8))
}

fn log10<T: Real>(x: T) -> T {
    multiple_of_ln(x, 0.4342944819032518, pick(1.098319650216765e-17, -1.010305e-8))
}

fn log<T: Real>(x: T, base: T) -> T {
    ln(x) / ln(base)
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
