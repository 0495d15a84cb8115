//! Obligations: constraints that inference solves once it knows enough about their types.
//!
//! A blocked obligation waits on inference variables and is retried only when one is bound, so
//! the work is proportional to the number of obligations.

use cranelift_entity::{EntityRef, entity_impl};
use levare_eval::Diagnostic;
use levare_ir::Span;

use super::traits::TraitRef;
use super::{Checker, Env};
use crate::defs::Alias;
use crate::hir::ExprId;
use crate::limits::{MAX_PROOF_DEPTH, ensure_stack};
use crate::prelude::{KnownTrait, KnownType};
use crate::syntax::Origin;
use crate::syntax::ast::{FloatTy, IntTy, TypeId};
use crate::ty::{Head, Ty, TyList, VarId, VarKind};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ObligationId(u32);
entity_impl!(ObligationId);

#[derive(Clone, Copy)]
pub(super) struct Obligation<'a> {
    pub kind: ObligationKind<'a>,
    pub span: Span,
    /// How many obligations led to it.
    depth: u16,
    /// Whether it is waiting, and so not in the queue.
    is_blocked: bool,
}

/// What it means if a trait is not implemented.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Need {
    Required,
    /// No error: the bound is there only to guide inference.
    Guiding,
}

#[derive(Clone, Copy)]
pub(super) enum ObligationKind<'a> {
    Trait {
        goal: TraitRef<'a>,
        need: Need,
    },
    /// The associated type `alias` is `result`. `args` are those of its trait, and then its own.
    Projection {
        alias: Alias<'a>,
        args: &'a [Ty<'a>],
        result: Ty<'a>,
        need: Need,
    },
    /// As code from `origin` sees it, the member `owner::name` has the type `result`, or is that
    /// associated type.
    Member {
        owner: Ty<'a>,
        name: &'a str,
        origin: Origin,
        result: Ty<'a>,
    },
    /// `callee` has this signature. Unless `is_required`, a type that is not callable is accepted
    /// too.
    Callable {
        callee: Ty<'a>,
        signature: Ty<'a>,
        is_required: bool,
    },
    /// The operands of this `Binary` or compound `Assign` suit its operator.
    Arithmetic(ExprId),
    /// This cast is a coercion if it can be one, which waits for the `_` in its type.
    Cast(ExprId),
    /// The two types can be compared. Unless `is_strict`, they may differ in their number of
    /// references.
    Comparable {
        by: KnownTrait,
        left: Ty<'a>,
        right: Ty<'a>,
        is_strict: bool,
    },
    /// A collection of `element` can be extended with `item`: the same type, or a reference to it.
    Extendable {
        item: Ty<'a>,
        element: Ty<'a>,
    },
    /// `from` is converted to `to`. If nothing else determines one of them, it falls back
    /// to the other.
    Convertible {
        from: Ty<'a>,
        to: Ty<'a>,
    },
    /// The `const { .. }` type `id` is `result`.
    Computed {
        env: &'a Env<'a>,
        id: TypeId<'a>,
        result: Ty<'a>,
    },
}

impl<'a> ObligationKind<'a> {
    /// The types that make it ambiguous.
    fn subjects(self) -> TyList<'a> {
        match self {
            Self::Trait { goal: TraitRef { args, .. }, .. } | Self::Projection { args, .. } => {
                args.into()
            }
            Self::Comparable { left, right, .. } => [left, right][..].into(),
            _ => unreachable!("the others wait for one variable"),
        }
    }
}

/// What an obligation waits for.
pub(super) enum Blocked {
    On(VarId),
    /// Any of the variables in its types.
    Ambiguous,
}

/// Returns `ty`, or blocks on it if it is an unconstrained inference variable.
pub(super) fn known(ty: Ty<'_>) -> Result<Ty<'_>, Blocked> {
    ty.as_unknown().map_or(Ok(ty), |var| Err(Blocked::On(var)))
}

impl<'a> Checker<'_, 'a> {
    pub(super) fn add_obligation(&mut self, kind: ObligationKind<'a>, span: Span) {
        self.ready.push_back(ObligationId::new(self.obligations.len()));
        self.obligations.push(Some(Obligation {
            kind,
            span,
            depth: self.proof_depth,
            is_blocked: false,
        }));
    }

    /// Runs `work`, which reads another item's signature, and gives the obligations that it adds
    /// the span of the use.
    pub(super) fn at_use<T>(&mut self, span: Span, work: impl FnOnce(&mut Self) -> T) -> T {
        let first = self.obligations.len();
        let result = work(self);
        self.obligations[first..]
            .iter_mut()
            .flatten()
            .for_each(|obligation| obligation.span = span);
        result
    }

    /// The type `owner::name`.
    pub(super) fn projection(&mut self, owner: Ty<'a>, name: &'a str, span: Span) -> Ty<'a> {
        // Cache only associated types: each mention of a function needs new generic arguments.
        let is_cached = name.starts_with(char::is_uppercase) && !self.is_probing;
        let owner =
            if self.infer.rigid_in(owner).is_some() { owner } else { self.infer.shallow(owner) };
        if let Some(&result) = self.projections.get(&(owner, name)).filter(|_| is_cached) {
            return result;
        }
        let (result, origin) = (self.fresh(), self.member_origin());
        if is_cached {
            self.projections.insert((owner, name), result);
        }
        self.add_obligation(ObligationKind::Member { owner, name, origin, result }, span);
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
        self.wake();
        while let Some(id) = self.ready.pop_front() {
            let obligation = self.obligations[id.index()].take();
            if let Some(obligation) = obligation
                && let Err(blocked) = self.fulfill(obligation)
            {
                let vars = match blocked {
                    Blocked::On(var) => vec![var],
                    Blocked::Ambiguous => self.infer.unbound(&obligation.kind.subjects()),
                };
                vars.into_iter().for_each(|var| self.infer.vars[var].waiting.push(id));
                self.obligations[id.index()] = Some(Obligation { is_blocked: true, ..obligation });
            }
            self.wake();
        }
        self.is_solving = false;
    }

    /// Queues each obligation that waits for a variable which has been bound.
    fn wake(&mut self) {
        self.infer.take_woken(|id| {
            let obligation = self.obligations[id.index()].as_mut();
            if obligation.is_some_and(|it| std::mem::take(&mut it.is_blocked)) {
                self.ready.push_back(id);
            }
        });
    }

    pub(super) fn fulfill(
        &mut self,
        Obligation { kind, span, depth, .. }: Obligation<'a>,
    ) -> Result<(), Blocked> {
        if depth > MAX_PROOF_DEPTH
            && let ObligationKind::Trait { goal, .. } = kind
        {
            self.refuse_proof(goal, span);
        } else if depth > 2 * MAX_PROOF_DEPTH {
            let message = "reached the limit while finding an associated type: it needs itself";
            self.compiler.give_up(self.instance, Diagnostic::error(message).at(self.or_own(span)));
        }
        if self.proceed(span).is_err() {
            return Ok(());
        }
        let outer = std::mem::replace(&mut self.proof_depth, depth + 1);
        let outcome = ensure_stack(|| self.fulfill_kind(kind, span));
        self.proof_depth = outer;
        outcome
    }

    #[cold]
    fn refuse_proof(&mut self, goal: TraitRef<'a>, span: Span) {
        let (ty, name) = (self.show(goal.self_type()), goal.def.name.text);
        let error = Diagnostic::error(format!("reached the limit while proving `{ty}: {name}`"));
        let note = format!("at most {MAX_PROOF_DEPTH} `impl`s may each need the next");
        self.compiler.give_up(self.instance, error.at(self.or_own(span)).with_note(note));
    }

    /// `span`, or that of the instance if it is a probe's, which has no place of its own.
    fn or_own(&self, span: Span) -> Span {
        let own = self.instance.map(|instance| self.compiler.instances[instance].span);
        own.filter(|_| span == Span::default()).unwrap_or(span)
    }

    fn fulfill_kind(&mut self, kind: ObligationKind<'a>, span: Span) -> Result<(), Blocked> {
        match kind {
            ObligationKind::Trait { goal, need } => self.fulfill_trait(goal, need, span),
            ObligationKind::Projection { alias, args, result, need } => {
                self.fulfill_projection((alias, args), result, need, span)
            }
            ObligationKind::Member { owner, name, origin, result } => {
                self.fulfill_member(owner, (name, origin), result, span)
            }
            ObligationKind::Callable { callee, signature, is_required } => {
                self.fulfill_callable(callee, signature, is_required, span)
            }
            ObligationKind::Computed { env, id, result } => {
                self.fulfill_computed(*env, id, result, span)
            }
            ObligationKind::Arithmetic(expr) => self.fulfill_arithmetic(expr),
            ObligationKind::Cast(expr) => self.fulfill_cast(expr),
            ObligationKind::Comparable { by, left, right, is_strict } => {
                self.fulfill_comparable(by, [left, right], is_strict, span)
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
        (name, origin): (&'a str, Origin),
        result: Ty<'a>,
        span: Span,
    ) -> Result<(), Blocked> {
        let (written, owner) = (owner, known(self.infer.shallow(owner))?);
        // `..` is a range of any type.
        if name == "Position" && owner.is(KnownType::RangeFull) {
            return Ok(());
        }
        let found = if owner.head == Head::Error {
            Some(owner)
        } else {
            self.member_type(written, name, origin, span)
        };
        let found = match (found, owner.head) {
            (Some(found), _) => found,
            (None, Head::Var(number, _)) if !self.is_probing => return Err(Blocked::On(number)),
            (None, _) if self.is_probing => {
                self.already_reported();
                return Ok(());
            }
            (None, _) => {
                let owner = self.show(owner);
                let message = match name {
                    "Item" | "IntoIter" => format!("`{owner}` is not an iterator"),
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

    /// The signature that a pending `Fn` bound requires of `var`.
    pub(super) fn wanted_signature(&self, var: VarId) -> Option<Ty<'a>> {
        self.infer.vars[var].waiting.iter().find_map(|&id| {
            match self.obligations[id.index()]?.kind {
                ObligationKind::Callable { signature, .. } => Some(signature),
                _ => None,
            }
        })
    }

    /// Applies the fallback of each obligation that is blocked on `var`.
    pub(super) fn apply_fallbacks_of(&mut self, var: VarId) {
        self.infer.vars[var]
            .waiting
            .clone()
            .into_iter()
            .for_each(|obligation| self.apply_fallback(obligation));
        if self.infer.shallow(self.infer.vars[var].ty).as_unknown().is_some() {
            self.guess_all();
        }
    }

    /// Guesses an `impl` for each trait goal that is still ambiguous.
    fn guess_all(&mut self) {
        for index in 0..self.obligations.len() {
            if let Some(Obligation { kind: ObligationKind::Trait { goal, .. }, span, .. }) =
                self.obligations[index]
            {
                self.guess(goal, span);
                self.solve();
            }
        }
    }

    /// The fallback for a blocked obligation that relates two types: assume that they are equal.
    fn apply_fallback(&mut self, obligation: ObligationId) {
        let (left, right) =
            match self.obligations[obligation.index()].map(|obligation| obligation.kind) {
                Some(
                    ObligationKind::Comparable { left, right, .. }
                    | ObligationKind::Convertible { from: left, to: right },
                ) => (left, right),
                Some(ObligationKind::Extendable { item, element }) => (item, element),
                Some(ObligationKind::Arithmetic(expr)) => self.operand_types(expr),
                Some(ObligationKind::Cast(expr)) => {
                    self.cast_by_coercion(expr);
                    return self.solve();
                }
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
        self.guess_all();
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
