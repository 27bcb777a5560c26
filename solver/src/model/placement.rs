//! Where each mesh element lives in the device's fields.
//!
//! The mesh is cut into as many consecutive parts as a block has lanes, and each lane takes one.
//! The elements of a block then mostly have their neighbours together in another block, in the same
//! lanes, so that a CPU reads them with one vector load instead of a gather.
//!
//! A run that works on whole columns cuts only the ground. A column of elements then keeps to one
//! lane of a stack of consecutive blocks.

#[derive(Clone)]
pub struct Placement {
    /// 1 unless columns are kept together; each element is then a column of its own.
    levels: usize,
    columns: usize,
    lanes: usize,
    stacks: usize,
}

impl Placement {
    pub fn new(elements: usize, levels: usize, lanes: usize) -> Placement {
        let columns = elements / levels;
        Placement { levels, columns, lanes, stacks: columns.div_ceil(lanes) }
    }

    pub fn levels(&self) -> usize {
        self.levels
    }

    /// The elements that a field has, padding included.
    pub fn slots(&self) -> usize {
        self.column_slots() * self.levels
    }

    /// The same for a field with one element for each column.
    pub fn column_slots(&self) -> usize {
        self.stacks * self.lanes
    }

    pub fn slot_of(&self, element: usize) -> usize {
        let (level, column) = (element / self.columns, element % self.columns);
        (column % self.stacks * self.levels + level) * self.lanes + column / self.stacks
    }

    /// Padding repeats the last column. It then evolves as that does, and kernels need no guard.
    pub fn column_at(&self, column_slot: usize) -> usize {
        (column_slot % self.lanes * self.stacks + column_slot / self.lanes).min(self.columns - 1)
    }

    pub fn element_at(&self, slot: usize) -> usize {
        let (block, lane) = (slot / self.lanes, slot % self.lanes);
        block % self.levels * self.columns + self.column_at(block / self.levels * self.lanes + lane)
    }

    /// The slot of each element, in the mesh's order.
    pub fn slots_in_order(&self) -> impl Iterator<Item = usize> {
        (0..self.columns * self.levels).map(|element| self.slot_of(element))
    }
}
