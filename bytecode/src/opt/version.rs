//! Checks the indices of a counted loop once, before it starts.
//!
//! If the first and the last index are in bounds, the loop runs without its checks. If not, a copy
//! that still has them runs, and traps when the original would have.

use super::counted::Counted;
use super::duplicate::Duplicator;
use super::edit::ADD;
use super::nest::Nest;
use super::range::Sign;
use crate::flat::{Block, Edge, Exit, Function, Loop, Op, Value};
use levare_ir::CompareOp;
use levare_ir::scalar::Scalar;

/// The largest loop that is copied.
const MAX_SIZE: usize = 100;

/// `CheckIndex(counter + offset, len)`, where only the counter changes.
struct Check {
    inst: Value,
    offset: Value,
    len: Value,
}

/// `left op right`
pub(super) type Guard = (Op, Value, Value);

pub(super) fn run(function: &mut Function, nest: &Nest) -> bool {
    let mut duplicator = Duplicator::default();
    for (id, blocks) in nest.small_innermost(function, MAX_SIZE) {
        let Some(counted) = Counted::of(function, nest, id) else { continue };
        let (checks, is_worthwhile) = find_checks(function, nest, id, blocks, &counted);
        let preheader = nest.preheader(id);
        if is_worthwhile
            && !duplicator.is_spent()
            && let Some(guards) = guards(function, preheader, &counted, &checks)
        {
            let careful = duplicator.body(function, blocks, None);
            branch_on(function, preheader, &guards, careful);
            for &block in blocks {
                duplicator
                    .omit(function, block, |inst| checks.iter().any(|check| check.inst == inst));
            }
        }
    }
    duplicator.finish(function)
}

/// The checks that follow the loop's test, and whether any of them runs on every pass.
fn find_checks(
    function: &mut Function,
    nest: &Nest,
    id: Loop,
    blocks: &[Block],
    counted: &Counted,
) -> (Vec<Check>, bool) {
    let zero = function.constant(0);
    let as_check = |inst: Value| {
        let (index, len) = function.operands(inst, Op::CheckIndex)?;
        let offset = match function.operands(index, ADD) {
            _ if index == counted.counter => zero,
            Some((counter, offset)) if counter == counted.counter => offset,
            Some((offset, counter)) if counter == counted.counter => offset,
            _ => return None,
        };
        let are_invariant = nest.is_invariant(id, offset) && nest.is_invariant(id, len);
        are_invariant.then_some(Check { inst, offset, len })
    };
    // A conditional access often has a condition that keeps it in bounds at the ends of the loop.
    let last = nest.last_certain(id);
    let is_certain = |check: &Check| nest.cfg.dominates(nest.homes[check.inst], last);
    let checks =
        function.insts_in(&blocks[usize::from(counted.tests_first)..]).filter_map(as_check);
    let checks: Vec<_> = checks.filter(|check| check.offset == zero || is_certain(check)).collect();
    let is_worthwhile = checks.iter().any(is_certain);
    (checks, is_worthwhile)
}

/// Conditions under which none of `checks` can fail.
fn guards(
    function: &mut Function,
    preheader: Block,
    counted: &Counted,
    checks: &[Check],
) -> Option<Vec<Guard>> {
    let unsigned = |op| Op::Compare(op, Scalar::U64);
    let (within, last_gap) = match counted.op {
        CompareOp::Lt => (unsigned(CompareOp::Le), 1),
        CompareOp::Le => (unsigned(CompareOp::Lt), 0),
        _ => return None,
    };
    let ordered = |op| Op::Compare(op, counted.sign.widest());
    let mut guards = Vec::new();
    if !counted.tests_first {
        guards.push((ordered(counted.op), counted.first, counted.limit));
    }
    let is_plain = |check: &Check| function.as_constant(check.offset) == Some(0);
    if counted.sign == Sign::Unsigned && checks.iter().all(is_plain) {
        guards.extend(checks.iter().map(|check| (within, counted.limit, check.len)));
        return Some(guards);
    }
    // The lowest index matters too, so the counter must rise and never wrap.
    let highest = counted.rising_step(function)?.1 + last_gap;
    guards.push((ordered(CompareOp::Le), counted.limit, function.constant(highest)));
    for check in checks {
        let site = function[check.inst].site;
        let [start, end] = [counted.first, counted.limit]
            .map(|counter| function.append(preheader, ADD, &[counter, check.offset], site));
        guards.extend([(unsigned(CompareOp::Le), start, end), (within, end, check.len)]);
    }
    Some(guards)
}

/// Makes the preheader go on to the loop if all `guards` hold, and else to `careful`.
pub(super) fn branch_on(
    function: &mut Function,
    preheader: Block,
    guards: &[Guard],
    careful: Block,
) {
    let (entry, site) = (function[preheader].exit.take(), function[preheader].exit_site);
    let otherwise = Edge::to(careful, &entry.edges()[0].args);
    let last = guards.iter().fold(preheader, |block, &(op, left, right)| {
        let (holds, next) =
            (function.append(block, op, &[left, right], site), function.add_block());
        function.set_exit(
            block,
            Exit::Branch(holds, [Edge::to(next, &[]), otherwise.clone()]),
            site,
        );
        next
    });
    function.set_exit(last, entry, site);
}
