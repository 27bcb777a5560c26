//! The case files, kernel files and columns that the manual shows. Its Rust programs are doctests.

use super::meshes::made_by_gmsh;
use super::*;

const CASES: &str = include_str!("../../../docs/cases.md");
const FILES: &str = include_str!("../../../docs/files.md");
const BOUNDARY_LAYER: &str = include_str!("../../../docs/boundary-layer.md");

/// The page's fenced blocks of a language, of which there must be `COUNT`.
#[track_caller]
fn blocks<'a, const COUNT: usize>(page: &'a str, language: &str) -> [&'a str; COUNT] {
    let fenced = page.split("```").skip(1).step_by(2);
    let found = fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'));
    found.collect::<Vec<_>>().try_into().unwrap()
}

/// Builds the mesh and generates the kernels, but compiles none.
fn generate(case: &str) -> Foehn {
    Foehn::new("kernel emit case.toml --target opencl --out kernels").file("case.toml", case)
}

#[test]
fn the_cases_and_their_forcing_work() {
    let ([slice, sphere], [forcing]) = (blocks(CASES, "toml"), blocks(CASES, "rust"));
    generate(sphere).succeed();
    generate(slice).set(&["forcing.file=f.rs"]).file("f.rs", forcing).succeed();
    let ([ground], [sounding]) = (blocks(BOUNDARY_LAYER, "toml"), blocks(FILES, "text"));
    generate(&format!("{slice}{ground}")).succeed();
    generate(slice).set(&["reference.file=s"]).file("s", sounding).succeed();
}

#[test]
fn the_column_warms() {
    let [columns] = blocks(BOUNDARY_LAYER, "json");
    let run = Foehn::new("column c.json --device check").file("c.json", columns).succeed();
    let printed: serde_json::Value = serde_json::from_str(&run.stdout).unwrap();
    assert!(printed["columns"][0]["output"]["dtheta_dt"][0].as_f64().unwrap() > 0.0);
}

#[test]
fn the_valley_is_meshed_by_gmsh_and_read() {
    let Some(mesh) = made_by_gmsh("valley") else { return };
    let [case] = blocks(FILES, "toml");
    generate(case).file("valley.msh", mesh).succeed();
}
