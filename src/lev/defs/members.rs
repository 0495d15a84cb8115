//! The members of `impl`s. Those of the prelude are indexed for each type when it is first asked.

use std::cell::OnceCell;

use rustc_hash::FxHashMap;

use super::collect::is_visible;
use super::{Definitions, Home, Impl, Member};
use crate::lev::syntax::Origin;
use crate::lev::ty::Head;

type ByName<'a> = FxHashMap<&'a str, Vec<Member<'a>>>;

/// The `impl`s for one head of a type.
#[derive(Default)]
pub(super) struct Impls<'a> {
    /// The program's members.
    own: ByName<'a>,
    of_prelude: Vec<Impl<'a>>,
    prelude_members: OnceCell<ByName<'a>>,
}

impl<'a> Definitions<'a> {
    /// The members called `name` in `impl`s for `head`. Whether one applies depends on its arguments.
    pub fn members(
        &self,
        head: Option<Head<'a>>,
        name: &'a str,
        origin: Origin,
    ) -> impl Iterator<Item = Member<'a>> {
        let members = self.tables(head).filter_map(move |table| table.get(name)).flatten().copied();
        members.filter(move |member| member.is_visible || origin == Origin::Prelude)
    }

    /// The names of the members of `impl`s for `head`, for suggestions.
    pub fn member_names(&self, head: Head<'a>) -> impl Iterator<Item = &'a str> {
        let all = self.tables(Some(head)).flatten();
        all.filter(|(_, members)| members[0].is_visible).map(|(&name, _)| name)
    }

    pub(super) fn add_member(&mut self, head: Option<Head<'a>>, name: &'a str, member: Member<'a>) {
        self.impls.entry(head).or_default().own.entry(name).or_default().push(member);
    }

    pub(super) fn add_prelude_impl(&mut self, head: Option<Head<'a>>, owner: Impl<'a>) {
        let impls = self.impls.entry(head).or_default();
        impls.of_prelude.push(owner);
        impls.prelude_members.take();
    }

    fn tables(&self, head: Option<Head<'a>>) -> impl Iterator<Item = &ByName<'a>> {
        self.impls.get(&head).into_iter().flat_map(|impls| {
            [impls.prelude_members.get_or_init(|| self.index(&impls.of_prelude)), &impls.own]
        })
    }

    fn index(&self, impls: &[Impl<'a>]) -> ByName<'a> {
        let mut table = ByName::default();
        for &owner in impls {
            let syntax = owner.syntax;
            let (home, items) = match syntax.outline.as_ref().map(|outline| outline.items()) {
                Some(parsed) => (Home { tree: &parsed.tree, ..owner.home }, &parsed.root),
                None => (owner.home, &syntax.items),
            };
            for item in items {
                let def = self.definition(home, item, Some(owner));
                let def =
                    def.expect("the prelude's `impl`s hold only functions, constants and types");
                let member = Member { def, owner, is_visible: is_visible(home, item) };
                table.entry(item.name.text).or_default().push(member);
            }
        }
        table
    }
}
