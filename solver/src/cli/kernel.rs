//! `foehn kernel emit`, `report` and `check`.

use super::{CaseArguments, say};
use crate::error::{Error, Result};
use crate::mesh::Mesh;
use crate::model;
use foehn_backends::{Device, KernelFile, Resources, Target};
use rayon::prelude::*;
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write one self-contained source file for each kernel of a case
    Emit {
        #[command(flatten)]
        case: CaseArguments,
        /// cuda, opencl or rust
        #[arg(long)]
        target: String,
        /// The folder for the files
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Tell the registers, spills and shared memory of each kernel of a case. Needs no GPU
    Report {
        #[command(flatten)]
        case: CaseArguments,
        /// An NVIDIA or AMD architecture; may be repeated
        #[arg(long = "arch", value_name = "NAME", default_values = ["sm_80", "gfx90a"])]
        architectures: Vec<String>,
    },
    /// Check a kernel file's syntax, types and parallel structure
    Check {
        file: PathBuf,
        /// Give a generic parameter a value, as in `--with T=f64 --with N=4`. A kernel with all its
        /// values is specialised too, which checks its lengths and constant indices
        #[arg(long = "with", value_name = "NAME=VALUE")]
        values: Vec<String>,
    },
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Emit { case, target, out } => emit(case, target.parse()?, out),
        Command::Report { case, architectures } => report(case, architectures),
        Command::Check { file, values } => check(file, values),
    }
}

fn emit(case: &CaseArguments, target: Target, folder: &Path) -> Result<()> {
    let case = case.load()?;
    let kernels = model::kernels(&case, &Mesh::new(&case.mesh)?, target)?;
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

fn report(case: &CaseArguments, architectures: &[String]) -> Result<()> {
    let targets = architectures.iter().map(|name| Target::of_architecture(name));
    let (targets, case) = (targets.collect::<foehn_backends::Result<Vec<_>>>()?, case.load()?);
    let mesh = Mesh::new(&case.mesh)?;
    say("architecture kernel             block  registers  spilled (B)  stack (B)  shared (B)")?;
    for (architecture, target) in architectures.iter().zip(targets) {
        let kernels = model::kernels(&case, &mesh, target)?;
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

fn check(path: &Path, given: &[String]) -> Result<()> {
    let file = KernelFile::load(path)?;
    let mut values: Vec<(&str, &str)> = Vec::new();
    for pair in given {
        let (name, value) = pair
            .split_once('=')
            .ok_or_else(|| Error::Usage(format!("--with {pair}: expected NAME=VALUE")))?;
        if !file
            .kernels()
            .any(|kernel| file.generics(kernel).is_ok_and(|names| names.contains(&name.trim())))
        {
            return Err(Error::Usage(format!(
                "--with {pair}: no kernel of {} has that parameter",
                path.display()
            )));
        }
        values.push((name.trim(), value.trim()));
    }
    let device = Device::open("check")?;
    for kernel in file.kernels() {
        let names = file.generics(kernel)?;
        let value_of =
            |name: &str| values.iter().rev().find(|pair| pair.0 == name).map(|pair| pair.1);
        match names.iter().map(|name| value_of(name)).collect::<Option<Vec<_>>>() {
            Some(all) => {
                device.admits(&file.variant_from_text(kernel, &all)?)?;
                say(format_args!("kernel {kernel}: checked and specialised"))?;
            }
            None => say(format_args!(
                "kernel {kernel}: checked; give {} by --with to specialise it too",
                names.join(", ")
            ))?,
        }
    }
    say(format_args!("{}: no mistakes found", path.display()))
}
