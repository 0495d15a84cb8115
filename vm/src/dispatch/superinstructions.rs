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

/// `docs/bytecode.md` says how these are chosen. Each adds to the build time, so measure before adding
/// one. None has a `Call`, which would need more host registers than a handler has free.
const ROWS: &[Row] = rows! {
    Move: Move LoadInt AddImmI64 ShrImmU64 Jump BranchNe BranchLtU64 BranchEqImm BranchLtImmU64
        BranchGeImmU64 Return;
    Move.B: Move Jump;
    LoadInt: Move LoadInt Select SubI64.B MaxU64.B LtU64.B LtU64.C LeU64.C Jump BranchEq BranchLeU64
        BranchEqImm BranchNeImm BranchLtImmI64 BranchLtImmU64 BranchGeImmU64 LoadIndexedU8
        LoadIndexedU32 LoadIndexedU64 StoreU8.A StoreU32.A StoreU64.A Alloc CheckRange Return
        Return.A;
    AddI64: Move AddI64 MinU64.B BranchLeU64.B LoopLtI64 LoadIndexedU8.C LoadIndexedU32.C StoreU64.A
        CheckIndexImm.A LoadInt;
    AddI64.B: Move AddI64.B MaxI64.B AddImmI64 RemImmU64.B Jump StoreIndexedU8 StoreIndexedU32
        StoreIndexedU64 Return.A;
    AddI32: DivImmI64.B;
    AddI32.B: AddImmI64 DivImmI64.B;
    AddU32: RemImmU64.B RotateLeftImmU32.B;
    AddU32.B: AddU32 AddU32.B And RemImmU64.B RotateLeftImmU32 LoadIndexedU8 LoadIndexedU32
        LoadIndexedU64;
    SubI64: Move Move.B LoadInt ShrU32.C MinU64.B AddImmI64 AddImmI64.B BranchLtU64.A BranchLtU64.B
        BranchLeU64 BranchLeU64.B BranchLtImmU64.A BranchGeImmU64.A LoadU64 LoadIndexedU64.C;
    SubI64.B: BranchLeU64.B CheckIndexImm.A;
    SubI64.C: AddI64 DivImmI64.B BranchLtU64.A LoadU64;
    SubI32: SubI32 BranchGeImmI64.A;
    SubI32.C: AddI32.B;
    MulI64: AddI64.B RemImmI64.B RotateLeftImmU64.B LoadInt;
    MulI64.B: AddI64.B Xor.B RotateLeftImmU64.B LoopLtU64;
    MulU32: BranchLeU64.A;
    And: And;
    And.B: Xor.B LoadIndexedU8.C LoadIndexedU32.C LoadIndexedU64.C;
    Or.B: LoopLtU64 StoreIndexedU8.A;
    Xor.B: Xor.B MaxI64.B ShrImmU64.B LoopLtU64;
    MinI64: AndImmI64.B;
    MinU64.B: AddI64.B BranchLtImmU64.A;
    MaxU64.B: AddImmI64.B;
    AddImmI64: Move LoadInt SubI64.C And.B AddImmI64 AddImmU32 MulImmI64.B ShrImmU64.B RemImmU64
        AddScaled.C WrapU8.B Jump Switch BranchNe BranchLtU64.A BranchLtU64.B BranchLeU64
        BranchLeU64.B BranchEqImm BranchNeImm BranchLtImmI64.A BranchLtImmU64 BranchGeImmI64
        BranchGeImmU64 BranchGeImmU64.A LoopLtU64 LoopNeI64 StrideLtU64 LoadU64 LoadIndexedU8
        LoadIndexedU32 LoadIndexedU64 StoreU64.A StoreIndexedU8 StoreIndexedU8.A StoreIndexedU64.A
        CheckIndex.A CheckIndexImm.A;
    AddImmI64.B: LoadInt WrapU8.B Jump BranchGeImmU64.A LoadU64 LoadIndexedU64 StoreU64.A
        CheckIndex.A;
    AddImmI32: AddImmI32;
    AddImmU32: BranchNeImm;
    AddImmU32.B: MinU64.B BranchLtImmU64 StoreU32.A;
    MulImmI64: SubI64.C Xor.B AddImmI64.B XorImmI64 AddScaled;
    MulImmI64.B: LoadU64;
    MulImmI32.B: AddI32.B;
    MulImmU32: AddImmU32.B;
    ShlImmI64.B: Or.B;
    ShrImmU64: AndImmI64.B RotateLeftImmU32 BranchLeU64.A BranchEqImm.A;
    ShrImmU64.B: RemU64.B RemImmU64.B AndImmI64.B LeadingZerosU32.B BranchNoBit.A;
    DivImmU64: BranchGeImmU64.A;
    RemImmI64.B: Return.A;
    AndImmI64: OrImmI64.B;
    AndImmI64.B: ShlImmU32.B LoadIndexedU32.C Return.A;
    OrImmI64: AddImmI64 AddImmU32.B;
    OrImmI64.B: StoreIndexedU8.A StoreIndexedU32.A StoreIndexedU64.A;
    XorImmU32.B: Jump;
    RotateLeftImmU32: RotateLeftImmU32;
    AddScaled: AddScaled BranchNoBit LoadU8.B LoadI32.B LoadU32.B LoadU64.B LoadIndexedU32.B
        LoadIndexedU64.B StoreU32.B StoreU64.B;
    AddScaled.B: ShrImmU64.B LoopLtU64;
    AddScaled.C: ShrImmU64.B LoadU8.B LoadI32.B LoadU32.B LoadU64.B;
    AddF64: LoadInt;
    AddF64.B: SubF64.C MulF64.B SqrtF64.B BranchLtF64.A LoadU64;
    AddF32: LoopLtI64;
    SubF64.C: MulF64 MulF64.B;
    MulF64: AddF64.B LoadInt;
    MulF64.B: AddF64.B MulF64 MulF64.B DivF64.C;
    MulF32: AddF32.B MulF32.B;
    MulF32.B: AddF32.B;
    WrapI8.B: BranchLtImmI64.A;
    WrapU8: BranchEqImm.A;
    WrapU32: Move;
    LtI64.C: LtI64;
    LtU64: Select.B;
    LtU64.C: Select.B;
    LeI64.B: AddI64.B;
    EqImm: Check.A;
    BranchEq: Move;
    BranchEq.A: BranchLtI64.B LoopLtU64;
    BranchNe: AddI64 XorImmI64;
    BranchNe.A: AddI64;
    BranchLtI64.B: BranchLtI64;
    BranchLtU64: Jump;
    BranchLeI64: BranchLeI64;
    BranchLeI64.A: AddImmI32;
    BranchLeI64.B: AddImmI32;
    BranchLeU64: ShrImmU64 AddScaled LoadIndexedU8 LoadIndexedU64;
    BranchLeU64.A: StoreIndexedU32;
    BranchNotLeF32.A: SubF32;
    BranchEqImm: Move AddImmI64 BranchEqImm BranchNeImm StrideLtU64 LoadU64;
    BranchEqImm.A: Move AddImmI64 AddImmI64.B LoadU64;
    BranchNeImm: Move Move.B BranchNeImm LoadU64 LoadU32;
    BranchNeImm.A: AddImmI64 ShrImmU64 Jump;
    BranchLtImmU64: LoadInt AddImmI64 BranchLtImmU64 BranchGeImmU64 LoadIndexedU8;
    BranchLtImmU64.A: LoadInt;
    BranchGeImmI64: BranchLtImmI64 BranchGeImmI64;
    BranchGeImmU64: Move AddImmI64 Jump BranchEqImm LoadU64;
    BranchNoBit.A: LoadU64;
    LoadU8: LoadInt AddI64.B MulI64.B AddImmI64 AddScaled Switch.A BranchNe BranchNe.A BranchEqImm.A
        BranchNeImm.A BranchLtImmU64.A BranchGeImmU64.A LoadU8 LoadI32 LoadI32.B LoadU64 LoadU64.B
        CheckIndex;
    LoadU8.B: BranchEqImm.A BranchLtImmU64.A LoadU64;
    LoadU16: BranchNe.A;
    LoadI32: AddI64.B MulI64.B AddImmI64 AddScaled Switch.A BranchNe.A BranchLtI64.B BranchEqImm.A
        BranchNeImm.A LoadU8 LoadI32 LoadI32.B LoadU64 LoadU64.B CheckIndex;
    LoadI32.B: BranchEqImm.A BranchNeImm.A LoadU64;
    LoadU32: AddI64.B AddU32.B MulI64.B AddImmI64 AddScaled Switch.A BranchNe.A BranchEqImm.A
        BranchNeImm.A BranchLtImmU64 LoadU8 LoadI32 LoadI32.B LoadU32 LoadU64 LoadU64.B CheckIndex;
    LoadU32.B: BranchEqImm.A LoadU64;
    LoadU64: Move LoadInt AddI64.B MulI64.B AddImmI64 AddImmI64.B AddScaled AddScaled.B SubF64.B
        SubF64.C MulF64.B Jump Switch Switch.A BranchNe.A BranchLtU64 BranchEqImm BranchEqImm.A
        BranchNeImm BranchNeImm.A LoadU8 LoadI32 LoadI32.B LoadU64 LoadU64.B Alloc CheckIndex
        CheckIndexImm.A Return.A LoadU8.B BranchGeImmI64 BranchLtImmI64;
    LoadU64.B: And BranchEqImm.A LoadU64;
    LoadIndexedU8: AddI64.B AddI32.B Or.B Xor.B AndImmI64.B Ne.B BranchNe BranchNe.A BranchLeU64.B
        BranchEqImm.A BranchNeImm.A BranchLtImmU64.A BranchGeImmU64.A LoadIndexedU8;
    LoadIndexedU8.C: AddI64.B Xor.B BranchNeImm.A StoreIndexedU8.A;
    LoadIndexedI32: AddI32.B MulImmI32.B;
    LoadIndexedI32.C: AddI32.B;
    LoadIndexedU32: AddI64.B AddI32.B MulI64.B Xor.B RotateLeftImmU32.B BranchNe.A BranchEqImm.A
        BranchNeImm.A BranchLtImmU64.A BranchGeImmU64.A LoadIndexedU32;
    LoadIndexedU32.C: Xor.B;
    LoadIndexedU64: AddI64.B Xor.B RemImmI64.B BranchNe.A BranchEqImm.A BranchNeImm.A
        BranchLtImmU64.A BranchGeImmU64.A LoadU64.B LoadIndexedU64;
    LoadIndexedU64.C: Xor.B BranchEq.A BranchEqImm.A BranchNeImm.A Return.A;
    StoreU8: Move StoreU8 StoreU32;
    StoreU8.A: StoreU8.A;
    StoreU8.B: StoreU8.B;
    StoreU16.A: StoreU32.A;
    StoreU32: StoreU32 StoreU64;
    StoreU32.A: LoopLtU64 StoreU64;
    StoreU32.B: StoreU8.B StoreU32.B StoreU64.B Return.A;
    StoreU64: Move LoadInt StoreU8 StoreU64;
    StoreU64.A: AddScaled LoopLtU64 LoadU64 StoreU8.A StoreU32.A StoreU64.A StoreIndexedU8
        StoreIndexedU64 Return;
    StoreU64.B: StoreU64.B Return.A;
    StoreIndexedU8: AddImmI64 ShrImmU64 StrideLtU64 LoadIndexedU8 StoreIndexedU8;
    StoreIndexedU8.A: MulImmI64.B DivImmU64 LoopLtU64 LoadIndexedU8;
    StoreIndexedU8.C: AddImmI64 LoopLtU64;
    StoreIndexedU32: AddImmI64;
    StoreIndexedU32.A: DivImmU64 LoopLtU64 LoopNeI64 LoadIndexedI32 StoreIndexedU32;
    StoreIndexedU64: AddImmI64;
    StoreIndexedU64.A: DivImmU64 LoopLtU64;
    Alloc: LoadInt MulImmI64 StoreU64.B;
    CheckIndex: AddI64.B LoadIndexedU8.C LoadIndexedI32.C LoadIndexedU32.C LoadIndexedU64.C;
    CheckIndex.A: LoadIndexedU8 LoadIndexedU8.C LoadIndexedI32.C LoadIndexedU32 LoadIndexedU32.C
        LoadIndexedU64 LoadIndexedU64.C;
    CheckIndexImm: AddScaled.C LoadIndexedU64.C StoreIndexedU64.C;
    CheckIndexImm.A: AddScaled.C LoadIndexedU8.C LoadIndexedU32.C LoadIndexedU64.C;
    CheckRange: AddI64;
    Strike: Strike LoadInt LoopLtI64;
};

/// The rows, indexed by their first opcode and by which of its operands, if any, is in the accumulator.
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
