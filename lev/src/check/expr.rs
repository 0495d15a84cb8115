//! Dispatches on the kind of an expression, and checks literals, paths and aggregates.

use levare_ir::Span;

use super::coerce::CoerceMany;
use super::path::{Value, Variant};
use super::{Checked, Checker, Expect};
use crate::defs::Constant;
use crate::hir::{ExprId, ExprKind};
use crate::prelude::{KnownFunction, KnownType};
use crate::syntax::ast::{
    self, ConstantKind, ExprKind as Syntax, Ident, IntTy, Literal, Mutability, Shape,
};
use crate::ty::{Head, Ty, TyList, VarKind};

impl<'a> Checker<'_, 'a> {
    /// Checks an expression. `expect` guides it, but the result may have any type.
    pub(super) fn check(&mut self, expr: ast::ExprId<'a>, expect: Expect<'a>) -> ExprId {
        let span = self.tree()[expr].span;
        let checked = self.descend(span, |this| this.try_check(expr, expect));
        let checked =
            checked.unwrap_or_else(|_| self.node(ExprKind::Zeroed, self.types.error(), span));
        self.diverges |= self.type_of(checked).is_never();
        checked
    }

    fn try_check(&mut self, expr: ast::ExprId<'a>, expect: Expect<'a>) -> Checked<ExprId> {
        let &ast::Expr { ref kind, span } = &self.tree()[expr];
        match *kind {
            Syntax::Literal(ref literal) => Ok(self.literal(literal, expect, span)),
            Syntax::Name(text) => match self.variable(Ident { text, span }) {
                Some(local) => self.use_variable(local, span),
                None => self.path(&Ident { text, span }.into()),
            },
            Syntax::Path(ref path) => self.path(path),
            Syntax::Underscore => {
                Err(self.error(span, "`_` can only be on the left of an assignment"))
            }
            Syntax::Tuple(ref fields) => Ok(self.tuple_literal(fields, expect, span)),
            Syntax::Array(ref elements) => Ok(self.array(elements, expect, span)),
            Syntax::Repeat { value, count } => self.repeat(value, count, expect, span),
            Syntax::Struct(ref literal) => self.struct_literal(literal, expect, span),
            Syntax::Range(range) => Ok(self.range(range, span)),

            Syntax::Unary(op, operand) => self.unary(op, operand, expect, span),
            Syntax::Binary(op, left, right) => Ok(self.binary(op, left, right, span)),
            Syntax::Compare(op, left, right) => Ok(self.comparison(op, left, right, span)),
            Syntax::Logical(op, left, right) => {
                Ok(self.logical(op, [left, right], Self::boolean, span))
            }
            Syntax::Cast(operand, ty) => Ok(self.cast(operand, ty, expect, span)),
            Syntax::Assign(place, value) => self.assignment(place, value, span),
            Syntax::CompoundAssign(op, place, value) => {
                self.compound_assignment(op, place, value, span)
            }

            Syntax::Deref(pointer) => self.dereference(pointer, span),
            Syntax::Borrow(mutability, place) => {
                Ok(self.reference(mutability, place, expect, span))
            }
            Syntax::Index(base, index) => self.index(base, index, span),
            Syntax::Member(base, ref member) => {
                let base = self.check(base, Expect::Anything);
                self.member(base, member, expect, span)
            }
            Syntax::Call(callee, ref args) => self.call_expr(callee, args, expect, span),
            Syntax::Closure(ref closure) => Ok(self.closure(closure, expect, span)),

            Syntax::Try(value) => self.try_operator(value, span),
            Syntax::OptionalMember(base, ref member) => self.optional_member(base, member, span),
            Syntax::Coalesce(value, fallback) => self.coalesce(value, fallback, span),

            Syntax::Block(ref block) => Ok(self.block(expr, block, expect, span)),
            Syntax::Const(value) => Ok(self.const_block(value, expect, span)),
            Syntax::If { condition, then, otherwise } => {
                Ok(self.if_else(condition, then, otherwise, expect, span))
            }
            Syntax::Let(..) => Err(self.error(
                span,
                "`let` can only be a statement or a condition, alone or joined by `&&`",
            )),
            Syntax::Match(scrutinee, ref arms) => {
                Ok(self.match_expr(scrutinee, arms, expect, span))
            }
            Syntax::Loop(ref label, body) => {
                Ok(self.endless_loop(label.as_deref(), body, expect, span))
            }
            Syntax::While(ref label, condition, body) => {
                Ok(self.while_loop(label.as_deref(), condition, body, span))
            }
            Syntax::For(ref label, ref generator, body) => {
                Ok(self.for_loop(label.as_deref(), generator, body, span))
            }
            Syntax::Comprehension(ref generators, value) => {
                Ok(self.comprehension(generators, value, expect, span))
            }
            Syntax::Break(ref label, value) => self.break_expr(label.as_deref(), value, span),
            Syntax::Continue(ref label) => self.continue_expr(label.as_deref(), span),
            Syntax::Return(value) => self.return_expr(value, span),

            Syntax::Macro(ref call) => self.macro_call(call, expect, span),
            Syntax::RawBorrow(mutability, place) => {
                // Taking the address of a `static mut` accesses nothing, so it needs no `unsafe`.
                let was_unsafe = self.is_unsafe;
                self.is_unsafe |=
                    matches!(self.tree()[place].kind, Syntax::Name(_) | Syntax::Path(_));
                let reference = self.reference(mutability, place, Expect::Anything, span);
                self.is_unsafe = was_unsafe;
                Ok(self.raw_pointer(reference))
            }
            Syntax::Runtime(ref expr) => self.runtime_expr(expr, expect, span),
        }
    }

    pub(super) fn literal(
        &mut self,
        literal: &'a Literal,
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let types = self.types;
        let (kind, ty) = match *literal {
            Literal::Bool(value) => (ExprKind::Int(value.into()), types.bool()),
            Literal::Char(value) => {
                (ExprKind::Int(u32::from(value).into()), types.atom(Head::Char))
            }
            Literal::Int(value, suffix) => {
                let known = suffix
                    .map(|int| types.int(int))
                    .or_else(|| self.expected(expect).filter(|ty| ty.is_integer()));
                let ty = known.unwrap_or_else(|| self.infer.fresh(VarKind::Integer));
                let needs_u128 = value > i128::MAX as u128 && !self.wraps_literals();
                if needs_u128 && !self.infer.unify(ty, types.int(IntTy::U128)) {
                    self.error(span, format!("literal out of range for `{}`", self.show(ty)));
                }
                (ExprKind::Int(value as i128), ty)
            }
            Literal::Float(value, suffix) => {
                let known = suffix
                    .map(|float| types.atom(Head::Float(float)))
                    .or_else(|| self.expected(expect).filter(|ty| ty.is_float()));
                (ExprKind::Float(value), known.unwrap_or_else(|| self.infer.fresh(VarKind::Float)))
            }
            Literal::Str(ref text) => return self.text(text, span),
            Literal::Bytes(ref bytes) => return self.bytes(bytes, span),
            Literal::CString(ref bytes) => {
                let bytes = self.bytes(bytes, span);
                return self.call_known(KnownFunction::CString, &[bytes], span);
            }
            Literal::Duration { seconds, nanos } => {
                let seconds = self.node(ExprKind::Int(seconds.into()), types.int(IntTy::U64), span);
                let nanos = self.node(ExprKind::Int(nanos.into()), types.int(IntTy::U32), span);
                return self.construct(
                    self.known_type(KnownType::Duration, &[]),
                    0,
                    &[seconds, nanos],
                    span,
                );
            }
        };
        self.node(kind, ty, span)
    }

    pub(super) fn bytes(&mut self, bytes: &'a [u8], span: Span) -> ExprId {
        let array = self.types.array(self.types.int(IntTy::U8), bytes.len());
        self.node(ExprKind::Bytes(bytes), self.types.reference(Mutability::Shared, array), span)
    }

    pub(super) fn path(&mut self, path: &ast::Path<'a>) -> Checked<ExprId> {
        let (name, span) = (path.last().name, path.span);
        Ok(match self.resolve_value(path)? {
            Value::Local(local) => self.use_variable(local, span)?,
            Value::Parameter(value, ty) => self.node(ExprKind::Int(value), ty, span),
            Value::Function(ty) => self.node(ExprKind::Zeroed, ty, span),
            Value::Variant(variant) => self.variant_value(variant, span)?,
            Value::Constant(constant, args) => {
                if constant.syntax.kind == ConstantKind::Static(Mutability::Mutable) {
                    self.require_unsafe(name, "a `static mut`");
                }
                let ty = self.constant_type(constant, args);
                let value = self.node(ExprKind::Constant(constant, args), ty, span);
                if constant.syntax.is_capability {
                    self.read_capability(constant, value)
                } else {
                    value
                }
            }
        })
    }

    pub(super) fn constant_type(&mut self, constant: Constant<'a>, args: &'a [Ty<'a>]) -> Ty<'a> {
        let env = self.item_env(constant.owner, constant.home, args);
        self.within(env, |this| this.lower_type(constant.syntax.ty))
    }

    /// A unit variant, or a tuple variant as a function.
    fn variant_value(&mut self, variant: Variant<'a>, span: Span) -> Checked<ExprId> {
        let (Variant { adt, ty, index }, syntax) = (variant, variant.adt.variant(variant.index));
        match syntax.shape {
            Shape::Unit => Ok(self.construct(ty, index, &[], span)),
            Shape::Tuple => {
                self.require_bounds(self.adt_env(adt, ty), &adt.syntax.generics, span);
                let fields: TyList<'a> = (0..syntax.fields.len())
                    .map(|field| self.field_type(adt, ty, index, field))
                    .collect();
                let function = self
                    .types
                    .apply(Head::Constructor(adt, index), &[self.types.signature(&fields, ty)]);
                Ok(self.node(ExprKind::Zeroed, function, span))
            }
            Shape::Record => Err(self.error(
                span,
                format!("`{0}` has named fields: write `{0} {{ .. }}`", syntax.name.text),
            )),
        }
    }

    fn tuple_literal(
        &mut self,
        fields: &'a [ast::ExprId<'a>],
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let hints =
            self.expected(expect).filter(|ty| ty.head == Head::Tuple).map_or(&[][..], |ty| ty.args);
        let fields = fields.iter().enumerate().map(|(index, &field)| {
            let field = self.check_toward(field, hints.get(index).copied());
            self.coerce_never(field)
        });
        let fields: Vec<_> = fields.collect();
        self.tuple(&fields, span)
    }

    /// Coerces an expression of type `!` to a new inference variable. Other expressions are
    /// unchanged.
    pub(super) fn coerce_never(&mut self, expr: ExprId) -> ExprId {
        if !self.type_of(expr).is_never() {
            return expr;
        }
        let ty = self.fresh();
        self.coerce(expr, ty)
    }

    fn expected_element(&mut self, expect: Expect<'a>) -> Option<Ty<'a>> {
        self.expected(expect)
            .filter(|ty| matches!(ty.head, Head::Array | Head::Slice))
            .map(|ty| ty.args[0])
    }

    fn array(&mut self, elements: &'a [ast::ExprId<'a>], expect: Expect<'a>, span: Span) -> ExprId {
        if self.expected(expect).is_some_and(|ty| ty.is(KnownType::Any)) {
            return self.dynamic_array(elements, span);
        }
        let hint = self.expected_element(expect);
        let mut merge = CoerceMany::new(match (expect, hint) {
            (Expect::Type(_), Some(element)) => Expect::Type(element),
            _ => hint.into(),
        });
        for &element in elements {
            let element = self.check(element, merge.expect());
            let element = self.coerce_never(element);
            self.merge(&mut merge, element);
        }
        let (elements, ty) = self.finish_merge(merge);
        let element = if elements.is_empty() { hint.unwrap_or_else(|| self.fresh()) } else { ty };
        self.node(
            ExprKind::Array(self.types.list(&elements)),
            self.types.array(element, elements.len()),
            span,
        )
    }

    fn repeat(
        &mut self,
        value: ast::ExprId<'a>,
        count: ast::ExprId<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let hint = self.expected_element(expect);
        let value = self.check_toward(value, hint);
        let value = self.coerce_never(value);
        let args = [self.type_of(value), self.lower_value(count, self.types.usize())?];
        Ok(self.node(ExprKind::Repeat(value), self.types.apply(Head::Array, &args), span))
    }

    /// The position of the field `name` in a variant, if this code may use it.
    pub(super) fn field_index(
        &self,
        Variant { adt, index, .. }: Variant<'a>,
        name: &'a str,
    ) -> Option<usize> {
        let syntax = adt.variant(index);
        let position = match syntax.shape {
            Shape::Tuple => name.parse().ok()?,
            _ => self.compiler.defs.field(adt, index, name)?,
        };
        (syntax.fields.get(position)?.is_public || self.can_access_private(adt.home))
            .then_some(position)
    }

    /// Looks up a field that a literal or a pattern names, and marks it in `seen`.
    pub(super) fn claim_field(
        &mut self,
        variant: Variant<'a>,
        name: Ident<'a>,
        seen: &mut [bool],
    ) -> Checked<(usize, Ty<'a>)> {
        let index = self
            .field_index(variant, name.text)
            .ok_or_else(|| self.no_member("field", name, &[variant.ty]))?;
        if std::mem::replace(&mut seen[index], true) {
            return Err(
                self.error(name.span, format!("the field `{}` is given more than once", name.text))
            );
        }
        Ok((index, self.field_type(variant.adt, variant.ty, variant.index, index)))
    }

    pub(super) fn require_all_fields(&mut self, variant: Variant<'a>, seen: &[bool], span: Span) {
        let syntax = variant.adt.variant(variant.index);
        let missing = syntax.fields.iter().zip(seen).enumerate().filter(|(_, (_, seen))| !**seen);
        let name = |(index, (field, _)): (usize, (&ast::Field<'_>, _))| {
            field.name.map_or_else(|| format!("`{index}`"), |name| format!("`{}`", name.text))
        };
        let missing: Vec<_> = missing.map(name).collect();
        if !missing.is_empty() {
            let plural = if missing.len() == 1 { "" } else { "s" };
            self.error(
                span,
                format!("missing field{plural} {} in `{}`", missing.join(", "), syntax.name.text),
            );
        }
    }

    fn struct_literal(
        &mut self,
        literal: &'a ast::StructLiteral<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let variant = self.resolve_variant(&literal.path, Shape::Record)?;
        let Variant { adt, ty, index } = variant;
        self.require_bounds(self.adt_env(adt, ty), &adt.syntax.generics, span);
        if let Some(expected) = self.expected(expect) {
            self.infer.unify(ty, expected);
        }
        let mut seen = vec![false; adt.variant(index).fields.len()];
        let mut fields = Vec::new();
        for &(name, value) in &literal.fields {
            let claimed = self.claim_field(variant, name, &mut seen);
            let value = self.check_as(value, claimed.map_or(self.types.error(), |(_, ty)| ty));
            fields.extend(claimed.map(|(index, _)| (index as u32, value)));
        }
        match literal.base {
            _ if adt.syntax.is_union && (literal.fields.len() != 1 || literal.base.is_some()) => {
                Err(self.error(span, "a union is made from exactly one of its fields"))
            }
            Some(_) if adt.syntax.is_enum => {
                Err(self.error(span, "only a struct can take its other fields from `..base`"))
            }
            Some(base) => Ok(self.struct_update(ty, &fields, base, span)),
            None => {
                if fields.len() == literal.fields.len() && !adt.syntax.is_union {
                    self.require_all_fields(variant, &seen, literal.path.span);
                }
                Ok(self.node(
                    ExprKind::Construct { variant: index, fields: self.types.list(&fields) },
                    ty,
                    span,
                ))
            }
        }
    }

    /// `S { a: x, ..base }` is `{ let a = x; let mut s = base; s.a = a; s }`.
    fn struct_update(
        &mut self,
        ty: Ty<'a>,
        fields: &[(u32, ExprId)],
        base: ast::ExprId<'a>,
        span: Span,
    ) -> ExprId {
        let mut statements = Vec::new();
        let kept: Vec<_> = fields
            .iter()
            .map(|&(index, value)| (index, self.keep(value, &mut statements)))
            .collect();
        let base = self.check_as(base, ty);
        let whole = self.keep(base, &mut statements);
        for (index, local) in kept {
            let (base, value) = (self.local(whole), self.local(local));
            let place = self.node(
                ExprKind::Field { base, variant: 0, index },
                self.body.locals[local].ty,
                span,
            );
            statements.push(self.unit_node(ExprKind::Assign { op: None, place, value }, span));
        }
        let whole = self.local(whole);
        self.sequence(&statements, whole, span)
    }

    fn range(&mut self, range: ast::Range<'a>, span: Span) -> ExprId {
        let element = self.fresh();
        let ends = [range.start, range.end].map(|end| end.map(|end| self.check_as(end, element)));
        self.range_value(ends, range.is_inclusive, element, span)
    }

    pub(super) fn range_value(
        &mut self,
        ends: [Option<ExprId>; 2],
        is_inclusive: bool,
        element: Ty<'a>,
        span: Span,
    ) -> ExprId {
        let known = match (ends, is_inclusive) {
            ([None, None], _) => {
                return self.construct(self.known_type(KnownType::RangeFull, &[]), 0, &[], span);
            }
            ([Some(_), None], _) => KnownType::RangeFrom,
            ([None, Some(_)], false) => KnownType::RangeTo,
            ([None, Some(_)], true) => KnownType::RangeToInclusive,
            ([Some(_), Some(_)], false) => KnownType::Range,
            ([Some(_), Some(_)], true) => KnownType::RangeInclusive,
        };
        let mut fields: Vec<_> = ends.into_iter().flatten().collect();
        if known == KnownType::RangeInclusive {
            let is_exhausted = self.node(ExprKind::Int(0), self.types.bool(), span);
            fields.push(is_exhausted);
        }
        self.construct(self.known_type(known, &[element]), 0, &fields, span)
    }
}
