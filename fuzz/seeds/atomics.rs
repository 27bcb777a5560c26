#[kernel]
fn k<T: Number>(x: &[T], sum: &mut [T], bins: &mut [u32]) {
    for b in outer(4) {
        let mut s = shared::<u32>([2, 4]);
        for (j, i) in inner([2, 4]) { s[j][i] = 0; }
        for i in inner(1..8) {
            sum.atomic_add(0, x[i]);
            s.atomic_or([1, b], 1 << i);
            let mut old = bins.atomic_load(b);
            loop {
                let seen = bins.atomic_cas(b, old, old + 1);
                if seen == old { break; }
                old = seen;
            }
        }
    }
}
