//! Recognises one token at a time, and skips the whitespace and comments between tokens.
//!
//! The loops over bytes are plain `while` loops, which are fast in an unoptimised build too.

use unicode_ident::{is_xid_continue, is_xid_start};

use super::lexer::TokenKind;

#[derive(Clone, Copy)]
pub(super) enum LexError {
    UnknownCharacter,
    Unterminated(&'static str),
}

type Scan = Result<TokenKind, LexError>;

/// Whether each byte is an ASCII letter, a digit or `_`. One lookup is faster than four comparisons.
static IS_WORD_BYTE: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0_u8);
    while byte.is_ascii() {
        table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'_';
        byte += 1;
    }
    table
};

pub(super) struct Scanner<'s> {
    text: &'s str,
    bytes: &'s [u8],
    /// Where the latest token or error starts.
    pub start: usize,
    /// Where it ends, and scanning resumes.
    pub end: usize,
    /// Whether a doc comment stands between the latest token and the one before it.
    pub has_passed_doc_comment: bool,
}

impl<'s> Scanner<'s> {
    pub fn new(text: &'s str, start: usize) -> Self {
        Self { text, bytes: text.as_bytes(), start, end: start, has_passed_doc_comment: false }
    }

    /// The next token, or `None` at the end of the text. Scanning can continue after an error.
    #[inline]
    pub fn next_token(&mut self) -> Option<Scan> {
        self.has_passed_doc_comment = false;
        loop {
            let mut start = self.end;
            while start < self.bytes.len() && matches!(self.bytes[start], b' ' | b'\t'..=b'\r') {
                start += 1;
            }
            let first = *self.bytes.get(start)?;
            (self.start, self.end) = (start, start + 1);
            match first {
                b'/' if self.eat(b'/') => self.skip_line(),
                b'/' if self.eat(b'*') => {
                    if let Err(error) = self.skip_block_comment() {
                        return Some(Err(error));
                    }
                }
                _ => return Some(self.token(first)),
            }
            self.has_passed_doc_comment |= is_doc_comment(&self.bytes[self.start..self.end]);
        }
    }

    /// Moves to the next doc comment, in a text that holds no more tokens. Returns whether there is
    /// one.
    pub fn next_doc_comment(&mut self) -> bool {
        while let Some(gap) = self.rest().find('/') {
            (self.start, self.end) = (self.end + gap, self.end + gap + 1);
            if self.eat(b'/') {
                self.skip_line();
            } else if self.eat(b'*') {
                self.skip_block_comment().ok();
            }
            if is_doc_comment(&self.bytes[self.start..self.end]) {
                return true;
            }
        }
        false
    }

    /// Scans the rest of the token that starts with the byte `first`.
    #[inline]
    fn token(&mut self, first: u8) -> Scan {
        match first {
            b'0'..=b'9' => Ok(self.number(first)),
            _ if IS_WORD_BYTE[first as usize] => self.word(),
            b'\'' => self.char_or_lifetime(),
            b'"' => self.string(),
            0x80.. => self.non_ascii_word(),
            _ => {
                let Some((kind, length)) = punctuation(&self.bytes[self.start..]) else {
                    return Err(LexError::UnknownCharacter);
                };
                self.end = self.start + length;
                Ok(kind)
            }
        }
    }

    fn rest(&self) -> &'s str {
        &self.text[self.end..]
    }

    /// The next byte, or zero at the end of the text.
    #[inline(always)]
    fn peek(&self) -> u8 {
        if self.end < self.bytes.len() { self.bytes[self.end] } else { 0 }
    }

    fn eat(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == byte;
        self.end += usize::from(is_next);
        is_next
    }

    /// A keyword, an identifier, or a literal with a prefix such as `b` or `r`.
    #[inline]
    fn word(&mut self) -> Scan {
        self.skip_ascii_word();
        let word = &self.bytes[self.start..self.end];
        if let b'\'' | b'"' | b'#' = self.peek() {
            match (word, &self.bytes[self.end..]) {
                (b"b", _) if self.eat(b'\'') => return self.char_or_lifetime(),
                (b"b" | b"c", _) if self.eat(b'"') => return self.string(),
                (b"r", [b'#', b'a'..=b'z' | b'A'..=b'Z' | b'_', ..]) => self.end += 1,
                (b"r", [b'"', ..] | [b'#', b'#' | b'"', ..])
                | (b"br" | b"cr", [b'"' | b'#', ..]) => return self.raw_string(),
                _ => {}
            }
        }
        // Take the whole word first, so that `forêt` is not the keyword `for` and a name.
        self.skip_word();
        Ok(keyword(&self.bytes[self.start..self.end]).unwrap_or(TokenKind::Ident))
    }

    fn non_ascii_word(&mut self) -> Scan {
        self.end = self.text.ceil_char_boundary(self.end);
        if !self.text[self.start..].starts_with(is_xid_start) {
            return Err(LexError::UnknownCharacter);
        }
        self.skip_word();
        Ok(TokenKind::Ident)
    }

    #[inline]
    fn skip_ascii_word(&mut self) {
        let mut end = self.end;
        while end < self.bytes.len() && IS_WORD_BYTE[self.bytes[end] as usize] {
            end += 1;
        }
        self.end = end;
    }

    #[inline]
    fn skip_word(&mut self) {
        self.skip_ascii_word();
        if self.peek() >= 0x80 {
            self.skip_unicode_word();
        }
    }

    #[cold]
    fn skip_unicode_word(&mut self) {
        let rest = self.rest();
        self.end += rest.find(|c| !is_xid_continue(c)).unwrap_or(rest.len());
    }

    fn skip_digits(&mut self) {
        while let b'0'..=b'9' | b'_' = self.peek() {
            self.end += 1;
        }
    }

    /// Digits, fraction, exponent and suffix. A dot that starts `..`, `.?` or a member access does
    /// not start a fraction.
    fn number(&mut self, first: u8) -> TokenKind {
        if !matches!((first, self.peek()), (b'0', b'x' | b'o' | b'b')) {
            self.skip_digits();
            let is_operator = |c: char| c.is_alphabetic() || matches!(c, '.' | '_' | '?');
            if self.peek() == b'.' && !self.rest()[1..].starts_with(is_operator) {
                self.end += 1;
                self.skip_digits();
            }
            if let [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] = self.bytes[self.end..] {
                self.end += 2;
            }
        }
        self.skip_word();
        TokenKind::Number
    }

    fn char_or_lifetime(&mut self) -> Scan {
        let rest = self.rest();
        if rest.starts_with(|c| is_xid_start(c) || c == '_') {
            self.skip_word();
            return Ok(if self.eat(b'\'') { TokenKind::Char } else { TokenKind::Lifetime });
        }
        let length = quoted_length(rest, b'\'').filter(|&length| !rest[..length].contains('\n'));
        self.end += length.ok_or(LexError::Unterminated("character literal"))?;
        Ok(TokenKind::Char)
    }

    fn string(&mut self) -> Scan {
        self.skip_to_end(quoted_length(self.rest(), b'"'), "string")?;
        Ok(TokenKind::Str)
    }

    /// Scans a raw string after its `r`. Hashes that no quote follows are an error.
    fn raw_string(&mut self) -> Scan {
        let rest = self.rest();
        let hashes = &rest[..rest.find(|c| c != '#').unwrap_or(rest.len())];
        self.end += hashes.len();
        if !self.eat(b'"') {
            return Err(LexError::UnknownCharacter);
        }
        let closer = format!("\"{hashes}");
        self.skip_to_end(self.rest().find(&closer).map(|at| at + closer.len()), "raw string")?;
        Ok(TokenKind::Str)
    }

    fn skip_line(&mut self) {
        let rest = self.rest();
        self.end += rest.find('\n').unwrap_or(rest.len());
    }

    fn skip_block_comment(&mut self) -> Result<(), LexError> {
        let rest = &self.bytes[self.end..];
        let (mut depth, mut at) = (1, 0);
        while depth > 0 && at < rest.len() {
            (depth, at) = match rest[at..] {
                [b'/', b'*', ..] => (depth + 1, at + 2),
                [b'*', b'/', ..] => (depth - 1, at + 2),
                _ => (depth, at + 1),
            };
        }
        self.skip_to_end((depth == 0).then_some(at), "block comment")
    }

    /// Skips the last `length` bytes of a string or a comment. `None` means that it is
    /// unterminated, and then it takes the rest of the text.
    fn skip_to_end(&mut self, length: Option<usize>, what: &'static str) -> Result<(), LexError> {
        self.end = length.map_or(self.bytes.len(), |length| self.end + length);
        length.map(drop).ok_or(LexError::Unterminated(what))
    }
}

fn is_doc_comment(comment: &[u8]) -> bool {
    match comment {
        [_, b'/', b'/', b'/', ..] | [_, b'*', b'*', b'*' | b'/', ..] => false,
        _ => matches!(comment, [_, _, b'!', ..] | [_, b'/', b'/', ..] | [_, b'*', b'*', ..]),
    }
}

/// The length of `text` up to and including the first `quote` that is not escaped.
fn quoted_length(text: &str, quote: u8) -> Option<usize> {
    let mut at = 0;
    loop {
        match *text.as_bytes().get(at)? {
            b'\\' => at += 2,
            byte if byte == quote => return Some(at + 1),
            _ => at += 1,
        }
    }
}

#[inline]
fn keyword(word: &[u8]) -> Option<TokenKind> {
    Some(match word {
        b"as" => TokenKind::As,
        b"break" => TokenKind::Break,
        b"const" => TokenKind::Const,
        b"continue" => TokenKind::Continue,
        b"dyn" => TokenKind::Dyn,
        b"else" => TokenKind::Else,
        b"enum" => TokenKind::Enum,
        b"extern" => TokenKind::Extern,
        b"false" => TokenKind::False,
        b"fn" => TokenKind::Fn,
        b"for" => TokenKind::For,
        b"if" => TokenKind::If,
        b"impl" => TokenKind::Impl,
        b"in" => TokenKind::In,
        b"let" => TokenKind::Let,
        b"loop" => TokenKind::Loop,
        b"match" => TokenKind::Match,
        b"mod" => TokenKind::Mod,
        b"move" => TokenKind::Move,
        b"mut" => TokenKind::Mut,
        b"pub" => TokenKind::Pub,
        b"ref" => TokenKind::Ref,
        b"return" => TokenKind::Return,
        b"static" => TokenKind::Static,
        b"struct" => TokenKind::Struct,
        b"trait" => TokenKind::Trait,
        b"true" => TokenKind::True,
        b"type" => TokenKind::Type,
        b"unsafe" => TokenKind::Unsafe,
        b"use" => TokenKind::Use,
        b"where" => TokenKind::Where,
        b"while" => TokenKind::While,
        b"yield" => TokenKind::Yield,
        b"_" => TokenKind::Underscore,
        _ => return None,
    })
}

/// The longest operator or delimiter that `bytes` start with, and its length.
#[inline]
fn punctuation(bytes: &[u8]) -> Option<(TokenKind, usize)> {
    Some(match bytes {
        [b'(', ..] => (TokenKind::OpenParen, 1),
        [b')', ..] => (TokenKind::CloseParen, 1),
        [b'[', ..] => (TokenKind::OpenBracket, 1),
        [b']', ..] => (TokenKind::CloseBracket, 1),
        [b'{', ..] => (TokenKind::OpenBrace, 1),
        [b'}', ..] => (TokenKind::CloseBrace, 1),
        [b'+', b'=', ..] => (TokenKind::PlusEq, 2),
        [b'+', ..] => (TokenKind::Plus, 1),
        [b'-', b'=', ..] => (TokenKind::MinusEq, 2),
        [b'-', b'>', ..] => (TokenKind::Arrow, 2),
        [b'-', ..] => (TokenKind::Minus, 1),
        [b'*', b'=', ..] => (TokenKind::StarEq, 2),
        [b'*', ..] => (TokenKind::Star, 1),
        [b'/', b'=', ..] => (TokenKind::SlashEq, 2),
        [b'/', ..] => (TokenKind::Slash, 1),
        [b'%', b'=', ..] => (TokenKind::PercentEq, 2),
        [b'%', ..] => (TokenKind::Percent, 1),
        [b'^', b'=', ..] => (TokenKind::CaretEq, 2),
        [b'^', ..] => (TokenKind::Caret, 1),
        [b'&', b'=', ..] => (TokenKind::AndEq, 2),
        [b'&', b'&', ..] => (TokenKind::AndAnd, 2),
        [b'&', ..] => (TokenKind::And, 1),
        [b'|', b'=', ..] => (TokenKind::OrEq, 2),
        [b'|', b'|', ..] => (TokenKind::OrOr, 2),
        [b'|', ..] => (TokenKind::Or, 1),
        [b'<', b'<', b'=', ..] => (TokenKind::ShlEq, 3),
        [b'<', b'<', ..] => (TokenKind::Shl, 2),
        [b'<', b'=', ..] => (TokenKind::Le, 2),
        [b'<', ..] => (TokenKind::Lt, 1),
        [b'>', b'>', b'=', ..] => (TokenKind::ShrEq, 3),
        [b'>', b'>', ..] => (TokenKind::Shr, 2),
        [b'>', b'=', ..] => (TokenKind::Ge, 2),
        [b'>', ..] => (TokenKind::Gt, 1),
        [b'=', b'=', ..] => (TokenKind::EqEq, 2),
        [b'=', b'>', ..] => (TokenKind::FatArrow, 2),
        [b'=', ..] => (TokenKind::Eq, 1),
        [b'!', b'=', ..] => (TokenKind::Ne, 2),
        [b'!', ..] => (TokenKind::Not, 1),
        [b'@', ..] => (TokenKind::At, 1),
        [b'.', b'.', b'=', ..] => (TokenKind::DotDotEq, 3),
        [b'.', b'.', b'.', ..] => (TokenKind::Ellipsis, 3),
        [b'.', b'.', ..] => (TokenKind::DotDot, 2),
        [b'.', ..] => (TokenKind::Dot, 1),
        [b',', ..] => (TokenKind::Comma, 1),
        [b';', ..] => (TokenKind::Semi, 1),
        [b':', b':', ..] => (TokenKind::PathSep, 2),
        [b':', ..] => (TokenKind::Colon, 1),
        [b'#', ..] => (TokenKind::Pound, 1),
        [b'$', ..] => (TokenKind::Dollar, 1),
        [b'?', ..] => (TokenKind::Question, 1),
        [b'~', ..] => (TokenKind::Tilde, 1),
        _ => return None,
    })
}
