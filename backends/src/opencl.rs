//! The OpenCL back end. The library is loaded at run time, and the driver caches its own builds.

use crate::cache::Cache;
use crate::codegen::c_family::{self, Dialect};
use crate::codegen::entry_name;
use crate::device::{DeviceInfo, DeviceKind, lock};
use crate::discovery::Candidate;
use crate::driver::{Driver, Handle, HostBytes, Launch, Marker, Queue, Report, own, own_marker};
use crate::error::{Error, Result};
use crate::variant::{Settings, Target};
use foehn_kernel_dsl::ir;
use opencl3::command_queue::{CL_QUEUE_PROFILING_ENABLE, CommandQueue};
use opencl3::context::Context;
use opencl3::device::{self as cl, Device as ClDevice};
use opencl3::error_codes::ClError;
use opencl3::event::Event;
use opencl3::kernel::Kernel as ClKernel;
use opencl3::memory::{
    Buffer, CL_MAP_READ, CL_MAP_WRITE, CL_MEM_ALLOC_HOST_PTR, CL_MEM_READ_WRITE, ClMem,
};
use opencl3::program::Program as ClProgram;
use opencl3::types::{CL_BLOCKING, CL_NON_BLOCKING};
use std::ptr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// opencl3's code for a library that could not be loaded, and the loader's for no platform.
const NO_LIBRARY: i32 = -2000;
const NO_PLATFORM: i32 = -1001;

/// Held while a driver sets itself up or builds a program. Not all guard those themselves: Oclgrind
/// crashes in two builds at once.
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

/// opencl3 wants a `&mut` to queue a write, though the handle does not change.
type Memory = Mutex<Buffer<u8>>;

struct Program {
    /// Arguments are state of the kernel object, so launches take turns.
    kernel: Mutex<ClKernel>,
    ir: Arc<ir::Kernel>,
    block_size: usize,
    id: u32,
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

fn zeroed(
    context: &Context,
    queue: &CommandQueue,
    bytes: usize,
    flags: u64,
) -> std::result::Result<Memory, ClError> {
    // SAFETY: no host pointer is given, and the fill covers exactly the new buffer.
    unsafe {
        let mut buffer =
            Buffer::create(context, CL_MEM_READ_WRITE | flags, bytes, ptr::null_mut())?;
        queue.enqueue_fill_buffer(&mut buffer, &[0; 4], 0, bytes, &[])?.wait()?;
        Ok(Mutex::new(buffer))
    }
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
        let connection = &self.connection;
        let mapped = zeroed(&connection.context, &connection.service, bytes, CL_MEM_ALLOC_HOST_PTR)
            .and_then(|memory| {
                let mut start = ptr::null_mut();
                // SAFETY: the range is the whole buffer, which no kernel ever sees.
                unsafe {
                    connection.service.enqueue_map_buffer(
                        &lock(&memory),
                        CL_BLOCKING,
                        CL_MAP_READ | CL_MAP_WRITE,
                        0,
                        bytes,
                        &mut start,
                        &[],
                    )?
                };
                Ok(Mapped {
                    memory,
                    address: start.expose_provenance(),
                    connection: Arc::clone(connection),
                })
            });
        Ok(Box::new(connection.blame(&format!("pinning {bytes} bytes"), mapped)?))
    }

    fn compile(
        &self,
        kernel: &Arc<ir::Kernel>,
        settings: &Settings,
        id: u32,
    ) -> Result<Box<Handle>> {
        let (connection, info) = (&self.connection, self.info());
        let generated =
            c_family::generate(kernel, settings, Dialect::OpenCl, info.max_block_size.unwrap_or(1));
        let built = {
            let _set_up = lock(&SET_UP);
            ClProgram::create_and_build_from_source(
                &connection.context,
                &generated.source,
                &generated.flags.join(" "),
            )
        };
        let program = match built {
            Ok(program) => program,
            Err(log) => {
                return Err(Cache::open()?.compile_error(
                    &kernel.name,
                    &info.to_string(),
                    &generated.source,
                    "cl",
                    &log,
                ));
            }
        };
        let built = connection
            .blame("creating a kernel", ClKernel::create(&program, &entry_name(kernel)))?;
        let (block_size, limit) = (
            generated.block_size as usize,
            connection.blame("querying a kernel", built.get_work_group_size(self.device.id()))?,
        );
        if block_size > limit {
            // The registers that the kernel turned out to need allow only a smaller block.
            if settings.block_size.is_none() && limit > 0 {
                return self.compile(
                    kernel,
                    &Settings { block_size: Some(limit as u64), ..*settings },
                    id,
                );
            }
            let (need, limit) = (
                format!("blocks of {block_size} work-items"),
                format!("registers for only {limit}"),
            );
            return Err(Error::Limit {
                kernel: kernel.name.clone(),
                device: info.to_string(),
                need,
                limit,
            });
        }
        Ok(Box::new(Program { kernel: Mutex::new(built), ir: Arc::clone(kernel), block_size, id }))
    }

    fn queue(&self) -> Result<Box<dyn Queue>> {
        let connection = Arc::clone(&self.connection);
        let queue = connection.blame(
            "creating a stream",
            CommandQueue::create_default(&connection.context, CL_QUEUE_PROFILING_ENABLE),
        )?;
        Ok(Box::new(ClQueue { queue, connection }))
    }

    fn take_fault(&self) -> Result<Option<Report>> {
        let (connection, mut words) = (&self.connection, [0u32; Report::WORDS]);
        let mut report = lock(&connection.report);
        // SAFETY: both copies block, and cover exactly the report.
        let taken = unsafe {
            connection
                .service
                .enqueue_read_buffer(
                    &report,
                    CL_BLOCKING,
                    0,
                    bytemuck::cast_slice_mut(&mut words),
                    &[],
                )
                .and_then(|_| {
                    let fault = Report::from_words(words);
                    if fault.is_some() {
                        connection.service.enqueue_write_buffer(
                            &mut report,
                            CL_BLOCKING,
                            0,
                            &[0; 4 * Report::WORDS],
                            &[],
                        )?;
                    }
                    Ok(fault)
                })
        };
        connection.blame("reading the fault record", taken)
    }
}

/// Pinned memory: a buffer that stays mapped.
struct Mapped {
    memory: Memory,
    address: usize,
    connection: Arc<Connection>,
}

impl HostBytes for Mapped {
    fn start(&self) -> *mut u8 {
        ptr::with_exposed_provenance_mut(self.address)
    }
}

impl Drop for Mapped {
    fn drop(&mut self) {
        // SAFETY: this is the pointer that mapping gave, and its users are gone.
        let unmapped = unsafe {
            self.connection.service.enqueue_unmap_mem_object(
                lock(&self.memory).get(),
                self.start().cast(),
                &[],
            )
        };
        unmapped.and_then(|event| event.wait()).ok();
    }
}

struct ClQueue {
    queue: CommandQueue,
    connection: Arc<Connection>,
}

impl Queue for ClQueue {
    unsafe fn upload(
        &self,
        to: &Handle,
        offset: usize,
        from: *const u8,
        bytes: usize,
    ) -> Result<()> {
        // SAFETY: the caller keeps the host range valid until the copy is done.
        let queued = unsafe {
            self.queue.enqueue_write_buffer(
                &mut lock(own::<Memory>(to)),
                CL_NON_BLOCKING,
                offset,
                std::slice::from_raw_parts(from, bytes),
                &[],
            )
        };
        self.connection.blame("copying to the device", queued).map(drop)
    }

    unsafe fn download(
        &self,
        from: &Handle,
        offset: usize,
        to: *mut u8,
        bytes: usize,
    ) -> Result<()> {
        // SAFETY: the caller keeps the host range valid until the copy is done.
        let queued = unsafe {
            self.queue.enqueue_read_buffer(
                &lock(own::<Memory>(from)),
                CL_NON_BLOCKING,
                offset,
                std::slice::from_raw_parts_mut(to, bytes),
                &[],
            )
        };
        self.connection.blame("copying from the device", queued).map(drop)
    }

    fn copy(&self, from: &Handle, to: &Handle, bytes: usize) -> Result<()> {
        // SAFETY: the buffers differ and hold `bytes`.
        let queued = unsafe {
            self.queue.enqueue_copy_buffer(
                &lock(own::<Memory>(from)),
                &mut lock(own::<Memory>(to)),
                0,
                0,
                bytes,
                &[],
            )
        };
        self.connection.blame("copying on the device", queued).map(drop)
    }

    unsafe fn launch(&self, program: &Handle, launch: &Launch<'_>) -> Result<()> {
        let program: &Program = own(program);
        let kernel = lock(&program.kernel);
        let report = lock(&self.connection.report).get().expose_provenance() as u64;
        let words = c_family::argument_words(
            &program.ir,
            launch,
            |memory| lock(own::<Memory>(memory)).get().expose_provenance() as u64,
            report,
            program.id,
        );
        let (local, global) = (program.block_size, program.block_size * launch.blocks as usize);
        // SAFETY: the words follow the generated parameter list, and the caller has checked them.
        // OpenCL keeps a buffer alive for as long as queued work uses it.
        let queued = unsafe {
            (0..)
                .zip(words)
                .try_for_each(|(position, word)| match word {
                    c_family::Word::Narrow(bits) => kernel.set_arg(position, &bits),
                    c_family::Word::Wide(bits) => kernel.set_arg(position, &bits),
                })
                .and_then(|()| {
                    self.queue.enqueue_nd_range_kernel(
                        kernel.get(),
                        1,
                        ptr::null(),
                        &global,
                        &local,
                        &[],
                    )
                })
        };
        queued.map(drop).map_err(|error| {
            Error::driver(
                &self.connection.info.name,
                format!("launching `{}`", program.ir.name),
                error,
            )
        })
    }

    fn record(&self) -> Result<Box<dyn Marker>> {
        // SAFETY: the wait list is empty. The flush lets other queues wait for the marker.
        let event = unsafe { self.queue.enqueue_marker_with_wait_list(&[]) }
            .and_then(|event| self.queue.flush().map(|()| event));
        Ok(Box::new(ClMarker {
            event: self.connection.blame("recording an event", event)?,
            connection: Arc::clone(&self.connection),
        }))
    }

    fn wait_for(&self, marker: &dyn Marker) -> Result<()> {
        // SAFETY: the event is alive and of this context.
        let queued = unsafe {
            self.queue.enqueue_barrier_with_wait_list(&[own_marker::<ClMarker>(marker).event.get()])
        };
        self.connection.blame("waiting for an event", queued).map(drop)
    }

    fn synchronize(&self) -> Result<()> {
        self.connection.blame("the queued work", self.queue.finish())
    }
}

impl Drop for ClQueue {
    /// A driver that is still at work when the process ends may crash it.
    fn drop(&mut self) {
        self.queue.finish().ok();
    }
}

struct ClMarker {
    event: Event,
    connection: Arc<Connection>,
}

impl Marker for ClMarker {
    fn wait(&self) -> Result<()> {
        self.connection.blame("the queued work", self.event.wait())
    }

    fn since(&self, earlier: &dyn Marker) -> Result<Duration> {
        let time = |marker: &ClMarker| {
            self.connection.blame("timing an event", marker.event.profiling_command_end())
        };
        Ok(Duration::from_nanos(time(self)?.saturating_sub(time(own_marker(earlier))?)))
    }
}
