//! A case in progress: the clock, the step, and the watch for a blow-up.

use crate::case::{Case, TimeSettings};
use crate::error::{Error, Result};
use crate::mesh::Mesh;
use crate::model::{self, Model, Survey};
use crate::output::{Courant, Seconds, Snapshot, Status, Summary};
use foehn_backends::Device;
use std::time::{Duration, Instant};

/// Reading the alarm drains a GPU's queue, so it is read only about this often, in node-steps.
const WORK_BETWEEN_ALARMS: usize = 1 << 23;
const MOST_STEPS_BETWEEN_ALARMS: usize = 64;
/// The wind limits an IMEX step, so the automatic one is reviewed this often, and is shortened once
/// the stable step is below this share of it.
const STEPS_BETWEEN_REVIEWS: u64 = 16;
const REVIEW_SHARE: f64 = 0.9;

pub struct Simulation {
    mesh: Mesh,
    model: Box<dyn Model>,
    device: String,
    time: f64,
    steps: u64,
    dt: f64,
    dt_is_given: bool,
    reviews_step: bool,
    courant: Courant,
    initial: Survey,
    latest: Survey,
    stepping: Duration,
}

impl Simulation {
    pub fn new(case: &Case, device: &Device) -> Result<Simulation> {
        Simulation::on_mesh(case, Mesh::new(&case.mesh)?, device)
    }

    pub fn on_mesh(case: &Case, mesh: Mesh, device: &Device) -> Result<Simulation> {
        let (mut model, time) = (model::new(case, &mesh, device)?, case.time.start);
        let initial = model.survey(time)?;
        if let Some(alarm) = model.alarm()? {
            return Err(Error::InitialState(mesh.location(alarm.element, alarm.node)));
        }
        let dt = case.time.dt.unwrap_or_else(|| three_digits(initial.stable_step));
        let steps = (case.time.end - time) / dt;
        if steps.is_nan() || steps > TimeSettings::MAX_STEPS {
            return Err(Error::TooManySteps {
                step: initial.stable_step,
                steps: (case.time.end - time) / initial.stable_step,
            });
        }
        let dt_is_given = case.time.dt.is_some();
        Ok(Simulation {
            mesh,
            model,
            device: device.info().to_string(),
            time,
            steps: 0,
            dt,
            dt_is_given,
            reviews_step: !dt_is_given && case.implicit.is_some(),
            courant: Courant::default(),
            initial,
            latest: initial,
            stepping: Duration::ZERO,
        })
    }

    /// The steps of `dt` that reach from `from` to `to`. The last may be shorter, but is never a
    /// mere rounding error.
    fn steps_between(&self, from: f64, to: f64) -> u64 {
        let slack = 1e-9 + 4.0 * f64::EPSILON * from.abs().max(to.abs()) / self.dt;
        (((to - from) / self.dt - slack).ceil() as u64).max(u64::from(to > from))
    }

    /// Steps to exactly `end`, and now and then passes `progress` the time reached.
    pub fn advance_to(&mut self, end: f64, progress: &mut dyn FnMut(f64)) -> Result<()> {
        let clock = Instant::now();
        let mut outcome = Ok(());
        while self.time < end && outcome.is_ok() {
            outcome = self.step_to(end, progress);
        }
        self.stepping += clock.elapsed();
        outcome?;
        self.model.forget();
        self.survey()
    }

    /// Brings the state up to date, and checks it.
    pub fn survey(&mut self) -> Result<()> {
        self.latest = self.model.survey(self.time)?;
        self.check_alarm()?;
        let (most, rates) = (&mut self.courant, self.latest.courant_rates);
        most.horizontal = most.horizontal.max(self.dt * rates.horizontal);
        most.vertical = most.vertical.max(self.dt * rates.vertical);
        most.advective = most.advective.max(self.dt * rates.advective);
        Ok(())
    }

    /// Stops early if the step changes.
    fn step_to(&mut self, end: f64, progress: &mut dyn FnMut(f64)) -> Result<()> {
        let (start, count) = (self.time, self.steps_between(self.time, end));
        let interval = (WORK_BETWEEN_ALARMS / self.mesh.node_count())
            .clamp(4, MOST_STEPS_BETWEEN_ALARMS) as u64;
        for step in 1..=count {
            let dt =
                if step == count { (end - start) - (count - 1) as f64 * self.dt } else { self.dt };
            if let Err(error) = self.model.step(self.time, dt) {
                // A solver also fails on a state that has blown up, which is then the cause.
                self.check_alarm()?;
                return Err(error);
            }
            // Multiplied, not accumulated, so that the clock gathers no error.
            self.time = if step == count { end } else { start + step as f64 * self.dt };
            self.steps += 1;
            if step % interval == 0 || step == count {
                self.check_alarm()?;
                progress(self.time);
            }
            if self.reviews_step && self.steps.is_multiple_of(STEPS_BETWEEN_REVIEWS) {
                self.survey()?;
                if self.latest.stable_step < REVIEW_SHARE * self.dt {
                    self.dt = three_digits(self.latest.stable_step);
                    break;
                }
            }
        }
        Ok(())
    }

    fn check_alarm(&mut self) -> Result<()> {
        let Some(alarm) = self.model.alarm()? else { return Ok(()) };
        let stable = three_digits(self.initial.stable_step);
        let advice = if self.dt_is_given && self.dt > stable {
            format!(
                "`time.dt` = {} s is above the stable step of {stable} s, so lower it or leave it out",
                self.dt
            )
        } else {
            "the flow may be under-resolved: add `method.viscosity` or `method.filter_rate`, or lower `time.dt`".to_owned()
        };
        self.time = alarm.time;
        Err(Error::BlowUp {
            time: alarm.time,
            at: self.mesh.location(alarm.element, alarm.node),
            element: alarm.element,
            advice,
        })
    }

    /// Takes steps without waiting for the device or watching the state, for timing.
    pub fn queue_steps(&mut self, count: u64) -> Result<()> {
        for _ in 0..count {
            self.model.step(self.time, self.dt)?;
            (self.time, self.steps) = (self.time + self.dt, self.steps + 1);
        }
        Ok(())
    }

    pub fn model(&self) -> &dyn Model {
        &*self.model
    }

    pub fn snapshot(&self) -> Result<Snapshot> {
        self.model.snapshot()
    }

    /// Relative to the initial mass, as of the last `advance_to` that succeeded.
    pub fn mass_change(&self) -> f64 {
        let initial = &self.initial;
        (self.latest.mass_perturbation - initial.mass_perturbation)
            / (initial.reference_mass + initial.mass_perturbation)
    }

    pub fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    pub fn dt(&self) -> f64 {
        self.dt
    }

    /// `starting` is the time from loading the case to the first step, and `writing` that of output.
    pub fn summary<'a>(
        &self,
        case: &'a Case,
        status: Status,
        starting: Duration,
        writing: Duration,
    ) -> Summary<'a> {
        let (nodes, compile) = (self.mesh.node_count(), self.model.compile_time());
        let work = self.model.evaluations() as f64 * nodes as f64;
        Summary {
            status,
            time: self.time,
            device: self.device.clone(),
            nodes,
            steps: self.steps,
            dt: self.dt,
            mass_change: if status == Status::Finished { self.mass_change() } else { f64::NAN },
            courant: self.courant,
            implicit: self.model.solver_counts(),
            ns_per_node_stage: self.stepping.as_secs_f64() * 1e9 / work,
            seconds: Seconds {
                setup: starting.saturating_sub(compile).as_secs_f64(),
                compile: compile.as_secs_f64(),
                stepping: self.stepping.as_secs_f64(),
                output: writing.as_secs_f64(),
            },
            case,
        }
    }
}

/// Rounded down, so that devices whose arithmetic differs in the last bits take the same step.
fn three_digits(step: f64) -> f64 {
    if !step.is_normal() {
        return step;
    }
    let exponent = step.log10().floor() as i32 - 2;
    format!("{}e{exponent}", (step / 10f64.powi(exponent)).floor()).parse().unwrap_or(step)
}
