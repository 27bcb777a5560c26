//! The two limits on a device's speed, measured with kernels in the language.

use super::KernelCost;
use crate::device::{Device, DeviceKind};
use crate::error::Result;
use crate::kernel;
use crate::number::Real;

const ITEMS: usize = 256;
/// Independent sums for each work-item, enough to hide the latency of an operation.
const CHAINS: usize = 12;

/// What a device can do at best.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Roofline {
    /// For arrays far larger than its caches.
    pub bytes_per_second: f64,
    /// In fused multiply-adds, each counted twice.
    pub flops_per_second: f64,
}

impl Roofline {
    /// The least time that the limits allow the kernel, over its measured time. It can exceed 1 when
    /// the data stay in a cache.
    pub fn share(&self, cost: &KernelCost) -> f64 {
        (cost.bytes / self.bytes_per_second).max(cost.flops / self.flops_per_second) / cost.seconds
    }
}

#[kernel]
fn triad<T: Real, const ITEMS: usize>(x: &[T], y: &[T], z: &mut [T]) {
    for block in outer(z.len() / ITEMS) {
        for item in inner(ITEMS) {
            let i = block * ITEMS + item;
            z[i] = x[i].mul_add(y[i], z[i]) + 1.0;
        }
    }
}

#[kernel]
fn multiply_add<T: Real, const ITEMS: usize, const CHAINS: usize>(
    factor: T,
    rounds: u32,
    z: &mut [T],
) {
    for block in outer(z.len() / ITEMS) {
        for item in inner(ITEMS) {
            let mut sums = [z[block * ITEMS + item]; CHAINS];
            for chain in 0..CHAINS {
                sums[chain] += chain as T;
            }
            for _ in 0..rounds {
                for chain in 0..CHAINS {
                    sums[chain] = sums[chain].mul_add(factor, factor);
                }
            }
            for chain in 1..CHAINS {
                sums[0] += sums[chain];
            }
            z[block * ITEMS + item] = sums[0];
        }
    }
}

impl Device {
    /// Measures the device in the precision `T`. It takes about a second and 400 MB.
    pub fn roofline<T: Real>(&self) -> Result<Roofline> {
        let (bytes, items, rounds) = match self.info().kind {
            DeviceKind::Check => (1 << 12, ITEMS, 4),
            DeviceKind::Cpu => (1 << 27, ITEMS << 10, 400),
            DeviceKind::Gpu => (1 << 27, ITEMS << 12, 2000),
        };
        let bytes = bytes.min(self.info().memory_bytes.unwrap_or(u64::MAX) / 8) as usize;
        let length = (bytes / size_of::<T>()).next_multiple_of(ITEMS);
        let triad = self.compile(&triad::<T>::with(ITEMS))?;
        let [mut x, mut y, mut z] = [self.zeros(length)?, self.zeros(length)?, self.zeros(length)?];
        // Memory that was never written may all be one page of zeros.
        triad.launch(&z, &z, &mut x)?;
        triad.launch(&z, &z, &mut y)?;
        let streaming = self.profile(9, || triad.launch(&x, &y, &mut z))?;
        let multiply_add = self.compile(&multiply_add::<T>::with(ITEMS, CHAINS))?;
        let mut sums = self.zeros(items)?;
        let computing =
            self.profile(9, || multiply_add.launch(T::from_f64(0.5), rounds, &mut sums))?;
        Ok(Roofline {
            bytes_per_second: streaming.kernels().map(|cost| cost.bytes / cost.seconds).sum(),
            flops_per_second: computing.kernels().map(|cost| cost.flops / cost.seconds).sum(),
        })
    }
}
