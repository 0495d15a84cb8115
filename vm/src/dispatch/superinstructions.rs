//! Superinstructions: handlers that run two neighbouring instructions for one dispatch.
//!
//! Dispatch costs about as much as a simple instruction, so each common pair of forms has a handler
//! that runs both. Loading gives it to the first cell. The second cell keeps its own handler, for
//! jumps that land on it. Steps, traps and stored code are the same as without superinstructions.

use super::cpu::{Cpu, Flow};
use super::form::{Field, Form, depends_on_endian};
use super::table::{FastPath, General, ops};
use super::threading::{self, Body, Handler};
use levare_bytecode::Opcode;
use levare_ir::Endian;
use std::marker::PhantomData;

/// Runs `A`, and then `B` on the next cell unless `A` has jumped or stopped.
struct Pair<A, B>(PhantomData<(A, B)>);

impl<A: Body, B: Body> Body for Pair<A, B> {
    #[inline(always)]
    fn run(cpu: &mut Cpu) -> Flow {
        A::run(cpu)?;
        cpu.advance();
        B::run(cpu)
    }
}

/// A form, and the superinstructions that start with it, by their second form.
type Row = (Form, &'static [(Form, Handler)]);

/// Builds rows from `first: second second;`. `AddI64.B` is the form that takes B from the accumulator.
macro_rules! rows {
    ($($first:ident $(.$x:ident)?: $($second:ident $(.$y:ident)?)*;)*) => {
        &[$(rows!(@row [$first $($x)?] $([$second $($y)?])*)),*]
    };
    (@row $first:tt $($second:tt)*) => {
        (rows!(@form $first), &[$((
            rows!(@form $second),
            threading::handler::<Pair<rows!(@body $first), rows!(@body $second)>>(),
        )),*])
    };
    (@form [$name:ident]) => { Form(Opcode::$name, None) };
    (@form [$name:ident $field:ident]) => { Form(Opcode::$name, Some(Field::$field)) };
    // LLVM finds this one too large to inline unless it must.
    (@body [Strike]) => { General<ops::Strike, false> };
    (@body [$name:ident]) => { FastPath<ops::$name, 0, false> };
    (@body [$name:ident A]) => { FastPath<ops::$name, 1, false> };
    (@body [$name:ident B]) => { FastPath<ops::$name, 2, false> };
    (@body [$name:ident C]) => { FastPath<ops::$name, 3, false> };
}

/// The pairs that run most often in `benches/workloads`, `tests/corpus/programs` and clips, and the
/// commonest again for other element types. Each adds to the build time, so measure before adding one.
const ROWS: &[Row] = rows! {
    Move: Move LoadInt AddScaled Jump BranchNe BranchLeU64 BranchEqImm BranchLtImmU64 Call Return;
    Move.B: Move Jump Call;
    LoadInt: Move LoadInt Select SubI64.B MaxU64.B AddImmI64 LtU64.B LtU64.C LeU64.C EqImm Jump
        BranchEqImm BranchNeImm BranchLtImmU64 StoreU8.A StoreU32.A StoreU64.A CheckRange Call
        Return;
    Select: LoadInt;
    AddI64: AddI64.B BranchLeU64.B LoadIndexedU8 LoadIndexedU8.C LoadIndexedU32 LoadIndexedU32.C
        LoadIndexedU64 LoadIndexedU64.C CheckIndexImm.A;
    AddI64.B: LoadInt AddI64.B MaxI64.B AddScaled.B LoadIndexedU8 LoadIndexedU32 LoadIndexedU64
        StoreIndexedU8 StoreIndexedU32 StoreIndexedU64 CheckIndex.A Return.A;
    AddU32.B: AddU32 AddU32.B And RotateLeftImmU32 LoadIndexedU8 LoadIndexedU32 LoadIndexedU64;
    SubI64: AddImmI64 ShrImmU64.B BranchEq.A BranchLeU64 BranchGeImmU64.A LoadIndexedU8.C
        LoadIndexedU32.C LoadIndexedU64.C CheckIndex.A Return;
    SubI64.B: CheckIndexImm.A;
    SubU32.C: BranchGeImmU64.A;
    MulI64: RotateLeftImmU64.B Jump;
    MulI64.B: Xor.B RotateLeftImmU64.B BranchEqImm;
    MulU32: BranchLeU64.A;
    DivU64: BranchNeImm.A;
    RemU64: AddImmI64;
    And: And;
    And.B: CheckIndex.A;
    Xor.B: LoadInt Xor.B MaxI64.B ShlImmI64.B ShrImmU64.B LoopLtU64;
    MinU64: MulImmI64.B;
    MinU64.B: SubI64.C;
    MaxU64.B: AddImmI64.B MulImmI64.B;
    AddImmI64: Move LoadInt AddI64.B SubI64.C And.B AddImmI64 MulImmI64.B ShrImmU64.B AddScaled.C
        WrapU8.B Jump Switch BranchLtU64 BranchLtU64.A BranchLtU64.B BranchLeU64 BranchLeU64.B
        BranchLeF64 BranchLeF32 BranchEqImm BranchNeImm BranchLtImmI64.A BranchLtImmU64
        BranchGeImmI64 LoopLtU64 StrideLtU64 LoadIndexedU8 LoadIndexedU8.C LoadIndexedU32
        LoadIndexedU32.C LoadIndexedU64 LoadIndexedU64.C StoreU64.A StoreIndexedU64.A CheckIndex.A
        CheckIndexImm.A;
    AddImmI64.B: LoadInt Jump LoadU64 LoadIndexedU64;
    AddImmI32: AddImmI32;
    AddImmU32: LoadInt BranchNeImm;
    AddImmU32.B: MinU64.B Jump;
    MulImmI64: Xor.B MaxU64.B;
    MulImmU32: AddImmU32.B;
    ShrImmU64: RotateLeftImmU32 WrapI8.B WrapU8.B BranchEqImm.A BranchNeImm.A;
    ShrImmU64.B: MulImmI64.B LeadingZerosU32.B BranchEqImm StoreIndexedU8.A;
    DivImmI64.B: AddImmI64;
    DivImmU64: BranchNeImm.A;
    RemImmU64: AddImmI64.B BranchNoBit;
    AndImmI64: OrImmI64.B;
    AndImmI64.B: SubI64.C LoadIndexedU8.C LoadIndexedU32.C LoadIndexedU64.C Return.A;
    OrImmI64: AddImmU32.B;
    XorImmU32: And.B;
    RotateLeftImmU32: RotateLeftImmU32;
    RotateLeftImmU32.B: AddU32;
    AddScaled: LoadU8.B LoadU32.B LoadU64.B LoadIndexedU32.B LoadIndexedU64.B StoreU32.B;
    AddScaled.C: LoadU8.B LoadI32.B LoadU32.B;
    AddF64.B: SqrtF64.B;
    AddF32.B: SqrtF32.B;
    SubF64: AddF64.B;
    SubF64.B: MulF64.B;
    SubF64.C: MulF64.B;
    SubF32: AddF32.B;
    SubF32.B: MulF32.B;
    SubF32.C: MulF32.B;
    MulF64: AddF64.B SubF64.C;
    MulF64.B: AddF64.B MulF64 MulF64.B DivF64.C;
    MulF32: AddF32.B SubF32.C;
    MulF32.B: AddF32.B MulF32 MulF32.B DivF32.C;
    WrapU8: LoadInt BranchEqImm.A;
    LtU64: Select.B;
    LtU64.C: RemU64;
    EqImm: Check.A;
    BranchEq: LoadIndexedU8 LoadIndexedU32 LoadIndexedU64;
    BranchEq.A: BranchLeU64.B;
    BranchNe.A: LoadIndexedU8 LoadIndexedU32 LoadIndexedU64;
    BranchLtI64.A: CheckIndex;
    BranchLtI64.B: BranchLtI64;
    BranchLeI64.A: AddImmI32;
    BranchLeI64.B: AddImmI32;
    BranchLeU64: AddImmI64 Jump LoadIndexedU8 LoadIndexedU32 LoadIndexedU64;
    BranchEqImm: AddImmI64 Jump BranchNe;
    BranchEqImm.A: AddImmI64.B;
    BranchNeImm: Move.B WrapU8;
    BranchNeImm.A: AddI64;
    BranchLtImmI64: MinI64;
    BranchLtImmU64: Move LoadInt Jump;
    BranchGeImmI64: BranchEqImm;
    BranchGeImmU64: Move AddImmI64 Switch.A BranchNe BranchLtImmU64 LoadU64 LoadIndexedU8
        LoadIndexedU32 LoadIndexedU64;
    BranchGeImmU64.A: LoadInt BranchLtImmU64;
    BranchNoBit: MulI64;
    LoadI8: RotateLeftImmU64 LoadI8 LoadU8;
    LoadU8: LoadInt Switch.A BranchEqImm BranchEqImm.A BranchNeImm.A LoadU8;
    LoadU8.B: BranchEqImm.A;
    LoadI32: Switch.A BranchNe.A BranchEqImm.A BranchNeImm.A LoadU64;
    LoadI32.B: BranchNeImm.A LoadU64;
    LoadU32: Move SubF32.C BranchNe.A BranchLtImmU64.A LoadI32 LoadU64;
    LoadU64: Move LoadInt AddI64.B SubI64.B MulI64.B MaxU64.B AddImmI64 AddImmI64.B AddScaled.B
        AddScaled.C SubF64.C BranchNe.A BranchEqImm.A LoadU8 LoadU64 LoadU64.B StoreU64 CheckIndex
        CheckIndexImm.A;
    LoadU64.B: LoadU64;
    LoadIndexedU8: LoadInt AddI64.B Or.B Xor.B WrapI8.B BranchEq.A BranchNe BranchNe.A BranchEqImm.A
        BranchNeImm.A BranchLtImmU64 BranchGeImmU64.A LoadIndexedU8;
    LoadIndexedU8.C: AddImmI64.B BranchEqImm.A BranchNeImm.A StoreIndexedU8.A;
    LoadIndexedI32.C: BranchLeI64.A;
    LoadIndexedU32: AddI64.B Xor.B RotateLeftImmU32.B WrapI8.B BranchEq.A BranchNe.A BranchEqImm.A
        BranchNeImm.A BranchLtImmU64 LoadIndexedU8 LoadIndexedU32;
    LoadIndexedU32.C: AddImmI64.B BranchEqImm.A BranchNeImm.A StoreIndexedU32.A;
    LoadIndexedU64: AddI64.B Xor.B RemImmI64.B WrapI8.B BranchEq.A BranchNe.A BranchEqImm.A
        BranchNeImm.A BranchLtImmU64 LoadU64.B LoadIndexedU64;
    LoadIndexedU64.C: AddImmI64.B BranchEqImm.A BranchNeImm.A StoreIndexedU64.A;
    StoreU8: BranchEqImm StoreU8;
    StoreU8.A: StoreU8.A;
    StoreU16.A: StoreU32.A;
    StoreU32: StoreU32 StoreU64;
    StoreU32.A: LoadInt;
    StoreU32.B: StoreU32.B StoreU64.B;
    StoreU64: StoreU8 StoreU64 StoreU64.A Return;
    StoreU64.A: LoadInt Switch LoopLtU64 LoadU64 StoreU8.A StoreU64 StoreU64.A StoreIndexedU8
        StoreIndexedU32 StoreIndexedU64;
    StoreU64.B: BranchNeImm StoreU8.B StoreU64.B;
    StoreIndexedU8: Move AddImmI64 StrideLtU64 LoadIndexedU8 StoreIndexedU8;
    StoreIndexedU8.A: MulImmI64.B LoopLtU64 LoopNeI64 LoadIndexedU8 StoreIndexedU8;
    StoreIndexedU8.C: LoopLtU64;
    StoreIndexedU32: LoadIndexedU32 StoreIndexedU32;
    StoreIndexedU32.A: LoopLtU64 LoopNeI64 StoreIndexedU32;
    StoreIndexedU32.C: LoopLtU64;
    StoreIndexedU64: LoadIndexedU64 StoreIndexedU64;
    StoreIndexedU64.A: LoopLtU64 LoopNeI64 StoreIndexedU64;
    StoreIndexedU64.C: LoopLtU64;
    CheckIndex: AddScaled.C LoadIndexedU8.C LoadIndexedI32.C LoadIndexedU32.C LoadIndexedU64.C;
    CheckIndex.A: LoadIndexedU8.C LoadIndexedI32.C LoadIndexedU32.C LoadIndexedU64.C;
    CheckIndexImm: AddScaled.C LoadIndexedU8.C LoadIndexedU32.C LoadIndexedU64.C StoreIndexedU8.C
        StoreIndexedU32.C StoreIndexedU64.C;
    CheckIndexImm.A: LoadIndexedU8.C LoadIndexedU32.C LoadIndexedU64.C;
    CheckRange: AddI64 AddI64.B;
    Strike: Strike LoadInt LoopLtI64;
};

/// The rows, by first opcode and [`Form::variant`].
static BY_FIRST: [[&[(Form, Handler)]; Form::FORWARDED.len()]; Opcode::ALL.len()] = {
    let (mut table, mut rest) = ([[&[] as &[_]; _]; _], ROWS);
    while let [(first, seconds), later @ ..] = rest {
        let row = &mut table[first.0 as usize][first.variant()];
        assert!(row.is_empty(), "a form has two rows");
        (*row, rest) = (*seconds, later);
    }
    table
};

/// The handler for a cell of `first` that is followed by one of `second`, if there is one.
///
/// Loads and stores in superinstructions are little-endian. A second set for the few big-endian
/// targets would nearly double the build time, so those run such instructions singly.
pub(super) fn handler(first: Form, second: Form, endian: Endian) -> Option<Handler> {
    if endian == Endian::Big && (depends_on_endian(first.0) || depends_on_endian(second.0)) {
        return None;
    }
    let row = BY_FIRST[first.0 as usize][first.variant()];
    row.iter().find(|(form, _)| *form == second).map(|&(_, handler)| handler)
}
