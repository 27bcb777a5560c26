//! What cannot be reached from a case file: rotated elements, and devices that we do not have.

use super::*;
use crate::case::Field;
use crate::run::Simulation;

/// Every order fits a small GPU in both precisions, with the options that need the most room.
#[test]
fn every_order_fits_a_small_gpu() {
    let device = Device::open("check:items=256,shared=32768").unwrap();
    let heaviest =
        ["method.space=cg", "method.equations=2nc", "method.viscosity=1", "method.filter_rate=1"];
    let cube = ["mesh.lower=[0,0,0]", "mesh.upper=[1,1,1]", "mesh.elements=[1,1,1]"];
    for order in 1..=15 {
        for precision in ["precision=f64", "precision=f32"] {
            let implicit = [&cube[..], &["method.space=cg", "time.integrator=ark2"]].concat();
            for options in [&cube[..], &[&cube[..], &heaviest].concat(), &heaviest, &implicit] {
                let case = Case::for_test(
                    &[options, &[precision, &format!("mesh.order={order}")]].concat(),
                );
                for (name, variant) in
                    kernels(&case, &Mesh::new(&case.mesh).unwrap(), Target::OpenCl).unwrap()
                {
                    device
                        .admits(&variant)
                        .unwrap_or_else(|error| panic!("{name}, order {order}: {error}"));
                }
            }
        }
    }
}

/// Relabelling the nodes of each element changes no physics, so the fields must not change either.
#[test]
fn rotated_elements_give_the_same_answer() {
    let warp = r#"mesh.warp=["x + 0.04*sin(2*pi*y)*z", "y + 0.05*sin(2*pi*x)", "z + 0.03*cos(2*pi*x)*sin(2*pi*y)"]"#;
    let common = [
        "mesh.lower=[0,0,0]",
        "mesh.upper=[1,1,1]",
        "mesh.elements=[4,3,2]",
        "mesh.order=2",
        r#"mesh.periodic=["x","y"]"#,
        warp,
        "initial.u=20*sin(2*pi*y)",
        "initial.theta_perturbation=cos(2*pi*x)*z",
        "method.viscosity=1",
        "time.dt=1e-5",
        "time.end=3e-5",
    ];
    let device = Device::open("cpu").unwrap();
    for space in ["method.space=dg", "method.space=cg"] {
        let case = Case::for_test(&[&common[..], &[space]].concat());
        let finish = |mesh| {
            let mut simulation = Simulation::on_mesh(&case, mesh, &device).unwrap();
            simulation.advance_to(case.time.end, &mut |_| {}).unwrap();
            simulation.snapshot().unwrap()
        };
        let plain = Mesh::new(&case.mesh).unwrap();
        let mut rotated = plain.clone();
        let old_nodes = rotated.rotate_elements(|element| element * 7 % 24);
        let (expected, found) = (finish(plain), finish(rotated));
        for field in [Field::U, Field::W, Field::ThetaPerturbation, Field::PressurePerturbation] {
            let size = expected.field(field).iter().fold(0.0, |most, value| value.abs().max(most));
            for (new, &old) in old_nodes.iter().enumerate() {
                let difference = found.field(field)[new] - expected.field(field)[old];
                assert!(
                    difference.abs() < 1e-10 * size,
                    "{space}, {field:?} at node {old}: {difference:e} of {size:e}"
                );
            }
        }
    }
}

#[test]
fn the_self_test_reaches_every_kernel() {
    let mut names = std::collections::BTreeSet::new();
    for configuration in crate::configurations::CONFIGURATIONS {
        let overrides: Vec<_> =
            configuration.overrides.iter().map(|text| text.to_string()).collect();
        let case = Case::built_in(configuration.case, &overrides).unwrap();
        names.extend(
            kernels(&case, &Mesh::new(&case.mesh).unwrap(), Target::Cuda)
                .unwrap()
                .into_iter()
                .map(|kernel| kernel.0),
        );
    }
    let declared = [
        plan::Planned::<f64>::NAMES,
        implicit::Planned::<f64>::NAMES,
        volumes::Planned::<f64>::NAMES,
        boundary_layer::Planned::<f64>::NAMES,
    ]
    .concat();
    assert_eq!(names, declared.into_iter().collect());
}
