use std::fs::{self, File};

use super::*;

/// Writes a record of `snapshot(mesh)` at each output time, and the summary.
fn run(directory: &Path, case: &Case, snapshot: impl Fn(&Mesh) -> Snapshot) -> Option<PathBuf> {
    let mesh = Mesh::new(&case.mesh).unwrap();
    let mut output = Output::create(directory, case, &mesh, None).unwrap();
    for time in output_times(case.time.start, case.time.end, case.output.every) {
        output.write(time, &mesh, Some(&snapshot(&mesh))).unwrap();
    }
    let previous = output.previous_results().map(Path::to_owned);
    let summary = Summary {
        warnings: Vec::new(),
        status: Status::Failed,
        courant: Courant::default(),
        implicit: None,
        ranks: 1,
        boundary_layer_height: None,
        traffic: None,
        time: case.time.end,
        device: "cpu".into(),
        nodes: mesh.node_count(),
        steps: 3,
        dt: 0.5,
        mass_change: f64::NAN,
        ns_per_node_stage: 20.0,
        seconds: Seconds::default(),
        case,
    };
    output.finish(&summary).unwrap();
    previous
}

fn zeros(mesh: &Mesh) -> Snapshot {
    Snapshot::zeros(mesh.node_count())
}

/// The pressure perturbation is x - 2 z.
fn ramp(mesh: &Mesh) -> Snapshot {
    let positions = (0..mesh.element_count()).flat_map(|element| mesh.positions(element));
    let pressure_perturbation = positions.map(|[x, _, z]| x - 2.0 * z).collect();
    Snapshot { pressure_perturbation, ..zeros(mesh) }
}

fn listing(directory: &Path) -> Vec<String> {
    let entries = fs::read_dir(directory).unwrap();
    let mut names: Vec<_> =
        entries.map(|e| e.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn earlier_results_are_moved_aside_and_other_files_stay() {
    let directory = tempfile::tempdir().unwrap();
    let directory = directory.path();
    for name in ["notes.txt", "u-final.png"] {
        fs::write(directory.join(name), "mine").unwrap();
    }
    let everything = Case::for_test(&["output.formats=grid,png,nodes", "output.fields=rho"]);
    let nothing = Case::for_test(&["output.formats=[]"]);
    assert_eq!(run(directory, &everything, zeros), None);
    assert_eq!(run(directory, &nothing, zeros), Some(directory.join("previous-1")));
    assert_eq!(run(directory, &nothing, zeros), Some(directory.join("previous-2")));
    assert_eq!(
        listing(&directory.join("previous-1")),
        ["grid.nc", "nodes.nc", "rho-0000.png", "rho-0001.png", "summary.json"]
    );
    assert_eq!(
        listing(directory),
        ["notes.txt", "previous-1", "previous-2", "summary.json", "u-final.png"]
    );

    let mesh = Mesh::new(&nothing.mesh).unwrap();
    let error = Output::create(&directory.join("notes.txt"), &nothing, &mesh, None).err().unwrap();
    assert!(error.exit_status() == 2 && error.to_string().ends_with("not a directory"), "{error}");
}

#[test]
fn the_summary_holds_the_outcome_and_the_resolved_case() {
    let directory = tempfile::tempdir().unwrap();
    run(directory.path(), &Case::for_test(&["output.formats=[]"]), zeros);
    let text = fs::read_to_string(directory.path().join("summary.json")).unwrap();
    let summary: serde_json::Value = serde_json::from_str(&text).unwrap();
    assert_eq!(summary["format_version"], 1);
    assert_eq!(summary["status"], "failed");
    assert_eq!(summary["nodes"], 100);
    assert_eq!(summary.get("mass_change"), Some(&serde_json::Value::Null));
    assert_eq!(summary["case"]["constants"]["gravity"], 9.80616);
    assert_eq!(summary["case"]["reference"]["kind"], "neutral");
}

#[test]
fn datasets_end_with_the_last_field_of_the_last_record() {
    let directory = tempfile::tempdir().unwrap();
    let case = Case::for_test(&["output.formats=grid,nodes", "output.grid_points=3,2"]);
    run(directory.path(), &case, ramp);

    let grid = fs::read(directory.path().join("grid.nc")).unwrap();
    assert_eq!(grid[4..8], [0, 0, 0, 2]);
    let values = grid[grid.len() - 24..].as_chunks().0.iter().map(|&b| f32::from_be_bytes(b));
    for (found, expected) in values.zip([0.0, 0.5, 1.0, -2.0, -1.5, -1.0]) {
        assert!((found - expected).abs() < 1e-6, "{found} is not {expected}");
    }
    let nodal = ramp(&Mesh::new(&case.mesh).unwrap()).pressure_perturbation;
    let nodal: Vec<_> = nodal.into_iter().flat_map(f64::to_be_bytes).collect();
    assert!(fs::read(directory.path().join("nodes.nc")).unwrap().ends_with(&nodal));
}

#[test]
fn pictures_are_the_right_way_up_at_any_scale() {
    for upper in ["mesh.upper=1,1", "mesh.upper=1e-7,1e-7", "mesh.upper=1e12,1e12"] {
        let directory = tempfile::tempdir().unwrap();
        let case = Case::for_test(&[upper, "time.end=0", "output.fields=pressure_perturbation,u"]);
        run(directory.path(), &case, ramp);
        let file = File::open(directory.path().join("pressure_perturbation-0000.png")).unwrap();
        let mut reader = png::Decoder::new(io::BufReader::new(file)).read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
        let width = reader.next_frame(&mut bytes).unwrap().width as usize;
        let redness = |x: usize, y: usize| {
            let pixel = &bytes[3 * (x + width * y)..];
            i32::from(pixel[0]) - i32::from(pixel[2])
        };
        assert!(redness(120, 100) < -50, "the top left is negative");
        assert!(redness(600, 580) > 50, "the bottom right is positive");
    }
}

#[test]
fn a_wind_across_the_poles_reaches_the_grid_intact() {
    let directory = tempfile::tempdir().unwrap();
    let case = Case::for_sphere_test(&["time.end=0", "mesh.order=6", "output.grid_points=24,37,2"]);
    // A rigid rotation about the y axis.
    let wind = |lon: f64, lat: f64| [-lat.sin() * lon.sin(), -lon.cos()];
    run(directory.path(), &case, |mesh| {
        let positions = (0..mesh.element_count()).flat_map(|element| mesh.positions(element));
        let places = positions.map(|&position| mesh.coordinates(position));
        let (u, v) = places.map(|[lon, lat, _]| wind(lon, lat)).map(|[u, v]| (u, v)).unzip();
        Snapshot { u, v, ..zeros(mesh) }
    });
    let bytes = fs::read(directory.path().join("grid.nc")).unwrap();
    let points = 24 * 37 * 2;
    // u and v come before the last three fields.
    let (values, _) = bytes[bytes.len() - 5 * 4 * points..][..2 * 4 * points].as_chunks();
    for (n, &value) in values.iter().enumerate() {
        let (lon, lat) = (15.0 * (n % 24) as f64 - 180.0, 5.0 * (n / 24 % 37) as f64 - 90.0);
        let expected = wind(lon.to_radians(), lat.to_radians())[n / points];
        assert!((f64::from(f32::from_be_bytes(value)) - expected).abs() < 1e-5, "{lon} {lat}");
    }
}
