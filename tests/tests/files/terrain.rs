//! Terrain from files.

use super::*;

const X: [f64; 5] = [0.0, 250.0, 500.0, 750.0, 1000.0];
const Y: [f64; 6] = [0.0, 250.0, 500.0, 750.0, 1000.0, 1250.0];

/// Bilinear in each cell and without symmetry, so that interpolation must give it exactly.
const GROUND: &str = "mesh.terrain=abs(x - 250)/10 + y/25 + x*y/12500";

fn height(x: f64, y: f64) -> f64 {
    (x - 250.0).abs() / 10.0 + y / 25.0 + x * y / 12500.0
}

/// One line for each y.
fn rows(ys: impl Iterator<Item = f64>, separator: &str) -> Vec<String> {
    ys.map(|y| X.map(|x| height(x, y).to_string()).join(separator)).collect()
}

pub fn esri() -> String {
    let header = "ncols 5\nnrows 6\nxllcorner -125.0\nyllcorner -125.0\ncellsize 250.0\n";
    format!("{header}NODATA_value -1\n{}\n", rows(Y.into_iter().rev(), " ").join("\n"))
}

pub fn xyz() -> String {
    Y.map(|y| X.map(|x| format!("{x:?} {y:?} {:?}\n", height(x, y))).concat()).concat()
}

/// The file that `ncgen` makes, with `x` and `y` as coordinates.
fn netcdf(kind: &str, declarations: &str, ys: [f64; 6], values: &str) -> Option<Vec<u8>> {
    let (folder, list) = (tempfile::tempdir().unwrap(), |line: &[f64]| format!("{line:?}"));
    let text = format!(
        "netcdf t {{ dimensions: x = 5; y = 6; time = unlimited; variables: float x(x); \
         x:units = \"km\"; double y(y); {declarations} data: x = {}; y = {}; h = {values}; }}",
        list(&X.map(|x| x / 1e3)),
        list(&ys),
    );
    std::fs::write(folder.path().join("t.cdl"), text.replace(['[', ']'], "")).unwrap();
    let mut ncgen = Command::new("ncgen");
    let status = ncgen.args(["-k", kind, "-o", "t.nc", "t.cdl"]).current_dir(&folder).status();
    assert!(status.map_err(|error| skip("ncgen", &error.to_string())).ok()?.success());
    Some(std::fs::read(folder.path().join("t.nc")).unwrap())
}

fn plain_netcdf(kind: &str, declarations: &str) -> Option<Vec<u8>> {
    netcdf(kind, declarations, Y, &rows(Y.into_iter(), ",").join(","))
}

pub fn with_terrain(contents: impl AsRef<[u8]>) -> Foehn {
    case(CUBE).set(&["mesh.terrain_file=my hill", "time.end=0"]).file("my hill", contents)
}

#[track_caller]
fn assert_same_nodes(run: Foehn, expected: &Outcome) {
    let (found, expected) = (positions(&run.succeed()), positions(expected));
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.as_flattened().iter().zip(expected.as_flattened()) {
        assert_near(*a, *b, 1e-9);
    }
}

#[test]
fn every_format_and_order_of_rows_gives_the_mesh_of_the_formula() {
    let expected = case(CUBE).set(&[GROUND]).succeed();
    let mut shuffled: Vec<_> = xyz().lines().map(str::to_owned).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut shuffled);
    let centred = esri().replace("corner -125.0", "center 0").to_uppercase();
    let texts = [esri(), centred, xyz(), shuffled.join("\n")].map(|text| Some(text.into_bytes()));
    let falling = rows(Y.into_iter().rev(), ",").join(",");
    let transposed = X.map(|x| Y.map(|y| height(x, y).to_string()).join(",")).join(",");
    let packed = Y.map(|y| X.map(|x| (2.0 * height(x, y) - 20.0).to_string()).join(",")).join(",");
    let binaries = [
        plain_netcdf("classic", "double h(y, x);"),
        plain_netcdf("64-bit-offset", "float h(time, y, x);"),
        netcdf("classic", "double h(y, x);", Y.map(|y| 1250.0 - y), &falling),
        netcdf("classic", "double h(x, y);", Y, &transposed),
        netcdf("classic", "short h(y, x); h:scale_factor = 0.5; h:add_offset = 10.;", Y, &packed),
    ];
    for contents in texts.into_iter().chain(binaries).flatten() {
        assert_same_nodes(with_terrain(contents), &expected);
    }
}

#[test]
fn a_profile_gives_the_ground_of_a_slice() {
    let run = case(&["mesh.terrain_file=p.csv"]).file("p.csv", "x,h\n1000,75\n250,0\n0,25\n");
    assert_same_nodes(run, &case(&["mesh.terrain=abs(x - 250)/10"]).succeed());
}

#[test]
fn a_spoilt_first_row_of_a_profile_is_not_a_title() {
    let profile = |text| case(&["mesh.terrain_file=p"]).file("p", text);
    refused(profile("x,h\nn/a,9\n0,25\n1000,75\n"), &["p:2:", "`n/a` is not a number"]);
    refused(profile("Run 5\n250,0\n1000,75\n"), &["covers 250 to 1000, which", "node at 0;"]);
}

#[test]
fn terrain_from_a_pipe_keeps_its_first_bytes() {
    let run = case(&["mesh.terrain_file=/dev/stdin"]).piped("1000 75\n250 0\n0 25\n");
    assert_same_nodes(run, &case(&["mesh.terrain=abs(x - 250)/10"]).succeed());
}

#[test]
fn unusable_heights_are_blamed_on_the_key_of_the_file() {
    let profile = |text| case(&["mesh.terrain_file=p"]).file("p", text);
    refused(profile("0 0\n1000 1000"), &["`mesh.terrain_file` is 1000.0", "reaches the lid"]);
    refused(profile("0 -1e13\n1000 0"), &["`mesh.terrain_file` is", "must be finite, and above"]);
    let slope = profile("0 0\n1000 50").set(&["mesh.periodic=x"]);
    refused(slope, &["`mesh.terrain_file` must be periodic in x"]);
    let cliff = profile("0 0\n900 0\n1000 900\n2000 900").set(&["mesh.warp=x + z, z"]);
    refused(cliff, &["`mesh.terrain_file`, on top of `mesh.warp`, inverts"]);
}

#[test]
fn a_global_map_wraps_round_the_sphere() {
    let point = |lon: i32, lat: i32| format!("{lon} {lat} {}\n", 100 + lon.abs() + lat);
    let map: String = (-2..2).flat_map(|i| (-1..=1).map(move |j| point(90 * i, 90 * j))).collect();
    let run = case(SPHERE).set(&["mesh.terrain_file=map"]).file("map", map).succeed();
    let [lon, lat, height] = ["lon", "lat", "height"].map(|name| run.variable(name));
    let ground: Vec<_> = (0..lon.len()).filter(|&i| height[i] < 1000.0).collect();
    assert_eq!(ground.len(), 6 * 16);
    for i in ground {
        assert_near(height[i], 100.0 + lon[i].abs().min(360.0 - lon[i]) + lat[i], 1e-6);
    }
}

#[test]
fn a_missing_height_is_refused_or_filled_as_asked() {
    // Only the point at x = 250 and y = 0 has a height of 0.
    let expected = case(CUBE).set(&[GROUND]).succeed();
    let holed = |marker: &str| {
        rows(Y.into_iter(), ",").join(",").replacen(",0,", &format!(",{marker},"), 1)
    };
    let point = "250.0 0.0 0.0\n";
    let texts = [
        esri().replace(" 0 ", " -1 "),
        esri().replace("value -1", "value -3.4028234663852886e38").replace(" 0 ", " -3.402823e38 "),
        xyz().replace(point, ""),
        xyz().replace(point, "250 0 NaN\n"),
        xyz().replace(point, "250 0 #N/A # a lake!\n"),
        xyz().replace(point, "250 0 -9999\n"),
        xyz().replace(point, "250 0 \n").replace(' ', ","),
    ];
    let binaries = [
        netcdf("classic", "float h(y, x);", Y, &holed("_")),
        netcdf("classic", "short h(y, x); h:_FillValue = -5s;", Y, &holed("-5")),
        netcdf("classic", "float h(y, x); h:missing_value = 1e20;", Y, &holed("1e20")),
    ];
    for contents in texts.map(String::into_bytes).into_iter().chain(binaries.into_iter().flatten())
    {
        refused(with_terrain(&contents), &["my hill", "missing", "mesh.terrain_fill"]);
        assert_same_nodes(with_terrain(&contents).set(&["mesh.terrain_fill=0"]), &expected);
    }
}

#[test]
fn doubtful_terrain_is_refused() {
    for (text, words) in [
        (format!("lat lon height\n{}", xyz()), ["my hill:1:", "first column"]),
        (format!("~{}", xyz()), ["my hill:1:", "`~0.0` is not a number"]),
        (xyz() + "0 0 7\n", ["my hill:31:", "line 1 gives this point another height"]),
        (xyz() + "0 0\n", ["my hill:31:", "found 2 numbers"]),
        (xyz().replace("1000.0 ", "900.0 "), ["my hill:", "covers 0 to 900"]),
        ("0 1\n1000 2\n".to_owned(), ["my hill:", "needs a map"]),
        (esri().replace("nrows 6", "nrows 7"), ["my hill:", "it has 30"]),
        (esri().replace(" 0 ", " o "), ["my hill:12:", "`o` is not a number"]),
    ] {
        refused(with_terrain(text), &words);
    }
    for (kind, declarations, cause) in [
        ("netCDF-4", "float h(y, x);", "nccopy"),
        ("classic", "float h(y, x); h:units = \"ft\";", "must be in m"),
        ("classic", "float h(y, x); float mask(y, x);", "one of h, mask"),
    ] {
        let Some(contents) = plain_netcdf(kind, declarations) else { return };
        refused(with_terrain(&contents), &["my hill:", cause]);
        if declarations.contains("mask") {
            with_terrain(contents).set(&["mesh.terrain_variable=h"]).succeed();
        }
    }
}

#[test]
fn a_wild_count_in_a_netcdf_header_never_crashes() {
    let Some(clean) = plain_netcdf("classic", "short h(y, x);") else { return };
    for word in (4..clean.len()).step_by(4) {
        let mut damaged = clean.clone();
        damaged[word] = 0x7F;
        let run = with_terrain(damaged).run();
        assert!(matches!(run.status, 0 | 2), "{word}: {}", run.stderr);
    }
}

#[test]
fn damaged_terrain_never_crashes() {
    let binary = plain_netcdf("classic", "short h(y, x);");
    for clean in [esri().into_bytes(), xyz().into_bytes()].into_iter().chain(binary) {
        survives_damage("my hill", &clean, || with_terrain(""));
    }
}
