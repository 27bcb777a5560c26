// The error function and its complement.

/// erf(x)/x − 1, for x² in [0, 1].
fn erf_excess<T: Real>(x: T) -> T {
    if T::MANTISSA_DIGITS == 53 {
        polynomial(x * x, [
            0.1283791670955126, -0.3761263890318375, 0.11283791670954879, -0.026866170645076792,
            0.0052239776248180145, -0.000854832698083379, 0.0001205533111164271,
            -1.4925595266831182e-5, 1.6461000484121368e-6, -1.6350312701054695e-7,
            1.4659775274047436e-8, -1.1372848856791674e-9, 5.957176147748911e-11,
        ])
    } else {
        polynomial(x * x, [
            0.12837917, -0.37612626, 0.11283594, -0.026854211, 0.0051890872, -0.00080168643,
            7.875875e-5,
        ])
    }
}

/// erfc x for x ≥ ½.
fn erfc_tail<T: Real>(x: T) -> T {
    let x = bounded(x, 0.5, pick(28.0, 10.5));
    let t = (x - 3.0) / (x + 3.0);
    // (x + ½) e^(x²) erfc x, between those bounds. It is so flat that the error of t does no harm.
    let flat = if T::MANTISSA_DIGITS == 53 {
        polynomial(t, [
            0.6265040291348648, -0.06781055306229067, -0.02378114717672529, 0.06482257935139175,
            -0.05963683170766216, 0.03415401367153539, -0.011885257459018223, 0.001264695916337593,
            0.0009443451733024689, -0.00038991621993965663, -5.257982612367595e-5,
            6.255018656911681e-5, 2.4742267669596242e-6, -1.0052227425778738e-5,
            -3.6353015549414653e-7, 1.740843491726023e-6, 1.7241268484123897e-7,
            -3.1495645516412705e-7, -6.084620313819827e-8, 5.5887642315978854e-8,
            1.1461965049609495e-8, -7.705276462373335e-9,
        ])
    } else {
        polynomial(t, [
            0.626504, -0.06781053, -0.023781085, 0.06482138, -0.059638035, 0.034167875,
            -0.0118754245, 0.0012020761, 0.0009072297, -0.00027645298,
        ])
    };
    let (square, square_low) = exact_product(x, x);
    let (k, p) = exp_parts(-square, -square_low);
    let (high, low) = extended_quotient(ordered_sum(flat, flat * p), ordered_sum(x, 0.5));
    scaled(high + low, k)
}

fn erf<T: Real>(x: T) -> T {
    let (near, far) = (x.mul_add(erf_excess(x), x), copysign(1.0 - erfc_tail(x.abs()), x));
    if x.abs() < 1.0 { near } else { far }
}

fn erfc<T: Real>(x: T) -> T {
    let (high, low) = ordered_sum(1.0, -x);
    let (near, tail) = (high + x.mul_add(-erf_excess(x), low), erfc_tail(x.abs()));
    if x <= -1.0 { 2.0 - tail } else if x < 0.5 { near } else { tail }
}
