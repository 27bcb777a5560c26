//! One stage in one pass: volume terms, Rusanov faces, gravity, update and equation of state.

#![expect(clippy::needless_range_loop, reason = "the indices run over several arrays at once")]

use crate::lanes::*;

pub const GAMMA: f64 = 1.4;
/// Density, momentum, density times potential temperature, pressure.
pub type State = [V; 6];
/// Nine contravariant metric terms times J, then 1/J and the background density and pressure.
pub type Geometry = [V; 12];

/// Where the W elements of a batch find their neighbours across one face.
#[derive(Clone, Copy)]
pub enum Neighbour {
    SameLanes(usize),
    Scattered([i32; W]),
}

pub struct Mesh<const Q: usize> {
    pub weak_derivative: [[f64; Q]; Q],
    pub lift: f64,
    pub gravity: f64,
    pub geometry: Vec<Geometry>,
    pub neighbours: Vec<[Neighbour; 6]>,
}

#[inline(always)]
fn flux(q: &State, inverse_density: V, pressure: V, normal: &[V]) -> ([V; 5], V) {
    let mass = dot(&q[1..4], normal);
    let speed = mass * inverse_density;
    let momentum = |d: usize| fma(q[1 + d], speed, pressure * normal[d]);
    ([mass, momentum(0), momentum(1), momentum(2), q[4] * speed], speed)
}

/// What the three sweeps over one batch of W elements share.
struct Batch<'a, const Q: usize> {
    mesh: &'a Mesh<Q>,
    index: usize,
    old: &'a [State],
    inverse_density: &'a [V],
}

/// Adds the volume and face terms of direction D, one line of nodes at a time, fluxes in registers.
/// Meanwhile `fetch_ahead` brings in a node of a later pass, so that memory works while we compute.
#[inline(always)]
fn sweep<const Q: usize, const D: usize>(
    batch: &Batch<Q>,
    sums: &mut [[V; 5]],
    fetch_ahead: impl Fn(usize),
) {
    let Batch { mesh, index, old, inverse_density } = *batch;
    let (nodes, stride) = (Q * Q * Q, [1, Q, Q * Q]);
    let (q, geometry) = (&old[index * nodes..][..nodes], &mesh.geometry[index * nodes..][..nodes]);
    let (sums, inverse_density) = (&mut sums[..nodes], &inverse_density[..nodes]);
    // SAFETY: a `State` is six arrays of W values, without padding.
    let scalars =
        unsafe { std::slice::from_raw_parts(old.as_ptr().cast::<f64>(), old.len() * 6 * W) };
    let (across, up) = (stride[(D == 0) as usize], stride[1 + (D != 2) as usize]);
    for (b, a) in (0..Q * Q).map(|l| (l / Q, l % Q)) {
        let node = |m: usize| a * across + b * up + m * stride[D];
        let mut fluxes = [[ZERO; 5]; Q];
        for m in 0..Q {
            let n = node(m);
            fetch_ahead((b * Q + a) * Q + m);
            fluxes[m] =
                flux(&q[n], inverse_density[n], q[n][5] - geometry[n][11], &geometry[n][3 * D..]).0;
        }
        for i in 0..Q {
            for f in 0..5 {
                let start = if D == 0 { ZERO } else { sums[node(i)][f] };
                sums[node(i)][f] = (0..Q)
                    .fold(start, |s, m| fma(all(mesh.weak_derivative[i][m]), fluxes[m][f], s));
            }
        }
        for side in 0..2 {
            let (n, facing, own_flux) =
                (node(side * (Q - 1)), node((1 - side) * (Q - 1)), fluxes[side * (Q - 1)]);
            let mut other = [ZERO; 6];
            match &mesh.neighbours[index][2 * D + side] {
                Neighbour::SameLanes(start) => {
                    other = old[start + facing];
                    prefetch(old, start + facing + 2 * across);
                }
                Neighbour::Scattered(at) => {
                    for f in 0..6 {
                        // SAFETY: `at` holds the offsets of whole elements of `old`.
                        other[f] = V(unsafe { raw::gather(&scalars[(facing * 6 + f) * W..], at) });
                    }
                }
            }
            let normal = &geometry[n][3 * D..][..3];
            let other_inverse = all(1.0) / other[0];
            let (other_flux, other_speed) =
                flux(&other, other_inverse, other[5] - geometry[n][11], normal);
            let flow =
                max(V(raw::abs(other_speed.0)), V(raw::abs((own_flux[0] * inverse_density[n]).0)));
            let sound = all(GAMMA)
                * max(q[n][5] * inverse_density[n], other[5] * other_inverse)
                * dot(normal, normal);
            let penalty = (flow + V(raw::sqrt(sound.0))) * all(0.5 * mesh.lift);
            let outward = all((side as f64 - 0.5) * mesh.lift);
            for f in 0..5 {
                sums[n][f] = fma(
                    outward,
                    own_flux[f] + other_flux[f],
                    fma(penalty, q[n][f] - other[f], sums[n][f]),
                );
            }
        }
    }
}

/// One stage for the batches from `first` on: reads `old`, updates `residual`, writes `new`.
pub fn stage<const Q: usize>(
    mesh: &Mesh<Q>,
    first: usize,
    old: &[State],
    residual: &mut [[V; 5]],
    new: &mut [State],
    (a, b, dt): (f64, f64, f64),
) {
    let nodes = Q * Q * Q;
    let (mut sums, mut scratch) = (vec![[ZERO; 5]; nodes], vec![ZERO; nodes]);
    for (offset, (residual, new)) in
        residual.chunks_exact_mut(nodes).zip(new.chunks_exact_mut(nodes)).enumerate()
    {
        let index = first + offset;
        let (q, geometry) =
            (&old[index * nodes..][..nodes], &mesh.geometry[index * nodes..][..nodes]);
        for n in 0..nodes {
            scratch[n] = all(1.0) / q[n][0];
        }
        let batch = Batch { mesh, index, old, inverse_density: &scratch };
        sweep::<Q, 0>(&batch, &mut sums, |n| prefetch(residual, n));
        sweep::<Q, 1>(&batch, &mut sums, |n| prefetch(new, n));
        sweep::<Q, 2>(&batch, &mut sums, |n| prefetch(geometry, nodes + n));
        for n in 0..nodes {
            prefetch(q, nodes + n);
            let scale = geometry[n][9] * all(-dt);
            for f in 0..5 {
                let mut r = fma(sums[n][f], scale, all(a) * residual[n][f]);
                if f == 3 {
                    r = fma(q[n][0] - geometry[n][10], all(-mesh.gravity * dt), r);
                }
                residual[n][f] = r;
                new[n][f] = fma(all(b), r, q[n][f]);
            }
            scratch[n] = log2(new[n][4]);
        }
        for n in 0..nodes {
            new[n][5] = exp2(scratch[n] * all(GAMMA));
        }
    }
}
