//! The checking device: interprets a kernel one work-item at a time, and reports races, indices out
//! of range, reads of unwritten memory and the first NaN.

mod interpreter;
mod shadow;

use crate::device::{DeviceInfo, DeviceKind, lock};
use crate::discovery::Options;
use crate::driver::{Driver, Handle, HostBytes, Launch, Marker, Queue, own};
use crate::error::{Error, Result};
use crate::host_memory::HostMemory;
use crate::variant::{Settings, Target};
use foehn_kernel_dsl::ir;
use std::sync::{Arc, Mutex};
use std::time::Instant;

const NAME: &str = "check";
/// Every type is one or two of these words.
const WORD_BYTES: usize = 4;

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

/// A buffer, with a flag for each word that has been written.
#[derive(Clone)]
struct Words {
    values: Vec<u32>,
    written: Vec<bool>,
}

impl Words {
    fn new(count: usize, written: bool) -> Result<Words> {
        let mut values = Vec::new();
        values
            .try_reserve_exact(count)
            .map_err(|error| Error::driver(NAME, format!("allocating {count} words"), error))?;
        values.resize(count, 0);
        Ok(Words { values, written: vec![written; count] })
    }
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
        Ok(Box::new(Mutex::new(Words::new(bytes / WORD_BYTES, written)?)))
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

fn words(memory: &Handle) -> &Mutex<Words> {
    own(memory)
}

impl Queue for Immediate {
    unsafe fn upload(
        &self,
        to: &Handle,
        offset: usize,
        from: *const u8,
        bytes: usize,
    ) -> Result<()> {
        let (mut to, range) = (lock(words(to)), offset / WORD_BYTES..(offset + bytes) / WORD_BYTES);
        // SAFETY: the caller gives a valid host range.
        bytemuck::cast_slice_mut(&mut to.values[range.clone()])
            .copy_from_slice(unsafe { std::slice::from_raw_parts(from, bytes) });
        to.written[range].fill(true);
        Ok(())
    }

    unsafe fn download(
        &self,
        from: &Handle,
        offset: usize,
        to: *mut u8,
        bytes: usize,
    ) -> Result<()> {
        // SAFETY: the caller gives a valid host range, which nothing else touches.
        let to = unsafe { std::slice::from_raw_parts_mut(to, bytes) };
        to.copy_from_slice(
            &bytemuck::cast_slice(&lock(words(from)).values)[offset..offset + bytes],
        );
        Ok(())
    }

    fn copy(&self, from: &Handle, to: &Handle, _: usize) -> Result<()> {
        let (from, mut to) = (lock(words(from)), lock(words(to)));
        to.values.clone_from(&from.values);
        to.written.clone_from(&from.written);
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
