//! From a kernel to a loaded function that the device can hold, and its launch.

use super::Cuda;
use super::context::{Owned, Release};
use super::library::Status;
use super::memory::address;
use crate::cache::Cache;
use crate::codegen::c_family::{self, Dialect, Generated, Word};
use crate::codegen::entry_name;
use crate::driver::Launch;
use crate::error::{Error, Result};
use crate::variant::Settings;
use cudarc::driver::sys::{self, CUfunction_attribute as Attribute};
use foehn_kernel_dsl::ir;
use std::ffi::c_void;
use std::ptr;
use std::sync::Arc;

pub(super) struct Program {
    function: sys::CUfunction,
    module: Owned<sys::CUmodule>,
    ir: Arc<ir::Kernel>,
    block_size: u32,
    dynamic_shared_bytes: u32,
    /// The address of the device's fault record, which outlives its kernels.
    report: sys::CUdeviceptr,
    id: u32,
}

// SAFETY: the function lives as long as its module, and any thread may launch it.
unsafe impl Send for Program {}
// SAFETY: as above; a launch does not change it.
unsafe impl Sync for Program {}

impl Program {
    pub fn new(
        cuda: &Cuda,
        kernel: &Arc<ir::Kernel>,
        settings: &Settings,
        id: u32,
    ) -> Result<Program> {
        let generated = c_family::generate(
            kernel,
            settings,
            Dialect::Cuda,
            cuda.info.max_block_size.unwrap_or(1),
        );
        let (module, context) = (module(cuda, &kernel.name, &generated)?, cuda.service.context());
        let (operation, entry) = (format!("loading `{}`", kernel.name), entry_name(kernel) + "\0");
        let mut function = ptr::null_mut();
        // SAFETY: the module is live, and the name ends in a zero.
        context.call(&operation, || unsafe {
            sys::cuModuleGetFunction(&mut function, module.raw(), entry.as_ptr().cast())
        })?;
        let attribute = |attribute| {
            let mut value = 0;
            // SAFETY: the function is live, and the pointer is to a local.
            let query = || unsafe { sys::cuFuncGetAttribute(&mut value, attribute, function) };
            context.call(&operation, query).map(|()| value as u64)
        };
        // Launch bounds make the registers fit the block, but a kernel with a cap has no bounds.
        let limit = attribute(Attribute::CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK)?;
        if generated.block_size > limit {
            if settings.block_size.is_none() && limit > 0 {
                return Program::new(
                    cuda,
                    kernel,
                    &Settings { block_size: Some(limit), ..*settings },
                    id,
                );
            }
            let registers = attribute(Attribute::CU_FUNC_ATTRIBUTE_NUM_REGS)?;
            return Err(Error::Limit {
                kernel: kernel.name.clone(),
                device: cuda.info.to_string(),
                need: format!(
                    "blocks of {} work-items with {registers} registers each",
                    generated.block_size
                ),
                limit: format!("registers for only {limit}"),
            });
        }
        // Both have been held to the device's limits, so they fit 32 bits.
        let (block_size, dynamic_shared_bytes) =
            (generated.block_size as u32, generated.dynamic_shared_bytes as u32);
        if dynamic_shared_bytes > 0 {
            let opt_in = Attribute::CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES;
            let operation =
                format!("granting `{}` {dynamic_shared_bytes} bytes of shared memory", kernel.name);
            // SAFETY: the function is live.
            context.call(operation, || unsafe {
                sys::cuFuncSetAttribute(function, opt_in, dynamic_shared_bytes as i32)
            })?;
        }
        let (ir, report) = (Arc::clone(kernel), cuda.faults.address());
        Ok(Program { function, module, ir, block_size, dynamic_shared_bytes, report, id })
    }

    /// # Safety
    /// As for [`Queue::launch`](crate::driver::Queue::launch), and `stream` must be live.
    pub unsafe fn launch(&self, stream: sys::CUstream, launch: &Launch<'_>) -> Result<()> {
        let mut words = c_family::argument_words(
            &self.ir,
            Dialect::Cuda,
            launch,
            address,
            self.report,
            self.id,
        );
        let pointer = |word: &mut Word| match word {
            Word::Narrow(bits) => ptr::from_mut(bits).cast(),
            Word::Wide(bits) => ptr::from_mut(bits).cast(),
        };
        let mut pointers: Vec<*mut c_void> = words.iter_mut().map(pointer).collect();
        // SAFETY: the words follow the generated parameter list, and the driver copies them before
        // it returns. Memory and code are freed only when the device is idle.
        self.module.context().call(format_args!("launching `{}`", self.ir.name), || unsafe {
            sys::cuLaunchKernel(
                self.function,
                launch.blocks as u32,
                1,
                1,
                self.block_size,
                1,
                1,
                self.dynamic_shared_bytes,
                stream,
                pointers.as_mut_ptr(),
                ptr::null_mut(),
            )
        })
    }
}

/// Loads the kernel's image, which is compiled unless the cache has it.
fn module(cuda: &Cuda, kernel: &str, generated: &Generated) -> Result<Owned<sys::CUmodule>> {
    let (cache, compiler, source) = (Cache::open()?, &cuda.compiler, &generated.source);
    let options = [&generated.flags[..], &[compiler.target_option()]].concat();
    let build = |_: &_| {
        let image = compiler.build(source, &options);
        image.map_err(|log| cache.compile_error(kernel, &compiler.name(), source, "cu", &log))
    };
    cache.fetch(&[&compiler.name(), &options.join(" "), source], build, |entry| {
        let (context, operation) = (cuda.service.context(), format!("loading `{kernel}`"));
        // SAFETY: the image is whole, as NVRTC made it, and the two functions are a pair.
        let module = unsafe {
            let create = |module| sys::cuModuleLoadData(module, entry.binary.as_ptr().cast());
            Owned::new(context, create, sys::cuModuleUnload, Release::WhenIdle)
        };
        module.map_err(|status| match status {
            Status::UNSUPPORTED_PTX => {
                let problem = format!(
                    "{status}: NVRTC {} wrote code that the driver, which is for CUDA {}, cannot read; update the driver, or set FOEHN_NVRTC_DIR to an NVRTC that is no newer than it",
                    compiler.version(),
                    cuda.driver_version
                );
                Error::driver(&cuda.info.name, operation, problem)
            }
            _ => context.blame(operation, status),
        })
    })
}
