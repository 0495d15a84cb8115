//! Method lookup, in Rust's order: each autoderef step in turn, by value and then borrowed, with
//! inherent methods before those of traits.

use smallvec::SmallVec;

use super::member::{Found, Hit, Strictness, is_blanket, is_universal};
use super::{Checked, Checker};
use crate::Edition;
use crate::defs::Def;
use crate::hir::ExprId;
use crate::prelude::KnownTrait;
use crate::syntax::ast::{Ident, Mutability};
use crate::ty::{Head, Ty};

const BORROWS: [Option<Mutability>; 3] =
    [None, Some(Mutability::Shared), Some(Mutability::Mutable)];

#[derive(Clone, Copy)]
struct Method<'a> {
    found: Found<'a>,
    /// The type of its `self` parameter.
    receiver: Ty<'a>,
    /// Whether that is `Self`, and no pointer to it.
    is_by_value: bool,
}

struct Lookup<'a> {
    name: Ident<'a>,
    inherent: SmallVec<[Method<'a>; 4]>,
    of_traits: SmallVec<[Method<'a>; 2]>,
}

/// A method, and how the receiver is borrowed for it.
type Pick<'a> = (Found<'a>, Option<Mutability>);

impl<'a> Lookup<'a> {
    /// In a `.lev` file, whether an inherent method goes before `hit`, although Rust would try `hit`
    /// first. It does where Rust would probably reject the call, as with `value.into()` for an
    /// inherent `into(&self)`.
    fn overrules(&self, hit: &Hit<'a>) -> bool {
        let arity = |found: Found<'a>| match found.0.def {
            Def::Function(function) => function.syntax().0.params.len(),
            _ => 0,
        };
        let mut rivals = self.inherent.iter().filter(|it| !is_blanket(&it.found.0));
        hit.is_library()
            && rivals.any(|rival| !hit.is_certain() || arity(rival.found) != arity(hit.found))
    }
}

impl<'a> Checker<'_, 'a> {
    /// Resolves `receiver.name(..)`. Returns the method, and the receiver after autoderef and autoref.
    pub(super) fn find_method(
        &mut self,
        receiver: ExprId,
        name: Ident<'a>,
    ) -> Checked<Option<(Found<'a>, ExprId)>> {
        let steps = self.written_steps(receiver)?;
        let members = self.inherent_members(&steps, name.text, self.member_origin());
        let inherent = members.into_iter().filter_map(|member| {
            let args = self.fresh_arguments(&member.owner.syntax.generics);
            self.as_method((member, args))
        });
        let inherent = inherent.collect();
        let of_traits =
            self.trait_members(name.text).into_iter().filter_map(|found| self.as_method(found));
        let lookup = Lookup { name, inherent, of_traits: of_traits.collect() };
        for strictness in [Strictness::Strict, Strictness::Lenient] {
            for (depth, &step) in steps.iter().enumerate() {
                if let Some((found, borrow)) = self.method_at(&lookup, step, strictness)? {
                    return Ok(Some((found, self.adjust(receiver, depth, step, borrow))));
                }
            }
        }
        Ok(None)
    }

    fn as_method(&mut self, found @ (member, args): Found<'a>) -> Option<Method<'a>> {
        let Def::Function(function) = member.def else { return None };
        let (syntax, home) = function.syntax();
        let receiver = syntax.params.first().filter(|_| syntax.has_self)?;
        let env = self.item_env(function.owner, home, args);
        let receiver = self.within(env, |this| this.lower_type(receiver.ty));
        Some(Method { found, receiver, is_by_value: Some(receiver) == env.self_type })
    }

    fn method_at(
        &mut self,
        lookup: &Lookup<'a>,
        step: Ty<'a>,
        strictness: Strictness,
    ) -> Checked<Option<Pick<'a>>> {
        if strictness == Strictness::Strict
            && let Some(pick) = self.assumed_method(lookup, step)?
        {
            return Ok(Some(pick));
        }
        // In Rust, a generic parameter has only what its bounds and blanket `impl`s give it.
        let is_opaque = strictness == Strictness::Strict && self.env.home.is_rust();
        // Before 2021, `array.into_iter()` borrows the array.
        let is_old_array = self.infer.shallow(step).head == Head::Array
            && lookup.name.text == KnownTrait::IntoIterator.method()
            && self.env.home.is_rust()
            && self.env.home.provenance().edition < Edition::E2021;
        for &borrow in &BORROWS[usize::from(is_old_array)..] {
            let actual = self.borrowed(step, borrow);
            let is_rigid = is_opaque && self.infer.rigid_in(actual).is_some();
            let points_to_rigid = is_opaque && self.points_to_rigid(actual);
            let is_sized = !self.infer.shallow(actual).is_unsized();
            for method in &lookup.inherent {
                let is_hidden = is_rigid
                    || points_to_rigid && !method.is_by_value
                    || strictness == Strictness::Strict
                        && (is_universal(&method.found.0)
                            || !self.is_accessible(&method.found.0)
                            || !self.applies_in_rust(method.found, method.receiver, actual));
                if !is_hidden && self.applies(method.found, method.receiver, actual) {
                    return Ok(Some((method.found, borrow)));
                }
            }
            let methods = lookup
                .of_traits
                .iter()
                .filter(|method| is_sized && (!is_rigid || method.is_by_value));
            let mut hits = self.hits(methods, actual);
            if strictness == Strictness::Strict && !self.env.home.is_rust() && !self.in_prelude() {
                hits.retain(|hit| !lookup.overrules(hit));
            }
            if let Some(found) = self.choose(hits, strictness, lookup.name)? {
                return Ok(Some((self.commit(lookup, found, actual), borrow)));
            }
        }
        Ok(None)
    }

    /// The method that a bound of the item being checked provides for `step`, if there is one.
    fn assumed_method(&mut self, lookup: &Lookup<'a>, step: Ty<'a>) -> Checked<Option<Pick<'a>>> {
        if self.infer.rigid_in(step).is_none() && !self.points_to_rigid(step) {
            return Ok(None);
        }
        for borrow in BORROWS {
            let actual = self.borrowed(step, borrow);
            let mut hits = self.hits(lookup.of_traits.iter(), actual);
            hits.retain(|hit| self.is_decisive(hit, !lookup.inherent.is_empty()));
            if let Some(found) = self.choose(hits, Strictness::Lenient, lookup.name)? {
                return Ok(Some((self.commit(lookup, found, actual), borrow)));
            }
        }
        Ok(None)
    }

    fn points_to_rigid(&self, ty: Ty<'a>) -> bool {
        self.infer
            .shallow(ty)
            .as_reference()
            .is_some_and(|(_, it)| self.infer.rigid_in(it).is_some())
    }

    fn borrowed(&self, step: Ty<'a>, borrow: Option<Mutability>) -> Ty<'a> {
        borrow.map_or(step, |mutability| self.types.reference(mutability, step))
    }

    fn hits<'m>(
        &mut self,
        methods: impl Iterator<Item = &'m Method<'a>>,
        actual: Ty<'a>,
    ) -> Vec<Hit<'a>>
    where
        'a: 'm,
    {
        methods.filter_map(|it| self.try_trait_member(it.found, it.receiver, actual)).collect()
    }

    /// Infers the `Self` of the trait's method that has been chosen.
    fn commit(&mut self, lookup: &Lookup<'a>, found: Found<'a>, actual: Ty<'a>) -> Found<'a> {
        for method in lookup.of_traits.iter().filter(|it| it.found.0.def == found.0.def) {
            self.infer.unify(method.receiver, actual);
        }
        found
    }

    /// Dereferences `receiver` to `step`, and borrows it.
    fn adjust(
        &mut self,
        receiver: ExprId,
        depth: usize,
        step: Ty<'a>,
        borrow: Option<Mutability>,
    ) -> ExprId {
        // Reborrow a `&mut` receiver, so that the mutability check rejects one that is behind a `&`.
        let is_reborrowed = borrow.is_none()
            && matches!(self.infer.shallow(step).as_reference(), Some((Mutability::Mutable, _)));
        let borrow = if is_reborrowed { Some(Mutability::Mutable) } else { borrow };
        let place = self.follow(receiver, depth + usize::from(is_reborrowed));
        borrow.map_or(place, |mutability| self.borrow(mutability, place))
    }
}
