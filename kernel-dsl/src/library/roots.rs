// Roots, other than the processor's own square root.

fn rsqrt<T: Real>(x: T) -> T {
    1.0 / x.sqrt()
}

/// Newton's method with an exact residual, so that the root of a cube is exact.
fn cbrt<T: Real>(x: T) -> T {
    let size = x.abs();
    let (m, e) = split(size);
    let third = (e * (1.0 / 3.0)).round_ties_even();
    let left = third.mul_add(-3.0, e);
    let cube = m * two_to(left);
    let factor = if left < 0.0 { 0.7937005 } else if left > 0.0 { 1.259921 } else { 1.0 };
    // ∛m to five digits, for m in [√½, √2].
    let mut root = factor * polynomial(m - 1.0, [
        1.0000069, 0.33324322, -0.1117297, 0.06534528, -0.036000192,
    ]);
    #[unroll]
    for _ in 0..terms::<T>(2, 1) {
        let (square, square_low) = exact_product(root, root);
        root -= square_low.mul_add(root, square.mul_add(root, -cube)) / (3.0 * square);
    }
    let result = copysign(root * two_to(third), x);
    if size > 0.0 && size < T::INFINITY { result } else { x }
}

fn hypot<T: Real>(x: T, y: T) -> T {
    let (x, y) = (x.abs(), y.abs());
    let (long, short) = if x < y { (y, x) } else { (x, y) };
    // A power of two keeps the greater square well within the normal range.
    let (up, down) = (two_to::<T>(pick(600.0, 100.0)), two_to::<T>(pick(-600.0, -100.0)));
    let (scale, undo) = if long > pick(1e150, 1e18) {
        (down, up)
    } else if long < pick(1e-130, 1e-12) {
        (up, down)
    } else {
        (1.0, 1.0)
    };
    let (long, short) = (long * scale, short * scale);
    let result = long.mul_add(long, short * short).sqrt() * undo;
    if x == T::INFINITY || y == T::INFINITY { T::INFINITY } else { result }
}
