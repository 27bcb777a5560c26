//! Where each mesh element lives in the device's fields.
//!
//! The mesh is cut into as many consecutive parts as a block has lanes, and each lane takes one.
//! The elements of a block then mostly have their neighbours together in another block, in the same
//! lanes, so that a CPU reads them with one vector load instead of a gather.

pub struct Placement {
    elements: usize,
    lanes: usize,
    blocks: usize,
}

impl Placement {
    pub fn new(elements: usize, lanes: usize) -> Placement {
        Placement { elements, lanes, blocks: elements.div_ceil(lanes) }
    }

    /// The elements that a field has, padding included.
    pub fn slots(&self) -> usize {
        self.blocks * self.lanes
    }

    pub fn slot_of(&self, element: usize) -> usize {
        element % self.blocks * self.lanes + element / self.blocks
    }

    /// Padding repeats the last element. It then evolves as that does, and kernels need no guard.
    pub fn element_at(&self, slot: usize) -> usize {
        (slot % self.lanes * self.blocks + slot / self.lanes).min(self.elements - 1)
    }
}
