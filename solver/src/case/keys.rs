//! The keys that a case may contain.

use super::error::{CaseError, Origin};
use crate::spelling::{closest, did_you_mean};

const SECTIONS: &[&str] = &[
    "constants",
    "mesh",
    "method",
    "reference",
    "define",
    "initial",
    "sponge",
    "forcing",
    "boundary_layer",
    "time",
    "output",
    "tuning",
    "implicit",
];

/// Every key but the user's own under `[define]`.
pub const KEYS: &[&str] = &[
    "precision",
    "math",
    "constants.gas_constant",
    "constants.gamma",
    "constants.reference_pressure",
    "constants.gravity",
    "constants.inverse_square_gravity",
    "constants.planet_radius",
    "constants.rotation_rate",
    "mesh.kind",
    "mesh.lower",
    "mesh.upper",
    "mesh.elements",
    "mesh.order",
    "mesh.periodic",
    "mesh.top",
    "mesh.stretch",
    "mesh.warp",
    "mesh.terrain",
    "mesh.terrain_file",
    "mesh.terrain_variable",
    "mesh.terrain_fill",
    "mesh.file",
    "mesh.walls",
    "method.space",
    "method.reconstruction",
    "method.equations",
    "method.form",
    "method.dissipation",
    "method.viscosity",
    "method.hyperviscosity",
    "method.filter_rate",
    "method.spare_initial_wind",
    "reference.kind",
    "reference.theta",
    "reference.buoyancy_frequency",
    "reference.temperature",
    "reference.file",
    "reference.sounding",
    "initial.theta_perturbation",
    "initial.pressure_perturbation",
    "initial.temperature",
    "initial.pressure",
    "initial.u",
    "initial.v",
    "initial.w",
    "sponge.rate",
    "sponge.velocity_only",
    "forcing.file",
    "forcing.code",
    "forcing.geostrophic",
    "boundary_layer.scheme",
    "boundary_layer.heat_flux",
    "boundary_layer.surface_temperature",
    "boundary_layer.surface",
    "boundary_layer.roughness_length",
    "time.start",
    "time.end",
    "time.dt",
    "time.integrator",
    "implicit.direction",
    "implicit.form",
    "implicit.solver",
    "implicit.flux",
    "implicit.final_solve",
    "implicit.tolerance",
    "implicit.max_iterations",
    "implicit.preconditioner_degree",
    "implicit.restart",
    "output.every",
    "output.checkpoint_every",
    "output.formats",
    "output.fields",
    "output.map_height",
    "output.grid_points",
    "tuning.schedule",
    "tuning.elements_per_block",
    "tuning.slice_workers",
    "tuning.block_size",
    "tuning.max_registers",
];

pub fn check_section(name: &str, origin: &Origin) -> Result<(), CaseError> {
    if SECTIONS.contains(&name) {
        return Ok(());
    }
    let hint = hint(closest(name, SECTIONS.iter().copied()), SECTIONS);
    Err(CaseError::UnknownSection { origin: origin.clone(), name: name.to_owned(), hint })
}

pub fn check_key(key: &str, origin: &Origin) -> Result<(), CaseError> {
    let (section, name) = split(key);
    if KEYS.contains(&key) || section == "define" {
        return Ok(());
    }
    let origin = origin.clone();
    if SECTIONS.contains(&key) {
        let rule = format!("is a section, not a value: write [{key}] and set its keys");
        return Err(CaseError::Invalid { origin, key: key.to_owned(), rule });
    }
    let all = || KEYS.iter().copied();
    let in_section = |known: &&str| split(known).0 == section;
    // The right name in the wrong section is likelier than a misspelling.
    let suggestion = all().find(|known| split(known).1 == name).or_else(|| {
        let candidates = || all().filter(in_section).chain(all());
        let nearest = closest(name, candidates().map(|known| split(known).1))?;
        candidates().find(|known| split(known).1 == nearest)
    });
    let siblings: Vec<_> = KEYS.iter().copied().filter(in_section).collect();
    Err(CaseError::UnknownKey { origin, key: key.to_owned(), hint: hint(suggestion, &siblings) })
}

/// The section (empty at the top level) and the name within it.
fn split(key: &str) -> (&str, &str) {
    key.split_once('.').unwrap_or(("", key))
}

fn hint(suggestion: Option<&str>, known: &[&str]) -> String {
    match suggestion {
        Some(_) => did_you_mean(suggestion),
        None => format!("; expected one of {}", known.join(", ")),
    }
}
