//! Checkpoints: going on from one, refusing one, and keeping earlier results.

use super::*;
use std::fs;

/// Ends at a record, where the unbroken run also ends a step.
const FIRST_PART: &str = "time.end=0.75";

/// Runs the case whole, and in two parts on these devices.
#[track_caller]
fn assert_restarts(folder: &Folder, first_part: &str, devices: [&[&'static str]; 2]) {
    folder.job("unbroken").succeed();
    folder.job("parts").set(first_part).devices(devices[0]).succeed();
    folder.job("parts").restart("parts/checkpoint").devices(devices[1]).succeed();
    folder.assert_same_results("unbroken", "parts");
}

const ALONE: [&[&str]; 2] = [&["cpu"], &["cpu"]];

#[test]
fn every_integrator_goes_on_with_the_same_bits() {
    let explicit = [VISCOUS_DG, FILTERED_CG].map(|method| (method, &["lserk", "rk35"][..]));
    let implicit =
        [HEVI_DG, IMEX_CG].map(|method| (method, &["ark2", "ark3", "ark4", "ark5", "bdf2"][..]));
    for (method, integrators) in explicit.into_iter().chain(implicit) {
        for integrator in integrators {
            let folder = Folder::new(SLICE, &format!("{method} time.integrator={integrator}"));
            assert_restarts(&folder, FIRST_PART, ALONE);
        }
    }
}

#[test]
fn checkpoints_between_records_leave_no_trace() {
    for method in [VISCOUS_DG, FILTERED_CG, HEVI_DG, IMEX_CG] {
        let folder = Folder::new(SLICE, &format!("{method} time.end=20 output.every=20"));
        folder.job("rare").succeed();
        folder.job("frequent").set("output.checkpoint_every=3.1").succeed();
        folder.assert_same_results("rare", "frequent");
    }
}

#[test]
fn the_automatic_step_goes_on_with_the_same_bits() {
    for method in [VISCOUS_DG, HEVI_DG] {
        let case = SLICE.replace("dt = 0.125", "");
        let folder = Folder::new(&case, &format!("{method} time.end=30 output.every=10"));
        assert_restarts(&folder, "time.end=10", ALONE);
    }
}

/// The restart falls between two turns of the filter.
#[test]
fn the_automatic_filter_goes_on_with_the_same_bits_on_other_devices_and_ranks() {
    let others: &[_] = match has_mpi() && foehn_tests::device("opencl").is_some() {
        true => &["opencl", "cpu", "cpu"],
        false => &["cpu"],
    };
    assert_restarts(&Folder::new(SLICE, ROUGH), FIRST_PART, [&["cpu"], others]);
}

#[test]
fn a_run_that_ended_just_short_of_an_output_time_does_not_write_it_again() {
    let folder = Folder::new(SLICE, &format!("{VISCOUS_DG} output.every=0.33334"));
    folder.job("out").set("time.end=1").succeed();
    folder.job("out").restart("out/checkpoint").succeed();
    assert_eq!(folder.variable("out", "time").len(), 7);
}

#[test]
fn finite_volumes_and_the_boundary_layer_go_on_with_the_same_bits() {
    let volumes = Folder::new(&flat_slice(), "method.space=fv method.viscosity=50");
    assert_restarts(&volumes, FIRST_PART, ALONE);
    assert_restarts(&boundary_layer(), "time.end=30", ALONE);
}

#[test]
fn another_number_of_ranks_goes_on_with_the_same_bits() {
    if !has_mpi() {
        return;
    }
    let bdf2 = format!("{IMEX_CG} time.integrator=bdf2");
    assert_restarts(&Folder::new(SLICE, &bdf2), FIRST_PART, [&["cpu"; 2], &["cpu"; 3]]);
    let few_columns = Folder::new(SLICE, &format!("{VISCOUS_DG} mesh.elements=3,1"));
    assert_restarts(&few_columns, FIRST_PART, [&["cpu"; 3], &["cpu"; 5]]);
}

#[test]
fn another_device_goes_on_with_the_same_bits() {
    if foehn_tests::device("opencl").is_some() {
        assert_restarts(&Folder::new(SLICE, VISCOUS_DG), FIRST_PART, [&["cpu"], &["opencl"]]);
    }
}

#[test]
fn pictures_and_vtk_files_are_continued() {
    let overrides = format!("{VISCOUS_DG} output.formats=nodes,png,vtk time.end=1.5");
    assert_restarts(&Folder::new(SLICE, &overrides), FIRST_PART, ALONE);
}

#[test]
fn a_damaged_checkpoint_is_refused() {
    let folder = Folder::new(SLICE, VISCOUS_DG);
    folder.job("out").set(FIRST_PART).succeed();
    let before = folder.results("out");
    let whole = &before["checkpoint"];
    let refused = |bytes: &[u8], words| {
        fs::write(folder.path("damaged"), bytes).unwrap();
        folder.job("out").restart("damaged").run().assert_failed(2, words);
    };
    for length in [0, 7, 23, 24, 27, 100, whole.len() / 2, whole.len() - 1] {
        refused(&whole[..length], "cut short");
    }
    refused(&[whole, &[0][..]].concat(), "damaged");
    for (place, words) in [
        (0, "not a foehn checkpoint"),
        (17, "its format is 258"),
        (20, "damaged"),
        (60, "damaged"),
        (whole.len() / 2, "damaged"),
        (whole.len() - 1, "damaged"),
    ] {
        let mut bytes = whole.clone();
        bytes[place] ^= 1;
        refused(&bytes, words);
    }
    folder.job("out").restart("missing").run().assert_failed(2, "cannot restart from missing");
    assert!(folder.results("out") == before);
}

#[test]
fn the_checkpoint_of_another_case_is_refused() {
    let folder = Folder::new(SLICE, "");
    folder.job("out").set(VISCOUS_DG).set(FIRST_PART).succeed();
    let before = folder.results("out");
    for (change, words) in [
        ("mesh.elements=3,9", "mesh.elements"),
        ("time.integrator=rk35", "time.integrator"),
        ("mesh.upper=18000,3000", "mesh in x"),
        ("mesh.terrain=90*sin(pi*x/9000)^2", "mesh in z"),
        ("reference.theta=290", "reference state"),
        ("time.end=0.5", "time.end"),
    ] {
        let job = folder.job("out").set(VISCOUS_DG).set(change);
        job.restart("out/checkpoint").run().assert_failed(2, words);
    }
    let continuous = folder.job("out").set(FILTERED_CG).restart("out/checkpoint");
    continuous.run().assert_failed(2, "method.space");
    assert!(folder.results("out") == before);
}

#[track_caller]
fn assert_ends_as_unbroken(folder: &Folder) {
    for name in foehn_tests::FIELDS {
        let [expected, found] = ["unbroken", "out"].map(|out| folder.variable(out, name));
        let mut pairs = expected.iter().rev().zip(found.iter().rev());
        assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-8), "{name}");
    }
}

/// The fixtures must never be written anew: they stand for the files that users have.
#[test]
fn a_checkpoint_of_format_1_opens() {
    let folder = Folder::new(include_str!("fixtures/format-1.toml"), "");
    fs::write(folder.path("old"), include_bytes!("fixtures/format-1.checkpoint")).unwrap();
    folder.job("unbroken").succeed();
    // Without its warm patch, the case has the right state only if the checkpoint gives it.
    folder.job("out").set("initial.theta_perturbation=0").restart("old").succeed();
    assert_eq!(folder.variable("out", "time"), [1.0, 2.0]);
    assert_ends_as_unbroken(&folder);
}

/// The fixture of this name in `fixtures/format-1-corrected`, with its checkpoint as `old`.
fn corrected(name: &str) -> Folder {
    let read = |file: &str| {
        fs::read(format!(
            "{}/tests/jobs/fixtures/format-1-corrected/{file}",
            env!("CARGO_MANIFEST_DIR")
        ))
    };
    let folder =
        Folder::new(&String::from_utf8(read(&format!("{name}.toml")).unwrap()).unwrap(), "");
    fs::write(folder.path("sounding.txt"), read("sounding.txt").unwrap()).unwrap();
    fs::write(folder.path("old"), read(&format!("{name}.checkpoint")).unwrap()).unwrap();
    if let Ok(nodes) = read(&format!("{name}.nc")) {
        fs::create_dir(folder.path("released")).unwrap();
        fs::write(folder.path("released/nodes.nc"), nodes).unwrap();
    }
    folder
}

#[test]
fn checkpoints_of_format_1_with_a_sounding_go_on_from_the_corrected_reference_state() {
    for name in ["sounding-dg", "sounding-bdf2", "sounding-fv"] {
        let folder = corrected(name);
        let ended = folder.job("out").set("time.end=6").restart("old").succeed();
        assert!(ended.messages.contains("warning: the checkpoint took the sounding's first line"));
        // The wind is kept. θ̄ at the ground falls by 2 %, and θ' with it.
        for (field, share) in [("u", 1e-12), ("w", 1e-12), ("theta_perturbation", 0.021)] {
            let [released, found] = ["released", "out"].map(|out| folder.variable(out, field));
            let nodes = found.len() / folder.variable("out", "time").len();
            for (old, new) in released[released.len() - nodes..].iter().zip(found) {
                assert!(
                    (new - old).abs() <= share * old.abs() + 1e-14,
                    "{name}, {field}: {old}, {new}"
                );
            }
        }
        assert!(folder.summary("out")["mass_change"].as_f64().unwrap().abs() < 1e-14, "{name}");
        fs::write(folder.path("sounding.txt"), "1000 304 0\n30 297 0 5 0\n2500 310 0 12 0")
            .unwrap();
        folder.job("other").restart("old").run().assert_failed(2, "reference state");
    }
}

#[test]
fn a_checkpoint_of_format_1_on_the_sphere_has_no_wind_through_the_ground() {
    let folder = corrected("sphere-cg");
    folder.job("out").set("time.end=6").restart("old").succeed();
    let [x, y, z, w] = ["x", "y", "z", "w"].map(|name| folder.variable("out", name));
    let is_on_the_ground = |&i: &usize| x[i].hypot(y[i]).hypot(z[i]) < 10_001.0;
    let ground: Vec<_> = (0..x.len()).filter(is_on_the_ground).collect();
    assert!(!ground.is_empty() && ground.iter().all(|&i| w[w.len() - x.len() + i].abs() < 1e-10));
}

#[test]
fn a_checkpoint_of_format_2_opens() {
    let folder = Folder::new(include_str!("fixtures/format-2.toml"), "time.end=4");
    fs::write(folder.path("old"), include_bytes!("fixtures/format-2.checkpoint")).unwrap();
    folder.job("unbroken").succeed();
    folder.job("out").set("initial.theta_perturbation=0").restart("old").succeed();
    assert_ends_as_unbroken(&folder);
}

#[test]
fn earlier_results_are_never_overwritten() {
    let folder = Folder::new(SLICE, VISCOUS_DG);
    folder.job("out").set(FIRST_PART).succeed();
    let first = folder.results("out");
    folder.job("out").succeed();
    assert!(folder.results("out/previous-1") == first);

    // Going back in time replaces the later records and the later checkpoint.
    let second = folder.results("out");
    fs::write(folder.path("out/early"), &first["checkpoint"]).unwrap();
    folder.job("out").set("method.viscosity=60").restart("out/early").succeed();
    fs::remove_file(folder.path("out/early")).unwrap();
    assert!(folder.results("out/previous-2") == second);
    assert!(folder.results("out/previous-1") == first);
    assert_eq!(folder.variable("out", "time"), [0.0, 0.75, 1.5, 2.0]);

    // Files of another layout cannot be continued.
    let third = folder.results("out");
    folder.job("out").set("output.grid_points=5,5 time.end=3").restart("out/checkpoint").succeed();
    assert!(folder.results("out/previous-3") == third);

    // Nor can those of another run, however alike they look.
    folder.job("other").succeed();
    let other = folder.results("other");
    folder.job("other").restart("out/previous-1/checkpoint").succeed();
    assert!(folder.results("other/previous-1") == other);
    assert_eq!(folder.variable("other", "time"), [0.75, 1.5, 2.0]);
}
