//! Operations on `any`, which become calls into the prelude.

use levare_ir::Span;

use super::{Checked, Checker, Expect};
use crate::hir::{Callee, Code, ExprId, ExprKind};
use crate::prelude::{KnownFunction, KnownType};
use crate::syntax::ast::{self, BinaryOp, IntTy, Member, Mutability};
use crate::ty::{Head, PointerKind, Ty, TyList, VarKind};

impl<'a> Checker<'_, 'a> {
    pub(super) fn any(&self) -> Ty<'a> {
        self.known_type(KnownType::Any, &[])
    }

    /// How many dereferences lead from `expr` to an `any`, if any do. Always `None` in the prelude,
    /// where `any` is a plain struct.
    fn depth_of_any(&mut self, expr: ExprId) -> Option<usize> {
        let (mut ty, mut depth) = (self.type_of(expr), 0);
        while matches!(ty.head, Head::Pointer(kind) if kind != PointerKind::Raw) {
            (ty, depth) = (self.infer.shallow(ty.args[0]), depth + 1);
        }
        (ty.is(KnownType::Any) && !self.in_prelude()).then_some(depth)
    }

    pub(super) fn is_dynamic(&mut self, expr: ExprId) -> bool {
        self.depth_of_any(expr).is_some()
    }

    /// Converts `expr` to an `any`. An integer whose type is not inferred yet becomes an `i64`.
    pub(super) fn boxed(&mut self, expr: ExprId) -> ExprId {
        if let Some(depth) = self.depth_of_any(expr) {
            return self.follow(expr, depth);
        }
        let ty = self.type_of(expr);
        match ty.head {
            Head::Var(_, VarKind::Integer) => _ = self.infer.unify(ty, self.types.int(IntTy::I64)),
            Head::Never | Head::Error | Head::Var(_, VarKind::Any) => {
                return self.coerce(expr, self.any());
            }
            _ => {}
        }
        self.call_instance(KnownFunction::ToAny, &[ty], &[expr], self.span_of(expr))
    }

    /// `&[values..]`, each as an `any`.
    fn boxed_list(&mut self, values: &[ast::ExprId<'a>], span: Span) -> ExprId {
        let values: Vec<_> = values.iter().map(|&value| self.check_as(value, self.any())).collect();
        self.slice_of(self.any(), &values, span)
    }

    pub(super) fn dynamic_array(&mut self, elements: &[ast::ExprId<'a>], span: Span) -> ExprId {
        let elements = self.boxed_list(elements, span);
        self.call_known(KnownFunction::AnyArray, &[elements], span)
    }

    pub(super) fn object(
        &mut self,
        properties: &'a [(String, ast::ExprId<'a>)],
        span: Span,
    ) -> ExprId {
        let (names, values): (Vec<_>, Vec<_>) =
            properties.iter().map(|(name, value)| (self.text(name, span), *value)).unzip();
        let args = [self.slice_of(self.types.text(), &names, span), self.boxed_list(&values, span)];
        self.call_known(KnownFunction::AnyObject, &args, span)
    }

    /// `value is Type` or `value as? Type`.
    pub(super) fn type_test(
        &mut self,
        test: KnownFunction,
        value: ast::ExprId<'a>,
        ty: ast::TypeId<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let (value, ty) = (self.check(value, Expect::Anything), self.lower_type(ty));
        let found = self.require_known(self.body.exprs[value].ty, span)?;
        if !self.is_dynamic(value) {
            let operator = if test == KnownFunction::AnyIs { "is" } else { "as?" };
            return Err(self.error(
                span,
                format!("`{operator}` applies to `any`, not to `{}`", self.show(found)),
            ));
        }
        Ok(self.call_instance(test, &[ty], &[value], span))
    }

    fn operator_value(&mut self, op: BinaryOp, span: Span) -> ExprId {
        self.construct(self.known_type(KnownType::Operator, &[]), op as u32, &[], span)
    }

    pub(super) fn dynamic_binary(
        &mut self,
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
        span: Span,
    ) -> ExprId {
        let op = self.operator_value(op, span);
        self.call_known(KnownFunction::AnyBinary, &[op, left, right], span)
    }

    pub(super) fn dynamic_update(
        &mut self,
        op: BinaryOp,
        place: ExprId,
        value: ast::ExprId<'a>,
        span: Span,
    ) -> ExprId {
        let args = [
            self.operator_value(op, span),
            self.check_as(value, self.any()),
            self.borrow(Mutability::Mutable, place),
        ];
        self.call_known(KnownFunction::AnyUpdate, &args, span)
    }

    /// The property or element `key` of the `any` `base`, as a place. `find` is the prelude's
    /// lookup function. It panics on a missing property, unless `allow_new_property` patches the
    /// call.
    pub(super) fn dynamic_place(
        &mut self,
        find: KnownFunction,
        base: ExprId,
        key: ExprId,
        span: Span,
    ) -> ExprId {
        let may_add = self.truth(false, span);
        let pointer = self.call_known(find, &[base, key, may_add], span);
        self.node(ExprKind::Deref(pointer), self.any(), span)
    }

    /// If `place` is a property of an `any`, patches its lookup to create the property when it is
    /// missing. Used for the target of an assignment.
    pub(super) fn allow_new_property(&mut self, place: ExprId) {
        if self.body.exprs[place].ty.is(KnownType::Any)
            && let ExprKind::Deref(pointer) = self.body.exprs[place].kind
            && let ExprKind::Call(Callee::Value(callee), &[_, _, may_add]) =
                self.body.exprs[pointer].kind
            && let Head::Function(function) = self.body.exprs[callee].ty.head
            && [KnownFunction::AnyProperty, KnownFunction::AnyElement]
                .iter()
                .any(|known| known.function(&self.compiler.defs) == function)
        {
            self.body.exprs[may_add].kind = ExprKind::Int(1);
        }
    }

    /// Checks `base.member`, or `base.?member` if `may_lack`. Returns `None` if `base` is not an
    /// `any`, or if the member is a method of `any` itself.
    pub(super) fn dynamic_member(
        &mut self,
        base: ExprId,
        member: &'a Member<'a>,
        may_lack: bool,
        span: Span,
    ) -> Checked<Option<ExprId>> {
        if !self.is_dynamic(base) {
            return Ok(None);
        }
        Ok(Some(match *member {
            Member::Field(name) => {
                let name = self.text(name.text, span);
                match may_lack {
                    true => self.call_known(KnownFunction::AnyLookUp, &[base, name], span),
                    false => self.dynamic_place(KnownFunction::AnyProperty, base, name, span),
                }
            }
            Member::Method(ref segment, _) if self.find_method(base, segment.name)?.is_some() => {
                return Ok(None);
            }
            Member::Method(ref segment, ref args) => {
                let invoke =
                    if may_lack { KnownFunction::AnyTryInvoke } else { KnownFunction::AnyInvoke };
                let args = [base, self.text(segment.name.text, span), self.boxed_list(args, span)];
                self.call_known(invoke, &args, span)
            }
        }))
    }

    pub(super) fn dynamic_call(
        &mut self,
        callee: ExprId,
        args: &[ast::ExprId<'a>],
        span: Span,
    ) -> ExprId {
        let args = self.boxed_list(args, span);
        self.call_known(KnownFunction::AnyCall, &[callee, args], span)
    }

    /// The signature of a closure that is coerced to `any`. Parameters and a result with no
    /// annotation have the type `any`.
    pub(super) fn dynamic_signature(&mut self, closure: &'a ast::Closure<'a>) -> Ty<'a> {
        let written = closure.params.iter().map(|&(_, ty)| ty).chain([closure.result]);
        let types: TyList<'a> =
            written.map(|ty| ty.map_or(self.any(), |ty| self.lower_type(ty))).collect();
        self.types.apply(Head::Signature, &types)
    }

    /// `fn(callable: *mut u8, args: &[any]) -> any`
    pub(super) fn dynamic_adapter(&mut self, callable: Ty<'a>, span: Span) -> Code<'a> {
        let (erased, callee) = self.erased_callee(callable, span);
        let list = self.types.reference(Mutability::Shared, self.types.slice(self.any()));
        let params = [erased, self.hidden_local(list, span)];
        let (types, result) =
            callable.signature().expect("only a callable has one").split_signature();
        let args = (0_u32..).zip(types).map(|(index, &ty)| {
            let args = [self.local(params[1]), self.int(index, IntTy::Usize, span)];
            self.call_instance(KnownFunction::AnyArgument, &[ty], &args, span)
        });
        let args: Vec<_> = args.collect();
        let call =
            self.node(ExprKind::Call(Callee::Value(callee), self.types.list(&args)), result, span);
        Code { params: self.types.list(&params), value: self.coerce(call, self.any()) }
    }
}
