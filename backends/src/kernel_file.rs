//! Kernels that are read from a file while the program runs.

use crate::error::{Error, Result};
use crate::variant::{Generic, Variant};
use foehn_kernel_dsl::syntax::Kind;
use foehn_kernel_dsl::{Constant, GenericArgument, GenericRole, HostType, Item, ScalarType};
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

    /// What is legal in the file but probably not meant, such as an unused variable.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.items.iter().flat_map(|item| item.warnings()).map(|warning| warning.to_string())
    }

    /// The names of a kernel's generic parameters, in order.
    pub fn generics(&self, kernel: &str) -> Result<Vec<&str>> {
        Ok(self.find(kernel, Kind::Kernel)?.generics().map(|(name, _)| name).collect())
    }

    /// The names of a device function's or a kernel's parameters, in order.
    pub fn parameters(&self, function: &str) -> Result<Vec<&str>> {
        Ok(self
            .find(function, Kind::Kernel)
            .or_else(|_| self.find(function, Kind::Function))?
            .parameters()
            .collect())
    }

    /// Chooses a value for each of a kernel's generic parameters, in order.
    pub fn variant(&self, kernel: &str, generics: &[Generic]) -> Result<Variant> {
        Ok(Variant::new(Ok(Arc::clone(self.find(kernel, Kind::Kernel)?)), generics.to_vec()))
    }

    /// Like [`KernelFile::variant`], with each value as text: `f64`, `4`, `true`, `1.0,2.5`.
    /// A struct is given as its numbers in order, and an enum as a variant's name and then its numbers.
    pub fn variant_from_text(&self, kernel: &str, values: &[&str]) -> Result<Variant> {
        let item = self.find(kernel, Kind::Kernel)?;
        let mut generics: Vec<Generic> = Vec::new();
        for (position, (name, role)) in item.generics().enumerate() {
            let text = values.get(position).copied().unwrap_or_default();
            let type_at = |position: usize| match generics.get(position) {
                Some(Generic(GenericArgument::Type(ty))) => *ty,
                _ => ScalarType::U64,
            };
            let mut parts = text.split(',').map(str::trim);
            let mut numbers = |ty: ScalarType| {
                let all = parts.by_ref().map(|part| parse(ty, part)).collect::<Option<_>>();
                (all.map(GenericArgument::Constant), format!("a value of type {ty}"))
            };
            let (parsed, expected) = match role {
                GenericRole::Type => {
                    let found = ScalarType::ALL.into_iter().find(|ty| ty.name() == text);
                    (found.map(GenericArgument::Type), "a type such as f64".to_owned())
                }
                GenericRole::Constant(ty) => numbers(ty),
                GenericRole::ConstantOf(position) => numbers(type_at(position)),
                GenericRole::Compound(ty) => {
                    let (types, mut all): (Vec<_>, _) =
                        ((0..position).map(type_at).collect(), Vec::new());
                    let read = ty
                        .as_ref()
                        .and_then(|ty| parse_compound(ty, &types, Some(&mut parts), &mut all));
                    (
                        read.filter(|()| parts.next().is_none())
                            .map(|()| GenericArgument::Constant(all)),
                        describe(ty.as_ref()),
                    )
                }
            };
            generics.push(Generic(parsed.ok_or_else(|| Error::Setting {
                setting: format!("`{name}` of `{kernel}`"),
                problem: format!("expected {expected}, found `{text}`"),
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
        let candidates =
            || self.items.iter().filter(|item| item.kind() == kind && !item.is_member());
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

pub(crate) fn parse(ty: ScalarType, text: &str) -> Option<Constant> {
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

fn describe(ty: Option<&HostType<'_>>) -> String {
    match ty {
        Some(HostType::Named { item, .. }) if item.kind() == Kind::Enum => {
            format!(
                "one of {}",
                item.variants().map(|variant| variant.0).collect::<Vec<_>>().join(", ")
            )
        }
        Some(HostType::Named { item, .. }) => {
            format!("values for {}", item.parameters().collect::<Vec<_>>().join(", "))
        }
        _ => "its numbers in order".to_owned(),
    }
}

/// Appends the scalars of a value from `parts`, or zeros without any. `types` has the type parameters.
fn parse_compound<'t>(
    ty: &HostType<'_>,
    types: &[ScalarType],
    mut parts: Option<&mut (dyn Iterator<Item = &'t str> + 't)>,
    into: &mut Vec<Constant>,
) -> Option<()> {
    let scalar_of = |ty: &HostType<'_>| match ty {
        HostType::Scalar(_, scalar) => Some(*scalar),
        HostType::Generic(_, position) => types.get(*position).copied(),
        _ => None,
    };
    match ty {
        HostType::Tuple(all) => {
            all.iter().try_for_each(|part| parse_compound(part, types, parts.as_deref_mut(), into))
        }
        HostType::Array(element, length) => (0..*length)
            .try_for_each(|_| parse_compound(element, types, parts.as_deref_mut(), into)),
        HostType::Named { arguments, item, .. } => {
            let (types, mut given): (Vec<_>, _) =
                (arguments.iter().filter_map(scalar_of).collect(), 0..usize::MAX);
            if item.kind() == Kind::Enum {
                let name = parts.as_mut().map(|parts| parts.next().unwrap_or_default());
                let variant =
                    name.map_or(Some(0), |name| item.variants().position(|it| it.0 == name))?;
                let before = |count| item.variants().take(count).map(|it| it.1).sum();
                given = before(variant)..before(variant + 1);
                into.push((variant as u32).into());
            }
            item.host_parameters().enumerate().try_for_each(|(position, (_, field))| {
                parse_compound(
                    &field?,
                    &types,
                    parts.as_deref_mut().filter(|_| given.contains(&position)),
                    into,
                )
            })
        }
        _ => {
            let ty = scalar_of(ty).filter(|&ty| ty != ScalarType::F16)?;
            let bits = parts.map_or(Some(0), |parts| Some(parse(ty, parts.next()?)?.bits()))?;
            into.push(Constant::from_bits(ty.held(), bits));
            Some(())
        }
    }
}
