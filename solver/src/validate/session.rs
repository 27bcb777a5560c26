//! Carries out the runs of a suite, with their output, and hands on their reports.

use std::collections::VecDeque;
use std::path::Path;
use std::time::{Duration, Instant};

use super::criterion::{Criterion, Target};
use super::report::Report;
use super::state::State;
use crate::case::{Case, Choice, Space};
use crate::error::Result;
use crate::model;
use crate::output::{Output, Status, output_times};
use crate::run::Simulation;

/// Rounding alone changes the mass by about 1e-15.
const MASS_TOLERANCE: f64 = 1e-12;

/// One suite in one discretisation.
pub struct Session<'a> {
    /// The built-in case.
    pub name: &'static str,
    pub space: Space,
    pub quick: bool,
    pub device: &'a str,
    /// Where each run gets a folder for its output.
    pub out: Option<&'a Path>,
    /// Is told the title of a run, and now and then the fraction of it that is done.
    pub progress: &'a dyn Fn(&str, f64),
    pub report: &'a mut dyn FnMut(Report) -> Result<()>,
}

impl Session<'_> {
    /// Runs the suite's case with `overrides`. `variant` tells the runs of a suite apart.
    pub(super) fn run(
        &mut self,
        variant: &str,
        overrides: &[&str],
        judge: impl FnOnce(&mut Run) -> Result<()>,
    ) -> Result<()> {
        self.run_case(self.name, variant, overrides, judge)
    }

    /// A blow-up is reported as a failure, and is no error: the other runs still have their turn.
    pub(super) fn run_case(
        &mut self,
        name: &str,
        variant: &str,
        overrides: &[&str],
        judge: impl FnOnce(&mut Run) -> Result<()>,
    ) -> Result<()> {
        let clock = Instant::now();
        let words = [self.name, variant, self.space.name()];
        let title = words.into_iter().filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
        let progress = |fraction| (self.progress)(&title, fraction);
        progress(0.0);
        let mut overrides: Vec<_> = overrides.iter().map(|&text| text.to_owned()).collect();
        overrides.insert(0, format!("method.space={}", self.space.name()));
        let case = Case::built_in(name, &overrides)?;
        let device = model::open_device(&case, self.device, 0)?;
        let simulation = Simulation::new(&case, &device)?;
        let output =
            self.out.map(|out| Output::create(&out.join(&title), &case, simulation.mesh(), None));
        let mut run = Run {
            case: &case,
            output: output.transpose()?,
            simulation,
            due: output_times(case.time.start, case.time.end, case.output.every).collect(),
            writing: Duration::ZERO,
            progress: &progress,
            criteria: Vec::new(),
        };
        let starting = clock.elapsed();
        let failure = match judge(&mut run).and_then(|()| run.finish()) {
            Ok(()) => None,
            Err(error) if error.is_blow_up() => Some(error.to_string()),
            Err(error) => return Err(error),
        };

        let Run { simulation, output, writing, criteria, .. } = run;
        let status = if failure.is_none() { Status::Finished } else { Status::Failed };
        let summary = simulation.summary(&case, status, starting, writing)?;
        output.map(|output| output.finish(&summary)).transpose()?;
        let cost = format!(
            "{} nodes, {} steps, {:.1} s ({:.1} s compiling) on {}",
            summary.nodes,
            summary.steps,
            clock.elapsed().as_secs_f64(),
            summary.seconds.compile,
            device.info().name
        );
        let options: String = overrides.iter().map(|text| format!(" --set '{text}'")).collect();
        let command = format!("foehn run {name}{options}");
        (self.report)(Report { title, command, cost, criteria, failure })
    }
}

/// A simulation that is being judged.
pub struct Run<'a> {
    case: &'a Case,
    simulation: Simulation,
    output: Option<Output>,
    /// The output times still to come.
    due: VecDeque<f64>,
    writing: Duration,
    progress: &'a dyn Fn(f64),
    criteria: Vec<Criterion>,
}

impl<'a> Run<'a> {
    /// Advances to `time`, which must not be in the past.
    pub fn state_at(&mut self, time: f64) -> Result<State<'a>> {
        // Stopping at output times even without output keeps the steps, and so the results, the same.
        while let Some(due) = self.due.front().copied().filter(|&due| due <= time) {
            self.due.pop_front();
            self.advance_to(due)?;
            if let Some(output) = &mut self.output {
                let clock = Instant::now();
                output.write(due, self.simulation.mesh(), Some(&self.simulation.snapshot()?))?;
                self.writing += clock.elapsed();
            }
        }
        self.advance_to(time)?;
        Ok(State {
            case: self.case,
            mesh: self.simulation.mesh().clone(),
            fields: self.simulation.snapshot()?,
        })
    }

    pub fn final_state(&mut self) -> Result<State<'a>> {
        self.state_at(self.end())
    }

    /// The mean over the columns, in m; NaN without a boundary layer.
    pub fn boundary_layer_height(&self) -> Result<f64> {
        Ok(self.simulation.model().diagnostics()?.boundary_layer_height.unwrap_or(f64::NAN))
    }

    /// s.
    pub fn end(&self) -> f64 {
        self.case.time.end
    }

    pub fn check(&mut self, name: impl Into<String>, measured: f64, target: Target) {
        self.criteria.push(Criterion { name: name.into(), measured, target });
    }

    fn advance_to(&mut self, time: f64) -> Result<()> {
        let (start, end) = (self.case.time.start, self.end());
        self.simulation.advance_to(time, &mut |now| (self.progress)((now - start) / (end - start)))
    }

    fn finish(&mut self) -> Result<()> {
        self.final_state()?;
        if self.case.sponge.is_none() {
            let change = self.simulation.mass_change();
            self.check(
                "relative mass change",
                change,
                Target::Near(
                    0.0,
                    if self.case.method.space == Space::Fv { 0.1 } else { 1.0 } * MASS_TOLERANCE,
                ),
            );
        }
        Ok(())
    }
}
