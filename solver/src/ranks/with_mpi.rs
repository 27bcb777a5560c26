//! The transport over MPI. Only the main thread uses it.

use super::{Message, Ranks, launched};
use crate::error::{Error, Result};
use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;

/// This process's part in an MPI job, if it is one of several. Dropping it waits for the others.
pub struct Job(Option<Universe>);

fn world() -> SimpleCommunicator {
    SimpleCommunicator::world()
}

impl Job {
    pub fn join() -> Result<Job> {
        if launched() <= 1 {
            return Ok(Job(None));
        }
        let universe =
            mpi::initialize_with_threading(mpi::Threading::Funneled).map(|started| started.0);
        let job = Job(universe);
        if job.ranks().count == 1 {
            return Err(Error::Usage(format!(
                "the launcher started {} ranks, but MPI sees only this one; use the mpirun of the MPI \
                 that foehn was built with, or `srun --mpi=pmix`",
                launched()
            )));
        }
        // The others would wait for ever for a rank that unwinds.
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            world().abort(101)
        }));
        Ok(job)
    }

    pub fn ranks(&self) -> Ranks {
        match self.0 {
            None => Ranks::ALONE,
            Some(_) => Ranks { own: world().rank() as usize, count: world().size() as usize },
        }
    }

    /// Ends every rank.
    pub fn abort(&self, status: u8) -> ! {
        world().abort(status.into())
    }
}

pub(super) fn all_gather(own: &[u8], all: &mut [u8]) {
    world().all_gather_into(own, all);
}

pub(super) fn gather(own: &[u8], sizes: &[i32], all: &mut [u8]) {
    let world = world();
    let root = world.process_at_rank(0);
    if world.rank() != 0 {
        return root.gather_varcount_into(own);
    }
    let starts: Vec<i32> =
        sizes.iter().scan(0, |end, size| Some(std::mem::replace(end, *end + size))).collect();
    root.gather_varcount_into_root(own, &mut PartitionMut::new(all, sizes, starts));
}

pub(super) fn max(values: &mut [f64]) {
    world().all_reduce_into(&values.to_vec(), values, SystemOperation::max());
}

pub(super) fn sum(values: &mut [f64]) {
    world().all_reduce_into(&values.to_vec(), values, SystemOperation::sum());
}

pub(super) fn exchange<R>(
    messages: Vec<Message<'_>>,
    meanwhile: impl FnOnce(&mut dyn FnMut() -> bool) -> R,
) -> R {
    if messages.is_empty() {
        return meanwhile(&mut || true);
    }
    let world = world();
    mpi::request::scope(|scope| {
        let mut requests = Vec::new();
        for (rank, outgoing, incoming) in messages {
            let other = world.process_at_rank(rank as i32);
            requests.push(other.immediate_receive_into(scope, incoming));
            requests.push(other.immediate_send(scope, outgoing));
        }
        let outcome = meanwhile(&mut || {
            requests = requests.drain(..).filter_map(|request| request.test().err()).collect();
            requests.is_empty()
        });
        requests.into_iter().for_each(mpi::request::Request::wait_without_status);
        outcome
    })
}

pub(super) fn host_name() -> String {
    mpi::environment::processor_name().unwrap_or_default()
}

/// The part of each vertex of a graph. Every rank gets the same answer, as METIS has a fixed seed.
pub fn partition_graph(neighbours: &[Vec<usize>], parts: usize) -> Vec<usize> {
    let count = neighbours.len();
    let mut starts = vec![0];
    starts.extend(neighbours.iter().scan(0, |end, list| {
        *end += list.len() as i32;
        Some(*end)
    }));
    let (targets, mut found): (Vec<i32>, _) =
        (neighbours.iter().flatten().map(|&vertex| vertex as i32).collect(), vec![0; count]);
    // METIS complains of parts with only a vertex or two, and any split suits those.
    let is_split = parts > 1
        && count >= 4 * parts
        && metis::Graph::new(1, parts as i32, &starts, &targets)
            .is_ok_and(|graph| graph.part_kway(&mut found).is_ok());
    (0..count)
        .map(|vertex| if is_split { found[vertex] as usize } else { vertex * parts / count })
        .collect()
}
