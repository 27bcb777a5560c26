//! Kernels that are read from a file while the program runs.

use crate::error::{Error, Result};
use crate::variant::{Generic, Variant};
use foehn_kernel_dsl::syntax::Kind;
use foehn_kernel_dsl::{Constant, GenericArgument, GenericRole, Item, ScalarType};
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

const MAX_FILE_BYTES: u64 = 1 << 20;

/// The checked kernels, device functions, structs and constants of one file.
#[derive(Clone, Debug)]
pub struct KernelFile {
    name: String,
    items: Vec<Arc<Item>>,
}

impl KernelFile {
    /// Reads and checks the file: UTF-8, or UTF-16 with a byte-order mark.
    pub fn load(path: impl AsRef<Path>) -> Result<KernelFile> {
        let name = path.as_ref().display().to_string();
        let refuse =
            |problem: String| Error::Source { message: format!("cannot read {name}: {problem}") };
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| refuse(error.to_string()))?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(refuse(format!("a kernel file has at most {MAX_FILE_BYTES} bytes")));
        }
        // Bytes of a legacy code page are harmless in comments, and refused by line elsewhere.
        KernelFile::parse(&name, &encoding_rs::UTF_8.decode(&bytes).0)
    }

    /// Checks `text`. Messages refer to it by `name`.
    pub fn parse(name: &str, text: &str) -> Result<KernelFile> {
        // A bare carriage return would let a comment swallow the lines after it.
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let items =
            foehn_kernel_dsl::read_file(name, &text).map_err(|mistake| Error::source(&mistake))?;
        Ok(KernelFile { name: name.to_owned(), items })
    }

    /// The names of the functions marked `#[kernel]`, in the file's order.
    pub fn kernels(&self) -> impl Iterator<Item = &str> {
        self.items.iter().filter(|item| item.kind() == Kind::Kernel).map(|item| item.name())
    }

    /// The names of a kernel's generic parameters, in order.
    pub fn generics(&self, kernel: &str) -> Result<Vec<&str>> {
        Ok(self.find(kernel, Kind::Kernel)?.generics().map(|(name, _)| name).collect())
    }

    /// The names of a device function's parameters, in order.
    pub fn parameters(&self, function: &str) -> Result<Vec<&str>> {
        Ok(self.find(function, Kind::Function)?.parameters().collect())
    }

    /// Chooses a value for each of a kernel's generic parameters, in order.
    pub fn variant(&self, kernel: &str, generics: &[Generic]) -> Result<Variant> {
        Ok(Variant::new(Ok(Arc::clone(self.find(kernel, Kind::Kernel)?)), generics.to_vec()))
    }

    /// Like [`KernelFile::variant`], with each value as text: `f64`, `4`, `true`, `1.0,2.5`.
    pub fn variant_from_text(&self, kernel: &str, values: &[&str]) -> Result<Variant> {
        let item = self.find(kernel, Kind::Kernel)?;
        let mut generics: Vec<Generic> = Vec::new();
        for (position, (name, role)) in item.generics().enumerate() {
            let text = values.get(position).copied().unwrap_or_default();
            let element = match role {
                GenericRole::Type => None,
                GenericRole::Constant(ty) => Some(ty),
                GenericRole::ConstantOf(position) => match generics[position].0 {
                    GenericArgument::Type(ty) => Some(ty),
                    GenericArgument::Constant(_) => None,
                },
            };
            let parsed = match element {
                Some(ty) => text
                    .split(',')
                    .map(|part| parse(ty, part.trim()))
                    .collect::<Option<_>>()
                    .map(GenericArgument::Constant),
                None => ScalarType::ALL
                    .into_iter()
                    .find(|ty| ty.name() == text)
                    .map(GenericArgument::Type),
            };
            generics.push(Generic(parsed.ok_or_else(|| Error::Setting {
                setting: format!("`{name}` of `{kernel}`"),
                problem: format!(
                    "expected {}, found `{text}`",
                    element.map_or("a type such as f64".to_owned(), |ty| format!(
                        "a value of type {ty}"
                    ))
                ),
            })?));
        }
        if values.len() > generics.len() {
            return Err(Error::argument(
                kernel,
                format!("it takes {} generic arguments, found {}", generics.len(), values.len()),
            ));
        }
        self.variant(kernel, &generics)
    }

    pub(crate) fn find(&self, name: &str, kind: Kind) -> Result<&Arc<Item>> {
        let candidates = || self.items.iter().filter(|item| item.kind() == kind);
        candidates().find(|item| item.name() == name).ok_or_else(|| {
            let noun = if kind == Kind::Kernel { "kernel" } else { "device function" };
            let known: Vec<&str> = candidates().map(|item| item.name()).collect();
            let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
            Error::Source {
                message: format!("{} has no {noun} `{name}`; it has {known}", self.name),
            }
        })
    }
}

fn parse(ty: ScalarType, text: &str) -> Option<Constant> {
    match ty {
        ScalarType::Bool => text.parse::<bool>().ok().map(Constant::from),
        ScalarType::F32 => text.parse::<f32>().ok().map(Constant::from),
        ScalarType::F64 => text.parse::<f64>().ok().map(Constant::from),
        _ => text
            .parse()
            .ok()
            .filter(|value| (ty.limits().0..=ty.limits().1).contains(value))
            .map(|value| Constant::integer(ty, value)),
    }
}
