//! The loops of a function, in the shape that the loop passes work on.

use super::range::Sign;
use crate::flat::{Block, Edge, Exit, Function, Loop, Loops, Op, Value};
use cranelift_entity::SecondaryMap;
use levare_ir::graph::Cfg;
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, CompareOp};

/// Every loop is entered by one jump, from its *preheader*.
pub(super) struct Nest {
    pub(super) cfg: Cfg<Block>,
    pub(super) loops: Loops,
    pub(super) homes: SecondaryMap<Value, Block>,
    /// The blocks of each loop that are in no inner one, in reverse postorder.
    own_blocks: SecondaryMap<Loop, Vec<Block>>,
}

/// A loop whose header goes on while `counter op limit`, and otherwise leaves.
pub(super) struct Counted {
    /// A parameter of the header.
    pub(super) counter: Value,
    pub(super) first: Value,
    pub(super) op: CompareOp,
    pub(super) sign: Sign,
    /// The same on every pass.
    pub(super) limit: Value,
    /// What every pass adds to the counter, and in which scalar, if it is always the same.
    pub(super) step: Option<(Value, Scalar)>,
}

impl Nest {
    /// Gives each loop a preheader. One that stays empty is gone after the next tidying.
    pub(super) fn new(function: &mut Function, mut cfg: Cfg<Block>) -> Self {
        let mut loops = Loops::new(&cfg);
        if add_preheaders(function, &cfg, &loops) {
            cfg = function.cfg();
            loops = Loops::new(&cfg);
        }
        let mut own_blocks = SecondaryMap::<Loop, Vec<_>>::new();
        for &block in cfg.order() {
            loops.innermost(block).into_iter().for_each(|id| own_blocks[id].push(block));
        }
        Self { homes: function.homes(cfg.order()), cfg, loops, own_blocks }
    }

    /// The loops that hold no other and are no larger than `max_size`, with their blocks.
    pub(super) fn small_innermost(
        &self,
        function: &Function,
        max_size: usize,
    ) -> Vec<(Loop, &[Block])> {
        let innermost = self.loops.all().filter(|&id| self.loops[id].is_innermost());
        let with_blocks = innermost.map(|id| (id, &self.own_blocks[id][..]));
        with_blocks.filter(|(_, blocks)| function.size_of(blocks) <= max_size).collect()
    }

    pub(super) fn preheader(&self, id: Loop) -> Block {
        self.cfg.predecessors(self.loops[id].header)[0]
    }

    /// The blocks with a back edge.
    pub(super) fn latches(&self, id: Loop) -> &[Block] {
        &self.cfg.predecessors(self.loops[id].header)[1..]
    }

    /// The last block that every pass which goes round again runs.
    pub(super) fn last_certain(&self, id: Loop) -> Block {
        let latches = self.latches(id).iter().rev().copied();
        latches.reduce(|a, b| self.cfg.common_dominator(a, b)).unwrap_or(self.loops[id].header)
    }

    pub(super) fn is_invariant(&self, id: Loop, value: Value) -> bool {
        !self.loops.contains(id, self.homes[value])
    }

    /// Makes the preheader jump to `block` in place of the header.
    pub(super) fn enter_by(&self, function: &mut Function, id: Loop, block: Block) {
        function[self.preheader(id)].exit.edges_mut()[0].block = block;
    }

    /// If `block` ends in a branch that may leave the loop, its condition and whether that is true
    /// for staying.
    pub(super) fn test(
        &self,
        function: &Function,
        id: Loop,
        block: Block,
    ) -> Option<(Value, bool)> {
        let Exit::Branch(condition, edges) = &function[block].exit else { return None };
        let [yes, no] = edges.each_ref().map(|edge| self.loops.contains(id, edge.block));
        (yes != no).then_some((*condition, yes))
    }

    pub(super) fn counted(&self, function: &mut Function, id: Loop) -> Option<Counted> {
        let header = self.loops[id].header;
        let (condition, stays) = self.test(function, id, header)?;
        let (op, sign, left, right) = match function[condition].op {
            Op::Compare(op, scalar) if !scalar.is_float() => {
                (op, Sign::of(scalar), function[condition].args[0], function[condition].args[1])
            }
            _ => (CompareOp::Ne, Sign::Unsigned, condition, function.constant(0)),
        };
        let op = if stays { op } else { op.negated() };
        let (op, counter, limit) = match self.is_invariant(id, right) {
            true => (op, left, right),
            false => (op.swapped(), right, Some(left).filter(|&left| self.is_invariant(id, left))?),
        };
        let index = function[header].params.iter().position(|&param| param == counter)?;
        let first = function[self.preheader(id)].exit.edges()[0].args[index];
        let edges = self.latches(id).iter().flat_map(|&latch| function[latch].exit.edges());
        let steps = edges.filter(|edge| edge.block == header).map(|edge| {
            let next = &function[edge.args[index]];
            let Op::Binary(BinaryOp::Add, scalar) = next.op else { return None };
            let is_step = !scalar.is_float() && next.args[0] == counter;
            (is_step && self.is_invariant(id, next.args[1])).then(|| (next.args[1], scalar))
        });
        let step = steps.reduce(|a, b| a.filter(|_| a == b))?;
        Some(Counted { counter, first, op, sign, limit, step })
    }
}

/// Returns whether any loop lacked one.
fn add_preheaders(function: &mut Function, cfg: &Cfg<Block>, loops: &Loops) -> bool {
    let mut added = SecondaryMap::<Block, Option<(Loop, Block)>>::new();
    let mut added_any = false;
    for id in loops.all() {
        let header = loops[id].header;
        let mut entries =
            cfg.predecessors(header).iter().filter(|&&from| !loops.contains(id, from));
        if let (Some(&only), None) = (entries.next(), entries.next())
            && matches!(function[only].exit, Exit::Jump(_))
        {
            continue;
        }
        let preheader = function.add_block();
        let args = function.copy_params(header, preheader);
        let site = function[header].exit_site;
        function.set_exit(preheader, Exit::Jump(Edge { block: header, args }), site);
        (added[header], added_any) = (Some((id, preheader)), true);
    }
    for &block in cfg.order() {
        for edge in function[block].exit.edges_mut() {
            if let Some((id, preheader)) = added[edge.block]
                && !loops.contains(id, block)
            {
                edge.block = preheader;
            }
        }
    }
    added_any
}
