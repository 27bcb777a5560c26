//! Air at rest over terrain, where any wind is an error.

use super::session::{Run, Session};
use super::steady::{self, Limits};
use crate::error::Result;

pub fn validate(session: &mut Session) -> Result<()> {
    let quick = session.quick;
    let end = if quick { "time.end=600" } else { "time.end=3600" };

    // The reference state itself has no tendency at all, in any precision.
    let stays_still = |run: &mut Run| steady::check(run, Limits::of_waves(0.0)).map(drop);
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

    for (variant, setting) in [
        ("colder", "method.dissipation=auto"),
        ("colder-undamped", "method.dissipation=none"),
        ("colder-filtered", "method.filter_rate=0.05"),
    ]
    .into_iter()
    .filter(|(variant, _)| !quick || *variant != "colder-undamped")
    {
        session.run(variant, &[end, setting], |run| {
            steady::check(run, Limits::of_waves(2e-4)).map(drop)
        })?;
    }
    Ok(())
}
