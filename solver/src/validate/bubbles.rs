//! Thermal bubbles, against converged solutions from an independent anelastic spectral solver.

use super::criterion::Target::{self, AtLeast, AtMost, Near, Percent};
use super::session::{Run, Session};
use super::state::{State, Symmetry, largest};
use crate::case::Space;
use crate::error::Result;

#[derive(Clone, Copy)]
enum Quantity {
    Warmest,
    Coldest,
    Updraught,
    Downdraught,
    KineticEnergy,
    /// Of the heat, ρθ'.
    CentreX,
    CentreZ,
    CloudTop,
}

use Quantity::*;

impl Quantity {
    fn name(self, dimension: usize) -> &'static str {
        match self {
            Warmest => "max θ' (K)",
            Coldest => "min θ' (K)",
            Updraught => "max w (m/s)",
            Downdraught => "min w (m/s)",
            KineticEnergy if dimension == 2 => "kinetic energy (J/m)",
            KineticEnergy => "kinetic energy (J)",
            CentreX => "x of the centre of heat (m)",
            CentreZ => "z of the centre of heat (m)",
            CloudTop => "top of θ' > 0.1 K (m)",
        }
    }

    fn measure(self, state: &State) -> f64 {
        let (fields, theta) = (&state.fields, &state.fields.theta_perturbation);
        let centre = |axis: usize| {
            let heat = |node: usize| fields.rho[node] * theta[node];
            state.integral(|node| heat(node) * state.position(node)[axis]) / state.integral(heat)
        };
        match self {
            Warmest => state.range(theta)[1],
            Coldest => state.range(theta)[0],
            Updraught => state.range(&fields.w)[1],
            Downdraught => state.range(&fields.w)[0],
            KineticEnergy => state.integral(|n| {
                fields.rho[n] * (fields.u[n].powi(2) + fields.v[n].powi(2) + fields.w[n].powi(2))
                    / 2.0
            }),
            CentreX => centre(0),
            CentreZ => centre(2),
            CloudTop => state.range_where(&state.field(|[.., z]| z), [theta], |[t]| t > 0.1)[1],
        }
    }
}

fn check_at<'a>(run: &mut Run<'a>, time: f64, targets: &[(Quantity, Target)]) -> Result<State<'a>> {
    let state = run.state_at(time)?;
    for &(quantity, target) in targets {
        let name = format!("{time} s: {}", quantity.name(state.mesh.dimension));
        run.check(name, quantity.measure(&state), target);
    }
    Ok(state)
}

pub fn rising(session: &mut Session) -> Result<()> {
    const REFERENCE: [(f64, [f64; 6]); 3] = [
        (300.0, [0.479, 1.821, -0.898, 1.756e5, 515.9, 677.0]),
        (500.0, [0.417, 2.272, -1.51, 3.449e5, 682.9, 856.0]),
        (700.0, [0.321, 2.04, -1.60, 4.087e5, 758.8, 960.0]),
    ];
    let (overrides, times): (&[_], _) =
        if session.quick { (&["mesh.order=4", "time.end=300"], 1) } else { (&[], 3) };
    session.run("", overrides, |run| {
        for &(time, [warmest, up, down, energy, centre, top]) in &REFERENCE[..times] {
            let targets = [
                (Warmest, Near(warmest, 0.03)),
                (Coldest, AtLeast(0.0, -0.04)),
                (Updraught, Percent(up, 3.0)),
                (Downdraught, Percent(down, 4.0)),
                (KineticEnergy, Percent(energy, 1.0)),
                (CentreZ, Near(centre, 2.0)),
                (CloudTop, Near(top, 10.0)),
            ];
            let state = check_at(run, time, &targets)?;
            let asymmetry = state.asymmetry(&state.fields.theta_perturbation, Symmetry::Mirror(0));
            run.check(format!("{time} s: asymmetry of θ' (K)"), asymmetry, AtMost(0.0, 1e-8));
        }
        Ok(())
    })
}

pub fn colliding(session: &mut Session) -> Result<()> {
    // By 600 s the cold air is too diluted to be a criterion.
    const REFERENCE: [(f64, Option<f64>, [f64; 5]); 2] = [
        (300.0, Some(-0.097), [2.552, -1.739, 4.557e5, 506.4, 494.5]),
        (600.0, None, [2.402, -2.458, 7.746e5, 675.1, 458.9]),
    ];
    let coarse = ["mesh.elements=16,16", "mesh.order=4", "method.dissipation=auto", "time.end=300"];
    let (overrides, times): (&[_], _) = if session.quick { (&coarse, 1) } else { (&[], 2) };
    session.run("", overrides, |run| {
        for &(time, coldest, [up, down, energy, z, x]) in &REFERENCE[..times] {
            let mut targets = vec![
                (Updraught, Percent(up, 5.0)),
                (Downdraught, Percent(down, 5.0)),
                (KineticEnergy, Percent(energy, 2.0)),
                (CentreZ, Near(z, 4.0)),
                (CentreX, Near(x, 4.0)),
            ];
            targets.extend(coldest.map(|coldest| (Coldest, Near(coldest, 0.02))));
            check_at(run, time, &targets)?;
        }
        Ok(())
    })
}

pub fn rising_3d(session: &mut Session) -> Result<()> {
    const REFERENCE: [(f64, [f64; 5]); 2] = [
        (200.0, [3.413, -0.505, 8.569e7, 441.7, 632.0]),
        (400.0, [4.64, -1.48, 2.465e8, 800.0, 986.0]),
    ];
    // `parts` copies of the domain make up the cube.
    let targets = |[up, down, energy, centre, top]: [f64; 5], parts: f64| {
        [
            (KineticEnergy, Percent(energy / parts, 3.0)),
            (CentreZ, Near(centre, 6.0)),
            (Updraught, Percent(up, 5.0)),
            (Downdraught, Percent(down, 10.0)),
            (CloudTop, Near(top, 20.0)),
        ]
    };
    // Pointwise values need a spacing below 25 m; the integrals converge sooner.
    let coarse = ["mesh.elements=5,5,5", "time.end=200", "method.dissipation=none"];
    session.run("coarse", &coarse, |run| {
        let (time, expected) = REFERENCE[0];
        let state = check_at(run, time, &targets(expected, 1.0)[..2])?;
        let symmetries = [Symmetry::Mirror(0), Symmetry::Mirror(1), Symmetry::Diagonal];
        let theta = &state.fields.theta_perturbation;
        let asymmetry = largest(symmetries.map(|symmetry| state.asymmetry(theta, symmetry)));
        run.check(format!("{time} s: asymmetry of θ' (K)"), asymmetry, AtMost(0.0, 1e-6));
        Ok(())
    })?;
    if session.quick {
        return Ok(());
    }
    // Walls on the two planes of symmetry pay for a higher order.
    let order = if session.space == Space::Cg { "mesh.order=6" } else { "mesh.order=5" };
    let quarter = ["mesh.upper=500,500,1000", "mesh.elements=5,5,10", order];
    session.run("quarter", &quarter, |run| {
        for (time, expected) in REFERENCE {
            check_at(run, time, &targets(expected, 4.0))?;
        }
        Ok(())
    })
}
