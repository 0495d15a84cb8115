//! Encodes instructions one at a time, for code whose jumps are known as it is written.

use super::encoding::{Inline, escape, inline};
use super::{Instruction, Opcode};

/// Words so far. It allocates only if they outgrow the buffer that it was given.
pub(crate) struct Writer {
    words: Vec<u32>,
    instructions: usize,
}

/// Where an instruction starts.
#[derive(Clone, Copy)]
pub(crate) struct Label(usize);

/// A jump whose target is still to come.
#[must_use]
pub(crate) struct ForwardJump(Label);

impl Writer {
    pub fn reusing(mut words: Vec<u32>) -> Self {
        words.clear();
        Self { words, instructions: 0 }
    }

    /// Adds `instruction`, whose X is stored as it is. A constant opcode folds to a few stores.
    #[inline(always)]
    pub fn push(&mut self, instruction: Instruction) {
        let Instruction { opcode, registers: [a, b, c], x, y } = instruction;
        let (word, operands) = (u32::from_le_bytes([opcode as u8, a, b, c]), opcode.operands());
        self.instructions += 1;
        match inline(operands) {
            Inline::X(shift) => return self.push_with_number(word, x, shift),
            Inline::Y(shift) => self.push_with_number(word, y.into(), shift),
            Inline::Nothing => self.words.push(word),
        }
        if operands.x.is_some() {
            self.words.push(x.cast_unsigned());
        }
    }

    #[inline(always)]
    fn push_with_number(&mut self, word: u32, number: i32, shift: u32) {
        if number << shift >> shift == number && number != escape(shift) {
            self.words.push(word | (number << shift).cast_unsigned());
        } else {
            self.words.push(word | (escape(shift) << shift).cast_unsigned());
            self.words.push(number.cast_unsigned());
        }
    }

    /// Where the next instruction will start.
    pub fn here(&self) -> Label {
        Label(self.words.len())
    }

    /// Adds an instruction whose one operand is a target.
    pub fn jump_forward(&mut self, opcode: Opcode) -> ForwardJump {
        let start = self.here();
        self.push(Instruction::new(opcode, &[], 0));
        ForwardJump(start)
    }

    /// Makes the next instruction the target of a jump.
    pub fn land(&mut self, ForwardJump(Label(start)): ForwardJump) {
        self.words[start + 1] = (self.words.len() - start) as u32;
    }

    /// Adds `instruction` with an earlier one as its target.
    pub fn jump_back(&mut self, instruction: Instruction, Label(target): Label) {
        self.push(Instruction { x: target.wrapping_sub(self.words.len()) as i32, ..instruction });
    }

    pub fn instructions(&self) -> usize {
        self.instructions
    }

    pub fn finish(self) -> Vec<u32> {
        self.words
    }
}
