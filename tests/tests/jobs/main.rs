//! `foehn run` as a batch job: on several ranks, restarted, stopped and killed.

mod failures;
mod halo;
mod job;
mod ranks;
mod restarts;
mod signals;

use job::{Folder, has_mpi};

/// Wind and a warm patch over a hill, with no symmetry that could hide a misplaced element. The
/// tests keep to a few variations of this and of [`SPHERE`], so that they share compiled kernels.
const SLICE: &str = r#"
math = "strict"
[mesh]
lower = [0, 0]
upper = [9000, 3000]
elements = [9, 3]
order = 2
periodic = ["x"]
terrain = "100 * sin(pi * x / 9000)^2"
[reference]
kind = "stratified"
[initial]
u = "10 + z / 1000"
theta_perturbation = "exp(-((x - 4000)^2 + (z - 1200)^2) / 2000^2)"
[time]
end = 2
dt = 0.125
[output]
every = 0.75
checkpoint_every = 1e6
formats = ["nodes", "grid"]
"#;

const SPHERE: &str = r#"
math = "strict"
[constants]
planet_radius = 10000
[mesh]
kind = "sphere"
elements = [3, 2]
order = 2
top = 3000
[reference]
kind = "stratified"
[initial]
u = "10 * cos(lat)"
theta_perturbation = "cos(lat) * sin(lon + 1) + sin(lat + z / 3000)"
[time]
end = 0.5
dt = 0.125
[output]
checkpoint_every = 1e6
formats = ["nodes", "grid"]
grid_points = [12, 7, 3]
"#;

const VISCOUS_DG: &str = "method.viscosity=50";
/// Gives the automatic filter a rough wind and a front.
const ROUGH: &str =
    "initial.u=10+5*sin(x/300)*sin(z/200) initial.theta_perturbation=if(x<4200,-3,0)";
const FILTERED_CG: &str = "method.space=cg method.hyperviscosity=1e5 method.filter_rate=0.1";
const HEVI_DG: &str = "time.integrator=ark2";
const IMEX_CG: &str = "method.space=cg time.integrator=ark2 implicit.direction=all";

/// Makes [`SLICE`] go on until it is stopped, with frequent records.
const ENDLESS: &str = "time.end=1e6 output.every=8";

/// The finite volumes have neither an order nor terrain.
fn flat_slice() -> String {
    let is_kept = |line: &&str| !line.starts_with("order") && !line.starts_with("terrain");
    SLICE.lines().filter(is_kept).collect::<Vec<_>>().join("\n")
}

/// The built-in case, cut down to a few steps on columns that are enough to share.
fn boundary_layer() -> Folder {
    let case = foehn_tests::Foehn::new("cases convective-boundary-layer").succeed().stdout;
    Folder::new(
        &case,
        "math=strict mesh.order=2 mesh.elements=5,8 initial.u=5+sin(2*pi*x/4e5) time.end=80 \
         output.every=30 output.checkpoint_every=1e6 output.formats=nodes",
    )
}
