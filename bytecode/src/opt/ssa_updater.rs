//! The SSA updater: turns variables that are assigned in many blocks into SSA values.

use super::edit::Replacements;
use crate::flat::{Block, Function, Op, Value, Values};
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

/// Variables that a pass reads and assigns as it goes through each block in turn.
pub(super) struct Variables {
    variables: Vec<Variable>,
    /// What stands for each read of each variable until it is resolved.
    placeholders: Vec<Vec<Value>>,
}

impl Variables {
    pub(super) fn new(scalars: impl Iterator<Item = Scalar>) -> Self {
        let variables = Vec::from_iter(scalars.map(Variable::new));
        Self { placeholders: vec![Vec::new(); variables.len()], variables }
    }

    pub(super) fn assign(&mut self, index: usize, block: Block, value: Value) {
        self.variables[index].assignments.push((block, value));
    }

    pub(super) fn read(&mut self, function: &mut Function, index: usize, block: Block) -> Value {
        let (variable, placeholders) = (&mut self.variables[index], &mut self.placeholders[index]);
        if let Some(&(_, value)) = variable.assignments.last().filter(|last| last.0 == block) {
            return value;
        }
        if variable.reads.last() != Some(&block) {
            variable.reads.push(block);
            placeholders.push(function.add_node(
                Op::Param(variable.scalar),
                &[],
                Function::OWN_SITE,
            ));
        }
        placeholders[placeholders.len() - 1]
    }

    /// Replaces each placeholder with its value, and applies the pass's other `replacements` too.
    pub(super) fn resolve(
        self,
        function: &mut Function,
        cfg: &Cfg<Block>,
        replacements: &mut Replacements,
    ) {
        let values = resolve(function, cfg, &self.variables);
        for (&placeholder, &value) in
            self.placeholders.iter().flatten().zip(values.iter().flatten())
        {
            replacements.set(placeholder, value);
        }
        replacements.apply(function, cfg.order());
    }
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
