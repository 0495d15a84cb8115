//! The members of `impl`s. A type's prelude members are indexed on the first lookup.

use std::cell::OnceCell;

use levare_ir::Span;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::collect::is_visible;
use super::deferred::{Deferred, DeferredImpl};
use super::{Definitions, Home, Impl, Member, Trait};
use crate::syntax::Origin;
use crate::ty::Head;

/// The self type by which `impl`s are indexed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Key<'a> {
    /// `impl<T> T`
    Any,
    Head(Head<'a>),
    /// A prelude type, identified by the span of its name because it may not be parsed yet.
    OfPrelude(Span),
}

impl<'a> From<Option<Head<'a>>> for Key<'a> {
    fn from(head: Option<Head<'a>>) -> Self {
        match head {
            Some(Head::Adt(adt)) if adt.home.origin == Origin::Prelude => {
                Self::OfPrelude(adt.name.span)
            }
            head => head.map_or(Self::Any, Self::Head),
        }
    }
}

type ByName<'a> = FxHashMap<&'a str, SmallVec<[&'a Deferred<'a>; 2]>>;

/// The `impl`s for one [`Key`].
#[derive(Default)]
pub(super) struct Impls<'a> {
    /// The program's members.
    own: FxHashMap<&'a str, Vec<Member<'a>>>,
    pub of_prelude: Vec<&'a DeferredImpl<'a>>,
    prelude_members: OnceCell<ByName<'a>>,
    /// The program's `impl`s of each trait.
    pub own_traits: FxHashMap<Trait<'a>, Vec<Impl<'a>>>,
    /// The prelude's `impl`s of traits.
    pub prelude_traits: Vec<&'a DeferredImpl<'a>>,
}

impl<'a> Definitions<'a> {
    /// The members called `name` in inherent `impl`s for `head`. Whether one applies depends on its arguments.
    pub fn members(
        &self,
        head: Option<Head<'a>>,
        name: &'a str,
        origin: Origin,
    ) -> impl Iterator<Item = Member<'a>> {
        let impls = self.impls.get(&head.into());
        let own = impls.and_then(|impls| impls.own.get(name));
        let deferred = impls.and_then(|impls| self.prelude_members(impls).get(name));
        let visible = deferred.into_iter().flatten().filter(move |member| {
            origin == Origin::Prelude || is_visible(member.home, member.item)
        });
        let forced = visible.filter_map(|member| {
            Some(Member { def: self.force_def(member), owner: self.force_impl(member.owner?) })
        });
        forced.chain(own.into_iter().flatten().copied())
    }

    /// The program's own among those [`members`](Self::members), in the order found.
    pub fn own_members(&self, head: Option<Head<'a>>, name: &'a str) -> &[Member<'a>] {
        let members = self.impls.get(&head.into()).and_then(|impls| impls.own.get(name));
        members.map_or(&[], Vec::as_slice)
    }

    /// The names of the members of `impl`s for `head`, for suggestions.
    pub fn member_names(&self, head: Option<Head<'a>>) -> impl Iterator<Item = &'a str> {
        self.impls.get(&head.into()).into_iter().flat_map(|impls| {
            let public =
                self.prelude_members(impls).iter().filter(|(_, all)| all[0].item.is_public);
            public.map(|(name, _)| name).chain(impls.own.keys()).copied()
        })
    }

    pub(super) fn add_member(&mut self, head: Option<Head<'a>>, name: &'a str, member: Member<'a>) {
        self.impls.entry(head.into()).or_default().own.entry(name).or_default().push(member);
    }

    pub(super) fn add_prelude_impl(&mut self, key: Key<'a>, block: &'a DeferredImpl<'a>) {
        let impls = self.impls.entry(key).or_default();
        if block.outline.of_trait.is_some() {
            return impls.prelude_traits.push(block);
        }
        impls.of_prelude.push(block);
        impls.prelude_members.take();
    }

    fn prelude_members<'i>(&self, impls: &'i Impls<'a>) -> &'i ByName<'a> {
        impls.prelude_members.get_or_init(|| {
            let mut table = ByName::default();
            for &block in &impls.of_prelude {
                let file = block.outline.contents();
                for item in &file.root {
                    let member =
                        self.defer(Home { tree: &file.tree, ..block.home }, item, Some(block));
                    table.entry(item.name.text).or_default().push(member);
                }
            }
            table
        })
    }
}
