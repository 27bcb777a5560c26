//! What kernels cost: their time, and the arithmetic and memory traffic of their IR.

mod count;
mod roofline;

pub use roofline::Roofline;

use crate::device::{Compiled, Device, lock};
use crate::driver::{Launch, Marker, Queue};
use crate::error::{Error, Result};
use crate::launch::Kernel;
use count::Counts;
use std::sync::Arc;

/// The launches of one kernel within one run of the profiled work.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KernelCost {
    /// The kernel's name in its source.
    pub name: String,
    /// The mean over the runs.
    pub launches: f64,
    /// The median over the runs.
    pub seconds: f64,
    /// Floating-point operations. A fused multiply-add is two; a division or square root is one.
    pub flops: f64,
    /// What must cross the memory bus if nothing stays in a cache between launches: each value that
    /// a launch reads, once, and each that it writes, once.
    pub bytes: f64,
    /// In a GPU's layout, the share of the 32-byte sectors fetched by each access of 32 adjacent
    /// work-items that they use. It is 1 when they touch adjacent, aligned addresses.
    pub coalescing: f64,
}

/// The result of [`Device::profile`].
pub struct Profile(Vec<(Arc<Compiled>, KernelCost)>);

impl Profile {
    /// In the order of their first launches.
    pub fn kernels(&self) -> impl Iterator<Item = &KernelCost> {
        self.0.iter().map(|entry| &entry.1)
    }

    /// `None` if the work did not launch `kernel`.
    pub fn of(&self, kernel: &Kernel) -> Option<&KernelCost> {
        self.0.iter().find(|entry| Arc::ptr_eq(&entry.0, kernel.compiled())).map(|entry| &entry.1)
    }
}

struct Tally {
    kernel: Arc<Compiled>,
    counts: Counts,
    counted_launches: u64,
    /// Those of the run in progress.
    spans: Vec<[Box<dyn Marker>; 2]>,
    timed_launches: usize,
    seconds: Vec<f64>,
}

/// A profile in progress.
#[derive(Default)]
pub(crate) struct Recorder {
    is_counting: bool,
    tallies: Vec<Tally>,
}

impl Recorder {
    /// Counting a launch takes milliseconds, so after this many only the mean is used.
    const MOST_COUNTED: u64 = 40;

    /// Calls `run`, which queues `launch`.
    pub fn record(
        &mut self,
        device: &Device,
        queue: &dyn Queue,
        kernel: &Arc<Compiled>,
        launch: &Launch<'_>,
        run: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let known = self.tallies.iter().position(|tally| Arc::ptr_eq(&tally.kernel, kernel));
        let position = known.unwrap_or_else(|| {
            self.tallies.push(Tally {
                kernel: Arc::clone(kernel),
                counts: Counts::default(),
                counted_launches: 0,
                spans: Vec::new(),
                timed_launches: 0,
                seconds: Vec::new(),
            });
            self.tallies.len() - 1
        });
        let tally = &mut self.tallies[position];
        if known.is_none() || (self.is_counting && tally.counted_launches < Self::MOST_COUNTED) {
            device.synchronize()?;
            tally.counts += count::count(&kernel.ir, launch, queue)?;
            tally.counted_launches += 1;
        }
        if self.is_counting {
            return run();
        }
        let start = queue.record()?;
        run()?;
        tally.spans.push([start, queue.record()?]);
        Ok(())
    }

    fn end_run(&mut self) -> Result<()> {
        for tally in &mut self.tallies {
            tally.timed_launches += tally.spans.len();
            let each = tally.spans.drain(..).map(|[start, end]| end.since(&*start));
            tally.seconds.push(each.sum::<Result<std::time::Duration>>()?.as_secs_f64());
        }
        self.is_counting = false;
        Ok(())
    }
}

pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

impl Device {
    /// Calls `work` once to count what its kernels do, and then `runs` times to time them. It sees
    /// every launch on this device meanwhile. The counts come from interpreting a few blocks of each
    /// launch on its real arguments, so they follow its branches and its tables of indices.
    pub fn profile<E: From<Error>>(
        &self,
        runs: usize,
        mut work: impl FnMut() -> std::result::Result<(), E>,
    ) -> std::result::Result<Profile, E> {
        /// Ends the profile, also when `work` fails or panics.
        struct Session<'a>(&'a Device);
        impl Drop for Session<'_> {
            fn drop(&mut self) {
                *lock(self.0.recorder()) = None;
            }
        }
        match &mut *lock(self.recorder()) {
            Some(_) => return Err(Error::argument("profiling", "a profile is in progress").into()),
            idle => *idle = Some(Recorder { is_counting: true, tallies: Vec::new() }),
        }
        let (_session, runs) = (Session(self), runs.max(1));
        for _ in 0..=runs {
            work()?;
            self.synchronize()?;
            lock(self.recorder()).as_mut().map_or(Ok(()), Recorder::end_run)?;
        }
        let tallies = lock(self.recorder()).take().unwrap_or_default().tallies;
        let cost = |mut tally: Tally| {
            let launches = tally.timed_launches as f64 / runs as f64;
            let (counts, scale) = (tally.counts, launches / tally.counted_launches as f64);
            let timed = tally.seconds.split_off(tally.seconds.len().saturating_sub(runs));
            let cost = KernelCost {
                name: tally.kernel.ir.name.clone(),
                launches,
                seconds: median(timed),
                flops: scale * counts.flops,
                bytes: scale * counts.bytes,
                coalescing: if counts.fetched > 0.0 { counts.used / counts.fetched } else { 1.0 },
            };
            (tally.kernel, cost)
        };
        Ok(Profile(
            tallies.into_iter().filter(|tally| tally.timed_launches > 0).map(cost).collect(),
        ))
    }
}
