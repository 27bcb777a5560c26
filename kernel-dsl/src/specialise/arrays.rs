//! Small arrays with a run-time index: selects, or a table if all the elements are constants.

use super::Specialiser;
use super::value::{Step, Value};
use crate::check::Ty;
use crate::diagnostic::{Result, Span};
use crate::ir::{self, Address, Space};
use crate::layout::Layout;
use crate::scalar::{Comparison, Constant, ScalarType};
use crate::syntax::tree::{Expr, ExprKind};

/// Up to this many selects cost no more than a load.
const MOST_SELECTS: usize = 8;

impl<'a> Specialiser<'a> {
    /// `a[i][j]` is looked up at once, so that it is one load from a table.
    pub(super) fn element_of_array(&mut self, expr: &'a Expr) -> Result<Value> {
        let (mut array, mut indices) = (expr, Vec::new());
        while let ExprKind::Index(base, index) = &array.kind
            && !matches!(self.ty(base), Ty::Memory(_))
        {
            indices.push((&**index, array.span));
            array = base;
        }
        let whole = self.eval(array)?;
        let step = |&(index, span): &(&'a Expr, Span)| Ok(Step::Index(self.scalar(index)?, span));
        let path: Vec<Step> = indices.iter().rev().map(step).collect::<Result<_>>()?;
        self.part_of(self.name_of(array.root()), whole, &path)
    }

    pub(super) fn name_of(&self, slot: Option<usize>) -> &'a str {
        let local = slot.and_then(|slot| self.frame.item.definition.locals.get(slot));
        local.map_or("an array", |local| &local.name)
    }

    /// What `path` leads to in `whole`.
    pub(super) fn part_of(
        &mut self,
        name: &str,
        mut whole: Value,
        mut path: &[Step],
    ) -> Result<Value> {
        while let Some((step, rest)) = path.split_first() {
            whole = match step {
                Step::Member(position) => whole.parts()[*position].clone(),
                Step::Range(range) => Value::list(whole.parts()[range.clone()].to_vec()),
                Step::Index(index, span) => match self.fixed_position(*index, whole.parts()) {
                    Some(position) => whole.parts()[position].clone(),
                    None => match self.look_up(name, &whole, path)? {
                        Some(found) => return Ok(found),
                        None => self.selected(*span, name, whole.parts(), *index)?,
                    },
                },
            };
            path = rest;
        }
        Ok(whole)
    }

    fn fixed_position(&self, index: ir::Value, parts: &[Value]) -> Option<usize> {
        self.builder
            .kernel
            .constant(index)
            .map(|at| at.bits() as usize)
            .filter(|&at| at < parts.len())
    }

    /// Loads from a table for each scalar of the result, if `whole` is constant and large enough.
    fn look_up(&mut self, name: &str, whole: &Value, path: &[Step]) -> Result<Option<Value>> {
        let (mut entries, mut chosen) = (vec![whole], Vec::new());
        for step in path {
            let Step::Index(index, span) = *step else { return Ok(None) };
            let Some(first) = entries.first().map(|entry| entry.parts()) else { return Ok(None) };
            if entries.iter().any(|entry| entry.parts().len() != first.len()) {
                return Ok(None);
            }
            entries = match self.fixed_position(index, first) {
                Some(position) => entries.iter().map(|entry| &entry.parts()[position]).collect(),
                None => {
                    chosen.push((index, span, first.len()));
                    entries.iter().flat_map(|entry| entry.parts()).collect()
                }
            };
        }
        let kernel = &self.builder.kernel;
        let is_plain =
            |entry: &Value| !entry.points() && entry.length_mismatch(entries[0]).is_none();
        let row = |entry: &&Value| {
            entry
                .scalars()
                .into_iter()
                .map(|scalar| kernel.constant(scalar))
                .collect::<Option<Vec<_>>>()
                .filter(|_| is_plain(entry))
        };
        let Some(rows) = entries
            .iter()
            .map(row)
            .collect::<Option<Vec<_>>>()
            .filter(|rows| rows.len() > MOST_SELECTS)
        else {
            return Ok(None);
        };
        let mut address = Address::default();
        for (index, span, length) in chosen {
            self.spend(span, rows.len() * rows[0].len())?;
            self.check_position(span, name, length, index)?;
            address = self.builder.address(index).plus(&address, length as u64);
        }
        let load = |column: usize| {
            self.load_from_table(name, rows.iter().map(|row| row[column]).collect(), &address)
        };
        Ok(Some(entries[0].with_scalars((0..rows[0].len()).map(load))))
    }

    fn load_from_table(
        &mut self,
        name: &str,
        mut values: Vec<Constant>,
        address: &Address,
    ) -> ir::Value {
        let is_flag = values[0].ty() == ScalarType::Bool;
        if is_flag {
            values.iter_mut().for_each(|flag| *flag = flag.cast(ScalarType::U32));
        }
        let table = self.tables.get(&values).copied().unwrap_or_else(|| {
            let table = self.new_memory(
                name,
                &Layout::Scalar(values[0].ty()),
                Space::Constant(values.clone()),
            );
            self.tables.insert(values, table);
            table
        });
        let loaded = self.builder.load(table, address.clone());
        if is_flag { self.is_set(loaded) } else { loaded }
    }

    pub(super) fn is_set(&mut self, word: ir::Value) -> ir::Value {
        let zero = self.builder.number(self.builder.ty(word), 0);
        self.builder.compare(Comparison::Ne, word, zero)
    }

    pub(super) fn check_position(
        &mut self,
        span: Span,
        name: &str,
        length: usize,
        index: ir::Value,
    ) -> Result<()> {
        self.locate(span);
        let limit = self.builder.constant(length);
        let inside = self.builder.compare(Comparison::Lt, index, limit);
        self.check_index(span, inside, name, index, limit)
    }

    /// For each position of a small array, whether `index` is that position.
    fn matches(
        &mut self,
        span: Span,
        name: &str,
        length: usize,
        index: ir::Value,
    ) -> Result<Vec<ir::Value>> {
        self.spend(span, length)?;
        self.check_position(span, name, length, index)?;
        let matches = |position: usize| {
            let position = self.builder.constant(position);
            self.builder.compare(Comparison::Eq, index, position)
        };
        Ok((0..length).map(matches).collect())
    }

    fn selected(
        &mut self,
        span: Span,
        name: &str,
        elements: &[Value],
        index: ir::Value,
    ) -> Result<Value> {
        let Some(first) = elements.first() else {
            return Err(self.error(span, format!("`{name}` is empty")));
        };
        let mut chosen = first.clone();
        for (element, is_it) in
            elements.iter().zip(self.matches(span, name, elements.len(), index)?).skip(1)
        {
            self.spend(span, element.size())?;
            chosen = self.select(span, is_it, element, &chosen)?;
        }
        Ok(chosen)
    }

    /// `whole`, with `new` at the end of `path`.
    pub(super) fn update(
        &mut self,
        (name, at): (&str, Span),
        whole: &Value,
        path: &[Step],
        new: &Value,
    ) -> Result<Value> {
        let Some((step, rest)) = path.split_first() else {
            return self.same_shape(at, whole, new).map(|()| new.clone());
        };
        let mut parts = whole.parts().to_vec();
        match *step {
            Step::Member(position) => {
                parts[position] = self.update((name, at), &parts[position], rest, new)?
            }
            Step::Range(ref range) => {
                let changed = self.update(
                    (name, at),
                    &Value::list(parts[range.clone()].to_vec()),
                    rest,
                    new,
                )?;
                parts[range.clone()].clone_from_slice(changed.parts());
            }
            Step::Index(index, span) => match self.fixed_position(index, &parts) {
                Some(position) => {
                    parts[position] = self.update((name, at), &parts[position], rest, new)?
                }
                None => {
                    let old = self.selected(span, name, &parts, index)?;
                    let changed = self.update((name, at), &old, rest, new)?;
                    let matches = self.matches(span, name, parts.len(), index)?;
                    for (part, is_it) in parts.iter_mut().zip(matches) {
                        *part = self.select(span, is_it, &changed, part)?;
                    }
                }
            },
        }
        Ok(Value::list(parts))
    }
}
