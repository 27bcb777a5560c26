//! Builds a mesh from a Gmsh file. Every rank finds the whole topology, and places only its own nodes.

use std::collections::{BTreeMap, HashMap, HashSet};

use rayon::prelude::*;

use super::faces::FaceNodes;
use super::{Link, Mesh, MeshError, Orientation, Part, add_scaled, cross, difference, dot};
use crate::basis::Basis;
use crate::case::{GmshShape, MeshSettings};
use crate::import::ImportError;
use crate::import::gmsh::GmshFile;
use crate::ranks::{Ranks, partition_graph};

/// Points of periodic sides match if they are within this share of their face's size.
const PERIODIC_TOLERANCE: f64 = 1e-5;

/// An element and one of its faces.
type Side = (usize, usize);

struct Topology<'a> {
    file: &'a GmshFile,
    /// Those of the file, with each periodic side made an exact copy of the other.
    points: Vec<[f64; 3]>,
    /// Right-handed.
    lattices: Vec<Vec<usize>>,
    links: Vec<Link>,
}

pub fn build(settings: &MeshSettings, shape: &GmshShape, ranks: Ranks) -> Result<Mesh, MeshError> {
    let file = &*shape.contents;
    let mut topology = Topology::new(file);
    let mut open = topology.join_inner_faces()?;
    let mut periods = file.translations.clone();
    let group = |name: &String| file.boundaries.get(name).into_iter().flatten();
    for pair in shape.periodic.chunks_exact(2) {
        let [from, to] = [0, 1].map(|side| topology.mean(group(&pair[side]).flatten().copied()));
        periods.push(difference(to, from));
    }
    for (number, &period) in periods.iter().enumerate() {
        let before = open.len();
        topology.join_periodic_faces(&mut open, period)?;
        if number < file.translations.len() && open.len() == before {
            let problem = format!("it is marked periodic, but no faces lie {period:?} apart");
            return Err(ImportError::new(&file.path, problem).into());
        }
    }
    for name in &shape.periodic {
        if let Some(side) = group(name).find_map(|corners| open.get(corners)) {
            return Err(topology.error(
                side.0,
                &format!("has a face in `{name}` with no partner a translation away"),
            ));
        }
    }
    if let Some(walls) = &shape.walls {
        let named: HashSet<_> = walls.iter().flat_map(group).collect();
        if let Some((_, side)) = open.iter().find(|face| !named.contains(face.0)) {
            return Err(topology
                .error(side.0, "has an outer face that is neither periodic nor in `mesh.walls`"));
        }
    }
    let faces = 2 * file.dimension;
    let mut mesh = Mesh::with_links(settings, topology.part(ranks), |element, face| {
        topology.links[element * faces + face]
    })?;
    mesh.periods = periods;
    topology.place_nodes(&mut mesh);
    match mesh.refuse_inverted_elements("") {
        Err(MeshError::Inverted { element, at, .. }) => {
            Err(topology.error(element, &format!("is folded or flat, at {at}")))
        }
        _ => Ok(mesh),
    }
}

impl<'a> Topology<'a> {
    /// A mirrored element is repaired by reversing its first direction.
    fn new(file: &'a GmshFile) -> Self {
        let size = file.order + 1;
        let oriented = |element| {
            let mut lattice = file.lattice(element).to_vec();
            // The sum of all steps along a direction is its mean tangent.
            let tangent = |direction: u32| {
                let (mut sum, stride) = ([0.0; 3], size.pow(direction));
                for node in (0..lattice.len()).filter(|node| node / stride % size > 0) {
                    add_scaled(
                        &mut sum,
                        1.0,
                        difference(file.points[lattice[node]], file.points[lattice[node - stride]]),
                    );
                }
                sum
            };
            let third = if file.dimension == 2 { [0.0, -1.0, 0.0] } else { tangent(2) };
            if dot(cross(tangent(0), tangent(1)), third) < 0.0 {
                lattice.chunks_mut(size).for_each(<[usize]>::reverse);
            }
            lattice
        };
        let (lattices, links) = (
            (0..file.tags.len()).map(oriented).collect(),
            vec![Link::Wall; file.tags.len() * 2 * file.dimension],
        );
        Topology { file, points: file.points.clone(), lattices, links }
    }

    fn error(&self, element: usize, problem: &str) -> MeshError {
        ImportError::new(&self.file.path, format!("element {} {problem}", self.file.tags[element]))
            .into()
    }

    fn face_points(&self, (element, face): Side, orientation: Orientation) -> Vec<usize> {
        let (dimension, size) = (self.file.dimension, self.file.order + 1);
        let nodes = FaceNodes::of(dimension, size, face).turned(size, orientation);
        nodes.walk(dimension, size).map(|node| self.lattices[element][node]).collect()
    }

    fn corners(&self, side: Side, orientation: Orientation) -> Vec<usize> {
        let (points, last) = (self.face_points(side, orientation), self.file.order);
        [0, last, points.len() - 1 - last, points.len() - 1][..2 * self.file.dimension - 2]
            .iter()
            .map(|&i| points[i])
            .collect()
    }

    fn mean(&self, points: impl Iterator<Item = usize>) -> [f64; 3] {
        let (mut sum, mut count) = ([0.0; 3], 0.0);
        for point in points {
            add_scaled(&mut sum, 1.0, self.points[point]);
            count += 1.0;
        }
        sum.map(|total| total / count)
    }

    /// Links two faces both ways, if they can be turned so that `meets` holds of all their corners.
    fn join(
        &mut self,
        a: Side,
        b: Side,
        meets: impl Fn(&Self, usize, usize) -> bool,
    ) -> Option<Orientation> {
        let turn = |own: Side, other: Side, is_first: bool| {
            let corners = self.corners(own, Orientation::default());
            Orientation::all(self.file.dimension).find(|&orientation| {
                let mut pairs = corners.iter().zip(self.corners(other, orientation));
                pairs.all(|(&ours, theirs)| {
                    if is_first { meets(self, ours, theirs) } else { meets(self, theirs, ours) }
                })
            })
        };
        let (forward, backward, faces) =
            (turn(a, b, true)?, turn(b, a, false)?, 2 * self.file.dimension);
        self.links[a.0 * faces + a.1] =
            Link::Neighbour { element: b.0, face: b.1, orientation: forward };
        self.links[b.0 * faces + b.1] =
            Link::Neighbour { element: a.0, face: a.1, orientation: backward };
        Some(forward)
    }

    /// Gives the faces that are left, by their sorted corners.
    fn join_inner_faces(&mut self) -> Result<BTreeMap<Vec<usize>, Side>, MeshError> {
        let (mut open, mut joined, faces) =
            (HashMap::new(), HashSet::new(), 2 * self.file.dimension);
        for side in (0..self.links.len()).map(|i| (i / faces, i % faces)) {
            let mut corners = self.corners(side, Orientation::default());
            corners.sort_unstable();
            if joined.contains(&corners) {
                return Err(self.error(side.0, "is the third on one face"));
            }
            match open.remove(&corners) {
                None => drop(open.insert(corners, side)),
                Some(other) => {
                    self.join(side, other, |_, a, b| a == b)
                        .ok_or_else(|| self.error(side.0, "has a twisted face"))?;
                    joined.insert(corners);
                }
            }
        }
        Ok(open.into_iter().collect())
    }

    /// Joins each open face to any that lies `period` away.
    fn join_periodic_faces(
        &mut self,
        open: &mut BTreeMap<Vec<usize>, Side>,
        period: [f64; 3],
    ) -> Result<(), MeshError> {
        // Sorted along a direction that no side of a mesh is likely to be normal to.
        let key = |point: [f64; 3]| dot(point, [0.7548, 0.5698, 0.3247]);
        let mut faces: Vec<_> = open
            .iter()
            .map(|(corners, &side)| {
                (key(self.mean(corners.iter().copied())), corners.clone(), side)
            })
            .collect();
        faces.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (place, corners, side) in &faces {
            let edge = difference(self.points[corners[0]], self.points[corners[1]]);
            let (reach, target) =
                (PERIODIC_TOLERANCE * dot(edge, edge).sqrt(), place + key(period));
            let meets = |topology: &Self, from: usize, to: usize| {
                let gap =
                    difference(difference(topology.points[to], topology.points[from]), period);
                dot(gap, gap) <= reach * reach
            };
            let near = faces[faces.partition_point(|face| face.0 < target - reach)..].iter();
            for (_, its_corners, other) in near.take_while(|face| face.0 <= target + reach) {
                if other == side || !open.contains_key(corners) || !open.contains_key(its_corners) {
                    continue;
                }
                let Some(orientation) = self.join(*side, *other, meets) else { continue };
                for (from, to) in self
                    .face_points(*side, Orientation::default())
                    .into_iter()
                    .zip(self.face_points(*other, orientation))
                {
                    if !meets(self, from, to) {
                        return Err(self.error(other.0, "is curved unlike its periodic partner"));
                    }
                    self.points[to] = self.points[from];
                    add_scaled(&mut self.points[to], 1.0, period);
                }
                open.remove(corners);
                open.remove(its_corners);
            }
        }
        Ok(())
    }

    /// Each element is a column of its own. The ghosts are all that share a corner with this rank's.
    fn part(&self, ranks: Ranks) -> Part {
        let (count, faces) = (self.lattices.len(), 2 * self.file.dimension);
        if ranks.count == 1 {
            return Part::new(ranks, [count, 1], (0..count).collect(), |_| 0);
        }
        let (mut neighbours, mut twins) = (vec![Vec::new(); count], Vec::new());
        for (i, link) in self.links.iter().enumerate() {
            let (&Link::Neighbour { element, face, orientation }, own) = (link, i / faces) else {
                continue;
            };
            if element != own && !neighbours[own].contains(&element) {
                neighbours[own].push(element);
            }
            let pairs = self
                .corners((own, i % faces), Orientation::default())
                .into_iter()
                .zip(self.corners((element, face), orientation));
            twins.extend(pairs.filter(|(a, b)| a != b));
        }
        let (owners, mut is_touched) =
            (partition_graph(&neighbours, ranks.count), vec![false; self.points.len()]);
        let owned = (0..count).filter(|&element| owners[element] == ranks.own);
        owned
            .flat_map(|element| &self.lattices[element])
            .for_each(|&point| is_touched[point] = true);
        // A corner of the domain has a twin across each periodic direction in turn.
        for &(a, b) in twins.iter().cycle().take(3 * twins.len()) {
            is_touched[b] |= is_touched[a];
        }
        let held = (0..count)
            .filter(|&element| self.lattices[element].iter().any(|&point| is_touched[point]));
        Part::new(ranks, [count, 1], held.collect(), |element| owners[element])
    }

    fn place_nodes(&self, mesh: &mut Mesh) {
        let order = self.file.order;
        let even = |i: usize| 2.0 * i as f64 / order as f64 - 1.0;
        let lagrange = |x: f64, i: usize| {
            (0..=order).filter(|&j| j != i).map(|j| (x - even(j)) / (even(i) - even(j))).product()
        };
        let weights: Vec<Vec<f64>> = mesh
            .basis
            .nodes
            .iter()
            .map(|&x| (0..=order).map(|i| lagrange(x, i)).collect())
            .collect();
        let (count, part) = (mesh.nodes_per_element(), &mesh.part);
        mesh.positions.par_chunks_mut(count).enumerate().for_each(|(element, nodes)| {
            for axis in 0..3 {
                let lattice = self.lattices[part.number(element)]
                    .iter()
                    .map(|&point| self.points[point][axis]);
                let values = Basis::resampled(lattice.collect(), self.file.dimension, &weights);
                nodes.iter_mut().zip(values).for_each(|(node, value)| node[axis] = value);
            }
        });
    }
}
