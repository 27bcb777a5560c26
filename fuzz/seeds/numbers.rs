#[kernel]
fn k<T: Real, const A: T>(n: i32, z: &mut [u32], y: &mut [T]) {
    for i in outer(y.len()) {
        let mut m = z[i].rotate_left(3).leading_zeros();
        let mut v = y[i].sqrt().max(A).powi(3) + (2.0 as T).floor();
        while m > 1 {
            m = m.div_ceil(2) - 7u32.count_ones() / 3;
            if n.rem_euclid(2) == 0 { continue; }
            v = v.mul_add(0.5, T::EPSILON);
        }
        z[i] = m.pow(2) ^ u32::MAX;
        y[i] = v.copysign(-1.0) % 2.0;
    }
}
