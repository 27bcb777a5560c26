#[kernel]
fn k<T: Real, const N: usize>(n: u32, y: &mut [T]) {
    for b in outer(y.len() / N) {
        let mut s = shared::<T>(N);
        let mut p = private::<T>([2, 2]);
        #[private]
        let mut own: (T, u32) = (0.0, 1);
        for i in inner(N) {
            s[i] = y[b * N + i];
            p[i % 2][0] = s[i];
        }
        for _ in 0..n {
            let all = s.block_scan();
            for i in inner(N) { own.0 += s[i] / all + p[[i % 2, 0]]; }
        }
        if b > 0 { y[b] = own.0.block_sum() + s.block_max(); }
    }
}
