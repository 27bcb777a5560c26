//! `foehn validate`.

use foehn_tests::Foehn;

#[test]
fn every_case_meets_its_quick_criteria() {
    let table = Foehn::new("validate --quick --device cpu").succeed().stdout;
    let cases = Foehn::new("cases").succeed().stdout;
    for name in cases.lines().filter_map(|line| line.split_whitespace().next()) {
        let is_its_run = |line: &str| line.starts_with(name) && line.contains("-cg: ");
        assert!(table.lines().any(is_its_run), "no run of {name}\n{table}");
    }
    for space in ["-dg: ", "-fv: "] {
        assert!(table.contains(space), "{table}");
    }
}

#[test]
fn the_table_and_the_output_of_each_run_are_kept() {
    let outcome = Foehn::new("validate gravity-wave --quick --space cg --device cpu --out out")
        .file("out/validation.md", "earlier")
        .succeed();
    let read = |path| std::fs::read_to_string(outcome.path(path)).unwrap();
    assert!(read("out/validation.md").contains("| 2.788e-3 | ± 2 % | pass |"));
    assert_eq!(read("out/previous-1/validation.md"), "earlier");
    assert!(read("out/gravity-wave-cg/summary.json").contains("\"finished\""));
    assert!(outcome.path("out/gravity-wave-cg/theta_perturbation-0006.png").exists());
    assert!(!outcome.path("out/gravity-wave-dg").exists());
}

#[test]
fn bad_arguments_are_refused_before_any_run() {
    for (arguments, cause) in
        [("validate vortex montain", "did you mean `mountain`?"), ("validate --space fd", "dg")]
    {
        let outcome = Foehn::new(arguments).run();
        assert_eq!((outcome.status, outcome.stdout.as_str()), (2, ""));
        assert!(outcome.stderr.contains(cause), "{}", outcome.stderr);
    }
}
