//! Projection: finds the type that `<T as Trait>::Name` stands for.

use levare_ir::Span;

use super::select::Choice;
use super::{Selection, TraitRef};
use crate::check::obligation::{Blocked, Need, ObligationKind};
use crate::check::path::Omitted;
use crate::check::{Checked, Checker, Env};
use crate::defs::{Alias, Def, Role};
use crate::syntax::Origin;
use crate::syntax::ast::{Ident, Segment};
use crate::ty::{Head, Ty, TyList};

impl<'a> Checker<'_, 'a> {
    /// The associated type `alias`. `args` are those of its trait, and then its own.
    pub(in crate::check) fn project(
        &mut self,
        alias: Alias<'a>,
        args: &'a [Ty<'a>],
        span: Span,
    ) -> Ty<'a> {
        let result = self.fresh();
        let need = Need::Required;
        self.add_obligation(ObligationKind::Projection { alias, args, result, need }, span);
        result
    }

    /// The associated type that `segment` names in `of` or in a supertrait.
    pub(in crate::check) fn project_segment(
        &mut self,
        of: TraitRef<'a>,
        segment: &Segment<'a>,
    ) -> Checked<Ty<'a>> {
        let Ident { text, span } = segment.name;
        let Some((Def::Alias(alias), of)) = self.declared_member(of, text) else {
            let owner = of.def.name.text;
            return Err(self.error(span, format!("`{owner}` has no associated type `{text}`")));
        };
        let own =
            self.lower_arguments(segment, (alias.generics, alias.home), Omitted::Forbidden)?;
        Ok(self.project(alias, self.types.list(&[of.args, &own].concat()), span))
    }

    /// For `T::Name`, where `subject` is the generic parameter `T` or `Self`: the trait among its
    /// bounds that has the associated type `name`.
    pub(in crate::check) fn bound_with(
        &mut self,
        subject: (&'a str, Ty<'a>),
        name: &str,
    ) -> Option<TraitRef<'a>> {
        let (env, (subject_name, ty)) = (self.env, subject);
        if let Some(owner) = env.owner.filter(|_| subject_name == "Self")
            && let Role::Declares(def) | Role::Implements(def) = owner.role()
            && self.associated_type(def, name).is_some()
        {
            return self.implemented_trait(owner, ty);
        }
        let outer = env.owner.map(|owner| (&owner.syntax.generics, owner.home));
        for (generics, home) in env.own.map(|own| (own, env.home)).into_iter().chain(outer) {
            for bound in generics.bounds_of(home.tree, subject_name) {
                if let Some((def, path)) = self.trait_of(home, bound)
                    && self.associated_type(def, name).is_some()
                {
                    let lower =
                        |this: &mut Self| this.lower_trait_ref(def, path, ty, Omitted::Forbidden);
                    return self.within(Env { home, ..env }, lower);
                }
            }
        }
        None
    }

    /// The associated type `name` of any trait that `owner` has.
    pub(in crate::check) fn project_by_name(
        &mut self,
        owner: Ty<'a>,
        name: &'a str,
        origin: Origin,
        span: Span,
    ) -> Option<Ty<'a>> {
        let mut goals = Vec::new();
        for def in self.compiler.defs.traits_with(name, origin) {
            let mut args = TyList::from_slice(self.fresh_arguments(&def.body.syntax.generics));
            args[0] = owner;
            goals.push(TraitRef { def, args: self.types.list(&args) });
        }
        let assumed = goals.iter().copied().find(|&goal| self.is_assumed(goal));
        let goal =
            assumed.or_else(|| goals.into_iter().find(|&goal| self.holds(goal).is_some()))?;
        let Def::Alias(alias) = self.compiler.defs.item(goal.def.body, name)? else { return None };
        alias.generics.params.is_empty().then(|| self.project(alias, goal.args, span))
    }

    pub(in crate::check) fn fulfill_projection(
        &mut self,
        (alias, args): (Alias<'a>, &'a [Ty<'a>]),
        result: Ty<'a>,
        need: Need,
        span: Span,
    ) -> Result<(), Blocked> {
        let Some(Role::Declares(def)) = alias.owner.map(|owner| owner.role()) else {
            unreachable!("only a trait's types are projected")
        };
        let goal = TraitRef { def, args: &args[..def.body.syntax.generics.params.len()] };
        self.apply_assumption(goal);
        let ty = self.infer.shallow(goal.self_type());
        let found = match self.select(goal) {
            Selection::Ambiguous => return Err(Blocked::Ambiguous),
            Selection::Given if ty.head == Head::Error => Some(ty),
            Selection::Given => {
                let declared = self.declared_predicates(ty);
                let unspecified = self.types.apply(Head::Projection(alias), args);
                Some(self.binding_among(&declared, goal, alias).unwrap_or(unspecified))
            }
            Selection::Impl(choice) => self.type_in(choice, goal, (alias, args), need, span),
            // Lev accepts a collection where `Iterator<Item = T>` is written.
            Selection::None if need == Need::Guiding => {
                match self.project_by_name(ty, alias.name.text, Origin::Program, span) {
                    None => return Ok(()),
                    found => found,
                }
            }
            Selection::None => {
                self.not_implemented(goal, span);
                None
            }
        };
        let found = found.unwrap_or(self.types.error());
        let found = match self.assumed_binding(goal, alias) {
            Some(assumed) if self.infer.unify(found, assumed) => assumed,
            _ if self.is_assumed(goal) => self.rigid_projection(alias, args, found, span),
            _ => found,
        };
        self.demand(result, found, span);
        Ok(())
    }

    /// What the chosen `impl` defines `alias` to be.
    fn type_in(
        &mut self,
        choice: Choice<'a>,
        goal: TraitRef<'a>,
        (alias, args): (Alias<'a>, &'a [Ty<'a>]),
        need: Need,
        span: Span,
    ) -> Option<Ty<'a>> {
        // The cached arguments have lost their rigid variables.
        let outer = match choice.args.filter(|_| self.assumptions.is_empty()) {
            Some(args) => args,
            None => self.confirm(goal, choice.owner, need, span)?.args,
        };
        let (defined, args) = match self.compiler.defs.item(choice.owner, alias.name.text) {
            Some(Def::Alias(own)) => {
                (own, self.types.list(&[outer, &args[goal.args.len()..]].concat()))
            }
            _ if !Def::Alias(alias).is_required() => (alias, args),
            _ => {
                self.report(super::conformance::missing(choice.owner, &[alias.name]));
                return None;
            }
        };
        let env =
            Env { own: Some(defined.generics), ..self.item_env(defined.owner, defined.home, args) };
        Some(self.at_use(span, |this| this.within(env, |this| this.lower_type(defined.ty))))
    }
}
