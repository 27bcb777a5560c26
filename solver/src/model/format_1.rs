//! Carries the state in a checkpoint of format 1 over to what it means today.
//!
//! In that format, the air at z = 0 has the θ of a sounding's first line, and the walls of a CG
//! sphere are tilted by the truncation error of the mesh.

use super::Array;
use super::assembly::Assembly;
use super::volumes::GAUSS;
use crate::case::{Case, Equations, Profile, Space};
use crate::mesh::{Mesh, dot};
use crate::reference::Reference;

pub struct Migration<'a> {
    mesh: &'a Mesh,
    is_conservative: bool,
    /// That of the checkpoint and that of today, if they differ.
    references: Option<[Reference; 2]>,
    walls: Option<Assembly>,
}

impl<'a> Migration<'a> {
    /// `None` if nothing has changed for this case. Collective.
    pub fn new(case: &Case, mesh: &'a Mesh) -> Option<Self> {
        let earlier = match &case.reference {
            Profile::Sounding(sounding) => sounding.as_in_format_1(),
            _ => None,
        };
        let references = earlier.map(|sounding| {
            let earlier = Case { reference: Profile::Sounding(sounding.into()), ..case.clone() };
            [&earlier, case].map(Reference::of)
        });
        let walls =
            (mesh.is_sphere() && case.method.space == Space::Cg).then(|| Assembly::new(mesh));
        let is_conservative = case.method.equations == Equations::Conservative;
        (references.is_some() || walls.is_some()).then_some(Migration {
            mesh,
            is_conservative,
            references,
            walls,
        })
    }

    /// The mass of the checkpoint's reference state, if that is not today's. Collective.
    pub fn reference_mass(&self) -> Option<f64> {
        let [earlier, _] = self.references.as_ref()?;
        Some(self.integral(|element, node| self.means(earlier, element, node)[0]))
    }

    /// The integral of ρ' in a state. Collective.
    pub fn mass_perturbation(&self, state: &Array) -> f64 {
        self.integral(|element, node| state.values[element * state.each + node])
    }

    /// Keeps the wind, and each perturbation as a share of its reference value.
    pub fn apply(&self, state: &mut Array) {
        let (mesh, nodes) = (self.mesh, self.mesh.nodes_per_element());
        if state.each != (mesh.dimension + 2) * nodes {
            return;
        }
        for (element, values) in state.values.chunks_mut(state.each).enumerate() {
            for node in 0..nodes {
                if let Some(references) = &self.references {
                    let [old, new] = references.each_ref().map(|it| self.means(it, element, node));
                    let (density, heat) = (new[0] / old[0], new[1] / old[1]);
                    let factors = match self.is_conservative {
                        true => [density, heat, density, density, density],
                        false => [density, heat / density, 1.0, 1.0, 1.0],
                    };
                    let variables = values.iter_mut().skip(node).step_by(nodes);
                    variables.zip(factors).for_each(|(value, factor)| *value *= factor);
                }
                if let Some(walls) = &self.walls
                    && let Some(wall) = walls.projector_of(element * nodes + node)
                {
                    let momentum = [2, 3, 4].map(|v| values[v * nodes + node]);
                    for (v, row) in (2..).zip(walls.projectors[wall as usize]) {
                        values[v * nodes + node] = dot(row, momentum);
                    }
                }
            }
        }
    }

    /// ρ̄ and Θ̄ at a node, or their means over a finite volume.
    fn means(&self, reference: &Reference, element: usize, node: usize) -> [f64; 2] {
        let height = self.mesh.height(self.mesh.positions(element)[node]);
        let depth = self.mesh.cell.map_or(0.0, |[_, depth]| depth);
        GAUSS.iter().fold([0.0; 2], |[density, heat], (offset, weight)| {
            let values = reference.at(height + offset * depth);
            [density + weight * values.density, heat + weight * values.density * values.theta]
        })
    }

    fn integral(&self, value: impl Fn(usize, usize) -> f64) -> f64 {
        let of_element = |element: usize| {
            let metrics = self.mesh.metrics(element).into_iter().enumerate();
            metrics.map(|(node, metrics)| metrics.mass * value(element, node)).sum::<f64>()
        };
        self.mesh.part.ranks.sum(self.mesh.part.owned().map(of_element))
    }
}
