//! `foehn tune`.

use super::{CaseArguments, DeviceArgument, note, say};
use crate::error::Result;
use crate::{model, tuning};
use std::time::{Duration, Instant};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub case: CaseArguments,
    #[command(flatten)]
    pub device: DeviceArgument,
    /// Start no candidate that is likely to end after this many seconds
    #[arg(long, value_name = "SECONDS", default_value_t = 120)]
    pub budget: u32,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let (case, clock) = (arguments.case.load()?, Instant::now());
    let device = model::open_device(&case, &arguments.device.device, 0)?;
    note(format_args!(
        "tuning {} on {}, for at most {} s",
        case.name,
        device.info(),
        arguments.budget
    ));
    let budget = Duration::from_secs(arguments.budget.into());
    let (winner, tuned) = tuning::search(&case, &device, budget, |candidate, verdict| {
        note(format_args!("{:>4} s  {candidate}: {verdict}", clock.elapsed().as_secs()));
    })?;
    if !tuned.is_complete {
        note("the budget ran out before the search did; --budget allows more");
    }
    say(format_args!(
        "{winner}: {:.2} of the untuned time; stored for later runs like this",
        tuned.ratio
    ))
}
