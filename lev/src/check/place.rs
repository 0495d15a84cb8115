//! Places: dereferences, fields, elements, borrows and assignments.

use levare_ir::Span;

use super::path::Variant;
use super::{Checked, Checker, Expect};
use crate::hir::{ExprId, ExprKind, PatternId, PatternKind};
use crate::limits::{MAX_AUTODEREF, Work, ensure_stack};
use crate::prelude::{KnownFunction, KnownTrait, KnownType};
use crate::syntax::ast::{self, ExprKind as Syntax, Ident, Mutability};
use crate::ty::{Head, PointerKind, Ty, TyList};
use levare_eval::Diagnostic;

/// The start and the end of a range of positions.
type Bounds = [Option<ExprId>; 2];

/// The `i` of `a[i]`, which is checked early if its type decides what indexing means.
#[derive(Clone, Copy)]
pub(super) enum Key<'a> {
    Written(ast::ExprId<'a>),
    Checked(ExprId),
}

impl<'a> Checker<'_, 'a> {
    pub(super) fn key(&mut self, key: Key<'a>, expect: Expect<'a>) -> ExprId {
        match key {
            Key::Written(key) => self.check(key, expect),
            Key::Checked(key) => key,
        }
    }

    /// One autoderef step: the type that `ty` dereferences to when it lacks a field or a method.
    pub(super) fn deref_step(&mut self, ty: Ty<'a>, span: Span) -> Option<Ty<'a>> {
        let target = match self.builtin_target(self.infer.shallow(ty)) {
            // The bound names the same type, but in terms of the generic parameters.
            Some(target) if self.is_bounded_by(ty, KnownTrait::Deref) => {
                self.project_deref(ty, span).or(Some(target))
            }
            target => target.or_else(|| self.deref_target(ty, span)),
        };
        self.solve();
        target
    }

    /// What `ty` dereferences to without calling `Deref::deref`.
    fn builtin_target(&self, ty: Ty<'a>) -> Option<Ty<'a>> {
        match ty.head {
            Head::Pointer(kind) => Some(ty.args[0]).filter(|_| kind != PointerKind::Raw),
            _ if ty.head == Head::Array || ty.is(KnownType::Vec) => {
                Some(self.types.slice(ty.args[0]))
            }
            _ => ty.is(KnownType::String).then(|| self.types.atom(Head::Str)),
        }
    }

    /// The autoderef chain of `expr`: its type, followed by each type that it dereferences to.
    pub(super) fn autoderef(&mut self, expr: ExprId) -> Checked<TyList<'a>> {
        Ok(self.written_steps(expr)?.into_iter().map(|ty| self.infer.shallow(ty)).collect())
    }

    /// As [`Self::autoderef`], but a generic parameter keeps its rigid variable.
    pub(super) fn written_steps(&mut self, expr: ExprId) -> Checked<TyList<'a>> {
        let (mut steps, mut next, span) =
            (TyList::new(), Some(self.body.exprs[expr].ty), self.span_of(expr));
        let mut overloads = 0;
        while let Some(ty) = next {
            // Only what a `Deref` gives may stay unknown: the method may be the wrapper's own.
            if overloads > 0 && self.resolve(ty).as_unknown().is_some() {
                break;
            }
            overloads += usize::from(
                self.require_known(ty, span)?.as_adt().is_some_and(|adt| adt.known.is_none()),
            );
            if overloads > MAX_AUTODEREF {
                let message = format!(
                    "reached the limit while dereferencing: `Deref` may apply {MAX_AUTODEREF} times"
                );
                return Err(self.error(span, message));
            }
            steps.push(ty);
            next = self.deref_step(ty, span);
        }
        self.types.budget.spend(Work::Step, steps.len());
        Ok(steps)
    }

    /// Applies `depth` autoderef steps to `expr`.
    pub(super) fn follow(&mut self, expr: ExprId, depth: usize) -> ExprId {
        (0..depth).fold(expr, |base, _| {
            let (ty, span) = (self.type_of(base), self.span_of(base));
            let kind = match ty.head {
                Head::Pointer(_) => return self.node(ExprKind::Deref(base), ty.args[0], span),
                Head::Array => ExprKind::Subslice { base, start: None, end: None },
                _ => ExprKind::Contents(base),
            };
            match self.builtin_target(ty) {
                Some(target) => self.node(kind, target, span),
                None if ty.has_error => self.node(ExprKind::Zeroed, self.types.error(), span),
                None => self.overloaded_deref(base, span),
            }
        })
    }

    pub(super) fn dereference(&mut self, pointer: ast::ExprId<'a>, span: Span) -> Checked<ExprId> {
        let pointer = self.check(pointer, Expect::Anything);
        let written = self.body.exprs[pointer].ty;
        let ty = self.require_known(written, self.span_of(pointer))?;
        let target = self.deref_step(written, span);
        if ty.head == Head::Array || !ty.is_raw_pointer() && target.is_none() {
            return Err(
                self.error(span, format!("cannot dereference a value of type `{}`", self.show(ty)))
            );
        }
        let place = self.follow(pointer, 1);
        self.body.exprs[place].span = span;
        if let Some(target) = target.filter(|_| self.is_bounded_by(written, KnownTrait::Deref)) {
            self.body.exprs[place].ty = target;
        }
        Ok(place)
    }

    pub(super) fn reference(
        &mut self,
        mutability: Mutability,
        place: ast::ExprId<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> ExprId {
        let hint =
            self.expected(expect).and_then(|ty| ty.as_reference()).map(|(_, pointee)| pointee);
        let place = self.check(place, hint.into());
        if mutability == Mutability::Mutable {
            self.pin_property(place);
        }
        let ty = self.types.reference(mutability, self.body.exprs[place].ty);
        self.node(ExprKind::Borrow(place), ty, span)
    }

    pub(super) fn field(&mut self, base: ExprId, name: Ident<'a>, span: Span) -> Checked<ExprId> {
        let steps = self.autoderef(base)?;
        for (depth, &ty) in steps.iter().enumerate() {
            let found = match ty.head {
                Head::Tuple => name
                    .text
                    .parse()
                    .ok()
                    .and_then(|index: usize| Some((index, *ty.args.get(index)?))),
                Head::Adt(adt) if !adt.syntax.is_enum => {
                    let index = self.field_index(Variant { adt, ty, index: 0 }, name.text);
                    index.map(|index| (index, self.field_type(adt, ty, 0, index)))
                }
                _ => None,
            };
            if let Some((index, ty)) = found {
                let base = self.follow(base, depth);
                return Ok(self.node(
                    ExprKind::Field { base, variant: 0, index: index as u32 },
                    ty,
                    span,
                ));
            }
        }
        if self.find_method(base, name)?.is_some() {
            let error = Diagnostic::error(format!("`{}` is a method, not a field", name.text));
            return Err(self.report(error.at(name.span).with_help("call it with `()`")));
        }
        Err(self.no_member("field", name, &steps))
    }

    pub(super) fn index(
        &mut self,
        base: ast::ExprId<'a>,
        index: ast::ExprId<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let base = self.check(base, Expect::Anything);
        if self.is_dynamic(base) {
            let key = self.check_as(index, self.any());
            return Ok(self.dynamic_place(KnownFunction::AnyElement, base, key, span));
        }
        let written = self.written_steps(base)?;
        if let Some(depth) =
            written.iter().position(|&it| self.is_bounded_by(it, KnownTrait::Index))
            && self.has_trait(written[depth], KnownTrait::Index)
        {
            let base = self.follow(base, depth);
            return self.overloaded_index(base, Key::Written(index), span);
        }
        let steps: TyList<'a> = written.iter().map(|&ty| self.infer.shallow(ty)).collect();
        // A sequence has the program's `impl Index` only for an index of the program's own type.
        let is_sequence = |ty: Ty<'a>| matches!(ty.head, Head::Array | Head::Slice | Head::Str);
        let is_extended = |&ty: &Ty<'a>| {
            let def = self.compiler.defs.implemented(KnownTrait::Index);
            (is_sequence(ty) || ty.is(KnownType::Vec))
                && def
                    .is_some_and(|def| !self.compiler.defs.own_impls(def, Some(ty.head)).is_empty())
        };
        let mut key = Key::Written(index);
        if steps.iter().any(is_extended) && !matches!(self.tree()[index].kind, Syntax::Range(_)) {
            key = Key::Checked(self.check(index, Expect::Anything));
        }
        for (depth, &ty) in steps.iter().enumerate() {
            let is_overloaded = match key {
                Key::Checked(key) if is_sequence(ty) || ty.is(KnownType::Vec) => {
                    let goal = self.known_goal(KnownTrait::Index, &[ty, self.body.exprs[key].ty]);
                    self.type_of(key).as_unknown().is_none()
                        && !self.own_candidates(goal).is_empty()
                }
                _ => {
                    self.builtin_target(ty).is_none()
                        && !is_sequence(ty)
                        && self.has_trait(ty, KnownTrait::Index)
                }
            };
            if is_overloaded {
                let base = self.follow(base, depth);
                return self.overloaded_index(base, key, span);
            } else if is_sequence(ty) && (matches!(key, Key::Written(_)) || ty.head != Head::Array)
            {
                let base = self.follow(base, depth);
                return self.index_sequence(base, ty, key, span);
            }
        }
        Err(self
            .error(span, format!("cannot index into a value of type `{}`", self.show(steps[0]))))
    }

    fn index_sequence(
        &mut self,
        base: ExprId,
        ty: Ty<'a>,
        index: Key<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let usize = self.types.usize();
        if let Key::Written(index) = index
            && let Syntax::Range(range) = self.tree()[index].kind
        {
            let [start, end] =
                [range.start, range.end].map(|end| end.map(|end| self.check_as(end, usize)));
            let end = end.map(|end| {
                if range.is_inclusive {
                    self.call_known(KnownFunction::OnePast, &[end], span)
                } else {
                    end
                }
            });
            return Ok(self.subslice(base, ty, [start, end], span));
        }
        let index = self.key(index, Expect::Hint(usize));
        if let Some(bounds) = self.range_bounds(index) {
            return Ok(self.subslice(base, ty, bounds, span));
        } else if matches!(self.type_of(index).head, Head::Tuple | Head::Adt(_))
            && self
                .holds(self.known_goal(KnownTrait::Index, &[ty, self.body.exprs[index].ty]))
                .is_some()
        {
            return self.overloaded_index(base, Key::Checked(index), span);
        } else if ty.head == Head::Str {
            let error = Diagnostic::error("a string cannot be indexed by a number").at(span);
            return Err(
                self.report(error.with_help("use a range, `.as_bytes()[i]` or `.chars().nth(i)`"))
            );
        }
        let index = self.coerce(index, usize);
        Ok(self.node(ExprKind::Index(base, index), ty.args[0], span))
    }

    /// The start and the end of `range`, if it has one of the range types.
    fn range_bounds(&mut self, range: ExprId) -> Option<Bounds> {
        use KnownType::{Range, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive};
        let (ty, span) = (self.type_of(range), self.span_of(range));
        let has_end = match ty.as_adt()?.known? {
            Range | RangeInclusive | RangeTo | RangeToInclusive => true,
            RangeFrom | RangeFull => false,
            _ => return None,
        };
        if let Some(&element) = ty.args.first() {
            self.demand(self.types.usize(), element, span);
        }
        let mut statements = Vec::new();
        let kept = self.keep(range, &mut statements);
        let mut bound = |function| {
            let range = self.local(kept);
            self.call_known(function, &[range], span)
        };
        let (start, end) =
            (bound(KnownFunction::RangeStart), has_end.then(|| bound(KnownFunction::RangeEnd)));
        Some([Some(self.sequence(&statements, start, span)), end])
    }

    fn subslice(&mut self, base: ExprId, ty: Ty<'a>, [start, end]: Bounds, span: Span) -> ExprId {
        if ty.head != Head::Str {
            return self.node(
                ExprKind::Subslice { base, start, end },
                self.types.slice(ty.args[0]),
                span,
            );
        }
        let text = self.borrow(Mutability::Shared, base);
        let start = start.unwrap_or_else(|| self.node(ExprKind::Int(0), self.types.usize(), span));
        let part = match end {
            Some(end) => self.call_known(KnownFunction::Substring, &[text, start, end], span),
            None => self.call_known(KnownFunction::SubstringFrom, &[text, start], span),
        };
        // A part of mutable text is mutable.
        let mutability = if self.why_immutable(base).is_some() {
            Mutability::Shared
        } else {
            Mutability::Mutable
        };
        let part =
            self.node(ExprKind::Block(&[], Some(part)), self.types.reference(mutability, ty), span);
        self.node(ExprKind::Deref(part), ty, span)
    }

    pub(super) fn assignable(&mut self, place: ast::ExprId<'a>) -> Checked<ExprId> {
        let place = self.check(place, Expect::Anything);
        let kind = self.body.exprs[place].kind;
        match kind {
            ExprKind::Constant(constant, _) if constant.syntax.kind == ast::ConstantKind::Const => {
                Err(self.error(
                    self.span_of(place),
                    format!("cannot assign to the constant `{}`", constant.name.text),
                ))
            }
            _ if kind.is_place() || self.type_of(place).has_error => Ok(place),
            _ => Err(self
                .error(self.span_of(place), "cannot assign to this expression: it is not a place")),
        }
    }

    pub(super) fn assignment(
        &mut self,
        place: ast::ExprId<'a>,
        value: ast::ExprId<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        if matches!(
            self.tree()[place].kind,
            Syntax::Tuple(_)
                | Syntax::Array(_)
                | Syntax::Underscore
                | Syntax::Struct(_)
                | Syntax::Call(..)
        ) {
            return self.destructuring_assignment(place, value, span);
        }
        let place = self.assignable(place)?;
        self.allow_new_property(place);
        let value = self.check_as(value, self.body.exprs[place].ty);
        Ok(self.unit_node(ExprKind::Assign { op: None, place, value }, span))
    }

    /// `(a, b) = value` is `{ let (x, y) = value; a = x; b = y; }`.
    fn destructuring_assignment(
        &mut self,
        places: ast::ExprId<'a>,
        value: ast::ExprId<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let value = self.check(value, Expect::Anything);
        let mut statements = Vec::new();
        let pattern = self.assignee(places, self.body.exprs[value].ty, &mut statements)?;
        statements.insert(0, self.bind(pattern, value));
        Ok(self.unit_node(ExprKind::Block(self.types.list(&statements), None), span))
    }

    /// Turns the left side of a destructuring assignment into a pattern, and adds to `statements`
    /// an assignment to each of its places.
    fn assignee(
        &mut self,
        expr: ast::ExprId<'a>,
        ty: Ty<'a>,
        statements: &mut Vec<ExprId>,
    ) -> Checked<PatternId> {
        let (tree, span) = (self.tree(), self.tree()[expr].span);
        let is_rest = |part: ast::ExprId<'a>| {
            matches!(tree[part].kind, Syntax::Range(ast::Range { start: None, end: None, .. }))
        };
        let mut part =
            |this: &mut Self, part, ty| ensure_stack(|| this.assignee(part, ty, statements));
        let kind = match &tree[expr].kind {
            Syntax::Underscore => PatternKind::Wildcard,
            Syntax::Tuple(parts) => self.tuple_shape(parts, is_rest, &mut part, ty, span)?,
            Syntax::Array(parts) => {
                let mut part = |this: &mut Self, id, ty| match is_rest(id) {
                    true => Ok(this.pattern_node(PatternKind::Wildcard, ty, span)),
                    false => part(this, id, ty),
                };
                self.sequence_shape(parts, is_rest, &mut part, ty, span)?
            }
            Syntax::Struct(literal) => {
                self.record_shape(&literal.path, &literal.fields, false, &mut part, ty)?
            }
            Syntax::Call(callee, parts) if let Syntax::Name(text) = tree[*callee].kind => {
                let path = Ident { text, span: tree[*callee].span }.into();
                self.tuple_struct_shape(&path, parts, is_rest, &mut part, ty)?
            }
            Syntax::Call(callee, parts) if let Syntax::Path(path) = &tree[*callee].kind => {
                self.tuple_struct_shape(path, parts, is_rest, &mut part, ty)?
            }
            _ => {
                let (place, local) = (self.assignable(expr)?, self.hidden_local(ty, span));
                let value = self.local(local);
                let value = self.coerce(value, self.body.exprs[place].ty);
                statements.push(self.unit_node(ExprKind::Assign { op: None, place, value }, span));
                return Ok(self.binding(local));
            }
        };
        Ok(self.pattern_node(kind, ty, span))
    }
}
