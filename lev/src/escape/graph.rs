//! The flow graph of one instance: how values that may contain addresses move between variables.

use levare_ir::Intrinsic::{Spawn, Try};
use rustc_hash::{FxHashMap, FxHashSet};

use super::MAX_DISTANCE;
use crate::build::Unit;
use crate::compiler::Compiler;
use crate::hir::{
    Body, Callee, Conversion, Expr, ExprId, ExprKind, InstanceId, LocalId, PatternId, PatternKind,
    TargetId,
};
use crate::intrinsic::Intrinsic;
use crate::limits::ensure_stack;

/// A variable, an intermediate value, the heap or the result.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Node(u32);

impl Node {
    pub const HEAP: Self = Self(0);
    pub const RESULT: Self = Self(1);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A destination node, and how many times the value is dereferenced on the way. Taking an address
/// counts as -1.
#[derive(Clone, Copy)]
pub(super) struct Sink {
    pub node: Node,
    pub derefs: i8,
}

impl Sink {
    pub fn deref(self, times: i8) -> Self {
        Self { derefs: (self.derefs + times).min(MAX_DISTANCE), ..self }
    }
}

fn into(node: Node) -> Option<Sink> {
    Some(Sink { node, derefs: 0 })
}

#[derive(Clone, Copy)]
pub(super) struct Variable {
    pub local: LocalId,
    /// How many loops enclose its declaration.
    pub loop_depth: u32,
}

/// An argument of a direct call. The callee's summary says where it flows.
pub(super) struct Argument {
    pub node: Node,
    pub callee: InstanceId,
    pub index: usize,
    pub result: Option<Sink>,
}

#[derive(Default)]
pub(super) struct Graph {
    /// For each node, its variable, if it is one.
    pub variables: Vec<Option<Variable>>,
    pub params: Vec<Node>,
    pub edges: Vec<(Node, Sink)>,
    pub arguments: Vec<Argument>,
    /// The nodes of each call's operands.
    pub operands: FxHashMap<ExprId, Vec<Node>>,
    pub in_memory: FxHashSet<LocalId>,
}

impl Graph {
    pub fn of<'a>(compiler: &mut Compiler<'a>, unit: &Unit<'a>) -> Self {
        let graph = Graph { variables: vec![None; 2], ..Graph::default() };
        let (nodes, breaks) = Default::default();
        let mut builder =
            Builder { compiler, body: &unit.resolved.body, graph, nodes, breaks, loop_depth: 0 };
        builder.graph.params =
            unit.code.params.iter().map(|&param| builder.variable(param)).collect();
        builder.value(unit.code.value, into(Node::RESULT));
        builder.graph
    }

    pub fn nodes(&self) -> impl Iterator<Item = Node> + use<> {
        (0..self.variables.len() as u32).map(Node)
    }
}

struct Builder<'b, 'a> {
    compiler: &'b mut Compiler<'a>,
    body: &'b Body<'a>,
    graph: Graph,
    nodes: FxHashMap<LocalId, Node>,
    breaks: FxHashMap<TargetId, Option<Sink>>,
    loop_depth: u32,
}

impl<'a> Builder<'_, 'a> {
    fn node(&mut self, variable: Option<Variable>) -> Node {
        self.graph.variables.push(variable);
        Node(self.graph.variables.len() as u32 - 1)
    }

    /// The node of a variable. Its first mention is its declaration.
    fn variable(&mut self, local: LocalId) -> Node {
        self.nodes.get(&local).copied().unwrap_or_else(|| {
            let node = self.node(Some(Variable { local, loop_depth: self.loop_depth }));
            self.nodes.insert(local, node);
            node
        })
    }

    fn flow(&mut self, source: Node, sink: Option<Sink>) {
        self.graph.edges.extend(sink.map(|sink| (source, sink)));
    }

    fn may_borrow(&mut self, expr: ExprId) -> bool {
        self.compiler.contents(self.body.exprs[expr].ty).borrows
    }

    /// Sends the value of `expr` to `sink`.
    fn value(&mut self, expr: ExprId, sink: Option<Sink>) {
        let sink = sink.filter(|_| self.may_borrow(expr));
        if sink.is_none()
            && matches!(
                self.body.exprs[expr].kind,
                ExprKind::Int(_) | ExprKind::Local(_) | ExprKind::Zeroed
            )
        {
            return;
        }
        ensure_stack(|| self.evaluate(expr, sink));
    }

    /// Adds the edges from `expr` to `sink`. If the sink has -1 dereferences, the address of the
    /// place `expr` flows there.
    fn evaluate(&mut self, expr: ExprId, sink: Option<Sink>) {
        let Expr { kind, .. } = self.body.exprs[expr];
        match kind {
            ExprKind::Local(local) | ExprKind::Declare(local) => {
                let node = self.variable(local);
                self.flow(node, sink);
            }
            ExprKind::Temporary(local, value) => {
                let node = self.variable(local);
                self.graph.in_memory.insert(local);
                self.value(value, into(node));
                self.flow(node, sink);
            }
            ExprKind::Field { base, .. } => ensure_stack(|| self.evaluate(base, sink)),
            ExprKind::Index(base, _) | ExprKind::Subslice { base, .. } => {
                if !self.body.is_subslice(base) {
                    self.needs_address(base);
                }
                kind.for_each_child(|child| {
                    ensure_stack(|| self.evaluate(child, sink.filter(|_| child == base)))
                });
            }
            ExprKind::Deref(pointer) => self.value(pointer, sink.map(|sink| sink.deref(1))),
            ExprKind::Borrow(place) => self.address(place, sink),
            ExprKind::Assign { place, value, .. } => self.assign(place, value),
            ExprKind::Call(callee, args) => self.call(expr, callee, args, sink),
            // The adapter is only called indirectly, so apply its summary to the pointer here, and
            // treat its result as escaping.
            ExprKind::Convert(Conversion::Erase(Some(callee)), pointer) => {
                let node = self.intermediate(pointer);
                self.graph.arguments.push(Argument {
                    node,
                    callee,
                    index: 0,
                    result: into(Node::HEAP),
                });
                self.flow(node, sink);
            }
            // An address that is cast to an integer cannot be tracked, so it escapes.
            ExprKind::Convert(Conversion::Cast, pointer)
                if self.body.exprs[expr].ty.is_integer() =>
            {
                self.value(pointer, into(Node::HEAP))
            }
            ExprKind::Construct { .. }
            | ExprKind::Array(_)
            | ExprKind::Repeat(_)
            | ExprKind::Convert(..) => {
                kind.for_each_child(|child| self.value(child, sink));
            }
            _ => self.control(kind, sink),
        }
    }

    fn control(&mut self, kind: ExprKind<'a>, sink: Option<Sink>) {
        match kind {
            ExprKind::Bind(pattern, value) | ExprKind::Test(pattern, value) => {
                self.take_apart(value, &[pattern])
            }
            ExprKind::Match(scrutinee, arms) => {
                self.take_apart(scrutinee, &arms.iter().map(|arm| arm.pattern).collect::<Vec<_>>());
                for arm in arms {
                    arm.guard.into_iter().for_each(|guard| self.value(guard, None));
                    self.value(arm.body, sink);
                }
            }
            ExprKind::Block(_, tail) => {
                kind.for_each_child(|child| self.value(child, sink.filter(|_| Some(child) == tail)))
            }
            ExprKind::If { .. } => kind.for_each_child(|child| self.value(child, sink)),
            ExprKind::Breakable(target, body) => {
                self.breaks.insert(target, sink);
                self.value(body, sink);
            }
            ExprKind::Loop(target, body) => {
                self.breaks.insert(target, sink);
                self.repeated(body);
            }
            ExprKind::Count(count) => {
                self.value(count.start, None);
                self.value(count.end, None);
                self.repeated(count.body);
            }
            ExprKind::Break(target, value) => {
                self.value(value, self.breaks.get(&target).copied().flatten())
            }
            ExprKind::Return(value) => self.value(value, into(Node::RESULT)),
            _ => kind.for_each_child(|child| self.value(child, None)),
        }
    }

    fn repeated(&mut self, body: ExprId) {
        self.loop_depth += 1;
        self.value(body, None);
        self.loop_depth -= 1;
    }

    fn intermediate(&mut self, value: ExprId) -> Node {
        let node = self.node(None);
        self.value(value, into(node));
        node
    }

    fn needs_address(&mut self, place: ExprId) {
        if let ExprKind::Local(local) = self.body.exprs[self.body.storage_root(place)].kind {
            self.graph.in_memory.insert(local);
        }
    }

    fn address(&mut self, place: ExprId, sink: Option<Sink>) {
        self.needs_address(place);
        ensure_stack(|| self.evaluate(place, sink.map(|sink| sink.deref(-1))));
    }

    fn assign(&mut self, place: ExprId, value: ExprId) {
        let root = self.body.storage_root(place);
        let destination = match self.body.exprs[root].kind {
            ExprKind::Local(local) | ExprKind::Temporary(local, _) => self.variable(local),
            _ => Node::HEAP,
        };
        if root != place {
            self.needs_address(place);
        }
        self.value(value, into(destination));
        self.value(place, None);
    }

    fn call(&mut self, call: ExprId, callee: Callee<'a>, args: &[ExprId], result: Option<Sink>) {
        let mut operands = Vec::new();
        if let Callee::Value(code) = callee {
            operands.push(self.intermediate(code));
        }
        for (index, &arg) in args.iter().enumerate() {
            if !self.may_borrow(arg) {
                self.value(arg, None);
                continue;
            }
            let node = self.intermediate(arg);
            operands.push(node);
            match callee {
                Callee::Instance(callee) => {
                    self.graph.arguments.push(Argument { node, callee, index, result })
                }
                Callee::Intrinsic(Intrinsic::Runtime(Try), _)
                    if let ExprKind::FunctionPointer(callee) = self.body.exprs[args[0]].kind =>
                {
                    self.graph.arguments.push(Argument { node, callee, index: 0, result: None })
                }
                Callee::Value(_)
                | Callee::Intrinsic(Intrinsic::Runtime(Spawn) | Intrinsic::Transmute, _) => {
                    self.flow(node, into(Node::HEAP))
                }
                Callee::Intrinsic(Intrinsic::CopyElements, generics) if index == 1 => {
                    let copies_addresses = self.compiler.contents(generics.args[0]).borrows;
                    self.flow(
                        node,
                        into(Node::HEAP).filter(|_| copies_addresses).map(|heap| heap.deref(1)),
                    );
                }
                Callee::Intrinsic(Intrinsic::FillElements, _) if index == 1 => {
                    self.flow(node, into(Node::HEAP))
                }
                Callee::Intrinsic(..) => self.flow(node, result),
            }
        }
        if !operands.is_empty() {
            self.graph.operands.insert(call, operands);
        }
    }

    /// Sends the parts of a matched value to the variables of `patterns`.
    fn take_apart(&mut self, value: ExprId, patterns: &[PatternId]) {
        let by_address = patterns.iter().any(|&pattern| self.body.borrows_scrutinee(pattern));
        let node = self.node(None);
        if by_address {
            self.address(value, into(node));
        } else {
            self.value(value, into(node));
        }
        patterns.iter().for_each(|&pattern| self.bind(pattern, node, by_address.into()));
    }

    fn bind(&mut self, pattern: PatternId, source: Node, derefs: i8) {
        let kind = self.body.patterns[pattern].kind;
        if let PatternKind::Binding { local, by_reference, .. } = kind {
            let sink = Sink { node: self.variable(local), derefs: derefs - i8::from(by_reference) };
            let may_borrow = self.compiler.contents(self.body.locals[local].ty).borrows;
            self.flow(source, may_borrow.then_some(sink));
        }
        let derefs = (derefs + i8::from(matches!(kind, PatternKind::Deref(_)))).min(MAX_DISTANCE);
        ensure_stack(|| kind.for_each_child(|child| self.bind(child, source, derefs)));
    }
}
