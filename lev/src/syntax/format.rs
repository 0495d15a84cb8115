//! Format strings: `"{name:>8.2} {}"` as text and placeholders.

use std::ops::Range;

use super::ast::ExprId;

/// A format string whose placeholders refer to `args` by index.
#[derive(Default)]
pub(crate) struct FormatArgs<'s> {
    pub pieces: Vec<Piece>,
    pub args: Vec<ExprId<'s>>,
}

pub(crate) enum Piece {
    Text(String),
    Value(usize, Spec),
}

/// What follows the colon of a placeholder.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Spec {
    pub fill: Option<char>,
    pub align: Option<Align>,
    pub plus: bool,
    pub minus: bool,
    pub alternate: bool,
    pub zero: bool,
    pub width: Option<Count>,
    pub precision: Option<Count>,
    /// Whether the spec ends in `?`.
    pub is_debug: bool,
    /// Whether it ends in `p`.
    pub is_pointer: bool,
    pub style: Style,
}

/// In the order of the prelude's `Align`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Align {
    Left,
    Center,
    Right,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Count {
    Fixed(u16),
    Argument(usize),
}

/// How numbers are written, in the order of the prelude's `Style`.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Style {
    #[default]
    Decimal,
    Binary,
    Octal,
    LowerHex,
    UpperHex,
    LowerExp,
    UpperExp,
}

/// How a placeholder names its argument.
pub(super) enum Reference {
    Position(usize),
    /// The name's place in the string's token.
    Name(Range<usize>),
}

/// An error message, with its offset in the string's token.
pub(super) struct FormatError(pub usize, pub String);

impl FormatArgs<'_> {
    pub(super) fn text(text: impl Into<String>) -> Self {
        Self { pieces: vec![Piece::Text(text.into())], args: Vec::new() }
    }

    pub(super) fn append(&mut self, suffix: &str) {
        match self.pieces.last_mut() {
            Some(Piece::Text(text)) => text.push_str(suffix),
            _ => self.pieces.push(Piece::Text(suffix.to_owned())),
        }
    }
}

/// Splits a string's characters into pieces. `resolve` turns each reference into an index.
pub(super) fn parse(
    characters: &[(usize, char)],
    resolve: &mut dyn FnMut(Reference) -> Result<usize, String>,
) -> Result<Vec<Piece>, FormatError> {
    let mut parser = FormatParser { characters, at: 0, next_position: 0, resolve };
    parser.pieces().map_err(|message| FormatError(parser.offset(), message))
}

struct FormatParser<'p> {
    characters: &'p [(usize, char)],
    at: usize,
    next_position: usize,
    resolve: &'p mut dyn FnMut(Reference) -> Result<usize, String>,
}

impl FormatParser<'_> {
    fn pieces(&mut self) -> Result<Vec<Piece>, String> {
        let (mut pieces, mut text) = (Vec::new(), String::new());
        while let Some(c) = self.peek(0) {
            if !matches!(c, '{' | '}') || self.peek(1) == Some(c) {
                text.push(c);
                self.at += if matches!(c, '{' | '}') { 2 } else { 1 };
            } else if self.eat('{') {
                pieces.extend((!text.is_empty()).then(|| Piece::Text(std::mem::take(&mut text))));
                pieces.push(self.placeholder()?);
            } else {
                return Err("unmatched `}` in a format string; write `}}` for a brace".to_owned());
            }
        }
        pieces.extend((!text.is_empty()).then_some(Piece::Text(text)));
        Ok(pieces)
    }

    fn placeholder(&mut self) -> Result<Piece, String> {
        let reference = self.reference();
        let spec = if self.eat(':') { self.spec()? } else { Spec::default() };
        while self.eat(' ') {}
        match self.peek(0) {
            Some('}') => {}
            Some(c) => return Err(format!("invalid format string: expected `}}`, found {c:?}")),
            None => return Err("unclosed `{` in a format string; write `{{` for a brace".into()),
        }
        let reference = reference.unwrap_or_else(|| self.next_argument());
        let argument = (self.resolve)(reference)?;
        self.at += 1;
        Ok(Piece::Value(argument, spec))
    }

    fn spec(&mut self) -> Result<Spec, String> {
        let align_of = |c| match c {
            Some('<') => Some(Align::Left),
            Some('^') => Some(Align::Center),
            Some('>') => Some(Align::Right),
            _ => None,
        };
        let fill = align_of(self.peek(1)).and(self.peek(0));
        self.at += usize::from(fill.is_some());
        let align = align_of(self.peek(0));
        self.at += usize::from(align.is_some());
        let plus = self.eat('+');
        let minus = self.eat('-');
        let alternate = self.eat('#');
        let zero = self.peek(1) != Some('$') && self.eat('0');
        let width = self.count()?;
        let precision = if self.eat('.') { self.precision()? } else { None };
        let style = self.style();
        let is_debug = self.eat('?');
        let is_pointer = !is_debug && style == Style::Decimal && self.eat('p');
        Ok(Spec {
            fill,
            align,
            plus,
            minus,
            alternate,
            zero,
            width,
            precision,
            is_debug,
            is_pointer,
            style,
        })
    }

    fn precision(&mut self) -> Result<Option<Count>, String> {
        if !self.eat('*') {
            return self.count();
        }
        let reference = self.next_argument();
        Ok(Some(Count::Argument((self.resolve)(reference)?)))
    }

    fn count(&mut self) -> Result<Option<Count>, String> {
        let start = self.at;
        match self.reference() {
            Some(reference) if self.eat('$') => {
                Ok(Some(Count::Argument((self.resolve)(reference)?)))
            }
            Some(Reference::Position(count)) => match u16::try_from(count) {
                Ok(count) => Ok(Some(Count::Fixed(count))),
                Err(_) => Err("a width or precision is at most 65535".to_owned()),
            },
            _ => {
                self.at = start;
                Ok(None)
            }
        }
    }

    fn style(&mut self) -> Style {
        let style = match self.peek(0) {
            Some('b') => Style::Binary,
            Some('o') => Style::Octal,
            Some('x') => Style::LowerHex,
            Some('X') => Style::UpperHex,
            Some('e') => Style::LowerExp,
            Some('E') => Style::UpperExp,
            _ => return Style::Decimal,
        };
        self.at += 1;
        style
    }

    fn reference(&mut self) -> Option<Reference> {
        let (first, start) = (self.peek(0)?, self.offset());
        if first.is_ascii_digit() {
            let mut position = 0usize;
            while let Some(digit) = self.peek(0).and_then(|c| c.to_digit(10)) {
                position = position.saturating_mul(10).saturating_add(digit as usize);
                self.at += 1;
            }
            return Some(Reference::Position(position));
        }
        let mut end = start;
        while let Some(c) = self.peek(0).filter(|&c| unicode_ident::is_xid_continue(c)) {
            end = self.offset() + c.len_utf8();
            self.at += 1;
        }
        (end > start).then_some(Reference::Name(start..end))
    }

    fn next_argument(&mut self) -> Reference {
        self.next_position += 1;
        Reference::Position(self.next_position - 1)
    }

    fn peek(&self, ahead: usize) -> Option<char> {
        self.characters.get(self.at + ahead).map(|&(_, c)| c)
    }

    fn eat(&mut self, c: char) -> bool {
        let found = self.peek(0) == Some(c);
        self.at += usize::from(found);
        found
    }

    fn offset(&self) -> usize {
        self.characters.get(self.at).or(self.characters.last()).map_or(0, |&(offset, _)| offset)
    }
}
