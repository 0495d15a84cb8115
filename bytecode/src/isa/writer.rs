//! A single-pass encoder, which patches forward jumps in place. The clip compiler uses it.

use super::encoding::{Inline, escape};
use super::{Number, Opcode};

/// The words written so far. It allocates only if they outgrow the buffer that it was given.
pub(crate) struct Writer {
    words: Vec<u32>,
    instructions: usize,
}

/// An opcode with its registers, and where its numbers go.
#[derive(Clone, Copy)]
pub(crate) struct Form {
    word: u32,
    inline: Inline,
    has_x: bool,
}

impl Form {
    pub const fn of(opcode: Opcode) -> Self {
        let operands = opcode.operands();
        let shift = 8 + 8 * operands.registers as u32;
        let inline = match (operands.x, operands.y) {
            (_, Some(_)) => Inline::Y(shift),
            (None | Some(Number::Target), _) => Inline::Nothing,
            _ if shift < 32 => Inline::X(shift),
            _ => Inline::Nothing,
        };
        Self { word: opcode as u32, inline, has_x: operands.x.is_some() }
    }

    /// Sets A, B and C. Those that the opcode does not have must be zero.
    #[inline(always)]
    pub const fn on(self, [a, b, c]: [u8; 3]) -> Self {
        Self { word: self.word | u32::from_le_bytes([0, a, b, c]), ..self }
    }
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

    /// Appends an instruction, with X stored unchanged. With a constant `form`, this inlines to a
    /// few stores.
    #[inline(always)]
    pub fn push(&mut self, form: Form, x: i32, y: i16) {
        self.instructions += 1;
        match form.inline {
            Inline::X(shift) => return self.push_with_number(form.word, x, shift),
            Inline::Y(shift) => self.push_with_number(form.word, y.into(), shift),
            Inline::Nothing => self.words.push(form.word),
        }
        if form.has_x {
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
        self.push(Form::of(opcode), 0, 0);
        ForwardJump(start)
    }

    /// Makes the next instruction the target of a jump.
    pub fn land(&mut self, ForwardJump(Label(start)): ForwardJump) {
        self.words[start + 1] = (self.words.len() - start) as u32;
    }

    /// Adds an instruction whose target is an earlier one.
    pub fn jump_back(&mut self, form: Form, y: i16, Label(target): Label) {
        self.push(form, target.wrapping_sub(self.words.len()) as i32, y);
    }

    pub fn instructions(&self) -> usize {
        self.instructions
    }

    pub fn finish(self) -> Vec<u32> {
        self.words
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::isa::{Instruction, encode};

    #[test]
    fn every_opcode_is_written_as_it_is_encoded() {
        for &opcode in Opcode::ALL {
            for number in [0, -128, 127, -32_768, 32_768, 1 << 23, i32::MIN] {
                let operands = opcode.operands();
                let x = operands.x.map_or(0, |it| if it == Number::Target { 0 } else { number });
                let y = operands.y.map_or(0, |_| number as i16);
                let instruction = Instruction::new(opcode, &[255, 1, 128][..operands.registers], x);
                let mut writer = Writer::reusing(Vec::new());
                writer.push(Form::of(opcode).on(instruction.registers), x, y);
                assert_eq!(writer.finish(), encode(&[Instruction { y, ..instruction }]));
            }
        }
    }
}
