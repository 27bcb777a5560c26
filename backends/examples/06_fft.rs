//! A complex fast Fourier transform of each row: `cargo run --example 06_fft -- opencl`.

use foehn_backends::{Device, Result, device, kernel};

#[device]
mod complex {
    use std::ops::{Add, Mul, Sub};

    #[derive(Clone, Copy)]
    pub struct Complex {
        pub re: f32,
        pub im: f32,
    }

    impl Complex {
        /// The point of the unit circle at `angle`, in radians.
        pub fn turn(angle: f32) -> Self {
            let (im, re) = angle.sin_cos();
            Self { re, im }
        }
    }

    impl Add for Complex {
        type Output = Self;
        fn add(self, other: Self) -> Self {
            Self { re: self.re + other.re, im: self.im + other.im }
        }
    }

    impl Sub for Complex {
        type Output = Self;
        fn sub(self, other: Self) -> Self {
            Self { re: self.re - other.re, im: self.im - other.im }
        }
    }

    impl Mul for Complex {
        type Output = Self;
        fn mul(self, Self { re, im }: Self) -> Self {
            Self { re: self.re * re - self.im * im, im: self.re * im + self.im * re }
        }
    }
}
use complex::Complex;

/// The points in a row: a power of two. The host reads this constant too.
#[device]
const N: usize = 64;

#[kernel]
fn fft(rows: &mut [[Complex; N]]) {
    for row in outer(rows.len()) {
        let mut z = shared(N);
        for i in inner(N) {
            z[i.reverse_bits() >> (usize::BITS - N.ilog2())] = rows[row][i];
        }
        for stage in 0..N.ilog2() {
            let half = 1 << stage;
            for butterfly in inner(N / 2) {
                let k = butterfly & (half - 1);
                let at = 2 * (butterfly - k) + k;
                let odd = z[at + half] * Complex::turn(-f32::PI * k as f32 / half as f32);
                (z[at], z[at + half]) = (z[at] + odd, z[at] - odd);
            }
        }
        for i in inner(N) {
            rows[row][i] = z[i];
        }
    }
}

fn main() -> Result<()> {
    let device = Device::open(&std::env::args().nth(1).unwrap_or("auto".into()))?;
    // Row `r` is a wave of `r` periods, so its transform is N at `r` and zero elsewhere.
    let wave = |n: usize| {
        let (im, re) = (std::f32::consts::TAU * (n / N * n % N) as f32 / N as f32).sin_cos();
        Complex { re, im }
    };
    let mut rows = device.upload(&(0..N * N).map(wave).collect::<Vec<_>>())?;
    device.compile(&fft::with())?.launch(&mut rows)?;
    for (n, z) in rows.to_vec()?.into_iter().enumerate() {
        let exact = if n / N == n % N { N as f32 } else { 0.0 };
        assert!((z.re - exact).hypot(z.im) < 1e-4);
    }
    println!("transformed {N} rows on {}", device.info());
    Ok(())
}
