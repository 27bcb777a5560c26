//! A case in progress: the clock, the step, and the watch for a blow-up. With several ranks,
//! everything here that is not an accessor is collective.

use crate::case::{Case, Space, TimeSettings};
use crate::checkpoint::{self, Checkpoint, Clock, Identity};
use crate::error::{Error, Result};
use crate::mesh::{Location, Mesh};
use crate::model::{self, Model, Survey};
use crate::output::{Seconds, Snapshot, Status, Summary};
use crate::ranks::Ranks;
use foehn_backends::Device;
use std::path::Path;
use std::time::{Duration, Instant};

/// Reading the alarm drains a GPU's queue, so it is read only about this often, in node-steps.
const WORK_BETWEEN_ALARMS: usize = 1 << 23;
const MOST_STEPS_BETWEEN_ALARMS: usize = 64;
/// Where the wind can outgrow the automatic step, that is reviewed this often, and is shortened once
/// the stable step is below this share of it. Finite volumes have no factors to rebuild and no such
/// margin, so their step follows the stable one.
const STEPS_BETWEEN_REVIEWS: u64 = 16;
const REVIEW_SHARE: f64 = 0.9;

pub struct Simulation {
    mesh: Mesh,
    model: Box<dyn Model>,
    device: String,
    clock: Clock,
    dt_is_given: bool,
    reviews_step: bool,
    /// At the start of the case, before any restart.
    first_stable_step: f64,
    latest: Survey,
    stepping: Duration,
}

impl Simulation {
    pub fn new(case: &Case, device: &Device) -> Result<Simulation> {
        Simulation::on_ranks(case, device, Ranks::ALONE)
    }

    pub fn on_ranks(case: &Case, device: &Device, ranks: Ranks) -> Result<Simulation> {
        ranks.agree(model::refuse_if_too_large(case, device, ranks.count))?;
        Simulation::on_mesh(case, Mesh::part_of(&case.mesh, ranks)?, device)
    }

    pub fn on_mesh(case: &Case, mesh: Mesh, device: &Device) -> Result<Simulation> {
        let (mut model, time) = (model::new(case, &mesh, device)?, case.time.start);
        let initial = model.survey(time)?;
        if let Some((_, _, at)) = first_alarm(&mut *model, &mesh)? {
            return Err(Error::InitialState(at));
        }
        let dt = case.time.dt.unwrap_or_else(|| three_digits(initial.stable_step));
        let steps = (case.time.end - time) / dt;
        if steps.is_nan() || steps > TimeSettings::MAX_STEPS {
            return Err(Error::TooManySteps {
                step: initial.stable_step,
                steps: (case.time.end - time) / initial.stable_step,
            });
        }
        let (dt_is_given, first_mass) = (case.time.dt.is_some(), initial.mass_perturbation);
        Ok(Simulation {
            mesh,
            model,
            device: device.info().to_string(),
            clock: Clock { time, dt, anchor: time, first_mass, ..Clock::default() },
            dt_is_given,
            reviews_step: !dt_is_given
                && (case.implicit.is_some() || case.method.space == Space::Fv),
            first_stable_step: initial.stable_step,
            latest: initial,
            stepping: Duration::ZERO,
        })
    }

    /// Steps to exactly `end`, and now and then passes `progress` the time reached.
    pub fn advance_to(&mut self, end: f64, progress: &mut dyn FnMut(f64)) -> Result<()> {
        self.advance(end, f64::INFINITY, &mut |time| {
            progress(time);
            false
        })
    }

    /// Like [`Self::advance_to`], but it returns after the first step that reaches `pause`, and when
    /// `should_stop` says so on any rank. Going on from there gives the same steps as if it had not.
    pub fn advance(
        &mut self,
        end: f64,
        pause: f64,
        should_stop: &mut dyn FnMut(f64) -> bool,
    ) -> Result<()> {
        let (start, ranks) = (Instant::now(), self.mesh.part.ranks);
        let interval = (WORK_BETWEEN_ALARMS * ranks.count / self.mesh.whole_node_count())
            .clamp(4, MOST_STEPS_BETWEEN_ALARMS) as u64;
        let mut steps = || -> Result<()> {
            while self.clock.time < end.min(pause) {
                self.step_towards(end)?;
                if self.clock.steps.is_multiple_of(interval) || self.clock.time == end {
                    self.check_alarm()?;
                    if ranks.any(should_stop(self.clock.time)) {
                        break;
                    }
                }
            }
            Ok(())
        };
        let outcome = steps();
        self.stepping += start.elapsed();
        outcome?;
        if self.clock.time >= end { self.survey() } else { self.examine() }
    }

    fn step_towards(&mut self, end: f64) -> Result<()> {
        let (clock, at_once) = (&mut self.clock, self.model.steps_at_once());
        let stride = clock.dt * at_once as f64;
        // The last step may be shorter, but never by a mere rounding error.
        let slack = 1e-9 * stride + 4.0 * f64::EPSILON * end;
        let left = (end - clock.anchor) - clock.strides as f64 * stride;
        if let Err(error) =
            self.model.step(clock.time, if left < stride - slack { left } else { stride })
        {
            // A solver also fails on a state that has blown up, which is then the cause.
            if matches!(error, Error::Implicit(_)) {
                self.check_alarm()?;
            }
            return Err(error);
        }
        clock.steps += at_once;
        clock.strides += 1;
        // Multiplied, not accumulated, so that the clock gathers no error.
        clock.time = clock.anchor + clock.strides as f64 * stride;
        if left <= stride + slack {
            (clock.time, clock.anchor, clock.strides) = (end, end, 0);
        }
        if self.reviews_step && self.clock.steps.is_multiple_of(STEPS_BETWEEN_REVIEWS) {
            self.survey()?;
            if self.mesh.cell.is_some() || self.latest.stable_step < REVIEW_SHARE * self.clock.dt {
                self.change_step(three_digits(self.latest.stable_step));
            }
        }
        Ok(())
    }

    fn change_step(&mut self, dt: f64) {
        self.clock = Clock { dt, anchor: self.clock.time, strides: 0, ..self.clock };
    }

    /// Leaves the clock alone, so that a pause or a restart leaves no trace in it.
    fn examine(&mut self) -> Result<()> {
        self.latest = self.model.survey(self.clock.time)?;
        self.check_alarm()
    }

    /// Brings the state up to date, checks it, and notes its Courant numbers.
    pub fn survey(&mut self) -> Result<()> {
        self.examine()?;
        let (dt, most, rates) = (self.clock.dt, &mut self.clock.courant, self.latest.courant_rates);
        most.horizontal = most.horizontal.max(dt * rates.horizontal);
        most.vertical = most.vertical.max(dt * rates.vertical);
        most.advective = most.advective.max(dt * rates.advective);
        Ok(())
    }

    fn check_alarm(&mut self) -> Result<()> {
        let Some((time, element, at)) = first_alarm(&mut *self.model, &self.mesh)? else {
            return Ok(());
        };
        let (dt, stable) = (self.clock.dt, three_digits(self.first_stable_step));
        let advice = if self.dt_is_given && dt > stable {
            format!(
                "`time.dt` = {dt} s is above the stable step of {stable} s, so lower it or leave it out"
            )
        } else {
            "the flow may be under-resolved: add `method.viscosity` or `method.filter_rate`, or lower `time.dt`".to_owned()
        };
        self.clock.time = time;
        Err(Error::BlowUp { time, at, element, advice })
    }

    /// Takes steps without waiting for the device or watching the state, for timing.
    pub fn queue_steps(&mut self, count: u64) -> Result<()> {
        let stride = self.clock.dt * self.model.steps_at_once() as f64;
        for _ in 0..count {
            self.model.step(self.clock.time, stride)?;
            self.clock.time += stride;
        }
        self.change_step(self.clock.dt);
        Ok(())
    }

    /// `records` has the times of the output so far.
    pub fn save(&mut self, case: &Case, path: &Path, records: &[f64]) -> Result<()> {
        let (arrays, ranks) = (self.model.save()?, self.mesh.part.ranks);
        let clock = Clock { last_step: self.model.last_step(), ..self.clock };
        ranks.agree(checkpoint::write(
            path,
            &self.mesh.part,
            self.identity(case),
            clock,
            records,
            &arrays,
        ))
    }

    /// Goes on from a checkpoint of the same case, and gives the times of its run's output.
    pub fn restore(&mut self, case: &Case, mut checkpoint: Checkpoint) -> Result<Vec<f64>> {
        let (identity, clock) = (self.identity(case), checkpoint.clock());
        let loaded =
            checkpoint.check(&identity, case.time.end).map_err(Error::from).and_then(|()| {
                while let Some(array) = checkpoint.next_array(&self.mesh.part)? {
                    // The others only speed up or serve a method that this run does not have.
                    if !self.model.restore(&array, clock.last_step)? && array.name == "state" {
                        return Err(checkpoint.damaged("its state has another shape").into());
                    }
                }
                Ok(())
            });
        self.mesh.part.ranks.agree(loaded)?;
        self.clock = clock;
        if let Some(dt) = case.time.dt.filter(|&dt| dt != clock.dt) {
            self.change_step(dt);
        }
        self.examine()?;
        Ok(checkpoint.into_records())
    }

    fn identity(&self, case: &Case) -> Identity {
        Identity::of(case, &self.mesh, self.latest.reference_mass)
    }

    pub fn model(&self) -> &dyn Model {
        &*self.model
    }

    pub fn snapshot(&self) -> Result<Snapshot> {
        self.model.snapshot()
    }

    /// Relative to the initial mass, as of the last survey.
    pub fn mass_change(&self) -> f64 {
        (self.latest.mass_perturbation - self.clock.first_mass)
            / (self.latest.reference_mass + self.clock.first_mass)
    }

    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    pub fn time(&self) -> f64 {
        self.clock.time
    }

    pub fn dt(&self) -> f64 {
        self.clock.dt
    }

    /// `starting` is the time from loading the case to the first step, and `writing` that of output.
    pub fn summary<'a>(
        &self,
        case: &'a Case,
        status: Status,
        starting: Duration,
        writing: Duration,
    ) -> Result<Summary<'a>> {
        let (nodes, compile) = (self.mesh.whole_node_count(), self.model.compile_time());
        let (diagnostics, ranks) = (self.model.diagnostics()?, self.mesh.part.ranks);
        Ok(Summary {
            status,
            time: self.clock.time,
            device: self.device.clone(),
            ranks: ranks.count,
            nodes,
            steps: self.clock.steps,
            dt: self.clock.dt,
            mass_change: if status == Status::Failed { f64::NAN } else { self.mass_change() },
            courant: self.clock.courant,
            implicit: diagnostics.implicit,
            boundary_layer_height: diagnostics.boundary_layer_height,
            traffic: (ranks.count > 1).then(|| diagnostics.traffic.greatest(ranks)),
            ns_per_node_stage: self.stepping.as_secs_f64() * 1e9
                / (self.model.evaluations() as f64 * nodes as f64),
            seconds: Seconds {
                setup: starting.saturating_sub(compile).as_secs_f64(),
                compile: compile.as_secs_f64(),
                stepping: self.stepping.as_secs_f64(),
                output: writing.as_secs_f64(),
            },
            case,
        })
    }
}

/// The earliest alarm on any rank: its time, its element in the whole mesh, and its place.
fn first_alarm(model: &mut dyn Model, mesh: &Mesh) -> Result<Option<(f64, usize, Location)>> {
    let (own, ranks) = (model.alarm()?, mesh.part.ranks);
    if !ranks.any(own.is_some()) {
        return Ok(None);
    }
    let report = own.map_or([f64::INFINITY; 5], |alarm| {
        let [x, y, z] = mesh.positions(alarm.element)[alarm.node];
        [alarm.time, mesh.part.number(alarm.element) as f64, x, y, z]
    });
    let first = ranks.share(&[report]).into_iter().min_by(|a, b| a[0].total_cmp(&b[0]));
    Ok(first.map(|[time, element, x, y, z]| (time, element as usize, mesh.location_of([x, y, z]))))
}

/// Rounded down, so that devices whose arithmetic differs in the last bits take the same step.
fn three_digits(step: f64) -> f64 {
    if !step.is_normal() {
        return step;
    }
    let exponent = step.log10().floor() as i32 - 2;
    format!("{}e{exponent}", (step / 10f64.powi(exponent)).floor()).parse().unwrap_or(step)
}
