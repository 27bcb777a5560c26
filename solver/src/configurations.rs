//! Tiny runs that between them use every solver kernel and every switch of those kernels.
//! `foehn selftest` runs them, and the test crate includes this file to take them through the GPU
//! compilers.

/// A built-in case, cut down to a few elements and steps.
pub struct Configuration {
    /// For messages.
    pub name: &'static str,
    /// The built-in case.
    pub case: &'static str,
    /// Its overrides.
    pub overrides: &'static [&'static str],
}

/// Each takes a few steps on a few hundred nodes, so that even an interpreter runs it in seconds.
pub const CONFIGURATIONS: &[Configuration] = &[
    Configuration {
        name: "viscous DG slice, filtered automatically",
        case: "rising-bubble",
        overrides: &[
            "mesh.elements=[3,3]",
            "mesh.order=3",
            "method.viscosity=500",
            "method.dissipation=auto",
            "initial.u=10*sin(x/70)*sin(z/90)",
            "time.dt=0.1",
            "time.end=0.4",
        ],
    },
    Configuration {
        name: "filtered CG 2NC slice in f32, sliced",
        case: "rising-bubble",
        overrides: &[
            "mesh.elements=[3,3]",
            "mesh.order=3",
            "precision=f32",
            "method.space=cg",
            "method.equations=2nc",
            "method.viscosity=500",
            "method.hyperviscosity=1e5",
            "method.filter_rate=1",
            "sponge.rate=z/1e4",
            "time.integrator=rk35",
            "time.dt=0.1",
            "time.end=0.2",
            "tuning.schedule=sliced",
        ],
    },
    Configuration {
        name: "plain DG box, two passes",
        case: "rising-bubble-3d",
        overrides: &[
            "mesh.elements=[2,1,2]",
            "mesh.order=2",
            "mesh.periodic=[\"y\"]",
            "method.form=plain",
            "method.viscosity=0",
            "method.dissipation=none",
            "time.integrator=lserk",
            "constants.rotation_rate=0.1",
            "forcing.geostrophic=[\"5\", \"z/500\"]",
            "initial.u=z/100",
            "time.dt=0.1",
            "time.end=0.2",
            "tuning.schedule=two-pass",
        ],
    },
    Configuration {
        name: "inviscid CG slice over a hill, filtered",
        case: "schaer-mountain",
        overrides: &[
            "mesh.elements=[3,2]",
            "mesh.order=3",
            "method.space=cg",
            "method.filter_rate=0.1",
            "method.spare_initial_wind=true",
            "tuning.schedule=lines",
            "time.integrator=rk35",
            "time.dt=1",
            "time.end=2",
        ],
    },
    Configuration {
        name: "rotating DG sphere with hyperviscosity",
        case: "acoustic-wave",
        overrides: &[
            "mesh.elements=[1,1]",
            "mesh.order=2",
            "method.space=dg",
            "time.integrator=lserk",
            "constants.rotation_rate=1e-3",
            "constants.planet_radius=2e4",
            "method.hyperviscosity=1e12",
            "time.dt=2",
            "time.end=4",
        ],
    },
    Configuration {
        name: "forced CG sphere, columns in Schur form",
        case: "held-suarez",
        overrides: &[
            "mesh.elements=[1,2]",
            "mesh.order=2",
            "initial.u=20*cos(lat)",
            "time.dt=100",
            "time.end=100",
        ],
    },
    Configuration {
        name: "CG slice over a hill, conjugate gradients",
        case: "schaer-mountain",
        overrides: &[
            "mesh.elements=[3,2]",
            "mesh.order=3",
            "method.space=cg",
            "method.dissipation=none",
            "time.integrator=ark2",
            "implicit.tolerance=1e-12",
            "time.dt=4",
            "time.end=4",
        ],
    },
    Configuration {
        name: "upright CG box, conjugate gradients by lines",
        case: "rising-bubble-3d",
        overrides: &[
            "mesh.upper=[1000,500,1000]",
            "mesh.elements=[2,1,2]",
            "mesh.order=3",
            "method.space=cg",
            "method.viscosity=0",
            "method.dissipation=none",
            "reference.kind=stratified",
            "time.integrator=ark2",
            "implicit.tolerance=1e-12",
            // The second step is too short for the preconditioner.
            "time.dt=4",
            "time.end=4.2",
        ],
    },
    Configuration {
        name: "DG slice over a hill, standard form, GMRES",
        case: "schaer-mountain",
        overrides: &[
            "mesh.elements=[3,2]",
            "mesh.order=2",
            "method.dissipation=none",
            "time.integrator=bdf2",
            "implicit.form=standard",
            "implicit.preconditioner_degree=0",
            "implicit.tolerance=1e-12",
            "time.dt=2",
            "time.end=4",
        ],
    },
    Configuration {
        name: "viscous finite volumes",
        case: "density-current",
        overrides: &["method.space=fv", "mesh.elements=[11,6]", "time.dt=2", "time.end=4"],
    },
    Configuration {
        name: "DG slice with a boundary layer",
        case: "convective-boundary-layer",
        overrides: &[
            "mesh.elements=[1,2]",
            "mesh.order=2",
            "initial.u=5",
            "method.dissipation=none",
            "time.integrator=lserk",
            "time.dt=1",
            "time.end=2",
        ],
    },
];
