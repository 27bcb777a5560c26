//! The YSU scheme coupled into the spectral elements. It acts once after each step.

use super::fields::{Fields, Inputs};
use super::kernel_set::{Settings, kernel_set, planned};
use super::placement::Placement;
use super::transfer::fill_slots;
use crate::boundary_layer::{Storage, usual_lanes};
use crate::case::{BoundaryLayer, Case, Surface};
use crate::error::Result;
use crate::initial::InitialError;
use crate::kernels::scheme::Scheme;
use crate::kernels::ysu::column::ysu;
use crate::kernels::ysu::coupling::{Stack, gather_columns, spread_tendencies};
use crate::mesh::{Mesh, cross, difference, dot};
use crate::ranks::Ranks;
use foehn_backends::{Buffer, Field, FieldShape, Real};

/// m, and the friction velocity in m/s that the first call starts from.
const USUAL_ROUGHNESS: f64 = 0.1;
const FIRST_FRICTION_VELOCITY: f64 = 0.3;

kernel_set! {
    Planned, Compiled {
        ysu: ysu<T>,
        gather_columns: gather_columns<T>,
        spread_tendencies: spread_tendencies<T>,
    }
}

pub struct CouplingPlan<T: Real> {
    settings: BoundaryLayer,
    stack: Stack,
    pub kernels: Planned<T>,
}

impl<T: Real> CouplingPlan<T> {
    pub fn new(case: &Case, settings: &BoundaryLayer, s: Scheme, vector_lanes: usize) -> Self {
        let stack = Stack {
            levels: case.mesh.levels(),
            layers: case.mesh.levels() * case.mesh.order,
            lanes: if vector_lanes > 1 { s.lanes } else { usual_lanes(vector_lanes) },
            has_flux: settings.heat_flux.is_some(),
            is_water: settings.surface == Surface::Water,
            reference_pressure: case.constants.reference_pressure,
        };
        let mut kernels = Planned {
            ysu: Some(ysu::with(stack.layers, stack.lanes)),
            gather_columns: Some(gather_columns::with(s, stack)),
            spread_tendencies: Some(spread_tendencies::with(s, stack)),
        };
        kernels.configure(&Settings::of(case));
        CouplingPlan { settings: settings.clone(), stack, kernels }
    }
}

pub struct Coupling<T: Real> {
    kernels: Compiled<T>,
    storage: Storage<T>,
    weights: Buffer<T>,
    given: Field<T>,
    pub memory: Field<T>,
}

impl<T: Real> Coupling<T> {
    pub fn new(inputs: &Inputs<'_>, s: &Scheme, plan: &CouplingPlan<T>) -> Result<Self> {
        let (device, placement, mesh) = (inputs.device, inputs.placement, inputs.mesh);
        let field = |elements, components| {
            device.field(FieldShape { elements, components, nodes: s.plane, lanes: s.lanes })
        };
        let (mut given, mut memory) =
            (field(placement.column_slots(), 2)?, field(placement.slots(), 3)?);
        let columns = (0..placement.column_slots())
            .map(|slot| surface_of(&plan.settings, mesh, placement.column_at(slot)));
        let columns = columns.collect::<std::result::Result<Vec<_>, _>>()?;
        fill_slots(&mut given, |slot| {
            columns[slot].iter().map(|&value| T::from_f64(value)).collect()
        })?;
        let first =
            [0.0, 0.0, FIRST_FRICTION_VELOCITY].map(|value| vec![T::from_f64(value); s.plane]);
        fill_slots(&mut memory, |_| first.concat())?;
        Ok(Coupling {
            kernels: plan.kernels.compile(device)?,
            storage: Storage::new(
                device,
                placement.column_slots() * s.plane,
                plan.stack.layers,
                plan.stack.lanes,
            )?,
            weights: device.upload(
                &mesh.basis.weights.iter().map(|&weight| T::from_f64(weight)).collect::<Vec<_>>(),
            )?,
            given,
            memory,
        })
    }

    /// Leaves in `change` what the scheme does to the state in `dt`.
    pub fn find_change(&mut self, f: &mut Fields<T>, dt: f64) -> foehn_backends::Result<()> {
        let (k, own, dt) = (&self.kernels, &mut self.storage, T::from_f64(dt));
        let gather = planned(&k.gather_columns);
        gather.launch(
            dt,
            &self.weights,
            &f.state,
            &f.site,
            &self.given,
            &mut self.memory,
            &mut own.layers,
            &mut own.ground,
        )?;
        own.mix(planned(&k.ysu))?;
        planned(&k.spread_tendencies).launch(
            dt,
            &f.state,
            &f.site,
            &own.layers,
            &own.tendencies,
            &own.diagnostics,
            &mut self.memory,
            &mut f.change,
        )
    }

    /// Over the columns of nodes, in m. Collective.
    pub fn mean_height(&self, placement: &Placement, ranks: Ranks) -> Result<f64> {
        let (values, shape) = (self.memory.read(0..placement.slots())?, self.memory.shape());
        let lowest = || {
            placement
                .owned_slots()
                .filter(|slot| (slot / shape.lanes).is_multiple_of(placement.levels()))
        };
        let heights = lowest().flat_map(|slot| &values[3 * shape.nodes * slot..][..shape.nodes]);
        Ok(ranks.sum(heights.map(|height| height.to_f64()))
            / ranks.sum([(lowest().count() * shape.nodes) as f64]))
    }
}

/// The heat flux or the temperature under each line of nodes of a column, and then the roughnesses.
fn surface_of(
    settings: &BoundaryLayer,
    mesh: &Mesh,
    column: usize,
) -> std::result::Result<Vec<f64>, InitialError> {
    let (plane, lid) = (
        mesh.stride(mesh.dimension - 1),
        mesh.element_count() - mesh.part.columns().len() + column,
    );
    let (ground, above) = (
        &mesh.positions(column)[..plane],
        &mesh.positions(lid)[mesh.nodes_per_element() - plane..],
    );
    for (&bottom, &top) in ground.iter().zip(above) {
        let (rise, lean) =
            (difference(top, bottom), cross(difference(top, bottom), mesh.up(bottom)));
        if dot(lean, lean) > 1e-12 * dot(rise, rise) {
            return Err(InitialError::TiltedColumn(mesh.location_of(bottom)));
        }
    }
    let heat = match &settings.heat_flux {
        Some(_) => ("heat_flux", &settings.heat_flux, -2e3..=1e4),
        None => ("surface_temperature", &settings.surface_temperature, 100.0..=500.0),
    };
    let mut values = Vec::new();
    for (key, formula, range) in
        [heat, ("roughness_length", &settings.roughness_length, 1e-6..=10.0)]
    {
        for &position in ground {
            let value = formula
                .as_ref()
                .map_or(USUAL_ROUGHNESS, |formula| formula.at(mesh.coordinates(position)));
            if !range.contains(&value) {
                return Err(InitialError::BadSurface {
                    key,
                    value,
                    range,
                    at: mesh.location_of(position),
                });
            }
            values.push(value);
        }
    }
    Ok(values)
}
