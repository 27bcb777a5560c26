//! Where each mesh element lives in the device's fields.
//!
//! The elements come in three groups of whole blocks: those that touch no other rank's, those that
//! do, and the ghosts. Each group is cut into as many consecutive parts as a block has lanes, and
//! each lane takes one. The elements of a block then mostly have their neighbours together in another
//! block, in the same lanes, so that a CPU reads them with one vector load instead of a gather.
//!
//! The blocks run upwards first and then along the ground. Neighbours above and below are then still
//! in the cache, and those of one thread's blocks are mostly its own.
//!
//! A slice is cut into tiles instead, if they are alike. Fewer neighbours then lie in another lane.
//!
//! A run that works on whole columns cuts only the ground. A column of elements then keeps to one
//! lane of a stack of consecutive blocks.

use crate::kernels::scheme::Span;
use crate::mesh::Mesh;

#[derive(Clone)]
pub struct Placement {
    /// 1 unless columns are kept together; each element is then a column of its own.
    levels: usize,
    lanes: usize,
    /// The stacks in each group.
    stacks: [usize; 3],
    /// Each column's slot in a field with one element for each column, and the reverse.
    column_slots: Vec<u32>,
    columns: Vec<u32>,
    /// The slots of this rank's own elements.
    owned: Vec<u32>,
}

/// An order for the `count` positions in a lane, in which those one `layer` apart come close together,
/// also where the upper one lies in the next lane. Positions are wound round the lane a few times.
fn upwards_first(count: usize, layer: usize) -> Vec<usize> {
    let mut order: Vec<usize> = (0..count).collect();
    if count > 0 && layer > 0 {
        let gap = |turns: usize| (turns * layer % count).min(count - turns * layer % count);
        let best = (1..=2 * count.div_ceil(layer)).min_by_key(|&turns| turns + gap(turns));
        order.sort_by_key(|position| position * best.unwrap_or(1) % count);
    }
    order
}

/// The width and height of the tile with the fewest faces on cuts, of which `count` fill a slice.
fn best_tile([width, height]: [usize; 2], count: usize) -> Option<[usize; 2]> {
    let fits = |across: &usize| {
        count.is_multiple_of(*across)
            && width.is_multiple_of(*across)
            && height.is_multiple_of(count / across)
    };
    let on_cuts = |parts: usize, length: usize| if parts > 1 { parts * length } else { 0 };
    let faces = |&across: &usize| on_cuts(across, height) + on_cuts(count / across, width);
    let across = (1..=count).filter(fits).min_by_key(faces)?;
    Some([width / across, height * across / count])
}

impl Placement {
    /// `is_on_the_edge` tells which of the part's own elements touch another rank's.
    pub fn new(mesh: &Mesh, levels: usize, lanes: usize, is_on_the_edge: &[bool]) -> Placement {
        let (part, count) = (&mesh.part, mesh.element_count() / levels);
        let mut groups: [Vec<u32>; 3] = Default::default();
        for column in 0..count {
            groups[if part.owns(column) { usize::from(is_on_the_edge[column]) } else { 2 }]
                .push(column as u32);
        }
        let stacks = groups.each_ref().map(|group| group.len().div_ceil(lanes));
        let (mut columns, mut column_slots) = (Vec::new(), vec![0; count]);
        for (group, stacks) in groups.iter_mut().zip(stacks) {
            let mut layer = if levels == 1 { group.len() / part.levels } else { 0 };
            if mesh.dimension == 2
                && layer > 0
                && let Some([width, height]) = best_tile([layer, part.levels], lanes)
            {
                let mut places: Vec<usize> = (0..group.len()).collect();
                places.sort_by_key(|place| (place / layer / height, place % layer / width));
                (*group, layer) = (places.into_iter().map(|place| group[place]).collect(), width);
            }
            let places = |position| (0..lanes).map(move |lane| lane * stacks + position);
            for place in upwards_first(stacks, layer).into_iter().flat_map(places) {
                if let Some(&column) = group.get(place) {
                    column_slots[column as usize] = columns.len() as u32;
                }
                // Padding repeats the last column. It then evolves as that does, and needs no guard.
                columns.push(group[place.min(group.len() - 1)]);
            }
        }
        let mut placement =
            Placement { levels, lanes, stacks, column_slots, columns, owned: Vec::new() };
        placement.owned = part.owned().map(|element| placement.slot_of(element) as u32).collect();
        placement
    }

    pub fn levels(&self) -> usize {
        self.levels
    }

    /// The elements that kernels work on, padding included.
    pub fn slots(&self) -> usize {
        self.column_slots() * self.levels
    }

    /// The elements of a field that neighbours read.
    pub fn slots_with_ghosts(&self) -> usize {
        self.columns.len() * self.levels
    }

    /// Like [`Self::slots`], for a field with one element for each column.
    pub fn column_slots(&self) -> usize {
        (self.stacks[0] + self.stacks[1]) * self.lanes
    }

    /// The blocks that need no ghosts, and those that do.
    pub fn spans(&self) -> [Span; 2] {
        let [inside, edge, _] = self.stacks.map(|stacks| stacks * self.levels);
        [Span { first: 0, count: inside }, Span { first: inside as u32, count: edge }]
    }

    pub fn slot_of(&self, element: usize) -> usize {
        let count = self.column_slots.len();
        let slot = self.column_slots[element % count] as usize;
        (slot / self.lanes * self.levels + element / count) * self.lanes + slot % self.lanes
    }

    pub fn column_at(&self, column_slot: usize) -> usize {
        self.columns[column_slot] as usize
    }

    pub fn element_at(&self, slot: usize) -> usize {
        let (block, lane) = (slot / self.lanes, slot % self.lanes);
        let column = self.column_at(block / self.levels * self.lanes + lane);
        block % self.levels * self.column_slots.len() + column
    }

    /// Without padding or ghosts.
    pub fn owned_slots(&self) -> impl Iterator<Item = usize> {
        self.owned.iter().map(|&slot| slot as usize)
    }
}
