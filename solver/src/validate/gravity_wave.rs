//! The inertia-gravity wave, against the exact solution of the linear compressible equations.

use super::criterion::Target::{AtMost, Percent};
use super::session::Session;
use super::state::largest;
use crate::error::Result;
use crate::output::{Grid, Levels};

/// m/s.
const WIND: f64 = 20.0;
/// θ' in mK at z = 5 km, every 10 km to either side of x = 160 km.
const PROFILE: [f64; 13] =
    [-0.007, 0.378, -0.371, -0.127, 0.140, 0.668, -1.445, 0.532, 2.588, 2.415, 1.408, 0.669, 0.303];

pub fn validate(session: &mut Session) -> Result<()> {
    let quick = session.quick;
    session.run("", if quick { &["mesh.elements=60,3"] } else { &[] }, |run| {
        let state = run.final_state()?;
        let theta = &state.fields.theta_perturbation;
        for (name, found, [least, greatest]) in [
            ("θ' (K)", state.range(theta), [-1.519e-3, 2.788e-3]),
            ("u' (m/s)", state.range(&state.fields.u).map(|u| u - WIND), [-1.069e-2, 1.071e-2]),
            ("w (m/s)", state.range(&state.fields.w), [-2.742e-3, 2.720e-3]),
        ] {
            run.check(format!("min {name}"), found[0], Percent(least, 2.0));
            run.check(format!("max {name}"), found[1], Percent(greatest, 2.0));
        }
        // The short waves in the middle need the full mesh.
        if !quick {
            let offsets = -12..=12_i32;
            let x = offsets.clone().map(|i| 160e3 + 10e3 * f64::from(i)).collect();
            let line = Grid { x, y: vec![0.0], z: Levels::Heights(vec![5e3]) };
            let exact = offsets.map(|i| 1e-3 * PROFILE[i.unsigned_abs() as usize]);
            let error = largest(state.sample(theta, line).iter().zip(exact).map(|(a, b)| a - b));
            run.check("largest error of θ' at z = 5 km (K)", error, AtMost(0.0, 1e-4));
        }
        Ok(())
    })
}
