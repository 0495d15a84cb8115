//! Handlers that run two neighbouring instructions for one dispatch.
//!
//! Dispatch costs about as much as a simple instruction, so pairs of common forms have a handler made
//! of the two. Loading gives it to the first cell. The second keeps its own, for jumps that land on
//! it, and steps, traps and the stored code are just as they would be without pairs.

use super::cpu::{Cpu, Flow};
use super::form::{Field, Form};
use super::threading::{Handler, Lean, Step, entry, is_ordered};
use levare_bytecode::Opcode;
use levare_ir::Endian;
use std::marker::PhantomData;

const FORMS: usize = Opcode::ALL.len() * Form::PER_OPCODE;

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

/// A handler for each of some forms followed by each of some others.
struct Table {
    rows: [u8; FORMS],
    columns: [u8; FORMS],
    /// By byte order, then by row and column.
    handlers: [&'static [&'static [Handler]]; 2],
}

/// The table of the `first` forms followed by the `second`. `AddI64.B` takes B from the accumulator.
macro_rules! table {
    (first: $($first:ident $(.$x:ident)?)*; second: $($second:ident $(.$y:ident)?)*;) => {
        table!(@both [$([$first $($x)?])*] [$([$second $($y)?])*])
    };
    (@both $firsts:tt $seconds:tt) => {
        Table {
            rows: table!(@positions $firsts),
            columns: table!(@positions $seconds),
            handlers: [table!(@rows false $firsts $seconds), table!(@rows true $firsts $seconds)],
        }
    };
    (@positions [$($form:tt)*]) => { positions(&[$(table!(@form $form)),*]) };
    (@rows $big:literal [$($first:tt)*] $seconds:tt) => { &[$(table!(@row $big $first $seconds)),*] };
    (@row $big:literal $first:tt [$($second:tt)*]) => {
        &[$(entry::<Then<table!(@step $big $first), table!(@step $big $second)>>),*]
    };
    (@step $big:literal $form:tt) => {
        Lean<{ table!(@form $form).number() }, { $big && is_ordered(table!(@form $form).0) }>
    };
    (@form [$name:ident]) => { Form(Opcode::$name, None) };
    (@form [$name:ident $field:ident]) => { Form(Opcode::$name, Some(Field::$field)) };
}

/// The forms that run most. A table takes time to compile for each row times each column.
static TABLES: [Table; 5] = [
    // A result, and its use.
    table! {
        first:
            AddScaled AddI64 AddI64.B SubI64 SubI64.B MulI64.B AddU32 AddU32.B And And.B Or.B Xor Xor.B
            AddImmI64 AddImmI64.B AddImmI32 AddImmU32 MulImmI64 ShlImmI64 ShrImmU64 ShrImmU64.B
            AndImmI64 AndImmI64.B RotateLeftImmU32
            LoadU32 LoadU64 LoadU64.B LoadIndexedU8 LoadIndexedU8.C LoadIndexedI32 LoadIndexedI32.C
            LoadIndexedU32 LoadIndexedU32.C LoadIndexedU64 LoadIndexedU64.C
            CheckIndex CheckIndex.A CheckIndexImm CheckIndexImm.A;
        second:
            AddScaled.C AddI64.B SubI64.B SubI64.C MulI64.B AddU32.B And.B Or.B Xor.B
            AddImmI64.B ShrImmU64.B AndImmI64.B
            LoadI32.B LoadU32.B LoadU64.B LoadIndexedU8.C LoadIndexedI32.C LoadIndexedU32.C
            LoadIndexedU64.B LoadIndexedU64.C StoreU32.A StoreU64.A
            StoreIndexedU8.A StoreIndexedU8.C StoreIndexedU32.A StoreIndexedU32.C
            StoreIndexedU64.A StoreIndexedU64.C CheckIndex.A CheckIndexImm.A
            BranchEq.A BranchNe.A BranchLtI64.A BranchLtI64.B BranchLeI64.A BranchLeI64.B
            BranchLtU64.A BranchLtU64.B BranchLeU64.A BranchLeU64.B BranchEqImm.A BranchNeImm.A
            BranchLtImmI64.A BranchLtImmU64.A BranchGeImmU64.A Return.A;
    },
    // The end of one piece of work, and the start of another.
    table! {
        first:
            Move Move.B LoadInt AddScaled AddI64 AddI64.B SubI64 AddU32.B Or.B Xor.B
            AddImmI64 AddImmI32 AddImmU32 MulImmI64 ShrImmU64 AndImmI64.B RotateLeftImmU32
            LoadI32.B LoadU32 LoadU64 LoadU64.B LoadIndexedU8 LoadIndexedU8.C LoadIndexedI32.C
            LoadIndexedU32 LoadIndexedU32.C LoadIndexedU64 LoadIndexedU64.C
            StoreU32 StoreU32.A StoreU64 StoreU64.A StoreIndexedU8 StoreIndexedU8.A StoreIndexedU32
            StoreIndexedU32.A StoreIndexedU64 StoreIndexedU64.A StoreIndexedU64.C
            BranchEq BranchNe BranchNe.A BranchLtI64 BranchLtU64 BranchLeU64 BranchLeU64.B
            BranchEqImm BranchEqImm.A BranchNeImm BranchNeImm.A BranchLtImmI64.A;
        second:
            Move LoadInt AddScaled AddI64 SubI64 AddImmI64 AddImmI32 AddImmU32 ShrImmU64 RotateLeftImmU32
            LoadU32 LoadU64 LoadIndexedU8 LoadIndexedU32 LoadIndexedU64
            StoreU64 StoreIndexedU8 StoreIndexedU32 StoreIndexedU64 CheckIndex CheckIndexImm
            BranchLtU64 BranchEqImm BranchNeImm Jump Switch Call Return LoopLtI64 LoopLtU64 LoopLtU32;
    },
    table! {
        first:
            AddF64 AddF64.B SubF64 SubF64.B SubF64.C MulF64 MulF64.B
            LoadU64 LoadU64.B LoadIndexedU64 LoadIndexedU64.B StoreU64 StoreU64.A;
        second:
            AddF64 AddF64.B SubF64 SubF64.B SubF64.C MulF64 MulF64.B DivF64.B SqrtF64.B
            LoadU64 LoadIndexedU64 StoreU64 StoreU64.A StoreIndexedU64.A
            LoopLtU64 LoopLtU32 BranchLtF64.A BranchNotLtF64.A BranchNotLtF64.B;
    },
    table! {
        first:
            AddF32 AddF32.B SubF32 SubF32.B SubF32.C MulF32 MulF32.B LoadU32 LoadIndexedU32 StoreU32.A;
        second:
            AddF32 AddF32.B SubF32 SubF32.B SubF32.C MulF32 MulF32.B DivF32.B
            LoadU32 LoadIndexedU32 StoreU32.A StoreIndexedU32.A
            LoopLtU64 LoopLtU32 BranchLtF32.A BranchNotLtF32.A BranchNotLtF32.B;
    },
    table! {
        first: Strike;
        second: Strike LoadInt LoopLtI64;
    },
];

/// The handler for a cell of `first` that is followed by one of `second`, if there is one.
pub(super) fn handler(first: Form, second: Form, endian: Endian) -> Option<Handler> {
    TABLES.iter().find_map(|table| {
        let rows = table.handlers[usize::from(endian == Endian::Big)];
        let row = rows.get(usize::from(table.rows[first.number()]))?;
        row.get(usize::from(table.columns[second.number()])).copied()
    })
}

/// Where each form is in `list`, or else somewhere past its end.
const fn positions(list: &[Form]) -> [u8; FORMS] {
    let (mut positions, mut index) = ([u8::MAX; FORMS], 0);
    while index < list.len() {
        let form = list[index];
        assert!(form.1.is_none() || form.is_lean(), "loading never chooses this form");
        positions[form.number()] = index as u8;
        index += 1;
    }
    positions
}
