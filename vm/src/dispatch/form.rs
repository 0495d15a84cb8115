//! The forms of an opcode: all operands from the frame, or one from the accumulator.
//!
//! The accumulator is a register of the host that mirrors the guest's register that was last
//! written or checked. Reading it spares a handler two loads, and the wait for a store. The frame
//! is always written too, so no result depends on which form runs.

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
    /// How many numbers each opcode has: one for its plain form, and one for each field.
    pub(super) const PER_OPCODE: usize = 4;

    /// A dense number, which is how a form is a parameter of a type.
    pub(super) const fn number(self) -> usize {
        let source = if let Some(field) = self.1 { field as usize + 1 } else { 0 };
        self.0 as usize * Self::PER_OPCODE + source
    }

    /// Whether it has a handler that leaves every stop to the whole opcode's.
    pub(super) const fn is_lean(self) -> bool {
        let (fields, mut index) = (forwardable(self.0), 0);
        let Some(field) = self.1 else {
            let is_busy = matches!(self.0, Opcode::Alloc | Opcode::Call | Opcode::CallIndirect);
            return !fields.is_empty() || is_busy && cfg!(tail_calls);
        };
        while index < fields.len() && fields[index] as u8 != field as u8 {
            index += 1;
        }
        index < fields.len()
    }
}

/// The fields that may come from the accumulator, the best first.
pub(super) const fn forwardable(opcode: Opcode) -> &'static [Field] {
    use {Field::*, Meaning::*};
    match opcode.meaning() {
        // These take long to compile, and gain nothing where handlers return to a loop.
        _ if !cfg!(tail_calls) => &[],
        _ if let Some((kept, _)) = exchangeable(opcode) => match (opcode.meaning(), kept) {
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

/// Two fields that mean the same either way round. Only the first has a form of its own.
pub(super) const fn exchangeable(opcode: Opcode) -> Option<(Field, Field)> {
    use {BinaryOp::*, CompareOp::*, Meaning::*};
    match opcode.meaning() {
        // Which zero the minimum of two floats is may depend on their order.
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
pub(super) enum Aftermath {
    /// The instruction's register A.
    A,
    /// What it did before.
    Same,
    Nothing,
}

pub(super) const fn aftermath(opcode: Opcode) -> Aftermath {
    use Meaning::*;
    match opcode.meaning() {
        Loop(..) | Stride(..) | CheckIndex | CheckIndexImm => Aftermath::A,
        // These write registers that no field names.
        Spill | CallService | CallHost => Aftermath::Nothing,
        meaning if meaning.operands().defines => Aftermath::A,
        _ => Aftermath::Same,
    }
}
