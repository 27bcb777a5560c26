//! The words and numbers of an MSH file, in either encoding.

use crate::import::{ImportError, text};
use std::path::Path;

pub type Result<T> = std::result::Result<T, ImportError>;

pub struct Reader<'a> {
    pub path: &'a Path,
    pub bytes: &'a [u8],
    pub at: usize,
    /// Whether the numbers that come next are binary. Even a binary file has parts in text.
    pub binary: bool,
    pub is_binary_file: bool,
}

impl<'a> Reader<'a> {
    pub fn error(&self, problem: impl std::fmt::Display) -> ImportError {
        if self.is_binary_file {
            return ImportError::new(self.path, format!("at byte {}: {problem}", self.at));
        }
        ImportError::at_line(
            self.path,
            1 + self.bytes[..self.at].iter().filter(|&&byte| byte == b'\n').count(),
            problem,
        )
    }

    pub fn is_at_end(&self) -> bool {
        self.bytes[self.at..].iter().all(u8::is_ascii_whitespace)
    }

    fn take_while(&mut self, holds: impl Fn(&u8) -> bool) -> &'a [u8] {
        let rest = &self.bytes[self.at..];
        let taken = &rest[..rest.iter().position(|byte| !holds(byte)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    pub fn word(&mut self) -> Result<&'a str> {
        self.take_while(u8::is_ascii_whitespace);
        match self.take_while(|byte| !byte.is_ascii_whitespace()) {
            [] => Err(self.error("the file is cut short")),
            word => str::from_utf8(word).map_err(|_| self.error("expected text")),
        }
    }

    /// The rest of the line. Binary data starts right after it.
    pub fn end_line(&mut self) -> &'a [u8] {
        let rest = self.take_while(|&byte| byte != b'\n');
        self.at = self.bytes.len().min(self.at + 1);
        rest
    }

    fn raw<const COUNT: usize>(&mut self) -> Result<[u8; COUNT]> {
        let bytes = *self.bytes[self.at..]
            .first_chunk()
            .ok_or_else(|| self.error("the file is cut short"))?;
        self.at += COUNT;
        Ok(bytes)
    }

    fn parsed<T>(&mut self, what: &str, parse: impl FnOnce(&str) -> Option<T>) -> Result<T> {
        let word = self.word()?;
        parse(word).ok_or_else(|| {
            self.error(format!(
                "expected {what}, found `{}`",
                word.chars().take(40).collect::<String>()
            ))
        })
    }

    pub fn int(&mut self) -> Result<i32> {
        if self.binary {
            self.raw().map(i32::from_le_bytes)
        } else {
            self.parsed("a whole number", |word| word.parse().ok())
        }
    }

    /// A `size_t` of version 4.1, or a count in text.
    pub fn size(&mut self) -> Result<u64> {
        if self.binary {
            self.raw().map(u64::from_le_bytes)
        } else {
            self.parsed("a count or tag", |word| word.parse().ok())
        }
    }

    pub fn real(&mut self) -> Result<f64> {
        let value = if self.binary {
            f64::from_le_bytes(self.raw()?)
        } else {
            self.parsed("a number", text::number)?
        };
        if value.is_finite() { Ok(value) } else { Err(self.error("a number is not finite")) }
    }

    /// `count` items. Nothing is set aside beforehand, so a wild count only runs into the file's end.
    pub fn list<T>(
        &mut self,
        count: u64,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        (0..count).map(|_| item(self)).collect()
    }

    pub fn counted<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let count = self.size()?;
        self.list(count, item)
    }

    pub fn point(&mut self) -> Result<[f64; 3]> {
        Ok([self.real()?, self.real()?, self.real()?])
    }

    pub fn skip_to(&mut self, marker: &str) -> Result<()> {
        let found = self.bytes[self.at..]
            .windows(marker.len())
            .position(|window| window == marker.as_bytes());
        self.at += found
            .ok_or_else(|| self.error(format!("the file is cut short: `{marker}` is missing")))?;
        Ok(())
    }
}
