//! Instruction scheduling within a block: moves a computation up to just after its latest operand.
//!
//! The VM keeps the last result in an accumulator, so an instruction that directly follows its
//! operand need not read it from the frame. Such a sequence is a *chain*.
//!
//! ```text
//! before           after
//! a = load p       a = load p
//! b = load q       c = a + 1
//! c = a + 1        b = load q
//! ```

use crate::flat::{Block, Function, Op, Value};
use cranelift_entity::{EntitySet, SecondaryMap};
use std::{iter, mem};

/// The longest chain that a computation is moved past.
const MAX_LINKS: usize = 12;

/// An instruction's new position: the original index of the head of its chain, and its distance
/// from that head.
type Place = (usize, u32);

/// Returns whether it made any chain.
pub(super) fn run(function: &mut Function, blocks: &[Block]) -> bool {
    // Edge arguments are not moved. Computed late, a loop variable's next value can reuse the
    // register of the old one.
    let passed = function.passed_values(blocks);
    let mut places = SecondaryMap::<Value, Option<(Block, Place)>>::new();
    let mut followers = SecondaryMap::<Value, Option<Value>>::new();
    for &block in blocks {
        let insts = mem::take(&mut function[block].insts);
        let (mut staying, mut last_call) = (Vec::new(), None);
        for (index, &inst) in insts.iter().enumerate() {
            let placed = function[inst].args.iter().filter_map(|&arg| match places[arg] {
                Some((home, place)) if home == block => Some((place, arg)),
                _ => None,
            });
            let is_free = |&((start, _), operand): &(Place, Value)| {
                // Never move above a call: a value computed after it can go straight into the next
                // call's window.
                Some(start) > last_call
                    && followers[operand].is_none()
                    && !function[insts[start + 1]].args.contains(&operand)
                    && !matches!(function[operand].op, Op::Result(..))
            };
            let may_move = function.is_pure(inst) && !passed.contains(inst);
            let place = match placed.max().filter(|latest| may_move && is_free(latest)) {
                Some(((start, distance), operand)) => {
                    followers[operand] = Some(inst);
                    (start, distance + 1)
                }
                None => {
                    staying.push(inst);
                    (index, 0)
                }
            };
            places[inst] = Some((block, place));
            if matches!(function[inst].op, Op::Call(_)) {
                last_call = Some(index);
            }
        }
        let chain = |first| iter::successors(Some(first), |&inst| followers[inst]);
        let mut insts: Vec<_> = staying.into_iter().flat_map(chain).collect();
        move_ahead_of_chain(function, &mut insts, &passed);
        function[block].insts = insts;
    }
    followers.values().any(Option::is_some)
}

/// Finds a single instruction between the end of a chain and their common user, and moves it in
/// front of the chain. The chain is the critical path, so its result should be the one in the
/// accumulator.
fn move_ahead_of_chain(function: &Function, insts: &mut [Value], passed: &EntitySet<Value>) {
    let uses = |user: Value, operand: Value| function[user].args.contains(&operand);
    for index in 2..insts.len().saturating_sub(1) {
        let (end, lone, user) = (insts[index - 1], insts[index], insts[index + 1]);
        if !(uses(user, end) && uses(user, lone) && function.is_pure(lone)) || passed.contains(lone)
        {
            continue;
        }
        let is_link = |pair: &&[Value]| uses(pair[1], pair[0]);
        let links = insts[..index].windows(2).rev().take(MAX_LINKS).take_while(is_link).count();
        let start = index - 1 - links;
        let may_pass = |&inst: &Value| {
            !uses(lone, inst) && !matches!(function[inst].op, Op::Call(_) | Op::Result(..))
        };
        if links > 0 && insts[start..index].iter().all(may_pass) {
            insts[start..=index].rotate_right(1);
        }
    }
}
