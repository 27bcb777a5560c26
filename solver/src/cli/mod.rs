//! The `foehn` command: its arguments, and the subcommands too small for a file of their own.

mod bench;
mod column;
mod kernel;
mod kernel_file;
mod plot;
mod progress;
mod run;
mod selftest;
mod signals;
mod tune;
mod validate;

use crate::case::{BuiltIn, Case, Choice};
use crate::error::{Error, Result};
use crate::ranks::{self, Ranks};
use crate::{model, tuning};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, CommandFactory, Parser, Subcommand};
use foehn_backends::Device;
use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;

#[derive(Parser)]
#[command(
    name = "foehn",
    bin_name = "foehn",
    version,
    about,
    after_help = "Start with: foehn run rising-bubble"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a case, and write its results
    Run(run::Arguments),
    /// List the built-in cases, or print one to edit
    Cases {
        /// The case to print
        name: Option<String>,
    },
    /// Draw any field and slice of a finished run, or animate it
    Plot(plot::Arguments),
    /// List the devices that were found, and say why any was not
    Devices,
    /// Find the fastest schedule and block parameters for a case, and store them for later runs
    Tune(tune::Arguments),
    /// Time each kernel of a case, and compare it with the device's limits
    Bench(bench::Arguments),
    /// Check every kernel on a device against the CPU
    Selftest(selftest::Arguments),
    /// Check, write out, time or tune the kernels of a file or a case, or report their needs on a GPU
    #[command(subcommand)]
    Kernel(kernel::Command),
    /// Run the built-in cases, and check them against their reference solutions
    Validate(validate::Arguments),
    /// Apply the YSU boundary-layer scheme to the columns in a JSON file
    Column(column::Arguments),
    /// Print a script that makes a shell complete foehn's commands
    Completions { shell: clap_complete::Shell },
}

/// A case with its overrides.
#[derive(Args)]
struct CaseArguments {
    /// A TOML file, or the name of a built-in case
    case: String,
    /// Override a key of the case, as in `--set time.end=300`
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
}

impl CaseArguments {
    fn load(&self) -> Result<Case> {
        Ok(Case::load(&self.case, &self.overrides)?)
    }

    /// The case with any stored tuning, its device, and a warning if that tuning cannot be read.
    fn load_tuned(
        &self,
        device: &DeviceArgument,
        process: usize,
        ranks: Ranks,
    ) -> Result<(Case, Device, Option<String>)> {
        let mut case = self.load()?;
        let device = model::open_device(&case, &device.device, process)?;
        match tuning::stored(&case, &device) {
            Ok(None) => {}
            Ok(Some(stored)) => {
                if ranks.is_root() {
                    note(format_args!("using the stored tuning: {stored}"));
                }
                case.tuning = stored;
            }
            Err(error) => return Ok((case, device, Some(format!("running untuned: {error}")))),
        }
        Ok((case, device, None))
    }
}

#[derive(Args)]
struct DeviceArgument {
    /// auto, cpu, opencl[:i], cuda[:i] or check
    #[arg(long, default_value = "auto", value_name = "D")]
    device: String,
}

/// Reads one of the words of a case file. The argument must have `ignore_case`.
fn one_of<T: Choice + Send + Sync>(choices: &'static [T]) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().map(|choice| choice.name())).try_map(|word| {
        let found = choices.iter().find(|choice| choice.name().eq_ignore_ascii_case(&word));
        found.copied().ok_or("it is not a possible value")
    })
}

/// Runs the `foehn` command with the process's arguments. The status is 0 for success, 2 for bad
/// input and 1 for any other failure.
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Run(arguments) => run::run(&arguments),
        Command::Tune(_)
        | Command::Bench(_)
        | Command::Validate(_)
        | Command::Kernel(kernel::Command::Bench { .. } | kernel::Command::Tune { .. })
            if ranks::launched() > 1 =>
        {
            Err(Error::Usage(
                "only `foehn run` works on several ranks; start this without mpirun".to_owned(),
            ))
        }
        Command::Plot(arguments) => plot::run(&arguments),
        Command::Column(arguments) => column::run(&arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "foehn", &mut script);
            say(String::from_utf8_lossy(&script).trim_end())
        }
        Command::Cases { name } => cases(name.as_deref()),
        Command::Selftest(arguments) => selftest::run(&arguments),
        Command::Tune(arguments) => tune::run(&arguments),
        Command::Bench(arguments) => bench::run(&arguments),
        Command::Devices => devices(),
        Command::Kernel(command) => kernel::run(&command),
        Command::Validate(arguments) => validate::run(&arguments),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(Error::Shared { cause: None, status }) => ExitCode::from(status),
        Err(error) => {
            note(format_args!("error: {error}"));
            ExitCode::from(error.exit_status())
        }
    }
}

/// Prints a line of results. A reader that has seen enough, such as `head`, is no error.
fn say(line: impl Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{line}") {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::Write { path: "standard output".into(), cause })
        }
        _ => Ok(()),
    }
}

/// Prints a line of progress. A run does not stop for a closed terminal.
fn note(line: impl Display) {
    writeln!(std::io::stderr(), "{line}").ok();
}

fn cases(name: Option<&str>) -> Result<()> {
    match name {
        Some(name) => say(BuiltIn::find(name)?.text.trim_end()),
        None => BuiltIn::ALL
            .iter()
            .try_for_each(|case| say(format_args!("{:<26} {}", case.name, case.description()))),
    }
}

fn devices() -> Result<()> {
    let survey = Device::survey();
    for device in &survey.devices {
        let limits = [
            (!device.has_f64).then(|| "no f64".to_owned()),
            device.memory_bytes.map(|bytes| format!("{} MiB", bytes >> 20)),
            device.max_block_size.map(|items| format!("{items} work-items")),
            device.max_shared_bytes.map(|bytes| format!("{} KiB shared", bytes >> 10)),
        ];
        let limits: String =
            limits.into_iter().flatten().map(|limit| format!("; {limit}")).collect();
        say(format_args!("{:<10} {}{limits}", device.name, device.description))?;
    }
    for (back_end, reason) in &survey.absent {
        say(format_args!("{back_end:<10} not available: {reason}"))?;
    }
    match Device::open_for::<f64>("auto") {
        Ok(device) => say(format_args!("{:<10} chooses {} for f64", "auto", device.info().name)),
        Err(_) => say(format_args!(
            "{:<10} finds no GPU and cannot use the CPU; name a device with --device",
            "auto"
        )),
    }
}
