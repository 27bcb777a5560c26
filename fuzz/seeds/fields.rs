struct Row<T: Real, const N: usize> { v: [T; N] }
fn read<T: Real>(q: &Field<T>, e: usize, n: usize) -> Row<T, 2> {
    Row { v: [q[[e, 0, n]], q[[e, 1, n]]] }
}
#[kernel]
fn k<T: Real, const N: usize>(q: &Field<T, 2, N, 4>, r: &mut Field<T, 2, N, 4>) {
    for b in outer(q.blocks()) {
        for (n, lane) in inner([N, 4]) {
            let Row { v } = read(q, b * 4 + lane, n);
            #[unroll]
            for c in 0..2 { r[[b * 4 + lane, c, n]] = v[c]; }
        }
    }
}
