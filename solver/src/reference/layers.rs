//! A sounding's layers as a mesh sees them.
//!
//! The equations feel the stratification through β at the nodes. Sampled there, a thin layer would
//! count for nothing between two nodes, and for too much on one. So each node has the mean over its
//! *span*, the heights that its quadrature weight stands for, and every layer keeps its rise of θ.

use super::{Reference, ReferenceValues};
use crate::basis::Basis;
use crate::case::Profile;
use crate::import::Sounding;
use crate::mesh::{Link, Mesh};

/// A layer is too thin if the rise of θ across a node's span exceeds the mean across the spans
/// around it by this much, in K.
const UNRESOLVED_RISE: f64 = 2.0;

/// The ends of the span of node `k` of a line of nodes at these `heights`, the lower first.
fn own_span(heights: &[f64], k: usize, basis: &Basis) -> [f64; 2] {
    let (first, last) = (heights[0], heights[heights.len() - 1]);
    let [a, b] = [k, k + 1].map(|nodes| match nodes == heights.len() {
        true => last,
        false => first + (last - first) * basis.weights[..nodes].iter().sum::<f64>() / 2.0,
    });
    [a.min(b), a.max(b)]
}

fn joined(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0].min(b[0]), a[1].max(b[1])]
}

/// The spans in a column of elements, given the heights of each one's nodes.
pub fn column_spans(levels: &[Vec<f64>], basis: &Basis) -> Vec<Vec<[f64; 2]>> {
    let of_level =
        |heights: &Vec<f64>| (0..basis.size()).map(|k| own_span(heights, k, basis)).collect();
    let mut spans: Vec<Vec<_>> = levels.iter().map(of_level).collect();
    for above in 1..spans.len() {
        let both = joined(spans[above - 1][basis.order()], spans[above][0]);
        (spans[above - 1][basis.order()], spans[above][0]) = (both, both);
    }
    spans
}

/// The direction that rises most at a node, the node's place along it, and its span there. Where
/// the elements stand in columns it is the last direction, however steep the ground.
fn upright_line(
    mesh: &Mesh,
    has_columns: bool,
    element: usize,
    node: usize,
) -> (usize, usize, [f64; 2]) {
    let (size, positions) = (mesh.basis.size(), mesh.positions(element));
    let line = |direction: usize| {
        let (stride, mut heights) = (mesh.stride(direction), crate::basis::NodeValues::default());
        let place = node / stride % size;
        for (m, height) in heights[..size].iter_mut().enumerate() {
            *height = mesh.height(positions[node - place * stride + m * stride]);
        }
        (direction, place, own_span(&heights[..size], place, &mesh.basis), heights)
    };
    let rise = |heights: &[f64]| (heights[size - 1] - heights[0]).abs();
    let others = (0..mesh.dimension - 1).filter(|_| !has_columns).map(line);
    let steepest = others.fold(line(mesh.dimension - 1), |best, other| {
        if rise(&other.3) > rise(&best.3) { other } else { best }
    });
    (steepest.0, steepest.1, steepest.2)
}

impl Reference {
    /// The span of a node. One between two elements has both parts, in DG too. CG gives the node's
    /// `copies`, numbered over the mesh, as they must all have the same span.
    pub fn span_of(
        &self,
        mesh: &Mesh,
        element: usize,
        node: usize,
        copies: Option<impl Iterator<Item = usize>>,
    ) -> [f64; 2] {
        if !matches!(self.profile, Profile::Sounding(_)) {
            return [0.0; 2];
        }
        let (direction, place, own) = upright_line(mesh, self.has_columns, element, node);
        let with = |span: [f64; 2], element: usize, node: usize| {
            let other = upright_line(mesh, self.has_columns, element, node).2;
            // Across a periodic lid the two parts do not meet.
            if other[0] <= own[1] + 1e-6 && other[1] >= own[0] - 1e-6 {
                joined(span, other)
            } else {
                span
            }
        };
        if let Some(copies) = copies {
            let nodes = mesh.nodes_per_element();
            return copies.fold(own, |span, copy| with(span, copy / nodes, copy % nodes));
        }
        let own_face = 2 * direction + place.min(1);
        let Link::Neighbour { element, face, orientation } = mesh.link(element, own_face) else {
            return own;
        };
        let theirs = mesh.walk_face(mesh.neighbour_nodes(face, orientation));
        let facing = mesh.walk_face(mesh.face_nodes(own_face)).zip(theirs).find(|it| it.0 == node);
        facing.map_or(own, |(_, other)| with(own, element, other))
    }

    /// The state at height `z`. A sounding's β is that of the mean slope of θ across `span`.
    pub fn across(&self, z: f64, [lower, upper]: [f64; 2]) -> ReferenceValues {
        let values = self.at(z);
        if !matches!(self.profile, Profile::Sounding(_)) || upper <= lower {
            return values;
        }
        let slope = (self.at(upper).theta - self.at(lower).theta) / (upper - lower);
        ReferenceValues { beta: slope / values.theta, ..values }
    }
}

/// A layer of a sounding that is thinner than the mesh can follow. Lengths are in m.
pub struct ThinLayer {
    pub heights: [f64; 2],
    /// Of θ, K.
    pub rise: f64,
    /// Between the nodes there.
    pub spacing: f64,
}

/// The worst such layer in a column whose levels have nodes at these heights.
pub fn unresolved_layer(sounding: &Sounding, levels: &[Vec<f64>]) -> Option<ThinLayer> {
    let rise = |lower: f64, upper: f64| sounding.theta_at(upper) - sounding.theta_at(lower);
    let mut worst = (UNRESOLVED_RISE, None);
    for pair in sounding.levels.windows(2) {
        let middle = (pair[0].height + pair[1].height) / 2.0;
        let Some(level) = levels.iter().find(|level| middle <= level[level.len() - 1]) else {
            break;
        };
        let spacing = (level[level.len() - 1] - level[0]) / (level.len() - 1) as f64;
        // Where the slope only changes, as at a tropopause, the steeper side cancels the rise.
        let [a, b, c, d] = [-1.5, -0.5, 0.5, 1.5].map(|spans| middle + spans * spacing);
        let excess = rise(b, c).abs() - rise(a, b).abs().max(rise(c, d).abs());
        if excess > worst.0 {
            let heights = [pair[0].height, pair[1].height];
            let layer = ThinLayer { heights, rise: pair[1].theta - pair[0].theta, spacing };
            worst = (excess, Some(layer));
        }
    }
    worst.1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Case;
    use crate::mesh::flat_heights;

    const CAP: &str = "1000 300 0\n0 300 0 0 0\n990 300 0 0 0\n1010 306 0 0 0\n20000 306 0 0 0";

    fn case(sounding: &str, overrides: &[&str]) -> Case {
        let sounding = format!("reference.sounding={sounding:?}");
        Case::for_test(&[&[&sounding, "mesh.upper=2000,2000"], overrides].concat())
    }

    #[test]
    fn a_thin_cap_has_its_own_strength_on_every_mesh() {
        for overrides in [
            &["mesh.elements=2,8"][..],
            &["mesh.elements=2,3", "mesh.order=3"],
            &["mesh.elements=2,7", "mesh.order=1"],
            &["mesh.elements=2,5", "mesh.stretch=z^2/2000", "mesh.terrain=x*(2000-x)/2000"],
        ] {
            let case = case(CAP, overrides);
            let mesh = Mesh::new(&case.mesh).unwrap();
            let (reference, size) = (Reference::of(&case), mesh.basis.size());
            for line in 0..size {
                let mut rise = 0.0;
                for element in (0..mesh.element_count()).step_by(2) {
                    let z = |k: usize| mesh.positions(element)[k * size + line][2];
                    for (k, weight) in mesh.basis.weights.iter().enumerate() {
                        let alone = None::<std::iter::Empty<usize>>;
                        let span = reference.span_of(&mesh, element, k * size + line, alone);
                        let values = reference.across(z(k), span);
                        rise += values.beta * values.theta * weight * (z(size - 1) - z(0)) / 2.0;
                    }
                }
                assert!((rise - 6.0).abs() < 1e-11, "{overrides:?}: {rise} K");
            }
        }
    }

    #[test]
    fn a_cap_is_unresolved_until_nodes_lie_in_it_and_a_tropopause_never_is() {
        let found = |sounding: &str, overrides: &[&str]| {
            let case = case(sounding, overrides);
            let Profile::Sounding(sounding) = &case.reference else { unreachable!() };
            let levels = flat_heights(&case.mesh, &Basis::new(4));
            unresolved_layer(sounding, &levels).map(|layer| (layer.heights, layer.rise))
        };
        assert_eq!(found(CAP, &["mesh.elements=2,8"]), Some(([990.0, 1010.0], 6.0)));
        assert_eq!(found(CAP, &["mesh.elements=2,64"]), None);
        let tropopause =
            "1000 300 0\n0 300 0 0 0\n11000 335 0 0 0\n11500 345 0 0 0\n20000 520 0 0 0";
        assert_eq!(found(tropopause, &["mesh.upper=1,20000", "mesh.elements=2,4"]), None);
    }
}
