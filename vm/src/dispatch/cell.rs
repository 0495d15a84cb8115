//! Loaded code: each instruction expanded to a cell, with everything resolved that can be.

use super::threading::{self, Handler};
use crate::LoadError;
use crate::code::Symbols;
use cranelift_entity::EntityRef;
use levare_bytecode::{Chunk, Instruction, Meaning, Number, SignatureId};
use levare_ir::{Endian, Func, Target};
use std::collections::BTreeMap;

/// An instruction, ready to run. All cells are one size, so a distance in code is a count of steps.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Cell {
    pub(super) handler: Handler,
    /// A, B, and then either C or the two bytes of Y. A call keeps its window in the last three.
    pub(super) fields: [u8; 4],
    /// X, except that a target is a distance in bytes from the next cell, a displacement is less the
    /// first address, and a constant or a global is an index into the image's constants.
    pub(super) x: i32,
}

/// A call that returns into register 0, and what follows it: where the outermost call comes from.
pub(super) static HALT: [Cell; 2] = [Cell { handler: threading::HALT, fields: [0; 4], x: 0 }; 2];

/// What a call needs to know of its callee.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) code: *const Cell,
    /// More than any register stack has, for a function that is not loaded.
    pub(super) frame_bytes: usize,
    pub(super) signature: Option<SignatureId>,
}

impl Entry {
    const UNLOADED: Self =
        Self { code: std::ptr::null(), frame_bytes: usize::MAX, signature: None };
}

/// Every function that has been loaded.
pub(crate) struct Image {
    endian: Endian,
    first_address: u64,
    /// Has an entry for every function that a loaded one calls directly.
    entries: Vec<Entry>,
    constants: Vec<u64>,
    /// By the address of their cells, which only the entries refer to from then on.
    functions: BTreeMap<usize, (Chunk, Vec<Cell>)>,
}

/// An instruction of a loaded function.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a> {
    pub(crate) chunk: &'a Chunk,
    pub(crate) instruction: usize,
}

impl Image {
    pub(crate) fn new(target: &Target) -> Self {
        let (endian, first_address) = (target.endian(), target.first_address());
        Self {
            endian,
            first_address,
            entries: Vec::new(),
            constants: Vec::new(),
            functions: BTreeMap::new(),
        }
    }

    /// Verifies `chunk`, links it, and makes it the code of its function.
    pub(super) fn load(&mut self, chunk: Chunk, symbols: &Symbols) -> Result<(), LoadError> {
        let code = chunk.verify()?;
        let slot = self.reserve_entry(chunk.func, symbols)?;
        let pool = self.constants.len();
        self.constants.extend(&chunk.constants);
        let mut cells = Vec::with_capacity(code.len());
        for (index, &instruction) in code.iter().enumerate() {
            let handler = threading::handler(
                instruction.opcode,
                code.get(index + 1).map(|next| next.opcode),
                self.endian,
            );
            let x = self.resolve(instruction, index, pool, symbols)?;
            cells.push(Cell { handler, fields: fields(instruction, chunk.window), x });
        }
        let frame_bytes = chunk.registers as usize * size_of::<u64>();
        self.entries[slot] =
            Entry { code: cells.as_ptr(), frame_bytes, signature: Some(chunk.signature) };
        self.functions.insert(cells.as_ptr().addr(), (chunk, cells));
        Ok(())
    }

    fn resolve(
        &mut self,
        instruction: Instruction,
        index: usize,
        pool: usize,
        symbols: &Symbols,
    ) -> Result<i32, LoadError> {
        let x = instruction.x;
        let constant = match instruction.opcode.operands().x {
            Some(Number::Target) => return Ok((x - index as i32 - 1) * size_of::<Cell>() as i32),
            Some(Number::Displacement) => return Ok(x - self.first_address as i32),
            Some(Number::Function) => {
                return self.reserve_entry(Func::new(x as usize), symbols).map(|_| x);
            }
            Some(Number::Constant) => pool + x as usize,
            Some(Number::Global) => {
                self.constants.push(symbols.global(EntityRef::new(x as usize))?);
                self.constants.len() - 1
            }
            _ => return Ok(x),
        };
        constant.try_into().map_err(|_| LoadError::TooManyConstants)
    }

    fn reserve_entry(&mut self, func: Func, symbols: &Symbols) -> Result<usize, LoadError> {
        symbols.check_function(func)?;
        if self.entries.len() <= func.index() {
            self.entries.resize(func.index() + 1, Entry::UNLOADED);
        }
        Ok(func.index())
    }

    /// The chunk of a function that has been loaded.
    pub(crate) fn chunk(&self, func: Func) -> Option<&Chunk> {
        Some(self.locate(self.entry(func)?.code)?.chunk)
    }

    pub(super) fn locate(&self, ip: *const Cell) -> Option<Place<'_>> {
        let (start, (chunk, cells)) = self.functions.range(..=ip.addr()).next_back()?;
        let instruction = (ip.addr() - start) / size_of::<Cell>();
        (instruction < cells.len()).then_some(Place { chunk, instruction })
    }

    pub(super) fn entry(&self, func: Func) -> Option<&Entry> {
        self.entries.get(func.index())
    }

    pub(super) fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub(super) fn constants(&self) -> &[u64] {
        &self.constants
    }

    pub(super) fn first_address(&self) -> u64 {
        self.first_address
    }
}

fn fields(instruction: Instruction, window: u32) -> [u8; 4] {
    let ([a, b, c], [y_low, y_high]) = (instruction.registers, instruction.y.to_le_bytes());
    match instruction.opcode.meaning() {
        Meaning::Call | Meaning::CallIndirect | Meaning::CallService => {
            (window << 8 | u32::from(a)).to_le_bytes()
        }
        meaning if meaning.operands().y.is_some() => [a, b, y_low, y_high],
        _ => [a, b, c, 0],
    }
}
