//! The checking device: interprets a kernel one work-item at a time, and reports races, indices out
//! of range, reads of unwritten memory and the first NaN.

mod interpreter;
mod shadow;

use crate::device::{DeviceInfo, DeviceKind, lock};
use crate::discovery::Options;
use crate::driver::{Driver, Handle, HostBytes, Launch, Marker, Queue, Region, own};
use crate::error::{Error, Result};
use crate::host_memory::HostMemory;
use crate::variant::{Settings, Target};
use foehn_kernel_dsl::ir;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

const NAME: &str = "check";

struct Check {
    info: DeviceInfo,
    allows_nan: bool,
}

/// The options let it stand in for a smaller device.
pub(crate) fn open(options: &mut Options<'_>) -> Result<Box<dyn Driver>> {
    let yes_or_no = |text: &str| {
        ["no", "yes"].iter().position(|word| *word == text).map(|position| position == 1)
    };
    let mut info = DeviceInfo::unlimited(
        NAME,
        "an interpreter that finds races, bad indices, unwritten memory and NaNs".to_owned(),
        DeviceKind::Check,
    );
    let allows_nan = options.get("nan", "yes or no", yes_or_no)?.unwrap_or(false);
    info.has_f64 = options.get("f64", "yes or no", yes_or_no)?.unwrap_or(true);
    info.max_block_size = options
        .get("items", "a number above 0", |text| text.parse().ok().filter(|&items| items > 0))?;
    info.max_shared_bytes = options.get("shared", "a number of bytes", |text| text.parse().ok())?;
    options.finish()?;
    Ok(Box::new(Check { info, allows_nan }))
}

/// A buffer, with a flag for each byte that has been written.
#[derive(Default)]
struct Bytes {
    values: Vec<u8>,
    written: Vec<bool>,
}

impl Bytes {
    fn new(count: usize, written: bool) -> Result<Bytes> {
        let mut bytes = Bytes::default();
        (bytes.values.try_reserve_exact(count))
            .and_then(|()| bytes.written.try_reserve_exact(count))
            .map_err(|error| Error::driver(NAME, format!("allocating {count} bytes"), error))?;
        bytes.values.resize(count, 0);
        bytes.written.resize(count, written);
        Ok(bytes)
    }

    fn copy_of(region: Region<'_>) -> Bytes {
        let all = allocation(region);
        Bytes {
            values: all.values[region.range()].to_vec(),
            written: all.written[region.range()].to_vec(),
        }
    }

    fn copy_to(&self, region: Region<'_>) {
        let mut all = allocation(region);
        all.values[region.range()].copy_from_slice(&self.values);
        all.written[region.range()].copy_from_slice(&self.written);
    }
}

/// The whole buffer that `region` is a part of.
fn allocation(region: Region<'_>) -> MutexGuard<'_, Bytes> {
    lock(own(region.memory))
}

impl Driver for Check {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn target(&self) -> Target {
        Target::Rust
    }

    /// Fusing would blur which operation made a NaN.
    fn has_fast_fma(&self) -> bool {
        false
    }

    fn allocate(&self, bytes: usize, written: bool) -> Result<Box<Handle>> {
        Ok(Box::new(Mutex::new(Bytes::new(bytes, written)?)))
    }

    fn pin(&self, bytes: usize) -> Result<Box<dyn HostBytes>> {
        Ok(Box::new(HostMemory::new(NAME, bytes)?))
    }

    fn compile(&self, kernel: &Arc<ir::Kernel>, _: &Settings, _: u32) -> Result<Box<Handle>> {
        Ok(Box::new(Arc::clone(kernel)))
    }

    fn queue(&self) -> Result<Box<dyn Queue>> {
        Ok(Box::new(Immediate { allows_nan: self.allows_nan }))
    }
}

struct Immediate {
    allows_nan: bool,
}

impl Queue for Immediate {
    unsafe fn upload(&self, to: Region<'_>, from: *const u8) -> Result<()> {
        // SAFETY: the caller gives a valid host range.
        let from = unsafe { std::slice::from_raw_parts(from, to.bytes) };
        let mut all = allocation(to);
        all.values[to.range()].copy_from_slice(from);
        all.written[to.range()].fill(true);
        Ok(())
    }

    unsafe fn download(&self, from: Region<'_>, to: *mut u8) -> Result<()> {
        // SAFETY: the caller gives a valid host range, which nothing else touches.
        let to = unsafe { std::slice::from_raw_parts_mut(to, from.bytes) };
        to.copy_from_slice(&allocation(from).values[from.range()]);
        Ok(())
    }

    fn copy(&self, from: Region<'_>, to: Region<'_>) -> Result<()> {
        Bytes::copy_of(from).copy_to(to);
        Ok(())
    }

    unsafe fn launch(&self, program: &Handle, launch: &Launch<'_>) -> Result<()> {
        interpreter::run(own::<Arc<ir::Kernel>>(program), launch, self.allows_nan)
    }

    fn record(&self) -> Result<Box<dyn Marker>> {
        Ok(Box::new(Instant::now()))
    }

    fn wait_for(&self, _: &dyn Marker) -> Result<()> {
        Ok(())
    }

    fn synchronize(&self) -> Result<()> {
        Ok(())
    }
}
