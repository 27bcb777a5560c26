//! The state on a device, and the launches that advance it.

use super::assembly::Assembly;
use super::fields::{Fields, Inputs, Integrals, QUIET, transfers};
use super::placement::Placement;
use super::plan::Plan;
use super::tableau::{Coefficients, Tableau};
use super::{Alarm, Model, Survey};
use crate::case::{Case, Constants, Method, Space};
use crate::error::Result;
use crate::kernels::diagnostics::StepLimits;
use crate::kernels::scheme::Scheme;
use crate::kernels::update::Stage;
use crate::kernels::{assembly, diagnostics, diffusion, faces, filter, lines, tiles, update};
use crate::mesh::Mesh;
use crate::output::Snapshot;
use crate::reference::Reference;
use foehn_backends::{Device, FieldShape, Kernel, Real, Variant};
use std::time::{Duration, Instant};

/// The automatic step is this fraction of the stability limit, which varies a little with the order.
const SAFETY: f64 = 0.8;
/// The Laplacian's spectral radius is at most this over Δ² in one dimension. From the eigenvalues of
/// orders 1 to 15: the greatest is BR1's 6.41, at order 2.
const LAPLACIAN_RADIUS: f64 = 6.5;

/// The compiled counterpart of a [`Plan`].
struct Kernels<T: Real> {
    lines: Option<lines::lines<T>>,
    cube: Option<tiles::cube<T>>,
    sliced: Option<tiles::sliced<T>>,
    passes: Option<(tiles::two_pass<T>, tiles::two_pass<T>)>,
    surface: Option<faces::surface<T>>,
    finish: Option<update::finish<T>>,
    update: Option<update::update<T>>,
    assemble: Option<assembly::assemble<T>>,
    viscous_flux: Option<diffusion::diffusive_flux<T>>,
    gradient: Option<diffusion::diffusive_flux<T>>,
    laplacian: Option<diffusion::laplacian<T>>,
    hyperviscous_flux: Option<diffusion::diffusive_flux<T>>,
    add_values: Option<diffusion::add_values<T>>,
    filter: Option<filter::filter<T>>,
    survey: diagnostics::survey<T>,
    primitives: diagnostics::primitives<T>,
}

impl<T: Real> Kernels<T> {
    fn compile(device: &Device, plan: &Plan<T>) -> Result<Self> {
        fn ready<K: From<Kernel>>(
            device: &Device,
            variant: &Option<Variant<K>>,
        ) -> foehn_backends::Result<Option<K>> {
            variant.as_ref().map(|variant| device.compile(variant)).transpose()
        }
        device
            .compile_all(&plan.all().into_iter().map(|(_, variant)| variant).collect::<Vec<_>>())?;
        Ok(Kernels {
            lines: ready(device, &plan.lines)?,
            cube: ready(device, &plan.cube)?,
            sliced: ready(device, &plan.sliced)?,
            passes: ready(device, &plan.horizontal_pass)?.zip(ready(device, &plan.vertical_pass)?),
            surface: ready(device, &plan.surface)?,
            finish: ready(device, &plan.finish)?,
            update: ready(device, &plan.update)?,
            assemble: ready(device, &plan.assemble)?,
            viscous_flux: ready(device, &plan.viscous_flux)?,
            gradient: ready(device, &plan.gradient)?,
            laplacian: ready(device, &plan.laplacian)?,
            hyperviscous_flux: ready(device, &plan.hyperviscous_flux)?,
            add_values: ready(device, &plan.add_values)?,
            filter: ready(device, &plan.filter)?,
            survey: device.compile(&plan.survey)?,
            primitives: device.compile(&plan.primitives)?,
        })
    }
}

pub struct Stepper<T: Real> {
    device: Device,
    scheme: Scheme,
    kernels: Kernels<T>,
    fields: Fields<T>,
    placement: Placement,
    elements: usize,
    integrals: Integrals,
    method: Method,
    constants: Constants,
    tableau: &'static Tableau,
    /// The stage whose change has not been added to the state yet.
    pending: Option<Stage<T>>,
    /// The time of each stage since the alarm was last read.
    stage_times: Vec<f64>,
    compile_time: Duration,
}

impl<T: Real> Stepper<T> {
    pub fn new(case: &Case, mesh: &Mesh, device: &Device) -> Result<Self> {
        let reference = Reference::new(case, mesh)?;
        let assembly = (case.method.space == Space::Cg).then(|| Assembly::new(mesh));
        let plan = Plan::new(case, mesh, &reference, assembly.as_ref(), device.field_lanes::<T>())?;
        let placement = Placement::new(mesh.element_count(), plan.scheme.lanes);
        let inputs = Inputs {
            device,
            case,
            mesh,
            reference: &reference,
            placement: &placement,
            assembly: assembly.as_ref(),
        };
        // Before compiling, so that a bad initial state is reported at once.
        let (fields, integrals) = Fields::new(&inputs, &plan)?;
        let start = Instant::now();
        let mut stepper = Stepper {
            device: device.clone(),
            scheme: plan.scheme,
            kernels: Kernels::compile(device, &plan)?,
            fields,
            placement,
            elements: mesh.element_count(),
            integrals,
            method: case.method,
            constants: case.constants,
            tableau: Tableau::of(case.time.integrator),
            pending: None,
            stage_times: Vec::new(),
            compile_time: start.elapsed(),
        };
        stepper.pending =
            plan.scheme.continuous.then(|| stepper.stage(&Coefficients::ADD, 0.0, 0.0));
        stepper.add_pending()?;
        Ok(stepper)
    }

    fn stage(&self, coefficients: &Coefficients, time: f64, dt: f64) -> Stage<T> {
        Stage {
            time: T::from_f64(time),
            dt: T::from_f64(dt),
            keep: T::from_f64(coefficients.keep),
            advance: T::from_f64(coefficients.advance),
            mix: T::from_f64(coefficients.mix.0),
            mix_from: coefficients.mix.1,
            saves: coefficients.save.is_some(),
            save_to: coefficients.save.unwrap_or(0),
            gravity: T::from_f64(self.constants.gravity),
            coriolis: T::from_f64(2.0 * self.constants.rotation_rate),
            number: self.stage_times.len() as u32,
        }
    }

    /// Leaves the diffusive flux of the current state in `diffusion`.
    fn diffuse(&mut self) -> foehn_backends::Result<()> {
        let (k, f) = (&self.kernels, &mut self.fields);
        if let (Some(gradient), Some(laplacian), Some(flux)) =
            (&k.gradient, &k.laplacian, &k.hyperviscous_flux)
        {
            gradient.launch(
                T::from_f64(1.0),
                &f.state,
                &f.state,
                &f.site,
                &f.links,
                &mut f.diffusion,
            )?;
            match &k.assemble {
                None => laplacian.launch(&f.diffusion, &f.site, &f.links, &mut f.laplacian)?,
                Some(assemble) => {
                    laplacian.launch(&f.diffusion, &f.site, &f.links, &mut f.laplacian_shares)?;
                    assemble.launch(
                        &f.laplacian_shares,
                        &f.starts,
                        &f.copies,
                        &f.walls,
                        &f.projectors,
                        &mut f.laplacian,
                    )?;
                }
            }
            flux.launch(
                T::from_f64(-self.method.hyperviscosity),
                &f.laplacian,
                &f.state,
                &f.site,
                &f.links,
                &mut f.diffusion,
            )?;
        }
        if let Some(flux) = &k.viscous_flux {
            let target =
                if k.add_values.is_some() { &mut f.more_diffusion } else { &mut f.diffusion };
            flux.launch(
                T::from_f64(self.method.viscosity),
                &f.state,
                &f.state,
                &f.site,
                &f.links,
                target,
            )?;
        }
        k.add_values.as_ref().map_or(Ok(()), |add| {
            add.launch(f.more_diffusion.as_buffer(), f.diffusion.as_buffer_mut())
        })
    }

    /// Runs whichever kernels the schedule has. In CG that leaves the change to be added.
    fn run_schedule(&mut self, stage: Stage<T>) -> foehn_backends::Result<()> {
        let (k, f) = (&self.kernels, &mut self.fields);
        if let Some(lines) = &k.lines {
            let pending = (self.pending.is_some(), self.pending.take().unwrap_or(stage));
            let (input, own) = match self.scheme.lagged {
                true => (&mut f.change, &mut f.state),
                false => (&mut f.state, &mut f.change),
            };
            let (work, saved, alarm) = (&mut f.work, &mut f.saved, &mut f.alarm);
            lines.launch(
                stage,
                pending,
                input,
                &f.site,
                &f.diffusion,
                &f.links,
                &f.starts,
                &f.copies,
                &f.walls,
                &f.projectors,
                own,
                work,
                saved,
                alarm,
            )?;
            if self.scheme.lagged || !self.scheme.continuous {
                std::mem::swap(input, work);
            }
        }
        if let Some(cube) = &k.cube {
            cube.launch(&f.derivative, &f.state, &f.site, &f.diffusion, &mut f.work)?;
        }
        if let Some(sliced) = &k.sliced {
            sliced.launch(&f.derivative, &f.state, &f.site, &f.diffusion, &mut f.work)?;
        }
        for pass in k.passes.iter().flat_map(|(horizontal, vertical)| [horizontal, vertical]) {
            pass.launch(&f.derivative, &f.state, &f.site, &f.diffusion, &mut f.work)?;
        }
        if let Some(surface) = &k.surface {
            surface.launch(&f.state, &f.site, &f.diffusion, &f.links, &mut f.work)?;
        }
        if let Some(finish) = &k.finish {
            finish.launch(
                stage,
                &f.work,
                &f.site,
                &mut f.state,
                &mut f.change,
                &mut f.saved,
                &mut f.alarm,
            )?;
        }
        Ok(())
    }

    /// Brings the state up to date, if a change is still to be added to it.
    fn add_pending(&mut self) -> foehn_backends::Result<()> {
        let Some(stage) = self.pending.take() else { return Ok(()) };
        let f = &mut self.fields;
        let add = |update: &update::update<T>| {
            update.launch(
                stage,
                &f.change,
                &f.starts,
                &f.copies,
                &f.walls,
                &f.projectors,
                &mut f.state,
                &mut f.saved,
            )
        };
        self.kernels.update.as_ref().map_or(Ok(()), add)
    }

    fn apply_filter(&mut self, dt: f64) -> foehn_backends::Result<()> {
        let Some(filter) = self.kernels.filter.clone() else { return Ok(()) };
        self.add_pending()?;
        // The rate, not the step, sets the damping.
        let strength = T::from_f64(-(-self.method.filter_rate * dt).exp_m1());
        let mut mean = [T::default(); 5];
        let horizontal = if self.scheme.radial { 0 } else { self.scheme.dimension - 1 };
        for (wind, momentum) in mean[2..].iter_mut().zip(self.integrals.momentum).take(horizontal) {
            *wind = T::from_f64(momentum / self.integrals.mass);
        }
        let f = &mut self.fields;
        filter.launch(strength, mean, &f.node_weights, &f.state, &f.site, &mut f.change)?;
        self.pending = Some(self.stage(&Coefficients::ADD, 0.0, dt));
        Ok(())
    }
}

impl<T: Real> Model for Stepper<T> {
    fn step(&mut self, time: f64, dt: f64) -> Result<()> {
        for coefficients in &self.tableau.stages {
            let stage_time = time + coefficients.at * dt;
            let stage = self.stage(coefficients, stage_time, dt);
            self.stage_times.push(stage_time);
            if !self.scheme.lagged {
                self.add_pending()?;
            }
            self.diffuse()?;
            self.run_schedule(stage)?;
            self.pending = self.scheme.continuous.then_some(stage);
        }
        Ok(self.apply_filter(dt)?)
    }

    fn stages_per_step(&self) -> usize {
        self.tableau.stages.len()
    }

    fn alarm(&mut self) -> Result<Option<Alarm>> {
        let (raised, times) = (self.fields.alarm.to_vec()?, std::mem::take(&mut self.stage_times));
        if raised == QUIET {
            return Ok(None);
        }
        let (slot, node) =
            (raised[1] as usize / self.scheme.nodes, raised[1] as usize % self.scheme.nodes);
        Ok(times.get(raised[0] as usize).map(|&time| Alarm {
            time,
            element: self.placement.element_at(slot),
            node,
        }))
    }

    fn survey(&mut self, time: f64) -> Result<Survey> {
        self.add_pending()?;
        let (method, real_limit) = (&self.method, SAFETY * self.tableau.real_limit);
        let limits = StepLimits {
            waves: T::from_f64(1.0 / (SAFETY * self.tableau.courant_limit(method.space))),
            viscosity: T::from_f64(method.viscosity * LAPLACIAN_RADIUS / real_limit),
            hyperviscosity: T::from_f64(
                method.hyperviscosity * LAPLACIAN_RADIUS.powi(2) / real_limit,
            ),
        };
        let (f, number) = (&mut self.fields, self.stage_times.len() as u32);
        self.stage_times.push(time);
        self.kernels.survey.launch(
            limits,
            number,
            &f.gaps,
            &f.node_weights,
            &f.state,
            &f.site,
            &mut f.totals,
            &mut f.alarm,
        )?;
        let totals = f.totals.read(0..self.placement.slots())?;
        let each = |part: usize| {
            let (totals, placement) = (&totals, &self.placement);
            (0..self.elements)
                .map(move |element| totals[2 * placement.slot_of(element) + part].to_f64())
        };
        Ok(Survey {
            stable_step: 1.0 / each(0).fold(0.0, f64::max),
            reference_mass: self.integrals.mass,
            mass_perturbation: each(1).sum(),
        })
    }

    fn snapshot(&self) -> Result<Snapshot> {
        let (s, slots) = (&self.scheme, self.placement.slots());
        let mut snapshot = Snapshot::zeros(self.elements * s.nodes);
        let Snapshot { rho, u, v, w, theta_perturbation, pressure_perturbation } = &mut snapshot;
        let mut targets = [rho, u, v, w, theta_perturbation, pressure_perturbation];
        let mut field = self.device.field(FieldShape {
            elements: slots,
            components: targets.len(),
            nodes: s.nodes,
            lanes: s.lanes,
        })?;
        self.kernels.primitives.launch(&self.fields.state, &self.fields.site, &mut field)?;
        for range in transfers(s, slots) {
            for (slot, element) in
                range.clone().zip(field.read(range)?.chunks(targets.len() * s.nodes))
            {
                let first = self.placement.element_at(slot) * s.nodes;
                for (target, values) in targets.iter_mut().zip(element.chunks(s.nodes)) {
                    target[first..]
                        .iter_mut()
                        .zip(values)
                        .for_each(|(target, value)| *target = value.to_f64());
                }
            }
        }
        Ok(snapshot)
    }

    fn compile_time(&self) -> Duration {
        self.compile_time
    }
}
