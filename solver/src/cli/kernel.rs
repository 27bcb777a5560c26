//! `foehn kernel emit` and `foehn kernel check`.

use super::{CaseArguments, say};
use crate::error::{Error, Result};
use crate::mesh::Mesh;
use crate::model;
use foehn_backends::{Device, KernelFile, Target};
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
