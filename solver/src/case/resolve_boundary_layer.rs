//! The defaults and rules of `[boundary_layer]`.

use super::document::Document;
use super::resolve::formula;
use super::value::{Entry, choice};
use super::{BoundaryLayer, CaseError, Choice, MeshSettings, Surface};
use crate::expression::Scope;

const SCHEME: &str = "boundary_layer.scheme";
const FLUX: &str = "boundary_layer.heat_flux";
const TEMPERATURE: &str = "boundary_layer.surface_temperature";
const SURFACE: &str = "boundary_layer.surface";
const ROUGHNESS: &str = "boundary_layer.roughness_length";

choice! {
    Scheme { Ysu = "ysu", None = "none" }
}

pub fn is_on(document: &Document) -> Result<bool, CaseError> {
    Ok(document.optional(SCHEME, Entry::choice::<Scheme>)?.is_some_and(|it| it != Scheme::None))
}

pub fn boundary_layer(
    document: &Document,
    scope: &Scope,
    mesh: &MeshSettings,
) -> Result<Option<BoundaryLayer>, CaseError> {
    let scheme = document.optional(SCHEME, Entry::choice)?.unwrap_or(Scheme::None);
    let (heat_flux, temperature) =
        (formula(document, scope, FLUX)?, formula(document, scope, TEMPERATURE)?);
    let (surface, roughness_length) =
        (document.optional(SURFACE, Entry::choice)?, formula(document, scope, ROUGHNESS)?);
    if scheme == Scheme::None {
        for key in [FLUX, TEMPERATURE, SURFACE, ROUGHNESS] {
            document.refuse_unused(key, SCHEME, "unless `boundary_layer.scheme` is \"ysu\"")?;
        }
        return Ok(None);
    }
    if !mesh.has_columns() {
        return Err(
            document.invalid(SCHEME, "needs columns of nodes on a ground, which this mesh lacks")
        );
    }
    if mesh.levels() * mesh.order < 2 {
        return Err(document.invalid(SCHEME, "needs at least three heights of nodes"));
    }
    let Some(given) = document.either(FLUX, TEMPERATURE)? else {
        return Err(document.invalid(SCHEME, format!("needs `{FLUX}` or `{TEMPERATURE}`")));
    };
    let surface = surface.unwrap_or(Surface::Land);
    if surface == Surface::Water {
        document.refuse_unused(
            ROUGHNESS,
            SURFACE,
            "over water, whose roughness follows from the wind",
        )?;
    }
    Ok(Some(BoundaryLayer {
        scheme: scheme.name(),
        heat_flux: heat_flux.filter(|_| given.key == FLUX),
        surface_temperature: temperature.filter(|_| given.key == TEMPERATURE),
        surface,
        roughness_length,
    }))
}
