//! `foehn tune`, `foehn bench` and `foehn kernel report`.

use foehn_tests::Foehn;
use foehn_tests::gpu_tools::{AmdClang, Nvrtc};

const SMALL: &[&str] = &["mesh.elements=4,4", "mesh.order=4", "time.end=1"];

#[test]
fn a_run_after_tuning_has_the_same_strict_bits() {
    let cache = tempfile::tempdir().unwrap();
    let tiny = |run: Foehn| {
        run.set(SMALL)
            .set(&["mesh.order=2", "math=strict"])
            .env("FOEHN_CACHE_DIR", cache.path().join("cache"))
    };
    let run = || tiny(Foehn::simulate("rising-bubble", "cpu")).succeed();
    let untuned = run();
    let tuning = tiny(Foehn::new("tune rising-bubble --device cpu --budget 5")).succeed();
    assert!(tuning.stdout.contains("stored for later runs"), "{}", tuning.stdout);
    let tuned = run();
    assert!(
        tuned.stderr.contains("stored tuning") && !untuned.stderr.contains("stored tuning"),
        "{}",
        tuned.stderr
    );
    assert!(tuned.last_bits() == untuned.last_bits());
}

#[test]
fn bench_counts_each_kernel_and_draws_the_roofline() {
    let outcome =
        Foehn::new("bench rising-bubble --device cpu --json --out out").set(SMALL).succeed();
    let report: serde_json::Value = serde_json::from_str(&outcome.stdout).unwrap();
    let kernels = report["kernels"].as_array().unwrap();
    let per_step = |it: &serde_json::Value| {
        it["bytes_per_launch"].as_f64().unwrap() * it["launches_per_step"].as_f64().unwrap()
    };
    // Each of five stages at least reads and writes four variables of eight bytes at 400 nodes.
    assert!(kernels.iter().map(per_step).sum::<f64>() >= 5.0 * 2.0 * 4.0 * 8.0 * 400.0);
    assert!(std::fs::read(outcome.path("out/roofline.png")).unwrap().starts_with(b"\x89PNG"));
}

#[test]
fn the_default_schedule_spills_no_registers() {
    if Nvrtc::find().is_none() || AmdClang::find().is_none() {
        return;
    }
    let environment = foehn_tests::cuda::environment().unwrap_or_default();
    let report = Foehn::new("kernel report rising-bubble-3d").set(&[
        "mesh.order=7",
        "mesh.elements=2,2,2",
        "mesh.terrain=x/10",
    ]);
    let table = environment
        .into_iter()
        .fold(report, |run, (name, value)| run.env(name, value))
        .succeed()
        .stdout;
    assert!(table.contains("sm_80") && table.contains("gfx90a"), "{table}");
    for line in table.lines().skip(1) {
        let cells: Vec<_> = line.split_whitespace().collect();
        assert!(cells[3].parse::<u32>().unwrap() > 0 && cells[4] == "0", "{table}");
    }
}
