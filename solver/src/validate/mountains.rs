//! Mountain waves, against linear theory.

use super::criterion::Target::{AtMost, Between, Near, Percent};
use super::linear_waves::LinearWaves;
use super::session::{Run, Session};
use super::state::{State, Symmetry, largest};
use crate::error::Result;
use crate::output::{Grid, Levels};
use crate::reference::Reference;

/// Of `mountain` and `mountain-3d`, m/s.
const WIND: f64 = 20.0;
/// (π/4) ρ U N h² for `mountain`, N/m.
const HYDROSTATIC_DRAG: f64 = 0.4284;

pub fn ridge(session: &mut Session) -> Result<()> {
    // Waves rise at U² k / N, so those that carry 95 % of the drag have passed 2 km after 1.5 h.
    let (overrides, flux_top, error_top): (&[_], _, _) = if session.quick {
        (&["mesh.elements=24,14", "time.end=5400"], 2e3, 2e3)
    } else {
        (&[], 10e3, 12e3)
    };
    session.run("", overrides, |run| {
        let state = run.final_state()?;
        let waves = LinearWaves::agnesi();
        let expected = waves.drag(density_profile(&state)?(0.0)) / HYDROSTATIC_DRAG;
        let ratios = || momentum_fluxes(&state, flux_top).map(|flux| -flux / HYDROSTATIC_DRAG);
        for (name, ratio) in
            [("min", ratios().reduce(f64::min)), ("max", ratios().reduce(f64::max))]
        {
            let name = format!("{name} momentum flux / hydrostatic, z < {} km", flux_top / 1e3);
            run.check(name, ratio.unwrap_or(f64::NAN), Between(expected, [0.90, 1.08]));
        }
        let error = error_of_w(&state, &waves, |x, z| x.abs() < 40e3 && z < error_top)?;
        run.check(
            format!("relative L2 error of w, z < {} km", error_top / 1e3),
            error,
            AtMost(0.0, 0.10),
        );
        Ok(())
    })
}

pub fn rippled_ridge(session: &mut Session) -> Result<()> {
    const DRAG: &str = "drag (N/m)";
    let in_window = |x: f64, z: f64| x.abs() < 10e3 && (2e3..10e3).contains(&z);
    let quick = session.quick;
    if !quick {
        session.run("2.5m", &["define.height=2.5"], |run| {
            let (state, waves) = (run.final_state()?, LinearWaves::schaer(2.5));
            run.check(DRAG, drag(&state), Percent(waves.drag(density_profile(&state)?(0.0)), 5.0));
            let error = error_of_w(&state, &waves, in_window)?;
            run.check("relative L2 error of w aloft", error, AtMost(0.0, 0.2));
            Ok(())
        })?;
    }
    // The full height is not linear; its references come from an independent solver.
    let overrides: &[_] = if quick { &["mesh.elements=36,12", "time.end=1800"] } else { &[] };
    session.run("250m", overrides, |run| {
        let state = run.final_state()?;
        let w = &state.fields.w;
        run.check(DRAG, drag(&state), Percent(2200.0, 15.0));
        run.check("largest magnitude of w (m/s)", largest(state.range(w)), Near(2.0, 0.2));
        // The flow near the ground settles long before the waves aloft.
        if !quick {
            let (x, z) = (state.field(|[x, ..]| x), state.field(|[.., z]| z));
            let [least, greatest] = state.range_where(w, [&x, &z], |[x, z]| in_window(x, z));
            run.check("min w aloft (m/s)", least, Near(-0.50, 0.08));
            run.check("max w aloft (m/s)", greatest, Near(0.46, 0.08));
        }
        Ok(())
    })
}

pub fn round_hill(session: &mut Session) -> Result<()> {
    /// x and y in km, and u' and v' at the ground in mm/s, from compressible linear theory.
    const GROUND: [[f64; 4]; 10] = [
        [-20.0, 0.0, -3.54, 0.0],
        [-10.0, 0.0, -6.86, 0.0],
        [-7.07, 0.0, -7.33, 0.0],
        [0.0, 0.0, 0.29, 0.0],
        [7.07, 0.0, 7.54, 0.0],
        [10.0, 0.0, 6.94, 0.0],
        [20.0, 0.0, 3.49, 0.0],
        [0.0, 7.07, 0.22, 7.45],
        [10.0, 10.0, 3.80, 3.71],
        [0.0, 20.0, 0.08, 3.49],
    ];
    /// z in km, and w above the summit in mm/s.
    const ALOFT: [[f64; 2]; 3] = [[1.0, -2.16], [2.0, -1.60], [4.0, 1.62]];

    let at = |state: &State, field: &[f64], x: f64, y: f64, z| {
        1e3 * state.sample(field, Grid { x: vec![1e3 * x], y: vec![1e3 * y], z })[0]
    };
    let check_aloft = |run: &mut Run, state: &State, [z, expected]: [f64; 2]| {
        let w = at(state, &state.fields.w, 0.0, 0.0, Levels::Heights(vec![1e3 * z]));
        run.check(format!("w {z} km above the summit (mm/s)"), w, Near(expected, 0.3));
    };
    // Most criteria depend on the longest waves, which take hours to settle; w low down does not.
    session.run("early", &["mesh.elements=8,6,6", "time.end=2400"], |run| {
        let state = run.final_state()?;
        check_aloft(run, &state, ALOFT[0]);
        // Each of 1e5 stages rounds a wind of 20 m/s by up to 4e-15 m/s.
        let asymmetry = largest(
            [&state.fields.u, &state.fields.w].map(|f| state.asymmetry(f, Symmetry::Mirror(1))),
        );
        run.check("asymmetry of u and w in y (m/s)", asymmetry, AtMost(0.0, 4e-10));
        Ok(())
    })?;
    if session.quick {
        return Ok(());
    }
    // A wall on the plane of symmetry halves the cost. The case's 10 levels do not resolve the short
    // vertical waves of the impulsive start, which put u' at the ground off by 0.8 to 1.2 mm/s.
    let half = ["mesh.elements=14,5,16", "mesh.lower=-120000,0,0", "mesh.periodic=x"];
    session.run("half", &half, |run| {
        let state = run.final_state()?;
        let u: Vec<_> = state.fields.u.iter().map(|u| u - WIND).collect();
        for (name, field, column) in [("u'", &u, 2), ("v'", &state.fields.v, 3)] {
            let errors =
                GROUND.map(|row| at(&state, field, row[0], row[1], Levels::Ground) - row[column]);
            run.check(
                format!("largest error of {name} at the ground (mm/s)"),
                largest(errors),
                AtMost(0.0, 0.75),
            );
        }
        run.check("drag (N)", 2.0 * drag(&state), Percent(4238.0, 10.0));
        ALOFT.into_iter().for_each(|height| check_aloft(run, &state, height));
        Ok(())
    })
}

/// The reference density as a function of height.
fn density_profile(state: &State) -> Result<impl Fn(f64) -> f64 + use<>> {
    let reference = Reference::new(state.case, &state.mesh)?;
    Ok(move |z| reference.at(z).density)
}

/// The force of the pressure on the ground, along x.
fn drag(state: &State) -> f64 {
    let pressure = &state.fields.pressure_perturbation;
    state.surface(0).into_iter().map(|(node, area)| -pressure[node] * area[0]).sum()
}

/// ∫ ρ u' w dx between the sponges, on each level of nodes below `top`.
fn momentum_fluxes(state: &State, top: f64) -> impl Iterator<Item = f64> {
    let fields = &state.fields;
    let surfaces =
        (0..state.case.mesh.levels() * state.mesh.basis.size()).map(|i| state.surface(i));
    surfaces.take_while(move |nodes| state.position(nodes[0].0)[2] < top).map(|nodes| {
        let inside = nodes.into_iter().filter(|&(node, _)| state.position(node)[0].abs() < 80e3);
        inside.map(|(n, area)| fields.rho[n] * (fields.u[n] - WIND) * fields.w[n] * area[1]).sum()
    })
}

/// Relative to the linear solution, in the L2 norm over the x and z that are `in_window`.
fn error_of_w(
    state: &State,
    waves: &LinearWaves,
    in_window: impl Fn(f64, f64) -> bool + Sync,
) -> Result<f64> {
    let density = density_profile(state)?;
    let window = state.field(|[x, _, z]| f64::from(in_window(x, z)));
    let exact = state.field(|[x, _, z]| {
        if in_window(x, z) { (density(0.0) / density(z)).sqrt() * waves.w(x, z) } else { 0.0 }
    });
    let error = state.integral(|node| window[node] * (state.fields.w[node] - exact[node]).powi(2));
    Ok((error / state.integral(|node| exact[node].powi(2))).sqrt())
}
