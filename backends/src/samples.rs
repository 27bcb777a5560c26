//! Made-up arguments, for timing a kernel that no program launches yet.

use crate::buffer::Buffer;
use crate::device::Device;
use crate::driver::store_bits;
use crate::error::{Error, Result};
use crate::field::FieldShape;
use crate::kernel_file::parse;
use crate::launch::{Argument, Kernel};
use foehn_kernel_dsl::ir::{Memory, Parameter, Shape, Space};
use foehn_kernel_dsl::{Constant, ScalarType};

/// The numbers in a buffer or field whose length is not given.
const USUAL_VALUES: u64 = 1 << 22;

/// Arguments for any kernel. Floats in memory lie between 0.5 and 1.5, and integers are zero, which
/// is a valid index. The same samples serve every variant of a kernel.
#[derive(Debug)]
pub struct Samples {
    given: Vec<(String, String)>,
    /// For each parameter, the memory made for each shape that it has had.
    made: Vec<Vec<Made>>,
}

type Made = (Shape, Buffer<u8>, Option<FieldShape>);

impl Samples {
    /// `given` has a text for some parameters by name: the value of a number, or the first extent of
    /// a buffer or field. The numbers of a small array or tuple are separated by commas, and a
    /// struct's are named as in `grid.dx`. Every number must be given.
    pub fn new(given: &[(&str, &str)]) -> Samples {
        let given = given.iter().map(|&(name, text)| (name.to_owned(), text.to_owned())).collect();
        Samples { given, made: Vec::new() }
    }

    /// Queues `kernel` on the samples, which are made at the first launch.
    pub fn launch(&mut self, kernel: &Kernel) -> Result<()> {
        let ir = &*kernel.compiled().ir;
        let parameters = &ir.parameters[..ir.parameters.len() - usize::from(!ir.prints.is_empty())];
        let refuse = |name: &str, problem: String| Error::Setting {
            setting: format!("`{name}` of `{}`", ir.name),
            problem,
        };
        let text_of = |name: &str| {
            self.given.iter().rev().find(|pair| pair.0 == name).map(|pair| pair.1.as_str())
        };
        let name_of = |parameter: &'_ Parameter| match parameter {
            Parameter::Scalar(name, _) => name.clone(),
            Parameter::Memory(id) => ir.memory(*id).name.clone(),
        };
        if self.made.is_empty() {
            let mut names: Vec<String> = parameters.iter().map(name_of).collect();
            names.dedup();
            if let Some((name, _)) = self.given.iter().find(|pair| !names.contains(&pair.0)) {
                return Err(refuse(name, format!("its arguments are {}", names.join(", "))));
            }
        }
        self.made.resize_with(parameters.len().max(self.made.len()), Vec::new);
        for (parameter, made) in parameters.iter().zip(&mut self.made) {
            if let Parameter::Memory(id) = parameter
                && let memory @ Memory { name, space: Space::Global { shape, .. }, .. } =
                    ir.memory(*id)
                && made.iter().all(|known| known.0 != *shape)
            {
                let length = text_of(name).map(|text| {
                    text.parse()
                        .map_err(|_| refuse(name, format!("expected a length, found `{text}`")))
                });
                let (buffer, field) = sample(kernel.device(), memory, *shape, length.transpose()?)?;
                made.push((*shape, buffer, field));
            }
        }
        let mut arguments = Vec::new();
        for (position, (parameter, made)) in parameters.iter().zip(&mut self.made).enumerate() {
            match parameter {
                Parameter::Scalar(name, ty) => {
                    let count = |all: &[Parameter]| {
                        all.iter()
                            .filter(|it| matches!(it, Parameter::Scalar(other, _) if other == name))
                            .count()
                    };
                    let text = text_of(name)
                        .ok_or_else(|| refuse(name, format!("it needs a value of type {ty}")))?;
                    let parts: Vec<_> = text.split(',').collect();
                    let value = parts
                        .get(count(&parameters[..position]))
                        .and_then(|part| parse(*ty, part.trim()));
                    let wrong = || {
                        refuse(
                            name,
                            format!("expected {} of type {ty}, found `{text}`", count(parameters)),
                        )
                    };
                    arguments.push(Argument::scalar(
                        value.filter(|_| parts.len() == count(parameters)).ok_or_else(wrong)?,
                    ));
                }
                Parameter::Memory(id) => {
                    let memory = ir.memory(*id);
                    let made = made.iter_mut().find(|known| matches!(memory.space, Space::Global { shape, .. } if shape == known.0));
                    arguments.extend(
                        made.map(|(_, buffer, field)| Argument::untyped(buffer, memory, *field)),
                    );
                }
            }
        }
        kernel.launch(&arguments)
    }
}

fn sample(
    device: &Device,
    memory: &Memory,
    shape: Shape,
    length: Option<u64>,
) -> Result<(Buffer<u8>, Option<FieldShape>)> {
    let (rows, field) = match shape {
        Shape::Rows { count, length: row } => {
            (length.or(count).unwrap_or(USUAL_VALUES.div_ceil(row)), None)
        }
        Shape::Field { components, nodes, lanes } => {
            let elements =
                length.unwrap_or(USUAL_VALUES.div_ceil(components * nodes).next_power_of_two());
            let [elements, components, nodes, lanes] =
                [elements, components, nodes, lanes].map(|it| it as usize);
            (
                elements.div_ceil(lanes) as u64,
                Some(FieldShape { elements, components, nodes, lanes }),
            )
        }
    };
    let (record, size) = (&memory.record, memory.record.bytes as usize);
    let mut buffer = device
        .zeros(rows.saturating_mul(shape.stride()).saturating_mul(memory.element.bytes() as u64)
            as usize)?;
    let mut bytes = Vec::new();
    bytes
        .try_reserve_exact(buffer.len())
        .map_err(|error| Error::driver("the host", "making samples", error))?;
    bytes.resize(buffer.len(), 0);
    let (count, mut drawn) = (bytes.len() / size, 0u64);
    let mut fill = |position: usize| {
        for &(ty, offset) in &record.scalars {
            // Multiples of the golden ratio spread evenly.
            drawn = drawn.wrapping_add(0x9e37_79b9_7f4a_7c15);
            let value = 0.5 + (drawn >> 11) as f64 / (1u64 << 53) as f64;
            let bits = match ty {
                ScalarType::F16 => half::f16::from_f64(value).to_bits().into(),
                _ if ty.is_float() => Constant::from(value).cast(ty).bits(),
                _ => 0,
            };
            store_bits(&mut bytes[position * size + offset as usize..][..ty.bytes()], bits);
        }
    };
    match field {
        Some(field) => field.for_each_position(device, 0..field.elements, fill),
        None => (0..count).for_each(&mut fill),
    }
    buffer.write(0, &bytes).map(|()| (buffer, field))
}
