//! The state of one compilation: the routines asked for so far, and what has been reported.

use std::io;
use std::ops::RangeInclusive;
use std::rc::Rc;

use cranelift_entity::PrimaryMap;
use levare_ir::{FileId, Func, Global, Span};
use rustc_hash::{FxHashMap, FxHashSet};

use super::check::Env;
use super::defs::{Alias, Constant, Definitions, Function, Home};
use super::escape::Summary;
use super::hir::{Code, RoutineId};
use super::layout::Layouts;
use super::limits::{MAX_RECURSIVE_INSTANCES, MAX_TYPE_WEIGHT};
use super::link::Linked;
use super::lower::DebugHooks;
use super::mint::Mint;
use super::syntax::Origin;
use super::syntax::ast::{self, ConstantKind, IntTy, Linkage};
use super::ty::{Head, Interner, Ty};
use super::unique::Unique;
use super::{Loader, Options, Reported, modules};
use crate::{Diagnostic, Evaluator, Sources};

/// How many steps of a chain of instantiations an error shows.
const SHOWN_INSTANCES: usize = 4;
/// How many errors get a suggestion, each of which costs a search of all names.
const SUGGESTED_ERRORS: usize = 100;

pub(super) struct Compiler<'a> {
    pub evaluator: &'a mut Evaluator,
    pub sources: &'a Sources,
    loader: &'a mut dyn Loader,
    pub options: &'a Options,
    root: FileId,
    folders: &'a FxHashMap<FileId, String>,
    pub uses: Uses,
    /// The function that a program starts with.
    pub entry: Option<RoutineId>,
    /// What calls `entry` and then ends the other tasks, if there can be any.
    pub entry_wrapper: Option<Func>,
    pub mint: Mint<'a>,
    pub debug_hooks: DebugHooks,
    pub types: &'a Interner<'a>,
    pub defs: Definitions<'a>,
    /// Somewhere in the prelude, for code that has no syntax of its own.
    pub prelude: Home<'a>,
    pub plain_aliases: FxHashMap<Alias<'a>, Ty<'a>>,
    /// What each `impl Trait` in the result of an instance stands for.
    pub hidden_types: FxHashMap<(RoutineId, ast::TypeId<'a>), Ty<'a>>,
    pub layouts: Layouts<'a>,

    pub routines: PrimaryMap<RoutineId, Routine<'a>>,
    instances: FxHashMap<(Item<'a>, &'a [Ty<'a>]), RoutineId>,
    anonymous: FxHashMap<(Span, &'a [Ty<'a>]), RoutineId>,
    /// The routines being worked on, each needed by the one before.
    pub in_progress: Vec<RoutineId>,
    /// Set once instantiation has run away, after which no more is attempted.
    pub has_given_up: bool,

    pub diagnostics: Vec<Diagnostic>,
    reported: FxHashSet<(String, Option<Span>)>,
}

/// What is to be compiled, and how.
pub(super) struct Input<'a> {
    pub sources: &'a Sources,
    pub root: FileId,
    pub folders: &'a FxHashMap<FileId, String>,
    pub options: &'a Options,
}

/// The features that change code which does not itself use them.
#[derive(Default)]
pub(super) struct Uses {
    pub capabilities: bool,
    /// Whether any code linked so far spawns.
    pub tasks: bool,
    /// Whether any code linked so far plays.
    pub music: bool,
}

/// What an instance is an instance of.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Item<'a> {
    Function(Function<'a>),
    Constant(Constant<'a>),
    Anonymous(Unique<'a, AnonymousDef<'a>>),
    /// Its one argument is the type that it is for.
    Adapter(Adapter),
}

/// A function that the compiler writes, for code that does not know the type that it deals with.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Adapter {
    /// For a function pointer: the callable has no contents.
    Pointer,
    /// For `dyn Fn`: the first parameter points to the callable.
    Dyn,
    /// For a callable in an `any`: like `Dyn`, with a slice of `any` for the arguments.
    Any,
    /// Gives the `TypeInfo` of the type.
    Describe,
    /// Lists the program's own types, with their names.
    Catalogue,
    /// Lists the build options that the host has set.
    Options,
}

/// A constant with no name, such as an array's length.
pub(super) struct AnonymousDef<'a> {
    pub source: Anonymous<'a>,
    pub env: Env<'a>,
    /// Its type, unless that is to be inferred.
    pub ty: Option<Ty<'a>>,
}

#[derive(Clone, Copy)]
pub(super) enum Anonymous<'a> {
    Expr(ast::ExprId<'a>),
    Path(&'a ast::Path<'a>),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum RoutineKind {
    Function,
    Closure,
    /// Protected code, which runs as a closure does.
    Region,
    /// It computes the value of a global.
    Initializer,
}

/// Where a routine was first asked for.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub by: RoutineId,
    pub span: Span,
}

pub(super) struct Routine<'a> {
    pub kind: RoutineKind,
    /// The instance that this is, or is written in.
    pub item: Item<'a>,
    pub args: &'a [Ty<'a>],
    pub is_nested: bool,
    pub span: Span,
    /// A name to go by in place of the item's.
    pub alias: Option<&'static str>,
    pub request: Option<Request>,
    pub stage: Stage<'a>,
    /// The fields of a closure, once the code around it is checked.
    pub captures: Option<&'a [Ty<'a>]>,
    pub summary: Summary,
    pub func: Option<Func>,
    pub global: Option<Global>,
}

#[derive(Clone)]
pub(super) enum Stage<'a> {
    Unchecked,
    Checking,
    Checked(Rc<Linked<'a>>, Code<'a>),
    /// It waits for the routines that it uses, as number `index` of the search.
    Visiting(usize),
    /// It is in the module, and if it is an initialiser it has run.
    Built,
    /// It, or something that it uses, has an error.
    Broken,
}

impl<'a> Routine<'a> {
    pub fn origin(&self) -> Origin {
        match self.item {
            Item::Function(function) => function.origin,
            Item::Constant(constant) => constant.home.origin,
            Item::Anonymous(_) | Item::Adapter(_) => Origin::Program,
        }
    }

    /// The name that the host knows it by, if it is declared in an `extern` block.
    pub fn host_name(&self) -> Option<String> {
        let Item::Function(function) = self.item else { return None };
        Some(match function.linkage.filter(|_| !self.is_nested)? {
            Linkage::Host { name } => name.clone(),
            Linkage::C { library, symbol } => match function.syntax().0 {
                syntax if syntax.is_variadic => {
                    format!("levare.c:{library}:{symbol}:{}", syntax.params.len())
                }
                _ => format!("levare.c:{library}:{symbol}"),
            },
        })
    }

    /// What sort of global an initialiser is for.
    pub fn constant_kind(&self) -> ConstantKind {
        match self.item {
            Item::Constant(constant) if !self.is_nested => constant.syntax.kind,
            _ => ConstantKind::Const,
        }
    }

    /// The name that messages, call stacks and the IR show.
    pub fn name(&self) -> String {
        self.alias.map_or_else(|| self.written_name(), str::to_owned)
    }

    pub fn written_name(&self) -> String {
        let (module, owner, name) = match self.item {
            Item::Function(function) => (function.home.module, function.owner, function.name.text),
            Item::Constant(constant) => (constant.home.module, constant.owner, constant.name.text),
            Item::Anonymous(_) => ("", None, "{constant}"),
            Item::Adapter(_) => ("", None, "{adapter}"),
        };
        let mut text = module.to_owned();
        if let Some(owner) = owner
            && let ast::TypeKind::Path(path) = &owner.home.tree[owner.syntax.self_type].kind
            && !owner.syntax.generics.declares(path.last().name.text)
        {
            text += &format!("{}::", path.last().name.text);
        }
        text += name;
        if !self.args.is_empty() {
            text += &format!(
                "<{}>",
                self.args.iter().map(Ty::to_string).collect::<Vec<_>>().join(", ")
            );
        }
        match self.kind {
            _ if !self.is_nested => text,
            RoutineKind::Closure => text + "::{closure}",
            RoutineKind::Region => text + "::{block}",
            _ => text + "::{constant}",
        }
    }
}

impl<'a> Compiler<'a> {
    pub fn new(
        evaluator: &'a mut Evaluator,
        Input { sources, root, folders, options }: Input<'a>,
        loader: &'a mut dyn Loader,
        types: &'a Interner<'a>,
        minted: &'a typed_arena::Arena<ast::Adt<'a>>,
        prelude: Home<'a>,
    ) -> Self {
        Self {
            evaluator,
            sources,
            loader,
            options,
            root,
            folders,
            uses: Uses::default(),
            entry: None,
            entry_wrapper: None,
            mint: Mint::new(minted),
            debug_hooks: DebugHooks::default(),
            types,
            defs: Definitions::new(types.arena),
            prelude,
            plain_aliases: FxHashMap::default(),
            hidden_types: FxHashMap::default(),
            layouts: Layouts::default(),
            routines: PrimaryMap::new(),
            instances: FxHashMap::default(),
            anonymous: FxHashMap::default(),
            in_progress: Vec::new(),
            has_given_up: false,
            diagnostics: Vec::new(),
            reported: FxHashSet::default(),
        }
    }

    /// The routine for `item` with these generic arguments. It is checked when it is first needed.
    pub fn instance(
        &mut self,
        item: Item<'a>,
        args: &'a [Ty<'a>],
        request: Option<Request>,
    ) -> RoutineId {
        if let Some(&routine) = self.instances.get(&(item, args)) {
            return routine;
        }
        let (kind, span) = match item {
            Item::Function(function) => (RoutineKind::Function, function.name.span),
            Item::Constant(constant) => (RoutineKind::Initializer, constant.name.span),
            Item::Anonymous(def) => (RoutineKind::Initializer, def.env.span_of(def.source)),
            Item::Adapter(_) => {
                (RoutineKind::Function, request.map_or_else(Span::default, |request| request.span))
            }
        };
        let routine = self.add_routine(kind, item, args, span, request);
        self.instances.insert((item, args), routine);
        routine
    }

    pub fn anonymous(
        &mut self,
        source: Anonymous<'a>,
        env: Env<'a>,
        ty: Option<Ty<'a>>,
        by: Option<RoutineId>,
    ) -> RoutineId {
        let span = env.span_of(source);
        if let Some(&routine) = self.anonymous.get(&(span, env.args)) {
            return routine;
        }
        let item = Item::Anonymous(Unique::new(self.types.arena, AnonymousDef { source, env, ty }));
        let routine = self.instance(item, &[], by.map(|by| Request { by, span }));
        self.anonymous.insert((span, env.args), routine);
        routine
    }

    /// A routine that is checked as part of the instance `parent`.
    pub fn nested_routine(
        &mut self,
        kind: RoutineKind,
        parent: RoutineId,
        span: Span,
    ) -> RoutineId {
        let Routine { item, args, request, .. } = self.routines[parent];
        let routine = self.add_routine(kind, item, args, span, request);
        (self.routines[routine].is_nested, self.routines[routine].stage) = (true, Stage::Checking);
        routine
    }

    fn add_routine(
        &mut self,
        kind: RoutineKind,
        item: Item<'a>,
        args: &'a [Ty<'a>],
        span: Span,
        request: Option<Request>,
    ) -> RoutineId {
        let (alias, captures, summary, func, global) = Default::default();
        let (is_nested, stage) = (false, Stage::Unchecked);
        self.routines.push(Routine {
            kind,
            item,
            args,
            is_nested,
            span,
            alias,
            request,
            stage,
            captures,
            summary,
            func,
            global,
        })
    }

    /// `routine`, and in turn whatever asked for it, for as long as each exists only because it was
    /// asked for: it is generic, or it is the prelude's.
    fn instantiation_chain(
        &self,
        routine: Option<RoutineId>,
    ) -> impl Iterator<Item = (&Routine<'a>, Request)> {
        let link = |routine: RoutineId| {
            let routine = &self.routines[routine];
            let is_on_demand = !routine.args.is_empty() || routine.origin() == Origin::Prelude;
            Some((routine, routine.request.filter(|_| is_on_demand)?))
        };
        std::iter::successors(routine.and_then(link), move |(_, request)| link(request.by))
    }

    /// Refuses an instance that only an endless recursion of generics would ask for.
    pub fn require_finite(&mut self, id: RoutineId) -> Result<(), Reported> {
        let routine = &self.routines[id];
        let Some(request) = routine.request.filter(|_| !routine.args.is_empty()) else {
            return Ok(());
        };
        let recent = self.instantiation_chain(Some(id)).take(MAX_RECURSIVE_INSTANCES * 32);
        let repeats = recent.filter(|(earlier, _)| earlier.item == routine.item).count();
        if repeats <= MAX_RECURSIVE_INSTANCES
            && routine.args.iter().all(|arg| arg.weight <= MAX_TYPE_WEIGHT)
        {
            return Ok(());
        }
        let error = Diagnostic::error(format!(
            "reached the limit while instantiating `{}`",
            routine.name()
        ));
        self.has_given_up = true;
        let note = "a generic function that calls itself with ever larger types has no end";
        Err(self.report(Some(request.by), error.at(request.span).with_note(note)))
    }

    /// Records a diagnostic about `routine`, with how it came to be instantiated. What goes wrong
    /// inside the prelude is blamed on the program's code that led there.
    pub fn report(&mut self, routine: Option<RoutineId>, mut diagnostic: Diagnostic) -> Reported {
        let mut shown = 0;
        for (instance, Request { span, .. }) in self.instantiation_chain(routine) {
            if self.sources.is_library(span) {
                continue;
            } else if diagnostic.span.is_some_and(|span| self.sources.is_library(span)) {
                diagnostic.span = Some(span);
                diagnostic.notes.push(format!("required by `{}` of the prelude", instance.name()));
            } else if shown < SHOWN_INSTANCES
                && diagnostic.labels.iter().all(|label| label.span != span)
            {
                diagnostic = diagnostic
                    .with_label(span, format!("`{}` is instantiated here", instance.name()));
                shown += 1;
            }
        }
        if self.reported.insert((diagnostic.message.clone(), diagnostic.span)) {
            self.diagnostics.push(diagnostic);
        }
        Reported
    }

    pub fn error(
        &mut self,
        routine: Option<RoutineId>,
        span: Span,
        message: impl Into<String>,
    ) -> Reported {
        self.report(routine, Diagnostic::error(message).at(span))
    }

    pub fn wants_suggestions(&self) -> bool {
        self.diagnostics.len() < SUGGESTED_ERRORS
    }

    /// The contents of a file that the code at `span` includes.
    pub fn load(&mut self, path: &str, span: Span) -> io::Result<&'a [u8]> {
        let from = self.sources.get(self.root).map_or("", |file| file.name());
        let path = &modules::join(self.folders.get(&span.file).map_or("", String::as_str), path);
        Ok(self.types.list(&self.loader.load(from, path)?))
    }

    /// The size of an integer on the target, in bytes.
    pub fn int_size(&self, int: IntTy) -> u64 {
        let types = self.evaluator.module().types();
        types.layout(super::layout::int_type(int).into()).map_or(0, |layout| layout.size)
    }

    pub fn int_range(&self, int: IntTy) -> RangeInclusive<i128> {
        let count = 1i128 << (8 * self.int_size(int));
        if int.is_signed() { -count / 2..=count / 2 - 1 } else { 0..=count - 1 }
    }

    /// Whether `ty` is an integer type with room for `value`.
    pub fn holds(&self, ty: Ty<'a>, value: i128) -> bool {
        matches!(ty.head, Head::Int(int) if self.int_range(int).contains(&value))
    }
}
