//! Closures and `const` blocks. Each is a nested instance, type-checked together with the enclosing
//! function.

use indexmap::IndexSet;
use levare_ir::Span;
use rustc_hash::FxBuildHasher;

use super::{Checked, Checker, Expect, Frame, count};
use crate::hir::{Callee, Code, Expr, ExprId, ExprKind, InstanceId, LocalId};
use crate::instance::InstanceKind;
use crate::intrinsic::Intrinsic;
use crate::prelude::KnownType;
use crate::syntax::ast::{self, Mutability};
use crate::ty::{Head, Ty, TyList};

pub(super) struct Nested<'a> {
    pub instance: InstanceId,
    pub code: Code<'a>,
    /// The expression that makes the closure or reads the constant.
    pub expr: ExprId,
    /// For protected code (see `unwind`), the expression that runs next if it completes normally.
    pub continuation: Option<ExprId>,
    is_move: bool,
    captures: IndexSet<LocalId, FxBuildHasher>,
    captured_uses: Vec<ExprId>,
}

impl<'a> Checker<'_, 'a> {
    /// A variable as a place. If it belongs to an enclosing instance, the current one captures it.
    pub(super) fn use_variable(&mut self, local: LocalId, span: Span) -> Checked<ExprId> {
        let variable = self.body.locals[local];
        let mut inner =
            self.frames.iter().rev().take_while(|frame| frame.instance != variable.owner);
        if inner
            .any(|frame| self.compiler.instances[frame.instance].kind == InstanceKind::Initializer)
        {
            return Err(self.not_a_constant(ast::Ident { text: variable.name, span }));
        }
        let expr = self.node(ExprKind::Local(local), variable.ty, span);
        let frame = self.frame();
        if frame.instance != variable.owner {
            frame.captures.insert(local);
            frame.captured_uses.push(expr);
        }
        Ok(expr)
    }

    pub(super) fn closure(
        &mut self,
        closure: &'a ast::Closure<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let signature = self.closure_signature(closure, expect, span);
        let (params, result) = signature.split_signature();
        let is_pointer = self.expected(expect).is_some_and(|ty| ty.head == Head::Signature);
        let code = |this: &mut Self| {
            let patterns: Vec<_> = closure.params.iter().map(|&(pattern, _)| pattern).collect();
            let (locals, statements) = this.parameters(&patterns, params);
            let mut body = this.check_as(closure.body, result);
            if !matches!(this.tree()[closure.body].kind, ast::ExprKind::Block(_)) {
                body = this.with_stop(body);
            }
            (locals, this.sequence(&statements, body, span))
        };
        match is_pointer {
            true => self.make_closure(signature, closure.is_move, span, code),
            false => self.closure_with_bindings(signature, closure.is_move, span, code),
        }
    }

    /// Builds a closure. `code` checks its parameters and its body.
    pub(super) fn make_closure(
        &mut self,
        signature: Ty<'a>,
        is_move: bool,
        span: Span,
        code: impl FnOnce(&mut Self) -> (Vec<LocalId>, ExprId),
    ) -> ExprId {
        let (ty, captures) = self.begin_closure(signature, span);
        let ((params, value), _) = self.branch(|this| this.scoped(code));
        let params = self.types.list(&[&[captures], &params[..]].concat());
        self.end_closure(ty, Code { params, value }, is_move, span)
    }

    /// Pushes a closure's frame. Returns its type, and the parameter that points to its captures.
    fn begin_closure(&mut self, signature: Ty<'a>, span: Span) -> (Ty<'a>, LocalId) {
        let instance =
            self.compiler.nested_instance(InstanceKind::Closure, self.frames[0].instance, span);
        let ty = self.types.apply(Head::Closure(instance), &[signature]);
        self.frames.push(Frame::new(instance, Some(signature.split_signature().1)));
        (ty, self.hidden_local(self.types.reference(Mutability::Mutable, ty), span))
    }

    /// Pops a closure's frame, and returns the expression that creates the closure.
    fn end_closure(&mut self, ty: Ty<'a>, mut code: Code<'a>, is_move: bool, span: Span) -> ExprId {
        code.value = self.with_captures_watched(code.value);
        let Frame { instance, captures, captured_uses, .. } =
            self.frames.pop().expect("the closure's frame");
        // Using the captured variables here makes an enclosing closure capture them too.
        let budget = &self.types.budget;
        let named = captures.iter().take_while(|_| !budget.is_spent());
        let fields: Vec<_> =
            named.filter_map(|&local| self.use_variable(local, span).ok()).collect();
        let expr = self.construct(ty, 0, &fields, span);
        self.nested.push(Nested {
            instance,
            code,
            expr,
            continuation: None,
            is_move,
            captures,
            captured_uses,
        });
        expr
    }

    /// Prefixes the `body` of the current closure with calls that show its captures to a debugger.
    /// Protected code shows every variable in scope, since to the user it is part of the enclosing
    /// function.
    fn with_captures_watched(&mut self, body: ExprId) -> ExprId {
        if !self.compiler.options.debug || self.in_prelude() {
            return body;
        }
        let mut locals: Vec<_> = self.frame().captures.iter().copied().collect();
        let instance = self.frames.iter().rposition(|frame| {
            self.compiler.instances[frame.instance].kind != InstanceKind::Region
        });
        let owners = &self.frames[instance.unwrap_or(0)..];
        let is_shared = |local: &&LocalId| {
            owners.iter().any(|frame| frame.instance == self.body.locals[**local].owner)
        };
        locals.extend(self.variables.visible.values().filter(is_shared));
        locals.retain(|&local| {
            !self.body.locals[local].name.is_empty() && !self.body.locals[local].is_deferred
        });
        locals.sort();
        locals.dedup();
        let span = self.span_of(body);
        let watch = |local| {
            let (name, place) =
                (self.text(self.body.locals[local].name, span), self.capture(local));
            let args = self.types.list(&[name, self.borrow(Mutability::Shared, place)]);
            self.unit_node(
                ExprKind::Call(Callee::Intrinsic(Intrinsic::Watch, self.types.unit()), args),
                span,
            )
        };
        let watches: Vec<_> = locals.into_iter().map(watch).collect();
        self.sequence(&watches, body, span)
    }

    /// A use of a compiler-generated variable, which is captured if it belongs to an enclosing
    /// instance.
    pub(super) fn capture(&mut self, local: LocalId) -> ExprId {
        self.use_variable(local, self.body.locals[local].span).expect("no constant lies between")
    }

    /// The signature that a closure's annotations and its context give it.
    fn closure_signature(
        &mut self,
        closure: &'a ast::Closure<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> Ty<'a> {
        let mut wanted = match expect {
            Expect::Anything => None,
            Expect::Hint(ty) | Expect::Type(ty) => match self.resolve(ty) {
                ty if ty.head == Head::Error => Some(ty),
                ty if ty.is(KnownType::Any) => return self.dynamic_signature(closure),
                ty => ty.as_unknown().map_or(ty.signature(), |var| self.wanted_signature(var)),
            },
        };
        let given = closure.params.len();
        if let Some(signature) =
            wanted.filter(|ty| ty.head == Head::Signature && ty.args.len() != given + 1)
        {
            let wanted_count = count(signature.args.len() - 1, "argument");
            self.error(
                span,
                format!("expected a closure that takes {wanted_count}, but this one takes {given}"),
            );
            wanted = Some(self.types.error());
        }
        let annotations = closure.params.iter().map(|&(_, ty)| ty).chain([closure.result]);
        let types = annotations.enumerate().map(|(index, annotation)| {
            let wanted = wanted.map(|ty| ty.args.get(index).copied().unwrap_or(ty));
            let written = annotation.map(|ty| self.lower_type(ty));
            if let (Some(written), Some(wanted)) = (written, wanted) {
                self.infer.unify(written, wanted);
            }
            written.or(wanted).unwrap_or_else(|| self.fresh())
        });
        let types: TyList<'a> = types.collect();
        self.types.apply(Head::Signature, &types)
    }

    pub(super) fn const_block(
        &mut self,
        value: ast::ExprId<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let instance =
            self.compiler.nested_instance(InstanceKind::Initializer, self.frames[0].instance, span);
        self.frames.push(Frame::new(instance, None));
        let (value, _) = self.branch(|this| this.check(value, expect));
        let value = self.coerce_never(value);
        let Frame { captures, captured_uses, .. } = self.frames.pop().expect("the block's frame");
        let expr = self.node(ExprKind::Global(instance), self.body.exprs[value].ty, span);
        let code = Code { params: &[], value };
        self.nested.push(Nested {
            instance,
            code,
            expr,
            continuation: None,
            is_move: false,
            captures,
            captured_uses,
        });
        expr
    }

    /// Closure conversion: turns each closure into a struct of its captures, and each use of a
    /// captured variable into a field access. Inner closures go first, so that the outer closure's
    /// conversion also rewrites the variables that they capture from it.
    pub(super) fn convert_closures(&mut self) {
        for nested in &self.nested {
            let ExprKind::Construct { fields, .. } = self.body.exprs[nested.expr].kind else {
                continue;
            };
            let by_value: Vec<_> = nested
                .captures
                .iter()
                .map(|&local| {
                    nested.is_move
                        || self.is_cheap_constant(local)
                            && !(nested.continuation.is_some()
                                && self.body.locals[local].is_deferred)
                })
                .collect();
            let exprs = &mut self.body.exprs;
            let fields = fields.iter().zip(&by_value).map(|(&(index, field), &by_value)| {
                let Expr { ty, span, .. } = exprs[field];
                let ty = self.types.reference(Mutability::Mutable, ty);
                (
                    index,
                    if by_value {
                        field
                    } else {
                        exprs.push(Expr { kind: ExprKind::Borrow(field), ty, span })
                    },
                )
            });
            let fields = self.types.list(&fields.collect::<Vec<_>>());
            exprs[nested.expr].kind = ExprKind::Construct { variant: 0, fields };
            let field_types: TyList<'a> =
                fields.iter().map(|&(_, field)| exprs[field].ty).collect();
            self.compiler.instances[nested.instance].captures = Some(self.types.list(&field_types));

            let (pointer, record_type) = (nested.code.params[0], exprs[nested.expr].ty);
            for &usage in &nested.captured_uses {
                let Expr { kind: ExprKind::Local(local), span, .. } = exprs[usage] else {
                    continue;
                };
                let index = nested.captures.get_index_of(&local).expect("a captured variable");
                let pointer = exprs.push(Expr {
                    kind: ExprKind::Local(pointer),
                    ty: self.body.locals[pointer].ty,
                    span,
                });
                let base =
                    exprs.push(Expr { kind: ExprKind::Deref(pointer), ty: record_type, span });
                let field = ExprKind::Field { base, variant: 0, index: index as u32 };
                exprs[usage].kind = match by_value[index] {
                    true => field,
                    false => ExprKind::Deref(exprs.push(Expr {
                        kind: field,
                        ty: field_types[index],
                        span,
                    })),
                };
            }
        }
    }

    /// Whether a variable is immutable and register-sized, so that a closure can capture it by
    /// value instead of by reference.
    fn is_cheap_constant(&self, local: LocalId) -> bool {
        let local = &self.body.locals[local];
        local.mutability == Mutability::Shared && is_register_sized(local.ty)
    }
}

pub(super) fn is_register_sized(ty: Ty<'_>) -> bool {
    ty.is_scalar()
        || matches!(ty.head, Head::Pointer(_) | Head::Signature)
        || ty.is(KnownType::Vec)
        || ty.is(KnownType::String)
}
