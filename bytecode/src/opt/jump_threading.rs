//! Jump threading: if an edge's arguments decide its target's branch, the edge goes to a copy of
//! the target without the branch.
//!
//! ```text
//! before                        after
//! a: jump test(0)               a: jump no
//! b: jump test(x)               b: branch x, yes, no
//! test(c): branch c, yes, no
//! ```
//!
//! This turns `&&`, `||` and an inlined function that returns an optional into plain control flow.

use super::duplicate::Duplicator;
use super::range::{Range, Sign};
use crate::flat::{Block, Edge, Exit, Function, Op, Value};
use cranelift_entity::SecondaryMap;
use levare_ir::CompareOp;
use levare_ir::graph::Cfg;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// The most instructions of a block that is copied.
const MAX_INSTS: usize = 8;
/// The most parameters of a block that is copied.
const MAX_PARAMS: usize = 64;

/// Returns whether it changed anything.
pub(super) fn run(function: &mut Function, cfg: &Cfg<Block>) -> bool {
    let mut incoming = SecondaryMap::<Block, SmallVec<[(Block, usize); 2]>>::new();
    for &block in cfg.order() {
        for (index, edge) in function[block].exit.edges().iter().enumerate() {
            incoming[edge.block].push((block, index));
        }
    }
    let mut duplicator = Duplicator::default();
    // In postorder, so that the edges which a copy inherits are already threaded.
    for &block in cfg.order().iter().rev() {
        if duplicator.is_over_budget()
            || incoming[block].len() < 2
            || !is_candidate(function, cfg, block)
        {
            continue;
        }
        let cases: FxHashMap<u64, usize> = match &function[block].exit {
            Exit::Switch { cases, .. } => cases.iter().copied().zip(0..).collect(),
            _ => FxHashMap::default(),
        };
        let mut copies = vec![None; function[block].exit.edges().len()];
        for &(from, index) in &incoming[block] {
            let tested = match (&function[from].exit, &incoming[from][..]) {
                (Exit::Jump(_), &[only]) => only,
                _ => (from, index),
            };
            let edge = &function[from].exit.edges()[index];
            let copy = match taken_edge(function, edge, tested, &cases) {
                Some(taken) => *copies[taken].get_or_insert_with(|| {
                    let exit = Exit::Jump(function[block].exit.edges()[taken].clone());
                    duplicator.block_with_exit(function, block, exit)
                }),
                None if would_fuse(function, from, block) => duplicator.block(function, block),
                None => continue,
            };
            function[from].exit.edges_mut()[index].block = copy;
        }
    }
    duplicator.finish(function)
}

/// Whether `block` may be threaded. A loop header may not, since bypassing it would make the loop
/// irreducible.
fn is_candidate(function: &Function, cfg: &Cfg<Block>, block: Block) -> bool {
    let data = &function[block];
    matches!(data.exit, Exit::Branch(..) | Exit::Switch { .. })
        && (1..=MAX_PARAMS).contains(&data.params.len())
        && data.insts.len() <= MAX_INSTS
        && cfg.predecessors(block).iter().all(|&from| cfg.rank(from) < cfg.rank(block))
}

/// The range of `value` on the edge `index` of `from`, which that block's own test may narrow.
fn range_on_edge(function: &Function, (from, index): (Block, usize), value: Value) -> Range {
    let range = Range::of(function, value);
    let Exit::Branch(condition, _) = function[from].exit else { return range };
    let (op, sign, word) = match (function[condition].op, &function[condition].args[..]) {
        _ if condition == value => (CompareOp::Ne, Sign::Unsigned, 0),
        (Op::Compare(op, scalar), &[left, right])
            if left == value
                && scalar == Sign::of(scalar).widest()
                && let Some(word) = function.as_constant(right) =>
        {
            (op, Sign::of(scalar), word)
        }
        _ => return range,
    };
    range.satisfying(if index == 0 { op } else { op.negated() }, sign, word)
}

/// The index of the edge that leaves the target of `edge` when it is entered that way, if that is
/// known. `tested` is `edge` itself, or the only edge that leads to it.
fn taken_edge(
    function: &Function,
    edge: &Edge,
    tested: (Block, usize),
    cases: &FxHashMap<u64, usize>,
) -> Option<usize> {
    let data = &function[edge.block];
    let mut results = SmallVec::<[(Value, Range); MAX_INSTS]>::new();
    let range_of = |value: Value, results: &[(Value, Range)]| {
        let position = data.params.iter().position(|&param| param == value);
        let result = results.iter().find(|result| result.0 == value).map(|result| result.1);
        let passed = position.map_or(value, |position| edge.args[position]);
        result.unwrap_or_else(|| range_on_edge(function, tested, passed))
    };
    for &inst in &data.insts {
        results.push((inst, Range::of_inst(function, inst, |arg| range_of(arg, &results))));
    }
    let tested = range_of(data.exit.args()[0], &results);
    match data.exit {
        Exit::Branch(..) => tested.truth().map(|truth| usize::from(!truth)),
        _ => Some(cases.get(&tested.constant()?).copied().unwrap_or(cases.len())),
    }
}

/// Whether `from` passes a comparison that `block` only branches on. In a copy of `block`, the two
/// can fuse.
fn would_fuse(function: &Function, from: Block, block: Block) -> bool {
    let (Exit::Jump(edge), Exit::Branch(condition, _)) =
        (&function[from].exit, &function[block].exit)
    else {
        return false;
    };
    let mut pairs = function[block].params.iter().zip(&edge.args);
    function[block].insts.is_empty()
        && pairs
            .any(|(param, &arg)| param == condition && matches!(function[arg].op, Op::Compare(..)))
}
