//! Waves on a sounding's inversion, against the Taylor-Goldstein equation.

use super::criterion::Target::Percent;
use super::session::{Run, Session};
use super::state::State;
use super::steady::{self, Limits};
use crate::error::Result;
use crate::output::{Grid, Levels};
use crate::reference::Reference;
use std::f64::consts::TAU;

/// m/s.
const WIND: f64 = 10.0;
/// The case's inversion in 20 m, between two nodes.
const THIN: &str = r#"reference.sounding="1000 290 0\n0 290 0 10 0\n990 290 0 10 0\n1010 296 0 10 0\n6000 301 0 10 0""#;
const SHEARED: &str = r#"reference.sounding="1000 293 0\n100 290 0 2 0\n990 291 0 9 0\n1010 296 0 14 0\n6000 301 0 25 0""#;

pub fn validate(session: &mut Session) -> Result<()> {
    let level = [SHEARED, "mesh.terrain=0", "sponge.rate=0", "mesh.elements=2,10", "time.end=3600"];
    // Rounding a wind of 25 m/s in each of some 1e4 stages could add up to this.
    let stays = |run: &mut Run| steady::check(run, Limits::of_waves(1e-10)).map(drop);
    session.run("level", &level, stays)?;
    let judge = |percent: f64| {
        move |run: &mut Run| {
            let state = run.final_state()?;
            run.check(
                "wavelength (m)",
                wavelength(&state),
                Percent(trapped_wavelength(&state), percent),
            );
            Ok(())
        }
    };
    if session.quick {
        return Ok(());
    }
    let viscous = ["method.viscosity=200", "method.spare_initial_wind=true"];
    session.run("level-viscous", &[&level[..], &viscous].concat(), stays)?;
    session.run("", &[], judge(3.0))?;
    // The mesh spreads that layer over a node's span, which lengthens the waves as in the case itself.
    session.run("thin", &[THIN], judge(6.0))
}

/// From the first three zeros of w in the inversion, beyond the reach of the ridge's own wave.
fn wavelength(state: &State) -> f64 {
    let x: Vec<f64> = (400..2400).map(|tens| 10.0 * f64::from(tens)).collect();
    let along = Grid { x: x.clone(), y: vec![0.0], z: Levels::Heights(vec![1000.0]) };
    let w = state.sample(&state.fields.w, along);
    let zeros: Vec<_> = (1..w.len()).filter(|&i| w[i - 1] * w[i] < 0.0).map(|i| x[i]).collect();
    zeros.get(2).map_or(f64::NAN, |third| third - zeros[0])
}

/// That at which (ρ̄ w)'/ρ̄ has the slope (k² − N²/U²) w, with w = 0 at the ground and at the lid.
fn trapped_wavelength(state: &State) -> f64 {
    let (reference, lid) = (Reference::of(state.case), state.mesh.bounds().upper[2]);
    // In steps of 1 m, with the mass flux ρ̄w and its slope over ρ̄.
    let at_ground = |k: f64| {
        let (mut flux, mut slope) = (0.0, -1.0);
        for air in (0..lid as u32).rev().map(|z| reference.at(f64::from(z) + 0.5)) {
            flux -= air.density * slope;
            slope -= (k * k - air.gravity * air.beta / (WIND * WIND)) * flux / air.density;
        }
        flux
    };
    let mut bracket = [TAU / 9000.0, TAU / 3000.0];
    for _ in 0..30 {
        let middle = (bracket[0] + bracket[1]) / 2.0;
        bracket[usize::from(at_ground(middle) > 0.0)] = middle;
    }
    TAU / bracket[0]
}
