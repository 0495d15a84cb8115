//! The scopes of crates, and the errors that count only if their item is reached.

use cranelift_entity::PrimaryMap;
use levare_ir::Span;
use rustc_hash::FxHashMap;

use super::{Def, Definitions, Entry, Home, Namespace, ScopeId};
use crate::crates::CrateId;
use crate::syntax::Origin;
use crate::syntax::ast::{self, Ident, Item, TypeKind};
use crate::syntax::expand::MacroScopes;
use crate::syntax::session::CrateState;
use levare_eval::Diagnostic;

#[derive(Default)]
pub(super) struct Crates<'a> {
    scopes: FxHashMap<CrateId, CrateScopes>,
    /// Each crate, by the name that `$crate` has in it.
    by_global_name: FxHashMap<&'a str, Def<'a>>,
    pub macros: Option<MacroScopes<'a>>,
    kept_errors: Option<&'a typed_arena::Arena<Diagnostic>>,
    /// The items that have an error and no name, such as macro calls, each with its module.
    gaps: Vec<(ScopeId, &'a Diagnostic)>,
}

#[derive(Clone, Copy)]
pub(super) struct CrateScopes {
    pub root: ScopeId,
    /// The names of other crates. Each module's lookups go on here, and then in the prelude.
    pub extern_prelude: ScopeId,
}

impl<'a> Crates<'a> {
    pub fn named(&self, global_name: &str) -> Option<Def<'a>> {
        self.by_global_name.get(global_name).copied()
    }

    pub fn of(&self, home: Home<'a>) -> Option<CrateScopes> {
        self.scopes.get(&home.provenance().krate).copied()
    }
}

impl<'a> Definitions<'a> {
    /// Collects the items of the crates in `order`, in which each comes after those that it names.
    pub fn collect_crates(
        &mut self,
        crates: &PrimaryMap<CrateId, CrateState<'a>>,
        order: impl Iterator<Item = CrateId>,
        macros: MacroScopes<'a>,
        kept_errors: &'a typed_arena::Arena<Diagnostic>,
    ) {
        (self.crates.macros, self.crates.kept_errors) = (Some(macros), Some(kept_errors));
        for (krate, state) in crates {
            let def = match &state.root {
                _ if krate == CrateId::PRELUDE => Def::Module(Self::PRELUDE),
                None => continue,
                Some(Err(error)) => self.keep_error(*error.clone()),
                Some(Ok(_)) => Def::Module(self.add_crate(krate)),
            };
            self.crates.by_global_name.insert(state.global_name, def);
        }
        for krate in order {
            let (state, scopes) = (&crates[krate], self.crates.scopes[&krate]);
            for (&text, &other) in &state.extern_prelude {
                let Some(def) = self.crates.named(crates[other].global_name) else { continue };
                let entry = Entry::public(def, Ident { text, span: Span::default() });
                self.scopes[scopes.extern_prelude]
                    .names
                    .known
                    .insert((Namespace::Type, text), entry);
            }
            let Some(Ok(file)) = state.root else { continue };
            let module = match krate {
                CrateId::ROOT => "",
                _ => self.arena.alloc_str(&format!("{}::", state.description.name)),
            };
            let home =
                Home { tree: &file.tree, scope: scopes.root, origin: Origin::Program, module };
            self.collect([(home, &file.root[..])]);
        }
    }

    fn add_crate(&mut self, krate: CrateId) -> ScopeId {
        let extern_prelude = self.add_module(Some(Self::RUNTIME), None);
        let root = if krate == CrateId::ROOT { Self::ROOT } else { self.add_module(None, None) };
        self.scopes[root].parent = Some(extern_prelude);
        self.crates.scopes.insert(krate, CrateScopes { root, extern_prelude });
        root
    }

    /// The modules around `scope`, innermost first.
    fn modules_around(&self, scope: ScopeId) -> impl Iterator<Item = ScopeId> {
        let outer = |&module: &ScopeId| self.scopes[module].outer_module;
        std::iter::successors(Some(self.scopes[scope].module), outer)
    }

    /// The module to which `pub(crate)` or the like confines `item`. In a program's own files these
    /// mean `pub`.
    pub(super) fn restriction(&self, home: Home<'a>, item: &Item<'a>) -> Option<ScopeId> {
        let depth = item.restriction.filter(|_| home.provenance().is_on_demand)?;
        Vec::from_iter(self.modules_around(home.scope)).into_iter().nth_back(depth as usize)
    }

    pub(super) fn keep_error(&self, error: Diagnostic) -> Def<'a> {
        Def::Broken(self.crates.kept_errors.expect("the prelude has no errors").alloc(error))
    }

    /// Gives the name of `item` to an error. Its namespace is unknown, so it takes both, but yields to
    /// any real definition.
    pub(super) fn bind_broken(&mut self, home: Home<'a>, item: &Item<'a>, def: Def<'a>) {
        if let (Def::Broken(error), "_" | "*") = (def, item.name.text) {
            return self.crates.gaps.push((self.scopes[home.scope].module, error));
        }
        let entry = Entry { is_from_glob: true, ..self.entry_for(home, item, def) };
        for namespace in [Namespace::Type, Namespace::Value] {
            self.scopes[home.scope].names.known.entry((namespace, item.name.text)).or_insert(entry);
        }
    }

    /// Whether this is a dependency's `impl` for a type with an argument that Lev lacks. It can never
    /// apply, and must not report that when a method of another `impl` is looked up.
    pub(super) fn is_for_unknown_type(&mut self, home: Home<'a>, block: &'a ast::Impl<'a>) -> bool {
        let mut waiting = Vec::from_iter(home.provenance().is_on_demand.then_some(block.self_type));
        while let Some(ty) = waiting.pop() {
            match &home.tree[ty].kind {
                TypeKind::Path(path) if path.qualifier.is_none() => {
                    let names = path.names();
                    if !block.generics.declares(names[0].text) && self.is_unknown(home, &names) {
                        return true;
                    }
                    waiting.extend(&path.last().args);
                }
                TypeKind::Tuple(parts) => waiting.extend(parts),
                TypeKind::Array(inner, _)
                | TypeKind::Slice(inner)
                | TypeKind::Reference(_, inner) => waiting.push(*inner),
                _ => {}
            }
        }
        false
    }

    fn is_unknown(&mut self, home: Home<'a>, path: &[Ident<'a>]) -> bool {
        [Namespace::Type, Namespace::Value].into_iter().all(|namespace| {
            self.resolve(home, path, namespace)
                .map_or_else(|end| !end.is_inside_type(), |def| matches!(def, Def::Broken(_)))
        })
    }

    /// Adds to the `error` for a name that `scope` lacks an item of that crate which may have been
    /// meant to define it.
    pub fn with_gap(&self, error: Diagnostic, scope: ScopeId) -> Diagnostic {
        let (module, root) = (self.scopes[scope].module, self.modules_around(scope).last());
        let gaps = || self.crates.gaps.iter();
        let nearest = (gaps().find(|(own, _)| *own == module))
            .or_else(|| gaps().find(|(own, _)| self.modules_around(*own).last() == root));
        match nearest {
            Some((_, Diagnostic { span: Some(span), message, .. })) => error
                .with_label(*span, "it may come from here")
                .with_note(format!("that item was left out: {message}")),
            _ => error,
        }
    }
}
