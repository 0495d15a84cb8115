//! Queries and edits on a function that several passes share.

use crate::Site;
use crate::flat::{Block, Edge, Exit, Function, Op, Value, Values};
use cranelift_entity::{SecondaryMap, packed_option::PackedOption};
use levare_ir::BinaryOp;
use levare_ir::graph::Cfg;
use levare_ir::sanitizer::Hook;
use levare_ir::scalar::Scalar;

/// The addition that addresses are computed with.
pub(super) const ADD: Op = Op::Binary(BinaryOp::Add, Scalar::U64);
pub(super) const SUB: Op = Op::Binary(BinaryOp::Sub, Scalar::U64);
/// The multiplication that scales an index.
pub(super) const MUL: Op = Op::Binary(BinaryOp::Mul, Scalar::U64);

/// Pending replace-all-uses edits, applied in one walk of the function.
#[derive(Default)]
pub(super) struct Replacements {
    targets: SecondaryMap<Value, PackedOption<Value>>,
    any: bool,
}

impl Replacements {
    pub(super) fn set(&mut self, old: Value, new: Value) {
        let new = self.get(new);
        debug_assert_ne!(old, new);
        self.targets[old] = new.into();
        self.any = true;
    }

    pub(super) fn get(&mut self, value: Value) -> Value {
        let mut last = value;
        while let Some(next) = self.targets[last].expand() {
            last = next;
        }
        let mut link = value;
        while link != last {
            link = std::mem::replace(&mut self.targets[link], last.into()).expand().unwrap_or(last);
        }
        last
    }

    pub(super) fn apply(&mut self, function: &mut Function, blocks: &[Block]) {
        if self.any {
            for &block in blocks {
                function.rewrite_uses(block, |value| self.get(value));
            }
        }
    }
}

impl Edge {
    pub(super) fn to(block: Block, args: &[Value]) -> Self {
        Self { block, args: args.into() }
    }
}

impl Exit {
    pub(super) fn edges_mut(&mut self) -> &mut [Edge] {
        self.parts_mut().1
    }

    pub(super) fn rewrite_uses(&mut self, mut rewrite: impl FnMut(Value) -> Value) {
        let (args, edges) = self.parts_mut();
        for value in args.iter_mut().chain(edges.iter_mut().flat_map(|edge| &mut edge.args)) {
            *value = rewrite(*value);
        }
    }

    /// Moves the exit out, and leaves `unreachable` in its place.
    pub(super) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::Trap(crate::Failure::Unreachable))
    }
}

impl Function {
    /// Appends a new instruction to `block`.
    pub(super) fn append(&mut self, block: Block, op: Op, args: &[Value], site: Site) -> Value {
        let value = self.add_node(op, args, site);
        self[block].insts.push(value);
        value
    }

    /// Gives `to` new parameters like those of `from`.
    pub(super) fn copy_params(&mut self, from: Block, to: Block) -> Values {
        let copy = |&param: &Value| self.nodes.push(self.nodes[param].clone());
        let copies: Values = self.blocks[from].params.iter().map(copy).collect();
        self[to].params = copies.to_vec();
        copies
    }

    pub(super) fn set_exit(&mut self, block: Block, exit: Exit, site: Site) {
        (self[block].exit, self[block].exit_site) = (exit, site);
    }

    pub(super) fn rewrite_uses(&mut self, block: Block, mut rewrite: impl FnMut(Value) -> Value) {
        let data = &mut self.blocks[block];
        for &inst in &data.insts {
            self.nodes[inst].args.iter_mut().for_each(|arg| *arg = rewrite(*arg));
        }
        data.exit.rewrite_uses(rewrite);
    }

    /// Every value that `block` reads, once for each use.
    pub(super) fn uses_in(&self, block: Block) -> impl Iterator<Item = Value> {
        let of_insts = self[block].insts.iter().flat_map(|&inst| &self[inst].args);
        of_insts.copied().chain(self[block].exit.uses())
    }

    /// The parameters of `block`, then its instructions.
    pub(super) fn defined_in(&self, block: Block) -> impl Iterator<Item = Value> {
        self[block].params.iter().chain(&self[block].insts).copied()
    }

    /// The instructions of `blocks`, in order.
    pub(super) fn insts_in(&self, blocks: &[Block]) -> impl Iterator<Item = Value> {
        blocks.iter().flat_map(|&block| &self[block].insts).copied()
    }

    /// The number of instructions and edges in `blocks`. Hooks do not count, so that checked code is
    /// inlined and unrolled as other code is.
    pub(super) fn size_of(&self, blocks: &[Block]) -> usize {
        let counts = |&&inst: &&Value| !matches!(self[inst].op, Op::Hook(_));
        let size = |&block: &Block| {
            self[block].insts.iter().filter(counts).count() + self[block].exit.edges().len()
        };
        blocks.iter().map(size).sum()
    }

    pub(super) fn count_uses(&self, blocks: &[Block]) -> SecondaryMap<Value, u32> {
        let mut counts = SecondaryMap::with_capacity(self.nodes.len());
        for &block in blocks {
            self.uses_in(block).for_each(|value| counts[value] += 1);
        }
        counts
    }

    /// The block that defines each value. Floating values count as defined in the entry.
    pub(super) fn def_blocks(&self, blocks: &[Block]) -> SecondaryMap<Value, Block> {
        let mut def_blocks = SecondaryMap::with_default(Block::ENTRY);
        def_blocks.resize(self.nodes.len());
        for &block in blocks {
            self.defined_in(block).for_each(|value| def_blocks[value] = block);
        }
        def_blocks
    }

    /// The two operands of `value`, if its operation is `op`.
    pub(super) fn operands(&self, value: Value, op: Op) -> Option<(Value, Value)> {
        let node = &self[value];
        (node.op == op).then(|| (node.args[0], node.args[1]))
    }

    /// As `operands`, where the second operand is a constant.
    pub(super) fn with_constant(&self, value: Value, op: Op) -> Option<(Value, u64)> {
        let (left, right) = self.operands(value, op)?;
        Some((left, self.as_constant(right)?))
    }

    /// Splits `value` into a base and a constant offset, in 64 bits.
    pub(super) fn split_offset(&self, mut value: Value) -> (Value, u64) {
        /// After folding there is at most one addition. Before it, there is one for each level of
        /// nested fields.
        const MAX_CHAIN: usize = 8;
        let mut offset = 0u64;
        for _ in 0..MAX_CHAIN {
            let Some((base, step)) = self.with_constant(value, ADD) else { break };
            (value, offset) = (base, offset.wrapping_add(step));
        }
        (value, offset)
    }

    /// Whether `inst` depends on its operands alone and cannot trap.
    pub(super) fn is_pure(&self, inst: Value) -> bool {
        match self[inst].op {
            Op::Binary(BinaryOp::Div | BinaryOp::Rem, scalar) if !scalar.is_float() => self
                .as_constant(self[inst].args[1])
                .is_some_and(|divisor| divisor != 0 && divisor != u64::MAX),
            op => op.is_pure(),
        }
    }
}

/// Whether running `op` again on the same operands gives the same result, and cannot trap if the
/// first run did not.
pub(super) fn is_idempotent(op: Op) -> bool {
    op.is_pure()
        || matches!(
            op,
            Op::Binary(..)
                | Op::Checked(..)
                | Op::CheckIndex
                | Op::CheckRange
                | Op::Check(_)
                | Op::Assume
                | Op::Hook(Hook::Defined | Hook::Number | Hook::Invalid(_) | Hook::Callee)
                | Op::Hook(Hook::Add | Hook::Sub | Hook::Mask(_))
        )
        || warns_at_each_site(op)
}

/// Whether `op` may give a warning wherever it stands, so that only a copy of it at the same site is
/// redundant.
pub(super) fn warns_at_each_site(op: Op) -> bool {
    matches!(op, Op::Hook(Hook::Overflow(..) | Hook::Order | Hook::Equal | Hook::Choose))
}

/// The reachable blocks in preorder of the dominator tree. In a reducible CFG, only back edges lead
/// to an earlier block.
pub(super) fn dominator_order(cfg: &Cfg<Block>) -> Vec<Block> {
    let (mut order, mut pending) = (Vec::with_capacity(cfg.order().len()), vec![Block::ENTRY]);
    while let Some(block) = pending.pop() {
        order.push(block);
        pending.extend(cfg.children(block).iter().rev());
    }
    order
}

/// Whether the CFG has a cycle, reducible or not.
pub(super) fn has_cycle(cfg: &Cfg<Block>) -> bool {
    cfg.order().iter().any(|&block| {
        cfg.predecessors(block).last().is_some_and(|&last| cfg.rank(last) >= cfg.rank(block))
    })
}

/// Removes the parameters of `blocks`, and their arguments, for which `keep` is false.
pub(super) fn retain_params(
    function: &mut Function,
    blocks: &[Block],
    mut keep: impl FnMut(Value) -> bool,
) {
    for &block in blocks {
        let mut exit = function[block].exit.take();
        for edge in exit.edges_mut() {
            let mut params = function[edge.block].params.iter();
            edge.args.retain(|_| params.next().is_some_and(|&param| keep(param)));
        }
        function[block].exit = exit;
    }
    for &block in blocks.iter().filter(|&&block| block != Block::ENTRY) {
        function[block].params.retain(|&param| keep(param));
    }
}
