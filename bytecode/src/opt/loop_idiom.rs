//! Loop idiom recognition: turns a loop that stores one value in consecutive elements into a
//! `Fill`.
//!
//! ```text
//! before              after
//! while i < n:        while i < n:
//!   p[i] = x            fill p + i, x, n - i
//!   i += 1              i = n
//! ```

use super::alias::as_element;
use super::edit::SUB;
use super::induction::CountedLoop;
use super::loop_nest::LoopNest;
use crate::flat::{Block, Exit, Function, Loop, Op};

use levare_ir::CompareOp;

/// Such a loop has a test, an address, a store, a step and their edges.
const MAX_SIZE: usize = 12;

pub(super) fn run(function: &mut Function, nest: &LoopNest) -> bool {
    let loops = nest.small_innermost(function, MAX_SIZE).into_iter();
    loops.filter_map(|(id, blocks)| replace(function, nest, id, blocks)).count() > 0
}

/// Rewrites the body so that the first iteration fills everything and sets the counter to its
/// limit.
fn replace(function: &mut Function, nest: &LoopNest, id: Loop, blocks: &[Block]) -> Option<()> {
    let &[header, body] = blocks else { return None };
    let counted = CountedLoop::of(function, nest, id)?;
    let mut effects = function.insts_in(blocks).filter(|&inst| !function.is_pure(inst));
    let (Some(store), None) = (effects.next(), effects.next()) else { return None };
    drop(effects);
    let (Op::Store(scalar), &[address, word]) = (function[store].op, &function[store].args[..])
    else {
        return None;
    };
    let (start, index, stride) = as_element(function, function.split_offset(address).0)?;
    let is_fill = counted.tests_first
        && (counted.op, counted.rising_step(function)?.0) == (CompareOp::Lt, 1)
        && (index, stride) == (counted.counter, scalar.size())
        && [start, word].iter().all(|&value| nest.is_invariant(id, value))
        && nest.def_blocks[store] == body
        && function[header].params.len() == 1
        && matches!(function[body].exit, Exit::Jump(_));
    if !is_fill {
        return None;
    }
    let site = function[store].site;
    function[body].insts.retain(|&inst| inst != store);
    let count = function.append(body, SUB, &[counted.limit, counted.counter], site);
    function.append(body, Op::Fill(scalar), &[address, word, count], site);
    function[body].exit.edges_mut()[0].args[0] = counted.limit;
    Some(())
}
