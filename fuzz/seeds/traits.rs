struct Id(u32, bool);
impl Default for Id { fn default() -> Self { Id(1, true) } }
impl From<u32> for Id { fn from(n: u32) -> Self { Self(n, false) } }
impl PartialEq for Id { fn eq(&self, o: &Self) -> bool { self.0 == o.0 } }
impl Neg for Id { type Output = Id; fn neg(self) -> Id { Id(self.0, !self.1) } }
#[kernel]
fn k<const P: (u32, [f32; 2])>(y: &mut [u32]) {
    for i in outer(y.len()) {
        let a = Id::from(y[i]);
        let Id(n, up) = -a;
        if a != Id::default() && up || (n, 1) == (P.0, i) { y[i] = P.1[i % 2] as u32; }
    }
}
