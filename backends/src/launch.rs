//! Launching a compiled kernel: every argument is checked against its parameter first.

use crate::buffer::{Buffer, Storage};
use crate::device::{Compiled, Device, lock};
use crate::driver::{Launch, Queue};
use crate::error::{Error, Result};
use crate::field::{Field, FieldShape};
use crate::number::{Number, Scalar};
use crate::stream::Stream;
use crate::tune::Rehearsal;
use crate::variant::Generic;
use foehn_kernel_dsl::ir::{BLOCK_LIMIT, Memory, Parameter, Shape, Space};
use foehn_kernel_dsl::{Constant, GenericArgument, ScalarType};
use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};

/// One argument of an untyped launch: make it with `into()` from a number, a `bool`, or a
/// reference to a [`Buffer`] or [`Field`]. The borrows are what keeps arguments from aliasing.
pub struct Argument<'a> {
    given: Given<'a>,
    /// Two threads must not launch with the same mutable borrow.
    not_sync: PhantomData<Cell<()>>,
}

enum Given<'a> {
    Scalar(Constant),
    Memory { storage: &'a Storage, element: ScalarType, mutable: bool, field: Option<FieldShape> },
}

impl<'a> Argument<'a> {
    fn memory<T: Number>(buffer: &'a Buffer<T>, mutable: bool, field: Option<FieldShape>) -> Self {
        Argument {
            given: Given::Memory { storage: &buffer.storage, element: T::TYPE, mutable, field },
            not_sync: PhantomData,
        }
    }
}

impl<T: Scalar> From<T> for Argument<'_> {
    fn from(value: T) -> Self {
        Argument { given: Given::Scalar(value.constant()), not_sync: PhantomData }
    }
}

impl<'a, T: Number> From<&'a Buffer<T>> for Argument<'a> {
    fn from(buffer: &'a Buffer<T>) -> Self {
        Argument::memory(buffer, false, None)
    }
}

impl<'a, T: Number> From<&'a mut Buffer<T>> for Argument<'a> {
    fn from(buffer: &'a mut Buffer<T>) -> Self {
        Argument::memory(buffer, true, None)
    }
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

/// A value that a launch passes as its scalars, in order.
pub trait ByValue {
    /// Appends the scalars.
    fn push_to(&self, arguments: &mut Vec<Argument<'_>>);
}

/// `value` as the argument for a `const` parameter.
pub fn generic(value: &impl ByValue) -> Generic {
    let mut scalars = Vec::new();
    value.push_to(&mut scalars);
    let constant = |argument: Argument<'_>| match argument.given {
        Given::Scalar(constant) => Some(constant),
        Given::Memory { .. } => None,
    };
    Generic(GenericArgument::Constant(scalars.into_iter().filter_map(constant).collect()))
}

impl<T: Scalar> ByValue for T {
    fn push_to(&self, arguments: &mut Vec<Argument<'_>>) {
        arguments.push((*self).into());
    }
}

impl<T: ByValue, const N: usize> ByValue for [T; N] {
    fn push_to(&self, arguments: &mut Vec<Argument<'_>>) {
        self.iter().for_each(|element| element.push_to(arguments));
    }
}

macro_rules! tuples_by_value {
    ($(($($part:ident $position:tt)+))+) => {$(
        impl<$($part: ByValue),+> ByValue for ($($part,)+) {
            fn push_to(&self, arguments: &mut Vec<Argument<'_>>) {
                $(self.$position.push_to(arguments);)+
            }
        }
    )+};
}

tuples_by_value! { (A 0) (A 0 B 1) (A 0 B 1 C 2) (A 0 B 1 C 2 D 3) (A 0 B 1 C 2 D 3 E 4) (A 0 B 1 C 2 D 3 E 4 F 5) }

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
        if arguments.len() != kernel.parameters.len() {
            return Err(refuse(format!(
                "it takes {} arguments, found {}",
                kernel.parameters.len(),
                arguments.len()
            )));
        }
        let mut rehearsal = self.rehearsal.as_deref().map(lock);
        if let Some(rehearsal) = &mut rehearsal {
            rehearsal.note_sizes(arguments.iter().filter_map(|argument| match argument.given {
                Given::Scalar(value) => value.ty().is_integer().then(|| value.bits()),
                Given::Memory { storage, .. } => Some(storage.len as u64),
            }));
            for argument in arguments {
                if let Given::Memory { storage, element, mutable: true, field } = argument.given {
                    rehearsal.protect(storage, element, field)?;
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
                    self.device.owns(&storage.device, &kernel.name, &memory.name)?;
                    let stand_in = rehearsal.as_ref().and_then(|known| known.stand_in(storage));
                    (length, Some(&*stand_in.unwrap_or(storage).memory))
                }
            };
            words.push(word);
            memories.push(memory);
        }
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
                run()
            }
        }
    }
}

/// The argument's first extent and storage, or how it fails to match `memory`.
fn fit<'a>(memory: &Memory, given: &Given<'a>) -> std::result::Result<(u64, &'a Storage), String> {
    let (
        &Space::Global { mutable: written, shape },
        &Given::Memory { storage, element, mutable, field },
    ) = (&memory.space, given)
    else {
        return Err("must be a buffer or field, not a number".to_owned());
    };
    if element != memory.element {
        return Err(format!("must hold {}, not {element}", memory.element));
    }
    if written && !mutable {
        return Err("is written, so it must be passed as `&mut`".to_owned());
    }
    let (len, stride) = (storage.len as u64, shape.stride());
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
