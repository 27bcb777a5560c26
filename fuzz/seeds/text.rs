enum Mode { Off, On(i32) }
#[kernel]
fn k<const LOUD: bool>(m: Mode, x: &[f64]) {
    for i in outer(x.len()) {
        let v = x[i];
        assert!(v >= 0.0, "x[{i}] is {v:8.3e}");
        debug_assert_ne!(i, 7, "{0:#x} {{}}", i);
        if LOUD { println!("{:?} {:>5}", (v, [i; 2]), v < 1.0); }
        let n = match m { Mode::On(n) => n, Mode::Off => unreachable!() };
        print!("{n:+}");
    }
}
