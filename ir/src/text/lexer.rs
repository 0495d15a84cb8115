//! Splits IR text into tokens.

use super::{Parsed, error};
use crate::{FileId, Module, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Word,
    Number,
    String,
    Char,
    Punctuation,
    End,
}

#[derive(Clone, Copy)]
pub(super) struct Token<'t> {
    pub(super) kind: Kind,
    pub(super) text: &'t str,
    pub(super) span: Span,
    /// Whether this is the first token of its line.
    pub(super) starts_line: bool,
}

/// A compact token, without its text and file. There may be tens of millions.
#[derive(Clone, Copy)]
pub(super) struct Lexeme {
    kind: Kind,
    start: u32,
    end: u32,
    starts_line: bool,
}

impl Lexeme {
    pub(super) fn token(self, text: &str, file: FileId) -> Token<'_> {
        let Self { kind, start, end, starts_line } = self;
        let (text, span) = (&text[start as usize..end as usize], Span::new(file, start, end));
        Token { kind, text, span, starts_line }
    }
}

/// The tokens of `text`, of which the last is [`Kind::End`].
pub(super) fn lexemes(text: &str, file: FileId) -> Parsed<Vec<Lexeme>> {
    if text.len() > Module::MAX_TEXT_SIZE {
        let most = Module::MAX_TEXT_SIZE >> 20;
        return error(Span::new(file, 0, 0), format!("IR text may be at most {most} MiB long"));
    }
    let mut tokens = Vec::new();
    let mut rest = text.strip_prefix('\u{feff}').unwrap_or(text);
    loop {
        let gap = gap_len(rest);
        let starts_line = tokens.is_empty() || rest[..gap].contains(['\n', '\r']);
        rest = &rest[gap..];
        let start = (text.len() - rest.len()) as u32;
        let span = |len: usize| Span::new(file, start, start + len as u32);
        let Some(first) = rest.chars().next() else {
            tokens.push(Lexeme { kind: Kind::End, start, end: start, starts_line: true });
            return Ok(tokens);
        };
        let (kind, len) = match rest.as_bytes() {
            [b'-' | b'=', b'>', ..] => (Kind::Punctuation, 2),
            [b'0'..=b'9' | b'-', ..] => (Kind::Number, number_len(rest.as_bytes())),
            [b'"' | b'\'', ..] => match quoted_len(rest.as_bytes()) {
                Some(len) => (if first == '"' { Kind::String } else { Kind::Char }, len),
                None => return error(span(1), "this quotation is not closed on its line"),
            },
            [b'_' | b'a'..=b'z' | b'A'..=b'Z', ..] => (Kind::Word, word_len(rest)),
            _ if "()[]{},:;=*?@#".contains(first) => (Kind::Punctuation, 1),
            _ => return error(span(first.len_utf8()), unexpected(first)),
        };
        tokens.push(Lexeme { kind, start, end: start + len as u32, starts_line });
        rest = &rest[len..];
    }
}

fn unexpected(character: char) -> String {
    let hint =
        if character.is_alphanumeric() { "; a name that is not ASCII needs quotes" } else { "" };
    format!("unexpected character {character:?}{hint}")
}

/// The length of the word, such as `x` or `Point::new`, that `text` starts with.
pub(super) fn word_len(text: &str) -> usize {
    let mut rest = text.as_bytes();
    if rest.first().is_some_and(u8::is_ascii_digit) {
        return 0;
    }
    loop {
        rest = match rest {
            [b'_' | b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9', after @ ..] => after,
            [b':', b':', b'_' | b'a'..=b'z' | b'A'..=b'Z', after @ ..]
                if rest.len() < text.len() =>
            {
                after
            }
            _ => return text.len() - rest.len(),
        };
    }
}

/// The length of the blanks and comments that `text` starts with.
fn gap_len(text: &str) -> usize {
    let mut rest = text.trim_start();
    while rest.starts_with("//") {
        rest = rest.trim_start_matches(|c| c != '\n' && c != '\r').trim_start();
    }
    text.len() - rest.len()
}

fn number_len(bytes: &[u8]) -> usize {
    let continues = |pair: &&[u8]| {
        matches!(pair, [b'e' | b'E', b'+' | b'-'] | [_, b'_' | b'.'])
            || pair[1].is_ascii_alphanumeric()
    };
    1 + bytes.windows(2).take_while(continues).count()
}

fn quoted_len(bytes: &[u8]) -> Option<usize> {
    let mut is_escaped = false;
    for (index, &byte) in bytes.iter().enumerate().skip(1) {
        match byte {
            b'\n' | b'\r' => break,
            _ if byte == bytes[0] && !is_escaped => return Some(index + 1),
            _ => is_escaped = byte == b'\\' && !is_escaped,
        }
    }
    None
}
