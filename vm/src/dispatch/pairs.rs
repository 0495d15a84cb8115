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

/// A handler for each of some opcodes followed by each of some others.
struct Table {
    rows: [u8; 256],
    columns: [u8; 256],
    /// By byte order, then by row and column.
    handlers: [&'static [&'static [Handler]]; 2],
}

/// The table of the opcodes that may be `anywhere` in a pair, followed by those or by the `last`.
macro_rules! table {
    (anywhere: $($first:ident)*; last: $($last:ident)*;) => {
        Table {
            rows: positions(&[$(Opcode::$first),*]),
            columns: positions(&[$(Opcode::$first,)* $(Opcode::$last),*]),
            handlers: [
                table!(@rows false [$($first)*] [$($first)* $($last)*]),
                table!(@rows true [$($first)*] [$($first)* $($last)*]),
            ],
        }
    };
    (@rows $big:literal [$($first:ident)*] $seconds:tt) => { &[$(table!(@row $big $first $seconds)),*] };
    (@row $big:literal $first:ident [$($second:ident)*]) => {
        &[$(entry::<Then<op!($first, $big), op!($second, $big)>>),*]
    };
}

/// The opcodes that run most, by kind of code. Compile time grows with the square of each list.
static TABLES: [Table; 4] = [
    table! {
        anywhere:
            Move LoadInt AddScaled AddI64 SubI64 MulI64 AddU32 And Or Xor
            AddImmI64 AddImmI32 AddImmU32 MulImmI64 ShlImmI64 ShrImmU64 AndImmI64 RotateLeftImmU32
            LoadI32 LoadU32 LoadU64 LoadIndexedU8 LoadIndexedI32 LoadIndexedU32 LoadIndexedU64
            StoreU32 StoreU64 StoreIndexedU8 StoreIndexedU32 StoreIndexedU64
            CheckIndex CheckIndexImm
            BranchEq BranchNe BranchLtI64 BranchLeI64 BranchLtU64 BranchLeU64 BranchEqImm BranchNeImm
            BranchLtImmI64 BranchGeImmI64 BranchLtImmU64 BranchGeImmU64;
        last:
            AddI32 SubU32 WrapU8 Select MinU64 MaxI64 LoadU8 Alloc Jump Switch Call CallIndirect Return
            LoopLtI64 LoopLtU64 LoopLtU32 LoopNeI64 StrideLtU64 StrideLtU32;
    },
    table! {
        anywhere: AddF64 SubF64 MulF64 LoadU64 LoadIndexedU64 StoreU64 Move AddScaled AddImmI64;
        last:
            DivF64 SqrtF64 StoreIndexedU64 LoopLtU64 LoopLtU32 LoopLtI64
            BranchLtF64 BranchLeF64 BranchNotLtF64 BranchNotLeF64;
    },
    table! {
        anywhere: AddF32 SubF32 MulF32 LoadU32 LoadIndexedU32 StoreU32 Move AddScaled AddImmI64;
        last:
            DivF32 SqrtF32 StoreIndexedU32 LoopLtU64 LoopLtU32 LoopLtI64
            BranchLtF32 BranchLeF32 BranchNotLtF32 BranchNotLeF32;
    },
    table! {
        anywhere: Strike;
        last: LoadInt LoopLtI64;
    },
];

/// The handler for a cell of `first` that is followed by one of `second`, if there is one.
pub(super) fn handler(first: Opcode, second: Opcode, endian: Endian) -> Option<Handler> {
    TABLES.iter().find_map(|table| {
        let rows = table.handlers[usize::from(endian == Endian::Big)];
        let row = rows.get(usize::from(table.rows[first as usize]))?;
        row.get(usize::from(table.columns[second as usize])).copied()
    })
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
    let all = || Opcode::ALL.iter().copied();
    let pairs = all().flat_map(move |first| all().map(move |second| (first, second)));
    pairs.filter(|&(first, second)| handler(first, second, Endian::Little).is_some())
}
