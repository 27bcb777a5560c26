//! Preludes and kernel skeletons for each target of the foehn kernel language.
//!
//! This crate is an implementation detail of `foehn-backends`, whose code generators fill the
//! skeletons in. No template holds any part of a particular kernel.

use serde::Serialize;
use std::sync::LazyLock;
use tera::{Context, Tera};

/// A target's skeleton.
#[derive(Clone, Copy, Debug)]
pub enum Template {
    /// Rust with explicit SIMD, built as a dynamic library.
    Rust,
    /// OpenCL C 1.2.
    OpenCl,
    /// CUDA C++ for NVRTC.
    Cuda,
}

/// Fills in `template` from the fields of `values`.
///
/// # Panics
///
/// If a field is missing, which is a bug in the generator: no kernel can cause it.
pub fn render(template: Template, values: &impl Serialize) -> String {
    static TEMPLATES: LazyLock<Tera> = LazyLock::new(|| {
        let mut tera = Tera::default();
        tera.add_raw_templates([
            ("rust", include_str!("rust.tera")),
            ("opencl", include_str!("opencl.tera")),
            ("cuda", include_str!("cuda.tera")),
        ])
        .unwrap_or_else(|error| panic!("a template is broken: {error}"));
        tera
    });
    let name = match template {
        Template::Rust => "rust",
        Template::OpenCl => "opencl",
        Template::Cuda => "cuda",
    };
    Context::from_serialize(values)
        .and_then(|context| TEMPLATES.render(name, &context))
        .unwrap_or_else(|error| panic!("the {name} template cannot be filled in: {error}"))
}
