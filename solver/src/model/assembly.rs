//! The tables behind CG's direct stiffness summation: which nodes are copies of one another, each
//! copy's share of the mass, and the projection at walls. All come from the mesh's topology.

use crate::mesh::{Link, Mesh, add_scaled, dot};
use rayon::prelude::*;
use std::collections::{BTreeMap, HashMap};

/// Wall faces at a node belong to one wall if the cosine of their normals' angle exceeds this.
const SAME_WALL_COSINE: f64 = 0.5;

/// Nodes are numbered `element * nodes_per_element + node`.
pub struct Assembly {
    /// The copies of each point form a ring, in rising order.
    next_copy: Vec<u32>,
    /// Where each of an element's nodes has its slots; see `kernels::assembly`.
    pub starts: Vec<u32>,
    masses: Vec<f64>,
    /// For the first copy of each point on a wall, the number of its projector.
    walls: HashMap<u32, u32>,
    /// The distinct matrices that remove the wall-normal momentum, each 3 by 3.
    pub projectors: Vec<[[f64; 3]; 3]>,
}

impl Assembly {
    /// Collective.
    pub fn new(mesh: &Mesh) -> Assembly {
        let (nodes, next_copy) = (mesh.nodes_per_element(), rings(mesh));
        let masses = (0..mesh.element_count())
            .into_par_iter()
            .flat_map_iter(|element| mesh.metrics(element).into_iter().map(|metrics| metrics.mass));
        let mut assembly = Assembly {
            next_copy,
            starts: vec![0],
            masses: masses.collect(),
            walls: HashMap::new(),
            projectors: Vec::new(),
        };
        let mut most_copies = vec![1; nodes];
        for node in 0..mesh.node_count() {
            most_copies[node % nodes] =
                assembly.copies(node).count().max(most_copies[node % nodes]);
        }
        // With one layout on all ranks, they all run the same compiled kernels.
        let mut most_copies: Vec<f64> = most_copies.into_iter().map(|count| count as f64).collect();
        mesh.part.ranks.max_each(&mut most_copies);
        let slots = most_copies
            .into_iter()
            .map(|copies| copies as usize)
            .map(|copies| if copies <= 2 { copies - 1 } else { copies } as u32);
        assembly.starts.extend(slots.scan(0, |end, slots| {
            *end += slots;
            Some(*end)
        }));
        assembly.find_walls(mesh);
        assembly
    }

    /// The bits that hold a node's number within its element.
    pub fn node_bits(nodes_per_element: usize) -> u32 {
        nodes_per_element.next_power_of_two().ilog2()
    }

    pub fn slot_count(&self) -> usize {
        self.starts.last().map_or(0, |&end| end as usize).max(1)
    }

    fn first_copy(&self, mut node: usize) -> usize {
        while self.next_copy[node] as usize > node {
            node = self.next_copy[node] as usize;
        }
        self.next_copy[node] as usize
    }

    /// All copies of `node`, itself among them, in rising order.
    pub fn copies(&self, node: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(self.first_copy(node)), |&copy| {
            Some(self.next_copy[copy] as usize).filter(|&next| next > copy)
        })
    }

    /// What goes in the slots of `node`, which is its element's node `local`.
    pub fn slots(&self, node: usize, local: usize) -> impl Iterator<Item = Option<usize>> {
        let count = (self.starts[local + 1] - self.starts[local]) as usize;
        let listed = self.copies(node).filter(move |&copy| count > 1 || copy != node);
        listed.map(Some).chain(std::iter::repeat(None)).take(count)
    }

    pub fn share(&self, node: usize) -> f64 {
        self.masses[node] / self.copies(node).map(|copy| self.masses[copy]).sum::<f64>()
    }

    pub fn projector_of(&self, node: usize) -> Option<u32> {
        self.walls.get(&(self.first_copy(node) as u32)).copied()
    }

    /// A wall's normal at a point is the sum of its faces' weighted normals, which is what makes
    /// the discrete mass flux through it vanish.
    fn find_walls(&mut self, mesh: &Mesh) {
        let mut normals: BTreeMap<u32, Vec<[f64; 3]>> = BTreeMap::new();
        for element in 0..mesh.element_count() {
            let faces: Vec<usize> = (0..mesh.faces_per_element())
                .filter(|&face| mesh.link(element, face) == Link::Wall)
                .collect();
            let metrics = if faces.is_empty() { Vec::new() } else { mesh.metrics(element) };
            for face in faces {
                for node in mesh.walk_face(mesh.face_nodes(face)) {
                    let sign = if face % 2 == 1 { 1.0 } else { -1.0 };
                    let normal = metrics[node].contravariant[face / 2].map(|component| {
                        component * sign * metrics[node].mass / metrics[node].jacobian
                    });
                    let walls = normals
                        .entry(self.first_copy(element * mesh.nodes_per_element() + node) as u32)
                        .or_default();
                    match walls
                        .iter_mut()
                        .find(|wall| dot(unit(**wall), unit(normal)) > SAME_WALL_COSINE)
                    {
                        Some(wall) => add_scaled(wall, 1.0, normal),
                        None => walls.push(normal),
                    }
                }
            }
        }
        let mut known: HashMap<[[u64; 3]; 3], u32> = HashMap::new();
        for (point, walls) in normals {
            let projector = projector(&walls);
            let number =
                *known.entry(projector.map(|row| row.map(f64::to_bits))).or_insert_with(|| {
                    self.projectors.push(projector);
                    self.projectors.len() as u32 - 1
                });
            self.walls.insert(point, number);
        }
    }
}

fn unit(vector: [f64; 3]) -> [f64; 3] {
    vector.map(|component| component / dot(vector, vector).sqrt())
}

/// Removes the span of `normals`.
fn projector(normals: &[[f64; 3]]) -> [[f64; 3]; 3] {
    /// What is left of a normal that the others span, as of the second wall of a thin plate.
    const DEPENDENT: f64 = 1e-12;
    let mut matrix = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
    for &normal in normals {
        let rest = matrix.map(|row| dot(row, unit(normal)));
        if dot(rest, rest) > DEPENDENT {
            let rest = unit(rest);
            for (row, component) in matrix.iter_mut().zip(rest) {
                add_scaled(row, -component, rest);
            }
        }
    }
    matrix
}

/// Joins the nodes that meet across faces, and so, step by step, those at edges and corners.
fn rings(mesh: &Mesh) -> Vec<u32> {
    fn root(parents: &mut [u32], mut node: usize) -> usize {
        while parents[node] as usize != node {
            parents[node] = parents[parents[node] as usize];
            node = parents[node] as usize;
        }
        node
    }
    let (nodes, mut parents) =
        (mesh.nodes_per_element(), (0..mesh.node_count() as u32).collect::<Vec<_>>());
    for own in 0..mesh.element_count() {
        for own_face in 0..mesh.faces_per_element() {
            let Link::Neighbour { element, face, orientation } = mesh.link(own, own_face) else {
                continue;
            };
            let theirs = mesh.walk_face(mesh.neighbour_nodes(face, orientation));
            for (a, b) in mesh.walk_face(mesh.face_nodes(own_face)).zip(theirs) {
                let (a, b) =
                    (root(&mut parents, own * nodes + a), root(&mut parents, element * nodes + b));
                parents[a.max(b)] = a.min(b) as u32;
            }
        }
    }
    // A root is its set's least node. Inserting the rest after it, greatest first, sorts the ring.
    let mut next: Vec<u32> = (0..parents.len() as u32).collect();
    for node in (0..parents.len()).rev() {
        let first = root(&mut parents, node);
        if first != node {
            next[node] = std::mem::replace(&mut next[first], node as u32);
        }
    }
    next
}
