//! Blocks, statements and control flow.

use super::expansion::Callee;
use super::{Parse, Parser};
use crate::limits::MAX_NESTING;
use crate::syntax::ast::{
    self, Arm, Block, ExprId, ExprKind, Generator, Label, LogicalOp, Statement,
};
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
        let mut block =
            Block { label, is_unsafe, items: Vec::new(), statements: Vec::new(), tail: None };
        if self.is_skimming && self.is(OpenBrace) {
            self.skip_group();
            return Ok(ExprKind::Block(Box::new(block)));
        }
        self.expect(OpenBrace)?;
        let macros = self.session.as_ref().map_or(0, |session| session.macros.depth());
        self.blocks += 1;
        self.statements(&mut block);
        self.blocks -= 1;
        if let Some(session) = &mut self.session {
            session.macros.leave(macros);
        }
        self.expect(CloseBrace)?;
        Ok(ExprKind::Block(Box::new(block)))
    }

    /// Adds statements to `block`, up to the end of its braces or of a macro's expansion.
    fn statements(&mut self, block: &mut Block<'s>) {
        let earlier = block.statements.len();
        self.note_block_imports();
        while !self.peek().ends_group() {
            self.recovering(|parser| parser.with_structs(true, |parser| parser.statement(block)));
        }
        // `cfg` may have removed all that followed an expression, which then gives the value.
        if let (None, Some(&Statement::Unit(last))) =
            (block.tail, block.statements[earlier..].last())
        {
            block.statements.pop();
            block.tail = Some(last);
        }
    }

    fn statement(&mut self, block: &mut Block<'s>) -> Parse<()> {
        self.inner_attributes()?;
        let attributes = self.attributes()?;
        if self.eat(Semi) || self.peek().ends_group() {
            return Ok(());
        } else if self.at_item() {
            return self.item(&attributes, &mut block.items);
        } else if attributes.is_disabled {
            return self.skimming(Self::skim_statement);
        } else if self.at_macro_statement() {
            return self.macro_statement(block);
        } else if self.eat(Let) {
            block.statements.push(self.let_statement()?);
            return if self.eat(Semi) { Ok(()) } else { self.missing_semicolon() };
        } else if self.at_defer() {
            self.contextual_keyword();
            self.tree.needs_runtime = true;
            let (cleanup, ending) = self.statement_expr()?;
            block.statements.push(Statement::Defer(cleanup));
            let is_complete = self.eat(Semi) || self.peek().ends_group() || ending == Ending::Brace;
            return if is_complete { Ok(()) } else { self.missing_semicolon() };
        }
        let (expr, ending) = self.statement_expr()?;
        self.end_statement(block, expr, ending)
    }

    fn end_statement(
        &mut self,
        block: &mut Block<'s>,
        expr: ExprId<'s>,
        ending: Ending,
    ) -> Parse<()> {
        if self.eat(Semi) {
            block.statements.push(Statement::Discard(expr));
        } else if self.peek().ends_group() {
            block.tail = Some(expr);
        } else if ending == Ending::Brace {
            block.statements.push(Statement::Unit(expr));
        } else {
            self.missing_semicolon()?;
        }
        Ok(())
    }

    /// Whether a macro call starts here that is a whole statement, and not the start of an expression.
    fn at_macro_statement(&self) -> bool {
        self.macro_call_ahead().is_some_and(|(next, is_braced)| {
            let is_whole = next.kind == Semi || next.kind.ends_group();
            (is_whole || is_braced && !matches!(next.kind, Dot | Question))
                && !self.at_defer()
                && self.prefix_keyword().is_none()
        })
    }

    /// A macro call as a statement, which may expand to any number of statements and items.
    fn macro_statement(&mut self, block: &mut Block<'s>) -> Parse<()> {
        let call = self.macro_call()?;
        let last = match call.callee {
            Callee::Rules(_) => {
                self.expand(&call, |parser| {
                    parser.statements(block);
                    Ok(())
                })?;
                block.tail.take()
            }
            _ => Some(self.nested(|parser| parser.called_expr(&call))?),
        };
        last.map_or(Ok(()), |last| self.end_statement(block, last, Ending::Brace))
    }

    /// Steps over a statement, but not over its `;` unless that is part of an item.
    pub(super) fn skim_statement(&mut self) -> Parse<()> {
        self.attributes()?;
        if self.at_item() {
            self.skip_item();
        } else if self.at_macro_statement() {
            self.macro_call()?;
        } else if self.eat(Let) {
            self.let_statement()?;
        } else {
            self.statement_expr()?;
        }
        Ok(())
    }

    /// Reports a missing `;`. If a new line follows, it is taken as the next statement.
    fn missing_semicolon(&mut self) -> Parse<()> {
        let reported = self.expected("`;`");
        if self.gap().is_some_and(|gap| gap.contains('\n')) { Ok(()) } else { Err(reported) }
    }

    fn let_statement(&mut self) -> Parse<Statement<'s>> {
        let pattern = self.pattern()?;
        let ty = self.after(Colon, Self::ty)?;
        let value = self.after(Eq, Self::expr)?;
        let has_else = value.is_some() && self.eat(Else);
        let otherwise = has_else.then(|| self.nested(Self::block)).transpose()?;
        Ok(Statement::Let(ast::Let { pattern, ty, value, otherwise }))
    }

    /// Parses an expression in statement position, where a block-like expression ends at its brace:
    /// `if a {} -1` is two statements.
    fn statement_expr(&mut self) -> Parse<(ExprId<'s>, Ending)> {
        let start = self.span();
        let expr = match self.peek() {
            For if self.at_closure_binder() => return Ok((self.expr()?, Ending::NeedsSeparator)),
            OpenFragment if self.at_block_fragment() => self.fragment_expr()?,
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

    /// Whether the fragment that starts here is an expression that ends a statement at its brace.
    fn at_block_fragment(&self) -> bool {
        let width = self.token(0).width as usize;
        matches!(self.peek_at(1), OpenBrace | If | Match | Loop | While | For | Unsafe | Lifetime)
            && self.peek_at(width - 2) == CloseBrace
            && !matches!(self.peek_at(width), Plus | Slash | Percent | Caret | As | EqEq | Ne)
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
            let (start, condition) = (self.bump(), self.condition()?);
            let is_dead = self.needs_processor_feature(condition) && self.is(OpenBrace);
            branches.push((
                start,
                condition,
                if is_dead { self.dead_block() } else { self.block()? },
            ));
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

    /// Whether `condition` is false because it asks for a feature of the processor. What it guards
    /// uses intrinsics that Lev lacks.
    fn needs_processor_feature(&self, mut condition: ExprId<'s>) -> bool {
        let is_detection =
            |expr: ExprId<'s>| self.undetected_features.contains(&self.tree[expr].span);
        while let ExprKind::Logical(LogicalOp::And, left, right) = self.tree[condition].kind
            && !is_detection(condition)
        {
            condition = if is_detection(right) { right } else { left };
        }
        is_detection(condition)
    }

    /// Steps over a block that never runs, and gives an expression that diverges in its place.
    fn dead_block(&mut self) -> ExprId<'s> {
        let start = self.span();
        self.skip_group();
        let nothing = self.add_expr(start, ExprKind::Tuple(Vec::new()));
        self.add_expr(start, ExprKind::Loop(None, nothing))
    }

    fn arms(&mut self) -> Parse<Vec<Arm<'s>>> {
        let mut arms = Vec::new();
        if self.is_skimming && self.is(OpenBrace) {
            self.skip_group();
            return Ok(arms);
        }
        self.expect(OpenBrace)?;
        self.inner_attributes()?;
        while !self.eat(CloseBrace) {
            if !self.skip_if_disabled(Self::arm)? {
                arms.push(self.with_structs(true, Self::arm)?);
            }
        }
        Ok(arms)
    }

    fn arm(&mut self) -> Parse<Arm<'s>> {
        self.attributes()?;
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
