//! Allocates a run's fields and fills them. Geometry, the reference state and the initial state are
//! found in f64 and rounded once, a few blocks at a time so that the host never holds a whole copy.

use super::assembly::Assembly;
use super::halo::{Border, Halo};
use super::placement::Placement;
use super::plan::{Plan, background_members};
use super::transfer::{fill_slots, transfers};
use crate::case::{Axis, Case, Integrator};
use crate::error::Result;
use crate::initial::{self, InitialValues};
use crate::kernels::scheme::Scheme;
use crate::mesh::{Link, Mesh, difference};
use crate::reference::Reference;
use foehn_backends::{Buffer, Device, Field, FieldShape, Number, Real};
use rayon::prelude::*;

/// The parts of one face's link; see `kernels::faces`.
const LINK_PARTS: usize = 5;
/// What `kernels::diagnostics::survey` finds for each element.
const SURVEY_TOTALS: usize = 9;
/// An alarm that has not been raised.
pub const QUIET: [u32; 2] = [u32::MAX; 2];

/// A field that a run does not need has no elements.
pub struct Fields<T: Real> {
    pub state: Field<T>,
    /// The Runge-Kutta register. Between steps it is free.
    pub change: Field<T>,
    /// The output of the fused schedule, and the sums in the others.
    pub work: Field<T>,
    /// The two earlier states of a Shu-Osher method.
    pub saved: Field<T>,
    pub site: Field<T>,
    pub links: Field<i32>,
    /// The diffusive flux, and a second one to add to it.
    pub diffusion: Field<T>,
    pub more_diffusion: Field<T>,
    /// The Laplacian for hyperviscosity, and in CG the same before assembly.
    pub laplacian: Field<T>,
    pub laplacian_shares: Field<T>,
    pub starts: Buffer<u32>,
    pub copies: Field<u32>,
    pub walls: Field<u32>,
    pub projectors: Buffer<T>,
    pub derivative: Buffer<T>,
    pub node_weights: Buffer<T>,
    pub gaps: Buffer<T>,
    pub totals: Field<T>,
    pub alarm: Buffer<u32>,
    pub halo: Halo<T>,
}

/// What fields are made from.
pub struct Inputs<'a> {
    pub device: &'a Device,
    pub case: &'a Case,
    pub mesh: &'a Mesh,
    pub reference: &'a Reference,
    pub placement: &'a Placement,
    pub assembly: Option<&'a Assembly>,
    pub border: &'a Border,
}

impl Inputs<'_> {
    /// The quadrature weight of each node of an element.
    pub fn node_weights<T: Real>(&self) -> Result<Buffer<T>> {
        let weights: Vec<T> = self.mesh.quadrature_weights().into_iter().map(T::from_f64).collect();
        Ok(self.device.upload(&weights)?)
    }

    /// A field that neighbours read, or an empty one unless it is `needed`.
    pub fn field_with_ghosts<T: Real>(
        &self,
        needed: bool,
        s: &Scheme,
        components: usize,
        nodes: usize,
    ) -> Result<Field<T>> {
        let elements = if needed { self.placement.slots_with_ghosts() } else { 0 };
        Ok(self.device.field(FieldShape { elements, components, nodes, lanes: s.lanes })?)
    }
}

impl<T: Real> Fields<T> {
    /// In CG the initial state is left in `change`, as shares that are still to be assembled. It also
    /// gives each element's mass in the reference state.
    pub fn new(inputs: &Inputs<'_>, plan: &Plan<T>) -> Result<(Fields<T>, Vec<f64>)> {
        let (device, mesh, s, k) = (inputs.device, inputs.mesh, &plan.scheme, &plan.kernels);
        let shape = |needed: bool, components, nodes| FieldShape {
            elements: if needed { inputs.placement.slots() } else { 0 },
            components,
            nodes,
            lanes: s.lanes,
        };
        let state = |needed| inputs.field_with_ghosts(needed, s, s.variables, s.nodes);
        let flux =
            |needed| inputs.field_with_ghosts(needed, s, s.variables - 1, s.dimension * s.nodes);
        let reals = |values: Vec<f64>| {
            device.upload(&values.into_iter().map(T::from_f64).collect::<Vec<_>>())
        };
        let projectors = inputs.assembly.iter().flat_map(|assembly| &assembly.projectors);
        let by_lines = plan.implicit.as_ref().is_some_and(|it| it.kernels.line_rows.is_some());
        let has_links = !s.continuous || by_lines;
        let mut fields = Fields {
            state: state(true)?,
            change: state(true)?,
            work: state(k.lines.is_none() || s.lines_write_work())?,
            saved: device.field(shape(
                inputs.case.time.integrator == Integrator::Rk35,
                s.variables,
                2 * s.nodes,
            ))?,
            site: device.field(shape(true, s.site.components, s.nodes))?,
            links: device.field(shape(has_links, LINK_PARTS, 2 * s.dimension))?,
            diffusion: flux(s.diffusive)?,
            more_diffusion: flux(k.viscous_flux.is_some() && k.laplacian.is_some())?,
            laplacian: state(k.laplacian.is_some())?,
            laplacian_shares: state(k.assemble.is_some())?,
            starts: device.upload(
                &inputs.assembly.map_or(vec![0; s.nodes + 1], |assembly| assembly.starts.clone()),
            )?,
            copies: device.field(shape(s.continuous, 1, s.copy_slots))?,
            walls: device.field(shape(s.continuous, 1, s.nodes))?,
            projectors: reals(
                projectors
                    .flat_map(|matrix| {
                        matrix[..s.dimension].iter().flat_map(|row| &row[..s.dimension])
                    })
                    .copied()
                    .collect(),
            )?,
            derivative: reals(mesh.basis.derivative.clone())?,
            node_weights: inputs.node_weights()?,
            gaps: reals(gaps(&mesh.basis.nodes))?,
            totals: device.field(shape(true, SURVEY_TOTALS, 1))?,
            alarm: device.upload(&QUIET)?,
            halo: Halo::new(device, mesh, inputs.border, inputs.placement)?,
        };
        if let Some(assembly) = inputs.assembly {
            fields.fill_assembly(inputs, s, assembly)?;
        }
        if has_links {
            fill(&mut fields.links, inputs, |element| links(inputs, element))?;
        }
        let masses = fields.fill_nodes(inputs, s)?;
        Ok((fields, masses))
    }

    fn fill_assembly(
        &mut self,
        inputs: &Inputs<'_>,
        s: &Scheme,
        assembly: &Assembly,
    ) -> Result<()> {
        let code = |copy: usize| {
            (inputs.placement.slot_of(copy / s.nodes) << s.node_bits | (copy % s.nodes)) as u32
        };
        let codes_of = |slot: usize| {
            let first = inputs.placement.element_at(slot) * s.nodes;
            let copies = (0..s.nodes).flat_map(move |local| assembly.slots(first + local, local));
            copies.map(|copy| copy.map_or(u32::MAX, code)).chain([u32::MAX]).take(s.copy_slots)
        };
        for slots in transfers(self.copies.shape()) {
            let mut codes: Vec<u32> =
                slots.clone().into_par_iter().flat_map_iter(codes_of).collect();
            codes.chunks_mut(s.lanes * s.copy_slots).for_each(|block| mark_aligned(s, block));
            self.copies.write(slots.start, &codes)?;
        }
        fill(&mut self.walls, inputs, |element| {
            (0..s.nodes)
                .map(|local| {
                    assembly.projector_of(element * s.nodes + local).map_or(0, |number| number + 1)
                })
                .collect()
        })
    }

    fn fill_nodes(&mut self, inputs: &Inputs<'_>, s: &Scheme) -> Result<Vec<f64>> {
        let mut each = vec![0.0; inputs.mesh.element_count()];
        for slots in transfers(self.site.shape()) {
            let elements: Vec<usize> =
                slots.clone().map(|slot| inputs.placement.element_at(slot)).collect();
            let built: Vec<_> = elements
                .par_iter()
                .map(|&element| ElementValues::<T>::new(inputs, s, element))
                .collect();
            let (mut site, mut state) = (Vec::new(), Vec::new());
            for (element, values) in elements.into_iter().zip(built) {
                let values = values?;
                site.extend(values.site);
                state.extend(values.state);
                each[element] = values.reference_mass;
            }
            self.site.write(slots.start, &site)?;
            if s.continuous { &mut self.change } else { &mut self.state }
                .write(slots.start, &state)?;
        }
        Ok(each)
    }
}

/// Sets `kernels::assembly::ALIGNED` in the last lane of a block's `[lane][slot]` copies.
fn mark_aligned(s: &Scheme, block: &mut [u32]) {
    for slot in 0..s.copy_slots {
        let first = block[slot];
        let follows = |lane: usize| {
            block[lane * s.copy_slots + slot] == first.wrapping_add((lane as u32) << s.node_bits)
        };
        let starts_a_block = ((first >> s.node_bits) as usize).is_multiple_of(s.lanes);
        if s.lanes > 1 && first != u32::MAX && starts_a_block && (0..s.lanes).all(follows) {
            block[(s.lanes - 1) * s.copy_slots + slot] = u32::MAX - 1;
        }
    }
}

fn fill<V: Number>(
    field: &mut Field<V>,
    inputs: &Inputs<'_>,
    values_of: impl Fn(usize) -> Vec<V> + Sync,
) -> Result<()> {
    let placement = inputs.placement;
    fill_slots(field, |slot| values_of(placement.element_at(slot)))
}

/// The components of a vector in space that a run has, with the vertical last.
pub fn in_kernel_order(dimension: usize, vector: [f64; 3]) -> [f64; 3] {
    let axes = Axis::spanning(dimension);
    std::array::from_fn(|i| axes.get(i).map_or(0.0, |&axis| vector[axis as usize]))
}

/// The lengths of an upright element, in m and in the kernels' order.
pub fn upright_sides(mesh: &Mesh, element: usize) -> [f64; 3] {
    let nodes = mesh.positions(element);
    in_kernel_order(mesh.dimension, difference(nodes[mesh.nodes_per_element() - 1], nodes[0]))
}

/// One element of the `links` field.
fn links(inputs: &Inputs<'_>, own: usize) -> Vec<i32> {
    let parts = |own_face: usize| match inputs.mesh.link(own, own_face) {
        Link::Wall => [-1, 0, 0, 0, 0],
        Link::Neighbour { element, face, orientation } => {
            let nodes = inputs.mesh.neighbour_nodes(face, orientation);
            [
                inputs.placement.slot_of(element) as i32,
                face as i32,
                nodes.origin as i32,
                nodes.stride_a as i32,
                nodes.stride_b as i32,
            ]
        }
    };
    let faces: Vec<[i32; LINK_PARTS]> = (0..inputs.mesh.faces_per_element()).map(parts).collect();
    (0..LINK_PARTS).flat_map(|part| faces.iter().map(move |face| face[part])).collect()
}

/// One element of the `site` and `state` fields.
struct ElementValues<T> {
    site: Vec<T>,
    state: Vec<T>,
    reference_mass: f64,
}

impl<T: Real> ElementValues<T> {
    fn new(inputs: &Inputs<'_>, s: &Scheme, element: usize) -> Result<Self> {
        let (case, mesh, layout) = (inputs.case, inputs.mesh, &s.site);
        let (mut site, mut state) = (
            vec![T::default(); layout.components * s.nodes],
            vec![T::default(); s.variables * s.nodes],
        );
        let mut reference_mass = 0.0;
        let in_kernel_order = |vector| in_kernel_order(s.dimension, vector);
        for (node, (metrics, &position)) in
            mesh.metrics(element).iter().zip(mesh.positions(element)).enumerate()
        {
            let put = |field: &mut [T], first: usize, values: &[f64]| {
                for (component, &value) in (first..).zip(values) {
                    field[component * s.nodes + node] = T::from_f64(value);
                }
            };
            let copies = inputs.assembly.map(|it| it.copies(element * s.nodes + node));
            let span = inputs.reference.span_of(mesh, element, node, copies);
            let background = inputs.reference.across(mesh.height(position), span);
            let initial = InitialValues::at(case, mesh, position, &background)?;
            let wind = in_kernel_order(initial.velocity);
            let share =
                inputs.assembly.map_or(1.0, |assembly| assembly.share(element * s.nodes + node));
            if !s.upright {
                for (direction, vector) in metrics.contravariant[..s.dimension].iter().enumerate() {
                    put(&mut site, direction * s.dimension, &vector[..s.dimension]);
                }
                put(&mut site, layout.inverse_jacobian, &[1.0 / metrics.jacobian]);
            }
            let members = background_members(background).into_iter().zip(s.background_varies);
            for (component, (value, _)) in
                (layout.background..).zip(members.filter(|member| member.1))
            {
                put(&mut site, component, &[value]);
            }
            if s.radial {
                put(&mut site, layout.up, &mesh.up(position));
            }
            if s.continuous {
                put(&mut site, layout.share, &[share]);
            }
            if s.sponge {
                let carrier = if s.conservative { background.density } else { 1.0 };
                put(&mut site, layout.sponge, &[initial::sponge_rate(case, mesh, position)?]);
                put(
                    &mut site,
                    layout.sponge + 1,
                    &wind.map(|speed| carrier * speed)[..s.dimension],
                );
            }
            if s.geostrophic {
                let balanced = initial::geostrophic_wind(case, mesh, position, initial.velocity)?;
                put(&mut site, layout.geostrophic_wind, &balanced[..2]);
            }
            if s.spares_wind {
                put(&mut site, layout.initial_wind, &wind[..s.dimension]);
            }
            if case.method.filter_rate > 0.0 {
                let heat = initial.rho_theta_perturbation / (background.density * background.theta);
                put(&mut site, layout.initial_scalars, &[heat.ln_1p(), initial.theta_perturbation]);
            }
            if s.forced {
                put(&mut site, layout.position, &mesh.coordinates(position));
            }
            let (theta, [u, v, w]) = match s.conservative {
                true => (initial.rho_theta_perturbation, in_kernel_order(initial.momentum)),
                false => (initial.theta_perturbation, wind),
            };
            put(
                &mut state,
                0,
                &[initial.density_perturbation, theta, u, v, w].map(|value| share * value)
                    [..s.variables],
            );
            reference_mass += metrics.mass * background.density;
        }
        if s.upright {
            let sides = upright_sides(mesh, element);
            // The area of a face, which has the same bits from both of its sides.
            let product = |without| -> f64 {
                (0..s.dimension).filter(|&i| i != without).map(|i| sides[i] / 2.0).product()
            };
            (0..s.dimension)
                .for_each(|direction| site[direction] = T::from_f64(product(direction)));
            site[s.dimension] = T::from_f64(product(s.dimension).recip());
        }
        Ok(ElementValues { site, state, reference_mass })
    }
}

/// The distance from each of the rising `nodes` to the nearest other.
fn gaps(nodes: &[f64]) -> Vec<f64> {
    let nearest = |&own: &f64| {
        nodes
            .iter()
            .map(|other| (other - own).abs())
            .filter(|&gap| gap > 0.0)
            .fold(f64::INFINITY, f64::min)
    };
    nodes.iter().map(nearest).collect()
}
