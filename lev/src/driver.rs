//! Compiles a file: parses it with the prelude, then builds everything in it that is not generic.

use bumpalo::Bump;
use levare_ir::{FileId, Func, Global, Span};

use super::check::{Env, adopt_computed_impls, check_impls, check_type_definition};
use super::compiler::{Compiler, Input};
use super::defs::{Def, Definitions, Function, Home, Impl, Namespace};
use super::hir::InstanceId;
use super::instance::{Anonymous, Item, Request};
use super::layout::Use;
use super::limits::{Budget, truncate_diagnostics};
use super::modules::{self, text_of};
use super::prelude::{self, KnownFunction};
use super::syntax::ast::{ExprId, Parsed, TypeKind};
use super::syntax::{Origin, parse_expression};
use super::ty::Interner;
use super::{Constant, Loader, Options, Program};
use levare_eval::{Diagnostic, Evaluator, Sources};

pub(super) fn compile(
    evaluator: &mut Evaluator,
    sources: &mut Sources,
    root: FileId,
    options: &Options,
    loader: &mut dyn Loader,
) -> Result<Program, Vec<Diagnostic>> {
    let (arena, computed) = (Bump::new(), typed_arena::Arena::new());
    let files = modules::load(sources, root, options, loader, &arena)?;
    let expression = options
        .expression
        .map(|file| parse_expression(arena.alloc_str(text_of(sources, file, 0)?), file))
        .transpose()?;
    if let Some(module) = expression.as_ref().and_then(|parsed| parsed.tree.module_files.first()) {
        let error = Diagnostic::error("an expression cannot load a module from a file");
        return Err(vec![error.at(module.name.span).with_help("declare it in the file")]);
    }
    let trees =
        || files.parsed.values().map(|file| &file.tree).chain(expression.iter().map(|it| &it.tree));
    let library = prelude::parse(sources, trees().any(|tree| tree.needs_runtime));

    let (types, file) =
        (Interner::new(&arena, Budget::new(options.max_nodes)), &files.parsed[&root]);
    let home =
        Home { tree: &file.tree, scope: Definitions::ROOT, origin: Origin::Program, module: "" };
    let input = Input { sources, root, folders: &files.folders, options };
    let mut compiler =
        Compiler::new(evaluator, input, loader, &types, &computed, prelude::home(&library[0]));
    compiler.uses.capabilities = trees().any(|tree| tree.has_capabilities);
    compiler.defs.add_c_types(compiler.evaluator.module().target());
    compiler
        .defs
        .module_files
        .extend(files.modules.iter().map(|(&name, &id)| (name, (id, &files.parsed[&id]))));
    compiler.defs.collect(library.iter().map(|file| (prelude::home(file), &file.1.root[..])));
    compiler.defs.collect([(home, &file.root[..])]);
    let mut driver = Driver { compiler, home, root, program: Program::default() };
    driver.run(options.entry.as_deref(), expression.as_ref());
    driver.finish()
}

struct Driver<'a> {
    compiler: Compiler<'a>,
    /// The scope of the root file.
    home: Home<'a>,
    root: FileId,
    program: Program,
}

impl<'a> Driver<'a> {
    fn run(&mut self, entry: Option<&str>, expression: Option<&'a Parsed<'a, ExprId<'a>>>) {
        adopt_computed_impls(&mut self.compiler);
        let main = self.wrap_main();
        self.compiler.entry = match entry.unwrap_or("main") {
            "main" if main.is_some() => main,
            name => self.plain_function(name),
        };
        let top_level = self.compiler.defs.declared.len();
        // Checking a function declares the items inside it, so the list grows.
        let mut next = 0;
        while let Some(&(def, owner)) = self.compiler.defs.declared.get(next)
            && !self.compiler.has_given_up
        {
            self.definition(def, owner, next < top_level);
            next += 1;
        }
        check_impls(&mut self.compiler);
        let main = main.and_then(|main| self.build_function(main));
        self.program.entry = match entry {
            Some("main") if main.is_some() => main,
            Some(name) => self.entry(name),
            None => None,
        };
        self.program.entry =
            self.program.entry.map(|entry| self.compiler.entry_wrapper.unwrap_or(entry));
        self.program.expression = expression.and_then(|Parsed { tree, root }| {
            let env = Env::plain(Home { tree, ..self.home });
            let instance = self.compiler.anonymous(Anonymous::Expr(*root), env, None, None);
            self.build_global(instance)
        });
    }

    fn definition(&mut self, def: Def<'a>, owner: Option<Impl<'a>>, is_top_level: bool) {
        if owner.is_some_and(|owner| !owner.syntax.generics.params.is_empty()) {
            return;
        }
        match def {
            Def::Function(function) if function.syntax().0.generics.params.is_empty() => {
                let instance = self.compiler.instance(Item::Function(function), &[], None);
                if let Some(func) = self.build_function(instance).filter(|_| is_top_level) {
                    self.program
                        .functions
                        .insert(self.compiler.instances[instance].written_name(), func);
                }
            }
            Def::Constant(constant) => {
                let instance = self.compiler.instance(Item::Constant(constant), &[], None);
                if let Some(global) = self.build_global(instance).filter(|_| {
                    is_top_level && constant.name.text != "_" && constant.linkage.is_none()
                }) {
                    let (name, span) =
                        (self.compiler.instances[instance].name(), constant.name.span);
                    self.program.constants.push(Constant {
                        name,
                        global,
                        is_public: constant.is_public
                            && owner.is_none()
                            && constant.home.module.is_empty(),
                        span,
                    });
                }
            }
            Def::Adt(adt) => {
                if let Some(ty) = check_type_definition(&mut self.compiler, def) {
                    self.compiler.lay_out(ty, Use { by: None, span: adt.name.span }).ok();
                }
            }
            Def::Alias(_) if owner.is_none() => {
                check_type_definition(&mut self.compiler, def);
            }
            _ => {}
        }
    }

    fn build_function(&mut self, instance: InstanceId) -> Option<Func> {
        self.compiler.build(instance).ok().and(self.compiler.instances[instance].func)
    }

    fn build_global(&mut self, instance: InstanceId) -> Option<Global> {
        self.compiler.build(instance).ok().and(self.compiler.instances[instance].global)
    }

    fn plain_function(&mut self, name: &str) -> Option<InstanceId> {
        let function = self.top_level_function(name)?;
        let is_plain = function.syntax().0.generics.params.is_empty();
        is_plain.then(|| self.compiler.instance(Item::Function(function), &[], None))
    }

    fn top_level_function(&self, name: &str) -> Option<Function<'a>> {
        let name = self.compiler.types.arena.alloc_str(name);
        match self.compiler.defs.lookup_in(
            Definitions::ROOT,
            Origin::Program,
            Namespace::Value,
            name,
        )? {
            Def::Function(function) => Some(function),
            _ => None,
        }
    }

    /// If `main` returns a `Result`, instantiates the wrapper that panics on `Err`. The wrapper
    /// takes the name `main`, so that running the module's IR behaves like running the program.
    fn wrap_main(&mut self) -> Option<InstanceId> {
        let main = self.top_level_function("main")?;
        let (syntax, home) = main.syntax();
        let returns_result = matches!(&home.tree[syntax.result?].kind, TypeKind::Path(path) if path.last().name.text.ends_with("Result"));
        if !returns_result || !syntax.params.is_empty() || !syntax.generics.params.is_empty() {
            return None;
        }
        let compiler = &mut self.compiler;
        let inner = compiler.instance(Item::Function(main), &[], None);
        let args = compiler.types.list(&[super::check::function_item(compiler, main)]);
        let request = Request { by: inner, span: main.name.span };
        let wrapper = compiler.instance(
            Item::Function(KnownFunction::RunMain.function(&compiler.defs)),
            args,
            Some(request),
        );
        (compiler.instances[inner].alias, compiler.instances[wrapper].alias) =
            (Some("main::{body}"), Some("main"));
        Some(wrapper)
    }

    fn entry(&mut self, name: &str) -> Option<Func> {
        let found = self.program.function(name);
        match self.top_level_function(name) {
            Some(function) if !function.syntax().0.generics.params.is_empty() => {
                self.compiler.error(
                    None,
                    function.name.span,
                    format!("cannot run `{name}`: it is generic"),
                );
            }
            None if found.is_none() => {
                self.compiler.error(
                    None,
                    Span::new(self.root, 0, 0),
                    format!("there is no function `{name}` to run"),
                );
            }
            _ => {}
        }
        found
    }

    fn finish(mut self) -> Result<Program, Vec<Diagnostic>> {
        self.compiler.validate_constants().ok();
        self.compiler.proceed(None, Span::new(self.root, 0, 0)).ok();
        self.program.build_options = self.compiler.final_options();
        self.program.types = self.compiler.layouts.own;
        let mut diagnostics = self.compiler.reports.diagnostics;
        diagnostics.append(&mut self.compiler.defs.errors);
        diagnostics.sort_by_key(|diagnostic| diagnostic.span);
        if diagnostics.iter().any(Diagnostic::is_error) {
            return Err(diagnostics);
        }
        self.program.constants.sort_by_key(|constant| constant.span);
        Ok(Program { warnings: truncate_diagnostics(diagnostics), ..self.program })
    }
}
