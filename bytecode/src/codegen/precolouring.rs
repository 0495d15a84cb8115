//! Precolouring: finds the arguments and results that can live in the call window, and so need no
//! move.

use super::liveness::{Lifetime, Range, position_of};
use super::virtual_code::{Code, InstKind, Virtual, table};
use crate::flat::{Block, Callee};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;

/// The values that can be computed straight into the call window, each with its
/// callee and operand index.
///
/// Such a value is used by one call only, and no other call comes between.
pub(super) fn computed_in_place(
    code: &Code,
    lifetimes: &SecondaryMap<Virtual, Lifetime>,
) -> FxHashMap<Virtual, (Callee, usize)> {
    let mut in_place = FxHashMap::default();
    let mut defined_after = table::<Virtual, u32>(code.virtual_count);
    // Changes at every call and every block.
    let mut region = 0;
    for &block in &code.order {
        region += 1;
        for inst in code.blocks[block].insts {
            if let InstKind::Call { callee, args, results } = inst.kind {
                for (index, register) in
                    args.iter().enumerate().filter_map(|(at, arg)| Some((at, arg.register()?)))
                {
                    if defined_after[register] == region && lifetimes[register].uses == 1 {
                        in_place.insert(register, (callee, index));
                    }
                }
                region += 1;
                // The results of a call with several stay in the window, where precolouring one
                // could overwrite another.
                if results.len() > 1 {
                    continue;
                }
            }
            inst.defs().for_each(|register| defined_after[register] = region);
        }
    }
    in_place
}

/// The results that can stay in the window where their call leaves them, each with its index.
///
/// Such a result is dead before anything is put there for another call. A call's first result is not
/// among them, since the window's first register is the spare for parallel moves.
pub(super) fn left_in_window(
    code: &Code,
    lifetimes: &SecondaryMap<Virtual, Lifetime>,
    extents: &SecondaryMap<Block, Range>,
    in_place: &FxHashMap<Virtual, (Callee, usize)>,
) -> Vec<(u32, Virtual)> {
    // For each call in order, the positions from its first argument until it returns.
    let (mut busy, mut candidates) = (Vec::new(), Vec::new());
    for &block in &code.order {
        for (index, inst) in code.blocks[block].insts.iter().enumerate() {
            let InstKind::Call { results, .. } = inst.kind else { continue };
            let position = position_of(extents[block], index);
            let early = inst.uses().filter(|register| in_place.contains_key(register));
            let start = early.map(|it| lifetimes[it].ranges[0].start).fold(position, u32::min);
            busy.push(Range { start, end: position + 1 });
            candidates.extend(results.iter().filter(|&&(index, _)| index > 0));
        }
    }
    let is_quiet = |range: &Range| {
        let next = busy.partition_point(|call: &Range| call.end <= range.start);
        busy.get(next).is_none_or(|call| range.end <= call.start)
    };
    candidates.retain(|&(_, register)| lifetimes[register].ranges.iter().all(is_quiet));
    candidates
}
