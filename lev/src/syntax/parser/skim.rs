//! Finds where a piece of syntax ends, without making use of it: for a macro's fragments, and for code
//! that `cfg` disables. Macro calls and the contents of brackets are stepped over.

use std::mem;

use super::ty::PathStyle;
use super::{Parse, Parser};
use crate::syntax::expand::{Fragment, Reader, Skimmed, flatten};
use crate::syntax::lexer::Token;
use crate::syntax::lexer::TokenKind::*;

/// Lets the matcher of one rule use the parser.
pub(super) struct FragmentReader<'p, 's> {
    parser: &'p mut Parser<'s>,
    /// The matcher's input as the parser reads it, with the index that each token has in the input.
    flat: Option<(Vec<Token>, Vec<u32>)>,
}

impl<'p, 's> FragmentReader<'p, 's> {
    pub fn new(parser: &'p mut Parser<'s>) -> Self {
        Self { parser, flat: None }
    }
}

impl<'s> Reader<'s> for FragmentReader<'_, 's> {
    fn spelling(&self, token: Token) -> &'s str {
        let text = self.parser.spelling(token);
        if token.kind == Ident { text.strip_prefix("r#").unwrap_or(text) } else { text }
    }

    fn skim(&mut self, fragment: Fragment, input: &[Token], at: usize) -> Skimmed {
        let (tokens, indices) = self.flat.get_or_insert_with(|| flatten(input, false));
        let start = indices.partition_point(|&index| (index as usize) < at);
        let outer_errors = mem::take(&mut self.parser.errors);
        let end = self.parser.reading(tokens, start, |parser| {
            parser.skimming(|parser| parser.fragment(fragment)).ok();
            parser.at
        });
        if let Some(error) = mem::replace(&mut self.parser.errors, outer_errors).into_iter().next()
        {
            return Skimmed::Invalid(error.into());
        }
        let next = indices[end] as usize;
        if tokens[end].start != input[next].start && input[next].kind.split().is_some() {
            return Skimmed::Inside(next);
        }
        let mut after = at;
        while end > start && after <= indices[end - 1] as usize {
            after += input[after].width as usize;
        }
        Skimmed::Until(after)
    }
}

impl<'s> Parser<'s> {
    /// Parses by `rule`, and keeps nothing.
    pub(super) fn skimming<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parse<T>) -> Parse<()> {
        let (tree, generics) = (mem::take(&mut self.tree), self.parameter_generics.take());
        self.tree.provenance = tree.provenance;
        let was_skimming = mem::replace(&mut self.is_skimming, true);
        let outcome = self.with_structs(true, rule).map(drop);
        (self.tree, self.parameter_generics, self.is_skimming) = (tree, generics, was_skimming);
        outcome
    }

    fn fragment(&mut self, fragment: Fragment) -> Parse<()> {
        match fragment {
            Fragment::Expr | Fragment::Expr2021 => self.expr().map(drop),
            Fragment::Item => self.attributes().map(|_| self.skip_item()),
            Fragment::Literal => self.signed_literal().map(drop),
            Fragment::Meta => self.skim_attribute(),
            Fragment::Pat => self.pattern().map(drop),
            Fragment::PatParam => self.alternative().map(drop),
            Fragment::Path => self.path(PathStyle::Type).map(drop),
            Fragment::Stmt => self.skim_statement(),
            Fragment::Ty => self.ty().map(drop),
            Fragment::Vis => {
                self.visibility();
                Ok(())
            }
            Fragment::Block | Fragment::Ident | Fragment::Lifetime | Fragment::Tt => {
                unreachable!("the matcher takes single token trees itself")
            }
        }
    }

    /// What may stand in `#[..]`: a path, then a group or `=` and a value.
    fn skim_attribute(&mut self) -> Parse<()> {
        if !(self.eat(Unsafe) || self.eat(True) || self.eat(False)) {
            self.path(PathStyle::Expr)?;
        }
        if self.peek().closer().is_some() {
            self.skip_group();
            return Ok(());
        }
        self.after(Eq, Self::expr).map(drop)
    }

    /// Steps over an item, from its visibility on.
    pub(super) fn skip_item(&mut self) {
        self.visibility();
        let ends_with_semicolon = match self.peek() {
            Const => matches!(self.peek_at(1), Ident | Underscore) && self.peek_at(2) != Fn,
            kind => matches!(kind, Static | Type | Use),
        };
        while !self.peek().ends_group() {
            let kind = self.peek();
            self.skip_group();
            // Braces before a `>` or a `,` hold a const argument.
            let is_body = kind == OpenBrace && !matches!(self.peek(), Gt | Shr);
            let is_argument = self.is(Comma) && self.closes_arguments_soon();
            if kind == Semi || is_body && !ends_with_semicolon && !is_argument {
                break;
            }
        }
    }

    /// Whether a `>` comes before any `<`, body or `;`.
    fn closes_arguments_soon(&self) -> bool {
        let mut at = self.at;
        while matches!(
            self.tokens[at].kind,
            Comma | Ident | Number | PathSep | OpenBrace | True | False
        ) {
            at += self.tokens[at].width as usize;
        }
        matches!(self.tokens[at].kind, Gt | Shr)
    }
}
