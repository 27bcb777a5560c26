//! Reads one value of a case as a number, a word, a list or an expression.

use std::ops::RangeInclusive;

use toml::Value;

use super::error::{CaseError, Origin};
use crate::expression::Expression;
use crate::spelling::{closest, did_you_mean};

/// A setting that takes one of a few words.
pub trait Choice: Copy + 'static {
    const ALL: &[Self];

    /// The word, in lower case, as a case file spells it.
    fn name(self) -> &'static str;
}

/// Declares an enum that is a [`Choice`] and serialises as its word.
macro_rules! choice {
    (
        $(#[$meta:meta])*
        $type:ident { $($variant:ident = $word:literal),+ $(,)? }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
        pub enum $type {
            $(#[serde(rename = $word)] $variant),+
        }

        impl $crate::case::Choice for $type {
            const ALL: &[Self] = &[$(Self::$variant),+];

            fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $word),+
                }
            }
        }
    };
}
pub(super) use choice;

/// A value, or one item of a list, with what is needed to complain about it.
pub struct Entry {
    pub key: String,
    pub value: Value,
    pub origin: Origin,
}

impl Entry {
    pub fn number(&self) -> Result<f64, CaseError> {
        match self.value {
            Value::Integer(value) => Ok(value as f64),
            Value::Float(value) if value.is_finite() => Ok(value),
            _ => Err(self.expected("a finite number")),
        }
    }

    /// A number for which `holds` is true; `rule` says so in words.
    pub fn number_that(&self, rule: &str, holds: impl Fn(f64) -> bool) -> Result<f64, CaseError> {
        Some(self.number()?).filter(|&value| holds(value)).ok_or_else(|| self.expected(rule))
    }

    pub fn positive(&self) -> Result<f64, CaseError> {
        self.number_that("positive", |value| value > 0.0)
    }

    pub fn non_negative(&self) -> Result<f64, CaseError> {
        // `abs` turns -0 into 0.
        self.number_that("zero or positive", |value| value >= 0.0).map(f64::abs)
    }

    pub fn count(&self, range: RangeInclusive<usize>) -> Result<usize, CaseError> {
        let count = self.value.as_integer().and_then(|value| usize::try_from(value).ok());
        count.filter(|count| range.contains(count)).ok_or_else(|| {
            self.expected(&format!("a whole number from {} to {}", range.start(), range.end()))
        })
    }

    pub fn flag(&self) -> Result<bool, CaseError> {
        self.value.as_bool().ok_or_else(|| self.expected("true or false"))
    }

    pub fn choice<T: Choice>(&self) -> Result<T, CaseError> {
        let word = self.value.as_str().unwrap_or_default().to_lowercase();
        if let Some(&choice) = T::ALL.iter().find(|choice| choice.name() == word) {
            return Ok(choice);
        }
        let names = || T::ALL.iter().map(|choice| choice.name());
        let quoted: Vec<_> = names().map(|name| format!("{name:?}")).collect();
        let hint = did_you_mean(closest(&word, names()));
        Err(self.invalid(format!("must be {}, not {}{hint}", quoted.join(" or "), self.value)))
    }

    /// A list of different words.
    pub fn choices<T: Choice + PartialEq>(&self) -> Result<Vec<T>, CaseError> {
        let choices = self.list(Self::choice::<T>)?;
        match (1..choices.len()).find(|&i| choices[..i].contains(&choices[i])) {
            Some(i) => Err(self.invalid(format!("lists {:?} twice", choices[i].name()))),
            None => Ok(choices),
        }
    }

    pub fn expression(&self) -> Result<Expression, CaseError> {
        let text = match &self.value {
            Value::String(text) => text.clone(),
            Value::Integer(value) => value.to_string(),
            Value::Float(_) => format!("{:?}", self.number()?),
            _ => return Err(self.expected("a number or an expression in quotes")),
        };
        Expression::parse(&self.key, &text).map_err(|error| CaseError::Expression {
            origin: self.origin.clone(),
            error: Box::new(error),
        })
    }

    /// A lone value counts as a list of one.
    pub fn list<T>(
        &self,
        read: impl Fn(&Self) -> Result<T, CaseError>,
    ) -> Result<Vec<T>, CaseError> {
        let Value::Array(items) = &self.value else {
            return Ok(vec![read(self)?]);
        };
        let entry = |value: &Value| Self {
            key: self.key.clone(),
            value: value.clone(),
            origin: self.origin.clone(),
        };
        items.iter().map(|item| read(&entry(item))).collect()
    }

    /// A list with one item for each axis of the mesh.
    pub fn per_axis<T>(
        &self,
        dimension: usize,
        read: impl Fn(&Self) -> Result<T, CaseError>,
    ) -> Result<Vec<T>, CaseError> {
        let items = self.list(read)?;
        if items.len() != dimension {
            return Err(self.expected(&format!("a list of {dimension}, one for each axis")));
        }
        Ok(items)
    }

    pub fn text(&self) -> Result<String, CaseError> {
        match &self.value {
            Value::String(text) => Ok(text.clone()),
            Value::Integer(number) => Ok(number.to_string()),
            _ => Err(self.expected("a name in quotes")),
        }
    }

    pub fn expected(&self, what: &str) -> CaseError {
        let found = match self.value {
            // TOML would print 1e300 in full.
            Value::Float(value) => format!("{value:?}"),
            _ => self.value.to_string(),
        };
        self.invalid(format!("must be {what}, not {found}"))
    }

    pub fn invalid(&self, rule: impl Into<String>) -> CaseError {
        CaseError::Invalid { origin: self.origin.clone(), key: self.key.clone(), rule: rule.into() }
    }
}
