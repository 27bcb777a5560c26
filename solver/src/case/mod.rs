//! Case files: what to simulate, validated and with every default filled in. Units are SI.
//!
//! Loading goes from `source` (text) through `document` (known keys with their origins) to
//! `resolve` and its companions (checked values). The result's types are in `settings`,
//! `mesh_settings` and `choices`.

mod choices;
mod document;
mod error;
mod keys;
mod mesh_settings;
mod resolve;
mod resolve_boundary_layer;
mod resolve_forcing;
mod resolve_implicit;
mod resolve_mesh;
mod resolve_method;
mod resolve_output;
mod settings;
mod source;
#[cfg(test)]
mod tests;
mod value;

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Serialize;

pub use choices::*;
pub use error::CaseError;
pub use mesh_settings::*;
pub use resolve_implicit::needs_rusanov;
pub use settings::*;
pub use source::BuiltIn;
pub use value::Choice;

use crate::expression::Expression;

/// A complete description of a run. Serialises with the keys of a case file, plus `name`.
#[derive(Clone, Debug, Serialize)]
pub struct Case {
    /// The built-in name, or the file's name without its extension.
    pub name: String,
    pub precision: Precision,
    pub math: Math,
    pub constants: Constants,
    pub mesh: MeshSettings,
    pub method: Method,
    pub reference: Profile,
    pub define: BTreeMap<String, Expression>,
    pub initial: InitialSettings,
    pub sponge: Option<Sponge>,
    pub forcing: Option<Forcing>,
    pub boundary_layer: Option<BoundaryLayer>,
    pub time: TimeSettings,
    /// For the IMEX integrators.
    pub implicit: Option<Implicit>,
    pub output: OutputSettings,
    pub tuning: Tuning,
}

impl Case {
    /// Loads a case file or a built-in case, then applies each `KEY=VALUE` of `overrides`.
    pub fn load(name_or_path: &str, overrides: &[String]) -> Result<Self, CaseError> {
        Self::from_source(source::Source::find(name_or_path)?, overrides)
    }

    /// The text of a case file, whose paths are relative to the working directory.
    pub fn parse(text: &str) -> Result<Self, CaseError> {
        let (name, text) = ("case".to_owned(), crate::import::text::decode(text.as_bytes()));
        Self::from_source(
            source::Source { label: name.clone(), name, directory: PathBuf::new(), text },
            &[],
        )
    }

    fn from_source(source: source::Source, overrides: &[String]) -> Result<Self, CaseError> {
        let mut document = document::Document::parse(&source)?;
        for argument in overrides {
            document.set(argument)?;
        }
        resolve::case(source.name, &document)
    }

    /// Loads a built-in case, whatever files the working directory holds.
    pub fn built_in(name: &str, overrides: &[String]) -> Result<Self, CaseError> {
        Self::from_source(BuiltIn::find(name)?.into(), overrides)
    }

    pub fn physics(&self) -> Option<&Physics> {
        self.forcing.as_ref()?.physics.as_ref()
    }

    pub fn geostrophic(&self) -> Option<&Geostrophic> {
        self.forcing.as_ref()?.geostrophic.as_ref()
    }

    /// A one-second run in the 2-D unit box of 2 x 2 elements, changed by `overrides`.
    #[cfg(test)]
    pub fn for_test(overrides: &[&str]) -> Self {
        tests::load(tests::MINIMAL, overrides).unwrap_or_else(|error| panic!("{error}"))
    }

    /// A one-second run in a 10 km shell of 6 x 3 x 3 x 2 elements, changed by `overrides`.
    #[cfg(test)]
    pub fn for_sphere_test(overrides: &[&str]) -> Self {
        tests::load(tests::SPHERE, overrides).unwrap_or_else(|error| panic!("{error}"))
    }
}
