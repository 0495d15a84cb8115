//! Obligations: constraints that inference solves once it knows enough about their types.
//!
//! A blocked obligation waits on one inference variable and is retried only when that is bound, so
//! the work is proportional to the number of obligations.

use cranelift_entity::entity_impl;
use levare_ir::Span;

use super::{Checker, Env};
use crate::hir::ExprId;
use crate::prelude::KnownType;
use crate::syntax::ast::{FloatTy, IntTy, TypeId};
use crate::ty::{Head, PointerKind, Ty, VarId, VarKind};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ObligationId(u32);
entity_impl!(ObligationId);

#[derive(Clone, Copy)]
pub(super) struct Obligation<'a> {
    pub kind: ObligationKind<'a>,
    pub span: Span,
}

#[derive(Clone, Copy)]
pub(super) enum ObligationKind<'a> {
    /// The member `owner::name` has the type `result`, or is that associated type.
    Member { owner: Ty<'a>, name: &'a str, result: Ty<'a> },
    /// `callee` has this signature. Unless `is_required`, a type that is not callable is accepted
    /// too.
    Callable { callee: Ty<'a>, signature: Ty<'a>, is_required: bool },
    /// The operands of this `Binary` or compound `Assign` suit its operator.
    Arithmetic(ExprId),
    /// The two types can be compared. Unless `is_strict`, they may differ in their number of
    /// references.
    Comparable { left: Ty<'a>, right: Ty<'a>, is_strict: bool },
    /// A collection of `element` can be extended with `item`: the same type, or a reference to it.
    Extendable { item: Ty<'a>, element: Ty<'a> },
    /// `?` or `into` converts `from` to `to`. If nothing else determines one of them, it falls back
    /// to the other.
    Convertible { from: Ty<'a>, to: Ty<'a> },
    /// The `const { .. }` type `id` is `result`.
    Computed { env: &'a Env<'a>, id: TypeId<'a>, result: Ty<'a> },
}

/// The variable that an obligation waits for.
pub(super) struct Blocked(pub VarId);

/// Returns `ty`, or blocks on it if it is an unconstrained inference variable.
pub(super) fn known(ty: Ty<'_>) -> Result<Ty<'_>, Blocked> {
    ty.as_unknown().map_or(Ok(ty), |var| Err(Blocked(var)))
}

impl<'a> Checker<'_, 'a> {
    pub(super) fn add_obligation(&mut self, kind: ObligationKind<'a>, span: Span) {
        let obligation = self.obligations.push(Some(Obligation { kind, span }));
        self.ready.push_back(obligation);
    }

    /// Runs `work`, which reads another item's signature, and gives the obligations that it adds
    /// the span of the use.
    pub(super) fn at_use<T>(&mut self, span: Span, work: impl FnOnce(&mut Self) -> T) -> T {
        let first = self.obligations.len();
        let result = work(self);
        self.obligations
            .values_mut()
            .skip(first)
            .flatten()
            .for_each(|obligation| obligation.span = span);
        result
    }

    /// The type `owner::name`.
    pub(super) fn projection(&mut self, owner: Ty<'a>, name: &'a str, span: Span) -> Ty<'a> {
        let owner = self.infer.shallow(owner);
        // Cache only associated types: each mention of a function needs new generic arguments.
        let is_type = name.starts_with(char::is_uppercase);
        if let Some(&result) = self.projections.get(&(owner, name)) {
            return result;
        }
        let result = self.fresh();
        if is_type {
            self.projections.insert((owner, name), result);
        }
        self.add_obligation(ObligationKind::Member { owner, name, result }, span);
        result
    }

    /// Solves obligations until the remaining ones are all blocked.
    #[inline]
    pub(super) fn solve(&mut self) {
        if !self.ready.is_empty() || self.infer.has_new_bindings() {
            self.solve_ready();
        }
    }

    fn solve_ready(&mut self) {
        if std::mem::replace(&mut self.is_solving, true) {
            return;
        }
        self.infer.take_woken(&mut self.ready);
        while let Some(id) = self.ready.pop_front() {
            let obligation =
                self.obligations[id].filter(|obligation| self.proceed(obligation.span).is_ok());
            match obligation.map(|obligation| self.fulfill(obligation)) {
                Some(Err(Blocked(var))) => self.infer.vars[var].waiting.push(id),
                _ => self.obligations[id] = None,
            }
            self.infer.take_woken(&mut self.ready);
        }
        self.is_solving = false;
    }

    fn fulfill(&mut self, Obligation { kind, span }: Obligation<'a>) -> Result<(), Blocked> {
        match kind {
            ObligationKind::Member { owner, name, result } => {
                self.fulfill_member(owner, name, result, span)
            }
            ObligationKind::Callable { callee, signature, is_required } => {
                self.fulfill_callable(callee, signature, is_required, span)
            }
            ObligationKind::Computed { env, id, result } => {
                self.fulfill_computed(*env, id, result, span)
            }
            ObligationKind::Arithmetic(expr) => self.fulfill_arithmetic(expr),
            ObligationKind::Comparable { left, right, is_strict } => {
                self.fulfill_comparable(left, right, is_strict, span)
            }
            ObligationKind::Extendable { item, element } => {
                self.fulfill_extendable(item, element, span)
            }
            ObligationKind::Convertible { from, to } => {
                known(self.infer.shallow(from)).and(known(self.infer.shallow(to))).map(drop)
            }
        }
    }

    fn fulfill_member(
        &mut self,
        owner: Ty<'a>,
        name: &'a str,
        result: Ty<'a>,
        span: Span,
    ) -> Result<(), Blocked> {
        let owner = known(self.infer.shallow(owner))?;
        // `..` is a range of any type.
        if name == "Position" && owner.is(KnownType::RangeFull) {
            return Ok(());
        }
        let found = if owner.head == Head::Error {
            Some(owner)
        } else {
            self.member_type(owner, name, span)
        };
        let found = match (found, owner.head) {
            (Some(found), _) => found,
            (None, Head::Var(number, _)) => return Err(Blocked(number)),
            (None, _) => {
                let owner = self.show(owner);
                let message = match name {
                    "Item" | "IntoIter" => format!("`{owner}` is not an iterator"),
                    "from_iter" => format!("cannot collect into `{owner}`"),
                    "ParseError" => format!("cannot parse a `{owner}`"),
                    _ => format!("`{owner}` cannot be used here: it has no `{name}`"),
                };
                self.error(span, message);
                self.types.error()
            }
        };
        self.demand(result, found, span);
        Ok(())
    }

    fn fulfill_callable(
        &mut self,
        callee: Ty<'a>,
        signature: Ty<'a>,
        is_required: bool,
        span: Span,
    ) -> Result<(), Blocked> {
        let mut callee = known(self.infer.shallow(callee))?;
        while let Head::Pointer(_) = callee.head {
            callee = known(self.infer.shallow(callee.args[0]))?;
        }
        if let Some(actual) = callee.signature() {
            self.demand(signature, actual, span);
        } else if is_required {
            if callee.head != Head::Error {
                let (signature, callee) = (self.show(signature), self.show(callee));
                self.error(
                    span,
                    format!("expected a function or closure like `{signature}`, found `{callee}`"),
                );
            }
            self.infer.unify(signature, self.types.error());
        }
        Ok(())
    }

    fn fulfill_extendable(
        &mut self,
        item: Ty<'a>,
        element: Ty<'a>,
        span: Span,
    ) -> Result<(), Blocked> {
        let item = known(self.infer.shallow(item))?;
        let Some((_, pointee)) = item.as_reference() else {
            self.demand(element, item, span);
            return Ok(());
        };
        let element = known(self.infer.shallow(element))?;
        if !self.infer.unify(element, item) {
            self.demand(element, pointee, span);
        }
        Ok(())
    }

    fn fulfill_comparable(
        &mut self,
        left: Ty<'a>,
        right: Ty<'a>,
        is_strict: bool,
        span: Span,
    ) -> Result<(), Blocked> {
        let ((a, a_depth), (b, b_depth)) = (self.compared_part(left)?, self.compared_part(right)?);
        if a.head == Head::Slice && b.head == Head::Slice {
            self.add_obligation(
                ObligationKind::Comparable { left: a.args[0], right: b.args[0], is_strict },
                span,
            );
            return Ok(());
        }
        let is_exempt = |ty: Ty<'a>| matches!(ty.head, Head::Str | Head::Never | Head::Error);
        let depths_agree = a_depth == b_depth || !is_strict || is_exempt(a) || is_exempt(b);
        if !(depths_agree && (a.is_never() || b.is_never() || self.infer.unify(a, b))) {
            let (left, right) = (self.show(left), self.show(right));
            self.error(span, format!("mismatched types: cannot compare `{left}` with `{right}`"));
        }
        Ok(())
    }

    /// The type that comparing a `ty` really compares, and the number of pointers followed to reach
    /// it.
    fn compared_part(&self, ty: Ty<'a>) -> Result<(Ty<'a>, usize), Blocked> {
        let (mut part, mut depth) = (known(self.infer.shallow(ty))?, 0);
        while let Head::Pointer(kind) = part.head
            && kind != PointerKind::Raw
        {
            (part, depth) = (known(self.infer.shallow(part.args[0]))?, depth + 1);
        }
        if part.head == Head::Array || part.is(KnownType::Vec) {
            part = self.types.slice(part.args[0]);
        } else if part.is(KnownType::String) {
            part = self.types.atom(Head::Str);
        }
        Ok((part, depth))
    }

    /// The signature that a pending `Fn` bound requires of `var`.
    pub(super) fn wanted_signature(&self, var: VarId) -> Option<Ty<'a>> {
        self.infer.vars[var].waiting.iter().find_map(|&id| match self.obligations[id]?.kind {
            ObligationKind::Callable { signature, .. } => Some(signature),
            _ => None,
        })
    }

    /// Applies the fallback of each obligation that is blocked on `var`.
    pub(super) fn apply_fallbacks_of(&mut self, var: VarId) {
        self.infer.vars[var]
            .waiting
            .clone()
            .into_iter()
            .for_each(|obligation| self.apply_fallback(obligation));
    }

    /// The fallback for a blocked obligation that relates two types: assume that they are equal.
    fn apply_fallback(&mut self, obligation: ObligationId) {
        let (left, right) = match self.obligations[obligation].map(|obligation| obligation.kind) {
            Some(
                ObligationKind::Comparable { left, right, .. }
                | ObligationKind::Convertible { from: left, to: right },
            ) => (left, right),
            Some(ObligationKind::Extendable { item, element }) => (item, element),
            Some(ObligationKind::Arithmetic(expr)) => self.operand_types(expr),
            _ => return,
        };
        self.infer.unify(left, right);
        self.solve();
    }

    /// Solves the obligations, then applies the fallbacks in order: those of blocked obligations,
    /// `i32` and `f64` for literals, and `()` for `!`.
    pub(super) fn settle(&mut self) {
        self.solve();
        let (mut next_obligation, mut next_var) = (0, 0);
        while next_obligation < self.obligations.len() || next_var < self.infer.vars.len() {
            if next_obligation < self.obligations.len() {
                self.apply_fallback(ObligationId(next_obligation as u32));
                next_obligation += 1;
            } else {
                self.default_number(VarId::from_u32(next_var as u32));
                next_var += 1;
            }
        }
        for var in self.infer.vars.keys() {
            let var = &self.infer.vars[var];
            if var.takes_never && self.infer.shallow(var.ty).as_unknown().is_some() {
                self.infer.unify(var.ty, self.types.unit());
                self.solve();
            }
        }
    }

    fn default_number(&mut self, var: VarId) {
        let ty = self.infer.shallow(self.infer.vars[var].ty);
        let default = match ty.head {
            Head::Var(_, VarKind::Integer) => Head::Int(IntTy::I32),
            Head::Var(_, VarKind::Float) => Head::Float(FloatTy::F64),
            _ => return,
        };
        self.infer.unify(ty, self.types.atom(default));
        self.solve();
    }
}
