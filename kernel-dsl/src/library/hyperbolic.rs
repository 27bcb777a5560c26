// The hyperbolic functions and their inverses.

/// (e^x + sign e^−x)/2 for x ≥ 0, which is finite a little beyond where e^x is.
fn mean_of_exponentials<T: Real>(x: T, sign: T) -> T {
    let (k, p) = exp_parts(bounded(x, 0.0, pick(711.0, 90.0)), 0.0);
    let (high, low) = ordered_sum(1.0, p);
    let falling = sign * two_to(-2.0 * k.min(40.0)) / high;
    scaled(high + (low + falling), k - 1.0)
}

fn sinh<T: Real>(x: T) -> T {
    let (size, z) = (x.abs(), x * x);
    let near = (size * z).mul_add(factorial_series(z, 3, 2, terms::<T>(9, 5)), size);
    let far = mean_of_exponentials(size, -1.0);
    copysign(if size < 1.0 { near } else { far }, x)
}

fn cosh<T: Real>(x: T) -> T {
    mean_of_exponentials(x.abs(), 1.0)
}

fn tanh<T: Real>(x: T) -> T {
    let grown = exp_m1(bounded(2.0 * x.abs(), 0.0, 60.0));
    copysign(grown / (grown + 2.0), x)
}

/// ln(x + √(x² + sign)), for x ≥ 0 and x² + sign > 0.
fn inverse_hyperbolic<T: Real>(x: T, sign: T) -> T {
    let (square, square_low) = exact_product(x, x);
    let (radicand, radicand_low) = exact_sum(square, sign);
    let (radicand, radicand_low) = ordered_sum(radicand, radicand_low + square_low);
    let root = radicand.sqrt();
    let root_low = (root.mul_add(-root, radicand) + radicand_low) / (2.0 * root);
    let (sum, sum_low) = exact_sum(x, root);
    let correction = (sum_low + root_low) / sum;
    // Long before the square overflows, the result is ln 2x.
    let large = x > pick(1e9, 1e4);
    corrected_ln(if large { x } else { sum }, if large { ln_2::<T>().0 } else { correction })
}

fn asinh<T: Real>(x: T) -> T {
    let result = copysign(inverse_hyperbolic(x.abs(), 1.0), x);
    if x.abs() < pick(1e-9, 1e-4) { x } else { result }
}

fn acosh<T: Real>(x: T) -> T {
    let result = inverse_hyperbolic(x, -1.0);
    if x > 1.0 { result } else if x == 1.0 { 0.0 } else { T::NAN }
}

fn atanh<T: Real>(x: T) -> T {
    let size = x.abs();
    let (ratio, ratio_low) = extended_quotient(ordered_sum(1.0, size), ordered_sum(1.0, -size));
    let result = copysign(0.5 * corrected_ln(ratio, ratio_low / ratio), x);
    if size < pick(1e-9, 1e-4) { x } else { result }
}
