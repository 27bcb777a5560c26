//! An open device, and the kernels that have been compiled for it.

use crate::codegen::c_family;
use crate::driver::{Driver, Handle, Queue, fault_error};
use crate::error::{Error, Result};
use crate::launch::Kernel;
use crate::number::Number;
use crate::profile::Recorder;
use crate::variant::{Math, Settings, Target, Variant};
use foehn_kernel_dsl::{GenericArgument, Item, Processor, ScalarType, ir};
use rayon::prelude::*;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

/// What kind of hardware a device is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceKind {
    /// The host's processor.
    Cpu,
    /// A GPU or other accelerator.
    Gpu,
    /// The interpreter that looks for races and other mistakes.
    Check,
}

/// What a device is, and what it can do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// The name that [`Device::open`] takes, such as `opencl:0`.
    pub name: String,
    /// The hardware and driver, in words.
    pub description: String,
    /// What kind of hardware it is.
    pub kind: DeviceKind,
    /// Whether kernels can use `f64`.
    pub has_f64: bool,
    /// Whether its arithmetic is exact enough for [`Math::Strict`] in `f32`.
    pub has_strict_f32: bool,
    /// Whether kernels can use atomic operations on 64-bit types.
    pub has_wide_atomics: bool,
    /// The most work-items that run side by side in a block, if there is a limit.
    pub max_block_size: Option<u64>,
    /// The most shared memory for one block in bytes, if there is a limit.
    pub max_shared_bytes: Option<u64>,
    /// The device's own memory in bytes, if it does not use the host's.
    pub memory_bytes: Option<u64>,
}

impl DeviceInfo {
    /// A device with every feature and no limits.
    pub(crate) fn unlimited(name: &str, description: String, kind: DeviceKind) -> DeviceInfo {
        DeviceInfo {
            name: name.to_owned(),
            description,
            kind,
            has_f64: true,
            has_strict_f32: true,
            has_wide_atomics: true,
            max_block_size: None,
            max_shared_bytes: None,
            memory_bytes: None,
        }
    }

    /// The need and the limit, if the device cannot run `kernel`.
    fn shortfall(&self, kernel: &ir::Kernel, settings: &Settings) -> Option<(String, String)> {
        let lacks = |need: &str, limit: &str| Some((need.to_owned(), limit.to_owned()));
        let shared = c_family::shared_bytes(kernel);
        if !self.has_f64 && kernel.uses(ScalarType::F64) {
            lacks("f64 arithmetic", "only f32")
        } else if !self.has_strict_f32
            && settings.math == Math::Strict
            && kernel.uses(ScalarType::F32)
        {
            lacks(
                "subnormal numbers and exact division in f32, for strict arithmetic",
                "only approximations",
            )
        } else if !self.has_wide_atomics && c_family::has_wide_atomics(kernel) {
            lacks("64-bit atomic operations", "only 32-bit ones")
        } else if let Some(limit) = self.max_shared_bytes.filter(|&limit| shared > limit) {
            Some((format!("{shared} bytes of shared memory"), limit.to_string()))
        } else {
            let (size, limit) = settings
                .block_size
                .zip(self.max_block_size)
                .filter(|(size, limit)| size > limit)?;
            Some((format!("blocks of {size} work-items"), format!("at most {limit}")))
        }
    }
}

impl std::fmt::Display for DeviceInfo {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} ({})", self.name, self.description)
    }
}

/// Somewhere that kernels run. Clones share the device, and buffers and kernels keep it open.
#[derive(Clone)]
pub struct Device(Arc<Shared>);

/// The fields are dropped in this order, the driver last.
struct Shared {
    queue: Arc<dyn Queue>,
    recorder: Mutex<Option<Recorder>>,
    other_queues: Mutex<Vec<Weak<dyn Queue>>>,
    compiled: Mutex<HashMap<Key, Arc<Compiled>>>,
    /// The kernel with each id, counting from 1, for its faults.
    kernels: Mutex<Vec<Arc<ir::Kernel>>>,
    driver: Box<dyn Driver>,
}

/// The items' addresses, which [`Compiled`] keeps from being reused, and the choices made.
type Key = (Vec<usize>, Vec<GenericArgument>, Settings);

pub(crate) struct Compiled {
    pub ir: Arc<ir::Kernel>,
    pub program: Box<Handle>,
    _items: Vec<Arc<Item>>,
}

/// No lock of ours guards an invariant that a panic could break.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Device {
    pub(crate) fn new(driver: Box<dyn Driver>) -> Result<Device> {
        let queue = driver.queue()?.into();
        let shared = Shared {
            queue,
            recorder: Mutex::default(),
            other_queues: Mutex::default(),
            compiled: Mutex::default(),
            kernels: Mutex::default(),
            driver,
        };
        Ok(Device(Arc::new(shared)))
    }

    /// What the device is, and what it can do.
    pub fn info(&self) -> &DeviceInfo {
        self.0.driver.info()
    }

    /// The elements per block of a [`Field`](crate::Field) that suit this device.
    pub fn field_lanes<T: Number>(&self) -> usize {
        self.0.driver.vector_bytes().map_or(1, |bytes| bytes / size_of::<T>())
    }

    /// Specialises and compiles a kernel. Asking again for the same variant costs next to nothing.
    pub fn compile<K: From<Kernel>>(&self, variant: &Variant<K>) -> Result<K> {
        let items: Vec<_> =
            [variant.item()?].into_iter().chain(&variant.replacements).cloned().collect();
        let key = (
            items.iter().map(|item| Arc::as_ptr(item).addr()).collect(),
            variant.generics.clone(),
            variant.settings,
        );
        let known = lock(&self.0.compiled).get(&key).cloned();
        let compiled = match known {
            Some(compiled) => compiled,
            None => {
                let ir = Arc::new(self.specialise(variant)?);
                let id = {
                    let mut kernels = lock(&self.0.kernels);
                    kernels.push(Arc::clone(&ir));
                    kernels.len() as u32
                };
                let program = self.0.driver.compile(&ir, &variant.settings, id)?;
                let compiled = Arc::new(Compiled { ir, program, _items: items });
                Arc::clone(lock(&self.0.compiled).entry(key).or_insert(compiled))
            }
        };
        Ok(Kernel::new(self.clone(), compiled).into())
    }

    /// Compiles several kernels in parallel, or in turn on OpenCL. [`Device::compile`] then finds them ready.
    pub fn compile_all(&self, variants: &[Variant]) -> Result<Vec<Kernel>> {
        // Collected in two steps so that the first error in the list is the one reported.
        variants
            .par_iter()
            .with_max_len(1)
            .map(|variant| self.compile(variant))
            .collect::<Vec<_>>()
            .into_iter()
            .collect()
    }

    /// Tells, without compiling, whether the variant is valid and within the device's limits.
    pub fn admits<K>(&self, variant: &Variant<K>) -> Result<()> {
        self.specialise(variant).map(drop)
    }

    fn specialise<K>(&self, variant: &Variant<K>) -> Result<ir::Kernel> {
        let (info, mut variant) = (self.info(), variant.clone());
        variant.settings.unchecked &= info.kind != DeviceKind::Check;
        let (target, is_interpreted) = (self.target(), info.kind == DeviceKind::Check);
        let processor = if is_interpreted { Processor::Interpreter } else { target.processor() };
        let kernel = variant.specialise_for(target, processor, self.0.driver.has_fast_fma())?;
        match info.shortfall(&kernel, &variant.settings) {
            Some((need, limit)) => {
                Err(Error::Limit { kernel: kernel.name, device: info.to_string(), need, limit })
            }
            None => Ok(kernel),
        }
    }

    /// Waits for the work on all of the device's streams, and reports the first fault in it.
    pub fn synchronize(&self) -> Result<()> {
        self.0.queue.synchronize()?;
        let others: Vec<_> = lock(&self.0.other_queues).iter().filter_map(Weak::upgrade).collect();
        others.iter().try_for_each(|queue| queue.synchronize())?;
        self.report_fault()
    }

    pub(crate) fn report_fault(&self) -> Result<()> {
        let Some(report) = self.0.driver.take_fault()? else { return Ok(()) };
        match lock(&self.0.kernels).get(report.kernel_id as usize - 1) {
            Some(kernel) => Err(fault_error(kernel, report.fault, &report.values, "")),
            None => Err(Error::driver(
                &self.info().name,
                "a kernel",
                "its fault record was overwritten",
            )),
        }
    }

    pub(crate) fn recorder(&self) -> &Mutex<Option<Recorder>> {
        &self.0.recorder
    }

    pub(crate) fn target(&self) -> Target {
        self.0.driver.target()
    }

    pub(crate) fn driver(&self) -> &dyn Driver {
        &*self.0.driver
    }

    pub(crate) fn queue(&self) -> &Arc<dyn Queue> {
        &self.0.queue
    }

    pub(crate) fn new_queue(&self) -> Result<Arc<dyn Queue>> {
        let queue: Arc<dyn Queue> = self.0.driver.queue()?.into();
        let mut others = lock(&self.0.other_queues);
        others.retain(|other| other.strong_count() > 0);
        others.push(Arc::downgrade(&queue));
        Ok(queue)
    }

    pub(crate) fn is(&self, other: &Device) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Refuses `what` unless its device is this very one.
    pub(crate) fn owns(&self, other: &Device, operation: &str, what: &str) -> Result<()> {
        if self.is(other) {
            return Ok(());
        }
        let problem = format!(
            "{what} belongs to another `Device` ({}) than this one ({})",
            other.info().name,
            self.info().name
        );
        Err(Error::argument(operation, problem))
    }
}

impl std::fmt::Debug for Device {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self.info(), f)
    }
}
