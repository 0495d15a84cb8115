//! A position among the tokens, and the smallest pieces of the grammar.

use super::lexer::{self, Kind, Lexeme, Token};
use super::{ParseError, Parsed, error, literals, names::Name};
use crate::{FileId, Span};

pub(super) struct Cursor<'t> {
    text: &'t str,
    file: FileId,
    lexemes: Vec<Lexeme>,
    pub(super) position: usize,
}

impl<'t> Cursor<'t> {
    pub(super) fn new(text: &'t str, file: FileId) -> Parsed<Self> {
        Ok(Self { text, file, lexemes: lexer::lexemes(text, file)?, position: 0 })
    }

    pub(super) fn peek(&self) -> Token<'t> {
        self.ahead(0)
    }

    pub(super) fn ahead(&self, distance: usize) -> Token<'t> {
        self.token(self.position + distance)
    }

    /// The token at `position`, or the `End` token if that is out of range.
    fn token(&self, position: usize) -> Token<'t> {
        self.lexemes[position.min(self.lexemes.len() - 1)].token(self.text, self.file)
    }

    pub(super) fn advance(&mut self) -> Token<'t> {
        let token = self.peek();
        self.position += usize::from(token.kind != Kind::End);
        token
    }

    pub(super) fn at(&self, text: &str) -> bool {
        self.peek().text == text
    }

    /// Whether nothing more of the current statement follows on this line.
    pub(super) fn at_line_end(&self) -> bool {
        self.peek().starts_line || self.at("}")
    }

    pub(super) fn eat(&mut self, text: &str) -> bool {
        let found = self.at(text);
        self.position += usize::from(found);
        found
    }

    pub(super) fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) { Ok(()) } else { self.expected(&format!("`{text}`")) }
    }

    /// An error saying that `what` was expected in place of the next token.
    pub(super) fn expected<T>(&self, what: &str) -> Parsed<T> {
        Err(self.unexpected_token(what))
    }

    #[cold]
    fn unexpected_token(&self, what: &str) -> ParseError {
        let token = self.peek();
        let found = match token.kind {
            Kind::End => "the end of the text".to_owned(),
            Kind::String => "a string".to_owned(),
            _ => format!("`{:.40}`", token.text),
        };
        ParseError { message: format!("expected {what}, found {found}"), span: token.span }
    }

    /// From `start` to the end of the last token taken.
    pub(super) fn since(&self, start: Span) -> Span {
        start.to(self.token(self.position.saturating_sub(1)).span)
    }

    pub(super) fn take(&mut self, kind: Kind, what: &str) -> Parsed<Token<'t>> {
        if self.peek().kind == kind { Ok(self.advance()) } else { self.expected(what) }
    }

    /// One of the words that `from_name` knows.
    pub(super) fn choice<T>(&mut self, what: &str, from_name: fn(&str) -> Option<T>) -> Parsed<T> {
        let Some(choice) = from_name(self.peek().text) else { return self.expected(what) };
        self.advance();
        Ok(choice)
    }

    /// `name(choice)`
    pub(super) fn property<T: Copy>(&mut self, name: &str, choices: &[(&str, T)]) -> Parsed<T> {
        self.expect(name)?;
        self.expect("(")?;
        let Some(&(_, choice)) = choices.iter().find(|(word, _)| self.eat(word)) else {
            let words: Vec<_> = choices.iter().map(|(word, _)| format!("`{word}`")).collect();
            return self.expected(&words.join(" or "));
        };
        self.expect(")").map(|()| choice)
    }

    pub(super) fn integer<T: TryFrom<i128>>(&mut self) -> Parsed<T> {
        let token = self.take(Kind::Number, "an integer")?;
        T::try_from(literals::integer(token)?).or_else(|_| literals::out_of_range(token))
    }

    pub(super) fn bytes(&mut self) -> Parsed<Vec<u8>> {
        literals::unescape(self.take(Kind::String, "a string")?)
    }

    /// A word, or any text in quotes.
    pub(super) fn text(&mut self) -> Parsed<String> {
        let token = self.peek();
        if token.kind != Kind::String {
            return Ok(self.take(Kind::Word, "a name")?.text.to_owned());
        }
        String::from_utf8(self.bytes()?).or_else(|_| error(token.span, "a name must be UTF-8"))
    }

    pub(super) fn name(&mut self) -> Parsed<(Name, Span)> {
        let start = self.peek().span;
        let text = self.text()?;
        let ordinal = if self.eat("#") { self.integer()? } else { 1 };
        Ok((Name { text, ordinal }, self.since(start)))
    }

    /// The name of a function or a global.
    pub(super) fn symbol(&mut self) -> Parsed<(Name, Span)> {
        let start = self.peek().span;
        self.expect("@")?;
        Ok((self.name()?.0, self.since(start)))
    }
}
