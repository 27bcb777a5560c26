//! The density current, against the 25 m solution of Straka et al. (1993).

use super::criterion::Target::{AtMost, Near, Percent};
use super::session::Session;
use super::state::State;
use crate::error::Result;
use crate::output::{Grid, Levels};

const FRONT: &str = "front (m)";
const COLDEST: &str = "min θ' (K)";

pub fn validate(session: &mut Session) -> Result<()> {
    if session.quick {
        // A spacing of 200 m does not resolve the rotors, and leaves the front good to two spacings.
        return session.run("temperature", &["mesh.elements=32,8"], |run| {
            let front = front(&run.final_state()?);
            run.check(FRONT, front, Near(15_537.0, 400.0));
            Ok(())
        });
    }
    session.run("temperature", &[], |run| {
        let state = run.final_state()?;
        let [coldest, warmest] = state.range(&state.fields.theta_perturbation);
        run.check(FRONT, front(&state), Near(15_537.0, 200.0));
        run.check(COLDEST, coldest, Near(-9.77, 0.25));
        run.check("max θ' (K)", warmest, AtMost(0.0, 1.0));
        for (name, field, [least, greatest]) in
            [("u", &state.fields.u, [-15.19, 36.46]), ("w", &state.fields.w, [-15.95, 12.93])]
        {
            let range = state.range(field);
            run.check(format!("min {name} (m/s)"), range[0], Percent(least, 5.0));
            run.check(format!("max {name} (m/s)"), range[1], Percent(greatest, 5.0));
        }
        Ok(())
    })?;
    // This form's reference is an independent solution at a spacing of 100 m.
    session.run("theta", &["define.exner=1", "mesh.elements=64,16"], |run| {
        let state = run.final_state()?;
        run.check(FRONT, front(&state), Near(14_780.0, 200.0));
        run.check(COLDEST, state.range(&state.fields.theta_perturbation)[0], Near(-9.0, 0.5));
        Ok(())
    })
}

/// The largest x at which the ground is 1 K colder than the reference, to the metre.
fn front(state: &State) -> f64 {
    let x = (0..=state.mesh.bounds().upper[0] as u32).map(f64::from).collect();
    let ground = Grid { x, y: vec![0.0], z: Levels::Ground };
    let theta = state.sample(&state.fields.theta_perturbation, ground);
    theta.iter().rposition(|&theta| theta <= -1.0).map_or(f64::NAN, |metres| metres as f64)
}
