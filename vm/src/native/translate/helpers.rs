//! Calls the interpreter's own handler for one instruction, without exiting.

use super::Translator;
use crate::native::effects;
use crate::native::host::Host;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{AbiParam, InstBuilder, Signature};

/// That of a [`Helper`](crate::native::Helper).
pub(super) fn signature(host: &Host) -> Signature {
    Signature {
        params: vec![AbiParam::new(I64); 4],
        returns: vec![AbiParam::new(I8)],
        call_conv: host.isa.default_call_conv(),
    }
}

impl Translator<'_> {
    /// Runs the instruction that the path is at by its helper. Its operands and its result go
    /// through the frame.
    pub(super) fn call_helper(&mut self) {
        let instruction = self.input.source.code[self.path.at];
        let helper = (self.input.environment.helper)(instruction.opcode);
        let helper = helper.expect("dispatch has a helper for each opcode that may need one");
        for register in effects::read(instruction, self.input.source.window) {
            self.write_back(register);
        }
        let (helper, cell) = (self.constant(helper as usize as u64), self.cell());
        let args = [self.state, self.frame, self.returns_top, cell];
        let call = self.cursor.ins().call_indirect(self.helper_signature, helper, &args);
        let is_done = self.cursor.func.dfg.first_result(call);
        // If the helper stops dispatch, the driver must find the task at this very instruction.
        let stopped = self.new_exit_block();
        let has_stopped = self.cursor.ins().icmp_imm_u(IntCC::Equal, is_done, 0);
        self.leave_if(has_stopped, stopped);
        self.forget_checkpoint();
        self.path.memory = None;
        effects::written(instruction).into_iter().for_each(|register| self.forget(register));
    }
}
