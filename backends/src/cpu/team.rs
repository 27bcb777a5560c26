//! Shares a launch's blocks between the calling thread and helpers on a rayon pool.
//!
//! A time step is many launches of tens of microseconds, and waking a sleeping thread takes about
//! as long. So a helper stays in its rayon job between launches, polling for the next, and returns
//! to the pool only when none has come for a while. Each thread starts on the same share of the
//! blocks at every launch, which keeps their data in its cache, and then helps the others.
//!
//! A cache line takes up to 0.4 µs from one core to another, so a launch moves as few as it can.
//! Nothing is reset between launches: blocks are numbered on from one to the next, and counts only rise.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, fence};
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

/// Takes some blocks, and the end of the share that they belong to.
type Work<'a> = &'a (dyn Fn(Range<u64>, u64) + Sync);

pub(super) struct Team {
    pool: Option<rayon::ThreadPool>,
    board: Arc<Board>,
    /// The blocks so far. Held during a launch; a second at the same time runs on its own thread alone.
    numbered: Mutex<u64>,
}

/// Where the caller posts a job.
struct Board {
    notice: Padded<Notice>,
    /// Whether each helper is in its rayon job. Thread 0 is the caller.
    awake: Vec<AtomicBool>,
    desks: Vec<Padded<Desk>>,
}

/// The latest [`Job`], under a sequence lock.
#[derive(Default)]
struct Notice {
    /// The number after its last block, or 0 while the rest is being written.
    end: AtomicU64,
    first: AtomicU64,
    threads: AtomicU64,
    block_cost: AtomicU64,
    work: AtomicPtr<Work<'static>>,
}

/// What belongs to one thread.
#[derive(Default)]
struct Desk {
    /// The blocks of its shares below this number are claimed, by it or by others.
    claimed: AtomicU64,
    /// The blocks that it has finished, of any share.
    finished: AtomicU64,
    /// The end of the last job that it came to. It finishes its share before it leaves.
    attended: AtomicU64,
}

/// Keeps a value that one thread writes off the cache lines that others poll.
#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

#[derive(Clone, Copy)]
struct Job {
    first: u64,
    end: u64,
    threads: u64,
    block_cost: u64,
    work: *mut Work<'static>,
}

impl Notice {
    fn post(&self, job: Job) {
        self.end.store(0, Relaxed);
        fence(Release);
        self.first.store(job.first, Relaxed);
        self.threads.store(job.threads, Relaxed);
        self.block_cost.store(job.block_cost, Relaxed);
        self.work.store(job.work, Relaxed);
        self.end.store(job.end, Release);
    }

    fn job_after(&self, seen: u64) -> Option<Job> {
        let job = Job {
            end: Some(self.end.load(Acquire)).filter(|&end| end > seen)?,
            first: self.first.load(Relaxed),
            threads: self.threads.load(Relaxed),
            block_cost: self.block_cost.load(Relaxed),
            work: self.work.load(Relaxed),
        };
        fence(Acquire);
        (self.end.load(Relaxed) == job.end).then_some(job)
    }
}

impl Job {
    /// The caller starts first, so an odd block is its own.
    fn share(&self, thread: u64) -> Range<u64> {
        let start =
            |thread: u64| self.first + ((self.end - self.first) * thread).div_ceil(self.threads);
        start(thread)..start(thread + 1)
    }

    /// Calls `work` on each piece that `thread` claims. A job that is over has none left.
    fn take_part(&self, desks: &[Padded<Desk>], thread: u64, work: impl Fn(Range<u64>, u64)) {
        let (least, rest) =
            ((COST_PER_PIECE / self.block_cost).max(1), COST_WORTH_TAKING / self.block_cost);
        let own = &desks[thread as usize].0;
        own.attended.store(self.end, Relaxed);
        for owner in (thread..self.threads).chain(0..thread) {
            let (desk, share) = (&desks[owner as usize].0, self.share(owner));
            // Even a look takes the line from its owner, and the caller always looks.
            if thread != 0 && owner != thread && share.end - share.start <= rest {
                continue;
            }
            loop {
                let claimed = desk.claimed.load(Relaxed);
                let start = claimed.max(share.start);
                // Large pieces save calls, and small ones even out the threads.
                let piece = match share.end.saturating_sub(start) {
                    0 => break,
                    left if left <= rest && owner == thread => left,
                    left if left <= rest && desk.attended.load(Relaxed) == self.end => break,
                    left => (left / CLAIMED_PART).max(least).min(left),
                };
                if desk.claimed.compare_exchange(claimed, start + piece, AcqRel, Relaxed).is_ok() {
                    let _counted = OnDrop(|| {
                        own.finished.store(own.finished.load(Relaxed) + piece, Release);
                    });
                    work(start - self.first..start - self.first + piece, share.end - self.first);
                }
            }
        }
    }
}

/// Runs even if the work panics.
struct OnDrop<F: Fn()>(F);

impl<F: Fn()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

impl Team {
    pub fn new(threads: usize) -> Result<Team, rayon::ThreadPoolBuildError> {
        let builder = rayon::ThreadPoolBuilder::new()
            .num_threads(threads - 1)
            .thread_name(|i| format!("foehn-{}", i + 1));
        let board = Board {
            notice: Padded::default(),
            awake: (0..threads).map(|_| AtomicBool::new(false)).collect(),
            desks: (0..threads).map(|_| Padded::default()).collect(),
        };
        let pool = (threads > 1).then(|| builder.build()).transpose()?;
        Ok(Team { pool, board: Arc::new(board), numbered: Mutex::new(0) })
    }

    pub fn threads(&self) -> usize {
        self.board.desks.len()
    }

    /// Calls `work` on ranges that together cover `0..blocks` once, and waits for them all.
    pub fn run(&self, blocks: u64, block_cost: u64, work: Work<'_>) {
        let board = &self.board;
        let worthwhile = (blocks.saturating_mul(block_cost) / COST_PER_THREAD).min(blocks);
        let threads = worthwhile.min(board.desks.len() as u64);
        let (Some(pool), 2..) = (&self.pool, threads) else { return work(0..blocks, blocks) };
        let Ok(mut numbered) = self.numbered.try_lock() else { return work(0..blocks, blocks) };
        let (first, desks) = (*numbered, &board.desks[..threads as usize]);
        *numbered += blocks;
        let pointer = (&raw const work).cast_mut().cast();
        let job = Job { first, end: first + blocks, threads, block_cost, work: pointer };
        let finished = || desks.iter().map(|desk| desk.0.finished.load(Acquire)).sum::<u64>();
        let all = finished() + blocks;
        let _waited_for = OnDrop(|| {
            if std::thread::panicking() {
                job.take_part(desks, 0, |_, _| ());
            }
            while poll_briefly(|| (finished() == all).then_some(())).is_none() {}
        });
        board.notice.0.post(job);
        for thread in 1..desks.len() {
            if !board.awake[thread].load(Relaxed) && !board.awake[thread].swap(true, AcqRel) {
                let board = Arc::clone(board);
                pool.spawn(move || board.help(thread));
            }
        }
        job.take_part(desks, 0, work);
    }
}

impl Board {
    /// A helper that misses a job does no harm: the caller takes its share.
    fn help(&self, thread: usize) {
        let (mut last_work, mut seen) = (Instant::now(), 0);
        while last_work.elapsed() < HELPER_PATIENCE {
            let Some(job) = poll_briefly(|| self.notice.0.job_after(seen)) else { continue };
            seen = job.end;
            if (thread as u64) < job.threads {
                // SAFETY: this is called only with claimed blocks, and the caller keeps the work alive
                // until all its blocks are counted as finished.
                let work = |blocks, horizon| unsafe { (*job.work)(blocks, horizon) };
                job.take_part(&self.desks, thread as u64, work);
                last_work = Instant::now();
            }
        }
        self.awake[thread].store(false, Release);
    }
}

/// Spins for some microseconds, then offers the core to others in case it is oversubscribed.
fn poll_briefly<R>(look: impl Fn() -> Option<R>) -> Option<R> {
    for _ in 0..256 {
        if let found @ Some(_) = look() {
            return found;
        }
        std::hint::spin_loop();
    }
    std::thread::yield_now();
    None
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
            team.run(counts.len() as u64, 1 << (round % 20), &|blocks, _| {
                for block in blocks {
                    counts[block as usize].fetch_add(1, Relaxed);
                }
            });
            assert!(counts.iter().all(|count| count.load(Relaxed) == 1), "round {round}");
        }
    }

    #[test]
    fn a_panic_of_the_caller_waits_for_the_helpers() {
        let (team, caller) = (Team::new(3).unwrap(), std::thread::current().id());
        let (has_begun, running) = (AtomicBool::new(false), AtomicU64::new(0));
        let work = |_, _| {
            if std::thread::current().id() == caller {
                while !has_begun.load(Acquire) {
                    std::thread::yield_now();
                }
                panic!("on purpose");
            }
            running.fetch_add(1, AcqRel);
            has_begun.store(true, Release);
            std::thread::sleep(Duration::from_millis(20));
            running.fetch_sub(1, AcqRel);
        };
        let launch = std::panic::AssertUnwindSafe(|| team.run(12, COST_PER_THREAD, &work));
        assert!(std::panic::catch_unwind(launch).is_err());
        assert_eq!(running.load(Acquire), 0);
    }
}
