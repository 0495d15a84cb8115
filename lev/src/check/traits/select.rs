//! Selection: finds the `impl` that proves `Type: Trait`.

use levare_eval::Diagnostic;
use levare_ir::Span;
use smallvec::SmallVec;

use super::{Fit, ImplList, Search, TraitRef};
use crate::check::member::with_derive_note;
use crate::check::obligation::{Blocked, Need};
use crate::check::{Checker, Env};
use crate::defs::Impl;
use crate::limits::Work;
use crate::prelude::KnownTrait;
use crate::syntax::Origin;
use crate::syntax::ast::{FloatTy, IntTy, Spelled};
use crate::ty::{Head, Ty, TyList, VarKind};

pub(in crate::check) enum Selection<'a> {
    Impl(Choice<'a>),
    /// The compiler implements the trait, or the type is a `dyn` or an `impl` of it.
    Given,
    /// More must be inferred first.
    Ambiguous,
    None,
}

#[derive(Clone, Copy)]
pub(in crate::check) struct Choice<'a> {
    pub owner: Impl<'a>,
    pub rank: Rank,
    /// The arguments of the `impl`, if they are all known and its bounds are proved.
    pub args: Option<&'a [Ty<'a>]>,
    is_implicit: bool,
    /// Another of the program's `impl`s that fits just as well.
    pub twin: Option<Impl<'a>>,
}

/// Which of two overlapping `impl`s wins: the earlier here.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::check) enum Rank {
    Own,
    OwnBlanket,
    Library,
    LibraryBlanket,
    /// The prelude's `impl` for every type.
    Universal,
}

type Candidates<'a> = SmallVec<[(Impl<'a>, Rank); 4]>;

/// An `impl` that applies, or may yet apply.
struct Survivor<'a> {
    choice: Choice<'a>,
    /// Whether it applies however the goal's variables turn out.
    is_unconditional: bool,
    /// The size of its header, by which a more specific one is preferred.
    weight: u32,
    /// The goal as it would be under this `impl`, if no variable is left in it.
    outcome: Option<TraitRef<'a>>,
}

impl<'a> Checker<'_, 'a> {
    pub(in crate::check) fn fulfill_trait(
        &mut self,
        goal: TraitRef<'a>,
        need: Need,
        span: Span,
    ) -> Result<(), Blocked> {
        self.apply_assumption(goal);
        if let Some(outcome) = self.fulfill_relation(goal, need, span) {
            return outcome;
        }
        match self.select(goal) {
            Selection::Impl(choice) if choice.args.is_some() => {}
            Selection::Impl(choice) if need == Need::Guiding && self.fails(goal, choice) => {}
            Selection::Impl(choice) => drop(self.confirm(goal, choice.owner, need, span)),
            Selection::Given => {}
            Selection::Ambiguous => return Err(Blocked::Ambiguous),
            Selection::None if need == Need::Guiding => {}
            Selection::None => self.not_implemented(goal, span),
        }
        Ok(())
    }

    pub(in crate::check) fn not_implemented(&mut self, goal: TraitRef<'a>, span: Span) {
        let goal = self.resolved(goal);
        if self.is_probing || goal.args.iter().any(|arg| arg.has_error) {
            self.already_reported();
            return;
        }
        let ty = goal.self_type();
        let message = goal.def.known.and_then(|known| known.complaint(ty));
        let general = || format!("the trait `{goal}` is not implemented for `{ty}`");
        self.report(with_derive_note(
            Diagnostic::error(message.unwrap_or_else(general)).at(span),
            ty,
        ));
    }

    /// `goal` with every bound variable replaced.
    pub(super) fn resolved(&self, goal: TraitRef<'a>) -> TraitRef<'a> {
        if !goal.args.iter().any(|arg| arg.has_var) {
            return goal;
        }
        let args: TyList<'a> = goal.args.iter().map(|&arg| self.infer.deep(arg)).collect();
        TraitRef { args: self.types.list(&args), ..goal }
    }

    pub(in crate::check) fn select(&mut self, goal: TraitRef<'a>) -> Selection<'a> {
        let ty = self.infer.shallow(goal.self_type());
        if ty.as_unknown().is_some() {
            return Selection::Ambiguous;
        } else if ty.head == Head::Error {
            return Selection::Given;
        } else if let Some(selection) = self.select_builtin(goal.def, ty) {
            return selection;
        } else if let Some(declared) = self.declared_predicate(goal) {
            self.unify_all(declared.of.args, goal.args);
            return Selection::Given;
        }
        let resolved = self.resolved(goal);
        let selection = match resolved.args.iter().any(|arg| arg.has_var) {
            true => self.select_unless_cyclic(resolved),
            false => self.select_closed(resolved).map_or(Selection::None, Selection::Impl),
        };
        if let Selection::Impl(choice) = selection {
            self.is_implicit |= choice.is_implicit
                || choice.rank >= Rank::Library && !self.derives(resolved.self_type(), goal.def);
        }
        selection
    }

    /// Selects for a goal that has no inference variables.
    fn select_closed(&mut self, goal: TraitRef<'a>) -> Option<Choice<'a>> {
        let (cache, count) = (&mut self.compiler.traits, self.compiler.defs.trait_impls().len());
        if std::mem::replace(&mut cache.impl_count, count) != count {
            cache.selections.clear();
        } else if let Some(&known) = cache.selections.get(&goal) {
            return known;
        }
        // A goal that needs itself does not hold.
        cache.selections.insert(goal, None);
        let candidates = self.candidates_for(goal);
        let survivors = candidates.into_iter().filter_map(|it| self.try_impl(goal, it)).collect();
        let choice = best(goal, survivors).map(|survivor| survivor.choice);
        self.compiler.traits.selections.insert(goal, choice);
        choice
    }

    /// Selects for a goal that has inference variables. If proving it leads to a goal that differs only
    /// in those, as `Tr<?T>` leads to `Tr<?U>` through `impl<T> Tr<(T,)>`, nothing can be learnt yet.
    fn select_unless_cyclic(&mut self, goal: TraitRef<'a>) -> Selection<'a> {
        let blanked: TyList<'a> = goal.args.iter().map(|&arg| self.settled(arg)).collect();
        let shape = TraitRef { args: self.types.list(&blanked), ..goal };
        if self.open_goals.contains(&shape) {
            return Selection::Ambiguous;
        }
        self.open_goals.push(shape);
        let selection = self.select_open(goal);
        self.open_goals.pop();
        selection
    }

    fn select_open(&mut self, goal: TraitRef<'a>) -> Selection<'a> {
        // Two that fit are enough, if no other could be chosen over them without inferring more.
        let sample = self.sample_of_conditional_impls(goal).into_iter().flatten();
        let fitting = sample.filter_map(|owner| self.try_impl(goal, (owner, Rank::Own)));
        if fitting.filter(|it| !it.choice.is_implicit && !it.is_unconditional).nth(1).is_some() {
            return Selection::Ambiguous;
        }
        let mut candidates = self.candidates_for(goal);
        candidates.retain(|&mut (owner, _)| {
            self.probe(|this| this.unify_header(goal, owner).is_some()).is_some()
        });
        if is_derivable(goal) && candidates.first().is_some_and(|it| it.1 < Rank::Library) {
            candidates.retain(|it| it.1 < Rank::Library);
        }
        let Some(&(owner, rank)) = candidates.first() else { return Selection::None };
        let mut survivors: Vec<_> =
            candidates[1..].iter().filter_map(|&it| self.try_impl(goal, it)).collect();
        // The bounds of the only candidate are left to whoever confirms it. Proving them here too
        // would take exponential time on a chain of adaptors.
        if survivors.is_empty() {
            let only = Choice { owner, rank, args: None, is_implicit: false, twin: None };
            // An error should name the conversion, and not the bounds of the prelude's blanket `impl`.
            let is_conversion = goal.args.len() > 1 && !self.is_probing;
            let fails = is_conversion && self.fails(goal, only);
            return if fails { Selection::None } else { Selection::Impl(only) };
        }
        survivors.splice(0..0, self.try_impl(goal, (owner, rank)));
        if survivors.iter().any(|it| it.choice.rank == Rank::Own && !it.choice.is_implicit) {
            survivors.retain(|it| !it.choice.is_implicit);
        }
        // The prelude's `impl`s may overlap, and those that agree on every type count as one.
        let first = survivors[0].outcome;
        let is_alone = survivors.len() == 1
            || first.is_some() && survivors.iter().all(|it| it.outcome == first);
        match best(goal, survivors) {
            Some(best) if is_alone || best.is_unconditional => {
                Selection::Impl(Choice { args: None, ..best.choice })
            }
            _ => Selection::Ambiguous,
        }
    }

    /// The program's `impl` `owner`, if it proves `goal`.
    pub(super) fn choice_of(&mut self, goal: TraitRef<'a>, owner: Impl<'a>) -> Option<Choice<'a>> {
        Some(self.try_impl(goal, (owner, Rank::Own))?.choice)
    }

    /// Whether `choice` is a blanket `impl` of the prelude whose bounds cannot hold.
    fn fails(&mut self, goal: TraitRef<'a>, Choice { owner, rank, .. }: Choice<'a>) -> bool {
        rank == Rank::LibraryBlanket && self.try_impl(goal, (owner, rank)).is_none()
    }

    /// Whether Rust would find `choice` too. It does not if the `impl` fits only because of what a
    /// generic parameter is in this instance.
    pub(in crate::check) fn is_chosen_in_general(
        &mut self,
        goal: TraitRef<'a>,
        Choice { owner, rank, .. }: Choice<'a>,
    ) -> bool {
        if rank != Rank::Own || !self.env.home.is_rust() || !goal.self_type().has_var {
            return true;
        }
        let args = self.fresh_arguments(&owner.syntax.generics);
        let written = self.impl_env(owner, args).self_type;
        written.is_none_or(|written| self.infer.agree_in_general(written, goal.self_type()))
    }

    /// The `impl`s of the goal's trait that may be for its type, best rank first.
    fn candidates_for(&mut self, goal: TraitRef<'a>) -> Candidates<'a> {
        let heads: SmallVec<[_; 1]> = match self.infer.shallow(goal.self_type()).head {
            Head::Var(_, VarKind::Integer) => IntTy::ALL.iter().copied().map(Head::Int).collect(),
            Head::Var(..) => FloatTy::ALL.iter().copied().map(Head::Float).collect(),
            head => [head].into(),
        };
        let mut all = Candidates::new();
        for head in heads.into_iter().map(Some).chain([None]) {
            let rank = if head.is_some() { Rank::Own } else { Rank::OwnBlanket };
            let list = ImplList::OfTrait(goal.def, head);
            let found = self.search_impls(list, goal.args, Search::Unifying);
            let defs = &mut self.compiler.defs;
            let own = defs.own_impls(goal.def, head);
            match found {
                Some(found) => all.extend(found.into_iter().map(|position| (own[position], rank))),
                None => all.extend(own.iter().map(|&owner| (owner, rank))),
            }
            let mut of_prelude = SmallVec::<[_; 4]>::new();
            defs.prelude_impls(goal.def, head, &mut of_prelude);
            all.extend(of_prelude.into_iter().map(|owner: Impl<'a>| match head {
                Some(_) => (owner, Rank::Library),
                None if owner.syntax.generics.predicates.is_empty() => (owner, Rank::Universal),
                None => (owner, Rank::LibraryBlanket),
            }));
        }
        self.types.budget.spend(Work::Step, all.len());
        all.sort_by_key(|&(_, rank)| rank);
        all
    }

    /// Tries an `impl` with its bounds.
    fn try_impl(
        &mut self,
        goal: TraitRef<'a>,
        (owner, rank): (Impl<'a>, Rank),
    ) -> Option<Survivor<'a>> {
        let (mut weight, open) = (0, self.infer.unbound(goal.args));
        let work = |this: &mut Self| {
            let (env, header) = this.unify_header(goal, owner)?;
            weight = header.args.iter().map(|arg| arg.weight).sum();
            this.require_impl_bounds(env, Need::Required, Span::default());
            Some(env.args)
        };
        let read = |this: &mut Self, args: &'a [Ty<'a>]| {
            let args: TyList<'a> = args.iter().map(|&arg| this.infer.deep(arg)).collect();
            let args = args.iter().all(|arg| !arg.has_var).then(|| this.types.list(&args));
            let outcome = Some(this.resolved(goal)).filter(|it| !it.args.iter().any(|a| a.has_var));
            (args, this.infer.are_free(&open), outcome)
        };
        let (Fit { is_certain, is_implicit }, (args, is_goal_free, outcome)) =
            self.probe_for(work, read)?;
        let choice = Choice { owner, rank, args, is_implicit, twin: None };
        Some(Survivor { choice, is_unconditional: is_certain && is_goal_free, weight, outcome })
    }

    /// Unifies the header of `owner` with `goal`. Returns the environment inside it, and the header.
    fn unify_header(
        &mut self,
        goal: TraitRef<'a>,
        owner: Impl<'a>,
    ) -> Option<(Env<'a>, TraitRef<'a>)> {
        let args = self.fresh_arguments(&owner.syntax.generics);
        let env = self.impl_env(owner, args);
        let self_type = env.self_type.filter(|&ty| self.infer.unify(ty, goal.self_type()))?;
        let header = self.within(env, |this| this.implemented_trait(owner, self_type))?;
        self.unify_all(&header.args[1..], &goal.args[1..]).then_some((env, header))
    }

    /// Commits to the `impl` `owner`, whose bounds become obligations. Returns the environment
    /// inside it.
    pub(in crate::check) fn confirm(
        &mut self,
        goal: TraitRef<'a>,
        owner: Impl<'a>,
        need: Need,
        span: Span,
    ) -> Option<Env<'a>> {
        self.at_use(span, |this| {
            let (env, _) = this.unify_header(goal, owner)?;
            this.require_impl_bounds(env, need, span);
            Some(env)
        })
    }

    fn require_impl_bounds(&mut self, env: Env<'a>, need: Need, span: Span) {
        let Some(owner) = env.owner else { return };
        self.require_predicates(env, &owner.syntax.generics, Some(need), span);
        // The prelude does not write `?Sized`.
        let params = owner.syntax.generics.params.iter().zip(env.args);
        let mut sized = params.filter(|(param, _)| !param.may_be_unsized);
        if self.is_probing
            && owner.home.origin == Origin::Program
            && sized.any(|(_, &arg)| self.infer.shallow(arg).is_unsized())
        {
            self.already_reported();
        }
    }

    /// The program's `impl`s that have a header like `goal`.
    pub(in crate::check) fn own_candidates(
        &mut self,
        goal: TraitRef<'a>,
    ) -> SmallVec<[Impl<'a>; 2]> {
        let own = self.candidates_for(goal).into_iter().filter(|&(_, rank)| rank < Rank::Library);
        own.filter_map(|candidate| Some(self.try_impl(goal, candidate)?.choice.owner)).collect()
    }

    /// The last resort for an ambiguous goal of a known type: the prelude's first `impl` that fits.
    /// So `text.as_ref()` is a `&str` unless something says otherwise. Returns whether one did.
    pub(in crate::check) fn guess(&mut self, goal: TraitRef<'a>, span: Span) -> bool {
        if matches!(self.infer.shallow(goal.self_type()).head, Head::Var(..)) {
            return false;
        }
        let mut of_prelude =
            self.candidates_for(goal).into_iter().filter(|&(_, rank)| rank == Rank::Library);
        let found = of_prelude.find(|&it| self.try_impl(goal, it).is_some());
        found.is_some_and(|(owner, _)| self.confirm(goal, owner, Need::Required, span).is_some())
    }

    /// Unifies two lists, or undoes it all.
    pub(super) fn unify_all(&mut self, left: &[Ty<'a>], right: &[Ty<'a>]) -> bool {
        let snapshot = self.infer.snapshot();
        let agree = left.iter().zip(right).all(|(&left, &right)| self.infer.unify(left, right));
        if !agree {
            self.infer.roll_back(snapshot);
        }
        agree
    }
}

fn is_derivable(goal: TraitRef<'_>) -> bool {
    goal.def.known.is_some_and(KnownTrait::is_derivable)
}

/// The `impl` that wins. One that Rust would also accept is preferred, except that a program's own
/// always overrides what can be derived.
fn best<'a>(goal: TraitRef<'a>, mut survivors: Vec<Survivor<'a>>) -> Option<Survivor<'a>> {
    let key = |Survivor { choice, weight, .. }: &Survivor<'a>| {
        let is_overridden = is_derivable(goal) && choice.rank >= Rank::Library;
        (is_overridden, choice.is_implicit, choice.rank, std::cmp::Reverse(*weight))
    };
    survivors.sort_by_key(key);
    let mut ranked = survivors.into_iter();
    let mut first = ranked.next()?;
    let twin = ranked.next().filter(|it| it.choice.rank == Rank::Own && key(it) == key(&first));
    first.choice.twin = twin.map(|it| it.choice.owner);
    Some(first)
}
