//! Tokens as text, spaced as rustc's `stringify!` spaces them.

use std::borrow::Cow;

use crate::syntax::lexer::TokenKind::{self, *};
use crate::syntax::lexer::{Role, Token};

/// The text of `tokens`, given the `spelling` of each.
pub(in crate::syntax) fn stringify<'s>(
    tokens: &[Token],
    spelling: impl std::ops::Fn(Token) -> Cow<'s, str>,
) -> String {
    let mut text = String::new();
    // Whether each open brace has a space inside it.
    let mut braces = Vec::new();
    for (index, &token) in tokens.iter().enumerate() {
        let has_space = match (index.checked_sub(1).map(|index| tokens[index]), token.kind) {
            (_, CloseBrace) => braces.pop().unwrap_or_default(),
            (None, _) => false,
            (Some(previous), _) if previous.kind == OpenBrace => braces.last() == Some(&true),
            (Some(previous), next) => {
                !previous.is_joint && is_spaced(previous.kind, &spelling(previous), next)
            }
        };
        if token.kind == OpenBrace {
            braces.push(!token.is_joint && token.width > 2);
        }
        text += if has_space { " " } else { "" };
        match token.role {
            Role::Delimits(_) => {}
            Role::DollarCrate => text += "$crate",
            _ => text += &spelling(token),
        }
    }
    text
}

/// Whether a space that stood between two tokens is kept.
fn is_spaced(previous: TokenKind, word: &str, next: TokenKind) -> bool {
    match (previous, next) {
        _ if previous.closer().is_some() || next.ends_group() => false,
        (Dot, _) => is_punctuation(next),
        (Dollar, _) if next.is_word() => false,
        (_, Comma | Semi | Dot) => is_punctuation(previous),
        (Ident, OpenParen) => matches!(word, "self" | "super" | "crate"),
        (Fn | Pub, OpenParen) | (Pound, OpenBracket) => false,
        _ => true,
    }
}

fn is_punctuation(kind: TokenKind) -> bool {
    (Plus as u8..End as u8).contains(&(kind as u8))
}
