//! Turns text into a flat list of nodes, by precedence climbing.

use super::error::{ExpressionError, Problem};
use super::functions::{Binary, FUNCTIONS, Function, OPERATORS, Precedence, Unary};
use crate::spelling::closest;

/// The deepest nesting of brackets, calls, signs and pending operators. Only the parser recurses,
/// so this bounds the stack.
pub const MAX_NESTING: usize = 100;

/// One step of a calculation. Operands are indices of earlier nodes; the last node is the result.
#[derive(Clone, Copy, Debug)]
pub enum Node<Variable> {
    Number(f64),
    Variable(Variable),
    Unary(Unary, usize),
    Binary(Binary, [usize; 2]),
    If([usize; 3]),
}

/// A use of a name, at a byte offset in the text.
#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub offset: usize,
}

pub fn parse(key: &str, text: &str) -> Result<Vec<Node<Name>>, ExpressionError> {
    let mut parser = Parser { key, text, offset: 0, depth: 0, nodes: Vec::new() };
    parser.expression(Precedence::Lowest)?;
    if !parser.rest().is_empty() {
        return Err(parser.error_here(Problem::Expected("an operator or the end")));
    }
    Ok(parser.nodes)
}

pub fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || c == '_') && text.chars().all(continues_name)
}

fn continues_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

struct Parser<'a> {
    key: &'a str,
    text: &'a str,
    offset: usize,
    depth: usize,
    nodes: Vec<Node<Name>>,
}

/// The index of the node that holds the value just parsed.
type Parsed = Result<usize, ExpressionError>;

impl<'a> Parser<'a> {
    /// Parses operands joined by operators that bind more tightly than `floor`.
    fn expression(&mut self, floor: Precedence) -> Parsed {
        if self.depth > MAX_NESTING {
            return Err(self.error_here(Problem::TooDeep));
        }
        self.depth += 1;
        let mut left = self.operand()?;
        let mut compared = false;
        loop {
            let rest = self.rest();
            if rest.starts_with("**") {
                return Err(self.error_here(Problem::DoubleStar));
            }
            let next = OPERATORS.iter().find(|(symbol, ..)| rest.starts_with(symbol));
            let Some(&(symbol, precedence, apply)) = next.filter(|next| next.1 > floor) else {
                break;
            };
            if compared && precedence == Precedence::Comparison {
                return Err(self.error_here(Problem::ChainedComparison));
            }
            compared = precedence == Precedence::Comparison;
            self.offset += symbol.len();
            let right = self.expression(match precedence {
                // Powers group from the right.
                Precedence::Power => Precedence::Product,
                other => other,
            })?;
            left = self.push(Node::Binary(apply, [left, right]));
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self) -> Parsed {
        if self.take('-') {
            let value = self.expression(Precedence::Product)?;
            return Ok(self.push(Node::Unary(|a| -a, value)));
        }
        if self.take('+') {
            return self.expression(Precedence::Product);
        }
        if self.take('(') {
            let value = self.expression(Precedence::Lowest)?;
            self.close("an operator or `)`")?;
            return Ok(value);
        }
        match self.rest().chars().next() {
            Some('0'..='9' | '.') => self.number(),
            Some(c) if continues_name(c) => self.name_or_call(),
            _ => Err(self.error_here(Problem::Expected("a number, a name or `(`"))),
        }
    }

    fn number(&mut self) -> Parsed {
        let start = self.offset;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let Some(exponent) = self.text[self.offset..].strip_prefix(['e', 'E']) {
            self.offset += 1 + usize::from(exponent.starts_with(['+', '-']));
            self.take_while(|c| c.is_ascii_digit());
        }
        let digits = &self.text[start..self.offset];
        match digits.parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(self.push(Node::Number(value))),
            _ => Err(self.error_at(start, Problem::BadNumber(digits.to_owned()))),
        }
    }

    fn name_or_call(&mut self) -> Parsed {
        let offset = self.offset;
        let word = self.take_while(continues_name);
        let known = FUNCTIONS.iter().find(|(name, _)| *name == word);
        match (known, self.take('(')) {
            (Some(&(name, function)), true) => self.call(name, function, offset),
            (Some(_), false) => Err(self.error_here(Problem::Expected("`(` after a function"))),
            (None, true) => {
                let suggestion = closest(word, FUNCTIONS.iter().map(|(name, _)| *name));
                let name = word.to_owned();
                Err(self.error_at(offset, Problem::UnknownFunction { name, suggestion }))
            }
            (None, false) => Ok(self.push(Node::Variable(Name { text: word.to_owned(), offset }))),
        }
    }

    fn call(&mut self, name: &'static str, function: Function, offset: usize) -> Parsed {
        let mut arguments = vec![self.expression(Precedence::Lowest)?];
        while self.take(',') {
            arguments.push(self.expression(Precedence::Lowest)?);
        }
        self.close("an operator, `,` or `)`")?;
        match (function, arguments.as_slice()) {
            (Function::Unary(apply), &[a]) => Ok(self.push(Node::Unary(apply, a))),
            (Function::Binary(apply), &[a, b]) => Ok(self.push(Node::Binary(apply, [a, b]))),
            (Function::If, &[condition, a, b]) => Ok(self.push(Node::If([condition, a, b]))),
            _ => {
                let (expected, found) = (function.argument_count(), arguments.len());
                Err(self.error_at(offset, Problem::ArgumentCount { name, expected, found }))
            }
        }
    }

    fn close(&mut self, expected: &'static str) -> Result<(), ExpressionError> {
        if self.take(')') { Ok(()) } else { Err(self.error_here(Problem::Expected(expected))) }
    }

    /// Skips white space and returns the unread text.
    fn rest(&mut self) -> &'a str {
        self.take_while(char::is_whitespace);
        &self.text[self.offset..]
    }

    fn take(&mut self, symbol: char) -> bool {
        let found = self.rest().starts_with(symbol);
        if found {
            self.offset += symbol.len_utf8();
        }
        found
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = &self.text[self.offset..];
        let length = rest.find(|c| !wanted(c)).unwrap_or(rest.len());
        self.offset += length;
        &rest[..length]
    }

    fn push(&mut self, node: Node<Name>) -> usize {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    fn error_here(&self, problem: Problem) -> ExpressionError {
        self.error_at(self.offset, problem)
    }

    fn error_at(&self, offset: usize, problem: Problem) -> ExpressionError {
        ExpressionError::new(self.key, self.text, offset, problem)
    }
}
