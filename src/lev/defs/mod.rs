//! What a program defines, and the scopes in which names find it.

mod collect;

use bumpalo::Bump;
use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;

use super::prelude::KnownType;
use super::syntax::Origin;
use super::syntax::ast::{self, FloatTy, Ident, IntTy, ItemKind, Spelled, Tree};
use super::ty::{Head, PointerKind};
use super::unique::Unique;
use crate::Diagnostic;

pub(super) type Adt<'a> = Unique<'a, AdtDef<'a>>;
pub(super) type Function<'a> = Unique<'a, FunctionDef<'a>>;
pub(super) type Constant<'a> = Unique<'a, ConstantDef<'a>>;
pub(super) type Alias<'a> = Unique<'a, AliasDef<'a>>;
pub(super) type Impl<'a> = Unique<'a, ImplDef<'a>>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct ScopeId(u32);
entity_impl!(ScopeId);

/// Where a piece of syntax was written.
#[derive(Clone, Copy)]
pub(super) struct Home<'a> {
    pub tree: &'a Tree<'a>,
    pub scope: ScopeId,
    pub origin: Origin,
}

pub(super) struct AdtDef<'a> {
    pub name: Ident<'a>,
    pub home: Home<'a>,
    pub syntax: &'a ast::Adt<'a>,
    pub known: Option<KnownType>,
}

pub(super) struct FunctionDef<'a> {
    pub name: Ident<'a>,
    pub owner: Option<Impl<'a>>,
    pub origin: Origin,
    home: Home<'a>,
    item: &'a ItemKind<'a>,
}

pub(super) struct ConstantDef<'a> {
    pub name: Ident<'a>,
    pub owner: Option<Impl<'a>>,
    pub home: Home<'a>,
    pub syntax: &'a ast::Constant<'a>,
    pub is_public: bool,
}

pub(super) struct AliasDef<'a> {
    pub name: Ident<'a>,
    pub home: Home<'a>,
    pub generics: &'a ast::Generics<'a>,
    pub ty: ast::TypeId<'a>,
}

pub(super) struct ImplDef<'a> {
    pub home: Home<'a>,
    pub syntax: &'a ast::Impl<'a>,
}

impl<'a> AdtDef<'a> {
    pub fn variant(&self, index: u32) -> &'a ast::Variant<'a> {
        &self.syntax.variants[index as usize]
    }

    /// Whether this is an enum that is nothing but its tag.
    pub fn is_fieldless_enum(&self) -> bool {
        self.syntax.is_enum && self.syntax.variants.iter().all(|variant| variant.fields.is_empty())
    }
}

impl<'a> FunctionDef<'a> {
    /// The function's first clause, and where it is.
    pub fn syntax(&self) -> (&'a ast::Function<'a>, Home<'a>) {
        match self.item {
            ItemKind::Function(function) => (function, self.home),
            ItemKind::Outline(outline) => {
                let parsed = outline.function();
                (&parsed.root, Home { tree: &parsed.tree, ..self.home })
            }
            _ => unreachable!("a function is defined by a function item"),
        }
    }
}

/// What a name can mean.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Def<'a> {
    Function(Function<'a>),
    Constant(Constant<'a>),
    /// A variant, or as a value a unit or tuple struct.
    Variant(Adt<'a>, u32),
    Adt(Adt<'a>),
    Alias(Alias<'a>),
    /// A type that the compiler itself provides.
    Builtin(Head<'a>),
    Module(ScopeId),
    Trait,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Namespace {
    Type,
    Value,
}

/// A definition under a name.
#[derive(Clone, Copy)]
struct Entry<'a> {
    def: Def<'a>,
    name: Ident<'a>,
    /// Whether programs can see it. They see all of their own.
    is_visible: bool,
}

struct Scope<'a> {
    parent: Option<ScopeId>,
    names: FxHashMap<(Namespace, &'a str), Entry<'a>>,
}

/// An item of an `impl`.
#[derive(Clone, Copy)]
pub(super) struct Member<'a> {
    pub def: Def<'a>,
    pub owner: Impl<'a>,
    is_visible: bool,
}

pub(super) struct Definitions<'a> {
    arena: &'a Bump,
    scopes: PrimaryMap<ScopeId, Scope<'a>>,
    /// Members by the head of their `impl`'s type, which is `None` for `impl<T> T`.
    members: FxHashMap<(Option<Head<'a>>, &'a str), Vec<Member<'a>>>,
    variants: FxHashMap<(Adt<'a>, &'a str), u32>,
    /// The clauses after a function's first.
    later_clauses: FxHashMap<Function<'a>, Vec<&'a ast::Function<'a>>>,
    block_scopes: FxHashMap<ast::ExprId<'a>, ScopeId>,
    /// The program's own definitions in the order found, with the `impl` that each is in.
    pub declared: Vec<(Def<'a>, Option<Impl<'a>>)>,
    pub errors: Vec<Diagnostic>,
}

impl<'a> Definitions<'a> {
    /// The scope of the prelude, which is also `std`.
    pub const PRELUDE: ScopeId = ScopeId(0);
    /// The scope of the program's file.
    pub const ROOT: ScopeId = ScopeId(1);

    pub fn new(arena: &'a Bump) -> Self {
        let mut definitions = Self {
            arena,
            scopes: PrimaryMap::new(),
            members: FxHashMap::default(),
            variants: FxHashMap::default(),
            later_clauses: FxHashMap::default(),
            block_scopes: FxHashMap::default(),
            declared: Vec::new(),
            errors: Vec::new(),
        };
        definitions.add_scope(None);
        definitions.add_scope(Some(Self::PRELUDE));
        definitions
    }

    fn add_scope(&mut self, parent: Option<ScopeId>) -> ScopeId {
        self.scopes.push(Scope { parent, names: FxHashMap::default() })
    }

    /// What `name` means at the start of a path written in `home`.
    pub fn lookup(&self, home: Home<'a>, namespace: Namespace, name: &'a str) -> Option<Def<'a>> {
        let mut scopes = self.enclosing(home.scope);
        let found = scopes.find_map(|scope| self.lookup_in(scope, home.origin, namespace, name));
        found.or_else(|| match (namespace, name) {
            (Namespace::Value, _) => None,
            (_, "std" | "core" | "alloc") => Some(Def::Module(Self::PRELUDE)),
            (_, "crate" | "self") => Some(Def::Module(Self::ROOT)),
            _ => builtin(name).map(Def::Builtin),
        })
    }

    fn enclosing(&self, scope: ScopeId) -> impl Iterator<Item = ScopeId> {
        std::iter::successors(Some(scope), |&scope| self.scopes[scope].parent)
    }

    /// What `scope` itself calls `name`, if code from `origin` may see it.
    pub fn lookup_in(
        &self,
        scope: ScopeId,
        origin: Origin,
        namespace: Namespace,
        name: &'a str,
    ) -> Option<Def<'a>> {
        let entry = self.scopes[scope].names.get(&(namespace, name))?;
        (entry.is_visible || origin == Origin::Prelude).then_some(entry.def)
    }

    /// Every name in `namespace` that code in `home` can use, for suggestions.
    pub fn visible_names(
        &self,
        home: Home<'a>,
        namespace: Namespace,
    ) -> impl Iterator<Item = &'a str> {
        let entries = self.enclosing(home.scope).flat_map(|scope| &self.scopes[scope].names);
        entries
            .filter(move |(key, entry)| key.0 == namespace && entry.is_visible)
            .map(|(key, _)| key.1)
    }

    pub fn variant(&self, adt: Adt<'a>, name: &'a str) -> Option<u32> {
        self.variants.get(&(adt, name)).copied()
    }

    /// The members called `name` in `impl`s for `head`. Whether one applies depends on its arguments.
    pub fn members(
        &self,
        head: Option<Head<'a>>,
        name: &'a str,
        origin: Origin,
    ) -> impl Iterator<Item = Member<'a>> {
        let members = self.members.get(&(head, name)).into_iter().flatten().copied();
        members.filter(move |member| member.is_visible || origin == Origin::Prelude)
    }

    /// The names of the members of `impl`s for `head`, for suggestions.
    pub fn member_names(&self, head: Head<'a>) -> impl Iterator<Item = &'a str> {
        let own = self
            .members
            .iter()
            .filter(move |(key, members)| key.0 == Some(head) && members[0].is_visible);
        own.map(|(key, _)| key.1)
    }

    pub fn clauses(&self, function: Function<'a>) -> Vec<&'a ast::Function<'a>> {
        let later = self.later_clauses.get(&function).into_iter().flatten().copied();
        std::iter::once(function.syntax().0).chain(later).collect()
    }
}

/// The built-in type called `name`.
pub(super) fn builtin<'a>(name: &str) -> Option<Head<'a>> {
    match name {
        "bool" => Some(Head::Bool),
        "char" => Some(Head::Char),
        "str" => Some(Head::Str),
        "Box" => Some(Head::Pointer(PointerKind::Box)),
        "Rc" => Some(Head::Pointer(PointerKind::Rc)),
        _ => IntTy::from_name(name).map(Head::Int).or(FloatTy::from_name(name).map(Head::Float)),
    }
}

/// The feature that a name belongs to, if Rust or a fuller Lev has it and this one does not.
pub(super) fn missing_feature(name: &str) -> Option<&'static str> {
    Some(match name {
        "i128" | "u128" => "128-bit integers",
        "f16" | "f128" => "`f16` and `f128`",
        "super" => "modules",
        "any" | "Any" | "type_name" => "dynamic values (`any`)",
        "catch_panic" | "catch_unwind" => "catching panics",
        "Channel" | "sleep" | "now" | "timeout" => "tasks and channels",
        "parallel" | "thread" | "sync" | "Arc" | "Mutex" => "threads",
        "Type" | "type_info" | "declare" | "define" | "find_type" => "types as values",
        "transmute" | "ptr" | "MaybeUninit" | "NonNull" => "raw pointers and `transmute`",
        "note" | "chord" | "tempo" | "cc" | "bend" => "music",
        "io" | "fs" | "env" | "net" | "process" | "Instant" | "SystemTime" => {
            "access to the system (files, input, processes and clocks)"
        }
        _ => return None,
    })
}
