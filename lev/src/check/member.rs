//! Finds what `Type::name` means: a member of an inherent `impl`, or of a trait.
//!
//! The prelude also has inherent `impl`s for a class of types, such as `impl<T: Integer> T`, and for
//! every type. The most specific one that has a name wins.

use levare_eval::Diagnostic;
use levare_ir::Span;
use smallvec::SmallVec;

use super::obligation::Need;
use super::traits::{Fit, ImplList, Rank, Search, Selection, TraitRef};
use super::{Checked, Checker, Env};
use crate::Reported;
use crate::defs::{Def, Member, Role, Trait, private};
use crate::prelude::{KnownTrait, KnownType, UNWRAP_ONLY};
use crate::suggest::with_suggestion;
use crate::syntax::Origin;
use crate::syntax::ast::{self, Bound, Ident, Spelled};
use crate::ty::{Head, Ty};

/// A member, with the generic arguments of its `impl` or its trait.
pub(super) type Found<'a> = (Member<'a>, &'a [Ty<'a>]);

/// A lookup is made twice. The first finds only what Rust would, so that valid Rust means the same.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Strictness {
    /// A trait must be in scope, and must be derived or implemented.
    Strict,
    Lenient,
}

/// A trait's member that applies.
#[derive(Clone, Copy)]
pub(super) struct Hit<'a> {
    pub found: Found<'a>,
    fit: Fit,
    /// Whether a bound of the item being checked provides it.
    pub is_assumed: bool,
    /// Whether the type is a `dyn` or an `impl` of the trait.
    is_declared: bool,
    rank: Rank,
}

impl Hit<'_> {
    /// Whether the prelude implements it.
    pub fn is_library(&self) -> bool {
        self.rank >= Rank::Library
    }

    pub fn is_certain(&self) -> bool {
        self.fit.is_certain
    }
}

/// Whether `member` is in one of the prelude's `impl`s for a class of types.
pub(super) fn is_blanket(member: &Member<'_>) -> bool {
    let (syntax, tree) = (member.owner.syntax, member.owner.home.tree);
    let name = tree[syntax.self_type].kind.as_ident();
    name.is_some_and(|name| syntax.generics.declares(name.text))
}

/// Whether `member` is in the prelude's `impl` for every type.
pub(super) fn is_universal(member: &Member<'_>) -> bool {
    member.owner.syntax.generics.predicates.is_empty() && is_blanket(member)
}

/// Notes a derive of `ty` that Lev could not run, since that may be why `error` is one.
pub(super) fn with_derive_note(error: Diagnostic, ty: Ty<'_>) -> Diagnostic {
    let is_procedural = |derive: &&Ident<'_>| {
        !KnownTrait::from_name(derive.text).is_some_and(KnownTrait::is_derivable)
    };
    match ty.as_adt().and_then(|adt| adt.syntax.derives.iter().find(is_procedural)) {
        Some(derive) => {
            let label = format!("`{}` is a procedural macro, which Lev cannot run", derive.text);
            error.with_label(derive.span, label)
        }
        None => error,
    }
}

impl<'a> Checker<'_, 'a> {
    /// Whose inherent members the current code sees. The prelude sees a program's only in an `impl`
    /// with the bound `Implicit`: elsewhere, a shared name is a coincidence.
    pub(super) fn member_origin(&self) -> Origin {
        let predicates = self.env.owner.iter().flat_map(|owner| &owner.syntax.generics.predicates);
        let is_implicit = |bound: &Bound<'a>| matches!(bound, Bound::Named(path) if path.last().name.text == KnownTrait::Implicit.name());
        match self.in_prelude() && !predicates.flat_map(|it| &it.bounds).any(is_implicit) {
            true => Origin::Prelude,
            false => Origin::Program,
        }
    }

    /// The inherent members called `name` that may be for one of `types`, most specific first.
    pub(super) fn inherent_members(
        &mut self,
        types: &[Ty<'a>],
        name: &'a str,
        origin: Origin,
    ) -> SmallVec<[Member<'a>; 4]> {
        let mut all = SmallVec::<[_; 4]>::new();
        for &ty in types {
            let head = self.infer.shallow(ty).head;
            let found =
                self.search_impls(ImplList::WithMember(name, head), &[ty], Search::Unifying);
            let defs = &self.compiler.defs;
            match found {
                // Only the program's own types have members of the program, and they have no others.
                Some(found) => {
                    all.extend(found.iter().map(|&at| defs.own_members(Some(head), name)[at]))
                }
                None => all.extend(defs.members(Some(head), name, origin)),
            }
        }
        all.extend(self.compiler.defs.members(None, name, origin));
        all.retain(|member| origin == Origin::Program || member.owner.home.origin == origin);
        all.sort_by_key(|member| (is_universal(member), !self.is_accessible(member)));
        all
    }

    /// Whether the current code may use `member`. One that it may not is found only if nothing else is.
    pub(super) fn is_accessible(&self, member: &Member<'a>) -> bool {
        let is_public = match member.def {
            Def::Function(function) => function.is_public,
            Def::Constant(constant) => constant.is_public,
            _ => true,
        };
        is_public || self.can_access_private(member.owner.home)
    }

    /// The inherent member `name` of `ty` itself, without autoderef.
    pub(super) fn find_member(
        &mut self,
        ty: Ty<'a>,
        name: &'a str,
        origin: Origin,
    ) -> Option<Found<'a>> {
        self.inherent_members(&[ty], name, origin).into_iter().find_map(|member| {
            let args = self.fresh_arguments(&member.owner.syntax.generics);
            let self_type = self.impl_env(member.owner, args).self_type?;
            self.applies((member, args), self_type, ty).then_some((member, args))
        })
    }

    /// Unifies a type written in an inherent `impl` with the actual type, if the `impl`'s bounds allow.
    pub(super) fn applies(
        &mut self,
        (member, args): Found<'a>,
        written: Ty<'a>,
        actual: Ty<'a>,
    ) -> bool {
        let (owner, generics) = (member.owner, &member.owner.syntax.generics);
        let is_bounded = |this: &mut Self| {
            this.infer.unify(written, actual) && {
                let env = this.impl_env(owner, args);
                this.require_bounds(env, generics, Span::default());
                true
            }
        };
        // If a program's member has no rival, a bound that fails is better reported than skipped.
        let has_rival = |this: &Self| {
            let self_type = this.infer.shallow(actual);
            let head =
                self_type.as_reference().map_or(self_type, |it| this.infer.shallow(it.1)).head;
            this.compiler
                .defs
                .members(Some(head), member.def.name().text, Origin::Program)
                .nth(1)
                .is_some()
        };
        let is_filtered = !generics.predicates.is_empty()
            && (owner.home.origin == Origin::Prelude || has_rival(self));
        (!is_filtered || self.probe(is_bounded).is_some()) && self.infer.unify(written, actual)
    }

    /// Whether Rust would let an inherent member apply, which needs its `impl` to fit in every instance
    /// of the item being checked, and its bounds to be declared. This infers nothing.
    pub(super) fn applies_in_rust(
        &mut self,
        (Member { owner, .. }, args): Found<'a>,
        written: Ty<'a>,
        actual: Ty<'a>,
    ) -> bool {
        let generics = &owner.syntax.generics;
        let is_bounded = |this: &mut Self| {
            let (agrees, env) = (this.infer.unify(written, actual), this.impl_env(owner, args));
            this.require_predicates(env, generics, Some(Need::Required), Span::default());
            agrees
        };
        !self.env.home.is_rust()
            || owner.home.origin == Origin::Prelude
            || self.infer.agree_in_general(written, actual)
                && (generics.predicates.is_empty()
                    || self.probe(is_bounded).is_some_and(|fit| !fit.is_implicit))
    }

    /// Each trait's member `name`, with new inference variables for `Self` and the trait's arguments.
    pub(super) fn trait_members(&mut self, name: &'a str) -> SmallVec<[Found<'a>; 2]> {
        let traits = self.compiler.defs.traits_with(name, self.env.home.origin);
        let instantiate = |def: Trait<'a>| {
            let member = Member { def: self.compiler.defs.item(def.body, name)?, owner: def.body };
            Some((member, self.fresh_arguments(&def.body.syntax.generics)))
        };
        traits.into_iter().filter_map(instantiate).collect()
    }

    /// Whether a trait's member applies if `written`, which contains its `Self`, is `actual`.
    pub(super) fn try_trait_member(
        &mut self,
        found: Found<'a>,
        written: Ty<'a>,
        actual: Ty<'a>,
    ) -> Option<Hit<'a>> {
        let Role::Declares(def) = found.0.owner.role() else { return None };
        let goal = TraitRef { def, args: found.1 };
        let work = |this: &mut Self| {
            this.infer
                .unify(written, actual)
                .then(|| this.require(goal, Need::Required, Span::default()))?;
            let is_assumed = this.is_assumed(goal);
            let (rank, is_declared) = match this.select(goal) {
                Selection::Impl(choice) => {
                    this.is_implicit |= !is_assumed && !this.is_chosen_in_general(goal, choice);
                    (choice.rank, false)
                }
                Selection::Given => (Rank::Own, true),
                Selection::Ambiguous if def.home.origin == Origin::Program => (Rank::Own, false),
                _ => (Rank::Universal, false),
            };
            Some((is_assumed, is_declared, rank))
        };
        let (fit, (is_assumed, is_declared, rank)) = self.probe_for(work, |_, facts| facts)?;
        Some(Hit { found, fit, is_assumed, is_declared, rank })
    }

    /// Whether a bound decides that `hit` is meant. Lev lets an inherent member stand in for a trait
    /// that the type does not declare.
    pub(super) fn is_decisive(&self, hit: &Hit<'a>, has_inherent: bool) -> bool {
        hit.is_assumed && !(hit.fit.is_implicit && has_inherent)
    }

    /// The one of `hits` that `name` means, if any.
    pub(super) fn choose(
        &mut self,
        mut hits: Vec<Hit<'a>>,
        strictness: Strictness,
        name: Ident<'a>,
    ) -> Checked<Option<Found<'a>>> {
        let trait_of = |hit: &Hit<'a>| hit.found.0.owner.role().trait_();
        if strictness == Strictness::Strict && !self.in_prelude() {
            let implemented = self.env.owner.and_then(|owner| owner.role().trait_());
            let is_in_scope = |def| {
                Some(def) == implemented || self.compiler.defs.is_in_scope(def, self.env.home)
            };
            hits.retain(|hit| {
                !hit.fit.is_implicit
                    && (hit.is_assumed || hit.is_declared || trait_of(hit).is_some_and(is_in_scope))
            });
        }
        let key = |hit: &Hit<'a>| {
            (!hit.is_assumed, !hit.is_declared, hit.rank.max(Rank::OwnBlanket), !hit.fit.is_certain)
        };
        hits.sort_by_key(key);
        match &hits[..] {
            [first, second, ..]
                if key(first) == key(second)
                    && first.fit.is_certain
                    && first.rank < Rank::Universal =>
            {
                let [first, second] =
                    [first, second].map(|hit| trait_of(hit).map_or("", |def| def.name.text));
                let text = name.text;
                let error = Diagnostic::error(format!(
                    "`{text}` is ambiguous: both `{first}` and `{second}` have it"
                ));
                Err(self.report(
                    error
                        .at(name.span)
                        .with_help(format!("name the trait, as in `{first}::{text}`")),
                ))
            }
            hits => Ok(hits.first().map(|hit| hit.found)),
        }
    }

    /// The function or constant that `ty::name` means.
    pub(super) fn associated_member(
        &mut self,
        ty: Ty<'a>,
        name: Ident<'a>,
    ) -> Checked<Option<Found<'a>>> {
        let is_rigid = self.infer.rigid_in(ty).is_some();
        let is_unknown = self.infer.shallow(ty).as_unknown().is_some();
        let origin = self.member_origin();
        let inherent = (!is_unknown).then(|| self.find_member(ty, name.text, origin)).flatten();
        let is_accessible = inherent.is_some_and(|found| self.is_accessible(&found.0));
        let is_first = is_accessible
            && inherent.is_some_and(|found| {
                let written = self.impl_env(found.0.owner, found.1).self_type;
                written.is_none_or(|written| self.applies_in_rust(found, written, ty))
            });
        if is_first && !is_rigid {
            return Ok(inherent);
        }
        let members = self.trait_members(name.text);
        let mut hits: Vec<_> = members
            .into_iter()
            .filter_map(|found| self.try_trait_member(found, found.1[0], ty))
            .collect();
        if hits.iter().any(|hit| self.is_decisive(hit, inherent.is_some())) {
            hits.retain(|hit| hit.is_assumed);
        } else if is_first || is_accessible && is_rigid {
            return Ok(inherent);
        }
        for strictness in [Strictness::Strict, Strictness::Lenient] {
            if strictness == Strictness::Lenient && is_accessible && !is_rigid {
                break;
            }
            if let Some(found) = self.choose(hits.clone(), strictness, name)? {
                self.infer.unify(found.1[0], ty);
                return Ok(Some(found));
            }
        }
        Ok(inherent)
    }

    /// The type that `owner::name` denotes where no bound names a trait: an associated type, or the
    /// type of an inherent function.
    pub(super) fn member_type(
        &mut self,
        owner: Ty<'a>,
        name: &'a str,
        origin: Origin,
        span: Span,
    ) -> Option<Ty<'a>> {
        match self
            .find_member(owner, name, origin)
            .map(|(member, outer)| (member, member.def, outer))
        {
            Some((member, Def::Alias(alias), outer)) => {
                let env = Env {
                    own: Some(alias.generics),
                    ..self.item_env(Some(member.owner), alias.home, outer)
                };
                Some(self.at_use(span, |this| this.within(env, |this| this.lower_type(alias.ty))))
            }
            Some((_, Def::Function(function), outer)) => {
                let own = self.fresh_arguments(&function.syntax().0.generics);
                Some(self.function_type(function, &[outer, own].concat(), span))
            }
            _ if !name.starts_with(char::is_uppercase) => None,
            _ => self
                .output_of(owner)
                .filter(|_| name == "Output")
                .or_else(|| self.project_by_name(owner, name, origin, span)),
        }
    }

    /// The result of calling `callee`, which may be behind pointers.
    fn output_of(&self, callee: Ty<'a>) -> Option<Ty<'a>> {
        let mut callee = self.infer.shallow(callee);
        while let Head::Pointer(_) = callee.head {
            callee = self.infer.shallow(callee.args[0]);
        }
        Some(self.infer.shallow(callee.signature()?).split_signature().1)
    }

    fn is_method_of_its_iterator(&self, name: &'a str, types: &[Ty<'a>]) -> bool {
        let defs = &self.compiler.defs;
        let has_iter =
            |ty: &Ty<'a>| defs.members(Some(ty.head), "iter", Origin::Program).next().is_some();
        let is_of_iterators = |def: &Trait<'a>| {
            def.is(KnownTrait::Iterator) || def.is(KnownTrait::DoubleEndedIterator)
        };
        types.iter().any(has_iter)
            && defs.traits_with(name, Origin::Program).iter().any(is_of_iterators)
    }

    /// The names of the members that one of `types` has, for suggestions.
    fn names_of(&mut self, types: &[Ty<'a>], like: &str) -> Vec<&'a str> {
        let defs = &self.compiler.defs;
        let mut names: Vec<_> =
            types.iter().flat_map(|ty| defs.member_names(Some(ty.head))).collect();
        let mut shared: Vec<_> = defs.member_names(None).chain(defs.trait_member_names()).collect();
        shared.retain(|name| crate::suggest::is_close(like, name));
        shared.retain(|&text| {
            let has_it = |&ty: &Ty<'a>| {
                let name = Ident::new(text, Span::default());
                self.probe(|this| matches!(this.associated_member(ty, name), Ok(Some(_)))).is_some()
            };
            types.iter().any(has_it)
        });
        names.extend(shared);
        names
    }

    /// Reports that none of `types` has the member `name`.
    pub(super) fn no_member(&mut self, what: &str, name: Ident<'a>, types: &[Ty<'a>]) -> Reported {
        let ty = self.show(types[0]);
        if ty.has_error {
            return self.already_reported();
        }
        let mut error =
            Diagnostic::error(format!("no {what} named `{}` on type `{ty}`", name.text))
                .at(name.span);
        let structs = types
            .iter()
            .filter_map(|ty| ty.as_adt())
            .filter(|adt| adt.home.origin == Origin::Program && !adt.syntax.is_enum);
        let hidden = structs.filter(|_| what == "field").find_map(|adt| {
            let is_meant = |(index, field): &(usize, &ast::Field<'a>)| {
                field.name.map_or(index.to_string() == name.text, |own| own.text == name.text)
            };
            let (_, field) = adt.variant(0).fields.iter().enumerate().find(is_meant)?;
            Some(field.name.map_or(adt.home.tree[field.ty].span, |own| own.span))
        });
        let traits = self.compiler.defs.traits_with(name.text, Origin::Program);
        if let Some(definition) = hidden {
            error = private(name, definition);
        } else if matches!(ty.head, Head::Var(..)) {
            error = error.with_help(
                "the type of this number is not settled here; give it one, as in `2_u8`",
            );
        } else if ty.is(KnownType::UnwrapOnly) {
            error = error.with_note(UNWRAP_ONLY);
        } else if self.is_method_of_its_iterator(name.text, types) {
            error = error.with_help("it is a method of iterators: call `.iter()` first");
        } else if let [only] = traits[..]
            && what != "field"
        {
            error = error.with_note(format!(
                "it belongs to `{}`, which this type does not implement",
                only.name.text
            ));
        } else if self.compiler.wants_suggestions() {
            let adts = types.iter().filter_map(|ty| ty.as_adt());
            let variants = adts.flat_map(|adt| &adt.syntax.variants);
            let parts = variants.flat_map(|variant| {
                variant.fields.iter().filter_map(|field| field.name).chain([variant.name])
            });
            let members = self.names_of(types, name.text);
            error = with_suggestion(
                error,
                name.text,
                members.into_iter().chain(parts.map(|part| part.text)),
            );
        }
        self.report(types.iter().fold(error, |error, &ty| with_derive_note(error, ty)))
    }
}
