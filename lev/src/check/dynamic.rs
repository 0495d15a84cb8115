//! Operations on `any`, which become calls into the prelude.

use indexmap::IndexSet;
use levare_ir::Span;
use rustc_hash::FxBuildHasher;

use super::{Checked, Checker, Expect};
use crate::defs::Trait;
use crate::hir::{Callee, Code, ExprId, ExprKind};
use crate::prelude::{KnownFunction, KnownTrait, KnownType};
use crate::syntax::ast::{self, BinaryOp, Comparison, IntTy, Literal, Member, Mutability};
use crate::ty::{Head, PointerKind, Ty, TyList, VarKind};

/// The longest list of arguments that is passed as nested pairs. `call_boxed` in the prelude has the
/// same number.
const MAX_PAIRED_ARGUMENTS: usize = 32;

/// The numbers by which the prelude indexes its caches for objects.
#[derive(Default)]
pub(crate) struct ObjectNumbering<'a> {
    /// The property names that the program accesses, and its string literals that become an `any`,
    /// which may be used as keys. A name's number is its index.
    names: IndexSet<&'a str, FxBuildHasher>,
    /// The number of the latest object literal. The prelude keeps zero for itself.
    last_literal: u32,
}

/// Ends each name in the list of an object literal's names. UTF-8 never contains it.
const END_OF_NAME: u8 = 0xFF;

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
        let span = self.span_of(expr);
        if let ExprKind::Str(text) = self.body.exprs[expr].kind
            && let Some(bytes) = self.encode_literal(text)
        {
            let bytes = self.byte_string(&bytes, span);
            return self.call_known(KnownFunction::AnyLiteral, &[bytes], span);
        }
        self.call_instance(KnownFunction::ToAny, &[ty], &[expr], span)
    }

    /// The type that `boxed` converted to make `value`, or `any` if `value` came from elsewhere.
    pub(super) fn held_type(&self, value: ExprId) -> Ty<'a> {
        match self.body.exprs[value].kind {
            ExprKind::Call(Callee::Value(callee), &[held])
                if self.is_known_function(callee, KnownFunction::ToAny) =>
            {
                self.body.exprs[held].ty
            }
            ExprKind::Call(Callee::Value(callee), _)
                if self.is_known_function(callee, KnownFunction::AnyLiteral) =>
            {
                self.types.text()
            }
            _ => self.any(),
        }
    }

    fn is_known_function(&self, expr: ExprId, known: KnownFunction) -> bool {
        self.body.exprs[expr].ty.head == Head::Function(known.function(&self.compiler.defs))
    }

    /// The prelude's `TextLiteral` for `text`, unless its length or its number does not fit.
    fn encode_literal(&mut self, text: &'a str) -> Option<Vec<u8>> {
        let len = u8::try_from(text.len()).ok()?;
        let number = u16::try_from(self.compiler.objects.names.insert_full(text).0).ok()?;
        let mut bytes = [&[0, 0, len], text.as_bytes()].concat();
        self.compiler.evaluator.module().target().endian().write(&mut bytes[..2], number.into());
        Some(bytes)
    }

    fn byte_string(&mut self, bytes: &[u8], span: Span) -> ExprId {
        self.bytes(self.types.arena.alloc_slice_copy(bytes), span)
    }

    /// `[values..]`, each as an `any`.
    fn boxed_array(&mut self, values: &[ast::ExprId<'a>], span: Span) -> ExprId {
        let values: Vec<_> = values.iter().map(|&value| self.check_as(value, self.any())).collect();
        let ty = self.types.array(self.any(), values.len());
        self.node(ExprKind::Array(self.types.list(&values)), ty, span)
    }

    /// The arguments of a dynamic call, as the nested pairs `(first, (second, ()))`. The prelude can
    /// put an object in front of such a list, and a short one is passed in registers.
    fn argument_list(&mut self, args: &[ast::ExprId<'a>], span: Span) -> ExprId {
        let args: Vec<_> = args.iter().map(|&arg| self.check_as(arg, self.any())).collect();
        if args.len() > MAX_PAIRED_ARGUMENTS {
            return self.tuple(&args, span);
        }
        let end = self.unit(span);
        args.into_iter().rfold(end, |rest, arg| self.tuple(&[arg, rest], span))
    }

    pub(super) fn dynamic_array(&mut self, elements: &[ast::ExprId<'a>], span: Span) -> ExprId {
        let elements = self.boxed_array(elements, span);
        self.call_known(KnownFunction::AnyArray, &[elements], span)
    }

    pub(super) fn object(
        &mut self,
        properties: &'a [(String, ast::ExprId<'a>)],
        span: Span,
    ) -> ExprId {
        let names = properties.iter().flat_map(|(name, _)| name.bytes().chain([END_OF_NAME]));
        let values: Vec<_> = properties.iter().map(|&(_, value)| value).collect();
        self.compiler.objects.last_literal += 1;
        let args = [
            self.int(self.compiler.objects.last_literal, IntTy::Usize, span),
            self.byte_string(&names.collect::<Vec<_>>(), span),
            self.boxed_array(&values, span),
        ];
        self.call_known(KnownFunction::AnyObject, &args, span)
    }

    fn property_name(&mut self, text: &'a str, span: Span) -> ExprId {
        let number = self.compiler.objects.names.insert_full(text).0 as u64;
        let fields = [self.text(text, span), self.int(number, IntTy::Usize, span)];
        self.construct(self.known_type(KnownType::PropertyName, &[]), 0, &fields, span)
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

    /// Calls a function that takes the number of an operator both as its const generic argument and
    /// as its first argument. `any_operators.lev` says why.
    fn call_operator(
        &mut self,
        function: KnownFunction,
        operator: u8,
        [left, right]: [ExprId; 2],
        span: Span,
    ) -> ExprId {
        let generic = self.types.atom(Head::Value(operator.into()));
        let args = [self.int(operator, IntTy::U8, span), left, right];
        self.call_instance(function, &[generic], &args, span)
    }

    /// `<`, `<=`, `>` or `>=` on two `any` values.
    pub(super) fn dynamic_ordering(
        &mut self,
        op: Comparison,
        operands: [ExprId; 2],
        span: Span,
    ) -> ExprId {
        let operands = operands.map(|operand| self.borrow(Mutability::Shared, operand));
        self.call_operator(KnownFunction::AnyCompare, op as u8, operands, span)
    }

    pub(super) fn dynamic_binary(
        &mut self,
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
        span: Span,
    ) -> ExprId {
        self.call_operator(KnownFunction::AnyBinary, op as u8, [left, right], span)
    }

    pub(super) fn dynamic_update(
        &mut self,
        op: BinaryOp,
        place: ExprId,
        value: ast::ExprId<'a>,
        span: Span,
    ) -> ExprId {
        let args = [self.check_as(value, self.any()), self.borrow(Mutability::Mutable, place)];
        self.call_operator(KnownFunction::AnyUpdate, op as u8, args, span)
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

    /// If `dynamic_place` made `place`, the call that finds it, its callee and its arguments.
    fn dynamic_lookup(&self, place: ExprId) -> Option<(ExprId, ExprId, [ExprId; 3])> {
        if self.body.exprs[place].ty.is(KnownType::Any)
            && let ExprKind::Deref(call) = self.body.exprs[place].kind
            && let ExprKind::Call(Callee::Value(callee), &[base, key, may_add]) =
                self.body.exprs[call].kind
            && (self.is_known_function(callee, KnownFunction::AnyProperty)
                || self.is_known_function(callee, KnownFunction::AnyElement))
        {
            return Some((call, callee, [base, key, may_add]));
        }
        None
    }

    /// If `place` is a property of an `any`, patches its lookup to create the property when it is
    /// missing. Used for the target of an assignment.
    pub(super) fn allow_new_property(&mut self, place: ExprId) {
        if let Some((_, _, [_, _, may_add])) = self.dynamic_lookup(place) {
            self.body.exprs[may_add].kind = ExprKind::Int(1);
        }
    }

    /// If `place` is a property of an `any`, patches its lookup so that a later cast of the object
    /// does not move the property. Used for the operand of `&mut`.
    pub(super) fn pin_property(&mut self, place: ExprId) {
        if let Some((call, callee, [base, key, may_add])) = self.dynamic_lookup(place) {
            let base = self.call_known(KnownFunction::AnyPin, &[base], self.span_of(call));
            let args = self.types.list(&[base, key, may_add]);
            self.body.exprs[call].kind = ExprKind::Call(Callee::Value(callee), args);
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
                let name = self.property_name(name.text, span);
                match may_lack {
                    true => self.call_known(KnownFunction::AnyLookUp, &[base, name], span),
                    false => self.dynamic_place(KnownFunction::AnyProperty, base, name, span),
                }
            }
            // A literal key is a name like any other, so its lookup can be cached.
            Member::Method(ref segment, ref args)
                if !may_lack
                    && segment.name.text == "contains_key"
                    && segment.args.is_empty()
                    && let [key] = args[..]
                    && let ast::ExprKind::Literal(Literal::Str(key)) = &self.tree()[key].kind =>
            {
                let name = self.property_name(key, span);
                self.call_known(KnownFunction::AnyHas, &[base, name], span)
            }
            Member::Method(ref segment, _) if self.is_method_of_any(base, segment.name)? => {
                return Ok(None);
            }
            Member::Method(ref segment, ref args) => {
                let invoke =
                    if may_lack { KnownFunction::AnyTryInvoke } else { KnownFunction::AnyInvoke };
                let name = self.property_name(segment.name.text, span);
                let args = [base, name, self.argument_list(args, span)];
                self.call_known(invoke, &args, span)
            }
        }))
    }

    /// Whether `value.name(..)` calls a method, and not a property. Of the prelude's traits, only those
    /// for cloning, comparing and converting count: the others have names that suit properties.
    fn is_method_of_any(&mut self, value: ExprId, name: ast::Ident<'a>) -> Checked<bool> {
        use KnownTrait::*;
        let counted =
            [Clone, ToOwned, PartialEq, PartialOrd, Ord, Into, TryInto, ToString, IntoIterator];
        let origin = self.member_origin();
        let traits = self.compiler.defs.traits_with(name.text, origin);
        let is_inherent = !self.inherent_members(&[self.any()], name.text, origin).is_empty();
        let counts = |def: &Trait<'a>| {
            def.home.origin == origin || counted.iter().any(|&known| def.is(known))
        };
        Ok((is_inherent || traits.iter().any(counts)) && self.find_method(value, name)?.is_some())
    }

    pub(super) fn dynamic_call(
        &mut self,
        callee: ExprId,
        args: &[ast::ExprId<'a>],
        span: Span,
    ) -> ExprId {
        let args = self.argument_list(args, span);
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

    /// `fn(boxed: *mut u8, args: (any, (any, ..))) -> any`, which casts the arguments and calls the
    /// `callable` in the box.
    pub(super) fn dynamic_adapter(&mut self, callable: Ty<'a>, span: Span) -> Code<'a> {
        let (types, result) =
            callable.signature().expect("only a callable has one").split_signature();
        let pair = |rest, _| self.types.apply(Head::Tuple, &[self.any(), rest]);
        let boxed = self.types.raw_pointer(self.types.int(IntTy::U8));
        let is_long = types.len() > MAX_PAIRED_ARGUMENTS;
        let list = if is_long { boxed } else { types.iter().fold(self.types.unit(), pair) };
        let params = [boxed, list].map(|ty| self.hidden_local(ty, span));
        let args: Vec<_> = (0..types.len())
            .map(|index| {
                let list = self.local(params[1]);
                let arg = if is_long {
                    let index = self.int(index as i128, IntTy::Usize, span);
                    self.call_known(KnownFunction::NthArgument, &[list, index], span)
                } else {
                    let rest = (0..index).fold(list, |pair, _| self.pair_part(pair, 1));
                    self.pair_part(rest, 0)
                };
                self.call_instance(KnownFunction::AnyAs, &[types[index]], &[arg], span)
            })
            .collect();
        let boxed = self.local(params[0]);
        let pointer = self.call_instance(KnownFunction::BoxedValue, &[callable], &[boxed], span);
        let callee = Callee::Value(self.node(ExprKind::Deref(pointer), callable, span));
        let call = self.node(ExprKind::Call(callee, self.types.list(&args)), result, span);
        Code { params: self.types.list(&params), value: self.coerce(call, self.any()) }
    }

    fn pair_part(&mut self, base: ExprId, index: u32) -> ExprId {
        let ty = self.body.exprs[base].ty.args[index as usize];
        self.node(ExprKind::Field { base, variant: 0, index }, ty, self.span_of(base))
    }
}
