//! Changes the instructions of one chunk in a `.lbc` file or a snapshot.
//!
//! Operands are mostly in range and sometimes just past it, so the verifier alone decides what runs.

use super::{FRAME_HEAD, bytes, edge};
use fastrand::Rng;
use levare_bytecode::{Chunk, Instruction, Number, Opcode, Service, encode};
use std::ops::Range;

pub fn code(file: &mut Vec<u8>, random: &mut Rng) {
    let Some((range, chunk, code)) = find_chunk(file, random) else { return bytes(file, random) };
    let mut editor = Editor { chunk, code, random };
    for _ in 0..editor.random.u8(1..4) {
        editor.change();
    }
    file.splice(range, postcard::to_allocvec(&editor.finish()).unwrap());
}

/// Finds chunks by scanning for bytes that decode and verify, so it need not parse either format.
fn find_chunk(file: &[u8], random: &mut Rng) -> Option<(Range<usize>, Chunk, Vec<Instruction>)> {
    let middle = random.usize(FRAME_HEAD..=file.len().max(FRAME_HEAD));
    (FRAME_HEAD..middle).rev().chain(middle..file.len()).find_map(|start| {
        // Most places fail on the first few fields.
        type Head = (u32, u32, levare_bytecode::Returns, u32, u32, u32, u32);
        let (.., registers, window, len, word) =
            postcard::from_bytes::<Head>(&file[start..]).ok()?;
        (window <= registers && registers > 0 && len > 0 && word > 0).then_some(())?;
        let (chunk, rest) = postcard::take_from_bytes::<Chunk>(&file[start..]).ok()?;
        let code = chunk.verify().ok()?;
        Some((start..file.len() - rest.len(), chunk, code))
    })
}

struct Editor<'a> {
    chunk: Chunk,
    code: Vec<Instruction>,
    random: &'a mut Rng,
}

impl Editor<'_> {
    fn change(&mut self) {
        // An early instruction is more likely to be run.
        let last = self.random.usize(..self.code.len());
        let index = self.random.usize(..=last);
        let (old, opcode) = (self.code[index], *self.random.choice(Opcode::ALL).unwrap());
        match self.random.u8(..12) {
            0..2 => self.code[index] = self.instruction(opcode),
            2..4 => self.code[index] = Instruction { x: old.x, ..self.instruction(old.opcode) },
            4..6 => {
                let registers = old.registers;
                self.code[index] = Instruction { registers, ..self.instruction(old.opcode) }
            }
            6..9 => {
                let new = self.instruction(opcode);
                self.insert(index, new);
            }
            9 => {
                let copy = *self.random.choice(&self.code).unwrap();
                self.insert(index, copy);
            }
            10 if self.random.bool() => {
                self.chunk.window = self.below(self.chunk.registers as usize) as u32
            }
            10 => {
                self.chunk.registers =
                    self.chunk.registers.saturating_add_signed(self.random.i32(-1..300))
            }
            _ => {
                let index = self.random.usize(..=self.chunk.constants.len());
                self.chunk.constants.resize(self.chunk.constants.len().max(index + 1), 0);
                self.chunk.constants[index] = edge(self.random);
            }
        }
    }

    fn insert(&mut self, index: usize, instruction: Instruction) {
        self.code.insert(index, instruction);
        self.chunk.source_map.insert(index, self.chunk.source_map[index]);
        for jump in self.code.iter_mut().filter(|it| it.opcode.operands().x == Some(Number::Target))
        {
            jump.x += i32::from(jump.x as usize > index);
        }
    }

    fn instruction(&mut self, opcode: Opcode) -> Instruction {
        let operands = opcode.operands();
        let registers = [(); 3].map(|()| self.below(self.chunk.registers.min(255) as usize) as u8);
        let [x, y] = [operands.x, operands.y].map(|kind| kind.map_or(0, |kind| self.number(kind)));
        Instruction { y: y as i16, ..Instruction::new(opcode, &registers[..operands.registers], x) }
    }

    fn number(&mut self, kind: Number) -> i32 {
        let alike = self.code.iter().filter(|it| it.opcode.operands().x == Some(kind));
        let in_use = self.random.choice(alike.map(|it| it.x).collect::<Vec<_>>());
        match (kind, in_use) {
            (Number::Target, _) => self.random.usize(..self.code.len()) as i32,
            (Number::Register, _) => self.below(self.chunk.registers as usize),
            (Number::Constant, _) => self.below(self.chunk.constants.len()),
            (Number::Service, _) => self.below(Service::ALL.len()),
            (Number::Alignment, _) => self.below(32),
            (Number::Size, _) => 1 << self.below(4),
            (Number::Rare, _) => i32::from_be_bytes([
                0,
                self.random.u8(..6),
                self.random.u8(..16),
                self.random.u8(..10),
            ]),
            (Number::Pitches | Number::PackedNote, _) => self.random.i32(..),
            (Number::Immediate | Number::Displacement, _) => edge(self.random) as i32,
            (_, Some(number)) if self.random.bool() => number,
            (Number::Type | Number::Signature, _) => self.below(64),
            _ => self.below(4),
        }
    }

    /// A number that is usually below `limit`. Sometimes it is exactly `limit - 1` or `limit`.
    fn below(&mut self, limit: usize) -> i32 {
        match self.random.u8(..32) {
            0 => limit as i32,
            1..5 => limit.saturating_sub(1) as i32,
            _ => self.random.usize(..limit.max(1)) as i32,
        }
    }

    /// Sometimes changes a word too, which can misplace a jump or cut an instruction short.
    fn finish(mut self) -> Chunk {
        self.chunk.code = encode(&self.code);
        if self.random.u8(..16) == 0 {
            let word = self.random.choice(&mut self.chunk.code).unwrap();
            *word = word.wrapping_add_signed(self.random.i32(-2..=2) << (8 * self.random.u8(..4)));
        }
        self.chunk
    }
}
