//! The baroclinic wave and the Held-Suarez climate, on the sphere.

use super::criterion::Target::{AtLeast, AtMost, Between, Percent};
use super::session::Session;
use super::state::{State, largest};
use crate::error::Result;
use crate::reference::Reference;

const DAY: f64 = 86_400.0;

/// The surface pressure in hPa at each node of the ground whose z, along the axis, is `wanted`.
fn surface_pressures(state: &State, wanted: impl Fn(f64) -> bool) -> Vec<f64> {
    let reference = Reference::of(state.case).at(0.0).pressure;
    let nodes = state.surface(0).into_iter().filter(|&(node, _)| wanted(state.position(node)[2]));
    nodes.map(|(node, _)| (reference + state.fields.pressure_perturbation[node]) / 100.0).collect()
}

fn departure(pressures: Vec<f64>) -> f64 {
    largest(pressures.into_iter().map(|pressure| pressure - 1000.0))
}

pub fn baroclinic_wave(session: &mut Session) -> Result<()> {
    let quick = session.quick;
    // Unperturbed, the jets are an exact steady solution, which viscosity would only spoil.
    let steady = ["define.peak=0", "method.hyperviscosity=0", "method.filter_rate=0"];
    let (days, mesh) = if quick { (0.25, "mesh.elements=4,4") } else { (5.0, "mesh.elements=8,4") };
    let end = format!("time.end={}", days * DAY);
    session.run("steady", &[&steady[..], &[mesh, &end]].concat(), |run| {
        let (first, last) = (run.state_at(0.0)?, run.final_state()?);
        run.check(
            "greatest wind at the start (m/s)",
            first.range(&first.fields.u)[1],
            Between(27.82, [27.5, 28.1]),
        );
        let name = format!("day {days}: change of the surface pressure (hPa)");
        run.check(name, departure(surface_pressures(&last, |_| true)), AtMost(0.0, 0.5));
        let squares =
            last.integral(|n| last.fields.rho[n] * (last.fields.u[n] - first.fields.u[n]).powi(2));
        let change = (squares / last.integral(|node| last.fields.rho[node])).sqrt();
        run.check(format!("day {days}: rms change of u (m/s)"), change, AtMost(0.0, 0.2));
        Ok(())
    })?;
    if quick {
        return Ok(());
    }
    session.run("", &[], |run| {
        let lowest =
            |state: &State| surface_pressures(state, |_| true).into_iter().fold(f64::NAN, f64::min);
        let state = run.state_at(5.0 * DAY)?;
        run.check("day 5: lowest surface pressure (hPa)", lowest(&state), AtLeast(1000.0, 990.0));
        let state = run.state_at(8.0 * DAY)?;
        run.check(
            "day 8: lowest surface pressure (hPa)",
            lowest(&state),
            Between(972.0, [955.0, 990.0]),
        );
        let south = departure(surface_pressures(&state, |z| z < 0.0));
        run.check("day 8: change in the south (hPa)", south, AtMost(0.0, 1.0));
        let state = run.final_state()?;
        run.check(
            "day 10: lowest surface pressure (hPa)",
            lowest(&state),
            Between(930.0, [910.0, 950.0]),
        );
        Ok(())
    })
}

/// Thirty days are far too few for a climate, so this asks only that the run stays sane.
pub fn held_suarez(session: &mut Session) -> Result<()> {
    let brief = [
        "mesh.elements=3,4",
        "method.hyperviscosity=2.5e17",
        "method.filter_rate=0",
        "time.end=86400",
    ];
    let quick = session.quick;
    session.run("", if quick { &brief } else { &[] }, |run| {
        let state = run.final_state()?;
        if quick {
            // The air at the lid stays there, and relaxes from 260 K to 200 K in 40 days.
            let (lid, mesh) = (state.case.mesh.heights()[1], &state.mesh);
            let heights = state.field(|position| mesh.height(position));
            let range = state
                .range_where(&state.fields.theta_perturbation, [&heights], |[z]| z > lid - 1.0);
            let theta = Reference::of(state.case).at(lid).theta;
            let expected = theta * (1.0 - 200.0 / 260.0) * (-1.0_f64 / 40.0).exp_m1();
            run.check("θ' at the lid (K)", (range[0] + range[1]) / 2.0, Percent(expected, 5.0));
        } else {
            let wind = state.range(&state.fields.u)[1];
            run.check("greatest wind (m/s)", wind, Between(30.0, [15.0, 60.0]));
        }
        let change = departure(surface_pressures(&state, |_| true));
        run.check("change of the surface pressure (hPa)", change, AtMost(0.0, 60.0));
        Ok(())
    })
}
