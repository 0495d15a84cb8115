//! Block duplication, with SSA repair afterwards.
//!
//! Until [`Duplicator::finish`], the function is not in SSA form: a value and its copies act as one
//! variable, which other blocks read by the original's name. Any edge into a block may therefore be
//! redirected to a copy of that block.

use super::range::Range;
use super::ssa_updater::{self, Variable};
use crate::flat::{Block, BlockData, Exit, Function, Value};
use cranelift_entity::{EntitySet, SecondaryMap};
use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};

/// About how many distinct blocks one pass may copy. Repairing SSA costs, for each copied value,
/// time that grows with the function.
const MAX_ORIGINALS: usize = 400;

#[derive(Default)]
pub(super) struct Duplicator {
    /// For each value that has been copied, itself and then its copies, with their blocks.
    versions: IndexMap<Value, Vec<(Block, Value)>, FxBuildHasher>,
    originals: EntitySet<Block>,
    original_count: usize,
}

impl Duplicator {
    /// Whether the pass should copy no more.
    pub(super) fn is_over_budget(&self) -> bool {
        self.original_count >= MAX_ORIGINALS
    }

    /// A copy of `block`, which is not itself a copy.
    pub(super) fn block(&mut self, function: &mut Function, block: Block) -> Block {
        self.block_with_exit(function, block, function[block].exit.clone())
    }

    /// A copy of `block` that ends in a copy of `exit`.
    pub(super) fn block_with_exit(
        &mut self,
        function: &mut Function,
        block: Block,
        exit: Exit,
    ) -> Block {
        let copy = function.add_block();
        let mut names = FxHashMap::default();
        let mut duplicate = |values: Vec<Value>, function: &mut Function| {
            let duplicate = |value: Value| {
                let new = function.nodes.push(function[value].clone());
                names.insert(value, new);
                self.versions
                    .entry(value)
                    .or_insert_with(|| vec![(block, value)])
                    .push((copy, new));
                new
            };
            values.into_iter().map(duplicate).collect()
        };
        let params = duplicate(function[block].params.clone(), function);
        let insts = duplicate(function[block].insts.clone(), function);
        function[copy] = BlockData { params, insts, exit, exit_site: function[block].exit_site };
        function.rewrite_uses(copy, |value| names.get(&value).copied().unwrap_or(value));
        self.original_count += usize::from(self.originals.insert(block));
        copy
    }

    /// Copies a loop, whose `blocks` start with the header, and returns the copy's header. The
    /// copy's back edges go to `next_header`, or by default to its own header.
    pub(super) fn body(
        &mut self,
        function: &mut Function,
        blocks: &[Block],
        next_header: Option<Block>,
    ) -> Block {
        let copies: Vec<_> = blocks.iter().map(|&block| self.block(function, block)).collect();

        for &copy in &copies {
            for edge in function[copy].exit.edges_mut() {
                edge.block = match blocks.iter().position(|&block| block == edge.block) {
                    Some(0) => next_header.unwrap_or(copies[0]),
                    Some(index) => copies[index],
                    None => edge.block,
                };
            }
        }
        copies[0]
    }

    /// Removes instructions from an original block that has been copied. Their users get the
    /// reaching copy instead.
    pub(super) fn omit(
        &mut self,
        function: &mut Function,
        block: Block,
        is_omitted: impl Fn(Value) -> bool,
    ) {
        for inst in function[block].insts.extract_if(.., |inst| is_omitted(*inst)) {
            self.versions[&inst].remove(0);
        }
    }

    /// Restores SSA form. Returns whether anything was copied.
    pub(super) fn finish(self, function: &mut Function) -> bool {
        if self.versions.is_empty() {
            return !self.originals.is_empty();
        }
        let cfg = function.cfg();
        let variable = |(&value, versions): (&Value, &Vec<_>)| Variable {
            assignments: versions.clone(),
            ..Variable::new(Range::of(function, value).scalar())
        };
        let mut variables: Vec<_> = self.versions.iter().map(variable).collect();
        let mut reads = FxHashMap::default();
        for &block in cfg.order() {
            for value in function.uses_in(block) {
                if let Some((index, _, versions)) = self.versions.get_full(&value)
                    && versions[0] != (block, value)
                {
                    reads.entry((block, value)).or_insert_with(|| {
                        variables[index].reads.push(block);
                        (index, variables[index].reads.len() - 1)
                    });
                }
            }
        }
        // The SSA updater appends edge arguments that are already final. Count the old ones, so
        // that only they are rewritten below.
        let mut old_counts = SecondaryMap::<Block, usize>::with_capacity(function.blocks.len());
        for &block in cfg.order() {
            old_counts[block] = function[block].params.len();
        }
        let values = ssa_updater::resolve(function, &cfg, &variables);
        for &block in cfg.order() {
            let rewrite = |value: &mut Value| {
                if let Some(&(variable, read)) = reads.get(&(block, *value)) {
                    *value = values[variable][read];
                }
            };
            let data = &mut function.blocks[block];
            for &inst in &data.insts {
                function.nodes[inst].args.iter_mut().for_each(rewrite);
            }
            let (args, edges) = data.exit.parts_mut();
            args.iter_mut().for_each(rewrite);
            for edge in edges {
                edge.args[..old_counts[edge.block]].iter_mut().for_each(rewrite);
            }
        }
        true
    }
}
