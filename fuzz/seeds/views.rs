struct Grid<'a, T: Real> { x: &'a [T], y: &'a mut [T], n: usize }
fn total<T: Real>(x: &[T]) -> T {
    let mut s = 0.0;
    for j in (0..x.len()).step_by(2).rev() { s += x[j]; }
    s
}
#[kernel]
fn k<T: Real, const N: usize>(g: Grid<T>, rows: &mut [[T; N]]) {
    let m = g.x.reshape([g.n, N]);
    for (a, b) in outer([g.n, 2]) {
        let part = if b == 0 { &g.x[1..g.n] } else { &g.x[a..] };
        for i in inner(N) {
            g.y[a * N + i] = m[[a, i]] + total(m[a]) + total(part);
            rows[a].swap(i, 0);
            g.x.prefetch(i + 8);
        }
    }
}
