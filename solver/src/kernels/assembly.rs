//! Direct stiffness summation and the wall projection, which make a CG field continuous.
//!
//! Each node gathers its own copies, so nothing is scattered and no atomics are needed. All copies
//! list one another in the same order, and therefore end with the same bits.

use super::scheme::{At, MOMENTUM, Scheme, Span, components, dot, store_variables};
use foehn_backends::{device, kernel};

/// In a block's last lane, this marks a slot whose copies are one node of one other block, each in its
/// own lane. A CPU then loads a whole vector, and need not look at each lane.
#[device]
const ALIGNED: u32 = u32::MAX - 1;

#[device]
fn decoded(s: Scheme, copy: u32) -> At {
    At { element: (copy >> s.node_bits) as usize, node: (copy & ((1 << s.node_bits) - 1)) as usize }
}

/// Whether a slot of `block` is [`ALIGNED`], and if so the copy of `lane`.
#[device]
fn aligned(s: Scheme, copies: &Field<u32>, block: usize, lane: usize, slot: usize) -> (bool, At) {
    let first = decoded(s, copies[[block * s.lanes, 0, slot]]);
    let is_aligned = s.lanes > 1 && copies[[block * s.lanes + s.lanes - 1, 0, slot]] == ALIGNED;
    (is_aligned, At { element: first.element / s.lanes * s.lanes + lane, node: first.node })
}

/// Asks for the copy that will be gathered `LEAD` slots after `slot`, maybe in the next block.
#[device]
fn prefetch_copy<T: Real>(s: Scheme, field: &Field<T>, copies: &Field<u32>, at: At, slot: usize) {
    const LEAD: usize = 32;
    let later = slot + LEAD.min(s.copy_slots);
    let next = (later >= s.copy_slots) as usize;
    let block = at.element / s.lanes + next;
    if block < copies.blocks() {
        // The first lane's cache line mostly holds the others' too.
        let other = decoded(s, copies[[block * s.lanes, 0, later - next * s.copy_slots]]);
        #[unroll]
        for v in 0..s.variables {
            field.prefetch([other.element, v, other.node]);
        }
    }
}

#[device]
fn added<T: Real>(count: usize, mut sum: [T; 5], values: [T; 5]) -> [T; 5] {
    for v in 0..count {
        sum[v] += values[v];
    }
    sum
}

/// The sum over the copies of a node of `count` components, which were multiplied by their shares.
/// In DG it is the node's own value.
///
/// The node's slots in `copies` are `starts[node]..starts[node + 1]`, padded with `u32::MAX`. A lone
/// slot holds the other copy, since two numbers add alike in either order; several hold all copies.
#[device]
pub fn summed<T: Real>(
    s: Scheme,
    field: &Field<T>,
    count: usize,
    starts: &[u32],
    copies: &Field<u32>,
    at: At,
) -> [T; 5] {
    if !s.continuous {
        return components::<T, 5>(field, at, 0, count);
    }
    let (first, end) = (starts[at.node] as usize, starts[at.node + 1] as usize);
    // Minus zero is the number that changes no sum.
    let mut sum =
        if end <= first + 1 { components::<T, 5>(field, at, 0, count) } else { [-0.0; 5] };
    for slot in first..end {
        // The smaller fields are those of iterations, which mostly find them in a cache.
        if count == s.variables {
            prefetch_copy(s, field, copies, at, slot);
        }
        let (is_aligned, other) =
            aligned(s, copies, at.element / s.lanes, at.element % s.lanes, slot);
        if is_aligned {
            sum = added(count, sum, components::<T, 5>(field, other, 0, count));
        } else {
            let copy = copies[[at.element, 0, slot]];
            if copy != u32::MAX {
                sum = added(count, sum, components::<T, 5>(field, decoded(s, copy), 0, count));
            }
        }
    }
    sum
}

/// In CG, `vector` without its parts normal to the walls at a node. `walls` has one more than the
/// number of the node's projector, or 0.
#[device]
pub fn tangent<T: Real>(
    s: Scheme,
    walls: &Field<u32>,
    projectors: &[[[T]]],
    at: At,
    vector: [T; 3],
) -> [T; 3] {
    let mut along = vector;
    let wall = if s.continuous { walls[[at.element, 0, at.node]] } else { 0 };
    if wall != 0 {
        let projector = projectors[(wall - 1) as usize];
        for i in 0..s.dimension {
            let mut row = [0.0; 3];
            for j in 0..s.dimension {
                row[j] = projector[i][j];
            }
            along[i] = dot(s, row, vector);
        }
    }
    along
}

/// A state [`summed`] over the copies of a node, with its momentum made [`tangent`].
#[device]
pub fn assembled<T: Real>(
    s: Scheme,
    field: &Field<T>,
    starts: &[u32],
    copies: &Field<u32>,
    walls: &Field<u32>,
    projectors: &[[[T]]],
    at: At,
) -> [T; 5] {
    let sum = summed(s, field, s.variables, starts, copies, at);
    let momentum = [sum[MOMENTUM], sum[MOMENTUM + 1], sum[MOMENTUM + 2]];
    let [u, v, w] = tangent(s, walls, projectors, at, momentum);
    [sum[0], sum[1], u, v, w]
}

/// Direct stiffness summation of a whole field.
#[kernel]
pub fn assemble<T: Real, const S: Scheme>(
    span: Span,
    shares: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    starts: &[u32; S.nodes + 1],
    copies: &Field<u32, 1, { S.copy_slots }, { S.lanes }>,
    walls: &Field<u32, 1, { S.nodes }, { S.lanes }>,
    projectors: &[[[T; S.dimension]; S.dimension]],
    continuous: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            store_variables(
                S,
                continuous,
                at,
                assembled(S, shares, starts, copies, walls, projectors, at),
            );
        }
    }
}
