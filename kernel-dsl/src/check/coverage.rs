//! Finds a value that none of some patterns matches.

use super::Checker;
use super::signature::substitute;
use super::ty::Ty;
use crate::builtin::constants;
use crate::diagnostic::{Diagnostic, Result};
use crate::scalar::ScalarType;
use crate::syntax::tree::{Expr, ExprKind, Kind, Pattern};
use std::collections::BTreeSet;

/// The search is exponential at worst.
const MAX_STEPS: usize = 1_000_000;

/// A pattern for each of the values still to be looked at, the next one last. `None` matches all.
type Row<'p> = Vec<Option<&'p Pattern>>;

/// One kind of value of a type.
struct Case {
    /// For the message.
    spelling: String,
    variant: Option<usize>,
    /// For an integer, one that stands for a run which no pattern divides.
    number: i128,
    parts: Vec<(String, Ty)>,
}

impl Case {
    fn spell(&self, ty: &Ty, mut parts: Vec<String>) -> String {
        let has_names = self.parts.iter().any(|part| part.0.starts_with(|c: char| !c.is_numeric()));
        if has_names {
            parts = self
                .parts
                .iter()
                .zip(parts)
                .map(|(it, part)| format!("{}: {part}", it.0))
                .collect();
        }
        match (ty, parts.join(", ")) {
            (_, list) if list.is_empty() => self.spelling.clone(),
            (Ty::Array(..), list) => format!("[{list}]"),
            (_, list) if has_names => format!("{} {{ {list} }}", self.spelling),
            (_, list) => format!("{}({list})", self.spelling),
        }
    }
}

impl Checker<'_> {
    pub(super) fn check_coverings(&mut self) -> Result<()> {
        // A pattern with a mistake may not fit its type.
        if self.mistakes.any() || self.definition.mistakes.any() {
            return Ok(());
        }
        let mut budget = MAX_STEPS;
        for (span, ty, patterns, is_match) in std::mem::take(&mut self.coverings) {
            let ty = self.inference.resolve(&ty).unwrap_or(Ty::Mistake);
            let rows = patterns.into_iter().map(|pattern| vec![Some(pattern)]).collect();
            let Some(missing) = uncovered(rows, &[ty], &mut budget) else { continue };
            let missing = match missing.concat().as_str() {
                "_" => "every value".to_owned(),
                example => format!("`{example}`"),
            };
            if budget == 0 {
                return Err(Diagnostic::new(span, "these patterns are too many to check").limit());
            }
            self.mistakes.note(match is_match {
                true => Diagnostic::new(span, format!("this `match` does not cover {missing}"))
                    .help("add an arm for it, or `_ => ..` for all the rest"),
                false => Diagnostic::new(span, format!("this pattern does not cover {missing}"))
                    .help("use `match`, `if let` or `let .. else`"),
            })?;
        }
        Ok(())
    }
}

/// A pattern for each of `types`, which together no row matches. An empty `budget` counts as one.
fn uncovered(mut rows: Vec<Row<'_>>, mut types: &[Ty], budget: &mut usize) -> Option<Vec<String>> {
    let count = types.len();
    let (heads, ty) = loop {
        *budget = budget.saturating_sub(1 + rows.len() * (1 + types.len()));
        if rows.is_empty() || *budget == 0 {
            return Some(vec!["_".to_owned(); count]);
        }
        if rows.iter().any(|row| {
            row.iter().flatten().all(|it| matches!(it, Pattern::Ignore | Pattern::Bind(_)))
        }) {
            return None;
        }
        let (ty, rest) = types.split_last()?;
        let mut heads = Vec::new();
        for mut row in rows {
            let head = row.pop().flatten();
            split(head, &row, &mut heads);
        }
        types = rest;
        if heads.iter().any(|head| head.0.is_some()) {
            break (heads, ty);
        }
        rows = heads.into_iter().map(|head| head.1).collect();
    };
    let all = cases(ty, &heads.iter().filter_map(|head| head.0).collect::<Vec<_>>());
    all.into_iter().find_map(|case| {
        let rows = heads
            .iter()
            .filter_map(|(head, row)| Some([row.clone(), parts_in(*head, &case, ty)?].concat()));
        let types =
            [types.to_vec(), case.parts.iter().map(|part| part.1.clone()).collect()].concat();
        let mut missing = uncovered(rows.collect(), &types, budget)?;
        let parts = missing.split_off(types.len() - case.parts.len());
        missing.push(case.spell(ty, parts));
        missing.resize(count, "_".to_owned());
        Some(missing)
    })
}

/// Adds the row once for each alternative of its head.
fn split<'p>(
    head: Option<&'p Pattern>,
    row: &Row<'p>,
    into: &mut Vec<(Option<&'p Pattern>, Row<'p>)>,
) {
    match head {
        Some(Pattern::At(_, inner)) => split(Some(inner), row, into),
        Some(Pattern::Either(all)) => all.iter().for_each(|it| split(Some(it), row, into)),
        Some(Pattern::Ignore | Pattern::Bind(_) | Pattern::Mistake(_)) | None => {
            into.push((None, row.clone()))
        }
        Some(_) => into.push((head, row.clone())),
    }
}

fn cases(ty: &Ty, heads: &[&Pattern]) -> Vec<Case> {
    let case = |spelling: String, parts| Case { spelling, variant: None, number: 0, parts };
    let unnamed = |parts: Vec<Ty>| parts.into_iter().map(|part| (String::new(), part)).collect();
    match (ty, ty.scalar()) {
        (Ty::Tuple(parts), _) => vec![case(String::new(), unnamed(parts.clone()))],
        (Ty::Array(element, length), _) => {
            let count =
                |head: &&Pattern| if let Pattern::Array(all) = head { all.parts.len() } else { 0 };
            let longest = heads.iter().map(count).max().unwrap_or(0);
            let has_rest =
                |head: &&Pattern| matches!(head, Pattern::Array(all) if all.rest.is_some());
            // Beyond twice the longest pattern, further elements are matched by `..` alone.
            let enough = if heads.iter().all(has_rest) { 2 * longest } else { longest };
            vec![case(
                String::new(),
                unnamed(vec![(**element).clone(); length.unwrap_or(enough).min(2 * longest)]),
            )]
        }
        (Ty::Named(item, instance), _) => {
            let definition = &item.definition;
            let of = |variant: Option<usize>| {
                let field = |it: (usize, &crate::syntax::tree::Parameter)| {
                    (it.1.name.clone(), substitute(&it.1.ty, &item.links, instance))
                };
                let name = variant
                    .map_or(String::new(), |at| format!("::{}", definition.variants[at].name));
                let parts = definition.fields(variant).map(field).collect();
                Case { variant, ..case(format!("{}{name}", item.name()), parts) }
            };
            match item.kind() {
                Kind::Enum => (0..definition.variants.len()).map(Some).map(of).collect(),
                _ => vec![of(None)],
            }
        }
        (_, Some(scalar)) if scalar.is_integer() || scalar == ScalarType::Bool => {
            let (least, greatest) = scalar.limits();
            let runs = heads.iter().filter_map(|head| run_of(head, scalar));
            let starts: BTreeSet<i128> =
                runs.flat_map(|run| [run.0, run.1 + 1]).chain([least]).collect();
            let spell = |number: i128| match scalar {
                ScalarType::Bool => (number != 0).to_string(),
                _ => number.to_string(),
            };
            starts
                .range(least..=greatest)
                .map(|&number| Case { number, ..case(spell(number), Vec::new()) })
                .collect()
        }
        _ => vec![case("_".to_owned(), Vec::new())],
    }
}

/// The integers that a pattern matches, if its text alone tells.
fn run_of(pattern: &Pattern, ty: ScalarType) -> Option<(i128, i128)> {
    let number = |expr: &Expr| match &expr.kind {
        ExprKind::Integer(value, _) => Some(*value),
        ExprKind::Bool(truth) => Some(i128::from(*truth)),
        ExprKind::AssociatedConstant(_, name) if name != "BITS" => {
            Some(constants::of_type(ty, name)?.as_integer())
        }
        _ => None,
    };
    match pattern {
        Pattern::Value(value) => number(value).map(|only| (only, only)),
        Pattern::Range(limits) => Some((
            limits.start.as_ref().map_or(Some(ty.limits().0), number)?,
            limits.end.as_ref().map_or(Some(ty.limits().1), |end| {
                Some(number(end)? - i128::from(!limits.inclusive))
            })?,
        )),
        _ => None,
    }
}

/// What `head` asks of the parts of `case`, or `None` if it may fail on that case as such.
fn parts_in<'p>(head: Option<&'p Pattern>, case: &Case, ty: &Ty) -> Option<Row<'p>> {
    let mut parts = vec![None; case.parts.len()];
    match head {
        None => {}
        Some(Pattern::Tuple(all) | Pattern::Array(all)) => {
            for (at, part) in all.positions(parts.len()) {
                *parts.get_mut(at)? = Some(part);
            }
        }
        Some(Pattern::Fields(named)) if named.variant == case.variant => {
            for (name, _, part) in &named.fields {
                parts[case.parts.iter().position(|known| known.0 == *name)?] = Some(part);
            }
        }
        Some(other) => {
            let (first, last) = run_of(other, ty.scalar().filter(|it| !it.is_float())?)?;
            (first..=last).contains(&case.number).then_some(())?;
        }
    }
    Some(parts)
}
