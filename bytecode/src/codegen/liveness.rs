//! Liveness analysis: the live ranges of each virtual register.
//!
//! Positions count along the laid-out code. An instruction reads at an even position and writes at
//! the odd one after it, so its result may take the register of an operand that dies there.

use super::virtual_code::{Code, Virtual, table};
use crate::flat::Block;
use bumpalo::Bump;
use cranelift_entity::{EntityRef, SecondaryMap};
use levare_ir::graph::Cfg;
use levare_ir::sort::sort;

pub(super) type Position = u32;

/// From `start` up to but not including `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Range {
    pub(super) start: Position,
    pub(super) end: Position,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Lifetime<'b> {
    /// Ascending and disjoint. Empty for a register that the code does not name.
    pub(super) ranges: &'b [Range],
    /// How many operands name the register.
    pub(super) uses: u32,
    /// Whether any block but the one that defines it needs it.
    pub(super) crosses_blocks: bool,
}

#[derive(Clone, Copy)]
struct Occurrence {
    register: Virtual,
    position: Position,
    block: Block,
}

/// The live ranges of each virtual register, and the positions of each block.
pub(super) fn lifetimes<'b>(
    code: &Code,
    cfg: &Cfg<Block>,
    scratch: &'b Bump,
) -> (SecondaryMap<Virtual, Lifetime<'b>>, SecondaryMap<Block, Range>) {
    let (occurrences, extents) = number(code);
    // Blocks follow their dominators, so each register's definition comes before its uses.
    let occurrences = by_register(occurrences, code.virtual_count);
    let mut lifetimes = table(code.virtual_count);
    let mut live_in = SecondaryMap::<Block, Option<Virtual>>::new();
    let (mut ranges, mut pending) = (Vec::new(), Vec::new());
    for group in occurrences.chunk_by(|a, b| a.register == b.register) {
        let (definition, uses) = (group[0], &group[1..]);
        ranges.push(Range { start: definition.position, end: definition.position + 1 });
        // From each use, walk back to the definition.
        let last_in_each_block = uses.chunk_by(|a, b| a.block == b.block).flat_map(<[_]>::last);
        pending.extend(last_in_each_block.map(|it| (it.block, it.position + 1)));
        while let Some((block, end)) = pending.pop() {
            let start =
                if block == definition.block { definition.position } else { extents[block].start };
            ranges.push(Range { start, end });
            if block != definition.block
                && live_in[block].replace(definition.register) != Some(definition.register)
            {
                pending.extend(
                    cfg.predecessors(block).iter().map(|&before| (before, extents[before].end)),
                );
            }
        }
        merge(&mut ranges);
        lifetimes[definition.register] = Lifetime {
            ranges: scratch.alloc_slice_copy(&ranges),
            uses: uses.len() as u32,
            crosses_blocks: uses.last().is_some_and(|last| last.block != definition.block),
        };
        ranges.clear();
    }
    (lifetimes, extents)
}

/// The position at which instruction `index` of the block at `extent` reads its operands.
pub(super) fn position_of(extent: Range, index: usize) -> Position {
    extent.start + 2 * (index as Position + 1)
}

/// Every definition and use, and the positions of every block.
fn number(code: &Code) -> (Vec<Occurrence>, SecondaryMap<Block, Range>) {
    let (mut occurrences, mut extents) =
        (Vec::with_capacity(2 * code.virtual_count), SecondaryMap::new());
    let mut position = 0;
    for &block in &code.order {
        let (data, start) = (&code.blocks[block], position);
        let mut occurrence =
            |register, position| occurrences.push(Occurrence { register, position, block });
        data.params.iter().for_each(|&param| occurrence(param, position + 1));
        for inst in data.insts {
            position += 2;
            inst.uses().for_each(|register| occurrence(register, position));
            inst.defs().for_each(|register| occurrence(register, position + 1));
        }
        data.exit.uses().for_each(|register| occurrence(register, position + 2));
        position += 4;
        extents[block] = Range { start, end: position };
    }
    (occurrences, extents)
}

/// A stable counting sort.
fn by_register(occurrences: Vec<Occurrence>, virtual_count: usize) -> Vec<Occurrence> {
    let mut next = vec![0u32; virtual_count];
    occurrences.iter().for_each(|occurrence| next[occurrence.register.index()] += 1);
    next.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
    let mut sorted = occurrences.clone();
    for occurrence in occurrences {
        let place = &mut next[occurrence.register.index()];
        sorted[*place as usize] = occurrence;
        *place += 1;
    }
    sorted
}

fn merge(ranges: &mut Vec<Range>) {
    sort(ranges);
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
}
