//! Bytecode as text.

use crate::{Chunk, Failure, Instruction, InvalidChunk, Number, Rare, Service};
use levare_ir::sanitizer::Hook;
use levare_ir::{Func, Global, Span};
use std::fmt::Write;

/// The names and the source that a disassembly shows.
pub trait Symbols {
    /// The name of a function.
    fn function(&self, func: Func) -> String;
    /// The name of a global.
    fn global(&self, global: Global) -> String;
    /// One line that shows where `span` starts.
    fn source_line(&self, span: Span) -> Option<String>;
}

impl Chunk {
    /// One instruction a line, under the source lines that they came from.
    pub fn disassemble(&self, symbols: &dyn Symbols) -> Result<String, InvalidChunk> {
        let (name, Self { registers, window, .. }) = (symbols.function(self.func), self);
        let mut text = format!(
            "{name}: {} words, {registers} registers, window at r{window}\n",
            self.code.len()
        );
        let mut shown = None;
        for (index, instruction) in self.verify()?.into_iter().enumerate() {
            let line = self.frames(index).next().and_then(|frame| symbols.source_line(frame.span));
            if let Some(line) = line.filter(|line| shown.as_ref() != Some(line)) {
                let _ = writeln!(text, "        ; {line}");
                shown = Some(line);
            }
            let line = format!(
                "{index:>6}  {:<15} {}",
                instruction.opcode.mnemonic(),
                self.operands(instruction, symbols)
            );
            let _ = writeln!(text, "{}", line.trim_end());
        }
        Ok(text)
    }

    fn operands(&self, instruction: Instruction, symbols: &dyn Symbols) -> String {
        let operands = instruction.opcode.operands();
        let registers = instruction.registers[..operands.registers]
            .iter()
            .map(|&it| (Some(Number::Register), it.into()));
        let all =
            registers.chain([(operands.y, instruction.y.into()), (operands.x, instruction.x)]);
        all.filter_map(|(kind, number)| Some(self.operand(kind?, number, symbols)))
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn operand(&self, kind: Number, number: i32, symbols: &dyn Symbols) -> String {
        let index = number as usize;
        match kind {
            Number::Immediate => number.to_string(),
            Number::Displacement => format!("{number:+}"),
            Number::Register => format!("r{number}"),
            Number::Constant => format!("k{number} ({:#x})", self.constants[index]),
            Number::Global => symbols.global(Global::from_u32(number.cast_unsigned())),
            Number::Function => symbols.function(Func::from_u32(number.cast_unsigned())),
            Number::Signature => format!("sig{number}"),
            Number::Target => format!("-> {number}"),
            Number::Cases => format!("{number} cases"),
            Number::Size => format!("size {number}"),
            Number::Type => format!("type {number}"),
            Number::Alignment => format!("align {}", 1u32 << number),
            Number::Hook => Hook::decode(number).map(|it| format!("{it:?}")).unwrap_or_default(),
            Number::Rare => Rare::decode(number).map(|rare| rare.to_string()).unwrap_or_default(),
            Number::Signal => levare_ir::Signal::ALL[index].name().to_owned(),
            Number::PackedNote => {
                let note = crate::PackedNote(number).at(0);
                format!("{:?} on channel {}", note.kind, note.channel)
            }
            Number::Pitches => {
                let pitches =
                    number.to_le_bytes().into_iter().map_while(|byte| byte.checked_sub(1));
                format!("{:?}", pitches.collect::<Vec<_>>())
            }
            Number::Failure => format!("{:?}", Failure::ALL[index]),
            Number::Service => format!("{:?}", Service::ALL[index]),
        }
    }
}
