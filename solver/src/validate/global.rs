//! The baroclinic wave and the Held-Suarez climate, on the sphere.

use super::criterion::Target::{AtLeast, AtMost, Between, Percent};
use super::session::Session;
use super::state::{State, largest};
use super::steady::{self, Limits};
use crate::case::Space;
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

/// Unperturbed, the jets are an exact steady solution.
fn steady_jets(session: &mut Session, variant: &str, days: f64, overrides: &[&str]) -> Result<()> {
    // Each is a few per cent of the jets' own signal: 28 m/s, 30 K and more from the equator to the
    // poles, and 40 hPa aloft. Real cyclones lift the air by centimetres a second.
    let limits = Limits { wind: 1.0, w: 0.01, theta: 1.0, pressure: 100.0, density: 0.005 };
    let end = format!("time.end={}", days * DAY);
    session.run(variant, &[&["define.peak=0", &end], overrides].concat(), |run| {
        let [first, last] = steady::check(run, limits)?;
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
    })
}

/// Isothermal air turns rigidly, once in 12 days, about an axis through two edges of the cube.
fn tilted_rotation(session: &mut Session) -> Result<()> {
    let overrides = [
        "mesh.elements=4,1",
        "mesh.order=4",
        "define.speed=2 * pi / 1036800 * (6371220 + z) / sqrt(2)",
        "define.east=speed * (cos(lat) + sin(lat) * cos(lon))",
        "define.north=-speed * sin(lon)",
        "initial.u=east",
        "initial.v=north",
        "initial.temperature=300",
        "initial.pressure=1e5 * exp((-9.80616 * z + (east^2 + north^2) / 2) / (287 * 300))",
        if session.quick { "time.end=172800" } else { "time.end=1036800" },
        "output.every=172800",
    ];
    // The wind is 39 m/s, and its error a quarter of a per cent of that.
    let limits = Limits { w: 1e-3, ..Limits::of_waves(0.1) };
    session.run_case("acoustic-wave", "tilted-rotation", &overrides, |run| {
        steady::check(run, limits).map(drop)
    })
}

pub fn baroclinic_wave(session: &mut Session) -> Result<()> {
    const COARSE: &str = "mesh.elements=4,4";
    tilted_rotation(session)?;
    steady_jets(session, "steady-coarse", if session.quick { 0.25 } else { 5.0 }, &[COARSE])?;
    if session.quick {
        return Ok(());
    }
    if session.space == Space::Cg {
        let fixed = [COARSE, "method.dissipation=none", "method.filter_rate=4e-4"];
        steady_jets(session, "steady-coarse-filtered", 5.0, &fixed)?;
        steady_jets(session, "steady", 5.0, &[])?;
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
    let brief = ["mesh.elements=3,4", "time.end=86400"];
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
            // The forcing draws θ at the ground towards 315 K at most, and the air starts at 260 K.
            let theta = Reference::of(state.case).at(0.0).theta;
            let ground = state.surface(0).into_iter();
            let warmest =
                largest(ground.map(|(node, _)| theta + state.fields.theta_perturbation[node]));
            run.check("greatest θ at the ground (K)", warmest, AtMost(315.0, 318.0));
        }
        let change = departure(surface_pressures(&state, |_| true));
        run.check("change of the surface pressure (hPa)", change, AtMost(0.0, 60.0));
        Ok(())
    })
}
