//! The linear operator against the explicit kernels, and the preconditioner against its formula.

use super::Method;
use super::polynomial::Polynomial;
use crate::case::Case;
use crate::mesh::Mesh;
use crate::model::Model;
use crate::model::stepper::Stepper;
use crate::model::transfer::fill_slots;
use crate::reference::Reference;
use foehn_backends::Device;

#[test]
fn the_chebyshev_preconditioner_has_the_known_coefficients() {
    for expected in [&[3.8491, -1.9245][..], &[13.4438, -32.5949, 25.8730, -6.4683]] {
        let polynomial = Polynomial::chebyshev(100.0, expected.len() - 1);
        let found = polynomial.coefficients();
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4), "{found:?}");
    }
}

/// (R(εq) − R(−εq)) / 2ε = L q for a random q, which has every mode that the mesh can hold.
#[test]
fn the_operator_is_the_linearised_right_hand_side() {
    let hill = ["mesh.upper=[3000,2000]", "mesh.elements=[3,2]", "mesh.terrain=400*sin(x/700)^2"];
    let globe = [
        "mesh.elements=[1,2]",
        "mesh.order=2",
        "constants.planet_radius=2e4",
        "constants.inverse_square_gravity=true",
        "mesh.terrain=1500*cos(lat)^2*cos(lon)^2",
    ];
    let common = [
        "reference.kind=isothermal",
        "time.integrator=ark2",
        "implicit.direction=all",
        "implicit.form=standard",
        // Then the fields have no padding.
        "tuning.elements_per_block=1",
    ];
    for method in [
        &["method.space=cg"][..],
        &["method.space=cg", "method.equations=2nc"],
        &["method.space=dg"],
        &["method.space=dg", "implicit.flux=centred"],
    ] {
        for case in [
            Case::for_test(&[&hill[..], &common, method].concat()),
            Case::for_sphere_test(&[&globe[..], &common, method].concat()),
        ] {
            let mismatch = linearisation_mismatch(&case);
            // The penalty |u·n| jump is quadratic but odd, so it leaves an error of ε/c.
            assert!(mismatch < 1e-7, "{method:?}, {:?}: {mismatch:e}", case.mesh.shape);
        }
    }
}

fn linearisation_mismatch(case: &Case) -> f64 {
    const EPSILON: f64 = 1e-9;
    let (mesh, device) = (Mesh::new(&case.mesh).unwrap(), Device::open("check").unwrap());
    let reference = Reference::new(case, &mesh).unwrap();
    let mut stepper = Stepper::<f64>::new(case, &mesh, &device).unwrap();
    let (s, elements) = (stepper.scheme, mesh.element_count());
    let each = s.variables * s.nodes;
    // Adding a change to a state at rest assembles and projects it.
    let from_change = |stepper: &mut Stepper<f64>| {
        fill_slots(&mut stepper.fields.state, |_| vec![0.0; each]).unwrap();
        stepper.add_change(1.0).unwrap();
        stepper.survey(0.0).unwrap();
        stepper.fields.state.read(0..elements).unwrap()
    };
    let sizes = [3e-3, 1.0, 1.0, 1.0, 1.0];
    let from_random = |stepper: &mut Stepper<f64>, scale: f64| {
        fill_slots(&mut stepper.fields.change, |slot| {
            let mut random = fastrand::Rng::with_seed(slot as u64);
            (0..each).map(|i| scale * sizes[i / s.nodes] * (random.f64() - 0.5)).collect()
        })
        .unwrap();
        from_change(stepper)
    };
    let q = from_random(&mut stepper, 1.0);
    let [plus, minus] = [EPSILON, -EPSILON].map(|scale| {
        from_random(&mut stepper, scale);
        stepper.evaluate(0.0, 1.0).unwrap();
        from_change(&mut stepper)
    });
    let rates: Vec<_> = plus.iter().zip(minus).map(|(a, b)| (a - b) / (2.0 * EPSILON)).collect();

    let to_waves = |q: &[f64]| {
        let mut waves = q.to_vec();
        for (slot, node) in (0..elements).flat_map(|e| (0..s.nodes).map(move |node| (e, node))) {
            let element = stepper.placement.element_at(slot);
            let at = reference.at(mesh.height(mesh.positions(element)[node]));
            let (first, second) = (slot * each + node, slot * each + s.nodes + node);
            let (heat, sound) = (q[second] / at.theta, 1.4 * at.pressure / at.density);
            (waves[first], waves[second]) = match s.conservative {
                true => (sound * heat / at.density, heat - q[first]),
                false => (sound * (q[first] + at.density * heat), heat),
            };
        }
        waves
    };
    let (waves, expected) = (to_waves(&q), to_waves(&rates));
    let mut input = device.field(stepper.fields.state.shape()).unwrap();
    input.write(0, &waves).unwrap();
    let Method::Iterative(iterative) = &mut stepper.imex.as_mut().unwrap().method else {
        panic!("the standard form in all directions is iterative")
    };
    let rows = iterative.applied(&mut stepper.fields, 1.0, &mut input);
    let rows = rows.read(0..elements).unwrap();
    let mismatch = |v: usize| {
        let places = || (0..rows.len()).filter(|i| i % each / s.nodes == v);
        let error = places().map(|i| (waves[i] - rows[i] - expected[i]).abs()).fold(0.0, f64::max);
        error / places().map(|i| expected[i].abs()).fold(0.0, f64::max)
    };
    (0..s.variables).map(mismatch).max_by(f64::total_cmp).unwrap()
}
