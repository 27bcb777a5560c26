#[kernel]
fn k<const N: usize>(x: &[f32], y: &mut [u64]) {
    for b in outer(y.len()) {
        for (r, i) in inner([2, N]) {
            let mut v = x[r * N + i];
            for d in 1..3 { v += v.subgroup_shuffle_down(d); }
            let (w, up) = (v, v > 0.0).subgroup_shuffle_xor(1);
            let votes = up.subgroup_ballot();
            let t = w.subgroup_sum() + v.subgroup_scan();
            if i == 0 { y[b] = votes + t as u64; }
        }
    }
}
