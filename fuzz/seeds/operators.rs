struct Z<T: Real> { re: T, im: T }
type C = Z<f32>;
impl<T: Real> Z<T> {
    const ONE: Self = Self { re: 1.0, im: 0.0 };
    fn norm(&self) -> T { self.re * self.re + self.im * self.im }
    fn flip(&mut self) { (self.re, self.im) = (self.im, self.re); }
}
impl<T: Real> Add for Z<T> {
    type Output = Self;
    fn add(self, o: Self) -> Self { Z { re: self.re + o.re, ..o } }
}
impl<T: Real> MulAssign<T> for Z<T> {
    fn mul_assign(&mut self, s: T) { self.re *= s; }
}
#[kernel]
fn k(a: C, y: &mut [C]) {
    for i in outer(y.len()) {
        let mut z = y[i] + a + C::ONE;
        z *= 2.0;
        if z.norm() > 1.0 { z.flip(); }
        y[i] = z;
        y[i].flip();
    }
}
