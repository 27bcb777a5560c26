// The exact methods of integers, and those that floats share with them. A count or a distance is
// given in the receiver's type, and the compiler converts it.

fn recip<T: Real>(x: T) -> T {
    1.0 / x
}

fn is_nan<T: Real>(x: T) -> bool {
    x != x
}

fn is_finite<T: Real>(x: T) -> bool {
    x.abs() < T::INFINITY
}

fn clamp<T: Number>(x: T, least: T, greatest: T) -> T {
    assert!(least <= greatest, "`clamp` needs limits that are in order");
    let x = if x < least { least } else { x };
    if x > greatest { greatest } else { x }
}

/// The same products in the same order as for a constant exponent.
fn pow<T: Number>(base: T, exponent: u32) -> T {
    let (mut result, mut square, mut bits) = (1 as T, base, exponent);
    while bits > 0 {
        result = if bits & 1 == 1 { result * square } else { result };
        square *= square;
        bits >>= 1;
    }
    result
}

fn powi<T: Real>(base: T, exponent: i32) -> T {
    let power = pow(base, exponent.unsigned_abs());
    if exponent < 0 { 1.0 / power } else { power }
}

fn integer_signum<T: Integer>(x: T) -> T {
    (x > 0) as T - (x < 0) as T
}

fn integer_rem_euclid<T: Integer>(x: T, y: T) -> T {
    let rest = x % y;
    if rest >= 0 { rest } else if y < 0 { rest - y } else { rest + y }
}

fn integer_div_euclid<T: Integer>(x: T, y: T) -> T {
    if x % y < 0 { x / y - integer_signum(y) } else { x / y }
}

fn div_ceil<T: Integer>(x: T, y: T) -> T {
    x / y + (x % y != 0) as T
}

fn is_multiple_of<T: Integer>(x: T, y: T) -> bool {
    if y == 0 { x == 0 } else { x % y == 0 }
}

fn next_multiple_of<T: Integer>(x: T, y: T) -> T {
    div_ceil(x, y) * y
}

fn is_power_of_two<T: Integer>(x: T) -> bool {
    (x != 0) & (x & (x - 1) == 0)
}

fn next_power_of_two<T: Integer>(x: T) -> T {
    if x <= 1 { 1 } else { (T::MAX >> (x - 1).leading_zeros()) + 1 }
}

fn count_zeros<T: Integer>(x: T) -> u32 {
    (!x).count_ones()
}

fn leading_ones<T: Integer>(x: T) -> u32 {
    (!x).leading_zeros()
}

fn trailing_zeros<T: Integer>(x: T) -> u32 {
    (!x & (x - 1)).count_ones()
}

fn trailing_ones<T: Integer>(x: T) -> u32 {
    trailing_zeros(!x)
}

fn ilog2<T: Integer>(x: T) -> u32 {
    assert!(x > 0, "`ilog2` needs a number above 0");
    T::BITS - 1 - x.leading_zeros()
}

/// One binary digit of the root at a time.
fn isqrt<T: Integer>(x: T) -> T {
    assert!(x >= 0, "`isqrt` needs a number that is not negative");
    let (mut rest, mut root) = (x, 0 as T);
    for digit in (0..T::BITS / 2).rev() {
        let square: T = 1 << (2 * digit);
        let fits = rest >= root + square;
        rest -= if fits { root + square } else { 0 };
        root = (root >> 1) + if fits { square } else { 0 };
    }
    root
}

/// `>>` that fills with zeros, whatever the sign.
fn shift_down<T: Integer>(x: T, count: u32) -> T {
    if T::BITS == 64 { (x as u64 >> count) as T } else { (x as u32 >> count) as T }
}

fn rotate_left<T: Integer>(x: T, count: u32) -> T {
    x << count | shift_down(x, 0 - count)
}

fn rotate_right<T: Integer>(x: T, count: u32) -> T {
    rotate_left(x, 0 - count)
}

/// Swaps neighbouring groups of 2^level bits, for each level from `first` up.
fn mirror<T: Integer>(x: T, first: u32) -> T {
    let mut x = x;
    #[unroll]
    for level in first..ilog2(T::BITS) {
        let lower = (u64::MAX / ((1 << (1u32 << level)) + 1)) as T;
        x = (x & lower) << (1u32 << level) | shift_down(x, 1 << level) & lower;
    }
    x
}

fn reverse_bits<T: Integer>(x: T) -> T {
    mirror(x, 0)
}

fn swap_bytes<T: Integer>(x: T) -> T {
    mirror(x, 3)
}

fn abs_diff<T: Integer>(x: T, y: T) -> T {
    x.max(y) - x.min(y)
}

/// The wrapped sum lies on the wrong side of `x` exactly if it has overflowed.
fn saturating_add<T: Integer>(x: T, y: T) -> T {
    let limit = if y < 0 { T::MIN } else { T::MAX };
    if (x + y < x) == (y < 0) { x + y } else { limit }
}

fn saturating_sub<T: Integer>(x: T, y: T) -> T {
    let limit = if y < 0 { T::MAX } else { T::MIN };
    if (x - y > x) == (y < 0) { x - y } else { limit }
}

fn saturating_mul<T: Integer>(x: T, y: T) -> T {
    let is_negative = (x < 0) != (y < 0);
    let limit = if is_negative { T::MIN } else { T::MAX };
    let (a, b) = (magnitude(x), magnitude(y));
    let is_long = T::BITS == 64 && high_product(a, b) != 0;
    if is_long || a * b > magnitude(limit) { limit } else { x * y }
}

fn magnitude<T: Integer>(x: T) -> u64 {
    if x < 0 { 0 - x as u64 } else { x as u64 }
}
