//! Shares a launch's blocks between the calling thread and helpers on a rayon pool.
//!
//! A time step is many launches of tens of microseconds, and waking a sleeping thread takes about
//! as long. So a helper stays in its rayon job between launches, polling for the next, and returns
//! to the pool only when none has come for a while. Each thread starts on the same share of the
//! blocks at every launch, which keeps their data in its cache, and then helps the others.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// A thread is worth involving for this many vector operations, about 5 µs.
const COST_PER_THREAD: u64 = 20_000;
/// A thread claims one over this of what is left of a share, in a piece of at least this cost.
const CLAIMED_PART: u64 = 4;
const COST_PER_PIECE: u64 = 4_000;
/// Taking over less than this from another thread costs more in moved cache lines than it saves.
const COST_WORTH_TAKING: u64 = 100_000;
const HELPER_PATIENCE: Duration = Duration::from_micros(500);

pub(super) struct Team {
    pool: Option<rayon::ThreadPool>,
    board: Arc<Board>,
    /// Held during a launch. A second launch at the same time runs on its own thread alone.
    in_use: Mutex<()>,
}

/// Where the caller posts a job.
struct Board {
    /// The open job, or null.
    job: AtomicPtr<Job<'static>>,
    /// Counts the jobs posted.
    posted: Padded<AtomicU64>,
    /// Helpers that may be looking at `job`.
    visitors: Padded<AtomicUsize>,
    /// Whether each helper is in its rayon job. Thread 0 is the caller.
    awake: Vec<AtomicBool>,
    shares: Vec<Padded<Share>>,
}

/// One thread's blocks.
#[derive(Default)]
struct Share {
    /// The next that is unclaimed.
    cursor: AtomicU64,
    /// Its thread has come, and will finish it before it leaves the job.
    is_attended: AtomicBool,
}

/// Keeps a value that one thread writes off the cache lines that others poll.
#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

struct Job<'a> {
    work: &'a (dyn Fn(Range<u64>) + Sync),
    blocks: u64,
    threads: usize,
    piece: u64,
    /// The most blocks that are left to the thread whose share they are.
    rest: u64,
}

impl Job<'_> {
    fn share_start(&self, thread: usize) -> u64 {
        self.blocks * thread as u64 / self.threads as u64
    }

    fn take_part(&self, shares: &[Padded<Share>], thread: usize) {
        shares[thread].0.is_attended.store(true, SeqCst);
        for share in (thread..self.threads).chain(0..thread) {
            let (Share { cursor, is_attended }, end) =
                (&shares[share].0, self.share_start(share + 1));
            while let Some(left @ 1..) = end.checked_sub(cursor.load(Relaxed)) {
                // Large pieces save calls, and small ones even out the threads.
                let piece = match left <= self.rest {
                    true if share == thread => left,
                    true if is_attended.load(SeqCst) => break,
                    _ => (left / CLAIMED_PART).max(self.piece),
                };
                let start = cursor.fetch_add(piece, Relaxed);
                if start < end {
                    (self.work)(start..end.min(start + piece));
                }
            }
        }
    }
}

impl Team {
    pub fn new(threads: usize) -> Result<Team, rayon::ThreadPoolBuildError> {
        let builder = rayon::ThreadPoolBuilder::new()
            .num_threads(threads - 1)
            .thread_name(|i| format!("foehn-{}", i + 1));
        let board = Board {
            job: AtomicPtr::default(),
            posted: Padded::default(),
            visitors: Padded::default(),
            awake: (0..threads).map(|_| AtomicBool::new(false)).collect(),
            shares: (0..threads).map(|_| Padded::default()).collect(),
        };
        let pool = (threads > 1).then(|| builder.build()).transpose()?;
        Ok(Team { pool, board: Arc::new(board), in_use: Mutex::new(()) })
    }

    /// Calls `work` on ranges that together cover `0..blocks` once, and waits for them all.
    pub fn run(&self, blocks: u64, block_cost: u64, work: &(dyn Fn(Range<u64>) + Sync)) {
        let board = &self.board;
        let worthwhile = (blocks.saturating_mul(block_cost) / COST_PER_THREAD).min(blocks);
        let threads = board.shares.len().min(worthwhile as usize);
        let (Some(pool), 2..) = (&self.pool, threads) else { return work(0..blocks) };
        let Ok(_in_use) = self.in_use.try_lock() else { return work(0..blocks) };
        let piece = (COST_PER_PIECE / block_cost.max(1)).max(1);
        let job = Job { work, blocks, threads, piece, rest: COST_WORTH_TAKING / block_cost.max(1) };
        for (thread, share) in board.shares[..threads].iter().enumerate() {
            share.0.cursor.store(job.share_start(thread), Relaxed);
            share.0.is_attended.store(false, Relaxed);
        }
        let _posted = Posted::new(board, &job);
        for thread in 1..threads {
            if !board.awake[thread].load(Relaxed) && !board.awake[thread].swap(true, SeqCst) {
                let board = Arc::clone(board);
                pool.spawn(move || board.help(thread));
            }
        }
        job.take_part(&board.shares, 0);
    }
}

/// An open job. Dropping this withdraws it, and waits until no helper is at work on it.
struct Posted<'a>(&'a Board);

impl<'a> Posted<'a> {
    fn new(board: &'a Board, job: &'a Job<'_>) -> Self {
        board.job.store(std::ptr::from_ref(job).cast_mut().cast(), SeqCst);
        board.posted.0.fetch_add(1, SeqCst);
        Posted(board)
    }
}

impl Drop for Posted<'_> {
    fn drop(&mut self) {
        self.0.job.store(std::ptr::null_mut(), SeqCst);
        while !poll_briefly(|| self.0.visitors.0.load(SeqCst) == 0) {}
    }
}

impl Board {
    /// A helper that misses a job does no harm: the others take its share.
    fn help(&self, thread: usize) {
        let mut last_work = Instant::now();
        loop {
            let seen = self.posted.0.load(SeqCst);
            self.visitors.0.fetch_add(1, SeqCst);
            // SAFETY: the poster nulls the pointer and then waits for `visitors` to be zero, so a
            // job that is seen after counting oneself in lives until one is counted out.
            let posted = unsafe { self.job.load(SeqCst).as_ref() };
            if let Some(job) = posted.filter(|job| thread < job.threads) {
                job.take_part(&self.shares, thread);
                last_work = Instant::now();
            }
            self.visitors.0.fetch_sub(1, SeqCst);
            loop {
                if last_work.elapsed() > HELPER_PATIENCE {
                    return self.awake[thread].store(false, SeqCst);
                }
                if poll_briefly(|| self.posted.0.load(Relaxed) != seen) {
                    break;
                }
            }
        }
    }
}

/// Spins for some microseconds, then offers the core to others in case it is oversubscribed.
fn poll_briefly(done: impl Fn() -> bool) -> bool {
    for _ in 0..256 {
        if done() {
            return true;
        }
        std::hint::spin_loop();
    }
    std::thread::yield_now();
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_block_runs_exactly_once() {
        let team = Team::new(5).unwrap();
        for round in 0..2000u64 {
            let counts: Vec<AtomicU64> =
                (0..1 + round * 7 % 331).map(|_| AtomicU64::new(0)).collect();
            team.run(counts.len() as u64, 1 << (round % 20), &|blocks| {
                for block in blocks {
                    counts[block as usize].fetch_add(1, Relaxed);
                }
            });
            assert!(counts.iter().all(|count| count.load(Relaxed) == 1), "round {round}");
        }
    }
}
