//! Which columns of elements a rank holds: its own, and as ghosts all that touch those.
//!
//! Elements are numbered level by level, both in the whole mesh and in a part. A part keeps the
//! whole mesh's order, so sums over neighbours have the same bits on any number of ranks.

use std::collections::BTreeSet;
use std::ops::Range;

use super::Link;
use super::curve::Patch;
use crate::ranks::Ranks;

/// About how many values the root takes in at a time.
const VALUES_PER_MESSAGE: usize = 1 << 18;

#[derive(Clone, Debug)]
pub struct Part {
    pub ranks: Ranks,
    pub levels: usize,
    /// In the whole mesh.
    all_columns: usize,
    /// The rising numbers there of the columns here, and the rank of each.
    columns: Vec<usize>,
    owners: Vec<usize>,
}

impl Part {
    pub fn new(
        ranks: Ranks,
        [all_columns, levels]: [usize; 2],
        columns: Vec<usize>,
        owner_of: impl Fn(usize) -> usize,
    ) -> Part {
        let owners = columns.iter().map(|&column| owner_of(column)).collect();
        Part { ranks, levels, all_columns, columns, owners }
    }

    /// An even share of a curve through `panels` rectangles, whose columns are numbered row by row.
    pub fn along_curve(
        ranks: Ranks,
        [width, height, panels]: [usize; 3],
        levels: usize,
        side_faces: usize,
        link: impl Fn(usize, usize) -> Link,
    ) -> Part {
        let (patch, all) = (Patch::new(width, height), width * height * panels);
        if ranks.count == 1 {
            return Part::new(ranks, [all, levels], (0..all).collect(), |_| 0);
        }
        let [start, end] = [0, 1].map(|next| ((ranks.own + next) * all).div_ceil(ranks.count));
        let mut held = BTreeSet::new();
        let beyond = |column, face| match link(column, face) {
            Link::Neighbour { element, face, .. } => Some((element, face)),
            Link::Wall => None,
        };
        for before in (0..panels).map(|panel| panel * patch.cells()) {
            patch.walk(start.saturating_sub(before)..end.saturating_sub(before), &mut |[x, y]| {
                let column = before + x + width * y;
                held.insert(column);
                // Across a face, and from there round the corners.
                for (next, entry) in (0..side_faces).filter_map(|face| beyond(column, face)) {
                    let turns = (0..side_faces).filter(|face| face / 2 != entry / 2);
                    held.extend(
                        turns.filter_map(|face| beyond(next, face)).map(|far| far.0).chain([next]),
                    );
                }
            });
        }
        Part::new(ranks, [all, levels], held.into_iter().collect(), |column| {
            let (before, within) = (column / patch.cells() * patch.cells(), column % patch.cells());
            (before + patch.place_of([within % width, within / width])) * ranks.count / all
        })
    }

    /// Ghosts included.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    pub fn element_count(&self) -> usize {
        self.columns.len() * self.levels
    }

    pub fn whole_element_count(&self) -> usize {
        self.all_columns * self.levels
    }

    pub fn owner(&self, element: usize) -> usize {
        self.owners[element % self.columns.len()]
    }

    pub fn owns(&self, element: usize) -> bool {
        self.owner(element) == self.ranks.own
    }

    pub fn owned(&self) -> impl Iterator<Item = usize> {
        (0..self.element_count()).filter(|&element| self.owns(element))
    }

    /// The element's number in the whole mesh.
    pub fn number(&self, element: usize) -> usize {
        element / self.columns.len() * self.all_columns + self.columns[element % self.columns.len()]
    }

    /// The element here that has this number in the whole mesh.
    pub fn find(&self, number: usize) -> Option<usize> {
        if self.columns.len() == self.all_columns {
            return Some(number);
        }
        let column = self.columns.binary_search(&(number % self.all_columns)).ok()?;
        Some(number / self.all_columns * self.columns.len() + column)
    }

    /// A link of the whole mesh, as one of this part. A ghost's far faces become walls, which touch
    /// no node of this rank's.
    pub fn localised(&self, link: Link) -> Link {
        let Link::Neighbour { element, face, orientation } = link else { return link };
        self.find(element).map_or(Link::Wall, |element| Link::Neighbour {
            element,
            face,
            orientation,
        })
    }

    /// Consecutive ranges of the whole mesh's elements, for streaming `each` values of every one.
    pub fn batches(&self, each: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let (all, step) = (self.whole_element_count(), (VALUES_PER_MESSAGE / each).max(1));
        (0..all).step_by(step).map(move |first| first..all.min(first + step))
    }

    /// Passes `sink`, on the root, `each` values for every element of the whole mesh in order, a
    /// batch at a time. `append` gives those of an element of this rank's. Collective.
    pub fn stream_to_root(
        &self,
        each: usize,
        append: impl Fn(usize, &mut Vec<f64>),
        mut sink: impl FnMut(&[f64]),
    ) {
        let mut owned = self.owned().peekable();
        for batch in self.batches(each) {
            let (mut numbers, mut values) = (Vec::new(), Vec::new());
            while let Some(element) = owned.next_if(|&element| self.number(element) < batch.end) {
                numbers.push(self.number(element) - batch.start);
                append(element, &mut values);
            }
            if self.ranks.count > 1 {
                let (numbers, arrived) = (self.ranks.gather(&numbers), self.ranks.gather(&values));
                values.resize(arrived.len(), 0.0);
                for (number, element) in numbers.into_iter().zip(arrived.chunks_exact(each)) {
                    values[number * each..][..each].copy_from_slice(element);
                }
            }
            sink(&values);
        }
    }
}
