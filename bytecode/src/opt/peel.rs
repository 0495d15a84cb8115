//! Loop peeling and full unrolling: both copy iterations out in front of a loop.
//!
//! ```text
//! before             peeled                 fully unrolled, if n is 2
//! for i in 0..n:     check k < len; f(0)    check k < len
//!   check k < len    for i in 1..n:         f(0)
//!   f(i)               f(i)                 f(1)
//! ```

use super::duplicate::Duplicator;
use super::induction::CountedLoop;
use super::licm::Invariance;
use super::loop_nest::LoopNest;
use crate::flat::{Block, Function, Loop};
use levare_ir::BinaryOp;
use levare_ir::scalar;

/// The largest loop that is peeled.
const MAX_PEELED_SIZE: usize = 150;
/// The greatest trip count of a loop that is fully unrolled, and the largest that it may become.
const MAX_TRIP_COUNT: usize = 16;
const MAX_UNROLLED_SIZE: usize = 256;

/// Peels the first iteration off loops with an invariant check or load that LICM could not hoist
/// without reordering traps. The copy dominates the loop, so GVN then removes the repeats.
pub(super) fn first_iterations(
    function: &mut Function,
    nest: &LoopNest,
    invariance: &Invariance,
) -> bool {
    let mut duplicator = Duplicator::default();
    for (id, blocks) in nest.small_innermost(function, MAX_PEELED_SIZE) {
        let last = nest.latch_dominator(id);
        let certain = blocks.iter().filter(|&&block| nest.cfg.dominates(block, last));
        let mut insts = certain.flat_map(|&block| &function[block].insts);
        if !duplicator.is_over_budget()
            && insts
                .any(|&inst| !function.is_pure(inst) && invariance.holds(function, nest, id, inst))
        {
            peel(function, nest, &mut duplicator, id, blocks, 1);
        }
    }
    duplicator.finish(function)
}

/// Fully unrolls short loops with a constant trip count, by peeling every iteration. GVN then folds
/// the exit tests and the indices.
pub(super) fn unroll(function: &mut Function, nest: &LoopNest) -> bool {
    let mut duplicator = Duplicator::default();
    for (id, blocks) in nest.small_innermost(function, MAX_UNROLLED_SIZE) {
        if !duplicator.is_over_budget()
            && let Some(iterations) = trip_count(function, nest, id)
            && iterations * function.size_of(blocks) <= MAX_UNROLLED_SIZE
        {
            // One extra copy supplies the final, failing exit test.
            peel(function, nest, &mut duplicator, id, blocks, iterations + 1);
        }
    }
    duplicator.finish(function)
}

fn trip_count(function: &mut Function, nest: &LoopNest, id: Loop) -> Option<usize> {
    let counted = CountedLoop::of(function, nest, id)?;
    let ((step, scalar), limit) = (counted.step?, function.as_constant(counted.limit)?);
    let next = |&word: &u64| scalar::binary(BinaryOp::Add, scalar, word, step).ok();
    std::iter::successors(function.as_constant(counted.first), next)
        .take(MAX_TRIP_COUNT + 1)
        .position(|word| !scalar::compare(counted.op, counted.sign.widest(), word, limit))
}

fn peel(
    function: &mut Function,
    nest: &LoopNest,
    duplicator: &mut Duplicator,
    id: Loop,
    blocks: &[Block],
    iterations: usize,
) {
    let first =
        (0..iterations).fold(blocks[0], |next, _| duplicator.body(function, blocks, Some(next)));
    nest.enter_by(function, id, first);
}
