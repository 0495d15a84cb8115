//! The hooks of checked evaluation. Each runs its fast path inline, and otherwise calls its helper.
//! The fast paths are those of `dispatch::hooks`, less the cases that write to the shadow.

use super::memory::GUEST;
use super::registers::Content;
use super::{TRUSTED, Translator};
use crate::native::{State, effects};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, Value};
use levare_bytecode::{HookFamily, Instruction};
use levare_ir::sanitizer::{Access, Hook, Tables, Taint};
use levare_ir::scalar::Scalar;
use std::mem::offset_of;

/// Where a fast path goes if it does not apply, and where it goes with the hook's result.
#[derive(Clone, Copy)]
struct Targets {
    slow: Block,
    done: Block,
}

fn has_fast_path(family: HookFamily, access: Access) -> bool {
    use HookFamily::*;
    let (is_scalar, ignores_alignment) = ((1..=8).contains(&access.size), access.align_log2 == 0);
    match family {
        Taint | Taints | Combine | Derive => true,
        Access => ignores_alignment,
        Get | Put => is_scalar,
        Read | Write => is_scalar && ignores_alignment,
        Overflow | Value | Effect => false,
    }
}

impl Translator<'_> {
    pub(super) fn hook(&mut self, family: HookFamily, instruction: Instruction) {
        let ([a, b, c], access) =
            (instruction.registers.map(u32::from), Access::decode(instruction.x));
        if family == HookFamily::Overflow
            && let Some((op, scalar)) = Hook::decode_overflow(instruction.x)
            && !scalar.is_float()
        {
            let (left, right) = (self.read_exact(a), self.read_exact(b));
            return self.exit_on_overflow(op, scalar, left, right);
        } else if !has_fast_path(family, access) {
            return self.call_helper();
        }
        let result = effects::written(instruction).map(u32::from);
        let operands = if result.is_some() { [b, c, c] } else { [a, b, c] };
        let operands = operands.map(|register| self.read_word(register));
        let targets = Targets { slow: self.new_cold_block(), done: self.new_block() };
        self.fast_path(family, access, operands, targets);
        let plain = result.map(|_| BlockArg::from(self.constant(Taint::PLAIN.0)));
        self.cursor.ins().jump(targets.done, &plain);

        let before = self.path.clone();
        self.cursor.goto_bottom(targets.slow);
        self.call_helper();
        let taint = result.map(|it| BlockArg::from(self.load_from_frame(it, Scalar::U64)));
        self.cursor.ins().jump(targets.done, &taint);

        self.cursor.goto_bottom(targets.done);
        self.path = before;
        self.forget_checkpoint();
        if let Some(result) = result {
            let taint = self.cursor.func.dfg.append_block_param(targets.done, I64);
            self.write(result, Content::word(taint));
        }
    }

    /// Falls through if the hook does nothing, or gives a plain taint. It leaves the path as it is.
    fn fast_path(
        &mut self,
        family: HookFamily,
        access: Access,
        [first, second, third]: [Value; 3],
        targets @ Targets { slow, .. }: Targets,
    ) {
        match family {
            HookFamily::Taint | HookFamily::Derive => self.leave_if(first, slow),
            HookFamily::Taints => {
                let difference = self.cursor.ins().bxor(first, second);
                let high_bits = self.cursor.ins().ushr_imm_u(first, 32);
                self.leave_if_either(difference, high_bits, slow);
            }
            HookFamily::Combine => self.leave_if_either(first, second, slow),
            HookFamily::Access => {
                let len = if access.size == 0 { third } else { self.constant(access.size.into()) };
                self.check_access([first, second, len], access.is_write, slow);
            }
            HookFamily::Get => self.get_taint(first, access.size, targets),
            HookFamily::Put => self.put_taint(first, access.size, second, slow),
            HookFamily::Read | HookFamily::Write => {
                let (len, is_write) =
                    (self.constant(access.size.into()), family == HookFamily::Write);
                self.check_access([first, second, len], is_write, slow);
                match is_write {
                    true => self.put_taint(first, access.size, third, slow),
                    false => self.get_taint(first, access.size, targets),
                }
            }
            HookFamily::Overflow | HookFamily::Value | HookFamily::Effect => {
                unreachable!("it has no fast path")
            }
        }
    }

    fn leave_if_either(&mut self, left: Value, right: Value, block: Block) {
        let either = self.cursor.ins().bor(left, right);
        self.leave_if(either, block);
    }

    fn leave_if_compare(&mut self, code: IntCC, left: Value, right: Value, block: Block) {
        let holds = self.cursor.ins().icmp(code, left, right);
        self.leave_if(holds, block);
    }

    /// Loads the field of [`Tables`] at `offset`. Any helper may change it.
    fn table_field(&mut self, offset: usize) -> Value {
        self.state_field(offset_of!(State, tables) + offset)
    }

    /// As `Sanitizer::allows`.
    fn check_access(&mut self, [address, taint, len]: [Value; 3], is_write: bool, slow: Block) {
        let count = self.table_field(offset_of!(Tables, object_count));
        self.leave_if_compare(IntCC::UnsignedGreaterThanOrEqual, taint, count, slow);
        let objects = self.table_field(offset_of!(Tables, objects));
        let object = self.scaled_sum(objects, taint, Tables::OBJECT_SIZE as i64);
        let rights = self.cursor.ins().uload8(I64, TRUSTED, object, Tables::RIGHTS_OFFSET as i32);
        let least = self.constant(Tables::least_rights(is_write).into());
        self.leave_if_compare(IntCC::UnsignedLessThan, rights, least, slow);
        let (start, size) =
            (self.field(object, Tables::START_OFFSET), self.field(object, Tables::SIZE_OFFSET));
        let offset = self.cursor.ins().isub(address, start);
        self.leave_if_compare(IntCC::UnsignedGreaterThan, offset, size, slow);
        let room = self.cursor.ins().isub(size, offset);
        self.leave_if_compare(IntCC::UnsignedLessThan, room, len, slow);
    }

    /// The index in the shadow of the `size` bytes at `address`, and their states.
    fn states(&mut self, address: Value, size: u16, slow: Block) -> (Value, Value) {
        let index = self.offset_of_address(address, 0);
        let limit = self.table_field(offset_of!(Tables, state_limit));
        self.leave_if_compare(IntCC::UnsignedGreaterThanOrEqual, index, limit, slow);
        let all = self.table_field(offset_of!(Tables, states));
        let pointer = self.cursor.ins().iadd(all, index);
        let word = self.cursor.ins().load(I64, GUEST, pointer, 0);
        let mask = (u64::MAX >> (64 - 8 * size)).cast_signed();
        (index, if size == 8 { word } else { self.cursor.ins().band_imm_u(word, mask) })
    }

    /// As `Sanitizer::quick_get`.
    fn get_taint(&mut self, address: Value, size: u16, Targets { slow, done }: Targets) {
        let (index, states) = self.states(address, size, slow);
        if u32::from(size) != self.input.environment.last_address.count_ones() / 8 {
            return self.leave_if(states, slow);
        }
        let not_plain = self.new_block();
        self.leave_if(states, not_plain);
        let plain = self.current_block();
        self.cursor.goto_bottom(not_plain);
        let pointer_states = self.table_field(offset_of!(Tables, pointer_states));
        self.leave_if_compare(IntCC::NotEqual, states, pointer_states, slow);
        let granule = self.cursor.ins().ushr_imm_u(index, i64::from(size.ilog2()));
        let count = self.table_field(offset_of!(Tables, origin_count));
        self.leave_if_compare(IntCC::UnsignedGreaterThanOrEqual, granule, count, slow);
        let origins = self.table_field(offset_of!(Tables, origins));
        let origin = self.scaled_sum(origins, granule, size_of::<u32>() as i64);
        let taint = self.cursor.ins().uload32(TRUSTED, origin, 0);
        self.cursor.ins().jump(done, &[taint.into()]);
        self.cursor.goto_bottom(plain);
    }

    /// Writing a number over a number leaves the shadow as it is.
    fn put_taint(&mut self, address: Value, size: u16, taint: Value, slow: Block) {
        let (_, states) = self.states(address, size, slow);
        self.leave_if_either(states, taint, slow);
    }
}
