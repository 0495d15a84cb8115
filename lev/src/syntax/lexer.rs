//! Splits text into tokens and pairs up its brackets.

use levare_ir::Span;

use super::scanner::{LexError, Scanner};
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

#[rustfmt::skip]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TokenKind {
    Ident, Number, Char, Str, Lifetime,

    As, Break, Const, Continue, Dyn, Else, Enum, Extern, False, Fn, For, If, Impl, In, Let, Loop,
    Match, Mod, Move, Mut, Pub, Ref, Return, Static, Struct, Trait, True, Type, Unsafe, Use, Where,
    While, Yield, Underscore,

    OpenParen, CloseParen, OpenBracket, CloseBracket, OpenBrace, CloseBrace,

    Plus, Minus, Star, Slash, Percent, Caret, And, Or, Shl, Shr,
    PlusEq, MinusEq, StarEq, SlashEq, PercentEq, CaretEq, AndEq, OrEq, ShlEq, ShrEq,
    EqEq, Ne, Lt, Le, Gt, Ge, AndAnd, OrOr, Not, Eq, At, Dot, DotDot, DotDotEq, Ellipsis,
    Comma, Semi, Colon, PathSep, Arrow, FatArrow, Pound, Dollar, Question,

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

    /// Splits this token into its first character and the rest, so that `>>` can close two generic
    /// argument lists.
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

    /// How an "expected .." message names this token.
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
    let is_shebang = |rest: &str| !rest.trim_ascii_start().starts_with('[');
    let first = match range.start {
        0 if text.strip_prefix("#!").is_some_and(is_shebang) => {
            text.find('\n').unwrap_or(text.len())
        }
        start => start as usize,
    };
    let mut scanner = Scanner::new(&text[..range.end as usize], first);
    let (mut tokens, mut errors) = (Vec::new(), Vec::new());
    tokens.reserve(((range.end - range.start) as usize / 3).min(4096));
    while errors.len() <= MAX_ERRORS
        && let Some(kind) = scanner.next_token()
    {
        let (start, end) = (scanner.start as u32, scanner.end as u32);
        let kind = match kind {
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
