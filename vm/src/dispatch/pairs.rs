//! Handlers that run two neighbouring instructions for one dispatch.
//!
//! Dispatch costs more than most instructions do, so every pair of common opcodes has a handler made
//! of the two. Loading gives it to the first cell. The second keeps its own, for jumps that land on
//! it, and steps, traps and the stored code are just as they would be without pairs.

use super::cpu::{Cpu, Flow};
use super::threading::{Handler, Op, Step, entry, is_ordered, op};
use levare_bytecode::Opcode;
use levare_ir::Endian;
use std::marker::PhantomData;

/// `A`, and then the next cell's `B` unless `A` has jumped or stopped.
struct Then<A, B>(PhantomData<(A, B)>);

impl<A: Step, B: Step> Step for Then<A, B> {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        A::run(cpu)?;
        cpu.ip = cpu.ip.wrapping_add(1);
        B::run(cpu)
    }
}

/// `anywhere` may be either of a pair; `last` seldom or never goes on to the next cell.
macro_rules! pairs {
    (anywhere: $($first:ident)*; last: $($last:ident)*;) => {
        const FIRSTS: &[Opcode] = &[$(Opcode::$first),*];
        const SECONDS: &[Opcode] = &[$(Opcode::$first,)* $(Opcode::$last),*];
        /// By byte order, then by position in the two lists.
        static PAIRS: [[[Handler; SECONDS.len()]; FIRSTS.len()]; 2] = [
            pairs!(@table false [$($first)*] [$($first)* $($last)*]),
            pairs!(@table true [$($first)*] [$($first)* $($last)*]),
        ];
    };
    (@table $big:literal [$($first:ident)*] $seconds:tt) => { [$(pairs!(@row $big $first $seconds)),*] };
    (@row $big:literal $first:ident [$($second:ident)*]) => {
        [$(entry::<Then<op!($first, $big), op!($second, $big)>>),*]
    };
}

pairs! {
    anywhere:
        Move LoadInt Select AddScaled
        AddI64 SubI64 MulI64 AddU32 And Or Xor
        AddImmI64 AddImmI32 AddImmU32 MulImmI64 ShlImmI64 ShrImmU64 AndImmI64 RotateLeftImmU32
        AddF64 SubF64 MulF64
        LoadU8 LoadU32 LoadU64 LoadIndexedU8 LoadIndexedI32 LoadIndexedU32 LoadIndexedU64
        StoreU32 StoreU64 StoreIndexedU8 StoreIndexedU32 StoreIndexedU64
        CheckIndex CheckIndexImm
        BranchEq BranchNe BranchLtI64 BranchLeI64 BranchLtU64 BranchLeU64 BranchEqImm BranchNeImm BranchLtImmI64 BranchGeImmI64;
    last:
        Jump Switch LoopLtI64 LoopLtU64 LoopLtI32 LoopLtU32 StrideLtU64 StrideLtU32 Call CallIndirect Return;
}

/// The handler for a cell of `first` that is followed by one of `second`, if there is one.
pub(super) fn handler(first: Opcode, second: Opcode, endian: Endian) -> Option<Handler> {
    const ROWS: [u8; 256] = positions(FIRSTS);
    const COLUMNS: [u8; 256] = positions(SECONDS);
    let row = PAIRS[usize::from(endian == Endian::Big)].get(usize::from(ROWS[first as usize]))?;
    row.get(usize::from(COLUMNS[second as usize])).copied()
}

/// Where each opcode is in `list`, or else somewhere past its end.
const fn positions(list: &[Opcode]) -> [u8; 256] {
    let (mut positions, mut index) = ([u8::MAX; 256], 0);
    while index < list.len() {
        positions[list[index] as usize] = index as u8;
        index += 1;
    }
    positions
}

/// Every two opcodes that have a handler together.
pub fn paired_opcodes() -> impl Iterator<Item = (Opcode, Opcode)> {
    FIRSTS.iter().flat_map(|&first| SECONDS.iter().map(move |&second| (first, second)))
}
