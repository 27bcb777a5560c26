//! The finite-volume scheme, against an independent implementation of it.

use super::criterion::Target::{AtMost, Near, Percent};
use super::session::Session;
use super::state::{State, largest};
use crate::error::Result;
use crate::output::{Grid, Levels};

fn cell_centres(state: &State) -> Grid {
    let [columns, rows] = state.case.mesh.elements[..] else {
        unreachable!("finite volumes are 2-D")
    };
    let x = (0..columns).map(|cell| state.position(cell)[0]).collect();
    Grid {
        x,
        y: vec![0.0],
        z: Levels::Heights((0..rows).map(|row| state.position(row * columns)[2]).collect()),
    }
}

pub fn gravity_wave(session: &mut Session) -> Result<()> {
    // The case's own DG run has a tenth of the least error here, and has criteria of its own.
    let (mut exact, meshes) = (None, if session.quick { 1 } else { 2 });
    session.run("dg-reference", &["method.space=dg"], |run| {
        exact = Some(run.final_state().map(|state| (state.mesh, state.fields.theta_perturbation))?);
        Ok(())
    })?;
    let Some((mesh, exact)) = exact else { return Ok(()) };
    let runs =
        [("300,10", "minmod", 0.213, None), ("300,10", "weno5", 0.056, None)].into_iter().chain([
            ("600,20", "minmod", 0.080, Some([-1.409e-3, 2.743e-3])),
            ("600,20", "weno5", 0.0127, Some([-1.508e-3, 2.783e-3])),
        ]);
    for (cells, method, expected, extrema) in runs.take(2 * meshes) {
        let settings =
            [format!("mesh.elements={cells}"), format!("method.reconstruction={method}")];
        session.run(
            &format!("{method}-{}", cells.replace(',', "x")),
            &[&settings[0], &settings[1]],
            |run| {
                let state = run.final_state()?;
                let (theta, truth) = (
                    &state.fields.theta_perturbation,
                    crate::output::Sampler::new(&mesh, cell_centres(&state)).sample(&exact),
                );
                let squares = theta
                    .iter()
                    .zip(truth)
                    .map(|(found, truth)| (f64::from(truth), found))
                    .map(|(truth, found)| [(found - truth).powi(2), truth * truth]);
                let [error, size] =
                    squares.fold([0.0; 2], |sum, square| [sum[0] + square[0], sum[1] + square[1]]);
                run.check(
                    "relative L2 error of θ'",
                    (error / size).sqrt(),
                    AtMost(expected, 1.3 * expected),
                );
                for ((name, found), expected) in
                    ["min", "max"].iter().zip(state.range(theta)).zip(extrema.into_iter().flatten())
                {
                    run.check(format!("{name} θ' (K)"), found, Percent(expected, 2.0));
                }
                Ok(())
            },
        )?;
    }
    let still =
        ["mesh.elements=30,10", "initial.u=0", "initial.theta_perturbation=0", "time.end=300"];
    session.run("rest", &still, |run| {
        let fields = run.final_state()?.fields;
        run.check("largest wind (m/s)", largest([fields.u, fields.w].concat()), AtMost(0.0, 0.0));
        Ok(())
    })
}

pub fn density_current(session: &mut Session) -> Result<()> {
    let runs = [
        ("128,32", "minmod", 14_644.0, -7.29),
        ("128,32", "weno5", 15_277.0, -8.16),
        ("256,64", "weno5", 15_440.0, -9.46),
    ];
    for (cells, method, front, coldest) in runs.into_iter().take(if session.quick { 2 } else { 3 })
    {
        let settings =
            [format!("mesh.elements={cells}"), format!("method.reconstruction={method}")];
        session.run(
            &format!("{method}-{}", cells.replace(',', "x")),
            &[&settings[0], &settings[1]],
            |run| {
                let state = run.final_state()?;
                let (theta, x) = (&state.fields.theta_perturbation, cell_centres(&state).x);
                let last = (1..x.len()).rev().find(|&cell| theta[cell - 1] <= -1.0);
                let crossing = last.map(|i| {
                    x[i - 1] + (x[i] - x[i - 1]) * (-1.0 - theta[i - 1]) / (theta[i] - theta[i - 1])
                });
                run.check("front (m)", crossing.unwrap_or(f64::NAN), Near(front, 100.0));
                let [least, greatest] = state.range(theta);
                run.check("min θ' (K)", least, Near(coldest, 0.15));
                run.check("max θ' (K)", greatest, AtMost(0.0, 0.05));
                Ok(())
            },
        )?;
    }
    Ok(())
}
