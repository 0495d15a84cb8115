//! The prelude's items, which are declared from their outlines and parsed only when they are used.

use std::cell::Cell;

use super::collect::{Pending, is_visible};
use super::members::Key;
use super::{AdtDef, Def, Definitions, Entry, Home, Impl, ImplDef, Namespace, ScopeId, builtin};
use crate::syntax::ast::{Ident, Item, ItemKind};
use crate::syntax::outline::{Outline, OutlineKind, Subject};
use crate::ty::{Head, PointerKind};
use crate::unique::Unique;

/// A prelude item that is parsed and defined on first use.
pub(super) struct Deferred<'a> {
    pub home: Home<'a>,
    pub item: &'a Item<'a>,
    /// The `impl` that it is a member of.
    pub owner: Option<&'a DeferredImpl<'a>>,
    pub def: Cell<Option<Def<'a>>>,
}

/// An `impl` or a trait of the prelude.
pub(super) struct DeferredImpl<'a> {
    pub home: Home<'a>,
    pub outline: &'a Outline<'a>,
    def: Cell<Option<Impl<'a>>>,
}

impl<'a> DeferredImpl<'a> {
    pub fn new(home: Home<'a>, outline: &'a Outline<'a>) -> Self {
        Self { home, outline, def: Cell::new(None) }
    }
}

/// `item` with its home, parsed if it is only outlined.
pub(super) fn parsed<'a>(home: Home<'a>, item: &'a Item<'a>) -> (Home<'a>, &'a Item<'a>) {
    let ItemKind::Outline(outline) = &item.kind else { return (home, item) };
    let file = outline.open();
    (Home { tree: &file.tree, ..home }, &file.root[0])
}

impl<'a> Definitions<'a> {
    pub(super) fn declare_outline(
        &mut self,
        home: Home<'a>,
        item: &'a Item<'a>,
        outline: &'a Outline<'a>,
        pending: &mut Pending<'a>,
    ) {
        let namespaces: &[_] = match outline.sort {
            OutlineKind::Function | OutlineKind::Constant => &[Namespace::Value],
            OutlineKind::Alias | OutlineKind::Type => &[Namespace::Type],
            OutlineKind::Constructor => &[Namespace::Type, Namespace::Value],
            OutlineKind::Trait => {
                let block = self.arena.alloc(DeferredImpl::new(home, outline));
                let deferred = self.defer(home, item, Some(block));
                self.add_prelude_trait(deferred);
                return self.bind_deferred(home, deferred, Namespace::Type);
            }
            OutlineKind::Impl(_) => return pending.push((home, item)),
            OutlineKind::Module => {
                let scope = self.declare_module(home, item, &[], pending);
                return self.scopes[scope].names.unopened.push((Home { scope, ..home }, outline));
            }
            OutlineKind::Other => {
                let file = outline.open();
                let home = Home { tree: &file.tree, ..home };
                return file.root.iter().for_each(|item| self.declare(home, item, pending));
            }
        };
        let deferred = self.defer(home, item, None);
        namespaces.iter().for_each(|&namespace| self.bind_deferred(home, deferred, namespace));
    }

    fn bind_deferred(&mut self, home: Home<'a>, deferred: &'a Deferred<'a>, namespace: Namespace) {
        let (names, name) = (&mut self.scopes[home.scope].names, deferred.item.name);
        if let Some(first) = names.deferred.insert((namespace, name.text), deferred) {
            self.duplicate(first.item.name, name);
        }
    }

    pub(super) fn defer(
        &self,
        home: Home<'a>,
        item: &'a Item<'a>,
        owner: Option<&'a DeferredImpl<'a>>,
    ) -> &'a Deferred<'a> {
        self.arena.alloc(Deferred { home, item, owner, def: Cell::new(None) })
    }

    /// Indexes a prelude `impl` by its self type, read from the outline where possible.
    pub(super) fn defer_impl(
        &mut self,
        home: Home<'a>,
        name: Ident<'a>,
        outline: &'a Outline<'a>,
        subject: Subject,
    ) {
        let block = self.arena.alloc(DeferredImpl::new(home, outline));
        let key = match subject {
            Subject::Any => Key::Any,
            Subject::Reference(mutability) => {
                Key::Head(Head::Pointer(PointerKind::Reference(mutability)))
            }
            Subject::RawPointer => Key::Head(Head::Pointer(PointerKind::Raw)),
            Subject::Tuple => Key::Head(Head::Tuple),
            Subject::Array => Key::Head(Head::Array),
            Subject::Slice => Key::Head(Head::Slice),
            Subject::Named if let Some(key) = self.key_of_name(home, name.text) => key,
            Subject::Named | Subject::Other => {
                let owner = self.force_impl(block);
                self.head_of(owner).into()
            }
        };
        self.add_prelude_impl(key, block);
    }

    /// The key of the type called `name`, if it can be found without parsing.
    fn key_of_name(&self, home: Home<'a>, name: &'a str) -> Option<Key<'a>> {
        let mut scopes = self.enclosing(home.scope).map(|scope| &self.scopes[scope].names);
        match scopes.find_map(|names| names.deferred.get(&(Namespace::Type, name))) {
            Some(&Deferred { item, .. }) => {
                let is_alias =
                    matches!(&item.kind, ItemKind::Outline(it) if it.sort == OutlineKind::Alias);
                (!is_alias).then_some(Key::OfPrelude(item.name.span))
            }
            None => builtin(name).map(Key::Head),
        }
    }

    /// Declares the items of a prelude module, if that has not happened yet.
    pub(super) fn open(&mut self, module: ScopeId) {
        let parts = std::mem::take(&mut self.scopes[module].names.unopened);
        if !parts.is_empty() {
            self.collect(parts.into_iter().map(|(home, outline)| {
                let file = outline.contents();
                (Home { tree: &file.tree, ..home }, &file.root[..])
            }));
        }
    }

    /// Defines a deferred item if necessary, and returns its entry in `namespace`.
    pub(super) fn force(&self, deferred: &Deferred<'a>, namespace: Namespace) -> Entry<'a> {
        let &Deferred { home, item, .. } = deferred;
        let def = match (self.force_def(deferred), namespace) {
            (Def::Adt(adt), Namespace::Value) => Def::Variant(adt, 0),
            (def, _) => def,
        };
        let (name, is_public) = (item.name, item.is_public);
        Entry { is_visible: is_visible(home, item), is_public, ..Entry::public(def, name) }
    }

    pub(super) fn force_def(&self, deferred: &Deferred<'a>) -> Def<'a> {
        deferred.def.get().unwrap_or_else(|| {
            // A function is not parsed even now, but only when its syntax is needed.
            let (home, item) = match &deferred.item.kind {
                ItemKind::Outline(it) if it.sort == OutlineKind::Function => {
                    (deferred.home, deferred.item)
                }
                ItemKind::Outline(it) if it.sort == OutlineKind::Trait => {
                    let body = self.force_impl(deferred.owner.expect("a trait is its own block"));
                    let def = Def::Trait(self.new_trait(deferred.item.name, body));
                    deferred.def.set(Some(def));
                    return def;
                }
                _ => parsed(deferred.home, deferred.item),
            };
            let def = match &item.kind {
                ItemKind::Adt(syntax) => {
                    Def::Adt(Unique::new(self.arena, AdtDef::new(item.name, home, syntax)))
                }
                _ => {
                    let owner = deferred.owner.map(|block| self.force_impl(block));
                    self.definition(home, item, owner).expect("only definitions are deferred")
                }
            };
            deferred.def.set(Some(def));
            def
        })
    }

    pub(super) fn force_impl(&self, block: &'a DeferredImpl<'a>) -> Impl<'a> {
        block.def.get().unwrap_or_else(|| {
            let file = block.outline.open();
            let (ItemKind::Impl(syntax) | ItemKind::Trait(syntax)) = &file.root[0].kind else {
                unreachable!("the outline is of an `impl` or a trait")
            };
            let home = Home { tree: &file.tree, ..block.home };
            let def = Unique::new(self.arena, ImplDef::new(home, syntax, Some(block)));
            block.def.set(Some(def));
            def
        })
    }
}

#[cfg(test)]
mod tests {
    use bumpalo::Bump;

    use super::*;
    use crate::limits::{Budget, MAX_NODES};
    use crate::prelude;
    use crate::ty::Interner;
    use levare_eval::Sources;

    #[test]
    fn every_module_opens_and_every_impl_is_filed_under_its_type() {
        let (arena, files) = (Bump::new(), prelude::parse(&mut Sources::new(), true));
        let types = Interner::new(&arena, Budget::new(MAX_NODES));
        let mut defs = Definitions::new(&types);
        defs.add_c_types(&levare_ir::Target::from_triple("avr-none").unwrap());
        defs.collect(files.iter().map(|file| (prelude::home(file), &file.1.root[..])));
        while let Some((module, _)) =
            defs.scopes.iter().find(|(_, it)| !it.names.unopened.is_empty())
        {
            defs.open(module);
        }
        assert_eq!(defs.errors, []);
        let filed = defs.impls.iter().flat_map(|(&key, impls)| {
            impls.of_prelude.iter().chain(&impls.prelude_traits).map(move |&block| (key, block))
        });
        let filed: Vec<_> = filed.collect();
        assert!(filed.len() > 200);
        for (key, block) in filed {
            let owner = defs.force_impl(block);
            let span = owner.home.tree[owner.syntax.self_type].span;
            assert!(key == defs.head_of(owner).into(), "{span:?}");
            let of_trait = owner.syntax.of_trait.as_ref();
            assert_eq!(block.outline.of_trait, of_trait.map(|path| path.last().name.text));
            assert!(of_trait.is_none_or(|it| defs.trait_at(owner.home, it).is_some()), "{span:?}");
        }
    }
}
