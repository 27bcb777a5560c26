enum Found { No, At(usize, (f32, bool)) }
struct Pen<'a> { y: &'a mut [f32], at: usize }
impl Pen<'_> {
    fn put(&mut self, v: f32) { self.y[self.at] = v; self.at += 1; }
}
fn find(x: &[f32], count: &mut [u32; 2]) -> Found {
    for j in 0..x.len() {
        match (x[j] > 0.0, j) {
            (true, 0) => continue,
            (true, _) => return Found::At(j, (x[j], true)),
            (false, 5..) => break,
            _ => count[j % 2] += 1,
        }
    }
    Found::No
}
#[kernel]
fn k(x: &[f32], y: &mut [f32]) {
    for b in outer(2) {
        #[private]
        let mut count = [0u32; 2];
        for i in inner(4) {
            let mut pen = Pen { y: &mut y[b..], at: i };
            while let Found::At(j, (v, _)) = find(&x[pen.at..], &mut count) {
                if j == 3 { panic!("at {j}"); }
                pen.put(v);
            }
        }
        y[b] = count[1].block_max() as f32;
    }
}
