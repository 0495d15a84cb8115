//! CFG simplification: bypasses blocks that only jump, and merges a block into its only
//! predecessor.
//!
//! ```text
//! before                 after
//! a: x = f(); jump b     a: x = f()
//! b: jump c                 return x
//! c: return x
//! ```

use super::edit::Replacements;
use super::loop_nest::LoopNest;
use crate::flat::{Block, Edge, Exit, Function, Value};
use cranelift_entity::{EntitySet, SecondaryMap};
use levare_ir::graph::Cfg;
use rustc_hash::FxHashSet;
use std::mem;

/// Redirects edges past blocks that only jump. Returns whether it changed an edge.
pub(super) fn bypass_empty(function: &mut Function, cfg: &Cfg<Block>) -> bool {
    let is_empty = |&block: &Block| {
        function[block].insts.is_empty()
            && matches!(&function[block].exit, Exit::Jump(edge) if edge.block != block)
    };
    let empty: Vec<_> = cfg.order()[1..].iter().copied().filter(is_empty).collect();
    if empty.is_empty() {
        return false;
    }
    // A block cannot be bypassed if later blocks use its parameters.
    let mut other_uses = function.count_uses(cfg.order());
    let mut passable = EntitySet::new();
    let mut positions = SecondaryMap::<Value, Option<(Block, usize)>>::new();
    for block in empty {
        let params = &function[block].params;
        params.iter().zip(0..).for_each(|(&param, index)| positions[param] = Some((block, index)));
        for arg in function[block].exit.uses() {
            other_uses[arg] -= u32::from(positions[arg].is_some_and(|(home, _)| home == block));
        }
        // Bypassing a loop header fuses its loop with the inner one. Allow that only if the header
        // just forwards its parameters.
        let heads_loop = cfg.predecessors(block).iter().any(|&from| cfg.dominates(block, from));
        let only_forwards = only_forwards(function, block);
        if params.iter().all(|&param| other_uses[param] == 0) && (only_forwards || !heads_loop) {
            passable.insert(block);
        }
    }
    let mut changed = false;
    // In postorder, the jump of an empty block already skips any that follow it.
    for &block in cfg.order().iter().rev() {
        let mut exit = function[block].exit.take();
        for edge in exit.edges_mut().iter_mut().filter(|edge| passable.contains(edge.block)) {
            let Exit::Jump(onward) = &function[edge.block].exit else { continue };
            let pass_on = |&arg: &Value| match positions[arg] {
                Some((home, index)) if home == edge.block => edge.args[index],
                _ => arg,
            };
            *edge = Edge { block: onward.block, args: onward.args.iter().map(pass_on).collect() };
            changed = true;
        }
        function[block].exit = exit;
    }
    changed
}

/// Whether `block` is empty and jumps with nothing but its own parameters, each at most once.
fn only_forwards(function: &Function, block: Block) -> bool {
    let mut unused: FxHashSet<_> = function[block].params.iter().copied().collect();
    function[block].insts.is_empty()
        && matches!(&function[block].exit, Exit::Jump(edge) if edge.args.iter().all(|arg| unused.remove(arg)))
}

/// Prepares to join a loop with an inner loop that it enters at once, as a filtered iterator does.
/// The outer header's parameters move to the inner header, so `bypass_empty` can then remove the
/// outer header.
pub(super) fn join_loops(function: &mut Function, nest: &LoopNest) -> bool {
    let mut changed = false;
    for id in nest.loops.all().filter(|&id| nest.loops[id].is_innermost()) {
        let (outer, inner) = (nest.preheader(id), nest.loops[id].header);
        if nest.loops.headed_by(outer).is_none() || !only_forwards(function, outer) {
            continue;
        }
        let passed: FxHashSet<_> = function[outer].exit.uses().collect();
        let mut moved = Vec::new();
        for param in function.blocks[outer].params.iter_mut().filter(|it| !passed.contains(it)) {
            moved.push(*param);
            *param = function.nodes.push(function.nodes[*param].clone());
        }
        let fresh = function[outer].params.clone().into_iter().filter(|it| !passed.contains(it));
        function[outer].exit.edges_mut()[0].args.extend(fresh);
        for &latch in nest.latches(id) {
            let edges = function[latch].exit.edges_mut().iter_mut();
            edges
                .filter(|edge| edge.block == inner)
                .for_each(|edge| edge.args.extend_from_slice(&moved));
        }
        function[inner].params.extend(moved);
        changed = true;
    }
    changed
}

/// Returns whether it merged any blocks.
pub(super) fn merge(function: &mut Function, cfg: &Cfg<Block>) -> bool {
    let (mut replacements, mut changed) = (Replacements::default(), false);
    for &block in cfg.order() {
        while let Exit::Jump(edge) = &function[block].exit
            && cfg.predecessors(edge.block).len() == 1
        {
            let next = edge.block;
            let pairs = function[next].params.iter().zip(&edge.args);
            pairs.for_each(|(&param, &arg)| replacements.set(param, arg));
            let (insts, exit) = (mem::take(&mut function[next].insts), function[next].exit.take());
            function[block].insts.extend(insts);
            function.set_exit(block, exit, function[next].exit_site);
            changed = true;
        }
    }
    replacements.apply(function, cfg.order());
    changed
}
