//! Text files as people really save them, and the rows of numbers in them.

use super::ImportError;
use std::fs::File;
use std::io::Read;
use std::path::Path;

/// The whole file, unless it has more than `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, ImportError> {
    let too_large =
        || ImportError::new(path, format!("it is larger than the limit of {} MiB", limit >> 20));
    let (file, mut bytes) =
        (File::open(path).map_err(|cause| ImportError::new(path, cause))?, Vec::new());
    if file.metadata().is_ok_and(|metadata| metadata.len() > limit) {
        return Err(too_large());
    }
    file.take(limit + 1).read_to_end(&mut bytes).map_err(|cause| ImportError::new(path, cause))?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// Decodes UTF-16 or UTF-8, with or without a byte-order mark, or else Latin-1. Lines end in `\n`.
pub fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
        String::from_utf16_lossy(&units)
    };
    // These files start with an ASCII character, so an unmarked UTF-16 file shows by a zero byte.
    let text = match bytes {
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, _, ..] => utf16(u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => match str::from_utf8(rest) {
            Ok(text) => text.to_owned(),
            Err(_) => rest.iter().copied().map(char::from).collect(),
        },
    };
    // Old DOS programs end a file with a substitute character.
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}');
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// Also with Fortran's D for the exponent, in quotes, or with a typeset minus. `NaN`, `NA` and
/// `#N/A` give NaN.
pub fn number(word: &str) -> Option<f64> {
    let word = word.trim_matches('"');
    let parsed =
        word.parse().ok().or_else(|| word.replace(['d', 'D'], "e").replace('−', "-").parse().ok());
    parsed
        .or((word.eq_ignore_ascii_case("na") || word == "#N/A").then_some(f64::NAN))
        .filter(|value: &f64| !value.is_infinite())
}

/// A line's number, counted from 1, and its text.
type Line<'a> = (usize, &'a str);

/// What a spreadsheet writes for a formula that failed. Taken for a comment, it would hide a row.
const CELL_ERRORS: [&str; 7] = ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"];

fn without_comment(line: &str) -> &str {
    let is_in_a_cell = |(before, rest): (&str, &str)| {
        CELL_ERRORS.iter().any(|error| match error.strip_suffix('!') {
            Some(stem) if rest.starts_with('!') => before.ends_with(stem),
            _ => rest.starts_with(error),
        })
    };
    let mut cuts = line.match_indices(['#', '!']).map(|(at, _)| line.split_at(at));
    cuts.find(|&cut| !is_in_a_cell(cut)).map_or(line, |(content, _)| content)
}

/// The lines that are not blank or comments, without any comment.
pub fn content_lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    let lines = text.lines().map(without_comment);
    (1..).zip(lines).filter(|line| {
        !line.1.trim_matches(|c: char| c.is_whitespace() || c == ',' || c == ';').is_empty()
    })
}

/// The numbers of one line, or what is wrong with it. An empty field between commas is NaN.
pub fn numbers(line: &str) -> Result<Vec<f64>, String> {
    let line = line.trim();
    let separator = [';', ','].into_iter().find(|&separator| line.contains(separator));
    let words: Vec<&str> = match separator {
        // A spreadsheet pads short rows with separators.
        Some(separator) => {
            line.trim_end_matches([separator, ' ']).split(separator).map(str::trim).collect()
        }
        None => line.split_whitespace().collect(),
    };
    let parse = |word: &str| match number(word) {
        None if word.is_empty() => Ok(f64::NAN),
        None if separator.is_some()
            && word.contains([',', ' ', '\t'])
            && word.starts_with(|c: char| c.is_ascii_digit()) =>
        {
            Err("it mixes commas with other separators; if they are decimal commas, write points"
                .to_owned())
        }
        None => Err(format!("`{}` is not a number", word.chars().take(40).collect::<String>())),
        Some(value) => Ok(value),
    };
    words.into_iter().map(parse).collect()
}

pub struct Row {
    pub line: usize,
    pub values: Vec<f64>,
    /// Whether a separator ends it, so that an empty field may follow the values.
    pub is_open_ended: bool,
}

/// The rows of numbers, and the last title line before them. A title does not start with a number.
pub fn table<'a>(path: &Path, text: &'a str) -> Result<(Option<Line<'a>>, Vec<Row>), ImportError> {
    let is_title = |text: &str| {
        let words = text.split(|c: char| c.is_whitespace() || c == ',' || c == ';');
        let mut words = words.filter(|word| !word.is_empty());
        let first = words.next().unwrap_or("").trim_start_matches(['"', '-', '+', '−', '.']);
        let is_spoilt_row = words.clone().count() > 1 && words.all(|word| number(word).is_some());
        !first.starts_with(|c: char| c.is_ascii_digit()) && !is_spoilt_row && numbers(text).is_err()
    };
    let (mut lines, mut title) = (content_lines(text).peekable(), None);
    while let Some(line) = lines.next_if(|line| is_title(line.1)) {
        title = Some(line);
    }
    let row = |(line, text): Line| {
        let is_open_ended = text.trim_end().ends_with([',', ';']);
        numbers(text)
            .map(|values| Row { line, values, is_open_ended })
            .map_err(|problem| ImportError::at_line(path, line, problem))
    };
    let rows: Vec<Row> = lines.map(row).collect::<Result<_, _>>()?;
    let Some(first) = rows.first() else {
        return Err(ImportError::new(path, "it has no rows of numbers"));
    };
    // Above rows of two, a word and a number are a title like `Run 5`, unless they are cells.
    if let Some((line, text)) = title.filter(|_| first.values.len() == 2)
        && text.split_once([',', ';', '\t']).is_some_and(|(_, cell)| number(cell.trim()).is_some())
    {
        row((line, text))?;
    }
    Ok((title, rows))
}
