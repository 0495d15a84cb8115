//! Reads bounds, and turns those of an item into obligations where it is used.

use levare_ir::Span;

use super::{Predicate, TraitRef};
use crate::check::obligation::{Need, ObligationKind};
use crate::check::path::Omitted;
use crate::check::{Checker, Env};
use crate::defs::{Alias, Def, Home, Impl, Role, Trait};
use crate::prelude::KnownTrait;
use crate::syntax::Origin;
use crate::syntax::ast::{Bound, Generics, Path};
use crate::ty::Ty;

/// How many supertraits are followed from one bound. It ends a cycle of them.
const MOST_SUPERTRAITS: usize = 256;

impl<'a> Checker<'_, 'a> {
    pub(in crate::check) fn require(&mut self, goal: TraitRef<'a>, need: Need, span: Span) {
        self.add_obligation(ObligationKind::Trait { goal, need }, span);
    }

    /// `args[0]: known<args[1..]>`
    pub(in crate::check) fn known_goal(&self, known: KnownTrait, args: &[Ty<'a>]) -> TraitRef<'a> {
        TraitRef { def: known.def(&self.compiler.defs), args: self.types.list(args) }
    }

    pub(in crate::check) fn require_bounds(
        &mut self,
        env: Env<'a>,
        generics: &'a Generics<'a>,
        span: Span,
    ) {
        self.require_predicates(env, generics, None, span);
    }

    /// Requires the bounds of `generics`. Without a `need`, each has that of its trait.
    pub(in crate::check) fn require_predicates(
        &mut self,
        env: Env<'a>,
        generics: &'a Generics<'a>,
        need: Option<Need>,
        span: Span,
    ) {
        self.within(env, |this| {
            for predicate in generics.predicates.iter().filter(|it| !it.bounds.is_empty()) {
                let subject = this.lower_type(predicate.subject);
                predicate
                    .bounds
                    .iter()
                    .for_each(|bound| this.require_bound(subject, bound, need, span));
            }
        });
    }

    pub(in crate::check) fn require_bound(
        &mut self,
        subject: Ty<'a>,
        bound: &'a Bound<'a>,
        need: Option<Need>,
        span: Span,
    ) {
        let path = match bound {
            &Bound::Callable(signature) => {
                let signature = self.lower_type(signature);
                let kind =
                    ObligationKind::Callable { callee: subject, signature, is_required: true };
                return self.add_obligation(kind, span);
            }
            Bound::Named(path) => path,
        };
        let Some((def, _)) = self.meant_trait(bound, subject) else {
            // A bound that names no trait is ignored, so members are found by name alone.
            self.is_implicit |= !self.in_prelude();
            return;
        };
        // A program's bounds on the prelude's traits only guide inference: a type that lacks the
        // trait is an error where the trait is used.
        let is_lenient = !self.in_prelude() && def.home.origin == Origin::Prelude;
        let need = need.unwrap_or(if is_lenient { Need::Guiding } else { Need::Required });
        if let Some(predicate) = self.lower_predicate(def, path, subject) {
            self.require_predicate(predicate, need, span);
        }
    }

    pub(in crate::check) fn require_predicate(
        &mut self,
        predicate: Predicate<'a>,
        need: Need,
        span: Span,
    ) {
        self.require(predicate.of, need, span);
        for &(alias, result) in predicate.bindings {
            if let Some((_, TraitRef { args, .. })) =
                self.declared_member(predicate.of, alias.name.text)
            {
                self.add_obligation(ObligationKind::Projection { alias, args, result, need }, span);
            }
        }
    }

    /// `subject: path`, where `path` names the trait `def`.
    pub(in crate::check) fn lower_predicate(
        &mut self,
        def: Trait<'a>,
        path: &'a Path<'a>,
        subject: Ty<'a>,
    ) -> Option<Predicate<'a>> {
        let of = self.lower_trait_ref(def, path, subject, Omitted::Forbidden)?;
        let mut bindings = Vec::new();
        for &(name, value) in &path.last().bindings {
            match self.associated_type(def, name.text) {
                Some(alias) => bindings.push((alias, self.lower_type(value))),
                None => {
                    let (owner, name_text) = (def.name.text, name.text);
                    self.error(
                        name.span,
                        format!("`{owner}` has no associated type `{name_text}`"),
                    );
                }
            }
        }
        Some(Predicate { of, bindings: self.types.list(&bindings) })
    }

    pub(in crate::check) fn lower_trait_ref(
        &mut self,
        def: Trait<'a>,
        path: &Path<'a>,
        subject: Ty<'a>,
        omitted: Omitted,
    ) -> Option<TraitRef<'a>> {
        let declared = (&def.body.syntax.generics, def.body.home);
        let args = self.lower_arguments_after(&[subject], path.last(), declared, omitted).ok()?;
        Some(TraitRef { def, args: self.types.list(&args) })
    }

    /// The trait that `owner` declares or implements. The environment must be that inside `owner`.
    pub(in crate::check) fn implemented_trait(
        &mut self,
        owner: Impl<'a>,
        self_type: Ty<'a>,
    ) -> Option<TraitRef<'a>> {
        match (owner.role(), &owner.syntax.of_trait) {
            (Role::Declares(def), _) => {
                Some(TraitRef { def, args: &self.env.args[..owner.syntax.generics.params.len()] })
            }
            (Role::Implements(def), Some(path)) => {
                let env = Env { home: owner.home, ..self.env };
                self.within(env, |this| {
                    this.lower_trait_ref(def, path, self_type, Omitted::Forbidden)
                })
            }
            _ => None,
        }
    }

    /// Adds `predicate` to `all`, with what its supertraits imply.
    pub(super) fn elaborate(&mut self, predicate: Predicate<'a>, all: &mut Vec<Predicate<'a>>) {
        let first = all.len();
        all.push(predicate);
        for next in first..first + MOST_SUPERTRAITS {
            let Some(&Predicate { of, .. }) = all.get(next) else { break };
            let env = self.impl_env(of.def.body, of.args);
            for bound in of.def.supertraits() {
                let implied = self.within(env, |this| this.named_predicate(bound, of.self_type()));
                let is_new = |new: &Predicate<'a>| {
                    !new.bindings.is_empty() || all[first..].iter().all(|old| old.of != new.of)
                };
                all.extend(implied.filter(is_new));
            }
        }
    }

    /// `subject: bound`, if the bound names a trait.
    pub(in crate::check) fn named_predicate(
        &mut self,
        bound: &'a Bound<'a>,
        subject: Ty<'a>,
    ) -> Option<Predicate<'a>> {
        let (def, path) = self.meant_trait(bound, subject)?;
        self.lower_predicate(def, path, subject)
    }

    /// The trait that `subject: bound` names. In a `.lev` file, a bound that does not have the arguments
    /// which the prelude's trait takes, such as a bare `Index`, names none.
    fn meant_trait(
        &mut self,
        bound: &'a Bound<'a>,
        subject: Ty<'a>,
    ) -> Option<(Trait<'a>, &'a Path<'a>)> {
        let (def, path) = self.trait_of(self.env.home, bound)?;
        let is_loose =
            def.home.origin == Origin::Prelude && !self.in_prelude() && !self.env.home.is_rust();
        let is_well_formed = |this: &mut Self| this.lower_predicate(def, path, subject).is_some();
        (!is_loose || self.is_error_free(is_well_formed)).then_some((def, path))
    }

    pub(super) fn trait_of(
        &mut self,
        home: Home<'a>,
        bound: &'a Bound<'a>,
    ) -> Option<(Trait<'a>, &'a Path<'a>)> {
        let Bound::Named(path) = bound else { return None };
        Some((self.compiler.defs.trait_at(home, path)?, path))
    }

    /// The associated type `name` of `def` or of one of its supertraits.
    pub(in crate::check) fn associated_type(
        &mut self,
        def: Trait<'a>,
        name: &str,
    ) -> Option<Alias<'a>> {
        let mut pending = vec![def];
        for _ in 0..MOST_SUPERTRAITS {
            let def = pending.pop()?;
            if let Some(Def::Alias(alias)) = self.compiler.defs.item(def.body, name) {
                return Some(alias);
            }
            let above = def.supertraits().filter_map(|bound| self.trait_of(def.body.home, bound));
            pending.extend(above.map(|(def, _)| def));
        }
        None
    }

    /// The member `name` of `of` or of a supertrait, with the trait that declares it.
    pub(in crate::check) fn declared_member(
        &mut self,
        of: TraitRef<'a>,
        name: &str,
    ) -> Option<(Def<'a>, TraitRef<'a>)> {
        if let Some(member) = self.compiler.defs.item(of.def.body, name) {
            return Some((member, of));
        }
        let mut all = Vec::new();
        self.elaborate(Predicate { of, bindings: &[] }, &mut all);
        all.iter().find_map(|it| Some((self.compiler.defs.item(it.of.def.body, name)?, it.of)))
    }
}
