//! The commands, their files, and what they say to bad input.

use super::*;
use foehn_tests::skip;

const SMALL_BUBBLE: &[&str] = &["mesh.order=4", "mesh.elements=[5,5]"];

#[test]
fn a_default_run_writes_a_grid_pictures_and_a_summary() {
    let run = Foehn::new("run rising-bubble")
        .set(SMALL_BUBBLE)
        .set(&["time.end=3", "output.every=2"])
        .succeed();
    assert!(run.stdout.is_empty() && run.stderr.contains("100%"), "{}", run.stderr);
    let files: Vec<_> = std::fs::read_dir(run.path("rising-bubble-out"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    let pictures: Vec<_> = files
        .iter()
        .filter(|path| path.extension().is_some_and(|ending| ending == "png"))
        .collect();
    assert_eq!(pictures.len(), 3, "{files:?}");
    assert!(pictures.iter().all(|path| std::fs::read(path).unwrap().starts_with(b"\x89PNG")));
    let summary: serde_json::Value =
        serde_json::from_slice(&std::fs::read(run.path("rising-bubble-out/summary.json")).unwrap())
            .unwrap();
    assert_eq!((&summary["nodes"], &summary["case"]["time"]["end"]), (&625.into(), &3.0.into()));
    assert!(summary["device"].is_string() && summary["version"].is_string());
    for number in [
        "/steps",
        "/dt",
        "/mass_change",
        "/ns_per_node_stage",
        "/seconds/setup",
        "/seconds/compile",
        "/seconds/stepping",
        "/seconds/output",
    ] {
        assert!(summary.pointer(number).is_some_and(serde_json::Value::is_number), "{number}");
    }
    match std::process::Command::new("ncdump")
        .args(["-v", "time"])
        .arg(run.path("rising-bubble-out/grid.nc"))
        .output()
    {
        Ok(dump) => {
            let text = String::from_utf8_lossy(&dump.stdout);
            assert!(
                text.contains("theta_perturbation(time, z, x)")
                    && text.contains("time = 0, 2, 3 ;"),
                "{text}"
            );
        }
        Err(error) => skip("ncdump", &error.to_string()),
    }
}

#[test]
fn a_printed_case_is_the_built_in_one() {
    let listed = Foehn::new("cases").succeed().stdout;
    assert!(
        ["vortex", "rising-bubble", "gravity-wave", "rising-bubble-3d"]
            .iter()
            .all(|name| listed.contains(name))
    );
    let text = Foehn::new("cases rising-bubble").succeed().stdout;
    let run = |case| {
        Foehn::simulate(case, "cpu")
            .file("my case.toml", &text)
            .set(SMALL_BUBBLE)
            .set(&["time.end=1"])
            .succeed()
            .last_bits()
    };
    assert!(run("my case.toml") == run("rising-bubble"));
}

#[test]
fn devices_says_what_is_missing_and_why() {
    let listed =
        Foehn::new("devices").env("PATH", "/nonexistent").env("FOEHN_RUSTC", "").succeed().stdout;
    assert!(
        listed.lines().any(|line| line.starts_with("cpu")
            && line.contains("not available")
            && line.contains("rustc")),
        "{listed}"
    );
    assert!(
        ["check", "opencl", "cuda"]
            .iter()
            .all(|name| listed.lines().any(|line| line.starts_with(name))),
        "{listed}"
    );
}

#[test]
fn emitted_rust_is_self_contained() {
    let emitted = Foehn::new("kernel emit rising-bubble --target rust --out kernels")
        .set(SMALL_BUBBLE)
        .succeed();
    assert!(emitted.stdout.lines().count() >= 3, "{}", emitted.stdout);
    let path = emitted.path("kernels/lines.rs");
    let source = std::fs::read_to_string(&path).unwrap();
    let flags = source.lines().nth(1).unwrap().strip_prefix("// rustc ").unwrap().split(' ');
    let built = std::process::Command::new("rustc")
        .args(flags)
        .arg(&path)
        .arg("--out-dir")
        .arg(emitted.path(""))
        .output()
        .unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    let again = Foehn::new("kernel emit rising-bubble --target rust --out .")
        .file("lines.rs", "fn mine() {}");
    assert_eq!(
        std::fs::read(refused(again, 2, &["lines.rs", "left alone"]).path("lines.rs")).unwrap(),
        b"fn mine() {}"
    );
}

#[test]
fn kernel_files_are_checked() {
    let text = "#[kernel]\nfn fill<const N: usize>(y: &mut [f32]) {\n    for block in outer(1) {\n        y[block] = [1.0; N][3];\n    }\n}\n";
    let check = |arguments| Foehn::new("kernel check k.rs").file("k.rs", text).arg(arguments);
    assert!(check("--with=N=4").succeed().stdout.contains("specialised"));
    refused(check("--with=N=3"), 2, &["k.rs:4:", "index 3"]);
    refused(check("--with=M=3"), 2, &["M=3"]);
    refused(
        Foehn::new("kernel check k.rs").file("k.rs", text.replace("1.0", "1")),
        2,
        &["k.rs:4:", "expected `f32`"],
    );
}

#[test]
fn kernel_files_are_emitted_timed_and_tuned() {
    let text = "struct Line { slope: f32, offset: f32 }
        #[kernel]
        fn apply<const ROW: usize>(line: Line, y: &mut [[f32; ROW]]) {
            for row in outer(y.len()) {
                for i in inner(ROW) { y[row][i] = line.slope * y[row][i] + line.offset; }
            }
        }
        #[kernel]
        fn clear(y: &mut [f32]) { for i in outer(y.len()) { y[i] = 0.0; } }";
    let kernel = |arguments: &str| Foehn::new(&format!("kernel {arguments}")).file("k.rs", text);
    let emitted = kernel("emit k.rs --target cuda --out code --with ROW=8").succeed();
    let code = std::fs::read_to_string(emitted.path("code/apply.cu")).unwrap();
    assert!(code.contains("#line 5 \"k.rs\"") && code.contains("slope"), "{code}");
    assert!(emitted.path("code/clear.cu").exists());
    refused(kernel("emit k.rs --target cuda --out code"), 2, &["apply needs --with ROW="]);
    refused(kernel("emit k.rs --target cuda --out code --set a=1"), 2, &["takes --with"]);
    refused(kernel("emit vortex --target cuda --out code --with N=1"), 2, &["ends in .rs"]);
    refused(kernel("report k.rs --kernel fill"), 2, &["no kernel `fill`; it has apply, clear"]);

    let apply = "k.rs --device cpu --with ROW=8 --with y=100 --with line.slope=0.5";
    refused(kernel(&format!("bench {apply}")), 2, &["`line.offset`", "needs a value"]);
    refused(kernel(&format!("bench {apply} --with line.ofset=1")), 2, &["`line.ofset`"]);
    let timed = kernel(&format!("bench {apply} --with line.offset=1 --json")).succeed();
    let figures: serde_json::Value = serde_json::from_str(&timed.stdout).unwrap();
    assert_eq!(figures["kernels"][0]["flops_per_launch"], 1600.0);
    assert_eq!(figures["kernels"][1]["bytes_per_launch"], 400.0);

    let tune = "tune k.rs --device cpu --kernel apply --with line.slope=0.5 --with line.offset=1";
    let tuned = kernel(&format!("{tune} --try ROW=8,16")).succeed();
    assert!(tuned.stdout.starts_with("apply: ROW = "), "{}", tuned.stdout);
    assert!(!tuned.stderr.contains("wrong") && !tuned.stderr.contains("ruled out"));
    refused(kernel(&format!("{tune} --try y=8,16")), 2, &["`const` parameter"]);
}

#[test]
fn bad_input_gets_one_clear_message() {
    let misspelt = SQUARE.replace("order", "ordre");
    refused(
        Foehn::new("run a.toml").file("a.toml", misspelt),
        2,
        &["a.toml:10", "ordre", "`mesh.order`"],
    );
    refused(square(&["initial.u=sin(x"]), 2, &["initial.u", "sin(x"]);
    refused(square(&["initial.u=1/x"]), 2, &["initial.u", "x = 0"]);
    refused(Foehn::new("run rising-buble"), 2, &["rising-bubble"]);
    refused(Foehn::new("run vortex --device gpu"), 2, &["gpu", "opencl"]);
    refused(Foehn::new("run vortex --device opencl:99"), 1, &["opencl:99", "not available"]);
    refused(
        Foehn::new("run vortex --device cpu").env("PATH", "/nonexistent").env("FOEHN_RUSTC", ""),
        1,
        &["rustc", "PATH"],
    );
    refused(Foehn::new("run vortex --device check:f64=no"), 2, &["f64"]);
    let wrong = square(&["forcing.file=f.rs"])
        .file("f.rs", "fn forcing<T: Real>(heat: T) -> ([T; 3], T) { ([0.0; 3], heat) }");
    refused(wrong, 2, &["f.rs:1:", "heat", "theta: T"]);
}

#[test]
fn impossible_combinations_are_refused_with_their_cause() {
    let bubble = |overrides| Foehn::simulate("rising-bubble", "cpu").set(overrides);
    refused(bubble(&["method.equations=2nc"]), 2, &["2nc", "cg"]);
    refused(bubble(&["mesh.terrain=1200*exp(-((x - 500)/100)^2)"]), 2, &["terrain", "1000"]);
    refused(bubble(&[r#"mesh.warp=["x + 200*sin(x/50)", "z"]"#]), 2, &["inverts"]);
    refused(bubble(&["mesh.upper=[1000,40000]"]), 2, &["40000", "reference"]);
    refused(
        Foehn::simulate("rising-bubble-3d", "check:shared=32768").set(&[
            "mesh.order=9",
            "mesh.elements=[1,1,1]",
            "tuning.schedule=cube",
        ]),
        2,
        &["48000 bytes", "32768"],
    );
}

#[test]
fn a_blow_up_says_when_and_where_and_keeps_the_output() {
    let unstable = Foehn::simulate("rising-bubble", "cpu")
        .set(SMALL_BUBBLE)
        .set(&["time.dt=0.2", "output.every=0.2"]);
    let run = refused(
        unstable,
        1,
        &["blew up at t = ", "x = ", "z = ", "`time.dt` = 0.2 s is above the stable step"],
    );
    let (summary, times) = (run.summary(), run.variable("time"));
    assert_eq!(summary["status"], "failed");
    let stopped = summary["time"].as_f64().unwrap();
    assert!(
        times.len() > 1 && (0.0..0.2001).contains(&(stopped - times[times.len() - 1])),
        "{times:?}, {stopped}"
    );
    assert!(run.variable("rho").iter().all(|&density| density > 0.0));
}
