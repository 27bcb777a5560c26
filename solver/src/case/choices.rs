//! The settings that take one of a few words.

use super::value::{Choice, choice};

choice! {
    /// The floating-point type of the state on the device.
    Precision { F64 = "f64", F32 = "f32" }
}
choice! {
    /// Whether kernels favour speed or the same bits on every device.
    Math { Fast = "fast", Strict = "strict" }
}
choice! {
    /// A Cartesian axis. Its discriminant is its index in a position.
    Axis { X = "x", Y = "y", Z = "z" }
}
choice! {
    /// The spatial discretisation.
    Space { Dg = "dg", Cg = "cg", Fv = "fv" }
}
choice! {
    /// How finite volumes rebuild a profile from the means of their cells.
    Reconstruction { Weno5 = "weno5", Minmod = "minmod" }
}
choice! {
    /// What lies under a boundary layer.
    Surface { Land = "land", Water = "water" }
}
choice! {
    /// The equation set.
    Equations { Conservative = "2c", NonConservative = "2nc" }
}
choice! {
    /// The form of the volume terms.
    Form { Split = "split", Plain = "plain" }
}
choice! {
    /// Whether a filter follows the flow, to damp what the mesh cannot resolve.
    Dissipation { Auto = "auto", None = "none" }
}
choice! {
    /// The time integrator.
    Integrator {
        Lserk = "lserk",
        Rk35 = "rk35",
        Ark2 = "ark2",
        Ark3 = "ark3",
        Ark4 = "ark4",
        Ark5 = "ark5",
        Bdf2 = "bdf2",
    }
}
choice! {
    /// Where sound and gravity waves are implicit.
    Direction { Vertical = "vertical", All = "all" }
}
choice! {
    /// Whether the implicit system is for the pressure alone, or for every variable.
    ImplicitForm { Schur = "schur", Standard = "standard" }
}
choice! {
    /// What solves the implicit system.
    Solver { Lu = "lu", Cg = "cg", Gmres = "gmres", Bicgstab = "bicgstab", Richardson = "richardson" }
}
choice! {
    /// How DG treats sound at the faces of the implicit directions.
    Flux { Centred = "centred", Rusanov = "rusanov" }
}
choice! {
    /// How the volume kernel walks an element.
    Schedule { Lines = "lines", Cube = "cube", Sliced = "sliced", TwoPass = "two-pass" }
}
choice! {
    /// A kind of output file.
    Format { Grid = "grid", Png = "png", Nodes = "nodes", Vtk = "vtk" }
}
choice! {
    /// A quantity that is written out.
    Field {
        Rho = "rho",
        U = "u",
        V = "v",
        W = "w",
        ThetaPerturbation = "theta_perturbation",
        PressurePerturbation = "pressure_perturbation",
        SurfacePressure = "surface_pressure",
    }
}

impl Field {
    /// Those that have a value at every node. The others are only drawn.
    pub const NODAL: &[Self] = Self::ALL.split_at(6).0;
}

impl Axis {
    /// The axes of a space of 2 or 3 dimensions. The vertical is last.
    pub fn spanning(dimension: usize) -> &'static [Self] {
        if dimension == 2 { &[Self::X, Self::Z] } else { Self::ALL }
    }
}
