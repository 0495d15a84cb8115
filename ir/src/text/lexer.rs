//! Splits IR text into tokens.

use super::{Parsed, error};
use crate::{FileId, Span};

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

/// The tokens of `text`, of which the last is [`Kind::End`].
pub(super) fn tokens(text: &str, file: FileId) -> Parsed<Vec<Token<'_>>> {
    if u32::try_from(text.len()).is_err() {
        return error(Span::new(file, 0, 0), "the text is longer than 4 GiB");
    }
    let mut tokens = Vec::new();
    let mut rest = text.strip_prefix('\u{feff}').unwrap_or(text);
    loop {
        let gap = gap_len(rest);
        let starts_line = tokens.is_empty() || rest[..gap].contains(['\n', '\r']);
        rest = &rest[gap..];
        let start = text.len() - rest.len();
        let span = |len: usize| Span::new(file, start as u32, (start + len) as u32);
        let Some(first) = rest.chars().next() else {
            tokens.push(Token { kind: Kind::End, text: "", span: span(0), starts_line: true });
            return Ok(tokens);
        };
        let (kind, len) = match rest.as_bytes() {
            [b'-' | b'=', b'>', ..] => (Kind::Punctuation, 2),
            [b'0'..=b'9' | b'-', ..] => (Kind::Number, number_len(rest.as_bytes())),
            [b'"' | b'\'', ..] => match quoted_len(rest.as_bytes()) {
                Some(len) => (if first == '"' { Kind::String } else { Kind::Char }, len),
                None => return error(span(1), "this quotation is not closed on its line"),
            },
            _ if word_len(rest) > 0 => (Kind::Word, word_len(rest)),
            _ if "()[]{},:;=*?@#".contains(first) => (Kind::Punctuation, 1),
            _ => return error(span(first.len_utf8()), format!("unexpected character {first:?}")),
        };
        tokens.push(Token { kind, text: &rest[..len], span: span(len), starts_line });
        rest = &rest[len..];
    }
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
