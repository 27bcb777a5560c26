enum Shape<T: Real> { Empty, Disc(T), Box { w: T, h: T } }
enum Side { Left = 1, Right = 4 }
fn area<T: Real>(s: Shape<T>) -> T {
    match s {
        Shape::Empty => 0.0,
        Shape::Disc(r) if r > 0.0 => T::PI * r * r,
        Shape::Disc(_) => { return 1.0; }
        Shape::Box { w, h } => w * h,
    }
}
#[kernel]
fn k<T: Real, const S: Side>(s: Shape<T>, n: &[u32], y: &mut [T]) {
    for i in outer(1..y.len()) {
        let t = match n[i] { 0 | 2 => Shape::Empty, m @ 3..=7 => Shape::Disc(m as T), _ => s };
        if let Shape::Box { w, .. } = t { y[i - 1] = w; }
        let Shape::Disc(r) = s else { continue; };
        if matches!(S, Side::Left) { y[i] = area(t) + r + (S as u32) as T; }
    }
}
