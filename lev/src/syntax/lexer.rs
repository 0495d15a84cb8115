//! Splits text into tokens and pairs up its brackets.

use levare_ir::Span;
use logos::{Lexer, Logos};
use unicode_ident::{is_xid_continue, is_xid_start};

use crate::limits::{MAX_ERRORS, MAX_TOKENS};
use levare_eval::Diagnostic;

#[derive(Clone, Copy, Debug)]
pub(super) struct Token {
    pub kind: TokenKind,
    pub start: u32,
    pub end: u32,
    /// The index of the token after this one, or after its partner if it opens a bracket.
    pub after_group: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum LexError {
    #[default]
    UnknownCharacter,
    Unterminated(&'static str),
}

#[rustfmt::skip]
#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(error = LexError)]
#[logos(skip r"[ \t\n\r\x0B\x0C]+")]
pub(super) enum TokenKind {
    #[regex(r"(r#)?[a-zA-Z_][a-zA-Z0-9_]*", beyond_ascii)]
    #[regex(r"[^\x00-\x7F]", non_ascii_word)]
    Ident,
    #[regex("[0-9]", number)] Number,
    #[regex("b?'", quote)] Char,
    #[regex("[bc]?\"", string)] #[regex("[bc]?r#*\"", raw_string)] Str,
    /// Told from a `Char` once the token's end is known.
    Lifetime,
    /// Not left to the lexer to skip, which would recurse for each in a row.
    #[token("//", line_comment)] #[token("/*", block_comment)] Comment,

    #[token("as")] As, #[token("break")] Break, #[token("const")] Const,
    #[token("continue")] Continue, #[token("dyn")] Dyn, #[token("else")] Else,
    #[token("enum")] Enum, #[token("extern")] Extern, #[token("false")] False, #[token("fn")] Fn,
    #[token("for")] For, #[token("if")] If, #[token("impl")] Impl, #[token("in")] In,
    #[token("let")] Let, #[token("loop")] Loop, #[token("match")] Match, #[token("mod")] Mod,
    #[token("move")] Move, #[token("mut")] Mut, #[token("pub")] Pub, #[token("ref")] Ref,
    #[token("return")] Return, #[token("static")] Static, #[token("struct")] Struct,
    #[token("trait")] Trait, #[token("true")] True, #[token("type")] Type,
    #[token("unsafe")] Unsafe, #[token("use")] Use, #[token("where")] Where,
    #[token("while")] While, #[token("yield")] Yield, #[token("_", priority = 3)] Underscore,

    #[token("(")] OpenParen, #[token(")")] CloseParen,
    #[token("[")] OpenBracket, #[token("]")] CloseBracket,
    #[token("{")] OpenBrace, #[token("}")] CloseBrace,

    #[token("+")] Plus, #[token("-")] Minus, #[token("*")] Star, #[token("/")] Slash,
    #[token("%")] Percent, #[token("^")] Caret, #[token("&")] And, #[token("|")] Or,
    #[token("<<")] Shl, #[token(">>")] Shr,
    #[token("+=")] PlusEq, #[token("-=")] MinusEq, #[token("*=")] StarEq, #[token("/=")] SlashEq,
    #[token("%=")] PercentEq, #[token("^=")] CaretEq, #[token("&=")] AndEq, #[token("|=")] OrEq,
    #[token("<<=")] ShlEq, #[token(">>=")] ShrEq,
    #[token("==")] EqEq, #[token("!=")] Ne, #[token("<")] Lt, #[token("<=")] Le,
    #[token(">")] Gt, #[token(">=")] Ge, #[token("&&")] AndAnd, #[token("||")] OrOr,
    #[token("!")] Not, #[token("=")] Eq, #[token("@")] At, #[token(".")] Dot,
    #[token("..")] DotDot, #[token("..=")] DotDotEq,
    #[token("...")] Ellipsis, #[token(",")] Comma, #[token(";")] Semi,
    #[token(":")] Colon, #[token("::")] PathSep, #[token("->")] Arrow, #[token("=>")] FatArrow,
    #[token("#")] Pound, #[token("$")] Dollar, #[token("?")] Question,

    End,
}

impl TokenKind {
    /// The bracket that closes this one.
    pub fn closer(self) -> Option<Self> {
        match self {
            Self::OpenParen => Some(Self::CloseParen),
            Self::OpenBracket => Some(Self::CloseBracket),
            Self::OpenBrace => Some(Self::CloseBrace),
            _ => None,
        }
    }

    pub fn ends_group(self) -> bool {
        matches!(self, Self::CloseParen | Self::CloseBracket | Self::CloseBrace | Self::End)
    }

    /// This token as its first character and the rest, so that `>>` can close two lists.
    pub fn split(self) -> Option<(Self, Self)> {
        Some(match self {
            Self::AndAnd => (Self::And, Self::And),
            Self::OrOr => (Self::Or, Self::Or),
            Self::Shl => (Self::Lt, Self::Lt),
            Self::Shr => (Self::Gt, Self::Gt),
            Self::Ge => (Self::Gt, Self::Eq),
            Self::ShrEq => (Self::Gt, Self::Ge),
            _ => return None,
        })
    }

    /// How a message names a token that the parser insists on.
    pub fn expected(self) -> &'static str {
        match self {
            Self::OpenParen => "`(`",
            Self::CloseParen => "`)`",
            Self::OpenBracket => "`[`",
            Self::CloseBracket => "`]`",
            Self::OpenBrace => "`{`",
            Self::CloseBrace => "`}`",
            Self::Comma => "`,`",
            Self::Semi => "`;`",
            Self::Colon => "`:`",
            Self::PathSep => "`::`",
            Self::FatArrow => "`=>`",
            Self::Eq => "`=`",
            Self::Lt => "`<`",
            Self::Gt => "`>`",
            Self::Or => "`|`",
            Self::In => "`in`",
            Self::Fn => "`fn`",
            Self::Yield => "`yield`",
            Self::Ident => "a name",
            Self::Number => "a number",
            Self::Str => "a string literal",
            Self::End => "the end of the input",
            _ => "another token",
        }
    }
}

/// The tokens of `text[range]`, ending with [`TokenKind::End`]. Their brackets are balanced.
pub(super) fn tokenize(text: &str, range: Span) -> Result<Vec<Token>, Vec<Diagnostic>> {
    let mut lexer = TokenKind::lexer(&text[..range.end as usize]);
    lexer.bump(range.start as usize);
    let is_shebang = |rest: &str| !rest.trim_ascii_start().starts_with('[');
    if range.start == 0 && text.strip_prefix("#!").is_some_and(is_shebang) {
        lexer.bump(text.find('\n').unwrap_or(text.len()));
    }
    let (mut tokens, mut errors) = (Vec::new(), Vec::new());
    tokens.reserve(((range.end - range.start) as usize / 3).min(4096));
    while let Some(kind) = lexer.next().filter(|_| errors.len() <= MAX_ERRORS) {
        let (start, end) = (lexer.span().start as u32, lexer.span().end as u32);
        let kind = match kind {
            Ok(TokenKind::Char) if !lexer.slice().ends_with('\'') => TokenKind::Lifetime,
            Ok(TokenKind::Comment) => continue,
            Ok(kind) => kind,
            Err(error) => {
                errors.push(describe(error, text, Span::new(range.file, start, end)));
                continue;
            }
        };
        if tokens.len() == MAX_TOKENS {
            let message = format!("the file is too long: the limit is {MAX_TOKENS} tokens");
            let help = "a large table can come from `include_bytes!`";
            errors.push(
                Diagnostic::error(message).at(Span::new(range.file, start, end)).with_help(help),
            );
            break;
        }
        tokens.push(Token { kind, start, end, after_group: tokens.len() as u32 + 1 });
    }
    if !errors.is_empty() {
        return Err(errors);
    }
    pair_brackets(&mut tokens, range).map_err(|error| vec![*error])?;
    let end = tokens.last().map_or(range.start, |last| last.end);
    tokens.push(Token { kind: TokenKind::End, start: end, end, after_group: tokens.len() as u32 });
    Ok(tokens)
}

fn describe(error: LexError, text: &str, span: Span) -> Diagnostic {
    match error {
        LexError::Unterminated(what) => Diagnostic::error(format!("unterminated {what}"))
            .at(Span { end: span.start + 1, ..span }),
        LexError::UnknownCharacter => {
            let start = text.floor_char_boundary(span.start as usize);
            let character = text[start..].chars().next().unwrap_or_default();
            let error = Diagnostic::error(format!("unexpected character {character:?}")).at(span);
            match character {
                '♯' | '♭' => error.with_help("a pitch is written as in `Fs4` and `Eb4`"),
                '“' | '”' | '‘' | '’' => error.with_help("write a straight quote"),
                _ if character.is_whitespace() => error.with_help("write a plain space"),
                _ => error,
            }
        }
    }
}

fn pair_brackets(tokens: &mut [Token], range: Span) -> Result<(), Box<Diagnostic>> {
    let span = |token: Token| Span::new(range.file, token.start, token.end);
    let mut open = Vec::new();
    for index in 0..tokens.len() {
        let token = tokens[index];
        if token.kind.closer().is_some() {
            open.push(index);
        } else if token.kind.ends_group() {
            let closer = token.kind.expected();
            let Some(opener) = open.pop() else {
                let message = format!("unexpected closing delimiter {closer}");
                return Err(Diagnostic::error(message).at(span(token)).into());
            };
            if tokens[opener].kind.closer() != Some(token.kind) {
                let error = Diagnostic::error(format!("mismatched closing delimiter {closer}"));
                let error = error.with_label(span(tokens[opener]), "this is still open");
                return Err(error.at(span(token)).into());
            }
            tokens[opener].after_group = index as u32 + 1;
        }
    }
    open.pop().map_or(Ok(()), |opener| {
        let message = format!("unclosed delimiter {}", tokens[opener].kind.expected());
        Err(Diagnostic::error(message).at(span(tokens[opener])).into())
    })
}

type Cursor<'s> = Lexer<'s, TokenKind>;

fn bump_while(lexer: &mut Cursor<'_>, accept: impl Fn(char) -> bool) {
    let rest = lexer.remainder();
    lexer.bump(rest.find(|c| !accept(c)).unwrap_or(rest.len()));
}

/// What the regular expression leaves of a word: letters beyond ASCII, and whatever follows them.
fn beyond_ascii(lexer: &mut Cursor<'_>) {
    if lexer.remainder().as_bytes().first().is_some_and(|byte| !byte.is_ascii()) {
        rest_of_word(lexer);
    }
}

fn rest_of_word(lexer: &mut Cursor<'_>) {
    bump_while(lexer, is_xid_continue);
}

fn non_ascii_word(lexer: &mut Cursor<'_>) -> bool {
    let is_word = lexer.slice().starts_with(is_xid_start);
    if is_word {
        rest_of_word(lexer);
    }
    is_word
}

/// Digits, fraction, exponent and suffix. A dot that starts `..` or a member is not a fraction.
fn number(lexer: &mut Cursor<'_>) {
    let is_digit = |c: char| c.is_ascii_digit() || c == '_';
    if !(lexer.slice() == "0" && lexer.remainder().starts_with(['x', 'o', 'b'])) {
        bump_while(lexer, is_digit);
        if let Some(fraction) = lexer.remainder().strip_prefix('.')
            && !fraction.starts_with(|c: char| c.is_alphabetic() || matches!(c, '.' | '_' | '?'))
        {
            lexer.bump(1);
            bump_while(lexer, is_digit);
        }
        if let [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] = lexer.remainder().as_bytes() {
            lexer.bump(2);
        }
    }
    rest_of_word(lexer);
}

/// A character literal or a lifetime.
fn quote(lexer: &mut Cursor<'_>) -> Result<(), LexError> {
    let rest = lexer.remainder();
    if rest.starts_with(|c| is_xid_start(c) || c == '_') {
        rest_of_word(lexer);
        lexer.bump(usize::from(lexer.remainder().starts_with('\'')));
        return Ok(());
    }
    let length = quoted_length(rest, b'\'').filter(|&length| !rest[..length].contains('\n'));
    lexer.bump(length.ok_or(LexError::Unterminated("character literal"))?);
    Ok(())
}

fn string(lexer: &mut Cursor<'_>) -> Result<(), LexError> {
    let length = quoted_length(lexer.remainder(), b'"');
    finish(lexer, length, "string")
}

fn raw_string(lexer: &mut Cursor<'_>) -> Result<(), LexError> {
    let closer = format!("\"{}", "#".repeat(lexer.slice().matches('#').count()));
    let length = lexer.remainder().find(&closer).map(|at| at + closer.len());
    finish(lexer, length, "raw string")
}

fn line_comment(lexer: &mut Cursor<'_>) {
    let rest = lexer.remainder();
    lexer.bump(rest.find('\n').unwrap_or(rest.len()));
}

fn block_comment(lexer: &mut Cursor<'_>) -> Result<(), LexError> {
    let rest = lexer.remainder().as_bytes();
    let (mut depth, mut at) = (1, 0);
    while depth > 0 && at < rest.len() {
        (depth, at) = match rest[at..] {
            [b'/', b'*', ..] => (depth + 1, at + 2),
            [b'*', b'/', ..] => (depth - 1, at + 2),
            _ => (depth, at + 1),
        };
    }
    finish(lexer, (depth == 0).then_some(at), "block comment")
}

/// Takes `length` more bytes. A token with no end takes the rest of the file.
fn finish(
    lexer: &mut Cursor<'_>,
    length: Option<usize>,
    what: &'static str,
) -> Result<(), LexError> {
    lexer.bump(length.unwrap_or(lexer.remainder().len()));
    length.map(drop).ok_or(LexError::Unterminated(what))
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
