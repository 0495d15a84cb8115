//! Splits text into tokens and pairs up its brackets.

use levare_ir::{FileId, Span};

use super::expand::Fragment;
use super::scanner::{LexError, Scanner};
use crate::limits::{MAX_ERRORS, MAX_TOKENS};
use levare_eval::Diagnostic;

#[derive(Clone, Copy, Debug)]
pub(super) struct Token {
    pub kind: TokenKind,
    pub role: Role,
    /// Whether the next token follows with no space, which `stringify!` preserves.
    pub is_joint: bool,
    /// The file or the macro expansion that it comes from, which is its syntax context for hygiene.
    pub file: FileId,
    pub start: u32,
    pub end: u32,
    /// How many tokens it takes, up to and including its partner if it opens a bracket.
    pub width: u32,
}

/// What macro expansion must know about a token besides its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Plain,
    /// Doc comments stand before it. They become attributes only if a macro reads them.
    AfterDocComment,
    /// It is part of the attribute that a doc comment stands for, and has the comment's span.
    InDocComment,
    /// It is the `crate` of `$crate`.
    DollarCrate,
    /// It is an invisible delimiter around a fragment of this kind.
    Delimits(Fragment),
}

impl Token {
    pub fn new(kind: TokenKind, Span { file, start, end }: Span) -> Self {
        Self { kind, role: Role::Plain, is_joint: false, file, start, end, width: 1 }
    }

    pub fn span(self) -> Span {
        Span::new(self.file, self.start, self.end)
    }

    /// The kind of the fragment that this token opens.
    pub fn fragment(self) -> Option<Fragment> {
        match (self.kind, self.role) {
            (TokenKind::OpenFragment, Role::Delimits(fragment)) => Some(fragment),
            _ => None,
        }
    }
}

#[rustfmt::skip]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TokenKind {
    Ident, Number, Char, Str, Lifetime,

    As, Break, Const, Continue, Dyn, Else, Enum, Extern, False, Fn, For, If, Impl, In, Let, Loop,
    Match, Mod, Move, Mut, Pub, Ref, Return, Static, Struct, Trait, True, Type, Unsafe, Use, Where,
    While, Yield, Underscore,

    OpenParen, CloseParen, OpenBracket, CloseBracket, OpenBrace, CloseBrace,
    OpenFragment, CloseFragment,

    Plus, Minus, Star, Slash, Percent, Caret, And, Or, Shl, Shr,
    PlusEq, MinusEq, StarEq, SlashEq, PercentEq, CaretEq, AndEq, OrEq, ShlEq, ShrEq,
    EqEq, Ne, Lt, Le, Gt, Ge, AndAnd, OrOr, Not, Eq, At, Dot, DotDot, DotDotEq, Ellipsis,
    Comma, Semi, Colon, PathSep, Arrow, FatArrow, Pound, Dollar, Question, Tilde,

    End,
}

impl TokenKind {
    /// The bracket that closes this one.
    pub fn closer(self) -> Option<Self> {
        match self {
            Self::OpenParen => Some(Self::CloseParen),
            Self::OpenBracket => Some(Self::CloseBracket),
            Self::OpenBrace => Some(Self::CloseBrace),
            Self::OpenFragment => Some(Self::CloseFragment),
            _ => None,
        }
    }

    pub fn ends_group(self) -> bool {
        matches!(self, Self::CloseParen | Self::CloseBracket | Self::CloseBrace)
            || matches!(self, Self::CloseFragment | Self::End)
    }

    /// Whether this is a name or a keyword. `_` is neither.
    pub fn is_word(self) -> bool {
        self == Self::Ident || (Self::As as u8..Self::Underscore as u8).contains(&(self as u8))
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
            Self::CloseFragment => "the end of the macro's argument",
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
    let (mut tokens, mut errors) = (Vec::<Token>::new(), Vec::new());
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
        if let Some(last) = tokens.last_mut() {
            last.is_joint = last.end == start;
        }
        let role = if scanner.has_passed_doc_comment { Role::AfterDocComment } else { Role::Plain };
        tokens.push(Token { role, ..Token::new(kind, Span::new(range.file, start, end)) });
    }
    if !errors.is_empty() {
        return Err(errors);
    }
    pair_brackets(&mut tokens).map_err(|error| vec![*error])?;
    let end = tokens.last().map_or(range.start, |last| last.end);
    tokens.push(Token { width: 0, ..Token::new(TokenKind::End, Span::new(range.file, end, end)) });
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

/// Sets the width of each opening bracket.
pub(super) fn pair_brackets(tokens: &mut [Token]) -> Result<(), Box<Diagnostic>> {
    let span = Token::span;
    let mut open = Vec::new();
    for index in 0..tokens.len() {
        let token = tokens[index];
        if token.kind.closer().is_some() {
            open.push(index);
        } else if token.kind.ends_group() && token.kind != TokenKind::End {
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
            tokens[opener].width = (index + 1 - opener) as u32;
        }
    }
    open.pop().map_or(Ok(()), |opener| {
        let message = format!("unclosed delimiter {}", tokens[opener].kind.expected());
        Err(Diagnostic::error(message).at(span(tokens[opener])).into())
    })
}
