//! The constants of `kernels::implicit::upright::inverse`, and whether that pays.
//!
//! They are cut out of the exact inverse of I + τK on a ring of equal elements, which dies away within
//! about one element. Only the coupling to the next element is kept, and that has rank two.

use crate::basis::Basis;
use crate::kernels::scheme::Scheme;
use crate::mesh::Mesh;
use crate::model::fields::upright_sides;
use crate::reference::Reference;
use nalgebra::{DMatrix, DVector};

/// The elements of the ring.
const RING: usize = 6;
/// The sweeps make an iteration some 1.6 times as dear, and iterations go as the root of the condition
/// number. So that must fall by this factor, with a margin for the error of its estimate.
const LEAST_GAIN: f64 = 3.0;

/// The greatest eigenvalue of τK, as suits the automatic steps. With much more, the inverse would reach
/// beyond the next element, and all the sweeps together would damp the shortest waves too much.
fn strength(s: &Scheme) -> f64 {
    match (s.dimension, s.continuous) {
        (2, true) => 4.0,
        (2, false) => 3.0,
        _ => 2.0,
    }
}

#[derive(Clone)]
pub struct LineInverse {
    /// The kernels' `INVERSE`.
    pub rows: Vec<f32>,
    /// The condition number of its product with I + τK.
    flaw: f64,
    strength: f64,
    /// For each direction, the least and the greatest over the elements of the operator's greatest
    /// eigenvalue, over λ², in 1/s².
    stiffness: Vec<[f64; 2]>,
}

impl LineInverse {
    /// Collective.
    pub fn new(s: &Scheme, mesh: &Mesh, reference: &Reference) -> LineInverse {
        let ring = Ring::new(&mesh.basis, s.continuous);
        let greatest = ring.scaled(&ring.energy).symmetric_eigenvalues().max();
        let system = DMatrix::from_diagonal(&ring.masses) + &ring.energy * (strength(s) / greatest);
        let system = system.cholesky().expect("masses are positive, and no energy is negative");
        let pieces = Pieces::cut_from(&system.inverse(), &ring);
        let spectrum =
            (system.l().transpose() * pieces.on(&ring) * system.l()).symmetric_eigenvalues();
        let stiffness = |axis| sound_rates(s, mesh, reference, axis).map(|it| greatest * it * it);
        LineInverse {
            rows: pieces.rows(&mesh.basis.weights),
            strength: strength(s),
            flaw: spectrum.max() / spectrum.min().max(0.0),
            stiffness: (s.implicit_from..s.dimension).map(stiffness).collect(),
        }
    }

    /// Whether it pays with any step, which depends on the order and on the shape of the elements.
    pub fn can_pay(&self) -> bool {
        let softest = self.stiffness.iter().map(|range| range[0]).fold(f64::INFINITY, f64::min);
        self.stiffness.len() > 1 && self.pays(1e3 / softest.sqrt())
    }

    /// `lambda` is in s.
    pub fn pays(&self, lambda: f64) -> bool {
        let ranges = self.stiffness.iter().map(|range| range.map(|it| lambda * lambda * it));
        let plain = 1.0 + ranges.clone().map(|range| range[1]).sum::<f64>();
        // The extremes are waves that are as short as can be in some directions, and even in the others.
        let extreme = |end: usize, pick: fn(f64, f64) -> f64| {
            let eigenvalue = |directions: u32| {
                let short = ranges.clone().enumerate().filter(|it| directions >> it.0 & 1 == 1);
                let damping = (1.0 + self.strength).powi(directions.count_ones() as i32);
                (1.0 + short.map(|it| it.1[end]).sum::<f64>()) / damping
            };
            (1..1 << self.stiffness.len()).map(eigenvalue).fold(1.0, pick)
        };
        plain > LEAST_GAIN * self.flaw * extreme(1, f64::max) / extreme(0, f64::min)
    }
}

/// The least and the greatest speed of sound over half the length of an element, in 1/s. Collective.
fn sound_rates(s: &Scheme, mesh: &Mesh, reference: &Reference, axis: usize) -> [f64; 2] {
    let mut most = [0.0_f64; 2];
    for element in mesh.part.owned() {
        let air = reference.at(mesh.height(mesh.positions(element)[s.nodes / 2]));
        let sides = upright_sides(mesh, element);
        let rate = 2.0 * (s.gamma * air.pressure / air.density).sqrt() / sides[axis];
        most = [most[0].max(rate.recip()), most[1].max(rate)];
    }
    mesh.part.ranks.max_each(&mut most);
    [most[0].recip(), most[1]]
}

/// A periodic line of reference elements.
struct Ring {
    size: usize,
    /// From the first unknown of an element to that of the next.
    stride: usize,
    masses: DVector<f64>,
    /// The masses times K.
    energy: DMatrix<f64>,
}

impl Ring {
    fn new(basis: &Basis, continuous: bool) -> Ring {
        let (size, last) = (basis.size(), basis.order());
        let stride = size - usize::from(continuous);
        let count = RING * stride;
        let (mut masses, mut gradient) =
            (DVector::zeros(count), DMatrix::<f64>::zeros(count, count));
        for first in (0..count).step_by(stride) {
            let at = |node| (first + node) % count;
            for (i, row) in basis.derivative.chunks(size).enumerate() {
                masses[at(i)] += basis.weights[i];
                for (j, entry) in row.iter().enumerate() {
                    gradient[(at(i), at(j))] += basis.weights[i] * entry;
                }
            }
            // The centred flux gives each side half of the jump.
            for row in [at(last), at(size)].into_iter().filter(|_| !continuous) {
                gradient[(row, at(size))] += 0.5;
                gradient[(row, at(last))] -= 0.5;
            }
        }
        let energy = DMatrix::from_fn(count, count, |i, j| {
            (0..count).map(|k| gradient[(k, i)] * gradient[(k, j)] / masses[k]).sum()
        });
        Ring { size, stride, masses, energy }
    }

    fn is_continuous(&self) -> bool {
        self.stride < self.size
    }

    /// The unknown of a `node` of `element`, and of that node's mirror image in the element before.
    fn mirrored(&self, element: usize, node: usize) -> [usize; 2] {
        let before = (element + RING - 1) * self.stride + self.size - 1 - node;
        [element * self.stride + node, before].map(|unknown| unknown % self.masses.len())
    }

    /// A symmetric matrix with the eigenvalues of `matrix` over the masses.
    fn scaled(&self, matrix: &DMatrix<f64>) -> DMatrix<f64> {
        matrix.map_with_location(|i, j, entry| entry / (self.masses[i] * self.masses[j]).sqrt())
    }
}

/// The inverse on one element, for values that have been multiplied by its quadrature weights.
struct Pieces {
    own: DMatrix<f64>,
    /// The coupling across the lower face is the sum of each factor times its shape on both sides.
    couplings: [(f64, DVector<f64>); 2],
}

impl Pieces {
    fn cut_from(inverse: &DMatrix<f64>, ring: &Ring) -> Pieces {
        let (size, last) = (ring.size, ring.size - 1);
        let block = |side: usize| {
            DMatrix::from_fn(size, size, |i, j| inverse[(i, ring.mirrored(0, j)[side])])
        };
        let (mut own, mut across) = (block(0), block(1));
        if !ring.is_continuous() {
            let modes = strongest_modes(across);
            return Pieces { own, couplings: [modes[0].clone(), modes[1].clone()] };
        }
        // The first coupling is through the shared node, which must not feel the element's other end.
        let (factor, mut shape) = (own[(0, 0)].recip(), own.column(0).into_owned());
        across.ger(-factor, &shape, &shape, 1.0);
        shape[last] = 0.0;
        (own[(0, last)], own[(last, 0)]) = (0.0, 0.0);
        for end in [0, last] {
            across.row_mut(end).fill(0.0);
            across.column_mut(end).fill(0.0);
        }
        Pieces { own, couplings: [(factor, shape), strongest_modes(across).swap_remove(0)] }
    }

    /// What the kernels apply, as a matrix.
    fn on(&self, ring: &Ring) -> DMatrix<f64> {
        let (count, nodes) = (ring.masses.len(), 0..ring.size);
        let mut matrix = DMatrix::zeros(count, count);
        let is_shared = |node| ring.is_continuous() && node == 0;
        for (element, i) in (0..RING).flat_map(|element| nodes.clone().map(move |i| (element, i))) {
            for j in nodes.clone() {
                let ([row, its_image], [column, image]) =
                    (ring.mirrored(element, i), ring.mirrored(element, j));
                matrix[(row, column)] = self.own[(i, j)];
                if !is_shared(i) && !is_shared(j) {
                    let across = self
                        .couplings
                        .iter()
                        .map(|(factor, shape)| factor * shape[i] * shape[j])
                        .sum();
                    (matrix[(row, image)], matrix[(its_image, column)]) = (across, across);
                }
            }
        }
        matrix
    }

    fn rows(&self, weights: &[f64]) -> Vec<f32> {
        let weighted =
            |row: Vec<f64>| row.into_iter().zip(weights).map(|(entry, weight)| entry * weight);
        let own = self.own.column_iter().flat_map(|row| weighted(row.iter().copied().collect()));
        let moments = self.couplings.iter().flat_map(|it| weighted(it.1.iter().copied().collect()));
        let responses = self
            .couplings
            .iter()
            .flat_map(|(factor, shape)| shape.iter().map(move |it| factor * it));
        own.chain(moments).chain(responses).map(|entry| entry as f32).collect()
    }
}

/// The eigenvalues of a symmetric matrix with their vectors, the largest in size first.
fn strongest_modes(matrix: DMatrix<f64>) -> Vec<(f64, DVector<f64>)> {
    let eigen = matrix.symmetric_eigen();
    let vectors = eigen.eigenvectors.column_iter().map(|vector| vector.into_owned());
    let mut modes: Vec<_> = eigen.eigenvalues.iter().copied().zip(vectors).collect();
    modes.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
    modes
}
