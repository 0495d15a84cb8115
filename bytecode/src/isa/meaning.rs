//! What each family of opcodes does, and which fields it uses.

use super::HookFamily;
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, CheckedOp, CompareOp, UnaryOp};

/// The effect of an opcode. `A`, `B` and `C` are registers, `X` and `Y` numbers, `R[X]` any register
/// of the frame and `K[X]` a constant. `W` is the chunk's call window.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Meaning {
    /// `A = B`
    Move,
    /// `R[X] = A`
    Spill,
    /// `A = R[X]`
    Reload,
    /// `A = X`
    LoadInt,
    /// `A = K[X]`
    LoadConst,
    /// `A = the address of global X`
    GlobalAddr,
    /// `A = if B != 0 { C } else { R[X] }`
    Select,

    /// `A = op B`
    Unary(UnaryOp, Scalar),
    /// `A = B op C`
    Binary(BinaryOp, Scalar),
    /// `A = B op X`, with `X` normalised for the scalar.
    BinaryImm(BinaryOp, Scalar),
    /// `A = B + C * X`, in 64 bits.
    AddScaled,
    /// `A = B op C`, or a trap on overflow.
    Checked(CheckedOp, Scalar),
    /// `A = B * C + R[X]`, rounded once.
    MulAdd(Scalar),
    /// `A = B as the second scalar`
    Convert(Scalar, Scalar),
    /// `A = B cmp C`
    Compare(CompareOp, Scalar),
    /// `A = B cmp X`
    CompareImm(CompareOp, Scalar),
    /// `A = X(B, C)`, where `X` is a [`Rare`](crate::Rare) operation.
    Rare,

    /// `goto X`
    Jump,
    /// Takes the jump at index `min(A - Y, X)` of the `X + 1` jumps that follow.
    Switch,
    /// `if (A cmp B) == the bool { goto X }`
    Branch(CompareOp, Scalar, bool),
    /// `if A cmp Y { goto X }`
    BranchImm(CompareOp, Scalar),
    /// `if (A & Y != 0) == the bool { goto X }`
    BranchBits(bool),
    /// `A += Y; if A cmp B { goto X }`
    Loop(CompareOp, Scalar),
    /// `A += C; if A cmp B { goto X }`
    Stride(CompareOp, Scalar),

    /// `A = memory[B + X]`. In these four, the address wraps to the width of a pointer.
    Load(Scalar),
    /// `A = memory[B + C * size + X]`
    LoadIndexed(Scalar),
    /// `memory[B + X] = A`
    Store(Scalar),
    /// `memory[B + C * size + X] = A`
    StoreIndexed(Scalar),
    /// Copies `C` bytes from `B` to `A`; they may overlap.
    CopyBytes,
    /// Stores `C` copies of the low `X` bytes of `B`, from `A` on.
    Fill,
    /// `A = whether the R[X] bytes at B and at C are equal`
    BytesEqual,
    /// `A = the address of B zeroed heap bytes, aligned to 2^Y, for values of the type X`
    Alloc,
    /// `A = the address of a new frame of K[X] bytes`
    Enter,
    /// Releases the frame at `A`.
    Leave,

    /// Traps unless `A < B`, unsigned. In this and the next, `A` wraps to the width of a pointer.
    CheckIndex,
    /// Traps unless `A < X`, unsigned.
    CheckIndexImm,
    /// Traps unless `A <= B <= C`, unsigned.
    CheckRange,
    /// Traps with failure `X` if `A` is zero.
    Check,
    /// Traps with failure `X`.
    Trap,

    /// `A = function X`, whose registers start at `R[W]`.
    Call,
    /// As `Call`, of the function that `R[W - 1]` points to, which must have signature `X`.
    CallIndirect,
    /// As `CallIndirect`, but a trap that can be caught ends the call and zeroes `R[W - 1]`.
    CallProtected,
    /// Continues in function `X`, with the same registers.
    TailCall,
    /// As `TailCall`, of the function that `A` points to, which must have signature `X`.
    TailCallIndirect,
    /// Runs service `X`, with its arguments and results from `R[W]` on.
    CallService,
    /// Calls host function `X`. Its arguments start at `R[W]`, where its result also goes.
    CallHost,
    /// Returns `A`. Any further results are in `R[1]` and up. Returning from a task's outermost
    /// call ends the task.
    Return,

    /// Spawns a task that starts at `X`, with a copy of this function's registers.
    Fork,
    /// Lets other tasks run until the tick `A`.
    Suspend,
    /// Lets other tasks run for `X` ticks.
    Rest,
    /// Plays pitch `A` at velocity `B` for `C` ticks, on channel `R[X]`.
    Note,
    /// Plays up to four pitches at velocity `A` for `B` ticks, on channel `C`. Each byte of `X`, from
    /// the low end, is a pitch plus one; a zero ends the chord.
    Notes,
    /// Plays the [`PackedNote`](crate::PackedNote) `X`, and then rests `Y` ticks if that is positive.
    Strike,
    /// Plays signal `X` on channel `A`, with the numbers `B` and `C`.
    Signal,

    /// Runs the sanitizer's hook `X`: `A = X(B, C)` if it has a result, and else `X(A, B, C)`.
    Hook(HookFamily),
}

/// The fields that an opcode uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operands {
    /// How many of A, B and C, in that order.
    pub registers: usize,
    /// Whether A is written and not read.
    pub defines: bool,
    /// What X is.
    pub x: Option<Number>,
    /// What Y is.
    pub y: Option<Number>,
}

/// What the number in a field stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Number {
    /// Itself.
    Immediate,
    /// A distance in bytes, less than [`Number::MAX_DISPLACEMENT`] either way.
    Displacement,
    /// Any register of the frame.
    Register,
    /// An index into the constant pool.
    Constant,
    /// A global.
    Global,
    /// A function.
    Function,
    /// A [`SignatureId`](crate::SignatureId).
    Signature,
    /// A type, which the machine only records.
    Type,
    /// Where to jump.
    Target,
    /// How many cases a jump table has.
    Cases,
    /// The size of a scalar in bytes.
    Size,
    /// The base-two logarithm of an alignment.
    Alignment,
    /// A [`Rare`](crate::Rare) operation.
    Rare,
    /// An index into [`Failure::ALL`](crate::Failure::ALL).
    Failure,
    /// An index into [`Service::ALL`](crate::Service::ALL).
    Service,
    /// An index into [`Signal::ALL`](levare_ir::Signal::ALL).
    Signal,
    /// The pitches of a chord.
    Pitches,
    /// A [`PackedNote`](crate::PackedNote).
    PackedNote,
    /// An encoded [`Hook`](levare_ir::sanitizer::Hook).
    Hook,
}

impl Number {
    /// The bound on a displacement, which leaves a machine room to bias it.
    pub const MAX_DISPLACEMENT: u32 = 1 << 30;
}

impl Meaning {
    /// The fields that this family uses.
    pub const fn operands(self) -> Operands {
        use Number::*;
        const fn reads(registers: usize, x: Option<Number>, y: Option<Number>) -> Operands {
            Operands { registers, defines: false, x, y }
        }
        const fn defines(registers: usize, x: Option<Number>) -> Operands {
            Operands { registers, defines: true, x, y: None }
        }
        match self {
            Self::Move | Self::Unary(..) | Self::Convert(..) => defines(2, None),
            Self::Spill => reads(1, Some(Register), None),
            Self::Reload => defines(1, Some(Register)),
            Self::LoadInt => defines(1, Some(Immediate)),
            Self::LoadConst | Self::Enter => defines(1, Some(Constant)),
            Self::GlobalAddr => defines(1, Some(Global)),
            Self::Select | Self::MulAdd(_) | Self::BytesEqual => defines(3, Some(Register)),
            Self::Binary(..) | Self::Checked(..) | Self::Compare(..) => defines(3, None),
            Self::BinaryImm(..) | Self::CompareImm(..) => defines(2, Some(Immediate)),
            Self::AddScaled => defines(3, Some(Immediate)),
            Self::Rare => defines(3, Some(Rare)),

            Self::Jump | Self::Fork => reads(0, Some(Target), None),
            Self::Switch => reads(1, Some(Cases), Some(Immediate)),
            Self::Branch(..) => reads(2, Some(Target), None),
            Self::BranchImm(..) | Self::BranchBits(_) => reads(1, Some(Target), Some(Immediate)),
            Self::Loop(..) => reads(2, Some(Target), Some(Immediate)),
            Self::Stride(..) => reads(3, Some(Target), None),

            Self::Load(_) => defines(2, Some(Displacement)),
            Self::LoadIndexed(_) => defines(3, Some(Displacement)),
            Self::Store(_) => reads(2, Some(Displacement), None),
            Self::StoreIndexed(_) => reads(3, Some(Displacement), None),
            Self::CopyBytes | Self::CheckRange => reads(3, None, None),
            Self::Fill => reads(3, Some(Size), None),
            Self::Alloc => Operands { y: Some(Alignment), ..defines(2, Some(Type)) },
            Self::Leave | Self::Return | Self::Suspend => reads(1, None, None),

            Self::CheckIndex => reads(2, None, None),
            Self::CheckIndexImm => reads(1, Some(Immediate), None),
            Self::Check => reads(1, Some(Failure), None),
            Self::Trap => reads(0, Some(Failure), None),

            Self::Call => defines(1, Some(Function)),
            Self::CallIndirect | Self::CallProtected => defines(1, Some(Signature)),
            Self::TailCall | Self::CallHost => reads(0, Some(Function), None),
            Self::TailCallIndirect => reads(1, Some(Signature), None),
            Self::CallService => reads(0, Some(Service), None),

            Self::Rest => reads(0, Some(Immediate), None),
            Self::Note => reads(3, Some(Register), None),
            Self::Strike => reads(0, Some(PackedNote), Some(Immediate)),
            Self::Notes => reads(3, Some(Pitches), None),
            Self::Signal => reads(3, Some(Signal), None),

            Self::Hook(family) if family.has_result() => defines(3, Some(Hook)),
            Self::Hook(_) => reads(3, Some(Hook), None),
        }
    }

    /// Whether the next instruction can be the one that follows.
    pub const fn falls_through(self) -> bool {
        !matches!(
            self,
            Self::Jump
                | Self::Switch
                | Self::Trap
                | Self::TailCall
                | Self::TailCallIndirect
                | Self::Return
        )
    }
}
