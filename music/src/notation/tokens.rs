//! Splits notation into words and punctuation.

use levare_ir::{FileId, Span};

const PUNCTUATION: [char; 8] = ['{', '}', '[', ']', '(', ')', ',', '~'];

/// A word or a punctuation mark. It is empty at the end of the text.
#[derive(Clone, Copy)]
pub(super) struct Token<'a> {
    pub(super) text: &'a str,
    pub(super) span: Span,
}

impl Token<'_> {
    /// Whether it is, or was meant to be, a number or a duration.
    pub(super) fn is_numeric(self) -> bool {
        self.text
            .trim_start_matches(['-', '+', '−', '.'])
            .starts_with(|it: char| it.is_ascii_digit())
    }
}

pub(super) struct Tokens<'a> {
    text: &'a str,
    next: Token<'a>,
    /// The span of the last token taken.
    pub(super) last: Span,
}

impl<'a> Tokens<'a> {
    /// The tokens of a text that is shorter than 4 GiB.
    pub(super) fn new(text: &'a str, file: FileId) -> Self {
        let span = Span::new(file, 0, 0);
        let mut tokens = Self { text, next: Token { text: "", span }, last: span };
        tokens.take();
        tokens
    }

    pub(super) fn peek(&self) -> Token<'a> {
        self.next
    }

    pub(super) fn take(&mut self) -> Token<'a> {
        let token = self.next;
        let rest = skip_blanks(&self.text[token.span.end as usize..]);
        let ends_word = |&(index, it): &(usize, char)| {
            is_blank(it) || PUNCTUATION.contains(&it) || rest[index..].starts_with("//")
        };
        let word = rest.char_indices().find(ends_word).map_or(rest.len(), |(index, _)| index);
        let len = if rest.starts_with(PUNCTUATION) { 1 } else { word };
        let start = self.text.len() - rest.len();
        let span = Span::new(token.span.file, start as u32, (start + len) as u32);
        (self.next, self.last) = (Token { text: &rest[..len], span }, token.span);
        token
    }

    /// Takes the next token if it equals `text`, ignoring case.
    pub(super) fn take_if(&mut self, text: &str) -> bool {
        let is_next = self.next.text.eq_ignore_ascii_case(text);
        if is_next {
            self.take();
        }
        is_next
    }
}

/// Bar lines count as blanks, and so do a byte-order mark, a zero-width space and DOS's end of file.
fn is_blank(character: char) -> bool {
    character.is_whitespace() || matches!(character, '|' | '\u{feff}' | '\u{200b}' | '\u{1a}')
}

fn skip_blanks(mut text: &str) -> &str {
    loop {
        text = text.trim_start_matches(is_blank);
        if !text.starts_with("//") {
            return text;
        }
        text = text.trim_start_matches(|character| !matches!(character, '\n' | '\r'));
    }
}
