//! The defaults and rules of `[method]`.

use super::document::Document;
use super::resolve_boundary_layer;
use super::value::Entry;
use super::{
    CaseError, Dissipation, Equations, Form, MeshSettings, Method, Reconstruction, Shape, Space,
};

const SPACE: &str = "method.space";
const SPARE: &str = "method.spare_initial_wind";
const RECONSTRUCTION: &str = "method.reconstruction";

pub fn method(document: &Document) -> Result<Method, CaseError> {
    const EQUATIONS: &str = "method.equations";
    let space = document.optional(SPACE, Entry::choice)?.unwrap_or(Space::Dg);
    if space == Space::Fv {
        return finite_volumes(document);
    }
    document.refuse_unused(RECONSTRUCTION, SPACE, "unless `method.space` is \"fv\"")?;
    let equations = document.optional(EQUATIONS, Entry::choice)?.unwrap_or(Equations::Conservative);
    if equations == Equations::NonConservative {
        if space == Space::Dg {
            let rule = "= \"2nc\" needs `method.space` = \"cg\": DG joins elements by fluxes, \
                        which only the conservation form \"2c\" has";
            return Err(document.invalid(EQUATIONS, rule));
        }
        document.refuse_unused("method.form", EQUATIONS, "on the equations \"2nc\"")?;
    }
    let coefficient =
        |key| document.optional(key, Entry::non_negative).map(|value| value.unwrap_or(0.0));
    let names_its_own = ["method.viscosity", "method.hyperviscosity", "method.filter_rate"]
        .iter()
        .any(|key| document.get(key).is_some());
    let usual = if names_its_own { Dissipation::None } else { Dissipation::Auto };
    Ok(Method {
        space,
        equations,
        form: document.optional("method.form", Entry::choice)?.unwrap_or(Form::Split),
        reconstruction: None,
        dissipation: document.optional("method.dissipation", Entry::choice)?.unwrap_or(usual),
        spare_initial_wind: document.optional(SPARE, Entry::flag)?.unwrap_or(false),
        viscosity: coefficient("method.viscosity")?,
        hyperviscosity: coefficient("method.hyperviscosity")?,
        filter_rate: coefficient("method.filter_rate")?,
    })
}

fn finite_volumes(document: &Document) -> Result<Method, CaseError> {
    for key in [
        "mesh.order",
        "method.equations",
        "method.form",
        "method.dissipation",
        "method.hyperviscosity",
        "method.filter_rate",
        "time.integrator",
        "tuning.schedule",
        "tuning.slice_workers",
    ] {
        document.refuse_unused(
            key,
            SPACE,
            "on finite volumes, which have a scheme of their own",
        )?;
    }
    if document.optional(SPARE, Entry::flag)? == Some(true) {
        let rule = "cannot be used with finite volumes, whose scheme itself smooths the wind";
        return Err(document.invalid(SPARE, rule));
    }
    Ok(Method {
        space: Space::Fv,
        dissipation: Dissipation::None,
        spare_initial_wind: false,
        equations: Equations::Conservative,
        form: Form::Plain,
        reconstruction: Some(
            document.optional(RECONSTRUCTION, Entry::choice)?.unwrap_or(Reconstruction::Weno5),
        ),
        viscosity: document.optional("method.viscosity", Entry::non_negative)?.unwrap_or(0.0),
        hyperviscosity: 0.0,
        filter_rate: 0.0,
    })
}

/// Finite volumes must not quietly drop any part of the physical problem.
pub fn refuse_beyond_finite_volumes(
    document: &Document,
    mesh: &MeshSettings,
) -> Result<(), CaseError> {
    if mesh.dimension() != 2 || !matches!(mesh.shape, Shape::Box(_)) {
        let rule =
            "= \"fv\" needs a 2-D box, as the scheme sweeps along x and z; choose \"dg\" or \"cg\"";
        return Err(document.invalid(SPACE, rule));
    }
    let moved = ["mesh.terrain", "mesh.terrain_file", "mesh.stretch", "mesh.warp"]
        .map(|key| (key, "needs equal cells over flat ground"));
    let sources = ["sponge.rate", "forcing.file", "forcing.code", "boundary_layer.scheme"]
        .map(|key| (key, "has no source terms but gravity"));
    let has_scheme = resolve_boundary_layer::is_on(document)?;
    let is_used =
        |key| document.get(key).is_some() && (key != "boundary_layer.scheme" || has_scheme);
    match moved.into_iter().chain(sources).find(|&(key, _)| is_used(key)) {
        Some((key, reason)) => Err(document
            .invalid(key, format!("cannot be used with `{SPACE}` = \"fv\", which {reason}"))),
        None => Ok(()),
    }
}
