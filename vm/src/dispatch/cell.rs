//! Loaded code: each instruction expanded to a cell, with everything resolved that can be.

use super::threading::{self, Handler};
use crate::LoadError;
use crate::code::Symbols;
use cranelift_entity::EntityRef;
use levare_bytecode::{Chunk, Decoded, Instruction, Meaning, Number, Opcode, SignatureId};
use levare_ir::{Endian, Func, Target};
use std::collections::BTreeMap;
use std::ops::Range;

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
    functions: BTreeMap<usize, Loaded>,
    /// Room that the next function can use.
    spare: Option<Loaded>,
}

struct Loaded {
    chunk: Chunk,
    decoded: Decoded,
    cells: Vec<Cell>,
    /// Its part of the image's constants.
    pool: Range<usize>,
}

impl Loaded {
    fn with_capacity(instructions: usize, constants: usize, sites: usize) -> Self {
        let (decoded, cells) =
            (Decoded::with_capacity(instructions), Vec::with_capacity(instructions));
        let chunk = Chunk::with_capacity(instructions, constants, sites);
        Self { chunk, decoded, cells, pool: 0..0 }
    }
}

/// An instruction of a loaded function.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a> {
    pub(crate) chunk: &'a Chunk,
    pub(crate) instruction: usize,
    pub(crate) opcode: Opcode,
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
            spare: None,
        }
    }

    /// Verifies `chunk`, links it, and makes it the code of its function.
    pub(super) fn load(&mut self, chunk: &Chunk, symbols: &Symbols) -> Result<(), LoadError> {
        let mut loaded = self.spare.take().unwrap_or_else(|| Loaded::with_capacity(0, 0, 0));
        if let Err(error) = self.expand(chunk, &mut loaded, symbols) {
            self.spare = Some(loaded);
            return Err(error);
        }
        loaded.chunk.copy_from(chunk);
        let (code, frame_bytes) =
            (loaded.cells.as_ptr(), chunk.registers as usize * size_of::<u64>());
        self.entries[chunk.func.index()] =
            Entry { code, frame_bytes, signature: Some(chunk.signature) };
        self.functions.insert(code.addr(), loaded);
        Ok(())
    }

    fn expand(
        &mut self,
        chunk: &Chunk,
        into: &mut Loaded,
        symbols: &Symbols,
    ) -> Result<(), LoadError> {
        chunk.verify_into(&mut into.decoded)?;
        self.reserve_entry(chunk.func, symbols)?;
        let (code, pool) = (into.decoded.instructions(), self.constants.len());
        self.constants.extend(&chunk.constants);
        into.cells.clear();
        into.cells.reserve_exact(code.len());
        for (index, &instruction) in code.iter().enumerate() {
            let handler = threading::handler(&code[index..], self.endian);
            let x = self.resolve(instruction, index, pool, symbols)?;
            into.cells.push(Cell { handler, fields: fields(instruction, chunk.window), x });
        }
        into.pool = pool..self.constants.len();
        Ok(())
    }

    /// Drops some functions, and their constants unless those of one that stays come later. Their
    /// entries remain, for any callers. No thread may be running.
    pub(super) fn remove(&mut self, funcs: impl Iterator<Item = Func>) {
        let mut pools = Vec::new();
        for func in funcs {
            let Some(entry) = self.entries.get_mut(func.index()) else { continue };
            let code = std::mem::replace(entry, Entry::UNLOADED).code;
            if let Some(loaded) = self.functions.remove(&code.addr()) {
                pools.extend(Some(loaded.pool.clone()).filter(|pool| !pool.is_empty()));
                self.spare = Some(loaded);
            }
        }
        pools.sort_unstable_by_key(|pool| pool.start);
        while let Some(pool) = pools.pop_if(|pool| pool.end == self.constants.len()) {
            self.constants.truncate(pool.start);
        }
    }

    /// Drops every function, keeping the largest one's room. No thread may be running.
    pub(super) fn clear(&mut self) {
        self.entries.clear();
        self.constants.clear();
        // Emptied this way, the map keeps a node for its next entry.
        while let Some((_, loaded)) = self.functions.pop_first() {
            self.spare =
                self.spare.take().into_iter().chain([loaded]).max_by_key(|it| it.cells.capacity());
        }
    }

    pub(super) fn reserve(&mut self, instructions: usize, constants: usize, sites: usize) {
        self.entries.reserve(1);
        self.constants.reserve(constants);
        // No cells are at address zero; the entry is there just long enough to make the map a node.
        self.functions.insert(0, Loaded::with_capacity(instructions, constants, sites));
        self.spare = self.functions.remove(&0);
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
                return self.reserve_entry(Func::new(x as usize), symbols).map(|()| x);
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

    fn reserve_entry(&mut self, func: Func, symbols: &Symbols) -> Result<(), LoadError> {
        symbols.check_function(func)?;
        if self.entries.len() <= func.index() {
            self.entries.resize(func.index() + 1, Entry::UNLOADED);
        }
        Ok(())
    }

    /// The chunk of a function that has been loaded.
    pub(crate) fn chunk(&self, func: Func) -> Option<&Chunk> {
        Some(self.locate(self.entry(func)?.code)?.chunk)
    }

    pub(super) fn locate(&self, ip: *const Cell) -> Option<Place<'_>> {
        let (start, loaded) = self.functions.range(..=ip.addr()).next_back()?;
        let instruction = (ip.addr() - start) / size_of::<Cell>();
        let opcode = loaded.decoded.instructions().get(instruction)?.opcode;
        Some(Place { chunk: &loaded.chunk, instruction, opcode })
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
        Meaning::Call
        | Meaning::CallIndirect
        | Meaning::CallProtected
        | Meaning::CallService
        | Meaning::CallHost => (window << 8 | u32::from(a)).to_le_bytes(),
        meaning if meaning.operands().y.is_some() => [a, b, y_low, y_high],
        _ => [a, b, c, 0],
    }
}
