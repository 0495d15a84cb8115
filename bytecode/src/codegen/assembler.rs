//! The assembler: builds a chunk from allocated instructions. It spills and reloads far registers,
//! pools constants, resolves labels and keeps the source map.

use super::parallel_moves::Source;
use super::regalloc::Register;
use crate::isa::encode;
use crate::{Chunk, Instruction, Meaning, Number, Opcode, Returns, SignatureId, Site, SiteData};
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use indexmap::IndexSet;
use levare_ir::Func;
use rustc_hash::FxBuildHasher;

/// A place in the code that can be named before it is known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Label(u32);
entity_impl!(Label);

pub(crate) struct Assembler {
    /// The site of the instructions that follow.
    pub(super) site: Site,
    instructions: Vec<Instruction>,
    source_map: Vec<Site>,
    sites: PrimaryMap<Site, SiteData>,
    constants: IndexSet<u64, FxBuildHasher>,
    labels: SecondaryMap<Label, Option<usize>>,
    /// The index at which the last label was bound. The code from there on is straight-line.
    run_start: usize,
    jumps_back: bool,
    registers: u32,
    window: Register,
}

impl Assembler {
    pub(super) fn new(sites: PrimaryMap<Site, SiteData>, window: Register) -> Self {
        Self {
            site: Site::FIRST,
            instructions: Vec::new(),
            source_map: Vec::new(),
            sites,
            constants: IndexSet::default(),
            labels: SecondaryMap::new(),
            run_start: 0,
            jumps_back: false,
            registers: window.0.max(1),
            window,
        }
    }

    pub(super) fn bind(&mut self, label: Label) {
        self.run_start = self.instructions.len();
        self.labels[label] = Some(self.run_start);
    }

    pub(super) fn is_bound(&self, label: Label) -> bool {
        self.labels[label].is_some()
    }

    /// Appends an instruction, whose operands are as in [`InstKind::Plain`] and whose target is a label.
    ///
    /// [`InstKind::Plain`]: super::virtual_code::InstKind::Plain
    pub(super) fn emit(&mut self, mut opcode: Opcode, registers: &[Register], mut x: i64, y: i16) {
        if opcode == Opcode::LoadConst && i32::try_from(x).is_ok() {
            opcode = Opcode::LoadInt;
        }
        let operands = opcode.operands();
        match operands.x {
            Some(Number::Constant) => x = self.constants.insert_full(x.cast_unsigned()).0 as i64,
            Some(Number::Register) => x = registers[operands.registers].0.into(),
            _ => {}
        }
        registers.iter().for_each(|&register| self.reserve(register));
        let mut fields = [0; 3];
        let mut spilled = None;
        for (index, &register) in registers[..operands.registers].iter().enumerate() {
            let scratch = Register(Chunk::FIRST_SCRATCH + index as u32);
            fields[index] = near(register).unwrap_or_else(|| {
                if index == 0 && operands.defines {
                    spilled = Some((register, scratch));
                } else {
                    self.copy(scratch, Source::Register(register));
                }
                scratch.0 as u8
            });
        }
        let instruction = Instruction { opcode, registers: fields, x: x as i32, y };
        if !self.is_repeated_constant(instruction) {
            self.instructions.push(instruction);
            self.source_map.push(self.site);
        }
        if let Some((register, scratch)) = spilled {
            self.copy(register, Source::Register(scratch));
        }
    }

    /// Whether `instruction` reloads a constant that its register still holds, with only a few
    /// stores in between.
    fn is_repeated_constant(&self, instruction: Instruction) -> bool {
        const MAX_STORES: usize = 4;
        let is_store = |it: &&Instruction| {
            matches!(it.opcode.meaning(), Meaning::Store(_) | Meaning::StoreIndexed(_))
        };
        let mut earlier = self.instructions[self.run_start..].iter().rev().take(MAX_STORES + 1);
        matches!(instruction.opcode, Opcode::LoadInt | Opcode::LoadConst)
            && earlier.find(|it| !is_store(it)) == Some(&instruction)
    }

    pub(super) fn jump(&mut self, opcode: Opcode, registers: &[Register], y: i16, target: Label) {
        self.jumps_back |= self.is_bound(target);
        self.emit(opcode, registers, target.0.into(), y);
    }

    pub(crate) fn jumps_back(&self) -> bool {
        self.jumps_back
    }

    pub(super) fn copy(&mut self, to: Register, from: Source) {
        match from {
            Source::Constant(word) => self.emit(Opcode::LoadConst, &[to], word.cast_signed(), 0),
            Source::Register(from) if from == to => {}
            Source::Register(from) if near(to).is_none() => {
                self.emit(Opcode::Spill, &[from, to], 0, 0)
            }
            Source::Register(from) if near(from).is_none() => {
                self.emit(Opcode::Reload, &[to, from], 0, 0)
            }
            Source::Register(from) => self.emit(Opcode::Move, &[to, from], 0, 0),
        }
    }

    /// Makes the frame large enough to hold `register`.
    pub(super) fn reserve(&mut self, register: Register) {
        self.registers = self.registers.max(register.0 + 1);
    }

    /// Removes the last instruction to fuse it with the next, if no label lies between them and
    /// `merge` accepts it.
    pub(super) fn absorb_last<T>(
        &mut self,
        merge: impl FnOnce(Instruction) -> Option<T>,
    ) -> Option<T> {
        let merged = merge(*self.instructions[self.run_start..].last()?)?;
        self.instructions.pop();
        self.source_map.pop();
        Some(merged)
    }

    pub(crate) fn into_chunk(
        mut self,
        func: Func,
        signature: SignatureId,
        returns: Returns,
    ) -> Chunk {
        for instruction in &mut self.instructions {
            if instruction.opcode.operands().x == Some(Number::Target) {
                let target = self.labels[Label(instruction.x.cast_unsigned())];
                instruction.x = target.expect("every label that is jumped to is bound") as i32;
            }
        }
        Chunk {
            func,
            signature,
            returns,
            registers: self.registers,
            window: self.window.0,
            code: encode(&self.instructions),
            constants: self.constants.into_iter().collect(),
            source_map: self.source_map,
            sites: self.sites,
        }
    }
}

/// The field that names `register`, if one can.
pub(super) fn near(register: Register) -> Option<u8> {
    register.0.try_into().ok()
}
