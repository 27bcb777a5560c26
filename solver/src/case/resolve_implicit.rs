//! The defaults and rules of `[implicit]`.

use super::document::Document;
use super::keys::KEYS;
use super::value::Entry;
use super::{
    CaseError, Direction, Equations, Flux, Form, Implicit, ImplicitForm, Integrator, MeshSettings,
    Method, Precision, Profile, Shape, Solver, Space,
};

const DIRECTION: &str = "implicit.direction";
const SOLVER: &str = "implicit.solver";
const FLUX: &str = "implicit.flux";
const FINAL_SOLVE: &str = "implicit.final_solve";
const TOLERANCE: &str = "implicit.tolerance";
const MAX_ITERATIONS: &str = "implicit.max_iterations";
const DEGREE: &str = "implicit.preconditioner_degree";
const RESTART: &str = "implicit.restart";

/// Where elements are this many times as wide as high, vertical solves beat iterating everywhere.
const THIN: f64 = 6.0;
/// Beyond this, powers of the operator lose too many digits.
const MAX_DEGREE: usize = 10;

pub fn implicit(
    document: &Document,
    integrator: Integrator,
    precision: Precision,
    method: &Method,
    mesh: &MeshSettings,
    reference: &Profile,
) -> Result<Option<Implicit>, CaseError> {
    if matches!(integrator, Integrator::Lserk | Integrator::Rk35) {
        for key in KEYS.iter().filter(|key| key.starts_with("implicit.")) {
            document.refuse_unused(key, "time.integrator", "with an explicit `time.integrator`")?;
        }
        return Ok(None);
    }
    if method.equations == Equations::Conservative && method.form == Form::Plain {
        let rule = "must be \"split\" with an IMEX integrator, whose implicit waves are those of \
                    the split form";
        return Err(document.invalid("method.form", rule));
    }
    let given_flux = document.optional(FLUX, Entry::choice)?;
    let form = document.optional("implicit.form", Entry::choice)?;
    let form = form.unwrap_or(usual_form(document, given_flux, method, mesh, reference)?);
    let (direction, solver) = direction_and_solver(document, form, mesh)?;
    let schur = form == ImplicitForm::Schur;
    let flux = match (method.space, given_flux) {
        (Space::Cg, _) => document.refuse_unused(FLUX, "method.space", "in CG").map(|()| None)?,
        (_, Some(Flux::Rusanov)) if schur => {
            let rule = "= \"rusanov\" needs `implicit.form` = \"standard\": it couples elements in \
                        every variable, so they cannot be reduced to the pressure";
            return Err(document.invalid(FLUX, rule));
        }
        _ => Some(given_flux.unwrap_or(if schur { Flux::Centred } else { Flux::Rusanov })),
    };

    let is_second_order = matches!(integrator, Integrator::Ark2 | Integrator::Bdf2);
    let final_solve = document.optional(FINAL_SOLVE, Entry::flag)?;
    if !is_second_order {
        let reason = "above second order, which it would lower";
        document.refuse_unused(FINAL_SOLVE, "time.integrator", reason)?;
    }
    let final_solve = is_second_order && final_solve.unwrap_or(direction == Direction::Vertical);

    let (usual, least) = if precision == Precision::F32 { (1e-4, 1e-6) } else { (1e-6, 1e-14) };
    let tolerance = document.optional(TOLERANCE, |entry| {
        let rule = format!("from {least:e}, which this precision can reach, to 0.1");
        entry.number_that(&rule, |tolerance| (least..=0.1).contains(&tolerance))
    })?;
    let degree = match solver {
        Solver::Lu | Solver::Cg => 0,
        Solver::Bicgstab if schur => 1,
        Solver::Gmres => 3,
        Solver::Bicgstab | Solver::Richardson => 7,
    };
    let count = |key, range| document.optional(key, |entry| entry.count(range));
    let implicit = Implicit {
        direction,
        form,
        solver,
        flux,
        final_solve,
        tolerance: tolerance.unwrap_or(usual),
        max_iterations: count(MAX_ITERATIONS, 1..=1_000_000)?.unwrap_or(2000),
        preconditioner_degree: count(DEGREE, 0..=MAX_DEGREE)?.unwrap_or(degree),
        restart: count(RESTART, 1..=200)?.unwrap_or(if schur { 12 } else { 30 }),
    };
    if solver == Solver::Lu {
        for key in [TOLERANCE, MAX_ITERATIONS, DEGREE] {
            document.refuse_unused(key, SOLVER, "on the direct solver \"lu\"")?;
        }
    }
    if solver != Solver::Gmres {
        document.refuse_unused(RESTART, SOLVER, "unless `implicit.solver` is \"gmres\"")?;
    }
    Ok(Some(implicit))
}

/// The Schur form is the faster, but in DG it needs the centred flux, which leaves the jumps between
/// elements undamped. They grow on the sphere, and at a sounding's kinks in flat elements.
fn usual_form(
    document: &Document,
    flux: Option<Flux>,
    method: &Method,
    mesh: &MeshSettings,
    reference: &Profile,
) -> Result<ImplicitForm, CaseError> {
    let asks_for_schur = flux == Some(Flux::Centred)
        || document.optional(SOLVER, Entry::choice)? == Some(Solver::Cg);
    if method.space != Space::Dg || asks_for_schur {
        return Ok(ImplicitForm::Schur);
    }
    let (direction, _) = direction_and_solver(document, ImplicitForm::Schur, mesh)?;
    let is_damped = flux == Some(Flux::Rusanov) || needs_rusanov(direction, mesh, reference);
    Ok(if is_damped { ImplicitForm::Standard } else { ImplicitForm::Schur })
}

pub fn needs_rusanov(direction: Direction, mesh: &MeshSettings, reference: &Profile) -> bool {
    mesh.is_sphere()
        || (direction == Direction::Vertical && matches!(reference, Profile::Sounding(_)))
}

fn direction_and_solver(
    document: &Document,
    form: ImplicitForm,
    mesh: &MeshSettings,
) -> Result<(Direction, Solver), CaseError> {
    let has_ground = mesh.has_columns();
    let solver = document.optional(SOLVER, Entry::choice)?;
    let prefers_columns = solver == Some(Solver::Lu) || (has_ground && aspect(mesh) >= THIN);
    let direction = document.optional(DIRECTION, Entry::choice)?;
    let direction =
        direction.unwrap_or(if prefers_columns { Direction::Vertical } else { Direction::All });
    if direction == Direction::Vertical && matches!(mesh.shape, Shape::Gmsh(_)) {
        return Err(document.invalid(
            DIRECTION,
            "must be \"all\", with an iterative solver, as a Gmsh mesh has no columns",
        ));
    }
    let refuse = |rule| Err(document.invalid(SOLVER, rule));
    let solver = match solver {
        None if direction == Direction::Vertical && has_ground => Solver::Lu,
        None if form == ImplicitForm::Schur => Solver::Cg,
        None => Solver::Gmres,
        Some(Solver::Lu) if direction == Direction::All => {
            return refuse(
                "= \"lu\" solves columns, so it needs `implicit.direction` = \"vertical\"",
            );
        }
        Some(Solver::Lu) if !has_ground => {
            return refuse("= \"lu\" needs a ground and a lid, but z is periodic; choose \"cg\"");
        }
        Some(Solver::Cg) if form == ImplicitForm::Standard => {
            return refuse(
                "= \"cg\" needs the symmetric operator of `implicit.form` = \"schur\"; choose \"gmres\"",
            );
        }
        Some(solver) => solver,
    };
    Ok((direction, solver))
}

/// The narrowest mean width of an element, over its mean height.
fn aspect(mesh: &MeshSettings) -> f64 {
    let width = match &mesh.shape {
        Shape::Sphere { radius, .. } => radius / mesh.elements[0] as f64,
        Shape::Gmsh(_) => 0.0,
        Shape::Box(shape) => (0..mesh.dimension() - 1)
            .map(|i| (shape.upper[i] - shape.lower[i]) / mesh.elements[i] as f64)
            .fold(f64::INFINITY, f64::min),
    };
    let [bottom, lid] = mesh.heights();
    width * mesh.levels() as f64 / (lid - bottom)
}
