//! Traits, their members, and the index of their `impl`s.

use std::cell::{Cell, OnceCell};

use levare_ir::Span;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::collect::is_visible;
use super::deferred::{Deferred, DeferredImpl};
use super::{Def, Definitions, Home, Impl, ImplDef, Namespace};
use crate::prelude::KnownTrait;
use crate::syntax::Origin;
use crate::syntax::ast::{self, Bound, Ident, Item, Path, Spelled, TypeKind};
use crate::ty::Head;
use crate::unique::Unique;

pub(crate) type Trait<'a> = Unique<'a, TraitDef<'a>>;

pub(crate) struct TraitDef<'a> {
    pub name: Ident<'a>,
    pub home: Home<'a>,
    /// The owner of its members. The first generic parameter is `Self`.
    pub body: Impl<'a>,
    pub known: Option<KnownTrait>,
}

/// What a block of members is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role<'a> {
    Inherent,
    Declares(Trait<'a>),
    Implements(Trait<'a>),
}

type ByMember<T> = SmallVec<[T; 2]>;

#[derive(Default)]
pub(super) struct Traits<'a> {
    /// The program's traits, by the names of their members.
    own: FxHashMap<&'a str, ByMember<Trait<'a>>>,
    of_prelude: Vec<&'a Deferred<'a>>,
    /// The prelude's traits, each with its member of the name.
    prelude_members: OnceCell<FxHashMap<&'a str, ByMember<(&'a Deferred<'a>, &'a Item<'a>)>>>,
    /// The traits that the program implements.
    implemented: FxHashSet<Trait<'a>>,
    /// The program's `impl`s of traits, in the order found. The trait of one may be unknown.
    impls: Vec<Impl<'a>>,
}

impl<'a> ImplDef<'a> {
    pub(super) fn new(
        home: Home<'a>,
        syntax: &'a ast::Impl<'a>,
        block: Option<&'a DeferredImpl<'a>>,
    ) -> Self {
        Self { home, syntax, role: Cell::new(Role::Inherent), block, items: OnceCell::new() }
    }

    pub fn role(&self) -> Role<'a> {
        self.role.get()
    }

    /// The span of `Trait for Type`, or of the type alone.
    pub fn header(&self) -> Span {
        let span = self.home.tree[self.syntax.self_type].span;
        let path = self.syntax.of_trait.as_ref().map(|path| path.span);
        let is_adjacent = |path: &Span| path.file == span.file && path.start < span.start;
        path.filter(is_adjacent).map_or(span, |path| Span { start: path.start, ..span })
    }
}

impl<'a> Role<'a> {
    /// The trait that is declared or implemented.
    pub fn trait_(self) -> Option<Trait<'a>> {
        match self {
            Self::Inherent => None,
            Self::Declares(def) | Self::Implements(def) => Some(def),
        }
    }
}

impl<'a> Def<'a> {
    /// The name of a member of an `impl` or a trait.
    pub fn name(self) -> Ident<'a> {
        match self {
            Self::Function(function) => function.name,
            Self::Constant(constant) => constant.name,
            Self::Alias(alias) => alias.name,
            _ => unreachable!("a member is a function, a constant or a type"),
        }
    }

    /// The trait that declares this member, if one does.
    pub fn declaring_trait(self) -> Option<Trait<'a>> {
        let owner = match self {
            Self::Function(function) => function.owner,
            Self::Constant(constant) => constant.owner,
            Self::Alias(alias) => alias.owner,
            _ => None,
        };
        if let Role::Declares(def) = owner?.role() { Some(def) } else { None }
    }

    /// Whether this member of a trait has no default.
    pub fn is_required(self) -> bool {
        match self {
            Self::Function(function) => function.syntax().0.body.is_none(),
            Self::Constant(constant) => constant.syntax.value.is_none(),
            Self::Alias(alias) => matches!(alias.home.tree[alias.ty].kind, TypeKind::Opaque(_)),
            _ => false,
        }
    }
}

impl<'a> TraitDef<'a> {
    pub fn is(&self, known: KnownTrait) -> bool {
        self.known == Some(known)
    }

    /// The bounds on `Self`.
    pub fn supertraits(&self) -> impl Iterator<Item = &'a Bound<'a>> + use<'a> {
        let (tree, generics) = (self.body.home.tree, &self.body.syntax.generics);
        generics.bounds_of(tree, "Self")
    }
}

impl<'a> Definitions<'a> {
    pub(super) fn declare_trait(
        &mut self,
        home: Home<'a>,
        item: &'a Item<'a>,
        syntax: &'a ast::Impl<'a>,
    ) {
        let body = Unique::new(self.arena, ImplDef::new(home, syntax, None));
        let def = self.new_trait(item.name, body);
        self.bind(home, item, Namespace::Type, Def::Trait(def));
        self.define_members(body);
        for member in self.items_of(body) {
            self.traits.own.entry(member.item.name.text).or_default().push(def);
        }
    }

    pub(super) fn new_trait(&self, name: Ident<'a>, body: Impl<'a>) -> Trait<'a> {
        let home = body.home;
        let known = (home.scope == Self::PRELUDE).then(|| KnownTrait::from_name(name.text));
        let def = Unique::new(self.arena, TraitDef { name, home, body, known: known.flatten() });
        body.role.set(Role::Declares(def));
        def
    }

    pub(super) fn add_prelude_trait(&mut self, deferred: &'a Deferred<'a>) {
        self.traits.of_prelude.push(deferred);
        self.traits.prelude_members.take();
    }

    /// Indexes the program's `impl` of the trait at `path`. If there is no such trait, the `impl` is
    /// only listed, for the conformance check to report.
    pub(super) fn add_trait_impl(
        &mut self,
        owner: Impl<'a>,
        path: &Path<'a>,
        head: Option<Head<'a>>,
    ) {
        self.traits.impls.push(owner);
        let Some(def) = self.trait_at(owner.home, path) else { return };
        owner.role.set(Role::Implements(def));
        self.define_members(owner);
        self.traits.implemented.insert(def);
        self.impls.entry(head.into()).or_default().own_traits.entry(def).or_default().push(owner);
    }

    /// Defines the members of one of the program's traits, or of its `impl` of a trait.
    fn define_members(&mut self, owner: Impl<'a>) {
        let mut members = FxHashMap::<_, &Deferred<'a>>::default();
        for item in &owner.syntax.items {
            let earlier = members.get(item.name.text).copied();
            let Some(def) =
                self.define(owner.home, item, Some(owner), earlier.and_then(|it| it.def.get()))
            else {
                continue;
            };
            if let Some(first) = earlier {
                self.duplicate(first.item.name, item.name);
            }
            let member = self.defer(owner.home, item, None);
            member.def.set(Some(def));
            members.insert(item.name.text, member);
        }
        owner.items.get_or_init(|| self.sorted(members.into_values()));
    }

    fn sorted(
        &self,
        members: impl ExactSizeIterator<Item = &'a Deferred<'a>>,
    ) -> &'a [&'a Deferred<'a>] {
        let members = self.arena.alloc_slice_fill_iter(members);
        members.sort_unstable_by_key(|member| member.item.name.text);
        members
    }

    fn items_of(&self, owner: Impl<'a>) -> &'a [&'a Deferred<'a>] {
        owner.items.get_or_init(|| {
            let Some(block) = owner.block else { return &[] };
            let file = block.outline.contents();
            let home = Home { tree: &file.tree, ..block.home };
            self.sorted(file.root.iter().map(|item| self.defer(home, item, Some(block))))
        })
    }

    /// The member `name` of a trait or of an `impl` of one.
    pub fn item(&self, owner: Impl<'a>, name: &str) -> Option<Def<'a>> {
        let items = self.items_of(owner);
        let index = items.binary_search_by_key(&name, |member| member.item.name.text).ok()?;
        Some(self.force_def(items[index]))
    }

    /// The members of a trait, or of an `impl` of one, that a program can name. They are sorted.
    pub fn items(&self, owner: Impl<'a>) -> Vec<(Ident<'a>, Def<'a>)> {
        let visible = self.items_of(owner).iter().filter(|it| is_visible(it.home, it.item));
        visible.map(|member| (member.item.name, self.force_def(member))).collect()
    }

    /// The trait that `path` names in `home`, if it names one.
    pub fn trait_at(&mut self, home: Home<'a>, path: &Path<'a>) -> Option<Trait<'a>> {
        let def = match &path.segments[..] {
            [only] => self.lookup(home, Namespace::Type, only.name.text)?,
            _ => self.resolve(home, &path.names(), Namespace::Type).ok()?,
        };
        if let Def::Trait(def) = def { Some(def) } else { None }
    }

    /// The bound that decides which methods a `dyn` has: the first that is not an auto trait.
    pub fn principal(&mut self, home: Home<'a>, bounds: &'a [Bound<'a>]) -> Option<&'a Bound<'a>> {
        let mut is_auto = |bound: &Bound<'a>| {
            matches!(bound, Bound::Named(path)
                if self.trait_at(home, path).and_then(|def| def.known).is_some_and(KnownTrait::is_auto))
        };
        bounds.iter().find(|bound| !is_auto(bound)).or(bounds.first())
    }

    pub(super) fn head_of_dyn(
        &mut self,
        home: Home<'a>,
        bounds: &'a [Bound<'a>],
    ) -> Option<Head<'a>> {
        match self.principal(home, bounds)? {
            Bound::Callable(_) => Some(Head::Dyn),
            Bound::Named(path) => self.trait_at(home, path).map(Head::Object),
        }
    }

    /// The traits that have a member called `name` which code from `origin` can use.
    pub fn traits_with(&self, name: &str, origin: Origin) -> SmallVec<[Trait<'a>; 2]> {
        let own = self.traits.own.get(name).filter(|_| origin == Origin::Program);
        let of_prelude = self.prelude_trait_members().get(name).into_iter().flatten();
        let visible =
            of_prelude.filter(|(_, member)| origin == Origin::Prelude || member.is_public);
        let forced = visible.filter_map(|(deferred, _)| match self.force_def(deferred) {
            Def::Trait(def) => Some(def),
            _ => None,
        });
        own.into_iter().flatten().copied().chain(forced).collect()
    }

    /// The names of the members of all traits, for suggestions.
    pub fn trait_member_names(&self) -> impl Iterator<Item = &'a str> {
        self.traits.own.keys().chain(self.prelude_trait_members().keys()).copied()
    }

    fn prelude_trait_members(
        &self,
    ) -> &FxHashMap<&'a str, ByMember<(&'a Deferred<'a>, &'a Item<'a>)>> {
        self.traits.prelude_members.get_or_init(|| {
            let mut table = FxHashMap::<_, ByMember<_>>::default();
            for &deferred in &self.traits.of_prelude {
                for member in deferred.owner.iter().flat_map(|block| &block.outline.contents().root)
                {
                    table.entry(member.name.text).or_default().push((deferred, member));
                }
            }
            table
        })
    }

    /// Whether Rust would consider the methods of `def` in `home`: the trait is declared or imported
    /// there, or is in Rust's prelude.
    pub fn is_in_scope(&self, def: Trait<'a>, home: Home<'a>) -> bool {
        let names_it = |scope| {
            self.lookup_in(scope, home.origin, Namespace::Type, def.name.text)
                == Some(Def::Trait(def))
                || self.scopes[scope].renamed_traits.contains(&def)
        };
        def.known.is_some_and(KnownTrait::is_always_in_scope)
            || self.enclosing(home.scope).take_while(|&scope| scope != Self::RUNTIME).any(names_it)
    }

    /// The program's `impl`s of `def` for `head`, which is `None` for blanket `impl`s.
    pub fn own_impls(&self, def: Trait<'a>, head: Option<Head<'a>>) -> &[Impl<'a>] {
        let impls = self.impls.get(&head.into()).and_then(|impls| impls.own_traits.get(&def));
        impls.map_or(&[], Vec::as_slice)
    }

    /// Adds the prelude's `impl`s of `def` for `head` to `found`.
    pub fn prelude_impls(
        &mut self,
        def: Trait<'a>,
        head: Option<Head<'a>>,
        found: &mut impl Extend<Impl<'a>>,
    ) {
        let impls = self.impls.get(&head.into()).filter(|_| def.home.origin == Origin::Prelude);
        let blocks = impls.into_iter().flat_map(|impls| &impls.prelude_traits).copied();
        let named: SmallVec<[_; 4]> =
            blocks.filter(|block| block.outline.of_trait == Some(def.name.text)).collect();
        for block in named {
            // Two traits may share a name, as `fmt::Write` and `io::Write` do.
            let owner = self.force_impl(block);
            if owner.role() == Role::Inherent
                && let Some(path) = &owner.syntax.of_trait
                && let Some(implemented) = self.trait_at(owner.home, path)
            {
                owner.role.set(Role::Implements(implemented));
            }
            found.extend((owner.role() == Role::Implements(def)).then_some(owner));
        }
    }

    /// Whether anyone implements `known` for `head` itself.
    pub fn has_impls(&self, known: KnownTrait, head: Head<'a>) -> bool {
        self.impls.get(&Some(head).into()).is_some_and(|impls| {
            impls.own_traits.keys().any(|def| def.is(known))
                || impls.prelude_traits.iter().any(|it| it.outline.of_trait == Some(known.name()))
        })
    }

    /// The program's `impl`s of traits, in the order found. Checking a function may add to them.
    pub fn trait_impls(&self) -> &[Impl<'a>] {
        &self.traits.impls
    }

    /// The trait `known`, if the program has an `impl` of it.
    pub fn implemented(&self, known: KnownTrait) -> Option<Trait<'a>> {
        let def = (!self.traits.implemented.is_empty()).then(|| known.def(self))?;
        self.traits.implemented.contains(&def).then_some(def)
    }
}
