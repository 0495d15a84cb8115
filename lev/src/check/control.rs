//! Blocks, statements, `if`, `match`, `break`, `continue` and `return`.

use cranelift_entity::EntityRef;
use levare_ir::Span;
use smallvec::SmallVec;

use super::coerce::CoerceMany;
use super::unwind::Exit;
use super::{Checked, Checker, Expect, Label, Target};
use crate::hir::{Arm, ExprId, ExprKind, LocalId, PatternKind};
use crate::limits::{MAX_NESTING, Work, ensure_stack};
use crate::syntax::ast::{self, ExprKind as Syntax, LogicalOp, Statement};
use crate::ty::Ty;
use levare_eval::Diagnostic;

impl<'a> Checker<'_, 'a> {
    pub(super) fn block(
        &mut self,
        id: ast::ExprId<'a>,
        block: &'a ast::Block<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let mut env = self.env;
        if !block.items.is_empty() {
            env.home.scope = self.compiler.defs.block_scope(env.home, id, &block.items);
            super::adopt_computed_impls(self.compiler);
        }
        let was_unsafe = self.is_unsafe;
        self.is_unsafe |= block.is_unsafe;
        let checked = self.within(env, |this| {
            this.scoped(|this| {
                if !block.items.is_empty() {
                    this.hide_variables();
                }
                match block.label.as_deref() {
                    Some(label) => this.labelled_block(label, block, expect, span),
                    None => this.statements(block, 0, expect, span),
                }
            })
        });
        self.is_unsafe = was_unsafe;
        checked
    }

    /// Makes the items of the current block shadow outer variables of the same names.
    fn hide_variables(&mut self) {
        for name in self.compiler.defs.value_names(self.env.home.scope) {
            self.types.budget.spend(Work::Step, 1);
            let name = (name.text, name.span.file);
            self.variables.declarations.push((name, self.variables.visible.remove(&name)));
        }
    }

    fn labelled_block(
        &mut self,
        label: &'a ast::Ident<'a>,
        block: &'a ast::Block<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let ty = self.required_type(expect);
        let (body, target) = self.with_target(Some(label), false, Some(ty), |this, _| {
            let (body, _) = this.branch(|this| this.statements(block, 0, Expect::Type(ty), span));
            this.coerce(body, ty)
        });
        self.node(ExprKind::Breakable(target.id, body), ty, span)
    }

    /// The type that the context requires, or else a new inference variable.
    pub(super) fn required_type(&mut self, expect: Expect<'a>) -> Ty<'a> {
        match expect {
            Expect::Type(ty) => ty,
            _ => self.fresh(),
        }
    }

    /// Checks the statements of `block` from index `first` on, and its tail expression.
    fn statements(
        &mut self,
        block: &'a ast::Block<'a>,
        first: usize,
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let was_diverging = std::mem::take(&mut self.diverges);
        let (mut statements, mut protected) = (SmallVec::<[_; 8]>::new(), None);
        for (index, statement) in block.statements.iter().enumerate().skip(first) {
            let checked = match *statement {
                Statement::Let(ref statement) => self.let_statement(statement),
                Statement::Discard(expr) => self.discarded(expr),
                Statement::Unit(expr) => self.check_as(expr, self.types.unit()),
                // Each `defer` turns the rest of its block into a closure, so it adds a level of
                // nesting.
                Statement::Defer(cleanup) if self.frames.len() > MAX_NESTING => {
                    let message =
                        format!("too many `defer`s are in effect: the limit is {MAX_NESTING}");
                    let error = Diagnostic::error(message).at(self.tree()[cleanup].span);
                    self.compiler.give_up(self.instance, error);
                    break;
                }
                Statement::Defer(cleanup) => {
                    let (cleanup, _) = self.branch(|this| this.discarded(cleanup));
                    let mut rest = |this: &mut Self| {
                        ensure_stack(|| this.statements(block, index + 1, expect, span))
                    };
                    let at = self.span_of(cleanup);
                    statements.extend(self.debugger_stop(at));
                    let rest = self.protect(&mut rest, at);
                    let cleanup = self.with_stop(cleanup);
                    protected = Some(self.clean_up(rest, cleanup, at));
                    break;
                }
            };
            statements.extend(self.debugger_stop(self.span_of(checked)));
            statements.push(checked);
        }
        let tail = protected.or_else(|| {
            let tail = self.check(block.tail?, expect);
            statements.extend(self.debugger_stop(self.span_of(tail)));
            Some(tail)
        });
        let ty = match tail {
            Some(tail) => self.body.exprs[tail].ty,
            None if self.diverges => self.types.never(),
            None => self.missing_tail(block, &statements, expect),
        };
        self.diverges |= was_diverging;
        self.node(ExprKind::Block(self.types.list(&statements), tail), ty, span)
    }

    /// The type of a block that has no tail expression. Reports a final `;` that discards a value
    /// of the expected type.
    fn missing_tail(
        &mut self,
        block: &ast::Block<'a>,
        statements: &[ExprId],
        expect: Expect<'a>,
    ) -> Ty<'a> {
        let unit = self.types.unit();
        if let (Expect::Type(wanted), Some(Statement::Discard(_)), Some(&last)) =
            (expect, block.statements.last(), statements.last())
            && self.expected(expect).is_some_and(|ty| !ty.is_unit() && !ty.has_error)
            && self.infer.unify(wanted, self.body.exprs[last].ty)
        {
            let error = self.mismatch(wanted, unit, self.span_of(last));
            self.report(error.with_help("remove the `;` after this to make it the block's value"));
            return self.types.error();
        }
        unit
    }

    fn let_statement(&mut self, statement: &'a ast::Let<'a>) -> ExprId {
        let span = self.tree()[statement.pattern].span;
        let written = statement.ty.map(|ty| self.lower_type(ty));
        let Some(value) = statement.value else {
            let ty = written.unwrap_or_else(|| self.fresh());
            return self.declaration(statement.pattern, ty, span);
        };
        let value = match written {
            Some(ty) => self.check_as(value, ty),
            None => self.scrutinee(value),
        };
        // The `else` block cannot see the pattern's variables.
        let otherwise = statement.otherwise.map(|block| self.let_else(block));
        let pattern = self.pattern(statement.pattern, written.unwrap_or(self.body.exprs[value].ty));
        let Some(otherwise) = otherwise else { return self.bind(pattern, value) };
        let condition = self.node(ExprKind::Test(pattern, value), self.types.bool(), span);
        let then = self.unit(span);
        self.unit_node(ExprKind::If { condition, then, otherwise }, span)
    }

    fn let_else(&mut self, block: ast::ExprId<'a>) -> ExprId {
        let (block, diverges) = self.branch(|this| this.check(block, Expect::Anything));
        // As in `else { Err(error)? }`, a type that nothing has decided becomes `!`.
        let (ty, never) = (self.type_of(block), self.types.never());
        if !diverges && !self.infer.unify(ty, never) {
            let message = "the `else` of a `let` must diverge: end it with `return`, `break`, `continue` or a panic";
            self.error(self.span_of(block), message);
        }
        let span = self.span_of(block);
        let block = if self.type_of(block).is_never() {
            self.coerce(block, self.types.unit())
        } else {
            block
        };
        self.unit_node(ExprKind::Block(self.types.list(&[block]), None), span)
    }

    /// `let pattern;`
    fn declaration(&mut self, pattern: ast::PatternId<'a>, ty: Ty<'a>, span: Span) -> ExprId {
        let first = self.body.locals.len();
        self.pattern(pattern, ty);
        let locals = (first..self.body.locals.len()).map(LocalId::new);
        let declare = |local| {
            self.body.locals[local].is_deferred = true;
            self.unit_node(ExprKind::Declare(local), span)
        };
        let statements: Vec<_> = locals.map(declare).collect();
        self.unit_node(ExprKind::Block(self.types.list(&statements), None), span)
    }

    fn scrutinee(&mut self, value: ast::ExprId<'a>) -> ExprId {
        let value = self.check(value, Expect::Anything);
        self.coerce_never(value)
    }

    /// Checks a condition: a `bool`, or a chain of `&&` that may contain `let`s.
    pub(super) fn condition(&mut self, expr: ast::ExprId<'a>) -> ExprId {
        let &ast::Expr { ref kind, span } = &self.tree()[expr];
        match *kind {
            Syntax::Let(pattern, value) => {
                let value = self.scrutinee(value);
                let pattern = self.pattern(pattern, self.body.exprs[value].ty);
                self.node(ExprKind::Test(pattern, value), self.types.bool(), span)
            }
            Syntax::Logical(op @ LogicalOp::And, left, right) => {
                let both =
                    |this: &mut Self| Ok(this.logical(op, [left, right], Self::condition, span));
                self.descend(span, both).unwrap_or_else(|_| self.truth(false, span))
            }
            _ => self.boolean(expr),
        }
    }

    pub(super) fn if_else(
        &mut self,
        condition: ast::ExprId<'a>,
        then: ast::ExprId<'a>,
        otherwise: Option<ast::ExprId<'a>>,
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let mut merge = CoerceMany::new(expect);
        let then_expect =
            if otherwise.is_some() { expect } else { Expect::Hint(self.types.unit()) };
        let (condition, (then, then_diverges)) = self.scoped(|this| {
            (this.condition(condition), this.branch(|this| this.check(then, then_expect)))
        });
        let Some(otherwise) = otherwise else { return self.if_without_else(condition, then, span) };
        self.merge(&mut merge, then);
        let (otherwise, otherwise_diverges) =
            self.branch(|this| this.check(otherwise, merge.expect()));
        self.merge(&mut merge, otherwise);
        self.diverges |= then_diverges && otherwise_diverges;
        let (arms, ty) = self.finish_merge(merge);
        self.node(ExprKind::If { condition, then: arms[0], otherwise: arms[1] }, ty, span)
    }

    pub(super) fn if_without_else(
        &mut self,
        condition: ExprId,
        then: ExprId,
        span: Span,
    ) -> ExprId {
        let Some(then) = self.try_coerce(then, self.types.unit()) else {
            let found = self.show(self.body.exprs[then].ty);
            let error = Diagnostic::error(format!(
                "mismatched types: an `if` with no `else` has type `()`, but this gives `{found}`"
            ));
            self.report(error.at(span).with_help("add an `else`, or end the block with `;`"));
            return self.node(ExprKind::Zeroed, self.types.error(), span);
        };
        let otherwise = self.unit(span);
        self.unit_node(ExprKind::If { condition, then, otherwise }, span)
    }

    pub(super) fn match_expr(
        &mut self,
        scrutinee: ast::ExprId<'a>,
        arms: &'a [ast::Arm<'a>],
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let scrutinee = self.scrutinee(scrutinee);
        let ty = self.body.exprs[scrutinee].ty;
        self.match_arms(scrutinee, arms.len(), expect, span, |this, index, expect| {
            let arm = &arms[index];
            let pattern = this.pattern(arm.pattern, ty);
            Arm {
                pattern,
                guard: arm.guard.map(|guard| this.condition(guard)),
                body: this.check(arm.body, expect),
            }
        })
    }

    /// A `match` with `count` arms, each checked by `arm` in a scope of its own.
    pub(super) fn match_arms(
        &mut self,
        scrutinee: ExprId,
        count: usize,
        expect: Expect<'a>,
        span: Span,
        mut arm: impl FnMut(&mut Self, usize, Expect<'a>) -> Arm,
    ) -> ExprId {
        let (mut merge, mut arms, mut all_diverge) = (CoerceMany::new(expect), Vec::new(), true);
        for index in 0..count {
            let (checked, diverges) =
                self.branch(|this| this.scoped(|this| arm(this, index, merge.expect())));
            self.merge(&mut merge, checked.body);
            all_diverge &= diverges;
            arms.push(checked);
        }
        self.diverges |= all_diverge;
        let (bodies, ty) = self.finish_merge(merge);
        arms.iter_mut().zip(bodies).for_each(|(arm, body)| arm.body = body);
        self.node(ExprKind::Match(scrutinee, self.types.list(&arms)), ty, span)
    }

    /// A generated wildcard arm. Its span is empty, so it is never reported as unreachable.
    pub(super) fn remaining_arm(&mut self, scrutinee: ExprId, body: ExprId) -> Arm {
        let span = self.span_of(scrutinee);
        let pattern = self.pattern_node(
            PatternKind::Wildcard,
            self.body.exprs[scrutinee].ty,
            Span { end: span.start, ..span },
        );
        Arm { pattern, guard: None, body }
    }

    /// Checks the body of a loop or a labelled block. `value` is the type that `break` carries, if
    /// it may carry a value.
    pub(super) fn with_target<T>(
        &mut self,
        label: Label<'a>,
        is_loop: bool,
        value: Option<Ty<'a>>,
        inside: impl FnOnce(&mut Self, crate::hir::TargetId) -> T,
    ) -> (T, Target<'a>) {
        let id = self.targets.push(());
        self.frame().targets.push(Target { id, label, is_loop, value, is_broken_from: false });
        let result = inside(self, id);
        (result, self.frame().targets.pop().expect("the target just pushed"))
    }

    fn find_target(
        &mut self,
        label: Label<'a>,
        keyword: &str,
        span: Span,
    ) -> Checked<&mut Target<'a>> {
        let is_meant = |target: &Target<'a>| match label {
            Some(label) => self.has_label(target, label),
            None => target.is_loop,
        };
        let instance = self.frames.iter().rposition(|frame| frame.region.is_none()).unwrap_or(0);
        let position = (instance..self.frames.len()).rev().find_map(|frame| {
            Some((frame, self.frames[frame].targets.iter().rposition(is_meant)?))
        });
        match (position, label) {
            (Some((frame, position)), _) => Ok(&mut self.frames[frame].targets[position]),
            (None, Some(label)) => {
                Err(self.error(label.span, format!("cannot find the label `{}` here", label.text)))
            }
            (None, None) => Err(self.error(span, format!("`{keyword}` outside of a loop"))),
        }
    }

    pub(super) fn break_expr(
        &mut self,
        label: Label<'a>,
        value: Option<ast::ExprId<'a>>,
        span: Span,
    ) -> Checked<ExprId> {
        let target = self.find_target(label, "break", span)?;
        target.is_broken_from = true;
        let (id, ty) = (target.id, target.value);
        if ty.is_none() && value.is_some() {
            return Err(
                self.error(span, "`break` can give a value only to a `loop` or a labelled block")
            );
        }
        let value = self.value_or_unit(value, ty.unwrap_or(self.types.unit()), span);
        Ok(self.exit(Exit::Break(id), value, span))
    }

    fn value_or_unit(&mut self, value: Option<ast::ExprId<'a>>, ty: Ty<'a>, span: Span) -> ExprId {
        let value = match value {
            Some(value) => self.check(value, Expect::Type(ty)),
            None => self.unit(span),
        };
        self.coerce(value, ty)
    }

    pub(super) fn continue_expr(&mut self, label: Label<'a>, span: Span) -> Checked<ExprId> {
        match *self.find_target(label, "continue", span)? {
            Target { id, is_loop: true, .. } => {
                let nothing = self.unit(span);
                Ok(self.exit(Exit::Continue(id), nothing, span))
            }
            _ => Err(self.error(span, "`continue` needs the label of a loop, not of a block")),
        }
    }

    pub(super) fn result_type(&mut self, what: &str, span: Span) -> Checked<Ty<'a>> {
        self.frame()
            .result
            .ok_or_else(|| self.error(span, format!("`{what}` outside of a function")))
    }

    pub(super) fn return_expr(
        &mut self,
        value: Option<ast::ExprId<'a>>,
        span: Span,
    ) -> Checked<ExprId> {
        let ty = self.result_type("return", span)?;
        let value = self.value_or_unit(value, ty, span);
        Ok(self.leave(value, span))
    }

    /// `return value`
    pub(super) fn leave(&mut self, value: ExprId, span: Span) -> ExprId {
        self.exit(Exit::Return, value, span)
    }
}
