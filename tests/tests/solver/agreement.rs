//! Devices, schedules and tuning parameters must not change the answer.

use super::*;
use foehn_tests::{CONFIGURATIONS, Configuration, FIELDS, device};

fn configured(configuration: &Configuration, device: &str) -> Foehn {
    Foehn::simulate(configuration.case, device).set(configuration.overrides)
}

/// `selftest` compares the CPU with the checking device, which also shows that no kernel races or
/// reads what it has not written, and any other device with the CPU.
#[test]
fn strict_runs_have_the_same_bits_on_every_device() {
    for name in ["cpu", "opencl"].into_iter().filter(|name| device(name).is_some()) {
        let report = Foehn::new("selftest --quick --device").arg(name).succeed().stdout;
        assert_eq!(report.matches("the same bits").count(), CONFIGURATIONS.len(), "{report}");
    }
}

#[test]
fn fast_runs_agree_to_rounding_on_every_device() {
    let bubble = |device| {
        Foehn::simulate("rising-bubble", device)
            .set(&["mesh.order=4", "mesh.elements=[5,5]", "time.end=5"])
            .succeed()
    };
    let expected = bubble("cpu");
    for name in ["opencl", "cpu:simd=avx2", "cpu:simd=portable"] {
        if (name == "opencl" && device(name).is_none())
            || foehn_backends::Device::open(name).is_err()
        {
            continue;
        }
        let run = bubble(name);
        for field in FIELDS {
            let (a, b) = (expected.last(field), run.last(field));
            // A hundred steps, with pressure and buoyancy cancelling to a hundredth.
            assert!(largest_difference(&a, &b) <= 1e-11 * largest(a.clone()), "{field} on {name}");
        }
    }
}

/// Each configuration has every schedule and every shape, and between them they have every pair.
#[test]
fn every_schedule_and_block_shape_gives_the_same_bits() {
    assert_tuning_keeps_the_bits(3);
}

#[test]
#[ignore = "takes half a minute"]
fn every_schedule_gives_the_same_bits_with_every_block_shape() {
    assert_tuning_keeps_the_bits(1);
}

/// Each schedule gets one in `stride` of the three shapes. No Nk here divides the element counts, and
/// no Ns but 1 and N + 1 divides N + 1.
fn assert_tuning_keeps_the_bits(stride: usize) {
    let has_schedules = |it: &&Configuration| !it.overrides.contains(&"method.space=fv");
    for (i, configuration) in CONFIGURATIONS.iter().filter(has_schedules).enumerate() {
        let bits = |tuning: &[&str]| {
            configured(configuration, "check")
                .set(&["math=strict"])
                .set(tuning)
                .succeed()
                .last_bits()
        };
        let expected = bits(&[
            "tuning.schedule=lines",
            "tuning.elements_per_block=1",
            "tuning.slice_workers=1",
        ]);
        let uneven = if configuration.overrides.contains(&"mesh.order=2") { 2 } else { 3 };
        let shapes = [(5, uneven), (7, 1), (1, 5 - uneven)];
        for (j, schedule) in ["lines", "cube", "sliced", "two-pass"].into_iter().enumerate() {
            for (lanes, workers) in shapes.into_iter().skip((i + j) % stride).step_by(stride) {
                let tuning = [
                    format!("tuning.schedule={schedule}"),
                    format!("tuning.elements_per_block={lanes}"),
                    format!("tuning.slice_workers={workers}"),
                ];
                assert!(
                    bits(&tuning.each_ref().map(String::as_str)) == expected,
                    "{}: {tuning:?}",
                    configuration.name
                );
            }
        }
    }
}

#[test]
fn threads_and_partly_filled_vectors_give_the_same_bits() {
    let bits = |device, tuning: &[&str]| {
        let case = ["math=strict", "mesh.order=3", "mesh.elements=[23,17]", "time.end=0.2"];
        Foehn::simulate("rising-bubble", device).set(&case).set(tuning).succeed().last_bits()
    };
    let expected = bits("cpu:threads=1", &[]);
    assert!(bits("cpu:threads=3", &[]) == expected);
    assert!(bits("cpu", &["tuning.elements_per_block=11", "tuning.slice_workers=3"]) == expected);
}

/// Orders 4 to 7 are the usual ones, and run in other tests. The automatic step must hold for a
/// sharp pulse at the extremes too.
#[test]
fn the_lowest_and_highest_orders_run() {
    for (order, mesh, bound) in [
        ("mesh.order=1", "mesh.elements=[32,32]", 1e-2),
        ("mesh.order=15", "mesh.elements=[2,2]", 1e-7),
    ] {
        for method in [DG, CG] {
            let stripes =
                ["initial.theta_perturbation=0.1*sin(2*pi*x)", "initial.u=0.5", order, mesh];
            let run = square(&stripes).set(method).succeed();
            let error = rms_error(&run, "theta_perturbation", |[x, ..]| {
                -0.1 * (std::f64::consts::TAU * x).sin()
            });
            assert!(error < bound, "{order}, {method:?}: {error:e}");
            let pulse = [
                "initial.pressure_perturbation=if(abs(x - 0.5) + abs(z - 0.4) < 0.2, 1e-4, 0)",
                "time.end=3",
                order,
                mesh,
            ];
            assert!(
                largest(square(&pulse).set(method).succeed().last("pressure_perturbation")) < 1e-3,
                "{order}, {method:?}"
            );
        }
    }
}
