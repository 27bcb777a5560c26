//! How long a step each integrator can take.

use crate::case::{Case, Direction, Integrator, Space};
use crate::kernels::diagnostics::StepLimits;
use foehn_backends::Real;

/// The automatic step is this fraction of the stability limit, which varies a little with the order.
const SAFETY: f64 = 0.8;
/// The Laplacian's spectral radius is at most this over Δ² in one dimension. From the eigenvalues of
/// orders 1 to 15: the greatest is BR1's 6.41, at order 2.
const LAPLACIAN_RADIUS: f64 = 6.5;
/// With sound implicit, the wind's limit over that of explicit sound: 0.55 over 0.7 for ARK2 in CG.
const ADVECTIVE_SHARE: f64 = 0.78;
/// With sound implicit in all directions, calm air would allow any step. Assuming this Mach number
/// gives an acoustic Courant number near 15, beyond which the iterations cost what the step saves.
const GUSTS: f64 = 0.02;

pub fn step_limits<T: Real>(case: &Case) -> StepLimits<T> {
    // The greatest Courant numbers of explicit sound in one dimension at order 4, in CG and in DG,
    // and how far the stability region reaches along the negative real axis.
    let (in_cg, in_dg, real_limit) = match case.time.integrator {
        Integrator::Lserk => (2.31, 1.34, 4.656),
        Integrator::Rk35 => (1.86, 1.79, 6.213),
        Integrator::Ark2 if case.implicit.is_some_and(|it| it.final_solve) => (1.15, 0.45, 2.512),
        Integrator::Ark2 => (0.7, 0.3, 2.512),
        Integrator::Ark3 => (1.15, 0.7, 3.664),
        // Beyond this, some undamped waves grow by 2 % or more in each step.
        Integrator::Ark4 => (0.5, 0.9, 4.234),
        Integrator::Ark5 => (0.7, 0.5, 3.827),
        // Undamped waves grow by 0.75 (ωΔt)⁴ in each step, which this keeps near 1e-4.
        Integrator::Bdf2 => (0.1, 0.1, 1.333),
    };
    let (method, damping) = (&case.method, SAFETY * real_limit);
    let courant = SAFETY * if method.space == Space::Cg { in_cg } else { in_dg };
    let is_all_implicit = case.implicit.is_some_and(|it| it.direction == Direction::All);
    StepLimits {
        waves: T::from_f64(1.0 / courant),
        wind: T::from_f64(1.0 / (ADVECTIVE_SHARE * courant)),
        gusts: T::from_f64(if is_all_implicit { GUSTS } else { 0.0 }),
        viscosity: T::from_f64(method.viscosity * LAPLACIAN_RADIUS / damping),
        hyperviscosity: T::from_f64(method.hyperviscosity * LAPLACIAN_RADIUS.powi(2) / damping),
    }
}
