//! Compiles a file: parses it with the prelude, then builds everything in it that is not generic.

use std::cell::RefCell;
use std::mem;

use bumpalo::Bump;
use levare_ir::{FileId, Func, Global, Span};

use super::cfg::Cfg;
use super::check::{Env, adopt_computed_impls, check_impls, check_type_definition};
use super::compiler::{Compiler, Input};
use super::crates::CrateId;
use super::defs::{Def, Definitions, Function, Home, Impl, Namespace};
use super::hir::InstanceId;
use super::instance::{Anonymous, Item, Request};
use super::layout::Use;
use super::limits::{Budget, truncate_diagnostics};
use super::modules::Files;
use super::prelude::{self, KnownFunction};
use super::syntax::ast::{ExprId, Parsed, TypeKind};
use super::syntax::session::{Session, TestItem};
use super::syntax::{Origin, parse_program};
use super::ty::Interner;
use super::{Constant, Loader, Options, Program, Test, TestSelection, TestState};
use levare_eval::{Diagnostic, Evaluator, Sources};

pub(super) fn compile(
    evaluator: &mut Evaluator,
    sources: &mut Sources,
    root: FileId,
    options: &Options,
    loader: &mut dyn Loader,
) -> Result<Program, Vec<Diagnostic>> {
    let cfg = Cfg::new(evaluator.module().target(), options).map_err(|error| vec![error])?;
    check_dependencies(options)?;
    let from = sources.get(root).map_or("", |file| file.name()).to_owned();
    let loader = RefCell::new(loader);
    let load = &|path: &str| loader.borrow_mut().load(&from, path);
    let (arena, kept_errors) = (Bump::new(), typed_arena::Arena::new());
    let (trees, computed) = (typed_arena::Arena::new(), typed_arena::Arena::new());

    let files = Files::new(mem::take(sources), root, load, &arena, options.clip_seed);
    let session = Box::new(Session::new(files, options, cfg, (&arena, &trees)));
    let (session, roots) = parse_program(session, root);
    let Session {
        files,
        contexts,
        macros,
        crates,
        parsed,
        pass,
        needs_runtime,
        has_capabilities,
        ..
    } = *session;
    *sources = files.sources;
    let (file, expression) = roots?;
    let library = prelude::parse(sources, needs_runtime);

    let types = Interner::new(&arena, Budget::new(options.max_nodes));
    let input = Input { sources, load, contexts, options };
    let mut compiler =
        Compiler::new(evaluator, input, &types, &computed, prelude::home(&library[0]));
    compiler.uses.capabilities = has_capabilities;
    compiler.defs.add_c_types(compiler.evaluator.module().target());
    compiler.defs.collect(library.iter().map(|file| (prelude::home(file), &file.1.root[..])));
    let order =
        parsed.iter().copied().filter(|&krate| krate != CrateId::ROOT).chain([CrateId::ROOT]);
    compiler.defs.collect_crates(&crates, order, macros, &kept_errors);
    pass.warnings.into_iter().for_each(|warning| _ = compiler.report(None, warning));

    let home =
        Home { tree: &file.tree, scope: Definitions::ROOT, origin: Origin::Program, module: "" };
    let mut driver = Driver { compiler, home, root, program: Program::default() };
    match &options.tests {
        Some(selection) => driver.build_tests(pass.tests, selection),
        None => driver.run(options.entry.as_deref(), expression.as_ref()),
    }
    driver.finish()
}

fn check_dependencies(options: &Options) -> Result<(), Vec<Diagnostic>> {
    let mut named =
        options.crates.iter().chain([&options.root_crate]).flat_map(|it| &it.dependencies);
    let Some((name, at)) = named.find(|(_, at)| **at >= options.crates.len()) else {
        return Ok(());
    };
    Err(vec![Diagnostic::error(format!(
        "the dependency `{name}` is crate {at}, but there is no such crate"
    ))])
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
                let is_exported = constant.syntax.placement.is_exported();
                if let Some(global) = self.build_global(instance).filter(|_| {
                    (is_top_level || is_exported)
                        && constant.name.text != "_"
                        && constant.linkage.is_none()
                }) {
                    let (name, span) =
                        (self.compiler.instances[instance].name(), constant.name.span);
                    let name = if is_top_level { name } else { self.unused_name(name) };
                    self.program.constants.push(Constant {
                        name,
                        global,
                        is_public: is_exported
                            || constant.is_public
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

    /// `name`, numbered if a constant has it already. Statics in two functions may share a name.
    fn unused_name(&self, name: String) -> String {
        let is_free = |name: &String| self.program.constants.iter().all(|it| it.name != *name);
        let numbered = (2..).map(|number| format!("{name}_{number}"));
        std::iter::once(name.clone()).chain(numbered).find(is_free).expect("numbers do not run out")
    }

    /// Builds each selected test by itself, so that one with an error does not stop the others.
    fn build_tests(&mut self, items: Vec<TestItem<'a>>, selection: &TestSelection) {
        adopt_computed_impls(&mut self.compiler);
        for item in items {
            let name = item.modules.iter().fold(String::new(), |path, it| path + it + "::")
                + item.name.text;
            let passed_over = selection.passes_over(&name, item.attributes.ignore.as_deref());
            let state = passed_over.unwrap_or_else(|| self.build_test(&item));
            let (span, expected_panic) = (item.name.span, item.attributes.should_panic);
            self.program.tests.push(Test { name, span, expected_panic, state });
        }
        self.program.tests.sort_by(|a, b| a.name.cmp(&b.name));
    }

    fn build_test(&mut self, item: &TestItem<'a>) -> TestState {
        let failure =
            |message| TestState::Broken(vec![Diagnostic::error(message).at(item.name.span)]);
        let lookup = |scope, namespace, name| {
            self.compiler.defs.lookup_in(scope, Origin::Program, namespace, name)
        };
        let scope = item.modules.iter().try_fold(Definitions::ROOT, |scope, name| {
            if let Def::Module(inner) = lookup(scope, Namespace::Type, name)? {
                Some(inner)
            } else {
                None
            }
        });
        let function = match (
            &item.error,
            scope.and_then(|it| lookup(it, Namespace::Value, item.name.text)),
        ) {
            (Some(error), _) => return TestState::Broken(vec![error.clone()]),
            (_, Some(Def::Function(function))) if function.name.span == item.name.span => function,
            _ => return failure("a test must be a function of a module, with a name of its own"),
        };
        let (syntax, home) = function.syntax();
        if !syntax.params.is_empty() || !syntax.generics.params.is_empty() {
            return failure("a test cannot have parameters");
        }
        let instance = match syntax.result.map(|result| &home.tree[result].kind) {
            Some(TypeKind::Path(_)) => self.wrap(function, KnownFunction::RunTest).1,
            _ => self.compiler.instance(Item::Function(function), &[], None),
        };
        let func = self.build_function(instance);
        self.compiler.validate_constants().ok();
        match (func, self.compiler.take_errors()) {
            (_, errors) if !errors.is_empty() => TestState::Broken(truncate_diagnostics(errors)),
            (Some(func), _) => TestState::Compiled(func),
            (None, _) => failure("this test needs code whose error an earlier test has shown"),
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

    /// If `main` returns a `Result` or an `ExitCode`, instantiates the wrapper that panics if it fails.
    /// The wrapper takes the name `main`, so that running the module's IR behaves like running the
    /// program.
    fn wrap_main(&mut self) -> Option<InstanceId> {
        let main = self.top_level_function("main")?;
        let (syntax, home) = main.syntax();
        let TypeKind::Path(result) = &home.tree[syntax.result?].kind else { return None };
        let name = result.last().name.text;
        let named = self.compiler.defs.lookup_in(home.scope, home.origin, Namespace::Type, name);
        let is_own = matches!(named, Some(Def::Adt(adt)) if adt.home.origin == Origin::Program);
        let can_fail = name.ends_with("Result") || name == "ExitCode" && !is_own;
        if !can_fail || !syntax.params.is_empty() || !syntax.generics.params.is_empty() {
            return None;
        }
        let (inner, wrapper) = self.wrap(main, KnownFunction::RunMain);
        (self.compiler.instances[inner].alias, self.compiler.instances[wrapper].alias) =
            (Some("main::{body}"), Some("main"));
        Some(wrapper)
    }

    /// The instance of `function`, and that of the prelude's `wrapper` which calls it.
    fn wrap(&mut self, function: Function<'a>, wrapper: KnownFunction) -> (InstanceId, InstanceId) {
        let compiler = &mut self.compiler;
        let inner = compiler.instance(Item::Function(function), &[], None);
        let args = compiler.types.list(&[super::check::function_item(compiler, function)]);
        let request = Request { by: inner, span: function.name.span };
        let wrapper = Item::Function(wrapper.function(&compiler.defs));
        (inner, compiler.instance(wrapper, args, Some(request)))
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
        let outermost = |span| self.compiler.sources.macro_calls(span).last().unwrap_or(span);
        diagnostics.sort_by_cached_key(|diagnostic| diagnostic.span.map(outermost));
        if diagnostics.iter().any(Diagnostic::is_error) {
            return Err(diagnostics);
        }
        self.program.constants.sort_by_cached_key(|constant| outermost(constant.span));
        Ok(Program { warnings: truncate_diagnostics(diagnostics), ..self.program })
    }
}
