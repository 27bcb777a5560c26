//! Between the run's precision and f32.

use crate::kernels::scheme::{At, Scheme, share};
use foehn_backends::kernel;

/// `narrow = factor × wide`.
#[kernel]
pub fn narrow<T: Real, const S: Scheme>(
    factor: T,
    wide: &Field<T, 1, { S.nodes }, { S.lanes }>,
    narrow: &mut Field<f32, 1, { S.nodes }, { S.lanes }>,
) {
    for block in outer(wide.blocks()) {
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = [block * S.lanes + lane, 0, node];
            narrow[at] = (factor * wide[at]) as f32;
        }
    }
}

/// The `shares` of `factor × narrow`, to be assembled.
#[kernel]
pub fn widen<T: Real, const S: Scheme>(
    factor: T,
    narrow: &Field<f32, 1, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    shares: &mut Field<T, 1, { S.nodes }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            shares[[at.element, 0, node]] =
                factor * share(S, site, at) * narrow[[at.element, 0, node]] as T;
        }
    }
}
