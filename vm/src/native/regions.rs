//! The parts of a function that may be compiled: its loops, and the whole of it.
//!
//! A region is a range of instructions. A function too long to compile at once is cut into equal
//! *sections*, which take the place of the whole.

use super::effects::jump_target;
use levare_bytecode::Instruction;
use std::collections::BTreeMap;
use std::ops::Range;

pub(crate) struct Regions {
    len: usize,
    /// For each loop header, the instruction after the last that jumps back to it.
    loops: BTreeMap<usize, usize>,
}

impl Regions {
    /// The most instructions in a region. It bounds the pause for one compile.
    const MAX_LEN: usize = 2048;

    pub(crate) fn new(code: &[Instruction]) -> Self {
        let mut loops = BTreeMap::new();
        for (index, &instruction) in code.iter().enumerate() {
            if let Some(header) = jump_target(instruction)
                && (header..header + Self::MAX_LEN).contains(&index)
            {
                loops.insert(header, index + 1);
            }
        }
        Self { len: code.len(), loops }
    }

    /// The sections of a function of `len` instructions.
    pub(crate) fn sections(len: usize) -> impl Iterator<Item = Range<usize>> {
        (0..len).step_by(Self::MAX_LEN).map(move |start| Self::section(start, len))
    }

    fn section(instruction: usize, len: usize) -> Range<usize> {
        let start = instruction - instruction % Self::MAX_LEN;
        start..len.min(start + Self::MAX_LEN)
    }

    /// The regions that contain an instruction.
    pub(crate) fn around(&self, instruction: usize) -> impl Iterator<Item = Range<usize>> {
        let section = Self::section(instruction, self.len);
        let nearby = self.loops.range(instruction.saturating_sub(Self::MAX_LEN)..=instruction);
        let loops = nearby.map(|(&header, &end)| header..end);
        [section.clone()]
            .into_iter()
            .chain(loops.filter(move |it| it.contains(&instruction) && *it != section))
    }
}
