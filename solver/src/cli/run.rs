//! `foehn run`.

use super::{CaseArguments, DeviceArgument, note};
use crate::case::Case;
use crate::error::Result;
use crate::output::{Output, Status, output_times};
use crate::run::Simulation;
use indicatif::{ProgressBar, ProgressStyle};
use std::path::PathBuf;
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
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let clock = Instant::now();
    let (case, device) = arguments.case.load_tuned(&arguments.device)?;
    let spinner = ProgressBar::new_spinner().with_message("setting up and compiling kernels");
    spinner.enable_steady_tick(Duration::from_millis(100));
    let simulation = Simulation::new(&case, &device);
    spinner.finish_and_clear();
    let mut simulation = simulation?;
    let folder = arguments.out.clone().unwrap_or_else(|| format!("{}-out", case.name).into());
    let mut output = Output::create(&folder, &case, simulation.mesh())?;
    if let Some(previous) = output.previous_results() {
        note(format_args!("moved the earlier results to {}", previous.display()));
    }
    let nodes = simulation.mesh().node_count();
    note(format_args!(
        "{}: {nodes} nodes, dt = {} s, on {}",
        case.name,
        simulation.dt(),
        device.info()
    ));
    let starting = clock.elapsed();

    let mut writing = Duration::ZERO;
    let outcome = advance(&case, &mut simulation, &mut output, &mut writing);
    let status = if outcome.is_ok() { Status::Finished } else { Status::Failed };
    let summary = simulation.summary(&case, status, starting, writing);
    let summarised = output.finish(&summary);
    if outcome.is_err() {
        note(format_args!("the output written so far is in {}", folder.display()));
    }
    outcome?;
    summarised?;
    let speed = if summary.steps > 0 {
        format!(", {:.1} ns per node and stage", summary.ns_per_node_stage)
    } else {
        String::new()
    };
    if let Some(counts) = summary.implicit {
        let (courant, mean) =
            (summary.courant, counts.iterations as f64 / counts.solves.max(1) as f64);
        let iterations = match counts.iterations {
            0 => String::new(),
            _ => format!(
                "; {mean:.1} iterations for each solve, and at most {}",
                counts.most_iterations
            ),
        };
        note(format_args!(
            "Courant numbers: {:.2} horizontal, {:.1} vertical, {:.2} advective{iterations}",
            courant.horizontal, courant.vertical, courant.advective
        ));
    }
    note(format_args!(
        "{} steps in {:.1} s{speed}; relative mass change {:.1e}; results in {}",
        summary.steps,
        clock.elapsed().as_secs_f64(),
        summary.mass_change,
        folder.display()
    ));
    Ok(())
}

/// Steps from each output time to the next, and adds the time spent on output to `writing`.
fn advance(
    case: &Case,
    simulation: &mut Simulation,
    output: &mut Output,
    writing: &mut Duration,
) -> Result<()> {
    let (start, end) = (case.time.start, case.time.end);
    let style = ProgressStyle::with_template("{bar:40} {percent:>3}%  {msg}  {eta} left");
    let bar = ProgressBar::new(1 << 20)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let bar = bar.with_finish(indicatif::ProgressFinish::AndClear);
    let mut tenths_shown = 0;
    for time in output_times(start, end, case.output.every) {
        simulation.advance_to(time, &mut |now| {
            let (fraction, message) =
                ((now - start) / (end - start), format!("t = {} s", now as f32));
            bar.set_position((fraction * bar.length().unwrap_or(0) as f64) as u64);
            // A log file gets a line for each tenth instead of a bar.
            if bar.is_hidden() && (10.0 * fraction) as u32 > tenths_shown {
                tenths_shown = (10.0 * fraction) as u32;
                note(format_args!("{:>3.0}%  {message}", 100.0 * fraction));
            }
            bar.set_message(message);
        })?;
        if output.needs_snapshots() {
            let clock = Instant::now();
            output.write(time, &simulation.snapshot()?)?;
            *writing += clock.elapsed();
        }
    }
    Ok(())
}
