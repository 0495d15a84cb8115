//! Exit test replacement, a form of linear function test replacement (LFTR).
//!
//! It makes a latch test the counter's next value, computed just before the branch. The code
//! generator then fuses the increment and the branch into one `loop` instruction.
//!
//! ```text
//! before               after
//! j = i + 1            j = i + 1
//! branch i != n        branch j != m      (m = n + 1, before the loop)
//! ```

use super::induction::{ExitTest, as_step};
use super::loop_nest::LoopNest;
use super::range::Range;
use crate::flat::{Block, Exit, Function, Loop, Op, Value};
use cranelift_entity::SecondaryMap;
use levare_ir::scalar;
use levare_ir::{BinaryOp, CompareOp};

/// Returns whether it changed a test.
pub(super) fn run(function: &mut Function, nest: &LoopNest) -> bool {
    let mut changed = false;
    // How many instructions in its own loop read each value.
    let mut readers = SecondaryMap::<Value, u32>::new();
    for inst in function.insts_in(nest.cfg.order()) {
        for &arg in &function[inst].args {
            let own = nest.loops.innermost(nest.def_blocks[arg]);
            readers[arg] += u32::from(own.is_some_and(|id| !nest.is_invariant(id, inst)));
        }
    }
    for id in nest.loops.all() {
        for &latch in nest.latches(id) {
            delay_updates(function, nest.loops[id].header, latch);
            changed |= retest(function, nest, id, latch, &readers).is_some();
        }
    }
    changed
}

/// Computes a parameter's next value after the last use of the old one, so they share a register.
fn delay_updates(function: &mut Function, header: Block, latch: Block) {
    const MAX_PARAMS: usize = 16;
    let params = function[header].params.clone();
    let back_edge = function[latch].exit.edges().iter().find(|edge| edge.block == header);
    let Some(args) = back_edge.filter(|_| params.len() <= MAX_PARAMS).map(|edge| edge.args.clone())
    else {
        return;
    };
    for (&param, next) in params.iter().zip(args) {
        let insts = &function[latch].insts;
        if function.is_pure(next)
            && function[next].args.iter().all(|arg| *arg == param || !params.contains(arg))
            && let Some(from) = insts.iter().position(|&inst| inst == next)
            && let Some(to) = insts.iter().rposition(|&inst| function[inst].args.contains(&param))
            && from < to
            && insts[from..=to].iter().all(|&inst| !function[inst].args.contains(&next))
            && !matches!(function[insts[to]].op, Op::Call(_))
        {
            function[latch].insts[from..=to].rotate_left(1);
        }
    }
}

fn retest(
    function: &mut Function,
    nest: &LoopNest,
    id: Loop,
    latch: Block,
    readers: &SecondaryMap<Value, u32>,
) -> Option<()> {
    let ExitTest { varying, op, sign, limit } = ExitTest::of(function, nest, id, latch)?;
    let (_, stays) = nest.test(function, id, latch)?;
    let passed = &function[latch].exit.edges()[usize::from(!stays)].args;
    let (mut next, limit) = if passed.contains(&varying) {
        as_step(function, varying).map(|_| (varying, limit))?
    } else {
        let is_next = |&next: &Value| as_step(function, next).is_some_and(|it| it.0 == varying);
        let next = passed.iter().copied().find(is_next).filter(|_| op == CompareOp::Ne)?;
        (next, stepped(function, nest.preheader(id), limit, next)?)
    };
    let site = function[latch].exit_site;
    // An increment that is used earlier, as in `a[i + 1]`, is live together with the counter and
    // cannot share its register. Compute it again at the latch.
    if nest.def_blocks[next] != latch || readers[next] > u32::from(next == varying) {
        let (shared, node) = (next, function[next].clone());
        next = function.append(latch, node.op, &node.args, site);
        function[latch].exit.rewrite_uses(|value| if value == shared { next } else { value });
    }
    let op = Op::Compare(if stays { op } else { op.negated() }, sign.widest());
    let test = function.append(latch, op, &[next, limit], site);
    if let Exit::Branch(condition, _) = &mut function[latch].exit {
        *condition = test;
    }
    Some(())
}

/// Adds the counter's step to `limit`, so that `next != result` exactly when `counter != limit`.
fn stepped(function: &mut Function, preheader: Block, limit: Value, next: Value) -> Option<Value> {
    let (counter, (step, scalar)) = as_step(function, next)?;
    [counter, limit].iter().all(|&side| Range::of(function, side).fits(scalar)).then_some(())?;
    let add = |word| scalar::binary(BinaryOp::Add, scalar, word, step).ok();
    let node = function[next].clone();
    Some(match function.as_constant(limit).and_then(add) {
        Some(word) => function.constant(word),
        None => function.append(preheader, node.op, &[limit, node.args[1]], node.site),
    })
}
