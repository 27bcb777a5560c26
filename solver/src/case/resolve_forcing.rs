//! The rules of `[forcing]`.

use super::document::Document;
use super::resolve::compiled;
use super::{CaseError, Constants, Forcing, Geostrophic, Physics};
use crate::expression::Scope;

const GEOSTROPHIC: &str = "forcing.geostrophic";

pub fn forcing(
    document: &Document,
    scope: &Scope,
    constants: &Constants,
) -> Result<Option<Forcing>, CaseError> {
    let (physics, mut geostrophic) = (physics(document)?, geostrophic(document, scope)?);
    if geostrophic.is_some() && constants.rotation_rate == 0.0 {
        let reason = "without `constants.rotation_rate`";
        document.refuse_unused(GEOSTROPHIC, "constants.rotation_rate", reason)?;
        geostrophic = None;
    }
    Ok((physics.is_some() || geostrophic.is_some()).then_some(Forcing { physics, geostrophic }))
}

fn physics(document: &Document) -> Result<Option<Physics>, CaseError> {
    Ok(match document.either("forcing.file", "forcing.code")? {
        None => None,
        Some(entry) if entry.key == "forcing.file" => Some(Physics::File(document.path(entry)?)),
        Some(entry) => {
            let code =
                entry.value.as_str().ok_or_else(|| entry.expected("kernel code in quotes"))?;
            Some(Physics::Code(code.to_owned()))
        }
    })
}

fn geostrophic(document: &Document, scope: &Scope) -> Result<Option<Geostrophic>, CaseError> {
    let Some(entry) = document.get(GEOSTROPHIC) else { return Ok(None) };
    if let Some(is_on) = entry.value.as_bool() {
        return Ok(is_on.then_some(Geostrophic::InitialWind(true)));
    }
    if entry.value.as_array().is_none_or(|items| items.len() != 2) {
        return Err(entry.expected("true, false, or a list of two expressions for u and v"));
    }
    Ok(Some(Geostrophic::Given(entry.list(|item| compiled(document, scope, item))?)))
}
