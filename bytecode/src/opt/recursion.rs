//! Tail recursion elimination and recursive inlining.
//!
//! ```text
//! before                       after
//! fn gcd(a, b):                fn gcd(a, b):
//!   if b == 0: return a          while b != 0: a, b = b, a % b
//!   tail_call gcd(b, a % b)      return a
//!
//! x = call fib(n - 1)          x = if n - 1 < 2 { n - 1 } else { call fib(n - 1) }
//! ```

use super::import::compact;
use super::inline::{self, CallPlace, Template};
use crate::flat::{Block, Callee, Edge, Exit, Function, Op};
use levare_ir::Func;
use std::mem;

/// The largest that a function becomes by being inlined into itself.
const MAX_EXPANDED_SIZE: usize = 200;
/// How many levels of a recursion are inlined.
const MAX_LEVELS: usize = 2;

fn recursive_calls(function: &Function, func: Func) -> Vec<CallPlace> {
    let calls = inline::calls(function, |_| false).into_iter();
    calls.filter(|call| call.callee == func).map(|call| call.place).collect()
}

/// Turns a function into a loop if all its recursive calls are tail calls. Otherwise the other
/// calls dominate the cost, and the tail calls are already as cheap as jumps. Returns whether it
/// made a loop.
pub(super) fn make_loop(function: &mut Function, func: Func) -> bool {
    let as_tail = |place| if let CallPlace::Tail(block) = place { Some(block) } else { None };
    let tails: Option<Vec<_>> = recursive_calls(function, func).into_iter().map(as_tail).collect();
    let Some(tails) = tails.filter(|tails| !tails.is_empty()) else { return false };
    let header = function.add_block();
    for block in tails {
        let args = function[block].exit.args().into();
        function[block].exit = Exit::Jump(Edge { block: header, args });
    }
    let empty = function[header].clone();
    function[header] = mem::replace(&mut function[Block::ENTRY], empty);
    let args = function.copy_params(header, Block::ENTRY);
    function[Block::ENTRY].exit = Exit::Jump(Edge { block: header, args });
    true
}

/// Inlines a small tree-recursive function into itself, which saves most of its calls. If one of
/// the calls is a tail call, only the base case is inlined. `function` must be compacted. Returns
/// whether it inlined anything.
pub(super) fn expand(function: &mut Function, func: Func) -> bool {
    let calls = recursive_calls(function, func);
    let has_tail_call = calls.iter().any(|place| matches!(place, CallPlace::Tail(_)));
    if calls.len() < 2 || !function.slots.is_empty() {
        return false;
    }
    let Ok(whole) = Template::new(function.clone()) else { return false };
    let base_case = base_case(function, func);
    let (mut size, mut changed) = (whole.size, false);
    let levels = if has_tail_call { 0 } else { MAX_LEVELS };
    for template in std::iter::repeat_n(&whole, levels).chain(&base_case) {
        let calls = recursive_calls(function, func);
        if size + calls.len() * template.size <= MAX_EXPANDED_SIZE {
            size += calls.len() * template.size;
            inline::run(function, &calls.into_iter().map(|place| (place, template)).collect());
            changed = true;
        }
    }
    changed
}

/// Partial inlining: if the function starts by testing for a cheap base case, returns a template
/// that handles that case and tail-calls the original for any other.
fn base_case(function: &Function, func: Func) -> Option<Template> {
    const MAX_INSTS: usize = 3;
    let is_cheap = |block: Block| {
        let insts = &function[block].insts;
        let only_reads = |&inst| function.is_pure(inst) || matches!(function[inst].op, Op::Load(_));
        insts.len() <= MAX_INSTS && insts.iter().all(only_reads)
    };
    let Exit::Branch(_, edges) = &function[Block::ENTRY].exit else { return None };
    let is_base =
        |edge: &Edge| is_cheap(edge.block) && matches!(function[edge.block].exit, Exit::Return(_));
    let base = edges.iter().position(is_base).filter(|_| is_cheap(Block::ENTRY))?;
    let mut short = function.clone();
    let (other, params) = (short.add_block(), short[Block::ENTRY].params[..].into());
    short[other].exit = Exit::TailCall(Callee::Direct(func), params);
    short[Block::ENTRY].exit.edges_mut()[1 - base] = Edge::to(other, &[]);
    Template::new(compact(&short)).ok()
}
