//! Escape analysis: decides which variables must live on the heap, and which calls can be tail
//! calls.
//!
//! A [graph] records how values flow between variables. Each edge has a number of dereferences,
//! with -1 for taking an address. A variable escapes if its address can reach something that
//! outlives it: the heap, the result, a variable outside its loop, or a recursive tail call.
//! Anything stored through a pointer counts as reaching the heap. Each instance has a [`Summary`]
//! of where its parameters flow, so that `f(&mut a)` allocates nothing when `f` keeps no reference.

mod graph;
mod tail;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use self::graph::{Graph, Node, Sink};
use self::tail::TailCall;
use super::build::Unit;
use super::compiler::Compiler;
use super::hir::{ExprId, LocalId};

/// Distances are capped here, which errs on the side of escaping.
const MAX_DISTANCE: i8 = 8;

/// The fewest dereferences with which a value reaches a sink, or `None` if it does not reach it.
type Distance = Option<i8>;

/// Where each parameter of an instance goes.
pub(super) type Summary = Vec<Leaks>;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Leaks {
    heap: Distance,
    result: Distance,
}

/// What lowering needs to know of one instance.
#[derive(Default)]
pub(super) struct Plan {
    /// The variables that need an address.
    pub in_memory: FxHashSet<LocalId>,
    /// The variables of `in_memory` that escape.
    pub on_heap: FxHashSet<LocalId>,
    pub tail_calls: FxHashSet<ExprId>,
}

/// Analyses one strongly connected component of the call graph, iterating until its summaries reach
/// a fixed point.
pub(super) fn analyze<'a>(compiler: &mut Compiler<'a>, component: &[Unit<'a>]) -> Vec<Plan> {
    let members: FxHashMap<_, _> =
        component.iter().enumerate().map(|(index, unit)| (unit.instance, index)).collect();
    let graphs: Vec<_> = component.iter().map(|unit| Graph::of(compiler, unit)).collect();
    let tails: Vec<_> =
        component.iter().map(|unit| tail::candidates(compiler, unit, &members)).collect();
    let mut callers = vec![Vec::new(); component.len()];
    for (caller, graph) in graphs.iter().enumerate() {
        graph
            .arguments
            .iter()
            .filter_map(|argument| members.get(&argument.callee))
            .for_each(|&callee| callers[callee].push(caller));
    }
    let mut plans: Vec<_> = component.iter().map(|_| Plan::default()).collect();
    let mut pending: IndexSet<_, FxBuildHasher> = (0..component.len()).collect();
    while let Some(index) = pending.pop() {
        let graph = &graphs[index];
        let mut summary;
        (summary, plans[index]) = match graph.edges.is_empty() && graph.arguments.is_empty() {
            true => without_flow(graph, &tails[index]),
            false => Solver::new(compiler, graph).solve(&tails[index]),
        };
        if compiler.instances[component[index].instance].host_name().is_some() {
            // The host may keep whatever it is given.
            summary.fill(Leaks { heap: Some(0), result: None });
        }
        let known = &mut compiler.instances[component[index].instance].summary;
        if std::mem::replace(known, summary) != *known {
            pending.extend(&callers[index]);
        }
    }
    plans
}

/// The fast path, for an instance whose flow graph has no edges.
fn without_flow(graph: &Graph, tails: &[TailCall]) -> (Summary, Plan) {
    let (in_memory, tail_calls) =
        (graph.in_memory.clone(), tails.iter().map(|it| it.expr).collect());
    (vec![Leaks::default(); graph.params.len()], Plan { in_memory, tail_calls, ..Plan::default() })
}

struct Solver<'g> {
    graph: &'g Graph,
    /// For each node, what flows into it and after how many dereferences.
    sources: Vec<Vec<(Node, i8)>>,
    escapes: Vec<bool>,
}

impl<'g> Solver<'g> {
    /// Combines the graph's own edges with those from the current summaries of its callees.
    fn new(compiler: &Compiler<'_>, graph: &'g Graph) -> Self {
        let mut sources = vec![Vec::new(); graph.variables.len()];
        let through_calls = graph.arguments.iter().flat_map(|argument| {
            let leaks = compiler.instances[argument.callee]
                .summary
                .get(argument.index)
                .copied()
                .unwrap_or_default();
            let to_heap = leaks.heap.map(|derefs| Sink { node: Node::HEAP, derefs });
            let to_result =
                argument.result.zip(leaks.result).map(|(sink, derefs)| sink.deref(derefs));
            [to_heap, to_result].into_iter().flatten().map(|sink| (argument.node, sink))
        });
        for (source, sink) in graph.edges.iter().copied().chain(through_calls) {
            sources[sink.node.index()].push((source, sink.derefs));
        }
        Self { graph, escapes: vec![false; sources.len()], sources }
    }

    fn solve(mut self, tails: &[TailCall]) -> (Summary, Plan) {
        let graph = self.graph;
        let to_result = self.reach(vec![Node::RESULT], None);
        let operands = |call: &TailCall| graph.operands.get(&call.expr).map_or(&[][..], |it| it);
        let mut passed_recursively = Vec::new();
        for call in tails.iter().filter(|call| call.is_recursive) {
            passed_recursively.extend_from_slice(operands(call));
        }
        self.reach(passed_recursively, None);
        let variables =
            || graph.nodes().filter_map(|node| Some((node, graph.variables[node.index()]?)));
        let deepest = variables()
            .filter(|(_, it)| graph.in_memory.contains(&it.local))
            .map(|(_, it)| it.loop_depth)
            .max();
        for depth in 0..deepest.unwrap_or(0) {
            self.reach(
                variables()
                    .filter(|(_, it)| it.loop_depth <= depth)
                    .map(|(node, _)| node)
                    .collect(),
                Some(depth),
            );
        }
        // What a variable on the heap holds is on the heap too.
        let mut escaped: Vec<_> = graph.nodes().filter(|node| self.escapes[node.index()]).collect();
        escaped.push(Node::HEAP);
        let to_heap = self.reach(escaped, None);

        let points_into_frame = self.frame_pointers();
        let is_safe = |call: &&TailCall| {
            call.is_recursive || !operands(call).iter().any(|node| points_into_frame[node.index()])
        };
        let plan = Plan {
            in_memory: graph.in_memory.clone(),
            on_heap: variables()
                .filter(|(node, _)| self.escapes[node.index()])
                .map(|(_, it)| it.local)
                .collect(),
            tail_calls: tails.iter().filter(is_safe).map(|call| call.expr).collect(),
        };
        let leaks =
            |node: &Node| Leaks { heap: to_heap[node.index()], result: to_result[node.index()] };
        (graph.params.iter().map(leaks).collect(), plan)
    }

    /// Computes each node's distance to `sinks`, and marks as escaping the variables whose
    /// addresses reach them. With a `depth`, the sinks are variables at that loop depth or less, so
    /// only variables in deeper loops escape.
    fn reach(&mut self, sinks: Vec<Node>, depth: Option<u32>) -> Vec<Distance> {
        let mut distances = vec![None; self.sources.len()];
        let mut pending = sinks;
        pending.iter().for_each(|sink| distances[sink.index()] = Some(0));
        while let Some(node) = pending.pop() {
            for &(source, derefs) in &self.sources[node.index()] {
                let distance = distances[node.index()].unwrap_or(0) + derefs;
                let variable = self.graph.variables[source.index()];
                self.escapes[source.index()] |=
                    distance < 0 && variable.is_some_and(|it| Some(it.loop_depth) > depth);
                let distance = distance.clamp(0, MAX_DISTANCE);
                if distances[source.index()].is_none_or(|known| distance < known) {
                    distances[source.index()] = Some(distance);
                    pending.push(source);
                }
            }
        }
        distances
    }

    /// For each node, whether it may point, directly or not, to a variable that stays in the frame.
    fn frame_pointers(&self) -> Vec<bool> {
        let (mut sinks, mut pending) = (vec![Vec::new(); self.sources.len()], Vec::new());
        for (node, sources) in self.sources.iter().enumerate() {
            for &(source, derefs) in sources {
                sinks[source.index()].push(node);
                pending.extend((derefs < 0 && !self.escapes[source.index()]).then_some(node));
            }
        }
        let mut holds = vec![false; sinks.len()];
        while let Some(node) = pending.pop() {
            if !std::mem::replace(&mut holds[node], true) {
                pending.extend(&sinks[node]);
            }
        }
        holds
    }
}
