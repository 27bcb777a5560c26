//! Places in kernel source, and errors that point at them.

use serde::{Deserialize, Serialize};
use std::fmt;
use std::sync::Arc;

/// The most characters of a source line that a message quotes.
const EXCERPT_WIDTH: usize = 240;
/// Comparing names takes the product of their lengths.
const LONGEST_SUGGESTION: usize = 64;

/// One token of the source. Lines count from 1 and columns, in characters, from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Span {
    /// The line in the author's file.
    pub line: usize,
    /// The column of the first character.
    pub column: usize,
    /// How many characters to underline.
    pub width: usize,
}

impl From<proc_macro2::Span> for Span {
    fn from(span: proc_macro2::Span) -> Self {
        let (start, end) = (span.start(), span.end());
        let width =
            if end.line == start.line { end.column.saturating_sub(start.column) } else { 1 };
        Span { line: start.line, column: start.column, width: width.max(1) }
    }
}

/// A run of lines from an author's file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    /// The file's name, for messages only.
    pub file: String,
    /// The number of the first line of `text` in that file.
    pub first_line: usize,
    /// The lines.
    pub text: String,
}

/// A token together with the text that it stands in.
#[derive(Clone, Debug)]
pub struct Location {
    /// The text.
    pub source: Arc<Source>,
    /// The token.
    pub span: Span,
}

impl Location {
    /// The source line with the token underlined, as rustc shows it.
    pub fn excerpt(&self) -> String {
        let Span { line, column, width } = self.span;
        let number = line.to_string();
        let margin = " ".repeat(number.len());
        let mut lines = self.source.text.lines();
        let Some(text) = line.checked_sub(self.source.first_line).and_then(|n| lines.nth(n)) else {
            return format!("{margin}--> {self}");
        };
        // Generated text may be one enormous line, of which only the token's surroundings help.
        let skipped = column.saturating_sub(EXCERPT_WIDTH / 2);
        let text: String = text.chars().skip(skipped).take(EXCERPT_WIDTH).collect();
        let (column, width) = (column - skipped, width.min(EXCERPT_WIDTH / 2));
        let indent: String =
            text.chars().take(column).map(|c| if c == '\t' { c } else { ' ' }).collect();
        let carets = "^".repeat(width.max(1));
        format!("{margin}--> {self}\n{number} | {text}\n{margin} | {indent}{carets}")
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.source.file, self.span.line, self.span.column + 1)
    }
}

/// A mistake in a kernel: what is wrong, where, and what to do.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    /// What is wrong.
    pub message: String,
    /// What to do about it.
    pub help: Option<String>,
    /// The token at fault.
    pub span: Span,
    source: Option<Arc<Source>>,
    pub(crate) nature: Nature,
    /// The mistakes that follow it in the same text.
    others: Vec<Diagnostic>,
}

/// What an error means for the work that met it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Nature {
    /// The search for more mistakes goes on.
    Mistake,
    /// The text is too large or too deep to go on with.
    Limit,
    /// It follows from a mistake that is reported elsewhere.
    Consequence,
    /// No mistake: the code that is being specialised has panicked, so what follows is never run.
    Panic,
}

/// The mistakes found so far in some text.
#[derive(Debug, Default)]
pub(crate) struct Mistakes {
    found: Vec<Diagnostic>,
    /// Also set by a consequence, which leaves nothing to report.
    any: bool,
}

impl Mistakes {
    /// More than this would only scroll the first away.
    const MOST: usize = 100;

    /// Keeps `error`, or gives it back if the search cannot go on.
    pub fn note(&mut self, error: Diagnostic) -> Result<()> {
        self.any = true;
        match error.nature {
            Nature::Limit => return Err(error),
            _ if self.found.len() == Self::MOST => {
                let message = format!("there are more than {} mistakes", Self::MOST);
                return Err(Diagnostic { message, help: None, ..error }.limit());
            }
            Nature::Mistake => self.found.push(error),
            Nature::Consequence | Nature::Panic => {}
        }
        Ok(())
    }

    pub fn any(&self) -> bool {
        self.any
    }

    /// Adds those of an item, whose text is `source`.
    pub fn absorb(&mut self, other: &Mistakes, source: &Arc<Source>) -> Result<()> {
        self.any |= other.any;
        other.found.iter().try_for_each(|error| self.note(error.clone().within(source)))
    }

    /// All of them as one error, in the order of the text, with `last` if that ended the search.
    pub fn into_error(mut self, last: Option<Diagnostic>) -> Option<Diagnostic> {
        self.found.sort_by_key(|error| (error.span.line, error.span.column));
        self.found.dedup_by(|a, b| a.span == b.span && a.message == b.message);
        let mut all = self.found.into_iter().chain(last);
        let first = all.next()?;
        Some(Diagnostic { others: all.collect(), ..first })
    }
}

impl Diagnostic {
    pub(crate) fn new(span: impl Into<Span>, message: impl Into<String>) -> Self {
        Diagnostic {
            message: message.into(),
            help: None,
            span: span.into(),
            source: None,
            nature: Nature::Mistake,
            others: Vec::new(),
        }
    }

    pub(crate) fn of_nature(nature: Nature, span: Span) -> Self {
        Diagnostic { nature, ..Diagnostic::new(span, "this cannot be reached") }
    }

    pub(crate) fn limit(self) -> Self {
        Diagnostic { nature: Nature::Limit, ..self }
    }

    /// This mistake, then the others that were found with it.
    pub fn each(&self) -> impl Iterator<Item = Diagnostic> {
        let first = Diagnostic { others: Vec::new(), ..self.clone() };
        std::iter::once(first).chain(self.others.iter().cloned())
    }

    pub(crate) fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Replaces the help by "did you mean" if one of `known` is close to `name`.
    pub(crate) fn suggest<'a>(self, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let closest = known
            .into_iter()
            .filter(|candidate| name.len().max(candidate.len()) <= LONGEST_SUGGESTION)
            .map(|candidate| (strsim::damerau_levenshtein(name, candidate), candidate))
            .filter(|&(distance, _)| distance <= name.chars().count().div_ceil(3))
            // Any one-letter name is a single edit from any other.
            .filter(|&(distance, _)| distance < name.chars().count())
            .min();
        match closest {
            Some((_, candidate)) => self.help(format!("did you mean `{candidate}`?")),
            None => self,
        }
    }

    /// The same mistake, blamed on another token.
    pub(crate) fn moved(self, span: Span, source: &Arc<Source>) -> Self {
        Diagnostic { span, source: Some(Arc::clone(source)), ..self }
    }

    /// Names the text that the span refers to, unless an inner call already has.
    pub(crate) fn within(mut self, source: &Arc<Source>) -> Self {
        self.source.get_or_insert_with(|| Arc::clone(source));
        self
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        if let Some(source) = &self.source {
            let location = Location { source: Arc::clone(source), span: self.span };
            write!(f, "\n{}", location.excerpt())?;
        }
        if let Some(help) = &self.help {
            write!(f, "\nhelp: {help}")?;
        }
        self.others.iter().try_for_each(|other| write!(f, "\n\n{other}"))
    }
}

impl std::error::Error for Diagnostic {}

impl From<syn::Error> for Diagnostic {
    fn from(error: syn::Error) -> Self {
        Diagnostic::new(error.span(), error.to_string())
    }
}

pub(crate) type Result<T> = std::result::Result<T, Diagnostic>;
