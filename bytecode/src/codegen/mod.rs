//! Flat SSA to bytecode.
//!
//! 1. `switches` leaves only the switches that become jump tables.
//! 2. `block_layout` lays the blocks out.
//! 3. `select` chooses instructions, on virtual registers (`virtual_code`).
//! 4. `liveness`, `precolouring` and `regalloc` give each virtual register a real one.
//! 5. `emit` adds the moves, and `assembler` the spills, the constant pool and the source map.

mod assembler;
mod block_layout;
mod emit;
mod liveness;
mod parallel_moves;
mod precolouring;
mod regalloc;
mod select;
mod switches;
mod virtual_code;

use crate::flat::{Function, Loops};
use assembler::Assembler;
use bumpalo::Bump;

pub(crate) fn generate(mut function: Function, scratch: &Bump) -> Assembler {
    switches::split_sparse(&mut function);
    let mut cfg = function.cfg();
    let mut loops = Loops::new(&cfg);
    if block_layout::separate_loops(&mut function, &cfg, &loops) {
        cfg = function.cfg();
        loops = Loops::new(&cfg);
    }
    let order = block_layout::lay_out(&function, &cfg, &loops);
    let code = select::select(&function, &cfg, &loops, order, scratch);
    let allocation = regalloc::allocate(&code, &cfg, &loops, scratch);
    emit::emit(&code, &allocation, function.sites)
}
