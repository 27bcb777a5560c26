// Rounding, signs, classes and the other methods that give the same bits as Rust's.

/// Adding the number just below ½ carries a half over, but nothing less.
fn round<T: Real>(x: T) -> T {
    copysign((x.abs() + (0.5 - 0.25 * T::EPSILON)).floor(), x)
}

fn fract<T: Real>(x: T) -> T {
    x - x.trunc()
}

fn signum<T: Real>(x: T) -> T {
    if x.is_nan() { x } else { copysign(1.0, x) }
}

fn rem_euclid<T: Real>(x: T, y: T) -> T {
    let remainder = x % y;
    if remainder < 0.0 { remainder + y.abs() } else { remainder }
}

fn div_euclid<T: Real>(x: T, y: T) -> T {
    let quotient = (x / y).trunc();
    if x % y < 0.0 { quotient - copysign(1.0, y) } else { quotient }
}

fn to_radians<T: Real>(x: T) -> T {
    x * pick(0.017453292519943295, 0.017453292)
}

fn to_degrees<T: Real>(x: T) -> T {
    x * pick(57.29577951308232, 57.29578)
}

/// Rounds once: a sum is exact if its half is subnormal, and the halves are if the sum overflows.
fn midpoint<T: Real>(x: T, y: T) -> T {
    let sum = x + y;
    if is_infinite(sum) { 0.5 * x + 0.5 * y } else { 0.5 * sum }
}

fn is_infinite<T: Real>(x: T) -> bool {
    x.abs() == T::INFINITY
}

fn is_normal<T: Real>(x: T) -> bool {
    x.abs() >= T::MIN_POSITIVE && x.abs() < T::INFINITY
}

fn is_sign_negative<T: Real>(x: T) -> bool {
    copysign(1.0, x) < 0.0
}

fn is_sign_positive<T: Real>(x: T) -> bool {
    !is_sign_negative(x)
}
