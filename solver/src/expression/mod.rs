//! The expression language of case files: real arithmetic on coordinates and named definitions.
//!
//! Text is parsed to an [`Expression`], and a [`Scope`] compiles expressions to a [`Program`],
//! which any number of threads may evaluate.

mod error;
mod functions;
mod parser;
mod program;
#[cfg(test)]
mod tests;

pub use error::ExpressionError;
pub use program::{Program, Scope};

/// A parsed expression whose names are not yet resolved. Serialises as its text.
#[derive(Clone, Debug, serde::Serialize)]
#[serde(transparent)]
pub struct Expression {
    text: String,
    #[serde(skip)]
    key: String,
    #[serde(skip)]
    nodes: Vec<parser::Node<parser::Name>>,
}

impl Expression {
    /// Parses `text`. `key` names the expression in errors.
    pub fn parse(key: &str, text: &str) -> Result<Self, ExpressionError> {
        let nodes = parser::parse(key, text)?;
        Ok(Self { text: text.to_owned(), key: key.to_owned(), nodes })
    }

    /// The coordinates, constants and definitions that appear in the text.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.nodes.iter().filter_map(|node| match node {
            parser::Node::Variable(name) => Some(name.text.as_str()),
            _ => None,
        })
    }

    fn error_at(&self, offset: usize, problem: error::Problem) -> ExpressionError {
        ExpressionError::new(&self.key, &self.text, offset, problem)
    }
}
