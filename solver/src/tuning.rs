//! Tunes a case's kernels on a device, and applies what an earlier tuning found.

use crate::case::{Case, Choice as _, Field, Math, Precision, Schedule, Space, Tuning};
use crate::error::{Error, Result};
use crate::model::{block_shape, vector_lanes};
use crate::run::Simulation;
use foehn_backends::{Answer, Choice, Device, Trial, Tuned, Tuner, Verdict};
use std::time::Duration;

/// Stored results name the schedules by their places here, so only add to the end.
const SCHEDULES: [Schedule; 4] =
    [Schedule::Lines, Schedule::Cube, Schedule::Sliced, Schedule::TwoPass];
const SCHEDULE: &str = "schedule";
const LANES: &str = "elements_per_block";
const WORKERS: &str = "slice_workers";

/// What makes two runs tune alike. Stored results are found by this text, so it must not change.
fn problem_class(case: &Case) -> String {
    let (mesh, method) = (&case.mesh, &case.method);
    let nodes = mesh.node_count();
    let flags = [
        (mesh.is_sphere(), "sphere"),
        (mesh.is_upright(), "upright"),
        (method.viscosity > 0.0, "viscous"),
        (method.hyperviscosity > 0.0, "hyperviscous"),
        (method.filter_rate > 0.0, "filtered"),
        (case.boundary_layer.is_some(), "ysu"),
    ];
    let mut words =
        vec![case.precision.name(), case.math.name(), method.space.name(), method.equations.name()];
    words.extend(flags.iter().filter(|flag| flag.0).map(|flag| flag.1));
    words.extend(
        case.implicit.iter().flat_map(|it| [it.direction.name(), it.form.name(), it.solver.name()]),
    );
    words.extend(method.reconstruction.map(|it| it.name()));
    let (dimension, order) = (mesh.dimension(), mesh.order);
    format!(
        "foehn {dimension}-D, order {order}, 8^{} nodes, {}",
        (nodes as u64).ilog(8),
        words.join(" ")
    )
}

/// Zero stands for the solver's own choice, given the other parameters.
fn tuner<'a>(case: &Case, device: &Device) -> Tuner<'a> {
    let (lanes, size) = (vector_lanes(case, device), case.mesh.order + 1);
    let untuned = Case { tuning: Tuning::default(), ..case.clone() };
    let (schedule, own_lanes, _) = block_shape(&untuned, lanes);
    let schedule = SCHEDULES.iter().position(|&known| known == schedule).unwrap_or(0);
    let tuner = Tuner::new(device, &problem_class(case));
    if case.method.space == Space::Fv {
        return tuner.parameter(LANES, own_lanes, [16, 32, 48, 64, 8]).launch_settings();
    }
    let all_lanes =
        if lanes > 1 { vec![lanes, 2 * lanes, lanes / 2] } else { vec![1, 2, 4, 8, 16, 32] };
    // A CPU runs the workers one after another, so they only change the order of its loops.
    let workers = if lanes > 1 { vec![size] } else { vec![size, size.div_ceil(2), 2, 1] };
    tuner
        .parameter(SCHEDULE, schedule, 0..SCHEDULES.len())
        .parameter(LANES, own_lanes, all_lanes)
        .parameter(WORKERS, 0, workers)
        .launch_settings()
}

/// `choice`, for whatever `given` leaves open.
fn completed(given: Tuning, choice: &Choice) -> Tuning {
    let chosen = |name| choice.get(name).filter(|&value| value > 0);
    Tuning {
        schedule: given.schedule.or(choice.get(SCHEDULE).map(|place| SCHEDULES[place])),
        elements_per_block: given.elements_per_block.or(chosen(LANES)),
        slice_workers: given.slice_workers.or(chosen(WORKERS)),
        block_size: given.block_size.or(chosen("block_size")),
        max_registers: given.max_registers.or(chosen("max_registers")),
    }
}

/// The stored winner for a case that sets no tuning of its own. Its parts won only together.
pub fn stored(case: &Case, device: &Device) -> Result<Option<Tuning>> {
    if case.tuning != Tuning::default() {
        return Ok(None);
    }
    Ok(tuner(case, device).stored()?.map(|choice| completed(case.tuning, &choice)))
}

struct Candidate {
    simulation: Simulation,
    tolerance: f64,
}

impl Trial for Candidate {
    type Error = Error;

    fn run(&mut self) -> Result<()> {
        self.simulation.queue_steps(self.simulation.model().most_steps_per_filter())
    }

    fn answers(&mut self) -> Result<Vec<Answer>> {
        self.simulation.survey()?;
        let fields = self.simulation.snapshot()?;
        // A component of the wind may be pure rounding, so the three share one scale.
        let groups =
            [&[Field::Rho][..], &[Field::U, Field::V, Field::W], &[Field::PressurePerturbation]];
        let values = |group: &[Field]| {
            group.iter().flat_map(|&field| fields.field(field)).copied().collect()
        };
        Ok(groups.map(|group| Answer::new(values(group), self.tolerance)).into())
    }
}

/// Searches, and stores the winner. The case's own `[tuning]` plays no part.
pub fn search(
    case: &Case,
    device: &Device,
    budget: Duration,
    mut progress: impl FnMut(Tuning, &Verdict),
) -> Result<(Tuning, Tuned)> {
    let tuning_of = |choice: &Choice| completed(Tuning::default(), choice);
    // Another order of summation changes the last digits, and one more iteration the solver's.
    let rounding = if case.precision == Precision::F32 { 1e-2 } else { 1e-7 };
    let tolerance = match case.math {
        Math::Strict => 0.0,
        Math::Fast => case.implicit.map_or(0.0, |it| 100.0 * it.tolerance).clamp(rounding, 1e-2),
    };
    let tuned = tuner(case, device)
        .budget(budget)
        .on_progress(|choice, verdict| progress(tuning_of(choice), verdict))
        .search(|choice| {
            let case = Case { tuning: tuning_of(choice), ..case.clone() };
            Ok(Candidate { simulation: Simulation::new(&case, device)?, tolerance })
        })?;
    Ok((tuning_of(&tuned.choice), tuned))
}

impl std::fmt::Display for Tuning {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.schedule.map_or("the usual schedule", Schedule::name))?;
        let counts = [
            ("Nk", self.elements_per_block),
            ("Ns", self.slice_workers),
            ("block size", self.block_size),
            ("registers", self.max_registers),
        ];
        counts.iter().try_for_each(|(name, count)| {
            count.map_or(Ok(()), |count| write!(f, ", {name} = {count}"))
        })
    }
}
