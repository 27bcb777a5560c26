//! `foehn validate`.

use foehn_tests::Foehn;

/// Slow in DG, whose kernels and meshes of these kinds the other cases have too.
const SLOW_IN_DG: [&str; 3] = ["colliding-bubbles", "rising-bubble-3d", "acoustic-wave"];

fn cases() -> Vec<String> {
    let list = Foehn::new("cases").succeed().stdout;
    list.lines().filter_map(|line| line.split_whitespace().next()).map(str::to_owned).collect()
}

/// The cases `names`, or all if there are none, must pass. Gives the table.
fn validate(space: &str, names: &str) -> String {
    // Other tests have the other cores, and these meshes are too small to share out well.
    let command = format!("validate {names} --quick --space {space} --device cpu:threads=1");
    let table = Foehn::new(&command).succeed().stdout;
    assert!(table.contains(&format!("-{space}: ")), "{table}");
    table
}

#[test]
fn every_case_meets_its_quick_criteria_in_cg() {
    let table = validate("cg", "");
    for name in cases() {
        let is_its_run = |line: &str| line.starts_with(&name) && line.contains("-cg: ");
        assert!(table.lines().any(is_its_run), "no run of {name}\n{table}");
    }
}

#[test]
fn most_cases_meet_their_quick_criteria_in_dg() {
    let mut names = cases();
    // `held-suarez` has criteria only for CG.
    names.retain(|name| name != "held-suarez" && !SLOW_IN_DG.contains(&name.as_str()));
    validate("dg", &names.join(" "));
}

#[test]
#[ignore = "takes a minute"]
fn the_slow_cases_meet_their_quick_criteria_in_dg() {
    validate("dg", &SLOW_IN_DG.join(" "));
}

#[test]
fn finite_volumes_meet_their_quick_criteria() {
    validate("fv", "");
}

#[test]
fn a_case_runs_in_all_its_discretisations_unless_one_is_named() {
    let table = Foehn::new("validate lee-waves --quick --device cpu").succeed().stdout;
    assert!(table.contains("-dg: ") && table.contains("-cg: "), "{table}");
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
