use std::fs;

use serde_json::json;

use super::keys::KEYS;
use super::*;

pub const MINIMAL: &str =
    "[mesh]\nlower = [0, 0]\nupper = [1, 1]\nelements = [2, 2]\n[time]\nend = 1\n";

pub const SPHERE: &str = "[mesh]\nkind = 'sphere'\ntop = 1e4\nelements = [3, 2]\n[time]\nend = 1\n";

pub fn load(text: &str, overrides: &[&str]) -> Result<Case, CaseError> {
    let source = source::Source {
        name: "test".into(),
        label: "test.toml".into(),
        directory: "cases".into(),
        text: text.into(),
    };
    let overrides: Vec<_> = overrides.iter().map(|text| text.to_string()).collect();
    Case::from_source(source, &overrides)
}

fn message(text: &str, overrides: &[&str]) -> String {
    let error = load(text, overrides).unwrap_err();
    assert!(error.is_bad_input());
    error.to_string()
}

#[test]
fn built_in_cases_load_and_describe_themselves() {
    for built_in in BuiltIn::ALL {
        assert_eq!(Case::load(built_in.name, &[]).unwrap().name, built_in.name);
        assert!(built_in.text.starts_with("# ") && built_in.description().len() > 20);
    }
    let error = Case::load("rising_buble", &[]).unwrap_err().to_string();
    assert!(error.ends_with("did you mean `rising-bubble`?"), "{error}");
}

#[test]
fn every_misspelt_key_gets_its_line_and_a_suggestion() {
    for key in KEYS {
        let typo = format!("{key}{}", &key[key.len() - 1..]);
        assert_eq!(
            message(&format!("# comment\n{typo} = 1"), &[]),
            format!("test.toml:2: unknown key `{typo}`; did you mean `{key}`?")
        );
    }
}

#[test]
fn every_key_is_read() {
    for key in KEYS {
        let argument = format!("{key}=[[true]]");
        let text = if ["mesh.top", "output.map_height"].contains(key) { SPHERE } else { MINIMAL };
        let switch = if *key == "method.reconstruction" {
            "method.space=fv"
        } else {
            "time.integrator=ark2"
        };
        let message = message(text, &[switch, &argument]);
        assert!(message.starts_with(&format!("--set {argument}: `{key}` must be")), "{message}");
    }
}

#[test]
fn overrides_need_no_quotes_and_reach_the_resolved_case() {
    for (argument, expected) in [
        ("precision=F32", json!("f32")),
        ("math=\"strict\"", json!("strict")),
        ("constants.gas_constant=2", json!(2.0)),
        ("constants.gamma=1.5", json!(1.5)),
        ("constants.reference_pressure=1e3", json!(1000.0)),
        ("constants.gravity = 0", json!(0.0)),
        ("mesh.elements=3,4", json!([3, 4])),
        ("mesh.order=15", json!(15)),
        ("mesh.periodic=X", json!(["x"])),
        ("mesh.warp=[max(x, 0), z]", json!(["max(x, 0)", "z"])),
        ("method.form=plain", json!("plain")),
        ("method.viscosity=.5", json!(0.5)),
        ("reference.theta=280", json!(280.0)),
        ("initial.theta_perturbation=-2.5e-9", json!("-2.5e-9")),
        ("initial.u=if(x == 1, 2, 3)", json!("if(x == 1, 2, 3)")),
        ("initial.w=7", json!("7")),
        ("method.space=cg", json!("cg")),
        ("method.hyperviscosity=2", json!(2.0)),
        ("method.filter_rate=0.1", json!(0.1)),
        ("sponge.rate=z / 2", json!("z / 2")),
        ("time.start=0.5", json!(0.5)),
        ("time.integrator=rk35", json!("rk35")),
        ("tuning.schedule=two-pass", json!("two-pass")),
        ("time.dt=0.25", json!(0.25)),
        ("output.every=0.5", json!(0.5)),
        ("output.formats=[]", json!([])),
        ("output.fields=[rho, W]", json!(["rho", "w"])),
        ("output.grid_points=[5, 6]", json!([5, 6])),
        ("tuning.elements_per_block=64", json!(64)),
        ("tuning.slice_workers=5", json!(5)),
    ] {
        let key = argument.split('=').next().unwrap().trim();
        let case = serde_json::to_value(Case::for_test(&[argument])).unwrap();
        assert_eq!(case.pointer(&format!("/{}", key.replace('.', "/"))), Some(&expected), "{key}");
    }
}

#[test]
fn bad_values_are_refused_with_their_cause() {
    for (argument, cause) in [
        ("time.end", "expected KEY=VALUE"),
        ("order=3", "did you mean `mesh.order`?"),
        ("mseh.order=3", "did you mean `mesh`?"),
        ("mesh=3", "is a section"),
        ("method.form=splitt", "did you mean `split`?"),
        ("method.equations=2nc", "needs `method.space` = \"cg\""),
        ("method.filter_rate=-1", "zero or positive"),
        ("constants.rotation_rate=1e-4", "x-z slice"),
        ("constants.planet_radius=1e6", "no effect in a box"),
        ("sponge.velocity_only=true", "no effect without `sponge.rate`"),
        ("time.start=2", "after `time.end`"),
        ("mesh.terrain=x * z", "cannot depend on z"),
        ("mesh.stretch=x", "z alone"),
        ("mesh.top=1", "no effect in a box"),
        ("output.map_height=0.5", "drawn whole"),
        ("output.formats=grid,grid", "twice"),
        ("time.end=nan", "finite"),
        ("initial.u=inf", "finite"),
        ("time.dt=0", "positive"),
        ("time.dt=1e-300", "steps"),
        ("output.every=1e-9", "records"),
        ("mesh.order=16", "from 1 to 15"),
        ("mesh.elements=[2000000, 2000000]", "nodes at order 4"),
        ("mesh.elements=[1, 2, 3]", "a list of 2"),
        ("mesh.upper=[1, 0]", "z runs from 0 to 0"),
        ("mesh.upper=[1, 1e-200]", "too small"),
        ("mesh.periodic=y", "x-z slice"),
        ("mesh.periodic=z", "gravity"),
        ("initial.v=1", "x-z slice"),
        ("output.fields=v", "x-z slice"),
        ("output.grid_points=[60000, 60000]", "points"),
        ("reference.temperature=250", "has no effect"),
        ("tuning.slice_workers=6", "from 1 to 5"),
        ("define.unused=1 + q", "unknown name `q`"),
    ] {
        let message = message(MINIMAL, &[argument]);
        assert!(message.starts_with(&format!("--set {argument}: ")), "{message}");
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn faults_in_a_file_name_their_line() {
    for (tail, expected) in [
        ("dt = = 1", "test.toml:7: invalid TOML"),
        ("end = 2", "test.toml:7: invalid TOML"),
        ("[outptu]", "test.toml:7: unknown section `[outptu]`; did you mean `output`?"),
        ("[define]\na = 1\nb = 'c'", "test.toml:9: `define.b`: unknown name `c`"),
    ] {
        let message = message(&format!("{MINIMAL}{tail}"), &[]);
        assert!(message.starts_with(expected), "{message}");
    }
    assert_eq!(message("", &[]), "test.toml: `mesh.lower` is required");
}

#[test]
fn overriding_the_reference_kind_sets_aside_only_the_keys_of_the_file() {
    let text = format!("{MINIMAL}[reference]\ntheta = 280");
    let case = load(&text, &["reference.kind=isothermal", "reference.temperature=250"]).unwrap();
    assert_eq!(case.reference, Profile::Isothermal { temperature: 250.0 });
    assert!(message(&text, &["reference.kind=isothermal", "reference.theta=1"]).contains("effect"));
    assert!(message(&format!("{text}\nkind = 'isothermal'"), &[]).contains("no effect"));
}

#[test]
fn a_misspelt_definition_on_the_command_line_is_not_ignored() {
    assert!(Case::load("vortex", &["define.strength=3".into()]).is_ok());
    let error = Case::load("vortex", &["define.strenght=3".into()]).unwrap_err().to_string();
    assert!(error.ends_with("no expression uses it; did you mean `strength`?"), "{error}");
}

#[test]
fn files_load_as_editors_save_them() {
    let text = format!("# 20 °C\n{MINIMAL}").replace('\n', "\r\n");
    let marked = format!("\u{FEFF}{text}");
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("my case.toml");
    for bytes in [
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.chars().map(|c| c as u8).collect(),
    ] {
        fs::write(&path, bytes).unwrap();
        let case = Case::load(path.to_str().unwrap(), &[]).unwrap();
        assert_eq!((case.name.as_str(), case.time.end), ("my case", 1.0));
    }
}

#[test]
fn the_default_grid_is_bounded() {
    for elements in ["mesh.elements=[5000, 5000]", "mesh.elements=[9000000, 1]"] {
        let points: usize = Case::for_test(&[elements]).output.grid_points.iter().product();
        assert!((1 << 19..=1 << 20).contains(&points), "{points}");
    }
}

#[test]
fn the_form_belongs_to_the_conservative_equations() {
    let overrides = ["method.space=cg", "method.equations=2nc", "method.form=plain"];
    assert!(load(MINIMAL, &overrides[..2]).is_ok());
    assert!(message(MINIMAL, &overrides).contains("`method.form` has no effect"));
}

#[test]
fn finite_volumes_take_a_boundary_layer_only_if_it_is_off() {
    let text = format!("{MINIMAL}[boundary_layer]\nscheme = 'ysu'\nheat_flux = 100\n");
    assert!(message(&text, &["method.space=fv"]).contains("no source terms"));
    let case = load(&text, &["method.space=fv", "boundary_layer.scheme=none"]).unwrap();
    assert!(case.boundary_layer.is_none());
}

#[test]
fn a_path_is_relative_to_where_it_was_written() {
    let text = format!("{MINIMAL}[forcing]\nfile = 'drag.rs'");
    let file = |overrides| load(&text, overrides).unwrap().forcing.unwrap().physics.unwrap();
    assert_eq!(file(&[]), Physics::File("cases/drag.rs".into()));
    assert_eq!(file(&["forcing.file=mine/heat.rs"]), Physics::File("mine/heat.rs".into()));
    assert_eq!(file(&["forcing.code=text"]), Physics::Code("text".into()));
    assert!(message(&format!("{text}\ncode = ''"), &[]).contains("together with"));
}

#[test]
fn a_sphere_refuses_what_belongs_to_a_box() {
    for (argument, cause) in [
        ("mesh.periodic=x", "no effect on a sphere"),
        ("mesh.elements=2,2,2", "a list of 2"),
        ("mesh.elements=20000,1", "nodes at order 4"),
        ("mesh.top=0.01", "too small"),
        ("constants.planet_radius=1e20", "at most 1e12"),
        ("initial.u=x", "the coordinates are lon, lat, z"),
        ("output.map_height=2e4", "from 0 to 10000"),
    ] {
        let message = message(SPHERE, &[argument]);
        assert!(message.starts_with("--set") && message.contains(cause), "{message}");
    }
    let through_a_definition = ["define.h=z / 2", "mesh.terrain=h"];
    assert!(message(SPHERE, &through_a_definition).contains("cannot depend on z"));
}

#[test]
fn an_imex_integrator_alone_picks_its_direction_and_solver() {
    let picked = |text, overrides: &[&str]| {
        let implicit =
            load(text, &[&["time.integrator=ark2"], overrides].concat()).unwrap().implicit;
        implicit.map(|it| (it.direction, it.form, it.solver)).unwrap()
    };
    assert_eq!(picked(MINIMAL, &[]), (Direction::All, ImplicitForm::Schur, Solver::Cg));
    assert_eq!(picked(SPHERE, &[]), (Direction::Vertical, ImplicitForm::Standard, Solver::Lu));
    for schur in ["method.space=cg", "implicit.flux=centred", "implicit.solver=cg"] {
        assert_eq!(picked(SPHERE, &[schur]).1, ImplicitForm::Schur);
    }
    let sounding = r#"reference.sounding="1000 300 0\n900 305 0 0 0""#;
    assert_eq!(picked(MINIMAL, &[sounding]).1, ImplicitForm::Schur);
    assert_eq!(
        picked(MINIMAL, &[sounding, "implicit.direction=vertical"]).1,
        ImplicitForm::Standard
    );
    assert_eq!(picked(MINIMAL, &["implicit.flux=rusanov"]).1, ImplicitForm::Standard);
    assert_eq!(picked(MINIMAL, &["implicit.solver=lu"]).0, Direction::Vertical);
    assert_eq!(picked(MINIMAL, &["implicit.form=standard"]).2, Solver::Gmres);
}

#[test]
fn impossible_implicit_settings_are_refused_with_their_cause() {
    assert!(message(MINIMAL, &["implicit.solver=cg"]).contains("explicit `time.integrator`"));
    for (overrides, cause) in [
        (&["method.form=plain"][..], "must be \"split\""),
        (&["implicit.solver=lu", "implicit.direction=all"], "solves columns"),
        (&["implicit.solver=lu", "constants.gravity=0", "mesh.periodic=z"], "z is periodic"),
        (&["implicit.solver=cg", "implicit.form=standard"], "symmetric"),
        (&["implicit.flux=rusanov", "implicit.form=schur"], "needs `implicit.form`"),
        (&["implicit.flux=centred", "method.space=cg"], "no effect in CG"),
        (&["implicit.tolerance=1e-8", "precision=f32"], "from 1e-6"),
        (&["implicit.tolerance=1e-8", "implicit.solver=lu"], "direct solver"),
        (&["implicit.restart=5"], "gmres"),
    ] {
        let message = message(MINIMAL, &[&["time.integrator=ark2"], overrides].concat());
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn dissipation_is_automatic_unless_the_case_has_its_own() {
    let chosen = |overrides: &[&str]| load(MINIMAL, overrides).unwrap().method.dissipation;
    assert_eq!(chosen(&[]), Dissipation::Auto);
    for own in ["method.viscosity=0", "method.hyperviscosity=1", "method.filter_rate=0.1"] {
        assert_eq!(chosen(&[own]), Dissipation::None);
        assert_eq!(chosen(&[own, "method.dissipation=auto"]), Dissipation::Auto);
    }
    assert!(
        message(MINIMAL, &["method.space=fv", "method.dissipation=auto"]).contains("no effect")
    );
}
