//! Builds a box, numbered with x changing fastest and z slowest: stretched, then warped, then
//! lifted onto its terrain.

use rayon::prelude::*;

use super::vertical::{Terrain, level_edges};
use super::{
    Link, Location, Mesh, MeshError, Orientation, Part, add_scaled, difference, dot, even_edges,
    nodes_between,
};
use crate::basis::Basis;
use crate::case::{Axis, BoxShape, Choice, MeshSettings};
use crate::ranks::Ranks;

/// The mismatch of periodic sides, as a share of their distance, that is put down to rounding.
const PERIODIC_TOLERANCE: f64 = 1e-9;
/// The step in the terrain between periodic sides, as a share of its relief, that is closed
/// without complaint. The waves that it sheds are weaker than the terrain's own by about as much.
const CLOSABLE_STEP: f64 = 1e-3;
/// The lower limit of any coordinate, m.
const FLOOR: f64 = -1e12;

/// What this rank saw of the terrain, to be judged with what the others saw.
#[derive(Clone, Copy)]
pub struct Relief {
    /// Minus the least height, and the greatest.
    pub extremes: [f64; 2],
    /// The greatest step between periodic sides, with its axis and place.
    step: Option<(f64, Axis, Location)>,
}

impl Relief {
    pub const NONE: Relief = Relief { extremes: [f64::NEG_INFINITY; 2], step: None };

    fn join(self, other: Relief) -> Relief {
        let size = |relief: &Relief| relief.step.map_or(0.0, |step| step.0);
        Relief {
            extremes: [0, 1].map(|i| self.extremes[i].max(other.extremes[i])),
            step: if size(&other) > size(&self) { other.step } else { self.step },
        }
    }

    pub fn refuse_a_large_step(&self, key: &'static str) -> Result<(), MeshError> {
        let limit = CLOSABLE_STEP * (self.extremes[0] + self.extremes[1]);
        match self.step {
            Some((mismatch, axis, at)) if mismatch > limit => {
                Err(MeshError::TerrainNotPeriodic { key, axis: axis.name(), mismatch, limit, at })
            }
            _ => Ok(()),
        }
    }
}

pub fn build(
    settings: &MeshSettings,
    shape: &BoxShape,
    ranks: Ranks,
) -> Result<(Mesh, Relief), MeshError> {
    let (dimension, elements) = (settings.dimension(), &settings.elements);
    let lattice = Lattice { elements, periodic: &shape.periodic, axes: Axis::spanning(dimension) };
    let ground = [elements[0], if dimension == 3 { elements[1] } else { 1 }, 1];
    let link = |element, face| lattice.link(element, face);
    let part = Part::along_curve(ranks, ground, settings.levels(), 2 * dimension - 2, link);
    let mut mesh = Mesh::with_links(settings, part, link)?;
    let mut edges: Vec<_> = (0..dimension - 1)
        .map(|i| even_edges(shape.lower[i], shape.upper[i], elements[i]))
        .collect();
    edges.push(level_edges(settings)?);
    if settings.order == 0 {
        mesh.cell = Some([0, 1].map(|i| (shape.upper[i] - shape.lower[i]) / elements[i] as f64));
    }

    let terrain = Terrain::of(settings, FLOOR);
    let mut map = Map { lattice: &lattice, shape, edges, terrain: None, periods: Vec::new() };
    map.find_periods()?;
    mesh.periods = map.periods.iter().map(|period| period.1).collect();
    let mut relief = map.place_nodes(&mut mesh)?;
    if shape.warp.is_some() {
        mesh.refuse_inverted_elements("`mesh.warp`")?;
    }
    if terrain.is_some() {
        relief = Map { terrain, ..map }.place_nodes(&mut mesh)?;
        // Upright columns that end below the lid cannot fold.
        if shape.warp.is_some() {
            let key = settings.terrain_key();
            mesh.refuse_inverted_elements(&format!("`{key}`, on top of `mesh.warp`,"))?;
        }
    }
    Ok((mesh, relief))
}

/// Where the nodes go. Each depends on its own place alone, so any rank finds the same bits.
struct Map<'a> {
    lattice: &'a Lattice<'a>,
    shape: &'a BoxShape,
    edges: Vec<Vec<f64>>,
    terrain: Option<Terrain<'a>>,
    /// Each periodic direction, with the translation from its lower side to its upper.
    periods: Vec<(usize, [f64; 3])>,
}

impl Map<'_> {
    fn location(&self, coordinates: [f64; 3]) -> Location {
        Location { coordinates, dimension: self.edges.len(), on_sphere: false }
    }

    fn in_space(&self, along: impl Fn(usize) -> f64) -> [f64; 3] {
        let mut position = [0.0; 3];
        self.lattice
            .axes
            .iter()
            .enumerate()
            .for_each(|(i, &axis)| position[axis as usize] = along(i));
        position
    }

    fn warped(&self, position: [f64; 3]) -> Result<[f64; 3], MeshError> {
        let Some(warp) = &self.shape.warp else { return Ok(position) };
        let warped = &mut [0.0; 3][..self.edges.len()];
        warp.program.evaluate(position, warped);
        match warped.iter().all(|coordinate| coordinate.is_finite()) {
            true => Ok(self.in_space(|i| warped[i])),
            false => Err(MeshError::WarpNotFinite(self.location(position))),
        }
    }

    fn find_periods(&mut self) -> Result<(), MeshError> {
        let (lower, upper) = (&self.shape.lower, &self.shape.upper);
        for direction in (0..lower.len()).filter(|&direction| self.lattice.is_periodic(direction)) {
            let far = self.in_space(|i| if i == direction { upper[i] } else { lower[i] });
            let near = self.warped(self.in_space(|i| lower[i]))?;
            self.periods.push((direction, difference(self.warped(far)?, near)));
        }
        Ok(())
    }

    fn place_nodes(&self, mesh: &mut Mesh) -> Result<Relief, MeshError> {
        let (basis, part, count) = (&mesh.basis, &mesh.part, mesh.nodes_per_element());
        let elements = mesh.positions.par_chunks_mut(count).enumerate();
        let each =
            elements.map(|(element, nodes)| self.place_element(part.number(element), basis, nodes));
        each.reduce(|| Ok(Relief::NONE), |a, b| Ok(a?.join(b?)))
    }

    /// A node on an upper periodic side is its opposite, translated. Any mismatch would leak mass.
    fn place_element(
        &self,
        element: usize,
        basis: &Basis,
        nodes: &mut [[f64; 3]],
    ) -> Result<Relief, MeshError> {
        let length = |vector| dot(vector, vector).sqrt();
        let line = |i: usize| nodes_between(&self.edges[i], self.lattice.index(element, i), basis);
        let (lines, size): (Vec<_>, _) = ((0..self.edges.len()).map(line).collect(), basis.size());
        let mut relief = Relief::NONE;
        for (node, position) in nodes.iter_mut().enumerate() {
            let mut plain = self.in_space(|i| lines[i][node / size.pow(i as u32) % size]);
            let (mut own, mut shift) = (self.warped(plain)?, [0.0; 3]);
            for &(direction, period) in &self.periods {
                let axis = self.lattice.axes[direction];
                if plain[axis as usize] != self.shape.upper[direction] {
                    continue;
                }
                plain[axis as usize] = self.shape.lower[direction];
                let opposite = self.warped(plain)?;
                let (mismatch, at) = (
                    length(difference(difference(own, opposite), period)),
                    self.location(opposite),
                );
                if mismatch > PERIODIC_TOLERANCE * length(period).max(length(own)) {
                    return Err(MeshError::PeriodicMismatch { axis: axis.name(), mismatch, at });
                }
                if let Some(terrain) = &self.terrain {
                    let step = (terrain.height(self.location(own))? - terrain.height(at)?).abs();
                    relief = relief.join(Relief { step: Some((step, axis, at)), ..Relief::NONE });
                }
                add_scaled(&mut shift, 1.0, period);
                own = opposite;
            }
            if let Some(terrain) = &self.terrain {
                let height = terrain.height(self.location(own))?;
                relief = relief.join(Relief { extremes: [-height, height], step: None });
                own[2] = terrain.lift(own[2], height);
            }
            add_scaled(&mut own, 1.0, shift);
            *position = own;
        }
        Ok(relief)
    }
}

/// The box before it is warped.
struct Lattice<'a> {
    elements: &'a [usize],
    periodic: &'a [Axis],
    /// The axis of each reference direction.
    axes: &'static [Axis],
}

impl Lattice<'_> {
    fn stride(&self, direction: usize) -> usize {
        self.elements[..direction].iter().product()
    }

    fn index(&self, element: usize, direction: usize) -> usize {
        element / self.stride(direction) % self.elements[direction]
    }

    fn is_periodic(&self, direction: usize) -> bool {
        self.periodic.contains(&self.axes[direction])
    }

    fn link(&self, element: usize, face: usize) -> Link {
        let (direction, is_upper) = (face / 2, face % 2 == 1);
        let (index, count) = (self.index(element, direction), self.elements[direction]);
        let (last, step) = if is_upper { (count - 1, 1) } else { (0, count - 1) };
        if index == last && !self.is_periodic(direction) {
            return Link::Wall;
        }
        let stride = self.stride(direction);
        Link::Neighbour {
            element: element - index * stride + (index + step) % count * stride,
            face: face ^ 1,
            orientation: Orientation::default(),
        }
    }
}
