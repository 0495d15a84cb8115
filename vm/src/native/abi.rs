//! What native code and the rest of the machine agree on.
//!
//! The code of a region is a function `(state, frame, returns_top, fuel, entry) -> (fuel, result)`.
//! *Fuel* is the number of steps left in the time slice. If the guest function returns, its caller
//! pops the return address and pays the step for the `return`. Negative fuel means that the code has
//! exited instead: [`State::exit`] says where, and every native caller returns at once.

use crate::memory::{Run, Segment};
use levare_bytecode::Opcode;
use levare_ir::Endian;
use levare_ir::sanitizer::Tables;

/// Calls a region's code, whose calling convention Rust lacks. Returns its fuel, and leaves its
/// result in [`State::result`].
pub(crate) type Trampoline = unsafe extern "C" fn(
    state: *mut State,
    frame: *mut u64,
    returns_top: usize,
    fuel: i64,
    entry: u32,
    code: usize,
) -> i64;

/// Runs the interpreter's handler for the instruction at `cell`, on the frame. Returns false if that
/// has stopped dispatch.
pub(crate) type Helper = unsafe extern "C" fn(
    state: *mut State,
    frame: *mut u64,
    returns_top: usize,
    cell: usize,
) -> bool;

/// The machine, as native code sees it. The most used fields come first, for short displacements.
#[repr(C)]
pub(crate) struct State {
    /// The address of the image's table of functions.
    pub(crate) functions: usize,
    pub(crate) registers_end: usize,
    pub(crate) returns_end: usize,
    /// A call exits if the host's stack pointer is below this.
    pub(crate) stack_limit: usize,
    pub(crate) memory: *mut u8,
    pub(crate) tables: Tables,
    /// An offset into memory is below `limits[span]` if it, and the offset `span` bytes on, are both
    /// valid. One comparison so covers several fields of an object.
    pub(crate) limits: [u64; Self::SPANS],
    pub(crate) function_count: usize,
    pub(crate) segment: *mut Segment,
    pub(crate) runs: *mut Run,
    /// The interpreter's context, for helpers.
    pub(crate) context: *mut (),
    pub(crate) result: u64,
    pub(crate) exit: Exit,
}

impl State {
    pub(crate) const SPANS: usize = 128;

    pub(crate) fn new() -> Self {
        Self {
            functions: 0,
            registers_end: 0,
            returns_end: 0,
            stack_limit: 0,
            limits: [0; Self::SPANS],
            function_count: 0,
            memory: std::ptr::null_mut(),
            segment: std::ptr::null_mut(),
            runs: std::ptr::null_mut(),
            context: std::ptr::null_mut(),
            tables: Tables::default(),
            result: 0,
            exit: Exit::default(),
        }
    }

    #[inline]
    pub(crate) fn set_extent(&mut self, extent: u64) {
        if self.limits[0] != extent {
            self.limits = std::array::from_fn(|span| extent.saturating_sub(span as u64));
        }
    }
}

/// Where the interpreter continues after an exit.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct Exit {
    pub(crate) frame: usize,
    pub(crate) returns_top: usize,
    pub(crate) first_cell: usize,
    pub(super) fuel: i64,
    /// See [`Self::position`]. One constant holds both numbers, which keeps each exit's code short.
    pub(super) position: u64,
}

impl Exit {
    /// Packs an instruction's index with the steps that have not been taken off the fuel yet.
    pub(super) fn position(instruction: usize, unpaid: i64) -> u64 {
        unpaid.cast_unsigned() << 32 | instruction as u64
    }

    pub(crate) fn instruction(self) -> usize {
        self.position as u32 as usize
    }

    pub(crate) fn steps_left(self) -> i64 {
        self.fuel - (self.position >> 32).cast_signed()
    }
}

/// What a native call needs to know of its callee, besides the size of its frame.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Callee {
    /// The code whose entry 0 is the function's start, or zero if there is none.
    pub(crate) code: usize,
    pub(crate) signature: u32,
}

impl Callee {
    pub(crate) const INTERPRETED: Self = Self { code: 0, signature: 0 };
}

/// The facts about a machine that are compiled into its code.
pub(crate) struct Environment {
    pub(crate) endian: Endian,
    pub(crate) first_address: u64,
    /// The highest address that a pointer can hold.
    pub(crate) last_address: u64,
    pub(crate) cell_size: usize,
    /// The size of an entry in [`State::functions`], and the offsets of two of its fields.
    pub(crate) function_size: usize,
    pub(crate) frame_bytes_offset: usize,
    pub(crate) callee_offset: usize,
    pub(crate) helper: fn(Opcode) -> Option<Helper>,
}
