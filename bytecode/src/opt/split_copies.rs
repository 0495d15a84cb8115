//! Splits short copies and fills into loads and stores, so that SROA can promote their objects.
//!
//! ```text
//! before                 after
//! copy slot, p, 16       a = load p; b = load p + 8
//!                        store slot, a; store slot + 8, b
//! ```

use super::edit::ADD;
use super::escape::{Cell, Objects, bulk_length};
use crate::flat::{Block, Function, Op, Value};
use cranelift_entity::SecondaryMap;
use levare_ir::scalar::Scalar;
use std::mem;

/// An object that a longer copy or fill touches stays in memory.
pub(super) const MAX_BULK_LENGTH: u64 = 160;
/// The most loads, or stores, that one instruction becomes.
const MAX_PIECES: usize = 24;

/// Returns whether it split any.
pub(super) fn run(function: &mut Function, blocks: &[Block], objects: &Objects) -> bool {
    let is_bulk_op =
        |&inst: &Value| bulk_length(function, inst).is_some_and(|length| length <= MAX_BULK_LENGTH);
    let bulk_ops: Vec<_> = function.insts_in(blocks).filter(is_bulk_op).collect();
    if bulk_ops.is_empty() {
        return false;
    }
    let mut layouts = SecondaryMap::new();
    for (&address, object) in &objects.all {
        if object.longest_bulk_op <= MAX_BULK_LENGTH {
            layouts[address] = object.cells();
        }
    }
    let mut splitter = Splitter { objects, layouts };
    // Objects that are copied to one another should have the same cells. Visit the copies in both
    // directions, so that cells propagate along a chain of them.
    for &inst in bulk_ops.iter().chain(bulk_ops.iter().rev()) {
        splitter.share_cells(function, inst);
    }
    let mut changed = false;
    for &block in blocks {
        for inst in mem::take(&mut function[block].insts) {
            match splitter.pieces(function, inst) {
                Some(pieces) => {
                    expand(function, block, inst, &pieces);
                    changed = true;
                }
                None => function[block].insts.push(inst),
            }
        }
    }
    changed
}

struct Splitter<'a> {
    objects: &'a Objects,
    /// The ordered cells of each object that splitting could make promotable.
    layouts: SecondaryMap<Value, Option<Vec<Cell>>>,
}

impl Splitter<'_> {
    /// The candidate objects that `inst` reads or writes, each with the offset of the access.
    fn ends(&self, function: &Function, inst: Value) -> Vec<(Value, u64)> {
        let count = if matches!(function[inst].op, Op::Copy(_)) { 2 } else { 1 };
        let ends = function[inst].args[..count].iter().filter_map(|&arg| self.objects.locate(arg));
        ends.filter(|&(object, _)| self.layouts[object].is_some()).collect()
    }

    /// The cells that lie wholly within the `length` bytes at `start`, with offsets relative to
    /// `start`.
    fn window(&self, (object, start): (Value, u64), length: u64) -> impl Iterator<Item = Cell> {
        let cells = self.layouts[object].as_deref().unwrap_or_default();
        cells[cells.partition_point(|cell| cell.offset < start)..]
            .iter()
            .take_while(move |cell| cell.end() <= start + length)
            .map(move |cell| Cell { offset: cell.offset - start, ..*cell })
    }

    fn share_cells(&mut self, function: &Function, inst: Value) {
        let (&[a, b], Some(length)) = (&self.ends(function, inst)[..], bulk_length(function, inst))
        else {
            return;
        };
        for (source, (object, start)) in [(a, b), (b, a)] {
            let shared: Vec<_> = self.window(source, length).collect();
            let cells = self.layouts[object].get_or_insert_default();
            for cell in shared.iter().map(|cell| Cell { offset: start + cell.offset, ..*cell }) {
                let index = cells.partition_point(|other| other.end() <= cell.offset);
                if cells.get(index).is_none_or(|next| cell.end() <= next.offset) {
                    cells.insert(index, cell);
                }
            }
        }
    }

    /// Cells that exactly cover what `inst` writes, if it is to be split.
    fn pieces(&self, function: &Function, inst: Value) -> Option<Vec<Cell>> {
        let length = bulk_length(function, inst).filter(|&length| length <= MAX_BULK_LENGTH)?;
        let end = *self.ends(function, inst).first()?;
        let mut pieces = Vec::new();
        match function[inst].op {
            Op::Fill(scalar) if function.as_constant(function[inst].args[1]) != Some(0) => {
                let offsets = (0..length).step_by(scalar.size() as usize);
                pieces.extend(offsets.map(|offset| Cell { offset, scalar }));
            }
            _ => {
                for cell in self.window(end, length) {
                    cover(&mut pieces, end.1, cell.offset);
                    pieces.push(cell);
                }
                cover(&mut pieces, end.1, length);
            }
        }
        (pieces.len() <= MAX_PIECES).then_some(pieces)
    }
}

/// Extends `pieces` up to `end` with the largest cells that are aligned once `start` is added.
fn cover(pieces: &mut Vec<Cell>, start: u64, end: u64) {
    loop {
        let offset = pieces.last().map_or(0, |last| last.end());
        let fits = |scalar: &Scalar| {
            offset + scalar.size() <= end && (start + offset).is_multiple_of(scalar.size())
        };
        let sizes = [Scalar::U64, Scalar::U32, Scalar::U16, Scalar::U8];
        let Some(scalar) = sizes.into_iter().find(fits) else { return };
        pieces.push(Cell { offset, scalar });
    }
}

fn expand(function: &mut Function, block: Block, inst: Value, pieces: &[Cell]) {
    let node = function[inst].clone();
    let address = |function: &mut Function, base: Value, piece: &Cell| {
        let offset = function.constant(piece.offset);
        function.append(block, ADD, &[base, offset], node.site)
    };
    // Every load comes before any store, because the ranges may overlap.
    let read = |piece: &Cell| match node.op {
        Op::Copy(_) => {
            let from = address(function, node.args[1], piece);
            function.append(block, Op::Load(piece.scalar), &[from], node.site)
        }
        _ => node.args[1],
    };
    let words: Vec<_> = pieces.iter().map(read).collect();
    for (piece, word) in pieces.iter().zip(words) {
        let to = address(function, node.args[0], piece);
        function.append(block, Op::Store(piece.scalar), &[to, word], node.site);
    }
}
