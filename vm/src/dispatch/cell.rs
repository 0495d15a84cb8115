//! An instruction, expanded so that its handler has nothing left to decode.

use super::form::Field;
use super::threading::{self, Handler};

/// An instruction, ready to run. All cells are one size, so a distance in code is a count of steps.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Cell {
    pub(super) handler: Handler,
    /// X, sign-extended and resolved: a jump target is its cell's address, a constant is its value,
    /// a global is its address, and a displacement has the first valid address subtracted.
    /// A [`division`](super::division) by an immediate has its own layout.
    pub(super) x: u64,
    /// Y, or the window if this is a call.
    pub(super) y: i32,
    /// A, B and C.
    pub(super) registers: [u8; 3],
    /// The register that the accumulator must be loaded from when dispatch resumes at this cell.
    pub(super) mirrored: u8,
}

impl Cell {
    #[inline(always)]
    pub(super) fn register(&self, field: Field) -> usize {
        self.registers[field as usize] as usize
    }
}

/// The caller of every task's outermost function: a call that returns into register 0, and then a
/// cell that stops dispatch.
pub(super) static HALT: [Cell; 2] =
    [Cell { handler: threading::HALT, x: 0, y: 0, registers: [0; 3], mirrored: 0 }; 2];
