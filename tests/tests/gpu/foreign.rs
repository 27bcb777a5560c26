//! Another library at work on foehn's memory and streams, and foehn at work on its memory.

use crate::kernels::axpy;
use crate::process::refused;
use foehn_backends::{Device, RawMemory, RawStream, Result};
use foehn_tests::{device, devices};
use libloading::Library;
use std::ffi::c_void;
use std::ptr::{null, null_mut};

type Handle = *mut c_void;

/// Calls a C function, whose arguments are given with their types.
macro_rules! call {
    ($library:expr, $name:ident($($argument:expr => $ty:ty),*) -> $result:ty) => {
        $library.get::<unsafe extern "C" fn($($ty),*) -> $result>(stringify!($name)).unwrap()($($argument),*)
    };
    ($library:expr, $name:ident $arguments:tt) => {
        assert_eq!(call!($library, $name $arguments -> i32), 0, stringify!($name))
    };
}

#[test]
fn the_cpu_shares_memory_with_the_host() -> Result<()> {
    let device = Device::open("cpu")?;
    let (x, mut y) = ([1.0, 2.0, 3.0], [10.0; 4]);
    let start = y[2..].as_mut_ptr();
    let mut wrapped = device.wrap_mut(&mut y[1..])?;
    assert_eq!(wrapped.view(1..)?.as_raw()?, RawMemory::Host(start.cast()));
    device.compile(&axpy::with(64))?.launch(2.0, &device.wrap(&x)?, &mut wrapped)?;
    assert_eq!(wrapped.view_mut(1..)?.on_host().unwrap(), [14.0, 16.0]);
    assert_eq!(y, [10.0, 12.0, 14.0, 16.0]);
    assert_eq!(device.stream().as_raw(), RawStream::Immediate);
    Ok(())
}

#[test]
fn the_cuda_driver_shares_memory_and_a_stream() -> Result<()> {
    let Some(device) = device("cuda") else { return Ok(()) };
    let name = if foehn_tests::cuda::has_gpu() { "libcuda.so.1" } else { "libcuda.so" };
    let name = std::env::var_os("FOEHN_CUDA_DRIVER").unwrap_or(name.into());
    let (axpy, ours) = (device.compile(&axpy::with(64))?, device.new_stream()?);
    let (x, mut y) = (device.upload(&[1.0; 4])?, device.upload(&[1.0, 2.0, 3.0, 4.0])?);
    let (RawStream::Cuda { stream, context }, RawMemory::Cuda(from)) =
        (ours.as_raw(), y.view(1..)?.as_raw()?)
    else {
        panic!("the handles are not CUDA's")
    };
    let (mut theirs, mut result) = (0, [0.0f32; 3]);
    // SAFETY: the signatures are those of `cuda.h`, and each range is within its allocation.
    unsafe {
        let cuda = Library::new(name).unwrap();
        call!(cuda, cuCtxPushCurrent_v2(context => Handle));
        call!(cuda, cuMemAlloc_v2(&mut theirs => *mut u64, 12 => usize));
        // Only the stream orders their copy between our two launches.
        axpy.launch_on(&ours, 10.0, &x, &mut y)?;
        call!(cuda, cuMemcpyDtoDAsync_v2(theirs => u64, from => u64, 12 => usize, stream => Handle));
        let mut wrapped = device.wrap_raw::<f32>(RawMemory::Cuda(theirs), 3)?;
        axpy.launch_on(&ours, 100.0, &x, &mut wrapped.view_mut(1..)?)?;
        drop(wrapped);
        call!(cuda, cuMemcpyDtoHAsync_v2(result.as_mut_ptr() => *mut f32, theirs => u64, 12 => usize, stream => Handle));
        call!(cuda, cuStreamSynchronize(stream => Handle));
        call!(cuda, cuMemFree_v2(theirs => u64));
        call!(cuda, cuCtxPopCurrent_v2(&mut null_mut() => *mut Handle));
    }
    assert_eq!(result, [12.0, 113.0, 114.0]);
    Ok(())
}

#[test]
fn opencl_shares_memory_and_a_queue() -> Result<()> {
    const READ_WRITE: u64 = 1;
    const REFERENCE_COUNT: u32 = 0x1105;
    let Some(device) = device("opencl") else { return Ok(()) };
    let (axpy, ours) = (device.compile(&axpy::with(64))?, device.new_stream()?);
    let (x, mut y) = (device.upload(&[1.0; 4])?, device.upload(&[1.0, 2.0, 3.0, 4.0])?);
    let (RawStream::OpenCl { queue, context }, RawMemory::OpenCl { memory: from, offset }) =
        (ours.as_raw(), y.view(1..)?.as_raw()?)
    else {
        panic!("the handles are not OpenCL's")
    };
    let (mut result, mut references) = ([0.0f32; 3], 0);
    // SAFETY: the signatures are those of `cl.h`, and each range is within its buffer or refused.
    unsafe {
        let cl = Library::new("libOpenCL.so.1").unwrap();
        let theirs = call!(cl, clCreateBuffer(context => Handle, READ_WRITE => u64, 20 => usize,
            null_mut() => Handle, null_mut() => *mut i32) -> Handle);
        let raw = RawMemory::OpenCl { memory: theirs, offset: 8 };
        drop(device.wrap_raw::<f32>(raw, 3)?);
        refused(device.wrap_raw::<f32>(raw, 4), &["end at byte 24", "has 20"]);
        refused(Device::open("opencl")?.wrap_raw::<f32>(raw, 3), &["another context"]);
        call!(cl, clGetMemObjectInfo(theirs => Handle, REFERENCE_COUNT => u32, 4 => usize,
            &mut references => *mut u32, null_mut() => *mut usize));

        axpy.launch_on(&ours, 10.0, &x, &mut y)?;
        call!(cl, clEnqueueCopyBuffer(queue => Handle, from => Handle, theirs => Handle, offset => usize,
            8 => usize, 12 => usize, 0 => u32, null() => *const Handle, null_mut() => *mut Handle));
        axpy.launch_on(&ours, 100.0, &x, &mut device.wrap_raw(raw, 3)?.view_mut(1..)?)?;
        call!(cl, clEnqueueReadBuffer(queue => Handle, theirs => Handle, 1 => u32, 8 => usize, 12 => usize,
            result.as_mut_ptr() => *mut f32, 0 => u32, null() => *const Handle, null_mut() => *mut Handle));
        call!(cl, clReleaseMemObject(theirs => Handle));
    }
    assert_eq!((result, references), ([12.0, 113.0, 114.0], 1));
    Ok(())
}

#[test]
fn memory_that_a_device_cannot_use_is_refused() -> Result<()> {
    for device in devices().iter().filter(|device| device.info().name != "cpu") {
        let parts = [&device.info().name, "does not work in host memory"];
        refused(device.wrap(&[1.0f32]), &parts);
        refused(device.wrap_mut::<u64>(&mut []), &parts);
    }
    refused(Device::open("check")?.zeros::<f32>(1)?.as_raw(), &["only foehn", "`check`"]);
    let (cpu, mut values) = (Device::open("cpu")?, [0u64; 2]);
    let start = values.as_mut_ptr().cast::<c_void>();
    for (memory, len, problem) in [
        (RawMemory::Host(null_mut()), 1, "is null"),
        (RawMemory::Host(start.wrapping_byte_add(4)), 1, "not a multiple of 8 bytes"),
        (RawMemory::Host(start), usize::MAX, "exceed the address space"),
        (RawMemory::Cuda(256), 1, "`cpu` does not work in CUDA memory"),
        (RawMemory::OpenCl { memory: start, offset: 0 }, 1, "does not work in OpenCL memory"),
    ] {
        // SAFETY: each is refused before the memory is used.
        refused(unsafe { cpu.wrap_raw::<u64>(memory, len) }, &["wrapping memory", problem]);
    }
    Ok(())
}
