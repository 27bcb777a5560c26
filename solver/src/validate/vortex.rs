//! The isentropic vortex and uniform flow, against their exact solutions.

use std::f64::consts::PI;

use super::criterion::Target;
use super::session::Session;
use super::state::{State, largest};
use crate::case::Space;
use crate::error::Result;

const ERROR: &str = "rms error of density";

pub fn validate(session: &mut Session) -> Result<()> {
    // The errors of an independent implementation without dissipation, on each of the three meshes.
    // The automatic filter may add a tenth to them.
    let [coarse, fine, high_order] = match session.space {
        Space::Dg | Space::Fv => [1.4e-4, 5.1e-6, 6.1e-9],
        Space::Cg => [2.3e-4, 7.1e-6, 2.5e-8],
    };
    // On the shipped domain the wind is periodic only to 5e-5, which would hide the convergence.
    let wide =
        ["mesh.lower=-10,-10", "mesh.upper=10,10", "mesh.order=4", "time.end=2", "time.dt=0.01"];
    let mut coarser_error = None;
    for (elements, expected) in [(20, coarse), (40, fine)] {
        let mesh = format!("mesh.elements={elements},{elements}");
        session.run(&format!("{elements}x{elements}"), &[&wide[..], &[&mesh]].concat(), |run| {
            let error = density_error(&run.final_state()?);
            run.check(ERROR, error, Target::AtMost(expected, 1.1 * expected));
            if let Some(coarser) = coarser_error.replace(error) {
                let order = (coarser / error).log2();
                run.check("order of convergence", order, Target::AtLeast(5.0, 4.0));
            }
            Ok(())
        })?;
    }
    if !session.quick {
        session.run("order-7", &["time.end=2", "time.dt=0.003"], |run| {
            let error = density_error(&run.final_state()?);
            run.check(ERROR, error, Target::AtMost(high_order, 1e-7));
            Ok(())
        })?;
    }
    uniform_flow(session)
}

fn density_error(state: &State) -> f64 {
    const GAMMA: f64 = 1.4;
    const STRENGTH: f64 = 5.0;
    let (time, width) = (state.case.time.end, state.mesh.bounds().extent()[0]);
    let from_centre = |x: f64| (x - time + width / 2.0).rem_euclid(width) - width / 2.0;
    let exact = state.field(|[x, _, z]| {
        let decay = (1.0 - from_centre(x).powi(2) - from_centre(z).powi(2)).exp();
        let temperature = 1.0 - (GAMMA - 1.0) * STRENGTH.powi(2) / (8.0 * GAMMA * PI * PI) * decay;
        temperature.powf(1.0 / (GAMMA - 1.0))
    });
    state.integral(|node| (state.fields.rho[node] - exact[node]).powi(2)).sqrt() / width
}

/// A vortex of no strength, on a mesh warped in every direction.
fn uniform_flow(session: &mut Session) -> Result<()> {
    /// The mean node spacing. Density, wind and so the fluxes are all 1.
    const SPACING: f64 = 10.0 / 16.0;
    let overrides = [
        "define.strength=0",
        "initial.v=1",
        "mesh.lower=-5,-5,-5",
        "mesh.upper=5,5,5",
        "mesh.elements=4,4,4",
        "mesh.order=4",
        "mesh.periodic=x,y,z",
        "define.s=0.3 * sin(pi * x / 5 + 1) * sin(pi * y / 5) * sin(pi * z / 5 + 2)",
        "mesh.warp=x + s, y + 0.3 * sin(pi * (x + z) / 5), z - s * cos(pi * y / 5)",
        "time.end=0.02",
    ];
    session.run("uniform-flow", &overrides, |run| {
        let fields = run.final_state()?.fields;
        let values = [fields.rho, fields.u, fields.v, fields.w].concat();
        let tendency = largest(values.iter().map(|value| value - 1.0)) / run.end();
        run.check(
            "largest tendency × spacing / flux",
            tendency * SPACING,
            Target::AtMost(0.0, 1e-11),
        );
        Ok(())
    })
}
