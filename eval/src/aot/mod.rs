//! Compiles ahead of time: collects everything that some exports can reach into a [`Bytecode`].
//!
//! Globals are stored with their current values. If one value cannot be stored, the heap as a whole
//! cannot be either, since any of it may be shared with that value or written by its initialiser.
//! In that case a global is stored only if it contains no addresses and cannot reach a mutable
//! global. Where addresses need their provenance, which unchecked initialisers would lose, it may
//! contain those that do not lead to the heap. All the others are initialised again after loading.

mod constants;

use crate::evaluator::entry_span;
use crate::lbc::format::{
    Code, Extension, File, Id, Linkage, Object, Referent, Start, StoredExport, StoredFunction,
    StoredGlobal,
};
use crate::lbc::{Bytecode, NamedItem, load, types};
use crate::stack::with_room;
use crate::{Error, Evaluator};
use constants::{Contents, Reader, Unstorable};
use indexmap::{IndexMap, IndexSet};
use levare_bytecode::{Compiler, Environment, Number};
use levare_ir::{Func, Global, Init, Item, Module, Op};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::convert::Infallible;

/// Each reachable item, with the items that it references.
type Graph = IndexMap<Item, Vec<Item>, FxBuildHasher>;

/// The stored initial values, which replace those globals' own initialisers.
type Starts = FxHashMap<Global, Start>;

impl Bytecode {
    /// Compiles everything that `exports` can reach, with the evaluator's options.
    ///
    /// This initialises the reachable globals, and stores their current values. As for a call,
    /// every reachable host function must be registered.
    pub fn compile(evaluator: &mut Evaluator, exports: &[NamedItem]) -> Result<Self, Error> {
        let file = build(evaluator, exports)?;
        load::check(file).map_err(|flaw| {
            Error::trap(evaluator.module(), levare_ir::TrapKind::InvalidCode(flaw).into(), None)
        })
    }
}

fn build(evaluator: &mut Evaluator, exports: &[NamedItem]) -> Result<File, Error> {
    exports.iter().try_for_each(|export| evaluator.ready(export.item).map(drop))?;
    let evaluator = &*evaluator;
    let (graph, mut starts, objects) = with_room(|| store(evaluator, exports, false));
    let mut code = with_room(|| compile(evaluator, exports, &graph, &starts));
    let extensions = graph.keys().flat_map(|&item| {
        linkage(evaluator.module(), item)
            .into_iter()
            .chain(used(evaluator.module(), item))
            .chain(active_members(evaluator, item, &starts))
    });
    let extensions = extensions.chain(types::notations(evaluator.module().types()));
    let (extensions, mut functions, mut globals) = (extensions.collect(), Vec::new(), Vec::new());
    for (&item, references) in &graph {
        let mut references: Vec<_> = references.iter().map(|&item| Id::from(item)).collect();
        let mut seen = FxHashSet::from_iter([item]);
        references.retain(|id| seen.insert(id.item()));
        match item {
            Item::Func(func) => {
                let stored = function(evaluator, func, references, code.remove(&func));
                put(&mut functions, func.as_u32(), stored);
            }
            Item::Global(id) => {
                put(
                    &mut globals,
                    id.as_u32(),
                    global(evaluator, id, references, starts.remove(&id)),
                );
            }
        }
    }
    let exports = exports.iter().map(|&NamedItem { ref name, item, is_public }| StoredExport {
        name: name.clone(),
        id: item.into(),
        is_public,
    });
    Ok(File {
        target: evaluator.module().target().clone(),
        types: types::store(evaluator.module().types()),
        functions,
        globals,
        objects,
        exports: exports.collect(),
        sources: Vec::new(),
        extensions,
    })
}

fn active_members(evaluator: &Evaluator, item: Item, starts: &Starts) -> Option<Extension> {
    let Item::Global(global) = item else { return None };
    let is_fixed = starts.contains_key(&global) && !evaluator.module().globals()[global].mutable;
    let value = evaluator.value_of(global).filter(|_| is_fixed)?;
    let members = value.memory.sanitizer().active_members(value.address, value.raw.len() as u64);
    let members = Vec::from_iter(members.iter().map(|it| (it.offset, it.ty.as_u32(), it.index)));
    (!members.is_empty()).then_some(Extension::ActiveMembers(global.as_u32(), members))
}

fn used(module: &Module, item: Item) -> Option<Extension> {
    let Item::Global(global) = item else { return None };
    module.globals()[global].is_used.then(|| Extension::Used(global.as_u32()))
}

fn linkage(module: &Module, item: Item) -> Option<Extension> {
    let linkage = match item {
        Item::Func(func) => {
            Linkage { symbol: module.functions()[func].symbol.clone(), ..Linkage::default() }
        }
        Item::Global(global) => {
            let def = &module.globals()[global];
            Linkage { symbol: def.symbol.clone(), section: def.section.clone(), align: def.align }
        }
    };
    (linkage != Linkage::default()).then_some(Extension::Linkage(item.into(), linkage))
}

fn put<T>(slots: &mut Vec<Option<Box<T>>>, id: u32, stored: T) {
    slots.resize_with(slots.len().max(id as usize + 1), || None);
    slots[id as usize] = Some(stored.into());
}

/// The graph of what `exports` can reach. For a global whose value is stored, `stored` returns the
/// items that the value references.
fn explore<E>(
    evaluator: &Evaluator,
    exports: &[NamedItem],
    mut stored: impl FnMut(Global) -> Result<Option<Vec<Item>>, E>,
) -> Result<Graph, E> {
    let mut graph: Graph = exports.iter().map(|export| (export.item, Vec::new())).collect();
    let mut next = 0;
    while let Some((&item, _)) = graph.get_index(next) {
        let of_value = if let Item::Global(global) = item { stored(global)? } else { None };
        let named = || evaluator.references(item).into_iter().map(|(item, _)| item).collect();
        let references = of_value.unwrap_or_else(named);
        references.iter().for_each(|&item| _ = graph.entry(item).or_default());
        graph[next] = references;
        next += 1;
    }
    Ok(graph)
}

/// Reads the values to store. If they turn out to need their provenance, it reads them again.
fn store(
    evaluator: &Evaluator,
    exports: &[NamedItem],
    keeps_provenance: bool,
) -> (Graph, Starts, Vec<Object>) {
    let mut reader = Reader::new(evaluator, keeps_provenance);
    let (graph, starts) = store_all(evaluator, exports, &mut reader)
        .unwrap_or_else(|Unstorable| store_some(evaluator, exports, &mut reader));
    if reader.needs_provenance && !keeps_provenance {
        return store(evaluator, exports, true);
    }
    (graph, starts, reader.objects)
}

fn store_all(
    evaluator: &Evaluator,
    exports: &[NamedItem],
    reader: &mut Reader<'_>,
) -> Result<(Graph, Starts), Unstorable> {
    let mut starts = Starts::default();
    let graph = explore(evaluator, exports, |global| {
        if evaluator.module().globals()[global].init == Init::Extern {
            return Ok(None);
        }
        let mut contents = reader.global(global)?;
        let references = std::mem::take(&mut contents.references);
        let (start, object) = start_of(evaluator, global, contents, reader.keeps_provenance);
        starts.insert(global, start);
        reader.objects.extend(object);
        Ok(Some(references))
    })?;
    Ok((graph, starts))
}

fn store_some(
    evaluator: &Evaluator,
    exports: &[NamedItem],
    reader: &mut Reader<'_>,
) -> (Graph, Starts) {
    let Ok(whole) = explore::<Infallible>(evaluator, exports, |_| Ok(None));
    let (changeable, mut starts) = (reaching_variables(evaluator, &whole), Starts::default());
    let (mut objects, keeps_provenance) = (Vec::new(), reader.keeps_provenance);
    let can_store = |referent| keeps_provenance && !matches!(referent, Referent::Object(_));
    let Ok(graph) = explore::<Infallible>(evaluator, exports, |global| {
        let is_fixed = !changeable.contains(&Item::Global(global));
        let contents = is_fixed.then(|| reader.global(global).ok()).flatten();
        reader.forget_heap();
        let contents = contents.filter(|it| it.relocations.iter().all(|it| can_store(it.referent)));
        Ok(contents.map(|mut contents| {
            let references = std::mem::take(&mut contents.references);
            let (start, object) = start_of(evaluator, global, contents, keeps_provenance);
            starts.insert(global, start);
            objects.extend(object);
            references
        }))
    });
    reader.forget_heap();
    reader.objects = objects;
    (graph, starts)
}

/// How to store `contents` as the value of `global`.
fn start_of(
    evaluator: &Evaluator,
    global: Global,
    Contents { bytes, relocations, .. }: Contents,
    keeps_provenance: bool,
) -> (Start, Option<Object>) {
    if relocations.is_empty() {
        let is_zero = bytes.iter().all(|&byte| byte == 0);
        return (if is_zero { Start::Zero } else { Start::Bytes(bytes) }, None);
    }
    let mut object = Object::new(Some(global), evaluator.module().globals()[global].ty, 1);
    object.fill(bytes, relocations);
    (if keeps_provenance { Start::TrackedObject } else { Start::Object }, Some(object))
}

/// The mutable globals, and all that can reach one.
fn reaching_variables(evaluator: &Evaluator, graph: &Graph) -> FxHashSet<Item> {
    let mut users = FxHashMap::<Item, Vec<Item>>::default();
    for (&user, references) in graph {
        references.iter().for_each(|&item| users.entry(item).or_default().push(user));
    }
    let globals = evaluator.module().globals().iter().filter(|(_, def)| def.mutable);
    let mut pending: Vec<_> = globals.map(|(global, _)| Item::Global(global)).collect();
    let mut found = FxHashSet::default();
    while let Some(item) = pending.pop() {
        found.insert(item);
        pending.extend(users.remove(&item).unwrap_or_default());
    }
    found
}

/// Compiles each function that can still be called after inlining.
fn compile(
    evaluator: &Evaluator,
    exports: &[NamedItem],
    graph: &Graph,
    starts: &Starts,
) -> FxHashMap<Func, Code> {
    let module = evaluator.module();
    let mut needed: IndexSet<Item, FxBuildHasher> = exports.iter().map(|it| it.item).collect();
    for (&item, references) in graph {
        match item {
            Item::Func(func) if let Some(body) = &module.functions()[func].body => {
                let ops = body.blocks.values().flat_map(|block| &block.insts).map(|inst| inst.op);
                let pointed = |op| if let Op::FuncAddr(func) = op { Some(func) } else { None };
                needed.extend(ops.filter_map(pointed).map(Item::Func));
            }
            _ => needed.extend(references),
        }
    }
    let (mut compiler, mut code) = (Compiler::default(), FxHashMap::default());
    let stored = Stored { evaluator, graph, starts };
    for index in 0.. {
        let Some(&item) = needed.get_index(index) else { break };
        let Item::Func(func) = item else { continue };
        let chunk = match &module.functions()[func] {
            function if function.is_host => continue,
            function if function.body.is_some() => {
                Some(compiler.compile(module, func, evaluator.options().optimize, &stored))
            }
            _ => evaluator.bytecode().and_then(|bytecode| bytecode.chunk(func)).cloned(),
        };
        let Some(chunk) = chunk else { continue };
        // Code that does not verify is refused when the whole file is checked.
        let instructions = chunk.verify().unwrap_or_default().into_iter();
        let calls = instructions.filter(|it| it.opcode.operands().x == Some(Number::Function));
        needed.extend(calls.map(|call| Item::Func(Func::from_u32(call.x.cast_unsigned()))));
        code.insert(func, Code { chunk, unmapped: 0 });
    }
    code
}

/// The facts that the compiler may assume, because they hold on every machine that loads the
/// program.
struct Stored<'a> {
    evaluator: &'a Evaluator,
    graph: &'a Graph,
    starts: &'a Starts,
}

impl Environment for Stored<'_> {
    fn constant(&self, global: Global) -> Option<&[u8]> {
        let is_plain = matches!(self.starts.get(&global)?, Start::Zero | Start::Bytes(_));
        self.evaluator.constant_bytes(global).filter(|_| is_plain)
    }

    fn is_ready(&self, func: Func) -> bool {
        self.graph.contains_key(&Item::Func(func))
    }
}

fn function(
    evaluator: &Evaluator,
    func: Func,
    references: Vec<Id>,
    code: Option<Code>,
) -> StoredFunction {
    let function = &evaluator.module().functions()[func];
    StoredFunction {
        name: function.name.clone(),
        span: entry_span(evaluator.module(), func).unwrap_or_default(),
        params: types::numbers(&function.signature.params),
        result: function.signature.result.as_u32(),
        is_host: function.is_host,
        references,
        code,
    }
}

#[deny(clippy::wildcard_enum_match_arm)]
fn global(
    evaluator: &Evaluator,
    global: Global,
    references: Vec<Id>,
    start: Option<Start>,
) -> StoredGlobal {
    let def = &evaluator.module().globals()[global];
    let start = start.unwrap_or_else(|| match &def.init {
        Init::Zero => Start::Zero,
        Init::Extern => Start::Extern,
        Init::Bytes(bytes) => Start::Bytes(bytes.to_vec()),
        Init::Computed(func) => Start::Computed(func.as_u32()),
        _ => unreachable!("the lint above sees that each has its arm"),
    });
    let (name, span, mutable) = (def.name.clone(), def.span, def.mutable);
    StoredGlobal { name, span, ty: def.ty.as_u32(), mutable, start, references }
}
