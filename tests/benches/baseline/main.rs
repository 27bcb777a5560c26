//! The hand-vectorised baseline: DG with LSERK on a curved periodic mesh, checked on the isentropic
//! vortex. The `speed` benchmark builds it for the processor at hand. Arguments: the order and the
//! elements along each side. It prints nanoseconds per node and stage. With the one argument
//! `memory` it is [`memory::serve`] instead.

mod lanes;
mod memory;
mod stage;

use lanes::{W, ZERO};
use stage::{GAMMA, Mesh, Neighbour, stage};
use std::f64::consts::PI;
use std::hint::black_box;
use std::time::Instant;

const RK_A: [f64; 5] = [
    0.0,
    -567301805773.0 / 1357537059087.0,
    -2404267990393.0 / 2016746695238.0,
    -3550918686646.0 / 2091501179385.0,
    -1275806237668.0 / 842570457699.0,
];
const RK_B: [f64; 5] = [
    1432997174477.0 / 9575080441755.0,
    5161836677717.0 / 13612068292357.0,
    1720146321549.0 / 2090206949498.0,
    3134564353537.0 / 4481467310338.0,
    2277821191437.0 / 14882151754819.0,
];

struct Basis<const Q: usize> {
    x: [f64; Q],
    w: [f64; Q],
    d: [[f64; Q]; Q],
}

impl<const Q: usize> Basis<Q> {
    fn lobatto() -> Self {
        let n = (Q - 1) as f64;
        let legendre = |x: f64| {
            (2..Q).fold((1.0, x), |(a, b), k| {
                (b, ((2 * k - 1) as f64 * x * b - (k - 1) as f64 * a) / k as f64)
            })
        };
        let x: [f64; Q] = std::array::from_fn(|i| {
            (0..50).fold(-(PI * i as f64 / n).cos(), |x, _| {
                let (below, p) = legendre(x);
                x - (x * p - below) / ((n + 1.0) * p)
            })
        });
        let p = x.map(|x| legendre(x).1);
        let mut d = [[0.0; Q]; Q];
        for i in 0..Q {
            for j in (0..Q).filter(|&j| j != i) {
                d[i][j] = p[i] / p[j] / (x[i] - x[j]);
                d[i][i] -= d[i][j];
            }
        }
        Basis { x, w: p.map(|p| 2.0 / (n * (n + 1.0) * p * p)), d }
    }
}

fn vortex(x: f64, y: f64, t: f64) -> [f64; 6] {
    let wrap = |s: f64| (s - t + 8.0).rem_euclid(16.0) - 8.0;
    let (x, y) = (wrap(x), wrap(y));
    let swirl = 5.0 / (2.0 * PI) * (0.5 * (1.0 - x * x - y * y)).exp();
    let density = (1.0 - (GAMMA - 1.0) / (2.0 * GAMMA) * swirl * swirl).powf(1.0 / (GAMMA - 1.0));
    [
        density,
        density * (1.0 - swirl * y),
        density * (1.0 + swirl * x),
        0.0,
        density,
        density.powf(GAMMA),
    ]
}

/// Returns nanoseconds per node and stage (the best step) and the largest density error.
fn euler<const Q: usize>(cells: usize, threads: usize, steps: usize) -> (f64, f64) {
    let basis = Basis::<Q>::lobatto();
    let (nodes, elements) = (Q * Q * Q, cells.pow(3));
    let batches = elements / W;
    assert!(batches * W == elements, "the element count must be a multiple of {W}");
    // Each lane walks its own slab of the mesh, so most neighbours sit in the same lane.
    let place = |e: usize| (e % batches, e / batches);
    let h = 16.0 / cells as f64;
    let position = |e: usize, i: usize, j: usize| {
        let along =
            |cell: usize, node: usize| -8.0 + h * (cell as f64 + 0.5 * (basis.x[node] + 1.0));
        let (x, y) = (along(e % cells, i), along(e / cells % cells, j));
        let warp = 0.4 * (PI * x / 8.0).sin() * (PI * y / 8.0).sin();
        [x + warp, y - warp]
    };
    let mut old = vec![[ZERO; 6]; batches * nodes];
    let mut geometry = vec![[ZERO; 12]; batches * nodes];
    let mut offsets = vec![[[0i32; W]; 6]; batches];
    for e in 0..elements {
        let (batch, lane) = place(e);
        for (i, j) in (0..Q * Q).map(|n| (n % Q, n / Q)) {
            let dr = |c: usize| (0..Q).map(|m| basis.d[i][m] * position(e, m, j)[c]).sum::<f64>();
            let ds = |c: usize| (0..Q).map(|m| basis.d[j][m] * position(e, i, m)[c]).sum::<f64>();
            let (area, dz) = (dr(0) * ds(1) - ds(0) * dr(1), 0.5 * h);
            let terms = [
                ds(1) * dz,
                -ds(0) * dz,
                0.0,
                -dr(1) * dz,
                dr(0) * dz,
                0.0,
                0.0,
                0.0,
                area,
                1.0 / (area * dz),
                1.0,
                1.0,
            ];
            let [x, y] = position(e, i, j);
            let state = vortex(x, y, 0.0);
            for n in (0..Q).map(|k| batch * nodes + (k * Q + j) * Q + i) {
                (0..12).for_each(|g| geometry[n][g].0[lane] = terms[g]);
                (0..6).for_each(|f| old[n][f].0[lane] = state[f]);
            }
        }
        for (face, offsets) in offsets[batch].iter_mut().enumerate() {
            let stride = cells.pow(face as u32 / 2);
            let cell = e / stride % cells;
            let (to_batch, to_lane) =
                place(e - cell * stride + (cell + cells + 2 * (face % 2) - 1) % cells * stride);
            offsets[lane] = (to_batch * nodes * 6 * W + to_lane) as i32;
        }
    }
    let classify = |at: [i32; W]| match (at[0] as usize).is_multiple_of(W)
        && (0..W).all(|l| at[l] == at[0] + l as i32)
    {
        true => Neighbour::SameLanes(at[0] as usize / (6 * W)),
        false => Neighbour::Scattered(at),
    };
    let mesh = Mesh::<Q> {
        weak_derivative: std::array::from_fn(|i| {
            std::array::from_fn(|m| -basis.d[m][i] * basis.w[m] / basis.w[i])
        }),
        lift: 1.0 / basis.w[0],
        gravity: black_box(0.0),
        geometry,
        neighbours: offsets.into_iter().map(|faces| faces.map(classify)).collect(),
    };
    let (mut new, mut residual) =
        (vec![[ZERO; 6]; batches * nodes], vec![[ZERO; 5]; batches * nodes]);
    let (dt, share) = (0.1 * h / (Q * Q) as f64, batches.div_ceil(threads));
    let mut best = f64::MAX;
    for _ in 0..steps {
        let start = Instant::now();
        for (a, b) in RK_A.into_iter().zip(RK_B) {
            std::thread::scope(|scope| {
                for (t, (residual, new)) in residual
                    .chunks_mut(share * nodes)
                    .zip(new.chunks_mut(share * nodes))
                    .enumerate()
                {
                    let (mesh, old) = (&mesh, &old);
                    scope.spawn(move || stage(mesh, t * share, old, residual, new, (a, b, dt)));
                }
            });
            std::mem::swap(&mut old, &mut new);
        }
        best = best.min(start.elapsed().as_secs_f64());
    }
    let error = (0..elements * nodes)
        .map(|node| {
            let (e, n) = (node / nodes, node % nodes);
            let ((batch, lane), [x, y]) = (place(e), position(e, n % Q, n / Q % Q));
            (old[batch * nodes + n][0].0[lane] - vortex(x, y, dt * steps as f64)[0]).abs()
        })
        .max_by(f64::total_cmp);
    (best * 1e9 / (5 * elements * nodes) as f64, error.unwrap_or(f64::NAN))
}

fn main() {
    let numbers: Vec<usize> =
        std::env::args().skip(1).filter_map(|word| word.parse().ok()).collect();
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    if std::env::args().nth(1).is_some_and(|word| word == "memory") {
        return memory::serve(threads);
    }
    let (nanoseconds, error) = match numbers[..] {
        [3, cells] => euler::<4>(cells, threads, 4),
        [4, cells] => euler::<5>(cells, threads, 4),
        [7, cells] => euler::<8>(cells, threads, 4),
        _ => panic!("expected the order, which is 3, 4 or 7, and the elements along each side"),
    };
    assert!(error < 1e-2, "the vortex is off by {error}");
    println!("{nanoseconds}");
}
