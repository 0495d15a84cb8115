//! Loaded code: each instruction expanded to a cell, with everything resolved that can be.

use super::cell::{Cell, HALT};
use super::native::Callee;
use super::threading::Handler;
use super::{hooks, selection};
use crate::LoadError;
use crate::code::Symbols;
use cranelift_entity::EntityRef;
use levare_bytecode::{Chunk, Decoded, Instruction, Meaning, Number, Opcode, SignatureId};
use levare_ir::sanitizer::Checks;
use levare_ir::{Endian, Func, Target};
use std::collections::BTreeMap;

/// What a call needs to know of its callee.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) code: *const Cell,
    /// For a function that is not loaded, more than any register stack holds, so that calling it
    /// stops.
    pub(super) frame_bytes: usize,
    pub(super) signature: Option<SignatureId>,
    #[cfg_attr(not(native), allow(dead_code))]
    pub(super) native: Callee,
}

impl Entry {
    const UNLOADED: Self = Self {
        code: std::ptr::null(),
        frame_bytes: usize::MAX,
        signature: None,
        native: Callee::INTERPRETED,
    };
}

/// The lowest address that can be valid, and the highest that a pointer can hold.
#[derive(Clone, Copy)]
pub(super) struct Addresses {
    pub(super) first: u64,
    pub(super) last: u64,
}

/// Every function that has been loaded.
pub(crate) struct Image {
    endian: Endian,
    addresses: Addresses,
    /// Has an entry for every function that a loaded one calls directly.
    entries: Vec<Entry>,
    /// The variant of code that `entries` are for, and the entries of each other.
    variant: usize,
    other_entries: [Vec<Entry>; Checks::VARIANTS],
    /// By the address of their cells. Cells do not move once loaded.
    functions: BTreeMap<usize, Loaded>,
    /// Buffers for the next function to reuse.
    spare: Option<Loaded>,
    choices: Vec<selection::Choice>,
}

struct Loaded {
    chunk: Chunk,
    decoded: Decoded,
    cells: Vec<Cell>,
    /// The address of the code that this replaced, which may still be running.
    replaced: Option<usize>,
}

impl Loaded {
    fn with_capacity(instructions: usize, constants: usize, sites: usize) -> Self {
        let (decoded, cells) =
            (Decoded::with_capacity(instructions), Vec::with_capacity(instructions));
        let chunk = Chunk::with_capacity(instructions, constants, sites);
        Self { chunk, decoded, cells, replaced: None }
    }
}

/// An instruction of a loaded function.
#[derive(Clone, Copy)]
pub(crate) struct Location<'a> {
    pub(crate) chunk: &'a Chunk,
    pub(crate) instruction: usize,
    pub(crate) opcode: Opcode,
}

impl Image {
    pub(crate) fn new(target: &Target) -> Self {
        Self {
            endian: target.endian(),
            addresses: Addresses {
                first: target.first_address(),
                last: target.address().max_word(),
            },
            entries: Vec::new(),
            variant: 0,
            other_entries: Default::default(),
            functions: BTreeMap::new(),
            spare: None,
            choices: Vec::new(),
        }
    }

    /// Verifies `chunk`, links it, and makes it the code of its function. Returns the address of its
    /// first cell.
    pub(super) fn load(&mut self, chunk: &Chunk, symbols: &Symbols) -> Result<usize, LoadError> {
        let mut loaded = self.spare.take().unwrap_or_else(|| Loaded::with_capacity(0, 0, 0));
        if let Err(error) = self.expand(chunk, &mut loaded, symbols) {
            self.spare = Some(loaded);
            return Err(error);
        }
        loaded.chunk.copy_from(chunk);
        let (code, frame_bytes) =
            (loaded.cells.as_ptr(), chunk.registers as usize * size_of::<u64>());
        let entry = Entry {
            code,
            frame_bytes,
            signature: Some(chunk.signature),
            native: Callee::INTERPRETED,
        };
        let old = std::mem::replace(&mut self.entries[chunk.func.index()], entry);
        loaded.replaced = old.signature.map(|_| old.code.addr());
        self.functions.insert(code.addr(), loaded);
        Ok(code.addr())
    }

    /// Chooses which variant of each function is loaded, called and dropped from now on.
    #[inline]
    pub(super) fn select_variant(&mut self, variant: usize) {
        if variant != self.variant {
            let len = self.entries.len();
            let selected = std::mem::take(&mut self.other_entries[variant]);
            self.other_entries[self.variant] = std::mem::replace(&mut self.entries, selected);
            self.variant = variant;
            // Any loaded function may still be running, and needs an entry for each of its callees.
            self.entries.resize(len.max(self.entries.len()), Entry::UNLOADED);
        }
    }

    fn expand(
        &mut self,
        chunk: &Chunk,
        into: &mut Loaded,
        symbols: &Symbols,
    ) -> Result<(), LoadError> {
        chunk.verify_into(&mut into.decoded)?;
        self.reserve_entry(chunk.func, symbols)?;
        let (code, cells) = (into.decoded.instructions(), &mut into.cells);
        cells.clear();
        cells.reserve_exact(code.len());
        for &instruction @ Instruction { registers, .. } in code {
            let x = self.resolve(instruction, chunk, cells.as_ptr(), symbols)?;
            cells.push(Cell { x, y: y(instruction, chunk.window), registers, ..HALT[0] });
        }
        selection::choose(code, cells, self.endian, &mut self.choices);
        Ok(())
    }

    /// Drops some functions, leaving their entries marked as not loaded. No call may be in
    /// progress. `dropped` gets the address of the first cell of each piece of code.
    pub(super) fn remove(
        &mut self,
        funcs: impl Iterator<Item = Func>,
        mut dropped: impl FnMut(usize),
    ) {
        for func in funcs {
            let Some(entry) = self.entries.get_mut(func.index()) else { continue };
            let mut code = Some(std::mem::replace(entry, Entry::UNLOADED).code.addr());
            while let Some(loaded) = code.and_then(|code| self.functions.remove(&code)) {
                dropped(loaded.cells.as_ptr().addr());
                code = self.spare.insert(loaded).replaced;
            }
        }
    }

    /// Drops every function, keeping the buffers of the largest. No call may be in progress.
    pub(super) fn clear(&mut self, mut dropped: impl FnMut(usize)) {
        self.entries.clear();
        self.other_entries.iter_mut().for_each(Vec::clear);
        // Unlike `clear`, this leaves the map a node, so that the next insertion does not allocate.
        while let Some((first_cell, loaded)) = self.functions.pop_first() {
            dropped(first_cell);
            self.spare =
                self.spare.take().into_iter().chain([loaded]).max_by_key(|it| it.cells.capacity());
        }
    }

    pub(super) fn reserve(&mut self, instructions: usize, constants: usize, sites: usize) {
        self.entries.reserve(1);
        self.choices.clear();
        self.choices.reserve(instructions);
        // Inserting and removing a dummy key makes the map allocate its first node now.
        self.functions.insert(0, Loaded::with_capacity(instructions, constants, sites));
        self.spare = self.functions.remove(&0);
    }

    /// The X of the cell for an instruction of `chunk`, whose cells start at `first`.
    fn resolve(
        &mut self,
        Instruction { opcode, x, .. }: Instruction,
        chunk: &Chunk,
        first: *const Cell,
        symbols: &Symbols,
    ) -> Result<u64, LoadError> {
        let (word, index) = (x as u64, x as usize);
        Ok(match opcode.operands().x {
            Some(Number::Target) => first.wrapping_add(index).addr() as u64,
            Some(Number::Displacement) => word.wrapping_sub(self.addresses.first),
            Some(Number::Constant) => chunk.constants[index],
            Some(Number::Global) => symbols.global(EntityRef::new(index))?,
            Some(Number::Function) => {
                self.reserve_entry(Func::new(index), symbols).map(|()| word)?
            }
            _ => word,
        })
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

    /// Whether `chunk` is its function's current code, rather than code that has been replaced.
    pub(crate) fn is_current(&self, chunk: &Chunk) -> bool {
        self.chunk(chunk.func).is_some_and(|current| std::ptr::eq(current, chunk))
    }

    /// The code that a cell belongs to, and its index there.
    pub(super) fn position(&self, cell: usize) -> Option<(usize, usize)> {
        let (&first_cell, loaded) = self.functions.range(..=cell).next_back()?;
        let index = (cell - first_cell) / size_of::<Cell>();
        (index < loaded.cells.len()).then_some((first_cell, index))
    }

    /// The first cell and the instructions of the function that `ip` is in.
    pub(super) fn function(&self, ip: *const Cell) -> Option<(*const Cell, &[Instruction])> {
        let loaded = &self.functions[&self.position(ip.addr())?.0];
        Some((loaded.cells.as_ptr(), loaded.decoded.instructions()))
    }

    /// Gives a cell another handler for the same instruction, and returns the one that it had.
    pub(super) fn replace_handler(
        &mut self,
        first_cell: usize,
        index: usize,
        handler: Handler,
    ) -> Handler {
        let cells = &mut self.functions.get_mut(&first_cell).expect("it is loaded").cells;
        assert!(index < cells.len());
        // SAFETY: the index is in range, and no code is running. Borrowing the cells as a slice would
        // invalidate the pointers that call stacks hold.
        unsafe { (&raw mut (*cells.as_mut_ptr().add(index)).handler).replace(handler) }
    }

    /// Makes a hook without a result do nothing. It still takes its step.
    pub(super) fn erase_hook(&mut self, first_cell: usize, index: usize) {
        self.functions.get_mut(&first_cell).expect("it is loaded").decoded.erase(index);
        self.replace_handler(first_cell, index, hooks::ERASED);
    }

    pub(super) fn locate(&self, ip: *const Cell) -> Option<Location<'_>> {
        let (chunk, instruction, Instruction { opcode, .. }) = self.decoded_at(ip)?;
        Some(Location { chunk, instruction, opcode })
    }

    pub(super) fn callee_at(&self, ip: *const Cell) -> Option<Func> {
        let (.., Instruction { opcode, x, .. }) = self.decoded_at(ip)?;
        (opcode == Opcode::Call).then(|| Func::new(x as usize))
    }

    fn decoded_at(&self, ip: *const Cell) -> Option<(&Chunk, usize, Instruction)> {
        let (start, loaded) = self.functions.range(..=ip.addr()).next_back()?;
        let index = (ip.addr() - start) / size_of::<Cell>();
        Some((&loaded.chunk, index, *loaded.decoded.instructions().get(index)?))
    }

    pub(super) fn entry(&self, func: Func) -> Option<&Entry> {
        self.entries.get(func.index())
    }

    #[inline]
    pub(super) fn entries(&self) -> &[Entry] {
        &self.entries
    }

    #[inline]
    pub(super) fn endian(&self) -> Endian {
        self.endian
    }

    #[inline]
    pub(super) fn addresses(&self) -> Addresses {
        self.addresses
    }
}

/// What the native tier needs. It names a function's code by the address of its first cell.
#[cfg(native)]
impl Image {
    pub(super) fn first_cells(&self) -> impl Iterator<Item = usize> {
        self.functions.keys().copied()
    }

    pub(super) fn chunk_at(&self, first_cell: usize) -> &Chunk {
        &self.functions[&first_cell].chunk
    }

    pub(super) fn instructions(&self, first_cell: usize) -> &[Instruction] {
        self.functions[&first_cell].decoded.instructions()
    }

    pub(super) fn cells(&self, first_cell: usize) -> &[Cell] {
        &self.functions[&first_cell].cells
    }

    /// Sets what native calls of a function run, unless its code has been replaced.
    pub(super) fn set_native(&mut self, first_cell: usize, callee: Callee) {
        let index = self.chunk_at(first_cell).func.index();
        let variants = self.other_entries.iter_mut().chain([&mut self.entries]);
        for entry in variants.filter_map(|entries| entries.get_mut(index)) {
            if entry.code.addr() == first_cell {
                entry.native = callee;
            }
        }
    }
}

fn y(instruction: Instruction, window: u32) -> i32 {
    match instruction.opcode.meaning() {
        Meaning::Call
        | Meaning::CallIndirect
        | Meaning::CallProtected
        | Meaning::CallService
        | Meaning::CallHost => window.cast_signed(),
        _ => instruction.y.into(),
    }
}
