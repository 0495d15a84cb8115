//! The state of one compilation: its input, and the instances asked for so far.

use std::ops::RangeInclusive;

use cranelift_entity::PrimaryMap;
use levare_ir::{Func, Span};
use rustc_hash::FxHashMap;

use super::Options;
use super::check::{Env, ObjectNumbering, TraitCache};
use super::computed_types::ComputedTypes;
use super::defs::{Alias, Definitions, Home};
use super::hir::InstanceId;
use super::instance::{
    Adapter, Anonymous, AnonymousDef, Instance, InstanceKind, Item, Request, Stage,
};
use super::layout::Layouts;
use super::limits::MAX_INCLUDED_SIZE;
use super::lower::DebugHooks;
use super::modules::Load;
use super::report::Reports;
use super::syntax::ast::{self, IntTy};
use super::syntax::expand::Contexts;
use super::ty::{Head, Interner, Ty};
use super::unique::Unique;
use super::validation::Validation;
use levare_eval::{Evaluator, Sources};

pub(super) struct Compiler<'a> {
    pub evaluator: &'a mut Evaluator,
    pub sources: &'a Sources,
    load: Load<'a>,
    pub options: &'a Options,
    pub contexts: Contexts<'a>,
    pub uses: Uses,
    /// The function that a program starts with.
    pub entry: Option<InstanceId>,
    /// If the program can spawn tasks: a function that calls `entry` and then ends the other tasks.
    pub entry_wrapper: Option<Func>,
    pub computed_types: ComputedTypes<'a>,
    pub objects: ObjectNumbering<'a>,
    pub debug_hooks: DebugHooks,
    pub types: &'a Interner<'a>,
    pub defs: Definitions<'a>,
    /// A scope in the prelude, used for generated code that has no source.
    pub prelude: Home<'a>,
    pub plain_aliases: FxHashMap<Alias<'a>, Ty<'a>>,
    /// What each `impl Trait` in the result of an instance stands for.
    pub hidden_types: FxHashMap<(InstanceId, ast::TypeId<'a>), Ty<'a>>,
    pub traits: TraitCache<'a>,
    pub layouts: Layouts<'a>,

    pub instances: PrimaryMap<InstanceId, Instance<'a>>,
    instance_ids: FxHashMap<(Item<'a>, &'a [Ty<'a>]), InstanceId>,
    anonymous: FxHashMap<(Anonymous<'a>, &'a [Ty<'a>]), InstanceId>,
    /// The stack of instances being compiled. Each is needed by the one before it.
    pub in_progress: Vec<InstanceId>,
    /// The current recursion depth of the checker, in expressions and types.
    pub chain: usize,
    /// Set once a limit has been reported, after which nothing more is attempted or reported.
    pub has_given_up: bool,
    pub reports: Reports,
    pub validation: Validation<'a>,
    /// The files that have been included, by path, and their size together.
    included: (FxHashMap<String, &'a [u8]>, usize),
}

/// What is to be compiled, and how.
pub(super) struct Input<'a> {
    pub sources: &'a Sources,
    pub load: Load<'a>,
    pub contexts: Contexts<'a>,
    pub options: &'a Options,
}

/// The language features that the program uses, where that affects how other code is compiled.
#[derive(Default)]
pub(super) struct Uses {
    pub capabilities: bool,
    /// Whether any instance resolved so far spawns a task.
    pub tasks: bool,
    /// Whether any instance resolved so far plays music.
    pub music: bool,
    /// Whether any instance lowered so far is not trusted.
    pub raw_memory: bool,
}

impl<'a> Compiler<'a> {
    pub fn new(
        evaluator: &'a mut Evaluator,
        Input { sources, load, contexts, options }: Input<'a>,
        types: &'a Interner<'a>,
        computed: &'a typed_arena::Arena<ast::Adt<'a>>,
        prelude: Home<'a>,
    ) -> Self {
        Self {
            evaluator,
            sources,
            load,
            options,
            contexts,
            uses: Uses::default(),
            entry: None,
            entry_wrapper: None,
            computed_types: ComputedTypes::new(computed),
            objects: ObjectNumbering::default(),
            debug_hooks: DebugHooks::default(),
            types,
            defs: Definitions::new(types),
            prelude,
            plain_aliases: FxHashMap::default(),
            hidden_types: FxHashMap::default(),
            traits: TraitCache::default(),
            layouts: Layouts::default(),
            instances: PrimaryMap::new(),
            instance_ids: FxHashMap::default(),
            anonymous: FxHashMap::default(),
            in_progress: Vec::new(),
            chain: 0,
            has_given_up: false,
            reports: Reports::default(),
            validation: Validation::default(),
            included: Default::default(),
        }
    }

    /// The instance for `item` with these generic arguments. It is checked when it is first needed.
    pub fn instance(
        &mut self,
        item: Item<'a>,
        args: &'a [Ty<'a>],
        request: Option<Request>,
    ) -> InstanceId {
        if let Some(&instance) = self.instance_ids.get(&(item, args)) {
            return instance;
        }
        let (kind, span) = match item {
            Item::Function(function) => (InstanceKind::Function, function.name.span),
            Item::Constant(constant) => (InstanceKind::Initializer, constant.name.span),
            Item::Anonymous(def) => (InstanceKind::Initializer, def.env.span_of(def.source)),
            Item::Adapter(adapter) => {
                let is_constant = adapter == Adapter::VTable;
                let kind =
                    if is_constant { InstanceKind::Initializer } else { InstanceKind::Function };
                (kind, request.map_or_else(Span::default, |request| request.span))
            }
        };
        let instance = self.add_instance(kind, item, args, span, request);
        self.instance_ids.insert((item, args), instance);
        instance
    }

    pub fn anonymous(
        &mut self,
        source: Anonymous<'a>,
        env: Env<'a>,
        ty: Option<Ty<'a>>,
        by: Option<InstanceId>,
    ) -> InstanceId {
        let span = env.span_of(source);
        if let Some(&instance) = self.anonymous.get(&(source, env.args)) {
            return instance;
        }
        let item = Item::Anonymous(Unique::new(self.types.arena, AnonymousDef { source, env, ty }));
        let instance = self.instance(item, &[], by.map(|by| Request { by, span }));
        self.anonymous.insert((source, env.args), instance);
        instance
    }

    /// Adds a closure, protected code or a `const` block, which is type-checked as part of
    /// `parent`.
    pub fn nested_instance(
        &mut self,
        kind: InstanceKind,
        parent: InstanceId,
        span: Span,
    ) -> InstanceId {
        let Instance { item, args, request, .. } = self.instances[parent];
        let instance = self.add_instance(kind, item, args, span, request);
        (self.instances[instance].is_nested, self.instances[instance].stage) =
            (true, Stage::Checking);
        instance
    }

    fn add_instance(
        &mut self,
        kind: InstanceKind,
        item: Item<'a>,
        args: &'a [Ty<'a>],
        span: Span,
        request: Option<Request>,
    ) -> InstanceId {
        let (alias, captures, summary, reaches_variable, effects, func, global) =
            Default::default();
        let (is_nested, stage) = (false, Stage::Unchecked);
        self.instances.push(Instance {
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
            reaches_variable,
            effects,
            func,
            global,
        })
    }

    /// The contents of a file that the program includes.
    pub fn load(&mut self, path: &str) -> Result<&'a [u8], String> {
        let (files, size) = &mut self.included;
        if let Some(&bytes) = files.get(path) {
            return Ok(bytes);
        }
        let bytes = (self.load)(path).map_err(|error| error.to_string())?;
        if *size + bytes.len() > MAX_INCLUDED_SIZE {
            return Err(format!(
                "included files may have {} MiB together",
                MAX_INCLUDED_SIZE >> 20
            ));
        }
        *size += bytes.len();
        Ok(*files.entry(path.to_owned()).or_insert(self.types.list(&bytes)))
    }

    /// The size of an integer on the target, in bytes.
    pub fn int_size(&self, int: IntTy) -> u64 {
        let types = self.evaluator.module().types();
        types.layout(super::layout::int_type(int).into()).map_or(0, |layout| layout.size)
    }

    /// The values of an integer type. Those of a `u128` are cut off at `i128::MAX`.
    pub fn int_range(&self, int: IntTy) -> RangeInclusive<i128> {
        let spare = 128 - 8 * self.int_size(int);
        match int.is_signed() {
            true => i128::MIN >> spare..=i128::MAX >> spare,
            false => 0..=(u128::MAX >> spare.max(1)) as i128,
        }
    }

    /// Whether `ty` is an integer type with room for `value`.
    pub fn holds(&self, ty: Ty<'a>, value: i128) -> bool {
        matches!(ty.head, Head::Int(int) if self.int_range(int).contains(&value))
    }
}
