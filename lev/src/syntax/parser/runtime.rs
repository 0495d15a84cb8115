//! The syntax of unwinding, tasks, capabilities, objects and music. Its keywords are contextual:
//! they count only where an identifier would not parse.

use super::expr::starts_operand;
use super::ty::PathStyle;
use super::{Parse, Parser};
use crate::crates::CrateId;
use crate::prelude::is_runtime_name;
use crate::syntax::ast::{self, ExprId, ExprKind, Literal, PatternKind, Runtime};
use crate::syntax::lexer::Token;
use crate::syntax::lexer::TokenKind::*;
use levare_eval::Diagnostic;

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
    pub(super) fn mention_runtime(&mut self, name: ast::Ident<'s>) {
        self.tree.needs_runtime |=
            self.tree.provenance.krate == CrateId::ROOT && is_runtime_name(name.text);
    }

    /// Takes a contextual keyword. It warns if Rust could read the text too, with a name that the file
    /// declares in the keyword's place.
    pub(super) fn contextual_keyword(&mut self) -> ast::Ident<'s> {
        let is_rust = match self.peek_at(1) {
            OpenBrace => self.is_word("stack") || self.is_word("spawn") || self.is_word("throw"),
            next => matches!(next, OpenParen | OpenBracket | Minus | Star | And),
        };
        let keyword = self.token_as_ident();
        let is_checked = is_rust && !self.is_skimming && self.session.is_some();
        if is_checked && let Some(declared) = self.declaration_of(keyword.text) {
            let message = format!(
                "`{}` is Lev's keyword here, but Rust would read it as a name",
                keyword.text
            );
            let warning = Diagnostic::warning(message).at(keyword.span);
            let help = format!("if you mean the name, write `r#{}`", keyword.text);
            let warning = warning.with_label(declared, "the name is declared here").with_help(help);
            self.session().pass.warnings.push(warning);
        }
        keyword
    }

    /// Where the file seems to declare a variable or an item called `word`.
    fn declaration_of(&mut self, word: &'s str) -> Option<levare_ir::Span> {
        if let Some(&(_, known)) = self.used_keywords.iter().find(|(own, _)| *own == word) {
            return known;
        } else if self.expansion.depth > 0 {
            return None;
        }
        let found = self.tokens.windows(3).find_map(|three| {
            let is_declared =
                matches!(three[0].kind, Fn | Let | Mut | Struct | Const | Static | For)
                    || matches!(three[0].kind, OpenParen | Comma | Or) && three[2].kind == Colon;
            (is_declared && three[1].kind == Ident && self.spelling(three[1]) == word)
                .then(|| three[1].span())
        });
        self.used_keywords.push((word, found));
        found
    }

    /// Whether an operand follows the next word. Spacing tells `throw (a, b)` from a call, and
    /// `throw -1` from a subtraction.
    fn precedes_operand(&self) -> bool {
        let (word, next, after) = (self.token(0), self.token(1), self.token(2));
        let touch = |left: Token, right: Token| left.file == right.file && left.end == right.start;
        match next.kind {
            _ if !self.is_lev() => false,
            OpenParen | OpenBracket => !touch(word, next),
            Minus | Star | And | Not => !touch(word, next) && touch(next, after),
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
            "await" => return self.is_lev().then_some(Prefix::Await),
            _ => return None,
        };
        self.precedes_operand().then_some(keyword)
    }

    pub(super) fn runtime_prefix(&mut self, keyword: Prefix) -> Parse<ExprKind<'s>> {
        self.contextual_keyword();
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
        let Some(word) = self.word().filter(|_| self.is_lev()) else { return false };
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
            return self.peek_at(1 + token.width as usize) == OpenBrace;
        } else if !matches!(token.kind, Minus | Star | OpenParen) {
            return false;
        }
        let next = |&ahead: &usize| Some(ahead + self.token(ahead).width as usize);
        let tokens = std::iter::successors(Some(1), next).map(|ahead| self.token(ahead));
        let is_arithmetic = |kind| {
            matches!(kind, Minus | Plus | Star | Slash | Percent | As | Dot | PathSep)
                || matches!(kind, Ident | Number | OpenParen | OpenBracket)
        };
        let after = tokens.take(LONGEST_INTERVAL).find(|token| !is_arithmetic(token.kind));
        after.is_some_and(|token| token.kind == OpenBrace)
    }

    pub(super) fn runtime_block(&mut self) -> Parse<ExprId<'s>> {
        let keyword = self.contextual_keyword();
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
