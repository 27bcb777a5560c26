//! `foehn run`.

use super::{CaseArguments, DeviceArgument, progress, signals};
use crate::case::{Case, Profile};
use crate::checkpoint::{self, Checkpoint};
use crate::error::{Error, Result};
use crate::output::{Output, Status, Summary, is_same_output, output_times};
use crate::ranks::{Job, Ranks};
use crate::run::{Progress, Simulation};
use indicatif::ProgressStyle;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    case: CaseArguments,
    #[command(flatten)]
    device: DeviceArgument,
    /// The folder for the results [default: the case's name, then `-out`]. Earlier results in it
    /// are moved to `previous-N` inside it
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Go on from a checkpoint of this case. In the folder of the run that wrote it, the output
    /// files are continued
    #[arg(long, value_name = "FILE")]
    restart: Option<PathBuf>,
}

/// Makes sure that a failure ends every rank, with one message.
pub fn run(arguments: &Arguments) -> Result<()> {
    let job = Job::join()?;
    let ranks = job.ranks();
    match run_on(arguments, ranks) {
        Err(error) if ranks.count > 1 && !error.reaches_every_rank() => {
            // The others are waiting for this rank, or have failed alike; the first ends them all.
            std::thread::sleep(Duration::from_millis(500 * ranks.own.min(4) as u64));
            super::note(format_args!("error: on rank {}: {error}", ranks.own));
            job.abort(error.exit_status())
        }
        // Before MPI ends, since a launcher kills the rest as soon as one has failed.
        Err(error) if ranks.count > 1 => {
            let status = error.exit_status();
            match error {
                Error::Shared { cause: None, .. } => {}
                Error::Shared { .. } => super::note(format_args!("error: {error}")),
                _ => note(ranks, format_args!("error: {error}")),
            }
            ranks.any(true);
            Err(Error::Shared { cause: None, status })
        }
        outcome => outcome,
    }
}

fn note(ranks: Ranks, line: impl Display) {
    if ranks.is_root() {
        super::note(line);
    }
}

fn run_on(arguments: &Arguments, ranks: Ranks) -> Result<()> {
    let (clock, host) = (Instant::now(), ranks.host_share());
    if ranks.count > 1 && std::env::var_os("RAYON_NUM_THREADS").is_none() {
        rayon::ThreadPoolBuilder::new().num_threads(host.threads).build_global().ok();
    }
    let (case, device, untuned) =
        ranks.agree(arguments.case.load_tuned(&arguments.device, host.index, ranks))?;
    let checkpoint = ranks.agree(arguments.restart.as_deref().map(Checkpoint::open).transpose())?;
    if let Profile::Sounding(sounding) = &case.reference {
        if sounding.is_moist {
            note(ranks, "the model is dry, so the sounding's moisture is ignored");
        }
        let air = sounding.levels[0].theta;
        if let Some(ground) = sounding.ground_theta.filter(|ground| (ground - air).abs() > 0.1) {
            let line = format!("the sounding's first line gives the ground's θ, {ground} K");
            note(
                ranks,
                format_args!("{line}; the air at z = 0 has {air:.1} K, from the rows above"),
            );
        }
    }
    let spinner = progress::bar(ranks, None).with_style(ProgressStyle::default_spinner());
    spinner.set_message("setting up and compiling kernels");
    spinner.enable_steady_tick(Duration::from_millis(100));
    let mut simulation = Simulation::on_ranks(&case, &device, ranks)?;
    let records = checkpoint.map(|checkpoint| simulation.restore(&case, checkpoint)).transpose()?;
    simulation.keep_good_states()?;
    untuned.into_iter().for_each(|warning| simulation.warn(warning));
    spinner.finish_and_clear();
    let folder = arguments.out.clone().unwrap_or_else(|| format!("{}-out", case.name).into());
    let restart = arguments.restart.as_deref().zip(records);
    // A write beyond the limit on file size then fails like any other, instead of killing the run.
    #[cfg(unix)]
    signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default()).ok();
    let mut output = Output::create(&folder, &case, simulation.mesh(), restart)?;
    if let Some(previous) = output.previous_results() {
        note(ranks, format_args!("moved the earlier results to {}", previous.display()));
    }
    let others = if ranks.count > 1 {
        format!(" and {} more ranks", ranks.count - 1)
    } else {
        String::new()
    };
    let (nodes, dt) = (simulation.mesh().whole_node_count(), simulation.dt());
    let interrupted = signals::catch();
    note(
        ranks,
        format_args!("{}: {nodes} nodes, dt = {dt} s, on {}{others}", case.name, device.info()),
    );

    let (starting, mut writing) = (clock.elapsed(), Duration::ZERO);
    let mut display = progress::Display::new(ranks, simulation.time()..case.time.end);
    display.warn(simulation.warnings());
    let outcome = advance(
        &case,
        &mut simulation,
        &mut output,
        &folder,
        &interrupted,
        &mut display,
        &mut writing,
    );
    display.warn(simulation.warnings());
    drop(display);
    let status = match &outcome {
        Ok(()) => Status::Finished,
        Err(Error::Interrupted { .. }) => Status::Interrupted,
        Err(error) if ranks.count > 1 && !error.reaches_every_rank() => return outcome,
        Err(_) => Status::Failed,
    };
    let summary = simulation.summary(&case, status, starting, writing);
    if outcome.as_ref().is_err_and(Error::is_blow_up) {
        // The blow-up is what the user must hear of, whatever else fails.
        match write_last_good(&case, &mut simulation, &mut output, &folder) {
            Ok(None) => {}
            Ok(Some(words)) => note(ranks, words),
            Err(error) => note(ranks, format_args!("the last good state is lost: {error}")),
        }
    }
    let summary =
        summary.and_then(|summary| ranks.agree(output.finish(&summary)).map(|()| summary));
    if status == Status::Failed {
        note(ranks, format_args!("the output written so far is in {}", folder.display()));
    }
    outcome?;
    note(ranks, closing_words(&summary?, clock.elapsed(), &folder));
    Ok(())
}

/// Writes it as a record and a checkpoint, and gives the words that say so.
fn write_last_good(
    case: &Case,
    simulation: &mut Simulation,
    output: &mut Output,
    folder: &Path,
) -> Result<Option<String>> {
    if !simulation.revert()? {
        return Ok(None);
    }
    let (time, path) = (simulation.time(), folder.join(checkpoint::LAST_GOOD_FILE_NAME));
    if output.records().last().is_none_or(|&last| last < time) {
        write_record(simulation, output)?;
    }
    simulation.mesh().part.ranks.agree(output.sync())?;
    let until_then = output.records().partition_point(|&record| record <= time);
    simulation.save(case, &path, &output.records()[..until_then])?;
    Ok(Some(format!(
        "the last good state is that of t = {} s; with other settings, go on from it with --restart {}",
        time as f32,
        path.display()
    )))
}

fn write_record(simulation: &Simulation, output: &mut Output) -> Result<()> {
    let snapshot = output.needs_snapshots().then(|| simulation.snapshot()).transpose()?;
    output.write(simulation.time(), simulation.mesh(), snapshot.as_ref())
}

fn closing_words(summary: &Summary, elapsed: Duration, folder: &Path) -> String {
    let mut words = String::new();
    if let Some(counts) = summary.implicit {
        let courant = summary.courant;
        words += &format!(
            "Courant numbers: {:.2} horizontal, {:.1} vertical, {:.2} advective",
            courant.horizontal, courant.vertical, courant.advective
        );
        if counts.iterations > 0 {
            let mean = counts.iterations as f64 / counts.solves as f64;
            words += &format!(
                "; {mean:.1} iterations for each solve, and at most {}",
                counts.most_iterations
            );
        }
        words += "\n";
    }
    words += &format!("{} steps in {:.1} s", summary.steps, elapsed.as_secs_f64());
    if summary.ns_per_node_stage.is_finite() {
        words += &format!(", {:.1} ns per node and stage", summary.ns_per_node_stage);
    }
    words
        + &format!(
            "; relative mass change {:.1e}; results in {}",
            summary.mass_change,
            folder.display()
        )
}

/// Steps from each output time to the next, and adds the time spent on files to `writing`.
fn advance(
    case: &Case,
    simulation: &mut Simulation,
    output: &mut Output,
    folder: &Path,
    interrupted: &AtomicBool,
    display: &mut progress::Display,
    writing: &mut Duration,
) -> Result<()> {
    let (start, end, ranks) = (simulation.time(), case.time.end, simulation.mesh().part.ranks);
    let mut should_stop = |now: Progress<'_>| {
        display.show(now);
        interrupted.load(Ordering::Relaxed)
    };
    let next_checkpoint = |now: f64| match case.output.checkpoint_every {
        Some(every) => {
            case.time.start
                + (((now - case.time.start) / every + 1e-9).floor() + 1.0 - 1e-9) * every
        }
        None => f64::INFINITY,
    };
    let (mut due, path) = (next_checkpoint(start), folder.join(checkpoint::FILE_NAME));
    let is_written = |time: f64| {
        let follows_a_record = time < end && output.records().last() == Some(&start);
        time <= start
            || (follows_a_record && is_same_output(case.time.start, start, case.output.every, time))
    };
    let times = output_times(case.time.start, end, case.output.every);
    let later = times.clone().skip(times.take_while(|&time| is_written(time)).count());
    for time in output.records().is_empty().then_some(start).into_iter().chain(later) {
        loop {
            simulation.advance(time, due, &mut should_stop)?;
            let (clock, now) = (Instant::now(), simulation.time());
            if now == time {
                write_record(simulation, output)?;
            }
            let is_stopping = now < end && ranks.any(interrupted.load(Ordering::Relaxed));
            if is_stopping || now >= due || (now == end && due.is_finite()) {
                ranks.agree(output.sync())?;
                simulation.save(case, &path, output.records())?;
                due = next_checkpoint(now);
            }
            *writing += clock.elapsed();
            if is_stopping {
                return Err(Error::Interrupted { time: now, checkpoint: path });
            }
            if now == time {
                break;
            }
        }
    }
    Ok(())
}
