//! The text of `println!` and `assert!`. It stays on the host: a kernel records only the values.

use crate::scalar::{Constant, ScalarType};

/// No line needs more, and a larger one could exhaust the memory.
const WIDEST: usize = 1000;

/// What follows the colon in `{:>8.3e}`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Style {
    /// The filling, and `<`, `^` or `>`.
    alignment: Option<(char, char)>,
    plus: bool,
    prefixed: bool,
    zeros: bool,
    width: usize,
    precision: Option<usize>,
    /// One of `?eExXbo`.
    notation: Option<char>,
}

impl Style {
    pub(crate) fn debug() -> Style {
        Style { notation: Some('?'), ..Style::default() }
    }

    pub(crate) fn parse(mut text: &str) -> Option<Style> {
        fn take(text: &mut &str, mark: char) -> bool {
            text.strip_prefix(mark).map(|rest| *text = rest).is_some()
        }
        fn number(text: &mut &str) -> Option<usize> {
            let end = text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len());
            let value = text[..end].parse().ok().filter(|&value| value <= WIDEST)?;
            *text = &text[end..];
            Some(value)
        }
        let mut style = Style::default();
        let mut marks = text.chars();
        match (marks.next(), marks.next()) {
            (Some(fill), Some(side @ ('<' | '^' | '>'))) => {
                (style.alignment, text) = (Some((fill, side)), marks.as_str());
            }
            (Some(side @ ('<' | '^' | '>')), _) => {
                (style.alignment, text) = (Some((' ', side)), &text[1..]);
            }
            _ => {}
        }
        style.plus = take(&mut text, '+');
        style.prefixed = take(&mut text, '#');
        style.zeros = take(&mut text, '0');
        style.width = number(&mut text).unwrap_or(0);
        if take(&mut text, '.') {
            style.precision = Some(number(&mut text)?);
        }
        style.notation = "?eExXbo".chars().find(|&mark| take(&mut text, mark));
        text.is_empty().then_some(style)
    }

    /// Whether Rust has this notation for `ty`.
    pub(crate) fn suits(&self, ty: ScalarType) -> bool {
        match self.notation {
            Some('x' | 'X' | 'b' | 'o') => ty.is_integer(),
            Some('e' | 'E') => ty != ScalarType::Bool,
            _ => true,
        }
    }

    /// The value without padding, and the prefix of its radix.
    fn digits(&self, value: Constant) -> (String, &'static str) {
        macro_rules! decimal {
            ($x:expr) => {
                match (self.notation, self.precision) {
                    (Some('e'), Some(digits)) => format!("{:.digits$e}", $x),
                    (Some('E'), Some(digits)) => format!("{:.digits$E}", $x),
                    (Some('e'), None) => format!("{:e}", $x),
                    (Some('E'), None) => format!("{:E}", $x),
                    (_, Some(digits)) => format!("{:.digits$}", $x),
                    (Some(_), None) => format!("{:?}", $x),
                    (None, None) => format!("{}", $x),
                }
            };
        }
        match (self.notation, value.ty()) {
            (Some('x'), _) => (format!("{:x}", value.bits()), "0x"),
            (Some('X'), _) => (format!("{:X}", value.bits()), "0x"),
            (Some('b'), _) => (format!("{:b}", value.bits()), "0b"),
            (Some('o'), _) => (format!("{:o}", value.bits()), "0o"),
            (_, ScalarType::Bool) => (value.to_string(), ""),
            (_, ScalarType::F64) => (decimal!(value.as_float()), ""),
            (_, ScalarType::F32 | ScalarType::F16) => (decimal!(value.as_float() as f32), ""),
            _ => (decimal!(value.as_integer()), ""),
        }
    }

    fn apply(&self, value: Constant) -> String {
        let (digits, prefix) = self.digits(value);
        let is_number = value.ty() != ScalarType::Bool;
        let (sign, digits) = match digits.strip_prefix('-') {
            Some(digits) => ("-", digits),
            None => (if self.plus && is_number && !value.is_nan() { "+" } else { "" }, &*digits),
        };
        let head = format!("{sign}{}", if self.prefixed { prefix } else { "" });
        let spare = self.width.saturating_sub(head.len() + digits.len());
        if self.zeros && is_number {
            return format!("{head}{}{digits}", "0".repeat(spare));
        }
        let (fill, side) = self.alignment.unwrap_or((' ', if is_number { '>' } else { '<' }));
        let before = match side {
            '<' => 0,
            '^' => spare / 2,
            _ => spare,
        };
        let padding = |count: usize| fill.to_string().repeat(count);
        format!("{}{head}{digits}{}", padding(before), padding(spare - before))
    }
}

/// A part of a [`Format`].
#[derive(Clone, Debug)]
pub(crate) enum Piece {
    Words(String),
    /// The value at this position.
    Value(usize, ScalarType, Style),
    /// The value at this position chooses the text of one variant.
    Variant(usize, Vec<Format>),
}

/// Text with places for the values that a kernel records.
#[derive(Clone, Debug, Default)]
pub struct Format(pub(crate) Vec<Piece>);

impl Format {
    pub(crate) fn words(&mut self, words: impl Into<String>) {
        self.0.push(Piece::Words(words.into()));
    }

    /// `parts`, with the next `u64` between each two.
    pub(crate) fn around(parts: &[&str]) -> Format {
        let mut format = Format::default();
        for (position, &part) in parts.iter().enumerate() {
            let before = position.checked_sub(1);
            format.0.extend(before.map(|at| Piece::Value(at, ScalarType::U64, Style::default())));
            format.words(part);
        }
        format
    }

    /// How many values it shows.
    pub fn value_count(&self) -> usize {
        let count = |piece: &Piece| match piece {
            Piece::Words(_) => 0,
            Piece::Value(position, ..) => position + 1,
            Piece::Variant(position, all) => {
                all.iter().map(Format::value_count).fold(position + 1, usize::max)
            }
        };
        self.0.iter().map(count).max().unwrap_or(0)
    }

    /// The text, given the bits of each value.
    pub fn render(&self, values: &[u64]) -> String {
        let bits = |position: usize| values.get(position).copied().unwrap_or_default();
        let render = |piece: &Piece| match piece {
            Piece::Words(words) => words.clone(),
            Piece::Value(position, ty, style) => {
                style.apply(Constant::from_bits(*ty, bits(*position)))
            }
            Piece::Variant(position, variants) => {
                let chosen = variants.get(bits(*position) as usize).or(variants.last());
                chosen.map_or(String::new(), |variant| variant.render(values))
            }
        };
        self.0.iter().map(render).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_style_prints_as_in_rust() {
        macro_rules! compare {
            ($values:expr, $($style:literal)+) => {
                for value in $values {$(
                    let ours = Style::parse($style).unwrap().apply(value.into());
                    assert_eq!(ours, format!(concat!("{:", $style, "}"), value), "{}", $style);
                )+}
            };
        }
        let floats = [0.1, -2.5e-9, 1e21, -0.0, f64::NAN, f64::INFINITY];
        compare!(floats, "" "?" ".3" "e" "+.2E" "10.2" "<9" "*^12?" "+010.1");
        compare!(floats.map(|x| x as f32), "" "?" ".9" "12e");
        compare!([0, -37, i32::MAX], "" "5" "05" "+" "x" "#X" "#012b" "o" "e" "_<7");
        compare!([true, false], "" "7" ">7?");
        assert_eq!(
            [Style::parse("w$"), Style::parse("9999"), Style::parse(".")],
            [None, None, None]
        );
    }
}
