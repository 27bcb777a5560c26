//! Where a run stands in time, and how its step follows the flow.

use crate::output::Courant;
use serde::{Deserialize, Serialize};

/// The step is shortened when the stable step falls below this share of it, and lengthened when the
/// stable step has stayed above the next for `PATIENCE` steps. A new step costs an implicit method
/// its factors, so it does not follow every change.
const SHORTEN_BELOW: f64 = 0.9;
const LENGTHEN_ABOVE: f64 = 1.1;
const PATIENCE: u64 = 16;
/// The next review comes before the present trend takes this share off the stable step.
const LOSS_BETWEEN_REVIEWS: f64 = 0.05;

/// All that a checkpoint needs beside the model's arrays. Times are in s.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Clock {
    pub time: f64,
    pub steps: u64,
    pub dt: f64,
    /// The time is this plus so many whole strides of the model.
    pub anchor: f64,
    pub strides: u64,
    pub last_step: Option<f64>,
    /// The integral of ρ' at the start of the case.
    pub first_mass: f64,
    pub courant: Courant,
    /// The time since the filter last acted.
    #[serde(default)]
    pub unfiltered: f64,
    /// The node spacings that the wind crosses in a second, as of the last review.
    #[serde(default)]
    pub wind_rate: f64,
    #[serde(default)]
    pub reviews: Reviews,
    #[serde(default)]
    pub excursions: Excursions,
}

impl Clock {
    pub fn change_step(&mut self, dt: f64) {
        (self.dt, self.anchor, self.strides) = (dt, self.time, 0);
    }
}

/// The first time that each quantity was seen outside its physical range, and its value then.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Excursions {
    pub theta: Option<[f64; 2]>,
    pub mach: Option<[f64; 2]>,
}

/// When the stable step is measured, and what it was.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Reviews {
    /// The counts of steps at the last review, and at the next.
    last: u64,
    next: u64,
    stable_step: f64,
    /// The steps for which a longer one would have been stable.
    calm: u64,
}

impl Reviews {
    /// Nothing is known of the trend, so the first review follows the first step.
    pub fn starting(steps: u64, stable_step: f64) -> Reviews {
        Reviews { last: steps, next: steps + 1, stable_step, calm: 0 }
    }

    pub fn is_due(&self, steps: u64) -> bool {
        steps >= self.next
    }

    /// Brings the next review to within `longest_gap` steps of the last.
    pub fn hasten(&mut self, longest_gap: u64) {
        self.next = self.next.min(self.last + longest_gap);
    }

    /// Notes the `stable_step` after so many `steps`, plans the next review, and gives the step to
    /// take in place of `dt`.
    pub fn review(&mut self, steps: u64, stable_step: f64, dt: f64, longest_gap: u64) -> f64 {
        let passed = (steps - self.last).max(1);
        // Of one over the stable step, which goes as the wind; for each step.
        let growth = (self.stable_step / stable_step - 1.0).max(0.0) / passed as f64;
        let gap = ((LOSS_BETWEEN_REVIEWS / growth) as u64).min(2 * passed).clamp(1, longest_gap);
        let foreseen = stable_step / (1.0 + growth * gap as f64).min(2.0);
        let calm = if foreseen > LENGTHEN_ABOVE * dt { self.calm + passed } else { 0 };
        let changes = foreseen < SHORTEN_BELOW * dt || calm >= PATIENCE;
        *self = Reviews {
            last: steps,
            next: steps + gap,
            stable_step,
            calm: if changes { 0 } else { calm },
        };
        if changes { three_digits(foreseen) } else { dt }
    }
}

/// Rounded down, so that devices whose arithmetic differs in the last bits take the same step.
pub fn three_digits(step: f64) -> f64 {
    if !step.is_normal() {
        return step;
    }
    let exponent = step.log10().floor() as i32 - 2;
    format!("{}e{exponent}", (step / 10f64.powi(exponent)).floor()).parse().unwrap_or(step)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs to `end`. Gives the greatest step over the stable one, the last step, and the reviews.
    fn follow(stable_step: impl Fn(f64) -> f64, end: f64) -> (f64, f64, u64) {
        let (mut time, mut steps, mut dt) = (0.0, 0, stable_step(0.0));
        let (mut reviews, mut worst, mut count) = (Reviews::starting(0, dt), 0.0_f64, 0);
        while time < end {
            worst = worst.max(dt / stable_step(time));
            (time, steps) = (time + dt, steps + 1);
            if reviews.is_due(steps) {
                (dt, count) = (reviews.review(steps, stable_step(time), dt, 32), count + 1);
            }
        }
        (worst, dt, count)
    }

    #[test]
    fn a_steady_flow_keeps_its_step_and_is_seldom_reviewed() {
        assert_eq!(follow(|_| 1.0, 320.0), (1.0, 1.0, 5 + 9));
    }

    #[test]
    fn a_freshening_wind_never_uses_up_the_margin_of_the_stable_step() {
        for rate in [1e-3, 1e-2, 0.1, 1.0, 5.0] {
            let (worst, ..) = follow(|time| 1.0 / (1.0 + rate * time), 100.0 / rate);
            assert!(worst < 1.0 / 0.8, "{worst} at a rate of {rate}");
        }
    }

    #[test]
    fn a_dying_wind_lengthens_the_step() {
        let (worst, dt, _) = follow(|time| 1.0 / (0.1 + (-time / 50.0).exp()), 2000.0);
        assert!(worst <= 1.0 && dt > 9.0, "{worst}, {dt}");
    }
}
