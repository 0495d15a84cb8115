//! Loops and comprehensions, which all become `Loop` or `Count`.

use levare_ir::Span;

use super::{Checked, Checker, Expect, Label};
use crate::hir::{Count, ExprId, ExprKind, LocalId, PatternKind, TargetId};
use crate::limits::ensure_stack;
use crate::prelude::{KnownFunction, KnownTrait, SOME};
use crate::syntax::ast::{self, ExprKind as Syntax, Generator, Macro, Mutability};
use crate::ty::Ty;
use levare_eval::Diagnostic;

/// Checks the body of a loop, once its variables are in scope.
type LoopBody<'l, C> = &'l mut dyn FnMut(&mut C) -> ExprId;

impl<'a> Checker<'_, 'a> {
    fn loop_body(&mut self, body: ast::ExprId<'a>) -> ExprId {
        self.branch(|this| this.check_as(body, this.types.unit())).0
    }

    pub(super) fn endless_loop(
        &mut self,
        label: Label<'a>,
        body: ast::ExprId<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let ty = self.required_type(expect);
        let (body, target) =
            self.with_target(label, true, Some(ty), |this, _| this.loop_body(body));
        self.node(
            ExprKind::Loop(target.id, body),
            if target.is_broken_from { ty } else { self.types.never() },
            span,
        )
    }

    pub(super) fn while_loop(
        &mut self,
        label: Label<'a>,
        condition: ast::ExprId<'a>,
        body: ast::ExprId<'a>,
        span: Span,
    ) -> ExprId {
        let inside = |this: &mut Self, _| {
            this.scoped(|this| {
                (this.branch(|this| this.condition(condition)).0, this.loop_body(body))
            })
        };
        let ((condition, body), target) = self.with_target(label, true, None, inside);
        let stop = self.debugger_stop(self.span_of(condition));
        let repetition = self.loop_while(target.id, condition, body, span);
        if let (Some(stop), ExprKind::Loop(target, iteration)) =
            (stop, self.body.exprs[repetition].kind)
        {
            self.body.exprs[repetition].kind =
                ExprKind::Loop(target, self.sequence(&[stop], iteration, span));
        }
        repetition
    }

    /// `loop { if condition { body } else { break } }`
    fn loop_while(
        &mut self,
        target: TargetId,
        condition: ExprId,
        body: ExprId,
        span: Span,
    ) -> ExprId {
        let nothing = self.unit(span);
        let otherwise = self.unit_node(ExprKind::Break(target, nothing), span);
        let iteration = self.unit_node(ExprKind::If { condition, then: body, otherwise }, span);
        self.unit_node(ExprKind::Loop(target, iteration), span)
    }

    pub(super) fn for_loop(
        &mut self,
        label: Label<'a>,
        generator: &'a Generator<'a>,
        body: ast::ExprId<'a>,
        span: Span,
    ) -> ExprId {
        match &self.tree()[generator.source].kind {
            Syntax::Macro(call) if let Macro::Fields(values) = &**call => {
                self.for_each_field(generator.pattern, values, body, span)
            }
            _ => self.iterate(label, generator, &mut |this| this.loop_body(body), span),
        }
    }

    fn iterate(
        &mut self,
        label: Label<'a>,
        generator: &'a Generator<'a>,
        body: LoopBody<'_, Self>,
        span: Span,
    ) -> ExprId {
        let &ast::Expr { ref kind, span: source_span } = &self.tree()[generator.source];
        let source = match *kind {
            Syntax::Range(ast::Range { start: Some(start), end: Some(end), is_inclusive }) => {
                let element = self.fresh();
                let [start, end] = [start, end].map(|end| self.check_as(end, element));
                if self.resolve(element).is_integer() {
                    let counter = self.hidden_local(element, source_span);
                    let (body, target) = self.iteration(label, generator, counter, body);
                    return self.unit_node(
                        ExprKind::Count(Count { target, counter, start, end, is_inclusive, body }),
                        span,
                    );
                }
                self.range_value([Some(start), Some(end)], is_inclusive, element, source_span)
            }
            _ => self.check(generator.source, Expect::Anything),
        };
        self.iterate_value(label, generator, source, body, span)
    }

    fn iterate_value(
        &mut self,
        label: Label<'a>,
        generator: &'a Generator<'a>,
        source: ExprId,
        body: LoopBody<'_, Self>,
        span: Span,
    ) -> ExprId {
        let (mut statements, source_span) = (Vec::new(), self.span_of(source));
        let Ok((iterator, item)) = self.start_iterator(source, &mut statements) else {
            let item = self.hidden_local(self.types.error(), source_span);
            return self.iteration(label, generator, item, body).0;
        };
        let indexed = self.known_goal(KnownTrait::Indexed, &[self.body.locals[iterator].ty]);
        let is_indexed = self.holds(indexed).is_some_and(|fit| fit.is_certain);
        let item = self.hidden_local(item, source_span);
        let (iteration, target) = self.iteration(label, generator, item, body);
        let repetition = match is_indexed {
            true => self.loop_by_position(target, iterator, item, iteration),
            false => self.loop_by_next(target, iterator, item, iteration),
        };
        self.sequence(&statements, repetition, span)
    }

    /// Stores `source.into_iter()` in a new variable. Returns the variable and the item type.
    fn start_iterator(
        &mut self,
        source: ExprId,
        statements: &mut Vec<ExprId>,
    ) -> Checked<(LocalId, Ty<'a>)> {
        let (span, written) = (self.span_of(source), self.body.exprs[source].ty);
        if self.resolve(written) == self.types.error() {
            return Err(self.already_reported());
        }
        let goal = self.known_goal(KnownTrait::IntoIterator, &[written]);
        // Unlike Rust, Lev also looks through pointers for something to iterate over.
        let iterator = match self.holds(goal) {
            Some(_) => Some(self.call_trait(KnownTrait::IntoIterator, goal.args, &[source], span)),
            None => self.call_method(source, "into_iter", &[], span)?,
        };
        let Some(iterator) = iterator else {
            let error =
                Diagnostic::error(format!("`{}` is not an iterator", self.show(written))).at(span);
            let note = "a type iterates if it implements `Iterator`, or has a method `next(&mut self) -> Option<T>`";
            return Err(self.report(error.with_note(note)));
        };
        let ty = self.body.exprs[iterator].ty;
        self.solve();
        // The bounds of an `impl IntoIterator` name its items, but not its iterator.
        let by = match self.holds(goal) {
            Some(_) => goal,
            None => self.known_goal(KnownTrait::Iterator, &[ty]),
        };
        let alias = self.associated_type(by.def, "Item").expect("iterators have items");
        Ok((self.keep(iterator, statements), self.project(alias, by.args, span)))
    }

    /// `while let Some(item) = iterator.next() { iteration }`
    fn loop_by_next(
        &mut self,
        target: TargetId,
        iterator: LocalId,
        item: LocalId,
        iteration: ExprId,
    ) -> ExprId {
        let (iterator, span) = (self.local(iterator), self.body.locals[item].span);
        let (ty, iterator) =
            (self.body.exprs[iterator].ty, self.borrow(Mutability::Mutable, iterator));
        let next = self.call_trait(KnownTrait::Iterator, &[ty], &[iterator], span);
        self.demand(self.body.locals[item].ty, self.body.exprs[next].ty.args[0], span);
        let payload = self.types.list(&[self.binding(item)]);
        let some =
            self.pattern_node(PatternKind::Variant(SOME, payload), self.body.exprs[next].ty, span);
        let condition = self.node(ExprKind::Test(some, next), self.types.bool(), span);
        self.loop_while(target, condition, iteration, span)
    }

    /// `for i in 0..iterator.len() { let item = iterator.item_at(i); iteration }`, which makes no `Option`.
    fn loop_by_position(
        &mut self,
        target: TargetId,
        iterator: LocalId,
        item: LocalId,
        iteration: ExprId,
    ) -> ExprId {
        let (usize, span) = (self.types.usize(), self.body.locals[item].span);
        let counter = self.hidden_local(usize, span);
        let [whole, again] = [iterator; 2].map(|iterator| {
            let iterator = self.local(iterator);
            self.borrow(Mutability::Shared, iterator)
        });
        let start = self.node(ExprKind::Int(0), usize, span);
        let end = self.call_known(KnownFunction::ItemCount, &[whole], span);
        let position = self.local(counter);
        let (value, pattern) =
            (self.call_known(KnownFunction::ItemAt, &[again, position], span), self.binding(item));
        let bind = self.bind(pattern, value);
        let body = self.sequence(&[bind], iteration, span);
        self.unit_node(
            ExprKind::Count(Count { target, counter, start, end, is_inclusive: false, body }),
            span,
        )
    }

    /// One iteration of a `for`: matches `item`, tests the filter and runs the body.
    fn iteration(
        &mut self,
        label: Label<'a>,
        generator: &'a Generator<'a>,
        item: LocalId,
        body: LoopBody<'_, Self>,
    ) -> (ExprId, TargetId) {
        let (iteration, target) = self.with_target(label, true, None, |this, _| {
            this.scoped(|this| {
                let pattern = this.pattern(generator.pattern, this.body.locals[item].ty);
                let item = this.local(item);
                let bind = this.bind(pattern, item);
                let filter =
                    generator.filter.map(|filter| this.branch(|this| this.condition(filter)).0);
                let body = body(this);
                let span = this.span_of(body);
                let body = filter.map_or(body, |filter| this.if_without_else(filter, body, span));
                this.sequence(&[bind], body, span)
            })
        });
        (iteration, target.id)
    }

    /// `{ let mut list = Vec::new(); for .. { list.push(value) } list }`
    pub(super) fn comprehension(
        &mut self,
        generators: &'a [Generator<'a>],
        value: ast::ExprId<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let mut statements = Vec::new();
        let empty = self.call_known(KnownFunction::VecNew, &[], span);
        if let Some(expected) = self.expected(expect) {
            self.infer.unify(self.body.exprs[empty].ty, expected);
        }
        let list = self.keep(empty, &mut statements);
        statements.push(self.generate(generators, value, list, span));
        let list = self.local(list);
        self.sequence(&statements, list, span)
    }

    fn generate(
        &mut self,
        generators: &'a [Generator<'a>],
        value: ast::ExprId<'a>,
        list: LocalId,
        span: Span,
    ) -> ExprId {
        if let Some((first, rest)) = generators.split_first() {
            return ensure_stack(|| {
                self.iterate(None, first, &mut |this| this.generate(rest, value, list, span), span)
            });
        }
        let element = self.body.locals[list].ty.args[0];
        let (value, _) = self.branch(|this| this.check_as(value, element));
        let list = self.local(list);
        let list = self.borrow(Mutability::Mutable, list);
        self.call_known(KnownFunction::VecPush, &[list, value], span)
    }
}
