//! The processes of a run, and what they do together. Every method here but the accessors is
//! collective: all ranks must call it, in the same order. With one rank none of them needs MPI.

mod exact_sum;
#[cfg_attr(feature = "mpi", path = "with_mpi.rs")]
#[cfg_attr(not(feature = "mpi"), path = "without_mpi.rs")]
mod transport;

pub use exact_sum::ExactSum;
pub use transport::{Job, partition_graph};

use crate::error::{Error, Result};
use bytemuck::Pod;
use std::ops::Range;

/// Variables in which launchers tell a process how many were started.
const LAUNCHER_SIZES: [&str; 4] =
    ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS", "MV2_COMM_WORLD_SIZE"];

/// This process's place among those of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ranks {
    pub own: usize,
    pub count: usize,
}

/// This rank's place on its host.
#[derive(Clone, Copy)]
pub struct HostShare {
    /// Among the ranks of the host.
    pub index: usize,
    /// The cores that it may use, divided among the ranks that may use the same ones.
    pub threads: usize,
}

/// How many processes the launcher says that it started.
pub fn launched() -> usize {
    let size = |name| std::env::var(name).ok()?.trim().parse().ok();
    LAUNCHER_SIZES.into_iter().find_map(size).unwrap_or(1)
}

impl Ranks {
    pub const ALONE: Ranks = Ranks { own: 0, count: 1 };

    /// The root writes the files and the messages.
    pub fn is_root(self) -> bool {
        self.own == 0
    }

    /// Everyone's `values`, which have one length, in the order of the ranks.
    pub fn share<V: Pod>(self, values: &[V]) -> Vec<V> {
        let mut all = values.repeat(self.count);
        if self.count > 1 {
            transport::all_gather(bytemuck::cast_slice(values), bytemuck::cast_slice_mut(&mut all));
        }
        all
    }

    /// For the root, everyone's `values`, of any lengths; for the others, nothing.
    pub fn gather<V: Pod>(self, values: &[V]) -> Vec<V> {
        if self.count == 1 {
            return values.to_vec();
        }
        let sizes = self.share(&[size_of_val(values) as i32]);
        let bytes = if self.is_root() { sizes.iter().sum::<i32>() as usize } else { 0 };
        let mut all = vec![V::zeroed(); bytes / size_of::<V>()];
        transport::gather(bytemuck::cast_slice(values), &sizes, bytemuck::cast_slice_mut(&mut all));
        all
    }

    /// Replaces each value by the greatest that any rank has in its place.
    pub fn max_each(self, values: &mut [f64]) {
        if self.count > 1 {
            transport::max(values);
        }
    }

    pub fn max(self, value: f64) -> f64 {
        let mut values = [value];
        self.max_each(&mut values);
        values[0]
    }

    pub fn any(self, holds: bool) -> bool {
        self.max(f64::from(holds)) > 0.0
    }

    /// Replaces each value by the sum over the ranks, in any order.
    pub fn sum_each(self, values: &mut [f64]) {
        if self.count > 1 {
            transport::sum(values);
        }
    }

    /// The sum of everyone's terms, with the same bits however they are shared out.
    pub fn sum(self, terms: impl IntoIterator<Item = f64>) -> f64 {
        let mut sum = ExactSum::default();
        terms.into_iter().for_each(|term| sum.add(term));
        let mut digits = sum.digits();
        self.sum_each(&mut digits);
        ExactSum::value_of(&digits)
    }

    /// Makes a failure on any rank one on all, which the first of those ranks reports.
    pub fn agree<V>(self, outcome: std::result::Result<V, impl Into<Error>>) -> Result<V> {
        let outcome = outcome.map_err(Into::into);
        if self.count == 1 {
            return outcome;
        }
        let own = outcome.as_ref().err().map_or(0, |error| error.exit_status());
        match self.share(&[own]).into_iter().enumerate().find(|entry| entry.1 != 0) {
            None => outcome,
            Some((first, status)) => {
                let cause = outcome.err().filter(|_| first == self.own).map(Box::new);
                Err(Error::Shared { cause, status })
            }
        }
    }

    /// Sends each neighbour its part of `outgoing` and receives its part of `incoming`, and calls
    /// `meanwhile` while the messages travel. Only the neighbours take part.
    ///
    /// MPI may move a long message only during its own calls, so `meanwhile` is given one to make now and
    /// then. It tells whether all have arrived.
    pub fn exchange<V: Pod, R>(
        self,
        neighbours: &[Neighbour],
        each: usize,
        outgoing: &[V],
        incoming: &mut [V],
        meanwhile: impl FnOnce(&mut dyn FnMut() -> bool) -> R,
    ) -> R {
        let (outgoing, mut incoming): (&[u8], &mut [u8]) =
            (bytemuck::cast_slice(outgoing), bytemuck::cast_slice_mut(incoming));
        let (bytes, mut messages) = (each * size_of::<V>(), Vec::new());
        for Neighbour { rank, sent, received } in neighbours {
            let (part, rest) = incoming.split_at_mut(bytes * received.len());
            messages.push((*rank, &outgoing[bytes * sent.start..bytes * sent.end], part));
            incoming = rest;
        }
        transport::exchange(messages, meanwhile)
    }

    pub fn host_share(self) -> HostShare {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        if self.count == 1 {
            return HostShare { index: 0, threads: cores };
        }
        // Ranks that are bound to cores of their own have different lists.
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let allowed = status.lines().find(|line| line.starts_with("Cpus_allowed_list"));
        let own = [&transport::host_name(), allowed.unwrap_or("")]
            .map(|text| crc32fast::hash(text.as_bytes()));
        let all = self.share(&[own]);
        HostShare {
            index: all[..self.own].iter().filter(|other| other[0] == own[0]).count(),
            threads: (cores / all.iter().filter(|&&other| other == own).count()).max(1),
        }
    }
}

/// The entries of a halo that go to one rank and come from it. Neighbours follow one another.
#[derive(Clone, Debug)]
pub struct Neighbour {
    pub rank: usize,
    pub sent: Range<usize>,
    pub received: Range<usize>,
}

/// The rank of a message, what goes to it, and room for what comes from it.
type Message<'a> = (usize, &'a [u8], &'a mut [u8]);
