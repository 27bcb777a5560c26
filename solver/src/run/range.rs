//! The range that a solution should keep to, and the warnings when it leaves it.

use crate::case::Case;
use crate::clock::{Clock, Excursions};
use crate::mesh::Mesh;
use crate::model::Extremes;
use crate::reference::Reference;

/// Without heating, air keeps its θ, but high-order methods overshoot by up to this share of a jump.
const OVERSHOOT: f64 = 0.75;
/// A jump may be the whole of an initial anomaly. The stratification's range counts too, but folds
/// bring only neighbouring layers together, so that margin stays within these shares of θ.
const MARGIN_LIMITS: [f64; 2] = [0.001, 0.03];
/// With heating, θ is doubted only beyond this factor.
const HEATED: f64 = 1.5;

pub struct Range {
    /// Of the initial and the reference states, K.
    theta: [f64; 2],
    allowed: [f64; 2],
    is_heated: bool,
    /// The equations hold beyond the speed of sound, but nothing here captures shocks.
    mach: f64,
}

impl Range {
    pub fn new(case: &Case, mesh: &Mesh, initial: Extremes) -> Range {
        // Viscosity and sponges draw θ towards the reference state.
        let (reference, bounds) = (Reference::of(case), mesh.bounds());
        let [ground, lid] = [bounds.lower[2], bounds.upper[2]].map(|z| reference.at(z).theta);
        let (ends, [coldest, warmest]) = ([ground.min(lid), ground.max(lid)], initial.theta);
        let (least, greatest) = (coldest.min(ends[0]), warmest.max(ends[1]));
        let anomaly = (coldest - ends[0]).abs().max((warmest - ends[1]).abs());
        let margin = |theta: f64| {
            let [narrowest, widest] = MARGIN_LIMITS.map(|share| share * theta);
            (OVERSHOOT * (greatest - least)).clamp(narrowest, widest).max(OVERSHOOT * anomaly)
        };
        let is_heated = case.physics().is_some() || case.boundary_layer.is_some();
        let allowed = match is_heated {
            true => [least / HEATED, greatest * HEATED],
            false => [least - margin(least), greatest + margin(greatest)],
        };
        Range { theta: [least, greatest], allowed, is_heated, mach: (1.5 * initial.mach).max(1.0) }
    }

    /// Whether a state is within the range, and so worth going back to.
    pub fn is_sane(&self, found: Extremes) -> bool {
        found.mach <= self.mach && !found.theta.iter().any(|theta| self.is_outside(theta))
    }

    fn is_outside(&self, theta: &f64) -> bool {
        !(self.allowed[0]..=self.allowed[1]).contains(theta)
    }

    /// Notes in the `clock` what is out of range for the first time, and warns of it.
    pub fn check(&self, clock: &mut Clock, found: Extremes) -> Vec<String> {
        let (seen, time) = (clock.excursions, clock.time);
        let theta = found.theta.into_iter().find(|it| self.is_outside(it) && seen.theta.is_none());
        let mach = Some(found.mach).filter(|&mach| mach > self.mach && seen.mach.is_none());
        let [theta, mach] = [theta, mach].map(|value| value.map(|value| [time, value]));
        clock.excursions = Excursions { theta: seen.theta.or(theta), mach: seen.mach.or(mach) };
        self.warnings(Excursions { theta, mach })
    }

    pub fn warnings(&self, excursions: Excursions) -> Vec<String> {
        let [least, greatest] = self.theta.map(|theta| (theta * 100.0).round() / 100.0);
        let cause =
            if self.is_heated { "check the heating, and" } else { "nothing heats the air, so" };
        let theta = excursions.theta.map(|[time, theta]| {
            format!(
                "the solution has left its physical range: at t = {} s, θ reaches {theta:.2} K, and \
                 it began between {least} and {greatest} K; {cause} the flow may need a finer mesh or \
                 more dissipation",
                time as f32
            )
        });
        let mach = excursions.mach.map(|[time, mach]| {
            format!(
                "the solution has left its physical range: at t = {} s, the wind is {mach:.2} times \
                 as fast as sound",
                time as f32
            )
        });
        theta.into_iter().chain(mach).collect()
    }
}
