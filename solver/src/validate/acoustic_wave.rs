//! Sound on the sphere, against the Legendre series of the Lamb wave.
//!
//! The pressure at a point also rings with vertical sound waves. Projecting each column onto the
//! Lamb wave's profile removes them, and leaves an amplitude Λ that obeys the wave equation.

use super::criterion::Target::{Near, Percent};
use super::session::{Run, Session};
use super::state::State;
use crate::case::Space;
use crate::error::Result;

const HOUR: f64 = 3600.0;
/// Degrees.
const POSITION_TOLERANCE: f64 = 1.5;
/// The time to the antipode, h.
const TRAVEL_TIME: f64 = 16.03;

/// Hours; then Λ in Pa and its distance from the source in degrees, for the trough and the crest.
const RINGS: [(f64, [[f64; 2]; 2]); 3] = [
    (4.0, [[-10.36, 31.3], [15.41, 49.3]]),
    (8.0, [[-6.97, 76.4], [13.82, 94.4]]),
    (12.0, [[-6.75, 121.4], [17.64, 139.6]]),
];

pub fn validate(session: &mut Session) -> Result<()> {
    let quick = session.quick;
    // One level resolves the wave, and lengthens the explicit step.
    let mesh = if quick { "mesh.elements=6,1" } else { "mesh.elements=16,1" };
    let early = [mesh, "mesh.order=4", "time.end=14400"];
    let explicit = [&early[..if quick { 3 } else { 2 }], &["time.integrator=lserk"]].concat();
    let mut crest = f64::NAN;
    session.run("explicit", &explicit, |run| {
        crest = rings(run, if quick { 1 } else { 3 })?;
        if quick { Ok(()) } else { antipode(run) }
    })?;
    // The nodes are 1727 m apart at the least, so this is a vertical Courant number of 10. On the
    // finer mesh DG needs half of that for the horizontal sound.
    let dt = if quick || session.space == Space::Cg { "time.dt=50" } else { "time.dt=25" };
    session.run("ark2", &[&early[..], &["time.integrator=ark2", dt]].concat(), |run| {
        let implicit = rings(run, 1)?;
        run.check("4 h: max Λ against the explicit run (Pa)", implicit, Percent(crest, 1.0));
        Ok(())
    })?;
    if quick {
        return Ok(());
    }
    session.run("", &[], |run| rings(run, 3).and_then(|_| antipode(run)))
}

/// Checks the start and the first `count` of [`RINGS`], and gives the crest of the first.
fn rings(run: &mut Run, count: usize) -> Result<f64> {
    let state = run.state_at(0.0)?;
    run.check("0 h: max Λ (Pa)", state.range(&lamb_amplitude(&state))[1], Percent(94.91, 5.0));
    let mut first_crest = None;
    for &(hours, expected) in &RINGS[..count] {
        let state = run.state_at(hours * HOUR)?;
        let cosine = state.field(|position| state.mesh.up(position)[0]);
        let extrema = state.extrema(&lamb_amplitude(&state), &cosine);
        first_crest.get_or_insert(extrema[1].value);
        for ((name, found), [amplitude, angle]) in ["min", "max"].iter().zip(extrema).zip(expected)
        {
            run.check(format!("{hours} h: {name} Λ (Pa)"), found.value, Percent(amplitude, 5.0));
            let name = format!("{hours} h: distance of {name} Λ (°)");
            run.check(name, found.companion.acos().to_degrees(), Near(angle, POSITION_TOLERANCE));
        }
    }
    Ok(first_crest.unwrap_or(f64::NAN))
}

/// Follows Λ opposite the source, every two minutes, while the ring converges there and reopens.
fn antipode(run: &mut Run) -> Result<()> {
    let mut series = Vec::new();
    for minutes in (14 * 60 + 30..=17 * 60 + 30).step_by(2) {
        let state = run.state_at(f64::from(minutes) * 60.0)?;
        let is_there =
            |&(node, _): &(usize, f64)| state.mesh.up(state.position(node))[0] < 1e-12 - 1.0;
        let copies: Vec<_> =
            lamb_amplitude(&state).into_iter().enumerate().filter(is_there).collect();
        let mean = copies.iter().map(|(_, value)| value).sum::<f64>() / copies.len() as f64;
        series.push((f64::from(minutes) / 60.0, mean));
    }
    let extreme = |sign: f64| {
        (0..series.len())
            .fold(0, |best, i| if sign * series[i].1 > sign * series[best].1 { i } else { best })
    };
    let (crest, trough) = (extreme(1.0), extreme(-1.0));
    for (name, index, amplitude, hours) in
        [("max", crest, 82.2, 15.28), ("min", trough, -75.4, 16.81)]
    {
        run.check(format!("antipode: {name} Λ (Pa)"), series[index].1, Percent(amplitude, 10.0));
        let target = Near(hours, POSITION_TOLERANCE / 180.0 * TRAVEL_TIME);
        run.check(format!("antipode: time of {name} Λ (h)"), series[index].0, target);
    }
    let crossing =
        series[crest..].windows(2).find(|pair| pair[1].1 <= 0.0).map_or(f64::NAN, |pair| {
            let ((before, above), (after, below)) = (pair[0], pair[1]);
            before + (after - before) * above / (above - below)
        });
    run.check("antipode: time of Λ = 0 (h)", crossing, Near(16.07, 0.1));
    Ok(())
}

/// Λ = ∫ P' exp(κz/H) dz / ∫ exp((κ - 1/γ) z/H) dz, at every node of each column.
fn lamb_amplitude(state: &State) -> Vec<f64> {
    const GAMMA: f64 = 1.4;
    const KAPPA: f64 = 1.0 - 1.0 / GAMMA;
    const SCALE_HEIGHT: f64 = 287.0 * 300.0 / 9.80616;
    let mesh = &state.mesh;
    let (count, per_layer) = (mesh.nodes_per_element(), mesh.stride(2));
    let columns = mesh.element_count() / state.case.mesh.levels();
    let column_of = |node: usize| node / count % columns * per_layer + node % per_layer;
    // All levels are equally thick, so their thickness cancels.
    let mut sums = vec![[0.0; 2]; columns * per_layer];
    for (node, pressure) in state.fields.pressure_perturbation.iter().enumerate() {
        let weight = mesh.basis.weights[node % count / per_layer];
        let z = mesh.height(state.position(node)) / SCALE_HEIGHT;
        let [projection, norm] = &mut sums[column_of(node)];
        *projection += weight * pressure * (KAPPA * z).exp();
        *norm += weight * ((KAPPA - 1.0 / GAMMA) * z).exp();
    }
    (0..mesh.node_count()).map(|node| sums[column_of(node)]).map(|[sum, norm]| sum / norm).collect()
}
