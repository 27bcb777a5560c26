//! Checks each item of a file or a bundle after those that it uses, and gathers all the mistakes.

use crate::builtin::hints;
use crate::check::{self, Candidate, Checked, Members};
use crate::diagnostic::{Diagnostic, Mistakes, Result, Span};
use crate::item::Item;
use crate::syntax::tree::{Definition, Reference};
use crate::syntax::{self, Role, Unit};
use std::collections::HashMap;
use std::sync::Arc;

struct Entry {
    unit: usize,
    definition: Arc<Definition>,
    /// Set when its turn begins, so that an entry which is met again is part of a cycle.
    is_begun: bool,
    item: Option<Arc<Item>>,
}

struct Linker<'u> {
    units: &'u [Unit],
    entries: Vec<Entry>,
    /// The entry of each unit that has a name.
    first_entries: Vec<usize>,
    /// The members of `impl` blocks, by name.
    members: HashMap<String, Vec<usize>>,
    /// The entries that are being checked, innermost last.
    open: Vec<usize>,
    max_depth: usize,
    mistakes: Mistakes,
}

/// The items of each unit, or every mistake in them. `max_depth` limits the chains of uses.
pub(crate) fn link(units: &[Unit], max_depth: usize) -> Result<Vec<Vec<Arc<Item>>>> {
    let mut linker = Linker {
        units,
        entries: Vec::new(),
        first_entries: Vec::new(),
        members: HashMap::new(),
        open: Vec::new(),
        max_depth,
        mistakes: Mistakes::default(),
    };
    let outcome = linker.all();
    match linker.mistakes.into_error(outcome.as_ref().err().cloned()) {
        Some(error) => Err(error),
        None => outcome,
    }
}

impl Linker<'_> {
    fn all(&mut self) -> Result<Vec<Vec<Arc<Item>>>> {
        for (position, unit) in self.units.iter().enumerate() {
            self.first_entries.push(self.entries.len());
            let parsed =
                syntax::parse(self.units, position).map_err(|error| error.within(&unit.source));
            for definition in parsed?.0 {
                self.mistakes.absorb(&definition.mistakes, &unit.source)?;
                if definition.owner.is_some() {
                    self.members
                        .entry(definition.name.clone())
                        .or_default()
                        .push(self.entries.len());
                }
                let definition = Arc::new(definition);
                self.entries.push(Entry {
                    unit: position,
                    definition,
                    is_begun: false,
                    item: None,
                });
            }
        }
        let mut items = vec![Vec::new(); self.units.len()];
        for entry in 0..self.entries.len() {
            let item = self.item(entry, Span::default())?;
            items[self.entries[entry].unit].push(item);
        }
        Ok(items)
    }

    /// Notes a mistake in the entry that is being checked, and gives what stands for the faulty name.
    fn broken(&mut self, error: Diagnostic) -> Result<Arc<Item>> {
        let unit = self.open.last().map_or(0, |&entry| self.entries[entry].unit);
        let source = Arc::clone(&self.units[unit].source);
        self.mistakes.note(error.within(&source))?;
        let (definition, checked) = (Arc::default(), Checked::default());
        Ok(Arc::new(Item { definition, source, links: Vec::new(), checked, height: 0 }))
    }

    fn links(&mut self, references: &[Reference]) -> Result<Vec<Arc<Item>>> {
        let link = |Reference { name, span, scope, .. }: &Reference| {
            let names = &self.units[*scope].names;
            if let Some(&unit) = names.get(name) {
                return self.item(self.first_entries[unit], *span);
            }
            let error = Diagnostic::new(*span, format!("`{name}` is not defined in this file"));
            self.broken(match hints::for_name(name) {
                Some(hint) => error.help(hint),
                None => error
                    .help("a kernel file holds every function, type and constant that it uses")
                    .suggest(name, names.keys().map(String::as_str)),
            })
        };
        references.iter().map(link).collect()
    }

    fn check(&mut self, entry: usize) -> Result<Item> {
        let (definition, unit) =
            (Arc::clone(&self.entries[entry].definition), &self.units[self.entries[entry].unit]);
        let links = self.links(&definition.references)?;
        let (checked, mistakes) =
            check::check(&definition, &links, unit.role == Role::Library, self);
        self.mistakes.absorb(&mistakes, &unit.source)?;
        let source = Arc::clone(&unit.source);
        let mut item = Item { definition, source, links, checked: checked?, height: 0 };
        item.height = item.uses().map(|used| used.height + 1).max().unwrap_or(0);
        if item.height > self.max_depth {
            return Err(self.too_deep(item.definition.span));
        }
        Ok(item)
    }

    fn too_deep(&self, span: Span) -> Diagnostic {
        Diagnostic::new(span, format!("calls are nested more than {} deep", self.max_depth)).limit()
    }
}

impl Members for Linker<'_> {
    fn named(&mut self, name: &str) -> Result<Vec<Candidate>> {
        let mut candidates = Vec::new();
        for entry in self.members.get(name).cloned().unwrap_or_default() {
            let definition = Arc::clone(&self.entries[entry].definition);
            self.open.push(entry);
            let links = self.links(&definition.references[..definition.signature_references]);
            self.open.pop();
            candidates.push(Candidate { entry, definition, links: links? });
        }
        Ok(candidates)
    }

    fn item(&mut self, entry: usize, used_at: Span) -> Result<Arc<Item>> {
        if let Some(item) = &self.entries[entry].item {
            return Ok(Arc::clone(item));
        }
        if std::mem::replace(&mut self.entries[entry].is_begun, true) {
            let name = &self.entries[entry].definition.name;
            let message = format!("`{name}` refers to itself, and kernels cannot recurse");
            return self.broken(Diagnostic::new(used_at, message).help("use a loop"));
        }
        if self.open.len() > self.max_depth {
            return Err(self.too_deep(used_at));
        }
        self.open.push(entry);
        let source = &self.units[self.entries[entry].unit].source;
        let item = self.check(entry).map_err(|error| error.within(source));
        self.open.pop();
        Ok(Arc::clone(self.entries[entry].item.insert(Arc::new(item?))))
    }
}
