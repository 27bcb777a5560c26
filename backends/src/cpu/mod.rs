//! The CPU back end: generated SIMD Rust, built by rustc, loaded, and run on a team of threads.

mod rustc;
mod simd;
mod team;

use crate::cache::Cache;
use crate::codegen::rust;
use crate::device::{DeviceInfo, DeviceKind};
use crate::discovery::Options;
use crate::driver::{Driver, Handle, HostBytes, Launch, Marker, Queue, Region, fault_error, own};
use crate::error::{Error, Result};
use crate::foreign::RawMemory;
use crate::host_memory::HostMemory;
use crate::variant::{Settings, Target};
use foehn_kernel_dsl::ir;
use rustc::Rustc;
pub(crate) use simd::Simd;
use std::cell::RefCell;
use std::sync::{Arc, OnceLock};
use std::time::Instant;
use team::Team;

const NAME: &str = "cpu";
const MAX_THREADS: usize = 4096;
/// Each thread keeps this much for the shared and per-item arrays of one block, at the most.
const MAX_SCRATCH_BYTES: usize = 1 << 30;
/// A guess at the cache of one core.
const NEAR_BYTES_PER_THREAD: usize = 1 << 20;
/// A generous one at all the caches, of which a few threads get as much as a whole group of cores.
const CACHED_BYTES_PER_THREAD: usize = 6 << 20;
const THREADS_PER_CACHE: usize = 8;

struct Cpu {
    info: DeviceInfo,
    simd: Simd,
    rustc: &'static Rustc,
    team: Arc<Team>,
}

pub(crate) fn open(options: &mut Options<'_>) -> Result<Box<dyn Driver>> {
    let expected = format!("a number from 1 to {MAX_THREADS}");
    let threads = options.get("threads", &expected, |text| {
        text.parse().ok().filter(|count| (1..=MAX_THREADS).contains(count))
    })?;
    let simd = options.get("simd", "avx512, avx2 or portable", |text| {
        Simd::ALL.into_iter().find(|simd| simd.name() == text)
    })?;
    options.finish()?;
    let (threads, simd) =
        (threads.unwrap_or_else(rayon::current_num_threads), simd.unwrap_or_else(Simd::best));
    if !simd.is_supported() {
        return Err(Error::unavailable(NAME, format!("this processor lacks {}", simd.name())));
    }
    let rustc = Rustc::find().map_err(|reason| Error::unavailable(NAME, reason))?;
    let description = format!(
        "{threads} thread{}, {}, {}",
        if threads == 1 { "" } else { "s" },
        simd.name(),
        rustc.name()
    );
    let team =
        Team::new(threads).map_err(|error| Error::driver(NAME, "starting threads", error))?;
    Ok(Box::new(Cpu {
        info: DeviceInfo::unlimited(NAME, description, DeviceKind::Cpu),
        simd,
        rustc,
        team: Arc::new(team),
    }))
}

/// The `run` of the Rust template.
type Entry = unsafe extern "C" fn(
    *const u64,
    *const u64,
    *mut u8,
    u64,
    u64,
    u64,
    bool,
    bool,
    *mut [u64; 1 + ir::FAULT_VALUES],
) -> bool;

struct Program {
    kernel: Arc<ir::Kernel>,
    entry: Entry,
    scratch_bytes: usize,
    block_cost: u64,
    /// Keeps `entry` valid.
    _library: libloading::Library,
}

/// Generated code asks of it only the alignment of one value, and touches no byte beyond an array.
struct Memory {
    /// With its provenance exposed.
    address: usize,
    /// `None` if the memory is the user's.
    _pages: Option<HostMemory>,
}

impl Driver for Cpu {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn target(&self) -> Target {
        Target::Rust
    }

    fn has_fast_fma(&self) -> bool {
        Simd::has_fma()
    }

    fn vector_bytes(&self) -> Option<usize> {
        Some(self.simd.register_bits() as usize / 8)
    }

    fn allocate(&self, bytes: usize, _written: bool) -> Result<Box<Handle>> {
        let pages = HostMemory::new(NAME, bytes)?;
        Ok(Box::new(Memory { address: pages.start().expose_provenance(), _pages: Some(pages) }))
    }

    fn pin(&self, bytes: usize) -> Result<Box<dyn HostBytes>> {
        Ok(Box::new(HostMemory::new(NAME, bytes)?))
    }

    fn raw_memory(&self, region: Region<'_>) -> Option<RawMemory> {
        Some(RawMemory::Host(start_of(region).cast()))
    }

    unsafe fn adopt(&self, memory: RawMemory, _: usize) -> Result<Option<Box<Handle>>> {
        let RawMemory::Host(start) = memory else { return Ok(None) };
        Ok(Some(Box::new(Memory { address: start.expose_provenance(), _pages: None })))
    }

    fn compile(&self, kernel: &Arc<ir::Kernel>, _: &Settings, _: u32) -> Result<Box<Handle>> {
        let rust::Generated { source, scratch_bytes, block_cost } =
            rust::generate(kernel, self.simd);
        if scratch_bytes > MAX_SCRATCH_BYTES {
            let need = format!("{scratch_bytes} bytes of shared and per-item memory");
            return Err(Error::Limit {
                kernel: kernel.name.clone(),
                device: self.info.to_string(),
                need,
                limit: MAX_SCRATCH_BYTES.to_string(),
            });
        }
        let cache = Cache::open()?;
        // The source's first lines hold the compiler flags.
        let (library, entry) = cache.fetch(
            &[&source, &self.rustc.identity],
            |folder| self.rustc.build(&cache, &kernel.name, &source, self.simd, folder),
            |entry| {
                // SAFETY: the entry is what rustc built from our template, in the user's own folder,
                // so its initialisers are harmless and `run` has this signature.
                let loaded = unsafe {
                    libloading::Library::new(&entry.path)
                        .and_then(|library| Ok((*library.get::<Entry>("run")?, library)))
                };
                let (run, library) = loaded.map_err(|error| {
                    let cause = std::error::Error::source(&error)
                        .map_or_else(|| error.to_string(), ToString::to_string);
                    Error::Cache {
                        path: entry.path.clone(),
                        problem: format!("a compiled kernel cannot be loaded: {cause}"),
                    }
                })?;
                Ok((library, run))
            },
        )?;
        Ok(Box::new(Program {
            kernel: Arc::clone(kernel),
            entry,
            scratch_bytes,
            block_cost,
            _library: library,
        }))
    }

    fn queue(&self) -> Result<Box<dyn Queue>> {
        Ok(Box::new(Immediate(Arc::clone(&self.team))))
    }
}

/// Does each operation at once.
struct Immediate(Arc<Team>);

fn start_of(region: Region<'_>) -> *mut u8 {
    std::ptr::with_exposed_provenance_mut(own::<Memory>(region.memory).address + region.offset)
}

impl Queue for Immediate {
    unsafe fn upload(&self, to: Region<'_>, from: *const u8) -> Result<()> {
        // SAFETY: the caller gives valid ranges, and has the one that is written to itself.
        unsafe { start_of(to).copy_from_nonoverlapping(from, to.bytes) };
        Ok(())
    }

    unsafe fn download(&self, from: Region<'_>, to: *mut u8) -> Result<()> {
        // SAFETY: as in `upload`.
        unsafe { start_of(from).copy_to_nonoverlapping(to, from.bytes) };
        Ok(())
    }

    fn copy(&self, from: Region<'_>, to: Region<'_>) -> Result<()> {
        // SAFETY: the regions are of one size and do not overlap.
        unsafe { self.upload(to, start_of(from)) }
    }

    unsafe fn launch(&self, program: &Handle, launch: &Launch<'_>) -> Result<()> {
        let program: &Program = own(program);
        let word = |(memory, &word): (&Option<Region<'_>>, &u64)| {
            memory.map_or(word, |memory| start_of(memory).expose_provenance() as u64)
        };
        let (arguments, lengths): (Vec<u64>, _) =
            (launch.memories.iter().zip(launch.words).map(word).collect(), launch.words);
        let bytes = launch.memories.iter().flatten().map(|region| region.bytes);
        let (bytes, threads) = (bytes.sum::<usize>(), self.0.threads());
        let prefetching = bytes > threads * NEAR_BYTES_PER_THREAD;
        let streaming = bytes > threads.max(THREADS_PER_CACHE) * CACHED_BYTES_PER_THREAD;
        let failure = OnceLock::new();
        self.0.run(launch.blocks, program.block_cost, &|blocks, horizon| {
            let mut report = [0; 1 + ir::FAULT_VALUES];
            let outcome = with_scratch(program.scratch_bytes, |scratch| {
                // SAFETY: the caller has matched the arguments to the kernel, which checks its
                // indices against `lengths`, and the scratch memory is this thread's own.
                unsafe {
                    (program.entry)(
                        arguments.as_ptr(),
                        lengths.as_ptr(),
                        scratch,
                        blocks.start,
                        blocks.end,
                        // Beyond the last share there may be the next launch's blocks.
                        if horizon == launch.blocks { u64::MAX } else { horizon },
                        prefetching,
                        streaming,
                        &raw mut report,
                    )
                }
            });
            match outcome {
                Ok(true) => {}
                Ok(false) => drop(failure.set(fault_error(
                    &program.kernel,
                    report[0] as usize,
                    &report[1..],
                    "",
                ))),
                Err(error) => drop(failure.set(error)),
            }
        });
        failure.into_inner().map_or(Ok(()), Err)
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

/// Gives `work` at least `bytes` that only this thread uses, on a cache-line boundary.
fn with_scratch<R>(bytes: usize, work: impl FnOnce(*mut u8) -> R) -> Result<R> {
    thread_local! {
        static SCRATCH: RefCell<Option<(usize, HostMemory)>> = const { RefCell::new(None) };
    }
    SCRATCH.with_borrow_mut(|scratch| {
        let memory = match scratch {
            Some((size, memory)) if *size >= bytes => memory,
            _ => &mut scratch.insert((bytes, HostMemory::new(NAME, bytes.max(1))?)).1,
        };
        Ok(work(memory.start()))
    })
}
