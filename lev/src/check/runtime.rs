//! Tasks, capabilities and music, which become calls into the prelude's runtime files.

use levare_ir::Span;

use super::path::Value;
use super::{Checked, Checker, Expect};
use crate::defs::Constant;
use crate::hir::{Callee, ExprId, ExprKind, LocalId};
use crate::prelude::KnownFunction;
use crate::syntax::ast::{self, ExprKind as Syntax, IntTy, Member, Mutability, Runtime};
use crate::ty::Ty;

/// The name of the hidden variable through which a `branch` finds its `stack`. It is not a valid
/// identifier.
const STACK: &str = "{stack}";

impl<'a> Checker<'_, 'a> {
    pub(super) fn runtime_expr(
        &mut self,
        expr: &'a Runtime<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        Ok(match *expr {
            Runtime::Throw(value) => {
                let value = self.check_as(value, self.any());
                self.call_instance(KnownFunction::Throw, &[self.held_type(value)], &[value], span)
            }
            Runtime::Try { body, catch, finally } => {
                self.try_expr(body, catch, finally, expect, span)
            }
            Runtime::With(ref bindings, body) => self.with_expr(bindings, body, expect, span)?,
            Runtime::Object(ref properties) => self.object(properties, span),
            Runtime::Is(value, ty) => self.type_test(KnownFunction::AnyIs, value, ty, span)?,
            Runtime::TryCast(value, ty) => {
                self.type_test(KnownFunction::AnyTryAs, value, ty, span)?
            }
            Runtime::Spawn { work, is_thread } => {
                let start =
                    if is_thread { KnownFunction::SpawnThread } else { KnownFunction::SpawnTask };
                self.spawn(start, work, span)
            }
            Runtime::Await(task) => {
                let task = self.check(task, Expect::Anything);
                let depth = self.autoderef(task)?.len() - 1;
                let task = self.follow(task, depth);
                self.call_known(KnownFunction::Await, &[task], span)
            }
            Runtime::Transpose(interval, body) => {
                let (interval, mut statements) =
                    (self.check(interval, Expect::Anything), Vec::new());
                let earlier = self.call_known(KnownFunction::Transpose, &[interval], span);
                let earlier = self.keep(earlier, &mut statements);
                self.scope(&statements, body, (KnownFunction::Untranspose, earlier), expect, span)
            }
            Runtime::Stack(body) => self.scoped(|this| this.stack(body, span)),
            Runtime::Branch(body) => {
                let outside = "a `branch` must be in the same function as its `stack`";
                let stack = self
                    .variables
                    .visible
                    .get(&(STACK, Default::default()))
                    .copied()
                    .ok_or_else(|| self.error(span, outside))?;
                let args = [
                    self.use_variable(stack, span)?,
                    self.task_body(body, self.types.unit(), span),
                ];
                self.call_known(KnownFunction::Branch, &args, span)
            }
        })
    }

    /// Checks an expression whose value is discarded. A discarded `spawn` is detached, since
    /// nothing can await it.
    pub(super) fn discarded(&mut self, expr: ast::ExprId<'a>) -> ExprId {
        let value = self.check(expr, Expect::Anything);
        match &self.tree()[expr].kind {
            Syntax::Runtime(expr) if matches!(**expr, Runtime::Spawn { .. }) => {
                self.call_known(KnownFunction::Detach, &[value], self.span_of(value))
            }
            _ => value,
        }
    }

    /// `{ opening; try { body } finally { close(state) } }`
    fn scope(
        &mut self,
        opening: &[ExprId],
        body: ast::ExprId<'a>,
        (close, state): (KnownFunction, LocalId),
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let protected = self.protect(&mut |this| this.check(body, expect), span);
        let state = self.local(state);
        let cleanup = self.call_known(close, &[state], span);
        let whole = self.clean_up(protected, cleanup, span);
        self.sequence(opening, whole, span)
    }

    fn stack(&mut self, body: ast::ExprId<'a>, span: Span) -> ExprId {
        let (stack, mut statements) =
            (self.call_known(KnownFunction::OpenStack, &[], span), Vec::new());
        let stack = self.keep_fixed(stack, &mut statements);
        let name = (STACK, Default::default());
        self.variables.declarations.push((name, self.variables.visible.insert(name, stack)));
        let whole = self.scope(
            &statements,
            body,
            (KnownFunction::CloseStack, stack),
            Expect::Anything,
            span,
        );
        self.coerce(whole, self.types.unit())
    }

    /// Like `keep`, but the variable is immutable, so closures can capture it by value.
    fn keep_fixed(&mut self, value: ExprId, statements: &mut Vec<ExprId>) -> LocalId {
        let local = self.keep(value, statements);
        self.body.locals[local].mutability = Mutability::Shared;
        local
    }

    /// Checks `spawn work`. If `work` is a call, the callee and the arguments are evaluated before
    /// the task starts. Any other expression is evaluated entirely in the task.
    fn spawn(&mut self, start: KnownFunction, work: ast::ExprId<'a>, span: Span) -> ExprId {
        let (result, mut statements) = (self.fresh(), Vec::new());
        let is_call = match &self.tree()[work].kind {
            Syntax::Member(_, member) => matches!(**member, Member::Method(..)),
            kind => matches!(kind, Syntax::Call(..)),
        };
        let closure = match is_call {
            true => self.delayed_call(work, result, &mut statements, span),
            false => self.task_body(work, result, span),
        };
        let task = self.call_known(start, &[closure], span);
        self.sequence(&statements, task, span)
    }

    fn task_body(&mut self, work: ast::ExprId<'a>, result: Ty<'a>, span: Span) -> ExprId {
        let signature = self.types.signature(&[], result);
        self.closure_with_bindings(signature, false, span, |this| {
            (Vec::new(), this.check_as(work, result))
        })
    }

    /// A closure that performs `call`. The statements that evaluate its operands beforehand are
    /// added to `statements`.
    fn delayed_call(
        &mut self,
        call: ast::ExprId<'a>,
        result: Ty<'a>,
        statements: &mut Vec<ExprId>,
        span: Span,
    ) -> ExprId {
        let (call, _) = self.branch(|this| this.check(call, Expect::Anything));
        let mut operands = Vec::new();
        if let ExprKind::Call(Callee::Value(callee), args) = self.body.exprs[call].kind {
            // Borrow the callee instead of copying it, so that a stateful closure is updated in
            // place and an unsized one works too.
            let is_place = self.body.exprs[callee].kind.is_place();
            let callee = if is_place { self.borrow(Mutability::Shared, callee) } else { callee };
            operands.extend([&callee].into_iter().chain(args).map(|&it| self.keep(it, statements)));
        }
        self.closure_with_bindings(self.types.signature(&[], result), true, span, |this| {
            let operands: Vec<_> = operands.into_iter().map(|local| this.capture(local)).collect();
            if let Some((&callee, args)) = operands.split_first() {
                this.body.exprs[call].kind =
                    ExprKind::Call(Callee::Value(callee), this.types.list(args));
            }
            (Vec::new(), this.coerce(call, result))
        })
    }

    /// Builds a closure that captures the current capability bindings and runs under them. If the
    /// program declares no capability, this is a plain closure.
    pub(super) fn closure_with_bindings(
        &mut self,
        signature: Ty<'a>,
        is_move: bool,
        span: Span,
        code: impl FnOnce(&mut Self) -> (Vec<LocalId>, ExprId),
    ) -> ExprId {
        if !self.compiler.uses.capabilities || self.in_prelude() {
            return self.make_closure(signature, is_move, span, code);
        }
        let (bindings, mut opening) =
            (self.call_known(KnownFunction::Bindings, &[], span), Vec::new());
        let bindings = self.keep_fixed(bindings, &mut opening);
        let closure = self.make_closure(signature, is_move, span, |this| {
            let (exit, mut statements) = (this.targets.push(()), Vec::new());
            this.frame().exit = Some(exit);
            let own = this.capture(bindings);
            let callers = this.call_known(KnownFunction::SwapBindings, &[own], span);
            let callers = this.keep(callers, &mut statements);
            let (params, body) = code(this);
            let body =
                this.node(ExprKind::Breakable(exit, body), signature.split_signature().1, span);
            let result = this.keep(body, &mut statements);
            let (callers, result) = (this.local(callers), this.local(result));
            statements.push(this.call_known(KnownFunction::SwapBindings, &[callers], span));
            (params, this.sequence(&statements, result, span))
        });
        self.sequence(&opening, closure, span)
    }

    /// Checks `with a = x, b = y { body }`. All the values are evaluated before any is bound.
    fn with_expr(
        &mut self,
        bindings: &'a [(ast::Path<'a>, ast::ExprId<'a>)],
        body: ast::ExprId<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let (mut statements, mut binds) = (Vec::new(), Vec::new());
        for (path, value) in bindings {
            let (capability, args) = match self.resolve_value(path)? {
                Value::Constant(constant, args) if constant.syntax.is_capability => {
                    (constant, args)
                }
                _ => {
                    return Err(self.error(
                        path.span,
                        format!("`{}` is not a capability", path.last().name.text),
                    ));
                }
            };
            let ty = self.constant_type(capability, args);
            let value = self.check_as(*value, ty);
            let value = self.keep(value, &mut statements);
            let args = [self.capability_key(capability, span), self.local(value)];
            binds.push(self.call_instance(KnownFunction::BindCapability, &[ty], &args, span));
        }
        let earlier = self.call_known(KnownFunction::Bindings, &[], span);
        let earlier = self.keep(earlier, &mut statements);
        statements.extend(binds);
        Ok(self.scope(&statements, body, (KnownFunction::SwapBindings, earlier), expect, span))
    }

    /// The run-time key of a capability: the file and offset of its declaration.
    fn capability_key(&mut self, capability: Constant<'a>, span: Span) -> ExprId {
        let Span { file, start, .. } = capability.name.span;
        self.int(u64::from(file.as_u32()) << 32 | u64::from(start), IntTy::U64, span)
    }

    /// The present value of a capability, as a place.
    pub(super) fn read_capability(&mut self, capability: Constant<'a>, default: ExprId) -> ExprId {
        let (ty, span) = (self.body.exprs[default].ty, self.span_of(default));
        let args =
            [self.capability_key(capability, span), self.borrow(Mutability::Shared, default)];
        let value = self.call_instance(KnownFunction::ReadCapability, &[ty], &args, span);
        self.node(ExprKind::Deref(value), ty, span)
    }
}
