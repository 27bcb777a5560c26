//! One way of running the solver against another.

use crate::spread;
use crate::turns::{Timing, in_turns};

const REPEATS: usize = 3;

const BOX: &str = "box.toml time.end=0.1";
/// A whole number of the intervals of the automatic filter.
const LONG: &str = "box.toml time.end=0.096";
const AUTO: &str = "method.dissipation=auto";
const SOUND: &str = "acoustic-wave method.dissipation=none";
const COARSE: &str = "box.toml mesh.order=7 mesh.elements=16,16,16 time.end=0.08";
/// A step of 0.14 s is an acoustic Courant number of 15 on this mesh.
const BUBBLE: &str = "rising-bubble mesh.elements=20,20 mesh.order=7 method.space=cg";

type Measure = fn(&Timing) -> f64;

fn stage(timing: &Timing) -> f64 {
    timing.ns_per_node_stage
}

fn simulated(timing: &Timing) -> f64 {
    timing.seconds_per_second
}

/// A name, what is compared, and the two sides as [`in_turns`] takes them. Their ends make them last
/// about equally long. RK35 has the longest step that is stable, to 5 %.
const RACES: &[(&str, Measure, [&[&str]; 2])] = &[
    ("CG over DG, N = 4", stage, [&[BOX, "method.space=cg"], &[BOX]]),
    ("CG over DG, N = 7", stage, [&[COARSE, "method.space=cg"], &[COARSE]]),
    ("filtered over plain, DG", stage, [&[LONG, AUTO], &[LONG]]),
    (
        "filtered over plain, CG",
        stage,
        [&[LONG, AUTO, "method.space=cg"], &[LONG, "method.space=cg"]],
    ),
    ("f64 over f32", stage, [&[BOX], &[BOX, "precision=f32 time.end=0.2"]]),
    ("strict over fast", stage, [&[BOX, "math=strict"], &[BOX]]),
    ("AVX2 over AVX-512", stage, [&[BOX, "time.end=0.07 @cpu:simd=avx2"], &[BOX]]),
    ("one thread over all", stage, [&[BOX, "time.end=0.054 @cpu:threads=1"], &[BOX]]),
    ("threads over two ranks", stage, [&[BOX, "@cpu:threads=2"], &[BOX, "@cpu:threads=1 *2"]]),
    (
        "ten times the elements",
        stage,
        [&[BOX, "mesh.elements=52,52,52 time.dt=0.001 time.end=0.015"], &[BOX, "time.end=0.3"]],
    ),
    (
        "RK35 over Schur",
        simulated,
        [&[BUBBLE, "time.dt=0.0136 time.end=175"], &[BUBBLE, "time.integrator=ark2 time.dt=0.14"]],
    ),
    (
        "RK35 over HEVI",
        simulated,
        [&[SOUND, "time.integrator=rk35 time.dt=2.2 time.end=440"], &[SOUND]],
    ),
];

pub fn run(filter: &str) {
    for &(name, measure, sides) in RACES.iter().filter(|race| race.0.contains(filter)) {
        let ratio = |_| {
            let [first, second] = in_turns(sides.map(|side| side.join(" ")))?;
            Ok(measure(&first) / measure(&second))
        };
        match (0..REPEATS).map(ratio).collect::<Result<_, String>>() {
            Ok(ratios) => println!("{name:<28} {}", spread(ratios)),
            Err(reason) => println!("{name:<28} did not start: {reason}"),
        }
    }
}
