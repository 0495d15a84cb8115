//! Instructions as 32-bit words.
//!
//! ```text
//!         31      24 23      16 15       8 7        0
//! ABC    |    C     |    B     |    A     |  opcode  |
//! ABsC   |    sC    |    B     |    A     |  opcode  |
//! AsBx   |         sBx         |    A     |  opcode  |
//! sAx    |              sAx               |  opcode  |
//! ```
//!
//! The bits above the registers hold Y if the opcode has one, and otherwise X. Their most negative
//! value is an escape, which means that the number is in the next word. If X has no place in the
//! first word, it follows in a word of its own. A jump target always does, as a distance in words
//! from the start of its instruction.

use super::{Instruction, Number, Opcode, Operands};
use crate::Flaw;

/// Which number the first word holds, and from which bit up.
#[derive(Clone, Copy)]
pub(super) enum Inline {
    X(u32),
    Y(u32),
    Nothing,
}

pub(super) fn inline(operands: Operands) -> Inline {
    let shift = 8 + 8 * operands.registers as u32;
    match operands {
        Operands { y: Some(_), .. } => Inline::Y(shift),
        Operands { x: Some(number), .. } if number != Number::Target && shift < 32 => {
            Inline::X(shift)
        }
        _ => Inline::Nothing,
    }
}

pub(super) fn escape(shift: u32) -> i32 {
    i32::MIN >> shift
}

/// Encodes instructions whose jumps name instructions by index.
pub fn encode(instructions: &[Instruction]) -> Vec<u32> {
    let mut words = Vec::with_capacity(instructions.len() * 3 / 2);
    let mut starts = Vec::with_capacity(instructions.len());
    let mut jumps = Vec::new();
    for instruction in instructions {
        let start = words.len();
        starts.push(start);
        let ([a, b, c], operands) = (instruction.registers, instruction.opcode.operands());
        words.push(u32::from_le_bytes([instruction.opcode as u8, a, b, c]));
        let mut put = |number: i32, shift: u32| {
            let fits = number << shift >> shift == number && number != escape(shift);
            words[start] |= (if fits { number } else { escape(shift) } << shift) as u32;
            words.extend((!fits).then_some(number as u32));
        };
        match inline(operands) {
            Inline::X(shift) => {
                put(instruction.x, shift);
                continue;
            }
            Inline::Y(shift) => put(instruction.y.into(), shift),
            Inline::Nothing => {}
        }
        jumps.extend((operands.x == Some(Number::Target)).then_some((words.len(), start)));
        words.extend(operands.x.map(|_| instruction.x as u32));
    }
    for (word, start) in jumps {
        words[word] = starts[words[word] as usize].wrapping_sub(start) as u32;
    }
    words
}

/// A reusable buffer of decoded instructions.
#[derive(Clone, Debug, Default)]
pub struct Decoded {
    pub(crate) instructions: Vec<Instruction>,
    /// The word that each one starts at.
    starts: Vec<usize>,
}

impl Decoded {
    /// Room for so many instructions.
    pub fn with_capacity(instructions: usize) -> Self {
        Self {
            instructions: Vec::with_capacity(instructions),
            starts: Vec::with_capacity(instructions),
        }
    }

    /// The instructions.
    pub fn instructions(&self) -> &[Instruction] {
        &self.instructions
    }

    /// Replaces an instruction that only reads its A with one that has no effect.
    pub fn erase(&mut self, index: usize) {
        let register = self.instructions[index].registers[0];
        self.instructions[index] = Instruction::new(Opcode::Move, &[register, register], 0);
    }
}

/// The reverse of [`encode`]. An error comes with the index of its instruction.
pub(crate) fn decode(
    words: &[u32],
    Decoded { instructions, starts }: &mut Decoded,
) -> Result<(), (usize, Flaw)> {
    instructions.clear();
    starts.clear();
    let mut rest = words.iter();
    while rest.len() > 0 {
        starts.push(words.len() - rest.len());
        let instruction = decode_one(|| rest.next().copied().ok_or(Flaw::Truncated));
        instructions.push(instruction.map_err(|flaw| (starts.len() - 1, flaw))?);
    }
    for (index, instruction) in instructions.iter_mut().enumerate() {
        if instruction.opcode.operands().x == Some(Number::Target) {
            let word = starts[index].checked_add_signed(instruction.x as isize);
            let target = word.and_then(|word| starts.binary_search(&word).ok());
            instruction.x = target
                .and_then(|target| target.try_into().ok())
                .ok_or((index, Flaw::Operand(Number::Target)))?;
        }
    }
    Ok(())
}

fn decode_one(mut next: impl FnMut() -> Result<u32, Flaw>) -> Result<Instruction, Flaw> {
    let word = next()?;
    let [number, fields @ ..] = word.to_le_bytes();
    let opcode = *Opcode::ALL.get(usize::from(number)).ok_or(Flaw::Opcode(number))?;
    let operands = opcode.operands();
    let mut instruction = Instruction::new(opcode, &fields[..operands.registers], 0);
    let mut take = |shift: u32| match word as i32 >> shift {
        number if number == escape(shift) => next().map(u32::cast_signed),
        number => Ok(number),
    };
    match inline(operands) {
        Inline::X(shift) => return Ok(Instruction { x: take(shift)?, ..instruction }),
        Inline::Y(shift) => {
            instruction.y = take(shift)?.try_into().map_err(|_| Flaw::Operand(Number::Immediate))?
        }
        Inline::Nothing => {}
    }
    if operands.x.is_some() {
        instruction.x = next()?.cast_signed();
    }
    Ok(instruction)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_opcode_round_trips_on_both_sides_of_every_field_limit() {
        let limits = [0, 127, 128, 32_767, 32_768, (1 << 23) - 1, 1 << 23, i32::MAX];
        let mut instructions = Vec::new();
        for &opcode in Opcode::ALL {
            for number in limits.into_iter().flat_map(|limit| [limit, -limit, !limit]) {
                let operands = opcode.operands();
                let x = operands
                    .x
                    .map_or(0, |kind| if kind == Number::Target { number & 0xFFF } else { number });
                let y = operands.y.map_or(0, |_| number as i16);
                instructions.push(Instruction {
                    y,
                    ..Instruction::new(opcode, &[255, 1, 128][..operands.registers], x)
                });
            }
        }
        let mut decoded = Decoded::default();
        assert_eq!(decode(&encode(&instructions), &mut decoded), Ok(()));
        assert_eq!(decoded.instructions, instructions);
    }

    #[test]
    fn words_are_as_the_diagram_says() {
        let word = |opcode: Opcode, rest: u32| opcode as u32 | rest << 8;
        let code = [
            Instruction::new(Opcode::AddI64, &[1, 2, 3], 0),
            Instruction::new(Opcode::LoadInt, &[1], -2),
            Instruction::new(Opcode::LoadInt, &[1], 70_000),
            Instruction::new(Opcode::Jump, &[], 1),
        ];
        let expected = [
            word(Opcode::AddI64, 0x03_02_01),
            word(Opcode::LoadInt, 0xFF_FE_01),
            word(Opcode::LoadInt, 0x80_00_01),
            70_000,
            word(Opcode::Jump, 0),
            (-3i32).cast_unsigned(),
        ];
        assert_eq!(encode(&code), expected);
    }
}
