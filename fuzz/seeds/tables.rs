const W: [[f32; 2]; 2] = [[0.5, 1.0], [2.0, 4.0]];
const SQUARES: [u32; 8] = squares::<8>();
fn squares<const N: usize>() -> [u32; N] {
    let mut t = [0; N];
    for j in 0..N { t[j] = (j * j) as u32; }
    t
}
#[kernel]
fn k(x: &[u8], h: &mut [f16], y: &mut [u16]) {
    for i in outer(y.len()) {
        const M: usize = 2 * 4;
        let j = x[i] as usize % M;
        y[i] = (SQUARES[j] + x[i] as u32) as u16;
        h[i] = (h[i] as f32 * W[j / 4][i % 2]) as f16;
    }
}
