//! A case in progress: its steps, and the watch on them. With several ranks, everything here that is
//! not an accessor is collective.

mod advice;
mod range;
mod restart;
mod warnings;

use crate::case::{Case, Direction, Space, TimeSettings};
use crate::clock::{Clock, Reviews, three_digits};
use crate::error::{Error, Result};
use crate::mesh::{Location, Mesh};
use crate::model::{self, Model, Survey};
use crate::output::{Seconds, Snapshot, Status, Summary};
use crate::ranks::Ranks;
use advice::Advice;
use foehn_backends::Device;
use range::Range;
use std::time::{Duration, Instant};

/// Reading the alarm drains a GPU's queue, so it is read only about this often, in node-steps.
const WORK_BETWEEN_ALARMS: usize = 1 << 23;
const MOST_STEPS_BETWEEN_ALARMS: usize = 64;
/// A run whose step has shrunk to this share of its first would crawl on without ever failing.
const COLLAPSED_STEP: f64 = 1e-3;
/// In an IMEX run, the wind crosses at most this share of a node spacing while the filter waits.
const UNFILTERED_COURANT: f64 = 0.25;
/// A copy of the state costs about as much as a stage.
const LEAST_STEPS_BETWEEN_COPIES: u64 = 8;

/// How a run is going. The figures are those of the latest survey.
pub struct Progress<'a> {
    pub time: f64,
    /// The greatest, m/s.
    pub wind: f64,
    /// That of whichever limits the step: sound and wind together, or the wind alone.
    pub courant: f64,
    /// All so far.
    pub warnings: &'a [String],
}

pub struct Simulation {
    mesh: Mesh,
    model: Box<dyn Model>,
    device: String,
    clock: Clock,
    dt_is_given: bool,
    /// Where sound is implicit.
    implicit: Option<Direction>,
    most_steps_between_reviews: u64,
    /// At the start of the case, before any restart.
    first_stable_step: f64,
    range: Range,
    advice: Advice,
    warnings: Vec<String>,
    /// The clock of the state that the model has kept, if it is to keep one.
    last_good: Option<Clock>,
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
        let reviews = Reviews::starting(0, initial.stable_step);
        Ok(Simulation {
            device: device.info().to_string(),
            clock: Clock {
                time,
                dt,
                anchor: time,
                first_mass,
                reviews,
                wind_rate: initial.courant_rates.advective,
                ..Clock::default()
            },
            dt_is_given,
            implicit: case.implicit.map(|implicit| implicit.direction),
            most_steps_between_reviews: most_steps_between_reviews(case),
            first_stable_step: initial.stable_step,
            range: Range::new(case, &mesh, initial.extremes),
            advice: Advice::new(case, &mesh),
            warnings: warnings::of_set_up(case, &mesh, &*model)?,
            last_good: None,
            latest: initial,
            stepping: Duration::ZERO,
            mesh,
            model,
        })
    }

    /// Steps to exactly `end`, and now and then passes `progress` the time reached.
    pub fn advance_to(&mut self, end: f64, progress: &mut dyn FnMut(f64)) -> Result<()> {
        self.advance(end, f64::INFINITY, &mut |now| {
            progress(now.time);
            false
        })
    }

    /// Like [`Self::advance_to`], but it returns after the first step that reaches `pause`, and when
    /// `should_stop` says so on any rank. Going on from there gives the same steps as if it had not.
    pub fn advance(
        &mut self,
        end: f64,
        pause: f64,
        should_stop: &mut dyn FnMut(Progress<'_>) -> bool,
    ) -> Result<()> {
        let (start, ranks) = (Instant::now(), self.mesh.part.ranks);
        let interval = (WORK_BETWEEN_ALARMS * ranks.count / self.mesh.whole_node_count())
            .clamp(4, MOST_STEPS_BETWEEN_ALARMS) as u64;
        let mut steps = || -> Result<()> {
            while self.clock.time < end.min(pause) {
                self.step_towards(end)?;
                if self.clock.steps.is_multiple_of(interval) || self.clock.time == end {
                    self.check_alarm()?;
                    if ranks.any(should_stop(self.progress())) {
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
        let (clock, at_once) = (&self.clock, self.model.steps_at_once());
        let stride = clock.dt * at_once as f64;
        // The last step may be shorter, but never by a mere rounding error.
        let slack = 1e-9 * stride + 4.0 * f64::EPSILON * end;
        let left = (end - clock.anchor) - clock.strides as f64 * stride;
        if let Err(error) = self.step(if left < stride - slack { left } else { stride }) {
            // A solver also fails on a state that has blown up, which is then the cause.
            if matches!(error, Error::Implicit(_)) {
                self.check_alarm()?;
            }
            return Err(error);
        }
        let clock = &mut self.clock;
        clock.strides += 1;
        // Multiplied, not accumulated, so that the clock gathers no error.
        clock.time = clock.anchor + clock.strides as f64 * stride;
        if left <= stride + slack {
            (clock.time, clock.anchor, clock.strides) = (end, end, 0);
        }
        if clock.reviews.is_due(clock.steps) { self.review() } else { Ok(()) }
    }

    /// Leaves the time on the clock to the caller.
    fn step(&mut self, stride: f64) -> Result<()> {
        let (steps_per_filter, clock) = (self.steps_per_filter(), &mut self.clock);
        self.model.step(clock.time, stride)?;
        clock.steps += self.model.steps_at_once();
        clock.unfiltered += stride;
        if clock.steps.is_multiple_of(steps_per_filter) {
            self.model.filter(std::mem::take(&mut clock.unfiltered))?;
        }
        Ok(())
    }

    /// Sound keeps an explicit step short beside the wind's, but an IMEX step may not be.
    fn steps_per_filter(&self) -> u64 {
        let most = self.model.most_steps_per_filter();
        let allowed = UNFILTERED_COURANT / (self.clock.wind_rate * self.clock.dt);
        if self.implicit.is_none() { most } else { 1 << (allowed as u64).clamp(1, most).ilog2() }
    }

    /// Fits the step to the flow, unless it is given.
    fn review(&mut self) -> Result<()> {
        self.survey()?;
        let (clock, stable) = (&mut self.clock, self.latest.stable_step);
        let dt =
            clock.reviews.review(clock.steps, stable, clock.dt, self.most_steps_between_reviews);
        clock.wind_rate = self.latest.courant_rates.advective;
        // Finite volumes have no factors to rebuild and no margin, so they follow the stable step.
        let dt = if self.mesh.cell.is_some() { three_digits(stable) } else { dt };
        if !self.dt_is_given && dt != clock.dt {
            clock.change_step(dt);
        }
        if !self.dt_is_given && dt < COLLAPSED_STEP * self.first_stable_step {
            let (time, wind) = (clock.time, self.latest.extremes.wind);
            return Err(Error::Runaway { time, wind, dt, advice: self.advice() });
        }
        let is_due = |kept: Clock| self.clock.steps >= kept.steps + LEAST_STEPS_BETWEEN_COPIES;
        if self.last_good.is_some_and(is_due) && self.range.is_sane(self.latest.extremes) {
            self.keep_good_states()?;
        }
        Ok(())
    }

    /// Keeps a copy of this state, and from now on one of a later state every so often.
    pub fn keep_good_states(&mut self) -> Result<()> {
        self.last_good = Some(self.clock);
        self.model.keep()
    }

    /// After a blow-up, goes back to the state that was last kept. Tells whether there is one.
    pub fn revert(&mut self) -> Result<bool> {
        let Some(clock) = self.last_good else { return Ok(false) };
        self.model.revert()?;
        self.clock = clock;
        self.examine().map(|()| true)
    }

    /// Leaves the clock alone, so that a pause or a restart leaves no trace in it.
    fn examine(&mut self) -> Result<()> {
        let survey = self.model.survey(self.clock.time)?;
        self.check_alarm()?;
        self.latest = survey;
        Ok(())
    }

    /// Brings the state up to date, checks it, and notes its Courant numbers and extremes.
    pub fn survey(&mut self) -> Result<()> {
        self.examine()?;
        let (dt, most, rates) = (self.clock.dt, &mut self.clock.courant, self.latest.courant_rates);
        most.horizontal = most.horizontal.max(dt * rates.horizontal);
        most.vertical = most.vertical.max(dt * rates.vertical);
        most.advective = most.advective.max(dt * rates.advective);
        self.warnings.extend(self.range.check(&mut self.clock, self.latest.extremes));
        Ok(())
    }

    fn check_alarm(&mut self) -> Result<()> {
        let Some((time, element, at)) = first_alarm(&mut *self.model, &self.mesh)? else {
            return Ok(());
        };
        self.clock.time = time;
        Err(Error::BlowUp { time, at, element, advice: self.advice() })
    }

    fn advice(&self) -> String {
        // The latest survey may already be of the blow-up, and then says little of its cause.
        let is_sane = self.range.is_sane(self.latest.extremes);
        let stable = if is_sane { self.latest.stable_step } else { f64::INFINITY };
        let given = self.dt_is_given.then_some([self.first_stable_step, stable]);
        self.advice.after_blow_up(self.clock.dt, given)
    }

    fn progress(&self) -> Progress<'_> {
        let rates = self.latest.courant_rates;
        let rate = match self.implicit {
            None => rates.horizontal.max(rates.vertical),
            Some(Direction::Vertical) => rates.horizontal.max(rates.advective),
            Some(Direction::All) => rates.advective,
        };
        Progress {
            time: self.clock.time,
            wind: self.latest.extremes.wind,
            courant: self.clock.dt * rate,
            warnings: &self.warnings,
        }
    }

    /// Takes steps without waiting for the device or watching the state, for timing. Only a
    /// multiple of [`Model::most_steps_per_filter`] has its fair share of the filter.
    pub fn queue_steps(&mut self, count: u64) -> Result<()> {
        let stride = self.clock.dt * self.model.steps_at_once() as f64;
        for _ in 0..count {
            self.step(stride)?;
            self.clock.time += stride;
        }
        self.clock.change_step(self.clock.dt);
        Ok(())
    }

    /// What is doubtful in the set-up, and in the solution so far.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub fn warn(&mut self, warning: String) {
        self.warnings.push(warning);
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
            warnings: self.warnings.clone(),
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

/// The more of the step's limit is the wind's, the sooner the wind can outgrow it. Where sound is
/// implicit in all directions, a forcing can do so in one step, and the survey costs little beside it.
fn most_steps_between_reviews(case: &Case) -> u64 {
    match case.implicit.map(|implicit| implicit.direction).filter(|_| case.time.dt.is_none()) {
        Some(Direction::All) if case.physics().is_some() => 1,
        Some(Direction::All) => 4,
        Some(Direction::Vertical) => 16,
        None if case.method.space == Space::Fv => 16,
        None => 32,
    }
}
