//! The SSA updater: turns variables that are assigned in many blocks into SSA values.

use crate::flat::{Block, Function, Value, Values};
use levare_ir::graph::{Cfg, Frontiers, SsaSink};
use levare_ir::scalar::Scalar;
use rustc_hash::FxHashMap;

pub(super) struct Variable {
    /// Every value assigned is normalised for this.
    pub(super) scalar: Scalar,
    /// Its value at the end of blocks that assign it. Of several for one block, the last counts.
    pub(super) assignments: Vec<(Block, Value)>,
    /// The blocks at whose start it is read.
    pub(super) reads: Vec<Block>,
}

impl Variable {
    pub(super) fn new(scalar: Scalar) -> Self {
        Self { scalar, assignments: Vec::new(), reads: Vec::new() }
    }
}

/// Adds the block parameters that `variables` need, and gives the value of each of their reads.
/// A variable is zero until it is assigned.
pub(super) fn resolve(
    function: &mut Function,
    cfg: &Cfg<Block>,
    variables: &[Variable],
) -> Vec<Vec<Value>> {
    let frontiers = Frontiers::new(cfg);
    let mut sink = Sink { function, scalar: Scalar::U64, args: FxHashMap::default() };
    let resolve = |variable: &Variable| {
        sink.scalar = variable.scalar;
        match variable.reads[..] {
            [] => Vec::new(),
            _ => frontiers.resolve(&variable.assignments, &variable.reads, &mut sink),
        }
    };
    let values = variables.iter().map(resolve).collect();
    for &block in cfg.order() {
        for edge in sink.function[block].exit.edges_mut() {
            edge.args.extend(sink.args.get(&(block, edge.block)).into_iter().flatten().copied());
        }
    }
    values
}

struct Sink<'a> {
    function: &'a mut Function,
    scalar: Scalar,
    /// The new arguments of each edge. They are added at the end, so that a large switch is not
    /// searched once for each of its edges.
    args: FxHashMap<(Block, Block), Values>,
}

impl SsaSink<Block, Value> for Sink<'_> {
    fn add_param(&mut self, block: Block) -> Value {
        self.function.add_param(block, self.scalar)
    }

    fn add_arg(&mut self, from: Block, to: Block, value: Value) {
        self.args.entry((from, to)).or_default().push(value);
    }

    fn unassigned(&mut self) -> Value {
        self.function.constant(0)
    }
}
