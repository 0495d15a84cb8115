//! Loop rotation: moves the exit test to the bottom, so that an iteration ends in one branch.
//!
//! ```text
//! before            after
//! while i < n:      if i < n:
//!   body              do: body
//!                     while i < n
//! ```
//!
//! A copy of the header guards the entry. The original is then reached only from the end of the
//! body, and its successor becomes the new header.

use super::alias::as_element;
use super::duplicate::Duplicator;
use super::edit::{ADD, MUL};
use super::loop_nest::LoopNest;
use crate::flat::{Block, Function, Op, Value};
use std::mem;

/// The most instructions of a header that is copied.
const MAX_INSTS: usize = 24;

pub(super) fn run(function: &mut Function, nest: &LoopNest) -> bool {
    recompute_addresses(function, nest);
    let mut duplicator = Duplicator::default();
    for id in nest.loops.all() {
        let header = nest.loops[id].header;
        let latches = nest.latches(id);
        if !duplicator.is_over_budget()
            && function[header].insts.len() <= MAX_INSTS
            && nest.test(function, id, header).is_some()
            && !latches.contains(&header)
            && latches.iter().any(|&latch| nest.test(function, id, latch).is_none())
        {
            let guard = duplicator.block(function, header);
            nest.enter_by(function, id, guard);
        }
    }
    duplicator.finish(function)
}

/// Rematerialises, at each load or store, an element address that a header computes. The access can
/// then fold it into its addressing mode. After rotation it would otherwise be a block parameter,
/// and need a register.
fn recompute_addresses(function: &mut Function, nest: &LoopNest) {
    for &block in nest.cfg.order() {
        for inst in mem::take(&mut function[block].insts) {
            if let Op::Load(scalar) | Op::Store(scalar) = function[inst].op
                && let address = function[inst].args[0]
                && nest.def_blocks[address] != block
                && nest.loops.headed_by(nest.def_blocks[address]).is_some()
                && let Some((start, index, stride)) = as_element(function, address)
                && stride == scalar.size()
            {
                function[inst].args[0] = element(function, block, start, index, stride);
            }
            function[block].insts.push(inst);
        }
    }
}

fn element(
    function: &mut Function,
    block: Block,
    start: Value,
    index: Value,
    stride: u64,
) -> Value {
    let (stride, site) = (function.constant(stride), function[index].site);
    let distance = function.append(block, MUL, &[index, stride], site);
    function.append(block, ADD, &[start, distance], site)
}
