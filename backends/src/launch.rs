//! Launching a compiled kernel: every argument is checked against its parameter first.

use crate::buffer::{Buffer, Slice, Storage};
use crate::device::{Compiled, Device, lock};
use crate::driver::{Launch, Queue};
use crate::element::{self, Element};
use crate::error::{Error, Result};
use crate::field::{Field, FieldShape};
use crate::log;
use crate::number::{Number, Scalar};
use crate::stream::Stream;
use crate::tune::Rehearsal;
use crate::variant::Generic;
use crate::view::{View, ViewMut};
use foehn_kernel_dsl::ir::{BLOCK_LIMIT, Memory, Parameter, Shape, Space};
use foehn_kernel_dsl::{Constant, GenericArgument, Layout, Record, ScalarType};
use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

/// One argument of an untyped launch: make it with `into()` from a number, a `bool`, or a
/// reference to a [`Buffer`], a view or a [`Field`]. The borrows are what keeps arguments from
/// aliasing.
pub struct Argument<'a> {
    given: Given<'a>,
    /// Two threads must not launch with the same mutable borrow.
    not_sync: PhantomData<Cell<()>>,
}

enum Given<'a> {
    Scalar(Constant),
    Memory {
        storage: &'a Storage,
        len: usize,
        element: Elements<'a>,
        mutable: bool,
        field: Option<FieldShape>,
    },
}

/// What a buffer holds. A number, the usual case, needs no allocation to describe.
#[derive(Clone, Copy)]
enum Elements<'a> {
    Scalar(ScalarType),
    Typed(fn() -> Record),
    Untyped(&'a Record),
}

impl Elements<'_> {
    fn are(self, record: &Record) -> bool {
        match self {
            Elements::Scalar(ty) => record.scalars == [(ty, 0)],
            _ => self.record() == *record,
        }
    }

    fn record(self) -> Record {
        match self {
            Elements::Scalar(ty) => Layout::Scalar(ty).record(),
            Elements::Typed(record) => record(),
            Elements::Untyped(record) => record.clone(),
        }
    }
}

impl<'a> Argument<'a> {
    pub(crate) fn scalar(value: Constant) -> Self {
        Argument { given: Given::Scalar(value), not_sync: PhantomData }
    }

    /// `bytes` as the elements of `memory`.
    pub(crate) fn untyped(
        bytes: &'a mut Buffer<u8>,
        memory: &'a Memory,
        field: Option<FieldShape>,
    ) -> Self {
        let (len, element) =
            (bytes.len() / memory.record.bytes as usize, Elements::Untyped(&memory.record));
        let mutable = matches!(memory.space, Space::Global { mutable: true, .. });
        Argument {
            given: Given::Memory { storage: &bytes.storage, len, element, mutable, field },
            not_sync: PhantomData,
        }
    }

    fn memory<T: Element>(buffer: &'a Slice<T>, mutable: bool, field: Option<FieldShape>) -> Self {
        let (storage, len) = (&buffer.storage, buffer.len());
        Argument {
            given: Given::Memory {
                storage,
                len,
                element: T::__SCALAR
                    .map_or(Elements::Typed(element::record::<T>), Elements::Scalar),
                mutable,
                field,
            },
            not_sync: PhantomData,
        }
    }
}

impl<T: Scalar> From<T> for Argument<'_> {
    fn from(value: T) -> Self {
        Argument::scalar(value.constant())
    }
}

macro_rules! arguments_from_slices {
    ($($from:ty, $mutable:literal;)+) => {$(
        impl<'a, T: Element> From<$from> for Argument<'a> {
            fn from(values: $from) -> Self {
                Argument::memory(values, $mutable, None)
            }
        }
    )+};
}

arguments_from_slices! {
    &'a Buffer<T>, false;
    &'a mut Buffer<T>, true;
    &'a Slice<T>, false;
    &'a mut Slice<T>, true;
    &'a View<'_, T>, false;
    &'a ViewMut<'_, T>, false;
    &'a mut ViewMut<'_, T>, true;
}

impl<'a, T: Number> From<&'a Field<T>> for Argument<'a> {
    fn from(field: &'a Field<T>) -> Self {
        Argument::memory(field.as_buffer(), false, Some(field.shape()))
    }
}

impl<'a, T: Number> From<&'a mut Field<T>> for Argument<'a> {
    fn from(field: &'a mut Field<T>) -> Self {
        Argument::memory(field.as_buffer(), true, Some(field.shape()))
    }
}

/// A struct that holds buffers or fields.
pub trait Holder {
    /// Appends its parts in order.
    fn lend<'b>(&'b mut self, arguments: &mut Vec<Argument<'b>>);

    /// The same, with all its memory read-only.
    fn show<'b>(&'b self, arguments: &mut Vec<Argument<'b>>);
}

/// Appends the scalars of `value`.
pub fn push_value(value: &impl Element, arguments: &mut Vec<Argument<'_>>) {
    value.__write(&mut |scalar| arguments.push(Argument::scalar(scalar)));
}

/// `values` as the argument for a `const` parameter.
pub fn generic(values: &[impl Element]) -> Generic {
    let mut scalars = Vec::new();
    values.iter().for_each(|value| value.__write(&mut |scalar| scalars.push(scalar)));
    Generic(GenericArgument::Constant(scalars))
}

/// A compiled kernel whose arguments are checked at run time. `#[kernel]` wraps one in a typed
/// launcher.
#[derive(Clone)]
pub struct Kernel {
    compiled: Arc<Compiled>,
    device: Device,
    /// While it is being tuned.
    rehearsal: Option<Arc<Mutex<Rehearsal>>>,
}

impl Kernel {
    pub(crate) fn new(device: Device, compiled: Arc<Compiled>) -> Kernel {
        Kernel { compiled, device, rehearsal: None }
    }

    pub(crate) fn rehearsed(self, rehearsal: Arc<Mutex<Rehearsal>>) -> Kernel {
        Kernel { rehearsal: Some(rehearsal), ..self }
    }

    pub(crate) fn device(&self) -> &Device {
        &self.device
    }

    pub(crate) fn compiled(&self) -> &Arc<Compiled> {
        &self.compiled
    }

    /// Queues the kernel on the device's own stream. A struct, tuple or small array is given as
    /// its scalars. A fault is reported here or by the next call that waits for the device.
    pub fn launch(&self, arguments: &[Argument<'_>]) -> Result<()> {
        self.enqueue(&**self.device.queue(), arguments)
    }

    /// Queues the kernel on another stream of the same device.
    pub fn launch_on(&self, stream: &Stream, arguments: &[Argument<'_>]) -> Result<()> {
        self.device.owns(stream.device(), &self.compiled.ir.name, "the stream")?;
        self.enqueue(stream.queue(), arguments)
    }

    fn enqueue(&self, queue: &dyn Queue, arguments: &[Argument<'_>]) -> Result<()> {
        let kernel = &*self.compiled.ir;
        let refuse =
            |problem: String| Error::argument(format!("launching `{}`", kernel.name), problem);
        let count = kernel.parameters.len() - usize::from(!kernel.prints.is_empty());
        if arguments.len() != count {
            return Err(refuse(format!("it takes {count} arguments, found {}", arguments.len())));
        }
        let mut rehearsal = self.rehearsal.as_deref().map(lock);
        if let Some(rehearsal) = &mut rehearsal {
            rehearsal.note_sizes(arguments.iter().filter_map(|argument| match argument.given {
                Given::Scalar(value) => value.ty().is_integer().then(|| value.bits()),
                Given::Memory { len, .. } => Some(len as u64),
            }));
            for argument in arguments {
                if let Given::Memory { storage, element, mutable, field, .. } = argument.given {
                    rehearsal.protect(storage, element.record().word(), mutable, field)?;
                }
            }
        }
        let (mut words, mut memories) =
            (Vec::with_capacity(arguments.len()), Vec::with_capacity(arguments.len()));
        for (parameter, argument) in kernel.parameters.iter().zip(arguments) {
            let (word, memory) = match (parameter, &argument.given) {
                (Parameter::Scalar(_, ty), Given::Scalar(value)) if value.ty() == *ty => {
                    (value.bits(), None)
                }
                (Parameter::Scalar(name, ty), _) => {
                    return Err(refuse(format!("`{name}` must be of type {ty}")));
                }
                (Parameter::Memory(id), given) => {
                    let memory = kernel.memory(*id);
                    let (length, storage) = fit(memory, given)
                        .map_err(|problem| refuse(format!("`{}` {problem}", memory.name)))?;
                    self.device.owns(storage.device(), &kernel.name, &memory.name)?;
                    let stand_in = rehearsal
                        .as_ref()
                        .and_then(|known| known.stand_in(storage, memory.element));
                    (length, Some(stand_in.unwrap_or(storage.region())))
                }
            };
            words.push(word);
            memories.push(memory);
        }
        let log = (!kernel.prints.is_empty()).then(|| log::new(&self.device)).transpose()?;
        words.extend(log.as_ref().map(|log| log.len() as u64));
        memories.extend(log.as_ref().map(|log| Some(log.storage.region())));
        match kernel.block_count(&words) {
            None => Err(refuse("its number of blocks divides by zero".to_owned())),
            Some(0) => Ok(()),
            Some(blocks @ BLOCK_LIMIT..) => {
                Err(refuse(format!("{blocks} blocks exceed the limit of {}", BLOCK_LIMIT - 1)))
            }
            Some(blocks) => {
                let launch = Launch { blocks, words: &words, memories: &memories };
                // SAFETY: each argument was just checked, and what is written came from a `&mut`.
                let run = || unsafe { queue.launch(&*self.compiled.program, &launch) };
                if let Some(recorder) = &mut *lock(self.device.recorder()) {
                    return recorder.record(&self.device, queue, &self.compiled, &launch, run);
                }
                // What was printed before a fault may explain it. A rehearsal prints nothing.
                let outcome = run();
                let printed = log
                    .as_ref()
                    .filter(|_| rehearsal.is_none())
                    .map(|log| log::print(kernel, queue, log));
                outcome.and(printed.unwrap_or(Ok(())))
            }
        }
    }
}

/// The argument's first extent and storage, or how it fails to match `memory`.
fn fit<'a>(memory: &Memory, given: &Given<'a>) -> std::result::Result<(u64, &'a Storage), String> {
    let (
        &Space::Global { mutable: written, shape },
        &Given::Memory { storage, len, element, mutable, field },
    ) = (&memory.space, given)
    else {
        return Err("must be a buffer or field, not a number".to_owned());
    };
    if !element.are(&memory.record) {
        return Err(format!("must hold {}, not {}", memory.record, element.record()));
    }
    if written && !mutable {
        return Err("is written, so it must be passed as `&mut`".to_owned());
    }
    let (len, stride) =
        (len as u64, shape.stride() * memory.element.bytes() as u64 / memory.record.bytes);
    match (shape, field) {
        (Shape::Rows { .. }, Some(_)) => Err("must be a buffer, not a field".to_owned()),
        (Shape::Field { .. }, None) => Err("must be a field, not a buffer".to_owned()),
        (Shape::Field { components, nodes, lanes }, Some(found))
            if [components, nodes, lanes]
                != [found.components, found.nodes, found.lanes].map(|extent| extent as u64) =>
        {
            Err(format!(
                "must have {components} components, {nodes} nodes and {lanes} lanes, not {}, {} and {}",
                found.components, found.nodes, found.lanes
            ))
        }
        (Shape::Rows { count: Some(count), .. }, _) if count.checked_mul(stride) != Some(len) => {
            Err(format!("must have {} values, not {len}", count.saturating_mul(stride)))
        }
        _ if !len.is_multiple_of(stride) => {
            Err(format!("must have a multiple of {stride} values, not {len}"))
        }
        _ => Ok((len / stride, storage)),
    }
}

impl std::fmt::Debug for Kernel {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Kernel({} on {})", self.compiled.ir.name, self.device.info().name)
    }
}
