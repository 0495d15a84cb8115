//! The bytecode verifier, which is what lets a machine fetch and use registers unchecked.
//!
//! In a chunk that passes:
//! - every word belongs to one whole instruction of a known opcode;
//! - every register named lies below `registers`, and so do the window's arguments to a service;
//! - every jump lands on an instruction, every switch is followed by its jumps, and control cannot
//!   run off the end;
//! - every index into the constant pool or a fixed table is in range;
//! - every instruction has a site, and chains of inlined sites end.
//!
//! Values are not checked: any word is safe in any register, because every access to memory and
//! every indirect call is checked when it runs.

use crate::isa::decode;
use crate::{Chunk, Decoded, Failure, Instruction, Number, Opcode, Rare, Service};
use levare_ir::sanitizer::Hook;

/// A chunk that must not be run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("invalid bytecode at instruction {instruction}: {flaw}")]
pub struct InvalidChunk {
    /// The index of the instruction at fault; zero if the fault is the whole chunk's.
    pub instruction: usize,
    /// What is wrong.
    pub flaw: Flaw,
}

/// What is wrong with a chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    /// The first byte is not an opcode.
    #[error("{0} is not an opcode")]
    Opcode(u8),
    /// The code ends inside an instruction.
    #[error("the code ends inside the instruction")]
    Truncated,
    /// An operand of this kind is out of range.
    #[error("an operand ({0:?}) is out of range")]
    Operand(Number),
    /// Control can run past the last instruction.
    #[error("control can run off the end")]
    NoEnd,
    /// The number of registers or the window is out of range.
    #[error("the frame's size or window is out of range")]
    Frame,
    /// The code is longer than a jump can span.
    #[error("the code is too long")]
    TooLong,
    /// The source map does not match the code, or its sites are malformed.
    #[error("the source map does not describe the code")]
    SourceMap,
}

impl Chunk {
    /// The most instructions that a function may have.
    pub const MAX_INSTRUCTIONS: usize = 1 << 26;

    /// Decodes the chunk, if it is safe to run.
    pub fn verify(&self) -> Result<Vec<Instruction>, InvalidChunk> {
        let mut decoded = Decoded::default();
        self.verify_into(&mut decoded).map(|()| decoded.instructions)
    }

    /// As [`verify`](Self::verify), but it allocates nothing if `decoded` has room.
    pub fn verify_into(&self, decoded: &mut Decoded) -> Result<(), InvalidChunk> {
        let invalid = |(instruction, flaw)| InvalidChunk { instruction, flaw };
        decode(&self.code, decoded).map_err(invalid)?;
        let code = decoded.instructions();
        self.check_whole(code).map_err(|flaw| invalid((0, flaw)))?;
        for index in 0..code.len() {
            self.check_instruction(code[index], &code[index + 1..])
                .map_err(|flaw| invalid((index, flaw)))?;
        }
        Ok(())
    }

    fn check_whole(&self, code: &[Instruction]) -> Result<(), Flaw> {
        require(!code.is_empty(), Flaw::NoEnd)?;
        require(code.len() <= Self::MAX_INSTRUCTIONS, Flaw::TooLong)?;
        require(
            (1..=Self::MAX_REGISTERS).contains(&self.registers) && self.window <= self.registers,
            Flaw::Frame,
        )?;
        let covers = self.source_map.len() == code.len()
            && self.source_map.iter().all(|&it| self.sites.is_valid(it));
        let ends = self
            .sites
            .iter()
            .all(|(site, data)| data.inlined_at.is_none_or(|caller| caller < site));
        require(covers && ends, Flaw::SourceMap)
    }

    fn check_instruction(
        &self,
        instruction: Instruction,
        following: &[Instruction],
    ) -> Result<(), Flaw> {
        let operands = instruction.opcode.operands();
        let registers = instruction.registers[..operands.registers]
            .iter()
            .map(|&it| (Some(Number::Register), it.into()));
        for (kind, number) in
            registers.chain([(operands.x, instruction.x), (operands.y, instruction.y.into())])
        {
            kind.map_or(Ok(()), |kind| {
                require(self.is_in_range(kind, number, following), Flaw::Operand(kind))
            })?;
        }
        let has_its_register = match instruction.opcode {
            Opcode::CallIndirect | Opcode::CallProtected => self.window > 0,
            Opcode::CallHost => self.window < self.registers,
            _ => true,
        };
        require(has_its_register, Flaw::Frame)?;
        require(!following.is_empty() || !instruction.opcode.meaning().falls_through(), Flaw::NoEnd)
    }

    fn is_in_range(&self, kind: Number, number: i32, following: &[Instruction]) -> bool {
        let index = number.cast_unsigned() as usize;
        match kind {
            // Decoding checks targets, and linking checks what lies outside the chunk.
            Number::Immediate
            | Number::Pitches
            | Number::PackedNote
            | Number::Target
            | Number::Signature
            | Number::Type => true,
            Number::Global | Number::Function => number >= 0,
            Number::Displacement => number.unsigned_abs() < Number::MAX_DISPLACEMENT,
            Number::Register => index < self.registers as usize,
            Number::Constant => index < self.constants.len(),
            Number::Cases => following
                .get(..=index)
                .is_some_and(|table| table.iter().all(|it| it.opcode == Opcode::Jump)),
            Number::Size => matches!(number, 1 | 2 | 4 | 8),
            Number::Alignment => index < 32,
            Number::Hook => Hook::decode(number).is_some(),
            Number::Rare => Rare::decode(number).is_some(),
            Number::Signal => index < levare_ir::Signal::ALL.len(),
            Number::Failure => index < Failure::ALL.len(),
            Number::Service => {
                Service::ALL.get(index).is_some_and(|it| self.window + it.arity() <= self.registers)
            }
        }
    }
}

fn require(holds: bool, flaw: Flaw) -> Result<(), Flaw> {
    if holds { Ok(()) } else { Err(flaw) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::isa::encode;
    use crate::{Returns, Site, SiteData};
    use levare_ir::{Frame, Func, Span, Type};

    const RETURN: Instruction =
        Instruction { opcode: Opcode::Return, registers: [0; 3], x: 0, y: 0 };

    fn chunk(code: &[Instruction]) -> Chunk {
        let func = Func::from_u32(0);
        Chunk {
            func,
            signature: Type::UNIT.into(),
            returns: Returns::Words([].into()),
            registers: 4,
            window: 2,
            code: encode(code),
            constants: vec![7],
            source_map: vec![Site::FIRST; code.len()],
            sites: [SiteData { frame: Frame { func, span: Span::default() }, inlined_at: None }]
                .into_iter()
                .collect(),
        }
    }

    fn flaw(chunk: &Chunk) -> Option<Flaw> {
        chunk.verify().err().map(|invalid| invalid.flaw)
    }

    #[test]
    fn each_operand_is_accepted_up_to_its_limit_and_no_further() {
        let jump = Instruction::new(Opcode::Jump, &[], 0);
        for (opcode, last_valid, kind) in [
            (Opcode::Spill, 3, Number::Register),
            (Opcode::LoadConst, 0, Number::Constant),
            (Opcode::LoadU8, (1 << 30) - 1, Number::Displacement),
            (Opcode::Switch, 1, Number::Cases),
            (Opcode::Fill, 8, Number::Size),
            (Opcode::Rare, 0x05_09_09, Number::Rare),
            (Opcode::Trap, 3, Number::Failure),
            // The next service takes four words, and the window has two.
            (Opcode::CallService, 2, Number::Service),
        ] {
            let with = |x| flaw(&chunk(&[Instruction::new(opcode, &[], x), jump, jump, RETURN]));
            assert_eq!(
                (with(last_valid), with(last_valid + 1)),
                (None, Some(Flaw::Operand(kind))),
                "{opcode:?}"
            );
        }
    }

    #[test]
    fn a_register_outside_the_frame_is_refused() {
        let code = [RETURN, Instruction::new(Opcode::AddI64, &[0, 1, 4], 0), RETURN];
        assert_eq!(
            chunk(&code).verify(),
            Err(InvalidChunk { instruction: 1, flaw: Flaw::Operand(Number::Register) })
        );
    }

    #[test]
    fn malformed_code_is_refused() {
        let with_words = |words: &[u32]| flaw(&Chunk { code: words.into(), ..chunk(&[RETURN]) });
        assert_eq!(with_words(&[]), Some(Flaw::NoEnd));
        assert_eq!(with_words(&[Opcode::Move as u32]), Some(Flaw::NoEnd));
        assert_eq!(with_words(&[255]), Some(Flaw::Opcode(255)));
        assert_eq!(with_words(&[Opcode::Jump as u32]), Some(Flaw::Truncated));
        assert_eq!(with_words(&[Opcode::Jump as u32, 0]), None);
        for outside_or_between in [1, 2, u32::MAX] {
            assert_eq!(
                with_words(&[Opcode::Jump as u32, outside_or_between]),
                Some(Flaw::Operand(Number::Target))
            );
        }
    }

    #[test]
    fn a_malformed_frame_or_source_map_is_refused() {
        assert_eq!(flaw(&Chunk { window: 5, ..chunk(&[RETURN]) }), Some(Flaw::Frame));
        let indirect = [Instruction::new(Opcode::CallIndirect, &[0], 0), RETURN];
        assert_eq!(flaw(&Chunk { window: 0, ..chunk(&indirect) }), Some(Flaw::Frame));
        assert_eq!(
            flaw(&Chunk { source_map: Vec::new(), ..chunk(&[RETURN]) }),
            Some(Flaw::SourceMap)
        );
        let mut circular = chunk(&[RETURN]);
        circular.sites[Site::FIRST].inlined_at = Some(Site::FIRST);
        assert_eq!(flaw(&circular), Some(Flaw::SourceMap));
    }
}
