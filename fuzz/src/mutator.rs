//! Changes whole tokens, operands and statements, so that most inputs get past the parser.

use std::ops::Range;
use std::sync::LazyLock;

/// The dictionary's entries, in groups whose members can stand for one another.
static GROUPS: LazyLock<Vec<(&str, Vec<&str>)>> = LazyLock::new(|| {
    let group = |text: &'static str| {
        let mut lines = text.lines();
        let name = lines.next().unwrap_or_default();
        (name, lines.filter_map(|line| line.strip_prefix('"')?.strip_suffix('"')).collect())
    };
    include_str!("../dictionary").split("\n# ").map(group).collect()
});

const OPERATORS: &[&str] = &[
    "..=", "<<=", ">>=", "..", "::", "->", "=>", "==", "!=", "<=", ">=", "&&", "||", "<<", ">>",
    "+=", "-=", "*=", "/=", "%=", "&=", "|=", "^=",
];
const KEYWORDS: &[&str] = &[
    "as", "const", "else", "enum", "fn", "for", "if", "impl", "in", "kernel", "let", "loop",
    "match", "mut", "struct", "type", "while",
];

/// `None` leaves this turn to libFuzzer's own mutations of bytes.
pub fn mutate(text: &str, seed: u32) -> Option<String> {
    let mut input = Input { text, tokens: tokens(text), state: seed.into() };
    let (range, new) = match input.below(20) {
        0 => return None,
        1..=5 => input.find(|input, at| {
            let word = input.token(at);
            let (_, group) = GROUPS.iter().find(|group| group.1.contains(&word))?;
            Some((input.tokens[at].clone(), group[input.below(group.len())].to_owned()))
        })?,
        6 => (input.find(Input::name)?, text[input.find(Input::name)?].to_owned()),
        7..=8 => (input.find(Input::operand)?, text[input.find(Input::operand)?].to_owned()),
        9..=12 => {
            let range = input.find(Input::operand)?;
            (range.clone(), input.fill("operands", &text[range])?)
        }
        13 => (input.find(Input::statement)?, String::new()),
        14..=15 => {
            let at = input.find(Input::statement)?.start;
            (at..at, text[input.find(Input::statement)?].to_owned())
        }
        _ => {
            let range = input.find(Input::statement)?;
            (range.clone(), input.fill("statements", &text[range])?)
        }
    };
    Some([&text[..range.start], &new, &text[range.end..]].concat())
}

fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn tokens(text: &str) -> Vec<Range<usize>> {
    let (mut tokens, mut start) = (Vec::new(), 0);
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start..];
        let word = |text: &str| text.find(|c| !is_in_word(c)).unwrap_or(text.len());
        let length = if is_in_word(first) {
            let whole = word(rest);
            let is_number = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
            let fraction = rest[whole..].strip_prefix('.').filter(|it| is_number(it));
            whole + fraction.map_or(0, |digits| 1 + word(digits))
        } else {
            OPERATORS
                .iter()
                .find(|it| rest.starts_with(**it))
                .map_or(first.len_utf8(), |it| it.len())
        };
        if !first.is_whitespace() {
            tokens.push(start..start + length);
        }
        start += length;
    }
    tokens
}

struct Input<'t> {
    text: &'t str,
    tokens: Vec<Range<usize>>,
    state: u64,
}

impl<'t> Input<'t> {
    /// A random number, from Knuth's linear congruential generator.
    fn below(&mut self, end: usize) -> usize {
        self.state = self.state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.state >> 33) as usize % end.max(1)
    }

    fn token(&self, at: usize) -> &'t str {
        self.tokens.get(at).map_or("", |range| &self.text[range.clone()])
    }

    /// Tries random tokens until `accept` takes one.
    fn find<R>(&mut self, accept: impl Fn(&mut Self, usize) -> Option<R>) -> Option<R> {
        (0..self.tokens.len()).find_map(|_| {
            let at = self.below(self.tokens.len());
            accept(self, at)
        })
    }

    /// The last token of the bracketed group that starts here, or else this token.
    fn close(&self, start: usize) -> Option<usize> {
        let mut depth = 0usize;
        for at in start..self.tokens.len() {
            match self.token(at) {
                "(" | "[" | "{" => depth += 1,
                ")" | "]" | "}" => depth = depth.checked_sub(1)?,
                _ => {}
            }
            if depth == 0 {
                return Some(at);
            }
        }
        None
    }

    fn name(&mut self, at: usize) -> Option<Range<usize>> {
        let word = self.token(at);
        (word.starts_with(is_in_word) && !KEYWORDS.contains(&word)).then(|| self.tokens[at].clone())
    }

    /// A name or a literal, with the calls, indices and fields that follow it.
    fn operand(&mut self, at: usize) -> Option<Range<usize>> {
        let (start, before) = (self.name(at)?.start, self.token(at.checked_sub(1)?));
        let declares = ["let", "mut", "fn", "for", "struct", "enum", "impl", "type", "const"];
        let is_type = GROUPS.iter().any(|it| it.0 == "types" && it.1.contains(&self.token(at)));
        if declares.contains(&before)
            || [".", "::", ":", "->"].contains(&before)
            || [":", "!"].contains(&self.token(at + 1))
            || is_type
        {
            return None;
        }
        let mut last = at;
        loop {
            last = match self.token(last + 1) {
                "(" | "[" => self.close(last + 1)?,
                "." | "::" => last + 2,
                _ => return Some(start..self.tokens.get(last)?.end),
            };
        }
    }

    fn statement(&mut self, first: usize) -> Option<Range<usize>> {
        if !["{", "}", ";"].contains(&self.token(first.checked_sub(1)?))
            || ["else", "#", "fn", "impl", "struct", "enum", ";", ","].contains(&self.token(first))
        {
            return None;
        }
        let mut last = self.close(first)?;
        while self.token(last) != ";"
            && (self.token(last) != "}" || ["else", ";", "=", "."].contains(&self.token(last + 1)))
        {
            last = self.close(last + 1)?;
        }
        Some(self.tokens[first].start..self.tokens[last].end)
    }

    /// A template from the dictionary, with `old` for each `$` and any operand for each `?`.
    fn fill(&mut self, group: &str, old: &str) -> Option<String> {
        let (_, templates) = GROUPS.iter().find(|it| it.0 == group)?;
        let template = templates[self.below(templates.len())];
        let other = &self.text[self.find(Self::operand)?];
        Some(template.replace('?', other).replace('$', old).replace("\\\"", "\""))
    }
}
