//! Gmsh's kinds of element, and their nodes put in the order of a lattice.

use super::GmshFile;
use super::reader::Result;
use super::sections::{Contents, PeriodicLink};
use crate::import::ImportError;
use crate::mesh::{Bounds, add_scaled, difference, dot};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

#[derive(Clone, Copy, PartialEq)]
pub struct Kind {
    dimension: usize,
    order: usize,
    /// Fewer than the lattice has, in the serendipity elements of order 2.
    pub nodes: usize,
}

impl Kind {
    pub fn of(code: i32) -> Option<Kind> {
        const CODES: [[i32; 5]; 3] = [[1, 8, 26, 27, 28], [3, 10, 36, 37, 38], [5, 12, 92, 93, 94]];
        let (dimension, order, nodes) = match code {
            15 => (0, 1, 1),
            16 => (2, 2, 8),
            17 => (3, 2, 20),
            _ => {
                let place = CODES.as_flattened().iter().position(|&known| known == code)?;
                (place / 5 + 1, place % 5 + 1, (place % 5 + 2).pow(place as u32 / 5 + 1))
            }
        };
        Some(Kind { dimension, order, nodes })
    }
}

type Index = [i32; 3];

/// The lattice indices of the nodes of a line, quadrilateral or hexahedron of `order`, in Gmsh's
/// sequence: corners, then the insides of edges, of faces and of the volume, each by the same rule.
fn sequence(corners: &[Index], order: i32) -> Vec<Index> {
    const HEXAHEDRON_EDGES: [[usize; 2]; 12] = [
        [0, 1],
        [0, 3],
        [0, 4],
        [1, 2],
        [1, 5],
        [2, 3],
        [2, 6],
        [3, 7],
        [4, 5],
        [4, 7],
        [5, 6],
        [6, 7],
    ];
    const FACES: [[usize; 4]; 6] =
        [[0, 3, 2, 1], [0, 1, 5, 4], [0, 4, 7, 3], [1, 2, 6, 5], [2, 3, 7, 6], [4, 5, 6, 7]];
    if order <= 0 {
        return corners[..usize::from(order == 0)].to_vec();
    }
    let inside = |corners: &[Index]| {
        let sum = |axis: usize| corners.iter().map(|corner| corner[axis]).sum::<i32>();
        let inwards = |corner: &Index| {
            [0, 1, 2].map(|i| corner[i] + (sum(i) - corners.len() as i32 * corner[i]).signum())
        };
        sequence(&corners.iter().map(inwards).collect::<Vec<_>>(), order - 2)
    };
    let edges =
        if corners.len() == 4 { &[[0, 1], [1, 2], [2, 3], [3, 0]][..] } else { &HEXAHEDRON_EDGES };
    let mut nodes = corners.to_vec();
    for [from, to] in edges.iter().map(|edge| edge.map(|corner| corners[corner])) {
        nodes.extend(
            (1..order).map(|step| [0, 1, 2].map(|i| from[i] + step * (to[i] - from[i]).signum())),
        );
    }
    if corners.len() == 8 {
        nodes.extend(FACES.iter().flat_map(|face| inside(&face.map(|corner| corners[corner]))));
    }
    nodes.extend(inside(corners));
    nodes
}

pub fn assemble(path: &Path, contents: Contents) -> Result<GmshFile> {
    let refuse = |problem: String| ImportError::new(path, problem);
    let kind =
        contents.elements.iter().map(|element| element.kind).max_by_key(|kind| kind.dimension);
    let kind = kind.filter(|kind| kind.dimension >= 2).ok_or_else(|| {
        refuse("it has no quadrilaterals or hexahedra; with physical groups, Gmsh saves only the elements in them".to_owned())
    })?;
    let (dimension, order, size) = (kind.dimension, kind.order as i32, kind.order + 1);
    let numbers: HashMap<u64, usize> =
        contents.nodes.iter().enumerate().map(|(number, node)| (node.0, number)).collect();
    if numbers.len() != contents.nodes.len() {
        return Err(refuse("two nodes have the same tag".to_owned()));
    }
    let number = |tag: &u64| {
        numbers
            .get(tag)
            .copied()
            .ok_or_else(|| refuse(format!("node {tag} is used, but is not among the nodes")))
    };
    let corners =
        [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]];
    let indices =
        sequence(&corners.map(|corner| corner.map(|i| i * order))[..1 << dimension], order);
    let place = |[i, j, k]: Index| i as usize + size * (j as usize + size * k as usize);

    let mut points: Vec<_> = contents.nodes.iter().map(|node| node.1).collect();
    let (mut lattices, mut tags, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
    let mut boundaries: BTreeMap<String, Vec<Vec<usize>>> = BTreeMap::new();
    for element in
        contents.elements.iter().filter(|element| element.kind.dimension + 1 >= dimension)
    {
        let nodes = element.nodes.iter().map(number).collect::<Result<Vec<_>>>()?;
        let mut corners = nodes[..1 << element.kind.dimension].to_vec();
        corners.sort_unstable();
        if element.kind.dimension < dimension {
            for group in element.groups.iter().map(|group| group.saturating_abs()) {
                let name = contents.names.get(&(dimension - 1, group)).cloned();
                boundaries
                    .entry(name.unwrap_or(group.to_string()))
                    .or_default()
                    .push(corners.clone());
            }
        } else if element.kind != kind {
            return Err(refuse(format!(
                "element {} is of another order than the rest",
                element.tag
            )));
        } else if corners.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err(refuse(format!("element {} has a corner twice", element.tag)));
        // Version 2.2 repeats an element for each group that it is in.
        } else if seen.insert(corners) {
            let mut lattice = vec![0; indices.len()];
            for (position, &index) in indices.iter().enumerate() {
                lattice[place(index)] = nodes.get(position).copied().unwrap_or_else(|| {
                    points
                        .push(centre(index, &indices[..nodes.len()], |known| points[nodes[known]]));
                    points.len() - 1
                });
            }
            lattices.extend(lattice);
            tags.push(element.tag);
        }
    }
    let mut translations =
        translations(&contents.periodic, dimension, |tag| Ok(points[number(tag)?]))?
            .ok_or_else(|| refuse("its periodic sides are not a translation apart".to_owned()))?;
    if dimension == 2 {
        let [width, depth, height] =
            Bounds::of(&lattices.iter().map(|&point| points[point]).collect::<Vec<_>>()).extent();
        let upward = match (depth > 1e-9 * width, height > 1e-9 * width) {
            (true, true) => {
                let problem = "its quadrilaterals are not in the x-y or the x-z plane; a 3-D mesh \
                               needs hexahedra";
                return Err(refuse(problem.to_owned()));
            }
            (true, false) => 1,
            (false, _) => 2,
        };
        for point in points.iter_mut().chain(&mut translations) {
            *point = [point[0], 0.0, point[upward]];
        }
    }
    Ok(GmshFile {
        path: path.to_owned(),
        dimension,
        order: kind.order,
        points,
        lattices,
        tags,
        boundaries,
        translations,
    })
}

/// The distinct periods of the sides of a mesh, or `None` if a side is turned or stretched.
fn translations(
    links: &[PeriodicLink],
    dimension: usize,
    point: impl Fn(&u64) -> Result<[f64; 3]>,
) -> Result<Option<Vec<[f64; 3]>>> {
    let is_like = |a: [f64; 3], b| dot(difference(a, b), difference(a, b)) <= 1e-12 * dot(a, a);
    let mut periods: Vec<[f64; 3]> = Vec::new();
    for link in links.iter().filter(|link| link.dimension == dimension - 1) {
        let shift = |[copy, source]: &[u64; 2]| Ok(difference(point(copy)?, point(source)?));
        let mut shifts = link.nodes.iter().map(shift).collect::<Result<Vec<_>>>()?;
        if let ([], ([x, y, z, _], [])) = (&shifts[..], link.matrix.as_chunks::<4>()) {
            // The images of the origin and of a unit step along each axis, less those points.
            let origin = [x[3], y[3], z[3]];
            shifts = vec![origin];
            for axis in 0..3 {
                let mut moved = [x[axis], y[axis], z[axis]];
                moved[axis] -= 1.0;
                add_scaled(&mut moved, 1.0, origin);
                shifts.push(moved);
            }
        }
        let is_common = |first: &&[f64; 3]| shifts.iter().all(|&shift| is_like(**first, shift));
        let Some(&period) = shifts.first().filter(is_common) else { return Ok(None) };
        let opposite = period.map(|component| -component);
        if !periods.iter().any(|&known| is_like(known, period) || is_like(known, opposite)) {
            periods.push(period);
        }
    }
    Ok(Some(periods))
}

/// The middle of a face or of the volume of a serendipity element, from its corners and edges.
fn centre(index: Index, known: &[Index], point: impl Fn(usize) -> [f64; 3]) -> [f64; 3] {
    let middles = |index: &Index| index.iter().filter(|&&i| i == 1).count();
    let mut sum = [0.0; 3];
    for (number, node) in known
        .iter()
        .enumerate()
        .filter(|node| (0..3).all(|i| index[i] == 1 || index[i] == node.1[i]))
    {
        let of_an_edge = if middles(&index) == 2 { 0.5 } else { 0.25 };
        add_scaled(&mut sum, if middles(node) == 0 { -0.25 } else { of_an_edge }, point(number));
    }
    sum
}
