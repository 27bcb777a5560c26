//! Values at the nodes of mesh elements, in the order that suits the device.

use crate::buffer::Buffer;
use crate::device::Device;
use crate::error::{Error, Result};
use crate::number::Number;
use std::ops::Range;

/// The extents of a [`Field`], which a kernel declares as `Field<T, COMPONENTS, NODES, NK>`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FieldShape {
    /// Mesh elements. Storage is rounded up to whole blocks.
    pub elements: usize,
    /// Values at each node.
    pub components: usize,
    /// Nodes in each element.
    pub nodes: usize,
    /// Elements in each block, Nk. They are interleaved in memory, to fill a CPU's vectors.
    pub lanes: usize,
}

/// An array that kernels and the host index as `[element, component, node]`, whatever order the
/// device keeps it in.
#[derive(Debug)]
pub struct Field<T: Number> {
    values: Buffer<T>,
    shape: FieldShape,
}

impl Device {
    /// A field of zeros.
    pub fn field<T: Number>(&self, shape: FieldShape) -> Result<Field<T>> {
        let FieldShape { elements, components, nodes, lanes } = shape;
        if [components, nodes, lanes].contains(&0) {
            return Err(Error::argument(
                "allocating a field",
                format!("only `elements` can be zero in {shape:?}"),
            ));
        }
        let len = [components, nodes, lanes]
            .into_iter()
            .fold(elements.div_ceil(lanes), usize::saturating_mul);
        Ok(Field { values: self.zeros(len)?, shape })
    }
}

impl<T: Number> Field<T> {
    /// The extents.
    pub fn shape(&self) -> FieldShape {
        self.shape
    }

    /// All the values in the device's order, padding included, for work that ignores position.
    pub fn as_buffer(&self) -> &Buffer<T> {
        &self.values
    }

    /// Like [`Field::as_buffer`], for writing.
    pub fn as_buffer_mut(&mut self) -> &mut Buffer<T> {
        &mut self.values
    }

    /// Waits for the device, and gives the values of `elements` as `[element][component][node]`.
    pub fn read(&self, elements: Range<usize>) -> Result<Vec<T>> {
        let blocks = self.blocks_of("reading a field", &elements)?;
        let mut stored = vec![T::default(); blocks.len()];
        self.values.read(blocks.start, &mut stored)?;
        let mut values = Vec::with_capacity(elements.len() * self.element_len());
        self.shape.for_each_position(self.values.storage.device(), elements, |position| {
            values.push(stored[position - blocks.start])
        });
        Ok(values)
    }

    /// Waits for the device, and overwrites whole elements from `first` on with `values`, which
    /// are ordered `[element][component][node]`.
    pub fn write(&mut self, first: usize, values: &[T]) -> Result<()> {
        let each = self.element_len();
        if !values.len().is_multiple_of(each) {
            return Err(Error::argument(
                "writing a field",
                format!("{} values are not whole elements of {each}", values.len()),
            ));
        }
        let elements = first..first.saturating_add(values.len() / each);
        let blocks = self.blocks_of("writing a field", &elements)?;
        let mut stored = vec![T::default(); blocks.len()];
        if stored.len() != values.len() {
            self.values.read(blocks.start, &mut stored)?;
        }
        let mut next = 0;
        self.shape.for_each_position(self.values.storage.device(), elements, |position| {
            stored[position - blocks.start] = values[next];
            next += 1;
        });
        self.values.write(blocks.start, &stored)
    }

    fn element_len(&self) -> usize {
        self.shape.components * self.shape.nodes
    }

    /// The positions in the buffer of the blocks that hold `elements`.
    fn blocks_of(&self, operation: &str, elements: &Range<usize>) -> Result<Range<usize>> {
        let FieldShape { elements: count, lanes, .. } = self.shape;
        if elements.start > elements.end || elements.end > count {
            return Err(Error::argument(
                operation,
                format!("the elements {elements:?} are not among its {count}"),
            ));
        }
        let block_len = lanes * self.element_len();
        Ok(elements.start / lanes * block_len..elements.end.div_ceil(lanes) * block_len)
    }
}

impl FieldShape {
    /// Visits the places of the values of `elements` on `device`, as `[element][component][node]`.
    pub(crate) fn for_each_position(
        &self,
        device: &Device,
        elements: Range<usize>,
        mut visit: impl FnMut(usize),
    ) {
        let FieldShape { components, nodes, lanes, .. } = *self;
        let layout = device.target().layout();
        let (component_stride, node_stride) =
            layout.strides(components as u64, nodes as u64, lanes as u64);
        for element in elements {
            let start = element / lanes * lanes * components * nodes + element % lanes;
            for component in 0..components {
                let start = start + component * component_stride as usize;
                (0..nodes).for_each(|node| visit(start + node * node_stride as usize));
            }
        }
    }
}
