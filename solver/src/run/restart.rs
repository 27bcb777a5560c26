//! Saves a simulation in a checkpoint, and takes it up again.

use super::Simulation;
use crate::case::Case;
use crate::checkpoint::{self, Checkpoint, Identity};
use crate::clock::{Clock, Reviews, three_digits};
use crate::error::{Error, Result};
use crate::model::Migration;
use std::path::Path;

/// Another device, or another order of sums, changes the stable step by less than this share.
const SAME_STABLE_STEP: f64 = 1e-3;

impl Simulation {
    /// `records` has the times of the output so far.
    pub fn save(&mut self, case: &Case, path: &Path, records: &[f64]) -> Result<()> {
        let (arrays, ranks) = (self.model.save()?, self.mesh.part.ranks);
        ranks.agree(checkpoint::write(
            path,
            &self.mesh.part,
            Identity::of(case, &self.mesh, self.latest.reference_mass),
            Clock { last_step: self.model.last_step(), ..self.clock },
            (!self.dt_is_given).then_some(self.latest.stable_step),
            records,
            &arrays,
        ))
    }

    /// Goes on from a checkpoint of the same case, and gives the times of its run's output.
    pub fn restore(&mut self, case: &Case, mut checkpoint: Checkpoint) -> Result<Vec<f64>> {
        let migration =
            (checkpoint.format() == 1).then(|| Migration::new(case, &self.mesh)).flatten();
        let earlier_mass = migration.as_ref().and_then(Migration::reference_mass);
        let identity =
            Identity::of(case, &self.mesh, earlier_mass.unwrap_or(self.latest.reference_mass));
        let (mut clock, mut stored_state) = (checkpoint.clock(), None);
        // What a method remembers of earlier steps does not fit a migrated state, so it starts afresh.
        clock.last_step = clock.last_step.filter(|_| migration.is_none());
        let loaded =
            checkpoint.check(&identity, case.time.end).map_err(Error::from).and_then(|()| {
                while let Some(mut array) = checkpoint.next_array(&self.mesh.part)? {
                    if let Some(migration) = migration.as_ref().filter(|_| array.name == "state") {
                        stored_state = earlier_mass.map(|_| array.clone());
                        migration.apply(&mut array);
                    }
                    // The others only speed up or serve a method that this run does not have.
                    if !self.model.restore(&array, clock.last_step)? && array.name == "state" {
                        return Err(checkpoint.damaged("its state has another shape").into());
                    }
                }
                Ok(())
            });
        self.mesh.part.ranks.agree(loaded)?;
        let stored_mass =
            migration.zip(stored_state).map(|(it, state)| it.mass_perturbation(&state));
        self.clock = clock;
        self.examine()?;
        if let Some(stored_mass) = stored_mass {
            clock.first_mass += self.latest.mass_perturbation - stored_mass;
            self.warn(
                "the checkpoint took the sounding's first line for the air at z = 0, and not for the \
                 ground; its perturbations now apply to the corrected reference state"
                    .to_owned(),
            );
        }

        // The stored step holds only while all that it was found from does, such as the viscosity.
        let stable = self.latest.stable_step;
        let is_same = |stored: f64| (stored / stable - 1.0).abs() < SAME_STABLE_STEP;
        let dt = match case.time.dt {
            Some(dt) => dt,
            None if checkpoint.stable_step().is_some_and(is_same) => clock.dt,
            None => {
                clock.reviews = Reviews::starting(clock.steps, stable);
                three_digits(stable)
            }
        };
        if dt != clock.dt {
            clock.change_step(dt);
        }
        clock.reviews.hasten(self.most_steps_between_reviews);
        self.clock = clock;
        self.warnings.extend(self.range.warnings(clock.excursions));
        Ok(checkpoint.into_records())
    }
}
