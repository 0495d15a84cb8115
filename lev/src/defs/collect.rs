//! Enters items into scopes, then resolves imports and indexes `impl`s.

use std::collections::hash_map;

use super::{
    Adt, AdtDef, AliasDef, ConstantDef, Def, Definitions, Entry, FunctionDef, Home, Impl, ImplDef,
    Member, Namespace, Role, ScopeId, builtin,
};
use crate::limits::{MAX_NESTING, ensure_stack};
use crate::syntax::Origin;
use crate::syntax::ast::{self, Ident, Item, ItemKind, PatternKind, Shape, TypeKind};
use crate::syntax::outline::OutlineKind;
use crate::ty::{Head, PointerKind};
use crate::unique::Unique;
use levare_eval::Diagnostic;

/// Imports, `impl`s and unnamed constants, which are processed after all other names are declared.
pub(super) type Pending<'a> = Vec<(Home<'a>, &'a Item<'a>)>;

impl<'a> Definitions<'a> {
    /// Adds lists of items that may refer to each other.
    pub fn collect(&mut self, lists: impl IntoIterator<Item = (Home<'a>, &'a [Item<'a>])>) {
        let (mut pending, outer) = (Pending::new(), self.collecting);
        for (home, items) in lists {
            self.collecting = home.provenance();
            items.iter().for_each(|item| self.declare(home, item, &mut pending));
        }
        let is_import = |(_, item): &mut (_, &Item<'a>)| {
            matches!(item.kind, ItemKind::Use(_) | ItemKind::UseAll(_))
        };
        self.import_all(pending.extract_if(.., is_import).collect());
        for (home, item) in pending {
            match &item.kind {
                ItemKind::Impl(syntax) if self.is_for_unknown_type(home, syntax) => {}
                ItemKind::Impl(syntax) => {
                    let owner = Unique::new(self.arena, ImplDef::new(home, syntax, None));
                    match self.head_of(owner) {
                        Some(Head::Error) => self.computed_impls.push(owner),
                        head => self.add_impl(owner, head),
                    }
                }
                ItemKind::Constant(_) => self.collect_unnamed(home, item),
                ItemKind::Outline(outline) if let OutlineKind::Impl(subject) = outline.sort => {
                    self.defer_impl(home, item.name, outline, subject)
                }
                _ => unreachable!("nothing else waits"),
            }
        }
        self.collecting = outer;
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

    pub(super) fn declare(
        &mut self,
        home: Home<'a>,
        item: &'a Item<'a>,
        pending: &mut Pending<'a>,
    ) {
        match &item.kind {
            ItemKind::Impl(_) | ItemKind::Use(_) | ItemKind::UseAll(_) => {
                pending.push((home, item))
            }
            ItemKind::Outline(outline) => self.declare_outline(home, item, outline, pending),
            ItemKind::Adt(syntax) => self.declare_adt(home, item, syntax),
            ItemKind::Trait(syntax) => self.declare_trait(home, item, syntax),
            ItemKind::Module(items) => _ = self.declare_module(home, item, items, pending),
            ItemKind::Broken(error) => self.bind_broken(home, item, Def::Broken(error)),
            &ItemKind::ModuleFile(file) => {
                let id = std::ptr::from_ref(file);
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
                if item.name.text == "_" && matches!(item.kind, ItemKind::Constant(_)) {
                    pending.push((home, item));
                }
            }
        }
    }

    /// Collects the items in the block of a `const _`, which exists to hold `impl`s.
    fn collect_unnamed(&mut self, home: Home<'a>, item: &'a Item<'a>) {
        if let ItemKind::Constant(ast::Constant { value: Some(value), .. }) = item.kind {
            self.collect_blocks(home, value);
        }
    }

    /// Collects the items of `expr` if it is a block, and those of the blocks that are its statements.
    fn collect_blocks(&mut self, mut home: Home<'a>, expr: ast::ExprId<'a>) {
        let ast::ExprKind::Block(block) = &home.tree[expr].kind else { return };
        if !block.items.is_empty() {
            home.scope = ensure_stack(|| self.block_scope(home, expr, &block.items));
        }
        let statements = block.statements.iter().filter_map(|statement| match *statement {
            ast::Statement::Discard(inner) | ast::Statement::Unit(inner) => Some(inner),
            _ => None,
        });
        for inner in statements.chain(block.tail) {
            ensure_stack(|| self.collect_blocks(home, inner));
        }
    }

    /// Declares a module. Unlike a program's, a prelude module sees the names of its parent, and
    /// several files may add to it.
    pub(super) fn declare_module(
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
                let parent = self.crates.of(home).map_or(home.scope, |it| it.extern_prelude);
                let scope = self.add_module(Some(parent), Some(self.scopes[home.scope].module));
                self.bind(home, item, Namespace::Type, Def::Module(scope));
                self.primitives.extend(builtin(name).map(|head| (scope, head)));
                scope
            }
        };
        let module =
            if is_own { self.arena.alloc_str(&format!("{}{name}::", home.module)) } else { "" };
        ensure_stack(|| {
            items
                .iter()
                .for_each(|item| self.declare(Home { scope, module, ..home }, item, pending))
        });
        scope
    }

    fn declare_adt(&mut self, home: Home<'a>, item: &'a Item<'a>, syntax: &'a ast::Adt<'a>) {
        let adt = Unique::new(self.arena, AdtDef::new(item.name, home, syntax));
        self.bind(home, item, Namespace::Type, Def::Adt(adt));
        self.record(home, Def::Adt(adt), None);
        if !syntax.is_enum && adt.variant(0).shape != Shape::Record {
            self.bind(home, item, Namespace::Value, Def::Variant(adt, 0));
        }
        self.index_parts(adt);
    }

    /// Notes the positions of a type's variants and fields, by their names.
    pub(super) fn index_parts(&mut self, adt: Adt<'a>) {
        for (index, variant) in (0..).zip(&adt.syntax.variants) {
            for (position, field) in variant.fields.iter().enumerate() {
                if let Some(name) = field.name
                    && let Some(first) = self.fields.insert((adt, index, name.text), position)
                {
                    self.duplicate(variant.fields[first].name.unwrap_or(name), name);
                }
            }
            if adt.syntax.is_enum
                && let Some(first) = self.variants.insert((adt, variant.name.text), index)
            {
                self.duplicate(adt.variant(first).name, variant.name);
            }
        }
    }

    /// Defines a function, a constant or an alias. Returns `None` if `item` only adds a clause to
    /// the `earlier` function of the same name.
    pub(super) fn define(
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
        let (arena, name, origin) = (self.arena, item.name, home.origin);
        // The members of a program's traits are as public as the trait. The prelude's say so.
        let is_of_trait = owner.is_some_and(|owner| owner.role() != Role::Inherent);
        let is_public = item.is_public || is_of_trait && origin == Origin::Program;
        let linkage = item.linkage.as_deref();
        Some(match &item.kind {
            ItemKind::Function(_) | ItemKind::Outline(_) => Def::Function(Unique::new(
                arena,
                FunctionDef { name, owner, origin, home, is_public, linkage, item },
            )),
            ItemKind::Constant(syntax) => Def::Constant(Unique::new(
                arena,
                ConstantDef { name, owner, home, syntax, linkage, is_public },
            )),
            &ItemKind::Alias(ref generics, ty) => {
                Def::Alias(Unique::new(arena, AliasDef { name, owner, home, generics, ty }))
            }
            _ => return None,
        })
    }

    fn record(&mut self, home: Home<'a>, def: Def<'a>, owner: Option<Impl<'a>>) {
        if home.origin == Origin::Program && !home.provenance().is_on_demand {
            self.declared.push((def, owner));
        }
    }

    pub(super) fn entry_for(&self, home: Home<'a>, item: &Item<'a>, def: Def<'a>) -> Entry<'a> {
        Entry {
            is_visible: is_visible(home, item),
            is_public: item.is_public,
            restriction: self.restriction(home, item),
            ..Entry::public(def, item.name)
        }
    }

    pub(super) fn bind(
        &mut self,
        home: Home<'a>,
        item: &Item<'a>,
        namespace: Namespace,
        def: Def<'a>,
    ) {
        let entry = self.entry_for(home, item, def);
        if let Def::Trait(imported) = def
            && imported.name.text != item.name.text
        {
            self.scopes[home.scope].renamed_traits.push(imported);
        }
        match self.scopes[home.scope].names.known.entry((namespace, item.name.text)) {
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

    pub(super) fn duplicate(&mut self, first: Ident<'a>, again: Ident<'a>) {
        let error = Diagnostic::error(format!("`{}` is defined more than once", again.text));
        self.report(error.at(again.span).with_label(first.span, "first defined here"));
    }

    fn error(&mut self, name: Ident<'a>, message: String) {
        self.report(Diagnostic::error(message).at(name.span));
    }

    pub fn add_impl(&mut self, owner: Impl<'a>, head: Option<Head<'a>>) {
        let (home, syntax) = (owner.home, owner.syntax);
        let is_own = match head {
            Some(Head::Adt(adt)) => adt.home.origin == Origin::Program,
            Some(Head::Object(def)) => def.home.origin == Origin::Program,
            _ => false,
        };
        if let Some(path) = &syntax.of_trait {
            return self.add_trait_impl(owner, path, head);
        } else if !is_own {
            let error =
                Diagnostic::error("an `impl` must be for a struct or an enum of this program")
                    .with_help("to add methods to another type, define a trait and implement that");
            return self.report(error.at(home.tree[syntax.self_type].span));
        }
        for item in &syntax.items {
            // A generic type may define the same name in several `impl`s, for different generic
            // arguments.
            let may_differ =
                !matches!(head, Some(Head::Adt(adt)) if adt.syntax.generics.params.is_empty());
            let named = self.own_members(head, item.name.text);
            let rivals = named.iter().rev().take_while(|it| it.owner == owner);
            let earlier = if may_differ { rivals.last() } else { named.first() }.map(|it| it.def);
            let Some(def) = self.define(home, item, Some(owner), earlier) else { continue };
            match earlier {
                Some(Def::Function(first)) => self.duplicate(first.name, item.name),
                Some(Def::Constant(first)) => self.duplicate(first.name, item.name),
                _ => {}
            }
            self.add_member(head, item.name.text, Member { def, owner });
        }
    }

    /// The type constructor that an `impl` is for. It is `None` for a generic parameter or an
    /// unresolved name, and `Head::Error` for a computed type.
    pub(super) fn head_of(&mut self, owner: Impl<'a>) -> Option<Head<'a>> {
        self.head_of_type(owner.home, owner.syntax.self_type, &owner.syntax.generics)
    }

    pub(super) fn head_of_type(
        &mut self,
        mut home: Home<'a>,
        mut ty: ast::TypeId<'a>,
        mut generics: &'a ast::Generics<'a>,
    ) -> Option<Head<'a>> {
        for _ in 0..MAX_NESTING {
            let path: Vec<_> = match &home.tree[ty].kind {
                TypeKind::Array(..) => return Some(Head::Array),
                TypeKind::Slice(_) => return Some(Head::Slice),
                TypeKind::Computed(_) => return Some(Head::Error),
                TypeKind::Tuple(_) => return Some(Head::Tuple),
                TypeKind::Never => return Some(Head::Never),
                TypeKind::Function(..) => return Some(Head::Signature),
                TypeKind::Dyn(bounds) => return self.head_of_dyn(home, bounds),
                TypeKind::RawPointer(_) => return Some(Head::Pointer(PointerKind::Raw)),
                &TypeKind::Reference(mutability, _) => {
                    return Some(Head::Pointer(PointerKind::Reference(mutability)));
                }
                TypeKind::Path(path) if path.qualifier.is_none() => path.names(),
                _ => return None,
            };
            if generics.declares(path[0].text) {
                return None;
            }
            match self.resolve(home, &path, Namespace::Type).ok()? {
                Def::Adt(adt) => return Some(Head::Adt(adt)),
                Def::Builtin(head) => return Some(head),
                Def::Trait(def) => return Some(Head::Object(def)),
                Def::Module(scope) => return self.primitive_of(scope),
                Def::Alias(alias) => (home, ty, generics) = (alias.home, alias.ty, alias.generics),
                _ => return None,
            }
        }
        None
    }
}

pub(super) fn is_visible(home: Home<'_>, item: &Item<'_>) -> bool {
    item.is_public || home.origin == Origin::Program
}

/// Whether a clause is refutable. Two irrefutable functions with the same name are a duplicate
/// definition, not two clauses.
fn can_fail<'a>((syntax, home): (&ast::Function<'a>, Home<'a>)) -> bool {
    let is_variable = |param: &ast::Param<'a>| match &home.tree[param.pattern].kind {
        PatternKind::Binding(binding) => {
            binding.subpattern.is_none() && !binding.name.text.starts_with(char::is_uppercase)
        }
        kind => matches!(kind, PatternKind::Wildcard),
    };
    syntax.guard.is_some() || !syntax.params.iter().all(is_variable)
}
