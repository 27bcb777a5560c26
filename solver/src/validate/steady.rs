//! A steady state must keep every one of its fields.

use super::criterion::Target::AtMost;
use super::session::Run;
use super::state::{State, largest};
use crate::error::Result;

/// The most that each may change at any node. SI units.
#[derive(Clone, Copy)]
pub struct Limits {
    pub wind: f64,
    pub w: f64,
    pub theta: f64,
    pub pressure: f64,
    pub density: f64,
}

impl Limits {
    /// What goes with a spurious `wind` in the lower atmosphere. A gravity wave has θ' = θNu/g, some
    /// 0.3 K for each m/s, and sound has P' = ρcu and ρ' = ρu/c.
    pub fn of_waves(wind: f64) -> Limits {
        Limits { wind, w: wind, theta: 0.3 * wind, pressure: 400.0 * wind, density: wind / 300.0 }
    }
}

/// Runs to the end, and gives the first state and the last.
pub fn check<'a>(run: &mut Run<'a>, limits: Limits) -> Result<[State<'a>; 2]> {
    let (first, last) = (run.state_at(0.0)?, run.final_state()?);
    let (a, b) = (&first.fields, &last.fields);
    for (name, before, after, limit) in [
        ("u (m/s)", &a.u, &b.u, limits.wind),
        ("v (m/s)", &a.v, &b.v, limits.wind),
        ("w (m/s)", &a.w, &b.w, limits.w),
        ("θ (K)", &a.theta_perturbation, &b.theta_perturbation, limits.theta),
        ("pressure (Pa)", &a.pressure_perturbation, &b.pressure_perturbation, limits.pressure),
        ("density (kg/m³)", &a.rho, &b.rho, limits.density),
    ] {
        let change = largest(before.iter().zip(after).map(|(before, after)| after - before));
        run.check(format!("largest change of {name}"), change, AtMost(0.0, limit));
    }
    Ok([first, last])
}
