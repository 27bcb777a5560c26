//! Files as people really save them, and files that are too large.

use super::meshes::{two_hexahedra, with_mesh};
use super::soundings::{SOUNDING, with_sounding};
use super::terrain::{esri, with_terrain, xyz};
use super::*;

/// The text in each encoding and with each line ending.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    let windows = text.replace('\n', "\r\n");
    let marked = format!("\u{FEFF}{windows}");
    vec![
        text.replace('\n', "\r").into(),
        text.replace('\n', " \n\n").into(),
        text.trim_end().into(),
        text.chars().map(|c| u8::try_from(c).unwrap()).collect(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into(),
    ]
}

#[track_caller]
fn assert_all_alike(clean: &str, copies: Vec<Vec<u8>>, command: impl Fn(Vec<u8>) -> Foehn) {
    let result = |contents| {
        let run = command(contents).succeed();
        (positions(&run), run.last_bits())
    };
    let expected = result(clean.into());
    for copy in copies {
        assert!(result(copy.clone()) == expected, "{}", String::from_utf8_lossy(&copy));
    }
}

#[test]
fn tables_are_the_same_however_they_are_saved() {
    let commands: [fn(Vec<u8>) -> Foehn; 3] = [with_sounding, with_terrain, with_terrain];
    for (clean, command) in [SOUNDING, &xyz(), &esri()].into_iter().zip(commands) {
        let mut copies = encodings(&format!("Föhn at Zürich, 12 UTC\n# 20 °C\n{clean}"));
        copies.extend(["\t", ",", ", ", ";", "   "].map(|gap| clean.replace(' ', gap).into()));
        copies.push(clean.replace("0.0", ".0D+01").replace(" .0D+01", " 0d0").into());
        copies.push(clean.replace(' ', ",").replace('\n', ",,\n").into());
        assert_all_alike(clean, copies, command);
    }
}

#[test]
fn a_mesh_is_the_same_however_it_is_saved() {
    let clean = two_hexahedra([0, 1, 2], 0);
    let mut copies = encodings(&format!("{clean}$Comments\nZürich\n$EndComments\n"));
    copies.push(clean.replace(' ', "\t").replace("500", "5.0D+02").into());
    assert_all_alike(&clean, copies, with_mesh);
}

#[test]
fn a_case_is_the_same_however_it_is_saved() {
    let mut copies = encodings(&format!("# 20 °C\n{CASE}"));
    copies.push(CASE.replace("\"dg\"", "\"DG\"").replace(" = ", "\t=\t").into());
    assert_all_alike(CASE, copies, |contents| case(&[]).file("case.toml", contents));
}

#[test]
fn look_alikes_in_a_pasted_case_are_named() {
    let pasted = |from, to| case(&[]).file("case.toml", CASE.replace(from, to));
    refused(pasted("order = 3", "order =\u{A0}3"), &["case.toml:5:", "no-break space"]);
    refused(pasted("\"dg\"", "“dg”"), &["case.toml:8:", "curly quotes"]);
}

#[test]
fn a_path_in_a_case_is_relative_to_the_case() {
    let text = format!("{CASE}[reference]\nfile = \"my data/sounding\"\n");
    let run = Foehn::simulate("my runs/a.toml", "cpu").file("my runs/a.toml", text);
    refused(run.file("my data/sounding", SOUNDING), &["my runs/my data/sounding"]);
}

#[test]
fn what_is_beyond_a_limit_is_refused() {
    let huge = tempfile::NamedTempFile::new().unwrap();
    // Sparse, so it takes no room.
    huge.as_file().set_len(5 << 30).unwrap();
    let set = |key: &str| format!("{key}={}", huge.path().display());
    refused(Foehn::new("run").arg(huge.path()), &["larger than 1048576 bytes"]);
    refused(case(&[&set("reference.file")]), &["limit of 16 MiB"]);
    refused(case(&[&set("mesh.terrain_file")]), &["limit of 1024 MiB"]);
    refused(case(&["mesh.kind=gmsh", &set("mesh.file")]), &["limit of 4096 MiB"]);
    let nested = format!("initial.u={}x{}", "(".repeat(101), ")".repeat(101));
    refused(case(&[&nested]), &["nested more than 100"]);
    let endless = "#[kernel]\nfn k(y: &mut [f32]) { for _ in outer(1) {\n\
                   #[unroll] for i in 0..1_000_000 { y[i] = 0.0; }\n} }";
    refused(
        Foehn::new("kernel check k.rs").file("k.rs", endless),
        &["k.rs:3:", "too large: it takes more than 400000 operations", "unroll less"],
    );
    refused(case(&["mesh.elements=[100000,100000]"]), &["the limit is 2147483647"]);
    // The vectors of this solver would take tens of terabytes.
    let gmres = ["time.integrator=ark2", "implicit.solver=gmres", "implicit.restart=200"];
    let large = case(CUBE).set(&gmres).set(&["mesh.elements=[320,320,320]"]);
    refused(large, &["needs at least", "GB"]);
}
