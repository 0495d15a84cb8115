//! Partial loop unrolling with a remainder loop, for small counted loops.
//!
//! ```text
//! before               after
//! while i < n:         while i < n - 1:
//!   s += p[i]            s += p[i]; s += p[i + 1]; i += 2
//!   i += 1             (the original loop runs the remainder)
//! ```
//!
//! The counter's offsets in the unrolled copy become displacements, so they are mostly free.

use super::duplicate::Duplicator;
use super::induction::CountedLoop;
use super::loop_nest::LoopNest;
use super::range::Range;
use crate::flat::{Block, Edge, Exit, Function, Loop, Op, Value};
use cranelift_entity::EntityRef;
use levare_ir::{BinaryOp, CompareOp};

/// The greatest unroll factor, and the largest that unrolling may make a loop.
const MAX_FACTOR: usize = 4;
const MAX_UNROLLED_SIZE: usize = 72;

/// A loop with a trip count known to be lower is not unrolled.
const MIN_TRIP_COUNT: u64 = 8;

pub(super) fn run(function: &mut Function, nest: &LoopNest) -> bool {
    let mut duplicator = Duplicator::default();
    for (id, blocks) in nest.small_innermost(function, MAX_UNROLLED_SIZE / 2) {
        if !duplicator.is_over_budget() {
            unroll(function, nest, &mut duplicator, id, blocks);
        }
    }
    duplicator.finish(function)
}

fn unroll(
    function: &mut Function,
    nest: &LoopNest,
    duplicator: &mut Duplicator,
    id: Loop,
    blocks: &[Block],
) -> Option<()> {
    let counted = CountedLoop::of(function, nest, id)?;
    let (step, _) = counted.rising_step(function)?;
    let header = blocks[0];
    let (_, stays) = nest.test(function, id, header)?;
    let most_distance = Range::of(function, counted.limit).max(counted.sign)
        - Range::of(function, counted.first).min(counted.sign);
    // The header must be pure, because it runs again on entry to the remainder loop.
    let is_suited = counted.tests_first
        && counted.op == CompareOp::Lt
        && function[header].insts.iter().all(|&inst| function.is_pure(inst))
        && most_distance >= (MIN_TRIP_COUNT * step).into()
        && !is_search(function, blocks)
        && is_worthwhile(function, blocks);
    is_suited.then_some(())?;
    let factor =
        if function.size_of(blocks) * MAX_FACTOR <= MAX_UNROLLED_SIZE { MAX_FACTOR } else { 2 };
    let limit = lower_limit(function, nest.preheader(id), &counted, step * (factor as u64 - 1));

    let first = duplicator.body(function, blocks, None);
    let second = (1..factor).fold(first, |next, _| {
        let untested = duplicator.body(function, blocks, Some(next));
        let onward = function[untested].exit.edges()[usize::from(!stays)].clone();
        function[untested].exit = Exit::Jump(onward);
        untested
    });
    for block in (first.index()..first.index() + blocks.len()).map(Block::new) {
        let back_edges = function[block].exit.edges_mut().iter_mut();
        back_edges.filter(|edge| edge.block == first).for_each(|edge| edge.block = second);
    }

    let position = function[header].params.iter().position(|&param| param == counted.counter);
    let counter = function[first].params[position.expect("a counter is a parameter")];
    let less = Op::Compare(CompareOp::Lt, counted.sign.widest());
    let has_room = function.append(first, less, &[counter, limit], function[first].exit_site);
    let onward = function[first].exit.edges()[usize::from(!stays)].clone();
    let rest = Edge::to(header, &function[first].params);
    function[first].exit = Exit::Branch(has_room, [onward, rest]);
    nest.enter_by(function, id, first);
    Some(())
}

/// Whether the loop can end before its counter does. Most searches end after a few iterations, too
/// soon to repay setting up an unrolled loop.
fn is_search(function: &Function, blocks: &[Block]) -> bool {
    let mut edges = blocks[1..].iter().flat_map(|&block| function[block].exit.edges());
    edges.any(|edge| !blocks.contains(&edge.block))
}

/// Whether unrolling pays. It does not if calls or other costly effects dwarf the exit test, or for
/// a single store, which the VM runs as a strided store. A loop with a bounds check is usually the
/// fallback of a versioned loop, and so is cold.
fn is_worthwhile(function: &Function, blocks: &[Block]) -> bool {
    let effects = function.insts_in(blocks).filter(|&inst| !function.is_pure(inst));
    let effects: Vec<_> = effects.map(|inst| function[inst].op).collect();
    !matches!(effects[..], [Op::Store(_)])
        && effects
            .iter()
            .all(|op| matches!(op, Op::Load(_) | Op::Store(_) | Op::Checked(..) | Op::Hook(_)))
}

/// Computes the loop's limit minus `margin`, saturating.
fn lower_limit(
    function: &mut Function,
    preheader: Block,
    counted: &CountedLoop,
    margin: u64,
) -> Value {
    let (scalar, site) = (counted.sign.widest(), function[preheader].exit_site);
    let least = function.constant(scalar.min_word().wrapping_add(margin));
    let raised = function.append(
        preheader,
        Op::Binary(BinaryOp::Max, scalar),
        &[counted.limit, least],
        site,
    );
    let margin = function.constant(margin);
    function.append(preheader, Op::Binary(BinaryOp::Sub, scalar), &[raised, margin], site)
}
