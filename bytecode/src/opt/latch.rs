//! Makes the branch at the end of a loop test the counter's next value, so that the step and the
//! branch become one instruction.

use super::counted::{Test, as_step};
use super::nest::Nest;
use super::range::Range;
use crate::flat::{Block, Exit, Function, Loop, Op};
use levare_ir::scalar::{self, Scalar};
use levare_ir::{BinaryOp, CompareOp};

pub(super) fn run(function: &mut Function, nest: &Nest) {
    for id in nest.loops.all() {
        for &latch in nest.latches(id) {
            retest(function, nest, id, latch);
        }
    }
}

/// `counter != limit` is `counter + step != limit + step`, however they wrap.
fn retest(function: &mut Function, nest: &Nest, id: Loop, latch: Block) -> Option<()> {
    let Test { varying, op: CompareOp::Ne, limit, .. } = Test::of(function, nest, id, latch)?
    else {
        return None;
    };
    let (_, stays) = nest.test(function, id, latch)?;
    let passed = &function[latch].exit.edges()[usize::from(!stays)].args;
    let site = function[latch].exit_site;
    let operands = if passed.contains(&varying) {
        as_step(function, varying).map(|_| [varying, limit])?
    } else {
        let (next, (step, scalar)) = passed.iter().find_map(|&next| {
            as_step(function, next).filter(|step| step.0 == varying).map(|step| (next, step.1))
        })?;
        [varying, limit].iter().all(|&side| Range::of(function, side).fits(scalar)).then_some(())?;
        let add = |word| scalar::binary(BinaryOp::Add, scalar, word, step).ok();
        let end = match function.as_constant(limit).and_then(add) {
            Some(word) => function.constant(word),
            None => {
                let step = function[next].args[1];
                function.append(nest.preheader(id), function[next].op, &[limit, step], site)
            }
        };
        [next, end]
    };
    let op = if stays { CompareOp::Ne } else { CompareOp::Eq };
    let test = function.append(latch, Op::Compare(op, Scalar::U64), &operands, site);
    if let Exit::Branch(condition, _) = &mut function[latch].exit {
        *condition = test;
    }
    Some(())
}
