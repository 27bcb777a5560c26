//! `foehn validate`.

use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::{DeviceArgument, note, one_of, say};
use crate::case::{Choice, Space};
use crate::error::{Error, Result};
use crate::output::ValidationFile;
use crate::spelling::{closest, did_you_mean};
use crate::validate::{Report, SUITES, Session, Suite};

#[derive(clap::Args)]
pub struct Arguments {
    /// The built-in cases to validate [default: all]
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// Use coarse meshes and short runs, which take minutes in all
    #[arg(long)]
    quick: bool,
    /// Only this discretisation [default: all]
    #[arg(long, ignore_case = true, value_parser = one_of(Space::ALL))]
    space: Option<Space>,
    #[command(flatten)]
    device: DeviceArgument,
    /// A folder for `validation.md` and the output of each run
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// The suites of these cases, or of all, each with a discretisation that it has and that is wanted.
fn chosen(arguments: &Arguments) -> Result<Vec<(&'static Suite, Space)>> {
    let all =
        || SUITES.iter().flat_map(|suite| suite.spaces.iter().map(move |&space| (suite, space)));
    let wanted = || all().filter(|entry| arguments.space.is_none_or(|space| space == entry.1));
    if arguments.names.is_empty() {
        return Ok(wanted().collect());
    }
    let mut chosen = Vec::new();
    for name in &arguments.names {
        let before = chosen.len();
        chosen.extend(wanted().filter(|entry| entry.0.name.eq_ignore_ascii_case(name)));
        if chosen.len() == before {
            let names = std::collections::BTreeSet::from_iter(wanted().map(|entry| entry.0.name));
            let (hint, list) = (
                did_you_mean(closest(name, names.iter().copied())),
                Vec::from_iter(names).join(", "),
            );
            return Err(Error::Usage(format!(
                "`{name}` is not among the cases with such criteria ({list}){hint}"
            )));
        }
    }
    Ok(chosen)
}

pub fn run(arguments: &Arguments) -> Result<()> {
    let suites = chosen(arguments)?;
    let out = arguments.out.as_deref();
    let mut file = out.map(|out| ValidationFile::create(out, arguments.quick)).transpose()?;
    if let Some(previous) = file.as_ref().and_then(ValidationFile::previous_results) {
        note(format_args!("moved the earlier table to {}", previous.display()));
    }

    let style = ProgressStyle::with_template("{bar:40} {percent:>3}%  {msg}");
    let bar = ProgressBar::new(100)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear);
    let progress = |title: &str, fraction: f64| {
        bar.set_message(title.to_owned());
        bar.set_position((100.0 * fraction) as u64);
    };
    let (mut failed, mut total) = (0, 0);
    let mut report = |report: Report| {
        failed += report.failures();
        total += report.checks();
        file.iter_mut().try_for_each(|file| file.append(&report.to_markdown()))?;
        bar.suspend(|| say(report.to_text()))
    };
    for (suite, space) in suites {
        (suite.run)(&mut Session {
            name: suite.name,
            space,
            quick: arguments.quick,
            device: &arguments.device.device,
            out,
            progress: &progress,
            report: &mut report,
        })?;
    }
    bar.finish_and_clear();
    if failed > 0 {
        return Err(Error::ChecksFailed { failed, total });
    }
    say(format_args!("all {total} checks passed"))
}
