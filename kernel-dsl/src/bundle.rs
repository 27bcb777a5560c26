//! The form in which items travel from macro to macro, and on to the running program.

use crate::diagnostic::{Diagnostic, Result, Source, Span};
use crate::item::Item;
use crate::linker;
use crate::syntax::{self, Role, Unit};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use std::sync::Arc;

/// The source of an item and of all that it uses, each under a hash that tells it from any other.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Bundle {
    root: u64,
    texts: BTreeMap<u64, Text>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Text {
    source: Source,
    is_kernel: bool,
    names: Vec<(String, u64)>,
    /// For a type, the `impl` blocks that stand beside it.
    blocks: Vec<u64>,
}

impl Bundle {
    /// The bundle as text.
    pub fn encode(&self) -> String {
        serde_json::to_string(self).expect("a bundle holds only strings and numbers")
    }

    /// Reads what [`Bundle::encode`] wrote.
    pub fn decode(text: &str) -> Result<Bundle> {
        serde_json::from_str(text).map_err(|error| damaged(&error))
    }

    /// Parses and checks the bundle's item.
    pub fn load(&self) -> Result<Arc<Item>> {
        crate::with_deep_stack(|| {
            let (ids, units) = units(&self.texts, &HashMap::new())?;
            let root = ids
                .iter()
                .position(|&id| id == self.root)
                .ok_or_else(|| damaged(&"it is empty"))?;
            linker::link(&units, usize::MAX)?
                .swap_remove(root)
                .pop()
                .ok_or_else(|| damaged(&"it is empty"))
        })?
    }

    /// `root`, with as much of `texts` as it needs.
    fn extract(root: u64, texts: &BTreeMap<u64, Text>) -> Bundle {
        let (mut bundle, mut pending) = (Bundle { root, texts: BTreeMap::new() }, vec![root]);
        while let Some(id) = pending.pop() {
            if let Some(text) = texts.get(&id).filter(|_| !bundle.texts.contains_key(&id)) {
                pending.extend(
                    text.names.iter().map(|name| name.1).chain(text.blocks.iter().copied()),
                );
                bundle.texts.insert(id, text.clone());
            }
        }
        bundle
    }
}

/// Parses the texts, apart from those that the caller holds as tokens.
fn units(
    texts: &BTreeMap<u64, Text>,
    held: &HashMap<u64, &syn::Item>,
) -> Result<(Vec<u64>, Vec<Unit>)> {
    let ids: Vec<u64> = texts.keys().copied().collect();
    let unit = |(id, text): (&u64, &Text)| {
        let padded = || "\n".repeat(text.source.first_line.saturating_sub(1)) + &text.source.text;
        let item =
            held.get(id).map_or_else(|| syn::parse_str(&padded()), |&item| Ok(item.clone()))?;
        let position =
            |(name, id): &(String, u64)| Some((name.clone(), ids.binary_search(id).ok()?));
        Ok(Unit {
            item,
            role: if text.is_kernel { Role::Kernel } else { Role::Device },
            source: Arc::new(text.source.clone()),
            names: Rc::new(text.names.iter().filter_map(position).collect()),
        })
    };
    let units = texts.iter().map(unit).collect::<Result<_>>()?;
    Ok((ids, units))
}

fn damaged(cause: &dyn std::fmt::Display) -> Diagnostic {
    Diagnostic::new(Span::default(), format!("the kernel's embedded source is damaged: {cause}"))
}

/// An item that a macro holds as tokens.
pub struct Member {
    /// Without its attributes.
    pub item: syn::Item,
    /// Whether it is marked `#[kernel]`.
    pub is_kernel: bool,
    /// The same, as text.
    pub source: Source,
}

/// What one attribute macro sees: an item, or all those of a module.
pub struct Group<'g> {
    /// They may name one another.
    pub members: &'g [Member],
    /// What is known so far of the other items that they name, by path.
    pub linked: &'g [(String, Bundle)],
}

impl Group<'_> {
    /// The id of each member, and their texts with all that is linked.
    fn texts(&self) -> (Vec<u64>, BTreeMap<u64, Text>) {
        let mut hasher = DefaultHasher::new();
        for Member { source, .. } in self.members {
            (&source.file, source.first_line, &source.text).hash(&mut hasher);
        }
        self.linked.iter().for_each(|(name, bundle)| (name, bundle.root).hash(&mut hasher));
        let ids: Vec<u64> =
            (0..self.members.len() as u64).map(|at| hasher.finish().wrapping_add(at)).collect();
        let mut names: Vec<_> =
            self.linked.iter().map(|(name, bundle)| (name.clone(), bundle.root)).collect();
        let mut blocks = Vec::new();
        for (member, &id) in self.members.iter().zip(&ids) {
            match syntax::ident_of(&member.item).map(syntax::name_of) {
                Some(name) => names.extend([(format!("self::{name}"), id), (name, id)]),
                None => blocks.push(id),
            }
        }
        let mut texts: BTreeMap<_, _> =
            self.linked.iter().flat_map(|it| it.1.texts.clone()).collect();
        for (Member { item, is_kernel, source }, &id) in self.members.iter().zip(&ids) {
            let is_type = matches!(item, syn::Item::Struct(_) | syn::Item::Enum(_));
            let blocks = if is_type { blocks.clone() } else { Vec::new() };
            texts.insert(
                id,
                Text {
                    source: source.clone(),
                    is_kernel: *is_kernel,
                    names: names.clone(),
                    blocks,
                },
            );
        }
        (ids, texts)
    }

    /// The units, with the position of each member among them.
    fn units(&self, ids: &[u64], texts: &BTreeMap<u64, Text>) -> Result<(Vec<usize>, Vec<Unit>)> {
        let held =
            ids.iter().copied().zip(self.members.iter().map(|member| &member.item)).collect();
        let (all, units) = units(texts, &held)?;
        Ok((ids.iter().filter_map(|id| all.binary_search(id).ok()).collect(), units))
    }

    /// The paths that the members use and that are not linked yet. Linking an alias can reveal more.
    pub fn missing(&self) -> Result<Vec<syn::Path>> {
        let (ids, texts) = self.texts();
        let (positions, units) = self.units(&ids, &texts)?;
        let mut missing: Vec<syn::Path> = Vec::new();
        for position in positions {
            for path in syntax::parse(&units, position)?.1 {
                let name = syntax::path_name(&path);
                let is_listed = missing.iter().any(|known| syntax::path_name(known) == name);
                if !is_listed && !units[position].names.contains_key(&name) {
                    missing.push(path);
                }
            }
        }
        Ok(missing)
    }

    /// The bundle and the checked items of each member.
    pub fn check(&self) -> Result<Vec<(Bundle, Vec<Arc<Item>>)>> {
        let (ids, mut texts) = self.texts();
        let (positions, units) = self.units(&ids, &texts)?;
        let mut items = linker::link(&units, usize::MAX)?;
        for (id, &position) in ids.iter().zip(&positions) {
            let used: Vec<_> =
                syntax::parse(&units, position)?.1.iter().map(syntax::path_name).collect();
            texts.entry(*id).and_modify(|text| text.names.retain(|name| used.contains(&name.0)));
        }
        let checked = |(&id, position): (&u64, usize)| {
            (Bundle::extract(id, &texts), std::mem::take(&mut items[position]))
        };
        Ok(ids.iter().zip(positions).map(checked).collect())
    }
}
