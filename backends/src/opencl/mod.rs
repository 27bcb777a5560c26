//! The OpenCL back end. The library is loaded at run time, and the driver caches its own builds.

mod memory;
mod program;
mod queue;

use crate::device::{DeviceInfo, DeviceKind, lock};
use crate::discovery::Candidate;
use crate::driver::{Driver, Handle, HostBytes, Queue, Region, Report};
use crate::error::{Error, Result};
use crate::foreign::RawMemory;
use crate::variant::{Settings, Target};
use foehn_kernel_dsl::ir;
use memory::{Mapped, Memory, take_report, zeroed};
use opencl3::command_queue::CommandQueue;
use opencl3::context::Context;
use opencl3::device::{self as cl, Device as ClDevice};
use opencl3::error_codes::ClError;
use program::Program;
use queue::ClQueue;
use std::sync::{Arc, Mutex};

/// opencl3's code for a library that could not be loaded, and the loader's for no platform.
const NO_LIBRARY: i32 = -2000;
const NO_PLATFORM: i32 = -1001;

/// Held while a driver sets itself up, builds a program, or creates or frees a kernel. Not all guard
/// those themselves: in Oclgrind they share one LLVM context, and any two at once can crash.
static SET_UP: Mutex<()> = Mutex::new(());

pub(crate) fn find() -> std::result::Result<Vec<Candidate>, String> {
    let _set_up = lock(&SET_UP);
    let platforms = opencl3::platform::get_platforms().map_err(|error| match error.0 {
        NO_LIBRARY => {
            "the OpenCL library (libOpenCL.so.1) was not found; install your GPU's OpenCL driver"
                .to_owned()
        }
        NO_PLATFORM => "the OpenCL library found no driver; install your GPU's, or PoCL".to_owned(),
        _ => format!("listing the OpenCL platforms failed with {error}"),
    })?;
    let (mut found, mut reason) = (Vec::new(), "no OpenCL platform has a device".to_owned());
    for platform in platforms {
        for id in platform.get_devices(cl::CL_DEVICE_TYPE_ALL).unwrap_or_default() {
            match describe(ClDevice::new(id), &platform.name().unwrap_or_default(), found.len()) {
                Ok(candidate) => found.push(candidate),
                Err(error) => reason = format!("querying an OpenCL device failed with {error}"),
            }
        }
    }
    if found.is_empty() { Err(reason) } else { Ok(found) }
}

fn describe(
    device: ClDevice,
    platform: &str,
    position: usize,
) -> std::result::Result<Candidate, ClError> {
    let (extensions, single) = (device.extensions()?, device.single_fp_config()?);
    let has = |extension: &str| extensions.split_whitespace().any(|known| known == extension);
    let is_cpu = device.dev_type()? & cl::CL_DEVICE_TYPE_CPU != 0;
    let exact = cl::CL_FP_DENORM | cl::CL_FP_CORRECTLY_ROUNDED_DIVIDE_SQRT;
    let info = DeviceInfo {
        name: format!("opencl:{position}"),
        description: format!("{}, {}", device.name()?.trim(), platform.trim()),
        kind: if is_cpu { DeviceKind::Cpu } else { DeviceKind::Gpu },
        has_f64: has("cl_khr_fp64"),
        has_strict_f32: single & exact == exact,
        has_wide_atomics: has("cl_khr_int64_base_atomics"),
        max_block_size: Some(
            device
                .max_work_group_size()?
                .min(device.max_work_item_sizes()?.first().copied().unwrap_or(1))
                as u64,
        ),
        max_shared_bytes: Some(device.local_mem_size()?),
        memory_bytes: Some(device.global_mem_size()?),
    };
    let is_discrete = !is_cpu && !device.host_unified_memory().unwrap_or(false);
    let speed = is_discrete.then_some(
        u64::from(device.max_compute_units()?) * u64::from(device.max_clock_frequency()?),
    );
    let (has_fast_fma, described) = (single & cl::CL_FP_FMA != 0, info.clone());
    Ok(Candidate { info, speed, open: Box::new(move || open(device, described, has_fast_fma)) })
}

/// What the driver, its queues and its pinned memory share.
struct Connection {
    info: DeviceInfo,
    /// Where kernels record a fault.
    report: Memory,
    /// For filling new buffers and reading the report, without waiting for the user's work.
    service: CommandQueue,
    context: Context,
}

struct OpenCl {
    connection: Arc<Connection>,
    device: ClDevice,
    has_fast_fma: bool,
}

fn open(device: ClDevice, info: DeviceInfo, has_fast_fma: bool) -> Result<Box<dyn Driver>> {
    let _set_up = lock(&SET_UP);
    let connect = || {
        let context = Context::from_device(&device)?;
        let service = CommandQueue::create_default(&context, 0)?;
        let report = zeroed(&context, &service, 4 * Report::WORDS, 0)?;
        Ok((report, service, context))
    };
    let (report, service, context) = connect()
        .map_err(|error: ClError| Error::driver(&info.name, "opening the device", error))?;
    Ok(Box::new(OpenCl {
        connection: Arc::new(Connection { info, report, service, context }),
        device,
        has_fast_fma,
    }))
}

impl Connection {
    fn blame<T>(&self, operation: &str, result: std::result::Result<T, ClError>) -> Result<T> {
        result.map_err(|error| Error::driver(&self.info.name, operation, error))
    }
}

impl Driver for OpenCl {
    fn info(&self) -> &DeviceInfo {
        &self.connection.info
    }

    fn target(&self) -> Target {
        Target::OpenCl
    }

    fn has_fast_fma(&self) -> bool {
        self.has_fast_fma
    }

    fn allocate(&self, bytes: usize, _written: bool) -> Result<Box<Handle>> {
        let connection = &self.connection;
        let memory = zeroed(&connection.context, &connection.service, bytes, 0);
        Ok(Box::new(connection.blame(&format!("allocating {bytes} bytes"), memory)?))
    }

    fn pin(&self, bytes: usize) -> Result<Box<dyn HostBytes>> {
        let mapped = Mapped::zeroed(&self.connection, bytes);
        Ok(Box::new(self.connection.blame(&format!("pinning {bytes} bytes"), mapped)?))
    }

    fn raw_memory(&self, region: Region<'_>) -> Option<RawMemory> {
        Some(RawMemory::OpenCl { memory: memory::object(region), offset: region.offset })
    }

    unsafe fn adopt(&self, memory: RawMemory, bytes: usize) -> Result<Option<Box<Handle>>> {
        let RawMemory::OpenCl { memory, .. } = memory else { return Ok(None) };
        // SAFETY: the caller vouches for the object.
        Ok(Some(Box::new(unsafe { memory::retained(&self.connection, memory, bytes)? })))
    }

    fn compile(
        &self,
        kernel: &Arc<ir::Kernel>,
        settings: &Settings,
        id: u32,
    ) -> Result<Box<Handle>> {
        Ok(Box::new(Program::new(self, kernel, settings, id)?))
    }

    fn queue(&self) -> Result<Box<dyn Queue>> {
        Ok(Box::new(ClQueue::new(&self.connection)?))
    }

    fn take_fault(&self) -> Result<Option<Report>> {
        self.connection.blame("reading the fault record", take_report(&self.connection))
    }
}
