//! The coefficients of the operator and of the inner product, which depend only on height.

use crate::kernels::implicit::waves::{medium_of, settled};
use crate::kernels::physics::background;
use crate::kernels::scheme::{At, Scheme, differentiate, inverse_jacobian};
use foehn_backends::{device, kernel};

/// The components of the `table`, which has a node for each height in an element. With ∂ along a
/// reference coordinate, the flow is ∂p along the ground, and `RISE` ∂p + `SINK` p upwards.
#[device]
pub const RISE: usize = 0;
#[device]
pub const SINK: usize = 1;
/// A row is p, plus `LOCAL` times the upward flow, plus `GAIN + axis` times ∂ of each flow.
#[device]
pub const LOCAL: usize = 2;
/// That of a node in the inner product, over the quadrature weight of the lowest node below it.
#[device]
pub const WEIGHT: usize = 3;
/// The factors before and after the upward sweep of the preconditioner. They make it symmetric in that
/// inner product, although it knows only equal elements in uniform air.
#[device]
pub const BEFORE: usize = 4;
#[device]
pub const AFTER: usize = 5;
#[device]
pub const GAIN: usize = 6;
#[device]
pub const TABLE_PARTS: usize = GAIN + 3;

/// The components of `sizes`, which has a node for each face. The first is the element's length across
/// it over the neighbour's, and the second the neighbour's part in the mass of a node that CG shares.
#[device]
pub const RATIO: usize = 0;
#[device]
pub const SHARE: usize = 1;
/// Of the reference coordinate across the face, in 1/m. Unlike the metric terms, it has the same bits
/// in elements that lie side by side.
#[device]
const SLOPE: usize = 2;
/// The mean length of the elements that hold a node of the face, in m.
#[device]
const LENGTH: usize = 3;
#[device]
pub const SIZE_PARTS: usize = 4;

#[kernel]
pub fn tabulate<T: Real, const S: Scheme, const DERIVATIVE: [[T; S.size]; S.size]>(
    lambda: T,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    sizes: &Field<f32, SIZE_PARTS, { 2 * S.dimension }, { S.lanes }>,
    node_weights: &[f32; S.nodes],
    table: &mut Field<f32, TABLE_PARTS, { S.size }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        for lane in inner(S.lanes) {
            let (element, mut densities) = (block * S.lanes + lane, [0.0; S.size]);
            for m in 0..S.size {
                densities[m] = background(S, site, At { element, node: m * S.plane }).density;
            }
            let (slopes, vertical) = (differentiate(S, DERIVATIVE, densities), S.dimension - 1);
            for m in 0..S.size {
                let at = At { element, node: m * S.plane };
                let (medium, per_volume) =
                    (medium_of(S, background(S, site, at)), inverse_jacobian(S, site, at));
                let (push, stiffness) = (-lambda * medium.mobility, lambda * medium.stiffness);
                for axis in 0..vertical {
                    let scale = sizes[[element, SLOPE, 2 * axis]] as T;
                    table[[element, GAIN + axis, m]] = (stiffness * push * scale * scale) as f32;
                }
                let scale = sizes[[element, SLOPE, 2 * vertical]] as T;
                let rise = settled(1, medium, lambda, [1.0, 0.0, 0.0], [push, 0.0, 0.0])[0];
                let thinning = if S.conservative { 0.0 } else { scale * slopes[m] / densities[m] };
                table[[element, GAIN + vertical, m]] = (stiffness * scale) as f32;
                table[[element, RISE, m]] = (rise * scale) as f32;
                table[[element, SINK, m]] = (rise * medium.decay) as f32;
                table[[element, LOCAL, m]] = (stiffness * (medium.beta + thinning)) as f32;
                table[[element, WEIGHT, m]] = (medium.compliance / per_volume) as f32
                    * (node_weights[at.node] / node_weights[0]);
                let mut length = 2.0 / scale;
                if m == 0 || m == S.size - 1 {
                    length = sizes[[element, LENGTH, 2 * vertical + m.min(1)]] as T;
                }
                let after = (medium.compliance * length).sqrt().recip();
                table[[element, BEFORE, m]] = (medium.compliance * after * 2.0 / scale) as f32;
                table[[element, AFTER, m]] = after as f32;
            }
        }
    }
}

/// An element's whole table, which all its upward lines use.
#[device]
pub fn by_height<const SIZE: usize>(
    table: &Field<f32>,
    element: usize,
) -> [[f32; TABLE_PARTS]; SIZE] {
    let mut all = [[0.0; TABLE_PARTS]; SIZE];
    for m in 0..SIZE {
        for part in 0..TABLE_PARTS {
            all[m][part] = table[[element, part, m]];
        }
    }
    all
}
