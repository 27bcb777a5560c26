//! Metric terms. In a box they have the curl form of Kopriva (2006), which keeps a uniform flow
//! uniform. On the sphere they have a form that keeps air at rest in balance.

use super::{Mesh, add_scaled, cross, difference, dot};

/// The geometry at one node.
#[derive(Clone, Copy, Debug)]
pub struct NodeMetrics {
    /// `contravariant[i]` is J ∇ξ^i. Its components are (x, y, z), or (x, z, 0) in 2-D, where
    /// `contravariant[2]` is zero.
    pub contravariant: [[f64; 3]; 3],
    /// J, the volume per unit of reference volume.
    pub jacobian: f64,
    /// J times the quadrature weights: m³, or m² in 2-D.
    pub mass: f64,
}

/// A vector at each node of an element.
type Vectors = Vec<[f64; 3]>;

impl Mesh {
    /// Computes the metric terms at each node of `element`.
    pub fn metrics(&self, element: usize) -> Vec<NodeMetrics> {
        if let Some([width, height]) = self.cell {
            let contravariant = [[height / 2.0, 0.0, 0.0], [0.0, width / 2.0, 0.0], [0.0; 3]];
            return vec![NodeMetrics {
                contravariant,
                jacobian: width * height / 4.0,
                mass: width * height,
            }];
        }
        let positions = self.centred_positions(element);
        let tangents = self.tangents(&positions);
        let in_space = (self.dimension == 3).then(|| match self.is_sphere() {
            true => self.shell_form(element, &tangents),
            false => self.curl_form(&positions, &tangents),
        });
        let at_node = |(node, weight): (usize, f64)| {
            let contravariant = match &in_space {
                Some(vectors) => [vectors[0][node], vectors[1][node], vectors[2][node]],
                None => {
                    let ([x_xi, _, z_xi], [x_eta, _, z_eta]) =
                        (tangents[0][node], tangents[1][node]);
                    [[z_eta, -x_eta, 0.0], [-z_xi, x_xi, 0.0], [0.0; 3]]
                }
            };
            let jacobian = jacobian(&tangents, node);
            NodeMetrics { contravariant, jacobian, mass: weight * jacobian }
        };
        self.quadrature_weights().into_iter().enumerate().map(at_node).collect()
    }

    /// J alone, at a third of the cost of [`Self::metrics`].
    pub(super) fn jacobians(&self, element: usize) -> Vec<f64> {
        let tangents = self.tangents(&self.centred_positions(element));
        (0..self.nodes_per_element()).map(|node| jacobian(&tangents, node)).collect()
    }

    /// Positions about the element's mean, so that rounding scales with the element's size and
    /// not with its distance from the origin.
    fn centred_positions(&self, element: usize) -> Vectors {
        let positions = self.positions(element);
        let share = (positions.len() as f64).recip();
        let mut mean = [0.0; 3];
        for &position in positions {
            add_scaled(&mut mean, share, position);
        }
        positions.iter().map(|&position| difference(position, mean)).collect()
    }

    fn tangents(&self, positions: &[[f64; 3]]) -> Vec<Vectors> {
        (0..self.dimension).map(|direction| self.differentiate(positions, direction)).collect()
    }

    /// a^i = D_j V_k - D_k V_j, with V_i = ½ X × X_i and (i, j, k) cyclic.
    fn curl_form(&self, positions: &[[f64; 3]], tangents: &[Vectors]) -> [Vectors; 3] {
        let potentials: [Vectors; 3] = std::array::from_fn(|i| {
            let pairs = positions.iter().zip(&tangents[i]);
            pairs.map(|(&x, &tangent)| cross(x, tangent).map(|v| 0.5 * v)).collect()
        });
        std::array::from_fn(|i| {
            let (j, k) = ((i + 1) % 3, (i + 2) % 3);
            let plus = self.differentiate(&potentials[k], j);
            let minus = self.differentiate(&potentials[j], k);
            plus.into_iter().zip(minus).map(|(plus, minus)| difference(plus, minus)).collect()
        })
    }

    /// a^i = T_j × T_k, where T_i is X_i with the derivative of the height as its upward part. The
    /// discrete gradient of the height is then exactly the vertical. The curl form tilts it by the
    /// truncation error, and that share of the vertical pressure gradient drives a wind.
    fn shell_form(&self, element: usize, tangents: &[Vectors]) -> [Vectors; 3] {
        let positions = self.positions(element);
        let heights: Vectors = positions.iter().map(|&at| [self.height(at), 0.0, 0.0]).collect();
        let levelled: [Vectors; 3] = std::array::from_fn(|i| {
            let rises = self.differentiate(&heights, i);
            let level = |node: usize| {
                let (mut tangent, up) = (tangents[i][node], self.up(positions[node]));
                add_scaled(&mut tangent, rises[node][0] - dot(tangents[i][node], up), up);
                tangent
            };
            (0..positions.len()).map(level).collect()
        });
        std::array::from_fn(|i| {
            let pairs = levelled[(i + 1) % 3].iter().zip(&levelled[(i + 2) % 3]);
            pairs.map(|(&a, &b)| cross(a, b)).collect()
        })
    }

    /// The derivative along a reference direction of a vector given at an element's nodes.
    pub fn differentiate(&self, values: &[[f64; 3]], direction: usize) -> Vectors {
        let (size, stride) = (self.basis.size(), self.stride(direction));
        let mut slopes = Vec::with_capacity(values.len());
        for slab in values.chunks_exact(size * stride) {
            for row in self.basis.derivative.chunks_exact(size) {
                slopes.extend((0..stride).map(|offset| {
                    let mut slope = [0.0; 3];
                    for (m, &entry) in row.iter().enumerate() {
                        add_scaled(&mut slope, entry, slab[offset + m * stride]);
                    }
                    slope
                }));
            }
        }
        slopes
    }

    /// For each node of an element.
    pub fn quadrature_weights(&self) -> Vec<f64> {
        (0..self.dimension).fold(vec![1.0], |inner, _| {
            let outer = self.basis.weights.iter();
            outer.flat_map(|outer| inner.iter().map(move |inner| inner * outer)).collect()
        })
    }
}

fn jacobian(tangents: &[Vectors], node: usize) -> f64 {
    let normal = cross(tangents[0][node], tangents[1][node]);
    // In an x-z slice, x × z points along -y.
    tangents.get(2).map_or(-normal[1], |third| dot(normal, third[node]))
}
