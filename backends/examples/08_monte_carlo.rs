//! A Monte Carlo integral: `cargo run --example 08_monte_carlo -- opencl`.

use foehn_backends::{Device, Result, device, kernel};

#[device]
#[derive(Clone, Copy)]
enum Integrand {
    QuarterCircle,
    Bell { width: f32 },
}

/// Each item's mean over its own samples of 0 ≤ x < 1. The `match` is settled at compilation.
#[kernel]
fn sample<const F: Integrand>(seed: u64, samples: u64, means: &mut [f32]) {
    for i in outer(means.len()) {
        let mut sum = 0.0;
        for k in 0..samples {
            // A number depends only on the seed and the counter, so there is no state to keep.
            let x = f32::random(seed, i as u64 * samples + k);
            sum += match F {
                Integrand::QuarterCircle => (1.0 - x * x).sqrt(),
                Integrand::Bell { width } => (-(x / width).powi(2)).exp(),
            };
        }
        means[i] = sum / samples as f32;
    }
}

fn main() -> Result<()> {
    let device = Device::open(&std::env::args().nth(1).unwrap_or("auto".into()))?;
    let (items, samples, pi) = (1000, 40, std::f32::consts::PI);
    let bell = Integrand::Bell { width: 0.2 };
    for (integrand, exact) in [(Integrand::QuarterCircle, pi / 4.0), (bell, 0.1 * pi.sqrt())] {
        let mut means = device.unwritten(items)?;
        device.compile(&sample::with(integrand))?.launch(2024, samples, &mut means)?;
        let integral = device.sum(&means)? / items as f32;
        // Four standard errors, since neither integrand deviates by more than 0.31.
        assert!((integral - exact).abs() < 4.0 * 0.31 / (items as f32 * samples as f32).sqrt());
        println!("{integral:.4} for {exact:.4} on {}", device.info());
    }
    Ok(())
}
