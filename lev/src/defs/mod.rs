//! A program's definitions and scopes, and name lookup.

mod collect;
mod crates;
mod deferred;
mod import;
mod members;
mod traits;

use std::cell::{Cell, OnceCell};

use bumpalo::Bump;
use cranelift_entity::{PrimaryMap, entity_impl};
use levare_ir::{IntType, Span, Target};
use rustc_hash::FxHashMap;

use self::crates::Crates;
use self::deferred::{Deferred, DeferredImpl};
pub(super) use self::traits::{Role, Trait};
use super::limits::{Budget, MAX_ERRORS};
use super::prelude::KnownType;
use super::syntax::Origin;
use super::syntax::ast::{
    self, FloatTy, Ident, IntTy, ItemKind, Provenance, Spelled, Tree, TypeKind,
};
use super::syntax::outline::Outline;
use super::syntax::session::PRELUDE_CRATE;
use super::ty::{Head, Interner, PointerKind};
use super::unique::Unique;
use levare_eval::{Diagnostic, Severity};

pub(super) type Adt<'a> = Unique<'a, AdtDef<'a>>;
pub(super) type Function<'a> = Unique<'a, FunctionDef<'a>>;
pub(super) type Constant<'a> = Unique<'a, ConstantDef<'a>>;
pub(super) type Alias<'a> = Unique<'a, AliasDef<'a>>;
pub(super) type Impl<'a> = Unique<'a, ImplDef<'a>>;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct ScopeId(u32);
entity_impl!(ScopeId);

/// The context of a piece of syntax: its tree, its scope and its module.
#[derive(Clone, Copy)]
pub(super) struct Home<'a> {
    pub tree: &'a Tree<'a>,
    pub scope: ScopeId,
    pub origin: Origin,
    /// The path of the program's module, as in `shapes::flat::`. It is empty at the root.
    pub module: &'a str,
}

impl Home<'_> {
    /// The crate, the dialect and the edition of the code's file.
    pub fn provenance(self) -> Provenance {
        self.tree.provenance
    }

    /// Whether the code is in a `.rs` file or a crate, and so follows Rust's rules and not Lev's.
    pub fn is_rust(&self) -> bool {
        self.provenance().dialect == ast::Dialect::Rust
    }

    /// Whether the code's errors count only if it is reached: it is a dependency's, or under test.
    pub fn is_dependency(&self) -> bool {
        self.provenance().is_on_demand
    }
}

pub(super) struct AdtDef<'a> {
    pub name: Ident<'a>,
    pub home: Home<'a>,
    pub syntax: &'a ast::Adt<'a>,
    pub known: Option<KnownType>,
    is_fieldless_enum: bool,
    pub tail: Tail,
}

/// Whether a struct is unsized. Lev allows that only if its last field is all of it, so that a pointer
/// to the struct is a pointer to that field.
#[derive(Clone, Copy)]
pub(super) enum Tail {
    Sized,
    Unsized,
    /// As its generic argument of this index.
    Parameter(usize),
}

impl Tail {
    fn of<'a>(syntax: &ast::Adt<'a>, tree: &Tree<'a>) -> Self {
        let is_marker = |field: &ast::Field<'a>| matches!(&tree[field.ty].kind, TypeKind::Path(path) if path.last().name.text == "PhantomData");
        let fields = syntax.variants.first().filter(|_| !syntax.is_enum && !syntax.is_union);
        let Some((last, others)) = fields.and_then(|only| only.fields.split_last()) else {
            return Self::Sized;
        };
        let kind = &tree[last.ty].kind;
        let name = kind.as_ident().map(|name| name.text);
        match name.and_then(|name| syntax.generics.position(name)) {
            _ if !others.iter().all(is_marker) => Self::Sized,
            Some(index) if syntax.generics.params[index].may_be_unsized => Self::Parameter(index),
            None if name == Some("str")
                || matches!(kind, TypeKind::Slice(_) | TypeKind::Dyn(_)) =>
            {
                Self::Unsized
            }
            _ => Self::Sized,
        }
    }
}

pub(super) struct FunctionDef<'a> {
    pub name: Ident<'a>,
    pub owner: Option<Impl<'a>>,
    pub origin: Origin,
    pub home: Home<'a>,
    pub is_public: bool,
    pub linkage: Option<&'a ast::Linkage>,
    item: &'a ast::Item<'a>,
}

pub(super) struct ConstantDef<'a> {
    pub name: Ident<'a>,
    pub owner: Option<Impl<'a>>,
    pub home: Home<'a>,
    pub syntax: &'a ast::Constant<'a>,
    pub linkage: Option<&'a ast::Linkage>,
    pub is_public: bool,
}

pub(super) struct AliasDef<'a> {
    pub name: Ident<'a>,
    pub owner: Option<Impl<'a>>,
    pub home: Home<'a>,
    pub generics: &'a ast::Generics<'a>,
    pub ty: ast::TypeId<'a>,
}

/// An `impl`, or the body of a trait.
pub(super) struct ImplDef<'a> {
    pub home: Home<'a>,
    pub syntax: &'a ast::Impl<'a>,
    role: Cell<Role<'a>>,
    /// The outline that it was parsed from, if it is the prelude's.
    block: Option<&'a DeferredImpl<'a>>,
    /// The members of a trait or of an `impl` of one, sorted by name.
    items: OnceCell<&'a [&'a Deferred<'a>]>,
}

impl<'a> AdtDef<'a> {
    fn new(name: Ident<'a>, home: Home<'a>, syntax: &'a ast::Adt<'a>) -> Self {
        let known =
            (home.origin == Origin::Prelude).then(|| KnownType::from_name(name.text)).flatten();
        let is_fieldless_enum =
            syntax.is_enum && syntax.variants.iter().all(|variant| variant.fields.is_empty());
        Self { name, home, syntax, known, is_fieldless_enum, tail: Tail::of(syntax, home.tree) }
    }

    pub fn variant(&self, index: u32) -> &'a ast::Variant<'a> {
        &self.syntax.variants[index as usize]
    }

    /// Whether this is an enum in which no variant has fields.
    pub fn is_fieldless_enum(&self) -> bool {
        self.is_fieldless_enum
    }
}

impl<'a> FunctionDef<'a> {
    /// The function's first clause, and where it is.
    pub fn syntax(&self) -> (&'a ast::Function<'a>, Home<'a>) {
        let (home, item) = deferred::parsed(self.home, self.item);
        match &item.kind {
            ItemKind::Function(function) => (function, home),
            _ => unreachable!("a function is defined by a function item"),
        }
    }
}

/// What a name can mean.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Def<'a> {
    Function(Function<'a>),
    Constant(Constant<'a>),
    /// A variant, or as a value a unit or tuple struct.
    Variant(Adt<'a>, u32),
    Adt(Adt<'a>),
    Alias(Alias<'a>),
    /// A type that the compiler itself provides.
    Builtin(Head<'a>),
    /// An item or an import with an error, which is reported where the name is used.
    Broken(&'a Diagnostic),
    Module(ScopeId),
    Trait(Trait<'a>),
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
    /// Whether programs can see it. Only the prelude's private items are hidden.
    is_visible: bool,
    /// Whether code outside its module can use it.
    is_public: bool,
    /// Whether a glob import added it, in which case any other definition shadows it.
    is_from_glob: bool,
    /// The module outside which it is not public after all.
    restriction: Option<ScopeId>,
}

impl<'a> Entry<'a> {
    fn public(def: Def<'a>, name: Ident<'a>) -> Self {
        Self {
            def,
            name,
            is_visible: true,
            is_public: true,
            is_from_glob: false,
            restriction: None,
        }
    }
}

/// Why looking up a name in a module failed.
#[derive(Clone, Copy)]
pub(super) enum LookupError {
    Absent,
    /// The name is private. The span is that of its definition.
    Private(Span),
}

#[derive(Default)]
struct Names<'a> {
    known: FxHashMap<(Namespace, &'a str), Entry<'a>>,
    /// The prelude's items, which are parsed when they are first looked up.
    deferred: FxHashMap<(Namespace, &'a str), &'a Deferred<'a>>,
    /// The pieces of a prelude module whose items are not declared yet. The first lookup declares
    /// them.
    unopened: Vec<(Home<'a>, &'a Outline<'a>)>,
}

struct Scope<'a> {
    /// The scope that lookup tries next.
    parent: Option<ScopeId>,
    /// The nearest enclosing module, which may be this scope itself.
    module: ScopeId,
    /// What `super` means in a module.
    outer_module: Option<ScopeId>,
    names: Names<'a>,
    /// The traits that are imported under another name, or as `_`.
    renamed_traits: Vec<Trait<'a>>,
}

/// An item of an `impl`.
#[derive(Clone, Copy)]
pub(super) struct Member<'a> {
    pub def: Def<'a>,
    pub owner: Impl<'a>,
}

pub(super) struct Definitions<'a> {
    arena: &'a Bump,
    budget: &'a Budget,
    scopes: PrimaryMap<ScopeId, Scope<'a>>,
    impls: FxHashMap<members::Key<'a>, members::Impls<'a>>,
    traits: traits::Traits<'a>,
    primitives: FxHashMap<ScopeId, Head<'a>>,
    /// The positions of the variants of the program's enums.
    variants: FxHashMap<(Adt<'a>, &'a str), u32>,
    /// The positions of the named fields in each variant of the program's types.
    fields: FxHashMap<(Adt<'a>, u32, &'a str), usize>,
    /// The clauses after a function's first.
    later_clauses: FxHashMap<Function<'a>, Vec<&'a ast::Function<'a>>>,
    block_scopes: FxHashMap<ast::ExprId<'a>, ScopeId>,
    /// The scope of each module file, which several modules may declare.
    file_scopes: FxHashMap<*const ast::File<'a>, ScopeId>,
    crates: Crates<'a>,
    /// Where the items that are being collected are written.
    collecting: Provenance,
    /// The program's own definitions in the order found, with the `impl` that each is in.
    pub declared: Vec<(Def<'a>, Option<Impl<'a>>)>,
    /// The `impl`s whose self type is a computed type that has not been evaluated yet.
    pub computed_impls: Vec<Impl<'a>>,
    pub errors: Vec<Diagnostic>,
}

impl<'a> Definitions<'a> {
    /// The scope of the prelude, which is also `std`.
    pub const PRELUDE: ScopeId = ScopeId(0);
    /// The scope of the prelude's runtime files, which is empty unless the program needs them.
    pub const RUNTIME: ScopeId = ScopeId(1);
    /// The scope of the program's root file.
    pub const ROOT: ScopeId = ScopeId(2);

    pub fn new(types: &'a Interner<'a>) -> Self {
        let mut definitions = Self {
            arena: types.arena,
            budget: &types.budget,
            fields: FxHashMap::default(),
            scopes: PrimaryMap::new(),
            impls: FxHashMap::default(),
            traits: traits::Traits::default(),
            primitives: FxHashMap::default(),
            variants: FxHashMap::default(),
            later_clauses: FxHashMap::default(),
            block_scopes: FxHashMap::default(),
            crates: Crates::default(),
            collecting: Provenance::default(),
            file_scopes: FxHashMap::default(),
            declared: Vec::new(),
            computed_impls: Vec::new(),
            errors: Vec::new(),
        };
        definitions.add_module(None, None);
        definitions.add_module(Some(Self::PRELUDE), None);
        definitions.add_module(Some(Self::RUNTIME), None);
        definitions
    }

    fn add_module(&mut self, parent: Option<ScopeId>, outer_module: Option<ScopeId>) -> ScopeId {
        let module = self.scopes.next_key();
        self.scopes.push(Scope {
            parent,
            module,
            outer_module,
            names: Names::default(),
            renamed_traits: Vec::new(),
        })
    }

    fn add_block(&mut self, parent: ScopeId) -> ScopeId {
        let (module, names) = (self.scopes[parent].module, Names::default());
        self.scopes.push(Scope {
            parent: Some(parent),
            module,
            outer_module: None,
            names,
            renamed_traits: Vec::new(),
        })
    }

    /// Adds to the prelude those of C's types that depend on the target.
    pub fn add_c_types(&mut self, target: &Target) {
        let named = |int: IntType| IntTy::from_name(int.name()).expect("Lev has the IR's integers");
        let unsigned = |int| match named(int) {
            IntTy::I16 => IntTy::U16,
            IntTy::I32 => IntTy::U32,
            _ => IntTy::U64,
        };
        for (text, int) in [
            ("c_char", named(target.c_char())),
            ("c_int", named(target.c_int())),
            ("c_uint", unsigned(target.c_int())),
            ("c_long", named(target.c_long())),
            ("c_ulong", unsigned(target.c_long())),
        ] {
            let (def, name) = (Def::Builtin(Head::Int(int)), Ident { text, span: Span::default() });
            let entry = Entry::public(def, name);
            self.scopes[Self::PRELUDE].names.known.insert((Namespace::Type, text), entry);
        }
    }

    /// Adds a computed struct or enum. It is not entered in any scope.
    pub fn add_computed(
        &mut self,
        name: Ident<'a>,
        home: Home<'a>,
        syntax: &'a ast::Adt<'a>,
    ) -> Adt<'a> {
        let adt = Unique::new(self.arena, AdtDef::new(name, home, syntax));
        self.index_parts(adt);
        adt
    }

    fn report(&mut self, mut error: Diagnostic) {
        if self.collecting.is_dependency() {
            return;
        } else if self.collecting.is_on_demand {
            error.severity = Severity::Warning;
        }
        // Once the budget is spent, import resolution is incomplete and its errors are spurious.
        // The compiler reports the budget instead.
        if self.errors.len() <= MAX_ERRORS && !self.budget.is_spent() {
            self.errors.push(error);
        }
    }

    /// Whether code in `user` may use the private items of `owner`: it must be in the same module
    /// or a descendant.
    pub fn can_access_private(&self, owner: ScopeId, user: ScopeId) -> bool {
        let outer = |&module: &ScopeId| self.scopes[module].outer_module;
        std::iter::successors(Some(self.scopes[user].module), outer)
            .any(|module| module == self.scopes[owner].module)
    }

    fn is_open_to(&self, entry: &Entry<'a>, module: ScopeId, home: Home<'a>) -> bool {
        entry.is_public
            && entry.restriction.is_none_or(|it| self.can_access_private(it, home.scope))
            || home.origin == Origin::Prelude
            || self.can_access_private(module, home.scope)
    }

    /// What `module::name` means in `home`.
    pub fn lookup_from(
        &mut self,
        home: Home<'a>,
        module: ScopeId,
        namespace: Namespace,
        name: &'a str,
    ) -> Result<Def<'a>, LookupError> {
        self.open(module);
        let scope = &self.scopes[module];
        let built_in = match (&self.entry(module, namespace, name), namespace) {
            (Some(entry), _) if self.is_open_to(entry, module, home) => return Ok(entry.def),
            (Some(entry), _) if entry.is_visible => {
                return Err(LookupError::Private(entry.name.span));
            }
            (_, Namespace::Value) => None,
            _ if name == "super" => scope.outer_module.map(Def::Module),
            _ => builtin(name).filter(|_| module == Self::PRELUDE).map(Def::Builtin),
        };
        built_in.ok_or(LookupError::Absent)
    }

    /// The names in `module` that are accessible from `home`, for suggestions.
    pub fn names_from(&self, home: Home<'a>, module: ScopeId) -> impl Iterator<Item = &'a str> {
        self.entries(module)
            .filter(move |(_, entry)| self.is_open_to(entry, module, home))
            .map(|(_, entry)| entry.name.text)
    }

    /// The type that shares its name with `module`, as `f64` and `u8` do with modules of the prelude.
    pub fn primitive_of(&self, module: ScopeId) -> Option<Head<'a>> {
        self.primitives.get(&module).copied()
    }

    /// What `name` means at the start of a path written in `home`.
    pub fn lookup(&self, home: Home<'a>, namespace: Namespace, name: &'a str) -> Option<Def<'a>> {
        let mut scopes = self.enclosing(home.scope);
        let found = scopes.find_map(|scope| self.lookup_in(scope, home.origin, namespace, name));
        found.or_else(|| match (namespace, name) {
            (Namespace::Value, _) => None,
            (_, "std" | "core" | "alloc" | PRELUDE_CRATE) => Some(Def::Module(Self::PRELUDE)),
            (_, "crate") => {
                Some(Def::Module(self.crates.of(home).map_or(Self::ROOT, |it| it.root)))
            }
            _ if name.starts_with('$') => self.crates.named(name),
            (_, "self") => Some(Def::Module(self.scopes[home.scope].module)),
            (_, "super") => {
                self.scopes[self.scopes[home.scope].module].outer_module.map(Def::Module)
            }
            _ => builtin(name).map(Def::Builtin),
        })
    }

    fn enclosing(&self, scope: ScopeId) -> impl Iterator<Item = ScopeId> {
        std::iter::successors(Some(scope), |&scope| self.scopes[scope].parent)
    }

    /// Looks `name` up in `scope` alone, if it is visible to code from `origin`.
    pub fn lookup_in(
        &self,
        scope: ScopeId,
        origin: Origin,
        namespace: Namespace,
        name: &'a str,
    ) -> Option<Def<'a>> {
        let entry = self.entry(scope, namespace, name)?;
        (entry.is_visible || origin == Origin::Prelude).then_some(entry.def)
    }

    /// Every name in `namespace` that code in `home` can use, for suggestions.
    pub fn visible_names(
        &self,
        home: Home<'a>,
        namespace: Namespace,
    ) -> impl Iterator<Item = &'a str> {
        let entries = self.enclosing(home.scope).flat_map(|scope| self.entries(scope));
        entries
            .filter(move |(own, entry)| *own == namespace && entry.is_visible)
            .map(|(_, entry)| entry.name.text)
    }

    /// The names of the values that are defined directly in `scope`.
    pub fn value_names(&self, scope: ScopeId) -> impl Iterator<Item = Ident<'a>> {
        let names = self.scopes[scope].names.known.iter();
        names.filter(|(key, _)| key.0 == Namespace::Value).map(|(_, entry)| entry.name)
    }

    /// Whether `name` is defined in a scope from `home` outwards, up to but excluding `outer`.
    pub fn is_named_within(
        &self,
        home: Home<'a>,
        outer: ScopeId,
        namespace: Namespace,
        name: &'a str,
    ) -> bool {
        let mut scopes = self.enclosing(home.scope).take_while(|&scope| scope != outer);
        scopes.any(|scope| self.lookup_in(scope, home.origin, namespace, name).is_some())
    }

    fn entry(&self, scope: ScopeId, namespace: Namespace, name: &'a str) -> Option<Entry<'a>> {
        let (names, key) = (&self.scopes[scope].names, (namespace, name));
        names
            .known
            .get(&key)
            .copied()
            .or_else(|| Some(self.force(names.deferred.get(&key)?, namespace)))
    }

    fn entries(&self, scope: ScopeId) -> impl Iterator<Item = (Namespace, Entry<'a>)> {
        let names = &self.scopes[scope].names;
        let deferred = names.deferred.iter().map(|(key, item)| (key.0, self.force(item, key.0)));
        names.known.iter().map(|(key, &entry)| (key.0, entry)).chain(deferred)
    }

    /// The position of a variant of an enum.
    pub fn variant(&self, adt: Adt<'a>, name: &'a str) -> Option<u32> {
        if adt.home.origin == Origin::Program || !adt.syntax.is_enum {
            return self.variants.get(&(adt, name)).copied();
        }
        (0..).zip(&adt.syntax.variants).find(|(_, it)| it.name.text == name).map(|(index, _)| index)
    }

    /// The position of a named field in a variant.
    pub fn field(&self, adt: Adt<'a>, variant: u32, name: &'a str) -> Option<usize> {
        if adt.home.origin == Origin::Program {
            return self.fields.get(&(adt, variant, name)).copied();
        }
        let mut fields = adt.variant(variant).fields.iter();
        fields.position(|field| field.name.is_some_and(|own| own.text == name))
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

/// The feature that a name belongs to, if Rust has it and Lev does not.
pub(super) fn missing_feature(name: &str) -> Option<&'static str> {
    const SIMD: &str = "SIMD and other instructions of a particular processor";
    Some(match name {
        "f16" | "f128" => "`f16` and `f128`",
        "thread" | "mpsc" | "Condvar" | "Barrier" => {
            "threads that share memory; use `spawn thread` and `Channel`"
        }
        "fs" | "env" | "path" | "stdin" | "Stdin" | "Command" | "File" | "OsStr" | "OsString"
        | "Instant" | "TcpListener" | "TcpStream" | "UdpSocket" => {
            "access to the system (files, input, processes and clocks)"
        }
        "future" | "Future" | "task" => "`async`",
        "simd" | "aarch64" | "arm" | "wasm32" | "__cpuid" => SIMD,
        _ if name.starts_with("_mm") || name.starts_with("__m") => SIMD,
        _ => return None,
    })
}

/// The error for using `name` outside the module that defines it at `definition`.
pub(super) fn private(name: Ident<'_>, definition: Span) -> Diagnostic {
    let error = Diagnostic::error(format!("`{}` is private", name.text)).at(name.span);
    error.with_help("declare it `pub`").with_label(definition, "defined here")
}
