//! Relabels elements by rotations, to test code on faces that meet in every orientation.

use super::{Link, Mesh, Orientation};

/// New direction `d` runs along old direction `directions[d]`, backwards if `reversed[d]`.
#[derive(Clone, Copy)]
struct Rotation {
    directions: [usize; 3],
    reversed: [bool; 3],
}

impl Rotation {
    /// The 24 (4 in 2-D) signed permutations that keep an element right-handed, identity first.
    fn all(dimension: usize) -> Vec<Self> {
        let even = [[0, 1, 2], [1, 2, 0], [2, 0, 1]].map(|directions| (directions, 0));
        let odd = [[1, 0, 2], [0, 2, 1], [2, 1, 0]].map(|directions| (directions, 1));
        let mut rotations = Vec::new();
        for (directions, parity) in even.into_iter().chain(odd) {
            for signs in 0..1_u32 << dimension {
                if signs.count_ones() % 2 == parity && (dimension == 3 || directions[2] == 2) {
                    let reversed = [0, 1, 2].map(|d| signs >> d & 1 == 1);
                    rotations.push(Self { directions, reversed });
                }
            }
        }
        rotations
    }

    fn old_face(self, face: usize) -> usize {
        2 * self.directions[face / 2] + ((face % 2) ^ usize::from(self.reversed[face / 2]))
    }

    fn old_node(self, mesh: &Mesh, node: usize) -> usize {
        let indices = mesh.node_indices(node);
        let offset = |d: usize| {
            let index = if self.reversed[d] { mesh.basis.order() - indices[d] } else { indices[d] };
            index * mesh.stride(self.directions[d])
        };
        (0..mesh.dimension).map(offset).sum()
    }
}

impl Mesh {
    /// Turns each element by rotation number `choose(element)`, modulo 24 (4 in 2-D); 0 is the
    /// identity. Returns, for each node of the whole mesh in the new order, its old number.
    pub fn rotate_elements(&mut self, choose: impl FnMut(usize) -> usize) -> Vec<usize> {
        let all = Rotation::all(self.dimension);
        let rotations: Vec<_> =
            (0..self.element_count()).map(choose).map(|n| all[n % all.len()]).collect();
        let (nodes, faces) = (self.nodes_per_element(), self.faces_per_element());
        let old_numbers: Vec<_> = (0..self.node_count())
            .map(|n| n - n % nodes + rotations[n / nodes].old_node(self, n % nodes))
            .collect();
        self.links = (0..self.links.len())
            .map(|n| self.rotated_link(&rotations, n / faces, n % faces))
            .collect();
        self.positions = old_numbers.iter().map(|&old| self.positions[old]).collect();
        old_numbers
    }

    /// Finds the link that pairs the same nodes as before.
    fn rotated_link(&self, rotations: &[Rotation], element: usize, face: usize) -> Link {
        let old_face = rotations[element].old_face(face);
        let Link::Neighbour { element: other, face: other_face, orientation } =
            self.link(element, old_face)
        else {
            return Link::Wall;
        };
        let pairs = |ours, theirs| self.walk_face(ours).zip(self.walk_face(theirs));
        let old_pairs: Vec<_> =
            pairs(self.face_nodes(old_face), self.neighbour_nodes(other_face, orientation))
                .collect();
        let other_face = (0..self.faces_per_element())
            .find(|&new| rotations[other].old_face(new) == other_face)
            .expect("a rotation permutes the faces");
        let keeps_pairs = |&orientation: &Orientation| {
            pairs(self.face_nodes(face), self.neighbour_nodes(other_face, orientation)).all(
                |(ours, theirs)| {
                    let ours = rotations[element].old_node(self, ours);
                    old_pairs.contains(&(ours, rotations[other].old_node(self, theirs)))
                },
            )
        };
        let orientation = (0..8)
            .map(|n| Orientation {
                reverse_a: n & 1 > 0,
                reverse_b: n & 2 > 0,
                transpose: n & 4 > 0,
            })
            .find(keeps_pairs)
            .expect("the orientations cover every way that faces meet");
        Link::Neighbour { element: other, face: other_face, orientation }
    }
}
