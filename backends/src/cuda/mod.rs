//! The CUDA back end. The driver and NVRTC are loaded at run time, and may be of CUDA 12 or 13.
//!
//! It uses cudarc's bindings rather than its safe types, which keep the failure of a `drop` for the
//! next call to report, and order streams by events of their own.

mod context;
mod library;
mod memory;
mod nvrtc;
mod program;
mod queue;

use crate::device::{DeviceInfo, DeviceKind};
use crate::discovery::Candidate;
use crate::driver::{Driver, Handle, HostBytes, Queue, Region, Report};
use crate::error::Result;
use crate::foreign::RawMemory;
use crate::variant::{Settings, Target};
use context::Context;
use cudarc::driver::sys::{self, CUdevice_attribute::*};
use foehn_kernel_dsl::ir;
use library::{Status, Version, check};
use memory::{FaultRecord, Memory, PinnedMemory};
use nvrtc::Compiler;
use program::Program;
use queue::Stream;
use std::ffi::CStr;
use std::sync::Arc;

/// The first with an atomic addition of `f64`.
const OLDEST_CAPABILITY: Version = Version { major: 6, minor: 0 };

pub(crate) fn find() -> std::result::Result<Vec<Candidate>, String> {
    let (driver_version, mut count) = (library::start()?, 0);
    // SAFETY: the driver has started, and the pointer is to a local.
    check(unsafe { sys::cuDeviceGetCount(&mut count) })
        .map_err(|status| format!("counting the CUDA devices failed: {status}"))?;
    let (mut found, mut reasons) = (Vec::new(), Vec::new());
    for ordinal in 0..count {
        let candidate = Hardware::query(ordinal)
            .map_err(|status| format!("querying CUDA device {ordinal} failed: {status}"))
            .and_then(|hardware| hardware.candidate(driver_version, found.len()));
        match candidate {
            Ok(candidate) => found.push(candidate),
            Err(reason) => reasons.push(reason),
        }
    }
    reasons.dedup();
    match (found.is_empty(), reasons.is_empty()) {
        (false, _) => Ok(found),
        (true, true) => Err("the NVIDIA driver found no device".to_owned()),
        (true, false) => Err(reasons.join("; ")),
    }
}

/// What the driver says of a device, without a context.
struct Hardware {
    device: sys::CUdevice,
    name: String,
    capability: Version,
    max_block_size: u64,
    max_shared_bytes: u64,
    memory_bytes: u64,
    speed: Option<u64>,
}

impl Hardware {
    fn query(ordinal: i32) -> std::result::Result<Hardware, Status> {
        let (mut device, mut name, mut memory_bytes) = (0, [0u8; 256], 0);
        // SAFETY: the driver has started, and the pointers are to locals of the sizes given.
        unsafe {
            check(sys::cuDeviceGet(&mut device, ordinal))?;
            check(sys::cuDeviceGetName(name.as_mut_ptr().cast(), name.len() as i32 - 1, device))?;
            check(sys::cuDeviceTotalMem_v2(&mut memory_bytes, device))?;
        }
        let get = |attribute| {
            let mut value = 0;
            // SAFETY: the pointer is to a local.
            check(unsafe { sys::cuDeviceGetAttribute(&mut value, attribute, device) })
                .map(|()| value)
        };
        let speed = get(CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)? as u64
            * get(CU_DEVICE_ATTRIBUTE_CLOCK_RATE)? as u64;
        Ok(Hardware {
            device,
            name: CStr::from_bytes_until_nul(&name)
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned(),
            capability: Version {
                major: get(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)?,
                minor: get(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?,
            },
            max_block_size: get(CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_BLOCK)? as u64,
            max_shared_bytes: get(CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN)?
                .max(get(CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK)?)
                as u64,
            memory_bytes: memory_bytes as u64,
            speed: (get(CU_DEVICE_ATTRIBUTE_INTEGRATED)? == 0).then_some(speed),
        })
    }

    fn candidate(
        self,
        driver_version: Version,
        position: usize,
    ) -> std::result::Result<Candidate, String> {
        let Hardware { device, name, capability, .. } = self;
        if capability < OLDEST_CAPABILITY {
            return Err(format!(
                "{name} has compute capability {capability}, and {OLDEST_CAPABILITY} is needed"
            ));
        }
        let compiler = Compiler::find(capability, driver_version)
            .map_err(|reason| format!("{name} is present, but {reason}"))?;
        let description = format!(
            "{name}, compute capability {capability}, driver for CUDA {driver_version}, {}",
            compiler.name()
        );
        let info = DeviceInfo {
            max_block_size: Some(self.max_block_size),
            max_shared_bytes: Some(self.max_shared_bytes),
            memory_bytes: Some(self.memory_bytes),
            ..DeviceInfo::unlimited(&format!("cuda:{position}"), description, DeviceKind::Gpu)
        };
        let described = info.clone();
        let open = move || -> Result<Box<dyn Driver>> {
            let service = Stream::new(&Context::retain(device, &info.name)?)?;
            let faults = FaultRecord::new(&service)?;
            Ok(Box::new(Cuda { info, driver_version, compiler, faults, service }))
        };
        Ok(Candidate { info: described, speed: self.speed, open: Box::new(open) })
    }
}

struct Cuda {
    info: DeviceInfo,
    driver_version: Version,
    compiler: Compiler,
    faults: FaultRecord,
    /// For filling new buffers and reading the fault record, without waiting for the user's work.
    service: Stream,
}

impl Driver for Cuda {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn target(&self) -> Target {
        Target::Cuda
    }

    fn allocate(&self, bytes: usize, _written: bool) -> Result<Box<Handle>> {
        Ok(Box::new(Memory::zeroed(&self.service, bytes)?))
    }

    fn pin(&self, bytes: usize) -> Result<Box<dyn HostBytes>> {
        Ok(Box::new(PinnedMemory::zeroed(self.service.context(), bytes)?))
    }

    fn raw_memory(&self, region: Region<'_>) -> Option<RawMemory> {
        Some(RawMemory::Cuda(memory::address(region)))
    }

    unsafe fn adopt(&self, memory: RawMemory, _: usize) -> Result<Option<Box<Handle>>> {
        let RawMemory::Cuda(address) = memory else { return Ok(None) };
        Ok(Some(Box::new(Memory::borrowed(self.service.context(), address))))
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
        Ok(Box::new(Stream::new(self.service.context())?))
    }

    fn take_fault(&self) -> Result<Option<Report>> {
        self.faults.take(&self.service)
    }
}

/// What NVRTC says of a kernel's needs on an architecture like `sm_80`, as `Ok` if it compiled.
pub(crate) fn verbose_log(
    generated: &crate::codegen::c_family::Generated,
    architecture: &str,
) -> Result<std::result::Result<String, String>> {
    let number: i32 = architecture.trim_start_matches("sm_").parse().unwrap_or(0);
    let (capability, any_driver) =
        (Version { major: number / 10, minor: number % 10 }, Version { major: i32::MAX, minor: 0 });
    let compiler = Compiler::find(capability, any_driver)
        .map_err(|reason| crate::Error::unavailable(architecture, reason))?;
    let mut options = generated.flags.clone();
    options.extend([compiler.target_option(), "--ptxas-options=-v".to_owned()]);
    // From 12.9 on a result may come from a cache, without its log.
    if compiler.version() >= (Version { major: 12, minor: 9 }) {
        options.push("--no-cache".to_owned());
    }
    Ok(compiler.log(&generated.source, &options))
}
