//! Air at rest over terrain, where any wind is an error.

use super::criterion::Target::AtMost;
use super::session::{Run, Session};
use super::state::largest;
use crate::error::Result;

pub fn validate(session: &mut Session) -> Result<()> {
    let quick = session.quick;
    let end = if quick { "time.end=600" } else { "time.end=3600" };

    // The reference state itself has no tendency at all, in any precision.
    let stays_still = |run: &mut Run| {
        let fields = run.final_state()?.fields;
        let wind = largest([fields.u, fields.v, fields.w].concat());
        run.check("largest wind (m/s)", wind, AtMost(0.0, 0.0));
        Ok(())
    };
    for precision in if quick { &["f64"][..] } else { &["f64", "f32"] } {
        let setting = format!("precision={precision}");
        let slice = [&setting, end, "reference.theta=280", "define.reference_theta=280"];
        session.run(&format!("reference-{precision}"), &slice, stays_still)?;
        let sphere = [
            &setting,
            end,
            "mesh.elements=4,2",
            "mesh.order=4",
            "time.integrator=lserk",
            "mesh.terrain=3000 * exp(-(angle / 0.4)^2)",
            "initial.pressure_perturbation=0",
        ];
        session.run_case("acoustic-wave", &format!("sphere-{precision}"), &sphere, stays_still)?;
    }

    // The filter disturbs a balance that is held in the perturbations, and so drives a wind itself.
    for (variant, filter, limit) in [
        ("colder", "method.filter_rate=0", 2e-4),
        ("colder-filtered", "method.filter_rate=0.05", 0.05),
    ] {
        session.run(variant, &[end, filter], |run| {
            let state = run.final_state()?;
            let w = largest(state.range(&state.fields.w));
            run.check("largest magnitude of w (m/s)", w, AtMost(0.0, limit));
            Ok(())
        })?;
    }
    Ok(())
}
