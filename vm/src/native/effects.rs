//! What the analyses need to know of each instruction.

use levare_bytecode::{HookFamily, Instruction, Meaning, Number, Rare};
use levare_ir::scalar::Scalar;

/// How native code runs an instruction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// It touches only its operands. If it exits, the interpreter either traps or carries on.
    Local,
    /// As `Local`, but if it exits, the time slice may end or the collector may run.
    Safepoint,
    /// It passes control to code that may use the whole frame, so every register is written back.
    Call,
    /// Native code exits, and is entered again at the instruction's successors. This suits any
    /// instruction.
    Interpreted,
}

pub(super) fn kind(instruction: Instruction) -> Kind {
    use Meaning::*;
    match instruction.opcode.meaning() {
        Move | Spill | Reload | LoadInt | LoadConst | GlobalAddr | Select => Kind::Local,
        Unary(..) | Binary(..) | BinaryImm(..) | AddScaled | Checked(..) => Kind::Local,
        MulAdd(_) | Convert(..) | Compare(..) | CompareImm(..) | Rare => Kind::Local,
        Jump | Switch | Branch(..) | BranchImm(..) | BranchBits(_) => Kind::Local,
        Loop(..) | Stride(..) => Kind::Local,
        Load(_) | LoadIndexed(_) | Store(_) | StoreIndexed(_) => Kind::Local,
        CheckIndex | CheckIndexImm | CheckRange | Check => Kind::Local,
        Hook(HookFamily::Overflow) => Kind::Local,
        CopyBytes | Fill | BytesEqual | Alloc | Enter | Leave | Hook(_) => Kind::Safepoint,
        Call | CallIndirect | CallProtected | TailCall | TailCallIndirect | Return => Kind::Call,
        CallService | CallHost | Suspend | Rest | Note | Notes | Signal => Kind::Call,
        Trap | Fork | Strike => Kind::Interpreted,
    }
}

pub(super) fn jump_target(instruction: Instruction) -> Option<usize> {
    (instruction.opcode.operands().x == Some(Number::Target)).then_some(instruction.x as usize)
}

/// The jumps that follow the switch at `index`. They are never run: the switch reads their targets.
pub(super) fn jump_table(code: &[Instruction], index: usize) -> &[Instruction] {
    match code[index].opcode.meaning() {
        Meaning::Switch => &code[index + 1..][..=code[index].x as usize],
        _ => &[],
    }
}

/// The instructions that may run next.
pub(super) fn successors(code: &[Instruction], index: usize) -> impl Iterator<Item = usize> {
    let next = code[index].opcode.meaning().falls_through().then_some(index + 1);
    let cases = jump_table(code, index).iter().map(|jump| jump.x as usize);
    next.into_iter().chain(jump_target(code[index])).chain(cases)
}

/// The near register that an instruction names as its result.
pub(super) fn written(instruction: Instruction) -> Option<u8> {
    match instruction.opcode.meaning() {
        Meaning::Spill => u8::try_from(instruction.x).ok(),
        Meaning::Loop(..) | Meaning::Stride(..) => Some(instruction.registers[0]),
        meaning => meaning.operands().defines.then_some(instruction.registers[0]),
    }
}

/// The near registers that an instruction names as operands. A call also reads its window.
pub(super) fn read(instruction: Instruction, window: u32) -> impl Iterator<Item = u8> {
    let operands = instruction.opcode.operands();
    let other = match instruction.opcode.meaning() {
        Meaning::CallIndirect | Meaning::CallProtected => u8::try_from(window - 1).ok(),
        Meaning::Spill => None,
        _ if operands.x == Some(Number::Register) => u8::try_from(instruction.x).ok(),
        _ => None,
    };
    let fields = instruction.registers.into_iter().take(operands.registers);
    fields.skip(operands.defines.into()).chain(other)
}

/// The operation of an instruction that computes A from B, and perhaps from C or X.
pub(super) fn operation(instruction: Instruction) -> Option<Rare> {
    Some(match instruction.opcode.meaning() {
        Meaning::Unary(op, scalar) => Rare::Unary(op, scalar),
        Meaning::Binary(op, scalar) | Meaning::BinaryImm(op, scalar) => Rare::Binary(op, scalar),
        Meaning::Checked(op, scalar) => Rare::Checked(op, scalar),
        Meaning::Compare(op, scalar) | Meaning::CompareImm(op, scalar) => Rare::Compare(op, scalar),
        Meaning::Convert(from, to) => Rare::Convert(from, to),
        Meaning::Rare => Rare::decode(instruction.x)?,
        _ => return None,
    })
}

/// The scalar that an instruction takes an operand for, or `None` if it only moves the bits.
pub(super) fn operand_type(instruction: Instruction, register: u8) -> Option<Scalar> {
    use Meaning::*;
    let [a, b, _] = instruction.registers;
    match instruction.opcode.meaning() {
        Move | Spill | Reload | Return => None,
        Select if register != b => None,
        Store(_) | StoreIndexed(_) if register == a => None,
        Branch(_, scalar, _) | MulAdd(scalar) => Some(scalar),
        _ => Some(operation(instruction).map_or(Scalar::U64, input_type)),
    }
}

pub(super) fn input_type(operation: Rare) -> Scalar {
    match operation {
        Rare::Unary(_, scalar)
        | Rare::Binary(_, scalar)
        | Rare::Checked(_, scalar)
        | Rare::Overflows(_, scalar)
        | Rare::Compare(_, scalar)
        | Rare::Convert(scalar, _) => scalar,
        Rare::MulHigh => Scalar::U64,
    }
}
