//! Selected instructions on virtual registers, still in SSA form.

use crate::flat::{Block, Callee};
use crate::{Failure, Opcode, Site};
use cranelift_entity::{EntityRef, SecondaryMap, entity_impl};
use levare_ir::CompareOp;
use levare_ir::scalar::Scalar;
use smallvec::SmallVec;
use std::slice;

/// A virtual register.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Virtual(u32);
entity_impl!(Virtual, "x");

pub(super) struct Code<'b> {
    pub(super) order: Vec<Block>,
    pub(super) blocks: SecondaryMap<Block, BlockCode<'b>>,
    pub(super) virtual_count: usize,
}

#[derive(Clone, Default)]
pub(super) struct BlockCode<'b> {
    pub(super) params: &'b [Virtual],
    pub(super) insts: &'b [Inst<'b>],
    pub(super) exit: Exit<'b>,
    pub(super) exit_site: Site,
}

#[derive(Clone, Copy)]
pub(super) struct Inst<'b> {
    pub(super) kind: InstKind<'b>,
    pub(super) site: Site,
}

#[derive(Clone, Copy)]
pub(super) enum InstKind<'b> {
    /// `registers` holds those of A, B, C and a register X that the opcode has. Where X indexes the
    /// constant pool, `x` is the constant itself.
    Plain { opcode: Opcode, registers: &'b [Virtual], x: i64, y: i16 },
    /// `results` holds each result that is used, with its index.
    Call { callee: Callee, args: &'b [Operand], results: &'b [(u32, Virtual)] },
}

/// What a move can take its value from.
#[derive(Clone, Copy)]
pub(super) enum Operand {
    Register(Virtual),
    Constant(u64),
}

#[derive(Clone, Copy)]
pub(super) struct Edge<'b> {
    pub(super) block: Block,
    pub(super) args: &'b [Operand],
}

/// A condition that one instruction can branch on, either way.
#[derive(Clone, Copy)]
pub(super) enum Test {
    Compare(CompareOp, Scalar, [Virtual; 2]),
    /// The comparison is `Eq`, `Ne`, `Lt` or `Ge`.
    CompareImm(CompareOp, Scalar, Virtual, i16),
    AnyBit(Virtual, i16),
}

#[derive(Clone, Copy)]
pub(super) enum Exit<'b> {
    Jump(Edge<'b>),
    Branch(Test, [Edge<'b>; 2]),
    /// `targets` ends with the default.
    Table {
        index: Virtual,
        low: i16,
        targets: &'b [Block],
    },
    Return(&'b [Operand]),
    TailCall(Callee, &'b [Operand]),
    Trap(Failure),
}

impl Default for Exit<'_> {
    fn default() -> Self {
        Self::Trap(Failure::Unreachable)
    }
}

/// A table that is pre-sized to `len` entries, which is quicker than growing it one by one.
pub(super) fn table<K: EntityRef, V: Clone + Default>(len: usize) -> SecondaryMap<K, V> {
    let mut table = SecondaryMap::new();
    table.resize(len);
    table
}

pub(super) type Virtuals = SmallVec<[Virtual; 4]>;

impl Operand {
    pub(super) fn register(self) -> Option<Virtual> {
        match self {
            Self::Register(register) => Some(register),
            Self::Constant(_) => None,
        }
    }
}

fn registers_of(operands: &[Operand]) -> impl Iterator<Item = Virtual> {
    operands.iter().filter_map(|operand| operand.register())
}

impl Inst<'_> {
    pub(super) fn defs(&self) -> impl Iterator<Item = Virtual> {
        let (plain, results): (&[_], &[_]) = match self.kind {
            InstKind::Plain { opcode, registers, .. } => {
                (&registers[..opcode.operands().defines.into()], &[])
            }
            InstKind::Call { results, .. } => (&[], results),
        };
        plain.iter().copied().chain(results.iter().map(|&(_, register)| register))
    }

    pub(super) fn uses(&self) -> impl Iterator<Item = Virtual> {
        let (plain, args): (&[_], &[_]) = match self.kind {
            InstKind::Plain { opcode, registers, .. } => {
                (&registers[opcode.operands().defines.into()..], &[])
            }
            InstKind::Call { args, .. } => (&[], args),
        };
        plain.iter().copied().chain(registers_of(args))
    }
}

impl<'b> Exit<'b> {
    /// The edges that can have arguments.
    pub(super) fn edges(&self) -> &[Edge<'b>] {
        match self {
            Self::Jump(edge) => slice::from_ref(edge),
            Self::Branch(_, edges) => edges,
            _ => &[],
        }
    }

    pub(super) fn uses(&self) -> impl Iterator<Item = Virtual> {
        let (tested, args): (&[_], &[_]) = match self {
            Self::Branch(Test::Compare(.., registers), _) => (registers, &[]),
            Self::Branch(Test::CompareImm(_, _, register, _) | Test::AnyBit(register, _), _)
            | Self::Table { index: register, .. } => (slice::from_ref(register), &[]),
            Self::Return(args) | Self::TailCall(_, args) => (&[], args),
            Self::Jump(_) | Self::Trap(_) => (&[], &[]),
        };
        let passed = self.edges().iter().flat_map(|edge| registers_of(edge.args));
        tested.iter().copied().chain(registers_of(args)).chain(passed)
    }
}
