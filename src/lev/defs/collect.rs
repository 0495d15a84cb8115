//! Enters items into scopes, then resolves imports and indexes `impl`s.

use std::collections::hash_map;

use super::{
    AdtDef, AliasDef, ConstantDef, Def, Definitions, Entry, FunctionDef, Home, Impl, ImplDef,
    Member, Namespace, ScopeId, builtin,
};
use crate::Diagnostic;
use crate::lev::limits::{MAX_NESTING, with_stack};
use crate::lev::prelude::KnownType;
use crate::lev::syntax::Origin;
use crate::lev::syntax::ast::{self, Ident, Item, ItemKind, PatternKind, Shape, Spelled, TypeKind};
use crate::lev::ty::{Head, PointerKind};
use crate::lev::unique::Unique;

/// Items that must wait until the names around them are declared.
pub(super) type Pending<'a> = Vec<(Home<'a>, &'a Item<'a>)>;

impl<'a> Definitions<'a> {
    /// Adds lists of items that may refer to each other.
    pub fn collect(&mut self, lists: impl IntoIterator<Item = (Home<'a>, &'a [Item<'a>])>) {
        let mut pending = Pending::new();
        for (home, items) in lists {
            items.iter().for_each(|item| self.declare(home, item, &mut pending));
        }
        let (impls, imports): (Pending<'a>, _) =
            pending.into_iter().partition(|(_, item)| matches!(item.kind, ItemKind::Impl(_)));
        self.import_all(imports);
        for (home, item) in impls {
            if let ItemKind::Impl(syntax) = &item.kind {
                let owner = Unique::new(self.arena, ImplDef { home, syntax });
                match self.head_of(home, syntax.self_type, &syntax.generics, MAX_NESTING) {
                    Some(Head::Error) => self.computed_impls.push(owner),
                    head => self.add_impl(owner, head),
                }
            }
        }
    }

    /// The scope of a block that holds items. It is the same in every instance of the function.
    pub fn block_scope(
        &mut self,
        home: Home<'a>,
        block: ast::ExprId<'a>,
        items: &'a [Item<'a>],
    ) -> ScopeId {
        if let Some(&scope) = self.block_scopes.get(&block) {
            return scope;
        }
        let scope = self.add_block(home.scope);
        self.block_scopes.insert(block, scope);
        self.collect([(Home { scope, ..home }, items)]);
        scope
    }

    fn declare(&mut self, home: Home<'a>, item: &'a Item<'a>, pending: &mut Pending<'a>) {
        match &item.kind {
            ItemKind::Impl(_) | ItemKind::Use(_) | ItemKind::UseAll(_) => {
                pending.push((home, item))
            }
            ItemKind::Adt(syntax) => self.declare_adt(home, item, syntax),
            ItemKind::Trait => self.bind(home, item, Namespace::Type, Def::Trait),
            ItemKind::Module(items) => _ = self.declare_module(home, item, items, pending),
            ItemKind::ModuleFile => {
                let (id, file) = self.module_files[&item.name.span];
                if let Some(&scope) = self.file_scopes.get(&id) {
                    return self.bind(home, item, Namespace::Type, Def::Module(scope));
                }
                let scope = self.declare_module(
                    Home { tree: &file.tree, ..home },
                    item,
                    &file.root,
                    pending,
                );
                self.file_scopes.insert(id, scope);
            }
            _ => {
                let is_alias = matches!(item.kind, ItemKind::Alias(..));
                let namespace = if is_alias { Namespace::Type } else { Namespace::Value };
                let earlier = self.lookup_in(home.scope, home.origin, namespace, item.name.text);
                if let Some(def) = self.define(home, item, None, earlier) {
                    self.bind(home, item, namespace, def);
                }
            }
        }
    }

    /// A module of the prelude sees the names around it, and several files may add to it.
    fn declare_module(
        &mut self,
        home: Home<'a>,
        item: &'a Item<'a>,
        items: &'a [Item<'a>],
        pending: &mut Pending<'a>,
    ) -> ScopeId {
        let (name, is_own) = (item.name.text, home.origin == Origin::Program);
        let scope = match self.lookup_in(home.scope, home.origin, Namespace::Type, name) {
            Some(Def::Module(scope)) if !is_own => scope,
            _ => {
                let parent = if is_own { Self::RUNTIME } else { home.scope };
                let scope = self.add_module(Some(parent), Some(self.scopes[home.scope].module));
                self.bind(home, item, Namespace::Type, Def::Module(scope));
                scope
            }
        };
        let module =
            if is_own { self.arena.alloc_str(&format!("{}{name}::", home.module)) } else { "" };
        with_stack(|| {
            items
                .iter()
                .for_each(|item| self.declare(Home { scope, module, ..home }, item, pending))
        });
        scope
    }

    fn declare_adt(&mut self, home: Home<'a>, item: &'a Item<'a>, syntax: &'a ast::Adt<'a>) {
        let known = KnownType::from_name(item.name.text).filter(|_| home.origin == Origin::Prelude);
        let adt = Unique::new(self.arena, AdtDef { name: item.name, home, syntax, known });
        self.bind(home, item, Namespace::Type, Def::Adt(adt));
        self.record(home, Def::Adt(adt), None);
        for (index, variant) in (0..).zip(&syntax.variants) {
            let mut fields = rustc_hash::FxHashMap::default();
            for name in variant.fields.iter().filter_map(|field| field.name) {
                fields
                    .insert(name.text, name)
                    .into_iter()
                    .for_each(|first| self.duplicate(first, name));
            }
            if !syntax.is_enum && variant.shape != Shape::Record {
                self.bind(home, item, Namespace::Value, Def::Variant(adt, index));
            } else if syntax.is_enum
                && let Some(first) = self.variants.insert((adt, variant.name.text), index)
            {
                self.duplicate(adt.variant(first).name, variant.name);
            }
        }
    }

    /// The definition that a function, constant or alias makes, unless it only adds a clause to
    /// the `earlier` holder of its name.
    fn define(
        &mut self,
        home: Home<'a>,
        item: &'a Item<'a>,
        owner: Option<Impl<'a>>,
        earlier: Option<Def<'a>>,
    ) -> Option<Def<'a>> {
        if let (ItemKind::Function(clause), Some(Def::Function(first))) = (&item.kind, earlier)
            && first.linkage.is_none()
            && item.linkage.is_none()
            && (can_fail(first.syntax()) || can_fail((clause, home)))
        {
            self.later_clauses.entry(first).or_default().push(clause);
            return None;
        }
        let def = self.definition(home, item, owner);
        match def {
            Some(def) => self.record(home, def, owner),
            None => self
                .error(item.name, "an `impl` holds only functions, constants and types".to_owned()),
        }
        def
    }

    /// The definition that `item` makes, if it is a function, a constant or an alias.
    pub(super) fn definition(
        &self,
        home: Home<'a>,
        item: &'a Item<'a>,
        owner: Option<Impl<'a>>,
    ) -> Option<Def<'a>> {
        let (arena, name, origin, is_public) = (self.arena, item.name, home.origin, item.is_public);
        Some(match &item.kind {
            ItemKind::Function(_) | ItemKind::Outline(_) => {
                let (linkage, item) = (item.linkage.as_ref(), &item.kind);
                Def::Function(Unique::new(
                    arena,
                    FunctionDef { name, owner, origin, home, is_public, linkage, item },
                ))
            }
            ItemKind::Constant(syntax) => Def::Constant(Unique::new(
                arena,
                ConstantDef { name, owner, home, syntax, is_public },
            )),
            &ItemKind::Alias(ref generics, ty) => {
                Def::Alias(Unique::new(arena, AliasDef { name, home, generics, ty }))
            }
            _ => return None,
        })
    }

    fn record(&mut self, home: Home<'a>, def: Def<'a>, owner: Option<Impl<'a>>) {
        if home.origin == Origin::Program {
            self.declared.push((def, owner));
        }
    }

    pub(super) fn bind(
        &mut self,
        home: Home<'a>,
        item: &Item<'a>,
        namespace: Namespace,
        def: Def<'a>,
    ) {
        let entry = Entry {
            def,
            name: item.name,
            is_visible: is_visible(home, item),
            is_public: item.is_public,
            is_from_glob: false,
        };
        match self.scopes[home.scope].names.entry((namespace, item.name.text)) {
            _ if item.name.text == "_" => {}
            hash_map::Entry::Vacant(vacant) => drop(vacant.insert(entry)),
            hash_map::Entry::Occupied(mut first) if first.get().is_from_glob => {
                *first.get_mut() = entry
            }
            hash_map::Entry::Occupied(first) => {
                let first = first.get().name;
                self.duplicate(first, item.name);
            }
        }
    }

    fn duplicate(&mut self, first: Ident<'a>, again: Ident<'a>) {
        let error = Diagnostic::error(format!("`{}` is defined more than once", again.text));
        self.errors.push(error.at(again.span).with_label(first.span, "first defined here"));
    }

    fn error(&mut self, name: Ident<'a>, message: String) {
        self.errors.push(Diagnostic::error(message).at(name.span));
    }

    pub fn add_impl(&mut self, owner: Impl<'a>, head: Option<Head<'a>>) {
        let (home, syntax) = (owner.home, owner.syntax);
        if home.origin == Origin::Prelude {
            return self.add_prelude_impl(head, owner);
        }
        if !matches!(head, Some(Head::Adt(adt)) if adt.home.origin == Origin::Program) {
            let error =
                Diagnostic::error("an `impl` must be for a struct or an enum of this program");
            return self.errors.push(error.at(home.tree[syntax.self_type].span));
        }
        for item in &syntax.items {
            // Generic types may have one `impl` for each list of arguments.
            let may_differ =
                !matches!(head, Some(Head::Adt(adt)) if adt.syntax.generics.params.is_empty());
            let is_rival = |member: &Member<'a>| member.owner == owner || !may_differ;
            let earlier =
                self.members(head, item.name.text, home.origin).find(is_rival).map(|m| m.def);
            let Some(def) = self.define(home, item, Some(owner), earlier) else { continue };
            match earlier {
                Some(Def::Function(first)) => self.duplicate(first.name, item.name),
                Some(Def::Constant(first)) => self.duplicate(first.name, item.name),
                _ => {}
            }
            let member = Member { def, owner, is_visible: is_visible(home, item) };
            self.add_member(head, item.name.text, member);
        }
    }

    /// The head of a written type, unless it is one of `generics` or is unknown.
    /// That of a computed type is `Error`.
    fn head_of(
        &self,
        home: Home<'a>,
        ty: ast::TypeId<'a>,
        generics: &ast::Generics<'a>,
        aliases_left: usize,
    ) -> Option<Head<'a>> {
        let path = match &home.tree[ty].kind {
            TypeKind::Array(..) => return Some(Head::Array),
            TypeKind::Slice(_) => return Some(Head::Slice),
            TypeKind::Computed(_) => return Some(Head::Error),
            TypeKind::Tuple(_) => return Some(Head::Tuple),
            TypeKind::RawPointer(_) => return Some(Head::Pointer(PointerKind::Raw)),
            &TypeKind::Reference(mutability, _) => {
                return Some(Head::Pointer(PointerKind::Reference(mutability)));
            }
            TypeKind::Path(path) => {
                path.segments.iter().map(|segment| segment.name).collect::<Vec<_>>()
            }
            _ => return None,
        };
        if generics.declares(path[0].text) {
            return None;
        }
        match self.resolve(home, &path, Namespace::Type).ok()? {
            Def::Adt(adt) => Some(Head::Adt(adt)),
            Def::Builtin(head) => Some(head),
            Def::Module(_) => builtin(path[0].text),
            Def::Alias(alias) => {
                self.head_of(alias.home, alias.ty, alias.generics, aliases_left.checked_sub(1)?)
            }
            _ => None,
        }
    }
}

pub(super) fn is_visible(home: Home<'_>, item: &Item<'_>) -> bool {
    item.is_public || home.origin == Origin::Program
}

/// Whether some call may not match a clause. Two functions of one name that match every call are a
/// mistake, not two clauses.
fn can_fail<'a>((syntax, home): (&ast::Function<'a>, Home<'a>)) -> bool {
    let is_variable = |param: &ast::Param<'a>| match &home.tree[param.pattern].kind {
        PatternKind::Binding(binding) => {
            binding.subpattern.is_none() && !binding.name.text.starts_with(char::is_uppercase)
        }
        kind => matches!(kind, PatternKind::Wildcard),
    };
    syntax.guard.is_some() || !syntax.params.iter().all(is_variable)
}
