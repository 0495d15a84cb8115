//! The hooks of checked evaluation. The tests that need only registers are inline.

use super::Translator;
use super::registers::Content;
use crate::native::effects;
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{BlockArg, InstBuilder, Value};
use levare_bytecode::{HookFamily, Instruction};
use levare_ir::sanitizer::{Hook, Tag};
use levare_ir::scalar::Scalar;

impl Translator<'_> {
    pub(super) fn hook(&mut self, family: HookFamily, instruction: Instruction) {
        let [a, b, c] = instruction.registers.map(u32::from);
        let is_needed = match family {
            HookFamily::Overflow
                if let Some((op, scalar)) = Hook::decode_overflow(instruction.x)
                    && !scalar.is_float() =>
            {
                let (left, right) = (self.read_exact(a), self.read_exact(b));
                return self.exit_on_overflow(op, scalar, left, right);
            }
            HookFamily::Tag => self.read_word(a),
            HookFamily::Tags => {
                let (left, right) = (self.read_word(a), self.read_word(b));
                let difference = self.cursor.ins().bxor(left, right);
                let high_bits = self.cursor.ins().ushr_imm_u(left, 32);
                self.cursor.ins().bor(difference, high_bits)
            }
            HookFamily::Combine => {
                let (left, right) = (self.read_word(b), self.read_word(c));
                self.cursor.ins().bor(left, right)
            }
            HookFamily::Derive => self.read_word(b),
            _ => return self.call_helper(),
        };
        self.call_helper_if(is_needed, effects::written(instruction).map(u32::from));
    }

    /// Runs the hook only if `condition` is not zero. Otherwise its result is a plain tag.
    fn call_helper_if(&mut self, condition: Value, result: Option<u32>) {
        let (slow, done, before) = (self.new_cold_block(), self.new_block(), self.path.clone());
        let plain = result.map(|_| BlockArg::from(self.constant(Tag::PLAIN.0)));
        self.cursor.ins().brif(condition, slow, &[], done, &plain);

        self.cursor.goto_bottom(slow);
        self.call_helper();
        let tag = result.map(|it| BlockArg::from(self.load_from_frame(it, Scalar::U64)));
        self.cursor.ins().jump(done, &tag);

        self.cursor.goto_bottom(done);
        self.path = before;
        self.forget_checkpoint();
        if let Some(result) = result {
            let tag = self.cursor.func.dfg.append_block_param(done, I64);
            self.write(result, Content::word(tag));
        }
    }
}
