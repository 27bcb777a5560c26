//! Finding devices, and opening one by name.

use crate::device::{Device, DeviceInfo};
use crate::driver::Driver;
use crate::error::{Error, Result};
use crate::number::Real;
use crate::{check, cpu, cuda, opencl};
use foehn_kernel_dsl::ScalarType;

/// A device that a driver has found but not opened.
pub(crate) struct Candidate {
    pub info: DeviceInfo,
    /// For a GPU with its own memory, a figure that grows with its speed. Other devices are rarely
    /// faster than the CPU back end, so `auto` passes them over.
    pub speed: Option<u64>,
    pub open: Box<dyn FnOnce() -> Result<Box<dyn Driver>>>,
}

/// Lists a back end's devices, or says why it has none.
type Finder = fn() -> std::result::Result<Vec<Candidate>, String>;

/// In the order that `auto` prefers, since a CUDA device also appears under OpenCL.
const ACCELERATORS: &[(&str, Finder)] = &[("cuda", cuda::find), ("opencl", opencl::find)];

/// What [`Device::survey`] found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Survey {
    /// The usable devices.
    pub devices: Vec<DeviceInfo>,
    /// Each back end that has none, with the reason.
    pub absent: Vec<(String, String)>,
}

impl Device {
    /// Opens `auto`, `cpu`, `opencl[:i]`, `cuda[:i]` or `check`. `auto` is the fastest GPU with
    /// memory of its own, or else the CPU; [`Device::info`] tells which.
    pub fn open(name: &str) -> Result<Device> {
        Device::open_for::<f32>(name)
    }

    /// Like [`Device::open`], but `auto` passes over devices that cannot compute with `T`.
    pub fn open_for<T: Real>(name: &str) -> Result<Device> {
        Device::open_shared::<T>(name, 0)
    }

    /// Like [`Device::open_for`], for one of several processes on a host, which are numbered from 0.
    /// Unless `name` has a number, they are dealt out over its GPUs in turn.
    pub fn open_shared<T: Real>(name: &str, process: usize) -> Result<Device> {
        let lowered = name.trim().to_ascii_lowercase();
        let (back_end, rest) = lowered.split_once(':').unwrap_or((&lowered, ""));
        let mut options = Options::parse(name, rest);
        let driver = match (back_end, ACCELERATORS.iter().find(|known| known.0 == back_end)) {
            (_, Some(&(back_end, find))) => numbered(name, back_end, find, rest, process)?,
            ("auto", _) if rest.is_empty() => fastest(T::TYPE == ScalarType::F64, process)?,
            ("cpu", _) => cpu::open(&mut options)?,
            ("check", _) => check::open(&mut options)?,
            _ => {
                return Err(
                    options.refuse("expected auto, cpu, opencl[:i], cuda[:i] or check".to_owned())
                );
            }
        };
        Device::new(driver)
    }

    /// Looks for every device, and says why any back end has none.
    pub fn survey() -> Survey {
        let mut survey = Survey::default();
        let mut built_in = |name: &str| match Device::open(name) {
            Ok(device) => survey.devices.push(device.info().clone()),
            Err(Error::Unavailable { reason, .. }) => survey.absent.push((name.to_owned(), reason)),
            Err(other) => survey.absent.push((name.to_owned(), other.to_string())),
        };
        built_in("cpu");
        built_in("check");
        for (back_end, find) in ACCELERATORS {
            match find() {
                Ok(found) => {
                    survey.devices.extend(found.into_iter().map(|candidate| candidate.info))
                }
                Err(reason) => survey.absent.push(((*back_end).to_owned(), reason)),
            }
        }
        survey
    }
}

fn numbered(
    name: &str,
    back_end: &str,
    find: Finder,
    number: &str,
    process: usize,
) -> Result<Box<dyn Driver>> {
    let chosen =
        (!number.is_empty()).then(|| number.parse::<usize>()).transpose().map_err(|_| {
            Options::parse(name, "").refuse(format!("expected a number after `{back_end}:`"))
        })?;
    let mut found = find().map_err(|reason| Error::unavailable(name, reason))?;
    let position = chosen.unwrap_or(process % found.len().max(1));
    if position >= found.len() {
        let known: Vec<String> = found.iter().map(|candidate| candidate.info.to_string()).collect();
        return Err(Error::unavailable(name, format!("there is only {}", known.join(", "))));
    }
    (found.swap_remove(position).open)()
}

fn fastest(needs_f64: bool, process: usize) -> Result<Box<dyn Driver>> {
    for (_, find) in ACCELERATORS {
        let usable = |candidate: &Candidate| {
            candidate.speed.is_some() && (candidate.info.has_f64 || !needs_f64)
        };
        let mut found: Vec<_> = find().unwrap_or_default().into_iter().filter(usable).collect();
        found.sort_by_key(|candidate| std::cmp::Reverse(candidate.speed));
        if !found.is_empty() {
            return (found.swap_remove(process % found.len()).open)();
        }
    }
    cpu::open(&mut Options::parse("cpu", ""))
}

/// The `key=value` pairs after the colon of a device's name.
pub(crate) struct Options<'a> {
    name: &'a str,
    pairs: Vec<(&'a str, &'a str)>,
    asked: Vec<&'static str>,
}

impl<'a> Options<'a> {
    fn parse(name: &'a str, text: &'a str) -> Options<'a> {
        let pairs = text
            .split(',')
            .filter(|pair| !pair.is_empty())
            .map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        Options { name, pairs: pairs.collect(), asked: Vec::new() }
    }

    fn refuse(&self, problem: String) -> Error {
        Error::Setting { setting: format!("the device `{}`", self.name), problem }
    }

    /// The value of `key`, if it is given. `expected` describes what `parse` accepts.
    pub fn get<T>(
        &mut self,
        key: &'static str,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>> {
        self.asked.push(key);
        let Some(&(_, text)) = self.pairs.iter().rev().find(|pair| pair.0 == key) else {
            return Ok(None);
        };
        parse(text)
            .map(Some)
            .ok_or_else(|| self.refuse(format!("`{key}` must be {expected}, found `{text}`")))
    }

    /// Refuses any key that was not asked for.
    pub fn finish(&self) -> Result<()> {
        match self.pairs.iter().find(|pair| !self.asked.contains(&pair.0)) {
            Some((key, _)) => Err(self.refuse(format!(
                "there is no option `{key}`; there are {}",
                self.asked.join(", ")
            ))),
            None => Ok(()),
        }
    }
}
