//! The modal filter.

use super::physics::background;
use super::scheme::{At, Scheme, apply_row, inverse_jacobian, node_on, share};
use foehn_backends::kernel;

/// The `change` that filtering makes to the state, less its mean over each element, so that every
/// integral is kept on curved elements too. In CG it is still to be assembled.
///
/// `DAMPING` is the filter matrix less the identity, and `strength` how much of it one step applies.
/// `mean` is the mean wind, in the places of the momentum; it is not filtered.
#[kernel]
pub fn filter<T: Real, const S: Scheme, const DAMPING: [[T; S.size]; S.size]>(
    strength: T,
    mean: [T; 5],
    node_weights: &[T; S.nodes],
    state: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    change: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for block in outer(site.blocks()) {
        // Each variable's integral along each vertical line, then the line's volume.
        let mut integrals = shared([S.variables + 1, S.plane, S.lanes]);
        #[unroll]
        for direction in 0..S.dimension {
            for (line, lane) in inner([S.plane, S.lanes]) {
                let (element, is_last) = (block * S.lanes + lane, direction == S.dimension - 1);
                let (mut volumes, mut carriers) = ([0.0; S.size], [1.0; S.size]);
                for m in 0..S.size {
                    let at = At { element, node: node_on(S, direction, m, line) };
                    volumes[m] = node_weights[at.node] / inverse_jacobian(S, site, at);
                    if S.conservative {
                        carriers[m] = background(S, site, at).density;
                    }
                }
                for v in 0..S.variables {
                    let (mut changes, mut values) = ([0.0; S.size], [0.0; S.size]);
                    for m in 0..S.size {
                        let node = node_on(S, direction, m, line);
                        if direction > 0 {
                            changes[m] = change[[element, v, node]];
                        }
                        values[m] =
                            carriers[m].mul_add(-mean[v], state[[element, v, node]]) + changes[m];
                    }
                    for m in 0..S.size {
                        changes[m] = strength.mul_add(apply_row(DAMPING[m], values), changes[m]);
                        change[[element, v, node_on(S, direction, m, line)]] = changes[m];
                    }
                    if is_last {
                        integrals[[v, line, lane]] = apply_row(volumes, changes);
                    }
                }
                if is_last {
                    integrals[[S.variables, line, lane]] = apply_row(volumes, [1.0; S.size]);
                }
            }
        }
        let mut means = shared([S.variables, S.lanes]);
        for (v, lane) in inner([S.variables, S.lanes]) {
            let (mut integral, mut volume) = (0.0, 0.0);
            for line in 0..S.plane {
                integral += integrals[[v, line, lane]];
                volume += integrals[[S.variables, line, lane]];
            }
            means[[v, lane]] = integral / volume;
        }
        for (node, lane) in inner([S.nodes, S.lanes]) {
            let at = At { element: block * S.lanes + lane, node };
            for v in 0..S.variables {
                change[[at.element, v, node]] =
                    (change[[at.element, v, node]] - means[[v, lane]]) * share(S, site, at);
            }
        }
    }
}
