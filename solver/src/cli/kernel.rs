//! `foehn kernel`, for the kernels of a case or of a file.

use super::kernel_file::{Chosen, Options, for_files};
use super::{CaseArguments, bench, say, tune};
use crate::error::{Error, Result};
use crate::mesh::Mesh;
use crate::model;
use foehn_backends::{Device, Resources, Target, Variant};
use rayon::prelude::*;
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write one self-contained source file for each kernel of a case or a .rs file
    Emit {
        #[command(flatten)]
        case: CaseArguments,
        #[command(flatten)]
        options: Options,
        /// cuda, opencl or rust
        #[arg(long)]
        target: String,
        /// The folder for the files
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Tell the registers, spills and shared memory of each kernel of a case or a .rs file. Needs no GPU
    Report {
        #[command(flatten)]
        case: CaseArguments,
        #[command(flatten)]
        options: Options,
        /// An NVIDIA or AMD architecture; may be repeated
        #[arg(long = "arch", value_name = "NAME", default_values = ["sm_80", "gfx90a"])]
        architectures: Vec<String>,
    },
    /// Time each kernel of a .rs file on made-up arguments, or those of a case
    Bench {
        #[command(flatten)]
        arguments: bench::Arguments,
        #[command(flatten)]
        options: Options,
    },
    /// Find the fastest constants and block size for each kernel of a .rs file, or tune a case
    Tune {
        #[command(flatten)]
        arguments: tune::Arguments,
        #[command(flatten)]
        options: Options,
        /// For a kernel file: values to try for a constant, as in `--try TILE=8,16,32`
        #[arg(long = "try", value_name = "NAME=A,B,..")]
        lists: Vec<String>,
    },
    /// Check a kernel file's syntax, types and parallel structure. A kernel with all its generic
    /// values is specialised too, which checks its lengths and constant indices
    Check {
        file: PathBuf,
        #[command(flatten)]
        options: Options,
    },
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Emit { case, options, target, out } => {
            let target = target.parse()?;
            emit(&kernels(case, options)?(target)?, target, out)
        }
        Command::Report { case, options, architectures } => {
            let targets = architectures.iter().map(|name| Target::of_architecture(name));
            let targets = targets.collect::<foehn_backends::Result<Vec<_>>>()?;
            let all: Result<Vec<_>> = targets.into_iter().map(kernels(case, options)?).collect();
            report(architectures, &all?)
        }
        Command::Bench { arguments, options } => match options.open(&arguments.case)? {
            Some(_) if arguments.out.is_some() => Err(Error::Usage(
                "--out is for a case; a kernel file's figures are printed".to_owned(),
            )),
            Some(file) => file.bench(&Device::open(&arguments.device.device)?, arguments.json),
            None => bench::run(arguments),
        },
        Command::Tune { arguments, options, lists } => match options.open(&arguments.case)? {
            Some(file) => {
                let budget = Duration::from_secs(arguments.budget.into());
                file.tune(&Device::open(&arguments.device.device)?, lists, budget)
            }
            None if lists.is_empty() => tune::run(arguments),
            None => Err(for_files("--try is", &arguments.case)),
        },
        Command::Check { file, options } => Chosen::open(file, options)?.check(),
    }
}

type Named = Vec<(String, Variant)>;

/// What gives the kernels for a target.
fn kernels(
    source: &CaseArguments,
    options: &Options,
) -> Result<Box<dyn Fn(Target) -> Result<Named>>> {
    if let Some(file) = options.open(source)? {
        return Ok(Box::new(move |_| file.variants()));
    }
    let case = source.load()?;
    let mesh = Mesh::new(&case.mesh)?;
    Ok(Box::new(move |target| {
        let all = model::kernels(&case, &mesh, target)?;
        Ok(all.into_iter().map(|(name, variant)| (name.to_owned(), variant)).collect())
    }))
}

fn emit(kernels: &Named, target: Target, folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder)
        .map_err(|cause| Error::Write { path: folder.to_owned(), cause })?;
    for (name, variant) in kernels {
        let (path, source) =
            (folder.join(name).with_extension(target.extension()), variant.emit(target)?);
        if std::fs::read(&path).is_ok_and(|old| !old.starts_with(b"// foehn_")) {
            return Err(Error::Usage(format!(
                "{} is not a generated file, so it is left alone; choose another --out",
                path.display()
            )));
        }
        std::fs::write(&path, source)
            .map_err(|cause| Error::Write { path: path.clone(), cause })?;
        say(path.display())?;
    }
    Ok(())
}

fn report(architectures: &[String], all: &[Named]) -> Result<()> {
    say("architecture kernel             block  registers  spilled (B)  stack (B)  shared (B)")?;
    for (architecture, kernels) in architectures.iter().zip(all) {
        let needs: Vec<_> =
            kernels.par_iter().map(|kernel| kernel.1.resources(architecture)).collect();
        for ((name, _), needs) in kernels.iter().zip(needs) {
            let Resources {
                block_size, registers, spilled_bytes, stack_bytes, shared_bytes, ..
            } = needs?;
            say(format_args!(
                "{architecture:<12} {name:<18} {block_size:>5} {registers:>10} {spilled_bytes:>12} {stack_bytes:>10} {shared_bytes:>11}"
            ))?;
        }
    }
    Ok(())
}
