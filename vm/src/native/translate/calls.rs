//! Calls and returns.
//!
//! A guest call is a host call, so that the processor predicts its return. It also pushes the guest's
//! return address and leaves the caller's registers in its frame, just as the interpreter does. The
//! host's frames so hold nothing of their own, and an exit simply discards them all. A call that
//! would use too much of the host's stack exits.

use super::registers::Content;
use super::{Flow, TRUSTED, Translator, new_block};
use crate::native::host::Host;
use crate::native::{Callee, State};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{AbiParam, Function, InstBuilder, Signature, Value};
use cranelift_codegen::isa::CallConv;
use levare_bytecode::{Instruction, Meaning};
use std::mem::offset_of;

const WORD: i64 = size_of::<u64>() as i64;

/// See [`abi`](crate::native::abi).
pub(super) fn region_signature() -> Signature {
    Signature {
        params: [I64, I64, I64, I64, I32].map(AbiParam::new).into(),
        returns: vec![AbiParam::new(I64); 2],
        call_conv: CallConv::Tail,
    }
}

/// Writes the [`Trampoline`](crate::native::Trampoline) into an empty function.
pub(in crate::native) fn trampoline(function: &mut Function, host: &Host) {
    let types = [I64, I64, I64, I64, I32, I64];
    function.signature = Signature {
        params: types.map(AbiParam::new).into(),
        returns: vec![AbiParam::new(I64)],
        call_conv: host.isa.default_call_conv(),
    };
    let signature = function.import_signature(region_signature());
    let mut cursor = FuncCursor::new(function);
    let block = new_block(&mut cursor);
    let [args @ .., code] = types.map(|ty| cursor.func.dfg.append_block_param(block, ty));
    cursor.goto_bottom(block);
    let call = cursor.ins().call_indirect(signature, code, &args);
    let [fuel, result] = [0, 1].map(|index| cursor.func.dfg.inst_results(call)[index]);
    cursor.ins().store(TRUSTED, result, args[0], offset_of!(State, result) as i32);
    cursor.ins().return_(&[fuel]);
}

impl Translator<'_> {
    pub(super) fn call(&mut self, instruction: Instruction) -> Flow {
        let window = self.input.source.window;
        self.write_back_all();
        let frame = self.offset_by(self.frame, i64::from(window) * WORD);
        let pointer = (instruction.opcode.meaning() != Meaning::Call).then(|| window - 1);
        let code = self.callee(instruction, pointer, frame);
        let returns_end = self.state_field(offset_of!(State, returns_end));
        self.exit_if_compare(IntCC::Equal, self.returns_top, returns_end);
        let stack_pointer = self.cursor.ins().get_stack_pointer(I64);
        let stack_limit = self.state_field(offset_of!(State, stack_limit));
        self.exit_if_compare(IntCC::UnsignedLessThan, stack_pointer, stack_limit);

        let cell = self.cell();
        self.cursor.ins().store(TRUSTED, cell, self.returns_top, 0);
        let returns_top = self.offset_by(self.returns_top, WORD);
        let args = self.arguments(frame, returns_top);
        let call = self.cursor.ins().call_indirect(self.region_signature, code, &args);
        let [fuel, result] = [0, 1].map(|index| self.cursor.func.dfg.inst_results(call)[index]);

        // The one unpaid step is the callee's `return`.
        self.path = super::Path { unpaid: 1, ..super::Path::new(self.path.at, fuel) };
        self.write(instruction.registers[0].into(), Content::word(result));
        self.check_fuel_after_call();
        Flow::Continues
    }

    /// One comparison finds both that the fuel is low and that the callee has exited.
    fn check_fuel_after_call(&mut self) {
        let (is_low, low, exit) =
            (self.is_low(self.path.fuel), self.new_cold_block(), self.new_exit_block());
        self.leave_if(is_low, low);
        let next = self.current_block();
        self.cursor.goto_bottom(low);
        let has_exited = self.cursor.ins().icmp_imm_s(IntCC::SignedLessThan, self.path.fuel, 0);
        self.cursor.ins().brif(has_exited, self.unwind, &[], exit, &[]);
        self.cursor.goto_bottom(next);
    }

    pub(super) fn tail_call(&mut self, instruction: Instruction) -> Flow {
        self.write_back_all();
        let is_indirect = instruction.opcode.meaning() == Meaning::TailCallIndirect;
        let pointer = is_indirect.then_some(instruction.registers[0].into());
        let code = self.callee(instruction, pointer, self.frame);
        let args = self.arguments(self.frame, self.returns_top);
        self.cursor.ins().return_call_indirect(self.region_signature, code, &args);
        Flow::Ends
    }

    pub(super) fn return_to_caller(&mut self, result: u32) -> Flow {
        self.write_back_all();
        let (result, fuel) = (self.read_word(result), self.fuel_with_unpaid(0));
        self.cursor.ins().return_(&[fuel, result]);
        Flow::Ends
    }

    /// Moves past a call instruction, and gives the arguments for its callee's code.
    fn arguments(&mut self, frame: Value, returns_top: Value) -> [Value; 5] {
        self.advance();
        let (fuel, entry) = (self.fuel_with_unpaid(0), self.cursor.ins().iconst(I32, 0));
        [self.state, frame, returns_top, fuel, entry]
    }

    /// The code of function X, or of the function that the register `pointer` points to. Exits
    /// unless it has native code, and its frame fits at `frame`.
    ///
    /// The code is looked up at each call, because a function can be replaced while its caller runs.
    fn callee(&mut self, instruction: Instruction, pointer: Option<u32>, frame: Value) -> Value {
        let environment = self.input.environment;
        let functions = self.state_field(offset_of!(State, functions));
        let size = environment.function_size as i64;
        let function = match pointer {
            // Loading has given the table an entry for every function that is called directly.
            None => self.offset_by(functions, i64::from(instruction.x) * size),
            Some(pointer) => {
                let address = self.read_word(pointer);
                let index = self.offset_by(address, -1);
                let count = self.state_field(offset_of!(State, function_count));
                self.exit_if_compare(IntCC::UnsignedGreaterThanOrEqual, index, count);
                let function = self.scaled_sum(functions, index, size);
                let offset = environment.callee_offset + offset_of!(Callee, signature);
                let expected = self.cursor.ins().iconst(I32, i64::from(instruction.x as u32));
                let signature = self.cursor.ins().load(I32, TRUSTED, function, offset as i32);
                self.exit_if_compare(IntCC::NotEqual, signature, expected);
                function
            }
        };
        let code = self.field(function, environment.callee_offset + offset_of!(Callee, code));
        let is_interpreted = self.cursor.ins().icmp_imm_u(IntCC::Equal, code, 0);
        self.exit_if(is_interpreted);
        // A function with code is loaded, so its frame is far too small for this sum to wrap.
        let frame_bytes = self.field(function, environment.frame_bytes_offset);
        let frame_end = self.cursor.ins().iadd(frame, frame_bytes);
        let registers_end = self.state_field(offset_of!(State, registers_end));
        self.exit_if_compare(IntCC::UnsignedGreaterThan, frame_end, registers_end);
        code
    }
}
