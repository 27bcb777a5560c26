//! Finds the parameters with which some work runs fastest on a device, and remembers them.

mod kernel;
mod rehearsal;
mod store;

pub(crate) use rehearsal::Rehearsal;

use crate::device::Device;
use crate::error::{Error, Result};
use crate::profile::median;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};
use std::time::{Duration, Instant};

const DEFAULT_BUDGET: Duration = Duration::from_secs(120);
/// A timing lasts about this long, or one run. It is short enough that even a busy system lets some
/// pass without descheduling the thread.
const TIMING: Duration = Duration::from_millis(2);
/// A round takes each side's least timing, of as many as fit in this time.
const TURN: Duration = Duration::from_millis(15);
const FEWEST_TIMINGS: u32 = 2;
const ROUNDS: usize = 9;
/// A challenger must win all rounds but two, and by this much in the median.
const WINNING_RATIO: f64 = 0.97;
const ALLOWED_LOSSES: usize = 2;

/// A value for each of a [`Tuner`]'s parameters. Index it by their names.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub struct Choice(BTreeMap<String, usize>);

impl Choice {
    /// `None` if the tuner has no such parameter.
    pub fn get(&self, name: &str) -> Option<usize> {
        self.0.get(name).copied()
    }
}

impl std::ops::Index<&str> for Choice {
    type Output = usize;

    /// # Panics
    /// If the tuner has no such parameter.
    fn index(&self, name: &str) -> &usize {
        self.0.get(name).unwrap_or_else(|| panic!("`{name}` is not among the parameters: {self}"))
    }
}

impl Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs: Vec<_> =
            self.0.iter().map(|(name, value)| format!("{name} = {value}")).collect();
        f.write_str(&pairs.join(", "))
    }
}

/// Values that every candidate must reproduce.
#[derive(Clone, Debug)]
pub struct Answer {
    values: Vec<f64>,
    tolerance: f64,
}

impl Answer {
    /// Each value may be off by `tolerance` times the largest finite one.
    pub fn new(values: Vec<f64>, tolerance: f64) -> Answer {
        Answer { values, tolerance }
    }

    fn is_matched_by(&self, other: &Answer) -> bool {
        let sizes = self.values.iter().map(|value| value.abs()).filter(|size| size.is_finite());
        let limit = self.tolerance * sizes.fold(0.0, f64::max);
        let is_close =
            |(a, b): (&f64, &f64)| a == b || (a - b).abs() <= limit || (a.is_nan() && b.is_nan());
        self.values.len() == other.values.len()
            && self.values.iter().zip(&other.values).all(is_close)
    }
}

fn agree(expected: &[Answer], found: &[Answer]) -> bool {
    expected.len() == found.len() && expected.iter().zip(found).all(|(a, b)| a.is_matched_by(b))
}

/// One candidate, ready to run on data of its own.
pub trait Trial {
    /// What can go wrong. It rules out any candidate but the first.
    type Error: From<Error> + Display;

    /// Queues the work once.
    fn run(&mut self) -> std::result::Result<(), Self::Error>;

    /// Is called once, after the first run.
    fn answers(&mut self) -> std::result::Result<Vec<Answer>, Self::Error>;
}

/// What became of a candidate.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Verdict {
    /// It is the best so far. The number is its time over that of the best before it.
    Faster(f64),
    /// It is slower, or not surely faster. The number is its time over that of the best.
    NoFaster(f64),
    /// Its answers differ from those of the first candidate.
    Wrong,
    /// It could not be built or run, for this reason.
    Failed(String),
}

impl Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Verdict::Faster(ratio) => write!(f, "{ratio:.2} of the time; the best so far"),
            Verdict::NoFaster(ratio) if *ratio < WINNING_RATIO => write!(
                f,
                "{ratio:.2} of the time, but it lost {} rounds, so that may be noise",
                ALLOWED_LOSSES + 1
            ),
            Verdict::NoFaster(ratio) if *ratio < 1.0 => write!(
                f,
                "{ratio:.2} of the time, but a gain must be over {:.0} %",
                100.0 * (1.0 - WINNING_RATIO)
            ),
            Verdict::NoFaster(ratio) => write!(f, "{ratio:.2} of the time"),
            Verdict::Wrong => f.write_str("a wrong result"),
            Verdict::Failed(reason) => {
                write!(f, "ruled out: {}", reason.lines().next().unwrap_or(""))
            }
        }
    }
}

/// The end of a search.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tuned {
    /// The winner.
    pub choice: Choice,
    /// Its time over that of the first candidate.
    pub ratio: f64,
    /// Whether the budget allowed every candidate that the search wanted.
    pub is_complete: bool,
}

type Progress<'a> = Box<dyn FnMut(&Choice, &Verdict) + 'a>;

/// A search over named parameters. It changes one at a time, and keeps a change only if it is faster
/// in turn with the best so far, round after round, which a noisy machine seldom fakes.
pub struct Tuner<'a> {
    device: Device,
    problem: String,
    parameters: Vec<(String, Vec<usize>)>,
    budget: Duration,
    progress: Progress<'a>,
}

impl<'a> Tuner<'a> {
    /// Winners are stored under the device and `problem`, which names a class of like problems.
    pub fn new(device: &Device, problem: &str) -> Self {
        Tuner {
            device: device.clone(),
            problem: problem.to_owned(),
            parameters: Vec::new(),
            budget: DEFAULT_BUDGET,
            progress: Box::new(|_, _| {}),
        }
    }

    /// Adds a parameter with its default, which must give the right answers, and its other values.
    /// Parameters and values are tried in the order given.
    #[must_use]
    pub fn parameter(
        mut self,
        name: &str,
        default: usize,
        others: impl IntoIterator<Item = usize>,
    ) -> Self {
        self.parameters.retain(|known| known.0 != name);
        self.parameters.push((name.to_owned(), std::iter::once(default).chain(others).collect()));
        self
    }

    /// No candidate is started unless it is likely to end within this time. The default is 2 minutes.
    #[must_use]
    pub fn budget(mut self, budget: Duration) -> Self {
        self.budget = budget;
        self
    }

    /// `progress` hears of each candidate after the first.
    #[must_use]
    pub fn on_progress(mut self, progress: impl FnMut(&Choice, &Verdict) + 'a) -> Self {
        self.progress = Box::new(progress);
        self
    }

    fn default_choice(&self) -> Choice {
        Choice(self.parameters.iter().map(|(name, values)| (name.clone(), values[0])).collect())
    }

    /// The winner of an earlier search, with defaults for any parameters that are new since. It is an
    /// error if the file is damaged or holds a value that is not on offer.
    pub fn stored(&self) -> Result<Option<Choice>> {
        let entry = store::Entry::new(&self.device, &self.problem)?;
        let Some(stored) = entry.read()? else { return Ok(None) };
        let mut choice = self.default_choice();
        for (name, values) in &self.parameters {
            match stored.get(name) {
                Some(value) if values.contains(&value) => {
                    choice.0.insert(name.clone(), value);
                }
                Some(value) => return Err(entry.unusable(format!("{name} cannot be {value}"))),
                None => {}
            }
        }
        Ok(Some(choice))
    }

    /// Searches, whatever is stored, and stores the winner. Two trials live at a time.
    pub fn search<T: Trial>(
        &mut self,
        mut prepare: impl FnMut(&Choice) -> std::result::Result<T, T::Error>,
    ) -> std::result::Result<Tuned, T::Error> {
        let (start, entry) = (Instant::now(), store::Entry::new(&self.device, &self.problem)?);
        let mut tuned = Tuned { choice: self.default_choice(), ratio: 1.0, is_complete: true };
        let mut best = prepare(&tuned.choice)?;
        best.run()?;
        let expected = best.answers()?;
        let (mut tried, mut longest) = (BTreeSet::from([tuned.choice.clone()]), start.elapsed());
        let changes =
            || self.parameters.iter().flat_map(|(name, all)| all.iter().map(move |&v| (name, v)));
        // A winner makes all its neighbours new, so go round until a whole round has none.
        let (mut cycle, mut left) = (changes().cycle(), changes().count());
        while let Some((name, value)) = cycle.next().filter(|_| left > 0) {
            left -= 1;
            let mut choice = tuned.choice.clone();
            choice.0.insert(name.clone(), value);
            if !tried.insert(choice.clone()) {
                continue;
            }
            if start.elapsed() + longest > self.budget {
                tuned.is_complete = false;
                break;
            }
            let clock = Instant::now();
            let mut challenge = || {
                let mut trial = prepare(&choice)?;
                trial.run()?;
                if !agree(&expected, &trial.answers()?) {
                    return Ok(Verdict::Wrong);
                }
                let verdict =
                    race(&mut trial, &mut best, |trial, runs| time(&self.device, trial, runs))?;
                if let Verdict::Faster(ratio) = verdict {
                    (best, left) = (trial, changes().count());
                    (tuned.choice, tuned.ratio) = (choice.clone(), tuned.ratio * ratio);
                }
                Ok(verdict)
            };
            let verdict =
                challenge().unwrap_or_else(|error: T::Error| Verdict::Failed(error.to_string()));
            longest = longest.max(clock.elapsed());
            (self.progress)(&choice, &verdict);
        }
        entry.write(&tuned.choice)?;
        Ok(tuned)
    }
}

/// The seconds that `runs` runs take.
fn time<T: Trial>(device: &Device, trial: &mut T, runs: u32) -> std::result::Result<f64, T::Error> {
    let start = Instant::now();
    (0..runs).try_for_each(|_| trial.run())?;
    device.synchronize()?;
    Ok(start.elapsed().as_secs_f64())
}

fn race<T, E>(
    challenger: &mut T,
    best: &mut T,
    mut time: impl FnMut(&mut T, u32) -> std::result::Result<f64, E>,
) -> std::result::Result<Verdict, E> {
    // A disturbance only ever adds time.
    let mut least = |trial: &mut T, runs: u32, timings: u32| {
        (0..timings).try_fold(f64::INFINITY, |least, _| Ok(least.min(time(trial, runs)?)))
    };
    let once = least(best, 1, FEWEST_TIMINGS)?.max(least(challenger, 1, FEWEST_TIMINGS)?);
    let runs = (TIMING.as_secs_f64() / once).clamp(1.0, 1e3) as u32;
    let timings =
        ((TURN.as_secs_f64() / once.max(TIMING.as_secs_f64())) as u32).max(FEWEST_TIMINGS);
    let mut turn = |trial: &mut T| least(trial, runs, timings);
    let (mut ratios, mut losses) = (Vec::new(), 0);
    while ratios.len() < ROUNDS && losses <= ALLOWED_LOSSES {
        // They take turns to go first, so that a drift favours neither.
        let ratio = match ratios.len() % 2 {
            0 => turn(challenger)? / turn(best)?,
            _ => (turn(best)? / turn(challenger)?).recip(),
        };
        losses += usize::from(ratio >= 1.0);
        ratios.push(ratio);
    }
    Ok(match median(ratios) {
        ratio if ratio < WINNING_RATIO && losses <= ALLOWED_LOSSES => Verdict::Faster(ratio),
        ratio => Verdict::NoFaster(ratio),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A race of runs that take these seconds, in a thread that waits for 50 ms after each `slice` of work.
    fn verdict(mut challenger: f64, mut best: f64, slice: f64) -> String {
        let mut worked = 0.0;
        let time = |once: &mut f64, runs: u32| {
            let (work, waits_before) = (*once * f64::from(runs), (worked / slice).floor());
            worked += work;
            Ok::<_, ()>(work + 0.05 * ((worked / slice).floor() - waits_before))
        };
        race(&mut challenger, &mut best, time).unwrap().to_string()
    }

    #[test]
    fn being_descheduled_changes_no_verdict() {
        for slice in [0.005, 0.011, 0.023, f64::INFINITY] {
            for once in [1e-5, 3e-4, 1.5e-3] {
                assert_eq!(verdict(0.9 * once, once, slice), "0.90 of the time; the best so far");
                assert_eq!(verdict(once, once, slice), "1.00 of the time");
                assert_eq!(verdict(1.2 * once, once, slice), "1.20 of the time");
            }
        }
        assert_eq!(verdict(0.08, 0.1, 0.33), "0.80 of the time; the best so far");
    }

    #[test]
    fn a_gain_is_passed_over_with_a_reason() {
        assert_eq!(
            verdict(0.98, 1.0, f64::INFINITY),
            "0.98 of the time, but a gain must be over 3 %"
        );
        assert_eq!(
            Verdict::NoFaster(0.13).to_string(),
            "0.13 of the time, but it lost 3 rounds, so that may be noise"
        );
    }
}
