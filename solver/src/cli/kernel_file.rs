//! The `foehn kernel` commands on a user's kernel file.

use super::{CaseArguments, note, say};
use crate::error::{Error, Result};
use foehn_backends::{Choice, Device, KernelFile, Samples, Target, Tuner, Variant};
use std::cell::Cell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::num::NonZeroU32;
use std::path::Path;
use std::time::{Duration, Instant};

/// A time is the median of this many runs, of enough launches to last this long, in seconds.
const RUNS: usize = 9;
const RUN_LENGTH: f64 = 0.02;

#[derive(clap::Args)]
pub struct Options {
    /// For a kernel file: the value of a generic parameter, as in `--with T=f64 --with N=4`. `bench`
    /// and `tune` also take the value of each number, and the length of any buffer
    #[arg(long = "with", value_name = "NAME=VALUE")]
    values: Vec<String>,
    /// For a kernel file: only this kernel
    #[arg(long, value_name = "NAME")]
    kernel: Option<String>,
    /// For a kernel file: the work-items of a block, as `tune` may advise
    #[arg(long, value_name = "ITEMS")]
    block_size: Option<NonZeroU32>,
}

impl Options {
    /// The kernel file that stands in the place of a case, if one does.
    pub fn open(&self, source: &CaseArguments) -> Result<Option<Chosen>> {
        let path = Path::new(&source.case);
        let is_file = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("rs"));
        let is_used = !self.values.is_empty() || self.kernel.is_some() || self.block_size.is_some();
        match is_file {
            true if source.overrides.is_empty() => Chosen::open(path, self).map(Some),
            true => Err(Error::Usage("--set is for a case; a kernel file takes --with".to_owned())),
            false if is_used => Err(for_files("--with, --kernel and --block-size are", source)),
            false => Ok(None),
        }
    }
}

pub fn for_files(options: &str, source: &CaseArguments) -> Error {
    Error::Usage(format!(
        "{options} for a kernel file, whose name ends in .rs; {} is taken for a case",
        source.case
    ))
}

/// Some kernels of a file, with values for their parameters.
pub struct Chosen {
    name: String,
    file: KernelFile,
    kernels: Vec<String>,
    values: Vec<(String, String)>,
    block_size: Option<NonZeroU32>,
}

impl Chosen {
    pub fn open(path: &Path, options: &Options) -> Result<Chosen> {
        let file = KernelFile::load(path)?;
        file.warnings().for_each(|warning| note(format_args!("warning: {warning}")));
        let kernels = match &options.kernel {
            Some(kernel) => file.generics(kernel).map(|_| vec![kernel.clone()])?,
            None => file.kernels().map(str::to_owned).collect(),
        };
        let (name, block_size) = (path.display().to_string(), options.block_size);
        let mut chosen = Chosen { name, file, kernels, values: Vec::new(), block_size };
        for pair in &options.values {
            let (name, value) = chosen.split("--with", pair)?;
            chosen.values.push((name.to_owned(), value.to_owned()));
        }
        Ok(chosen)
    }

    fn split<'a>(&self, option: &str, pair: &'a str) -> Result<(&'a str, &'a str)> {
        let refuse = |problem: &str| Error::Usage(format!("{option} {pair}: {problem}"));
        let (name, value) = pair.split_once('=').ok_or_else(|| refuse("expected NAME=VALUE"))?;
        let whole = name.trim().split('.').next().unwrap_or_default();
        for kernel in &self.kernels {
            if self.file.generics(kernel)?.contains(&name.trim())
                || self.file.parameters(kernel)?.contains(&whole)
            {
                return Ok((name.trim(), value.trim()));
            }
        }
        Err(refuse(&format!("no kernel of {} has that parameter", self.name)))
    }

    fn value(&self, name: &str) -> Option<&str> {
        self.values.iter().rev().find(|pair| pair.0 == name).map(|pair| pair.1.as_str())
    }

    /// The tuner's `choice`, if there is one, overrides the given values.
    fn variant(&self, kernel: &str, choice: Option<&Choice>) -> Result<Variant> {
        let (mut values, mut missing) = (Vec::new(), Vec::new());
        for name in self.file.generics(kernel)? {
            let chosen = choice.and_then(|choice| choice.get(name)).map(|it| it.to_string());
            match chosen.or_else(|| self.value(name).map(str::to_owned)) {
                Some(value) => values.push(value),
                None => missing.push(format!("--with {name}=..")),
            }
        }
        if !missing.is_empty() {
            return Err(Error::Usage(format!("kernel {kernel} needs {}", missing.join(" "))));
        }
        let values: Vec<&str> = values.iter().map(String::as_str).collect();
        let variant = self.file.variant_from_text(kernel, &values)?;
        Ok(self.block_size.into_iter().fold(variant, Variant::block_size))
    }

    pub fn variants(&self) -> Result<Vec<(String, Variant)>> {
        if self.kernels.is_empty() {
            return Err(Error::Usage(format!("{} has no function marked #[kernel]", self.name)));
        }
        self.kernels.iter().map(|it| Ok((it.clone(), self.variant(it, None)?))).collect()
    }

    fn samples(&self, kernel: &str) -> Result<Samples> {
        let parameters = self.file.parameters(kernel)?;
        let all = self.values.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let is_own = |name: &str| name.split('.').next().is_some_and(|it| parameters.contains(&it));
        Ok(Samples::new(&all.filter(|pair| is_own(pair.0)).collect::<Vec<_>>()))
    }

    pub fn check(&self) -> Result<()> {
        let device = Device::open("check")?;
        for kernel in &self.kernels {
            let names = self.file.generics(kernel)?;
            if names.iter().all(|name| self.value(name).is_some()) {
                device.admits(&self.variant(kernel, None)?)?;
                say(format_args!("kernel {kernel}: checked and specialised"))?;
            } else {
                say(format_args!(
                    "kernel {kernel}: checked; give {} by --with to specialise it too",
                    names.join(", ")
                ))?;
            }
        }
        say(format_args!("{}: no mistakes found", self.name))
    }

    pub fn bench(&self, device: &Device, as_json: bool) -> Result<()> {
        let mut rows = Vec::new();
        for (name, variant) in self.variants()? {
            let (kernel, mut samples) = (device.compile(&variant)?, self.samples(&name)?);
            let mut time = || -> Result<f64> {
                let clock = Instant::now();
                samples.launch(&kernel).and_then(|()| device.synchronize())?;
                Ok(clock.elapsed().as_secs_f64())
            };
            // The first launch also makes the samples.
            let launches = (RUN_LENGTH / time()?.min(time()?)).clamp(1.0, 100.0) as usize;
            let work = || (0..launches).try_for_each(|_| samples.launch(&kernel));
            let profile = device.profile(RUNS, work)?;
            let idle = || Error::Usage(format!("kernel {name} has no blocks with these arguments"));
            rows.push(profile.of(&kernel).cloned().ok_or_else(idle)?);
        }
        if as_json {
            let row = |cost: &foehn_backends::KernelCost| {
                serde_json::json!({
                    "name": cost.name,
                    "microseconds_per_launch": 1e6 * cost.seconds / cost.launches,
                    "flops_per_launch": cost.flops / cost.launches,
                    "bytes_per_launch": cost.bytes / cost.launches,
                    "coalescing": device.info().max_block_size.map(|_| cost.coalescing),
                })
            };
            let kernels: Vec<_> = rows.iter().map(row).collect();
            let all = serde_json::json!({"device": device.info().to_string(), "kernels": kernels});
            return say(format_args!("{all:#}"));
        }
        say(device.info())?;
        say("kernel                  µs each   MB each   GFLOP/s      GB/s  coalesced")?;
        rows.iter().try_for_each(|cost| {
            let coalesced = device.info().max_block_size.map(|_| 100.0 * cost.coalescing);
            say(format_args!(
                "{:<20} {:>10.1} {:>9.2} {:>9.2} {:>9.2} {:>10}",
                cost.name,
                1e6 * cost.seconds / cost.launches,
                1e-6 * cost.bytes / cost.launches,
                1e-9 * cost.flops / cost.seconds,
                1e-9 * cost.bytes / cost.seconds,
                coalesced.map_or("-".to_owned(), |share| format!("{share:.0} %")),
            ))
        })
    }

    /// Each of `lists` is `NAME=A,B,..`: the values to try for a constant.
    pub fn tune(mut self, device: &Device, lists: &[String], budget: Duration) -> Result<()> {
        let mut parameters: Vec<(&str, Vec<usize>)> = Vec::new();
        for pair in lists {
            let (name, list) = self.split("--try", pair)?;
            let is_constant =
                |it: &String| self.file.generics(it).is_ok_and(|it| it.contains(&name));
            let all = self.value(name).into_iter().chain(list.split(','));
            let values = all.map(|text| text.trim().parse().ok()).collect::<Option<Vec<usize>>>();
            let values =
                values.filter(|_| self.kernels.iter().any(is_constant)).ok_or_else(|| {
                    Error::Usage(format!(
                        "--try {pair}: expected whole numbers for a `const` parameter"
                    ))
                })?;
            self.values.push((name.to_owned(), values[0].to_string()));
            parameters.push((name, values));
        }
        for (name, first) in self.variants()? {
            // An edited kernel is another problem, and gets a search of its own.
            let mut hash = DefaultHasher::new();
            (first.emit(Target::Rust)?, &self.values, lists, budget).hash(&mut hash);
            let (clock, ratio, tried) = (Instant::now(), Cell::new(1.0), Cell::new(0));
            let mut tuner = Tuner::new(device, &format!("file {:016x}", hash.finish()))
                .budget(budget)
                .on_progress(|choice, verdict| {
                    tried.set(tried.get() + 1);
                    if let foehn_backends::Verdict::Faster(gain) = verdict {
                        ratio.set(ratio.get() * gain);
                    }
                    note(format_args!("{:>4} s  {choice}: {verdict}", clock.elapsed().as_secs()));
                });
            let generics = self.file.generics(&name)?;
            for (constant, values) in parameters.iter().filter(|it| generics.contains(&it.0)) {
                tuner = tuner.parameter(constant, values[0], values[1..].iter().copied());
            }
            let (mut samples, mistake) = (self.samples(&name)?, Cell::new(None));
            let variant = |choice: &Choice| {
                self.variant(&name, Some(choice)).unwrap_or_else(|error| {
                    mistake.set(Some(error));
                    first.clone()
                })
            };
            let (_, choice) = tuner.kernel(variant, |_, kernel| samples.launch(kernel))?;
            mistake.take().map_or(Ok(()), Err)?;
            match (tried.get(), choice.to_string()) {
                (_, choice) if choice.is_empty() => say(format_args!(
                    "{name}: nothing to tune on this device; name a constant's values with --try"
                )),
                (0, choice) => say(format_args!("{name}: {choice}; no new candidate was tried")),
                (_, choice) => {
                    say(format_args!("{name}: {choice}: {:.2} of the untuned time", ratio.get()))
                }
            }?;
        }
        Ok(())
    }
}
