//! Exits to the interpreter, and the accounting of steps.
//!
//! An exit may resume at an earlier instruction than the one that caused it, if nothing since has
//! had a side effect. The interpreter then replays those instructions. All the checks between two
//! side effects so share one exit block, which makes a check cheap to compile.

use super::{Flow, TRUSTED, Translator};
use crate::native::register_set::RegisterSet;
use crate::native::{Exit, State};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use std::mem::offset_of;

/// An exit to an instruction from which the path can be replayed.
#[derive(Clone, Copy)]
pub(super) struct Checkpoint {
    block: Block,
    /// The registers that a replay reads, and that `block` leaves as the frame has them.
    read_from_frame: RegisterSet,
}

impl Translator<'_> {
    /// Ends the current block with an exit to the instruction that the path is at.
    pub(super) fn exit_here(&mut self) -> Flow {
        for index in 0..self.path.slots.len() {
            let slot = self.path.slots[index];
            if slot.is_dirty && self.facts().needed.contains(slot.register) {
                self.store_to_frame(slot.register.into(), slot.content);
            }
        }
        let position = self.constant(Exit::position(self.path.at, self.path.unpaid));
        // As an argument of the shared block, the fuel would keep the register allocator from giving
        // each loop's fuel one register.
        self.set_state_field(offset_of!(State, exit.fuel), self.path.fuel);
        self.set_state_field(offset_of!(State, exit.position), position);
        self.cursor.ins().jump(self.exit, &[]);
        Flow::Ends
    }

    /// A new block that exits to the instruction that the path is at.
    pub(super) fn new_exit_block(&mut self) -> Block {
        let (current, block) = (self.current_block(), self.new_cold_block());
        self.cursor.goto_bottom(block);
        self.exit_here();
        self.cursor.goto_bottom(current);
        block
    }

    fn checkpoint(&mut self) -> Block {
        if let Some(checkpoint) = self.path.checkpoint {
            return checkpoint.block;
        }
        let dirty = self.path.slots.iter().filter(|slot| slot.is_dirty);
        let read_from_frame = self.facts().live - dirty.map(|slot| slot.register).collect();
        let block = self.new_exit_block();
        self.path.checkpoint = Some(Checkpoint { block, read_from_frame });
        block
    }

    /// Must follow each side effect, which a replay would repeat.
    pub(super) fn forget_checkpoint(&mut self) {
        self.path.checkpoint = None;
    }

    pub(super) fn note_frame_write(&mut self, register: u8) {
        self.path.checkpoint.take_if(|checkpoint| checkpoint.read_from_frame.contains(register));
    }

    pub(super) fn exit_if(&mut self, condition: Value) {
        let exit = self.checkpoint();
        self.leave_if(condition, exit);
    }

    pub(super) fn exit_if_compare(&mut self, condition: IntCC, left: Value, right: Value) {
        let holds = self.cursor.ins().icmp(condition, left, right);
        self.exit_if(holds);
    }

    /// Jumps to `block` if `condition` is not zero, and otherwise continues in a new block.
    pub(super) fn leave_if(&mut self, condition: Value, block: Block) {
        let next = self.new_block();
        self.cursor.ins().brif(condition, block, &[], next, &[]);
        self.cursor.goto_bottom(next);
    }

    /// Whether `fuel`, less the path's unpaid steps, is below the margin.
    pub(super) fn is_low(&mut self, fuel: Value) -> Value {
        let least = self.input.graph.margin() + self.path.unpaid;
        self.cursor.ins().icmp_imm_s(IntCC::SignedLessThan, fuel, least)
    }

    pub(super) fn check_fuel(&mut self) {
        let is_low = self.is_low(self.path.fuel);
        self.exit_if(is_low);
    }

    /// The path's fuel, with all but `unpaid` of its steps taken off.
    pub(super) fn fuel_with_unpaid(&mut self, unpaid: i64) -> Value {
        match unpaid - self.path.unpaid {
            0 => self.path.fuel,
            change => {
                let fuel = self.cursor.ins().iadd_imm_s(self.path.fuel, change);
                self.opaque(fuel)
            }
        }
    }

    pub(super) fn pay(&mut self) {
        (self.path.fuel, self.path.unpaid) = (self.fuel_with_unpaid(0), 0);
        // The checkpoint would keep the old fuel in a second host register.
        self.forget_checkpoint();
    }

    fn set_state_field(&mut self, offset: usize, value: Value) {
        self.cursor.ins().store(TRUSTED, value, self.state, offset as i32);
    }

    pub(super) fn fill_exit_blocks(&mut self) {
        self.cursor.goto_bottom(self.exit);
        let first_cell = self.constant(self.input.source.first_cell as u64);
        self.set_state_field(offset_of!(State, exit.first_cell), first_cell);
        self.set_state_field(offset_of!(State, exit.frame), self.frame);
        self.set_state_field(offset_of!(State, exit.returns_top), self.returns_top);
        self.cursor.ins().jump(self.unwind, &[]);
        self.cursor.goto_bottom(self.unwind);
        let negative = self.constant(u64::MAX);
        self.cursor.ins().return_(&[negative, negative]);
        self.cursor.func.layout.set_cold(self.exit);
        self.cursor.func.layout.set_cold(self.unwind);
    }
}
