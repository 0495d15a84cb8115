//! Finds the macro that a name or a path means.
//!
//! A macro is in *textual scope* from its definition to the end of its block or module. It can also
//! be exported or imported, and then has a path, which code above the definition may use too. The
//! parser meets that code first, so a crate is parsed again if one of its paths means something
//! else once the whole crate has been seen. What was learnt about paths is kept for the next pass.

use std::rc::Rc;

use cranelift_entity::{PrimaryMap, entity_impl};
use levare_ir::Span;
use rustc_hash::{FxHashMap, FxHashSet};

use super::rules::MacroRules;
use crate::limits::ensure_stack;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ModuleId(u32);
entity_impl!(ModuleId);

pub(crate) type MacroPath<'s> = Vec<&'s str>;

/// What a name stands for, as far as macros are concerned.
#[derive(Clone)]
pub(crate) enum Meaning<'s> {
    Rules(Rc<MacroRules<'s>>),
    /// A macro of Rust's library, by its own name.
    Library(&'s str),
    /// A macro of the procedural macro crate of this name.
    Procedural(&'s str),
    Module(ModuleId),
    /// `std`, or any module in it.
    LibraryModule,
    /// A procedural macro crate.
    ProceduralCrate(&'s str),
}

impl PartialEq for Meaning<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Rules(own), Self::Rules(other)) => own.written == other.written,
            (Self::Library(own), Self::Library(other)) => own == other,
            (Self::Procedural(own), Self::Procedural(other)) => own == other,
            _ => false,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Namespace {
    Macro,
    Module,
}

struct Module<'s> {
    parent: Option<ModuleId>,
    root: ModuleId,
    names: FxHashMap<(Namespace, &'s str), Meaning<'s>>,
    imports: FxHashMap<&'s str, Vec<MacroPath<'s>>>,
    globs: Vec<MacroPath<'s>>,
    /// In a crate's root: the crates that all its modules can name.
    extern_prelude: FxHashMap<&'s str, Meaning<'s>>,
    /// In a crate's root: the crates under `#[macro_use]`, each with the macros that it lists.
    macro_uses: Vec<(Meaning<'s>, Option<Vec<&'s str>>)>,
}

/// A name in textual scope.
#[derive(Clone)]
enum Textual<'s> {
    Rules(Rc<MacroRules<'s>>),
    /// A `use` in a block, which may or may not import a macro. A glob has the name `*`.
    /// The span is that of the name.
    Import(MacroPath<'s>, Span),
}

/// What one pass over a crate has seen so far.
#[derive(Default)]
pub(crate) struct MacroPass<'s> {
    textual: FxHashMap<&'s str, Vec<Textual<'s>>>,
    /// The names in `textual`, in the order of their declaration.
    declared: Vec<&'s str>,
    /// Each path that has been looked up, and its first answer.
    answers: FxHashMap<(ModuleId, MacroPath<'s>), Option<Meaning<'s>>>,
}

pub(crate) struct MacroScopes<'s> {
    modules: PrimaryMap<ModuleId, Module<'s>>,
    /// Each crate, by the name that `$crate` has in it.
    crates: FxHashMap<&'s str, Meaning<'s>>,
    is_library_macro: fn(&str) -> bool,
    pub pass: MacroPass<'s>,
    /// The path of each `use`, by the span of the name that it declares. It is `None` for a macro in
    /// textual scope.
    uses: FxHashMap<Span, Option<(ModuleId, MacroPath<'s>)>>,
}

/// The lookups that a search has started, so that cycles of imports end.
type Visited<'s> = FxHashSet<(ModuleId, Namespace, &'s str)>;

impl<'s> MacroScopes<'s> {
    pub fn new(is_library_macro: fn(&str) -> bool) -> Self {
        let (modules, crates, pass, uses) = Default::default();
        Self { modules, crates, is_library_macro, pass, uses }
    }

    fn add_module(&mut self, parent: Option<ModuleId>) -> ModuleId {
        let root = parent.map_or(self.modules.next_key(), |parent| self.modules[parent].root);
        let (names, imports, globs, extern_prelude, macro_uses) = Default::default();
        self.modules.push(Module {
            parent,
            root,
            names,
            imports,
            globs,
            extern_prelude,
            macro_uses,
        })
    }

    /// Adds the root module of the crate that `$crate` calls `name`.
    pub fn add_crate(&mut self, name: &'s str) -> ModuleId {
        let root = self.add_module(None);
        self.crates.insert(name, Meaning::Module(root));
        root
    }

    pub fn add_procedural_crate(&mut self, name: &'s str, shown: &'s str) {
        self.crates.insert(name, Meaning::ProceduralCrate(shown));
    }

    /// Lets the crate of `module` use the name `alias` for the crate that `$crate` calls `name`.
    pub fn add_extern(&mut self, module: ModuleId, alias: &'s str, name: &'s str) {
        let (root, meaning) = (self.modules[module].root, self.extern_crate(name));
        self.modules[root].extern_prelude.insert(alias, meaning);
    }

    /// `#[macro_use] extern crate`, with the macros that it lists if it does.
    pub fn add_macro_use(&mut self, module: ModuleId, name: &'s str, only: Option<Vec<&'s str>>) {
        let (root, meaning) = (self.modules[module].root, self.extern_crate(name));
        self.modules[root].macro_uses.push((meaning, only));
    }

    fn extern_crate(&self, name: &'s str) -> Meaning<'s> {
        self.crates.get(name).cloned().unwrap_or(Meaning::LibraryModule)
    }

    /// The module `name` of `parent`, which is the same in every pass.
    pub fn child(&mut self, parent: ModuleId, name: &'s str) -> ModuleId {
        if let Some(&Meaning::Module(id)) =
            self.modules[parent].names.get(&(Namespace::Module, name))
        {
            return id;
        }
        let id = self.add_module(Some(parent));
        self.add_child(parent, name, id);
        id
    }

    pub fn add_child(&mut self, parent: ModuleId, name: &'s str, child: ModuleId) {
        self.modules[parent].names.insert((Namespace::Module, name), Meaning::Module(child));
    }

    /// Puts a macro into textual scope.
    pub fn define(&mut self, rules: Rc<MacroRules<'s>>) {
        self.declare(rules.name.text, Textual::Rules(rules));
    }

    /// Puts a macro into the root of the crate of `module`.
    pub fn export(&mut self, module: ModuleId, rules: Rc<MacroRules<'s>>) {
        let root = self.modules[module].root;
        self.modules[root].names.insert((Namespace::Macro, rules.name.text), Meaning::Rules(rules));
    }

    fn declare(&mut self, name: &'s str, textual: Textual<'s>) {
        self.pass.textual.entry(name).or_default().push(textual);
        self.pass.declared.push(name);
    }

    /// How many names are in textual scope, for [`Self::leave`].
    pub fn depth(&self) -> usize {
        self.pass.declared.len()
    }

    /// Ends the textual scope of all names after the first `depth`. Returns the macros among them.
    pub fn leave(&mut self, depth: usize) -> Vec<Rc<MacroRules<'s>>> {
        let MacroPass { textual, declared, .. } = &mut self.pass;
        let ended = declared.drain(depth..).rev().map(|name| textual.get_mut(name)?.pop());
        let mut macros = Vec::from_iter(ended.filter_map(|ended| match ended? {
            Textual::Rules(rules) => Some(rules),
            Textual::Import(..) => None,
        }));
        macros.reverse();
        macros
    }

    /// Notes `use path as name`, or with the name `*` a glob.
    pub fn import(
        &mut self,
        module: ModuleId,
        (name, span): (&'s str, Span),
        path: MacroPath<'s>,
        is_in_block: bool,
    ) {
        let (rules, path) = (self.textual_rules(&path), self.through_blocks(path, name == "*"));
        // The imports of a block are noted at its start, and come again where they are written.
        let is_this = |it: &Textual<'s>| matches!(it, Textual::Import(_, own) if *own == span);
        if is_in_block && rules.is_none() && self.textual(name).any(is_this) {
            return;
        }
        self.uses.insert(span, rules.is_none().then(|| (module, path.clone())));
        if let Some(rules) = rules {
            if is_in_block {
                return self.declare(name, Textual::Rules(rules));
            }
            self.modules[module].names.insert((Namespace::Macro, name), Meaning::Rules(rules));
        }
        let own = &mut self.modules[module];
        if is_in_block {
            self.declare(name, Textual::Import(path, span));
        } else if name == "*" {
            own.globs.extend((!own.globs.contains(&path)).then_some(path));
        } else {
            let paths = own.imports.entry(name).or_default();
            paths.extend((!paths.contains(&path)).then_some(path));
        }
    }

    fn textual(&self, name: &'s str) -> impl Iterator<Item = &Textual<'s>> {
        self.pass.textual.get(name).into_iter().flatten().rev()
    }

    /// The names that have been in textual scope, for suggestions.
    pub fn textual_names(&self) -> impl Iterator<Item = &'s str> {
        self.pass.declared.iter().copied()
    }

    fn textual_rules(&self, path: &[&'s str]) -> Option<Rc<MacroRules<'s>>> {
        let &[name] = path else { return None };
        self.textual(name).find_map(|textual| match textual {
            Textual::Rules(rules) => Some(rules.clone()),
            Textual::Import(..) => None,
        })
    }

    /// `path` as its module would write it, if it starts with a name that a block has imported.
    /// A lone name is replaced only if it is known to be a module.
    fn through_blocks(&self, path: MacroPath<'s>, is_module: bool) -> MacroPath<'s> {
        match self.textual(path[0]).next() {
            Some(Textual::Import(start, _)) if is_module || path.len() > 1 => {
                start.iter().chain(&path[1..]).copied().collect()
            }
            _ => path,
        }
    }

    /// The macro that `path!` calls in `module`.
    pub fn find(&mut self, module: ModuleId, path: MacroPath<'s>) -> Option<Meaning<'s>> {
        let mut candidates = Vec::new();
        if let [name] = path[..] {
            for textual in self.textual(name).chain(self.textual("*")) {
                match textual {
                    Textual::Rules(rules) if candidates.is_empty() => {
                        return Some(Meaning::Rules(rules.clone()));
                    }
                    Textual::Rules(_) => break,
                    Textual::Import(import, _) => candidates.push(import.clone()),
                }
            }
            let named = self.textual(name).count().min(candidates.len());
            candidates[named..].iter_mut().for_each(|glob| glob.push(name));
        }
        let imported = candidates.into_iter().find_map(|path| self.answer(module, path));
        let found = imported.or_else(|| self.textual_rules(&path).map(Meaning::Rules));
        found.or_else(|| self.answer(module, self.through_blocks(path, false)))
    }

    /// Resolves the path of a macro, and remembers the answer for [`Self::is_settled`].
    fn answer(&mut self, module: ModuleId, path: MacroPath<'s>) -> Option<Meaning<'s>> {
        let key = (module, path);
        if let Some(known @ Some(_)) = self.pass.answers.get(&key) {
            return known.clone();
        }
        let found = self.resolve_macro(module, &key.1);
        self.pass.answers.entry(key).or_insert_with(|| found.clone());
        found
    }

    /// Whether every path that this pass has looked up still means what it did.
    pub fn is_settled(&self) -> bool {
        let mut answers = self.pass.answers.iter();
        answers.all(|((module, path), answer)| self.resolve_macro(*module, path) == *answer)
    }

    /// Whether the `use` that declares the name at `span` imports a macro.
    pub fn is_imported(&self, span: Span) -> bool {
        self.uses.get(&span).is_some_and(|import| {
            import.as_ref().is_none_or(|(module, path)| self.resolve_macro(*module, path).is_some())
        })
    }

    fn resolve_macro(&self, module: ModuleId, path: &[&'s str]) -> Option<Meaning<'s>> {
        self.resolve(module, path, Namespace::Macro, &mut Visited::default())
    }

    fn resolve(
        &self,
        module: ModuleId,
        path: &[&'s str],
        namespace: Namespace,
        visited: &mut Visited<'s>,
    ) -> Option<Meaning<'s>> {
        let mut found = None;
        for (index, &name) in path.iter().enumerate() {
            let namespace = if index + 1 == path.len() { namespace } else { Namespace::Module };
            found = Some(ensure_stack(|| match &found {
                None => self.first_segment(module, namespace, name, visited),
                Some(container) => self.member(container, namespace, name, visited),
            })?);
        }
        found
    }

    fn first_segment(
        &self,
        module: ModuleId,
        namespace: Namespace,
        name: &'s str,
        visited: &mut Visited<'s>,
    ) -> Option<Meaning<'s>> {
        let root = self.modules[module].root;
        let Module { extern_prelude, macro_uses, .. } = &self.modules[root];
        let anchor = match name {
            "crate" => Some(Meaning::Module(root)),
            "self" => Some(Meaning::Module(module)),
            _ => name.starts_with('$').then(|| self.extern_crate(name)),
        };
        if anchor.is_some() {
            return anchor.filter(|_| namespace == Namespace::Module);
        }
        // What a crate's name means does not depend on globs, which keeps the search short.
        let is_library = matches!(name, "std" | "core" | "alloc");
        let outer =
            extern_prelude.get(name).cloned().or(is_library.then_some(Meaning::LibraryModule));
        if let Some(outer) = outer.filter(|_| namespace == Namespace::Module) {
            return self.named_member(module, namespace, name, visited).or(Some(outer));
        }
        let own = self.member(&Meaning::Module(module), namespace, name, visited);
        if own.is_some() || namespace == Namespace::Module {
            return own;
        }
        // A procedural macro crate may define any name, so it is asked last.
        let mut used = |is_procedural| {
            macro_uses.iter().rev().find_map(|(container, only)| {
                let is_asked = only.as_ref().is_none_or(|only| only.contains(&name))
                    && matches!(container, Meaning::ProceduralCrate(_)) == is_procedural;
                is_asked.then(|| self.member(container, namespace, name, visited))?
            })
        };
        let library = (self.is_library_macro)(name).then_some(Meaning::Library(name));
        used(false).or(library).or_else(|| used(true))
    }

    fn member(
        &self,
        container: &Meaning<'s>,
        namespace: Namespace,
        name: &'s str,
        visited: &mut Visited<'s>,
    ) -> Option<Meaning<'s>> {
        let module = match (container, namespace) {
            (&Meaning::Module(module), _) => module,
            (Meaning::LibraryModule, Namespace::Module) => return Some(Meaning::LibraryModule),
            (Meaning::LibraryModule, Namespace::Macro) => {
                return (self.is_library_macro)(name).then_some(Meaning::Library(name));
            }
            (&Meaning::ProceduralCrate(owner), Namespace::Macro) => {
                return Some(Meaning::Procedural(owner));
            }
            _ => return None,
        };
        let own = &self.modules[module];
        if name == "super" {
            return own.parent.map(Meaning::Module);
        } else if let found @ Some(_) = self.named_member(module, namespace, name, visited) {
            return found;
        } else if own.globs.is_empty() || !visited.insert((module, namespace, name)) {
            return None;
        }
        let found = own.globs.iter().find_map(|glob| {
            // A glob from the library or from an enum gives no macro that a name would not find.
            let container = self.resolve(module, glob, Namespace::Module, visited)?;
            let is_searched = matches!(container, Meaning::Module(_));
            is_searched
                .then(|| ensure_stack(|| self.member(&container, namespace, name, visited)))?
        });
        found.inspect(|_| _ = visited.remove(&(module, namespace, name)))
    }

    /// What `module` defines or imports by name.
    fn named_member(
        &self,
        module: ModuleId,
        namespace: Namespace,
        name: &'s str,
        visited: &mut Visited<'s>,
    ) -> Option<Meaning<'s>> {
        let own = &self.modules[module];
        if let Some(meaning) = own.names.get(&(namespace, name)) {
            return Some(meaning.clone());
        }
        let (paths, key) = (own.imports.get(name)?, (module, namespace, name));
        if !visited.insert(key) {
            return None;
        }
        let found = paths.iter().find_map(|path| self.resolve(module, path, namespace, visited));
        visited.remove(&key);
        found
    }
}
