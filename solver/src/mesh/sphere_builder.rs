//! Builds an equiangular cubed sphere.
//!
//! Elements are numbered along a panel's first direction fastest, then its second, then by panel,
//! then by level, so that within a panel each neighbour is a fixed number away.

use std::f64::consts::FRAC_PI_4;

use super::vertical::{Terrain, level_edges};
use super::{Link, Mesh, MeshError, Orientation, Part, add_scaled, dot, even_edges, nodes_between};
use crate::basis::Basis;
use crate::case::MeshSettings;
use crate::ranks::Ranks;

/// A face of the cube. Its two directions and its outward normal are right-handed.
struct Panel {
    directions: [[f64; 3]; 2],
    normal: [f64; 3],
}

/// Four round the equator, eastwards from longitude 0; then north and south.
const PANELS: [Panel; 6] = [
    Panel { directions: [[0., 1., 0.], [0., 0., 1.]], normal: [1., 0., 0.] },
    Panel { directions: [[-1., 0., 0.], [0., 0., 1.]], normal: [0., 1., 0.] },
    Panel { directions: [[0., -1., 0.], [0., 0., 1.]], normal: [-1., 0., 0.] },
    Panel { directions: [[1., 0., 0.], [0., 0., 1.]], normal: [0., -1., 0.] },
    Panel { directions: [[0., 1., 0.], [-1., 0., 0.]], normal: [0., 0., 1.] },
    Panel { directions: [[0., 1., 0.], [1., 0., 0.]], normal: [0., 0., -1.] },
];

pub fn build(settings: &MeshSettings, radius: f64, ranks: Ranks) -> Result<Mesh, MeshError> {
    let shell = Shell { across: settings.elements[0], levels: settings.levels() };
    let link = |element, face| shell.link(element, face);
    let part =
        Part::along_curve(ranks, [shell.across, shell.across, PANELS.len()], shell.levels, 4, link);
    let mut mesh = Mesh::with_links(settings, part, link)?;
    mesh.radius = Some(radius);
    let edges = level_edges(settings)?;
    let terrain = Terrain::of(settings, -radius);

    let verticals = shell.verticals(&mesh.basis, mesh.part.columns());
    let ground = |up: &[f64; 3]| match &terrain {
        Some(terrain) => terrain.height(mesh.location_of(up.map(|component| radius * component))),
        None => Ok(0.0),
    };
    let ground = verticals.iter().map(ground).collect::<Result<Vec<_>, _>>()?;
    let per_layer = mesh.stride(2);
    mesh.positions.clear();
    for level in 0..shell.levels {
        let heights = nodes_between(&edges, level, &mesh.basis);
        for (verticals, ground) in verticals.chunks(per_layer).zip(ground.chunks(per_layer)) {
            for &z in &heights {
                mesh.positions.extend(verticals.iter().zip(ground).map(|(up, &ground)| {
                    let z = terrain.as_ref().map_or(z, |terrain| terrain.lift(z, ground));
                    up.map(|component| (radius + z) * component)
                }));
            }
        }
    }
    if terrain.is_some() {
        mesh.refuse_inverted_elements(&format!("`{}`", settings.terrain_key()))?;
    }
    Ok(mesh)
}

struct Shell {
    /// Elements along the edge of a panel.
    across: usize,
    levels: usize,
}

impl Shell {
    fn columns(&self) -> usize {
        PANELS.len() * self.across * self.across
    }

    /// The panel of `element`, and its place there.
    fn place(&self, element: usize) -> (&'static Panel, [usize; 2]) {
        let row = element / self.across;
        (&PANELS[row / self.across % PANELS.len()], [element % self.across, row % self.across])
    }

    /// The upward unit vector at each node of the bottom face of each column of elements.
    ///
    /// The table of tangents is exactly antisymmetric and ends in ±1, so a point on an edge of the
    /// cube has the same bits from every panel.
    fn verticals(&self, basis: &Basis, columns: &[usize]) -> Vec<[f64; 3]> {
        let edges = even_edges(-FRAC_PI_4, FRAC_PI_4, self.across);
        let angles: Vec<_> =
            (0..self.across).flat_map(|index| nodes_between(&edges, index, basis)).collect();
        let mut tangents: Vec<_> = angles
            .iter()
            .zip(angles.iter().rev())
            .map(|(a, b)| (a.tan() - b.tan()) / 2.0)
            .collect();
        (tangents[0], tangents[angles.len() - 1]) = (-1.0, 1.0);
        let tangents: Vec<_> = tangents.chunks(basis.size()).collect();

        let mut verticals = Vec::new();
        for &column in columns {
            let (panel, [i, j]) = self.place(column);
            for &second in tangents[j] {
                verticals.extend(tangents[i].iter().map(|&first| {
                    let mut point = panel.normal;
                    add_scaled(&mut point, first, panel.directions[0]);
                    add_scaled(&mut point, second, panel.directions[1]);
                    let length = dot(point, point).sqrt();
                    point.map(|component| component / length)
                }));
            }
        }
        verticals
    }

    fn link(&self, element: usize, face: usize) -> Link {
        let (direction, is_upper) = (face / 2, face % 2 == 1);
        let stride = [1, self.across, self.columns()][direction];
        let count = [self.across, self.across, self.levels][direction];
        let is_last = element / stride % count == if is_upper { count - 1 } else { 0 };
        match (is_last, direction) {
            (true, 2) => Link::Wall,
            (true, _) => self.link_between_panels(element, direction, is_upper),
            (false, _) => Link::Neighbour {
                element: if is_upper { element + stride } else { element - stride },
                face: face ^ 1,
                orientation: Orientation::default(),
            },
        }
    }

    /// The panel beyond an edge faces the way that we leave ours, and our normal points at the
    /// side of it that we enter.
    fn link_between_panels(&self, element: usize, direction: usize, is_upper: bool) -> Link {
        let (ours, place) = self.place(element);
        let outward = ours.directions[direction].map(|c| if is_upper { c } else { -c });
        let panel = PANELS.iter().position(|panel| panel.normal == outward);
        let panel = panel.expect("a panel faces each way along each axis");
        let theirs = PANELS[panel].directions;
        let entry = usize::from(dot(theirs[0], ours.normal) == 0.0);
        let enters_upper = dot(theirs[entry], ours.normal) > 0.0;
        let reverse_a = dot(theirs[1 - entry], ours.directions[1 - direction]) < 0.0;

        let (along, last) = (place[1 - direction], self.across - 1);
        let mut place = [if reverse_a { last - along } else { along }; 2];
        place[entry] = if enters_upper { last } else { 0 };
        let level_start = element - element % self.columns();
        Link::Neighbour {
            element: level_start + place[0] + self.across * (place[1] + self.across * panel),
            face: 2 * entry + usize::from(enters_upper),
            orientation: Orientation { reverse_a, ..Orientation::default() },
        }
    }
}
