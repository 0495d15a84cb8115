//! What the parsers of all the files of a program share. The prelude is parsed without it.

use std::rc::Rc;

use bumpalo::Bump;
use cranelift_entity::PrimaryMap;
use indexmap::IndexSet;
use levare_ir::Span;
use rustc_hash::FxHashMap;

use super::ast::{Dialect, File, Ident, Provenance};
use super::expand::{Contexts, MacroRules, MacroScopes, ModuleId};
use super::parser::is_library_macro;
use crate::cfg::Cfg;
use crate::crates::CrateId;
use crate::modules::{Files, Folders, is_rust_file};
use crate::{Crate, Edition, Options};
use levare_eval::Diagnostic;

/// What `$crate` is called in the prelude's macros, and what `::std` becomes.
pub(crate) const PRELUDE_CRATE: &str = "$std";

pub(crate) struct Session<'s> {
    pub files: Files<'s>,
    pub contexts: Contexts<'s>,
    pub macros: MacroScopes<'s>,
    pub crates: PrimaryMap<CrateId, CrateState<'s>>,
    /// The crates that have been parsed, each after those that it names.
    pub parsed: Vec<CrateId>,
    pub pass: Pass<'s>,
    /// Whether any file may need the prelude's runtime files.
    pub needs_runtime: bool,
    pub has_capabilities: bool,
    pub(super) options: &'s Options,
    pub(super) cfg: Cfg,
    pub(super) trees: &'s typed_arena::Arena<File<'s>>,
    /// How the `.rs` files of the root crate are read.
    pub(super) root_rs_dialect: Dialect,
    /// The macros of the prelude that are written with `macro_rules!`, once one is needed.
    pub(super) library_macros: Vec<Rc<MacroRules<'s>>>,
}

pub(crate) struct CrateState<'s> {
    pub description: &'s Crate,
    /// The first segment of a path that leads to it from anywhere. `$crate` becomes this.
    pub global_name: &'s str,
    /// The crates that all its modules can name.
    pub extern_prelude: FxHashMap<&'s str, CrateId>,
    /// Its root file, or why that cannot be used. It is `None` until a path names the crate.
    pub root: Option<Result<&'s File<'s>, Box<Diagnostic>>>,
    pub(super) root_module: ModuleId,
    /// Where it first asks for the folder of its build script's output, if it does.
    pub(super) out_dir_use: Option<Span>,
}

/// The state of one pass over one crate.
pub(crate) struct Pass<'s> {
    pub tests: Vec<TestItem<'s>>,
    pub warnings: Vec<Diagnostic>,
    pub(super) position: Position,
    /// The names of the modules that are open, outermost first.
    pub(super) module_path: Vec<&'s str>,
    /// The paths of the files that are open, outermost first.
    pub(super) open_files: IndexSet<String>,
    /// The Lev files that are modules, by path. Several modules may declare one.
    pub(super) shared_files: FxHashMap<String, SharedFile<'s>>,
}

/// The module that is being parsed.
pub(super) struct Position {
    pub module: ModuleId,
    pub folders: Folders,
}

#[derive(Clone)]
pub(super) struct SharedFile<'s> {
    pub file: &'s File<'s>,
    pub module: ModuleId,
    /// The macros that it leaves in scope under `#[macro_use]`.
    pub macros: Vec<Rc<MacroRules<'s>>>,
}

/// A `#[test]` function, or an item with an error that may hide some.
pub(crate) struct TestItem<'s> {
    pub modules: Vec<&'s str>,
    pub name: Ident<'s>,
    pub attributes: TestAttributes,
    pub error: Option<Diagnostic>,
}

/// The texts in `#[ignore]` and `#[should_panic]`, which are empty if none is given.
#[derive(Clone, Default)]
pub(crate) struct TestAttributes {
    pub ignore: Option<String>,
    pub should_panic: Option<String>,
}

impl<'s> Pass<'s> {
    pub(super) fn new(module: ModuleId, root_path: &str) -> Self {
        let (tests, warnings, module_path, shared_files) = Default::default();
        let position = Position { module, folders: Folders::beside(root_path) };
        let open_files = IndexSet::from([root_path.to_owned()]);
        Self { tests, warnings, position, module_path, open_files, shared_files }
    }
}

impl<'s> Session<'s> {
    pub fn new(
        files: Files<'s>,
        options: &'s Options,
        cfg: Cfg,
        (arena, trees): (&'s Bump, &'s typed_arena::Arena<File<'s>>),
    ) -> Self {
        let (mut macros, mut crates) = (MacroScopes::new(is_library_macro), PrimaryMap::new());
        // The prelude's entry only keeps the numbering.
        for description in [&options.root_crate; 2].into_iter().chain(&options.crates) {
            let global_name = &*arena.alloc_str(&format!("${}#{}", description.name, crates.len()));
            let root_module = macros.add_crate(global_name);
            if description.is_procedural_macro {
                macros.add_procedural_crate(global_name, &description.name);
            }
            let named = description.dependencies.iter();
            let extern_prelude =
                named.map(|(name, &at)| (&**name, CrateId::dependency(at))).collect();
            crates.push(CrateState {
                description,
                global_name,
                extern_prelude,
                root: None,
                root_module,
                out_dir_use: None,
            });
        }
        crates[CrateId::PRELUDE].global_name = PRELUDE_CRATE;
        Self {
            files,
            contexts: Contexts::default(),
            macros,
            parsed: Vec::new(),
            pass: Pass::new(crates[CrateId::ROOT].root_module, ""),
            crates,
            needs_runtime: false,
            has_capabilities: false,
            options,
            cfg,
            trees,
            root_rs_dialect: Dialect::Rust,
            library_macros: Vec::new(),
        }
    }

    /// How to read the file at `path` in `krate`.
    pub(super) fn provenance(&self, krate: CrateId, path: &str) -> Provenance {
        let is_root = krate == CrateId::ROOT;
        let dialect = match is_rust_file(path) {
            true if is_root => self.root_rs_dialect,
            false if is_root || path.ends_with(".lev") => Dialect::Lev,
            _ => Dialect::Rust,
        };
        let edition = match dialect {
            Dialect::Lev => Edition::default(),
            Dialect::Rust => self.crates[krate].description.edition,
        };
        Provenance {
            krate,
            dialect,
            edition,
            is_on_demand: !is_root || self.options.tests.is_some(),
        }
    }

    /// Adds to the `error` for a macro that `krate` cannot find the build script that may write it.
    pub(super) fn with_generated_code(&self, error: Diagnostic, krate: CrateId) -> Diagnostic {
        let dependencies = self.crates[krate].description.dependencies.values();
        let near = std::iter::once(krate).chain(dependencies.map(|&at| CrateId::dependency(at)));
        let mut near = near.map(|id| &self.crates[id]);
        let found = near.find_map(|it| Some((it.out_dir_use?, &it.description.name)));
        let Some((span, name)) = found else { return error };
        error.with_label(span, "it may come from here").with_note(format!(
            "that file comes from the build script of `{name}`, which Levare does not run"
        ))
    }

    /// The outermost macro call that `span` comes from, or else `span` itself.
    pub(super) fn call_site(&self, span: Span) -> Span {
        let is_include = |inner: &Span| {
            let context = self.contexts.get(inner.file);
            context.is_some_and(|it| matches!(it.outer, super::expand::Outer::Call(_)))
        };
        let chain = || std::iter::once(span).chain(self.files.sources.macro_calls(span));
        chain().find(is_include).or_else(|| chain().last()).unwrap_or(span)
    }
}
