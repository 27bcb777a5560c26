//! What can be wrong with an expression, and how it is shown.

use super::parser::MAX_NESTING;
use crate::spelling::did_you_mean;

/// A fault in the expression given for `key`. Always bad input.
#[derive(Debug, thiserror::Error)]
#[error("`{key}`: {problem}\n{excerpt}")]
pub struct ExpressionError {
    pub key: String,
    problem: Problem,
    excerpt: String,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Problem {
    #[error("expected {0}")]
    Expected(&'static str),
    #[error("`{0}` is not a finite number")]
    BadNumber(String),
    #[error("powers are written with `^`")]
    DoubleStar,
    #[error("comparisons cannot be chained; join them with `&&`")]
    ChainedComparison,
    #[error("nested more than {MAX_NESTING} levels deep; move parts to [define]")]
    TooDeep,
    #[error("unknown function `{name}`{}", did_you_mean(*.suggestion))]
    UnknownFunction { name: String, suggestion: Option<&'static str> },
    #[error("`{name}` takes {expected} argument(s), not {found}")]
    ArgumentCount { name: &'static str, expected: usize, found: usize },
    #[error(
        "unknown name `{name}` (the coordinates are {coordinates}){}",
        did_you_mean(.suggestion.as_deref())
    )]
    UnknownName { name: String, coordinates: String, suggestion: Option<String> },
    #[error("a name is made of letters, digits and `_`, and does not start with a digit")]
    BadName,
    #[error("`{0}` is built in and cannot be redefined")]
    ReservedName(String),
    #[error("the definition depends on itself: {}", .0.join(" -> "))]
    Cycle(Vec<String>),
}

impl ExpressionError {
    /// `offset` is the byte of `text` that the caret points at.
    pub(super) fn new(key: &str, text: &str, offset: usize, problem: Problem) -> Self {
        /// Characters shown on each side of the caret.
        const CONTEXT: usize = 70;
        let flatten = |c: char| if c.is_whitespace() { ' ' } else { c };
        let column = text[..offset].chars().count();
        let hidden = column.saturating_sub(CONTEXT);
        let shown: String = text.chars().skip(hidden).take(2 * CONTEXT).map(flatten).collect();
        let lead = if hidden > 0 { "..." } else { "" };
        let tail = if text.chars().count() > hidden + 2 * CONTEXT { "..." } else { "" };
        let indent = " ".repeat(lead.len() + column - hidden);
        Self {
            key: key.to_owned(),
            problem,
            excerpt: format!("    {lead}{shown}{tail}\n    {indent}^"),
        }
    }
}
