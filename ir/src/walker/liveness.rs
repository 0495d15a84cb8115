//! Which SSA values a frame still needs, so that the others keep no garbage.

use crate::{Block, BlockData, Body, Value};
use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

/// The live values of one function, worked out for each place when it is first asked about.
#[derive(Clone, Debug, Default)]
pub(super) struct Liveness {
    before: FxHashMap<(Block, usize), FxHashSet<Value>>,
    /// The values that each block leaves for its successors to use.
    after_block: SecondaryMap<Block, Vec<Value>>,
}

impl Liveness {
    /// Follows each value back from its uses to its definition.
    pub(super) fn new(body: &Body) -> Self {
        let cfg = body.cfg();
        let mut homes = SecondaryMap::<Value, Option<Block>>::new();
        let mut users = SecondaryMap::<Value, Vec<Block>>::new();
        for (block, data) in &body.blocks {
            let results = data.insts.iter().map(|inst| &inst.result);
            data.params.iter().chain(results).for_each(|&value| homes[value] = Some(block));
            uses(data, 0).for_each(|value| users[value].push(block));
        }
        let mut after_block = SecondaryMap::<Block, Vec<Value>>::new();
        for (value, pending) in users.iter_mut() {
            while let Some(block) = pending.pop() {
                for &earlier in
                    cfg.predecessors(block).iter().filter(|_| homes[value] != Some(block))
                {
                    if after_block[earlier].last() != Some(&value) {
                        after_block[earlier].push(value);
                        pending.push(earlier);
                    }
                }
            }
        }
        Self { before: FxHashMap::default(), after_block }
    }

    /// The values needed by the instruction at `index` of `block`, or by what comes after it.
    pub(super) fn before(&mut self, body: &Body, block: Block, index: usize) -> &FxHashSet<Value> {
        self.before.entry((block, index)).or_insert_with(|| {
            let data = &body.blocks[block];
            let mut live: FxHashSet<_> =
                uses(data, index).chain(self.after_block[block].iter().copied()).collect();
            for inst in &data.insts[index..] {
                live.remove(&inst.result);
            }
            live.shrink_to_fit();
            live
        })
    }
}

/// The operands of a block from the instruction at `index` on.
fn uses(data: &BlockData, index: usize) -> impl Iterator<Item = Value> {
    data.insts[index..].iter().flat_map(|inst| &inst.args).copied().chain(data.exit.uses())
}
