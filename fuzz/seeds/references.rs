fn bump(a: &mut f32, n: u32) -> bool {
    for j in 0..n {
        if j == 3 { return true; }
        *a += 1.0;
    }
    false
}
fn fill(v: &mut [f32]) { for j in 0..v.len() { v[j] = 2.0; } }
#[kernel]
fn k(n: u32, y: &mut [f32]) {
    for i in outer(y.len()) {
        let (mut a, mut b, mut v) = (y[i], 0.0, [1.0; 3]);
        let r = &mut a;
        *r *= 2.0;
        if bump(&mut v[1], n) { fill(&mut v); }
        [a, b] = [b + v[i % 3], a];
        bump(&mut y[i], 2);
        let [first, .., last] = v;
        y[i] += a * b + first * last;
    }
}
