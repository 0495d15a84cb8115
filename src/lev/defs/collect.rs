//! Enters items into scopes, then resolves imports and indexes `impl`s.

use std::collections::hash_map;

use super::{
    AdtDef, AliasDef, ConstantDef, Def, Definitions, Entry, FunctionDef, Home, Impl, ImplDef,
    Member, Namespace, ScopeId, builtin, missing_feature,
};
use crate::Diagnostic;
use crate::lev::limits::MAX_NESTING;
use crate::lev::prelude::KnownType;
use crate::lev::syntax::Origin;
use crate::lev::syntax::ast::{self, Ident, Item, ItemKind, PatternKind, Shape, Spelled, TypeKind};
use crate::lev::ty::{Head, PointerKind};
use crate::lev::unique::Unique;
use crate::lev::unsupported;

const NAMESPACES: [Namespace; 2] = [Namespace::Type, Namespace::Value];

/// Items that must wait until the names around them are declared.
type Pending<'a> = Vec<(Home<'a>, &'a Item<'a>)>;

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
                self.add_impl(Unique::new(self.arena, ImplDef { home, syntax }));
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
        let scope = self.add_scope(Some(home.scope));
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
            ItemKind::Module(items) => {
                let scope = self.add_scope(Some(home.scope));
                self.bind(home, item, Namespace::Type, Def::Module(scope));
                items.iter().for_each(|item| self.declare(Home { scope, ..home }, item, pending));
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
        let (arena, name, origin) = (self.arena, item.name, home.origin);
        let def = match (&item.kind, earlier) {
            (ItemKind::Function(clause), Some(Def::Function(first)))
                if can_fail(first.syntax()) || can_fail((clause, home)) =>
            {
                self.later_clauses.entry(first).or_default().push(clause);
                return None;
            }
            (item @ (ItemKind::Function(_) | ItemKind::Outline(_)), _) => {
                Def::Function(Unique::new(arena, FunctionDef { name, owner, origin, home, item }))
            }
            (ItemKind::Constant(syntax), _) => {
                let is_public = item.is_public;
                Def::Constant(Unique::new(
                    arena,
                    ConstantDef { name, owner, home, syntax, is_public },
                ))
            }
            (&ItemKind::Alias(ref generics, ty), _) => {
                Def::Alias(Unique::new(arena, AliasDef { name, home, generics, ty }))
            }
            _ => {
                self.error(name, "an `impl` holds only functions, constants and types".to_owned());
                return None;
            }
        };
        self.record(home, def, owner);
        Some(def)
    }

    fn record(&mut self, home: Home<'a>, def: Def<'a>, owner: Option<Impl<'a>>) {
        if home.origin == Origin::Program {
            self.declared.push((def, owner));
        }
    }

    fn bind(&mut self, home: Home<'a>, item: &Item<'a>, namespace: Namespace, def: Def<'a>) {
        let entry = Entry { def, name: item.name, is_visible: is_visible(home, item) };
        match self.scopes[home.scope].names.entry((namespace, item.name.text)) {
            _ if item.name.text == "_" => {}
            hash_map::Entry::Vacant(vacant) => drop(vacant.insert(entry)),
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

    /// Resolves imports in rounds, since one may go through another.
    fn import_all(&mut self, mut imports: Pending<'a>) {
        // A name that is imported by itself hides one that comes with a `*`.
        imports.sort_by_key(|(_, item)| matches!(item.kind, ItemKind::UseAll(_)));
        let mut count = usize::MAX;
        while imports.len() < count {
            count = imports.len();
            imports.retain(|&(home, item)| self.import(home, item).is_err());
        }
        for (home, item) in imports {
            if let Err(name) = self.import(home, item) {
                let unknown = || format!("cannot find `{}` to import", name.text);
                self.error(name, missing_feature(name.text).map_or_else(unknown, unsupported));
            }
        }
    }

    /// Carries out a `use`, or gives the name in its path that cannot be found.
    fn import(&mut self, home: Home<'a>, item: &'a Item<'a>) -> Result<(), Ident<'a>> {
        match &item.kind {
            ItemKind::Use(path) => {
                let found = NAMESPACES.map(|namespace| self.resolve(home, path, namespace));
                if let [Err(name), Err(_)] = found {
                    return Err(name);
                }
                for (namespace, def) in NAMESPACES.into_iter().zip(found) {
                    def.into_iter().for_each(|def| self.bind(home, item, namespace, def));
                }
            }
            ItemKind::UseAll(path) => {
                let container = self.resolve(home, path, Namespace::Type)?;
                for (key, entry) in self.contents(container).ok_or(path[path.len() - 1])? {
                    self.scopes[home.scope].names.entry(key).or_insert(entry);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// What `use container::*` brings.
    fn contents(&self, container: Def<'a>) -> Option<Vec<((Namespace, &'a str), Entry<'a>)>> {
        Some(match container {
            Def::Module(scope) => {
                let visible = self.scopes[scope].names.iter().filter(|(_, entry)| entry.is_visible);
                visible.map(|(&key, &entry)| (key, entry)).collect()
            }
            Def::Adt(adt) if adt.syntax.is_enum => (0..)
                .zip(&adt.syntax.variants)
                .map(|(index, &ast::Variant { name, .. })| {
                    let entry = Entry { def: Def::Variant(adt, index), name, is_visible: true };
                    ((Namespace::Value, name.text), entry)
                })
                .collect(),
            _ => return None,
        })
    }

    /// Follows a path through modules and enums.
    fn resolve(
        &self,
        home: Home<'a>,
        path: &[Ident<'a>],
        namespace: Namespace,
    ) -> Result<Def<'a>, Ident<'a>> {
        let mut found = None;
        for (index, &name) in path.iter().enumerate() {
            let namespace = if index + 1 == path.len() { namespace } else { Namespace::Type };
            let next = match found {
                None => self.lookup(home, namespace, name.text),
                Some(Def::Module(scope)) => {
                    self.lookup_in(scope, home.origin, namespace, name.text).or_else(|| {
                        let is_type_in_std = scope == Self::PRELUDE && namespace == Namespace::Type;
                        builtin(name.text).filter(|_| is_type_in_std).map(Def::Builtin)
                    })
                }
                Some(Def::Adt(adt)) if namespace == Namespace::Value => {
                    self.variant(adt, name.text).map(|index| Def::Variant(adt, index))
                }
                Some(_) => None,
            };
            found = Some(next.ok_or(name)?);
        }
        Ok(found.expect("a path has a segment"))
    }

    fn add_impl(&mut self, owner: Impl<'a>) {
        let (home, syntax) = (owner.home, owner.syntax);
        let head = self.head_of(home, syntax.self_type, &syntax.generics, MAX_NESTING);
        let is_own = matches!(head, Some(Head::Adt(adt)) if adt.home.origin == Origin::Program);
        if home.origin == Origin::Program && !is_own {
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
            self.members.entry((head, item.name.text)).or_default().push(member);
        }
    }

    /// The head of a written type, unless it is one of `generics` or is unknown.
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
            TypeKind::Tuple(_) => return Some(Head::Tuple),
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

fn is_visible(home: Home<'_>, item: &Item<'_>) -> bool {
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
