//! The compiled form of one function.

use crate::{Returns, SignatureId, Site, SiteData};
use cranelift_entity::PrimaryMap;
use levare_ir::{Frame, Func};

/// One function's bytecode. Nothing in it is trusted until [`verify`](Self::verify) has passed.
#[derive(Clone, Debug, PartialEq)]
pub struct Chunk {
    /// The function.
    pub func: Func,
    /// Its type, for indirect calls.
    pub signature: SignatureId,
    /// How it hands back its result.
    pub returns: Returns,
    /// How many registers the code names.
    pub registers: u32,
    /// The first register of the call window: outgoing arguments start here, and so do the callee's
    /// registers.
    pub window: u32,
    /// The instructions.
    pub code: Vec<u32>,
    /// The constant pool: distinct words that do not fit in an instruction.
    pub constants: Vec<u64>,
    /// The site of each instruction, in order.
    pub source_map: Vec<Site>,
    /// What the sites stand for.
    pub sites: PrimaryMap<Site, SiteData>,
}

impl Chunk {
    /// The most registers that a function may have.
    pub const MAX_REGISTERS: u32 = (1 << 24) - 1;

    const MAX_INSTRUCTION_WORDS: usize = 3;

    /// How many registers a one-byte field can name. Those are *near*, and the rest are *far*.
    pub(crate) const NEAR_REGISTERS: u32 = 256;

    /// The first of the three scratch registers, through which far registers are reloaded and
    /// spilled.
    pub(crate) const FIRST_SCRATCH: u32 = Self::NEAR_REGISTERS - 3;

    /// The register that holds a function's argument word, or result word, of that `index`.
    pub fn argument_register(index: u32) -> u32 {
        if index < Self::FIRST_SCRATCH {
            index
        } else {
            index + (Self::NEAR_REGISTERS - Self::FIRST_SCRATCH)
        }
    }

    /// An empty chunk, with room for so many instructions, constants and sites.
    pub fn with_capacity(instructions: usize, constants: usize, sites: usize) -> Self {
        Self {
            func: Func::from_u32(0),
            signature: levare_ir::Type::UNIT.into(),
            returns: Returns::Words(Box::default()),
            registers: 0,
            window: 0,
            code: Vec::with_capacity(instructions * Self::MAX_INSTRUCTION_WORDS),
            constants: Vec::with_capacity(constants),
            source_map: Vec::with_capacity(instructions),
            sites: PrimaryMap::with_capacity(sites),
        }
    }

    /// Copies `other` into this chunk, reusing its allocations.
    pub fn copy_from(&mut self, other: &Self) {
        let Self {
            func,
            signature,
            returns,
            registers,
            window,
            code,
            constants,
            source_map,
            sites,
        } = other;
        (self.func, self.signature, self.returns) = (*func, *signature, returns.clone());
        (self.registers, self.window) = (*registers, *window);
        self.code.clone_from(code);
        self.constants.clone_from(constants);
        self.source_map.clone_from(source_map);
        self.sites.clear();
        self.sites.extend(sites.values().copied());
    }

    /// The calls in progress at an instruction, innermost first: more than one where it was inlined.
    pub fn frames(&self, instruction: usize) -> impl Iterator<Item = Frame> {
        let site = |site: Option<Site>| self.sites.get(site?);
        let innermost = site(self.source_map.get(instruction).copied());
        std::iter::successors(innermost, move |inner| site(inner.inlined_at)).map(|site| site.frame)
    }
}
