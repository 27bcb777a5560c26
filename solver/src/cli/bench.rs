//! `foehn bench`.

use super::{CaseArguments, DeviceArgument, note, say};
use crate::case::Precision;
use crate::error::Result;
use crate::output::{Benchmark, KernelRow};
use crate::ranks::Ranks;
use crate::run::Simulation;
use std::path::PathBuf;
use std::time::Instant;

/// Each figure is the median of this many runs, of enough steps to last this long, in seconds.
const RUNS: usize = 9;
const RUN_LENGTH: f64 = 0.05;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    pub case: CaseArguments,
    #[command(flatten)]
    pub device: DeviceArgument,
    /// Print JSON in place of the table
    #[arg(long)]
    pub json: bool,
    /// The folder for `bench.json` and `roofline.png` [default: the case's name, then `-bench`]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let (case, device, untuned) = arguments.case.load_tuned(&arguments.device, 0, Ranks::ALONE)?;
    untuned.iter().for_each(|warning| note(format_args!("warning: {warning}")));
    let mut simulation = Simulation::new(&case, &device)?;
    let roofline = match case.precision {
        Precision::F64 => device.roofline::<f64>()?,
        Precision::F32 => device.roofline::<f32>()?,
    };
    let mut time_of_a_step = || -> Result<f64> {
        let clock = Instant::now();
        simulation.queue_steps(1)?;
        device.synchronize()?;
        Ok(clock.elapsed().as_secs_f64())
    };
    // The first step also touches fresh memory, and factors matrices.
    let steps = (RUN_LENGTH / time_of_a_step()?.min(time_of_a_step()?)).clamp(1.0, 100.0) as u64;
    let steps = steps.next_multiple_of(simulation.model().most_steps_per_filter());
    let before = simulation.model().evaluations();
    let profile = device.profile(RUNS, || simulation.queue_steps(steps))?;
    let stages = (simulation.model().evaluations() - before) as f64 / (RUNS + 1) as f64;
    simulation.survey()?;

    let (nodes, kernels) = (simulation.mesh().node_count(), simulation.model().kernels());
    let row = |(name, kernel): &(&'static str, _)| {
        profile.of(kernel).map(|cost| KernelRow {
            name,
            launches_per_step: cost.launches / steps as f64,
            microseconds_per_launch: 1e6 * cost.seconds / cost.launches,
            ns_per_node_stage: 1e9 * cost.seconds / (stages * nodes as f64),
            flops_per_launch: cost.flops / cost.launches,
            bytes_per_launch: cost.bytes / cost.launches,
            gflop_per_s: 1e-9 * cost.flops / cost.seconds,
            gb_per_s: 1e-9 * cost.bytes / cost.seconds,
            roofline_share: roofline.share(cost),
            coalescing: device.info().max_block_size.map(|_| cost.coalescing),
        })
    };
    let benchmark = Benchmark {
        device: device.info().to_string(),
        nodes,
        peak_gflop_per_s: 1e-9 * roofline.flops_per_second,
        peak_gb_per_s: 1e-9 * roofline.bytes_per_second,
        kernels: kernels.iter().filter_map(row).collect(),
        case: &case,
    };
    let folder = arguments.out.clone().unwrap_or_else(|| format!("{}-bench", case.name).into());
    say(if arguments.json { benchmark.to_json() } else { benchmark.to_table() }.trim_end())?;
    if let Some(previous) = benchmark.write(&folder)? {
        note(format_args!("moved the earlier results to {}", previous.display()));
    }
    note(format_args!("bench.json and roofline.png are in {}", folder.display()));
    Ok(())
}
