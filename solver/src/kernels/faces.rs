//! What crosses an element's faces: the Rusanov flux, walls, and the mean diffusive flux.

use super::physics::{Air, air_at, air_of, diffusion_at, flux, sound_speed_squared};
use super::scheme::{
    At, MOMENTUM, Scheme, Span, THETA, along, dot, lift, metric, node_on, store_variables,
    variables,
};
use foehn_backends::{device, kernel};

/// The `links` field has these for each face: the neighbour's element or −1 at a wall, its face,
/// and its node for our face node (a, b), as an origin and two strides.
#[device]
pub const LINK_PARTS: usize = 5;

/// One node of a face.
#[device]
pub struct FacePoint {
    pub element: usize,
    pub direction: usize,
    /// 0 or 1, for the lower or upper end of `direction`.
    pub side: usize,
    /// The number of the node within the face.
    pub line: usize,
}

#[device]
pub fn own_node(s: Scheme, point: FacePoint) -> At {
    At {
        element: point.element,
        node: node_on(s, point.direction, point.side * (s.size - 1), point.line),
    }
}

/// The neighbour's node at `point`, where faces meet as in a box.
#[device]
pub fn across(s: Scheme, point: FacePoint) -> usize {
    node_on(s, point.direction, (1 - point.side) * (s.size - 1), point.line)
}

#[device]
pub fn is_wall(links: &Field<i32>, point: FacePoint) -> bool {
    links[[point.element, 0, 2 * point.direction + point.side]] < 0
}

/// The neighbour's side of `point`, which is not on a wall, and that side's direction and side.
#[device]
pub fn opposite(s: Scheme, links: &Field<i32>, point: FacePoint) -> (At, usize, usize) {
    let own = links[point.element];
    let face = 2 * point.direction + point.side;
    let element = own[[0, face]] as u32 as usize;
    if !s.twisted {
        return (At { element, node: across(s, point) }, point.direction, 1 - point.side);
    }
    let (a, b) = ((point.line % s.size) as i32, (point.line / s.size) as i32);
    let (node, other_face) =
        (own[[2, face]] + a * own[[3, face]] + b * own[[4, face]], own[[1, face]] as u32);
    (
        At { element, node: node as u32 as usize },
        (other_face / 2) as usize,
        (other_face % 2) as usize,
    )
}

/// Asks for what the neighbours at both ends of a line hold in `field`. They are seldom in the cache,
/// and a CPU would wait for each in turn. With `per_direction`, the field is a diffusive flux.
#[device]
pub fn prefetch_neighbours<T: Real>(
    s: Scheme,
    field: &Field<T>,
    per_direction: bool,
    links: &Field<i32>,
    element: usize,
    direction: usize,
    line: usize,
) {
    #[unroll]
    for side in 0..2 {
        let point = FacePoint { element, direction, side, line };
        if !is_wall(links, point) {
            let (at, its_direction, _) = opposite(s, links, point);
            let node = if per_direction { its_direction * s.nodes + at.node } else { at.node };
            #[unroll]
            for component in 0..s.variables - per_direction as usize {
                field.prefetch([at.element, component, node]);
            }
        }
    }
}

/// The element and direction of the sweep after that of `direction` in `block`.
#[device]
pub fn next_sweep(
    s: Scheme,
    links: &Field<i32>,
    block: usize,
    lane: usize,
    direction: usize,
) -> (usize, usize) {
    let next_block =
        if direction + 1 == s.dimension { (block + 1).min(links.blocks() - 1) } else { block };
    (next_block * s.lanes + lane, (direction + 1) % s.dimension)
}

/// +1 where a direction points out of the element, and −1 where it points in.
#[device]
pub fn outward<T: Real>(side: usize) -> T {
    if side == 1 { 1.0 } else { -1.0 }
}

/// A bound on the waves of two states through the `metric` of `direction`, times its length. Taking
/// the greatest wind and the greatest sound speed apart saves a square root.
#[device]
fn wave_speed<T: Real>(s: Scheme, a: Air<T>, b: Air<T>, direction: usize, metric: [T; 3]) -> T {
    let wind = (along(s, direction, metric, a.momentum) * a.derived.inverse_density)
        .abs()
        .max((along(s, direction, metric, b.momentum) * b.derived.inverse_density).abs());
    if s.centred && direction >= s.implicit_from {
        return wind;
    }
    let sound_squared = sound_speed_squared(s, a).max(sound_speed_squared(s, b));
    wind + (sound_squared * along(s, direction, metric, metric)).sqrt()
}

/// The state beyond a face. A wall mirrors the normal momentum.
#[device]
fn beyond<T: Real>(
    s: Scheme,
    air: Air<T>,
    metric: [T; 3],
    state: &Field<T>,
    links: &Field<i32>,
    point: FacePoint,
) -> [T; 5] {
    let mut other = air.q;
    if is_wall(links, point) {
        let reflected = 2.0 * dot(s, air.momentum, metric) / dot(s, metric, metric);
        for i in 0..s.dimension {
            other[MOMENTUM + i] -= reflected * metric[i];
        }
    } else {
        other = variables(s, state, opposite(s, links, point).0);
    }
    other
}

/// What a face adds to J times the divergence of minus the diffusive flux. The common flux is the
/// mean of the two sides. It is zero at walls, and in CG, where the sides cancel on summation.
#[device]
pub fn diffusive_face_term<T: Real>(
    s: Scheme,
    diffusion: &Field<T>,
    links: &Field<i32>,
    point: FacePoint,
) -> [T; 4] {
    let own = diffusion_at(s, diffusion, own_node(s, point), point.direction);
    let (mut other, mut other_sign) = (own, outward::<T>(point.side));
    if !s.continuous && !is_wall(links, point) {
        let (at, direction, side) = opposite(s, links, point);
        other = diffusion_at(s, diffusion, at, direction);
        other_sign = outward(side);
    }
    let mut term = [0.0; 4];
    for v in 0..s.variables - 1 {
        term[v] =
            0.5 * lift::<T>(s) * other_sign.mul_add(other[v], outward::<T>(point.side) * own[v]);
    }
    term
}

/// Adds one face's terms at `point`, where the state is `air`, to J times the divergence.
#[device]
pub fn add_face<T: Real>(
    s: Scheme,
    mut sums: [T; 5],
    air: Air<T>,
    state: &Field<T>,
    site: &Field<T>,
    diffusion: &Field<T>,
    links: &Field<i32>,
    point: FacePoint,
) -> [T; 5] {
    if !s.continuous {
        let metric = metric(s, site, own_node(s, point), point.direction);
        let other = air_of(s, beyond(s, air, metric, state, links, point), air.background);
        let own_flux = flux(s, air, point.direction, metric);
        let other_flux = flux(s, other, point.direction, metric);
        let penalty = 0.5 * lift::<T>(s) * wave_speed(s, air, other, point.direction, metric);
        let weight = 0.5 * lift::<T>(s) * outward::<T>(point.side);
        for v in 0..s.variables {
            sums[v] = weight.mul_add(
                other_flux[v] - own_flux[v],
                penalty.mul_add(air.q[v] - other.q[v], sums[v]),
            );
        }
    }
    if s.diffusive {
        let term = diffusive_face_term(s, diffusion, links, point);
        for v in THETA..s.variables {
            sums[v] += term[v - THETA];
        }
    }
    sums
}

/// Adds the face terms to `sums`. Faces that meet share nodes, so the faces are coloured by their
/// direction, and each colour has an inner loop of its own.
#[kernel]
pub fn surface<T: Real, const S: Scheme>(
    span: Span,
    state: &Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
    site: &Field<T, { S.site.components }, { S.nodes }, { S.lanes }>,
    diffusion: &Field<T, { S.variables - 1 }, { S.dimension * S.nodes }, { S.lanes }>,
    links: &Field<i32, LINK_PARTS, { 2 * S.dimension }, { S.lanes }>,
    sums: &mut Field<T, { S.variables }, { S.nodes }, { S.lanes }>,
) {
    for nth in outer(span.count) {
        let block = span.first as usize + nth;
        #[unroll]
        for direction in 0..S.dimension {
            for (side, worker, row, lane) in inner([2, S.workers, S.rows, S.lanes]) {
                for slice in (worker..S.size).step_by(S.workers) {
                    let point = FacePoint {
                        element: block * S.lanes + lane,
                        direction,
                        side,
                        line: slice * S.rows + row,
                    };
                    let at = own_node(S, point);
                    let air = air_at(S, state, site, at);
                    let added = add_face(
                        S,
                        variables(S, sums, at),
                        air,
                        state,
                        site,
                        diffusion,
                        links,
                        point,
                    );
                    store_variables(S, sums, at, added);
                }
            }
        }
    }
}
