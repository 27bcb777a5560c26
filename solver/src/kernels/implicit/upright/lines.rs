//! Products along one line of nodes, and what it passes to the two that continue it.

use super::table::{RATIO, SHARE};
use crate::kernels::scheme::{Scheme, node_on};
use foehn_backends::device;

/// What lies beyond one face of an element.
#[device]
pub struct Beyond {
    pub is_wall: bool,
    /// At a wall, the element itself.
    pub element: usize,
    /// As in `sizes`.
    pub ratio: f32,
    pub share: f32,
}

#[device]
fn beyond(links: &Field<i32>, sizes: &Field<f32>, element: usize, face: usize) -> Beyond {
    let link = links[[element, 0, face]];
    Beyond {
        is_wall: link < 0,
        element: if link < 0 { element } else { link as usize },
        ratio: sizes[[element, RATIO, face]],
        share: sizes[[element, SHARE, face]],
    }
}

#[device]
pub fn both_beyond(
    links: &Field<i32>,
    sizes: &Field<f32>,
    element: usize,
    axis: usize,
) -> [Beyond; 2] {
    [beyond(links, sizes, element, 2 * axis), beyond(links, sizes, element, 2 * axis + 1)]
}

/// The elements across both faces of `element`'s block, for [`prefetch_ends`]. A block's middle lane is
/// the least likely to be at a wall.
#[device]
pub fn flanks(s: Scheme, links: &Field<i32>, element: usize, axis: usize) -> [usize; 2] {
    let own = links[element / s.lanes * s.lanes + s.lanes / 2];
    [own[[0, 2 * axis]].max(0) as usize, own[[0, 2 * axis + 1]].max(0) as usize]
}

/// Asks for what continues a line in `ends`. Another core may have written it, and a CPU would wait for
/// each line in turn.
#[device]
pub fn prefetch_ends(
    s: Scheme,
    ends: &Field<f32>,
    flanks: [usize; 2],
    component: usize,
    axis: usize,
    line: usize,
) {
    #[unroll]
    for side in 0..2 {
        ends.prefetch([flanks[side], component, end_node(s, axis, 1 - side, line)]);
    }
}

#[device]
pub fn end_node(s: Scheme, axis: usize, side: usize, line: usize) -> usize {
    node_on(s, axis, side * (s.size - 1), line)
}

#[device]
pub fn line_of<const SIZE: usize>(
    s: Scheme,
    field: &Field<f32>,
    element: usize,
    axis: usize,
    line: usize,
) -> [f32; SIZE] {
    let mut values = [0.0; SIZE];
    for m in 0..SIZE {
        values[m] = field[[element, 0, node_on(s, axis, m, line)]];
    }
    values
}

/// The parts of `row` · `values` that keep and that change their sign when the line is turned round.
/// They give that product for both directions of the line, at the cost of one.
#[device]
pub fn even_and_odd<const SIZE: usize>(row: [f32; SIZE], values: [f32; SIZE]) -> [f32; 2] {
    let (mut parts, last) = ([-0.0; 2], SIZE - 1);
    for j in 0..SIZE / 2 {
        parts[0] += 0.5 * (row[j] + row[last - j]) * (values[j] + values[last - j]);
        parts[1] += 0.5 * (row[j] - row[last - j]) * (values[j] - values[last - j]);
    }
    if SIZE % 2 == 1 {
        parts[0] += row[SIZE / 2] * values[SIZE / 2];
    }
    parts
}

/// `matrix` times `values`, plus each of the `responses` times what the lower end is `given`, and the
/// same turned round for the upper end. The matrix must not change when it is turned by 180°.
#[device]
pub fn mirrored_product<const SIZE: usize, const COUNT: usize>(
    matrix: [[f32; SIZE]; SIZE],
    values: [f32; SIZE],
    responses: [[f32; SIZE]; COUNT],
    given: [[f32; 2]; COUNT],
) -> [f32; SIZE] {
    let (mut result, last) = ([0.0; SIZE], SIZE - 1);
    for i in 0..SIZE.div_ceil(2) {
        let [mut even, mut odd] = even_and_odd(matrix[i], values);
        for k in 0..COUNT {
            let [near, far] = [responses[k][i], responses[k][last - i]];
            even += 0.5 * (near + far) * (given[k][0] + given[k][1]);
            odd += 0.5 * (near - far) * (given[k][0] - given[k][1]);
        }
        result[last - i] = even - odd;
        result[i] = if 2 * i == last { even } else { even + odd };
    }
    result
}

/// Leaves the derivative at both ends of a line in `ends`, for [`line_rows`](super::rows::line_rows).
#[device]
pub fn pass_slopes<const SIZE: usize>(
    s: Scheme,
    derivative: [[f32; SIZE]; SIZE],
    values: [f32; SIZE],
    ends: &mut Field<f32>,
    element: usize,
    axis: usize,
    line: usize,
) {
    let [even, odd] = even_and_odd(derivative[0], values);
    ends[[element, axis, end_node(s, axis, 0, line)]] = odd + even;
    ends[[element, axis, end_node(s, axis, 1, line)]] = odd - even;
}
