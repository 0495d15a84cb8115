//! SBC version 2 images: little-endian 32-bit words, with a header, a program and empty buffers.

mod fold;
mod image;
mod read;
mod write;

pub use read::read_sbc;
pub use write::{Loss, SbcWriter};

// The deepest nesting of stacks, transpositions and loops that an SBC machine supports.
const MAX_STACK_DEPTH: usize = 14;
const MAX_TRANSPOSE_DEPTH: usize = 32;
const MAX_LOOP_DEPTH: u8 = 20;

mod opcode {
    pub(super) const NOTE: i32 = 0x01;
    pub(super) const REST: i32 = 0x02;
    pub(super) const CHORD2: i32 = 0x03;
    pub(super) const CHORD3: i32 = 0x04;
    pub(super) const CHORD4: i32 = 0x05;
    pub(super) const TEMPO: i32 = 0x20;
    pub(super) const CC: i32 = 0x21;
    pub(super) const BEND: i32 = 0x22;
    pub(super) const TRANSPOSE: i32 = 0x23;
    pub(super) const STACK_START: i32 = 0x40;
    pub(super) const STACK_END: i32 = 0x41;
    pub(super) const LOOP_START: i32 = 0x42;
    pub(super) const LOOP_END: i32 = 0x43;
    pub(super) const BRANCH_START: i32 = 0x46;
    pub(super) const BRANCH_END: i32 = 0x47;
    pub(super) const EOF: i32 = 0xFF;
}
