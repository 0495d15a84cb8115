//! Moves the test of a loop from the top to the bottom, so that a pass ends in one branch.
//!
//! A copy of the header guards the way in. The original is then reached only from the end of the
//! body, and what followed it becomes the header.

use super::duplicate::Duplicator;
use super::nest::Nest;
use crate::flat::{Exit, Function};

/// The most instructions of a header that is copied.
const MAX_INSTS: usize = 24;

pub(super) fn run(function: &mut Function, nest: &Nest) -> bool {
    let mut duplicator = Duplicator::default();
    for id in nest.loops.all() {
        let header = nest.loops[id].header;
        let latches = nest.latches(id);
        if !duplicator.is_spent()
            && function[header].insts.len() <= MAX_INSTS
            && nest.test(function, id, header).is_some()
            && !latches.contains(&header)
            && latches.iter().any(|&latch| matches!(function[latch].exit, Exit::Jump(_)))
        {
            let guard = duplicator.block(function, header);
            nest.enter_by(function, id, guard);
        }
    }
    duplicator.finish(function)
}
