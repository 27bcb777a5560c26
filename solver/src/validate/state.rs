//! Measures a solution: extrema of its polynomials, integrals by quadrature, values at points.

use rayon::prelude::*;

use crate::basis::Basis;
use crate::case::Case;
use crate::mesh::Mesh;
use crate::output::{Grid, Sampler, Snapshot};

/// The solution at one time. Fields are given at the nodes, numbered over the whole mesh.
pub struct State<'a> {
    pub case: &'a Case,
    pub mesh: Mesh,
    pub fields: Snapshot,
}

/// The value of a field at one of its extrema, and that of another field at the same place.
#[derive(Clone, Copy)]
pub struct Extremum {
    pub value: f64,
    pub companion: f64,
}

/// A map of a box onto itself.
#[derive(Clone, Copy)]
pub enum Symmetry {
    /// Reverses one reference direction.
    Mirror(usize),
    /// Exchanges the first two directions.
    Diagonal,
}

/// The largest magnitude, or NaN if any value is.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(f64::abs).max_by(f64::total_cmp).unwrap_or(f64::NAN)
}

impl State<'_> {
    pub fn position(&self, node: usize) -> [f64; 3] {
        let count = self.mesh.nodes_per_element();
        self.mesh.positions(node / count)[node % count]
    }

    /// A function of position as a field.
    pub fn field(&self, function: impl Fn([f64; 3]) -> f64 + Sync) -> Vec<f64> {
        (0..self.mesh.node_count()).into_par_iter().map(|n| function(self.position(n))).collect()
    }

    /// The integral over the domain of a function of the node number.
    pub fn integral(&self, integrand: impl Fn(usize) -> f64) -> f64 {
        let metrics = (0..self.mesh.element_count()).flat_map(|element| self.mesh.metrics(element));
        metrics.enumerate().map(|(node, metrics)| metrics.mass * integrand(node)).sum()
    }

    /// The nodes of one terrain-following surface, each with its share of the upward area vector
    /// (as in [`crate::mesh::Mesh::metrics`]). Surfaces are counted from the ground, with N + 1 to
    /// an element.
    pub fn surface(&self, index: usize) -> Vec<(usize, [f64; 3])> {
        let (mesh, vertical) = (&self.mesh, self.mesh.dimension - 1);
        let (level, layer) = (index / mesh.basis.size(), index % mesh.basis.size());
        let (columns, per_layer) =
            (mesh.element_count() / self.case.mesh.levels(), mesh.stride(vertical));
        let mut nodes = Vec::new();
        for element in level * columns..(level + 1) * columns {
            let metrics = mesh.metrics(element);
            nodes.extend((layer * per_layer..(layer + 1) * per_layer).map(|node| {
                let weight =
                    metrics[node].mass / metrics[node].jacobian / mesh.basis.weights[layer];
                let area = metrics[node].contravariant[vertical].map(|a| weight * a);
                (element * mesh.nodes_per_element() + node, area)
            }));
        }
        nodes
    }

    /// The least and greatest values of `field`.
    pub fn range(&self, field: &[f64]) -> [f64; 2] {
        self.range_where(field, [], |[]| true)
    }

    /// The least and greatest values of `field` where `holds` is true of the `others`.
    pub fn range_where<const K: usize>(
        &self,
        field: &[f64],
        others: [&[f64]; K],
        holds: impl Fn([f64; K]) -> bool + Sync,
    ) -> [f64; 2] {
        let empty = [f64::INFINITY, f64::NEG_INFINITY];
        let join = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        let in_element = |element| {
            let others = others.map(|other| self.refine(other, element));
            let values = self.refine(field, element).into_iter().enumerate();
            let kept =
                values.filter(|&(point, _)| holds(others.each_ref().map(|other| other[point])));
            kept.map(|(_, value)| [value; 2]).fold(empty, join)
        };
        (0..self.mesh.element_count()).into_par_iter().map(in_element).reduce(|| empty, join)
    }

    /// The least and greatest values of `field`, each with the value of `companion` there.
    pub fn extrema(&self, field: &[f64], companion: &[f64]) -> [Extremum; 2] {
        self.range(field).map(|value| {
            let [companion, _] = self.range_where(companion, [field], |[here]| here == value);
            Extremum { value, companion }
        })
    }

    /// An element's polynomial at evenly spaced points: 8 to a node spacing in 2-D, 4 in 3-D.
    fn refine(&self, field: &[f64], element: usize) -> Vec<f64> {
        let (basis, count) = (&self.mesh.basis, self.mesh.nodes_per_element());
        let intervals = (basis.order() * if self.mesh.dimension == 2 { 8 } else { 4 }).max(1);
        Basis::resampled(
            field[element * count..][..count].to_vec(),
            self.mesh.dimension,
            &basis.even_weights(intervals),
        )
    }

    /// The values of `field` on `grid`, to single precision.
    pub fn sample(&self, field: &[f64], grid: Grid) -> Vec<f64> {
        Sampler::new(&self.mesh, grid).sample(field).into_iter().map(f64::from).collect()
    }

    /// The largest difference between `field` at a node of a box and at that node's image.
    pub fn asymmetry(&self, field: &[f64], symmetry: Symmetry) -> f64 {
        let (mesh, elements) = (&self.mesh, &self.case.mesh.elements);
        let sizes = vec![mesh.basis.size(); mesh.dimension];
        let count = mesh.nodes_per_element();
        let image = |node: usize| {
            symmetry.image(node / count, elements) * count + symmetry.image(node % count, &sizes)
        };
        largest((0..field.len()).map(|node| field[node] - field[image(node)]))
    }
}

impl Symmetry {
    /// Where item `number` goes, in a lattice of these `sizes` whose first index is fastest.
    fn image(self, number: usize, sizes: &[usize]) -> usize {
        let stride = |direction: usize| sizes[..direction].iter().product::<usize>();
        let mut indices: Vec<_> = (0..sizes.len()).map(|i| number / stride(i) % sizes[i]).collect();
        match self {
            Self::Mirror(i) => indices[i] = sizes[i] - 1 - indices[i],
            Self::Diagonal => indices.swap(0, 1),
        }
        indices.iter().enumerate().map(|(i, index)| index * stride(i)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CUBE: [&str; 3] = ["mesh.lower=0,0,0", "mesh.upper=1,1,1", "mesh.elements=2,2,3"];

    fn state(case: &Case) -> State<'_> {
        State { case, mesh: Mesh::new(&case.mesh).unwrap(), fields: Snapshot::zeros(0) }
    }

    #[test]
    fn extrema_between_the_nodes_are_found_with_their_place() {
        let case = Case::for_test(&CUBE);
        let state = state(&case);
        let bowl = state.field(|[x, y, z]| (x - 0.375).powi(2) + (y - 0.625).powi(2) + z);
        let [least, greatest] = state.extrema(&bowl, &state.field(|[_, y, _]| y));
        let found = [least.value, least.companion, greatest.value, greatest.companion];
        assert!(largest(found.iter().zip([0.0, 0.625, 1.78125, 0.0]).map(|(a, b)| a - b)) < 1e-14);
        let [_, top] = state.range_where(&state.field(|[.., z]| z), [&bowl], |[b]| b < 0.251);
        assert!((top - 0.25).abs() < 1e-14);
    }

    #[test]
    fn surfaces_obey_the_divergence_theorem() {
        for overrides in [&[][..], &CUBE] {
            let case = Case::for_test(&[overrides, &["mesh.terrain=x * (1 - x)"]].concat());
            let state = state(&case);
            let moment = |(node, area): (usize, [f64; 3])| state.position(node)[0] * area[0];
            // The hill's volume, of which a share fades at each level.
            assert!(
                (state.surface(0).into_iter().map(moment).sum::<f64>() - 1.0 / 6.0).abs() < 1e-14
            );
            let share = 1.0 - 1.5 / case.mesh.levels() as f64;
            assert!(
                (state.surface(7).into_iter().map(moment).sum::<f64>() - share / 6.0).abs() < 1e-14
            );
            assert!((state.integral(|_| 1.0) - 5.0 / 6.0).abs() < 1e-14);
        }
    }

    #[test]
    fn each_symmetry_sees_only_its_own_breach() {
        let case = Case::for_test(&CUBE);
        let state = state(&case);
        let symmetries = [Symmetry::Mirror(0), Symmetry::Mirror(1), Symmetry::Diagonal];
        let breaches =
            |field: Vec<f64>| symmetries.map(|s| (state.asymmetry(&field, s) * 1e9).round() / 1e9);
        assert_eq!(breaches(state.field(|[x, _, z]| x + z)), [1.0, 0.0, 1.0]);
        assert_eq!(breaches(state.field(|[x, y, _]| x + y)), [1.0, 1.0, 0.0]);
    }
}
