//! The dry convective boundary layer, against the growth law of Tennekes (1973).

use super::criterion::Target::{AtMost, Between, Near};
use super::session::Session;
use super::state::State;
use crate::error::Result;
use crate::reference::Reference;

const HOUR: f64 = 3600.0;
/// The heat flux in K m/s, and as the case gives it in W/m²; and the gradient of θ in K/m.
const FLUX: f64 = 0.1;
const WATTS: f64 = 116.67;
const GRADIENT: f64 = 0.003;
/// The share of that flux that is entrained at the top, which the scheme is built for.
const ENTRAINED: f64 = 0.15;
const HEAT_CAPACITY: f64 = 1004.5;

/// Along the first line of nodes: the height, the mass per area and θ of each.
fn column(state: &State) -> Vec<[f64; 3]> {
    let (mesh, reference, levels) =
        (&state.mesh, Reference::of(state.case), state.case.mesh.levels());
    let depth = mesh.bounds().extent()[2] / levels as f64;
    let at = |index: usize| {
        let node = state.surface(index)[0].0;
        let (z, weight) = (state.position(node)[2], mesh.basis.weights[index % mesh.basis.size()]);
        [
            z,
            state.fields.rho[node] * weight * depth / 2.0,
            reference.at(z).theta + state.fields.theta_perturbation[node],
        ]
    };
    (0..levels * mesh.basis.size()).map(at).collect()
}

pub fn validate(session: &mut Session) -> Result<()> {
    session.run("", &[], |run| {
        let heat =
            |column: &[[f64; 3]]| column.iter().map(|[_, mass, theta]| mass * theta).sum::<f64>();
        let first = column(&run.state_at(0.0)?);
        let (mut before, mut least_fluxes) =
            (column(&run.state_at(2.0 * HOUR - 60.0)?), Vec::new());
        for minute in 120..=360 {
            let time = 60.0 * f64::from(minute);
            let now = column(&run.state_at(time)?);
            // What the air below each node has not taken up goes on upwards.
            let fluxes =
                now.iter().zip(&before).scan(WATTS / HEAT_CAPACITY, |flux, (now, before)| {
                    *flux -= now[1] * (now[2] - before[2]) / 60.0;
                    Some(*flux)
                });
            least_fluxes.push(fluxes.fold(0.0, f64::min) * HEAT_CAPACITY / WATTS);
            if [120, 180, 240, 360].contains(&minute) {
                let (hours, height) = (minute / 60, run.boundary_layer_height()?);
                let law = (2.0 * (1.0 + 2.0 * ENTRAINED) * FLUX * time / GRADIENT).sqrt();
                run.check(
                    format!("{hours} h: height over that of the law"),
                    height / law,
                    Between(1.0, [1.0, 1.2]),
                );
                let mixed: Vec<_> =
                    now.iter().filter(|node| (0.2..0.8).contains(&(node[0] / height))).collect();
                let mean = mixed.iter().map(|node| node[1] * node[2]).sum::<f64>()
                    / mixed.iter().map(|node| node[1]).sum::<f64>();
                let expected = GRADIENT * law * (1.0 + ENTRAINED) / (1.0 + 2.0 * ENTRAINED);
                run.check(
                    format!("{hours} h: θ of the mixed layer, less 300 K"),
                    mean - 300.0,
                    Near(expected, 0.1),
                );
                let extreme = |pick: fn(f64, f64) -> f64| {
                    mixed.iter().map(|node| node[2]).fold(f64::NAN, pick)
                };
                run.check(
                    format!("{hours} h: its range (K)"),
                    extreme(f64::max) - extreme(f64::min),
                    AtMost(0.0, 0.15),
                );
            }
            before = now;
        }
        let mean = least_fluxes.iter().sum::<f64>() / least_fluxes.len() as f64;
        run.check(
            "least heat flux over that at the ground",
            mean,
            Between(-ENTRAINED, [-0.2, -0.12]),
        );
        let gained = (heat(&before) - heat(&first)) / (WATTS / HEAT_CAPACITY * run.end());
        run.check("relative error of the heat budget", gained - 1.0, Near(0.0, 1e-10));
        Ok(())
    })
}
