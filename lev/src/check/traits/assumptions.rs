//! What bounds say about a type whose `impl`s should not be consulted first.
//!
//! In `fn first<T: Shape>(x: T)`, `x.area()` means `Shape::area`, even in an instance where `T` has
//! an inherent `area`. So each generic argument is wrapped in a *rigid* inference variable. It is
//! bound to the real type and behaves as that, but shows that a value's type was written as `T`.
//! `dyn Trait` and `impl Trait` carry their bounds with them.

use levare_ir::Span;
use rustc_hash::FxHashMap;

use super::{Predicate, TraitRef};
use crate::check::env::Position;
use crate::check::{Checker, Env};
use crate::defs::{Alias, Role};
use crate::prelude::KnownTrait;
use crate::syntax::ast::{self, Generics, TypeKind};
use crate::ty::{Head, Ty, TyList, VarId};

/// The bounds of the item that is being checked.
#[derive(Default)]
pub(in crate::check) struct Assumptions<'a> {
    predicates: Vec<Predicate<'a>>,
    /// The signature in each rigid variable's `Fn` bound.
    signatures: Vec<(VarId, Ty<'a>)>,
    /// The rigid variable for each associated type of a rigid variable, such as `T::Item`.
    projections: FxHashMap<(Alias<'a>, VarId, &'a [Ty<'a>]), Ty<'a>>,
}

impl Assumptions<'_> {
    pub fn is_empty(&self) -> bool {
        self.predicates.is_empty()
    }
}

impl<'a> Checker<'_, 'a> {
    /// Wraps each type among `args` in a rigid variable.
    pub(in crate::check) fn rigid_arguments(&mut self, args: &'a [Ty<'a>]) -> &'a [Ty<'a>] {
        let wrap = |&arg: &Ty<'a>| match arg.head {
            Head::Value(_) => arg,
            _ => self.infer.rigid(arg),
        };
        let args: TyList<'a> = args.iter().map(wrap).collect();
        self.types.list(&args)
    }

    /// Assumes the bounds of the item that `env` is inside, and of its `impl` or trait.
    pub(in crate::check) fn assume_bounds(&mut self, env: Env<'a>) {
        let mut all = Vec::new();
        if let Some(owner) = env.owner {
            if let Role::Declares(def) = owner.role() {
                let args = &env.args[..owner.syntax.generics.params.len()];
                self.elaborate(Predicate { of: TraitRef { def, args }, bindings: &[] }, &mut all);
            }
            self.read_predicates(
                Env { home: owner.home, own: None, ..env },
                &owner.syntax.generics,
                &mut all,
            );
        }
        env.own.into_iter().for_each(|own| self.read_predicates(env, own, &mut all));
        self.assumptions.predicates = all;
    }

    fn read_predicates(
        &mut self,
        env: Env<'a>,
        generics: &'a Generics<'a>,
        all: &mut Vec<Predicate<'a>>,
    ) {
        self.within(env, |this| {
            for predicate in &generics.predicates {
                let subject = this.lower_type(predicate.subject);
                this.read_bounds(subject, &predicate.bounds, all);
            }
        });
    }

    fn read_bounds(
        &mut self,
        subject: Ty<'a>,
        bounds: &'a [ast::Bound<'a>],
        all: &mut Vec<Predicate<'a>>,
    ) {
        for bound in bounds {
            if let Some(predicate) = self.named_predicate(bound, subject) {
                self.elaborate(predicate, all);
            } else if let (&ast::Bound::Callable(signature), Some(rigid)) =
                (bound, self.infer.rigid_in(subject).filter(|_| !self.in_prelude()))
            {
                let signature = self.lower_type(signature);
                self.assumptions.signatures.push((rigid, signature));
            }
        }
    }

    /// The signature of `callee` as its `Fn` bound writes it, or else its `actual` one.
    pub(in crate::check) fn assumed_signature(&mut self, callee: Ty<'a>, actual: Ty<'a>) -> Ty<'a> {
        let rigid = self.infer.rigid_in(callee);
        let found = self.assumptions.signatures.iter().find(|it| Some(it.0) == rigid);
        found.map(|it| it.1).filter(|&bound| self.infer.unify(bound, actual)).unwrap_or(actual)
    }

    /// Whether a bound of the program gives `ty` the trait `known`, with any arguments.
    pub(in crate::check) fn is_bounded_by(&self, ty: Ty<'a>, known: KnownTrait) -> bool {
        let Some(rigid) = self.infer.rigid_in(ty).filter(|_| !self.in_prelude()) else {
            return false;
        };
        let mut bounds = self.assumptions.predicates.iter().filter(|it| it.of.def.is(known));
        bounds.any(|it| self.infer.rigid_in(it.of.self_type()) == Some(rigid))
    }

    /// The assumptions about the same type and the same trait as `goal`, that agree with it.
    fn assumptions_for(&mut self, goal: TraitRef<'a>) -> Vec<Predicate<'a>> {
        let subject = goal.self_type();
        let is_known = self.infer.shallow(subject).as_unknown().is_none();
        // Only Rust heeds a bound on a type that is not a parameter, as in `where u8: Into<T>`.
        if self.infer.rigid_in(subject).is_none() && !(is_known && self.env.home.is_rust()) {
            return Vec::new();
        }
        let same_trait = self.assumptions.predicates.iter().filter(|it| it.of.def == goal.def);
        let mut found = Vec::from_iter(same_trait.copied());
        found.retain(|it| {
            self.infer.agree_in_general(it.of.self_type(), subject)
                && self.could_unify(it.of.args, goal.args)
        });
        found
    }

    pub(in crate::check) fn is_assumed(&mut self, goal: TraitRef<'a>) -> bool {
        !self.assumptions_for(goal).is_empty()
    }

    /// Infers the arguments of `goal` from the bounds, if those leave one choice.
    pub(super) fn apply_assumption(&mut self, goal: TraitRef<'a>) {
        if goal.args.len() > 1
            && let [first, others @ ..] = &self.assumptions_for(goal)[..]
            && others.iter().all(|other| self.resolved(other.of) == self.resolved(first.of))
        {
            self.unify_all(first.of.args, goal.args);
        }
    }

    /// The type that a bound gives to the associated type `alias` of a rigid variable.
    pub(super) fn assumed_binding(
        &mut self,
        goal: TraitRef<'a>,
        alias: Alias<'a>,
    ) -> Option<Ty<'a>> {
        let rigid = self.infer.rigid_in(goal.self_type())?;
        let is_ambiguous = self.resolved(goal).args.iter().any(|arg| arg.has_var);
        let all = self.assumptions.predicates.clone();
        let about = all.iter().filter(|it| self.infer.rigid_in(it.of.self_type()) == Some(rigid));
        let about: Vec<_> = about.copied().collect();
        self.binding_among(&about, goal, alias).filter(|_| !is_ambiguous)
    }

    /// The type that one of `predicates` binds to `alias` of `goal`.
    pub(super) fn binding_among(
        &mut self,
        predicates: &[Predicate<'a>],
        goal: TraitRef<'a>,
        alias: Alias<'a>,
    ) -> Option<Ty<'a>> {
        predicates.iter().find_map(|predicate| {
            let &(_, value) = predicate.bindings.iter().find(|binding| binding.0 == alias)?;
            let is_meant =
                predicate.of.def != goal.def || self.could_unify(predicate.of.args, goal.args);
            is_meant.then_some(value)
        })
    }

    /// Makes `value`, the associated type `alias` of a rigid variable, rigid too. It then has the
    /// bounds that the trait declares for it.
    pub(super) fn rigid_projection(
        &mut self,
        alias: Alias<'a>,
        args: &'a [Ty<'a>],
        value: Ty<'a>,
        span: Span,
    ) -> Ty<'a> {
        let Some(owner) = self.infer.rigid_in(args[0]).filter(|_| !self.is_probing) else {
            return value;
        };
        let others: TyList<'a> = args[1..].iter().map(|&arg| self.infer.deep(arg)).collect();
        let key = (alias, owner, self.types.list(&others));
        if let Some(&known) = self.assumptions.projections.get(&key) {
            self.infer.unify(known, value);
            return known;
        }
        let rigid = self.infer.rigid(value);
        self.assumptions.projections.insert(key, rigid);
        let declared = self.at_use(span, |this| this.bounds_of_associated(alias, args, rigid));
        self.assumptions.predicates.extend(declared);
        rigid
    }

    fn bounds_of_associated(
        &mut self,
        alias: Alias<'a>,
        args: &'a [Ty<'a>],
        subject: Ty<'a>,
    ) -> Vec<Predicate<'a>> {
        let mut all = Vec::new();
        if let TypeKind::Opaque(bounds) = &alias.home.tree[alias.ty].kind {
            let env =
                Env { own: Some(alias.generics), ..self.item_env(alias.owner, alias.home, args) };
            self.within(env, |this| this.read_bounds(subject, bounds, &mut all));
        }
        all
    }

    /// The bounds that are part of `ty`, which is a `dyn Trait`, an `impl Trait` or an associated type
    /// of the latter.
    pub(super) fn declared_predicates(&mut self, ty: Ty<'a>) -> Vec<Predicate<'a>> {
        let mut all = Vec::new();
        match ty.head {
            Head::Object(_) => {
                let predicate = self.object_predicate(ty, ty);
                self.elaborate(predicate, &mut all);
            }
            Head::Opaque(function, id) => {
                let env =
                    self.function_env(function, &ty.args[1..]).at(Position::ResultOf(function));
                if let TypeKind::Opaque(bounds) = &env.home.tree[id].kind {
                    self.within(env, |this| this.read_bounds(ty, bounds, &mut all));
                }
            }
            Head::Projection(alias) => all = self.bounds_of_associated(alias, ty.args, ty),
            _ => {}
        }
        all
    }

    /// The bound of its own type that proves `goal`, if there is one.
    pub(super) fn declared_predicate(&mut self, goal: TraitRef<'a>) -> Option<Predicate<'a>> {
        let all = self.declared_predicates(self.infer.shallow(goal.self_type()));
        all.into_iter().find(|it| it.of.def == goal.def && self.could_unify(it.of.args, goal.args))
    }

    fn could_unify(&mut self, left: &[Ty<'a>], right: &[Ty<'a>]) -> bool {
        let snapshot = self.infer.snapshot();
        let agree = self.unify_all(left, right);
        self.infer.roll_back(snapshot);
        agree
    }
}
