//! Blocks, statements and control flow.

use super::{Parse, Parser};
use crate::limits::MAX_NESTING;
use crate::syntax::ast::{self, Arm, Block, ExprId, ExprKind, Generator, Label, Statement};
use crate::syntax::lexer::TokenKind::*;

/// Whether an expression at the start of a statement ended with its own closing brace.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Brace,
    NeedsSeparator,
}

impl<'s> Parser<'s> {
    pub(super) fn block(&mut self) -> Parse<ExprId<'s>> {
        let start = self.span();
        let kind = self.block_kind(None, false)?;
        Ok(self.add_expr(start, kind))
    }

    fn block_kind(&mut self, label: Label<'s>, is_unsafe: bool) -> Parse<ExprKind<'s>> {
        self.expect(OpenBrace)?;
        let mut block =
            Block { label, is_unsafe, items: Vec::new(), statements: Vec::new(), tail: None };
        while !self.peek().ends_group() {
            self.recovering(|parser| {
                parser.with_structs(true, |parser| parser.statement(&mut block))
            });
        }
        self.expect(CloseBrace)?;
        Ok(ExprKind::Block(Box::new(block)))
    }

    fn statement(&mut self, block: &mut Block<'s>) -> Parse<()> {
        let attributes = self.attributes()?;
        if self.eat(Semi) {
            return Ok(());
        } else if self.at_item() || attributes.is_test {
            return self.item(&attributes, &mut block.items);
        } else if self.eat(Let) {
            block.statements.push(self.let_statement()?);
            return Ok(());
        } else if self.at_defer() {
            self.bump();
            self.tree.needs_runtime = true;
            let (cleanup, ending) = self.statement_expr()?;
            block.statements.push(Statement::Defer(cleanup));
            let is_complete = self.eat(Semi) || self.is(CloseBrace) || ending == Ending::Brace;
            return if is_complete { Ok(()) } else { self.missing_semicolon() };
        }
        let (expr, ending) = self.statement_expr()?;
        if self.eat(Semi) {
            block.statements.push(Statement::Discard(expr));
        } else if self.is(CloseBrace) {
            block.tail = Some(expr);
        } else if ending == Ending::Brace {
            block.statements.push(Statement::Unit(expr));
        } else {
            self.missing_semicolon()?;
        }
        Ok(())
    }

    /// Reports a missing `;`. If a new line follows, it is taken as the next statement.
    fn missing_semicolon(&mut self) -> Parse<()> {
        let gap = &self.text[self.previous_end as usize..self.span().start as usize];
        let reported = self.expected("`;`");
        if gap.contains('\n') { Ok(()) } else { Err(reported) }
    }

    fn let_statement(&mut self) -> Parse<Statement<'s>> {
        let pattern = self.pattern()?;
        let ty = self.after(Colon, Self::ty)?;
        let value = self.after(Eq, Self::expr)?;
        let has_else = value.is_some() && self.eat(Else);
        let otherwise = has_else.then(|| self.nested(Self::block)).transpose()?;
        if !self.eat(Semi) {
            self.missing_semicolon()?;
        }
        Ok(Statement::Let(ast::Let { pattern, ty, value, otherwise }))
    }

    /// Parses an expression in statement position, where a block-like expression ends at its brace:
    /// `if a {} -1` is two statements.
    fn statement_expr(&mut self) -> Parse<(ExprId<'s>, Ending)> {
        let start = self.span();
        let expr = match self.peek() {
            OpenBrace | If | Match | Loop | While | For | Unsafe | Const | Lifetime => {
                self.nested(Self::control)?
            }
            _ if self.at_runtime_block() => self.nested(Self::runtime_block)?,
            _ => return Ok((self.expr()?, Ending::NeedsSeparator)),
        };
        match self.peek() {
            Dot | Question => Ok((self.continue_expr(start, expr)?, Ending::NeedsSeparator)),
            _ => Ok((expr, Ending::Brace)),
        }
    }

    /// A block, or an expression that starts with a keyword or a label.
    pub(super) fn control(&mut self) -> Parse<ExprId<'s>> {
        let start = self.span();
        let label = self.label();
        if label.is_some() {
            self.expect(Colon)?;
            if !matches!(self.peek(), OpenBrace | Loop | While | For) {
                return Err(self.expected("a loop or a block after the label"));
            }
        }
        let kind = match self.peek() {
            OpenBrace => self.block_kind(label, false)?,
            If => return self.if_chain(),
            Unsafe | Const | Match | Loop | While | For | Break | Continue | Return => {
                self.keyword_expr(label)?
            }
            _ => return Err(self.expected("an expression")),
        };
        Ok(self.add_expr(start, kind))
    }

    fn keyword_expr(&mut self, label: Label<'s>) -> Parse<ExprKind<'s>> {
        let keyword = self.peek();
        self.bump();
        Ok(match keyword {
            Unsafe => self.block_kind(None, true)?,
            Const => ExprKind::Const(self.block()?),
            Match => ExprKind::Match(self.condition()?, self.arms()?),
            Loop => ExprKind::Loop(label, self.block()?),
            While => ExprKind::While(label, self.condition()?, self.block()?),
            For => self.for_expr(label)?,
            Break => ExprKind::Break(self.label(), self.optional_expr()?),
            Continue => ExprKind::Continue(self.label()),
            _ => ExprKind::Return(self.optional_expr()?),
        })
    }

    fn label(&mut self) -> Label<'s> {
        self.is(Lifetime).then(|| Box::new(self.token_as_ident()))
    }

    fn if_chain(&mut self) -> Parse<ExprId<'s>> {
        let mut branches = Vec::new();
        let mut otherwise = loop {
            branches.push((self.bump(), self.condition()?, self.block()?));
            if !self.eat(Else) {
                break None;
            } else if !self.is(If) {
                break Some(self.block()?);
            }
        };
        for (start, condition, then) in branches.into_iter().rev() {
            otherwise = Some(self.add_expr(start, ExprKind::If { condition, then, otherwise }));
        }
        Ok(otherwise.expect("the chain has a branch"))
    }

    fn arms(&mut self) -> Parse<Vec<Arm<'s>>> {
        self.expect(OpenBrace)?;
        let mut arms = Vec::new();
        while !self.eat(CloseBrace) {
            arms.push(self.with_structs(true, Self::arm)?);
        }
        Ok(arms)
    }

    fn arm(&mut self) -> Parse<Arm<'s>> {
        self.attributes_of_part()?;
        let pattern = self.pattern()?;
        let guard = self.after(If, Self::expr)?;
        self.expect(FatArrow)?;
        let start = self.span();
        let (mut body, mut ending) = self.statement_expr()?;
        // No pattern starts with one of these, so the arm goes on: `_ => if a { 1 } else { 2 } + b`.
        if matches!(self.peek(), Plus | Star | Slash | Percent | Caret | As | EqEq | Ne) {
            (body, ending) = (self.continue_expr(start, body)?, Ending::NeedsSeparator);
        }
        if !self.eat(Comma) && !self.is(CloseBrace) && ending != Ending::Brace {
            return Err(self.expected("`,` or `}`"));
        }
        Ok(Arm { pattern, guard, body })
    }

    fn for_expr(&mut self, label: Label<'s>) -> Parse<ExprKind<'s>> {
        let first = self.generator()?;
        if first.filter.is_none() && !matches!(self.peek(), For | Yield) {
            return Ok(ExprKind::For(label, Box::new(first), self.block()?));
        }
        let mut generators = vec![first];
        while self.eat(For) {
            if self.depth + generators.len() > MAX_NESTING {
                return Err(self.too_deep());
            }
            generators.push(self.generator()?);
        }
        self.expect(Yield)?;
        Ok(ExprKind::Comprehension(generators, self.expr()?))
    }

    fn generator(&mut self) -> Parse<Generator<'s>> {
        let pattern = self.pattern()?;
        self.expect(In)?;
        Ok(Generator {
            pattern,
            source: self.condition()?,
            filter: self.after(If, Self::condition)?,
        })
    }
}
