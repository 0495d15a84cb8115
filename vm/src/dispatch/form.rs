//! The forms of an opcode: all operands from the frame, or one from the accumulator.
//!
//! The accumulator is a host register that mirrors the guest register last written or
//! bounds-checked. Forwarding an operand from it saves a handler two loads and a store-to-load
//! stall. The frame is always written too, so no result depends on which form runs.

use levare_bytecode::{Meaning, Opcode};
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, CompareOp};

/// One of the three fields of an instruction that name a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    /// The first, which is the result if there is one.
    A,
    /// The second.
    B,
    /// The third.
    C,
}

/// An opcode, with the operand that it takes from the accumulator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Form(pub Opcode, pub Option<Field>);

impl Form {
    /// The field that each variant of an opcode takes from the accumulator.
    pub(super) const FORWARDED: [Option<Field>; 4] =
        [None, Some(Field::A), Some(Field::B), Some(Field::C)];

    /// The index of its field in [`Self::FORWARDED`]. Unlike a field, this can be a const generic.
    pub(super) const fn variant(self) -> usize {
        if let Some(field) = self.1 { field as usize + 1 } else { 0 }
    }

    /// Whether its handler is a [`FastPath`](super::table::FastPath).
    pub(super) const fn has_fast_path(self) -> bool {
        let (fields, mut index) = (forwardable(self.0), 0);
        let Some(field) = self.1 else { return !fields.is_empty() || has_slow_path(self.0) };
        while index < fields.len() && fields[index] as u8 != field as u8 {
            index += 1;
        }
        index < fields.len()
    }
}

/// Whether the rare cases of `opcode` take enough code to be worth moving to a second handler. Such
/// an opcode must stop before it has any effect, since the second handler runs it again.
pub(super) const fn has_slow_path(opcode: Opcode) -> bool {
    use Meaning::*;
    match opcode.meaning() {
        _ if !crate::TAIL_CALLS => false,
        Binary(_, scalar) => scalar.is_float(),
        BinaryImm(op, _) => matches!(op, BinaryOp::Div | BinaryOp::Rem),
        Load(_) | LoadIndexed(_) | Store(_) | StoreIndexed(_) => true,
        CheckIndex | CheckIndexImm | Alloc | Call | CallIndirect => true,
        _ => false,
    }
}

/// Whether byte order matters to `opcode`. Both orders share the handlers of all others.
pub(super) const fn depends_on_endian(opcode: Opcode) -> bool {
    use Meaning::{Load, LoadIndexed, Store, StoreIndexed};
    matches!(opcode.meaning(), Load(it) | LoadIndexed(it) | Store(it) | StoreIndexed(it) if it.size() > 1)
}

/// The fields that may come from the accumulator, the best first.
pub(super) const fn forwardable(opcode: Opcode) -> &'static [Field] {
    use {Field::*, Meaning::*};
    match opcode.meaning() {
        // The forwarding forms are slow to compile, and gain nothing without tail calls.
        _ if !crate::TAIL_CALLS => &[],
        _ if let Some((kept, _)) = commutative_fields(opcode) => match (opcode.meaning(), kept) {
            (StoreIndexed(_), _) => &[A, C],
            (_, A) => &[A],
            (_, B) => &[B],
            (_, C) => &[C],
        },
        Move | Unary(..) | BinaryImm(..) | Convert(..) | CompareImm(..) | Load(_) | Select => &[B],
        Binary(..) | Checked(..) | Compare(..) | AddScaled => &[B, C],
        LoadIndexed(_) => &[C, B],
        StoreIndexed(_) => &[A, C],
        Store(_) | Branch(..) => &[A, B],
        Switch | BranchImm(..) | BranchBits(_) | CheckIndex | CheckIndexImm | Check | Return => {
            &[A]
        }
        _ => &[],
    }
}

/// Two fields that may be swapped without changing the result. Only the first has a forwarding
/// form.
pub(super) const fn commutative_fields(opcode: Opcode) -> Option<(Field, Field)> {
    use {BinaryOp::*, CompareOp::*, Meaning::*};
    match opcode.meaning() {
        // With 0.0 and -0.0, the minimum or maximum may depend on the order of the operands.
        Binary(Min | Max, scalar) if scalar.is_float() => None,
        Binary(Add | Mul | Min | Max | And | Or | Xor, _) | Compare(Eq | Ne, _) => {
            Some((Field::B, Field::C))
        }
        Branch(Eq | Ne, ..) => Some((Field::A, Field::B)),
        LoadIndexed(Scalar::I8 | Scalar::U8) | StoreIndexed(Scalar::U8) => {
            Some((Field::C, Field::B))
        }
        _ => None,
    }
}

/// What the accumulator mirrors after an instruction.
pub(super) enum AccumulatorEffect {
    /// The instruction's register A.
    A,
    /// The same register as before.
    Same,
    Nothing,
}

pub(super) const fn accumulator_effect(opcode: Opcode) -> AccumulatorEffect {
    use Meaning::*;
    match opcode.meaning() {
        Loop(..) | Stride(..) | CheckIndex | CheckIndexImm => AccumulatorEffect::A,
        // These write registers that no field names.
        Spill | CallService | CallHost => AccumulatorEffect::Nothing,
        meaning if meaning.operands().defines => AccumulatorEffect::A,
        _ => AccumulatorEffect::Same,
    }
}
