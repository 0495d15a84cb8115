//! Gives each slot its place in the function's memory frame.

use super::Selector;
use crate::Opcode;
use crate::codegen::virtual_code::Virtual;
use crate::flat::{Block, Function, Op, Slot, Value};
use crate::runtime::FRAME_ALIGN;
use cranelift_entity::SecondaryMap;
use levare_ir::sort::sort_by_key;

pub(super) struct Frame {
    /// Holds the address that offsets count from.
    pub(super) address: Virtual,
    /// Holds the address that `Enter` returned. It differs from `address` if a slot is
    /// over-aligned.
    reserved: Option<Virtual>,
    offsets: SecondaryMap<Slot, u64>,
    /// Zero if no slot is in use. It saturates, and so a frame that is too large traps when entered.
    size: u64,
    align: u64,
}

impl Frame {
    pub(super) fn new(function: &Function, blocks: &[Block], address: Virtual) -> Self {
        let uses = blocks.iter().map(|&block| &function[block]).flat_map(|block| {
            block
                .insts
                .iter()
                .flat_map(|&inst| function[inst].args.iter().copied())
                .chain(block.exit.uses())
        });
        let slot =
            |value: Value| if let Op::Slot(slot) = function[value].op { Some(slot) } else { None };
        let mut slots: Vec<Slot> = uses.filter_map(slot).collect();
        // Small slots first, so that most displacements are small.
        sort_by_key(&mut slots, |&slot| (function.slots[slot].size, slot));
        slots.dedup();
        let mut frame = Self {
            address,
            reserved: None,
            offsets: SecondaryMap::new(),
            size: 0,
            align: FRAME_ALIGN,
        };
        for slot in slots {
            let data = function.slots[slot];
            frame.offsets[slot] = round_up(frame.size, data.align);
            frame.size = frame.offsets[slot].saturating_add(data.size.max(1));
            frame.align = frame.align.max(data.align);
        }
        frame.size = round_up(frame.size, FRAME_ALIGN).saturating_add(frame.align - FRAME_ALIGN);
        frame
    }

    pub(super) fn offset(&self, slot: Slot) -> u64 {
        self.offsets[slot]
    }
}

fn round_up(size: u64, align: u64) -> u64 {
    size.checked_next_multiple_of(align).unwrap_or(u64::MAX)
}

impl Selector<'_, '_> {
    pub(super) fn enter_frame(&mut self) {
        let Some(reserved) = self.reserved_frame() else { return };
        self.plain(Opcode::Enter, &[reserved], self.frame.size.cast_signed());
        if reserved != self.frame.address {
            let (padded, mask) = (self.fresh(), self.frame.align.cast_signed() - 1);
            self.plain(Opcode::AddImmI64, &[padded, reserved], mask);
            self.plain(Opcode::AndImmI64, &[self.frame.address, padded], !mask);
        }
    }

    pub(super) fn leave_frame(&mut self) {
        if let Some(reserved) = self.reserved_frame() {
            self.plain(Opcode::Leave, &[reserved], 0);
        }
    }

    fn reserved_frame(&mut self) -> Option<Virtual> {
        if self.frame.size > 0 && self.frame.reserved.is_none() {
            self.frame.reserved = Some(if self.frame.align > FRAME_ALIGN {
                self.fresh()
            } else {
                self.frame.address
            });
        }
        self.frame.reserved
    }
}
