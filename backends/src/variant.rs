//! A kernel with its constants and options chosen, before it meets a device.

use crate::codegen::c_family::{self, Dialect};
use crate::codegen::rust;
use crate::cpu::Simd;
use crate::error::{Error, Result};
use crate::kernel_file::KernelFile;
use crate::launch::Kernel;
use crate::number::{Number, Scalar};
use foehn_kernel_dsl::syntax::Kind;
use foehn_kernel_dsl::{
    Bundle, Diagnostic, FieldLayout, GenericArgument, Item, Options, Processor, ir,
};
use std::marker::PhantomData;
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

/// How floating-point arithmetic is done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Math {
    /// `a * b + c` may round once, and a GPU uses its own elementary functions.
    #[default]
    Fast,
    /// Exactly as written, with the same bits on every device.
    Strict,
}

/// A language that kernels are translated into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// CUDA C++ for NVRTC.
    Cuda,
    /// OpenCL C 1.2.
    OpenCl,
    /// Rust with the SIMD instructions of this processor.
    Rust,
}

impl Target {
    /// The usual ending of a source file's name.
    pub fn extension(self) -> &'static str {
        match self {
            Target::Cuda => "cu",
            Target::OpenCl => "cl",
            Target::Rust => "rs",
        }
    }

    /// The elements per block of a [`Field`](crate::Field) that suit this target: enough to fill a
    /// CPU's vectors, or one on a GPU.
    pub fn field_lanes<T: Number>(self) -> usize {
        match self {
            Target::Rust => Simd::best().register_bits() as usize / 8 / size_of::<T>(),
            Target::Cuda | Target::OpenCl => 1,
        }
    }

    /// OpenCL 1.2 has no shuffles.
    pub(crate) fn processor(self) -> Processor {
        match self {
            Target::Rust => Processor::Vectors,
            Target::Cuda => Processor::Threads { warp: c_family::WARP },
            Target::OpenCl => Processor::Threads { warp: 1 },
        }
    }

    pub(crate) fn layout(self) -> FieldLayout {
        match self {
            Target::Rust => FieldLayout::NodeMajor,
            Target::Cuda | Target::OpenCl => FieldLayout::ComponentMajor,
        }
    }
}

impl FromStr for Target {
    type Err = Error;

    fn from_str(name: &str) -> Result<Target> {
        match name.to_ascii_lowercase().as_str() {
            "cuda" => Ok(Target::Cuda),
            "opencl" => Ok(Target::OpenCl),
            "rust" => Ok(Target::Rust),
            _ => Err(Error::Setting {
                setting: format!("the target `{name}`"),
                problem: "expected cuda, opencl or rust".to_owned(),
            }),
        }
    }
}

/// The value of one generic parameter, for a kernel from a [`KernelFile`](crate::KernelFile).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Generic(pub(crate) GenericArgument);

impl Generic {
    /// For a type parameter.
    pub fn of_type<T: Number>() -> Generic {
        Generic(GenericArgument::Type(T::TYPE))
    }

    /// For a `const` parameter.
    pub fn constant<T: Scalar>(value: T) -> Generic {
        Generic::array(&[value])
    }

    /// For a `const` array, row by row.
    pub fn array<T: Scalar>(values: &[T]) -> Generic {
        Generic(GenericArgument::Constant(values.iter().map(|value| value.constant()).collect()))
    }
}

/// The choices that are not generic parameters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Settings {
    pub math: Math,
    pub unchecked: bool,
    pub block_size: Option<u64>,
    pub max_registers: Option<u32>,
}

/// A kernel with its constants chosen. [`Device::compile`](crate::Device::compile) turns it into
/// `K`, its launcher.
pub struct Variant<K = Kernel> {
    item: std::result::Result<Arc<Item>, Diagnostic>,
    pub(crate) generics: Vec<GenericArgument>,
    pub(crate) replacements: Vec<Arc<Item>>,
    pub(crate) settings: Settings,
    launcher: PhantomData<fn() -> K>,
}

impl<K> Variant<K> {
    pub(crate) fn new(
        item: std::result::Result<Arc<Item>, Diagnostic>,
        generics: Vec<Generic>,
    ) -> Self {
        let generics = generics.into_iter().map(|generic| generic.0).collect();
        Variant {
            item,
            generics,
            replacements: Vec::new(),
            settings: Settings::default(),
            launcher: PhantomData,
        }
    }

    /// The kernel's name in its source.
    pub fn name(&self) -> &str {
        self.item.as_ref().map_or("", |item| item.name())
    }

    /// Chooses the arithmetic. The default is [`Math::Fast`].
    #[must_use]
    pub fn math(mut self, math: Math) -> Self {
        self.settings.math = math;
        self
    }

    /// Sets the work-items that a GPU runs at once for each block; wider inner loops take turns.
    /// It is also the number of iterations in each block of a plain map, which is all that a CPU uses
    /// it for. Results do not depend on it.
    #[must_use]
    pub fn block_size(mut self, items: std::num::NonZeroU32) -> Self {
        self.settings.block_size = Some(items.get().into());
        self
    }

    /// Caps the registers of each work-item on a CUDA device. Other devices have no such control.
    #[must_use]
    pub fn max_registers(mut self, registers: std::num::NonZeroU32) -> Self {
        self.settings.max_registers = Some(registers.get());
        self
    }

    /// Makes the kernel call the device function `name` of `file` in place of its own of that name.
    /// The new one takes any of the old one's parameters, by name, and returns the same type.
    pub fn replace(mut self, name: &str, file: &KernelFile) -> Result<Self> {
        let function = file.find(name, Kind::Function)?;
        foehn_kernel_dsl::check_replacement(self.item()?, function)
            .map_err(|mistake| Error::source(&mistake))?;
        self.replacements.insert(0, Arc::clone(function));
        Ok(self)
    }

    /// Leaves out the bounds checks, except on the checking device.
    ///
    /// # Safety
    /// Every index of every launch must be in range.
    #[must_use]
    pub unsafe fn unchecked(mut self) -> Self {
        self.settings.unchecked = true;
        self
    }

    /// The same variant, with a launcher whose arguments are checked at run time.
    pub fn untyped(&self) -> Variant {
        self.retyped()
    }

    fn retyped<L>(&self) -> Variant<L> {
        Variant {
            item: self.item.clone(),
            generics: self.generics.clone(),
            replacements: self.replacements.clone(),
            settings: self.settings,
            launcher: PhantomData,
        }
    }

    /// The self-contained source for `target`. Needs no device and no compiler.
    pub fn emit(&self, target: Target) -> Result<String> {
        let simd = Simd::best();
        let kernel = self.specialise(target, target != Target::Rust || Simd::has_fma())?;
        let c = |dialect| {
            c_family::generate(&kernel, &self.settings, dialect, c_family::DEFAULT_BLOCK_SIZE)
                .source
        };
        Ok(match target {
            Target::Cuda => c(Dialect::Cuda),
            Target::OpenCl => c(Dialect::OpenCl),
            Target::Rust => rust::generate(&kernel, simd).source,
        })
    }

    pub(crate) fn item(&self) -> Result<&Arc<Item>> {
        self.item.as_ref().map_err(Error::source)
    }

    pub(crate) fn specialise(&self, target: Target, has_fast_fma: bool) -> Result<ir::Kernel> {
        self.specialise_for(target, target.processor(), has_fast_fma)
    }

    pub(crate) fn specialise_for(
        &self,
        target: Target,
        processor: Processor,
        has_fast_fma: bool,
    ) -> Result<ir::Kernel> {
        let fast = self.settings.math == Math::Fast;
        let options = Options {
            fuse: fast && has_fast_fma,
            native_functions: fast && target != Target::Rust,
            bounds_checks: !self.settings.unchecked,
            processor,
            block_size: self.settings.block_size,
            layout: target.layout(),
        };
        foehn_kernel_dsl::specialise(self.item()?, &self.generics, &self.replacements, options)
            .map_err(|mistake| Error::source(&mistake))
    }
}

impl<K> Clone for Variant<K> {
    fn clone(&self) -> Self {
        self.retyped()
    }
}

impl<K> std::fmt::Debug for Variant<K> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Variant")
            .field("name", &self.name())
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}

/// A kernel's source as `#[kernel]` embeds it, parsed on first use.
pub struct Embedded {
    bundle: &'static str,
    item: OnceLock<std::result::Result<Arc<Item>, Diagnostic>>,
}

impl Embedded {
    /// `bundle` is an encoded [`Bundle`].
    pub const fn new(bundle: &'static str) -> Embedded {
        Embedded { bundle, item: OnceLock::new() }
    }

    /// The variant for these generic arguments.
    pub fn variant<K>(&self, generics: Vec<Generic>) -> Variant<K> {
        let item = self.item.get_or_init(|| Bundle::decode(self.bundle)?.load());
        Variant::new(item.clone(), generics)
    }
}
