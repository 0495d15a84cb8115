//! The kinds of syntax that a macro's variable can stand for.
//!
//! A fragment is kept as its tokens between invisible delimiters, so that it stays one unit when it
//! is passed to another macro. [`flatten`] removes most of the delimiters before the parser runs.

use crate::Edition;
use crate::syntax::ast::spelled;
use crate::syntax::lexer::TokenKind::{self, *};
use crate::syntax::lexer::{Role, Token, pair_brackets};
use crate::syntax::parser::starts_expr;

spelled!(Fragment {
    Block "block", Expr "expr", Expr2021 "expr_2021", Ident "ident", Item "item",
    Lifetime "lifetime", Literal "literal", Meta "meta", Pat "pat", PatParam "pat_param",
    Path "path", Stmt "stmt", Tt "tt", Ty "ty", Vis "vis",
});

impl Fragment {
    /// What this specifier means in a macro of `edition`.
    pub(in crate::syntax) fn in_edition(self, edition: Edition) -> Self {
        match self {
            Self::Pat if edition < Edition::E2021 => Self::PatParam,
            Self::Expr if edition < Edition::E2024 => Self::Expr2021,
            _ => self,
        }
    }

    /// The kind of delimiters that a match is put in, or `None` if other macros can look inside it.
    pub(super) fn delimiter(self) -> Option<Self> {
        match self {
            Self::Ident | Self::Lifetime | Self::Tt => None,
            Self::Expr2021 => Some(Self::Expr),
            Self::PatParam => Some(Self::Pat),
            _ => Some(self),
        }
    }

    /// Whether a fragment of this kind can start `tokens`. If so, the matcher commits to parsing it.
    pub(super) fn may_start(self, tokens: &[Token]) -> bool {
        let kind = tokens[0].kind;
        if let Some(inner) = tokens[0].fragment() {
            return match self {
                Self::Ident | Self::Lifetime => false,
                Self::Item | Self::Stmt | Self::Tt | Self::Vis => true,
                Self::Block => inner == Self::Block,
                Self::Expr | Self::Expr2021 => {
                    matches!(inner, Self::Block | Self::Expr | Self::Literal | Self::Path)
                }
                Self::Literal => {
                    let length = 3 + u32::from(tokens[1].kind == Minus);
                    let is_literal = tokens[0].width == length && self.may_start(&tokens[1..]);
                    inner == Self::Literal || inner == Self::Expr && is_literal
                }
                Self::Meta | Self::Path => matches!(inner, Self::Meta | Self::Path | Self::Ty),
                Self::Pat | Self::PatParam => {
                    matches!(inner, Self::Expr | Self::Literal | Self::Pat | Self::Path | Self::Ty)
                }
                Self::Ty => matches!(inner, Self::Path | Self::Ty),
            };
        }
        match self {
            Self::Block => kind == OpenBrace,
            Self::Expr => starts_expr(kind),
            Self::Expr2021 => starts_expr(kind) && !matches!(kind, Underscore | Const),
            Self::Ident => kind.is_word(),
            Self::Item | Self::Stmt | Self::Tt => !kind.ends_group(),
            Self::Lifetime => kind == Lifetime,
            Self::Literal => kind == Minus || is_literal(kind),
            Self::Meta | Self::Path => kind == PathSep || kind.is_word(),
            Self::Pat => kind == Or || starts_pattern(kind),
            Self::PatParam => starts_pattern(kind),
            Self::Ty => starts_type(kind),
            Self::Vis => kind == Comma || kind.is_word() || starts_type(kind),
        }
    }
}

fn is_literal(kind: TokenKind) -> bool {
    matches!(kind, Number | Char | Str | True | False)
}

fn starts_type(kind: TokenKind) -> bool {
    matches!(kind, Ident | Underscore | OpenParen | OpenBracket | Not | Star | And | AndAnd | Lt)
        || matches!(kind, Shl | PathSep | For | Impl | Fn | Unsafe | Extern | Dyn)
}

fn starts_pattern(kind: TokenKind) -> bool {
    is_literal(kind)
        || matches!(kind, Ident | Underscore | Ref | Mut | OpenParen | OpenBracket | And | AndAnd)
        || matches!(kind, Minus | DotDot | DotDotEq | PathSep | Lt | Shl)
}

/// `tokens` as the parser reads them, and for each its index in `tokens`.
///
/// Only an expression keeps its delimiters. A type or a pattern gets parentheses where it needs them
/// to stay one unit. If `keeps_macros`, the arguments of macro calls and the definitions of macros stay
/// as they are.
pub(in crate::syntax) fn flatten(tokens: &[Token], keeps_macros: bool) -> (Vec<Token>, Vec<u32>) {
    let mut flat = Vec::<Token>::with_capacity(tokens.len());
    let mut indices = Vec::with_capacity(tokens.len());
    // Each open fragment, and what takes the place of its closing delimiter.
    let mut open = Vec::new();
    let mut at = 0;
    while let Some(&token) = tokens.get(at) {
        let (kind, length) = match token.fragment() {
            Some(fragment) => {
                let (opener, closer) = replacements(fragment, &tokens[at..], flat.last());
                open.push((fragment, closer));
                (opener, 1)
            }
            None if token.kind == CloseFragment => (open.pop().and_then(|(_, closer)| closer), 1),
            None if keeps_macros && token.width > 1 && precedes_macro_input(&flat) => {
                (Some(token.kind), token.width as usize)
            }
            None => (Some(token.kind), 1),
        };
        // A path is matched as in a type, but may be used in an expression, where it needs `::<`.
        let follows_name = flat.last().is_some_and(|previous| previous.kind == Ident);
        if kind == Some(Lt) && follows_name && matches!(open.last(), Some((Fragment::Path, _))) {
            flat.push(Token { kind: PathSep, end: token.start, ..token });
            indices.push(at as u32);
        }
        if let Some(kind) = kind {
            let role = if kind == token.kind { token.role } else { Role::Plain };
            flat.push(Token { kind, role, width: token.width.min(1), ..token });
            flat.extend(&tokens[at + 1..at + length]);
            indices.extend(at as u32..(at + length) as u32);
        }
        at += length;
    }
    pair_brackets(&mut flat).expect("delimiters are replaced in pairs");
    (flat, indices)
}

/// What takes the place of the delimiters of the `fragment` that starts `tokens`.
fn replacements(
    fragment: Fragment,
    tokens: &[Token],
    previous: Option<&Token>,
) -> (Option<TokenKind>, Option<TokenKind>) {
    let width = tokens[0].width as usize;
    let (inside, previous) = (&tokens[1..width - 1], previous.map(|token| token.kind));
    let next = tokens[width..].iter().map(|token| token.kind).find(|&it| it != CloseFragment);
    let has = |kind| inside.iter().any(|token| token.kind == kind);
    let mut visible = inside.iter().filter(|token| !matches!(token.role, Role::Delimits(_)));
    let parentheses = (Some(OpenParen), Some(CloseParen));
    match fragment {
        Fragment::Expr | Fragment::Literal if visible.nth(1).is_some() => {
            (Some(OpenFragment), Some(CloseFragment))
        }
        // In `x as u8 << 1`, the operator would open generic arguments.
        Fragment::Ty if previous == Some(As) && matches!(next, Some(Lt | Shl)) => parentheses,
        Fragment::Pat if has(Or) || matches!(previous, Some(And | AndAnd)) => parentheses,
        Fragment::Stmt => {
            let is_last = next.is_none_or(TokenKind::ends_group) && tokens[1].kind != Let;
            (None, (!is_last && next != Some(Semi)).then_some(Semi))
        }
        _ => (None, None),
    }
}

/// Whether `tokens` end with `name!` or `macro_rules! name`.
fn precedes_macro_input(tokens: &[Token]) -> bool {
    let kind = |back| tokens.len().checked_sub(back).map(|at: usize| tokens[at].kind);
    let is_call = |back| kind(back) == Some(Not) && kind(back + 1) == Some(Ident);
    is_call(1) || kind(1) == Some(Ident) && is_call(2)
}
