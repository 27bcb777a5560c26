//! The transport of a build without MPI, which has one rank.

use super::{Message, Ranks, launched};
use crate::error::{Error, Result};

pub struct Job;

impl Job {
    /// Several copies of this build would each do the whole run, and write over one another.
    pub fn join() -> Result<Job> {
        match launched() {
            ..=1 => Ok(Job),
            count => Err(Error::Usage(format!(
                "this is one of {count} ranks, but this foehn was built without MPI; install it \
                 with `--features mpi`, or start it without mpirun"
            ))),
        }
    }

    pub fn ranks(&self) -> Ranks {
        Ranks::ALONE
    }

    pub fn abort(&self, status: u8) -> ! {
        std::process::exit(status.into())
    }
}

const ALONE: &str = "one rank sends no messages";

pub(super) fn all_gather(_: &[u8], _: &mut [u8]) {
    unreachable!("{ALONE}")
}

pub(super) fn gather(_: &[u8], _: &[i32], _: &mut [u8]) {
    unreachable!("{ALONE}")
}

pub(super) fn max(_: &mut [f64]) {
    unreachable!("{ALONE}")
}

pub(super) fn sum(_: &mut [f64]) {
    unreachable!("{ALONE}")
}

pub(super) fn exchange<R>(
    _: Vec<Message<'_>>,
    meanwhile: impl FnOnce(&mut dyn FnMut() -> bool) -> R,
) -> R {
    meanwhile(&mut || true)
}

pub(super) fn host_name() -> String {
    String::new()
}

pub fn partition_graph(neighbours: &[Vec<usize>], _: usize) -> Vec<usize> {
    vec![0; neighbours.len()]
}
