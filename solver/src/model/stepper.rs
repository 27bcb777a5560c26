//! The state on a device, and the launches that advance it.

use super::assembly::Assembly;
use super::boundary_layer::Coupling;
use super::fields::{Fields, Inputs, QUIET};
use super::halo::Border;
use super::implicit::{Imex, Solve};
use super::kernel_set::planned;
use super::launches::Launches;
use super::placement::Placement;
use super::plan::{Compiled, Plan};
use super::stability::step_limits;
use super::tableau::{Coefficients, explicit_stages};
use super::transfer::{fill_slots, read_elements};
use super::{Alarm, Array, Diagnostics, Extremes, Model, Survey};
use crate::case::{Case, Constants, Method, Space};
use crate::error::Result;
use crate::kernels::diagnostics::StepLimits;
use crate::kernels::scheme::Scheme;
use crate::kernels::update::Stage;
use crate::mesh::Mesh;
use crate::mesh::Part;
use crate::output::{Courant, Snapshot};
use crate::reference::Reference;
use foehn_backends::{Device, Field, FieldShape, Kernel, Real};
use std::time::{Duration, Instant};

/// Implicit steps that differ by less than this share differ only by the rounding of the clock.
const SAME_STEP: f64 = 1e-10;
/// The automatic filter only has to keep up with the wind, so it may skip steps.
const MOST_STEPS_PER_FILTER: u64 = 4;

pub struct Stepper<T: Real> {
    device: Device,
    pub(super) scheme: Scheme,
    kernels: Compiled<T>,
    named_kernels: Vec<(&'static str, Kernel)>,
    pub(super) fields: Fields<T>,
    pub(super) placement: Placement,
    part: Part,
    reference_mass: f64,
    method: Method,
    constants: Constants,
    limits: StepLimits<T>,
    /// Empty for an IMEX method.
    explicit_stages: &'static [Coefficients],
    pub(super) imex: Option<Imex<T>>,
    coupling: Option<Coupling<T>>,
    /// That of the last IMEX step.
    last_dt: Option<f64>,
    /// The stage whose change has not been added to the state yet.
    pending: Option<Stage<T>>,
    /// The time of each stage since the alarm was last read.
    stage_times: Vec<f64>,
    /// Copies of the state and of the surface layer; see [`Model::keep`].
    kept: Vec<Field<T>>,
    evaluations: u64,
    compile_time: Duration,
}

impl<T: Real> Stepper<T> {
    /// Collective.
    pub fn new(case: &Case, mesh: &Mesh, device: &Device) -> Result<Self> {
        let reference = Reference::new(case, mesh)?;
        let assembly = (case.method.space == Space::Cg).then(|| Assembly::new(mesh));
        let mut plan =
            Plan::new(case, mesh, &reference, assembly.as_ref(), device.field_lanes::<T>())?;
        if let Some(implicit) = plan.implicit.as_mut().filter(|_| !device.info().has_f64) {
            implicit.kernels.factor = None;
        }
        let (border, ranks) = (Border::new(mesh, assembly.as_ref()), mesh.part.ranks);
        let edge = border.edge(mesh.element_count());
        let placement = Placement::new(mesh, plan.levels, plan.scheme.lanes, &edge);
        let inputs = Inputs {
            device,
            case,
            mesh,
            reference: &reference,
            placement: &placement,
            assembly: assembly.as_ref(),
            border: &border,
        };
        // Before compiling, so that a bad initial state is reported at once.
        let (fields, masses) = ranks.agree(Fields::new(&inputs, &plan))?;
        let reference_mass = ranks.sum(mesh.part.owned().map(|element| masses[element]));
        let start = Instant::now();
        let (names, variants): (Vec<_>, Vec<_>) = plan.all().into_iter().unzip();
        let named_kernels =
            names.into_iter().zip(ranks.agree(device.compile_all(&variants))?).collect();
        let (kernels, compile_time) = (plan.kernels.compile(device)?, start.elapsed());
        let imex = plan
            .implicit
            .as_ref()
            .map(|implicit| Imex::new(&inputs, &plan.scheme, implicit, kernels.combine.as_ref()));
        let coupling = plan
            .boundary_layer
            .as_ref()
            .map(|planned| Coupling::new(&inputs, &plan.scheme, planned));
        let mut stepper = Stepper {
            device: device.clone(),
            scheme: plan.scheme,
            imex: ranks.agree(imex.transpose())?,
            coupling: ranks.agree(coupling.transpose())?,
            kernels,
            named_kernels,
            fields,
            placement,
            part: mesh.part.clone(),
            reference_mass,
            kept: Vec::new(),
            method: case.method,
            constants: case.constants,
            limits: step_limits(case),
            explicit_stages: explicit_stages(case.time.integrator),
            last_dt: None,
            pending: None,
            stage_times: Vec::new(),
            evaluations: 0,
            compile_time,
        };
        if plan.scheme.continuous {
            stepper.add_change(1.0)?;
        }
        Ok(stepper)
    }

    fn launches(&mut self) -> Launches<'_, T> {
        Launches { scheme: &self.scheme, kernels: &self.kernels, fields: &mut self.fields }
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
            coriolis: T::from_f64(2.0 * self.constants.rotation_rate),
            number: self.stage_times.len() as u32,
        }
    }

    /// Brings the state up to date, if a change is still to be added to it.
    fn add_pending(&mut self) -> foehn_backends::Result<()> {
        self.pending.take().map_or(Ok(()), |stage| self.launches().update(stage))
    }

    pub(super) fn add_change(&mut self, weight: f64) -> foehn_backends::Result<()> {
        let stage = self.stage(&Coefficients { advance: weight, ..Coefficients::ADD }, 0.0, 0.0);
        self.launches().update(stage)
    }

    /// One evaluation of the right-hand side, and as much of the update as the scheme fuses with it.
    fn run_stage(&mut self, coefficients: &Coefficients, time: f64, dt: f64) -> Result<Stage<T>> {
        let (stage, method) = (self.stage(coefficients, time, dt), self.method);
        self.stage_times.push(time);
        self.evaluations += 1;
        if !self.scheme.lagged {
            self.add_pending()?;
        }
        if let Some(kernel) = &self.kernels.surface_pressure {
            kernel.launch(self.placement.levels(), &self.fields.state, &mut self.fields.site)?;
        }
        let pending = self.pending.take();
        self.launches().diffuse(&method)?;
        self.launches().run_schedule(stage, pending)?;
        Ok(stage)
    }

    /// In an IMEX run, leaves Δt R(state) in `change`.
    pub(super) fn evaluate(&mut self, time: f64, dt: f64) -> Result<()> {
        self.run_stage(&Coefficients::ADD, time, dt).map(drop)
    }

    fn explicit_step(&mut self, time: f64, dt: f64) -> Result<()> {
        for coefficients in self.explicit_stages {
            let stage = self.run_stage(coefficients, time + coefficients.at * dt, dt)?;
            self.pending = self.scheme.continuous.then_some(stage);
        }
        Ok(())
    }

    fn imex_step(&mut self, imex: &mut Imex<T>, time: f64, dt: f64) -> Result<()> {
        let repeated = self.last_dt.filter(|last| (last - dt).abs() <= SAME_STEP * dt);
        let dt = *self.last_dt.insert(repeated.unwrap_or(dt));
        self.evaluate(time, dt)?;
        if let (Some(solve), Some(_)) = (imex.recipe.multistep, repeated) {
            return self.solve_for_state(imex, &solve, dt);
        }
        // BDF2 starts afresh whenever the step changes, and will need this state next time.
        let mut first_state = None;
        if imex.recipe.multistep.is_some() {
            let copy = first_state.insert(self.device.field(self.fields.state.shape())?);
            self.device.stream().copy(self.fields.state.as_buffer(), copy.as_buffer_mut())?;
        }
        for number in 0..imex.recipe.solves.len() {
            let solve: Solve = imex.recipe.solves[number];
            imex.solve(&mut self.fields, &solve, dt)?;
            std::mem::swap(&mut self.fields.state, &mut imex.stages.newest);
            let outcome = self.evaluate(time + solve.at * dt, dt);
            std::mem::swap(&mut self.fields.state, &mut imex.stages.newest);
            outcome?;
        }
        match imex.recipe.final_solve {
            Some(solve) => self.solve_for_state(imex, &solve, dt)?,
            None => self.add_change(imex.recipe.last_weight)?,
        }
        if let Some(state) = first_state {
            imex.stages.newest = state;
        }
        Ok(())
    }

    fn solve_for_state(&mut self, imex: &mut Imex<T>, solve: &Solve, dt: f64) -> Result<()> {
        imex.solve(&mut self.fields, solve, dt)?;
        std::mem::swap(&mut self.fields.state, &mut imex.stages.newest);
        Ok(())
    }

    /// Adds to the state a `change` that acts once, between two steps.
    fn add_increment(&mut self) -> foehn_backends::Result<()> {
        // BDF2 would carry a third of it into the next step, and so on. Half of it in the tendency
        // before cancels that; the state before must stay, as it pairs with the implicit terms.
        if let Some(mut imex) = self.imex.take_if(|imex| imex.recipe.multistep.is_some()) {
            std::mem::swap(&mut self.fields.state, &mut imex.stages.history);
            let outcome = self.add_change(0.5);
            std::mem::swap(&mut self.fields.state, &mut imex.stages.history);
            self.imex = Some(imex);
            outcome?;
        }
        self.pending = Some(self.stage(&Coefficients::ADD, 0.0, 0.0));
        Ok(())
    }
}

impl<T: Real> Model for Stepper<T> {
    fn step(&mut self, time: f64, dt: f64) -> Result<()> {
        match self.imex.take() {
            None => self.explicit_step(time, dt)?,
            Some(mut imex) => {
                let outcome = self.imex_step(&mut imex, time, dt);
                self.imex = Some(imex);
                outcome?;
            }
        }
        if self.coupling.is_some() {
            self.add_pending()?;
            self.coupling
                .iter_mut()
                .try_for_each(|coupling| coupling.find_change(&mut self.fields, dt))?;
            self.add_increment()?;
        }
        Ok(())
    }

    fn most_steps_per_filter(&self) -> u64 {
        let is_automatic = self.kernels.filter.is_some() && self.method.filter_rate == 0.0;
        if is_automatic { MOST_STEPS_PER_FILTER } else { 1 }
    }

    fn filter(&mut self, duration: f64) -> Result<()> {
        let Some(filter) = self.kernels.filter.clone() else { return Ok(()) };
        self.add_pending()?;
        let (f, rate) = (&mut self.fields, T::from_f64(self.method.filter_rate));
        filter.launch(T::from_f64(duration), rate, &f.site, &mut f.state, &mut f.change)?;
        if self.scheme.continuous || self.imex.is_some() {
            self.add_increment()?;
        }
        Ok(())
    }

    fn keep(&mut self) -> Result<()> {
        self.add_pending()?;
        let memory = self.coupling.iter().map(|coupling| &coupling.memory);
        for (number, field) in [&self.fields.state].into_iter().chain(memory).enumerate() {
            if number == self.kept.len() {
                self.kept.push(self.device.field(field.shape())?);
            }
            self.device.stream().copy(field.as_buffer(), self.kept[number].as_buffer_mut())?;
        }
        Ok(())
    }

    fn revert(&mut self) -> Result<()> {
        let memory = self.coupling.iter_mut().map(|coupling| &mut coupling.memory);
        for (field, kept) in [&mut self.fields.state].into_iter().chain(memory).zip(&self.kept) {
            self.device.stream().copy(kept.as_buffer(), field.as_buffer_mut())?;
        }
        (self.pending, self.last_dt) = (None, None);
        self.stage_times.clear();
        Ok(self.fields.alarm.write(0, &QUIET)?)
    }

    fn evaluations(&self) -> u64 {
        self.evaluations
    }

    fn diagnostics(&self) -> Result<Diagnostics> {
        let heights = self
            .coupling
            .as_ref()
            .map(|coupling| coupling.mean_height(&self.placement, self.part.ranks));
        Ok(Diagnostics {
            implicit: self.imex.as_ref().map(|imex| imex.counts),
            traffic: self.fields.halo.traffic,
            boundary_layer_height: heights.transpose()?,
        })
    }

    fn alarm(&mut self) -> Result<Option<Alarm>> {
        let (raised, times) = (self.fields.alarm.to_vec()?, std::mem::take(&mut self.stage_times));
        let (slot, node) =
            (raised[1] as usize / self.scheme.nodes, raised[1] as usize % self.scheme.nodes);
        let time = times.get(raised[0] as usize).filter(|_| raised != QUIET);
        Ok(time.map(|&time| Alarm { time, element: self.placement.element_at(slot), node }))
    }

    fn save(&mut self) -> Result<Vec<Array>> {
        self.add_pending()?;
        let mut fields = vec![("state".to_owned(), &self.fields.state)];
        // Without a last step, the method starts afresh.
        fields.extend(self.imex.iter().filter(|_| self.last_dt.is_some()).flat_map(Imex::memory));
        fields.extend(
            self.coupling.iter().map(|coupling| ("surface layer".to_owned(), &coupling.memory)),
        );
        let download = |(name, field): (String, &Field<T>)| {
            let each = field.shape().components * field.shape().nodes;
            let mut values = vec![0.0; each * self.part.element_count()];
            read_elements(field, &self.placement, |element, found| {
                values[element * each..]
                    .iter_mut()
                    .zip(found)
                    .for_each(|(to, from)| *to = from.to_f64());
            })?;
            Ok(Array { name, each, values })
        };
        fields.into_iter().map(download).collect()
    }

    fn last_step(&self) -> Option<f64> {
        self.last_dt
    }

    fn restore(&mut self, array: &Array, last_step: Option<f64>) -> Result<bool> {
        self.last_dt = last_step;
        let field = match (array.name.as_str(), &mut self.imex) {
            ("state", _) => Some(&mut self.fields.state),
            ("surface layer", _) => self.coupling.as_mut().map(|coupling| &mut coupling.memory),
            (name, Some(imex)) => imex.restored(name, last_step.unwrap_or(0.0))?,
            (_, None) => None,
        };
        let fits =
            |field: &&mut Field<T>| field.shape().components * field.shape().nodes == array.each;
        let (Some(field), placement) = (field.filter(fits), &self.placement) else {
            return Ok(false);
        };
        fill_slots(field, |slot| {
            let values = &array.values[placement.element_at(slot) * array.each..][..array.each];
            values.iter().map(|&value| T::from_f64(value)).collect()
        })?;
        Ok(true)
    }

    fn survey(&mut self, time: f64) -> Result<Survey> {
        self.add_pending()?;
        let (f, number) = (&mut self.fields, self.stage_times.len() as u32);
        self.stage_times.push(time);
        planned(&self.kernels.survey).launch(
            self.limits,
            number,
            &f.gaps,
            &f.node_weights,
            &f.state,
            &f.site,
            &mut f.totals,
            &mut f.alarm,
        )?;
        let totals = f.totals.read(0..self.placement.slots())?;
        let (parts, placement) = (f.totals.shape().components, &self.placement);
        let each = |part: usize| {
            let totals = &totals;
            placement.owned_slots().map(move |slot| totals[parts * slot + part].to_f64())
        };
        let mut peaks: [f64; 8] = std::array::from_fn(|part| each(part).fold(0.0, f64::max));
        self.part.ranks.max_each(&mut peaks);
        let [inverse_step, horizontal, vertical, advective, ..] = peaks;
        Ok(Survey {
            stable_step: inverse_step.recip(),
            courant_rates: Courant { horizontal, vertical, advective },
            reference_mass: self.reference_mass,
            extremes: Extremes::of_peaks(&peaks[4..]),
            mass_perturbation: self.part.ranks.sum(each(parts - 1)),
        })
    }

    fn snapshot(&self) -> Result<Snapshot> {
        let (s, slots) = (&self.scheme, self.placement.slots());
        let mut snapshot = Snapshot::zeros(self.part.element_count() * s.nodes);
        let Snapshot { rho, u, v, w, theta_perturbation, pressure_perturbation } = &mut snapshot;
        let mut targets = [rho, u, v, w, theta_perturbation, pressure_perturbation];
        let mut field = self.device.field(FieldShape {
            elements: slots,
            components: targets.len(),
            nodes: s.nodes,
            lanes: s.lanes,
        })?;
        planned(&self.kernels.primitives).launch(
            &self.fields.state,
            &self.fields.site,
            &mut field,
        )?;
        read_elements(&field, &self.placement, |element, values| {
            for (target, values) in targets.iter_mut().zip(values.chunks(s.nodes)) {
                target[element * s.nodes..]
                    .iter_mut()
                    .zip(values)
                    .for_each(|(to, from)| *to = from.to_f64());
            }
        })?;
        Ok(snapshot)
    }

    fn kernels(&self) -> &[(&'static str, Kernel)] {
        &self.named_kernels
    }

    fn compile_time(&self) -> Duration {
        self.compile_time
    }
}
