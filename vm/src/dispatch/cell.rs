//! An instruction, expanded so that its handler has nothing left to decode.

use super::form::Field;
use super::threading::{self, Handler};

/// An instruction, ready to run. All cells are one size, so a distance in code is a count of steps.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Cell {
    pub(super) handler: Handler,
    /// X, sign-extended. But a target is the address of its cell, a displacement is less the first
    /// address, and a constant or a global is its word.
    pub(super) x: u64,
    /// Y, or the window if this is a call.
    pub(super) y: i32,
    /// A, B and C.
    pub(super) registers: [u8; 3],
    /// The register that the code from here on expects the accumulator to mirror, if any.
    pub(super) mirrored: u8,
}

impl Cell {
    #[inline(always)]
    pub(super) fn register(&self, field: Field) -> usize {
        self.registers[field as usize].into()
    }
}

/// A call that returns into register 0, and what follows it: where the outermost call comes from.
pub(super) static HALT: [Cell; 2] =
    [Cell { handler: threading::HALT, x: 0, y: 0, registers: [0; 3], mirrored: 0 }; 2];
