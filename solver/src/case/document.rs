//! A case file and its overrides, as a flat list of dotted keys that remember their origins.

use std::collections::BTreeMap;
use std::path::PathBuf;

use toml::de::DeTable;
use toml::{Table, Value};

use super::error::{CaseError, Origin};
use super::keys::{check_key, check_section};
use super::source::Source;
use super::value::Entry;
use crate::expression::ExpressionError;

/// Holds only known keys; their values are not yet checked.
pub struct Document {
    label: String,
    directory: PathBuf,
    entries: BTreeMap<String, Entry>,
}

impl Document {
    pub fn parse(source: &Source) -> Result<Self, CaseError> {
        let line_ends: Vec<_> = source.text.match_indices('\n').map(|(at, _)| at).collect();
        let line_at = |offset: usize| {
            Origin::Line(source.label.clone(), 1 + line_ends.partition_point(|&end| end < offset))
        };
        let syntax = |error: toml::de::Error| CaseError::Syntax {
            origin: error
                .span()
                .map_or_else(|| Origin::File(source.label.clone()), |span| line_at(span.start)),
            message: error.message().to_owned()
                + error.span().map_or("", |span| pasting_hint(&source.text, span.start)),
        };
        // One parse gives the positions of the keys, the other their converted values.
        let positions = DeTable::parse(&source.text).map_err(syntax)?;
        let values: Table = source.text.parse().map_err(syntax)?;

        let mut document = Self {
            label: source.label.clone(),
            directory: source.directory.clone(),
            entries: BTreeMap::new(),
        };
        for (name, item) in positions.get_ref() {
            let origin = line_at(name.span().start);
            let name: &str = name.get_ref();
            let Some(section) = item.get_ref().as_table() else {
                // Quoting keeps "time.end" at the top level apart from `end` in [time].
                let key = if name.contains('.') { format!("{name:?}") } else { name.to_owned() };
                document.insert(key, values[name].clone(), origin)?;
                continue;
            };
            check_section(name, &origin)?;
            for key in section.keys() {
                let origin = line_at(key.span().start);
                let key: &str = key.get_ref();
                document.insert(format!("{name}.{key}"), values[name][key].clone(), origin)?;
            }
        }
        Ok(document)
    }

    /// Applies one `KEY=VALUE`.
    pub fn set(&mut self, argument: &str) -> Result<(), CaseError> {
        let (key, text) = argument
            .split_once('=')
            .map(|(key, text)| (key.trim(), text.trim()))
            .filter(|(key, text)| !key.is_empty() && !text.is_empty())
            .ok_or_else(|| CaseError::MalformedOverride(argument.to_owned()))?;
        let origin = Origin::Override(argument.to_owned());
        if let Some((section, _)) = key.split_once('.') {
            check_section(section, &origin)?;
        }
        self.insert(key.to_owned(), override_value(text), origin)
    }

    fn insert(&mut self, key: String, value: Value, origin: Origin) -> Result<(), CaseError> {
        check_key(&key, &origin)?;
        self.entries.insert(key.clone(), Entry { key, value, origin });
        Ok(())
    }

    pub fn get(&self, key: &str) -> Option<&Entry> {
        self.entries.get(key)
    }

    pub fn required(&self, key: &str) -> Result<&Entry, CaseError> {
        self.get(key).ok_or_else(|| self.invalid(key, "is required"))
    }

    pub fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Entry) -> Result<T, CaseError>,
    ) -> Result<Option<T>, CaseError> {
        self.get(key).map(read).transpose()
    }

    /// A path from the file is relative to that file, and one from `--set` to the working directory.
    pub fn path(&self, entry: &Entry) -> Result<PathBuf, CaseError> {
        let text = entry.value.as_str().filter(|text| !text.is_empty());
        let text = text.ok_or_else(|| entry.expected("a path in quotes"))?;
        Ok(match entry.origin {
            Origin::Override(_) => text.into(),
            _ => self.directory.join(text),
        })
    }

    /// The entries of `[define]`, by name.
    pub fn definitions(&self) -> impl Iterator<Item = (&str, &Entry)> {
        self.entries.iter().filter_map(|(key, entry)| Some((key.strip_prefix("define.")?, entry)))
    }

    /// Refuses `key`, which the value of `switch` leaves without effect. A key from the file is
    /// let through if `switch` is overridden, since the command line cannot remove it.
    pub fn refuse_unused(&self, key: &str, switch: &str, reason: &str) -> Result<(), CaseError> {
        let overridden = |key| matches!(self.origin(key), Origin::Override(_));
        if self.get(key).is_some() && (overridden(key) || !overridden(switch)) {
            return Err(self.invalid(key, format!("has no effect {reason}")));
        }
        Ok(())
    }

    /// The entry of whichever of two rival keys is given. An override beats a key from the file.
    pub fn either(&self, first: &str, second: &str) -> Result<Option<&Entry>, CaseError> {
        let overridden = |entry: &Entry| matches!(entry.origin, Origin::Override(_));
        match (self.get(first), self.get(second)) {
            (Some(a), Some(b)) if overridden(a) == overridden(b) => {
                Err(b.invalid(format!("cannot be given together with `{first}`")))
            }
            (Some(a), Some(b)) => Ok(Some(if overridden(a) { a } else { b })),
            (a, b) => Ok(a.or(b)),
        }
    }

    pub fn invalid(&self, key: &str, rule: impl Into<String>) -> CaseError {
        CaseError::Invalid { origin: self.origin(key), key: key.to_owned(), rule: rule.into() }
    }

    /// Adds the origin of the faulty expression.
    pub fn locate(&self, error: ExpressionError) -> CaseError {
        CaseError::Expression { origin: self.origin(&error.key), error: Box::new(error) }
    }

    fn origin(&self, key: &str) -> Origin {
        self.get(key).map_or_else(|| Origin::File(self.label.clone()), |entry| entry.origin.clone())
    }
}

/// For the look-alikes that come with text from a web page or a word processor, on the line of `offset`.
fn pasting_hint(text: &str, offset: usize) -> &'static str {
    let start = text.get(..offset).and_then(|before| before.rfind('\n')).map_or(0, |end| end + 1);
    match text[start..].split(['\n', '#']).next().unwrap_or_default() {
        line if line.contains('\u{A0}') => "; the line has a no-break space, so retype its spaces",
        line if line.contains(['“', '”', '‘', '’']) => {
            "; the line has curly quotes, so retype them"
        }
        _ => "",
    }
}

/// Reads a TOML value, or else bare text. A shell strips quotes, so none are needed in lists
/// either, and the brackets of a list of several items are optional.
fn override_value(text: &str) -> Value {
    if let Ok(value @ (Value::Array(_) | Value::String(_))) = text.parse() {
        return value;
    }
    let bracketed = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    let mut depth = 0;
    let separates_items = |c| {
        depth += i64::from(c == '(') - i64::from(c == ')');
        c == ',' && depth == 0
    };
    let items: Vec<_> = bracketed.unwrap_or(text).split_terminator(separates_items).collect();
    if bracketed.is_none() && items.len() == 1 {
        return override_item(text);
    }
    Value::Array(items.into_iter().map(|item| override_item(item.trim())).collect())
}

fn override_item(text: &str) -> Value {
    match text.parse() {
        Ok(
            value @ (Value::Integer(_) | Value::Float(_) | Value::Boolean(_) | Value::String(_)),
        ) => value,
        // Rust also reads `.5` and `5.`, which TOML does not.
        _ => text.parse().map_or_else(|_| Value::String(text.to_owned()), Value::Float),
    }
}
