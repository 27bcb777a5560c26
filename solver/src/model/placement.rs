//! Where each mesh element lives in the device's fields.
//!
//! The mesh is cut into as many consecutive parts as a block has lanes, and each lane takes one.
//! The elements of a block then mostly have their neighbours together in another block, in the same
//! lanes, so that a CPU reads them with one vector load instead of a gather.

use crate::mesh::{Link, Mesh};

/// Blocks in a cluster. A cluster's state should fit the last-level cache several times over.
const CLUSTER_BLOCKS: usize = 64;

pub struct Placement {
    elements: usize,
    lanes: usize,
    /// The element of lane 0 in each block, and the inverse of that.
    leaders: Vec<usize>,
    blocks: Vec<usize>,
}

impl Placement {
    pub fn new(mesh: &Mesh, lanes: usize) -> Placement {
        let elements = mesh.element_count();
        let leaders = clustered(mesh, elements.div_ceil(lanes));
        let mut blocks = vec![0; leaders.len()];
        for (block, &leader) in leaders.iter().enumerate() {
            blocks[leader] = block;
        }
        Placement { elements, lanes, leaders, blocks }
    }

    /// The elements that a field has, padding included.
    pub fn slots(&self) -> usize {
        self.leaders.len() * self.lanes
    }

    pub fn slot_of(&self, element: usize) -> usize {
        self.blocks[element % self.blocks.len()] * self.lanes + element / self.blocks.len()
    }

    /// Padding repeats the last element. It then evolves as that does, and kernels need no guard.
    pub fn element_at(&self, slot: usize) -> usize {
        (slot % self.lanes * self.leaders.len() + self.leaders[slot / self.lanes])
            .min(self.elements - 1)
    }
}

/// The first `count` elements, in compact clusters grown through their faces, so that a block's
/// neighbours are mostly visited just before or after it.
fn clustered(mesh: &Mesh, count: usize) -> Vec<usize> {
    let (mut order, mut taken) = (Vec::with_capacity(count), vec![false; count]);
    for seed in 0..count {
        if std::mem::replace(&mut taken[seed], true) {
            continue;
        }
        let (start, mut next) = (order.len(), order.len());
        order.push(seed);
        while next < order.len() && order.len() - start < CLUSTER_BLOCKS {
            for face in 0..mesh.faces_per_element() {
                if let Link::Neighbour { element, .. } = mesh.link(order[next], face)
                    && element < count
                    && !std::mem::replace(&mut taken[element], true)
                {
                    order.push(element);
                }
            }
            next += 1;
        }
        order[start..].sort_unstable();
    }
    order
}
