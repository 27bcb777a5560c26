//! The results in other people's tools, `foehn plot`, and completions.

use super::meshes::{made_by_gmsh, with_mesh};
use super::*;

/// A run with three records in every format but pictures.
fn recorded(shape: &[&str], initial: &str) -> Outcome {
    case(shape).set(&["output.formats=grid,nodes,vtk", "output.every=0.01", initial]).succeed()
}

/// As in `open_results.py`, in a slice and in a cube.
const WINDS: [&str; 2] = [
    "initial.u=(x/500)^3 - (z/600)^3 + x*z/1e6",
    "initial.u=(x/500)^3 - (z/600)^3 + x*z/1e6 + (y/700)^2 * x/900",
];

/// With any terrain, a sphere shares its kernels with the tests of terrain files.
const RIDGE: &str = "mesh.terrain=2000 * cos(lat)^2 * cos(lon)^2";

#[test]
fn xarray_and_vtk_find_the_initial_wind() {
    python("open_results.py", &["2", "vtk"], &recorded(&[], WINDS[0]).path(""));
    python("open_results.py", &["3", "vtk"], &recorded(CUBE, WINDS[1]).path(""));
}

#[test]
fn vtk_finds_the_nodes_of_a_sphere_with_terrain() {
    let winds = ["initial.u=10 * cos(lat) + z / 1000", "initial.v=sin(lon) * cos(lat)^2"];
    let run = case(SPHERE).set(&winds).set(&[RIDGE, "output.formats=nodes,vtk"]).succeed();
    python("open_cells.py", &["sphere"], &run.path(""));
}

#[test]
fn vtk_finds_the_cells_of_finite_volumes() {
    let run = Foehn::simulate("rising-bubble", "cpu")
        .set(&["method.space=fv", "mesh.elements=20,20", "mesh.upper=1000,600", "time.end=0"])
        .set(&["initial.u=x / 100 + z / 30", "output.formats=nodes,vtk"]);
    python("open_cells.py", &["volumes"], &run.succeed().path(""));
}

#[test]
fn an_unstructured_mesh_is_sampled_on_a_grid_and_drawn() {
    for (dimension, wind) in ["2", "3"].into_iter().zip(WINDS) {
        let Some(mesh) = made_by_gmsh(&format!("unstructured-{dimension}")) else { return };
        let outputs = ["output.formats=grid,nodes,png", "output.every=0.01", wind];
        let run = with_mesh(mesh).set(&outputs).succeed();
        python("open_results.py", &[dimension], &run.path(""));
        plot(&run, "").succeed();
    }
}

fn plot(run: &Outcome, options: &str) -> Foehn {
    Foehn::new(&format!("plot {options}")).arg(run.path("out"))
}

/// For each frame, where red is more than blue: to the right, and upwards, as -1, 0 or 1.
fn red_sides(run: &Outcome, options: &str) -> Vec<[i32; 2]> {
    let plotted = plot(run, options).succeed();
    let bytes = std::fs::read(plotted.path(plotted.stdout.trim())).unwrap();
    let mut reader = png::Decoder::new(std::io::Cursor::new(bytes)).read_info().unwrap();
    let frames = reader.info().animation_control.map_or(1, |control| control.num_frames);
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let sides = |_| {
        let width = reader.next_frame(&mut pixels).unwrap().width as usize;
        let [red, blue] = [[0, 2], [2, 0]].map(|[more, less]| {
            let (mut sum, mut count) = ([0.0; 2], 0.0);
            for (i, pixel) in pixels.chunks(3).enumerate() {
                if pixel[more] > pixel[less].saturating_add(30) {
                    sum = [sum[0] + (i % width) as f64, sum[1] - (i / width) as f64];
                    count += 1.0;
                }
            }
            sum.map(|sum| sum / count)
        });
        // The colour bar pulls both a little.
        [0, 1].map(|i| ((red[i] - blue[i]) / (width as f64 / 8.0)).clamp(-1.0, 1.0) as i32)
    };
    (0..frames).map(sides).collect()
}

#[test]
fn plot_draws_the_slice_that_is_asked_for() {
    let run = recorded(CUBE, "initial.u=(x - 500) * (y - 500) * (z - 200) / 1e7");
    assert_eq!(red_sides(&run, "--field u --at y=900"), [[1, 0]]);
    assert_eq!(red_sides(&run, "--field U --at y=100 --time 0.01"), [[-1, 0]]);
    let run = recorded(CUBE, "initial.v=(y - 500) * (z - 200) / 1e5");
    assert_eq!(red_sides(&run, "--field v --at z=900 --out a.png"), [[0, 1]]);
    assert_eq!(red_sides(&run, "--field v --at z=0 --animate"), [[0, -1]; 3]);
    for (options, cause) in [
        ("--at z=5000", "no slice at 5000"),
        ("--at lat=45", "it has x, y, z"),
        ("--time 0.011", "the nearest is at 0.01"),
        ("--out a.gif", ".png"),
        ("--field theta", "theta_perturbation"),
    ] {
        refused(plot(&run, options), &[cause]);
    }
    refused(Foehn::new("plot nowhere"), &["nowhere/grid.nc"]);
}

#[test]
fn plot_draws_a_flat_run_and_keeps_earlier_pictures() {
    let run = recorded(&[], "initial.u=(z - 500) / 100");
    assert_eq!(red_sides(&run, "--field u"), [[0, 1]]);
    assert!(plot(&run, "").succeed().stdout.trim().ends_with("plot-2.png"));
    refused(plot(&run, "--at y=0"), &["2-D"]);
}

#[test]
fn plot_draws_maps_and_sections_of_a_sphere() {
    let winds = ["initial.u=sin(lon) * cos(lat) * (z - 3000) / 1000", "initial.v=sin(lat)"];
    let run = case(SPHERE).set(&winds).set(&["mesh.terrain=0", "output.formats=grid"]).succeed();
    assert_eq!(red_sides(&run, "--field u"), [[-1, 0]]);
    assert_eq!(red_sides(&run, "--field u --at z=9000"), [[1, 0]]);
    assert_eq!(red_sides(&run, "--field v"), [[0, 1]]);
    assert_eq!(red_sides(&run, "--field u --at lon=90"), [[0, 1]]);
    assert_eq!(red_sides(&run, "--field u --at lon=-90"), [[0, -1]]);
    assert_eq!(red_sides(&run, "--field v --at lon=0"), [[1, 0]]);
    refused(plot(&run, "--at lat=120"), &["lat runs from -90 to 90"]);
}

#[test]
fn plot_tells_close_records_apart_on_a_late_clock() {
    let late = ["time.start=1e5", "time.end=100000.02"];
    let run = recorded(&late, "initial.u=sin(x / 100)");
    let picture = |options| {
        let plotted = plot(&run, options).succeed();
        std::fs::read(plotted.path(plotted.stdout.trim())).unwrap()
    };
    assert!(picture("--time 100000.02") == picture(""));
    assert!(picture("--time 100000.01") != picture("--time 100000"));
}

#[test]
fn bash_completes_commands_and_options() {
    let script = Foehn::new("completions bash").succeed().stdout;
    for (words, expected) in [("pl", "plot"), ("plot --an", "--animate")] {
        let session = format!(
            "{script}\nCOMP_WORDS=(foehn {words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))\n\
             _foehn foehn ${{COMP_WORDS[-1]}} ${{COMP_WORDS[-2]}}; echo ${{COMPREPLY[@]}}"
        );
        let output = Command::new("bash").args(["-c", &session]).output().unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), expected);
    }
    for shell in ["zsh", "fish"] {
        assert!(Foehn::new("completions").arg(shell).succeed().stdout.contains("animate"));
    }
}
