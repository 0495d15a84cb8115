//! The syntax of unwinding, tasks, capabilities, objects and music. Its keywords are contextual:
//! they count only where an identifier would not parse.

use super::expr::starts_operand;
use super::ty::PathStyle;
use super::{Origin, Parse, Parser};
use crate::prelude::is_runtime_name;
use crate::syntax::ast::{self, ExprId, ExprKind, Literal, PatternKind, Runtime};
use crate::syntax::lexer::TokenKind::*;

/// How many tokens to look ahead for the block of a `transpose`, to tell the keyword from an
/// identifier.
const LONGEST_INTERVAL: usize = 256;

/// A contextual keyword that acts as a prefix operator.
#[derive(Clone, Copy)]
pub(super) enum Prefix {
    Throw,
    Spawn,
    Await,
}

impl<'s> Parser<'s> {
    /// Notes the first segment of a path, so that the runtime files are loaded if it is one of
    /// their names.
    pub(super) fn mention(&mut self, name: ast::Ident<'s>) {
        self.tree.needs_runtime |= self.origin == Origin::Program && is_runtime_name(name.text);
    }

    /// Whether an operand follows the next word. Spacing tells `throw (a, b)` from a call, and
    /// `throw -1` from a subtraction.
    fn precedes_operand(&self) -> bool {
        let (word, next, after) = (self.token(0), self.token(1), self.token(2));
        match next.kind {
            OpenParen | OpenBracket => word.end < next.start,
            Minus | Star | And | Not => word.end < next.start && next.end == after.start,
            OpenBrace | If | For => self.allows_struct,
            kind => kind == Pound || starts_operand(kind),
        }
    }

    pub(super) fn at_defer(&self) -> bool {
        self.is_word("defer") && self.precedes_operand()
    }

    pub(super) fn prefix_keyword(&self) -> Option<Prefix> {
        let keyword = match self.word()? {
            "throw" => Prefix::Throw,
            "spawn" => Prefix::Spawn,
            "await" => return Some(Prefix::Await),
            _ => return None,
        };
        self.precedes_operand().then_some(keyword)
    }

    pub(super) fn runtime_prefix(&mut self, keyword: Prefix) -> Parse<ExprKind<'s>> {
        self.bump();
        let expr = match keyword {
            Prefix::Throw => Runtime::Throw(self.expr()?),
            Prefix::Await => Runtime::Await(self.nested(Self::prefix)?),
            Prefix::Spawn => {
                let is_thread = self.is_word("thread") && self.precedes_operand();
                if is_thread {
                    self.bump();
                }
                Runtime::Spawn { work: self.nested(Self::prefix)?, is_thread }
            }
        };
        Ok(expr.into())
    }

    /// Whether an expression starts here that ends with a block.
    pub(super) fn at_runtime_block(&self) -> bool {
        let Some(word) = self.word() else { return false };
        let next = self.peek_at(1);
        let has_block = next == OpenBrace && self.allows_struct;
        match word {
            "try" => next == OpenBrace,
            "with" => next == Ident && matches!(self.peek_at(2), Eq | PathSep),
            "transpose" => {
                matches!(next, Ident | Number) || self.allows_struct && self.at_signed_interval()
            }
            "stack" => has_block && !matches!(self.peek_at(3), Colon | Comma | CloseBrace),
            "branch" => has_block && self.is_in_stack,
            _ => false,
        }
    }

    /// Whether the next word is followed by a sign or a bracket, then arithmetic, then a block.
    fn at_signed_interval(&self) -> bool {
        let token = self.token(1);
        if token.kind == OpenParen && self.token(0).end == token.start {
            return self.tokens[token.after_group as usize].kind == OpenBrace;
        } else if !matches!(token.kind, Minus | Star | OpenParen) {
            return false;
        }
        let tokens =
            std::iter::successors(Some(token), |it| Some(self.tokens[it.after_group as usize]));
        let is_arithmetic = |kind| {
            matches!(kind, Minus | Plus | Star | Slash | Percent | As | Dot | PathSep)
                || matches!(kind, Ident | Number | OpenParen | OpenBracket)
        };
        let after = tokens.take(LONGEST_INTERVAL).find(|token| !is_arithmetic(token.kind));
        after.is_some_and(|token| token.kind == OpenBrace)
    }

    pub(super) fn runtime_block(&mut self) -> Parse<ExprId<'s>> {
        let keyword = self.token_as_ident();
        let expr = match keyword.text {
            "try" => self.try_expr()?,
            "with" => self.with_expr()?,
            "transpose" => Runtime::Transpose(self.condition()?, self.block()?),
            "branch" => Runtime::Branch(self.block()?),
            _ => {
                let outer = std::mem::replace(&mut self.is_in_stack, true);
                let body = self.block();
                self.is_in_stack = outer;
                Runtime::Stack(body?)
            }
        };
        Ok(self.add_expr(keyword.span, expr.into()))
    }

    fn try_expr(&mut self) -> Parse<Runtime<'s>> {
        let (body, mut catch, mut finally) = (self.block()?, None, None);
        if self.is_word("catch") {
            let keyword = self.bump();
            let pattern = match self.peek() {
                OpenBrace => self.add_pattern(keyword, PatternKind::Wildcard),
                Ident | Mut => {
                    let (start, binding) = (self.span(), self.binding()?);
                    self.add_pattern(start, PatternKind::Binding(binding))
                }
                _ => self.pattern()?,
            };
            catch = Some((pattern, self.block()?));
        }
        if self.is_word("finally") {
            self.bump();
            finally = Some(self.block()?);
        } else if catch.is_none() {
            return Err(self.expected("`catch` or `finally`"));
        }
        Ok(Runtime::Try { body, catch, finally })
    }

    fn with_expr(&mut self) -> Parse<Runtime<'s>> {
        let mut bindings = Vec::new();
        while bindings.is_empty() || self.eat(Comma) {
            let capability = self.path(PathStyle::Expr)?;
            self.expect(Eq)?;
            bindings.push((capability, self.condition()?));
        }
        Ok(Runtime::With(bindings, self.block()?))
    }

    /// `#{ name: value, "any text": value, variable }`
    pub(super) fn object(&mut self) -> Parse<ExprKind<'s>> {
        self.bump();
        self.bump();
        let mut names = rustc_hash::FxHashSet::default();
        let properties = self.list(CloseBrace, |parser| {
            let (span, property) = (parser.span(), parser.property()?);
            if !names.insert(property.0.clone()) {
                parser
                    .error(span, format!("the property `{}` is given more than once", property.0));
            }
            Ok(property)
        })?;
        Ok(Runtime::Object(properties).into())
    }

    fn property(&mut self) -> Parse<(String, ExprId<'s>)> {
        if self.is(Str) {
            let span = self.span();
            let Literal::Str(name) = self.literal()? else {
                return Err(self.error(span, "a property is named by text"));
            };
            self.expect(Colon)?;
            return Ok((name, self.expr()?));
        }
        let name = self.ident()?;
        let value = match self.after(Colon, Self::expr)? {
            Some(value) => value,
            None => self.add_expr(name.span, ExprKind::Name(name.text)),
        };
        Ok((name.text.to_owned(), value))
    }
}

impl<'s> From<Runtime<'s>> for ExprKind<'s> {
    fn from(expr: Runtime<'s>) -> Self {
        Self::Runtime(Box::new(expr))
    }
}
